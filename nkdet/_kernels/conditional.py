"""The conditional Gaussian likelihood of the restricted VAR, and its exact gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import add, assign, gemm, gemm_nt, gemm_tn, multiply, part
from nkdet._kernels.factor import cholesky, invert_with_logdet
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Regimes, Slopes
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.regimes import slopes_in
from nkdet._kernels.tape import gather
from nkdet._typing import Array

GIVEN, DIAGONAL, FULL = range(3)


class CrossProducts(NamedTuple):
    """The data, which enter only through the means of v_t v_t', for v_t = (x_t, ..., x_{t-p}, inputs).

    `cross` has one such matrix below another, for each row of `blocks`: a regime, the regime of the period before, and
    the number of such periods. `lags` and `inputs` hold the places in v_t of X_{t-1}[backward] and of z_t, and
    `earlier` the place of each entry's own lag, or -1. The `covariance` of the shocks is GIVEN, or with one block may
    be concentrated out as DIAGONAL or FULL.
    """

    cross: Array
    blocks: Array
    lags: Array
    inputs: Array
    earlier: Array
    covariance: int


@kernel
def _disturbances(regimes: Regimes, k: int, data: CrossProducts, g_inverse: Array, now: Array) -> float:
    """Fill `now`, which times v_t gives the disturbances in regime k, and the inverse of G. Returns log |det G|."""
    work, own = regimes.work, regimes.chosen[k]
    spare, surprise = empty(work.pool, g_inverse.shape), zeros(work.pool, now.shape)
    assign(1.0, work.impact[own], spare)
    logdet = invert_with_logdet(spare, g_inverse)
    for i in range(now.shape[0]):
        surprise[i, i] = 1.0
        for j in range(data.lags.shape[0]):
            surprise[i, data.lags[j]] = -work.omega[own, i, j]
        for j in range(data.inputs.shape[0]):
            surprise[i, data.inputs[j]] = -work.drift[own, i, j]
    multiply(1.0, g_inverse, surprise, now)
    return logdet


@leaf
def _carry_back(data: CrossProducts, g_inverse: Array, now: Array, by_now: Array, room: Array, slopes: Slopes) -> None:
    """`_disturbances` in reverse. `room` comes in as zeros."""
    gemm_tn(1.0, g_inverse, by_now, room)
    gemm_nt(-1.0, room, now, slopes.impact[: now.shape[0]])
    for i in range(now.shape[0]):
        for j in range(data.lags.shape[0]):
            slopes.omega[i, j] -= room[i, data.lags[j]]
        for j in range(data.inputs.shape[0]):
            slopes.drift[i, j] -= room[i, data.inputs[j]]


@kernel
def _block(regimes: Regimes, data: CrossProducts, block: int, every: Slopes, wants_gradient: bool) -> float:
    """The disturbances are `now` times v_t, those before `then` times v_{t-1}, and the shocks `c` times v_t."""
    pool, registers, slots = regimes.work.pool, regimes.work.registers, regimes.plan.slots
    k, old, nobs = data.blocks[block, 0], data.blocks[block, 1], float(data.blocks[block, 2])
    n, width = regimes.work.impact.shape[2], data.cross.shape[1]
    r, sigma = (
        gather(pool, registers, slots.r[regimes.chosen[k]]),
        gather(pool, registers, slots.sigma[regimes.chosen[k]]),
    )
    square, wide = (n, n), (n, width)
    spare, g_inverse, precision = empty(pool, square), empty(pool, square), empty(pool, square)
    moments, ratio, c_cross = zeros(pool, square), empty(pool, square), empty(pool, wide)
    now, before, c = empty(pool, wide), zeros(pool, wide), empty(pool, wide)
    logdet_g = _disturbances(regimes, k, data, g_inverse, now)
    old_inverse, then = g_inverse, now
    if old != k:
        old_inverse, then = empty(pool, square), empty(pool, wide)
        _disturbances(regimes, old, data, old_inverse, then)
    for j in range(width):
        if data.earlier[j] >= 0:
            for i in range(n):
                before[i, data.earlier[j]] = then[i, j]
    assign(1.0, now, c)
    gemm(-1.0, r, before, c)
    multiply(1.0, c, part(data.cross, block, width), c_cross)
    gemm_nt(1.0, c_cross, c, moments)
    if data.covariance != GIVEN:
        for i in range(n):
            for j in range(n):
                sigma[i, j] = moments[i, j] if i == j or data.covariance == FULL else 0.0
    if not cholesky(sigma, spare):
        return math.inf
    value = n * math.log(2.0 * math.pi) + invert_with_logdet(sigma, precision) + 2.0 * logdet_g
    multiply(1.0, precision, moments, ratio)
    for i in range(n):
        value += ratio[i, i]
    if not math.isfinite(value):
        return math.inf

    if wants_gradient:
        slopes = slopes_in(regimes, every, k)
        if data.covariance == GIVEN:
            add(0.5 * nobs, precision, slopes.sigma)
            gemm(-0.5 * nobs, ratio, precision, slopes.sigma)
        by_now, by_before = c, zeros(pool, wide)
        multiply(nobs, precision, c_cross, by_now)
        gemm_nt(-1.0, by_now, before, slopes.r)
        gemm_tn(-1.0, r, by_now, by_before)
        by_then = by_now if old == k else zeros(pool, wide)
        for j in range(width):
            if data.earlier[j] >= 0:
                for i in range(n):
                    by_then[i, j] += by_before[i, data.earlier[j]]
        _carry_back(data, g_inverse, now, by_now, zeros(pool, wide), slopes)
        if old != k:
            _carry_back(data, old_inverse, then, by_then, zeros(pool, wide), slopes_in(regimes, every, old))
        for i in range(n):
            for j in range(n):
                slopes.impact[i, j] += nobs * g_inverse[j, i]
    return 0.5 * nobs * value


@leaf
def conditional_criterion(regimes: Regimes, data: CrossProducts, slopes: Slopes, wants_gradient: bool) -> float:
    """Minus the log-likelihood."""
    value = 0.0
    for block in range(data.blocks.shape[0]):
        value += _block(regimes, data, block, slopes, wants_gradient)
    return value
