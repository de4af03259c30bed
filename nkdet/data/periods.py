"""The periods of a frame, and those that a user names: a date, a sample, or windows to leave out."""

from __future__ import annotations

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.dates import find_dates, from_timestamps, is_date_name, parse_dates
from nkdet.exceptions import DataError, suggest

EVERY_COLUMN = ""


def describe(period: Any) -> str:
    """A period as an error names it."""
    return str(period) if isinstance(period, pd.Period) else f"row {period}"


def span(index: pd.Index) -> str:
    """The first and last period of an index."""
    return f"{index[0]} - {index[-1]}" if isinstance(index, pd.PeriodIndex) else f"rows {index[0]} - {index[-1]}"


def time_index(data: pd.DataFrame | pd.Series) -> pd.Index:
    """A PeriodIndex, or row numbers, for the rows of a frame as they stand."""
    index = data.index
    if len(index) == 0:
        raise DataError("The data have no rows.")
    if isinstance(index, pd.MultiIndex):
        found = find_dates(index.to_frame(index=False))
        if found is None:
            raise DataError("The rows have a MultiIndex. Select one time series, indexed by date or row number.")
        index = found[0]
    elif index.hasnans:
        raise DataError(f"The index has no date in row {int(np.argmax(index.isna())) + 1}. Date it or drop it.")
    elif isinstance(index, pd.DatetimeIndex):
        index = from_timestamps(index)
    elif index.dtype.kind in "iu" or (index.dtype.kind == "f" and np.all(index.to_numpy() % 1 == 0)):
        found = find_dates(data) if isinstance(data, pd.DataFrame) else None
        # Days in a column that is not called a date are more likely a stray time stamp than the calendar.
        if found and found[0].freqstr == "D" and not is_date_name(found[1][0]):
            found = None
        index = found[0] if found else pd.Index(index.to_numpy(dtype=np.int64))
    elif not isinstance(index, pd.PeriodIndex):
        index = parse_dates(index.tolist(), "The index")
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "D" and not isinstance(data.index, pd.PeriodIndex):
        raise DataError(
            "The dates are days or weeks apart, but the data must be monthly, quarterly or annual. Average "
            "them first, with data.resample('QS').mean() or nkdet.read_data(path, freq='Q')."
        )
    return index


def ordinals(index: pd.Index) -> Array:
    """Whole numbers that rise by one from each period to the next."""
    return np.asarray(index.asi8 if isinstance(index, pd.PeriodIndex) else index, dtype=np.int64)


def check_consecutive(index: pd.Index) -> None:
    """Refuse a sorted index with a repeated or missing period."""
    steps = np.diff(ordinals(index))
    mend = "" if isinstance(index, pd.PeriodIndex) else " If the rows are consecutive periods, reset the index."
    if np.any(steps == 0):
        repeated = describe(index[int(np.argmax(steps == 0))])
        raise DataError(f"The period {repeated} is repeated (duplicate rows). Keep one row a period.{mend}")
    if np.any(steps > 1):
        row = int(np.argmax(steps > 1))
        raise DataError(
            f"The period {describe(index[row] + 1)} is missing: the data jump from {index[row]} to "
            f"{index[row + 1]}, and lags cannot be taken across a gap. Add the rows, or choose a `sample` "
            f"without the gap.{mend}"
        )


def locate(index: pd.Index, label: Any, option: str, end: bool = False) -> int:
    """The ordinal of a period that the user names. A year or quarter means its first month, or its last."""
    if isinstance(label, slice | bool | np.bool_) or not isinstance(label, Hashable):
        raise DataError(f"`{option}` takes dates, and a window as (first, last), not a {type(label).__name__}.")
    if not isinstance(index, pd.PeriodIndex):
        if isinstance(label, numbers.Integral) or (isinstance(label, str) and label.isdigit()):
            return int(label)
        raise DataError(
            f"`{option}` names {label!r}, but the data have row numbers and no dates. Give row numbers, or "
            "put the dates in the index."
        )
    if isinstance(label, str) and index.freqstr == "M":
        label = re.sub(r"^(\d{4})[-:/. ](\d\d?)$", r"\1m\2", label.strip())
    try:
        period = label if isinstance(label, pd.Period) else parse_dates([label], option)[0]
    except DataError:
        raise DataError(f"`{option}` names {label!r}, which is not a date. Write it like '{index[0]}'.") from None
    return int(period.asfreq(index.freq, how="end" if end else "start").ordinal)


