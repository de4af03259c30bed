"""Values that the user gives for the exogenous columns, for a forecast or a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.periods import span, time_index
from nkdet.exceptions import DataError, suggest


def exog_path(exog: Any, names: Sequence[str], periods: pd.Index, option: str = "exog") -> Array:
    """A row for each period and a column for each name.

    `exog` is a frame, a mapping from each name to its values or to one value, or an array with the columns in order.
    Dated values are matched by date, and others are taken in order.
    """
    if exog is None:
        return np.zeros((len(periods), len(names)))
    if not names:
        raise DataError("`exog` was given, but the model has no exogenous columns. Drop it.")
    if isinstance(exog, pd.Series):
        exog = (
            exog.to_dict() if set(exog.index) <= set(names) else {exog.name if exog.name in names else names[0]: exog}
        )
    if not isinstance(exog, Mapping | pd.DataFrame):
        array = np.asarray(exog)
        if len(names) == 1 and array.ndim < 2:
            exog = {names[0]: array}
        elif array.ndim == 2 and array.shape[1] == len(names):
            exog = dict(zip(names, array.T, strict=True))
        else:
            raise DataError(f"`exog` needs a column for each of {', '.join(names)}. Pass a frame or a mapping.")
    for name in names:
        if name not in exog:
            raise DataError(f"`exog` has no values for '{name}'.{suggest(name, map(str, exog))}")
    return np.column_stack([_column(name, exog[name], periods, option) for name in names])


def _column(name: str, given: Any, periods: pd.Index, option: str) -> Array:
    if isinstance(given, pd.Series) and len(given):
        index = time_index(given)
        dated = isinstance(index, pd.PeriodIndex) and isinstance(periods, pd.PeriodIndex)
        if index.is_unique and (dated or periods.isin(index).all()):
            given = given.set_axis(index).reindex(periods)
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"`{option}` gives '{name}' values that are not numbers.") from None
    values = np.full(len(periods), values) if values.ndim == 0 else values
    if values.shape != (len(periods),) or not np.isfinite(values).all():
        raise DataError(
            f"`{option}` must give '{name}' a finite value in each of the {len(periods)} periods {span(periods)}."
        )
    return values
