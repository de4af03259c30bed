"""The steady state as nodes that follow the parameters: given as expressions, or searched for by the tape.

A thorough search finds it once, at the model's own values. The tape starts from there, one recursive block at a time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nkdet._kernels.tape import ADD, CHECK, MUL
from nkdet._typing import Array
from nkdet.exceptions import SolutionError, SolutionWarning, warn
from nkdet.formula.calculus import Leaf, Node, substitute
from nkdet.formula.graph import CONSTANT, PARAMETER, ZERO, Graph
from nkdet.formula.nonlinear import with_values
from nkdet.formula.rootfinding import blocks, find_root
from nkdet.formula.static import DOUBTFUL, ROUNDING, Static, listed
from nkdet.formula.steady_search import search

UNEVEN = 1e4
"""An equation whose slopes are this far from 1 is rescaled for the tape's search."""


@dataclass(frozen=True)
class SteadyState:
    """Nonlinear `equations` by name, and the steady state of each series, which for those in `logs` is its log.

    `given` holds the nodes of the expressions, in terms of the series that are `searched` for from a start.
    The equations determine as many of those as `determined` says, and under a unit root not all. Each equation has
    a residual, the size of its terms, and the largest residual that is `allowed`.
    """

    graph: Graph
    equations: dict[str, int]
    values: dict[str, int]
    logs: frozenset[str]
    given: dict[str, int]
    searched: tuple[str, ...]
    residuals: list[int]
    sizes: list[int]
    allowed: list[int]
    checked: bool
    determined: int

    @property
    def nodes(self) -> list[int]:
        """All that depends on the parameters."""
        return [*self.values.values(), *self.residuals]

    def at(self, names: Sequence[str], theta: Array) -> dict[str, float]:
        """Each series' steady state, or an error that says what is wrong with it."""
        tape = self.graph.compile(nodes := [*self.nodes, *self.sizes, *self.allowed], names)
        values, others = np.split(tape.run(theta)[tape.slots(np.array(nodes))], [len(self.values)])
        residuals, sizes, allowed = others.reshape(3, -1)
        found = dict(zip(self.values, values.tolist(), strict=True))
        if lost := [name for name, value in found.items() if not math.isfinite(value)]:
            raise self._undefined(lost, names, theta)
        if self.checked and (wrong := ~(np.abs(residuals) <= allowed)).any():
            raise SolutionError(
                "The steady state does not solve the equations at these parameter values. Correct its expressions, or "
                f"give numbers to search from. {listed(list(self.equations), residuals, sizes, wrong)}"
            )
        if self.checked and (loose := np.abs(residuals) > np.maximum(DOUBTFUL * sizes, 100 * ROUNDING)).any():
            warn(
                "The steady state solves the equations only roughly, which can move the solution by far more. Give it "
                f"more digits, or as numbers to search from. {listed(list(self.equations), residuals, sizes, loose)}",
                SolutionWarning,
            )
        return found

    def _undefined(self, lost: list[str], names: Sequence[str], theta: Array) -> SolutionError:
        if not set(lost) & set(self.searched):
            logs = " Under linearize='log' it must be positive." if set(lost) & self.logs else ""
            return SolutionError(
                f"The steady state of {', '.join(lost)} is infinite or undefined at these parameter values.{logs}"
            )
        problem = Static(self.graph, self.equations, self.given, self.searched, dict(zip(names, theta, strict=True)))
        starts = [_start_of(self.graph, self.values[name]) for name in self.searched]
        x, solved = find_root(problem.evaluate, np.array(starts), problem.misses)
        if solved:
            return SolutionError(
                "These parameter values have a steady state, but it is too far from that at the model's own values to "
                "be followed. Build the model at these values, or write more of `steady_state` as expressions."
            )
        return SolutionError(f"No steady state was found at these parameter values. {problem.unsolved(x)}")


def _start_of(graph: Graph, node: int) -> float:
    """The number from which a searched node starts."""
    while (value := graph.value(node)) is None:
        node = graph.nodes[node][1]
    return value


