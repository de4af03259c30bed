"""The steady state as nodes that follow the parameters: given as expressions, or searched for by the tape.

A thorough search finds it once, at the model's own values. The tape starts from there, one recursive block at a time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from graphlib import TopologicalSorter

import numpy as np
from scipy import linalg

from nkdet._kernels.tape import ADD, CHECK
from nkdet._typing import Array
from nkdet.exceptions import SolutionError, SolutionWarning, warn
from nkdet.formula.calculus import Leaf, Node, gradient, leaves, substitute
from nkdet.formula.graph import CONSTANT, PARAMETER, STEADY, ZERO, Graph, Tape
from nkdet.formula.nonlinear import at_rest, with_values
from nkdet.formula.rootfinding import find_root

TOLERANCE = 1e-5
"""The largest residual that a steady state may leave in an equation, as in Dynare."""

RANK = 1e-9
"""A Jacobian whose rows are scaled to their equations' terms is singular below this."""

TINY = 1e-8
"""A steady state below this may be a zero that a search in logs could not reach."""


@dataclass(frozen=True)
class SteadyState:
    """Nonlinear `equations` by name, and the steady state of each series, which for those in `logs` is its log.

    `given` holds the nodes of the expressions, in terms of the series that are `searched` for from a start.
    The equations determine as many of those as `determined` says, and under a unit root not all.
    """

    graph: Graph
    equations: dict[str, int]
    values: dict[str, int]
    logs: frozenset[str]
    given: dict[str, int]
    searched: tuple[str, ...]
    residuals: list[int]
    checked: bool
    determined: int

    @property
    def nodes(self) -> list[int]:
        """All that depends on the parameters."""
        return [*self.values.values(), *self.residuals]

    def at(self, names: Sequence[str], theta: Array) -> dict[str, float]:
        """Each series' steady state, or an error that says what is wrong with it."""
        tape = self.graph.compile(self.nodes, names)
        values, residuals = np.split(tape.run(theta)[tape.slots(np.array(self.nodes))], [len(self.values)])
        found = dict(zip(self.values, values.tolist(), strict=True))
        if lost := [name for name, value in found.items() if not math.isfinite(value)]:
            raise self._undefined(lost, names, theta)
        if self.checked and not np.all(np.abs(residuals) <= TOLERANCE):
            raise wrong_steady_state("The steady state does not solve the equations", list(self.equations), residuals)
        return found

    def _undefined(self, lost: list[str], names: Sequence[str], theta: Array) -> SolutionError:
        if not set(lost) & set(self.searched):
            logs = " Under linearize='log' it must be positive." if set(lost) & self.logs else ""
            return SolutionError(
                f"The steady state of {', '.join(lost)} is infinite or undefined at these parameter values.{logs}"
            )
        problem = _Problem(self.graph, self.equations, self.given, self.searched, dict(zip(names, theta, strict=True)))
        starts = [_start_of(self.graph, self.values[name]) for name in self.searched]
        x, solved = find_root(problem.evaluate, np.array(starts), TOLERANCE)
        if solved:
            return SolutionError(
                "These parameter values have a steady state, but it is too far from that at the model's own values to "
                "be followed. Build the model at these values, or write more of `steady_state` as expressions."
            )
        return problem.failure(x)


def _start_of(graph: Graph, node: int) -> float:
    """The number from which a searched node starts."""
    while (value := graph.value(node)) is None:
        node = graph.nodes[node][1]
    return value


def wrong_steady_state(what: str, names: list[str], residuals: Array) -> SolutionError:
    """An error that lists the equations that do not hold."""
    pairs = enumerate(zip(names, residuals, strict=True), 1)
    listed = "".join(f"\n    {i}. {name}: {value:.6g}" for i, (name, value) in pairs if not abs(value) <= TOLERANCE)
    return SolutionError(
        f"{what} at these parameter values. Correct its expressions, or give starts closer to it. The residuals, left "
        f"side less right, are by equation:{listed}"
    )


