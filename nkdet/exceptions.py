"""The errors and warnings that nkdet raises."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import functools
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from types import FrameType
from typing import Any

from nkdet._pointers import CHOICES, OPTIONS


class NkdetError(Exception):
    """Base class of every error that nkdet raises."""


class FormulaError(NkdetError, ValueError):
    """The equations, or the names declared beside them, cannot be read as a linear model.

    Attributes
    ----------
    source
        The text that the error points into, or None.
    """

    source: str | None = None


class DataError(NkdetError, ValueError):
    """The data cannot be used as they stand."""


class SolutionError(NkdetError, ValueError):
    """The model has no solution of the kind asked for at these parameter values."""


class EstimationError(NkdetError, ValueError):
    """An estimator or a test cannot be run with this model and these options."""


class StorageError(NkdetError, ValueError):
    """A saved file or a checkpoint cannot be written, or is damaged, too new, or from another call."""


class ConvergenceWarning(UserWarning):
    """A search did not converge or ended on a bound, a chain mixed poorly, or replications failed."""


class IdentificationWarning(UserWarning):
    """The data do not pin down some parameters at the estimate."""


class InferenceWarning(UserWarning):
    """A test is used where its p-value is known to be wrong."""


class SolutionWarning(UserWarning):
    """The solution has a unit root, or a likelihood was asked for where there is no solution."""


class DataWarning(UserWarning):
    """Part of a file was left out while reading it."""


Deferred = tuple[str, type[Warning]]

_HELD: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)
_DEFERRED: ContextVar[list[Deferred] | None] = ContextVar("deferred_warnings", default=None)


@contextlib.contextmanager
def _collecting(variable: ContextVar[Any]) -> Iterator[list[Any]]:
    collected: list[Any] = []
    token = variable.set(collected)
    try:
        yield collected
    finally:
        variable.reset(token)


def held_warnings() -> contextlib.AbstractContextManager[list[str]]:
    """Collect the package's warnings in a list, for a caller that reports them in its own way."""
    return _collecting(_HELD)


def deferred_warnings() -> contextlib.AbstractContextManager[list[Deferred]]:
    """Collect those that are not held, for a caller that passes each to `warn` when its subject is read."""
    return _collecting(_DEFERRED)


def warn(message: str, category: type[Warning], *, can_wait: bool = True) -> None:
    """Issue a warning that points at the first caller outside the package."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    if can_wait and (deferred := _DEFERRED.get()) is not None:
        deferred.append((message, category))
        return
    inside = (os.path.dirname(__file__) + os.sep, functools.__file__)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or nothing if none is near."""
    by_case = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1, cutoff=0.5)
    return f" Did you mean '{by_case[close[0]]}'?" if close else ""


def check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    choices = tuple(choices)
    if value not in choices:
        lowered = str(value).lower()
        pointer = f"Write it {lowered!r}." if lowered in choices else CHOICES.get(option, {}).get(lowered, "")
        raise EstimationError(
            f"{option} must be one of {', '.join(map(repr, choices))}, not {value!r}. {pointer}".strip()
        )


def check_count(option: str, value: object, least: int = 1, bytes_each: float = 200) -> None:
    """Refuse anything but a whole number of at least `least`, and one that would take too much memory."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise EstimationError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    check_memory(f"`{option}`", int(value), bytes_each)


def check_memory(option: str, count: int, bytes_each: float) -> None:
    """Refuse a count whose results could not fit in this machine's memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = 2**36
    if int(count) > memory / bytes_each:
        raise EstimationError(
            f"{option} is {count:,}, but this machine's {memory / 2**30:.0f} GB of memory would hold only about "
            f"{float(f'{memory / bytes_each:.0e}'):,.0f}. Make it smaller."
        )


def check_level(alpha: object) -> None:
    """Refuse a significance level outside (0, 1)."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise EstimationError(f"alpha must lie between 0 and 1 (0.05 for 5%), not {alpha!r}.")


def read_options(kind: Any, options: Mapping[str, Any], what: str) -> Any:
    """The dataclass `kind` filled from keyword arguments, none of which may be unknown to it."""
    known = [field.name for field in dataclasses.fields(kind)]
    for name in options:
        if name not in known:
            pointer = f" {OPTIONS[name]}" if name in OPTIONS else suggest(name, known)
            raise EstimationError(f"{what} has no option `{name}`.{pointer} Its options: {', '.join(known)}.")
    return kind(**options)
