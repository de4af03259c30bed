"""Values set on irregular days, such as a central bank's rate, each of which holds until the next."""

from __future__ import annotations

import datetime
from typing import Literal

import numpy as np
import pandas as pd

from nkdet.exceptions import DataWarning, warn

KeepDays = bool | Literal["always"]
"""Whether days stay days though few of them share a month: never, if they are irregular, or always."""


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


def may_be_decisions(days: pd.PeriodIndex, freq: str) -> bool:
    """Whether days, each in a period of its own, differ in their place in it and are not at its ends."""
    days = days.unique()
    periods, left = days.asfreq(freq), np.asarray(days.days_in_month - days.day)
    since, until = (np.abs(days.asi8 - periods.asfreq("D", how=how).asi8) for how in ("start", "end"))
    stamped = max(np.mean((since <= 3) | (until <= 3)), np.mean(left == 0), np.bincount(days.day).max() / len(days))
    return bool(stamped < 0.9)


def skip_periods(periods: pd.PeriodIndex) -> bool:
    """Whether periods lie at uneven distances, and not only for a few gaps."""
    steps = np.diff(np.unique(periods.asi8))
    return len(steps) > 1 and bool(np.unique(steps, return_counts=True)[1].max() < 0.7 * len(steps))


def warn_of_decisions(what: str, how: str) -> None:
    """Say that values were read as those of their periods, and how to get the other reading."""
    warn(
        f"{what} {how}, and each value was taken for that of its whole period. If they are decisions that hold until "
        "the next, as a policy rate does, pass decisions=True with `freq`. If not, decisions=False ends this warning.",
        DataWarning,
    )


def in_force(values: pd.Series, freq: str) -> pd.Series:
    """The mean over each period's days of the value then in force. The last holds to the end of its period.

    A period is missing if it starts before the first value, or is not over yet.
    """
    periods = pd.period_range(values.index[0].asfreq(freq), values.index[-1].asfreq(freq), name=values.index.name)
    days = pd.period_range(periods[0].asfreq("D", how="start"), periods[-1].asfreq("D", how="end"))
    daily = values.reindex(days).ffill().where(days <= pd.Period(datetime.date.today(), "D"))
    groups = daily.groupby(days.asfreq(freq))
    return groups.mean().where(groups.count() == groups.size()).set_axis(periods)