def window(index: pd.Index, sample: Any) -> slice:
    if sample is None:
        return slice(None)
    if isinstance(sample, str) or not isinstance(sample, Sequence) or len(sample) != 2:
        raise DataError(f"`sample` must be (first, last), as in ('1960Q1', '1979Q2'), not {sample!r}.")
    steps = ordinals(index)
    first = steps[0] if sample[0] is None else locate(index, sample[0], "sample")
    last = steps[-1] if sample[1] is None else locate(index, sample[1], "sample", end=True)
    if first > last and None not in sample:
        raise DataError(f"`sample` ends at {sample[1]}, before it starts at {sample[0]}. Give (first, last).")
    for label, step in zip(sample, (first, last), strict=True):
        if step not in steps:
            raise DataError(
                f"`sample` names {label}, which is missing from the data: they cover {span(index)}. Choose "
                "periods that the data have, or None for an open end."
            )
    return slice(int(np.searchsorted(steps, first)), int(np.searchsorted(steps, last, side="right")))


def locate_span(index: pd.Index, when: Any, option: str) -> tuple[int, int]:
    """The ordinals of the first and last period of a date, or of a pair (first, last)."""
    first, last = when if isinstance(when, tuple | list) and len(when) == 2 else (when, when)
    begin = int(ordinals(index)[0]) if first is None else locate(index, first, option)
    end = int(ordinals(index)[-1]) if last is None else locate(index, last, option, end=True)
    if begin > end and None not in (first, last):
        raise DataError(
            f"`{option}` has a window that ends at {last}, before it starts at {first}. Give (first, last)."
        )
    return begin, end


def _left_out(index: pd.Index, windows: Any) -> Array:
    steps, found = ordinals(index), np.zeros(len(index), dtype=bool)
    for when in (
        windows if isinstance(windows, list | set | range | pd.Index | np.ndarray) or _has_pairs(windows) else [windows]
    ):
        if when is None or (isinstance(when, tuple | list) and len(when) != 2):
            raise DataError(f"`omit` takes a list of dates or of windows, as in [('2020Q1', '2020Q4')], not {when!r}.")
        first, last = locate_span(index, when, "omit")
        if not steps[0] <= first <= last <= steps[-1]:
            raise DataError(
                f"`omit` names {when}, which reaches outside the sample, {span(index)}. Change one of them."
            )
        found |= (first <= steps) & (steps <= last)
    return found


def _has_pairs(windows: Any) -> bool:
    return isinstance(windows, tuple) and (len(windows) != 2 or any(isinstance(one, tuple | list) for one in windows))


def read_omit(index: pd.Index, omit: Any, columns: Sequence[str]) -> dict[str, Array]:
    """The periods that are left out, by column. The key EVERY_COLUMN stands for all."""
    for name in omit if isinstance(omit, Mapping) else ():
        if name not in columns:
            raise DataError(f"`omit` names '{name}', which is not a column of the data.{suggest(name, columns)}")
    by_column = omit if isinstance(omit, Mapping) else {} if omit is None else {EVERY_COLUMN: omit}
    return {name: rows for name, windows in by_column.items() if (rows := _left_out(index, windows)).any()}


def runs_in_words(index: pd.Index, rows: Array) -> str:
    """The windows in which `rows` is true."""
    edges = np.flatnonzero(np.diff(np.r_[False, rows, False])).reshape(-1, 2)
    return ", ".join(span(index[a:b]) if b > a + 1 else describe(index[a]) for a, b in edges)
