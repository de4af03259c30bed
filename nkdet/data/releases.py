"""Tables with several dated releases in a period, as the Greenbook has a forecast for each meeting."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from nkdet.data.dates import date_columns, is_day, parse_dates
from nkdet.data.reshape import has_owners
from nkdet.exceptions import DataError

RELEASES = ("first", "middle", "last")
HOW_TO_CHOOSE = "Choose one a period with release='first', 'middle' (the nearest to the period's middle) or 'last'."

_NAMES_A_RELEASE = re.compile(r"releas|vintage|publi|gbdate|realtime_start", re.IGNORECASE)


def release_columns(cells: pd.DataFrame) -> list[str]:
    """The columns that hold a day in every row. Of several, those whose heading speaks of a release, if any does."""
    days = [name for name in cells if all(map(is_day, cells[name].unique().tolist()))]
    return [name for name in days if _NAMES_A_RELEASE.search(name)] or days


def one_release_a_period(cells: pd.DataFrame, release: str, dayfirst: bool | None, freq: str | None) -> pd.DataFrame:
    """The chosen row of each period, without its day. `cells` is indexed by the periods."""
    periods, columns = cells.index, release_columns(cells)
    if periods.is_unique and freq in (None, periods.freqstr[0]) and not date_columns(cells):
        return cells
    if len(columns) != 1:
        raise DataError(
            "`release` needs a column of periods, and one other with the day of each release, written like 1974-11-13 "
            f"or 19741113. This file has {' and '.join(columns) or 'no such column'}. If the wrong column was taken "
            "for the periods, name the right one with `date_column`."
        )
    days = parse_dates(cells[columns[0]], f"The column '{columns[0]}'", dayfirst, keep_days="always")
    if has_owners(cells) or pd.MultiIndex.from_arrays([periods, days]).has_duplicates:
        raise DataError(
            f"The rows of a period differ in more than '{columns[0]}', so `release` cannot choose among them. Keep one "
            "row a release, with a column for each series."
        )

    # Each period keeps the row with the least distance, and of two that tie, the earlier.
    if release == "middle":
        start, end = (periods.asfreq("D", how=how).asi8 for how in ("start", "end"))
        distance = np.abs(days.asi8 - (start + end) / 2)
    else:
        distance = days.asi8 if release == "first" else -days.asi8
    in_order = cells.iloc[np.lexsort([days.asi8, distance])]
    return in_order[~in_order.index.duplicated()].drop(columns=columns)
