"""Finding the header and the rows of data among a file's titles, notes and empty cells."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import pandas as pd

from nkdet.data.cells import Rows, is_blank
from nkdet.data.dates import are_plain_numbers, is_date
from nkdet.data.headers import column_names, describes_columns
from nkdet.data.numbers import is_missing, is_number
from nkdet.exceptions import DataError, DataWarning, warn

_CHANGE = re.compile(r"\s*(% ?|per ?cent(age)? )?change\b", re.IGNORECASE)
"""The ONS ends a table with its latest changes, which are no observations."""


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

    dated = [i for i, (_, row) in enumerate(numbered) if is_dated(row)]
    # A title may hold a date too, but it has no header above it and no numbers beside it.
    first = next((i for i in dated if has_numbers(numbered[i][1])), dated[0])
    while first - 1 in dated and first > 1:
        first -= 1
    above = [i for i in range(first) if not describes_columns(numbered[i][1], column)]
    while (
        above
        and has_numbers(numbered[above[-1]][1])
        and sum(map(is_number, numbered[above[-1]][1])) * 2 >= len(numbered[first][1]) - 1 > 0
        and len(above) > 1
    ):
        first = above.pop()
    if not above:
        raise DataError("The file has no header row above its data. Add one that names the columns.")
    top = [numbered[i][1] for i in above]
    data = [row for _, row in numbered[first : dated[-1] + 1]]
    filled = [
        j
        for j in range(max(map(len, top)))
        if j != column and any(j < len(row) and not is_blank(row[j]) for row in data)
    ]
    header = column_names(top, column, filled)
    body = [(number, row) for number, row in numbered[first : dated[-1] + 1] if row != header]
    for (_, before), (number, row), (_, after) in zip(
        numbered[first:], numbered[first + 1 :], numbered[first + 2 :], strict=False
    ):
        if column == 0 and not is_dated(row) and is_dated(before) and is_dated(after) and all(map(is_blank, row[1:])):
            warn(
                f"Line {number} ({row[0]}) stands among the data and was left out. If it is the title of another "
                "series, repeat the header under it.",
                DataWarning,
            )
    for number, row in numbered[dated[-1] + 1 :]:
        if has_numbers(row) and not (_CHANGE.match(str(row[0])) or describes_columns(row, column)):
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


def _frame(header: list[Any], body: list[tuple[int, list[Any]]]) -> pd.DataFrame:
    names = ["" if is_blank(cell) else " ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
    names[0] = names[0].removeprefix("# ")
    widths = [next(j for j in range(len(row), 0, -1) if not is_blank(row[j - 1])) for _, row in body]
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
