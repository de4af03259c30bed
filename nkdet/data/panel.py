"""A private, ordered copy of the user's frame, and the checked samples cut from it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.dates import find_dates
from nkdet.data.periods import EVERY_COLUMN, check_consecutive, describe, ordinals, read_omit, span, time_index, window
from nkdet.exceptions import DataError
from nkdet.storage.codec import Kind, Parts, register, stored
from nkdet.storage.foreign import build_frame, frame_parts


@dataclass(frozen=True)
class Sample:
    """Some columns over consecutive periods. `means` has been subtracted from `values`.

    `omitted` marks the values that the user has left out, if any. They are NaN, except in exogenous columns.
    """

    values: Array
    index: pd.Index
    columns: tuple[str, ...]
    means: Array
    omitted: Array | None = None

    @property
    def first(self) -> int:
        """The ordinal of the first period."""
        return int(ordinals(self.index)[0])

    def require_complete(self) -> Sample:
        """The sample itself, unless a value is missing that was not left out."""
        missing = np.isnan(self.values)
        if len(gaps := np.argwhere(missing if self.omitted is None else missing & ~self.omitted)):
            row, column = gaps[0]
            raise DataError(
                f"The column '{self.columns[column]}' is missing (NaN) at {describe(self.index[row])}, inside "
                "the sample, and lags cannot be taken across a gap. Fill it, leave it out with `omit`, or "
                "use fit(method='ml', likelihood='exact'), which allows missing values."
            )
        return self

    def frame(self) -> pd.DataFrame:
        """The data in their own units."""
        return pd.DataFrame(self.values + self.means, index=self.index, columns=list(self.columns))


def as_numbers(column: pd.Series, name: str, index: pd.Index) -> Array | str:
    """A column as floats, or the reason why it cannot be."""
    if column.dtype.kind in "biuf":
        return np.array(column.to_numpy(dtype=float, na_value=np.nan))
    values = np.full(len(column), np.nan)
    cells = column.tolist()
    wrong = []
    for row, cell in enumerate(cells):
        if isinstance(cell, numbers.Real | Decimal):
            values[row] = float(cell)
        elif cell is not None and cell is not pd.NA and cell is not pd.NaT:
            wrong.append(row)
    if not wrong:
        return values
    row = next((row for row in wrong if not _spells_a_number(cells[row])), wrong[0])
    return (
        f"The column '{name}' holds text or other non-numeric values: {cells[row]!r} at {describe(index[row])}. "
        "Convert it with pandas.to_numeric, or read the file with nkdet.read_data."
    )


def _spells_a_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


def as_frame(data: Any) -> pd.DataFrame:
    """The user's data as a pandas frame. Those of polars, Arrow and the like come through narwhals."""
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.to_frame() if isinstance(data, pd.Series) else data
    import narwhals

    frame = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.Series):
        frame = frame.to_frame()
    if not isinstance(frame, narwhals.DataFrame):
        raise DataError(
            f"The data must be a pandas DataFrame, or a polars or Arrow one, not {type(data).__name__}. To read a "
            "file, use nkdet.read_data(path)."
        )
    # Going through lists needs no Arrow, which polars' own conversion does.
    return pd.DataFrame(frame.to_dict(as_series=False))


# A frame of polars or Arrow is stored, and comes back, as one of pandas.
register(lambda data: hasattr(data, "columns"), Kind("frame", lambda data: frame_parts(as_frame(data)), build_frame))


