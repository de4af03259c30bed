"""GMM criteria and their exact gradients, at a cost that does not depend on the sample length.

The residuals are h_t = C w_t and the moments h_t (x) z_t. `slots` holds the registers of C, and `means`
the mean of w_t z_t'. Each criterion is T g' S^-1 g for the mean moment g, and leaves S in `cov`.
"""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.dense import gemm, product, transpose
from nkdet._kernels.factor import cholesky, cholesky_solve
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import release
from nkdet._kernels.tape import backward, forward, gather, load, scatter
from nkdet._typing import Array

MA_MARGIN = 0.002
"""The share of the variance of h that its spectral density keeps at the frequencies checked."""


@kernel
def _weigh(pool: Array, c: Array, means: Array, factor: Array, tested: Array, a: Array) -> float:
    """a = S^-1 g over the tested moments, for S = factor factor'. Returns g' S^-1 g."""
    g = product(pool, c, means)
    r = g.shape[1]
    solved = np.zeros(factor.shape[0])
    for i in range(g.shape[0]):
        for z in range(r):
            solved[i * r + z] = g[i, z] * tested[i * r + z]
    cholesky_solve(factor, solved)
    value = 0.0
    for i in range(g.shape[0]):
        for z in range(r):
            a[i, z] = solved[i * r + z]
            value += a[i, z] * g[i, z]
    return value


@leaf
def _leave_out(cov: Array, tested: Array) -> None:
    """Complete S from its lower triangle, with the rows of the identity for the moments that are not tested."""
    for p in range(cov.shape[0]):
        for q in range(p + 1):
            cov[p, q] *= tested[p] * tested[q]
            cov[q, p] = cov[p, q]
        cov[p, p] += 1.0 - tested[p]


@kernel
def _finish(value: float, c_bar: Array, code: Array, registers: Array, slots: Array, free: Array, grad: Array) -> float:
    adjoint = np.zeros(registers.shape[0])
    scatter(c_bar, slots, adjoint)
    return value if backward(code, registers, adjoint, free, grad) and math.isfinite(value) else math.inf


@kernel
def fixed_weight(
    pool: Array,
    free: Array,
    code: Array,
    registers: Array,
    slots: Array,
    nobs: float,
    means: Array,
    factor: Array,
    tested: Array,
    x: Array,
    grad: Array,
) -> float:
    """The criterion with S = factor factor' held fixed."""
    release(pool)
    load(registers, free, x)
    forward(code, registers)
    c = gather(pool, registers, slots)
    a, c_bar = np.zeros((c.shape[0], means.shape[1])), np.zeros((c.shape[0], c.shape[1]))
    value = _weigh(pool, c, means, factor, tested, a)
    gemm(2.0 * nobs, a, transpose(pool, means), c_bar)
    return _finish(nobs * value, c_bar, code, registers, slots, free, grad)


@kernel
def updated_hac(
    pool: Array,
    free: Array,
    code: Array,
    registers: Array,
    slots: Array,
    nobs: float,
    means: Array,
    long_run: Array,
    tested: Array,
    cov: Array,
    x: Array,
    grad: Array,
) -> float:
    """The continuously updated criterion with S = (C (x) I) long_run (C (x) I)'.

    `long_run` is the long-run covariance of w_t (x) z_t, reshaped to one row for each entry of w.
    Moments whose entry of `tested` is 0 are left out.
    """
    release(pool)
    load(registers, free, x)
    forward(code, registers)
    c = gather(pool, registers, slots)
    n, width, r = c.shape[0], c.shape[1], means.shape[1]
    size = n * r
    left = product(pool, c, long_run)
    for p in range(size):
        for q in range(size):
            cov[p, q] = 0.0
    for j in range(n):
        for k in range(width):
            weight = c[j, k]
            if weight != 0.0:
                for i in range(j, n):
                    for z in range(r):
                        row, source = cov[i * r + z, j * r :], left[i, (z * width + k) * r :]
                        for y in range(r):
                            row[y] += weight * source[y]
    _leave_out(cov, tested)
    factor = np.zeros((size, size))
    if not cholesky(cov, factor):
        return math.inf
    a = np.zeros((n, r))
    value = _weigh(pool, c, means, factor, tested, a)

    moved = np.zeros(width * r)
    for i in range(n):
        for z in range(r):
            weight, source = a[i, z], left[i, z * width * r :]
            for q in range(width * r):
                moved[q] += weight * source[q]
    slope, c_bar = transpose(pool, means), np.zeros((n, width))
    for k in range(width):
        for z in range(r):
            slope[z, k] -= moved[k * r + z]
    gemm(2.0 * nobs, a, slope, c_bar)
    return _finish(nobs * value, c_bar, code, registers, slots, free, grad)


@leaf
def _spectrum(auto: Array, waves: Array, variance: Array, dynamics: Array) -> None:
    """The spectral density of h at one frequency, in two parts, as real matrices of twice the order.

    `waves` holds the cosine and the sine of each multiple of the frequency.
    """
    n = auto.shape[1]
    for i in range(n):
        for j in range(n):
            even, odd = 0.0, 0.0
            for lag in range(1, auto.shape[0]):
                even += waves[lag, 0] * (auto[lag, i, j] + auto[lag, j, i])
                odd += waves[lag, 1] * (auto[lag, i, j] - auto[lag, j, i])
            variance[i, j] = variance[n + i, n + j] = (1.0 - MA_MARGIN) * auto[0, i, j]
            dynamics[i, j] = dynamics[n + i, n + j] = even
            dynamics[i, n + j], dynamics[n + i, j] = odd, -odd


