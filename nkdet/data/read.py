"""Reading a user's file into a frame on a PeriodIndex."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nkdet.data import reshape
from nkdet.data.across import periods_across
from nkdet.data.cells import (
    Rows,
    decode,
    is_stata,
    is_workbook,
    several_sheets,
    stata_frame,
    text_rows,
    workbook_sheets,
)
from nkdet.data.dates import by_frequency, date_columns, distinct_cells, find_dates, is_date, is_date_name, parse_dates
from nkdet.data.decisions import KeepDays, are_irregular, in_force, may_be_decisions, skip_periods, warn_of_decisions
from nkdet.data.grid import from_grid
from nkdet.data.large import LARGE, large_table
from nkdet.data.matlab import is_mat, mat_frame, script_frame
from nkdet.data.numbers import decimal_mark, is_number, read_number
from nkdet.data.releases import HOW_TO_CHOOSE, RELEASES, one_release_a_period, release_columns
from nkdet.data.table_layout import small_table
from nkdet.exceptions import DataError, DataWarning, held_warnings, suggest, warn

_FREQUENCIES = {"Q": "Q", "M": "M", "Y": "Y", "A": "Y"}
_FINE_TO_COARSE = "DMQY"

Table = tuple[pd.DataFrame, str | None]
"""Cells under their headings, with any code or title that names them."""


class _Choices(NamedTuple):
    """The options of `read_data` that say how a table is dated and how its numbers are written."""

    date_column: str | None
    dayfirst: bool | None
    decimal: str | None
    sep: str
    start: Any
    freq: str | None
    decisions: bool | None
    release: str | None


def read_data(
    path: str | os.PathLike[str],
    *,
    freq: str | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    columns: Sequence[str] | None = None,
    start: Any = None,
    decisions: bool | None = None,
    release: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Stata or MATLAB file as a frame of floats, a row a period and a column a series.

    The layout is worked out from the contents. Where it cannot be, the error names the option that settles it.

    Parameters
    ----------
    path
        The file. Each option that is None is left to what it holds.
    freq
        "M", "Q" or "Y": average to this frequency. A period that the file covers only in part is missing. Where
        the file has a series at several frequencies, this chooses among them. Values set on irregular days, such as
        a policy rate, hold until the next, and are averaged over each period's days.
    date_column
        The column that holds the dates.
    dayfirst
        Whether 01/04/1960 is in April (True) or January (False).
    decimal, sep, encoding
        The decimal mark, the delimiter and the encoding of a text file.
    sheet
        The name or position of an Excel sheet. Without it, sheets of one layout with different series are joined.
    columns
        The series wanted, if not all.
    start
        The first period of a file that has no dates, as in "1960Q1". Without it the rows are numbered.
    decisions
        Whether every value holds from its day until the next, whatever the pattern of the days. True needs `freq`.
    release
        Where a period has a row for each of several dated releases, as in the Greenbook, the one to keep: "first",
        "middle" (the nearest to the period's middle) or "last".

    Returns
    -------
    DataFrame
        The series, oldest first, on a PeriodIndex or on row numbers.
    """
    if freq is not None and str(freq).upper() not in _FREQUENCIES:
        raise DataError(f"freq must be 'M', 'Q' or 'Y', not {freq!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if decisions and freq is None:
        raise DataError("decisions=True needs `freq`, the periods over which to average the value in force.")
    if release not in (None, *RELEASES):
        raise DataError(f"release must be 'first', 'middle' or 'last', not {release!r}.")
    freq = freq and _FREQUENCIES[freq.upper()]
    path = Path(path).expanduser()
    raw = path.read_bytes()
    if is_mat(raw) or path.suffix.lower() == ".m":
        frame = mat_frame(raw, columns) if is_mat(raw) else script_frame(decode(raw, encoding)[0], columns)
        parts = [_from_start(frame, start or (frame.attrs.pop("start") or "").removesuffix("Y") or None)]
    else:
        sheets, sep = _sheets(raw, path, sheet, encoding, sep, decimal)
        choices = _Choices(date_column, dayfirst, decimal, sep or "", start, freq, decisions, release)
        parts = _joined({name: _parts(tables, choices, columns) for name, tables in sheets.items()})
    if decisions and any(getattr(part.index, "freqstr", "") != "D" for part in parts):
        raise DataError("decisions=True needs the day of each decision, written like 2022-03-24.")
    frame = _combine(parts, freq, columns, decisions)
    for name in columns or ():
        if name not in frame:
            raise DataError(f"The file has no column '{name}'.{suggest(name, frame.columns)}")
    return frame[list(columns)] if columns else frame


def _sheets(
    raw: bytes, path: Path, sheet: str | int | None, encoding: str | None, sep: str | None, decimal: str | None
) -> tuple[dict[str, list[Table]], str | None]:
    """The tables on each sheet, and the delimiter. A file that is no workbook has one sheet."""
    if is_stata(raw, path):
        return {"": [(stata_frame(raw), None)]}, sep
    if is_workbook(raw):
        return {name: _tables(rows) for name, rows in workbook_sheets(raw, sheet).items()}, sep
    if len(raw) > LARGE and (found := large_table(raw, encoding, sep, decimal)):
        return {"": [(found[0], None)]}, found[1]
    rows, sep = text_rows(raw, encoding, sep)
    return {"": _tables(rows)}, sep


def _tables(rows: Rows) -> list[Table]:
    blocks = reshape.one_under_another(rows)
    if (across := periods_across(rows)) is not None:
        return [(across, blocks[0][1])]
    return [(small_table(table), code) for block, code in blocks for table in reshape.side_by_side(block)]


def _parts(tables: list[Table], choices: _Choices, columns: Sequence[str] | None) -> list[pd.DataFrame]:
    """The series of one sheet, in a frame for each table and frequency."""
    parts = []
    for cells, code in tables:
        for part, dated in _series(cells, choices):
            parts.append(from_grid(part, dated, code, columns, spaced=choices.sep == " ") if dated else part)
    if len({code for _, code in tables}) > 1:
        _check_names_differ(parts)
    return parts


def _joined(by_sheet: dict[str, list[pd.DataFrame]]) -> list[pd.DataFrame]:
    """Several sheets as one frame, if they hold different series at one frequency."""
    parts = [part for own in by_sheet.values() for part in own]
    if len(by_sheet) == 1:
        return parts
    names = pd.Index([name for part in parts for name in part])
    if names.has_duplicates or len({part.index.dtype for part in parts}) > 1:
        raise several_sheets(by_sheet)
    return [pd.concat(parts, axis=1).sort_index()]


def _check_names_differ(parts: list[pd.DataFrame]) -> None:
    names = pd.Index([name for part in parts for name in part])
    if names.has_duplicates:
        raise DataError(f"Two of the file's tables have a column '{names[names.duplicated()][0]}'. Rename one.")


def _series(cells: pd.DataFrame, choices: _Choices) -> list[tuple[pd.DataFrame, str | None]]:
    """A table's series, in a frame for each frequency that it has, with the heading of their dates."""
    date_column, dayfirst, decimal, sep, start, freq, decisions, release = choices
    if date_column is not None and date_column not in cells:
        raise DataError(f"The file has no column '{date_column}'.{suggest(date_column, cells.columns)}")
    keep_days: KeepDays = "always" if decisions else freq is not None and decisions is None
    dated = [date_column] if date_column else date_columns(cells)
    if release is not None and dated and is_date_name(dated[0]):
        # Periods that repeat would otherwise lose to the days of release, which do not.
        date_column = dated[0]
    parts: list[tuple[pd.DataFrame, str | None]] = []
    groups = by_frequency(cells[dated[0]]) if dated else [np.ones(len(cells), dtype=bool)]
    if len(groups) > 1:
        cells = reshape.with_series_named(cells, dated[0])
        groups = by_frequency(cells[dated[0]])
    for rows in groups:
        own = cells if rows.all() else cells[rows]
        found = None if date_column else find_dates(own, dayfirst, in_file=True, keep_days=keep_days)
        if found is None and dated:
            found = parse_dates(own[dated[0]], f"The column '{dated[0]}'", dayfirst, keep_days), dated[:1]
        if found is None:
            return [(_undated(_values(cells, decimal, sep), start), None)]
        if start is not None:
            raise DataError(f"The file has dates of its own, in the column '{found[1][0]}'. Drop `start`.")
        stamps = own[found[1][0]]
        own = own.drop(columns=found[1]).set_axis(found[0].rename("date"))
        if release is not None:
            own = one_release_a_period(own, release, dayfirst, freq)
        frame = _values(reshape.from_long(own, bool(decisions)), decimal, sep).sort_index(kind="stable")
        if frame.index.has_duplicates:
            repeated = frame.index[frame.index.duplicated()][0]
            if days := release_columns(own):
                raise DataError(f"The period {repeated} has several releases, dated in '{days[0]}'. {HOW_TO_CHOOSE}")
            raise DataError(
                f"The period {repeated} is repeated in the file. Keep one row a period. If the rows are for several "
                "countries or series, name those in a column of text. If they are decisions on irregular days, pass "
                "`freq`."
            )
        if decisions is None and release is None and len(found[1]) == 1 and found[0].freqstr != "D":
            _check_days(stamps, found[0], dayfirst, freq)
        parts.append((frame, found[1][0]))
    return parts


def _check_days(cells: pd.Series, periods: pd.PeriodIndex, dayfirst: bool | None, freq: str | None) -> None:
    """Warn where days that were read as whole periods look like those of decisions."""
    for order in (False, True) if dayfirst is None else (dayfirst,):
        days = None
        with suppress(DataError), held_warnings():
            days = parse_dates(cells, "", order, "always")
        if days is not None and days.freqstr == "D" and days.asfreq(periods.freqstr).equals(periods):
            if may_be_decisions(days, periods.freqstr):
                warn_of_decisions(f"The dates in '{cells.name}'", "fall on differing days within their periods")
            elif freq and skip_periods(periods):
                warn_of_decisions(f"The dates in '{cells.name}'", "skip many periods")
            return


def _undated(frame: pd.DataFrame, start: Any) -> pd.DataFrame:
    """Text, or a heading that speaks of dates, may be dates in a form that was not understood."""
    doubtful = [name for name in frame if frame[name].dtype.kind != "f" or is_date_name(name)]
    if start is None and (doubtful or frame.empty):
        raise DataError(
            f"No dates were found among the columns {', '.join(map(repr, frame.columns[:8]))}. Name their column with "
            "`date_column`, write them like 1960Q1 (not as fiscal years), or give the first period as `start`."
        )
    return _from_start(frame, start)


def _from_start(frame: pd.DataFrame, start: Any) -> pd.DataFrame:
    if start is None:
        return frame
    if not isinstance(start, pd.Period) and not re.fullmatch(r"\d{4}|.*[qm].*", str(start), re.IGNORECASE):
        raise DataError(f"start={start!r} does not say how long a period is. Write it like '1960Q1', '1960M1' or 1960.")
    first = start if isinstance(start, pd.Period) else parse_dates([start], "`start`")[0]
    return frame.set_axis(pd.period_range(first, periods=len(frame), name="date"))


def _combine(
    parts: list[pd.DataFrame], freq: str | None, wanted: Sequence[str] | None, decisions: bool | None
) -> pd.DataFrame:
    """Each series from the frame of that frequency if it is there, and else averaged from the nearest finer one."""
    if not isinstance(parts[0].index, pd.PeriodIndex):
        if freq or len(parts) > 1:
            raise DataError(
                "The file has no dates, so it cannot be averaged or aligned. Give the first period as `start`."
            )
        return parts[0]
    found = sorted({part.index.freqstr[0] for part in parts}, key=_FINE_TO_COARSE.index)
    if freq is None and len(found) > 1:
        raise DataError(
            f"The file mixes date formats of the frequencies {' and '.join(found)}. Choose one with `freq`, as in "
            f"freq='{'Q' if 'Q' in found else found[-1]}'."
        )
    if wanted and all(any(name in part for part in parts) for name in wanted):
        parts = [part[[name for name in part if name in wanted]] for part in parts]
    if len(parts) == 1:
        return parts[0] if freq is None else _average(parts[0], freq, decisions)
    freq = freq or found[0]
    usable = [part for part in parts if _FINE_TO_COARSE.index(part.index.freqstr[0]) <= _FINE_TO_COARSE.index(freq)]
    series: dict[str, pd.Series] = {}
    for part in sorted(usable or parts, key=lambda part: -_FINE_TO_COARSE.index(part.index.freqstr[0])):
        if needed := [name for name in part if name not in series]:
            series |= dict(_average(part[needed], freq, decisions).dropna(axis=1, how="all").items())
    names = list(dict.fromkeys(name for part in parts for name in part))
    if lost := [name for name in names if name not in series]:
        warn(f"Left out, as the file has no values of them at freq={freq!r} or finer: {', '.join(lost)}.", DataWarning)
    return pd.DataFrame({name: series[name] for name in names if name in series}).sort_index()


def _values(cells: pd.DataFrame, decimal: str | None, delimiter: str) -> pd.DataFrame:
    """Each column as floats. One that is mostly words stays text, and unnamed row numbers go."""
    textual = [name for name, dtype in cells.dtypes.items() if dtype.kind not in "biuf"]
    dates = [
        name
        for name in textual
        if all(
            is_date(cell)
            and not isinstance(cell, int | float)
            and read_number(cell, ".") is None
            and not is_number(cell)
            for cell in cells[name].iloc[:3]
        )
    ]
    decimal = decimal or decimal_mark(
        (cell for name in textual if name not in dates for cell in cells[name].unique().tolist()), delimiter
    )
    columns: dict[str, Any] = {}
    for name in textual:
        column = cells[name]
        places, distinct = distinct_cells(column)
        values = np.array([read_number(cell, decimal) for cell in distinct], dtype=object)
        wrong = np.flatnonzero(np.array([value is None for value in values], dtype=bool)[places])
        values = values.astype(float)[places]
        spelled_otherwise = next((row for row in wrong[:20] if is_number(column.iloc[row])), None)
        if spelled_otherwise is None and len(wrong) > np.sum(~np.isnan(values)):
            columns[name] = column.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).to_numpy()
        elif len(wrong):
            row = wrong[0] if spelled_otherwise is None else spelled_otherwise
            raise DataError(
                f"The column '{name}' has {column.iloc[row]!r} at {cells.index[row]}, which is not a number with "
                f"decimal={decimal!r}. Correct the cell, leave it empty, or pass the other `decimal`."
            )
        else:
            columns[name] = values
    frame = cells.drop(columns=textual).astype(float)
    if columns:
        frame = pd.concat([frame, pd.DataFrame(columns, index=cells.index)], axis=1)[cells.columns]
    unnamed = [name for name in frame if name.startswith("Unnamed: ") and frame[name].dtype.kind == "f"]
    return frame.drop(columns=[name for name in unnamed if np.all(np.abs(np.diff(frame[name])) == 1)])


