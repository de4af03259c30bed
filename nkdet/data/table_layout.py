"""Finding the header and the rows of data among a file's titles, notes and empty cells."""

from __future__ import annotations

import io
import re
from collections import Counter
from typing import Any

import pandas as pd

from nkdet.data.cells import Rows, text_rows
from nkdet.data.dates import are_plain_numbers, is_date, is_date_name
from nkdet.data.numbers import MISSING, decimal_mark, is_missing, is_number
from nkdet.exceptions import DataError, DataWarning, warn

LARGE, HEAD = 2_000_000, 60
"""A text file of more bytes than this is read by pandas, if this many of its first lines show a plain layout."""

_ABOUT_COLUMNS = re.compile(
    r"(factors?|transform\w*|tcodes?|(pre)?units?|codes?|descriptions?|sources?( dataset id)?|mnemonics?|frequency"
    r"|(important )?notes?|(next )?release( date)?|publication date|last update\w*|(unit )?multiplier|currency|decimals"
    r"|(series |data )?type|series (start|end)|no\. obs\.?|collection month|seasonal adjustment|category|comment.*"
    r"|einheit|dimension|dezimalstellen|stand vom|time format code):?"
)


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty."""
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def filled_right(row: list[Any]) -> list[Any]:
    """A merged cell stands over the empty ones to its right too."""
    filled = list(row)
    for j in range(1, len(row)):
        filled[j] = filled[j - 1] if is_blank(row[j]) else row[j]
    return filled


def small_table(rows: Rows) -> pd.DataFrame:
    """The header and the rows of data, without titles, notes, empty rows and empty columns."""
    numbered = [(number, row) for number, row in enumerate(rows, 1) if not all(map(is_blank, row))]
    numbered = [
        (number, row)
        for number, row in numbered
        if not (str(row[0]).startswith("#") and not is_missing(row[0]) and len(row) == 1)
    ]
    if len(numbered) < 2:
        raise DataError("The file has no rows of data.")
    excerpt = [row for _, row in numbered[:: max(len(numbered) // 100, 1)]]
    dates = Counter(j for row in excerpt for j, cell in enumerate(row[:30]) if is_date(cell))
    for j in list(dates):
        cells = [row[j] for _, row in numbered[:400] if len(row) > j]
        headings = cells[:1] + [cell for cell in cells[1:20] if not is_number(cell)]
        if not cells or are_plain_numbers(headings, cells):
            del dates[j]
    if not dates:
        first = next((i for i, (_, row) in enumerate(numbered) if any(map(is_number, row))), 1)
        return _frame(numbered[max(first - 1, 0)][1], numbered[max(first, 1) :])
    column = min(j for j, count in dates.items() if count >= 0.9 * max(dates.values()))

    def is_dated(row: list[Any]) -> bool:
        return len(row) > column and is_date(row[column])

    def has_numbers(row: list[Any]) -> bool:
        return any(is_number(cell) for j, cell in enumerate(row) if j != column)

    def describes_columns(row: list[Any]) -> bool:
        return bool(_ABOUT_COLUMNS.fullmatch(str(next(cell for cell in row if not is_blank(cell))).strip().lower()))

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
    header = _codes([numbered[i][1] for i in above], column) or _header([numbered[i][1] for i in above[-2:]], column)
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


def _codes(above: Rows, column: int) -> list[Any] | None:
    """The series' codes, where those and their titles have nothing over the dates, and labelled facts follow.

    The Bundesbank and the ECB write their files so.
    """
    wide = [row for row in above if len(row) > column + 1 and not is_blank(row[column + 1])]
    if len(wide) < 2 or not (is_blank(wide[0][column]) and is_blank(wide[1][column])):
        return None
    codes, titles = ([cell for cell in row if not is_blank(cell)] for row in wide[:2])
    are_codes = len(set(codes)) == len(codes) >= len(titles) and not any(" " in str(code).strip() for code in codes)
    return wide[0] if are_codes and not any(is_date_name(row[column]) for row in wide) else None


def _header(candidates: Rows, column: int) -> list[Any]:
    """The last row above the data, unless it holds units under a row of names, or needs that row too."""
    *before, last = candidates
    if not before:
        return last
    cells = [str(cell).strip() for j, cell in enumerate(last) if j != column and not is_blank(cell)]
    upper = ["" if is_blank(cell) else str(cell).strip() for cell in [*before[0], *[""] * len(last)][: len(last)]]
    names = [cell for cell in before[0] if not is_blank(cell)]
    repeats = len(set(cells)) < len(cells)
    looks_like_units = repeats or all(re.match(r"[(\[%]|percent|index\b", cell.lower()) for cell in cells)
    over = [name for j, name in enumerate(upper) if j != column and not is_blank(last[j])]
    if looks_like_units and len(names) >= max(len(cells), 2) and (not repeats or len(set(over) - {""}) == len(over)):
        return before[0]
    if not repeats or len(set(over) - {""}) < 2:
        return last
    groups = filled_right(upper)
    return [
        cell if j == column or is_blank(cell) else f"{group} {cell}"
        for j, (group, cell) in enumerate(zip(groups, last, strict=True))
    ]


def _frame(header: list[Any], body: list[tuple[int, list[Any]]]) -> pd.DataFrame:
    names = ["" if is_blank(cell) else " ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
    names[0] = names[0].removeprefix("# ")
    widths = [max(j for j, cell in enumerate(row) if not is_blank(cell)) + 1 for _, row in body]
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
    kept = [j for j, name in enumerate(names) if name or not all(map(is_blank, cells[j]))]
    labels = [names[j] or f"Unnamed: {j}" for j in kept]
    if repeated := [name for name, count in Counter(labels).items() if count > 1]:
        raise DataError(f"The header names the column '{repeated[0]}' twice. Rename one.")
    return cells[kept].set_axis(labels, axis=1)


def large_table(
    raw: bytes, encoding: str | None, sep: str | None, decimal: str | None
) -> tuple[pd.DataFrame, str] | None:
    """The table and the delimiter of a large text file with one header line. None if its layout is less plain."""
    stop = 0
    for _ in range(HEAD):
        stop = raw.find(b"\n", stop) + 1 or stop
    if not stop or b"\0" in raw[:stop] or encoding is not None:
        return None
    rows, sep = text_rows(raw[:stop], None, sep)
    try:
        head = small_table(rows)
    except DataError:
        return None
    if sep == " " or head.shape != (len(rows) - 1, len(rows[0])) or _mostly_periods(rows[0]):
        return None
    decimal = decimal or decimal_mark((cell for row in rows[1:] for cell in row if not is_date(cell)), sep)
    as_text = [name for name in head if all(map(is_date, head[name]))][:1]
    marks = {spelling for mark in MISSING for spelling in (mark, mark.upper(), mark.title(), "NaN")}
    try:
        cells = pd.read_csv(
            io.BytesIO(raw),
            sep=sep,
            decimal=decimal,
            header=0,
            names=list(head),
            index_col=False,
            dtype=dict.fromkeys(as_text, object),
            na_values=list(marks),
            keep_default_na=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (UnicodeError, ValueError):
        return None
    return (cells, sep) if as_text and all(map(is_date, cells[as_text[0]].unique())) else None


def _mostly_periods(row: list[Any]) -> bool:
    """Whether a row is mostly dates."""
    return sum(map(is_date, row[:50])) > len(row[:50]) / 2
