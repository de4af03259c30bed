"""The column that counts periods for `observation_trends`, carried on to periods that the first data lack."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.panel import Panel
from nkdet.data.periods import ordinals, span
from nkdet.exceptions import DataError

TIME = "trend.period"
"""The exogenous column that counts the periods of the data."""


def has_trend(exog: Sequence[str], panel: Panel) -> bool:
    """Whether a model's exogenous columns include that count."""
    return TIME in exog and bool(np.all(np.diff(panel.column(TIME)) == 1))


def trend_at(old: Panel, periods: pd.Index) -> Array:
    """The count in any periods of the same calendar, before the old ones or after."""
    if str(getattr(periods, "freq", "")) != str(getattr(old.index, "freq", "")):
        raise DataError(
            f"The trend is counted over {span(old.index)}, which does not say where it stands in {span(periods)}. "
            "Date the new data in the same way, or pass them to from_dynare, which counts afresh."
        )
    return np.asarray(ordinals(periods) - ordinals(old.index)[0] + old.column(TIME).iloc[0], dtype=float)


def with_trend(exog: Sequence[str], old: Panel | None, new: Panel) -> Panel:
    """The new data, with the count of the old ones carried on if the model has it and they do not."""
    if old is None or TIME in new.columns or not has_trend(exog, old):
        return new
    ready: dict[str, Array | str] = {}
    for name in new.columns:
        try:
            ready[name] = new.column(name).to_numpy()
        except DataError as reason:
            ready[name] = str(reason)
    panel = Panel(pd.DataFrame(index=new.index), ready=ready | {TIME: trend_at(old, new.index)})
    panel.omitted, panel.held_means, panel.later = new.omitted, new.held_means, new.later
    return panel
