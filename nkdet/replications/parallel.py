"""Running replications on many cores, with draws that do not depend on how many."""

from __future__ import annotations

import contextlib
import itertools
import numbers
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, check_memory
from nkdet.storage import checkpoint
from nkdet.storage.codec import Parts, stored

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
Seed = int | np.random.Generator | np.random.SeedSequence | None

_WORTH_STARTING = 2.5
"""Seconds of work below which starting worker processes costs more than it saves."""

REPLICATION_BYTES = 200
"""What a replication takes in the tables of results, besides a few copies of its row."""


@stored("streams")
class Streams:
    """Independent random streams: the children of one SeedSequence, by key."""

    def __init__(self, seed: Seed) -> None:
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**63))
        if not (
            seed is None
            or isinstance(seed, np.random.SeedSequence)
            or (isinstance(seed, numbers.Integral) and seed >= 0)
        ):
            raise EstimationError(f"seed must be a whole number of at least 0, or None, not {seed!r}.")
        self.root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)

    def __call__(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.root.entropy, spawn_key=(*self.root.spawn_key, *key)))

    def __parts__(self) -> Parts:
        return {"seed": self.root}

    @classmethod
    def __from_parts__(cls, seed: Seed) -> Streams:
        return cls(seed)


def _interactive() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(getattr(sys.stderr, "isatty", bool)())


@contextlib.contextmanager
def progress(total: int, label: str) -> Iterator[Callable[[int], Any]]:
    """A bar on a terminal or in a notebook, and a function that moves it on. Work without a `label` has none."""
    if not (label and _interactive()):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, leave=False, delay=1.0) as bar:
        yield bar.update


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a loop over small matrices. On a busy machine, BLAS's threads make one many times slower."""

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, "blas"):
            return function(*args, **kwargs)

    return limited


def _batch(function: Callable[[Any], Result], tasks: Sequence[Any] | Array) -> list[Result]:
    return [function(task) for task in tasks]


def _configured_jobs() -> int | None:
    """The n_jobs that a surrounding joblib.parallel_config asks for, all of them if it only names a backend."""
    if "joblib" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    backend, n_jobs = get_active_backend()
    return n_jobs or (None if type(backend).__name__ == "LokyBackend" else -1)


def run(
    function: Callable[[Any], Result], tasks: Sequence[Any] | Array, n_jobs: int | None, label: str, eager: bool = False
) -> Generator[Result, None, None]:
    """function(task) for each task, in order.

    With `n_jobs` of None, work starts in this process and moves to all cores if enough of it is left.
    `eager` tasks, each of which is long, go to all cores at once. Inside a call with a checkpoint, the results are
    kept there, and those already there are not worked out again.
    """
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise EstimationError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    n_jobs = n_jobs or _configured_jobs() or (-1 if eager else None)
    if (kept := checkpoint.active()) is None:
        yield from _compute(function, tasks, n_jobs, label)
        return
    stage = kept.next_stage()
    yield from stage.finished
    left = len(tasks) - len(stage.finished)
    results = _compute(partial(_without_checkpoint, function), tasks[len(stage.finished) :], n_jobs, label)
    try:
        for count, result in enumerate(results, 1):
            stage.keep(result, at_once=eager or count == left)
            yield result
    finally:
        stage.flush()
        results.close()


def _without_checkpoint(function: Callable[[Any], Result], task: Any) -> Result:
    """A task is kept whole, so any tasks that it runs in turn are not."""
    with checkpoint.using(None):
        return function(task)


def _compute(
    function: Callable[[Any], Result], tasks: Sequence[Any] | Array, n_jobs: int | None, label: str
) -> Generator[Result, None, None]:
    with progress(len(tasks), label) as advance:
        done, began = 0, time.perf_counter()
        while done < len(tasks) and (n_jobs in (None, 1) or len(tasks) == 1):
            yield function(tasks[done])
            advance(1)
            done += 1
            spent = time.perf_counter() - began
            if n_jobs is None and spent > 0.05 and spent / done * (len(tasks) - done) > _WORTH_STARTING:
                n_jobs = -1
        if done == len(tasks):
            return
        with contextlib.closing(_on_workers(function, tasks[done:], n_jobs or -1)) as batches:
            for batch in batches:
                advance(len(batch))
                yield from batch


def _on_workers(
    function: Callable[[Any], Result], tasks: Sequence[Any] | Array, n_jobs: int
) -> Generator[list[Result], None, None]:
    """The results in batches. Closing the generator, as an interrupt does, makes joblib kill its workers."""
    from joblib import Parallel, delayed, effective_n_jobs
    from joblib.parallel import get_active_backend

    workers = effective_n_jobs(n_jobs)
    size = min(max(len(tasks) // (16 * workers), 1), 50)
    batches = (delayed(_batch)(function, tasks[i : i + size]) for i in range(0, len(tasks), size))
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)(batches)
        return
    # Other backends hand over nothing until they have finished, so they get the work in waves.
    with Parallel(n_jobs, batch_size=1, max_nbytes=None) as pool:
        while wave := list(itertools.islice(batches, 4 * workers)):
            yield from pool(wave)


def table(function: Callable[[Any], Any], count: int, width: int, n_jobs: int | None, label: str) -> Array:
    """An array whose row i is function(i). Nothing else is kept."""
    check_memory("The number of replications (`reps` or `bootstrap`)", count, REPLICATION_BYTES + 32 * width)
    rows = np.empty((count, width))
    with contextlib.closing(run(function, range(count), n_jobs, label)) as results:
        for i, row in enumerate(results):
            rows[i] = row
    return rows