@stored("data")
class Panel:
    """The user's columns inside the `sample` window, oldest first. A bad column matters only if it is used.

    `ready` holds columns that need no converting: each is an array, or the reason why it cannot be used.
    `omitted` is as `read_omit` gives it. `later` has the rows after the window, for the future of exogenous columns.
    `held_means` are subtracted in place of the columns' own.
    """

    def __init__(
        self, data: Any, sample: Any = None, ready: Mapping[str, Array | str] | None = None, omit: Any = None
    ) -> None:
        data = as_frame(data)
        index = time_index(data)
        order = np.argsort(ordinals(index), kind="stable")
        whole, order = order, order[window(index[order], sample)]
        later = whole[whole.tolist().index(order[-1]) + 1 :] if len(order) else whole[:0]
        self.later = data.iloc[later].set_axis(index[later]).rename(columns=str)
        self.index = index[order].rename(None)
        check_consecutive(self.index)
        self._columns: dict[str, Array | str] = dict(ready or {})
        for position, label in enumerate(data.columns):
            name = str(label)
            if name in self._columns:
                self._columns[name] = f"The data have two columns called '{name}'. Drop or rename one."
            else:
                self._columns[name] = as_numbers(data.iloc[order, position], name, self.index)
        self.columns = tuple(self._columns)
        self.omitted = read_omit(self.index, omit, self.columns)
        self.held_means: dict[str, float] = {}
        self._samples: dict[tuple[Any, ...], Sample] = {}

    def between(self, start: int, stop: int | None) -> Panel:
        """The rows from position `start` up to `stop`."""
        usable = {name: values for name, values in self._columns.items() if not isinstance(values, str)}
        panel = Panel(pd.DataFrame(usable, index=self.index).iloc[start:stop])
        panel.omitted = {name: rows[start:stop] for name, rows in self.omitted.items() if rows[start:stop].any()}
        return panel

    def beyond(self, columns: Sequence[str]) -> pd.DataFrame:
        """Some columns in the `later` rows, with NaN for whatever is not a number."""
        later = self.later.loc[~self.later.index.duplicated(keep=False), ~self.later.columns.duplicated()]
        return later.reindex(columns=list(columns)).apply(pd.to_numeric, errors="coerce").astype(float)

    def left_out(self, columns: Sequence[str]) -> Array:
        """Whether each value of some columns is."""
        found = np.zeros((len(self.index), len(columns)), dtype=bool)
        for name, rows in self.omitted.items():
            found[:, [name in (EVERY_COLUMN, column) for column in columns]] |= rows[:, None]
        return found

    def column(self, name: str) -> pd.Series:
        """One column over all the rows."""
        if isinstance(values := self._columns[name], str):
            raise DataError(values)
        return pd.Series(values, index=self.index, name=name)

    def where_present(self, columns: Sequence[str]) -> Panel:
        """The rows from the first that has all these columns to the last."""
        rows = np.flatnonzero(np.all([self.column(name).notna() for name in columns], axis=0))
        if len(rows) == 0:
            raise DataError(f"The columns {', '.join(columns)} have no values in {span(self.index)}: all are missing.")
        return self if len(rows) == len(self.index) else self.between(int(rows[0]), int(rows[-1]) + 1)

    def over(self, index: pd.Index, columns: Sequence[str], demean: bool) -> Sample:
        """Some exogenous columns over given periods, in which none may be missing."""
        if not columns:
            return Sample(np.zeros((len(index), 0)), index, (), np.zeros(0))
        frame = pd.DataFrame({name: self.column(name) for name in columns}).loc[index]
        for name, column in frame.items():
            if not np.isfinite(column).all():
                raise DataError(
                    f"The column '{name}' is missing or infinite at {describe(np.isfinite(column).idxmin())}. "
                    "It is exogenous, so it needs a value in every period: fill it, or choose another `sample`."
                )
        omitted = self.left_out(columns)[self.index.get_indexer(index)]
        _check_variation(frame.mask(omitted).to_numpy(), tuple(columns), index)
        means = self._means(columns, frame.mask(omitted).mean().to_numpy()) if demean else np.zeros(len(columns))
        return Sample(frame.to_numpy() - means, index, tuple(columns), means, omitted)

    def _means(self, columns: Sequence[str], own: Array) -> Array:
        return np.array([self.held_means.get(name, mean) for name, mean in zip(columns, own, strict=True)])

    def has_gaps(self, columns: Sequence[str], unless_omitted: bool = False) -> bool:
        """Whether a value is missing or left out between the first period that has all these columns and the last."""
        usable = {name: values for name in columns if not isinstance(values := self._columns[name], str)}
        missing, omitted = np.isnan(list(usable.values())).T, self.left_out(list(usable))
        rows = np.flatnonzero(~(missing | omitted).any(axis=1))
        return len(rows) == 0 or bool(
            (missing & ~omitted if unless_omitted else missing | omitted)[rows[0] : rows[-1]].any()
        )

    def sample(self, columns: Sequence[str], demean: bool, ragged: bool = False) -> Sample:
        """Some columns, less the rows at either end where any is missing (all, if `ragged`)."""
        key = (tuple(columns), demean, ragged)
        if key not in self._samples:
            self._samples[key] = self._cut(*key)
        return self._samples[key]

    def _cut(self, columns: tuple[str, ...], demean: bool, ragged: bool) -> Sample:
        values, omitted = np.empty((len(self.index), len(columns))), self.left_out(columns)
        for j, name in enumerate(columns):
            column = self._columns[name]
            if isinstance(column, str):
                raise DataError(column)
            if omitted[:, j].all():
                raise DataError(f"`omit` leaves out every value of '{name}'. Declare it `latent`, or omit less.")
            if np.isinf(column := np.where(omitted[:, j], np.nan, column)).any():
                where = describe(self.index[int(np.argmax(np.isinf(column)))])
                raise DataError(f"The column '{name}' is infinite at {where}. Look for a log of 0 or a division by 0.")
            if np.isnan(column).all():
                raise DataError(f"The column '{name}' has no values in {span(self.index)}: all are missing (NaN).")
            values[:, j] = column
        present = ~np.isnan(values)
        rows = np.flatnonzero(present.any(axis=1) if ragged else present.all(axis=1))
        if len(rows) < 3:
            raise DataError(
                f"Too few rows: {', '.join(columns)} are observed together in only {len(rows)} periods of "
                f"{span(self.index)}. Use a longer sample."
            )
        values, index = values[rows[0] : rows[-1] + 1], self.index[rows[0] : rows[-1] + 1]
        _check_variation(values, columns, index)
        means = self._means(columns, np.nanmean(values, axis=0)) if demean else np.zeros(len(columns))
        return Sample(np.ascontiguousarray(values - means), index, columns, means, omitted[rows[0] : rows[-1] + 1])

    def __parts__(self) -> Parts:
        """Nothing of a column that cannot be used is stored but its name."""
        columns = {name: None if isinstance(values, str) else values for name, values in self._columns.items()}
        return {"index": self.index, "columns": columns, "omitted": self.omitted, "held_means": self.held_means}

    @classmethod
    def __from_parts__(
        cls,
        index: pd.Index,
        columns: dict[str, Array | None],
        omitted: dict[str, Array] | None = None,
        held_means: dict[str, float] | None = None,
    ) -> Panel:
        if any(one is not None and one.shape != index.shape for one in (*columns.values(), *(omitted or {}).values())):
            raise DataError("The columns do not have one value a period.")
        lost = (
            "The column '{}' was not saved, as it was non-numeric or its name was repeated. Supply it with `with_data`."
        )
        ready = {name: lost.format(name) if values is None else values for name, values in columns.items()}
        panel = cls(pd.DataFrame(index=index), ready=ready)
        panel.omitted, panel.held_means = omitted or {}, held_means or {}
        return panel


