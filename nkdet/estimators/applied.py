"""A fit's parameters on other data, or on more."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.panel import Panel, as_frame
from nkdet.data.periods import EVERY_COLUMN, ordinals, span
from nkdet.dynare.trend import TIME, has_trend, trend_at, with_trend
from nkdet.estimators.dates import frequency, is_too_early
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.specification import Specification
from nkdet.exceptions import DataError, DataWarning, SolutionError, warn
from nkdet.likelihood.choice import LikelihoodChoice, loglike
from nkdet.optimize.covariance import Covariance
from nkdet.optimize.multistart import Fit, Search
from nkdet.storage.codec import Parts, stored


@stored("applied_estimate", derived="covariance")
class AppliedEstimate(LikelihoodEstimate):
    """Nothing is estimated: `fit` has another sample's parameters, and `origin` says which."""

    method = "applied"

    def __init__(self, spec: Specification, fit: Fit, choice: LikelihoodChoice, origin: str) -> None:
        likelihood, sample = spec.likelihood(choice)
        if (llf := loglike(likelihood, fit.theta)) == -float("inf"):
            raise SolutionError("These data have no likelihood at the estimates: the shocks cannot have produced them.")
        best = replace(fit.search.best, x=fit.theta[fit.free], value=-llf)
        super().__init__(spec, Fit(fit.theta, fit.free, fit.free, Search((best,))), sample, likelihood)
        self.origin = origin

    @property
    def remarks(self) -> list[str]:
        means = "that sample's" if self.spec.data.held_means else "these data's own"
        note = f"The parameters and their standard errors are from {self.origin}."
        return [note + f" The means subtracted are {means}." * self.system.declaration.demean, *super().remarks]

    def __parts__(self) -> Parts:
        return super().__parts__() | {"fit": self.fit, "origin": self.origin}

    @classmethod
    def __from_parts__(
        cls, specification: Specification, covariance: Covariance, fit: Fit, likelihood: LikelihoodChoice, origin: str
    ) -> AppliedEstimate:
        return cls(specification, fit, likelihood, origin).with_covariance(covariance)


def applied(estimate: LikelihoodEstimate, panel: Panel) -> AppliedEstimate:
    """The estimate on a panel. Agents keep the persistence that they expect of the exogenous columns."""
    system, choice = estimate.system, estimate.choice
    if system.exog:
        system = system.variant(exog={name: law.persistence for name, law in system.laws.items()})
    if (usual := frequency(estimate.sample.index)) and frequency(panel.index) not in (None, usual):
        raise DataError(
            f"The parameters are from {span(estimate.sample.index)}, and mean nothing at the frequency of "
            f"{span(panel.index)}. Convert the data, or fit them with `with_data`."
        )
    origin = estimate.origin if isinstance(estimate, AppliedEstimate) else f"the fit to {span(estimate.sample.index)}"
    first = int(ordinals(panel.index)[0])
    if usual == frequency(panel.index) and any(is_too_early(one, first) for one in system.declaration.breaks):
        raise DataError("The data must start before the model's first break. For later periods, use `append`.")
    spec = estimate.spec.variant(system, with_trend(system.exog, estimate.spec.data, panel))
    if choice.kind == "conditional" and spec.data.has_gaps(system.observed):
        choice = LikelihoodChoice("exact")
        warn(
            "These data have gaps, so `llf` is the exact likelihood, and cannot be compared with the fit's conditional "
            "one. Fit with likelihood='exact' for that.",
            DataWarning,
        )
    found = AppliedEstimate(spec, replace(estimate.fit, theta=estimate.solution_point), choice, origin)
    if len(ragged := found.history.index[len(found.sample.index) :]):
        warn(
            f"Some series are missing in {span(ragged)}. Forecasts use those periods, but the conditional `llf` and "
            "`resid` leave them out. Fit with likelihood='exact' to count them.",
            DataWarning,
        )
    return found.with_covariance(estimate.covariance)


def extended(estimate: LikelihoodEstimate, data: Any) -> Panel:
    """The estimate's rows and then some more, with the means that it subtracted."""
    old, new, system = estimate.spec.data, Panel(data), estimate.system
    index, names = estimate.history.index, [*system.observed, *system.exog]
    given = [name for name in names if name != TIME or not has_trend(system.exog, old)]
    if missing := [name for name in given if name not in new.columns]:
        raise DataError(f"The new data have no column '{missing[0]}'. Add it, with NaN if it is not yet known.")
    periods, last = new.index, max([index[-1], *old.index[old.left_out(names).any(axis=1)][-1:]])
    if (
        frequency(index)
        and frequency(periods)
        and len(periods) == 1
        and not isinstance(as_frame(data).index, pd.PeriodIndex)
    ):
        periods = periods.asfreq(index.freq, how="start")  # One date does not show its frequency.
    if not frequency(index) and not frequency(periods) and periods[0] == 0:
        repeats = all(np.array_equal(new.column(name)[:3], old.column(name)[:3], equal_nan=True) for name in given)
        periods = periods if repeats else periods + last + 1
    if periods.dtype != index.dtype or not index[-1] < periods[0] <= last + 1:
        raise DataError(
            f"The new data start in {periods[0]}, and must start in {last + 1}, just after the sample. For "
            "data that overlap it, use `apply`."
        )
    index = old.index[(old.index >= index[0]) & (old.index < periods[0])]
    later = pd.DataFrame({name: new.column(name) for name in given}).set_axis(periods)
    if given != names:
        later[TIME] = trend_at(old, periods)
    panel = Panel(pd.concat([pd.DataFrame({name: old.column(name) for name in names}).loc[index], later]))
    rows = {
        name: pd.Series(left, old.index).loc[index]
        for name, left in old.omitted.items()
        if name in (EVERY_COLUMN, *names)
    }
    panel.omitted = {name: left.reindex(panel.index, fill_value=False).to_numpy() for name, left in rows.items()}
    if system.declaration.demean:
        panel.held_means = dict(
            zip(names, [*estimate.sample.means.tolist(), *estimate.exog.means.tolist()], strict=True)
        )
    return panel
