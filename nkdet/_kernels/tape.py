"""The interpreter that turns parameters into coefficients, and back into exact gradients.

Registers hold the parameters, then the constants, then one result for each row (operation, a, b) of `code`.
"""

from __future__ import annotations

import math

from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import empty
from nkdet._kernels.roots import seek_root
from nkdet._typing import Array

ADD, SUB, MUL, DIV, POW, NEG, EXP, LOG, SQRT = range(9)
SIN, COS, ATAN, ERFC, NORMINV, COPY = range(9, 15)
LESS, CHECK, GUESS, HELD, NEWTON = range(15, 20)
"""These have no derivative. CHECK is 0 if |a| <= b and else NaN. GUESS starts an unknown at a. NEWTON loops back to the
b unknowns from register a on, and writes the registers that are HELD."""

ROOT_TWO, ROOT_PI = math.sqrt(2.0), math.sqrt(math.pi)


@leaf
def load(registers: Array, free: Array, x: Array) -> None:
    """Put x in the registers `free`."""
    for i in range(free.shape[0]):
        registers[free[i]] = x[i]


@leaf
def normal_quantile(share: float) -> float:
    """The inverse of the normal distribution function, by Newton's method on the log of its lower tail."""
    if not 0.0 < share < 1.0:
        return math.nan
    tail = min(share, 1.0 - share)
    x = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(9):
        below = 0.5 * math.erfc(-x / ROOT_TWO)
        x -= math.log(below / tail) * below * ROOT_TWO * ROOT_PI * math.exp(0.5 * x * x)
    return x if share < 0.5 else -x


@leaf
def _rarer(op: int, a: float, b: float) -> float:
    if op == SIN:
        return math.sin(a)
    if op == COS:
        return math.cos(a)
    if op == ATAN:
        return math.atan(a)
    if op == ERFC:
        return math.erfc(a)
    if op == NORMINV:
        return normal_quantile(a)
    if op == LESS:
        return 1.0 if a < b else 0.0 if a >= b else math.nan
    if op == CHECK:
        return 0.0 if abs(a) <= b else math.nan
    return a


@leaf
def forward(code: Array, registers: Array) -> bool:
    """Run the tape. False if a result is not a number."""
    first, i = registers.shape[0] - code.shape[0], 0
    while i < code.shape[0]:
        op, a, b = code[i, 0], registers[code[i, 1]], registers[code[i, 2]]
        if op == MUL:
            value = a * b
        elif op == ADD:
            value = a + b
        elif op == SUB:
            value = a - b
        elif op == NEG:
            value = -a
        elif op == DIV:
            value = a / b
        elif op == POW:
            value = a**b
        elif op == EXP:
            value = math.exp(a)
        elif op == LOG:
            value = math.log(a)
        elif op == SQRT:
            value = math.sqrt(a)
        elif op == HELD:
            value = registers[first + i]
        elif op == NEWTON:
            if seek_root(registers, code[i, 1], first + i, int(b)):
                i = code[i, 1] + int(b) + 1 - first
                continue
            value = 0.0
        else:
            value = _rarer(op, a, b)
        registers[first + i] = value
        i += 1
    defined = True
    for i in range(first, registers.shape[0]):
        defined &= not math.isnan(registers[i])
    return defined


@leaf
def _partials(op: int, a: float, b: float, value: float) -> tuple[float, float]:
    if op == MUL:
        by_a, by_b = b, a
    elif op == ADD:
        by_a, by_b = 1.0, 1.0
    elif op == SUB:
        by_a, by_b = 1.0, -1.0
    elif op == NEG:
        by_a, by_b = -1.0, 0.0
    elif op == DIV:
        by_a, by_b = 1.0 / b, -value / b
    elif op == POW:
        by_a, by_b = b * a ** (b - 1.0), value * math.log(a) if a > 0.0 else 0.0
    elif op == EXP:
        by_a, by_b = value, 0.0
    elif op == LOG:
        by_a, by_b = 1.0 / a, 0.0
    elif op == SQRT:
        by_a, by_b = 0.5 / value, 0.0
    elif op == SIN:
        by_a, by_b = math.cos(a), 0.0
    elif op == COS:
        by_a, by_b = -math.sin(a), 0.0
    elif op == ATAN:
        by_a, by_b = 1.0 / (1.0 + a * a), 0.0
    elif op == ERFC:
        by_a, by_b = -2.0 / ROOT_PI * math.exp(-a * a), 0.0
    elif op == NORMINV:
        by_a, by_b = ROOT_TWO * ROOT_PI * math.exp(0.5 * value * value), 0.0
    else:
        by_a, by_b = 1.0 if op == COPY else 0.0, 0.0
    return by_a, by_b


@leaf
def carry_forward(code: Array, registers: Array, slopes: Array) -> None:
    """Fill each result's row of `slopes` with its derivatives, from the rows of the parameters."""
    first = registers.shape[0] - code.shape[0]
    for i in range(code.shape[0]):
        a, b = code[i, 1], code[i, 2]
        by_a, by_b = _partials(code[i, 0], registers[a], registers[b], registers[first + i])
        for j in range(slopes.shape[1]):
            # An infinite partial matters only in a direction that moves its operand.
            slopes[first + i, j] = (by_a * slopes[a, j] if by_a and slopes[a, j] else 0.0) + (
                by_b * slopes[b, j] if by_b and slopes[b, j] else 0.0
            )


@leaf
def backward(code: Array, registers: Array, adjoint: Array, free: Array, grad: Array) -> bool:
    """Carry derivatives with respect to the registers back to the parameters `free`. False if not finite."""
    first = registers.shape[0] - code.shape[0]
    for i in range(code.shape[0] - 1, -1, -1):
        weight = adjoint[first + i]
        if weight == 0.0:
            continue
        op, a, b, value = code[i, 0], registers[code[i, 1]], registers[code[i, 2]], registers[first + i]
        by_a, by_b = _partials(op, a, b, value)
        adjoint[code[i, 1]] += weight * by_a
        adjoint[code[i, 2]] += weight * by_b
    total = 0.0
    for i in range(free.shape[0]):
        grad[i] = adjoint[free[i]]
        total += grad[i]
    return math.isfinite(total)


@kernel
def gather(pool: Array, registers: Array, slots: Array) -> Array:
    """The matrix whose entries are in the registers `slots`."""
    out = empty(pool, (slots.shape[0], slots.shape[1]))
    for i in range(slots.shape[0]):
        for j in range(slots.shape[1]):
            out[i, j] = registers[slots[i, j]]
    return out


@leaf
def scatter(derivative: Array, slots: Array, adjoint: Array) -> None:
    """Add the derivative with respect to a gathered matrix to the registers it came from."""
    for i in range(slots.shape[0]):
        for j in range(slots.shape[1]):
            adjoint[slots[i, j]] += derivative[i, j]
