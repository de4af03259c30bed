"""What an estimate that solves the model knows: its state space, and the data seen through it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.core.estimate import Estimate
from nkdet.core.specification import Specification
from nkdet.data.panel import Sample
from nkdet.estimation.conditional import ConditionalLikelihood
from nkdet.estimation.covariance import differences
from nkdet.estimation.ml import Likelihood
from nkdet.estimation.multistart import Fit, filled
from nkdet.exceptions import SolutionError
from nkdet.solution import filtering
from nkdet.solution.solver import Solver
from nkdet.solution.statespace import StateSpace


class History(NamedTuple):
    """The smoother's output over the periods `index`, and the state space that it ran on."""

    space: StateSpace
    smoothed: filtering.Smoothed
    index: pd.Index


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
        return self.covariance.errors(differences(lambda x: self.at(x, function), self.point))

    @cached_property
    def space(self) -> StateSpace:
        """The solution at the estimates."""
        space: StateSpace = self.at(self.point, Solver.state_space)
        return space

    @cached_property
    def history(self) -> History:
        """What the whole sample says of the series and the shocks."""
        values = self.sample.values
        try:
            return History(self.space, filtering.smooth(self.space, self.observed, values), self.sample.index)
        except SolutionError:
            if not isinstance(self.likelihood, ConditionalLikelihood):
                raise
        # A unit root leaves no stationary start, but the VAR can start from its first observations.
        coefs, _ = self.at(self.point, Solver.var_form)
        space = filtering.var_space(coefs, self.space.impact, self.space.shock_cov, self.space.mean)
        return History(space, filtering.from_first_values(space, values, len(coefs)), self.periods)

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
        return self.observed_frame(self.sample.values - self.history.smoothed.predicted, self.periods)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The one-step forecasts, in the data's units."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            return self.sample.frame().iloc[-len(self.periods) :] - self.resid
        return self.observed_frame(self.history.smoothed.predicted + self.sample.means, self.periods)

    @property
    def shocks(self) -> pd.DataFrame:
        """The structural shocks."""
        if isinstance(self.likelihood, ConditionalLikelihood):
            values = np.linalg.solve(self.space.impact, self.resid.to_numpy().T).T
        else:
            values = self.history.smoothed.shocks
        return pd.DataFrame(values, index=self.periods, columns=list(self.system.shocks))
