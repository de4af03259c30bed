"""The solution X_t = d + Omega X_{t-1} + G w_t of the stacked system, by cyclic reduction.

`slots` holds the registers of (Gamma0, GammaF, GammaB, Psi, R, Sigma, c, H), and `work` the outputs
(Omega, W^-1, S, G, (W - GammaF)^-1, d), where W = Gamma0 - GammaF Omega and S = W^-1 GammaF.
"""

from __future__ import annotations

import math

from nkdet._kernels.dense import assign, gemm, invert, multiply, norm, product, radius_below, scaled, stein, sylvester
from nkdet._kernels.jit import kernel
from nkdet._kernels.layout import Matrices, Work
from nkdet._kernels.tape import forward, gather
from nkdet._typing import Array

SOLVED, NO_SOLUTION, NEEDS_QZ = range(3)


@kernel
def cyclic_reduction(g0: Array, gf: Array, gb: Array, omega: Array) -> int:
    """Solve gf Omega^2 - g0 Omega + gb = 0 for the n roots of smallest modulus.

    NO_SOLUTION means that the iteration neither converged nor blew up, which happens when the cut splits
    roots of equal modulus. NEEDS_QZ means a breakdown that the reference solver may get past.
    """
    low, mid, high, w = scaled(1.0, gb), scaled(1.0, g0), scaled(1.0, gf), scaled(1.0, g0)
    inverse, spare, x_low, x_high = scaled(0.0, g0), scaled(0.0, g0), scaled(0.0, g0), scaled(0.0, g0)
    size = 1.0
    for _ in range(26):
        assign(1.0, mid, spare)
        if math.isnan(invert(spare, inverse)):
            return NEEDS_QZ
        multiply(1.0, inverse, low, x_low)
        multiply(1.0, inverse, high, x_high)
        gemm(-1.0, low, x_high, mid)
        gemm(-1.0, high, x_low, mid)
        gemm(-1.0, high, x_low, w)
        size_low, size_high = norm(x_low), norm(x_high)
        size = size_low * size_high
        if size < 1e-10:
            break
        if not size < 1e24:
            return NEEDS_QZ
        balance = size_high / size_low
        multiply(balance, low, x_low, spare)
        low, spare = spare, low
        multiply(1.0 / balance, high, x_high, spare)
        high, spare = spare, high
    if math.isnan(invert(w, inverse)):
        return NEEDS_QZ
    multiply(1.0, inverse, gb, omega)
    # Squaring blurs roots of nearly equal modulus. Newton's method wins the lost digits back.
    for _ in range(4):
        assign(1.0, g0, w)
        gemm(-1.0, gf, omega, w)
        assign(1.0, gb, spare)
        gemm(-1.0, w, omega, spare)
        solves = norm(spare) <= 1e-13 * (norm(gb) + norm(w) * norm(omega))
        if not size < 1e-10:
            return NEEDS_QZ if solves else NO_SOLUTION
        if solves:
            return SOLVED
        if math.isnan(invert(w, inverse)):
            break
        step = product(inverse, spare)
        if not stein(product(inverse, gf), omega, step):
            break
        for i in range(w.shape[0]):
            for j in range(w.shape[0]):
                omega[i, j] += step[i, j]
    return NEEDS_QZ


@kernel
def policy(
    x: Array,
    free: Array,
    code: Array,
    registers: Array,
    slots: Matrices,
    work: Work,
    stable: float,
    unique: float,
    have_omega: bool,
) -> int:
    """Fill `work` at x. Omega and R must have radius below `stable`, and S below `unique`."""
    forward(code, registers, free, x)
    omega, w_inverse, s, g, level_inverse, drift = work
    w, gf, gb = gather(registers, slots.g0), gather(registers, slots.gf), gather(registers, slots.gb)
    r, constant = gather(registers, slots.r), gather(registers, slots.constant)
    if not math.isfinite(norm(w) + norm(gf) + norm(gb) + norm(constant)):
        return NO_SOLUTION
    if not have_omega:
        outcome = cyclic_reduction(w, gf, gb, omega)
        if outcome != SOLVED:
            return outcome
    if stable < math.inf and not (radius_below(omega, stable) and (norm(r) < 1.0 or radius_below(r, stable))):
        return NO_SOLUTION
    gemm(-1.0, gf, omega, w)
    if math.isnan(invert(scaled(1.0, w), w_inverse)):
        return NO_SOLUTION
    multiply(1.0, w_inverse, gf, s)
    if unique < math.inf and not radius_below(s, unique):
        return NO_SOLUTION
    multiply(1.0, w_inverse, gather(registers, slots.psi), g)
    if norm(r) > 0.0 and not sylvester(s, r, g):
        return NO_SOLUTION
    for i in range(w.shape[0]):
        for j in range(w.shape[0]):
            w[i, j] -= gf[i, j]
    if math.isnan(invert(w, level_inverse)):
        if norm(constant) > 0.0:
            return NO_SOLUTION
        assign(0.0, gf, level_inverse)
    multiply(1.0, level_inverse, constant, drift)
    return SOLVED if math.isfinite(norm(g)) else NO_SOLUTION
