"""A barrier at the edge of the region that has a solution, so that a search slides along it.

The edge is where the largest root of Omega, a, reaches the unit circle; where the largest of S, b, does so if the
solution must be unique; and otherwise where a b = 1, at which the roots on either side of the cut meet.
"""

from __future__ import annotations

import math

from nkdet._kernels.blas import dgeev
from nkdet._kernels.dense import rows_of, scaled
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Plan, Region, Slopes, Work
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.stein import BELOW, compare_radius
from nkdet._typing import Array

BUILT_IN = 1e-9
"""A root this close to the unit circle is there by construction, and no edge."""


@kernel
def _log_radius(pool: Array, a: Array, slope: Array) -> float:
    """The log of the largest modulus that is not 1. `slope` becomes its derivative by a. NaN if LAPACK failed."""
    n = a.shape[0]
    values, left, right = zeros(pool, (2, n)), zeros(pool, (n + 1, n)), zeros(pool, (n + 1, n))
    real, imaginary = values[0], values[1]
    if not dgeev(scaled(pool, 1.0, a), real, imaginary, left, right, empty(pool, (8, n))):
        return math.nan
    top, largest = -1, 0.0
    for i in range(n):
        modulus = math.hypot(real[i], imaginary[i])
        if modulus > largest and abs(modulus - 1.0) > BUILT_IN:
            top, largest = i, modulus
    if top < 0:
        return -math.inf
    pair = 1j if imaginary[top] else 0j
    overlap = 0j
    for i in range(n):
        overlap += (left[top, i] + pair * left[top + 1, i]) * (right[top, i] - pair * right[top + 1, i])
    overlap *= complex(real[top], imaginary[top])
    by = overlap.conjugate() * (1.0 / (overlap.real**2 + overlap.imag**2))
    for i in range(n):
        row = (left[top, i] + pair * left[top + 1, i]) * by
        for j in range(n):
            slope[i, j] = (row * (right[top, j] - pair * right[top + 1, j])).real
    return math.log(largest)


@leaf
def _rise(region: Region, margin: float) -> tuple[float, float]:
    """Minus the log of the margin, bent to meet zero smoothly at `reach`, and its derivative."""
    share = margin / region.reach
    if share >= 1.0:
        return 0.0, 0.0
    if not share > 0.0:
        return math.inf, 0.0
    value = -math.log(share) - (1.0 - share) - 0.5 * (1.0 - share) ** 2
    return region.weight * value, -region.weight * (1.0 - share) ** 2 / margin


@kernel
def barrier(plan: Plan, work: Work, region: Region, slopes: Slopes) -> float:
    """The barrier at a solution, whose derivatives are added to `slopes`.

    Without the roots it is infinite. The search then stays where it met the edge, and QZ follows the edge from there.
    """
    pool = work.pool
    omega, s = rows_of(pool, work.omega, plan.backward), rows_of(pool, work.s, plan.forward)
    inside, unique = math.exp(-region.reach), region.unique < math.inf
    near_stable = compare_radius(pool, omega, inside) != BELOW
    near_other = compare_radius(pool, s, inside) != BELOW
    by_omega, by_s = zeros(pool, omega.shape), zeros(pool, s.shape)
    log_a = (
        _log_radius(pool, omega, by_omega) if omega.size and (near_stable or (near_other and not unique)) else -math.inf
    )
    log_b = _log_radius(pool, s, by_s) if s.size and near_other else -math.inf
    if math.isnan(log_a + log_b):
        return math.inf
    to_stable, to_other = math.log(region.stable) - log_a, math.log(region.unique) - log_b if unique else math.inf
    # An exogenous block keeps its roots though they are larger than others, so beyond a b = 1 there is no edge.
    if not unique and log_a + log_b < 0.0:
        to_other = -log_a - log_b
    (stable, by_a), (other, by_b) = _rise(region, to_stable), _rise(region, to_other)
    if not unique:
        by_a += by_b
    for i in range(omega.shape[0] if by_a else 0):
        for j in range(omega.shape[0]):
            slopes.omega[plan.backward[i], j] -= by_a * by_omega[i, j]
    for i in range(s.shape[0] if by_b else 0):
        for j in range(s.shape[0]):
            slopes.s[plan.forward[i], j] -= by_b * by_s[i, j]
    return stable + other
