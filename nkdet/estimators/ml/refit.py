"""Maximum likelihood again and again, on samples like the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.ml.maximum import Effort, fit_ml
from nkdet.estimators.ml.rivals import find_rivals
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.likelihood.restrictions import count_restrictions
from nkdet.optimize.minimize import Optimum
from nkdet.optimize.multistart import Fit, usable

MOST_STARTS = 12
POOR_FIT = 2.0
"""A likelihood ratio of this many times its degrees of freedom begins to earn more starts."""


@dataclass(frozen=True)
class Refitter:
    """ML on samples like the data, from their estimate theta and a few other starts.

    Each refit also tries the `rivals`, which are optima of other such samples.
    """

    theta: Array
    region: str
    n_starts: int
    rivals: tuple[Optimum, ...] = ()

    @classmethod
    def build(
        cls, likelihood: ConditionalLikelihood, theta: Array, region: str, *, n_starts: int, reps: int
    ) -> Refitter:
        """For `reps` refits, which sets how many pilot samples are worth searching for rivals."""
        return cls(theta, region, n_starts, find_rivals(likelihood, theta, region, reps) if n_starts > 1 else ())

    def __call__(self, likelihood: ConditionalLikelihood, rng: np.random.Generator) -> Fit:
        """More starts are used the worse the model fits, and more again if the search fails.

        No optimum can beat the unrestricted VAR, so a small likelihood ratio leaves little to find. A large one,
        which is also what the tests turn on, is where a missed optimum shows.
        """
        floor, df = -likelihood.var.llf, max(count_restrictions(likelihood, True), 1)

        def deserved(value: float) -> float:
            ratio = 2 * (value - floor)
            return min(ratio / df - POOR_FIT, MOST_STARTS) if self.rivals else min(10 * (ratio / df - 1), MOST_STARTS)

        effort = Effort(
            n_starts=self.n_starts,
            rng=rng,
            rivals=self.rivals,
            deserved=deserved if self.n_starts > 1 else None,
            exact_edge=False,
        )
        fit = fit_ml(likelihood, self.theta, self.region, effort)
        if usable(fit):
            return fit
        return fit_ml(likelihood, self.theta, self.region, Effort(n_starts=self.n_starts + MOST_STARTS, rng=rng))
