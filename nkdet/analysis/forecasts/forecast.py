"""Predictions inside the sample, and forecasts beyond it, with or without conditions."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.forecasts.results import Forecast
from nkdet.data.conditions import read_conditions
from nkdet.data.exog_paths import exog_path
from nkdet.data.periods import describe, locate, ordinals
from nkdet.dynare.trend import TIME, has_trend, trend_at
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.exceptions import DataError, EstimationError, InferenceWarning, check_count, check_level, check_memory, warn
from nkdet.report.intervals import normal_critical
from nkdet.report.output import Names, pick
from nkdet.report.reportable import percent
from nkdet.solution import conditioning, filtering

IMPLAUSIBLE = 4.0
"""Conditions that take a shock of this many standard deviations are not ones that the model could produce."""


def forecast(
    estimate: LikelihoodEstimate, steps: Any, alpha: float, exog: Any, conditions: Any = None, shocks: Names = None
) -> Forecast:
    """Forecasts for a number of periods, or up to a date."""
    check_level(alpha)
    history, space, means = estimate.history, estimate.space, estimate.sample.means
    future = _future(estimate, steps)
    pushes = _pushes(estimate, future, exog)
    expected, variance = filtering.project(
        space, estimate.last_state(history.smoothed), history.smoothed.last_cov, pushes
    )

    def labelled(values: Array) -> pd.DataFrame:
        return estimate.observed_frame(values[:, estimate.observed], future)

    known = "the estimates and the exogenous columns" if estimate.system.exog else "the estimates"
    title, notes, more = "Forecast", [f"The interval takes {known} as known."], dict[str, Any]()
    if estimate.system.has_breaks:
        notes.append(f"The regime {estimate.system.timeline.label(estimate.spec.regime_at(None))} is taken to last.")
    given = read_conditions({} if conditions is None else conditions, estimate.system.series, future)
    if given.notna().any(axis=None):
        movers = None if shocks is None else pick(shocks, estimate.system.shocks, "shock")
        found = _conditioned(estimate, pushes, given, movers)
        implied = pd.DataFrame(found.shocks, index=future[: len(found.shocks)], columns=list(estimate.system.shocks))
        more = {"conditions": given, "baseline": labelled(expected) + means, "shocks": implied}
        title, expected, variance = "Conditional forecast", found.means, found.variances
        notes += _about_shocks(implied, np.sqrt(np.diag(space.shock_cov)), movers)
    elif shocks is not None:
        raise EstimationError("`shocks` says which shocks may move to meet `conditions`. Give some, or drop `shocks`.")
    mean, errors = labelled(expected) + means, labelled(np.sqrt(variance))
    mean.update(given)
    half = normal_critical(alpha) * errors
    return Forecast(mean).described(
        title,
        lower=mean - half,
        upper=mean + half,
        bse=errors,
        band=f"{percent(1 - alpha)} interval",
        data=estimate.observed_frame(history.values + means, history.index),
        notes=notes + estimate.search_failures,
        breaks=estimate.break_dates,
        **more,
    )


def _future(estimate: LikelihoodEstimate, steps: Any) -> pd.Index:
    index = estimate.history.index
    if not isinstance(steps, numbers.Number):
        end, steps = steps, locate(index, steps, "steps", end=True) - int(ordinals(index)[-1])
        if steps < 1:
            raise DataError(f"The forecast would end at {end}, but the sample runs to {index[-1]}. Give a later date.")
    check_count("steps", steps, bytes_each=200 + 100 * len(estimate.space.sizes))
    return pd.Index([index[-1] + step for step in range(1, steps + 1)])


def _pushes(estimate: LikelihoodEstimate, future: pd.Index, exog: Any) -> Array:
    past = estimate.spec.exog(estimate.history.index).frame().to_numpy()
    path = np.vstack([past, _future_exog(estimate, future, exog)]) - estimate.exog.means
    return estimate.space.pushes(len(future), estimate.system.input_rows(path)[-len(future) :])


def _future_exog(estimate: LikelihoodEstimate, future: pd.Index, exog: Any) -> Array:
    names = estimate.system.exog
    if exog is None and names:
        panel = estimate.spec.panel or estimate.spec.data
        exog = pd.DataFrame({name: panel.column(name) for name in names}).reindex(future)
        exog = exog.fillna(panel.beyond(names).reindex(future))
        if has_trend(names, estimate.spec.data):
            exog[TIME] = trend_at(estimate.spec.data, future)
        if exog.isna().any().any():
            raise DataError(
                f"The forecast needs {', '.join(names)} from {future[0]} to {future[-1]}. Pass the values, as in "
                f"exog={{'{names[0]}': 0}}, or add those rows to the data with the series left empty."
            )
    return exog_path(exog, names, future)


def _conditioned(
    estimate: LikelihoodEstimate, pushes: Array, given: pd.DataFrame, names: list[str] | None
) -> conditioning.Conditioned:
    system, smoothed = estimate.system, estimate.history.smoothed
    targets = given.reindex(columns=list(system.series)).to_numpy() - estimate.levels
    last, size = int(np.flatnonzero(given.notna().any(axis=1))[-1]) + 1, len(estimate.space.sizes) + len(system.shocks)
    check_memory("The last period of `conditions`", last, 2000 + 40 * size**2)
    allowed = None if names is None else [system.shocks.index(name) for name in names]
    try:
        return conditioning.condition(
            estimate.space, estimate.last_state(smoothed), smoothed.last_cov, pushes, targets, allowed
        )
    except conditioning.Infeasible as unmet:
        which = "The shocks" if names is None else f"The shocks allowed ({', '.join(names)})"
        raise EstimationError(
            f"{which} cannot meet the condition on '{system.series[unmet.series]}' at "
            f"{describe(given.index[unmet.step])}: they do not move it by then, or are all taken up by the other "
            f"conditions. Drop a condition{'' if names is None else ', or allow more `shocks`'}."
        ) from None


def _about_shocks(implied: pd.DataFrame, spreads: Array, movers: list[str] | None) -> list[str]:
    sizes = (implied / np.where(spreads > 0, spreads, np.inf)).stack()
    date, name = sizes.abs().idxmax()
    if movers is None:
        which = "All the shocks move to meet the conditions, so these need not come from policy. See `shocks=`."
    else:
        which = f"The conditions are met by {', '.join(movers)} alone, whatever the other shocks turn out to be."
    largest = (
        f"The largest shock that the conditions take is {name} at {describe(date)}, of {sizes[date, name]:.1f} s.d."
    )
    if abs(sizes[date, name]) > IMPLAUSIBLE:
        largest += " Agents who saw such shocks might stop believing in the model's rule."
        warn(largest, InferenceWarning)
    return [which, "Each shock is a surprise: agents do not know the conditions in advance.", largest]


def predict(estimate: LikelihoodEstimate, start: Any, end: Any, dynamic: Any, exog: Any) -> pd.DataFrame:
    """One-step predictions, then forecasts. From the period `dynamic` on, the data are not used."""
    index = estimate.history.index
    first = index.get_loc(estimate.periods[0]) if start is None else _position(index, start, "start", False)
    last = max(index.get_loc(estimate.periods[-1]), first) if end is None else _position(index, end, "end", True)
    if not 0 <= first <= last:
        raise DataError(f"`start` must lie between the first period, {index[0]}, and `end`.")
    since = len(index)
    if isinstance(dynamic, numbers.Integral) and dynamic is not False:
        # As in statsmodels, a number counts from `start`.
        since = first if dynamic is True else first + int(dynamic)
    elif dynamic:
        since = _position(index, dynamic, "dynamic", False)
    return _predictions(estimate, since, last, exog).iloc[first:]


def _predictions(estimate: LikelihoodEstimate, since: int, last: int, exog: Any) -> pd.DataFrame:
    """Predictions up to position `last`, from the data before position `since`."""
    history, index = estimate.history, estimate.history.index
    blind = history.smoothed
    if since < len(index):
        blind = estimate.smooth(np.where(np.arange(len(index))[:, None] < since, history.values, np.nan))
    frame = estimate.observed_frame(blind.predicted + estimate.sample.means, index)
    if last < len(index):
        return frame.iloc[: last + 1]
    future, space = _future(estimate, last + 1 - len(index)), estimate.space
    expected = filtering.project(space, estimate.last_state(blind), blind.last_cov, _pushes(estimate, future, exog))[0]
    return pd.concat([frame, estimate.observed_frame(expected[:, estimate.observed] + estimate.sample.means, future)])


def _position(index: pd.Index, label: Any, option: str, end: bool) -> int:
    """Among dated rows, a number that is too small to be one of their years counts from the first."""
    if isinstance(index, pd.PeriodIndex) and isinstance(label, numbers.Integral) and int(label) < index[0].year:
        return int(label) if int(label) >= 0 else len(index) + int(label)
    return locate(index, label, option, end) - int(ordinals(index)[0])
