"""The exact likelihood, and its exact gradient.

The filter's variables are the observed series, then the hidden states, then the known states: series that are observed
exactly in every period. Those are data, so after the first period they join the inputs, and the filter is smaller.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels import unit_roots
from nkdet._kernels.augmented import Diffuse, minus_loglike
from nkdet._kernels.dense import (
    add,
    add_block,
    assign,
    block,
    diagonal,
    gemm,
    gemm_nt,
    gemm_tn,
    multiply,
    part,
    product,
    product_tn,
    scaled,
    transpose,
)
from nkdet._kernels.factor import cholesky, invert
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.kalman import Filter, Record
from nkdet._kernels.layout import Regimes, Slopes, Work
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.regimes import option, slopes_in
from nkdet._kernels.stein import stein
from nkdet._kernels.tape import gather
from nkdet._typing import Array

PERSISTENT, VAST = 13, 1e9
"""Rounding can make a repeated unit root look stable, but only after this many doublings and with such a variance, or
one that is negative.
"""

EVERY_STATE = -1


class Observations(NamedTuple):
    """The data `y`, and their place in the model.

    `rows` index (X_t, w_t), and `columns` give each state's place in (X_{t-1}[backward], w_{t-1}). `regressors` holds
    the known states' lags and the inputs, with zeros in the first period, whose inputs are `first_inputs`. The first
    period's covariance is `start_cov`, or if that is empty the stationary one of its `regime`. `units` are the natural
    sizes of `rows`.

    `counts` holds the number of unit roots, along which such a start is diffuse, or EVERY_STATE. It then holds the
    number of observations that they take up, or -1 until that is known.
    """

    y: Array
    rows: Array
    columns: Array
    regressors: Array
    first_inputs: Array
    start_cov: Array
    presample: int
    regime: Array
    units: Array
    counts: Array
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


class _Start(NamedTuple):
    """The state before the sample: its `cov`; its mean and the inputs, `before`; and the `basis` of its unit roots.

    `transition` has those taken out, and `level_inverse` is the inverse of the identity less that.
    """

    cov: Array
    before: Array
    basis: Array
    transition: Array
    level_inverse: Array


@kernel
def _find_start(pool: Array, data: Observations, rule: Array, cov: Array, start: _Start) -> bool:
    """From the states' rows of a rule. False if they have other unit roots than `counts` says, or may have."""
    (m, d), units = start.basis.shape, data.units[data.y.shape[1] :]
    for i in range(m if data.counts[0] == EVERY_STATE else 0):
        start.basis[i, i] = units[i]
    if data.counts[0] > 0 and not unit_roots.find_basis(pool, block(pool, rule, 0, m, 0, m), units, start.basis):
        return False
    rule = unit_roots.deflated(pool, start.basis, unit_roots.coordinates(pool, start.basis, units), rule)
    assign(1.0 if d < m else 0.0, rule, start.transition)
    assign(1.0, cov, start.cov)
    doublings = stein(pool, start.transition, transpose(pool, start.transition), start.cov)
    for i in range(m if doublings > PERSISTENT else 0):
        if cov[i, i] > 0.0 and not 0.0 < start.cov[i, i] < VAST * cov[i, i]:
            return False
    if data.first_inputs.size:
        # The mean is the one that the state would have if the inputs had always had their first values.
        add_block(1.0, data.first_inputs, start.before, m, 0)
        level = empty(pool, (m, m))
        diagonal(1.0, level)
        add(-1.0, start.transition, level)
        invert(level, start.level_inverse)
        multiply(1.0, start.level_inverse, product(pool, rule, start.before), start.before[:m])
    return doublings > 0


@kernel
def _start_back(
    pool: Array,
    data: Observations,
    rule: Array,
    start: _Start,
    by: Filter,
    by_loading: Array,
    by_rule: Array,
    by_cov: Array,
) -> None:
    """Add to the derivatives by the first regime's rule and covariance, from those by the first prediction."""
    n, kept, (m, d) = data.y.shape[1], by.first_cov.shape[0], start.basis.shape
    design, by_deflated, by_basis = (
        block(pool, rule, 0, kept, 0, m),
        zeros(pool, (m, rule.shape[1])),
        zeros(pool, (m, d)),
    )
    if data.first_inputs.size:
        by_first = transpose(pool, by.inputs[:1])
        gemm_nt(1.0, by_first, start.before, by_rule[:kept])
        by_mean = product_tn(pool, start.level_inverse, product_tn(pool, design, by_first))
        gemm_nt(1.0, by_mean, start.before, by_deflated)
    if data.start_cov.size == 0:
        add(1.0, by.first_cov, by_cov)
        add(2.0, product(pool, by.first_cov, product(pool, design, start.cov)), by_rule)
        by_state_cov = product_tn(pool, design, product(pool, by.first_cov, design))
        stein(pool, transpose(pool, start.transition), start.transition, by_state_cov)
        add_block(1.0, by_state_cov, by_cov, n, n)
        add(2.0, product(pool, by_state_cov, product(pool, start.transition, start.cov)), by_deflated)
    if by_loading.size:
        add(1.0, product(pool, by_loading, transpose(pool, start.basis)), by_rule)
        gemm_tn(1.0, design, by_loading, by_basis)
    unit_roots.carry_back(pool, rule[n:], data.units[n:], start.basis, by_deflated, by_basis, by_rule[n:])


@kernel
def _scale(data: Observations, cov: Array) -> float:
    """The largest innovation in natural units, to which the diffuse directions are scaled against rounding."""
    largest = 0.0
    for i in range(cov.shape[0]):
        largest = max(largest, math.sqrt(abs(cov[i, i])) / data.units[i])
    return largest if largest > 0.0 else 1.0