def whole_sample(data: Any, demean: bool) -> Sample:
    """Every column of a frame, less any that holds its dates."""
    panel = Panel(data := as_frame(data))
    dated = find_dates(data) if data.index.dtype.kind in "iu" else None
    columns = [name for name in panel.columns if not dated or name not in map(str, dated[1])]
    return panel.sample(columns, demean).require_complete()


def collinear(values: Array) -> list[int]:
    """The columns that take part in an exact linear dependence."""
    sizes = np.linalg.norm(values, axis=0)
    _, singular, directions = np.linalg.svd(values / np.where(sizes > 0, sizes, 1.0), full_matrices=False)
    return [int(j) for j in np.flatnonzero(np.abs(directions[singular < 1e-7]).max(axis=0, initial=0) > 1e-4)]


def _check_variation(values: Array, columns: tuple[str, ...], index: pd.Index) -> None:
    for name, column in zip(columns, values.T, strict=True):
        if np.nanmax(column) - np.nanmin(column) <= 1e-13 * np.nanmax(np.abs(column)):
            raise DataError(
                f"The column '{name}' is constant over {span(index)}. Drop it from the model; an equation's "
                "constant is written as a parameter, with demean=False."
            )
    full = values[~np.isnan(values).any(axis=1)]
    if len(full) > len(columns) + 1 and (involved := collinear(full - full.mean(axis=0))):
        raise DataError(
            f"The columns {', '.join(repr(columns[j]) for j in involved)} are collinear over {span(index)}: one "
            "is an exact linear function of the others. Drop one, or declare it `latent`."
        )
