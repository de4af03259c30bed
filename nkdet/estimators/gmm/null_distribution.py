"""The null distribution of the S and Anderson-Rubin statistics: asymptotic, or corrected by a bootstrap."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.estimators.gmm.pooled import PooledSieve, Problem
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import EstimationError
from nkdet.replications.draws import FAILED, check_draws
from nkdet.replications.parallel import Streams
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.anderson_rubin.statistic import ARProblem

MATCHED = np.array([0.5, 0.95])
"""The quantiles at which a corrected statistic agrees with its chi-squared distribution."""

NOTHING = 1e-12
"""A statistic whose median is below this has nothing to test, and gets no correction."""


@stored("null_distribution", "df df_denom scale power draws")
@dataclass(frozen=True)
class NullDistribution:
    """A criterion is chi-squared(df), or df times F(df, df_denom).

    After a bootstrap with some `draws`, scale * criterion^power is chi-squared(df) instead. That keeps the order of
    the points, so one correction serves a whole confidence set, and commutes with re-estimating other parameters.
    """

    df: int
    df_denom: int | None = None
    scale: float = 1.0
    power: float = 1.0
    draws: int = 0

    def asymptotic_pvalue(self, value: Array | float) -> Array:
        """Without the correction."""
        if self.df_denom:
            return np.asarray(special.fdtrc(self.df, self.df_denom, np.divide(value, self.df)))
        return np.asarray(special.chdtrc(self.df, value))

    def pvalue(self, value: Array | float) -> Array:
        """With the correction, if there is one."""
        if not self.draws:
            return self.asymptotic_pvalue(value)
        return np.asarray(special.chdtrc(self.df, self.as_chi2(value)))

    def as_chi2(self, value: Array | float) -> Array:
        """A criterion after the correction."""
        return np.asarray(self.scale * np.maximum(value, 0.0) ** self.power)

    def from_chi2(self, value: Array | float) -> Array:
        """The reverse."""
        return np.asarray((value / self.scale) ** (1 / self.power))

    def critical(self, alpha: float) -> float:
        """The criterion whose p-value is alpha."""
        if self.df_denom and not self.draws:
            return float(self.df * special.fdtri(self.df, self.df_denom, 1 - alpha))
        return float(self.from_chi2(special.chdtri(self.df, alpha)))

    def corrected(self, problem: ARProblem | Problem, theta: Array, count: int, streams: Streams) -> NullDistribution:
        """From `count` samples of the wild sieve in which the equations hold at theta. With none, no change."""
        if not count:
            return self
        check_draws(count)
        sieve = problem.sieve(theta)
        return self.matched(
            np.array([_value(problem.on_draw, sieve, theta, streams(number)) for number in range(count)])
        )

    def matched(self, draws: Array) -> NullDistribution:
        """With the correction that some bootstrap draws of the statistic call for."""
        if not np.isfinite(draws).mean() > 0.9:
            raise EstimationError(
                "The statistic is undefined in more than a tenth of the bootstrap samples. Use fewer instruments, "
                "another kernel, or bootstrap=0."
            )
        # An undefined draw counts as the largest.
        found = np.quantile(np.fmin(draws, draws[np.isfinite(draws)].max()), MATCHED, method="weibull")
        if not (self.df and found[1] > found[0] > NOTHING):
            return replace(self, draws=len(draws))
        wanted = special.chdtri(self.df, 1 - MATCHED)
        power = math.log(wanted[1] / wanted[0]) / math.log(found[1] / found[0])
        return replace(self, scale=float(wanted[1] / found[1] ** power), power=power, draws=len(draws))


def _value(
    on_draw: Callable[..., ARProblem | Problem], sieve: Sieve | PooledSieve, theta: Array, rng: np.random.Generator
) -> float:
    try:
        return on_draw(*sieve.draw(rng)).criterion.at(theta)[0]
    except FAILED:
        return math.inf