@leaf
def _definite(variance: Array, dynamics: Array, share: float, factor: Array) -> bool:
    for i in range(factor.shape[0]):
        for j in range(i + 1):
            factor[i, j] = variance[i, j] + share * dynamics[i, j]
    return cholesky(factor, factor)


@kernel
def valid_share(auto: Array, waves: Array, share_by_auto: Array) -> float:
    """The largest share (at most 1) of its autocovariances with which h is a valid moving average.

    Its derivative with respect to `auto` goes in `share_by_auto`, which comes in as zeros.
    """
    n = auto.shape[1]
    variance, dynamics, factor = np.zeros((2 * n, 2 * n)), np.zeros((2 * n, 2 * n)), np.zeros((2 * n, 2 * n))
    share, binding = 1.0, -1
    v = np.zeros(2 * n)
    for f in range(waves.shape[0]):
        _spectrum(auto, waves[f], variance, dynamics)
        if _definite(variance, dynamics, share, factor):
            continue
        low, high, binding = 0.0, share, f
        for _ in range(22):
            middle = 0.5 * (low + high)
            if _definite(variance, dynamics, middle, factor):
                low = middle
            else:
                high = middle
        if not _definite(variance, dynamics, low, factor):
            return np.nan
        # Inverse iteration finds the direction that turns singular, and its Rayleigh quotient the share.
        u = np.zeros(2 * n)
        for i in range(2 * n):
            u[i] = math.sqrt(variance[i, i] * (i + 2.0))
        for _ in range(3):
            for i in range(2 * n):
                v[i] = u[i]
            cholesky_solve(factor, v)
            above, below = 0.0, 0.0
            for i in range(2 * n):
                u[i] = 0.0
                for j in range(2 * n):
                    u[i] += variance[i, j] * v[j]
                    below -= v[i] * dynamics[i, j] * v[j]
                above += v[i] * u[i]
            share = above / below
            for i in range(2 * n):
                v[i] /= math.sqrt(abs(below))
    if binding >= 0:
        for i in range(n):
            for j in range(n):
                even, odd = v[i] * v[j] + v[n + i] * v[n + j], v[i] * v[n + j] - v[n + i] * v[j]
                share_by_auto[0, i, j] = (1.0 - MA_MARGIN) * even
                for lag in range(1, auto.shape[0]):
                    wave = waves[binding, lag, 0] * even + waves[binding, lag, 1] * odd
                    share_by_auto[lag, i, j] = 2.0 * share * wave
    return share


@kernel
def updated_ma(
    pool: Array,
    free: Array,
    code: Array,
    registers: Array,
    slots: Array,
    nobs: float,
    means: Array,
    auto_w: Array,
    auto_z: Array,
    waves: Array,
    tested: Array,
    cov: Array,
    x: Array,
    grad: Array,
) -> float:
    """The continuously updated criterion with S = sum over |j| <= q of Sigma_h(j) (x) Sigma_z(j)."""
    release(pool)
    load(registers, free, x)
    forward(code, registers)
    c = gather(pool, registers, slots)
    c_t = transpose(pool, c)
    n, r, orders = c.shape[0], means.shape[1], auto_w.shape[0]
    auto, share_by_auto = np.zeros((orders, n, n)), np.zeros((orders, n, n))
    for lag in range(orders):
        gemm(1.0, product(pool, c, auto_w[lag]), c_t, auto[lag])
    share = valid_share(auto, waves, share_by_auto)
    for i in range(n):
        for j in range(n):
            for z in range(r):
                for y in range(r):
                    total = 0.0
                    for lag in range(1, orders):
                        total += auto[lag, i, j] * auto_z[lag, z, y] + auto[lag, j, i] * auto_z[lag, y, z]
                    cov[i * r + z, j * r + y] = auto[0, i, j] * auto_z[0, z, y] + share * total
    _leave_out(cov, tested)
    factor, a = np.zeros((n * r, n * r)), np.zeros((n, r))
    if not cholesky(cov, factor):
        return math.inf
    value = _weigh(pool, c, means, factor, tested, a)

    c_bar, form = np.zeros((n, c.shape[1])), np.zeros((orders, n, n))
    gemm(2.0 * nobs, a, transpose(pool, means), c_bar)
    share_bar = 0.0
    for lag in range(orders):
        gemm(2.0 if lag else 1.0, product(pool, a, auto_z[lag]), transpose(pool, a), form[lag])
        if lag:
            for i in range(n):
                for j in range(n):
                    share_bar += form[lag, i, j] * auto[lag, i, j]
                    form[lag, i, j] *= share
    for lag in range(orders):
        for i in range(n):
            for j in range(n):
                form[lag, i, j] += share_bar * share_by_auto[lag, i, j]
        gemm(-nobs, product(pool, form[lag], c), transpose(pool, auto_w[lag]), c_bar)
        gemm(-nobs, product(pool, transpose(pool, form[lag]), c), auto_w[lag], c_bar)
    return _finish(nobs * value, c_bar, code, registers, slots, free, grad)
