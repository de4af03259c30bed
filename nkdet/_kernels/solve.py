"""The solution of the stacked system by doubling, and derivatives carried back through it.

Only the variables that appear with a lag (k) or with a lead (j) take part in the iteration. The others follow.
"""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.dense import (
    add,
    assign,
    diagonal,
    gemm,
    gemm_nt,
    gemm_tn,
    multiply,
    norm,
    product,
    product_tn,
    rows_of,
    scaled,
    transpose,
)
from nkdet._kernels.factor import invert
from nkdet._kernels.jit import kernel
from nkdet._kernels.layout import Plan, Region, Slopes, Work
from nkdet._kernels.pool import empty, release, zeros
from nkdet._kernels.stein import ABOVE, BELOW, DIVERGED, NEGLIGIBLE, UNSURE, compare_radius, stein, sylvester
from nkdet._kernels.tape import forward, gather, scatter
from nkdet._typing import Array

SOLVED, NO_SOLUTION, NEEDS_QZ = range(3)
ROUNDING = 1e-13


@kernel
def _double(pool: Array, e: Array, y: Array, x: Array, f: Array) -> int:
    """Join spans of k_t = e k_{t-1} + y j_{t+1} and j_t = x k_{t-1} + f j_{t+1} until the future drops out.

    x becomes the rule j_t = x k_{t-1} of the smallest roots. NO_SOLUTION means that the iteration neither converged
    nor blew up, as when the cut splits roots of equal modulus.
    """
    nj, nk = x.shape
    gap, inverse, by_future = empty(pool, f.shape), empty(pool, f.shape), empty(pool, f.shape)
    carried, by_past, tall = empty(pool, x.shape), empty(pool, x.shape), empty(pool, y.shape)
    inner, spare = empty(pool, e.shape), empty(pool, e.shape)
    for _ in range(26):
        size_e, size_f = norm(e), norm(f)
        if nj > 4 * nk + 8:
            # With long leads, Woodbury's identity leaves a far smaller matrix to invert.
            diagonal(1.0, inner)
            gemm(-1.0, y, x, inner)
            regular = invert(inner, spare)
            multiply(1.0, spare, y, tall)
            diagonal(1.0, inverse)
            gemm(1.0, x, tall, inverse)
        else:
            diagonal(1.0, gap)
            gemm(-1.0, x, y, gap)
            regular = invert(gap, inverse)
        if not (regular and size_e * size_f < DIVERGED):
            return NEEDS_QZ
        multiply(1.0, x, e, carried)
        multiply(1.0, inverse, carried, by_past)
        gemm(1.0, f, by_past, x)
        if size_e * size_f < NEGLIGIBLE:
            return SOLVED
        multiply(1.0, inverse, f, by_future)
        assign(1.0, e, inner)
        gemm(1.0, y, by_past, inner)
        multiply(1.0, y, by_future, tall)
        gemm(1.0, e, tall, y)
        # Only the product of e and f matters, so they are kept the same size and neither overflows.
        multiply(size_f / size_e, e, inner, spare)
        assign(1.0, spare, e)
        multiply(size_e / size_f, f, by_future, gap)
        assign(1.0, gap, f)
    return NO_SOLUTION


@kernel
def _respond(plan: Plan, work: Work, gf: Array, gb: Array, rule: Array) -> bool:
    """Fill `w_inverse`, `omega` and `s` for agents who expect j_{t+1} = rule k_t."""
    pool = work.pool
    w, expected = gather(pool, work.registers, plan.slots.g0), product(pool, gf, rule)
    for i in range(w.shape[0]):
        for j in range(plan.backward.shape[0]):
            w[i, plan.backward[j]] -= expected[i, j]
    if not invert(w, work.w_inverse):
        return False
    multiply(1.0, work.w_inverse, gb, work.omega)
    multiply(1.0, work.w_inverse, gf, work.s)
    return True


@kernel
def _find_omega(plan: Plan, work: Work, have_omega: bool) -> int:
    pool = work.pool
    gf, gb = gather(pool, work.registers, plan.slots.gf), gather(pool, work.registers, plan.slots.gb)
    ahead, behind = plan.forward, plan.backward
    if have_omega:
        return SOLVED if _respond(plan, work, gf, gb, rows_of(pool, work.omega, ahead)) else NO_SOLUTION
    rule = zeros(pool, (ahead.shape[0], behind.shape[0]))
    if not _respond(plan, work, gf, gb, rule):
        # Gamma0 is singular, so the iteration starts from an arbitrary rule instead of from none.
        for i in range(rule.shape[0]):
            for j in range(rule.shape[1]):
                rule[i, j] = 0.1 * math.sin(1.0 + i * i + 3.0 * j * (i + 1.0))
        if not _respond(plan, work, gf, gb, rule):
            return NEEDS_QZ
    change = rows_of(pool, work.omega, ahead)
    add(-1.0, rule, change)
    outcome = _double(
        pool, rows_of(pool, work.omega, behind), rows_of(pool, work.s, behind), change, rows_of(pool, work.s, ahead)
    )
    if outcome == NEEDS_QZ:
        return NEEDS_QZ
    # Squaring blurs roots of nearly equal modulus. Newton's method wins the lost digits back.
    for attempt in range(4):
        add(1.0, change, rule)
        if not _respond(plan, work, gf, gb, rule):
            break
        change = rows_of(pool, work.omega, ahead)
        add(-1.0, rule, change)
        solves = norm(change) <= ROUNDING * 10.0**attempt * norm(work.omega) * (1.0 + norm(work.s))
        if outcome == NO_SOLUTION:
            return NEEDS_QZ if solves else NO_SOLUTION
        if solves:
            return SOLVED
        if not stein(pool, rows_of(pool, work.s, ahead), rows_of(pool, work.omega, behind), change):
            break
    return NEEDS_QZ


