"""Tables with a row for each series and a column for each period."""

from __future__ import annotations

import itertools
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.cells import Rows, filled_right, is_blank
from nkdet.data.date_words import part_of_year
from nkdet.data.dates import by_frequency, is_date, parse_dates
from nkdet.data.numbers import is_missing, is_number
from nkdet.data.reshape import PERIOD, TOP, VALUE, series_names, without_flag
from nkdet.exceptions import DataError, DataWarning, held_warnings, warn

_MARK = r"\s*\[.*\]$|(?<=\d)[ep]$|\s+\(?[rpe]\)?$"
"""The World Bank writes 1960 [YR1960], and others mark a period as revised, provisional or estimated."""


def _period(cell: Any) -> Any:
    return re.sub(_MARK, "", cell.strip()) if isinstance(cell, str) else cell


def _steps(cells: list[Any]) -> np.ndarray:
    """From each period to the next of its frequency. Empty unless all are periods."""
    if len(cells) >= 3 and all(map(is_date, cells)):
        with suppress(DataError), held_warnings():
            groups = [list(itertools.compress(cells, rows)) for rows in by_frequency(pd.Series(cells, dtype=object))]
            return np.concatenate([np.diff(parse_dates(group, "").asi8) for group in groups])
    return np.zeros(0)


def _are_years(cells: list[Any]) -> bool:
    years = [str(_period(cell)).removesuffix(".0") for cell in cells]
    return all(re.fullmatch(r"\d{4}", year) and is_date(year) for year in years) and len(set(years)) == len(years)


def _heading(rows: Rows, i: int) -> dict[int, Any]:
    """The periods of a row by column, which may be quarters or months under their years. Empty if it has none."""
    cells = {j: _period(cell) for j, cell in enumerate(rows[i]) if not is_blank(cell)}
    parts = {j: part for j, cell in cells.items() if i and (part := part_of_year(str(cell)))}
    if parts:
        years = filled_right([*rows[i - 1], *[""] * len(rows[i])])
        cells |= {j: f"{str(years[j]).strip().removesuffix('.0')} {part}" for j, part in parts.items()}
        # A year with nothing under it is the whole year.
        cells |= {j: year for j, year in enumerate(rows[i - 1]) if j not in cells and is_date(year)}
    periods = {j: cells[j] for j in sorted(cells) if is_date(cells[j])}
    if not periods or min(periods) == 0 or any(min(periods) < j < max(periods) for j in cells.keys() - periods.keys()):
        return {}
    if len(periods) < 3:
        # So few years are a heading only over rows of quarters or months.
        labels = [
            len(row) >= min(periods) and bool(part_of_year(str(row[min(periods) - 1]))) for row in rows[i : i + 3]
        ]
        return periods if labels == [False, True, True] and _are_years(list(periods.values())) else {}
    steps = _steps(list(periods.values()))
    is_ordered = bool(np.all(steps > 0) or np.all(steps < 0))
    return periods if len(steps) > 1 and is_ordered and np.mean(np.abs(steps) == 1) >= 0.6 else {}


def _check_nothing_is_lost(heading: list[Any], body: Rows, periods: dict[int, Any]) -> None:
    """Refuse numbers that have no period of their own, and a second heading. Warn of other columns of numbers."""
    for row in body:
        cells = [_period(row[j]) for j in periods]
        is_short_heading = len(cells) < 3 and _are_years(cells) and not part_of_year(str(row[min(periods) - 1]))
        if is_short_heading or (len(steps := _steps(cells)) and np.all(np.abs(steps) == 1)):
            raise DataError(
                f"The table starts again under other periods ({row[min(periods)]}, ...). Put the blocks side by side, "
                "or each in a file of its own."
            )
    others = [j for j in range(min(periods), len(heading)) if j not in periods]
    lost = [j for j in others if any(is_number(without_flag(row[j])) for row in body)]
    if unheaded := [j for j in lost if is_blank(heading[j])]:
        raise DataError(
            f"Column {unheaded[0] + 1} has numbers but no period above it. If the periods take two rows, put each year "
            "over its first quarter or month, and write those like Q1 or Jan."
        )
    if lost:
        warn(f"Left out, as their headings are not periods: {', '.join(str(heading[j]) for j in lost)}.", DataWarning)


def _filled_down(labels: Rows) -> Rows:
    """A merged cell, such as a country beside its series, stands for the empty ones below it too."""
    for above, row in itertools.pairwise(labels):
        blanks = len(list(itertools.takewhile(is_blank, row)))
        if blanks < len(row):
            row[:blanks] = above[:blanks]
    return labels


def find_periods(rows: Rows) -> tuple[int, dict[int, Any]]:
    """The row that has the periods, and those by column. They are empty if no row has them."""
    headings = ((i, _heading(rows, i)) for i in range(min(len(rows), TOP)))
    i, periods = next(((i, found) for i, found in headings if found), (0, {}))
    if periods and i + 1 < len(rows) and len(lower := _heading(rows, i + 1)) > len(periods):
        return i + 1, lower
    return i, periods


def periods_across(rows: Rows) -> pd.DataFrame | None:
    """Such a table as a long one. None for any other."""
    i, periods = find_periods(rows)
    if not periods:
        return None
    first, width = min(periods), max(map(len, rows))
    heading, *padded = ([*row, *[""] * width][:width] for row in rows[i:])
    body = [row for row in padded if any(is_number(without_flag(row[j])) for j in periods)]
    if not body or any(all(is_date(row[j]) for row in body) for j in range(first)):
        return None
    _check_nothing_is_lost(heading, body, periods)
    names = row_names([row[:first] for row in body], heading[0])
    entries = [(period, name, row[j]) for name, row in zip(names, body, strict=True) for j, period in periods.items()]
    return pd.DataFrame(entries, columns=[PERIOD, "series", VALUE], dtype=object)


def row_names(labels: Rows, corner: Any) -> list[str]:
    """Each row's series, from the labels before its values. `corner` heads the first of those."""
    labels = _filled_down(labels)
    if len(labels[0]) == 1 and "\\" in str(corner):
        labels = [str(label).split(",") for (label,) in labels]
    frame = pd.DataFrame(labels, dtype=object)
    words = frame[[j for j in frame if not all(is_number(cell) or is_missing(cell) for cell in frame[j])]]
    named = series_names(words) if len(labels) > 1 and words.size else None
    names = pd.Series((words if words.size else frame).iloc[:, -1] if named is None else named).astype(str).str.strip()
    if (twice := names.duplicated(keep=False)).any():
        warn(f"Rows share the name '{names[twice].iloc[0]}', so each has its place in the table added.", DataWarning)
        names = names.where(~twice, names + " (" + (names.index + 1).astype(str) + ")")
    return list(names)
