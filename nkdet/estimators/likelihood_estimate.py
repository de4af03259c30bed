"""What an estimate that solves the model knows: its state space, and the data seen through it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.outliers import outlier_notes
from nkdet.estimators.specification import Specification
from nkdet.exceptions import SolutionError
from nkdet.likelihood.choice import Likelihood, LikelihoodChoice
from nkdet.likelihood.kalman_likelihood import ExactLikelihood, start_cov
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.optimize.covariance import differences, small_steps
from nkdet.optimize.multistart import Fit, filled
from nkdet.solution import filtering
from nkdet.solution.solver import Solver, layout
from nkdet.solution.statespace import StateSpace
from nkdet.storage.codec import Parts


class History(NamedTuple):
    """The smoother's output for the observed `values` and the `inputs` over the periods `index`.

    Its first `skip` periods are taken as given, so no shocks are read from them.
    """

    smoothed: filtering.Smoothed
    index: pd.Index
    values: Array
    inputs: Array
    skip: int


class LikelihoodEstimate(Estimate):
    """`observed` holds the places of the sample's columns among the series."""

    def __init__(self, spec: Specification, fit: Fit, sample: Sample, likelihood: Likelihood) -> None:
        super().__init__(spec, fit, sample, sample.index[len(sample.index) - likelihood.nobs :])
        self.likelihood = likelihood
        self.observed = [self.system.series.index(name) for name in sample.columns]

    @property
    def point(self) -> Array:
        """The estimated entries of `solution_point`."""
        return np.asarray(self.solution_point[self.fit.free])

    def at(self, x: Array, function: Callable[[Solver], Any]) -> Any:
        """A function of the solution at other estimates, or None where there is none."""
        solver = Solver(self.system, filled(self.solution_point, self.fit.free, x), region="unchecked")
        try:
            return function(solver) if solver() else None
        except SolutionError:
            return None

    def errors(self, function: Callable[[Solver], Array]) -> Array:
        """Delta-method errors of a function of the solution."""
        steps = small_steps(self.point, self.system.units.parameters[self.fit.free])
        return self.covariance.errors(differences(lambda x: self.at(x, function), self.point, steps))

    @cached_property
    def space(self) -> StateSpace:
        """The solution at the estimates."""
        space: StateSpace = self.at(self.point, Solver.state_space)
        return space

    @cached_property
    def exog(self) -> Sample:
        """The exogenous columns over the sample."""
        return self.spec.exog(self.sample.index)

    def _exog_in_words(self) -> str:
        laws = self.system.laws
        return ", ".join(f"{name} (agents expect a persistence of {law.persistence:.3f})" for name, law in laws.items())

    @cached_property
    def history(self) -> History:
        """What the data say of the series and the shocks, a ragged edge after the sample included."""
        system, whole = self.system, self._whole
        if isinstance(self.likelihood, ExactLikelihood):
            skip = int(self.likelihood.start_cov is not None)
        else:
            # A VAR with a unit root has no distribution to draw its first observations from.
            skip = system.var_lags if self.space.trends.n_roots else 0
        values = whole.to_numpy() - self.sample.means
        return History(self.smooth(values), whole.index, values, self._inputs, skip)

    @cached_property
    def _whole(self) -> pd.DataFrame:
        return self.spec.sample(self.system.observed, ragged=True).frame().loc[self.sample.index[0] :]

    @cached_property
    def _inputs(self) -> Array:
        return self.system.input_rows(self.spec.exog(self._whole.index).frame().to_numpy() - self.exog.means)

    def smooth(self, values: Array) -> filtering.Smoothed:
        """The smoother's output for values over the periods of `history`."""
        start = self.likelihood.options.initialization if isinstance(self.likelihood, ExactLikelihood) else None
        first_cov = start_cov(layout(self.system, self.system.observed).rows, start)
        return filtering.smooth(
            self.space, self.observed, values, inputs=self._inputs, initialization=start, start_cov=first_cov
        )

    @property
    def likelihood_in_words(self) -> str:
        """Which likelihood it is, with any gaps and how the filter starts."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            return f"conditional (restricted VAR({self.system.var_order}))"
        return ", ".join(["exact (Kalman filter)", *self.filter_in_words])

    @property
    def filter_in_words(self) -> list[str]:
        """What there is to say of the filter's data and start."""
        if not isinstance(self.likelihood, ExactLikelihood):
            return []
        options, parts = self.likelihood.options, []
        if gaps := int(np.isnan(self.sample.values).sum()):
            parts.append(f"with {gaps} missing value{'s' * (gaps > 1)}")
        if options.initialization == "diffuse":
            parts.append("diffuse start")
        elif self.likelihood.start_cov is not None:
            parts.append(f"start with covariance {options.initialization:g} I")
        elif count := self.space.trends.n_roots:
            parts.append(f"diffuse start along {count} unit {'root' if count == 1 else 'roots'}")
        if options.presample:
            parts.append(f"presample of {options.presample}")
        return parts

    def observed_frame(self, values: Array, index: pd.Index) -> pd.DataFrame:
        """Values of the observed series, labelled."""
        return pd.DataFrame(values, index=index, columns=list(self.sample.columns))

    @property
    def levels(self) -> Array:
        """What demeaning took from each series."""
        levels = np.zeros(len(self.system.series))
        levels[self.observed] = self.sample.means
        return levels

    @property
    def resid(self) -> pd.DataFrame:
        """The one-step forecast errors."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            return self.observed_frame(self.likelihood.innovations(self.solution_point), self.periods)
        return self.observed_frame(
            (self.sample.values - self.history.smoothed.predicted)[-len(self.periods) :], self.periods
        )

    @property
    def search_failures(self) -> list[str]:
        found, system = super().search_failures, self.system
        if system.exog and system.declaration.demean and self.space is not None and self.space.trends.n_roots:
            found.append(
                f"Demeaning {', '.join(system.exog)} gives a model with a unit root a drift that the equations do not "
                "have, which distorts the estimates and the forecasts. Pass demean=False."
            )
        return found

    @property
    def surprises(self) -> pd.DataFrame:
        """The forecast errors, less the first ones, which have too little past to go on."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            return self.resid
        return self.resid.iloc[max(self.space.trends.n_roots, self.system.var_order, 1) :]

    @property
    def remarks(self) -> list[str]:
        notes, centre = outlier_notes(self.surprises), self.system.declaration.centre
        if centre and math.isnan(self.at(self.point, lambda solver: solver.mixed().boundary[0])):
            notes.append(f"At the estimates no value of {centre} gives determinacy, so M is not centred there.")
        if self.method != "ml" and (names := ", ".join(self.system.estimated_laws)):
            notes.append(
                f"The posterior takes the estimated persistence of {names} as known, so it is too tight. To allow for "
                "that, give the column an equation and drop it from `exog`."
            )
        return notes

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The one-step forecasts, in the data's units."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            return self.sample.frame().iloc[-len(self.periods) :] - self.resid
        return self.observed_frame(
            self.history.smoothed.predicted[-len(self.periods) :] + self.sample.means, self.periods
        )

    @property
    def shocks(self) -> pd.DataFrame:
        """The structural shocks."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            values = np.linalg.solve(self.space.impact, self.resid.to_numpy().T).T
        else:
            values = self.history.smoothed.shocks[-len(self.periods) :]
        return pd.DataFrame(values, index=self.periods, columns=list(self.system.shocks))

    def __parts__(self) -> Parts:
        """The likelihood that was used is named in full, whatever the defaults may become."""
        choice = LikelihoodChoice("conditional")
        if isinstance(self.likelihood, ExactLikelihood):
            choice = LikelihoodChoice(
                "exact", self.likelihood.options.presample, self.likelihood.options.initialization
            )
        return super().__parts__() | {"likelihood": choice}
