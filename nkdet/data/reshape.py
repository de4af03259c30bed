"""Tables that are not one row a period: long ones, panels, and series side by side or one under another."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.cells import Rows, is_blank
from nkdet.data.dates import distinct_cells, is_date, is_date_name, is_year_name
from nkdet.data.decisions import are_irregular
from nkdet.data.headers import series_code
from nkdet.data.numbers import is_missing, is_number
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
_IDENTIFIER = re.compile(r"(.*[_ ])?(id|code)|\w*code|country|region|state|geo|ifs|fips", re.IGNORECASE)
_OWNER = re.compile(r"(.*[_ ])?(bank|country|area|economy|currency|series|geo|iso\w*)([_ ].*)?", re.IGNORECASE)
_PAGING = re.compile(r"\bcont(inued|'?d)?\b|\bpage \d+( of \d+)?|\b(1[6-9]|20)\d\d\b", re.IGNORECASE)
_FLAGGED = re.compile(r"(-?[\d.]+(?:e[+-]?\d+)?|:) +@?[a-zA-Z]{1,4} *")


def series_names(labels: pd.DataFrame) -> pd.Categorical | None:
    """Each row's series, from the labels that tell series apart. One that only restates earlier ones is left out."""
    series, names = np.zeros(len(labels), dtype=np.intp), [""]
    for label in labels:
        column = labels[label]
        if column.nunique(dropna=False) == 1:
            continue
        places, cells = distinct_cells(column)
        written = np.array(["" if pd.isna(cell) else str(cell).strip() for cell in cells], dtype=object)
        # Two labels that differ only in their kind of space are one.
        same, _ = pd.factorize(np.array([" ".join(word.split()) for word in written], dtype=object))
        words = written[np.unique(same, return_index=True)[1]]
        finer, pairs = pd.factorize(series * len(words) + same[places])
        if len(pairs) > len(names):
            stems = [f"{name}." for name in names] if len(names) > 1 else names
            series, names = finer, [stems[pair // len(words)] + words[pair % len(words)] for pair in pairs]
    return _named(series, names) if len(names) > 1 else None


def _named(places: np.ndarray, names: list[Any]) -> pd.Categorical:
    same, distinct = pd.factorize(np.array(names, dtype=object), use_na_sentinel=False)
    return pd.Categorical.from_codes(same[places], pd.Index(distinct, dtype=object))


def without_flag(cell: Any) -> Any:
    """Eurostat writes a flag such as p, for provisional, after the value."""
    return found[1] if isinstance(cell, str) and (found := _FLAGGED.fullmatch(cell)) else cell


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return bool(column.notna().any())
    cells = list(itertools.islice(itertools.filterfalse(is_missing, column.unique().tolist()), 200))
    return 2 * sum(is_number(without_flag(cell)) for cell in cells) >= len(cells) > 0


def has_owners(cells: pd.DataFrame) -> bool:
    """Whether a column's heading says that the rows belong to several countries or banks."""
    return any(
        _OWNER.fullmatch(name) and not _holds_numbers(cells[name]) and cells[name].nunique() > 1 for name in cells
    )


def _restates_period(column: pd.Series, periods: np.ndarray) -> bool:
    """Whether a column is the date again, as the BLS's `Label` is."""
    if not is_date(column.iloc[0]):
        return False
    places, cells = distinct_cells(column)
    return len(cells) > 1 and np.array_equal(places, periods)


def _filled_down(cells: pd.DataFrame) -> pd.DataFrame:
    """A first column that names each series once, beside its first row, with that name in every row."""
    if cells.shape[1] < 2 or len(cells) < 2 or is_blank(cells.iat[0, 0]) or not is_blank(cells.iat[1, 0]):
        return cells
    column = cells.iloc[:, 0].astype(object)
    named = column.mask(column.map(is_blank))
    if _holds_numbers(column) or not named.dropna().is_unique:
        return cells
    return cells.assign(**{cells.columns[0]: named.ffill().to_numpy()})


def _places(periods: np.ndarray, names: pd.Categorical) -> pd.Index:
    """A number for each pair of a period and a series."""
    return pd.Index(periods * len(names.categories) + names.codes)


def _panel_parts(
    cells: pd.DataFrame, numeric: list[str], periods: np.ndarray
) -> tuple[pd.Categorical, list[str]] | None:
    """Each row's country or other unit, and the columns of values, where there are several of those."""
    values = [name for name in numeric if not (_IDENTIFIER.fullmatch(name) or is_date_name(name) or is_year_name(name))]
    labels = [name for name in cells if name not in numeric and not _ABOUT_AN_OBSERVATION.fullmatch(name)]
    labels += [name for name in numeric if _IDENTIFIER.fullmatch(name)]
    labels = [name for name in labels if 1 < cells[name].nunique(dropna=False) <= max(len(cells) / 2, 2)]
    # A row or two typed twice do not make a panel.
    if not values or not labels or 0.8 * len(periods) < periods.max() + 1 < len(periods) and not has_owners(cells):
        return None
    # A label that the others can do without, such as a currency that changes, would cut a series in pieces.
    for name in reversed(labels):
        fewer = [label for label in labels if label != name]
        if fewer and (names := series_names(cells[fewer])) is not None and _places(periods, names).is_unique:
            labels = fewer
    names = series_names(cells[labels])
    return None if names is None else (names, [name for name in values if not name.startswith("Unnamed: ")] or values)


def _long_parts(cells: pd.DataFrame, periods: np.ndarray, repeats: bool) -> tuple[pd.Categorical, list[str]] | None:
    """Each row's series and the columns of values, if this is a long table. It `repeats` if a period has several rows.

    `periods` numbers the rows' periods from zero.
    """
    named = [name for name in cells if str(name).lower() in _VALUE_NAMES and not all(map(is_blank, cells[name].array))]
    if not (repeats or VALUE in map(str.upper, named)):
        return None
    numeric = named or [name for name in cells if _holds_numbers(cells[name])]
    if len(numeric) != 1:
        return None if named else _panel_parts(cells, numeric, periods)
    labels = [name for name in cells if name != numeric[0] and not _ABOUT_AN_OBSERVATION.fullmatch(name)]
    # Row numbers, or a second column of values, would make a series of every row.
    labels = [name for name in labels if len(cells) < 4 or cells[name].nunique() <= len(cells) / 2 or name == "series"]
    labels = [name for name in labels if not _restates_period(cells[name], periods)]
    if (names := series_names(cells[labels])) is not None:
        return names, numeric
    return (_named(*distinct_cells(cells["series"])), numeric) if labels == ["series"] else None


def _headings(names: pd.Categorical, values: list[str]) -> list[str]:
    return [f"{name}.{value}" if len(values) > 1 else name for name in names.categories for value in values]


def with_series_named(cells: pd.DataFrame, dated: str) -> pd.DataFrame:
    """A long table of several frequencies, with each series named against all the others. Any other stays as it is."""
    rest = cells[[name for name in cells if name != dated and not name.lower().startswith("freq")]]
    if (parts := _long_parts(rest, distinct_cells(cells[dated])[0], repeats=True)) is None:
        return cells
    names, values = parts
    series = (names.codes.astype(np.intp)[:, None] * len(values) + np.arange(len(values))).ravel()
    return pd.DataFrame(
        {
            dated: cells[dated].array.repeat(len(values)),
            "series": _named(series, _headings(names, values)),
            VALUE: cells[values].to_numpy().ravel(),
        }
    )


def from_long(cells: pd.DataFrame, decisions: bool = False) -> pd.DataFrame:
    """A table with a row for each series and period, as one with a column for each series. Any other stays as it is."""
    periods, index = cells.index.factorize()
    if repeats := len(index) < len(cells):
        cells = _filled_down(cells)
    elif index.freqstr == "D" and (decisions or are_irregular(index)):
        # Two banks' decisions need not share a day.
        repeats = has_owners(cells) or not (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    if (parts := _long_parts(cells, periods, repeats)) is None:
        return cells
    names, values = parts
    places, size = _places(periods, names), len(index) * len(names.categories)
    if np.bincount(places).max() > 1:
        row = int(np.argmax(places.duplicated()))
        raise DataError(
            f"The period {cells.index[row]} is repeated for the series '{names[row]}'. "
            "Keep one row a series and period."
        )
    are_numbers = all(dtype.kind in "iuf" for dtype in cells.dtypes[values])
    wide = np.full((size, len(values)), np.nan, dtype=float if are_numbers else object)
    for j, value in enumerate(values):
        wide[places, j] = cells[value] if are_numbers else cells[value].astype(object).map(without_flag)
    return pd.DataFrame(
        wide.reshape(len(index), -1), index.rename("date"), _headings(names, values), dtype=wide.dtype, copy=False
    )


def _is_data(row: list[Any]) -> bool:
    return any(is_date(cell) and any(map(is_number, row[j + 1 :])) for j, cell in enumerate(row[:5]))


def _titles(rows: Rows) -> dict[str, str]:
    """The lines above a header, less what tells pages apart, and as written. The nearest paragraph comes first."""
    lines = [" ".join(str(cell).strip() for cell in row if not is_blank(cell)) for row in rows]
    paragraphs = [list(own) for has_text, own in itertools.groupby(lines, bool) if has_text]
    pairs = ((re.sub(r"\W+", "", _PAGING.sub("", line)).lower(), line) for own in paragraphs[::-1] for line in own)
    return {key: line for key, line in pairs if key and not is_date(line)}


def _under_titles(rows: Rows) -> list[tuple[Rows, str | None]]:
    """The tables, if a header is repeated under a new title. Under the same title or none, one table goes on."""
    first = next((i for i, row in enumerate(rows[:TOP]) if _is_data(row)), 0)
    top = next((i for i in reversed(range(first)) if not all(map(is_blank, rows[i]))), None)
    if top is None or sum(not is_blank(cell) for cell in rows[top]) < 2:
        return []
    tables = {0: _titles(rows[:top])}
    for i in (i for i in range(first, len(rows)) if rows[i] == rows[top]):
        start = next(j for j in range(i, 0, -1) if _is_data(rows[j - 1]))
        if (titles := _titles(rows[start:i])).keys() - tables[max(tables)].keys():
            tables[start] = titles
    shared = set.intersection(*map(set, tables.values()))
    names = [next((line for key, line in own.items() if key not in shared), None) for own in tables.values()]
    if len(names) > 1 and len(set(names)) < len(names):
        raise DataError(
            "The file has several tables whose titles do not tell them apart. Put each in a file of its own."
        )
    spans = itertools.pairwise([*tables, len(rows)])
    return [(rows[i:stop], name) for (i, stop), name in zip(spans, names, strict=True)] if len(names) > 1 else []


def one_under_another(rows: Rows) -> list[tuple[Rows, str | None]]:
    """A table for each series that a row with its code introduces, as from the BLS, or a title; and that name."""
    codes = {i: code for i, row in enumerate(rows) if row and "eries" in str(row[0]) and (code := series_code(row))}
    if len(codes) < 2:
        return _under_titles(rows) or [(rows, next(iter(codes.values()), None))]
    return [(rows[i:stop], codes[i]) for i, stop in itertools.pairwise([*codes, len(rows)])]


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
