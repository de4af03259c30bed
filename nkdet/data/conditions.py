"""The future values that a conditional forecast is given."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.panel import as_frame
from nkdet.data.periods import locate, ordinals, span
from nkdet.exceptions import DataError, suggest


def read_conditions(conditions: Any, series: Sequence[str], future: pd.Index) -> pd.DataFrame:
    """A row for each future period and a column for each series named, NaN where it is free.

    Each name maps to the values of the first periods, to one value for all, or to values by date.
    """
    if isinstance(conditions, pd.Series) and conditions.name in series:
        conditions = conditions.to_frame()
    elif hasattr(conditions, "columns"):
        conditions = as_frame(conditions)
    if not isinstance(conditions, Mapping | pd.DataFrame):
        raise DataError("`conditions` must map series to their future values, as in conditions={'R': [2, 2]}.")
    for name in conditions:
        if name not in series:
            raise DataError(
                f"`conditions` names '{name}', which is not a series.{suggest(name, series)} The series are "
                f"{', '.join(series)}. Exogenous columns go in `exog`."
            )
    return pd.DataFrame({name: _column(name, conditions[name], future) for name in conditions}, index=future)


def _column(name: str, given: Any, future: pd.Index) -> Array:
    dates = None
    if isinstance(given, Mapping) or (
        isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given)))
    ):
        dates, given = list(given.keys()), [value for _, value in given.items()]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.inf)
    if values.ndim > 1 or np.isinf(values).any():
        raise DataError(f"`conditions` must give '{name}' finite numbers, with None for a period that is free.")
    if values.ndim == 0:
        return np.full(len(future), values)
    column = np.full(len(future), np.nan)
    if dates is None:
        if len(values) > len(future):
            raise DataError(
                f"`conditions` gives '{name}' {len(values)} values, but the forecast has {len(future)} periods. Raise "
                "`steps`."
            )
        column[: len(values)] = values
        return column
    for date, value in zip(dates, values, strict=True):
        first, last = (locate(future, date, "conditions", end) - int(ordinals(future)[0]) for end in (False, True))
        if first < 0 or last >= len(future):
            raise DataError(
                f"`conditions` gives '{name}' a value at {date}, but the forecast covers {span(future)}. Drop it, or "
                "raise `steps`."
            )
        if not np.isnan(column[first : last + 1]).all():
            raise DataError(f"`conditions` gives '{name}' two values for {future[first]}. Give one a period.")
        column[first : last + 1] = value
    return column
