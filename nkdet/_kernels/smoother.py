"""Derivatives of the filter's log-likelihood: by everything at once in a pass back, or period by period forwards."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nkdet._kernels.dense import add, assign, diagonal, gemm, gemm_nt, gemm_tn, multiply, part, scaled
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.kalman import Filter, Record, settled, transposes
from nkdet._kernels.pool import empty, zeros
from nkdet._typing import Array


@leaf
def _smooth_means(system: Filter, record: Record, scores: Array) -> None:
    """Fill `scores` with the derivatives by each period's prediction, and smooth the recorded states."""
    size, h = scores.shape[1], system.transition.shape[1]
    n, last = size - h, scores.shape[0] - 1
    for t in range(last, -1, -1):
        stage, transition = record.stage[t], system.transition[system.regime[min(t + 1, last)] * size :]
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
    """Each J', and scratch space."""

    transposed: Array
    variance: Array
    carried: Array
    later: Array
    earlier: Array
    pull: Array
    pushed: Array


@leaf
def _add_variances(weight: float, system: Filter, periods: int, record: Record, out: Filter, room: _Room) -> None:
    variance, carried, later, earlier = room.variance, room.carried, room.later, room.earlier
    (size, h), t = carried.shape, periods - 1
    while True:
        stage, k = record.stage[t], system.regime[t]
        top, bottom = k * size, (k + 1) * size
        _score_variance(record.whiten[stage], record.gain[stage], later, room.pull, room.pushed, variance)
        if t == 0:
            break
        multiply(1.0, variance, system.transition[top:bottom], carried)
        multiply(1.0, room.transposed[k * h : (k + 1) * h], carried, earlier)
        repeats = 1
        if record.stage[t - 1] == stage and settled(earlier, later, earlier, earlier):
            # Every period back to the start of this stage would add the same.
            while record.stage[t - repeats - 1] == stage:
                repeats += 1
        add(-0.5 * weight * repeats, variance, out.cov[top:bottom])
        gemm(-weight * repeats, carried, record.state_cov[record.stage[t - 1]], out.transition[top:bottom])
        later, earlier = earlier, later
        t -= repeats
    add(-0.5 * weight, variance, out.first_cov)


@kernel
def add_variances(pool: Array, weight: float, system: Filter, periods: int, record: Record, out: Filter) -> None:
    """Add to `out` the part of the derivatives of `weight` times the log-likelihood that the data do not move.

    With q_t the score of period t's prediction and N_t its variance, the derivative by that period's covariance is
    (q_t q_t' - N_t) / 2 (Koopman and Shephard, 1992).
    """
    size, h = system.first_cov.shape[0], system.transition.shape[1]
    room = _Room(
        transposes(pool, system),
        empty(pool, (size, size)),
        empty(pool, (size, h)),
        zeros(pool, (h, h)),
        zeros(pool, (h, h)),
        empty(pool, (size - h, h)),
        empty(pool, (size - h, h)),
    )
    _add_variances(weight, system, periods, record, out, room)


@kernel
def add_scores(weight: float, system: Filter, record: Record, scores: Array, out: Filter) -> None:
    """Fill `scores` with q_t, and add the other part, bar that by the inputs, which is `weight` times `scores`."""
    (periods, size), first = scores.shape, 1
    _smooth_means(system, record, scores)
    gemm_tn(0.5 * weight, scores[:1], scores[:1], out.first_cov)
    for t in range(2, periods + 1):
        k = system.regime[first]
        if t == periods or system.regime[t] != k:
            gemm_tn(0.5 * weight, scores[first:t], scores[first:t], part(out.cov, k, size))
            gemm_tn(weight, scores[first:t], record.states[first - 1 : t - 1], part(out.transition, k, size))
            first = t


@kernel
def period_changes(pool: Array, system: Filter, record: Record, change: Filter, of_mean: Array, of_cov: Array) -> None:
    """How each period's forecast, from `run_filter`, moves in the direction `change`.

    `of_mean` and `of_cov`, which come in as zeros, get the derivatives of its mean and its covariance, whitened as the
    errors are.
    """
    size, h = system.first_cov.shape[0], system.transition.shape[1]
    n = size - h
    by_v, by_mean = scaled(pool, 1.0, change.first_cov), np.empty(size)
    by_p, by_state, weighted = empty(pool, (h, h)), np.empty(h), np.empty(n)
    half, keep, kept = empty(pool, (size, h)), zeros(pool, (h, size)), empty(pool, (h, size))
    corner, left = empty(pool, (n, n)), empty(pool, (n, n))
    for t in range(of_mean.shape[0]):
        whiten, gain, regime = record.whiten[record.stage[t]], record.gain[record.stage[t]], system.regime[t]
        transition, by_transition = part(system.transition, regime, size), part(change.transition, regime, size)
        for i in range(size):
            by_mean[i] = change.inputs[t, i]
            for j in range(h if t else 0):
                by_mean[i] += by_transition[i, j] * record.states[t - 1, j] + transition[i, j] * by_state[j]
        if t:
            multiply(1.0, by_transition, record.state_cov[record.stage[t - 1]], half)
            gemm(0.5, transition, by_p, half)
            assign(0.5, part(change.cov, regime, size), by_v)
            gemm_nt(1.0, half, transition, by_v)
            for i in range(size):
                for j in range(i + 1):
                    by_v[i, j] = by_v[j, i] = by_v[i, j] + by_v[j, i]
        assign(1.0, by_v, corner)
        multiply(1.0, whiten, corner, left)
        gemm_nt(1.0, left, whiten, of_cov[t])
        # `weighted` is F^-1 times the errors, and `keep` is what the update leaves of a prediction's error.
        for i in range(n):
            weighted[i] = 0.0
            for k in range(i, n):
                weighted[i] += whiten[k, i] * record.errors[t, k]
                of_mean[t, k] += whiten[k, i] * by_mean[i]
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