def _average(frame: pd.DataFrame, freq: str, decisions: bool | None = None) -> pd.DataFrame:
    """Means over whole periods."""
    own = frame.index.freqstr[0]
    if own == freq:
        return frame
    if _FINE_TO_COARSE.index(own) > _FINE_TO_COARSE.index(freq):
        raise DataError(
            f"The file's frequency is {own}, which cannot be turned into the finer freq={freq!r}. Drop `freq`."
        )
    numeric = frame.select_dtypes("number")
    if decisions:
        rates = {name: in_force(column.dropna(), freq) for name, column in numeric.items() if column.notna().any()}
        return pd.DataFrame(rates).reindex(columns=numeric.columns).sort_index()
    if own == "D" and decisions is None and (decided := _decided(numeric)):
        warn(
            f"The values of {', '.join(decided)} come on irregular days. Each was taken to hold until the next, as a "
            "policy rate does, and the last to the end of its period; a period has the mean over its days. That is "
            "wrong for changes or surprises: read those with pandas, and sum them.",
            DataWarning,
        )
        held = pd.DataFrame({name: in_force(numeric[name].dropna(), freq) for name in decided})
        if others := [name for name in numeric if name not in decided]:
            held = held.join(_average(numeric[others], freq), how="outer")
        return held[numeric.columns].sort_index()
    means = _whole_means(numeric, freq)
    for name, column in numeric.items():
        if (coarser := _at_own_frequency(column.dropna(), freq)) is not None:
            if own == "D" and decisions is None and may_be_decisions(column.dropna().index, coarser.index.freqstr):
                warn_of_decisions(f"The values of {name}", "fall on differing days within their periods")
            means[name] = _average(coarser.to_frame(), freq)[name]
    if lost := [name for name in means if means[name].isna().all() and numeric[name].notna().any()]:
        warn(f"No period of freq={freq!r} is covered in full by {', '.join(lost)}, so all are missing.", DataWarning)
    return means


