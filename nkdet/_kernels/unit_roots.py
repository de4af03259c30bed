"""The subspace of a transition matrix T that its unit roots span, and derivatives carried back through it.

Its basis B has T B = B Lambda, and is orthonormal in the states' natural units U. With C = B' U^-2, the matrix
(I - B C) T has zeros in place of the unit roots, and moves the rest of the state as T does.
"""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.blas import dgees, dtrsen
from nkdet._kernels.dense import add, block, gemm, gemm_nt, product, product_tn, scaled, transpose
from nkdet._kernels.factor import invert
from nkdet._kernels.jit import kernel
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.stein import stein
from nkdet._typing import Array

UNIT = 1e-6
"""A root this close to the unit circle is on it."""

NEAR_ONE = 1 - 2e-8
"""Roots up to here have a stationary distribution that doubling can compute."""


@kernel
def find_basis(pool: Array, transition: Array, units: Array, basis: Array) -> bool:
    """Fill B for as many of the largest roots as it has columns. False unless they are the unit roots.

    Rounding splits a repeated root, but leaves the mean of the parts in place, so that is what is checked.
    """
    m, d = basis.shape
    form, vectors, values, room = empty(pool, (m, m)), empty(pool, (m, m)), empty(pool, (2, m)), empty(pool, (8, m))
    for i in range(m):
        for j in range(m):
            form[j, i] = transition[i, j] * units[j] / units[i]
    if not dgees(form, values[0], values[1], vectors, room):
        return False
    chosen, total = np.zeros(m, dtype=np.int32), 0.0
    for _ in range(d):
        top, largest = 0, 0.0
        for i in range(m):
            modulus = math.hypot(values[0, i], values[1, i])
            if modulus > largest and not chosen[i]:
                top, largest = i, modulus
        chosen[top], total = 1, total + largest - 1.0
    for i in range(m):
        modulus = math.hypot(values[0, i], values[1, i])
        if not chosen[i] and modulus > 1.0 - UNIT and total + modulus - 1.0 > (d + 1) * (NEAR_ONE - 1.0):
            return False
    if not abs(total) < d * UNIT or dtrsen(chosen, form, values[0], values[1], vectors, room) != d:
        return False
    for i in range(m):
        for j in range(d):
            basis[i, j] = units[i] * vectors[j, i]
    return True


@kernel
def coordinates(pool: Array, basis: Array, units: Array) -> Array:
    """C."""
    out = empty(pool, (basis.shape[1], basis.shape[0]))
    for i in range(basis.shape[0]):
        for j in range(basis.shape[1]):
            out[j, i] = basis[i, j] / units[i] ** 2
    return out


@kernel
def deflated(pool: Array, basis: Array, left: Array, a: Array) -> Array:
    """(I - B C) a, with C for `left`."""
    out = scaled(pool, 1.0, a)
    if basis.size:
        gemm(-1.0, basis, product(pool, left, a), out)
    return out


@kernel
def carry_back(
    pool: Array, rule: Array, units: Array, basis: Array, by_deflated: Array, by_basis: Array, by_rule: Array
) -> None:
    """Add to the derivatives by `rule`, which is T and further columns, from those by its `deflated` form and by B.

    B moves by dB = (I - B C) (T dB + dT B) Lambda^-1, a Stein equation, whose transpose is solved here.
    """
    m, d = basis.shape
    left = coordinates(pool, basis, units)
    left_t, basis_t = transpose(pool, left), transpose(pool, basis)
    add(1.0, deflated(pool, left_t, basis_t, by_deflated), by_rule)
    if d == 0 or d == m:
        return
    transition, by_projector, inverse = block(pool, rule, 0, m, 0, m), zeros(pool, (m, m)), empty(pool, (d, d))
    gemm_nt(1.0, by_deflated, rule, by_projector)
    gemm(-1.0, by_projector, left_t, by_basis)
    add(-1.0, transpose(pool, coordinates(pool, product_tn(pool, by_projector, basis), units)), by_basis)
    invert(transpose(pool, product(pool, left, product(pool, transition, basis))), inverse)
    turn = deflated(pool, left_t, basis_t, by_basis)
    stein(pool, transpose(pool, deflated(pool, basis, left, transition)), inverse, turn)
    add(1.0, product(pool, product(pool, turn, inverse), basis_t), by_rule)
