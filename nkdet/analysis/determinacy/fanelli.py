"""Fanelli's joint test: J for the specification, then a test of the determinate reduced form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.hypotheses.var_tests import SecondStep
from nkdet.estimators.gmm.gmm_search import refit_gmm
from nkdet.estimators.gmm.pooled import Problem
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.estimators.ml.refit import Refitter
from nkdet.estimators.ml.resample import Resampler
from nkdet.exceptions import EstimationError, check_level
from nkdet.formula.system import System
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.optimize.multistart import usable
from nkdet.replications.draws import FAILED
from nkdet.replications.parallel import Streams

J_REFIT_STARTS, LM_REFIT_STARTS = 24, 8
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
    """Fanelli's (2010) rule. J rejects: misspecified. Only the second step does: indeterminate. Else determinate."""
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


def overidentification(problem: Problem) -> int:
    """The degrees of freedom of J, which the joint test needs to be positive."""
    problem.check_order()
    if problem.n_moments == len(problem.free):
        raise EstimationError(
            "Too few moments: the model is exactly identified, so J tests nothing. Add `instruments`."
        )
    return problem.n_moments - len(problem.free)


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
        sieve = problem.sieve(theta, leave_out=problem.options.weight == "ma")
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
