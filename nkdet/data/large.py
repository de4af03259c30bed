"""Large text files, whose first lines show the layout and whose rows pandas reads."""

from __future__ import annotations

import io
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.across import find_periods, periods_across, row_names
from nkdet.data.cells import Rows, text_rows
from nkdet.data.dates import is_date
from nkdet.data.numbers import MISSING, decimal_mark, is_missing, is_number
from nkdet.data.reshape import PERIOD, TOP, one_under_another, side_by_side
from nkdet.data.table_layout import small_table
from nkdet.exceptions import DataError, held_warnings

LARGE, HEAD = 2_000_000, 60
"""A text file of more bytes than this is read by pandas, if this many of its first lines show a plain layout."""

_MARKS = {spelling for mark in MISSING for spelling in (mark, mark.upper(), mark.title(), "NaN")}

Reader = Callable[[int, list[Any], list[Any], list[Any]], pd.DataFrame]


def large_table(
    raw: bytes, encoding: str | None, sep: str | None, decimal: str | None
) -> tuple[pd.DataFrame, str] | None:
    """The table and the delimiter. None if the file needs the closer look that a small one gets."""
    stop = 0
    for _ in range(HEAD):
        stop = raw.find(b"\n", stop) + 1 or stop
    if not stop or b"\0" in raw[:stop]:
        return None
    lines = raw[:stop].splitlines(keepends=True)

    def read(first: int, names: list[Any], dates: list[Any], words: list[Any]) -> pd.DataFrame:
        """The rows from `first` on. Dates and words repeat, so as categories each is looked at once."""
        source = io.BytesIO(raw)
        source.seek(sum(map(len, lines[:first])))
        numbers = (cell for row in rows[first:] for cell in row if not is_date(cell))
        # pandas takes long over many marks for each of many columns. One that is not listed leaves its column as text.
        marks = _MARKS if len(names) < 50 else {"", ".", "..", ":", "NA"} | _MARKS.intersection(itertools.chain(*rows))
        return pd.read_csv(
            source,
            sep=delimiter,
            decimal=decimal or decimal_mark(numbers, delimiter),
            encoding=encoding,
            header=None,
            names=names,
            index_col=False,
            dtype=dict.fromkeys([*dates, *words], "category"),
            # As a label, NA is Namibia.
            na_values=_MARKS if not words else {name: marks for name in names if name not in words},
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )

    try:
        with held_warnings() as doubts:
            rows, delimiter = text_rows(raw[:stop], encoding, sep)
            if doubts or delimiter == " " or len(rows) != len(lines):
                return None
            cells = _down(rows, read) if periods_across([row[:40] for row in rows]) is None else _across(rows, read)
    except (DataError, UnicodeError, ValueError):
        return None
    return None if cells is None or doubts else (cells, delimiter)


def _across(rows: Rows, read: Reader) -> pd.DataFrame | None:
    """A table with a column for each period and nothing but numbers in those."""
    i, periods = find_periods(rows)
    if not periods:
        return None
    labels = list(range(min(periods)))
    cells = read(i + 1, list(range(max(map(len, rows[i:])))), [], labels)
    if cells.drop(columns=[*labels, *periods]).notna().any(axis=None):
        return None
    if any(dtype.kind not in "iuf" for dtype in cells.dtypes[list(periods)]):
        return None
    values = cells[list(periods)].to_numpy(dtype=float)
    # Numbers that count by one may be a second heading.
    suspects = values[np.abs(values[:, 1] - values[:, 0]) == 1]
    if any(is_date(row[0]) for row in suspects[np.all(np.abs(np.diff(suspects)) == 1, axis=1)]):
        return None
    filled = ~np.isnan(values).all(axis=1)
    names = row_names(cells.loc[filled, labels].to_numpy().tolist(), rows[i][0])
    table = pd.DataFrame((values if filled.all() else values[filled]).T, columns=names, copy=False)
    table.insert(0, PERIOD, pd.Series(list(periods.values()), dtype=object))
    return table


def _down(rows: Rows, read: Reader) -> pd.DataFrame | None:
    """A table with its dates in a column."""
    if len(side_by_side(rows)) > 1 or one_under_another(rows[:TOP])[0][1] or find_periods(rows[:3])[1]:
        return None
    head = small_table(rows)
    if head.to_numpy().tolist() != (body := rows[-len(head) :]):
        return None
    columns = dict(zip(head, zip(*body, strict=True), strict=True))
    if (dated := next((name for name, cells in columns.items() if all(map(is_date, cells))), None)) is None:
        return None
    words = [name for name, cells in columns.items() if not (any(map(is_number, cells)) or all(map(is_missing, cells)))]
    words = [name for name in words if name != dated]
    return _dated_rows(read(len(rows) - len(head), list(head), [dated], words), dated)


def _dated_rows(cells: pd.DataFrame, dated: str) -> pd.DataFrame | None:
    """The table without its empty rows and the notes under it. None if a row has values but no date."""
    if not (others := [cell for cell in cells[dated].unique().tolist() if not is_date(cell)]):
        return cells
    undated = cells[dated].isin(others).to_numpy()
    last = len(cells) - int(undated[::-1].argmin())
    inside, notes = cells[:last][undated[:last]], cells[last:]
    if not all(map(is_missing, inside.to_numpy().ravel())) or any(map(is_number, notes.to_numpy().ravel())):
        return None
    return cells[~undated]