def _decided(daily: pd.DataFrame) -> list[str]:
    """The columns whose values come on irregular days."""
    throughout = are_irregular(daily.index)
    return [
        name for name, has in daily.notna().items() if has.any() and (throughout or are_irregular(daily.index[has]))
    ]


def _at_own_frequency(values: pd.Series, freq: str) -> pd.Series | None:
    """A series with one value a month or a quarter in a finer file, on those periods. None if it is no such series."""
    for coarser in _FINE_TO_COARSE[_FINE_TO_COARSE.index(values.index.freqstr[0]) + 1 :][::-1]:
        periods = values.index.asfreq(coarser)
        if len(values) > 2 and periods.is_unique and np.median(np.diff(periods.asi8)) == 1:
            return values.set_axis(periods) if _FINE_TO_COARSE.index(coarser) <= _FINE_TO_COARSE.index(freq) else None
    return None


def _whole_means(frame: pd.DataFrame, freq: str) -> pd.DataFrame:
    own, groups = frame.index.freqstr[0], frame.groupby(frame.index.asfreq(freq))
    means = groups.mean()
    if own != "D":
        whole = groups.count() == {"MQ": 3, "MY": 12, "QY": 4}[own + freq]
        # A quarterly series in a monthly file has one value in each quarter, and that value is the mean.
        whole |= (groups.count() > 0) & (groups.count().max() == 1) & (len(means) > 2)
    else:
        # Holidays leave daily data with gaps, so only a period that they fail to span counts as partial.
        days = frame.notna().mul(frame.index.asi8, axis=0).where(frame.notna()).groupby(frame.index.asfreq(freq))
        starts, ends = (means.index.asfreq("D", how=how).asi8 for how in ("start", "end"))
        whole = (days.min().sub(starts, axis=0) <= 7) & (days.max().sub(ends, axis=0) >= -7)
    return means.where(whole)
