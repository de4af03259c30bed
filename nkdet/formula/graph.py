"""Expressions in the parameters, and their compilation to a tape for the kernels."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from nkdet._kernels import tape
from nkdet._kernels.roots import held
from nkdet._kernels.tape import ADD, DIV, EXP, LOG, MUL, NEG, POW, SQRT, SUB, carry_forward, forward
from nkdet._typing import Array

CONSTANT, PARAMETER, SERIES, STEADY = -1, -2, -3, -4
"""The leaves. The last two, a series at some date and its steady state, are only in nonlinear equations."""

ZERO, ONE = 0, 1
"""The nodes of the constants 0 and 1, in every graph."""

_IN_LOOPS = frozenset([tape.GUESS, tape.COPY, tape.HELD, tape.NEWTON])
_WANTED, _FOUND = 1, 2

_FOLD: dict[int, Callable[[float, float], float]] = {
    ADD: operator.add,
    SUB: operator.sub,
    MUL: operator.mul,
    DIV: operator.truediv,
    POW: math.pow,
    NEG: lambda a, _: -a,
    EXP: lambda a, _: math.exp(a),
    LOG: lambda a, _: math.log(a),
    SQRT: lambda a, _: math.sqrt(a),
    tape.SIN: lambda a, _: math.sin(a),
    tape.COS: lambda a, _: math.cos(a),
    tape.ATAN: lambda a, _: math.atan(a),
    tape.ERFC: lambda a, _: math.erfc(a),
    tape.NORMINV: lambda a, _: tape.normal_quantile(a),
    tape.LESS: lambda a, b: float(a < b),
    tape.CHECK: lambda a, b: 0.0 if abs(a) <= b else math.nan,
}


def _registers(register: Array, nodes: Array) -> Array:
    if ((found := register[nodes]) < 0).any():
        raise KeyError("A node is not on the tape.")
    return np.ascontiguousarray(found)


@dataclass(frozen=True)
class Tape:
    """Straight-line code over registers, the first of which hold the parameters. `register` has each node's, or -1."""

    code: Array
    template: Array
    register: Array

    def slots(self, nodes: Array) -> Array:
        """The registers of an array of nodes."""
        return _registers(self.register, nodes.astype(np.int64, copy=False)).reshape(nodes.shape)

    def load(self, theta: Array) -> Array:
        """Fresh registers that hold theta."""
        registers = self.template.copy()
        registers[: len(theta)] = theta
        return registers

    def run(self, theta: Array) -> Array:
        """The registers after running the code at theta."""
        registers = self.load(theta)
        forward(self.code, registers)
        return registers

    def slopes(self, registers: Array, free: Array) -> Array:
        """The exact derivatives of every register, after a run, with a column for each of the parameters `free`."""
        slopes = np.zeros((len(registers), len(free)))
        slopes[free, np.arange(len(free))] = 1.0
        carry_forward(self.code, registers, slopes)
        return slopes

    def jacobian(self, theta: Array, slots: Array, free: Array) -> Array:
        """The exact derivatives of the registers `slots`, with the parameters `free` on a last axis."""
        return np.asarray(self.slopes(self.run(theta), free)[slots])


