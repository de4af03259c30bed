"""A model across its breaks: a table of its regimes, and samples that cross them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.exog_paths import exog_path
from nkdet.data.panel import Sample
from nkdet.data.periods import locate, ordinals
from nkdet.estimators.dates import calendar, frequency
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.ml.ml_estimate import why_undefined
from nkdet.estimators.specification import Specification
from nkdet.exceptions import DataError, SolutionError, SolutionWarning, check_count, warn
from nkdet.formula.system import System
from nkdet.optimize.multistart import filled
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.roots import DETERMINATE, INDETERMINATE
from nkdet.solution.starting import earlier_exog, given_shocks, read_initial, start_state
from nkdet.solution.status import classify

CLASSIFIED = 1000
"""The most posterior draws that are."""


def status_in(system: System, theta: Array, regime: int) -> str:
    """Whether a regime is determinate at theta."""
    own, places = system.regime(regime)
    return classify(own, theta[places])


def regime_table(estimate: Estimate) -> pd.DataFrame:
    """A row for each regime in the sample, with the values that change under their plain names."""
    system, index, rows = estimate.system, estimate.sample.index, []
    parameters, regime = system.parameters, system.timeline.regimes(estimate.sample.first, len(index))
    theta = estimate.solution_point if system.is_complete and estimate.method != "anderson_rubin" else estimate.theta
    values = dict(zip(parameters.names, theta, strict=True))
    if not system.is_complete:
        values = {name: value for name, value in values.items() if parameters.position[name] not in parameters.spreads}
    changing = dict.fromkeys(plain for plain, _ in parameters.versions.values())
    for k in np.unique(regime).tolist():
        periods, names = index[regime == k], system.timeline.names[k]
        row = {
            "start": periods[0],
            "end": periods[-1],
            "status": status_in(system, theta, k) if system.has_status else "undefined",
        }
        rows.append(row | {plain: values.get(names.get(plain, ""), np.nan) for plain in changing})
    return pd.DataFrame(rows, index=pd.Index(np.unique(regime), name="regime"))


def shares_determinate(estimate: Estimate, draws: Array) -> pd.Series:
    """By regime, the share of some draws of the estimates at which it is determinate."""
    system = estimate.system
    thetas = [filled(estimate.theta, estimate.fit.free, x) for x in draws[:: max(len(draws) // CLASSIFIED, 1)]]
    shares = {
        era: np.mean([status_in(system, theta, era) == DETERMINATE for theta in thetas])
        for era in set(system.timeline.eras)
    }
    return pd.Series([shares[era] for era in system.timeline.eras])


def simulate(
    spec: Specification,
    theta: Array,
    nobs: int | None,
    *,
    start: Any,
    seed: Seed,
    burn: int,
    exog: Any,
    shocks: Any,
    initial: Any,
    sample: Sample | None = None,
) -> pd.DataFrame:
    """A Gaussian sample around the means of a fit's `sample`, by default over the periods of the shocks or the data."""
    system, timeline = spec.system, spec.system.timeline
    if nobs is None and isinstance(shocks, pd.DataFrame | pd.Series) and len(shocks):
        nobs, start = (
            len(shocks),
            shocks.index[0] if start is None and isinstance(shocks.index, pd.PeriodIndex) else start,
        )
    if spec.panel is not None:
        whole = spec.data.sample(system.observed, system.declaration.demean, ragged=True)
        index, sample = whole.index, sample or whole
    elif nobs is None or (start is None and timeline.freq):
        raise DataError("The model has no data to take the periods from. Give `nobs`, and with dated breaks a `start`.")
    else:
        index = calendar(timeline.freq, 0, 1)
    means_of = {} if sample is None else dict(zip(sample.columns, sample.means.tolist(), strict=True))
    levels = {name: mean for name, mean in means_of.items() if name in system.observed}
    check_count("nobs", nobs := len(index) if nobs is None else nobs, 1, 80 * len(system.shape.variables))
    check_count("burn", burn, 0, 80 * len(system.shape.variables))
    first = locate(index, index[0] if start is None else start, "start")
    periods, solver = calendar(frequency(index), first, nobs), RegimeSolver(system, theta)
    if not solver():
        raise SolutionError(why_undefined(system, theta, "any"))
    for era in () if system.sunspots else sorted(set(timeline.eras)):
        if status_in(system, theta, era) == INDETERMINATE:
            where = f"regime {timeline.label(era)}" if any(timeline.eras) else "model"
            warn(
                f"The {where} is indeterminate, and follows its minimum-state-variable solution. See with_sunspots.",
                SolutionWarning,
            )
    means, known = np.zeros(len(system.exog)), np.zeros((0, len(system.exog)))
    if system.exog and spec.panel is not None:
        means = spec.exog(index).means
        own = pd.DataFrame({name: spec.data.column(name) for name in system.exog})
        exog, before = own if exog is None else exog, ordinals(own.index) < first
        known = own[before].to_numpy() if first - 1 in ordinals(own.index) else known
    given, values = exog_path(exog, system.exog, periods), read_initial(system, initial, levels)
    earlier = earlier_exog(system, known, given[0], values)
    spaces, inputs = solver.succession(first, nobs), system.input_rows(np.vstack([earlier, given]) - means)
    state = None
    if shocks is not None or initial is not None:
        state = start_state(system, spaces.opening, inputs[: len(earlier) + 1], values)
    shocks = None if shocks is None else given_shocks(shocks, system.shocks, periods)
    series = spaces.simulate(burn, Streams(seed)(), inputs[len(earlier) :], shocks, state)
    series += [levels.get(name, 0.0) for name in system.series]
    return pd.DataFrame(np.hstack([series, given]), index=periods, columns=[*system.series, *system.exog])