@kernel
def _anticipate(plan: Plan, work: Work, loading: Array, law: Array, out: Array) -> bool:
    """The response to a process that is expected to follow `law`: W out = loading + GammaF out[forward] law."""
    pool = work.pool
    multiply(1.0, work.w_inverse, loading, out)
    if norm(law) > 0.0 and norm(loading) > 0.0:
        ahead = rows_of(pool, out, plan.forward)
        if not sylvester(pool, rows_of(pool, work.s, plan.forward), law, ahead):
            return False
        gemm(1.0, work.s, product(pool, ahead, law), out)
    return math.isfinite(norm(out))


@kernel
def policy(plan: Plan, work: Work, region: Region, have_omega: bool) -> int:
    """Fill `work` at the parameters in its registers. NEEDS_QZ is a breakdown that QZ may get past."""
    pool = work.pool
    registers = work.registers
    release(pool)
    if not forward(plan.code, registers):
        return NO_SOLUTION
    outcome = _find_omega(plan, work, have_omega)
    if outcome != SOLVED:
        return outcome
    r = gather(pool, registers, plan.slots.r)
    if region.stable < math.inf:
        verdict = compare_radius(pool, rows_of(pool, work.omega, plan.backward), region.stable)
        if verdict == ABOVE:
            return NO_SOLUTION
        if verdict == UNSURE and not have_omega:
            return NEEDS_QZ
        if norm(r) >= 1.0 and compare_radius(pool, r, region.stable) == ABOVE:
            return NO_SOLUTION
    if region.unique < math.inf and compare_radius(pool, rows_of(pool, work.s, plan.forward), region.unique) != BELOW:
        return NO_SOLUTION
    if not _anticipate(plan, work, gather(pool, registers, plan.slots.psi), r, work.impact):
        return NO_SOLUTION
    if plan.carry.size and not _anticipate(
        plan, work, gather(pool, registers, plan.slots.constant), plan.carry, work.drift
    ):
        return NO_SOLUTION
    return SOLVED


@kernel
def _multiplier(plan: Plan, work: Work, slope: Array, law: Array) -> Array:
    """The derivative with respect to the loading in `_anticipate`, from that with respect to its result."""
    pool = work.pool
    if norm(law) > 0.0 and norm(slope) > 0.0:
        law = transpose(pool, law)
        ahead = product(pool, product_tn(pool, work.s, slope), law)
        if not sylvester(pool, transpose(pool, rows_of(pool, work.s, plan.forward)), law, ahead):
            return scaled(pool, np.nan, slope)
        for i in range(ahead.shape[0]):
            for j in range(ahead.shape[1]):
                slope[plan.forward[i], j] += ahead[i, j]
    return product_tn(pool, work.w_inverse, slope)


@kernel
def pull_back(plan: Plan, work: Work, slopes: Slopes, adjoint: Array) -> None:
    """Turn `slopes`, which are used up, into derivatives by the registers, and add those to `adjoint`.

    Each equation that defines the solution is differentiated implicitly, which costs one transposed solve however
    many parameters there are.
    """
    pool = work.pool
    slots, registers, ahead, behind = plan.slots, work.registers, plan.forward, plan.backward
    gf, r = gather(pool, registers, slots.gf), gather(pool, registers, slots.r)
    by_w, by_gf = zeros(pool, slots.g0.shape), zeros(pool, gf.shape)

    # W G = Psi + GammaF G R
    by_psi = _multiplier(plan, work, slopes.impact, r)
    scatter(by_psi, slots.psi, adjoint)
    expected = rows_of(pool, work.impact, ahead)
    gemm_nt(-1.0, by_psi, work.impact, by_w)
    gemm_nt(1.0, by_psi, product(pool, expected, r), by_gf)
    gemm_tn(1.0, product(pool, gf, expected), by_psi, slopes.r)

    # W D = constant + GammaF D carry
    if plan.carry.size:
        by_constant = _multiplier(plan, work, slopes.drift, plan.carry)
        scatter(by_constant, slots.constant, adjoint)
        gemm_nt(-1.0, by_constant, work.drift, by_w)
        gemm_nt(1.0, by_constant, product(pool, rows_of(pool, work.drift, ahead), plan.carry), by_gf)

    # W S = GammaF
    if norm(slopes.s) > 0.0:
        by_loading = product_tn(pool, work.w_inverse, slopes.s)
        add(1.0, by_loading, by_gf)
        gemm_nt(-1.0, by_loading, work.s, by_w)

    # W Omega = GammaB, with W = Gamma0 - GammaF Omega
    through_w = product_tn(pool, gf, by_w)
    for i in range(ahead.shape[0]):
        for j in range(behind.shape[0]):
            slopes.omega[ahead[i], j] -= through_w[i, behind[j]]
    by_gb = _multiplier(plan, work, slopes.omega, rows_of(pool, work.omega, behind))
    scatter(by_gb, slots.gb, adjoint)
    gemm_nt(-1.0, by_gb, work.omega, by_w)
    for i in range(by_gb.shape[0]):
        for j in range(behind.shape[0]):
            by_gb[i, j] = by_w[i, behind[j]]
    gemm_nt(-1.0, by_gb, rows_of(pool, work.omega, ahead), by_gf)

    scatter(by_w, slots.g0, adjoint)
    scatter(by_gf, slots.gf, adjoint)
    scatter(slopes.r, slots.r, adjoint)
    scatter(slopes.sigma, slots.sigma, adjoint)
    scatter(slopes.noise, slots.noise, adjoint)
