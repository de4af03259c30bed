"""The linear algebra of one quasi-Newton step inside bounds."""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.factor import cholesky, cholesky_solve
from nkdet._kernels.jit import kernel
from nkdet._typing import Array


@kernel
def make_definite(hessian: Array, x: Array, grad: Array, lower: Array, upper: Array, unit: Array) -> float:
    """Symmetrise a measured Hessian and raise its diagonal until it is positive definite.

    Parameters pressed against a bound are decoupled first. Returns the smallest Cholesky pivot relative
    to its diagonal entry, which is near 0 when some direction is flat, and 0 if the diagonal was raised.
    """
    n = x.shape[0]
    scale = np.zeros(n)
    flattest = 1.0
    for i in range(n):
        if (x[i] <= lower[i] and grad[i] > 0.0) or (x[i] >= upper[i] and grad[i] < 0.0):
            for j in range(n):
                if j != i:
                    hessian[i, j] = hessian[j, i] = 0.0
            hessian[i, i] = abs(hessian[i, i]) + abs(grad[i]) / unit[i]
        reach = max(abs(x[i]), unit[i])
        if abs(hessian[i, i]) * reach * reach < 1e-4:
            flattest = 0.0
        scale[i] = max(abs(hessian[i, i]), 1e-3 * abs(grad[i]) / reach, 1e-8 / (reach * reach))
    for i in range(n):
        for j in range(i):
            hessian[i, j] = hessian[j, i] = 0.5 * (hessian[i, j] + hessian[j, i])
    factor = np.zeros((n, n))
    shift = 1e-9
    for _ in range(60):
        for i in range(n):
            hessian[i, i] += shift * scale[i]
        if cholesky(hessian, factor):
            break
        shift *= 4.0
    for i in range(n):
        flattest = min(flattest, factor[i, i] ** 2 / scale[i])
        hessian[i, i] += shift * scale[i]
    return flattest if shift < 2e-9 else 0.0


@kernel
def newton_step(hessian: Array, x: Array, grad: Array, lower: Array, upper: Array, unit: Array, target: Array) -> float:
    """Minimise the quadratic model inside the bounds, fixing each parameter at the bound it meets.

    No parameter moves by more than max(|x|, unit). Returns the slope grad'(target - x), NaN on breakdown.
    """
    n = x.shape[0]
    held, step, factor = np.zeros(n), np.zeros(n), np.zeros((n, n))
    for i in range(n):
        target[i] = x[i]
        if (x[i] <= lower[i] and grad[i] > 0.0) or (x[i] >= upper[i] and grad[i] < 0.0):
            held[i] = 1.0
    for _ in range(n + 1):
        for i in range(n):
            step[i] = -grad[i]
            for j in range(n):
                step[i] -= hessian[i, j] * (target[j] - x[j])
                factor[i, j] = hessian[i, j] * (1.0 - held[i]) * (1.0 - held[j])
            step[i] *= 1.0 - held[i]
            factor[i, i] += held[i]
        if not cholesky(factor, factor):
            return np.nan
        cholesky_solve(factor, step)
        length, first = 1.0, -1
        for i in range(n):
            if step[i] != 0.0:
                room = ((upper[i] if step[i] > 0.0 else lower[i]) - target[i]) / step[i]
                if room < length:
                    length, first = room, i
        for i in range(n):
            target[i] = min(max(target[i] + length * step[i], lower[i]), upper[i])
        if first < 0:
            break
        target[first] = upper[first] if step[first] > 0.0 else lower[first]
        held[first] = 1.0
    longest, slope = 1.0, 0.0
    for i in range(n):
        longest = max(longest, abs(target[i] - x[i]) / max(abs(x[i]), unit[i]))
    for i in range(n):
        if longest > 1.0:
            target[i] = x[i] + (target[i] - x[i]) / longest
        slope += grad[i] * (target[i] - x[i])
    return slope


@kernel
def accept_step(hessian: Array, x: Array, grad: Array, new_x: Array, new_grad: Array, scale: Array) -> float:
    """Move to the new point, with Powell's damped BFGS update, which keeps the Hessian definite.

    Returns the largest entry of the new point, in units of `scale`.
    """
    n = x.shape[0]
    pushed, change = np.zeros(n), np.zeros(n)
    expected, found = 0.0, 0.0
    for i in range(n):
        for j in range(n):
            pushed[i] += hessian[i, j] * (new_x[j] - x[j])
        change[i] = new_grad[i] - grad[i]
        expected += pushed[i] * (new_x[i] - x[i])
        found += change[i] * (new_x[i] - x[i])
    if expected > 0.0 and math.isfinite(found):
        mix = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
        found = mix * found + (1.0 - mix) * expected
        for i in range(n):
            change[i] = mix * change[i] + (1.0 - mix) * pushed[i]
        for i in range(n):
            for j in range(n):
                hessian[i, j] += change[i] * change[j] / found - pushed[i] * pushed[j] / expected
    largest = 0.0
    for i in range(n):
        x[i], grad[i] = new_x[i], new_grad[i]
        largest = max(largest, abs(x[i]) / scale[i])
    return largest
