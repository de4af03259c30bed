"""Compilation and caching of the kernels.

Kernels use explicit loops and positional arguments only. Array expressions and slice assignment each add seconds of
compile time. A kernel that Python calls returns numbers and fills arrays: to return an array numba calls back into
Python, which turns a pending Ctrl-C into a SystemError.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from nkdet._kernels.compiling import compiling, in_another_process, notice, taking_turns

Function = TypeVar("Function", bound=Callable[..., Any])


def _source_digest() -> str | None:
    """A fingerprint of all the kernels' source. None if it was not shipped."""
    sources = sorted(Path(__file__).parent.glob("[!.]*.py"))
    return hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()[:12] if sources else None


def _can_skip_reference_counts() -> bool:
    """Whether numba still has its private `_nrt` option, which it would otherwise refuse only when compiling."""
    try:
        from numba.core.registry import cpu_target

        cpu_target.options.parse_as_flags(numba.core.compiler.Flags(), {"_nrt": False})
    except Exception:
        return False
    return True


_DIGEST = _source_digest()
_CAN_SKIP = _can_skip_reference_counts()


@functools.cache
def _drop_stale(folder: Path) -> None:
    """Delete what other versions of the source compiled. They would never be read again."""
    for path in (*folder.glob("*.nb[ic]"), *folder.glob("*.ir"), *folder.glob("*.lock")):
        if f"_{_DIGEST}" not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


class Kernel(functools.partial):
    """A function that is compiled when Python first calls it, together with all that it calls.

    `folder` is its cache, or None. `nests` says whether `nested.py` suits this numba, once that has been tried.
    """

    nests: bool | None = None

    def __new__(cls, function: Any, options: dict[str, Any]) -> Kernel:
        # numba checks only a function's own file, though its cache holds the code of all that it calls. The cache's
        # file name comes from the function's, so with the digest in that, a change to any kernel starts afresh.
        function.__qualname__ += f"_{_DIGEST}"
        try:
            dispatcher = numba.njit(function, cache=_DIGEST is not None, **options)
        except RuntimeError:  # numba found no folder it can write to
            dispatcher = numba.njit(function, **options)
        return super().__new__(cls, dispatcher)

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self.dispatcher = cast(Any, self.func)
        self.function, self.options, self.handed_over = function, options, False
        self.__name__, self.__module__, self.__doc__ = function.__name__, function.__module__, function.__doc__
        self.folder = Path(path) if (path := self.dispatcher.stats.cache_path) else None
        if self.folder is None:
            notice.cached = False
        else:
            _drop_stale(self.folder)
        self._compile, self.dispatcher.compile = self.dispatcher.compile, self.compile

    def __reduce__(self) -> str:
        return self.__name__

    def compile(self, signature: tuple[Any, ...]) -> Any:
        """Load the machine code for arguments of these numba types, or make it."""
        # Ordinary calls compile one kernel inside another, where waiting for a lock could be a deadlock.
        lock = self.folder / f"{self.function.__qualname__}.lock" if self.folder and Kernel.nests is not False else None
        with compiling(), taking_turns(lock, self.__name__):
            return self._compile(signature)

    @functools.cached_property
    def nested(self) -> Any:
        """What other kernels call."""
        from nkdet._kernels.nested import nested_call

        return nested_call(self.function, self.options, self.folder)


def _can_nest() -> bool:
    try:
        from nkdet._kernels.nested import works

        return works()
    except Exception:
        return False


@typeof_impl.register(Kernel)
def _type_inside_kernels(kernel: Kernel, context: Any) -> Any:
    if Kernel.nests is None:
        Kernel.nests = _can_nest()
    if not Kernel.nests:
        return numba.typeof(kernel.dispatcher)
    from nkdet._kernels.nested import type_of

    return type_of(kernel.nested)


def cache_folder(function: Any) -> Path | None:
    """Where a kernel's machine code is kept, if anywhere."""
    return function.folder if isinstance(function, Kernel) else None


def needs_compiling(function: Any) -> bool:
    """Whether a kernel has a cache that it is not in, and nothing has been done about that."""
    if not isinstance(function, Kernel) or function.folder is None:
        return False
    if function.handed_over or function.dispatcher.signatures:
        return False
    return not any(function.folder.glob(f"*.{function.function.__qualname__}-*.nbi"))


def compile_ahead(function: Any, *arguments: Any) -> None:
    """Have another core compile a kernel that will be called with such arguments, while this one does other work."""
    if needs_compiling(function):
        function.handed_over = True
        in_another_process(function, tuple(map(numba.typeof, arguments)))


def _decorate(function: Function, counts_references: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if _CAN_SKIP:
        options["_nrt"] = counts_references
    return cast(Function, Kernel(function, options))


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk: beside the source, or else in the user's cache folder."""
    return _decorate(function, True)


def leaf(function: Function) -> Function:
    """A kernel that itself allocates and receives no new array, and so can do without reference counting.

    The arrays that Python passes to one are not counted in the kernels that it calls either.
    """
    return _decorate(function, False)
