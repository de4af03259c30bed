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
from nkdet.estimators.specification import Specification
from nkdet.exceptions import SolutionError
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood, LikelihoodChoice
from nkdet.likelihood.kalman_likelihood import ExactLikelihood, start_cov
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.optimize.covariance import differences, small_steps
from nkdet.optimize.multistart import Fit, filled
from nkdet.solution import filtering
from nkdet.solution.regimes import RegimeSolver, Succession
from nkdet.solution.solved import sunspots_at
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
        super().__init__(spec, fit, sample, sample.index[likelihood.kept])
        self.likelihood = likelihood
        self.observed = [self.system.series.index(name) for name in sample.columns]

    @property
    def point(self) -> Array:
        """The estimated entries of `solution_point`."""
        return np.asarray(self.solution_point[self.fit.free])

    @cached_property
    def by_regime(self) -> list[tuple[System, Array]]:
        """Each regime as a system without breaks, and the places of its parameters."""
        system, theta = self.system, self.solution_point
        return [system.regime(k, sunspots_at(system, theta, k)) for k in range(len(system.timeline))]

    def at(self, x: Array, function: Callable[[Solver], Any], regime: int = -1) -> Any:
        """A function of a regime's solution at other estimates, or None where there is none."""
        system, places = self.by_regime[regime]
        solver = Solver(system, filled(self.solution_point, self.fit.free, x)[places], region="unchecked")
        try:
            return function(solver) if solver() else None
        except SolutionError:
            return None

    def has_same_sunspots(self, x: Array, regime: int) -> bool:
        """Whether those that act in a regime at other estimates are those that do at these."""
        return (
            sunspots_at(self.system, filled(self.solution_point, self.fit.free, x), regime)
            == self.by_regime[regime][0].sunspots
        )

    def errors(self, function: Callable[[Solver], Array], regime: int = -1) -> Array:
        """Delta-method errors of a function of a regime's solution."""
        steps = small_steps(self.point, self.system.units.parameters[self.fit.free])
        return self.covariance.errors(differences(lambda x: self.at(x, function, regime), self.point, steps))

    @cached_property
    def solver(self) -> RegimeSolver:
        """Every regime, solved at the estimates."""
        if not (solver := RegimeSolver(self.system, self.solution_point, region="unchecked"))():
            raise SolutionError("The model has no solution at the estimates. Fit it again from other start values.")
        return solver

    @cached_property
    def spaces(self) -> Succession:
        """The solution at the estimates, over the periods of `history`."""
        return self.solver.succession(self.sample.first, len(self._whole))

    @property
    def space(self) -> StateSpace:
        """That of the last regime, which holds after the sample."""
        return self.spaces.spaces[-1]

    def last_state(self, smoothed: filtering.Smoothed) -> Array:
        """The state at the end of `history`, as `space` measures it."""
        return np.asarray(smoothed.states[-1] + self.spaces.spaces[self.spaces.regime[-1]].centre - self.space.centre)

    @property
    def unit_roots(self) -> int:
        """Those at the start of the sample."""
        return self.spaces.opening.trends.n_roots

    @property
    def break_dates(self) -> list[Any]:
        """The periods of `history` in which a regime starts."""
        return list(self._whole.index[np.flatnonzero(np.diff(self.spaces.regime)) + 1])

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
            skip = system.var_lags if self.unit_roots else 0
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
            self.spaces, self.observed, values, inputs=self._inputs, initialization=start, start_cov=first_cov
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
        if gaps := int(np.sum(np.isnan(self.sample.values), where=self.sample.omitted is None or ~self.sample.omitted)):
            parts.append(f"with {gaps} missing value{'s' * (gaps > 1)}")
        if options.initialization == "diffuse":
            parts.append("diffuse start")
        elif self.likelihood.start_cov is not None:
            parts.append(f"start with covariance {options.initialization:g} I")
        elif count := self.unit_roots:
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
            (self.sample.values - self.history.smoothed.predicted)[self.likelihood.kept], self.periods
        )

    @property
    def search_failures(self) -> list[str]:
        found, system = super().search_failures, self.system
        if system.exog and system.declaration.demean and self.unit_roots:
            found.append(
                f"Demeaning {', '.join(system.exog)} gives a model with a unit root a drift that the equations do not "
                "have, which distorts the estimates and the forecasts. Pass demean=False."
            )
        return found

    @property
    def surprises(self) -> pd.DataFrame:
        """The forecast errors, less the first ones, which have too little past to go on."""
        errors = self.on_calendar(self.evened(self.resid, "series"))
        return (
            errors
            if isinstance(self.likelihood, ConditionalLikelihood)
            else errors.iloc[max(self.unit_roots, self.system.var_order, 1) :]
        )

    def on_calendar(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A frame over `periods`, with NaN in the periods between them."""
        kept = self.likelihood.kept
        return frame if len(kept) > kept[-1] - kept[0] else frame.reindex(self.sample.index[kept[0] : kept[-1] + 1])

    def evened(self, frame: pd.DataFrame, of: str) -> pd.DataFrame:
        """Errors in the "series" or the "shocks", less the changes of size that the breaks imply."""
        if not self.system.has_breaks:
            return frame
        variances = [
            (np.sum(one.impact @ one.shock_cov * one.impact, axis=1) + one.noise)[self.observed]
            if of == "series"
            else np.diag(one.shock_cov)
            for one in self.spaces.spaces
        ]
        sizes = np.sqrt(np.array(variances))[self.spaces.regime[self.likelihood.kept]]
        return frame * sizes.mean(axis=0) / np.where(sizes > 0, sizes, np.nan)

    @property
    def remarks(self) -> list[str]:
        notes, centre = super().remarks, self.system.declaration.centre
        if self.system.has_breaks and self.system.sunspots and not any(self.solver.sunspots):
            notes.append("Every regime is determinate at the estimates, so the data say nothing of the sunspots.")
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
            return self.sample.frame().iloc[self.likelihood.kept] - self.resid
        return self.observed_frame(
            self.history.smoothed.predicted[-len(self.periods) :] + self.sample.means, self.periods
        )

    @property
    def shocks(self) -> pd.DataFrame:
        """The structural shocks."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            values = self.likelihood.shocks(self.solution_point)
        else:
            values = self.history.smoothed.shocks[-len(self.periods) :]
        return pd.DataFrame(values, index=self.periods, columns=list(self.system.shocks))

    @property
    def choice(self) -> LikelihoodChoice:
        """The likelihood that was used, named in full, whatever the defaults may become."""
        if isinstance(self.likelihood, ExactLikelihood):
            return LikelihoodChoice("exact", self.likelihood.options.presample, self.likelihood.options.initialization)
        return LikelihoodChoice("conditional")

    def __parts__(self) -> Parts:
        return super().__parts__() | {"likelihood": self.choice}
