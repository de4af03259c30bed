"""Reading a user's file into a frame on a PeriodIndex."""

from __future__ import annotations

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.cells import Rows, is_stata, is_workbook, stata_frame, text_rows, workbook_rows
from nkdet.data.dates import find_dates, is_date, parse_dates
from nkdet.data.numbers import decimal_mark, is_missing, is_number, read_number
from nkdet.exceptions import DataError, DataWarning, suggest, warn

_FREQUENCIES = {"Q": "Q", "M": "M", "Y": "Y", "A": "Y"}
_ABOUT_COLUMNS = re.compile(
    r"(factors?|transform\w*|tcodes?|units?|codes?|descriptions?|sources?|mnemonics?|frequency|notes?):?"
)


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
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Stata file as a frame of floats on a PeriodIndex, oldest first.

    The layout is worked out from the contents. Where it cannot be, the error names the option that settles it.

    Parameters
    ----------
    freq
        "M", "Q" or "Y": average to this frequency. A period that the file covers only in part is missing.
    date_column
        The column that holds the dates.
    dayfirst
        Whether 01/04/1960 is in April (True) or January (False).
    decimal, sep, encoding
        The decimal mark, the delimiter and the encoding of a text file.
    sheet
        The name or position of an Excel sheet.

    Returns
    -------
    DataFrame
        The numeric columns on a PeriodIndex, oldest first.
    """
    if freq is not None and str(freq).upper() not in _FREQUENCIES:
        raise DataError(f"freq must be 'M', 'Q' or 'Y', not {freq!r}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    path = Path(path).expanduser()
    raw = path.read_bytes()
    if is_stata(raw, path):
        cells = stata_frame(raw)
    elif is_workbook(raw):
        cells = _table(workbook_rows(raw, sheet))
    else:
        rows, sep = text_rows(raw, encoding, sep)
        cells = _table(rows)
    if date_column is None:
        found = find_dates(cells, dayfirst, any_first=True)
    elif date_column in cells:
        found = (parse_dates(cells[date_column].tolist(), f"The column '{date_column}'", dayfirst), [date_column])
    else:
        raise DataError(f"The file has no column '{date_column}'.{suggest(date_column, cells.columns)}")
    if found is None:
        raise DataError(
            f"No dates were found among the columns {', '.join(map(repr, cells.columns[:8]))}. Name their column with "
            "`date_column`, or add one with dates like 1960Q1. A file without dates can be read with pandas."
        )
    frame = _values(cells.drop(columns=found[1]).set_axis(found[0].rename("date")), decimal, sep or "")
    frame = frame.sort_index(kind="stable")
    if frame.index.has_duplicates:
        raise DataError(
            f"The period {frame.index[frame.index.duplicated()][0]} is repeated in the file. Keep one row a period."
        )
    return frame if freq is None else _average(frame, _FREQUENCIES[freq.upper()])


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def _table(rows: Rows) -> pd.DataFrame:
    """The header and the rows of data, without titles, notes, empty rows and empty columns."""
    numbered = [(number, row) for number, row in enumerate(rows, 1) if not all(map(_is_blank, row))]
    numbered = [
        (number, row)
        for number, row in numbered
        if not (str(row[0]).startswith("#") and not is_missing(row[0]) and len(row) == 1)
    ]
    if len(numbered) < 2:
        raise DataError("The file has no rows of data.")
    excerpt = [row for _, row in numbered[:: max(len(numbered) // 100, 1)]]
    dates = Counter(j for row in excerpt for j, cell in enumerate(row[:30]) if is_date(cell))
    if not dates:
        first = next((i for i, (_, row) in enumerate(numbered) if any(map(is_number, row))), 1)
        return _frame(numbered[max(first - 1, 0)][1], numbered[max(first, 1) :])
    column = min(j for j, count in dates.items() if count >= 0.9 * max(dates.values()))

    def is_dated(row: list[Any]) -> bool:
        return len(row) > column and is_date(row[column])

    def has_numbers(row: list[Any]) -> bool:
        return any(is_number(cell) for j, cell in enumerate(row) if j != column)

    def describes_columns(row: list[Any]) -> bool:
        return bool(_ABOUT_COLUMNS.fullmatch(str(next(cell for cell in row if not _is_blank(cell))).strip().lower()))

    dated = [i for i, (_, row) in enumerate(numbered) if is_dated(row)]
    # A title may hold a date too, but it has no header above it and no numbers beside it.
    first = next((i for i in dated if has_numbers(numbered[i][1])), dated[0])
    while first - 1 in dated and first > 1:
        first -= 1
    above = [i for i in range(first) if not describes_columns(numbered[i][1])]
    while (
        above
        and has_numbers(numbered[above[-1]][1])
        and sum(map(is_number, numbered[above[-1]][1])) * 2 >= len(numbered[first][1]) - 1 > 0
        and len(above) > 1
    ):
        first = above.pop()
    if not above:
        raise DataError("The file has no header row above its data. Add one that names the columns.")
    header = _header([numbered[i][1] for i in above[-2:]], column)
    body = [(number, row) for number, row in numbered[first : dated[-1] + 1] if row != header]
    for number, row in numbered[dated[-1] + 1 :]:
        if has_numbers(row):
            warn(
                f"Line {number} has numbers but no date ({', '.join(map(str, row[:3]))}), and was left out.",
                DataWarning,
            )
    return _frame(
        header,
        [
            (number, row)
            for number, row in body
            if is_dated(row) or not all(map(is_missing, row[1:])) or len(row) > 1 and column > 0
        ],
    )


def _header(candidates: Rows, column: int) -> list[Any]:
    """The last row above the data, unless it holds units under a row of names."""
    *before, last = candidates
    cells = [str(cell).strip() for j, cell in enumerate(last) if j != column and not _is_blank(cell)]
    names = [cell for cell in before[0] if not _is_blank(cell)] if before else []
    looks_like_units = len(set(cells)) < len(cells) or all(
        re.match(r"[(\[%]|percent|index\b", cell.lower()) for cell in cells
    )
    return before[0] if looks_like_units and len(names) >= max(len(cells), 2) else last


def _frame(header: list[Any], body: list[tuple[int, list[Any]]]) -> pd.DataFrame:
    names = ["" if _is_blank(cell) else " ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
    names[0] = names[0].removeprefix("# ")
    widths = [max(j for j, cell in enumerate(row) if not _is_blank(cell)) + 1 for _, row in body]
    # R leaves the heading of its row names out.
    if min(len(row) for _, row in body) == max(widths) == len(names) + 1 and not re.search(
        "date|quarter|period|year|time", names[0], re.IGNORECASE
    ):
        names.insert(0, "")
    for (number, row), width in zip(body, widths, strict=True):
        if width > len(names):
            raise DataError(
                f"Line {number} has {width} cells but the header has {len(names)} "
                f"({', '.join(map(str, row[:6]))}). If the "
                "numbers hold commas, quote them or save with semicolons; if the delimiter is wrong, pass `sep`."
            )
    if (short := body[-1][1]) and len(short) < len(names) and all(len(row) >= len(names) for _, row in body[:-1]):
        warn(
            f"The last line, {body[-1][0]}, has only {len(short)} cells. The file may have been cut short.", DataWarning
        )
    cells = pd.DataFrame([[*row, *[""] * len(names)][: len(names)] for _, row in body], dtype=object)
    kept = [j for j, name in enumerate(names) if name or not all(map(_is_blank, cells[j]))]
    labels = [names[j] or f"Unnamed: {j}" for j in kept]
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise DataError(f"The header names the column '{repeated[0]}' twice. Rename one.")
    return cells[kept].set_axis(labels, axis=1)


def _values(cells: pd.DataFrame, decimal: str | None, delimiter: str) -> pd.DataFrame:
    """Each column as floats. One that is mostly words stays text, and unnamed row numbers go."""
    textual = [name for name in cells if cells[name].dtype.kind not in "biuf"]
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
        (cell for name in textual if name not in dates for cell in cells[name].tolist()), delimiter
    )
    columns: dict[str, Any] = {}
    for name, column in cells.items():
        values = [read_number(cell, decimal) for cell in column.tolist()]
        wrong = [row for row, value in enumerate(values) if value is None]
        spelled_otherwise = next((row for row in wrong[:20] if is_number(column.iloc[row])), None)
        if (
            wrong
            and spelled_otherwise is None
            and len(wrong) > sum(value is not None and value == value for value in values)
        ):
            columns[name] = column.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).to_numpy()
        elif wrong:
            row = wrong[0] if spelled_otherwise is None else spelled_otherwise
            raise DataError(
                f"The column '{name}' has {column.iloc[row]!r} at {cells.index[row]}, which is not a number with "
                f"decimal={decimal!r}. Correct the cell, leave it empty, or pass the other `decimal`."
            )
        elif not (name.startswith("Unnamed: ") and np.all(np.abs(np.diff(np.array(values, dtype=float))) == 1)):
            columns[name] = np.array(values, dtype=float)
    return pd.DataFrame(columns, index=cells.index)


def _average(frame: pd.DataFrame, freq: str) -> pd.DataFrame:
    """Means over whole periods."""
    own = frame.index.freqstr[0]
    if own == freq:
        return frame
    if "DMQY".index(own) > "DMQY".index(freq):
        raise DataError(
            f"The file's frequency is {own}, which cannot be turned into the finer freq={freq!r}. Drop `freq`."
        )
    numeric = frame.select_dtypes("number")
    groups = numeric.groupby(frame.index.asfreq(freq))
    means = groups.mean()
    if own != "D":
        whole = groups.count() == {"MQ": 3, "MY": 12, "QY": 4}[own + freq]
        # A quarterly series in a monthly file has one value in each quarter, and that value is the mean.
        whole |= (groups.count() > 0) & (groups.count().max() == 1) & (len(means) > 2)
    else:
        # Holidays leave daily data with gaps, so only a period that they fail to span counts as partial.
        days = numeric.notna().mul(frame.index.asi8, axis=0).where(numeric.notna()).groupby(frame.index.asfreq(freq))
        starts, ends = (means.index.asfreq("D", how=how).asi8 for how in ("start", "end"))
        whole = (days.min().sub(starts, axis=0) <= 7) & (days.max().sub(ends, axis=0) >= -7)
    return means.where(whole)
