"""SciPy's BLAS matrix product, and LAPACK's eigenvalues and Schur form, callable from kernels.

numba's own `np.dot` cannot add to its output, its `eig` has no left eigenvectors, and both make every kernel that calls
them slower to compile.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba import carray, types
from numba.extending import get_cython_function_address, intrinsic, overload
from scipy.linalg import lapack

from nkdet._typing import Array

binding.add_symbol("nkdet_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))
_dgemm = types.ExternalFunction("nkdet_dgemm", types.void(*[types.voidptr] * 13))
binding.add_symbol("nkdet_dgeev", get_cython_function_address("scipy.linalg.cython_lapack", "dgeev"))
_dgeev = types.ExternalFunction("nkdet_dgeev", types.void(*[types.voidptr] * 14))
binding.add_symbol("nkdet_dgees", get_cython_function_address("scipy.linalg.cython_lapack", "dgees"))
_dgees = types.ExternalFunction("nkdet_dgees", types.void(*[types.voidptr] * 15))
binding.add_symbol("nkdet_dtrsen", get_cython_function_address("scipy.linalg.cython_lapack", "dtrsen"))
_dtrsen = types.ExternalFunction("nkdet_dtrsen", types.void(*[types.voidptr] * 18))
_VECTORS = ord("V")
_PLAIN, _TRANSPOSED = ord("N"), ord("T")


@intrinsic
def _pointer(typing_context: Any, value: Any) -> Any:
    """The address of a copy of a number, since Fortran takes every argument by reference."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            place = builder.alloca(arguments[0].type)
        builder.store(arguments[0], place)
        return builder.bitcast(place, context.get_value_type(types.voidptr))

    return types.voidptr(value), generate


def dgemm(alpha: float, a: Array, a_transposed: bool, b: Array, b_transposed: bool, beta: float, out: Array) -> None:
    """out = alpha a b + beta out, for C-ordered matrices that are not empty. This body runs only without numba."""
    out[:] = alpha * (a.T if a_transposed else a) @ (b.T if b_transposed else b) + (beta * out if beta else 0.0)


@overload(dgemm, strict=False)
def _compiled_dgemm(alpha: Any, a: Any, a_transposed: Any, b: Any, b_transposed: Any, beta: Any, out: Any) -> Any:
    if not a.layout == b.layout == out.layout == "C":
        return None

    def call(alpha: Any, a: Any, a_transposed: Any, b: Any, b_transposed: Any, beta: Any, out: Any) -> None:
        # Fortran sees each matrix transposed, so it is asked for out' = b' a'.
        _dgemm(
            _pointer(types.uint8(_TRANSPOSED if b_transposed else _PLAIN)),
            _pointer(types.uint8(_TRANSPOSED if a_transposed else _PLAIN)),
            _pointer(out.shape[1]),
            _pointer(out.shape[0]),
            _pointer(a.shape[0] if a_transposed else a.shape[1]),
            _pointer(alpha),
            b.ctypes,
            _pointer(b.shape[1]),
            a.ctypes,
            _pointer(a.shape[1]),
            _pointer(beta),
            out.ctypes,
            _pointer(out.shape[1]),
        )

    return call


def dgeev(a: Array, real: Array, imaginary: Array, left: Array, right: Array, room: Array) -> bool:
    """The eigenvalues of a, which is destroyed, and its eigenvectors as rows. This body runs only without numba.

    The first of a complex pair has the positive imaginary part. Its rows hold the real parts of u and v, and the next
    rows their imaginary parts, where u' a = value u' and a conj(v) = value conj(v). False if LAPACK failed.
    """
    real[:], imaginary[:], right.T[:], left.T[:], info = lapack.dgeev(a.T)
    return bool(info == 0)


@overload(dgeev, strict=False)
def _compiled_dgeev(a: Any, real: Any, imaginary: Any, left: Any, right: Any, room: Any) -> Any:
    def call(a: Any, real: Any, imaginary: Any, left: Any, right: Any, room: Any) -> bool:
        # Fortran sees a', so its left vectors are the right ones.
        yes, size, info = _pointer(types.uint8(_VECTORS)), _pointer(a.shape[0]), _pointer(0)
        _dgeev(
            yes,
            yes,
            size,
            a.ctypes,
            size,
            real.ctypes,
            imaginary.ctypes,
            right.ctypes,
            size,
            left.ctypes,
            size,
            room.ctypes,
            _pointer(room.size),
            info,
        )
        return bool(carray(info, 1, types.int64)[0] == 0)

    return call


def dgees(a: Array, real: Array, imaginary: Array, vectors: Array, room: Array) -> bool:
    """The Schur form of a', transposed, in place of a; its eigenvalues; and its vectors, as rows.

    False if LAPACK failed. This body runs only without numba.
    """
    a.T[:], _, real[:], imaginary[:], vectors.T[:], _, info = lapack.dgees(lambda *_: None, a.T)
    return bool(info == 0)


@overload(dgees, strict=False)
def _compiled_dgees(a: Any, real: Any, imaginary: Any, vectors: Any, room: Any) -> Any:
    def call(a: Any, real: Any, imaginary: Any, vectors: Any, room: Any) -> bool:
        size, unused, info = _pointer(a.shape[0]), _pointer(0), _pointer(0)
        _dgees(
            _pointer(types.uint8(_VECTORS)),
            _pointer(types.uint8(_PLAIN)),
            unused,
            size,
            a.ctypes,
            size,
            unused,
            real.ctypes,
            imaginary.ctypes,
            vectors.ctypes,
            size,
            room.ctypes,
            _pointer(room.size),
            unused,
            info,
        )
        return bool(carray(info, 1, types.int64)[0] == 0)

    return call


def dtrsen(chosen: Array, a: Array, real: Array, imaginary: Array, vectors: Array, room: Array) -> int:
    """Reorder the output of `dgees` so that the roots `chosen`, by 32-bit flags, come first.

    Returns their number, or -1 if LAPACK failed. This body runs only without numba.
    """
    a.T[:], vectors.T[:], real[:], imaginary[:], count, _, _, info = lapack.dtrsen(chosen, a.T, vectors.T, job="N")
    return -1 if info else int(count)


@overload(dtrsen, strict=False)
def _compiled_dtrsen(chosen: Any, a: Any, real: Any, imaginary: Any, vectors: Any, room: Any) -> Any:
    def call(chosen: Any, a: Any, real: Any, imaginary: Any, vectors: Any, room: Any) -> int:
        size, count, unused, info = _pointer(a.shape[0]), _pointer(0), _pointer(0), _pointer(0)
        _dtrsen(
            _pointer(types.uint8(_PLAIN)),
            _pointer(types.uint8(_VECTORS)),
            chosen.ctypes,
            size,
            a.ctypes,
            size,
            vectors.ctypes,
            size,
            real.ctypes,
            imaginary.ctypes,
            count,
            unused,
            unused,
            room.ctypes,
            _pointer(room.size),
            unused,
            _pointer(1),
            info,
        )
        return -1 if carray(info, 1, types.int64)[0] else int(carray(count, 1, types.int64)[0])

    return call
