"""The exact likelihood of a stationary solution, and its exact gradient.

The filter's variables are the observed series, then the hidden states, then the known states: series that are observed
exactly in every period. Those are data, so after the first period they join the inputs, and the filter is smaller.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import (
    add,
    add_block,
    block,
    diagonal,
    gemm_nt,
    gemm_tn,
    multiply,
    product,
    product_tn,
    scaled,
    transpose,
)
from nkdet._kernels.factor import cholesky, invert
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.kalman import Filter, Record
from nkdet._kernels.layout import Plan, Slopes, Work
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.smoother import minus_loglike
from nkdet._kernels.stein import stein
from nkdet._kernels.tape import gather
from nkdet._typing import Array

PERSISTENT, VAST = 13, 1e9
"""Rounding can make a repeated unit root look stable, but only after this many doublings and with such a variance."""


class Observations(NamedTuple):
    """The data `y`, and their place in the model.

    `rows` index (X_t, w_t), and `columns` give each state's place in (X_{t-1}[backward], w_{t-1}). `regressors` holds
    the known states' lags and the inputs, with zeros in the first period, whose inputs are `first_inputs`. The first
    period's covariance is `start_cov`, or the stationary one if that is empty.
    """

    y: Array
    rows: Array
    columns: Array
    regressors: Array
    first_inputs: Array
    start_cov: Array
    presample: int
    record: Record


@leaf
def _lay_out(work: Work, data: Observations, r: Array, carried: Array, rule: Array, loading: Array) -> None:
    """Fill the filter's variables' coefficients on (the states, the inputs), and on the shocks."""
    size, nb = work.omega.shape
    m = data.columns.shape[0]
    for i in range(data.rows.shape[0]):
        row = data.rows[i]
        if row < size:
            for j in range(m):
                column = data.columns[j]
                rule[i, j] = work.omega[row, column] if column < nb else carried[row, column - nb]
            for j in range(work.drift.shape[1]):
                rule[i, m + j] = work.drift[row, j]
            for j in range(r.shape[0]):
                loading[i, j] = work.impact[row, j]
        else:
            loading[i, row - size] = 1.0
            for j in range(m):
                if data.columns[j] >= nb:
                    rule[i, j] = r[row - size, data.columns[j] - nb]


@leaf
def _gather_back(data: Observations, by_rule: Array, by_loading: Array, by_carried: Array, slopes: Slopes) -> None:
    """`_lay_out` in reverse."""
    size, nb = slopes.omega.shape
    m = data.columns.shape[0]
    for i in range(data.rows.shape[0]):
        row = data.rows[i]
        for j in range(m):
            column = data.columns[j]
            if row < size and column < nb:
                slopes.omega[row, column] += by_rule[i, j]
            elif row < size:
                by_carried[row, column - nb] += by_rule[i, j]
            elif column >= nb:
                slopes.r[row - size, column - nb] += by_rule[i, j]
        if row < size:
            for j in range(slopes.drift.shape[1]):
                slopes.drift[row, j] += by_rule[i, m + j]
            for j in range(by_loading.shape[1]):
                slopes.impact[row, j] += by_loading[i, j]


@kernel
def is_covariance(pool: Array, sigma: Array) -> bool:
    """Whether a symmetric matrix is positive semi-definite, up to rounding."""
    factor = scaled(pool, 1.0, sigma)
    for j in range(sigma.shape[0]):
        factor[j, j] = sigma[j, j] * (1.0 + 1e-10) + 1e-200
    return cholesky(factor, factor)


@kernel
def exact_criterion(plan: Plan, work: Work, data: Observations, slopes: Slopes, wants_gradient: bool) -> float:
    """Minus the log-likelihood. NaN if the solution has a unit root, or may have."""
    pool = work.pool
    r, sigma = gather(pool, work.registers, plan.slots.r), gather(pool, work.registers, plan.slots.sigma)
    if not is_covariance(pool, sigma):
        return math.inf
    (periods, n), size, m, q = data.y.shape, data.rows.shape[0], data.columns.shape[0], work.drift.shape[1]
    hidden = data.record.states.shape[1]
    kept, stationary = n + hidden, data.start_cov.size == 0
    rule, loading, cov = zeros(pool, (size, m + q)), zeros(pool, (size, r.shape[0])), zeros(pool, (size, size))
    _lay_out(work, data, r, product(pool, work.impact, r), rule, loading)
    weighted = product(pool, loading, sigma)
    gemm_nt(1.0, weighted, loading, cov)
    transition, design = block(pool, rule, n, size, 0, m), block(pool, rule, 0, kept, 0, m)
    state_cov = block(pool, cov, n, size, n, size)
    doublings = stein(pool, transition, transpose(pool, transition), state_cov)
    if doublings == 0:
        return math.nan
    for i in range(m if doublings > PERSISTENT else 0):
        if 0.0 < VAST * cov[n + i, n + i] < state_cov[i, i]:
            return math.nan

    # The state before the sample is at the mean that it would have if the inputs had always had their first values.
    before, level_inverse = zeros(pool, (m + q, 1)), zeros(pool, (m, m))
    if q:
        add_block(1.0, data.first_inputs, before, m, 0)
        level = empty(pool, (m, m))
        diagonal(1.0, level)
        add(-1.0, transition, level)
        invert(level, level_inverse)
        multiply(1.0, level_inverse, product(pool, rule[n:], before), before[:m])
    spread = product(pool, design, state_cov)
    system = Filter(
        block(pool, rule, 0, kept, 0, hidden),
        block(pool, cov, 0, kept, 0, kept),
        block(pool, cov if stationary else data.start_cov, 0, kept, 0, kept),
        zeros(pool, (periods, kept)),
    )
    if stationary:
        gemm_nt(1.0, spread, design, system.first_cov)
    for i in range(n):
        system.cov[i, i] += work.registers[plan.slots.noise[data.rows[i], 0]]
        system.first_cov[i, i] += work.registers[plan.slots.noise[data.rows[i], 0]]
    gemm_nt(1.0, data.regressors, block(pool, rule, 0, kept, hidden, m + q), system.inputs)
    gemm_nt(1.0, transpose(pool, before), rule[:kept], system.inputs[:1])
    by = Filter(
        zeros(pool, (kept, hidden)), zeros(pool, (kept, kept)), zeros(pool, (kept, kept)), zeros(pool, (periods, kept))
    )
    value = minus_loglike(pool, system, data.y, data.presample, data.record, by, wants_gradient)
    if not (wants_gradient and value < math.inf):
        return value

    by_rule, by_cov = zeros(pool, (size, m + q)), zeros(pool, (size, size))
    add(1.0, by.transition, by_rule)
    add_block(1.0, product_tn(pool, by.inputs, data.regressors), by_rule, 0, hidden)
    add(1.0, by.cov, by_cov)
    for i in range(n):
        slopes.noise[data.rows[i], 0] = by.cov[i, i] + by.first_cov[i, i]
    if q:
        by_first = transpose(pool, by.inputs[:1])
        gemm_nt(1.0, by_first, before, by_rule[:kept])
        gemm_nt(1.0, product_tn(pool, level_inverse, product_tn(pool, design, by_first)), before, by_rule[n:])
    if stationary:
        add(1.0, by.first_cov, by_cov)
        add(2.0, product(pool, by.first_cov, spread), by_rule)
        by_state_cov = product_tn(pool, design, product(pool, by.first_cov, design))
        stein(pool, transpose(pool, transition), transition, by_state_cov)
        add_block(1.0, by_state_cov, by_cov, n, n)
        add_block(2.0, product(pool, by_state_cov, product(pool, transition, state_cov)), by_rule, n, 0)
    gemm_tn(1.0, loading, product(pool, by_cov, loading), slopes.sigma)
    by_carried = zeros(pool, work.impact.shape)
    _gather_back(data, by_rule, scaled(pool, 2.0, product(pool, by_cov, weighted)), by_carried, slopes)
    gemm_nt(1.0, by_carried, r, slopes.impact)
    gemm_tn(1.0, work.impact, by_carried, slopes.r)
    return value
