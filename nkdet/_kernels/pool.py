"""Temporary matrices cut from one array, since allocating a small one costs more than multiplying it.

A pool's first entry counts how much of the rest is in use. A matrix that does not fit is allocated as usual.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from nkdet._kernels.jit import kernel, leaf
from nkdet._typing import Array

POOL_SIZE = 8192


def new_pool() -> Array:
    """A pool with nothing in use."""
    pool = np.empty(POOL_SIZE)
    pool[0] = 0.0
    return pool


@leaf
def release(pool: Array) -> None:
    """Take back every matrix. None of them may be used again."""
    pool[0] = 0.0


@intrinsic
def _address(typing_context: Any, pool: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(context.make_array(pool)(context, builder, arguments[0]).data, [arguments[1]])

    return types.CPointer(pool.dtype)(pool, offset), generate


def view(pool: Array, offset: int, rows: int, columns: int) -> Array:
    """Part of a vector as a matrix."""
    return pool[offset : offset + rows * columns].reshape(rows, columns)


@overload(view, strict=False)
def _compiled_view(pool: Any, offset: Any, rows: Any, columns: Any) -> Any:
    # A bare view has no owner whose references would have to be counted.
    return lambda pool, offset, rows, columns: numba.carray(_address(pool, offset), (rows, columns))


@kernel
def empty(pool: Array, shape: tuple[int, ...]) -> Array:
    """A matrix that lasts until the pool is released."""
    rows, columns = shape
    used = int(pool[0])
    if used + rows * columns >= pool.shape[0]:
        return np.empty((rows, columns))
    pool[0] = used + rows * columns
    return view(pool, used + 1, rows, columns)


@kernel
def zeros(pool: Array, shape: tuple[int, ...]) -> Array:
    """The same, filled with zeros."""
    out = empty(pool, shape)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
    return out
