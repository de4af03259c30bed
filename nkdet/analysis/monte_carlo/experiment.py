"""The joint test on samples simulated from a known solution (Fanelli, section 6)."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.determinacy.fanelli import JBootstrap, LMBootstrap
from nkdet.analysis.hypotheses.var_tests import SecondStep
from nkdet.estimators.gmm.gmm_search import refit_gmm
from nkdet.estimators.gmm.moment_conditions import Design
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem, moment_parameters
from nkdet.estimators.ml.refit import Refitter
from nkdet.estimators.ml.resample import Resampler
from nkdet.formula.system import System
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.optimize.multistart import usable
from nkdet.replications.draws import FAILED
from nkdet.replications.parallel import Streams
from nkdet.solution.statespace import StateSpace
from nkdet.solution.status import spectral_radius

STATISTICS = (
    "j_stat",
    "lm_stat",
    "ac_stat",
    "radius_gmm",
    "radius_ml",
    "j_star",
    "lm_star",
    "inside_stat",
    "inside_edge",
)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Call with a sample's number for its row of `columns`, NaN where an estimator failed.

    `picked` are the places of `design.columns` among the simulated series and then the exogenous columns `exog`,
    which give the solution's `inputs`. With `warp_speed`, each sample
    also gives one bootstrap draw of each statistic. An indeterminate ML estimate is followed by one held `inside`.
    """

    space: StateSpace
    picked: list[int]
    nobs: int
    burn: int
    design: Design
    options: GMMOptions
    system: System
    step: SecondStep
    region: str
    n_starts: int
    warp_speed: bool
    streams: Streams
    exog: Array
    inputs: Array | None

    @property
    def columns(self) -> list[str]:
        """The statistics, then the GMM estimates and the ML estimates."""
        gmm, ml = self.design.system.parameters, self.system.parameters
        estimates = [
            f"gmm.{name}"
            for name in gmm.labels(moment_parameters(self.design.system, self.design.system.residuals.nodes))
        ]
        return [*STATISTICS, *estimates, *(f"ml.{name}" for name in ml.labels(ml.coefficients))]

    def sample(self, number: int) -> Array:
        """The columns of the design in one sample."""
        series = self.space.simulate(self.nobs, self.burn, self.streams(0, number), self.inputs)[0]
        return np.hstack([series, self.exog])[:, self.picked]

    def prepare(self, number: int) -> tuple[GMMProblem, ConditionalLikelihood]:
        """Both estimators' view of one sample."""
        values = self.sample(number)
        if self.system.declaration.demean:
            values = values - values.mean(axis=0)
        problem = GMMProblem(self.design, self.options, values)
        return problem, ConditionalLikelihood(self.system, values[:, : len(self.system.series) + len(self.system.exog)])

    def __call__(self, number: int) -> Array:
        problem, likelihood = self.prepare(number)
        rng, coefficients = self.streams(1, number), self.system.parameters.coefficients
        found = dict.fromkeys(STATISTICS, math.nan)
        gmm, ml = np.full(len(problem.free), np.nan), np.full(len(coefficients), np.nan)
        ml_starts = max(self.n_starts // 3, 1)
        with suppress(*FAILED):
            found["j_stat"], fit = refit_gmm(problem, problem.system.parameters.values, self.n_starts, rng)
            if usable(fit):
                gmm, found["radius_gmm"] = fit.theta[fit.free], spectral_radius(problem.system, fit.theta)
                if self.warp_speed:
                    found["j_star"] = JBootstrap.build(problem, fit.theta, self.n_starts).draw(self.streams(2, number))
        with suppress(*FAILED):
            found["ac_stat"] = likelihood.var.autocorrelation_statistic(self.step.lags)
            fit = Refitter(self.system.parameters.values, self.region, ml_starts)(likelihood, rng)
            if usable(fit):
                found["lm_stat"] = self.step.statistic(likelihood, fit)
                ml, found["radius_ml"] = fit.theta[coefficients], spectral_radius(self.system, fit.theta)
                if self.warp_speed:
                    resampler = Resampler.build(likelihood, fit.theta, wild=True)
                    second = LMBootstrap(self.system, self.step, resampler, Refitter(fit.theta, self.region, ml_starts))
                    found["lm_star"] = second.draw(self.streams(3, number))
        if found["radius_ml"] > 1:
            with suppress(*FAILED):
                fit = Refitter(self.system.parameters.values, "determinate", ml_starts)(likelihood, rng)
                found["inside_stat"], found["inside_edge"] = self.step.statistic(likelihood, fit), not fit.converged
        return np.concatenate([list(found.values()), gmm, ml])