def _at(graph: Graph, name: str, node: int, values: Mapping[str, int]) -> int:
    try:
        return with_values(graph, [node], values)[0]
    except ArithmeticError:
        raise SolutionError(
            f"The residual of the equation '{name}' is undefined at the steady state: it divides by zero, or takes "
            "the log or a power of a number that is not positive. Correct the steady state of its series."
        ) from None


class _Problem:
    """The static equations in the series that are searched for, at one set of parameter values."""

    def __init__(
        self,
        graph: Graph,
        equations: Mapping[str, int],
        given: Mapping[str, int],
        searched: Sequence[str],
        parameters: Mapping[str, float],
    ) -> None:
        self.graph, self.names, self.searched, self.given = graph, list(equations), list(searched), given
        self.equations, self.parameters = list(equations.values()), parameters
        self.static = [_at(graph, name, at_rest(graph, [node])[0], given) for name, node in equations.items()]
        slopes = [gradient(graph, node, STEADY) for node in self.static]
        self.jacobian = np.array(
            [[row.get((STEADY, name, None), ZERO) for name in searched] for row in slopes], dtype=int
        )
        self._tape, self._slots = self._compiled([*self.static, *self.jacobian.flat])

    def _compiled(self, nodes: list[int]) -> tuple[Tape, Array]:
        stand_ins = {name: self.graph.parameter(f"steady state of {name}") for name in self.searched}
        nodes = with_values(self.graph, nodes, stand_ins)
        tape = self.graph.compile(
            nodes, [*(self.graph.nodes[node][1] for node in stand_ins.values()), *self.parameters]
        )
        return tape, tape.slots(np.array(nodes, dtype=int))

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian."""
        values = self._tape.run(np.array([*x, *self.parameters.values()]))[self._slots]
        return values[: len(self.static)], values[len(self.static) :].reshape(self.jacobian.shape)

    def failure(self, x: Array) -> SolutionError:
        """The error for a search that got no further than x."""
        return wrong_steady_state("No steady state was found", self.names, self.evaluate(x)[0])

    def _slopes(self, x: Array) -> list[dict[str, float]]:
        """For each equation, the size of its largest derivative by each series or shock."""
        terms = [
            (i, leaf[1], node)
            for i, one in enumerate(self.equations)
            for leaf, node in gradient(self.graph, one).items()
        ]
        nodes = at_rest(self.graph, [node for _, _, node in terms])
        tape, slots = self._compiled(with_values(self.graph, nodes, self.given))
        found: list[dict[str, float]] = [{"": 1e-300} for _ in self.equations]
        for (i, name, _), size in zip(
            terms, np.abs(tape.run(np.array([*x, *self.parameters.values()]))[slots]), strict=True
        ):
            found[i][name] = float(np.fmax(size, found[i].get(name, 0.0)))
        return found

    def vanished(self, x: Array, logs: frozenset[str]) -> list[str]:
        """The series whose log ran off towards a level of zero: tiny, and of no effect or not at a root."""
        tiny = [name for name, value in zip(self.searched, x, strict=True) if name in logs and value < math.log(TINY)]
        rows = list(zip(self._slopes(x), np.abs(self.evaluate(x)[0]), strict=True)) if tiny else []

        def counts_in(name: str, slopes: dict[str, float], residual: float) -> bool:
            largest = max(slopes.values())
            return slopes.get(name, 0.0) > TINY * largest and residual < 1e-6 * largest

        return [name for name in tiny if not any(counts_in(name, *row) for row in rows)]

    def regular_part(self, x: Array) -> tuple[Array, Array]:
        """As many equations and unknowns as determine each other at x. With a unit root, some unknowns are left."""
        rows = [max(slopes.values()) for slopes in self._slopes(x)]
        scaled = np.nan_to_num(self.evaluate(x)[1]) / np.array(rows)[:, None]
        scaled *= np.maximum(np.abs(x), 1.0)
        _, triangle, columns = linalg.qr(scaled, mode="economic", pivoting=True)
        rank = int(np.sum(np.abs(np.diag(triangle)) > RANK))
        kept = linalg.qr(scaled[:, columns[:rank]].T, mode="economic", pivoting=True)[2] if rank else columns
        return np.sort(kept[:rank]), np.sort(columns[:rank])


def _blocks(used: Array) -> list[tuple[Array, Array]]:
    """The rows and columns of each set of equations that must be solved together, after those that it needs."""
    from scipy.sparse import csgraph, csr_array

    row = csgraph.maximum_bipartite_matching(csr_array(used), perm_type="row")
    count, labels = csgraph.connected_components(csr_array(used[row]), connection="strong")
    needs = {label: set(labels[used[row[labels == label]].any(axis=0)].tolist()) - {label} for label in range(count)}
    return [
        (row[labels == label], np.flatnonzero(labels == label)) for label in TopologicalSorter(needs).static_order()
    ]


def _block(
    problem: _Problem, x: Array, nodes: list[int], names: list[str], known: dict[str, int], unknowns: list[int]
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


def _follow(problem: _Problem, x: Array, rows: Array, columns: Array) -> dict[str, int]:
    """The nodes of the searched series. Those in `columns` solve the equations in `rows` whatever the parameters."""
    graph, names = problem.graph, problem.searched
    # What is 0 or 1 but for rounding is most likely so at any parameter values, as an exogenous process is.
    x = np.where(np.abs(x - np.round(x)) < 1e-13, np.round(x), x)
    values = {name: graph.constant(x[j]) for j, name in enumerate(names) if j not in columns}
    present = [{leaf[1] for leaf in leaves(graph, [problem.static[i]], STEADY)} for i in rows]
    used = np.array([[names[j] in row for j in columns] for row in present], dtype=bool)
    for some_rows, some_columns in _blocks(used) if len(rows) else []:
        own, at = rows[some_rows], columns[some_columns]
        nodes = [*(problem.static[i] for i in own), *problem.jacobian[np.ix_(own, at)].ravel().tolist()]

        block = partial(_block, problem, x, nodes, [names[j] for j in at], values)
        found = [graph.constant(start) for start in x[at]]
        if set(block([*found, ZERO])[0]) != {ZERO}:
            found = graph.root(x[at].tolist(), block)
        values |= zip((names[j] for j in at), found, strict=True)
    return values


def _search(problem: _Problem, starts: Array, logs: frozenset[str]) -> Array:
    x, is_root = find_root(problem.evaluate, starts, TOLERANCE)
    if not is_root:
        raise problem.failure(x)
    if names := problem.vanished(x, logs):
        raise SolutionError(
            f"The steady state of {', '.join(names)} is zero, which has no log. Linearise such a series in its level: "
            "`linearize` can map each series to 'log' or 'level'. In a Dynare file, drop `loglinear`."
        )
    return x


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
    problem = _Problem(graph, equations, given, list(starts), parameters)
    values: dict[str, int] = {}
    solved: set[int] = set()
    if starts:
        x = _search(problem, np.array(list(starts.values())), logs)
        rows, columns = problem.regular_part(x)
        if len(columns) < len(x):
            other = _Problem(graph, equations, given, list(starts), nearby)
            moved, is_root = find_root(other.evaluate, x, TOLERANCE)
            if is_root and len(other.regular_part(moved)[1]) > len(columns):
                warn(
                    "At these parameter values a unit root leaves the steady state open, so it is held where it is, "
                    "and cannot follow the parameters in a fit. To estimate, give the persistence a value below 1 in "
                    "`params`, or write the steady state as expressions.",
                    SolutionWarning,
                )
        values, solved = _follow(problem, x, rows, columns), set(rows.tolist())
    values |= zip(given, with_values(graph, list(given.values()), values), strict=True)
    residuals, guard = with_values(graph, problem.static, values), ZERO
    for i, node in enumerate(residuals):
        if checked and i not in solved and graph.value(node) is None:
            guard = graph.apply(ADD, guard, graph.apply(CHECK, node, graph.constant(TOLERANCE)))
    return SteadyState(graph, equations, values, logs, given, tuple(starts), residuals, checked, len(solved)), guard