class Graph:
    """A pool of expressions. A node is an index into it; equal expressions share a node."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, Any, Any]] = []
        self._index: dict[tuple[int, Any, Any], int] = {}
        self._loops: dict[int, range] = {}
        # For the last of a run of nodes that it needs all of: the first, and what the run needs from outside.
        self._runs: dict[int, tuple[int, set[int]]] = {}
        self.constant(0.0)
        self.constant(1.0)

    def _intern(self, node: tuple[int, Any, Any]) -> int:
        if (index := self._index.setdefault(node, count := len(self.nodes))) == count:
            self.nodes.append(node)
        return index

    def constant(self, value: float) -> int:
        """The node of a number. Raises ArithmeticError unless it is finite."""
        if not math.isfinite(value):
            raise ArithmeticError
        return self._intern((CONSTANT, value + 0.0, None))

    def parameter(self, name: str) -> int:
        """The node of a parameter."""
        return self._intern((PARAMETER, name, None))

    def series(self, name: str, offset: int) -> int:
        """The node of a series or a shock at a date."""
        return self._intern((SERIES, name, offset))

    def steady(self, name: str) -> int:
        """The node of its steady state."""
        return self._intern((STEADY, name, None))

    def value(self, node: int) -> float | None:
        """The number a node stands for, if it is a constant."""
        kind, value, _ = self.nodes[node]
        return value if kind == CONSTANT else None

    def apply(self, op: int, a: int, b: int = ZERO) -> int:
        """The node of `a op b`. Raises ArithmeticError where numbers alone make it undefined."""
        left, right = self.nodes[a], self.nodes[b]
        if op == DIV and b == ZERO:
            raise ArithmeticError
        if left[0] == CONSTANT and right[0] == CONSTANT:
            try:
                return self.constant(_FOLD[op](left[1], right[1]))
            except ValueError:
                raise ArithmeticError from None
        if a > ONE and b > ONE and a != b:
            return self._intern((op, a, b))
        if (op in (ADD, SUB) and b == ZERO) or (op in (MUL, DIV, POW) and b == ONE):
            return a
        if (op == ADD and a == ZERO) or (op == MUL and a == ONE):
            return b
        if (op == MUL and ZERO in (a, b)) or (op == DIV and a == ZERO) or (op == SUB and a == b):
            return ZERO
        if op == SUB and a == ZERO:
            return self.apply(NEG, b)
        if (op, left[0]) in ((NEG, NEG), (LOG, EXP)):
            return int(left[1])
        return self._intern((op, a, b))

    def dot(self, pairs: Iterable[tuple[int, int]]) -> int:
        """The sum of the products of pairs of nodes."""
        total = ZERO
        for a, b in pairs:
            total = self.apply(ADD, total, self.apply(MUL, a, b))
        return total

    def _fresh(self, op: int, a: int = ZERO, b: int = ZERO) -> int:
        self.nodes.append((op, a, b))
        return len(self.nodes) - 1

    def root(self, starts: Sequence[float], block: Callable[[list[int]], tuple[list[int], list[int]]]) -> list[int]:
        """The nodes of a root of k equations, which the tape searches for from `starts`.

        `block` turns the nodes of the unknowns and then the gap (see `_kernels/roots.py`) into those of the residuals
        and of their Jacobian, by rows. The search itself carries no derivative. One more Newton step after it does,
        and at a root that is the implicit function theorem.
        """
        k, guesses = len(starts), [self.constant(start) for start in (*starts, 0.0)]
        unknowns = [self._fresh(tape.GUESS, guess) for guess in guesses]
        residuals, jacobian = block(unknowns)
        size, first = self.constant(k), len(self.nodes)
        self.nodes += [(tape.COPY, node, ZERO) for node in (*residuals, *jacobian)]
        kept = range(len(self.nodes), len(self.nodes) + held(k))
        self.nodes += [(tape.HELD, ZERO, ZERO)] * len(kept)
        last = self._fresh(tape.NEWTON, unknowns[0], size)
        self._loops |= dict.fromkeys([*unknowns, *kept], range(first, last + 1))
        self._loops[last] = range(unknowns[0], unknowns[-1] + 1)
        self._runs[last] = (first, {ZERO, *residuals, *jacobian})
        return [self.apply(SUB, unknowns[i], self._step(kept[i * k], residuals)) for i in range(k)]

    def _step(self, row: int, residuals: list[int]) -> int:
        """The residuals times the new nodes from `row` on. No other expression has those, so none is looked for."""
        nodes, first, total = self.nodes, len(self.nodes), ZERO
        for weight, residual in enumerate(residuals, row):
            if residual != ZERO:
                nodes.append((MUL, weight, residual))
                if total != ZERO:
                    nodes.append((ADD, total, len(nodes) - 1))
                total = len(nodes) - 1
        if total != ZERO:
            self._runs[total] = (first, {row})
        return total

    def reached(self, outputs: Iterable[int]) -> list[int]:
        """Some nodes and all that they depend on, each after its operands."""
        nodes, loops = self.nodes, set()
        state = bytearray(len(nodes))
        for node in outputs:
            state[node] = _WANTED
        # Operands come before their node, so one sweep downwards finds them. Only a loop leads back up.
        node = len(nodes)
        while (node := state.rfind(_WANTED, 0, node)) >= 0:
            state[node] = _FOUND
            op, a, b = nodes[node]
            if op >= 0:
                state[a], state[b] = state[a] or _WANTED, state[b] or _WANTED
                if node in self._runs:
                    first, outside = self._runs[node]
                    state[first:node] = bytes([_FOUND]) * (node - first)
                    for other in outside:
                        state[other] = state[other] or _WANTED
                if op in _IN_LOOPS and (loop := self._loops.get(node)) and loop not in loops:
                    loops.add(loop)
                    state[loop.start : loop.stop] = state[loop.start : loop.stop].replace(b"\0", bytes([_WANTED]))
                    node = max(node, loop.stop)
        return list(np.frombuffer(state, np.bool_).nonzero()[0].tolist())

    def renamed(self, outputs: Array, names: Mapping[str, str]) -> Array:
        """The same expressions in other parameters."""
        reached, new = self.reached(np.unique(outputs)), dict[int, int]()
        if all(names.get(name, name) == name for name in self.parameters(reached)):
            return outputs
        for node in reached:
            op, a, b = self.nodes[node]
            if op < 0:
                new[node] = self.parameter(names.get(a, a)) if op == PARAMETER else node
            else:
                new[node] = self._fresh(op, new[a], new[b]) if op in _IN_LOOPS else self._intern((op, new[a], new[b]))
        self._loops |= {
            new[node]: range(new[loop[0]], new[loop[-1]] + 1) for node, loop in self._loops.items() if node in new
        }
        return np.array([new[node] for node in outputs.flat], dtype=np.int64).reshape(outputs.shape)

    def parameters(self, outputs: Iterable[int]) -> set[str]:
        """The parameters on which some nodes depend."""
        return {name for kind, name, _ in map(self.nodes.__getitem__, self.reached(outputs)) if kind == PARAMETER}

    def compile(self, outputs: Iterable[int], names: Sequence[str]) -> Tape:
        """The tape that computes `outputs` from the parameters `names`."""
        reached = self.reached([ZERO, ONE, *outputs])
        position, nodes = {name: i for i, name in enumerate(names)}, self.nodes
        steps, leaves = [n for n in reached if nodes[n][0] >= 0], [n for n in reached if nodes[n][0] < 0]
        constants = [node for node in leaves if nodes[node][0] == CONSTANT]
        register = np.full(reached[-1] + 1, -1, dtype=np.int64)
        for node in leaves:
            if nodes[node][0] == PARAMETER:
                register[node] = position[nodes[node][1]]
        register[constants + steps] = len(names) + np.arange(len(constants) + len(steps))
        code = np.fromiter(chain.from_iterable(map(nodes.__getitem__, steps)), np.int64, 3 * len(steps)).reshape(-1, 3)
        code[:, 1:] = _registers(register, code[:, 1:])
        template = np.zeros(len(names) + len(constants) + len(steps))
        template[len(names) : len(names) + len(constants)] = [nodes[node][1] for node in constants]
        return Tape(code, template, register)
