"""The Kalman filter with missing values.

The system is (y_t, s_t) = input_t + J s_{t-1} + e_t, with the observables first. J and the covariance of e_t are those
of the period's regime. In the first period, `input` is the whole prediction and its covariance is given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import SMALL_TRANSPOSED, assign, gemm, gemm_tn, multiply
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import empty
from nkdet._typing import Array

SINGULAR = 1e-12
"""An observable is determined by the others if less than this share of its forecast variance is its own."""

STEADY = 1e-12
"""A covariance that moves by less than this share in a period has settled."""

FADED = 1e-30
"""A state whose square is below this share of its first variance has died out."""


class Filter(NamedTuple):
    """J, the covariance of e_t, the first period's covariance and the inputs; or the derivatives by each.

    The first two have each regime's matrix below the one before, and `regime` says which holds in each period.
    """

    transition: Array
    cov: Array
    first_cov: Array
    inputs: Array
    regime: Array


class Record(NamedTuple):
    """What the filter leaves for the pass back. Periods after the covariance has settled share a `stage`.

    By stage: `whiten`, the inverse Cholesky factor of the forecast errors' covariance; `gain`, the covariance of the
    whitened errors with the state; and the state's covariance. By period: those errors, and the state.
    """

    stage: Array
    whiten: Array
    gain: Array
    state_cov: Array
    errors: Array
    states: Array


@leaf
def _condition(v: Array, y: Array, floor: Array, whiten: Array, gain: Array, p: Array) -> float:
    """Condition a prediction of covariance v on the values in y that are not missing.

    Returns log det(2 pi F) for their covariance F, NaN if it is singular. `floor` holds variances that set the size
    of rounding errors.
    """
    n, h = gain.shape
    level, det = 0.0, 1.0
    for i in range(n):
        for j in range(n):
            whiten[i, j] = 0.0
        for j in range(h):
            gain[i, j] = 0.0
        if math.isnan(y[i]):
            continue
        whiten[i, i], own = 1.0, v[i, i]
        for j in range(h):
            gain[i, j] = v[i, n + j]
        for k in range(i):
            shared = 0.0
            for j in range(k + 1):
                shared += whiten[k, j] * v[i, j]
            own -= shared * shared
            for j in range(k + 1):
                whiten[i, j] -= shared * whiten[k, j]
            for j in range(h):
                gain[i, j] -= shared * gain[k, j]
        if not own > SINGULAR * max(v[i, i], 0.01 * floor[i, i]):
            return math.nan
        det *= 2.0 * math.pi * own
        if not 1e-100 < det < 1e100:
            level, det = level + math.log(det), 1.0
        by = 1.0 / math.sqrt(own)
        for j in range(i + 1):
            whiten[i, j] *= by
        for j in range(h):
            gain[i, j] *= by
    if n * h * h > SMALL_TRANSPOSED:
        for i in range(h):
            for j in range(h):
                p[i, j] = 0.5 * (v[n + i, n + j] + v[n + j, n + i])
        gemm_tn(-1.0, gain, gain, p)
    else:
        for i in range(h):
            for j in range(i + 1):
                value = v[n + i, n + j]
                for k in range(n):
                    value -= gain[k, i] * gain[k, j]
                p[i, j] = p[j, i] = value
    return level + math.log(det)


@leaf
def settled(new: Array, old: Array, size: Array, floor: Array) -> bool:
    """Whether two covariances agree, against the last variances of `size`, or of `floor` where those are rounding."""
    offset = size.shape[0] - new.shape[0]
    for i in range(new.shape[0]):
        own = abs(size[offset + i, offset + i]) + 1e-3 * floor[offset + i, offset + i]
        for j in range(i, -1, -1):
            other = abs(size[offset + j, offset + j]) + 1e-3 * floor[offset + j, offset + j]
            if (new[i, j] - old[i, j]) ** 2 > STEADY**2 * own * other:
                return False
    return True


@kernel
def transposes(pool: Array, system: Filter) -> Array:
    """Each regime's J', one below the other."""
    size, h = system.first_cov.shape[0], system.transition.shape[1]
    out = empty(pool, (system.transition.shape[0] // size * h, size))
    for i in range(system.transition.shape[0]):
        for j in range(h):
            out[i // size * h + j, i % size] = system.transition[i, j]
    return out


@kernel
def covariances(pool: Array, system: Filter, y: Array, record: Record) -> float:
    """Record each period's stage, and return the sum of log det(2 pi F), NaN if it is singular."""
    size, h = system.first_cov.shape[0], system.transition.shape[1]
    transposed, half, v = transposes(pool, system), empty(pool, (size, h)), empty(pool, (size, size))
    return _covariances(system, y, record, transposed, half, v)


