"""The small-sample distribution of the likelihood ratio and of the estimates (Cho and Moreno)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.ml.maximum import Effort, fit_ml
from nkdet.estimators.ml.refit import Refitter
from nkdet.estimators.ml.resample import Resampler
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.likelihood.restrictions import lr_statistic
from nkdet.optimize.multistart import usable
from nkdet.replications.draws import BURN, FAILED
from nkdet.replications.parallel import Streams
from nkdet.solution.regimes import Succession

REFIT_STARTS = 3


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

    like: Likelihood
    spaces: Succession
    theta: Array
    region: str
    streams: Streams

    def __call__(self, number: int) -> Array:
        like, system, rng = self.like, self.like.system, self.streams(number)
        columns = [system.series.index(name) for name in system.observed]
        drawn = self.spaces.simulate(BURN, rng, system.input_rows(like.exog))[:, columns]
        values = np.where(np.isnan(like.values[:, : len(columns)]), np.nan, drawn)
        if system.declaration.demean:
            values -= np.nanmean(values, axis=0)
        likelihood = like.on_draw(np.hstack([values, like.exog]))
        for n_starts in (1, 4):
            try:
                fit = fit_ml(likelihood, self.theta, self.region, Effort(n_starts=n_starts, rng=rng, exact_edge=False))
            except FAILED:
                continue
            if usable(fit):
                return np.asarray(fit.theta[fit.free])
        return np.full(len(system.parameters.free), np.nan)
