"""The conditional Gaussian likelihood of the restricted VAR, and its exact gradient."""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import assign, gemm, gemm_nt, gemm_tn, multiply
from nkdet._kernels.factor import cholesky, invert_with_logdet
from nkdet._kernels.jit import kernel
from nkdet._kernels.layout import Plan, Slopes, Work
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.tape import gather
from nkdet._typing import Array

GIVEN, DIAGONAL, FULL = range(3)


class CrossProducts(NamedTuple):
    """The data, which enter only through `cross`, the mean of v_t v_t' for v_t = (x_t, ..., x_{t-p}, inputs).

    `lags` and `inputs` hold the places in v_t of X_{t-1}[backward] and of z_t, and `earlier` the place of each
    entry's own lag, or -1. The `covariance` of the shocks is GIVEN, or concentrated out as DIAGONAL or FULL.
    """

    cross: Array
    lags: Array
    inputs: Array
    earlier: Array
    nobs: float
    covariance: int


@kernel
def conditional_criterion(plan: Plan, work: Work, data: CrossProducts, slopes: Slopes, wants_gradient: bool) -> float:
    """Minus the log-likelihood. The disturbances are `now` times v_t, and the shocks `c` times v_t."""
    pool = work.pool
    n, width, nobs = work.impact.shape[1], data.cross.shape[0], data.nobs
    r, sigma = gather(pool, work.registers, plan.slots.r), gather(pool, work.registers, plan.slots.sigma)
    square, wide = (n, n), (n, width)
    spare, g_inverse, precision = empty(pool, square), empty(pool, square), empty(pool, square)
    moments, ratio, c_cross = zeros(pool, square), empty(pool, square), empty(pool, wide)
    surprise, now, before, c = zeros(pool, wide), empty(pool, wide), zeros(pool, wide), empty(pool, wide)
    assign(1.0, work.impact, spare)
    logdet_g = invert_with_logdet(spare, g_inverse)
    for i in range(n):
        surprise[i, i] = 1.0
        for j in range(data.lags.shape[0]):
            surprise[i, data.lags[j]] = -work.omega[i, j]
        for j in range(data.inputs.shape[0]):
            surprise[i, data.inputs[j]] = -work.drift[i, j]
    multiply(1.0, g_inverse, surprise, now)
    for j in range(width):
        if data.earlier[j] >= 0:
            for i in range(n):
                before[i, data.earlier[j]] = now[i, j]
    assign(1.0, now, c)
    gemm(-1.0, r, before, c)
    multiply(1.0, c, data.cross, c_cross)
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
        if data.covariance == GIVEN:
            assign(0.5 * nobs, precision, slopes.sigma)
            gemm(-0.5 * nobs, ratio, precision, slopes.sigma)
        by_now, by_before, by_surprise = c, zeros(pool, wide), zeros(pool, wide)
        multiply(nobs, precision, c_cross, by_now)
        gemm_nt(-1.0, by_now, before, slopes.r)
        gemm_tn(-1.0, r, by_now, by_before)
        for j in range(width):
            if data.earlier[j] >= 0:
                for i in range(n):
                    by_now[i, j] += by_before[i, data.earlier[j]]
        gemm_tn(1.0, g_inverse, by_now, by_surprise)
        gemm_nt(-1.0, by_surprise, now, slopes.impact[:n])
        for i in range(n):
            for j in range(n):
                slopes.impact[i, j] += nobs * g_inverse[j, i]
            for j in range(data.lags.shape[0]):
                slopes.omega[i, j] = -by_surprise[i, data.lags[j]]
            for j in range(data.inputs.shape[0]):
                slopes.drift[i, j] = -by_surprise[i, data.inputs[j]]
    return 0.5 * nobs * value
