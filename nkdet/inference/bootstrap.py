"""The small-sample distribution of the likelihood ratio and of the estimates (Cho and Moreno)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimation.centred import exact_likelihood
from nkdet.estimation.conditional import ConditionalLikelihood
from nkdet.estimation.exact import ExactLikelihood
from nkdet.estimation.ml import Effort, fit_ml
from nkdet.exceptions import EstimationError, NkdetError, check_count
from nkdet.formula.system import System
from nkdet.inference.parallel import Streams
from nkdet.inference.refit import Refitter, usable
from nkdet.inference.resample import BURN, Resampler
from nkdet.inference.restrictions import lr_statistic
from nkdet.solution.statespace import StateSpace

DEFAULT_STARTS = 3
LEAST_DRAWS = 19
FAILED = (NkdetError, np.linalg.LinAlgError)
"""What a replication may raise when its sample defeats the estimator."""


STATISTIC, ON_EDGE, ESTIMATES = 0, 1, slice(2, None)
"""The columns of a row from `LRReplication`."""


@dataclass(frozen=True, kw_only=True)
class LRReplication:
    """Call with a replication's number for (LR, whether on the edge, the estimates), all NaN on failure."""

    system: System
    resampler: Resampler
    refit: Refitter
    streams: Streams
    key: int

    @property
    def width(self) -> int:
        """The length of a row."""
        return 2 + len(self.system.parameters.free)

    def __call__(self, number: int) -> Array:
        rng, row = self.streams(self.key, number), np.full(self.width, np.nan)
        try:
            likelihood = ConditionalLikelihood(self.system, self.resampler.draw(rng))
            fit = self.refit(likelihood, rng)
            if usable(fit):
                row[STATISTIC], row[ON_EDGE] = lr_statistic(likelihood, fit), not fit.converged
                row[ESTIMATES] = fit.theta[fit.free]
        except FAILED:
            pass
        return row


@dataclass(frozen=True, kw_only=True)
class GaussianReplication:
    """Call with a replication's number for the estimates on a Gaussian sample with the data's gaps."""

    like: ExactLikelihood
    space: StateSpace
    theta: Array
    region: str
    streams: Streams

    def __call__(self, number: int) -> Array:
        like, system, rng = self.like, self.like.system, self.streams(number)
        columns = [system.series.index(name) for name in system.observed]
        values = np.where(
            np.isnan(like.y), np.nan, self.space.simulate(len(like.y), BURN, rng, like.inputs)[0][:, columns]
        )
        if system.declaration.demean:
            values -= np.nanmean(values, axis=0)
        likelihood = exact_likelihood(system, np.hstack([values, like.exog]), like.options)
        for n_starts in (1, 4):
            try:
                fit = fit_ml(likelihood, self.theta, self.region, Effort(n_starts=n_starts, rng=rng, exact_edge=False))
            except FAILED:
                continue
            if usable(fit):
                return np.asarray(fit.theta[fit.free])
        return np.full(len(system.parameters.free), np.nan)


def check_draws(count: int) -> None:
    """Refuse a `bootstrap` so small that it could not reject at 5%."""
    check_count("bootstrap", count, 0)
    if 0 < count < LEAST_DRAWS:
        raise EstimationError(f"bootstrap={count} is too few draws for a test at 5%. Use 499, or 0 for none.")


def bootstrap_pvalue(statistic: Array | float, draws: Array) -> Array:
    """(1 + the draws at least as large) / (1 + the draws). Failed draws, NaN, are left out."""
    draws = np.sort(draws[~np.isnan(draws)])
    pvalue = (1 + len(draws) - np.searchsorted(draws, statistic)) / (1 + len(draws))
    return np.where(np.isnan(statistic) | (len(draws) == 0), np.nan, pvalue)
