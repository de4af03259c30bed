"""Lubik and Schorfheide's form, from the solution in which some forecast errors are shocks.

In their form the fundamental shocks z and the sunspots zeta have the impact B1 + B2 (M* + M) and B2. The forecast
errors that the stacked system takes as shocks are then combinations of the two: (z, eta) = mix (z, zeta).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import add, add_block, block, diagonal, gemm, gemm_nt, product, product_tn, rows_of, transpose
from nkdet._kernels.factor import cholesky, invert
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Plan, Region, Work
from nkdet._kernels.pool import empty, release, zeros
from nkdet._kernels.solve import SOLVED, policy
from nkdet._kernels.tape import forward, gather, load
from nkdet._typing import Array

BEYOND, FIRST_STEP, GROWTH, FURTHEST = 1e-3, 1e-2, 1.3, 1e3
"""In units of the moved parameter: where a boundary is confirmed, and the steps of a scan for one."""


class Centring(NamedTuple):
    """The model without sunspots, whose parameter `moved` (-1 for none), of natural size `unit`, finds the boundary.

    `counted` picks the entries of (X, E X[forward]) whose responses M* makes continuous, and `m` holds the registers of
    M. The results are `mix`, M* in `centre`, and in `boundary` the moved parameter's value there, NaN if there is none.
    """

    plan: Plan
    work: Work
    determinate: Region
    stable: Region
    n_parameters: int
    moved: int
    unit: float
    counted: Array
    m: Array
    mix: Array
    centre: Array
    boundary: Array


@leaf
def _determinant(a: Array) -> float:
    """By elimination, which destroys a."""
    det = 1.0
    for k in range(a.shape[0]):
        best = k
        for i in range(k + 1, a.shape[0]):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        det *= a[best, k] if best == k else -a[best, k]
        if det == 0.0:
            return 0.0
        for j in range(k, a.shape[0]):
            a[best, j], a[k, j] = a[k, j], a[best, j]
        for i in range(k + 1, a.shape[0]):
            factor = a[i, k] / a[k, k]
            for j in range(k + 1, a.shape[0] if factor else 0):
                a[i, j] -= factor * a[k, j]
    return det


@kernel
def _long_run(c: Centring, value: float) -> float:
    """det(Gamma0 - GammaF - GammaB), which is zero where a root is 1."""
    plan, registers = c.plan, c.work.registers
    registers[c.moved] = value
    release(c.work.pool)
    forward(plan.code, registers)
    a = gather(c.work.pool, registers, plan.slots.g0)
    for i in range(a.shape[0]):
        for j in range(plan.forward.shape[0]):
            a[i, plan.forward[j]] -= registers[plan.slots.gf[i, j]]
        for j in range(plan.backward.shape[0]):
            a[i, plan.backward[j]] -= registers[plan.slots.gb[i, j]]
    return _determinant(a)


@kernel
def _solves(c: Centring, value: float, region: Region) -> bool:
    c.work.registers[c.moved] = value
    return policy(c.plan, c.work, region, value != value) == SOLVED


@kernel
def _unit_root_at(c: Centring, start: float, size: float) -> float:
    """The value at which a root is 1, by the secant method. NaN if it finds none."""
    before, now = start, start + 0.1 * size
    at_before = _long_run(c, before)
    for _ in range(12):
        at_now = _long_run(c, now)
        step = at_now * (now - before) / (at_now - at_before)
        before, at_before, now = now, at_now, now - step
        if not abs(step) > 1e-12 * size:
            return now
    return math.nan


@kernel
def _find_boundary(c: Centring) -> float:
    """The nearest value of the moved parameter that borders on determinacy, with `work` solved there."""
    start = float(c.work.registers[c.moved])
    size = max(abs(start), c.unit)
    # Most boundaries are a Taylor principle, where a root passes through 1. That needs no search among solutions.
    root = _unit_root_at(c, start, size)
    if (
        math.isfinite(root)
        and _solves(c, root + math.copysign(BEYOND * size, root - start), c.determinate)
        and not _solves(c, 2.0 * start - root, c.determinate)
        and _solves(c, root, c.stable)
    ):
        return root
    near, far = 0.0, FIRST_STEP * size
    while far < FURTHEST * size:
        for sign in (1.0, -1.0):
            outside, inside = start + sign * near, start + sign * far
            if _solves(c, inside, c.determinate):
                for _ in range(45):
                    middle = 0.5 * (outside + inside)
                    outside, inside = (outside, middle) if _solves(c, middle, c.determinate) else (middle, inside)
                _solves(c, inside, c.determinate)
                return inside
        near, far = far, far * GROWTH
    return math.nan


@kernel
def _responses(pool: Array, plan: Plan, work: Work, size: int, ahead: Array) -> Array:
    """The impact of each shock on the first `size` entries of X, and then on the expectations of X[ahead]."""
    out = zeros(pool, (size + ahead.shape[0], work.impact.shape[1]))
    add(1.0, work.impact[:size], out)
    gemm(1.0, rows_of(pool, work.omega, ahead), rows_of(pool, work.impact, plan.backward), out[size:])
    gemm(1.0, rows_of(pool, work.impact, ahead), gather(pool, work.registers, plan.slots.r), out[size:])
    return out


@kernel
def _regression(pool: Array, x: Array) -> Array:
    """(x'x)^-1 x'."""
    inverse = empty(pool, (x.shape[1], x.shape[1]))
    if not invert(product_tn(pool, x, x), inverse):
        diagonal(math.nan, inverse)
    return product(pool, inverse, transpose(pool, x))


@kernel
def _oriented(pool: Array, projector: Array, degree: int) -> Array:
    """V2, as `oriented_basis` gives it. The projector on its columns is used up."""
    size = projector.shape[0]
    basis, found = zeros(pool, (size, degree)), 0
    for j in range(size):
        if projector[j, j] > 1e-12 and found < degree:
            length = math.sqrt(projector[j, j])
            for i in range(size):
                basis[i, found] = projector[i, j] / length
            for i in range(size):
                for k in range(size):
                    projector[i, k] -= basis[i, found] * basis[k, found]
            found += 1
    return basis


@kernel
def mix_shocks(plan: Plan, work: Work, c: Centring) -> None:
    """Fill the results of `c` from a solution of the system with sunspots."""
    pool, ahead, size = work.pool, c.plan.forward, c.work.impact.shape[0]
    (degree, k), zero = c.m.shape, size - size
    responses = _responses(pool, plan, work, size, ahead)
    on_shocks, on_errors = (
        block(pool, responses, zero, len(responses), zero, k),
        block(pool, responses, zero, len(responses), k, k + degree),
    )
    errors = rows_of(pool, on_errors, ahead)
    fit = _regression(pool, errors)
    v2 = _oriented(pool, product(pool, errors, fit), degree)
    on_sunspots = product(pool, fit, v2)
    b2, excess = product(pool, on_errors, on_sunspots), product_tn(pool, v2, rows_of(pool, on_shocks, ahead))

    c.boundary[0] = math.nan
    diagonal(0.0, c.centre)
    if c.moved >= 0:
        for i in range(c.n_parameters):
            c.work.registers[i] = work.registers[i]
        c.boundary[0] = _find_boundary(c)
    if not math.isnan(c.boundary[0]):
        # B1 is `on_shocks` less b2 times `excess`.
        gap = _responses(pool, c.plan, c.work, size, ahead)
        add(-1.0, on_shocks, gap)
        gemm(1.0, b2, excess, gap)
        gemm(1.0, _regression(pool, rows_of(pool, b2, c.counted)), rows_of(pool, gap, c.counted), c.centre)

    chosen = gather(pool, work.registers, c.m)
    add(1.0, c.centre, chosen)
    add(-1.0, excess, chosen)
    diagonal(0.0, c.mix)
    for i in range(k):
        c.mix[i, i] = 1.0
    add_block(1.0, product(pool, on_sunspots, chosen), c.mix, k, zero)
    add_block(1.0, on_sunspots, c.mix, k, k)


@kernel
def mixed_factor(plan: Plan, work: Work, c: Centring, out: Array) -> bool:
    """The Cholesky factor of the covariance of (z, eta), row by row. False if the shocks have no covariance."""
    mix_shocks(plan, work, c)
    cov = zeros(work.pool, c.mix.shape)
    gemm_nt(1.0, product(work.pool, c.mix, gather(work.pool, work.registers, plan.slots.sigma)), c.mix, cov)
    for i in range(len(cov)):
        # A sunspot of size zero leaves it singular.
        cov[i, i] = cov[i, i] * (1.0 + 1e-12) + 1e-200
    if not cholesky(cov, cov):
        return False
    for i in range(len(cov)):
        for j in range(i + 1):
            out[i * (i + 1) // 2 + j] = cov[i, j]
    return True


@leaf
def mixed_factors(
    plan: Plan, work: Work, region: Region, free: Array, c: Centring, points: Array, factors: Array, outcomes: Array
) -> None:
    """`mixed_factor` at each row of `points`, where `policy` solves. Other rows of `factors` are left alone."""
    for i in range(points.shape[0]):
        load(work.registers, free, points[i])
        outcomes[i] = policy(plan, work, region, i < 0)
        if outcomes[i] == SOLVED:
            mixed_factor(plan, work, c, factors[i])
