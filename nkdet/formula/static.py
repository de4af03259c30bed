"""Nonlinear equations at rest, and how large a residual each may leave."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg

from nkdet._kernels.tape import ADD, DIV, EXP, LOG, MUL, NEG, SUB
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.calculus import FUNCTIONS, Node, gradient, leaves
from nkdet.formula.graph import SERIES, STEADY, ZERO, Graph, Tape
from nkdet.formula.nonlinear import at_rest, with_values

NEGLIGIBLE, LOOSE, TOLERANCE = 1e-7, 1e-4, 1e-5
"""A residual may be the first share of its equation's terms. Within Dynare's `TOLERANCE`, it may be the second."""

DOUBTFUL = 1e-6
"""A residual that is allowed, but above this share of its terms, gets a warning."""

ROUNDING = 1e-14
"""Terms that add up to less than this are zeros."""

RANK = 1e-9
"""A Jacobian whose rows are scaled to their equations' terms is singular below this."""


def term_sizes(graph: Graph, nodes: Sequence[int]) -> list[int]:
    """The sum of the absolute values of each node's terms, with products of sums multiplied out."""
    wanted, pending = set(), list(nodes)
    while pending:
        if (node := pending.pop()) not in wanted:
            wanted.add(node)
            op, a, b = graph.nodes[node]
            pending += [a, b] if op in (ADD, SUB, MUL) else [a] if op in (DIV, NEG) else []
    sizes, order, used = dict[int, Node](), sorted(wanted), set(graph.reached(at_rest(graph, nodes)))
    for node, resting in zip(order, at_rest(graph, order), strict=True):
        op, a, b = graph.nodes[node]
        if op >= 0 and op not in (ADD, SUB, MUL, NEG) and (resting == ZERO or resting not in used):
            # It cancels at rest, where it need not even be defined.
            sizes[node] = Node(graph, ZERO)
        elif op in (ADD, SUB, MUL):
            sizes[node] = sizes[a] * sizes[b] if op == MUL else sizes[a] + sizes[b]
        elif op in (DIV, NEG):
            sizes[node] = sizes[a] / FUNCTIONS["abs"](Node(graph, b)) if op == DIV else sizes[a]
        else:  # a log is known to within its argument's relative error, however near zero it is
            sizes[node] = Node(graph, node) if op == EXP else FUNCTIONS["abs"](Node(graph, node)) + float(op == LOG)
    return [sizes[node].index for node in nodes]


def is_linear(graph: Graph, node: int) -> bool:
    """Whether an equation's first-order form is the same at every steady state."""
    moves: dict[int, int] = {}
    for one in graph.reached([node]):
        op, a, b = graph.nodes[one]
        if op < 0:
            moves[one] = op in (SERIES, STEADY)
        elif op in (ADD, SUB, NEG) or (op == DIV and not moves[b]):
            moves[one] = max(moves[a], moves[b])
        else:
            moves[one] = (moves[a] + moves[b]) * (1 if op == MUL else 2)
    return moves[node] < 2


def allowances(graph: Graph, equations: Sequence[int]) -> tuple[list[int], list[int]]:
    """At rest, the size of each equation's terms and the largest residual that it may leave."""
    sizes, allowed = term_sizes(graph, equations), []
    for equation, node in zip(equations, sizes, strict=True):
        size = Node(graph, node)
        limit = size.like(TOLERANCE)
        absolute = limit if is_linear(graph, equation) else FUNCTIONS["min"](limit, size * LOOSE + (size < ROUNDING))
        allowed.append(FUNCTIONS["max"](size * NEGLIGIBLE, absolute).index)
    return at_rest(graph, sizes), at_rest(graph, allowed)


def own_sizes(x: Array) -> Array:
    """The size of each steady state, or 1 for a zero."""
    return np.where(np.abs(x) < ROUNDING, 1.0, np.abs(x))


def listed(names: Sequence[str], residuals: Array, sizes: Array, wrong: Array) -> str:
    """The equations that are `wrong`, as the end of an error."""
    with np.errstate(all="ignore"):
        shares = np.abs(residuals) / sizes
    lines = [
        f"\n    {i + 1}. {names[i]}: {residuals[i]:.6g}"
        + f", {100 * shares[i]:.2g}% of its terms" * bool(np.isfinite(shares[i]))
        for i in np.flatnonzero(wrong).tolist()
    ]
    return f"The residuals, left side less right, are by equation:{''.join(lines)}"


def _at(graph: Graph, name: str, node: int, values: Mapping[str, int]) -> int:
    try:
        return with_values(graph, [node], values)[0]
    except ArithmeticError:
        raise SolutionError(
            f"The residual of the equation '{name}' is undefined at the steady state: it divides by zero, or takes "
            "the log or a power of a number that is not positive. Correct the steady state of its series."
        ) from None


