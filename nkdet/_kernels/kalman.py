"""The Kalman filter with missing values, and its derivatives from one smoothing pass.

The system is (y_t, s_t) = input_t + J s_{t-1} + e_t, with the observables first. In the first period, `input` is the
whole prediction and its covariance is given.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nkdet._kernels.dense import (
    add,
    assign,
    diagonal,
    gemm,
    gemm_nt,
    gemm_tn,
    multiply,
    scaled,
)
from nkdet._kernels.jit import kernel, leaf
from nkdet._typing import Array

SINGULAR = 1e-12
"""An observable is determined by the others if less than this share of its forecast variance is its own."""

STEADY = 1e-13
"""A covariance that moves by less than this share in a period has settled."""


class Filter(NamedTuple):
    """J, the covariance of e_t, the first period's covariance and the inputs; or the derivatives by each."""

    transition: Array
    cov: Array
    first_cov: Array
    inputs: Array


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
    for i in range(h):
        for j in range(h):
            p[i, j] = 0.5 * (v[n + i, n + j] + v[n + j, n + i])
    gemm_tn(-1.0, gain, gain, p)
    return level + math.log(det)


@leaf
def _settled(new: Array, old: Array, size: Array, floor: Array) -> bool:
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
def run_filter(system: Filter, y: Array, record: Record) -> float:
    """The log-likelihood of y, -inf if it is singular."""
    size, h = system.transition.shape
    n = size - h
    half, v, ahead = np.empty((size, h)), scaled(1.0, system.first_cov), np.empty(size)
    stage, steady, level, total = -1, False, 0.0, 0.0
    for t in range(y.shape[0]):
        if steady:
            for i in range(n):
                steady &= math.isnan(y[t, i]) == math.isnan(y[t - 1, i])
        if not steady:
            if t:
                multiply(1.0, system.transition, record.state_cov[stage], half)
                assign(1.0, system.cov, v)
                gemm_nt(1.0, half, system.transition, v)
            stage += 1
            p = record.state_cov[stage]
            level = _condition(v, y[t], system.first_cov, record.whiten[stage], record.gain[stage], p)
            if math.isnan(level):
                return -math.inf
            steady = t > 0 and _settled(p, record.state_cov[stage - 1], v, system.first_cov)
        record.stage[t] = stage
        total += level + _update_mean(system, y, record, t, ahead)
    return -0.5 * total if math.isfinite(total) else -math.inf


@leaf
def _update_mean(system: Filter, y: Array, record: Record, t: int, ahead: Array) -> float:
    """Record period t's whitened errors and state, and return the errors' sum of squares."""
    size, h = system.transition.shape
    n, stage, squares = size - h, record.stage[t], 0.0
    for i in range(size):
        value = system.inputs[t, i]
        if t:
            for j in range(h):
                value += system.transition[i, j] * record.states[t - 1, j]
        ahead[i] = value
    for i in range(n):
        ahead[i] = 0.0 if math.isnan(y[t, i]) else y[t, i] - ahead[i]
        error = 0.0
        for j in range(i + 1):
            error += record.whiten[stage, i, j] * ahead[j]
        record.errors[t, i] = error
        squares += error * error
    for j in range(h):
        value = ahead[n + j]
        for i in range(n):
            value += record.gain[stage, i, j] * record.errors[t, i]
        record.states[t, j] = value
    return squares


@leaf
def _smooth_means(transition: Array, record: Record, scores: Array) -> None:
    """Fill `scores` with the derivatives by each period's prediction, and smooth the recorded states."""
    size, h = transition.shape
    n, last = size - h, scores.shape[0] - 1
    for t in range(last, -1, -1):
        stage = record.stage[t]
        for j in range(h):
            value = 0.0
            if t < last:
                for i in range(size):
                    value += transition[i, j] * scores[t + 1, i]
            scores[t, n + j] = value
        for i in range(n):
            value = record.errors[t, i]
            for j in range(h):
                value -= record.gain[stage, i, j] * scores[t, n + j]
            scores[t, i] = value
        for j in range(n):
            value = 0.0
            for i in range(j, n):
                value += record.whiten[stage, i, j] * scores[t, i]
            scores[t, j] = value
        for i in range(h):
            value = 0.0
            for j in range(h):
                value += record.state_cov[stage, i, j] * scores[t, n + j]
            record.states[t, i] += value


@leaf
def _score_variance(whiten: Array, gain: Array, later: Array, pull: Array, pushed: Array, out: Array) -> None:
    """The variance of a period's scores, from that of the state's. `pull` and `pushed` are scratch space."""
    n, h = gain.shape
    diagonal(0.0, pull)
    gemm_tn(-1.0, whiten, gain, pull)
    multiply(1.0, pull, later, pushed)
    for i in range(n):
        for j in range(i + 1):
            value = 0.0
            for k in range(i, n):
                value += whiten[k, i] * whiten[k, j]
            for k in range(h):
                value += pushed[i, k] * pull[j, k]
            out[i, j] = out[j, i] = value
        for j in range(h):
            out[i, n + j] = out[n + j, i] = pushed[i, j]
    for i in range(h):
        for j in range(h):
            out[n + i, n + j] = 0.5 * (later[i, j] + later[j, i])


@kernel
def add_derivatives(weight: float, system: Filter, periods: int, record: Record, out: Filter) -> None:
    """Add to `out` the derivatives of `weight` times the log-likelihood that `run_filter` just gave.

    With q_t the score of period t's prediction and N_t its variance, the derivative by that period's covariance is
    (q_t q_t' - N_t) / 2 (Koopman and Shephard, 1992).
    """
    transition = system.transition
    size, h = transition.shape
    n = size - h
    scores = np.empty((periods, size))
    _smooth_means(transition, record, scores)
    add(weight, scores, out.inputs)
    gemm_tn(0.5 * weight, scores[:1], scores[:1], out.first_cov)
    gemm_tn(0.5 * weight, scores[1:], scores[1:], out.cov)
    gemm_tn(weight, scores[1:], record.states[: periods - 1], out.transition)

    variance, carried = np.empty((size, size)), np.empty((size, h))
    later, earlier, pull, pushed = np.zeros((h, h)), np.zeros((h, h)), np.empty((n, h)), np.empty((n, h))
    t = periods - 1
    while True:
        stage = record.stage[t]
        _score_variance(record.whiten[stage], record.gain[stage], later, pull, pushed, variance)
        if t == 0:
            break
        multiply(1.0, variance, transition, carried)
        diagonal(0.0, earlier)
        gemm_tn(1.0, transition, carried, earlier)
        repeats = 1
        if record.stage[t - 1] == stage and _settled(earlier, later, earlier, earlier):
            # Every period back to the start of this stage would add the same.
            while record.stage[t - repeats - 1] == stage:
                repeats += 1
        add(-0.5 * weight * repeats, variance, out.cov)
        gemm(-weight * repeats, carried, record.state_cov[record.stage[t - 1]], out.transition)
        assign(1.0, earlier, later)
        t -= repeats
    add(-0.5 * weight, variance, out.first_cov)


@kernel
def minus_loglike(system: Filter, y: Array, presample: int, record: Record, out: Filter, wants_gradient: bool) -> float:
    """Minus the log-likelihood of the periods after the first `presample`, with its derivatives added to `out`."""
    value = 0.0
    for weight, periods in ((-1.0, y.shape[0]), (1.0, presample)):
        if periods:
            loglike = run_filter(system, y[:periods], record)
            if loglike == -math.inf:
                return math.inf
            value += weight * loglike
            if wants_gradient:
                add_derivatives(weight, system, periods, record, out)
    return value
