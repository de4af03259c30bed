"""Maximum likelihood again and again, on samples like the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimation.conditional import ConditionalLikelihood, concentration
from nkdet.estimation.ml import fit_ml
from nkdet.estimation.multistart import Fit, filled
from nkdet.estimation.optimize import CONVERGED, EDGE
from nkdet.inference.restrictions import count_restrictions

MOST_STARTS = 12
SURVEY_STARTS = 64
"""The starts of the search on the data that finds the rival optima."""

DISTINCT, SAME_POINT = 0.01, 1e-3
"""Rivals differ by this much in log-likelihood from each other, and in some parameter from the estimate."""

RIVALS_KEPT, RIVALS_TRIED = 16, 2


def usable(fit: Fit) -> bool:
    """Whether a refit found a maximum: inside the region, or on its edge as the data's own fit might."""
    return fit.search.best.status in (CONVERGED, EDGE)


@dataclass(frozen=True)
class Refitter:
    """ML on samples like the data, from their estimate theta and a few other starts.

    Samples like the data have optima in like places, so `rivals` holds the other places where searches on
    the data ended, and each refit also starts from those that suit its sample best.
    """

    theta: Array
    region: str
    n_starts: int
    rivals: tuple[Array, ...] = ()

    @classmethod
    def build(cls, likelihood: ConditionalLikelihood, theta: Array, region: str, n_starts: int) -> Refitter:
        """With the rivals of theta on the data."""
        if n_starts == 1:
            return cls(theta, region, n_starts)
        fit = fit_ml(likelihood, theta, region, SURVEY_STARTS, np.random.default_rng(0))
        ends = fit.search.ends
        distinct = [
            end
            for before, end in zip((None, *ends), ends, strict=False)
            if not before or end.value > before.value + DISTINCT
        ]
        points = [filled(theta, fit.searched, end.x) for end in distinct]
        rivals = tuple(point for point in points if not np.allclose(point, theta, atol=SAME_POINT))
        return cls(theta, region, n_starts, rivals[:RIVALS_KEPT])

    def __call__(self, likelihood: ConditionalLikelihood, rng: np.random.Generator) -> Fit:
        """More starts are used the worse the model fits, and more again if the search fails.

        No optimum can beat the unrestricted VAR, so a small likelihood ratio leaves little to find. A large one,
        which is also what the tests turn on, is where a missed optimum shows.
        """
        system, theta = likelihood.system, self.theta
        floor, df, free = -likelihood.var.llf, max(count_restrictions(likelihood, True), 1), system.parameters.free

        def deserved(value: float) -> float:
            return min(10 * (2 * (value - floor) / df - 1), MOST_STARTS)

        others: list[Array] = []
        if self.rivals:
            cost = likelihood.objective(theta, free, self.region, concentration(system)).value
            others = sorted(self.rivals, key=lambda point: cost(point[free]))[:RIVALS_TRIED]
        fit = fit_ml(
            likelihood,
            theta,
            self.region,
            self.n_starts,
            rng,
            others=others,
            deserved=deserved if self.n_starts > 1 else None,
        )
        return fit if usable(fit) else fit_ml(likelihood, theta, self.region, self.n_starts + MOST_STARTS, rng)
