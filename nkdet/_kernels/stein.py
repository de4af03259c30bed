"""Spectral radii and linear matrix equations, by repeated squaring."""

from __future__ import annotations

from nkdet._kernels.dense import assign, gemm, multiply, norm, product, scaled
from nkdet._kernels.factor import invert
from nkdet._kernels.jit import kernel
from nkdet._kernels.pool import empty, zeros
from nkdet._typing import Array

BELOW, ABOVE, UNSURE = range(3)

NEGLIGIBLE = 1e-9
"""Once the powers are this small, the next doubling would add their square, which is below rounding."""

DIVERGED = 1e70
"""Powers this large are growing without limit, even among series whose units are far apart."""

DOUBLINGS = 30
"""Enough for roots up to 1 - 2e-8, and too few to mistake a unit root's rounding error for stability."""


@kernel
def compare_radius(pool: Array, a: Array, limit: float) -> int:
    """Whether the spectral radius of a is BELOW `limit`: some power of a / limit then has norm below 1.

    Squaring a repeated unit root magnifies rounding until it explodes, so powers that first grew in proportion and
    exploded only late leave it UNSURE.
    """
    power, spare = scaled(pool, 1.0 / limit, a), empty(pool, a.shape)
    early, repeated = 0.0, False
    for turn in range(48):
        size = norm(power)
        if size < 1.0:
            return BELOW
        if not size < DIVERGED:
            return UNSURE if repeated and turn > 16 else ABOVE
        if turn == 4:
            early = size
        elif turn == 10:
            repeated = size > 16.0 * early
        multiply(1.0, power, power, spare)
        power, spare = spare, power
    return UNSURE if repeated else ABOVE


@kernel
def stein(pool: Array, a: Array, b: Array, x: Array) -> int:
    """Solve X - a X b = C by doubling; x holds C and becomes X.

    Returns the number of doublings. That is 0, with x untouched, where the series diverges: radius(a) radius(b) >= 1.
    """
    left, right, total = scaled(pool, 1.0, a), scaled(pool, 1.0, b), scaled(pool, 1.0, x)
    next_left, next_right, half = empty(pool, a.shape), empty(pool, b.shape), empty(pool, x.shape)
    for turn in range(DOUBLINGS):
        size_left, size_right = norm(left), norm(right)
        if not size_left * size_right < DIVERGED:
            return 0
        multiply(1.0, left, total, half)
        gemm(1.0, half, right, total)
        if size_left * size_right < NEGLIGIBLE:
            assign(1.0, total, x)
            return turn + 1
        balance = size_right / size_left
        multiply(balance, left, left, next_left)
        multiply(1.0 / balance, right, right, next_right)
        left, next_left, right, next_right = next_left, left, next_right, right
    return 0


@kernel
def sylvester(pool: Array, a: Array, b: Array, x: Array) -> bool:
    """Solve X - a X b = C like `stein`, and directly where the series diverges.

    The direct solve is column by column for a diagonal b, so only an indeterminate model with a full,
    very persistent b forms a Kronecker system.
    """
    if stein(pool, a, b, x):
        return True
    n, k = x.shape
    width = 1
    for i in range(k):
        for j in range(k):
            if i != j and b[i, j] != 0.0:
                width = k
    size = n * width
    system, inverse, known = zeros(pool, (size, size)), zeros(pool, (size, size)), zeros(pool, (size, 1))
    for first in range(0, k, width):
        for p in range(size):
            known[p, 0] = x[p % n, first + p // n]
            for q in range(size):
                system[p, q] = -a[p % n, q % n] * b[first + q // n, first + p // n]
            system[p, p] += 1.0
        if not invert(system, inverse):
            return False
        solved = product(pool, inverse, known)
        for p in range(size):
            x[p % n, first + p // n] = solved[p, 0]
    return True
