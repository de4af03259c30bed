"""The start and the shocks that a user gives a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.exog_paths import exog_path
from nkdet.exceptions import DataError, suggest
from nkdet.formula.system import System
from nkdet.solution.solver import layout
from nkdet.solution.statespace import StateSpace


def state_keys(system: System) -> list[Any]:
    """What each state is: (series, lag or lead) or the name of a persistent disturbance."""
    entries = [*system.shape.variables, *system.shocks]
    return [entries[row] for row in layout(system, ()).rows]


def start_state(system: System, space: StateSpace, push: Array, initial: Any) -> Array:
    """The state before the first period: at rest under a `push`, but for the values that are given."""
    state, keys = space.resting_state(push), state_keys(system)
    if initial is None:
        return state
    if not isinstance(initial, Mapping | pd.Series | pd.DataFrame):
        raise DataError("`initial` must map series to their values before the first period, as in {'y': 1.0}.")
    names: dict[str, Any] = {name: (name, 0) for name in system.series}
    names |= {f"disturbance.{key}": key for key in keys if isinstance(key, str)}
    names |= {f"F{key[1]}.{key[0]}": key for key in keys if not isinstance(key, str) and key[1] > 0}
    centre = np.zeros(len(state)) + space.centre
    for name, given in initial.items():
        if name not in names:
            raise DataError(f"`initial` names '{name}'.{suggest(str(name), names)} It takes {', '.join(names)}.")
        values = pd.to_numeric(pd.Series(np.atleast_1d(given)), errors="coerce").to_numpy(float)[::-1]
        for lag, value in enumerate(values if name in system.series else values[:1]):
            if (key := (name, -lag) if name in system.series else names[name]) in keys:
                if not np.isfinite(value):
                    raise DataError(f"`initial` gives '{name}' a value that is not a finite number.")
                state[keys.index(key)] = value - centre[keys.index(key)]
    return state


def given_shocks(shocks: Any, names: Sequence[str], periods: pd.Index) -> Array:
    """A row a period and a column a shock, which is zero unless it is named, as `y` or as `shock.y`."""
    shocks = shocks.to_frame() if isinstance(shocks, pd.Series) else shocks
    if not isinstance(shocks, Mapping | pd.DataFrame):
        return exog_path(shocks, names, periods, "shocks")
    named = {str(key) if key in names else str(key).removeprefix("shock."): shocks[key] for key in shocks}
    for name in named:
        if name not in names:
            raise DataError(f"`shocks` names '{name}'.{suggest(name, names)} The shocks are {', '.join(names)}.")
    return exog_path(dict.fromkeys(names, 0.0) | named, names, periods, "shocks")
