"""Tables with a row for each year and a column for each month or quarter, as the BLS publishes them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkdet.data.date_words import MONTHS, part_of_year
from nkdet.data.dates import parse_dates
from nkdet.exceptions import DataError, DataWarning, warn

_SUMMARY = re.compile(
    r"(?<![^ ._])(ann(ual)?|avg|ave(rage)?|mean|total|year(ly)?|half ?[12]|[hs]0?[12]|m13|q05|jahr\w*)(?![^ ._])",
    re.IGNORECASE,
)
_NAME = re.compile(r"series|code|name|\bid\b", re.IGNORECASE)
_PART = r"(?P<part>[^ ._]+(?: ?[1-4]| q[a-z]+)?)"
_BESIDE_A_NAME = [
    re.compile(form, re.IGNORECASE) for form in (rf"(?P<name>.+?)[ ._]{_PART}", rf"{_PART}[ ._](?P<name>.+)")
]
_FISCAL = re.compile(r"fiscal|financial|\bfy\b|年度", re.IGNORECASE)


def _series_and_part(heading: str) -> tuple[str, str]:
    """A heading such as `US.Jan` or `Qtr 1` as a series, which may be unnamed, and a part of the year, if any."""
    if len(heading) < 16 and (part := part_of_year(heading)):
        return "", part
    for pattern in _BESIDE_A_NAME:
        # "Sector I" to "Sector IV" are not quarters.
        if (found := pattern.fullmatch(heading)) and (part := part_of_year(found["part"])) and part[0] != "i":
            return found["name"], part
    return "", ""


def _make_a_year(parts: dict[str, str], others: Sequence[str]) -> bool:
    """Whether headings divide a year, unlike the money stocks M1 to M3 or the quintiles Q1 to Q5."""
    found = set(parts.values())
    if found <= set(MONTHS):
        return len(found) > 2 or found == {"jan", "feb"}
    if all(part.startswith("m") for part in found):
        return {int(part[1:]) for part in found} == set(range(1, 13))
    if any(re.sub(r"4$", "5", re.sub(r"IV$", "V", heading)) in others for heading in parts):
        return False
    return len(found) == 4 or (len(found) > 1 and all(re.search("(?i)qtr|quart", heading) for heading in parts))


def _grids(headings: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each series, its headings and their parts of the year. Months are taken before quarters."""
    groups: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for heading in headings:
        name, part = _series_and_part(heading)
        if part and not (part[0] == "m" and part[1:].isdigit() and not 1 <= int(part[1:]) <= 12):
            groups[name, "month" if part in MONTHS else part[0]][heading] = part
    for kinds in (("month", "m"), ("q", "i")):
        found = {
            name: parts
            for (name, kind), parts in groups.items()
            if kind in kinds and _make_a_year(parts, [heading for heading in headings if heading not in parts])
        }
        if found:
            return found
    return {}


def _stacked(table: pd.DataFrame, parts: list[str], year_heading: str) -> pd.Series:
    """The cells of one series in the order of time, from its first value to its last."""
    written = [f"{year} {part}" for year in table.index.year for part in parts]
    periods = parse_dates(written, "The table of years")
    steps = np.diff(periods.asi8[: len(parts)])
    if len(set(parts)) < len(parts) or not steps.all():
        raise DataError(f"Two of the columns {', '.join(table)} are the same part of the year. Remove one.")
    if _FISCAL.search(year_heading) or (np.sum(steps < 0) == 1 and np.sum(steps == 1) == len(steps) - 1 > 0):
        raise DataError(
            f"The rows seem to be fiscal years ('{year_heading}', from {table.columns[0]} to {table.columns[-1]}), so "
            "the calendar period of a cell is unclear. Write a row for each period, with dates like 1960-04."
        )
    values = pd.Series(table.to_numpy(dtype=float).ravel(), periods.rename("date")).sort_index()
    return values.loc[values.first_valid_index() : values.last_valid_index()]


def from_grid(
    frame: pd.DataFrame, year_heading: str, code: str | None, wanted: Sequence[str] | None, spaced: bool
) -> pd.DataFrame:
    """Annual columns headed by months or quarters as one series. Any other frame stays as it is.

    So does one whose own columns are `wanted`. A series without a name takes `code`. In a file that is `spaced`,
    an empty cell leaves no trace.
    """
    if frame.index.freqstr[0] != "Y" or (wanted and all(name in frame for name in wanted)):
        return frame
    numeric = [name for name, dtype in frame.dtypes.items() if dtype.kind == "f"]
    if not (grids := _grids(numeric)):
        numbers = [name.removesuffix(".0") for name in numeric if not _SUMMARY.search(name)]
        if len(numbers) in (4, 12) and all(name.lstrip("0") == str(n) for n, name in enumerate(numbers, 1)):
            warn(
                f"The columns 1 to {len(numbers)} were read as so many annual series. If they are the parts of each "
                f"year, head them {'Q1 to Q4' if len(numbers) == 4 else 'Jan to Dec'}.",
                DataWarning,
            )
        return frame
    used = {heading for parts in grids.values() for heading in parts}
    rest = [name for name in frame if name not in used]
    if spaced and (short := frame[numeric].isna().any(axis=1)).iloc[: None if rest else -1].any():
        raise DataError(
            f"The row of {short.idxmax()} has gaps, and spaces do not show which columns they are in. Save the "
            "table with commas or tabs."
        )
    constant = [name for name in rest if name not in numeric and frame[name].nunique() == 1]
    if lost := [name for name in rest if name not in constant and not _SUMMARY.search(name)]:
        warn(f"Left out, as their headings are not parts of a year like the others: {', '.join(lost)}.", DataWarning)
    code = code or next((str(frame[name].dropna().iloc[0]) for name in constant if _NAME.search(name)), "value")
    series = {name or code: _stacked(frame[list(own)], list(own.values()), year_heading) for name, own in grids.items()}
    if len({values.index.freqstr for values in series.values()}) > 1:
        raise DataError(f"The series {', '.join(series)} divide the year differently. Put each in a file of its own.")
    return pd.DataFrame(series).sort_index()