def _block(
    problem: Static, x: Array, nodes: list[int], names: list[str], known: dict[str, int], unknowns: list[int]
) -> tuple[list[int], list[int]]:
    """As `Graph.root` takes it. The gap moves the parameters and the `known` series back to where x was found."""
    graph, (*own, gap) = problem.graph, unknowns
    trial = dict(zip(names, own, strict=True))
    first = {**problem.parameters, **dict(zip(problem.searched, x.tolist(), strict=True))}

    def moved(leaf: Leaf) -> int | None:
        kind, name, _ = leaf
        if kind == CONSTANT or name in trial:
            return trial.get(name)
        now = Node(graph, graph.parameter(name) if kind == PARAMETER else known[name])
        return (now - (now - first[name]) * Node(graph, gap)).index

    filled = substitute(graph, nodes, moved)
    return filled[: len(names)], filled[len(names) :]


def _follow(problem: Static, x: Array, rows: Array, columns: Array) -> dict[str, int]:
    """The nodes of the searched series. Those in `columns` solve the equations in `rows` whatever the parameters."""
    graph, names = problem.graph, problem.searched
    # What is 0 or 1 but for rounding is most likely so at any parameter values, as an exogenous process is.
    x = np.where(np.abs(x - np.round(x)) < 1e-13, np.round(x), x)
    values = {name: graph.constant(x[j]) for j, name in enumerate(names) if j not in columns}
    sizes = np.abs(problem.evaluate(x)[1] * np.maximum(np.abs(x), 1.0)).max(axis=1)
    for some_rows, some_columns in blocks(problem.present[np.ix_(rows, columns)]) if len(rows) else []:
        own, at = rows[some_rows], columns[some_columns]
        table = np.column_stack([np.array(problem.static)[own], problem.jacobian[np.ix_(own, at)]])
        for row, size in zip(table, sizes[own], strict=True):
            if 0 < size < 1 / UNEVEN or UNEVEN < size < math.inf:
                row[:] = [graph.apply(MUL, node, graph.constant(1 / size)) for node in row.tolist()]
        nodes = [*table[:, 0].tolist(), *table[:, 1:].ravel().tolist()]
        block = partial(_block, problem, x, nodes, [names[j] for j in at], values)
        found = [graph.constant(start) for start in x[at]]
        if set(block([*found, ZERO])[0]) != {ZERO}:
            found = graph.root(x[at].tolist(), block)
        values |= zip((names[j] for j in at), found, strict=True)
    return values


def find_steady_state(
    graph: Graph,
    equations: dict[str, int],
    *,
    given: dict[str, int],
    starts: Mapping[str, float],
    logs: frozenset[str],
    parameters: Mapping[str, float],
    nearby: Mapping[str, float],
    checked: bool,
) -> tuple[SteadyState, int]:
    """The steady state, and a node that is NaN wherever it fails an equation and otherwise 0.

    A unit root at `parameters` leaves part of it open. That gets a warning if `nearby` values have none.
    """
    problem = Static(graph, equations, given, list(starts), parameters)
    values: dict[str, int] = {}
    solved: set[int] = set()
    if starts:
        x = search(problem, np.array(list(starts.values())), logs)
        rows, columns = problem.regular_part(x)
        if len(columns) < len(x):
            other = Static(graph, equations, given, list(starts), nearby)
            moved, is_root = find_root(other.evaluate, x, other.misses)
            if is_root and len(other.regular_part(moved)[1]) > len(columns):
                warn(
                    "At these parameter values a unit root leaves the steady state open, so it is held where it is, "
                    "and cannot follow the parameters in a fit. To estimate, give the persistence a value below 1 in "
                    "`params`, or write the steady state as expressions.",
                    SolutionWarning,
                )
        values, solved = _follow(problem, x, rows, columns), set(rows.tolist())
    values |= zip(given, with_values(graph, list(given.values()), values), strict=True)
    residuals, sizes, allowed = (
        with_values(graph, part, values) for part in (problem.static, problem.sizes, problem.allowed)
    )
    guard = ZERO
    for i, node in enumerate(residuals):
        if checked and i not in solved and graph.value(node) is None:
            guard = graph.apply(ADD, guard, graph.apply(CHECK, node, allowed[i]))
    parts = (residuals, sizes, allowed)
    return SteadyState(graph, equations, values, logs, given, tuple(starts), *parts, checked, len(solved)), guard
