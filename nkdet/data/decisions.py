"""Values set on irregular days, such as a central bank's rate, each of which holds until the next."""

from __future__ import annotations

import datetime

import numpy as np
import pandas as pd


def are_irregular(days: pd.PeriodIndex) -> bool:
    """Whether days follow no calendar: not every day, week or fortnight, and not one in each month or quarter."""
    gaps = np.diff(np.sort(days.asi8))
    gaps = gaps[gaps > 0]
    if len(gaps) == 0 or (usual := np.median(gaps)) <= 7:
        return False
    if usual <= 16 and np.mean(np.abs(gaps - usual) <= 3) >= 0.7:
        return False
    days = days.unique().sort_values()
    # Months are stamped with a fixed day, or with their first or last working day.
    day, left = np.asarray(days.day), np.asarray(days.days_in_month - days.day)
    if max(np.mean((day <= 4) | (left <= 3)), np.bincount(day).max() / len(day)) >= 0.9:
        return False
    months = np.diff(days.asfreq("M").asi8)
    return bool(months.min() == 0 or max(np.mean(months == step) for step in (1, 3, 6, 12)) < 0.9)


def in_force(values: pd.Series, freq: str) -> pd.Series:
    """The mean over each period's days of the value then in force. The last holds to the end of its period.

    A period is missing if it starts before the first value, or is not over yet.
    """
    periods = pd.period_range(values.index[0].asfreq(freq), values.index[-1].asfreq(freq), name=values.index.name)
    days = pd.period_range(periods[0].asfreq("D", how="start"), periods[-1].asfreq("D", how="end"))
    daily = values.reindex(days).ffill().where(days <= pd.Period(datetime.date.today(), "D"))
    groups = daily.groupby(days.asfreq(freq))
    return groups.mean().where(groups.count() == groups.size()).set_axis(periods)
