"""Inverses and Cholesky factors."""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.dense import assign
from nkdet._kernels.jit import leaf
from nkdet._typing import Array

WELL_SCALED = 1e3
"""Rows and columns whose largest entries are within this factor of 1 need no scaling before they are pivoted on."""


@leaf
def _invert_small(a: Array, out: Array) -> float:
    """By cofactors, up to three rows. Returns the determinant."""
    n = a.shape[0]
    if n == 1:
        out[0, 0] = 1.0 / a[0, 0]
        return float(a[0, 0])
    if n == 2:
        det = a[0, 0] * a[1, 1] - a[0, 1] * a[1, 0]
        by = 1.0 / det
        out[0, 0], out[0, 1], out[1, 0], out[1, 1] = a[1, 1] * by, -a[0, 1] * by, -a[1, 0] * by, a[0, 0] * by
        return float(det)
    for i in range(3):
        i1, i2 = (i + 1) % 3, (i + 2) % 3
        for j in range(3):
            j1, j2 = (j + 1) % 3, (j + 2) % 3
            out[j, i] = a[i1, j1] * a[i2, j2] - a[i1, j2] * a[i2, j1]
    det = a[0, 0] * out[0, 0] + a[0, 1] * out[1, 0] + a[0, 2] * out[2, 0]
    assign(1.0 / det, out, out)
    return float(det)


@leaf
def _equilibrate(a: Array, out: Array) -> float:
    """Scale the rows of a so that pivoting does not depend on the series' units (Ruiz, 2001).

    The factors are left on the diagonal of out, which is otherwise zero. Returns the log of their product.
    """
    n = a.shape[0]
    rows, columns, largest = out[0], out[1], out[2]
    for i in range(n):
        rows[i] = columns[i] = 1.0
    for _ in range(12):
        settled = True
        for j in range(n):
            largest[j] = 0.0
        for i in range(n):
            most = 0.0
            for j in range(n):
                entry = abs(a[i, j]) * rows[i] * columns[j]
                most, largest[j] = max(most, entry), max(largest[j], entry)
            if most > 0.0 and not 1.0 / WELL_SCALED < most < WELL_SCALED:
                settled, rows[i] = False, rows[i] / math.sqrt(most)
        for j in range(n):
            if largest[j] > 0.0 and not 1.0 / WELL_SCALED < largest[j] < WELL_SCALED:
                settled, columns[j] = False, columns[j] / math.sqrt(largest[j])
        if settled:
            break
    total = 0.0
    for i in range(n - 1, -1, -1):
        factor = rows[i]
        for j in range(n):
            a[i, j] *= factor
            out[i, j] = factor if i == j else 0.0
        if factor != 1.0:
            total += math.log(factor)
    return total


@leaf
def _gauss_jordan(a: Array, out: Array) -> float:
    n = a.shape[0]
    logdet, det = -_equilibrate(a, out), 1.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        pivot = a[best, k]
        if not 1e-150 < abs(pivot) < 1e150:
            return np.nan
        det *= abs(pivot)
        if not 1e-100 < det < 1e100:
            logdet, det = logdet + math.log(det), 1.0
        reciprocal = 1.0 / pivot
        for j in range(n):
            a[best, j], a[k, j] = a[k, j], a[best, j] * reciprocal
            out[best, j], out[k, j] = out[k, j], out[best, j] * reciprocal
        for i in range(n):
            factor = a[i, k]
            if i != k and factor != 0.0:
                for j in range(n):
                    a[i, j] -= factor * a[k, j]
                    out[i, j] -= factor * out[k, j]
    return logdet + math.log(det)


@leaf
def invert(a: Array, out: Array) -> bool:
    """out = a^-1, which may destroy a. False if it is singular."""
    if a.shape[0] > 3:
        return not math.isnan(_gauss_jordan(a, out))
    return a.shape[0] == 0 or 1e-250 < abs(_invert_small(a, out)) < 1e250


@leaf
def invert_with_logdet(a: Array, out: Array) -> float:
    """Like `invert`, but returns log|det a|, NaN if it is singular."""
    if a.shape[0] > 3:
        return _gauss_jordan(a, out)
    det = abs(_invert_small(a, out))
    return math.log(det) if 1e-250 < det < 1e250 else math.nan


@leaf
def cholesky(a: Array, out: Array) -> bool:
    """The lower triangle of out becomes the factor of a (they may be one array). False if not definite."""
    for i in range(a.shape[0]):
        for j in range(i + 1):
            value = a[i, j]
            for k in range(j):
                value -= out[i, k] * out[j, k]
            if j < i:
                out[i, j] = value / out[j, j]
            elif value > 1e-14 * abs(a[i, i]):
                out[i, i] = math.sqrt(value)
            else:
                return False
    return True


@leaf
def cholesky_solve(factor: Array, b: Array) -> None:
    """b = (factor factor')^-1 b for a vector b."""
    n = b.shape[0]
    for i in range(n):
        value = b[i]
        for k in range(i):
            value -= factor[i, k] * b[k]
        b[i] = value / factor[i, i]
    for i in range(n - 1, -1, -1):
        value = b[i] / factor[i, i]
        b[i] = value
        for k in range(i):
            b[k] -= factor[i, k] * value
