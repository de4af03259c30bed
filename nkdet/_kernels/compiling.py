"""What goes on around a compilation: telling the user, taking turns with other processes, and keeping a Ctrl-C."""

from __future__ import annotations

import atexit
import contextlib
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core import event

from nkdet._locks import try_lock

PATIENCE = 600.0
"""The seconds for which a process waits for another to compile a kernel, before it compiles that itself."""

LOADING = 3.0
"""A process that holds a lock for more seconds than this is compiling, and not only loading."""

_HELPER = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "kernel, signature = pickle.load(sys.stdin.buffer); kernel.compile(signature)"
)


class Notice(event.Listener):
    """Says once a process why the first call is slow, and on a terminal which kernel it is waiting for."""

    told, cached, shown = False, True, 0

    def on_start(self, started: Any) -> None:
        # Every package's compilations pass through here, and some have no module.
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if function is not None and (function.__module__ or "").startswith(__package__):
            self.show(function.__name__)

    def on_end(self, ended: Any) -> None:
        pass

    def show(self, name: str) -> None:
        """Say that a kernel is being compiled."""
        if multiprocessing.parent_process() is not None or sys.stderr is None:
            return
        if not self.told:
            self.told, when = True, "once per install; `python -m nkdet` compiles them all"
            if not self.cached:
                when = "in every process, until NUMBA_CACHE_DIR names a folder that can be written to"
            print(f"nkdet: compiling the kernels that this job needs ({when}).", file=sys.stderr)
        if getattr(sys.stderr, "isatty", bool)() and not self.shown:
            self.shown = len(line := f"nkdet: compiling {name}...")
            print(line, end="\r", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Take the name of the kernel off the terminal."""
        if self.shown:
            print(" " * self.shown, end="\r", file=sys.stderr, flush=True)
            self.shown = 0


notice = Notice()
event.register("numba:compile", notice)


@contextlib.contextmanager
def taking_turns(lock: Path | None, name: str = "") -> Iterator[None]:
    """While one process holds the `lock` and compiles, others wait to load its work."""
    with contextlib.ExitStack() as stack:
        if lock is not None:
            with contextlib.suppress(OSError):
                stream, began = stack.enter_context(open(lock, "ab")), time.monotonic()
                while not try_lock(stream) and (waited := time.monotonic() - began) < PATIENCE:
                    if name and waited > LOADING:
                        notice.show(name)
                    time.sleep(0.02)
        yield


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Around compiling or loading a kernel."""
    with contextlib.ExitStack() as stack:
        stack.callback(notice.clear)
        stack.enter_context(_keeping_interrupts())
        # The compiler makes millions of small objects, and collecting them as it goes slows it.
        if gc.isenabled():
            stack.callback(gc.enable)
            gc.disable()
        yield


@contextlib.contextmanager
def _keeping_interrupts() -> Iterator[None]:
    """Raise a Ctrl-C again at the end, since LLVM's callbacks can swallow it."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    interrupts = []

    def note(number: int, frame: Any) -> None:
        interrupts.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if interrupts:
            raise KeyboardInterrupt


def in_another_process(kernel: Any, signature: tuple[Any, ...]) -> None:
    """Start compiling a kernel on another core, if there is one. Should that fail, this process compiles it later."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores < 2 or multiprocessing.parent_process() is not None or getattr(sys, "frozen", False):
        return
    # In an embedded interpreter, the executable is the host program.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        return
    with contextlib.suppress(OSError):
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", _HELPER], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
        )
        atexit.register(_stop, helper)
        assert helper.stdin is not None
        with helper.stdin as stream:
            stream.write(pickle.dumps(sys.path) + pickle.dumps((kernel, signature)))


def _stop(helper: subprocess.Popen[bytes]) -> None:
    helper.kill()
    helper.wait()
