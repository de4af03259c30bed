"""Expressions in the parameters, and their compilation to a tape for the kernels."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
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

_IN_LOOPS = (tape.GUESS, tape.COPY, tape.HELD, tape.NEWTON)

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


@dataclass(frozen=True)
class Tape:
    """Straight-line code over registers, the first of which hold the parameters."""

    code: Array
    template: Array
    register: Mapping[int, int]

    def slots(self, nodes: Array) -> Array:
        """The registers of an array of nodes."""
        slots, used = np.full(nodes.shape, self.register[ZERO], dtype=np.int64), nodes != ZERO
        slots[used] = [self.register[node] for node in nodes[used].tolist()]
        return slots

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
        self.constant(0.0)
        self.constant(1.0)

    def _intern(self, node: tuple[int, Any, Any]) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
        return self._index[node]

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
        left, right = self.value(a), self.value(b)
        if op == DIV and b == ZERO:
            raise ArithmeticError
        if left is not None and right is not None:
            try:
                return self.constant(_FOLD[op](left, right))
            except ValueError:
                raise ArithmeticError from None
        if (op in (ADD, SUB) and b == ZERO) or (op in (MUL, DIV, POW) and b == ONE):
            return a
        if (op == ADD and a == ZERO) or (op == MUL and a == ONE):
            return b
        if (op == MUL and ZERO in (a, b)) or (op == DIV and a == ZERO) or (op == SUB and a == b):
            return ZERO
        if op == SUB and a == ZERO:
            return self.apply(NEG, b)
        if (op, self.nodes[a][0]) in ((NEG, NEG), (LOG, EXP)):
            return int(self.nodes[a][1])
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
        for node in (*residuals, *jacobian):
            self._fresh(tape.COPY, node)
        kept = [self._fresh(tape.HELD) for _ in range(held(k))]
        last = self._fresh(tape.NEWTON, unknowns[0], size)
        self._loops |= dict.fromkeys([*unknowns, *kept], range(first, last + 1))
        self._loops[last] = range(unknowns[0], unknowns[-1] + 1)
        return [
            self.apply(SUB, unknown, self.dot(zip(kept[i * k : (i + 1) * k], residuals, strict=True)))
            for i, unknown in enumerate(unknowns[:k])
        ]

    def reached(self, outputs: Iterable[int]) -> list[int]:
        """Some nodes and all that they depend on, each after its operands."""
        seen, pending, loops = set(), [int(node) for node in outputs], set()
        while pending:
            node = pending.pop()
            if node not in seen:
                seen.add(node)
                if self.nodes[node][0] >= 0:
                    pending += self.nodes[node][1:]
                if (loop := self._loops.get(node)) and loop not in loops:
                    loops.add(loop)
                    pending += loop
        return sorted(seen)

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
        return {self.nodes[node][1] for node in self.reached(outputs) if self.nodes[node][0] == PARAMETER}

    def compile(self, outputs: Iterable[int], names: Sequence[str]) -> Tape:
        """The tape that computes `outputs` from the parameters `names`."""
        reached = self.reached([ZERO, ONE, *outputs])
        position = {name: i for i, name in enumerate(names)}
        register = {n: position[self.nodes[n][1]] for n in reached if self.nodes[n][0] == PARAMETER}
        constants = [node for node in reached if self.nodes[node][0] == CONSTANT]
        steps = [node for node in reached if self.nodes[node][0] >= 0]
        register.update({node: len(names) + i for i, node in enumerate(constants + steps)})
        code = [(op, register[a], register[b]) for op, a, b in (self.nodes[node] for node in steps)]
        template = [0.0] * len(names) + [self.nodes[node][1] for node in constants] + [0.0] * len(steps)
        return Tape(np.array(code, dtype=np.int64).reshape(-1, 3), np.array(template), register)