@kernel
def exact_criterion(regimes: Regimes, data: Observations, slopes: Slopes, wants_gradient: bool) -> float:
    """Minus the log-likelihood. NaN if the first regime has other unit roots than `counts` says."""
    pool, registers, count = regimes.work.pool, regimes.work.registers, regimes.chosen.shape[0]
    n, size, m = data.y.shape[1], data.rows.shape[0], data.columns.shape[0]
    shocks, q, hidden = regimes.work.impact.shape[2], regimes.work.drift.shape[2], data.record.states.shape[1]
    kept, is_stationary, first = n + hidden, data.start_cov.size == 0, data.regime[0]
    rules, covs = zeros(pool, (count * size, m + q)), zeros(pool, (count * size, size))
    loadings, weighted = zeros(pool, (count * size, shocks)), empty(pool, (count * size, shocks))
    system, by = _no_filter(pool, data, count), _no_filter(pool, data, count)
    for k in range(count):
        plan, work = option(regimes, regimes.chosen[k])
        r, sigma = gather(pool, registers, plan.slots.r), gather(pool, registers, plan.slots.sigma)
        if not is_covariance(pool, sigma):
            return math.inf
        rule, cov, loading = part(rules, k, size), part(covs, k, size), part(loadings, k, size)
        _lay_out(work, data, r, product(pool, work.impact, r), rule, loading)
        multiply(1.0, loading, sigma, part(weighted, k, size))
        gemm_nt(1.0, part(weighted, k, size), loading, cov)
        assign(1.0, rule, part(system.transition, k, kept))
        assign(1.0, cov, part(system.cov, k, kept))
        if k == first:
            assign(1.0, cov if is_stationary else data.start_cov, system.first_cov)
        for i in range(n):
            system.cov[k * kept + i, i] += registers[plan.slots.noise[data.rows[i], 0]]
            system.first_cov[i, i] += registers[plan.slots.noise[data.rows[i], 0]] if k == first else 0.0
        begin, end = _periods_of(data, k)
        gemm_nt(1.0, data.regressors[begin:end], block(pool, rule, 0, kept, hidden, m + q), system.inputs[begin:end])

    rule, cov, d = part(rules, first, size), part(covs, first, size), data.counts[0] % (m + 1)
    start = _Start(
        empty(pool, (m, m)), zeros(pool, (m + q, 1)), zeros(pool, (m, d)), empty(pool, (m, m)), zeros(pool, (m, m))
    )
    if not _find_start(pool, data, rule[n:], block(pool, cov, n, size, n, size), start):
        return math.nan
    design, scale = block(pool, rule, 0, kept, 0, m), _scale(data, cov)
    diffuse = Diffuse(zeros(pool, (kept, d * is_stationary)), zeros(pool, (kept, d * is_stationary)), data.units)
    gemm_nt(1.0, transpose(pool, start.before), rule[:kept], system.inputs[:1])
    if is_stationary:
        gemm_nt(1.0, product(pool, design, start.cov), design, system.first_cov)
        gemm(scale, design, start.basis, diffuse.loading)
    value, dropped = minus_loglike(pool, system, diffuse, data.y, data.presample, data.record, 1.0 * wants_gradient, by)
    if diffuse.loading.size and value < math.inf:
        data.counts[1] = dropped if data.counts[1] < 0 else data.counts[1]
        value = value if dropped == data.counts[1] else math.inf
    if not (wants_gradient and value < math.inf):
        return value

    for k in range(count):
        (plan, work), own = option(regimes, regimes.chosen[k]), slopes_in(regimes, slopes, k)
        by_rule, by_cov, by_carried = (
            zeros(pool, (size, m + q)),
            zeros(pool, (size, size)),
            zeros(pool, work.impact.shape),
        )
        begin, end = _periods_of(data, k)
        add(1.0, part(by.transition, k, kept), by_rule)
        add_block(1.0, product_tn(pool, by.inputs[begin:end], data.regressors[begin:end]), by_rule, 0, hidden)
        add(1.0, part(by.cov, k, kept), by_cov)
        for i in range(n):
            own.noise[data.rows[i], 0] = by_cov[i, i] + (by.first_cov[i, i] if k == first else 0.0)
        if k == first:
            _start_back(pool, data, rule, start, by, scaled(pool, scale, diffuse.by_loading), by_rule, by_cov)
        loading = part(loadings, k, size)
        gemm_tn(1.0, loading, product(pool, by_cov, loading), own.sigma)
        _gather_back(data, by_rule, scaled(pool, 2.0, product(pool, by_cov, part(weighted, k, size))), by_carried, own)
        gemm_nt(1.0, by_carried, gather(pool, registers, plan.slots.r), own.impact)
        gemm_tn(1.0, work.impact, by_carried, own.r)
    return value


@kernel
def _no_filter(pool: Array, data: Observations, count: int) -> Filter:
    (periods, n), hidden = data.y.shape, data.record.states.shape[1]
    kept = n + hidden
    return Filter(
        zeros(pool, (count * kept, hidden)),
        zeros(pool, (count * kept, kept)),
        zeros(pool, (kept, kept)),
        zeros(pool, (periods, kept)),
        data.regime,
    )


@leaf
def _periods_of(data: Observations, k: int) -> tuple[int, int]:
    """The first period of a regime, and the one after its last."""
    begin, end = 0, data.regime.shape[0]
    while begin < end and data.regime[begin] < k:
        begin += 1
    while begin < end and data.regime[end - 1] > k:
        end -= 1
    return begin, end