class Static:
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
        self.sizes, self.allowed = (with_values(graph, part, given) for part in allowances(graph, self.equations))
        slopes = [gradient(graph, node, STEADY) if searched else {} for node in self.static]
        self.jacobian = np.array(
            [[row.get((STEADY, name, None), ZERO) for name in searched] for row in slopes], dtype=int
        )

    def _compiled(self, nodes: list[int]) -> tuple[Tape, Array]:
        stand_ins = {name: self.graph.parameter(f"steady state of {name}") for name in self.searched}
        distinct, places = np.unique(np.array(nodes, dtype=int), return_inverse=True)
        filled = with_values(self.graph, distinct.tolist(), stand_ins)
        tape = self.graph.compile(
            filled, [*(self.graph.nodes[node][1] for node in stand_ins.values()), *self.parameters]
        )
        return tape, tape.slots(np.array(filled, dtype=int))[places]

    def _run(self, compiled: tuple[Tape, Array], x: Array) -> Array:
        return np.asarray(compiled[0].run(np.array([*x, *self.parameters.values()]))[compiled[1]])

    @cached_property
    def _with_slopes(self) -> tuple[Tape, Array]:
        return self._compiled([*self.static, *self.jacobian.flat])

    @cached_property
    def _with_sizes(self) -> tuple[Tape, Array]:
        return self._compiled([*self.static, *self.sizes, *self.allowed])

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """The residuals and their Jacobian."""
        values = self._run(self._with_slopes, x)
        return values[: len(self.static)], values[len(self.static) :].reshape(self.jacobian.shape)

    def misses(self, x: Array) -> Array:
        """Each residual over the largest that a search may leave. It cannot hide one by making the terms large."""
        residuals, sizes, allowed = self._run(self._with_sizes, x).reshape(3, -1)
        with np.errstate(all="ignore"):
            allowed = np.minimum(allowed, np.maximum(TOLERANCE, 100 * ROUNDING * sizes))
            return np.asarray(np.nan_to_num(np.abs(residuals) / allowed, nan=np.inf, posinf=np.inf))

    def unsolved(self, x: Array) -> str:
        """The equations that do not hold at x, as the end of an error."""
        residuals, sizes, _ = self._run(self._with_sizes, x).reshape(3, -1)
        return listed(self.names, residuals, sizes, (self.misses(x) > 1) | (np.abs(residuals) > DOUBTFUL * sizes))

    @cached_property
    def present(self) -> Array:
        """Whether each equation has each searched series."""
        rows = [{leaf[1] for leaf in leaves(self.graph, [node], STEADY)} for node in self.static]
        return np.array([[name in row for name in self.searched] for row in rows], dtype=bool)

    @cached_property
    def _dated_slopes(self) -> tuple[list[tuple[int, str]], tuple[Tape, Array]]:
        terms = [
            (i, leaf[1], node)
            for i, one in enumerate(self.equations)
            for leaf, node in gradient(self.graph, one).items()
        ]
        nodes = with_values(self.graph, at_rest(self.graph, [node for _, _, node in terms]), self.given)
        return [(i, name) for i, name, _ in terms], self._compiled(nodes)

    def slopes(self, x: Array, units: Array | None = None) -> list[dict[str, float]]:
        """For each equation, the size of its largest derivative by each series or shock, in the series' `units`."""
        (terms, compiled), found = self._dated_slopes, [{"": 1e-300} for _ in self.equations]
        unit = {} if units is None else dict(zip(self.searched, units, strict=True))
        for (i, name), size in zip(terms, np.abs(self._run(compiled, x)), strict=True):
            found[i][name] = float(np.fmax(size * unit.get(name, 1.0), found[i].get(name, 0.0)))
        return found

    def regular_part(self, x: Array) -> tuple[Array, Array]:
        """As many equations and unknowns as determine each other at x. With a unit root, some unknowns are left."""
        jacobian, own = np.nan_to_num(self.evaluate(x)[1]), own_sizes(x)
        rows = np.array([max(slopes.values()) for slopes in self.slopes(x)])
        found = _regular(jacobian / rows[:, None] * np.maximum(own, 1.0))
        if len(found[1]) == len(x):
            return found
        # Series in very different units only look singular.
        rows = np.array([max(slopes.values()) for slopes in self.slopes(x, own)])
        return max(found, _regular(jacobian / rows[:, None] * own), key=lambda part: len(part[1]))


def _regular(scaled: Array) -> tuple[Array, Array]:
    _, triangle, columns = linalg.qr(scaled, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(triangle)) > RANK))
    kept = linalg.qr(scaled[:, columns[:rank]].T, mode="economic", pivoting=True)[2] if rank else columns
    return np.sort(kept[:rank]), np.sort(columns[:rank])
