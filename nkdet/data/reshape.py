"""Tables that are not one row a period: long ones, and series side by side."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.cells import Rows
from nkdet.data.dates import is_date_name
from nkdet.data.numbers import is_number
from nkdet.data.table_layout import is_blank
from nkdet.exceptions import DataError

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


def series_names(labels: pd.DataFrame) -> pd.Series | None:
    """Each row's series, from the labels that tell series apart. One that only restates earlier ones is left out."""
    labels = labels.astype(object).where(labels.notna(), "").astype(str).apply(lambda column: column.str.strip())
    kept: list[Any] = []
    for name in labels:
        if len(labels[[*kept, name]].drop_duplicates()) > max(len(labels[kept].drop_duplicates()) * bool(kept), 1):
            kept.append(name)
    return labels[kept[0]].str.cat(labels[kept[1:]], sep=".") if kept[1:] else labels[kept[0]] if kept else None


def without_flag(cell: Any) -> Any:
    """Eurostat writes a flag such as p, for provisional, after the value."""
    return found[1] if isinstance(cell, str) and (found := _FLAGGED.fullmatch(cell)) else cell


def _long_parts(cells: pd.DataFrame, repeats: bool) -> tuple[pd.Series, pd.Series] | None:
    """Each row's series and its value, if this is a long table. It `repeats` if a period has several rows."""
    named = [name for name in cells if str(name).lower() in _VALUE_NAMES and not all(map(is_blank, cells[name]))]
    if not (repeats or VALUE in map(str.upper, named)):
        return None
    numeric = named or [name for name in cells if any(map(is_number, cells[name].iloc[:50]))]
    if len(numeric) != 1:
        return None
    labels = [name for name in cells if name != numeric[0] and not _ABOUT_AN_OBSERVATION.fullmatch(name)]
    # Row numbers, or a second column of values, would make a series of every row.
    labels = [name for name in labels if len(cells) < 4 or cells[name].nunique() <= len(cells) / 2 or name == "series"]
    names = series_names(cells[labels].reset_index(drop=True)) if labels else None
    if names is None and labels != ["series"]:
        return None
    return cells["series"] if names is None else names, cells[numeric[0]]


def with_series_named(cells: pd.DataFrame, dated: str) -> pd.DataFrame:
    """A long table of several frequencies, with each series named against all the others. Any other stays as it is."""
    rest = cells[[name for name in cells if name != dated and not name.lower().startswith("freq")]]
    if (parts := _long_parts(rest, repeats=True)) is None:
        return cells
    return pd.DataFrame({dated: cells[dated].to_numpy(), "series": parts[0].to_numpy(), VALUE: parts[1].to_numpy()})


def from_long(cells: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each series and period, as one with a column for each series. Any other stays as it is."""
    if (parts := _long_parts(cells, cells.index.has_duplicates)) is None:
        return cells
    names, values = parts
    rows = pd.MultiIndex.from_arrays([cells.index, names.to_numpy()])
    if rows.has_duplicates:
        period, name = rows[rows.duplicated()][0]
        raise DataError(f"The period {period} is repeated for the series '{name}'. Keep one row a series and period.")
    values = values if values.dtype.kind in "iuf" else values.astype(object).map(without_flag).astype(object)
    return values.set_axis(rows).unstack()[list(dict.fromkeys(names))].rename_axis(columns=None)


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
