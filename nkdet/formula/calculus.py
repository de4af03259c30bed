"""Functions, substitution and derivatives on a graph of expressions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from nkdet._kernels.tape import ADD, ATAN, COS, DIV, ERFC, EXP, LESS, LOG, MUL, NEG, NORMINV, POW, SIN, SQRT, SUB
from nkdet.formula.graph import ONE, SERIES, ZERO, Graph

Leaf = tuple[int, Any, Any]


class Node:
    """A node with Python's arithmetic, so that a formula for it reads as one."""

    def __init__(self, graph: Graph, index: int) -> None:
        self.graph, self.index = graph, index

    def of(self, op: int, other: Node | float = 0.0) -> Node:
        """This, as the first operand."""
        return Node(self.graph, self.graph.apply(op, self.index, self.like(other).index))

    def like(self, other: Node | float) -> Node:
        """A node or a number as a node of the same graph."""
        return other if isinstance(other, Node) else Node(self.graph, self.graph.constant(other))

    def __add__(self, other: Node | float) -> Node:
        return self.of(ADD, other)

    def __sub__(self, other: Node | float) -> Node:
        return self.of(SUB, other)

    def __rsub__(self, other: float) -> Node:
        return self.like(other) - self

    def __mul__(self, other: Node | float) -> Node:
        return self.of(MUL, other)

    def __truediv__(self, other: Node | float) -> Node:
        return self.of(DIV, other)

    def __neg__(self) -> Node:
        return self.of(NEG)

    def __lt__(self, other: Node | float) -> Node:
        return self.of(LESS, other)

    def __gt__(self, other: Node | float) -> Node:
        return self.like(other).of(LESS, self)


def _sign(x: Node) -> Node:
    return (x > 0) - (x < 0)


def _either(first: Node, a: Node, b: Node) -> Node:
    return first * a + (1 - first) * b


def _asin(x: Node) -> Node:
    return (x / ((1 - x * x).of(SQRT) + 1)).of(ATAN) * 2


def _density(z: Node) -> Node:
    return (z * z * -0.5).of(EXP) / math.sqrt(2 * math.pi)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "exp": lambda x: x.of(EXP),
    "log": lambda x: x.of(LOG),
    "sqrt": lambda x: x.of(SQRT),
    "log10": lambda x: x.of(LOG) / math.log(10),
    "cbrt": lambda x: _sign(x) * (_sign(x) * x).of(POW, 1 / 3),
    "abs": lambda x: _sign(x) * x,
    "sign": _sign,
    "max": lambda a, b: _either(a > b, a, b),
    "min": lambda a, b: _either(a < b, a, b),
    "sin": lambda x: x.of(SIN),
    "cos": lambda x: x.of(COS),
    "tan": lambda x: x.of(SIN) / x.of(COS),
    "asin": _asin,
    "acos": lambda x: math.pi / 2 - _asin(x),
    "atan": lambda x: x.of(ATAN),
    "sinh": lambda x: (x.of(EXP) - (-x).of(EXP)) / 2,
    "cosh": lambda x: (x.of(EXP) + (-x).of(EXP)) / 2,
    "tanh": lambda x: 1 - x.like(2) / ((x * 2).of(EXP) + 1),
    "erf": lambda x: 1 - x.of(ERFC),
    "erfc": lambda x: x.of(ERFC),
    "normcdf": lambda x, mean=0.0, sd=1.0: (-(x - mean) / sd / math.sqrt(2)).of(ERFC) / 2,
    "normpdf": lambda x, mean=0.0, sd=1.0: _density((x - mean) / sd) / sd,
    "norminv": lambda x, mean=0.0, sd=1.0: x.of(NORMINV) * sd + mean,
}
COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    "<": lambda a, b: a < b,
    ">": lambda a, b: a > b,
    "<=": lambda a, b: 1 - (a > b),
    ">=": lambda a, b: 1 - (a < b),
    "!=": lambda a, b: (a < b) + (a > b),
    "==": lambda a, b: 1 - (a < b) - (a > b),
}


def argument_counts(name: str) -> set[int]:
    """How many arguments a function takes: those that it needs, or all."""
    arguments = inspect.signature(FUNCTIONS[name]).parameters.values()
    return {sum(one.default is one.empty for one in arguments), len(arguments)}


def call(graph: Graph, function: Callable[..., Node], arguments: Iterable[int]) -> int:
    """A function of some nodes."""
    return function(*(Node(graph, node) for node in arguments)).index


def leaves(graph: Graph, outputs: Iterable[int], *kinds: int) -> list[Leaf]:
    """The leaves of some kinds that nodes depend on, in the order in which they were first written."""
    return [graph.nodes[node] for node in graph.reached(outputs) if graph.nodes[node][0] in kinds]


def substitute(graph: Graph, outputs: Sequence[int], replace: Callable[[Leaf], int | None]) -> list[int]:
    """Nodes with each leaf replaced, unless `replace` gives None. Raises ArithmeticError as `Graph.apply` does."""
    new: dict[int, int] = {}
    for node in graph.reached(outputs):
        op, a, b = graph.nodes[node]
        if op < 0:
            new[node] = node if (other := replace((op, a, b))) is None else other
        else:
            new[node] = node if (new[a], new[b]) == (a, b) else graph.apply(op, new[a], new[b])
    return [new[node] for node in outputs]


_SLOPES: dict[int, Callable[[Node, Node, Node], Node]] = {
    MUL: lambda a, b, value: b,
    DIV: lambda a, b, value: a.like(1) / b,
    POW: lambda a, b, value: b * a.of(POW, b - 1),
    NEG: lambda a, b, value: a.like(-1),
    EXP: lambda a, b, value: value,
    LOG: lambda a, b, value: a.like(1) / a,
    SQRT: lambda a, b, value: a.like(0.5) / value,
    SIN: lambda a, b, value: a.of(COS),
    COS: lambda a, b, value: -a.of(SIN),
    ATAN: lambda a, b, value: a.like(1) / (a * a + 1),
    ERFC: lambda a, b, value: (-a * a).of(EXP) * (-2 / math.sqrt(math.pi)),
    NORMINV: lambda a, b, value: a.like(1) / _density(value),
}
_SECOND_SLOPES: dict[int, Callable[[Node, Node, Node], Node]] = {
    MUL: lambda a, b, value: a,
    DIV: lambda a, b, value: -(value / b),
    POW: lambda a, b, value: value * a.of(LOG),
}


def gradient(graph: Graph, output: int, kind: int = SERIES) -> dict[Leaf, int]:
    """The node of the derivative by each leaf of a kind, where it is not plainly zero."""
    order, moving = graph.reached([output]), set()
    for node in order:
        op, a, b = graph.nodes[node]
        if op == kind or (op >= 0 and op != LESS and (a in moving or b in moving)):
            moving.add(node)
    weights = {output: ONE}
    for node in reversed(order):
        op, a, b = graph.nodes[node]
        if op < 0 or node not in moving or (weight := weights.get(node, ZERO)) == ZERO:
            continue
        for operand, slopes, is_second in ((a, _SLOPES, False), (b, _SECOND_SLOPES, True)):
            if operand in moving:
                part = weight if op in (ADD, SUB) else graph.apply(MUL, weight, call(graph, slopes[op], (a, b, node)))
                weights[operand] = graph.apply(
                    SUB if op == SUB and is_second else ADD, weights.get(operand, ZERO), part
                )
    return {graph.nodes[n]: weights[n] for n in order if graph.nodes[n][0] == kind and weights.get(n, ZERO) != ZERO}
