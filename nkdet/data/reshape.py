"""Tables that are not one row a period: long ones, those with periods across, and series side by side."""

from __future__ import annotations

import itertools
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.cells import Rows
from nkdet.data.dates import by_frequency, is_date, is_date_name, parse_dates
from nkdet.data.layout import filled_right, is_blank
from nkdet.data.numbers import is_missing, is_number
from nkdet.exceptions import DataError, DataWarning, held_warnings, warn

TOP = 40
"""The rows in which a header is looked for."""

VALUE, PERIOD = "OBS_VALUE", "TIME_PERIOD"
_VALUE_NAMES = ("obs_value", "value", "observation value", "obsvalue", "valeur", "wert")
_ABOUT_AN_OBSERVATION = re.compile(
    r"obs(ervation)?[_ ].*|.*(flags?|status|footnotes?|comments?|notes?)([_ ].*)?|conf(identiality)?\b.*"
    r"|last[_ ]update.*|decimals|symbol|terminated|realtime_end|(time|period|year|quarter|month|date)([_ ].*)?",
    re.IGNORECASE,
)
_FLAGGED = re.compile(r"(-?[\d.]+(?:e[+-]?\d+)?|:) +@?[a-zA-Z]{1,4} *")


def _names(labels: pd.DataFrame) -> pd.Series | None:
    """Each row's series, from the labels that tell series apart. One that only restates earlier ones is left out."""
    labels = labels.astype(object).where(labels.notna(), "").astype(str).apply(lambda column: column.str.strip())
    kept: list[Any] = []
    for name in labels:
        if len(labels[[*kept, name]].drop_duplicates()) > max(len(labels[kept].drop_duplicates()) * bool(kept), 1):
            kept.append(name)
    return labels[kept[0]].str.cat(labels[kept[1:]], sep=".") if kept[1:] else labels[kept[0]] if kept else None


def _without_flag(cell: Any) -> Any:
    """Eurostat writes a flag such as p, for provisional, after the value."""
    return found[1] if isinstance(cell, str) and (found := _FLAGGED.fullmatch(cell)) else cell


