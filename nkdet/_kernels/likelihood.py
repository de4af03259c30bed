"""The conditional Gaussian likelihood of the restricted VAR, and its exact gradient."""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.dense import assign, cholesky, gemm, invert, multiply, norm, product, scaled, sylvester, transpose
from nkdet._kernels.jit import kernel
from nkdet._kernels.layout import Matrices, Work
from nkdet._kernels.tape import backward, gather, scatter
from nkdet._typing import Array

GIVEN, DIAGONAL, FULL = range(3)


@kernel
def conditional(
    registers: Array,
    slots: Matrices,
    work: Work,
    columns: Array,
    cross: Array,
    nobs: float,
    covariance: int,
    bars: tuple[Array, ...],
) -> float:
    """Minus the log-likelihood at the solution in `work`.

    The shocks are u_t = C w_t for w_t = (x_t, ..., x_{t-p}, 1), so the data enter only through
    `cross`, the mean of w_t w_t'. `columns[j]` is the place in w_t of X_{t-1}[j], or -1. The shock
    covariance is GIVEN, or concentrated out as DIAGONAL or FULL. `bars` receives the derivatives with
    respect to (Omega, G, d, R, Sigma), and then C.
    """
    omega, g, drift = work.omega, work.impact, work.drift
    omega_bar, g_bar, drift_bar, r_bar, sigma_bar, c = bars
    n, width = c.shape
    r, sigma = gather(registers, slots.r), gather(registers, slots.sigma)
    square, g_inverse, precision = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n))
    assign(1.0, g, square)
    logdet_g = invert(square, g_inverse)
    if math.isnan(logdet_g):
        return math.inf

    v = np.zeros((n, width))
    for i in range(n):
        v[i, i], v[i, width - 1] = 1.0, -drift[i, 0]
        for j in range(columns.shape[0]):
            if columns[j] >= 0:
                v[i, columns[j]] -= omega[i, j]
    now = product(g_inverse, v)
    before = np.zeros((n, width))
    for i in range(n):
        before[i, width - 1] = now[i, width - 1]
        for j in range(n, width - 1):
            before[i, j] = now[i, j - n]
    assign(1.0, now, c)
    gemm(-1.0, r, before, c)
    c_cross = product(c, cross)
    moments = product(c_cross, transpose(c))
    if covariance != GIVEN:
        for i in range(n):
            for j in range(n):
                sigma[i, j] = moments[i, j] if i == j or covariance == FULL else 0.0
    if not cholesky(sigma, square):
        return math.inf
    logdet_sigma = invert(sigma, precision)
    ratio = product(precision, moments)
    value = n * math.log(2.0 * math.pi) + logdet_sigma + 2.0 * logdet_g
    for i in range(n):
        value += ratio[i, i]

    half = 0.5 * nobs if covariance == GIVEN else 0.0
    assign(half, precision, sigma_bar)
    gemm(-half, ratio, precision, sigma_bar)
    c_bar = product(scaled(nobs, precision), c_cross)
    multiply(-1.0, c_bar, transpose(before), r_bar)
    before_bar = product(transpose(r), c_bar)
    for i in range(n):
        c_bar[i, width - 1] -= before_bar[i, width - 1]
        for j in range(n, width - 1):
            c_bar[i, j - n] -= before_bar[i, j]
    g_inverse = transpose(g_inverse)
    v_bar = product(g_inverse, c_bar)
    assign(nobs, g_inverse, square)
    gemm(-1.0, v_bar, transpose(now), square)
    for i in range(n):
        drift_bar[i, 0] = -v_bar[i, width - 1]
        for j in range(n):
            g_bar[i, j] = square[i, j]
        for j in range(columns.shape[0]):
            omega_bar[i, j] = -v_bar[i, columns[j]] if columns[j] >= 0 else 0.0
    return 0.5 * nobs * value if math.isfinite(value) else math.inf


@kernel
def pull_back(
    code: Array,
    registers: Array,
    slots: Matrices,
    work: Work,
    bars: tuple[Array, ...],
    adjoint: Array,
    free: Array,
    grad: Array,
) -> bool:
    """Turn derivatives with respect to (Omega, G, d, R, Sigma) into the gradient in the parameters.

    Each of the three equations that define the solution is differentiated implicitly, which costs one
    transposed solve however many parameters there are. `adjoint` is cleared for the next call.
    """
    omega, w_inverse, s, g, level_inverse, drift = work
    gf, r = gather(registers, slots.gf), gather(registers, slots.r)
    s_t, w_inverse_t, omega_t, gf_t = transpose(s), transpose(w_inverse), transpose(omega), transpose(gf)

    # (W - GammaF) d = c
    constant_bar = product(transpose(level_inverse), bars[2])
    gf_bar = product(constant_bar, transpose(drift))
    w_bar = scaled(-1.0, gf_bar)

    # W G - GammaF G R = Psi
    y = scaled(1.0, bars[1])
    if norm(r) > 0.0 and not sylvester(s_t, transpose(r), y):
        return False
    psi_bar = product(w_inverse_t, y)
    gemm(-1.0, psi_bar, transpose(g), w_bar)
    gemm(1.0, psi_bar, transpose(product(g, r)), gf_bar)
    r_bar = scaled(1.0, bars[3])
    gemm(1.0, transpose(product(gf, g)), psi_bar, r_bar)

    # W Omega = GammaB, with W = Gamma0 - GammaF Omega
    y = scaled(1.0, bars[0])
    gemm(-1.0, gf_t, w_bar, y)
    if not sylvester(s_t, omega_t, y):
        return False
    gb_bar = product(w_inverse_t, y)
    gemm(-1.0, gb_bar, omega_t, w_bar)
    gemm(-1.0, w_bar, omega_t, gf_bar)

    derivatives = (w_bar, gf_bar, gb_bar, psi_bar, r_bar, bars[4], constant_bar)
    for i in range(7):
        scatter(derivatives[i], slots[i], adjoint)
    finite = backward(code, registers, adjoint, free, grad)
    for i in range(adjoint.shape[0]):
        adjoint[i] = 0.0
    return finite
