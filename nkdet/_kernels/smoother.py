"""Derivatives of the filter's log-likelihood: by everything at once in a pass back, or period by period forwards."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nkdet._kernels.dense import add, assign, diagonal, gemm, gemm_nt, gemm_tn, multiply, scaled, transpose
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.kalman import Filter, Record, run_filter, settled
from nkdet._kernels.pool import empty, zeros
from nkdet._typing import Array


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
    for i in range(n):
        for j in range(h):
            value = 0.0
            for k in range(i, n):
                value -= whiten[k, i] * gain[k, j]
            pull[i, j] = value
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
        for j in range(i + 1):
            out[n + i, n + j] = out[n + j, n + i] = later[i, j]


class _Room(NamedTuple):
    """J', and scratch space."""

    transposed: Array
    variance: Array
    carried: Array
    later: Array
    earlier: Array
    pull: Array
    pushed: Array


@leaf
def _add_variances(weight: float, transition: Array, periods: int, record: Record, out: Filter, room: _Room) -> None:
    """The part of the derivatives that does not depend on the data."""
    variance, carried, later, earlier = room.variance, room.carried, room.later, room.earlier
    t = periods - 1
    while True:
        stage = record.stage[t]
        _score_variance(record.whiten[stage], record.gain[stage], later, room.pull, room.pushed, variance)
        if t == 0:
            break
        multiply(1.0, variance, transition, carried)
        multiply(1.0, room.transposed, carried, earlier)
        repeats = 1
        if record.stage[t - 1] == stage and settled(earlier, later, earlier, earlier):
            # Every period back to the start of this stage would add the same.
            while record.stage[t - repeats - 1] == stage:
                repeats += 1
        add(-0.5 * weight * repeats, variance, out.cov)
        gemm(-weight * repeats, carried, record.state_cov[record.stage[t - 1]], out.transition)
        later, earlier = earlier, later
        t -= repeats
    add(-0.5 * weight, variance, out.first_cov)


@kernel
def add_derivatives(pool: Array, weight: float, system: Filter, periods: int, record: Record, out: Filter) -> None:
    """Add to `out` the derivatives of `weight` times the log-likelihood that `run_filter` just gave.

    With q_t the score of period t's prediction and N_t its variance, the derivative by that period's covariance is
    (q_t q_t' - N_t) / 2 (Koopman and Shephard, 1992).
    """
    transition = system.transition
    size, h = transition.shape
    n = size - h
    scores = empty(pool, (periods, size))
    _smooth_means(transition, record, scores)
    add(weight, scores, out.inputs)
    gemm_tn(0.5 * weight, scores[:1], scores[:1], out.first_cov)
    gemm_tn(0.5 * weight, scores[1:], scores[1:], out.cov)
    gemm_tn(weight, scores[1:], record.states[: periods - 1], out.transition)

    room = _Room(
        transpose(pool, transition),
        empty(pool, (size, size)),
        empty(pool, (size, h)),
        zeros(pool, (h, h)),
        zeros(pool, (h, h)),
        empty(pool, (n, h)),
        empty(pool, (n, h)),
    )
    _add_variances(weight, transition, periods, record, out, room)


@kernel
def minus_loglike(
    pool: Array, system: Filter, y: Array, presample: int, record: Record, out: Filter, wants_gradient: bool
) -> float:
    """Minus the log-likelihood of the periods after the first `presample`, with its derivatives added to `out`."""
    value = 0.0
    for weight, periods in ((-1.0, y.shape[0]), (1.0, presample)):
        if periods:
            loglike = run_filter(pool, system, y[:periods], record)
            if loglike == -math.inf:
                return math.inf
            value += weight * loglike
            if wants_gradient:
                add_derivatives(pool, weight, system, periods, record, out)
    return value


@kernel
def period_scores(pool: Array, system: Filter, periods: int, record: Record, change: Filter, out: Array) -> None:
    """Fill `out` with the derivative of each period's log-likelihood, from `run_filter`, in the direction `change`."""
    transition = system.transition
    size, h = transition.shape
    n = size - h
    by_v, by_mean = scaled(pool, 1.0, change.first_cov), np.empty(size)
    by_p, by_state, weighted = empty(pool, (h, h)), np.empty(h), np.empty(n)
    half, keep, kept = empty(pool, (size, h)), zeros(pool, (h, size)), empty(pool, (h, size))
    for t in range(periods):
        whiten, gain = record.whiten[record.stage[t]], record.gain[record.stage[t]]
        for i in range(size):
            by_mean[i] = change.inputs[t, i]
            for j in range(h if t else 0):
                by_mean[i] += change.transition[i, j] * record.states[t - 1, j] + transition[i, j] * by_state[j]
        if t:
            multiply(1.0, change.transition, record.state_cov[record.stage[t - 1]], half)
            gemm(0.5, transition, by_p, half)
            assign(0.5, change.cov, by_v)
            gemm_nt(1.0, half, transition, by_v)
            for i in range(size):
                for j in range(i + 1):
                    by_v[i, j] = by_v[j, i] = by_v[i, j] + by_v[j, i]
        # `weighted` is F^-1 times the errors, and `keep` is what the update leaves of a prediction's error.
        for i in range(n):
            weighted[i] = 0.0
            for k in range(i, n):
                weighted[i] += whiten[k, i] * record.errors[t, k]
        out[t] = 0.0
        for i in range(n):
            out[t] += weighted[i] * by_mean[i]
            for j in range(n):
                precision = 0.0
                for k in range(n):
                    precision += whiten[k, i] * whiten[k, j]
                out[t] += 0.5 * (weighted[i] * weighted[j] - precision) * by_v[i, j]
        for j in range(h):
            keep[j, n + j] = 1.0
            for i in range(n):
                keep[j, i] = 0.0
                for k in range(i, n):
                    keep[j, i] -= gain[k, j] * whiten[k, i]
        multiply(1.0, keep, by_v, kept)
        diagonal(0.0, by_p)
        gemm_nt(1.0, kept, keep, by_p)
        for j in range(h):
            by_state[j] = 0.0
            for i in range(size):
                by_state[j] += keep[j, i] * by_mean[i] + (kept[j, i] * weighted[i] if i < n else 0.0)
