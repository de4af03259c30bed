"""The start and the shocks that a user gives a simulation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from nkdet._kernels.augmented import NO_LOADING
from nkdet._typing import Array
from nkdet.data.exog_paths import exog_path
from nkdet.exceptions import DataError, SolutionError, suggest
from nkdet.formula.system import System
from nkdet.solution.filtering import smooth
from nkdet.solution.solver import layout
from nkdet.solution.statespace import StateSpace

BLUR = 1e-4
"""The error, against its size, that lets a series be filtered beside others that determine it."""


def state_keys(system: System) -> list[Any]:
    """What each state is: (series, lag or lead) or the name of a persistent disturbance."""
    entries = [*system.shape.variables, *system.shocks]
    return [entries[row] for row in layout(system, ()).rows]


def read_initial(system: System, initial: Any, levels: Mapping[str, float] | None = None) -> dict[str, Array]:
    """Each name's values before the first period, latest first, less its level."""
    if initial is None:
        return {}
    if not isinstance(initial, Mapping | pd.Series | pd.DataFrame):
        raise DataError("`initial` must map series to their values before the first period, as in {'y': 1.0}.")
    names, found = [*system.series, *system.exog, *_other_states(system)], {}
    for name, given in initial.items():
        if name not in names:
            raise DataError(f"`initial` names '{name}'.{suggest(str(name), names)} It takes {', '.join(names)}.")
        values = pd.to_numeric(pd.Series(np.atleast_1d(given)), errors="coerce").to_numpy(float)[::-1]
        if not len(values) or not np.isfinite(values[0]) or np.isinf(values).any():
            raise DataError(f"`initial` gives '{name}' a value that is not a finite number.")
        found[name] = values - (levels or {}).get(name, 0.0)
    return found


def _other_states(system: System) -> dict[str, Any]:
    """The persistent disturbances and the expectations, by the names that `initial` gives them."""
    keys = state_keys(system)
    names: dict[str, Any] = {f"disturbance.{key}": key for key in keys if isinstance(key, str)}
    return names | {f"F{key[1]}.{key[0]}": key for key in keys if not isinstance(key, str) and key[1] > 0}


def earlier_exog(system: System, known: Array, first: Array, initial: Mapping[str, Array]) -> Array:
    """Rows of the exogenous columns before the `first`: from `initial`, or those `known`, or else the next one."""
    rows = np.full((max(len(known), 1, *map(len, initial.values())), len(system.exog)), np.nan)
    if not system.exog:
        return rows
    rows[len(rows) - len(known) :] = known
    for j, name in enumerate(system.exog):
        if name in initial:
            rows[-len(initial[name]) :, j] = initial[name][::-1]
    return np.asarray(pd.DataFrame(np.vstack([rows, first])).bfill().to_numpy()[:-1])


def start_state(system: System, space: StateSpace, inputs: Array | None, initial: Mapping[str, Array]) -> Array:
    """The state before the first period. `inputs` run up to that period, and include it.

    What `initial` leaves out is at rest, unless it has values that are no part of the state, such as older lags. Those
    reveal the disturbances and the latent series, as data do.
    """
    keys, others = state_keys(system), _other_states(system)
    given = {others[name]: values[0] for name, values in initial.items() if name in others}
    series = {name: values for name, values in initial.items() if name in system.series}
    given |= {(name, -lag): x for name, values in series.items() for lag, x in enumerate(values) if not np.isnan(x)}
    known = np.array([key in given for key in keys], dtype=bool)
    values = (np.array([given.get(key, 0.0) for key in keys]) - space.centre)[known]
    if len(given) > known.sum() and not known.all():
        state = _filtered(system, space, inputs, series)
    else:
        state = space.resting_state(space.pushes(1, None if inputs is None else inputs[-1:])[0])
        if known.any() and space.trends.n_roots:
            # Along a unit root the state can rest anywhere, so it rests where the given values are.
            sizes = space.sizes[len(space.mean) :]
            still = linalg.null_space(space.transition * sizes / sizes[:, None] - np.eye(len(keys)), NO_LOADING)
            distance = linalg.pinv(still[known], atol=NO_LOADING) @ ((values - state[known]) / sizes[known])
            state = state + sizes * (still @ distance)
    state[known] = values
    return state


def _filtered(system: System, space: StateSpace, inputs: Array | None, series: Mapping[str, Array]) -> Array:
    """The state that is expected after these values."""
    past = pd.DataFrame({name: pd.Series(values) for name, values in series.items()}).to_numpy()[::-1]
    rows, inputs = (
        [system.series.index(name) for name in series],
        None if inputs is None else inputs[-len(past) - 1 : -1],
    )
    try:
        return np.array(smooth(space, rows, past, inputs=inputs).states[-1])
    except SolutionError:
        # More series were given than there are shocks, so some restate others.
        blurred = replace(space, noise=space.noise + (BLUR * space.sizes[: len(space.mean)]) ** 2)
        return np.array(smooth(blurred, rows, past, inputs=inputs).states[-1])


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
