"""The Kalman filter, with stationary initialisation and missing values.

The system is (y_t, s_t) = J s_{t-1} + E u_t, with the observables first. Conditioning the joint vector on
one observable at a time needs no matrix inverse, and a missing value is a step left out.
"""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.dense import assign, cholesky, gemm, invert, multiply, norm, product, stein, transpose
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Joint, Matrices, Work
from nkdet._kernels.tape import gather
from nkdet._typing import Array


@kernel
def assemble(registers: Array, slots: Matrices, work: Work, rows: Array, states: Array, out: Joint) -> None:
    """Fill `out` for a solved system.

    `rows` and `states` index (X_t, w_t). The mean is NaN where a unit root leaves it undefined, and the
    covariance where the correlations do not form a covariance matrix.
    """
    omega, g, drift = work.omega, work.impact, work.drift
    r, sigma, noise = gather(registers, slots.r), gather(registers, slots.sigma), gather(registers, slots.noise)
    size, k = g.shape
    carried = product(g, r)
    joint, loading, cov, mean = out
    for i in range(rows.shape[0]):
        row = rows[i]
        for j in range(states.shape[0]):
            state = states[j]
            if row < size:
                joint[i, j] = omega[row, state] if state < size else carried[row, state - size]
            elif state >= size:
                joint[i, j] = r[row - size, state - size]
        for j in range(k):
            loading[i, j] = g[row, j] if row < size else (1.0 if row - size == j else 0.0)
    multiply(1.0, product(loading, sigma), transpose(loading), cov)
    for i in range(rows.shape[0] - states.shape[0]):
        cov[i, i] += noise[rows[i], 0]
    for j in range(k):
        sigma[j, j] = sigma[j, j] * (1.0 + 1e-10) + 1e-200
    if not cholesky(sigma, sigma):
        assign(np.nan, cov, cov)
    assign(0.0, drift, mean)
    if norm(drift) > 0.0:
        gap, inverse = np.zeros((size, size)), np.zeros((size, size))
        assign(-1.0, omega, gap)
        for i in range(size):
            gap[i, i] += 1.0
        gemm(np.nan if math.isnan(invert(gap, inverse)) else 1.0, inverse, drift, mean)


@leaf
def _update(
    joint: Array, cov: Array, seen: Array, p: Array, half: Array, v: Array, gain: Array, precision: Array
) -> tuple[float, float]:
    """Carry the state's covariance p over one period, and fill `gain` and `precision`.

    Returns log det(2 pi F) for the forecast errors' covariance F, NaN if it is singular, and how far p moved
    against the states' one-step variances. `half` and `v` are scratch space.
    """
    size, m = joint.shape
    n = size - m
    for i in range(size):
        for j in range(m):
            value = 0.0
            for k in range(m):
                value += joint[i, k] * p[j, k]
            half[i, j] = value
        for j in range(i + 1):
            value = cov[i, j]
            for k in range(m):
                value += half[i, k] * joint[j, k]
            v[i, j] = value
    for i in range(n):
        precision[i] = v[i, i]
    level, det = 0.0, 1.0
    for i in range(n):
        if seen[i] > 0.0:
            if not v[i, i] > 1e-12 * precision[i]:
                return math.nan, 0.0
            precision[i] = 1.0 / v[i, i]
            det *= 2.0 * math.pi * v[i, i]
            if not 1e-100 < det < 1e100:
                level, det = level + math.log(det), 1.0
            for j in range(i + 1, size):
                weight = gain[i, j] = v[j, i] * precision[i]
                for k in range(j - i):
                    v[j, j - k] -= weight * v[j - k, i]
    moved = 0.0
    for i in range(m):
        half[0, i] = 1.0 / (cov[n + i, n + i] + abs(p[i, i]) + 1e-150)
        for j in range(i + 1):
            new = v[n + i, n + j]
            moved = max(moved, (new - p[i, j]) ** 2 * half[0, i] * half[0, j])
            p[i, j] = p[j, i] = new
    return level + math.log(det), math.sqrt(moved)


@kernel
def kalman(
    joint: Array, cov: Array, mean: Array, rows: Array, y: Array, record: Array, gains: Array, p: Array
) -> float:
    """The log-likelihood of y, whose mean is mean[rows]; -inf if there is none.

    p receives the covariance of the last state. If `record` has rows, record[t, i] receives the
    forecast error of y[t, i] given all before it, its variance, and the forecast of y[t, i] from t - 1;
    gains[t, i] receives the gain.
    """
    size, m = joint.shape
    n = size - m
    transition = np.zeros((m, m))
    for i in range(m):
        for j in range(m):
            transition[i, j], p[i, j] = joint[n + i, j], cov[n + i, n + j]
    if not stein(transition, transpose(transition), p):
        return -math.inf
    half, v, gain = np.zeros((size, m)), np.zeros((size, size)), np.zeros((n, size))
    precision, seen, state, ahead = np.zeros(n), np.zeros(n), np.zeros(m), np.zeros(size)
    keep = record.shape[0] > 0
    steady, moved, level, total = False, math.inf, 0.0, 0.0
    for t in range(y.shape[0]):
        for i in range(n):
            present = 0.0 if math.isnan(y[t, i]) else 1.0
            if present != seen[i]:
                steady, seen[i] = False, present
        if not steady:
            before = moved
            level, moved = _update(joint, cov, seen, p, half, v, gain, precision)
            if math.isnan(level):
                return -math.inf
            # Steady once nothing moves beyond rounding.
            steady = moved < 1e-13 or before <= moved < 1e-11
        for i in range(size):
            value = 0.0
            for j in range(m):
                value += joint[i, j] * state[j]
            ahead[i] = value
            if keep and i < n:
                record[t, i, 2] = value + mean[rows[i], 0]
        total += level
        for i in range(n):
            if seen[i] > 0.0:
                error = y[t, i] - mean[rows[i], 0] - ahead[i]
                total += error * error * precision[i]
                for j in range(size):
                    ahead[j] += gain[i, j] * error
                if keep:
                    record[t, i, 0], record[t, i, 1] = error, 1.0 / precision[i]
                    for j in range(size):
                        gains[t, i, j] = gain[i, j]
        for j in range(m):
            state[j] = ahead[n + j]
    return -0.5 * total if math.isfinite(total) else -math.inf
