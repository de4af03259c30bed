"""Output gaps from trends."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.dates import find_dates
from nkdet.data.panel import as_frame, as_numbers
from nkdet.data.periods import check_consecutive, describe, ordinals, time_index
from nkdet.exceptions import DataError, check_choice

_DEGREE = {"linear": 1, "quadratic": 2, "hp": 1}
_SMOOTHING = {"Q": 1600.0, "M": 129600.0, "Y": 6.25, "A": 6.25}


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame from a library without an index, with any column of dates as its index."""
    found = find_dates(frame)
    return frame if found is None else frame.drop(columns=list(found[1])).set_axis(found[0])


def detrend(series: Any, method: str, *, real_time: bool = False, lamb: float | None = None) -> Any:
    """A series less its trend, on the same index. A DataFrame is detrended column by column.

    Parameters
    ----------
    series
        For an output gap in percent, 100 times the log of real GDP. Missing values at either end stay missing.
    method
        ``"linear"``, ``"quadratic"`` or ``"hp"``.
    real_time
        Fit the trend at each date on the data up to that date alone. The first dates, which the trend would
        fit exactly, are missing.
    lamb
        The Hodrick-Prescott smoothing. By default 1600 for quarterly or undated data, 129,600 for monthly
        and 6.25 for annual.

    Returns
    -------
    Series or DataFrame
        The deviations from trend, on the same index.

    Notes
    -----
    The trend τ of Hodrick and Prescott (1997) minimises

        Σ_t (y_t − τ_t)² + λ Σ_t (τ_{t+1} − 2 τ_t + τ_{t-1})²

    The monthly and annual λ follow Ravn and Uhlig (2002).
    """
    check_choice("method", method, _DEGREE)
    if hasattr(series, "columns") and not isinstance(series, pd.DataFrame):
        series = _dated(as_frame(series))
    if isinstance(series, pd.DataFrame):
        return series.apply(detrend, args=(method,), real_time=real_time, lamb=lamb)
    series = series if isinstance(series, pd.Series) else pd.Series(series)
    index = time_index(series)
    name = "series" if series.name is None else str(series.name)
    values = as_numbers(series, name, index)
    if isinstance(values, str):
        raise DataError(values)
    order = np.argsort(ordinals(index), kind="stable")
    present = np.flatnonzero(~np.isnan(values[order]))
    least = _DEGREE[method] + 2
    if len(present) < least:
        raise DataError(f"Too few rows: '{name}' has {len(present)} values and a {method} trend needs {least}.")
    order = order[present[0] : present[-1] + 1]
    check_consecutive(index[order])
    y = values[order]
    if not np.isfinite(y).all():
        where = describe(index[order[np.argmin(np.isfinite(y))]])
        raise DataError(f"'{name}' is missing or infinite at {where}. Fill it before detrending.")
    if lamb is None:
        lamb = _SMOOTHING.get(index.freqstr[0], 1600.0) if isinstance(index, pd.PeriodIndex) else 1600.0
    gap = np.full(len(series), np.nan)
    if real_time:
        gap[order[least - 1 :]] = [_cycle(y[:stop], method, lamb)[-1] for stop in range(least, len(y) + 1)]
    else:
        gap[order] = _cycle(y, method, lamb)
    return pd.Series(gap, index=series.index, name=series.name)


def _cycle(y: Array, method: str, lamb: float) -> Array:
    if method == "hp":
        from statsmodels.tsa.filters.hp_filter import hpfilter

        return np.asarray(hpfilter(y, lamb)[0])
    powers = np.vander(np.linspace(-1.0, 1.0, len(y)), _DEGREE[method] + 1)
    return np.asarray(y - powers @ np.linalg.lstsq(powers, y, rcond=None)[0])
