"""Compilation and caching of the kernels.

Kernels use explicit loops only. Array expressions, slice assignment and integer literals passed as
arguments each add seconds of compile time. A kernel that Python calls returns numbers and fills
arrays: to return an array numba calls back into Python, which turns a pending Ctrl-C into a SystemError.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import multiprocessing
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Tells the user, once a process, why the first call is slow."""

    told = False
    cached = True

    def on_start(self, started: Any) -> None:
        # Every package's compilations pass through here, and some have no module.
        module = getattr(getattr(started.data.get("dispatcher"), "py_func", None), "__module__", None) or ""
        if self.told or not module.startswith(__package__):
            return
        self.told = True
        if multiprocessing.parent_process() is None:
            when = "once per install"
            if not self.cached:
                when = "in every process, until NUMBA_CACHE_DIR names a folder that can be written to"
            print(f"nkdet: compiling its kernels, which takes some seconds ({when}).", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


_notice = _Notice()
event.register("numba:compile", _notice)


class _KeepInterrupt(event.Listener):
    """Raises a Ctrl-C again once a kernel has compiled or loaded, since LLVM's callbacks can swallow it."""

    depth, watching, interrupted = 0, False, False

    def _note(self, number: int, frame: Any) -> None:
        self.interrupted = True
        raise KeyboardInterrupt

    def on_start(self, started: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        self.depth += 1
        if self.depth == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            callers = (frame.f_globals.get("__name__") or "" for frame, _ in traceback.walk_stack(None))
            if any(name.startswith("nkdet.") and name != __name__ for name in callers):
                self.watching, self.interrupted = True, False
                signal.signal(signal.SIGINT, self._note)

    def on_end(self, ended: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        self.depth = max(self.depth - 1, 0)
        if self.depth == 0 and self.watching:
            self.watching = False
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if self.interrupted:
                raise KeyboardInterrupt


event.register("numba:compiler_lock", _KeepInterrupt())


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
def _drop_stale(folder: str) -> None:
    """Delete what other versions of the source compiled. They would never be read again."""
    for path in Path(folder).glob("*.nb[ic]"):
        if f"_{_DIGEST}-" not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def _compile(function: Function, counts_references: bool) -> Function:
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
    if _CAN_SKIP:
        options["_nrt"] = counts_references
    # numba checks only a function's own file, though its cache holds the code of all that it calls. The cache's
    # file name comes from the function's, so with the digest in that, a change to any kernel starts afresh.
    function.__qualname__ += f"_{_DIGEST}"
    if _DIGEST is not None:
        with contextlib.suppress(RuntimeError):  # numba found no folder it can write to
            compiled = numba.njit(function, cache=True, **options)
            if hasattr(compiled, "stats"):  # not under NUMBA_DISABLE_JIT
                _drop_stale(compiled.stats.cache_path)
            return cast(Function, compiled)
    _notice.cached = False
    return cast(Function, numba.njit(function, **options))


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk: beside the source, or else in the user's cache folder."""
    return _compile(function, True)


def leaf(function: Function) -> Function:
    """A kernel that itself allocates and receives no new array, and so can do without reference counting.

    The arrays that Python passes to one are not counted in the kernels that it calls either.
    """
    return _compile(function, False)
