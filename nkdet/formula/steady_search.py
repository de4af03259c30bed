"""The search for a steady state at a model's own values, and the likely cause if there is none."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import optimize

from nkdet._kernels.tape import EXP, LOG
from nkdet._typing import Array
from nkdet.exceptions import SolutionError, SolutionWarning, warn
from nkdet.formula.calculus import Leaf, leaves, substitute
from nkdet.formula.graph import CONSTANT, PARAMETER, SERIES, STEADY
from nkdet.formula.nonlinear import with_values
from nkdet.formula.rootfinding import FEW, RESTARTS, blocks, by_blocks, find_root, find_root_further
from nkdet.formula.static import DOUBTFUL, TOLERANCE, Static, own_sizes

TINY = 1e-8
"""A steady state below this may be a zero that a search in logs could not reach."""

MOST_SUSPECTS = 20
IN_LEVELS = (
    "Linearise such a series in its level: `linearize` can map each series to 'log' or 'level'. In a Dynare file, drop "
    "`loglinear`."
)


def search(problem: Static, starts: Array, logs: frozenset[str]) -> Array:
    """A root, with a warning if it looks like the log of a zero."""
    x = _root(problem, starts, logs)
    low = {name: value for name, value in zip(problem.searched, x, strict=True) if value < -15 and name not in logs}
    rows = problem.slopes(x) if low else []
    if idle := [name for name in low if all(row.get(name, 0.0) < 100 * TINY * max(row.values()) for row in rows)]:
        warn(
            f"The steady state has {', '.join(f'{name} = {low[name]:.4g}' for name in idle)}, where that hardly "
            "moves any equation. If it is the log of a series whose steady state is zero, its responses mean nothing: "
            "write the series in its level.",
            SolutionWarning,
        )
    return x


def _root(problem: Static, starts: Array, logs: frozenset[str]) -> Array:
    """From around the starts, then a block at a time, from further off, and with logs as levels."""
    ends = []
    for x, is_root in _attempts(problem, starts):
        if is_root and not _ran_off(problem, x):
            return x
        ends.append(x)
    is_log = np.array([name in logs for name in problem.searched])
    in_levels = None
    if is_log.any():
        other = _as_levels(problem, logs)
        in_levels = next(
            (x for x, is_root in _attempts(other, np.where(is_log, np.exp(starts), starts), FEW) if is_root), None
        )
    if in_levels is not None and np.all(in_levels[is_log] > 0):
        start = np.log(in_levels, out=in_levels.copy(), where=is_log)
        x, is_root = find_root(problem.evaluate, start, problem.misses, restarts=0)
        if is_root and not _ran_off(problem, x):
            return x
    raise _failure(problem, ends, logs, in_levels)


def _attempts(problem: Static, starts: Array, restarts: int = RESTARTS) -> Iterator[tuple[Array, bool]]:
    yield find_root(problem.evaluate, starts, problem.misses, restarts)
    if (x := by_blocks(problem.evaluate, starts, problem.misses, problem.present)) is not None:
        yield find_root(problem.evaluate, x, problem.misses, restarts=0)
    yield find_root_further(problem.evaluate, starts, problem.misses)


def _as_levels(problem: Static, logs: frozenset[str]) -> Static:
    """The same equations in the levels of the series that are searched for in logs."""
    graph, new = problem.graph, dict[int, int]()
    for node in graph.reached(problem.static):
        op, a, b = graph.nodes[node]
        if op < 0:
            new[node] = graph.apply(LOG, node) if op == STEADY and a in logs else node
        elif op == EXP and graph.nodes[new[a]][0] == LOG:
            new[node] = graph.nodes[new[a]][1]
        else:
            new[node] = graph.apply(op, new[a], new[b])
    equations = {name: new[node] for name, node in zip(problem.names, problem.static, strict=True)}
    return Static(graph, equations, {}, problem.searched, problem.parameters)


def _ran_off(problem: Static, x: Array) -> list[str]:
    """The series that went so far out that they have no effect, or that only shrank an equation's residual."""
    far = [name for name, value in zip(problem.searched, x, strict=True) if abs(value) > -math.log(TINY)]
    if not far:
        return []
    residuals, own = np.abs(problem.evaluate(x)[0]), own_sizes(x)
    rows = [
        row for units in (np.maximum(own, 1.0), own) for row in zip(problem.slopes(x, units), residuals, strict=True)
    ]

    def counts_in(name: str, slopes: dict[str, float], residual: float) -> bool:
        largest = max(slopes.values())
        return slopes.get(name, 0.0) > TINY * largest and residual < 1e-8 * slopes[name]

    def shrank(name: str, slopes: dict[str, float], residual: float) -> bool:
        largest = max(slopes.values())
        return slopes.get(name, 0.0) > 1e-3 * largest and residual > DOUBTFUL * largest

    return [
        name
        for name in far
        if not any(counts_in(name, *row) for row in rows) or any(shrank(name, *row) for row in rows[: len(residuals)])
    ]


