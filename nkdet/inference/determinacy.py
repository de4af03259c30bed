"""Fanelli's joint test: J for the specification, then a test of the determinate reduced form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.estimation.conditional import ConditionalLikelihood
from nkdet.estimation.gmm import GMMOptions, GMMProblem, fit_gmm, j_statistic
from nkdet.estimation.multistart import Fit
from nkdet.exceptions import EstimationError, check_choice, check_count, check_level
from nkdet.formula.system import System
from nkdet.inference.bootstrap import FAILED
from nkdet.inference.parallel import Streams
from nkdet.inference.refit import Refitter, usable
from nkdet.inference.resample import Resampler
from nkdet.inference.restrictions import lm_statistic, lr_statistic, restrictions
from nkdet.inference.sieve import Sieve
from nkdet.storage.codec import stored

GMM_STARTS, ML_STARTS = 24, 8
"""The starts of each refit in a bootstrap or a Monte Carlo study."""


def read_levels(alpha: Any) -> tuple[float, float]:
    """The levels of the two steps: half of `alpha` each, or a pair as given."""
    pair = tuple(alpha) if isinstance(alpha, tuple | list | np.ndarray) else None
    if pair is not None and len(pair) != 2:
        raise EstimationError(f"alpha must be one overall level, or a level for each of the two steps, not {alpha!r}.")
    for level in pair or (alpha,):
        check_level(level)
    return (float(pair[0]), float(pair[1])) if pair else (alpha / 2, alpha / 2)


def verdict(j_pvalue: float, lm_pvalue: float, levels: tuple[float, float]) -> str:
    """J rejects: misspecified. Only the second step rejects: indeterminate. Neither: determinate."""
    if math.isnan(j_pvalue) or math.isnan(lm_pvalue):
        return "failed"
    if j_pvalue < levels[0]:
        return "misspecified"
    return "indeterminate" if lm_pvalue < levels[1] else "determinate"


def verdict_inside(lm_pvalue: float, level: float, on_edge: bool) -> str:
    """The verdict from a fit held inside the determinacy region, for when the free estimate lies outside it.

    An estimate that only the boundary keeps there is no evidence of determinacy.
    """
    if lm_pvalue < level:
        return "indeterminate"
    return "inconclusive" if on_edge or math.isnan(lm_pvalue) else "determinate"


def overidentification(problem: GMMProblem) -> int:
    """The degrees of freedom of J, which the joint test needs to be positive."""
    problem.check_order()
    if problem.n_moments == len(problem.free):
        raise EstimationError(
            "Too few moments: the model is exactly identified, so J tests nothing. Add `instruments`."
        )
    return problem.n_moments - len(problem.free)


@stored("second_step", "kind lags")
@dataclass(frozen=True)
class SecondStep:
    """The test of the determinate reduced form: "cer", "lr", or "ac" with `lags`."""

    kind: str = "cer"
    lags: int = 1

    def __post_init__(self) -> None:
        check_choice("second_step", self.kind, ("cer", "ac", "lr"))
        check_count("ac_lags", self.lags)

    @property
    def name(self) -> str:
        """The test's name in a table."""
        return {"cer": "LM-CER", "ac": "LM-AC", "lr": "LR"}[self.kind]

    def df(self, likelihood: ConditionalLikelihood, theta: Array | None = None) -> int:
        """The degrees of freedom, for a system whose shock covariance is unrestricted."""
        return self.lags * likelihood.n**2 if self.kind == "ac" else restrictions(likelihood, False, theta)

    def statistic(self, likelihood: ConditionalLikelihood, fit: Fit | None) -> float:
        """The statistic. "ac" needs no fit."""
        if self.kind == "ac" or fit is None:
            return likelihood.var.autocorrelation_statistic(self.lags)
        return (lm_statistic if self.kind == "cer" else lr_statistic)(likelihood, fit)


def refit_gmm(problem: GMMProblem, theta: Array, n_starts: int, rng: np.random.Generator) -> tuple[float, Fit]:
    """J and the fit, tried again from more starts if need be. J is NaN if no search converged."""
    fit = fit_gmm(problem, theta, n_starts, rng)
    if not fit.converged:
        fit = min(fit, fit_gmm(problem, theta, 3 * n_starts, rng), key=lambda one: one.value - 1e-4 * one.converged)
    return (j_statistic(problem, fit) if usable(fit) else math.nan), fit


@dataclass(frozen=True)
class JBootstrap:
    """J on samples from a sieve, in which the equations hold at the estimate theta."""

    sieve: Sieve
    options: GMMOptions
    theta: Array
    n_starts: int

    @classmethod
    def build(cls, problem: GMMProblem, theta: Array, n_starts: int) -> JBootstrap:
        """For the sample of `problem`."""
        sieve = Sieve.fit(
            problem.design,
            problem.values,
            problem.criterion.coefficients(theta),
            leave_out=problem.options.weight == "ma",
        )
        return cls(sieve, problem.options, theta, n_starts)

    def draw(self, rng: np.random.Generator) -> float:
        """One statistic, NaN on failure."""
        try:
            problem = GMMProblem(self.sieve.design, self.options, *self.sieve.draw(rng))
            return refit_gmm(problem, self.theta, self.n_starts, rng)[0]
        except FAILED:
            return math.nan


@dataclass(frozen=True)
class LMBootstrap:
    """The second step on samples from the fitted determinate reduced form."""

    system: System
    step: SecondStep
    resampler: Resampler
    refit: Refitter

    def draw(self, rng: np.random.Generator) -> float:
        """One statistic, NaN on failure."""
        try:
            likelihood = ConditionalLikelihood(self.system, self.resampler.draw(rng))
            if self.step.kind == "ac":
                return self.step.statistic(likelihood, None)
            fit = self.refit(likelihood, rng)
            return self.step.statistic(likelihood, fit) if usable(fit) else math.nan
        except FAILED:
            return math.nan


@dataclass(frozen=True)
class JointReplication:
    """Call with a replication's number for a bootstrap draw of both statistics."""

    first: JBootstrap
    second: LMBootstrap
    streams: Streams

    def __call__(self, number: int) -> tuple[float, float]:
        return self.first.draw(self.streams(1, number)), self.second.draw(self.streams(2, number))