def from_long(cells: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each series and period, as one with a column for each series. Any other stays as it is."""
    repeats = cells.index.has_duplicates
    named = [name for name in cells if str(name).lower() in _VALUE_NAMES]
    if not (repeats or VALUE in map(str.upper, named)):
        return cells
    numeric = named or [name for name in cells if any(map(is_number, cells[name].iloc[:50]))]
    if len(numeric) != 1:
        return cells
    labels = [name for name in cells if name != numeric[0] and not _ABOUT_AN_OBSERVATION.fullmatch(name)]
    # Row numbers, or a second column of values, would make a series of every row.
    labels = [name for name in labels if len(cells) < 4 or cells[name].nunique() <= len(cells) / 2 or name == "series"]
    names = _names(cells[labels].reset_index(drop=True)) if labels else None
    if names is None and labels != ["series"]:
        return cells
    names = cells["series"] if names is None else names
    rows = pd.MultiIndex.from_arrays([cells.index, names.to_numpy()])
    if rows.has_duplicates:
        period, name = rows[rows.duplicated()][0]
        raise DataError(f"The period {period} is repeated for the series '{name}'. Keep one row a series and period.")
    values = cells[numeric[0]]
    values = values if values.dtype.kind in "iuf" else values.astype(object).map(_without_flag).astype(object)
    return values.set_axis(rows).unstack()[list(dict.fromkeys(names))].rename_axis(columns=None)


def _period(cell: Any) -> Any:
    """The World Bank writes 1960 [YR1960]."""
    return re.sub(r"\s*\[.*\]$", "", cell.strip()) if isinstance(cell, str) else cell


def _are_consecutive(cells: list[Any]) -> bool:
    """Whether cells are periods that follow each other, at each frequency that they have."""
    if len(cells) < 3 or not all(map(is_date, cells)):
        return False
    with suppress(DataError), held_warnings():
        groups = [list(itertools.compress(cells, rows)) for rows in by_frequency(pd.Series(cells, dtype=object))]
        steps = np.concatenate([np.diff(parse_dates(group, "").asi8) for group in groups])
        return bool(len(steps) > 1 and np.all(steps != 0) and np.mean(np.abs(steps) == 1) >= 0.6)
    return False


def _heading(rows: Rows, i: int) -> dict[int, Any]:
    """The periods of a row by column, which may be quarters or months under their years. Empty if it has none."""
    cells = {j: _period(cell) for j, cell in enumerate(rows[i]) if not is_blank(cell)}
    if i and (
        parts := [j for j, cell in cells.items() if re.fullmatch(r"q[1-4]|i{1,3}|iv|[a-z]{3}", str(cell).lower())]
    ):
        years = filled_right([*rows[i - 1], *[""] * len(rows[i])])
        cells |= {j: f"{str(years[j]).strip().removesuffix('.0')} {cells[j]}" for j in parts if is_date(years[j])}
    periods = {j: cell for j, cell in cells.items() if is_date(cell)}
    is_one_run = periods and all(j in periods for j in cells if min(periods) < j < max(periods))
    return periods if is_one_run and min(periods) > 0 and _are_consecutive(list(periods.values())) else {}


def periods_across(rows: Rows) -> pd.DataFrame | None:
    """A table with a row for each series and a column for each period, as a long one. None for any other."""
    headings = ((i, _heading(rows, i)) for i in range(min(len(rows), TOP)))
    i, periods = next(((i, found) for i, found in headings if found), (0, {}))
    if periods and i + 1 < len(rows) and len(lower := _heading(rows, i + 1)) > len(periods):
        i, periods = i + 1, lower
    if not periods:
        return None
    first, width = min(periods), max(periods) + 1
    padded = ([*row, *[""] * width][:width] for row in rows[i + 1 :])
    body = [row for row in padded if any(is_number(_without_flag(row[j])) for j in periods)]
    if not body or any(all(is_date(row[j]) for row in body) for j in range(first)):
        return None
    labels = [row[:first] for row in body]
    if first == 1 and "\\" in str(rows[i][0]):
        labels = [str(label).split(",") for (label,) in labels]
    frame = pd.DataFrame(labels, dtype=object)
    words = frame[[j for j in frame if not all(is_number(cell) or is_missing(cell) for cell in frame[j])]]
    names = _names(words) if len(body) > 1 and words.size else None
    if names is None:
        names = (words if words.size else frame).iloc[:, -1].astype(str).str.strip()
    if (twice := names.duplicated(keep=False)).any():
        warn(f"Rows share the name '{names[twice].iloc[0]}', so each has its place in the table added.", DataWarning)
        names = names.where(~twice, names + " (" + (names.index + 1).astype(str) + ")")
    entries = [(period, name, row[j]) for name, row in zip(names, body, strict=True) for j, period in periods.items()]
    return pd.DataFrame(entries, columns=[PERIOD, "series", VALUE], dtype=object)


def side_by_side(rows: Rows) -> list[Rows]:
    """A table for each column of dates, where series have their own beside them, as from FRED's add-in."""
    for i, row in enumerate(rows[:TOP]):
        words = [str(cell).strip().lower() for cell in row]
        starts = [j for j, word in enumerate(words) if is_date_name(word) and words.count(word) > 1]
        if not starts or np.diff([*starts, len(row)]).min() < 2:
            continue
        spans = [slice(left, right) for left, right in itertools.pairwise([*starts, len(row)])]
        titles = next((above for above in rows[:i] if all(not all(map(is_blank, above[span])) for span in spans)), None)
        tables, seen = [], set()
        for span in spans:
            date, *names = row[span]
            if titles is not None and len([name for name in names if not is_blank(name)]) == 1:
                title = next(cell for cell in titles[span] if not is_blank(cell))
                names = [
                    title if words.count(str(name).strip().lower()) > 1 and not is_blank(name) else name
                    for name in names
                ]
            for name in itertools.filterfalse(is_blank, names):
                if name in seen:
                    raise DataError(f"The header names the column '{name}' twice. Rename one.")
                seen.add(name)
            tables.append([*[[""]] * i, [date, *names], *(below[span] or [""] for below in rows[i + 1 :])])
        return tables
    return [rows]