def _failure(problem: Static, ends: list[Array], logs: frozenset[str], in_levels: Array | None) -> SolutionError:
    best = min(ends, key=lambda x: float(np.sum(np.log1p(np.minimum(problem.misses(x), 1e6)))))
    if growing := next(filter(None, (_growth(problem, x, logs) for x in ends[1::-1])), ""):
        return SolutionError(
            f"{growing}, so it has no steady state. Divide the series by their trend, and write the equations in those "
            "ratios and in growth rates."
        )
    if in_levels is not None:
        levels = zip(problem.searched, in_levels, strict=True)
        if bad := {name: value for name, value in levels if name in logs and value < 1e-14}:
            words = ", ".join(
                f"of {name} is {f'{value:.4g}' if value < -1e-14 else 'zero'}" for name, value in bad.items()
            )
            return SolutionError(f"The steady state {words}, which has no log. {IN_LEVELS}")
    for x in (best, *ends):
        if (names := _ran_off(problem, x)) and np.abs(problem.evaluate(x)[0]).max() <= TOLERANCE:
            if set(names) <= logs:
                return SolutionError(f"The steady state of {', '.join(names)} is zero, which has no log. {IN_LEVELS}")
            return SolutionError(
                f"No steady state was found: {', '.join(names)} ran off to infinity, where the equations hold only in "
                "the limit. If that is the log of a series whose steady state is zero, write the series in its level."
            )
    residuals, jacobian = problem.evaluate(best)
    wrong = problem.misses(best) > 1
    if not np.isfinite(residuals).all():
        cause = "An equation is undefined wherever the search went: give starts at which its logs and powers exist."
    elif not np.nan_to_num(jacobian[wrong]).any():
        cause = "No series that is searched for moves those below, so the parameters or a given value contradict them."
    else:
        cause = "Look for a sign or a value that rules one out, or give starts closer to it in `steady_state`."
    return SolutionError(f"No steady state was found at these parameter values. {cause} {problem.unsolved(best)}")


def _growth(problem: Static, x: Array, logs: frozenset[str]) -> str:
    """Words for a series that solves its equation only by rising at one rate, whatever its level."""
    graph, point = problem.graph, dict(zip(problem.searched, x.tolist(), strict=True))
    far = _ran_off(problem, x)
    dated = [[leaf[1] for leaf in leaves(graph, [node], SERIES)] for node in problem.equations]
    used, wrong = np.array([[name in row for name in problem.searched] for row in dated]), problem.misses(x) > 1e-2
    # Only an equation that has a series to itself can show this.
    alone = [(rows[0], problem.searched[columns[0]]) for rows, columns in blocks(used) if len(rows) == 1]
    suspects = [(i, name) for i, name in alone if dated[i].count(name) > 1 and (wrong[i] or name in far)]
    for (i, name), in_proportion in itertools.product(suspects[:MOST_SUSPECTS], (False, True)):
        with suppress(ArithmeticError, ValueError):
            first, second = (
                optimize.brentq(_on_a_trend, 1e-9, 10.0, (problem, i, name, point | {name: level}, in_proportion))
                for level in (1.0, 4.0)
            )
            if math.isclose(first, second, rel_tol=1e-6):
                rate = f"{math.expm1(first):.2%}" if name in logs or in_proportion else f"{first:.4g}"
                return f"By the equation '{problem.names[i]}', {name} grows by {rate} a period"
    return ""


def _on_a_trend(rate: float, problem: Static, i: int, name: str, point: dict[str, float], in_proportion: bool) -> float:
    """An equation's residual while one series, or `in_proportion` its log, rises by `rate` a period."""
    graph = problem.graph

    def number(leaf: Leaf) -> int | None:
        kind, own, offset = leaf
        if kind == CONSTANT:
            return None
        value = problem.parameters[own] if kind == PARAMETER else point[own]
        rise = rate * offset if kind == SERIES and own == name else 0.0
        return graph.constant(value * math.exp(rise) if in_proportion else value + rise)

    (node,) = substitute(graph, with_values(graph, [problem.equations[i]], problem.given), number)
    return float(graph.nodes[node][1])
