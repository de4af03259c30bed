"""Dense linear algebra: loops for matrices so small that a call costs more than its arithmetic, else BLAS."""

from __future__ import annotations

import math

from nkdet._kernels.blas import dgemm
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import empty, zeros
from nkdet._typing import Array

SMALL, SMALL_TRANSPOSED = 30, 150
"""Products of at most this many multiplications are quicker in a loop than through BLAS, which is slower at a' b."""


@leaf
def _multiply(alpha: float, a: Array, b: Array, out: Array, beta: float) -> None:
    rows, inner, columns = a.shape[0], a.shape[1], b.shape[1]
    if rows * inner * columns > SMALL:
        dgemm(alpha, a, False, b, False, beta, out)
    elif inner == 3:
        # Two or three series are by far the commonest case, and an inner loop costs more than its arithmetic.
        for i in range(rows):
            a0, a1, a2 = alpha * a[i, 0], alpha * a[i, 1], alpha * a[i, 2]
            for j in range(columns):
                out[i, j] = (out[i, j] if beta else 0.0) + a0 * b[0, j] + a1 * b[1, j] + a2 * b[2, j]
    elif inner == 2:
        for i in range(rows):
            a0, a1 = alpha * a[i, 0], alpha * a[i, 1]
            for j in range(columns):
                out[i, j] = (out[i, j] if beta else 0.0) + a0 * b[0, j] + a1 * b[1, j]
    else:
        for i in range(rows):
            for j in range(columns):
                total = 0.0
                for k in range(inner):
                    total += a[i, k] * b[k, j]
                out[i, j] = (out[i, j] if beta else 0.0) + alpha * total


@leaf
def gemm(alpha: float, a: Array, b: Array, out: Array) -> None:
    """out += alpha a b."""
    _multiply(alpha, a, b, out, 1.0)


@leaf
def multiply(alpha: float, a: Array, b: Array, out: Array) -> None:
    """out = alpha a b."""
    _multiply(alpha, a, b, out, 0.0)


@leaf
def gemm_tn(alpha: float, a: Array, b: Array, out: Array) -> None:
    """out += alpha a' b."""
    if a.size * b.shape[1] > SMALL_TRANSPOSED:
        dgemm(alpha, a, True, b, False, 1.0, out)
        return
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            total = 0.0
            for k in range(a.shape[0]):
                total += a[k, i] * b[k, j]
            out[i, j] += alpha * total


@leaf
def gemm_nt(alpha: float, a: Array, b: Array, out: Array) -> None:
    """out += alpha a b'."""
    if a.size * b.shape[0] > SMALL:
        dgemm(alpha, a, False, b, True, 1.0, out)
        return
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[j, k]
            out[i, j] += alpha * total


@kernel
def product(pool: Array, a: Array, b: Array) -> Array:
    """a b."""
    out = empty(pool, (a.shape[0], b.shape[1]))
    multiply(1.0, a, b, out)
    return out


@kernel
def product_tn(pool: Array, a: Array, b: Array) -> Array:
    """a' b."""
    out = zeros(pool, (a.shape[1], b.shape[1]))
    gemm_tn(1.0, a, b, out)
    return out


@kernel
def rows_of(pool: Array, a: Array, rows: Array) -> Array:
    """A copy of some rows."""
    out = empty(pool, (rows.shape[0], a.shape[1]))
    for i in range(rows.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] = a[rows[i], j]
    return out


@kernel
def block(pool: Array, a: Array, top: int, bottom: int, left: int, right: int) -> Array:
    """A copy of a[top:bottom, left:right]."""
    out = empty(pool, (bottom - top, right - left))
    for i in range(bottom - top):
        for j in range(right - left):
            out[i, j] = a[top + i, left + j]
    return out


@kernel
def part(a: Array, k: int, rows: int) -> Array:
    """The k-th of some matrices with this many rows that lie one below the other. It is no copy."""
    return a[k * rows : (k + 1) * rows]


@leaf
def add_block(alpha: float, a: Array, out: Array, top: int, left: int) -> None:
    """Add alpha a to the part of out that starts at (top, left)."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[top + i, left + j] += alpha * a[i, j]


@leaf
def add(alpha: float, a: Array, out: Array) -> None:
    """out += alpha a, over the shape of a."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[i, j] += alpha * a[i, j]


@leaf
def diagonal(value: float, out: Array) -> None:
    """out = value I."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = value if i == j else 0.0


@kernel
def transpose(pool: Array, a: Array) -> Array:
    """A contiguous copy of a'."""
    out = empty(pool, (a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@leaf
def assign(alpha: float, a: Array, out: Array) -> None:
    """out = alpha a, over the shape of out."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = alpha * a[i, j]


@kernel
def scaled(pool: Array, alpha: float, a: Array) -> Array:
    """A copy of alpha a."""
    out = empty(pool, (a.shape[0], a.shape[1]))
    assign(alpha, a, out)
    return out


@leaf
def norm(a: Array) -> float:
    """The Frobenius norm."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * a[i, j]
    return math.sqrt(total)
