"""The names of a table's columns, from the rows above its data."""

from __future__ import annotations

import itertools
import re
from typing import Any

from nkdet.data.cells import Rows, filled_right, is_blank
from nkdet.data.dates import is_date, is_date_name, is_year_name
from nkdet.exceptions import DataError

DEPTH = 5
"""A header has at most this many rows."""

_ABOUT_COLUMNS = re.compile(
    r"(factors?|transform\w*|tcodes?|(pre)?units?|codes?|descriptions?|sources?( dataset id)?|mnemonics?|frequency"
    r"|(important )?notes?|(next )?release( date)?|publication date|last update\w*|(unit )?multiplier|currency|decimals"
    r"|(series |data )?type|series (start|end)|no\. obs\.?|collection month|seasonal adjustment|category|comment.*"
    r"|einheit|dimension|dezimalstellen|stand vom|time format code|単位|(start|end) of (the )?time.series):?"
)
_ABOUT_DATES = re.compile(r"start|end|first|last|収録|最終")
_CODE = re.compile(r"((series|data)[ _]?(code|id)|cdid|データコード|系列コード) ?:?", re.IGNORECASE)
_UNIT = re.compile(
    r"-|[(\[%$€£].*|(per ?cent|index|[mbt]r?illions?|thousands?|bn|mn|n?sa|saar|(not )?seasonally)\b.*|\d{4} ?= ?100",
    re.IGNORECASE,
)


def _text(row: list[Any], j: int) -> str:
    return "" if j >= len(row) or is_blank(row[j]) else str(row[j]).strip()


def _heads_dates(row: list[Any], column: int) -> bool:
    return is_date_name(_text(row, column)) or is_year_name(_text(row, column))


def describes_columns(row: list[Any], column: int) -> bool:
    """Whether a row states a fact about each series, such as its unit or its first date. `column` has the dates."""
    label, *cells = (cell for cell in row if not is_blank(cell))
    label = str(label).strip().lower()
    if _heads_dates(row, column):
        return False
    return bool(_ABOUT_COLUMNS.fullmatch(label) or (_ABOUT_DATES.match(label) and cells and all(map(is_date, cells))))


def series_code(row: list[Any]) -> str | None:
    """The code in a row such as `Series Id: LNS14000000`, which introduces a table of one series."""
    if len(cells := [str(cell).strip() for cell in row if not is_blank(cell)]) > 2:
        return None
    found = re.fullmatch(r"series id:\s*(\S+)", " ".join(cells), re.IGNORECASE)
    return found[1] if found else None


def column_names(above: Rows, column: int, filled: list[int]) -> list[Any]:
    """The header. `column` has the dates, and the columns `filled` have other data.

    Codes come before titles, and rows are joined only if no single one gives each column a name of its own.
    """
    above = _aligned_left(above, column, filled)
    header = _labelled_codes(above, column, filled) or _codes(above, column) or _last_rows(above[-2:], column)
    are_units = not _heads_dates(header, column) and _are_units(header, filled)
    if _tells_apart(header, filled) and not are_units:
        return header
    rows = [row for row in above[-DEPTH:] if any(_text(row, j) for j in filled)]
    names = [row for row in rows if not _are_units(row, filled) or _heads_dates(row, column)]
    if _tells_apart(header, filled):
        # A lone cell above the units may be a title.
        rows = names = [row for row in names if sum(not is_blank(cell) for cell in row) > 1]
    for candidates in (names, rows):
        wide = itertools.takewhile(lambda row: sum(bool(_text(row, j)) for j in filled) > 1, reversed(candidates))
        for depth in range(max(len(list(wide)), 1), len(candidates) + 1):
            if _tells_apart(joined := _joined(candidates[-depth:], column), filled):
                dates = [row[column] for row in above[-DEPTH:] if _heads_dates(row, column)]
                joined[column] = dates[-1] if dates else _text(header, column) or joined[column]
                return joined
    return header


def _aligned_left(above: Rows, column: int, filled: list[int]) -> Rows:
    """The rows, with labels that are centred over like groups of columns moved to the first column of each."""
    rows, width = list(above), max(map(len, above))
    is_needed = not any(_tells_apart(row, filled) and not _are_units(row, filled) for row in rows[-DEPTH:])
    for i in reversed(range(max(len(rows) - DEPTH, 0), len(rows) - 1)):
        under = [j for j in range(column + 1, width) if any(_text(row, j) for row in rows[i + 1 :])]
        names = [_text(rows[i + 1], j) for j in under]
        places = [k for k, j in enumerate(under) if _text(rows[i], j)]
        # A column before the first label is in no group, unless its name comes again under one.
        if len(places) < 2 or not (set(names[: places[0]]) - {""}) & set(names[places[0] :]):
            continue
        if starts := _group_starts(names, places):
            moved = {under[start]: rows[i][under[place]] for start, place in zip(starts, places, strict=True)}
            rows[i] = [moved.get(j, "" if j in under else _text(rows[i], j)) for j in range(width)]
        elif is_needed and not _are_units(rows[i + 1], filled):
            labels = ", ".join(_text(rows[i], under[place]) for place in places)
            raise DataError(f"It is unclear which columns {labels} stand over. Put each over the first of its columns.")
    return rows


def _group_starts(names: list[str], places: list[int]) -> list[int]:
    """Where groups start, if the last names are one list over and over with one of the `places` in each."""
    for first in range(places[0], -1, -1):
        size = (len(names) - first) // len(places)
        starts = [first + size * k for k in range(len(places))]
        is_repeated = names[first:] == names[first : first + size] * len(places)
        if is_repeated and all(0 <= place - start < size for start, place in zip(starts, places, strict=True)):
            return starts
    return []


def _tells_apart(header: list[Any], filled: list[int]) -> bool:
    names = [str(cell).strip() for cell in header if not is_blank(cell)]
    return all(_text(header, j) for j in filled) and len(set(names)) == len(names)


def _are_units(row: list[Any], filled: list[int]) -> bool:
    return all(_UNIT.fullmatch(text) for j in filled if (text := _text(row, j)))


def _joined(rows: Rows, column: int) -> list[Any]:
    """Each column's cells from top to bottom. A cell with others under it spans the empty ones to its right."""
    width = max(*map(len, rows), column + 1)
    cells = [[_text(row, j) for j in range(width)] for row in rows]
    for i, row in enumerate(cells):
        for j in range(1, width):
            same_group = all(upper[j] == upper[j - 1] for upper in cells[:i])
            both_go_on = all(any(lower[k] for lower in cells[i + 1 :]) for k in (j - 1, j))
            if not row[j] and j - 1 != column and same_group and both_go_on:
                row[j] = row[j - 1]
    return [" ".join(dict.fromkeys(filter(None, words))) for words in zip(*cells, strict=True)]


def _labelled_codes(above: Rows, column: int, filled: list[int]) -> list[Any] | None:
    """The row that calls itself the series' codes, as from the Bank of Japan, unless a plain header follows."""
    for row in reversed(above):
        if _heads_dates(row, column):
            break
        if _CODE.fullmatch(_text(row, column)) and _tells_apart(row, filled):
            return row
    return None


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


def _last_rows(candidates: Rows, column: int) -> list[Any]:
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