@leaf
def _covariances(system: Filter, y: Array, record: Record, transposed: Array, half: Array, v: Array) -> float:
    (size, h), stage, steady, level, total = half.shape, -1, False, 0.0, 0.0
    for t in range(y.shape[0]):
        k = system.regime[t]
        if steady:
            steady = k == system.regime[t - 1]
            for i in range(y.shape[1]):
                steady &= math.isnan(y[t, i]) == math.isnan(y[t - 1, i])
        if not steady:
            assign(1.0, system.cov[k * size :] if t else system.first_cov, v)
            if t:
                multiply(1.0, system.transition[k * size : (k + 1) * size], record.state_cov[stage], half)
                gemm(1.0, half, transposed[k * h : (k + 1) * h], v)
            stage += 1
            p = record.state_cov[stage]
            level = _condition(v, y[t], system.first_cov, record.whiten[stage], record.gain[stage], p)
            if math.isnan(level):
                return math.nan
            steady = t > 0 and settled(p, record.state_cov[stage - 1], v, system.first_cov)
        record.stage[t] = stage
        total += level
    return total


@leaf
def means(system: Filter, y: Array, record: Record, ahead: Array, alone: bool) -> tuple[int, float]:
    """Record each period's whitened errors and state, and return the number of periods and the errors' sum of squares.

    If the first input acts `alone`, the data and the later inputs count as zero, and it stops once that has died out.
    """
    n, h, squares = y.shape[1], system.transition.shape[1], 0.0
    for t in range(y.shape[0]):
        whiten, gain = record.whiten[record.stage[t]], record.gain[record.stage[t]]
        transition = system.transition[system.regime[t] * (n + h) :]
        errors, state, before = record.errors[t], record.states[t], record.states[max(t - 1, 0)]
        for i in range(n + h):
            value = 0.0 if alone and t else system.inputs[t, i]
            for j in range(h if t else 0):
                value += transition[i, j] * before[j]
            ahead[i] = value
        for i in range(n):
            ahead[i] = 0.0 if math.isnan(y[t, i]) else (0.0 if alone else y[t, i]) - ahead[i]
            error = 0.0
            for j in range(i + 1):
                error += whiten[i, j] * ahead[j]
            errors[i] = error
            squares += error * error
        for j in range(h):
            value = ahead[n + j]
            for i in range(n):
                value += gain[i, j] * errors[i]
            state[j] = value
        if alone and _has_faded(state, system.first_cov):
            return t + 1, squares
    return y.shape[0], squares


@leaf
def _has_faded(state: Array, first_cov: Array) -> bool:
    n, faded = first_cov.shape[0] - state.shape[0], True
    for j in range(state.shape[0]):
        faded &= state[j] ** 2 <= FADED * first_cov[n + j, n + j]
    return faded


@kernel
def run_filter(pool: Array, system: Filter, y: Array, record: Record) -> None:
    """Fill `record`, for a system that is not singular."""
    covariances(pool, system, y, record)
    means(system, y, record, empty(pool, (1, system.first_cov.shape[0]))[0], False)
