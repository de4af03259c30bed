"""A likelihood as the search of `optimize/hopping.py` sees it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.ml.maximum import Effort, factored_system, search_likelihood, unfactored
from nkdet.estimators.ml.sliding import REACH, WEIGHTS
from nkdet.formula.blocks import equation_blocks
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import DIVERGED, SKETCH, Optimum, minimize
from nkdet.optimize.multistart import Fit, filled, through_infinity
from nkdet.solution.shocks import translate

HOP = SKETCH._replace(tolerance=2e-3)

CAUTION = 3000.0
"""The curvature that a search from a random start first assumes, across each parameter's whole range.

The measured curvature means little so far from an optimum, and its long steps end in the widest basins only.
"""

WORTH_FOLLOWING = 5.0
"""A search that runs off along a ridge is carried on if it is this close to the best."""

NEAR_ZERO = 0.3
"""The share of the draws of a coefficient that are pulled towards zero, where slopes often lie."""

SMALLEST_SHOCK, LARGEST_SHOCK = 0.015, 0.5
"""A shock starts at a size between these shares of its equation's. Small ones make the coefficients do the fitting."""

SUNSPOT_LOADING, CORRELATION = 0.4, 0.3
"""The standard deviation of a sunspot's loading, as a share of its series' size; and the widest correlation."""


class LikelihoodTerrain:
    """Minus the log-likelihood inside a region, with a barrier along whose edge the searches slide.

    They take the covariance of the shocks as a Cholesky factor, in the system `searched`. A point `x` holds the free
    parameters of that, and a `theta` all those of the likelihood's own system.
    """

    def __init__(self, likelihood: Likelihood, region: str) -> None:
        system = likelihood.system
        factored = factored_system(system) if isinstance(likelihood, ExactLikelihood) else None
        self.likelihood, self.region = likelihood, region
        self.searched: System = factored or system
        self._criterion = likelihood.for_system(factored) if factored else likelihood
        parameters = self.searched.parameters
        self._theta, self._free = self.searched.in_natural_units(parameters.values), parameters.free
        self.box = Box.around(self.searched, self._theta, self._free)
        self.blocks = equation_blocks(self.searched)
        self.is_coefficient = np.isin(self._free, parameters.coefficients) & self.blocks.any(axis=0)

        # The kinds of spread, each of which is drawn in its own way.
        names, kinds = parameters.labels(self._free), np.array(parameters.kinds)[self._free]
        of_sunspots = self.searched.sunspot_parameters(self.searched.sunspot_shocks)
        is_diagonal = np.array([parameters.plain_name(name) in _diagonal(self.searched) for name in names], dtype=bool)
        self._is_loading = (kinds == "chol") & np.isin(names, list(of_sunspots))
        self._is_size = np.isin(kinds, ("sigma", "me")) | (is_diagonal & ~self._is_loading)
        self._is_angle, self._is_correlation = kinds == "angle", kinds == "corr"
        self._sizes = self.searched.units.unrounded[self._free]

    def point(self, theta: Array) -> Array:
        """The `x` of a `theta`."""
        system = self.likelihood.system
        if self.searched is not system:
            theta = translate(system, self.searched, theta)
        return np.asarray(np.clip(theta[self._free], self.box.lower, self.box.upper))

    def theta(self, x: Array) -> Array:
        """The reverse."""
        theta, system = filled(self._theta, self._free, x), self.likelihood.system
        return theta if self.searched is system else translate(self.searched, system, theta)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Random points. Constants keep their start values, since the likelihood has one peak in them."""
        box, shape = self.box, (count, len(self._free))
        points, shares = np.tile(self._theta[self._free], (count, 1)), rng.random(shape)

        # Coefficients are uniform over their ranges, and some are then pulled towards zero.
        coefficients, zero = box.low + shares * (box.high - box.low), np.clip(0.0, box.low, box.high)
        pull = np.where(rng.random(shape) < NEAR_ZERO, rng.random(shape) ** 3, 1.0)
        np.copyto(points, zero + pull * (coefficients - zero), where=self.is_coefficient)

        # Standard deviations are uniform in logs.
        sizes = self._sizes * SMALLEST_SHOCK * (LARGEST_SHOCK / SMALLEST_SHOCK) ** shares
        np.copyto(points, sizes, where=self._is_size)

        # A sunspot loads on each shock with either sign.
        np.copyto(points, self._sizes * SUNSPOT_LOADING * rng.standard_normal(shape), where=self._is_loading)
        np.copyto(points, 2 * shares - 1, where=self._is_angle)
        np.copyto(points, CORRELATION * (2 * shares - 1), where=self._is_correlation)
        return np.asarray(np.clip(points, box.lower, box.upper))

    def _objective(self) -> LikelihoodObjective:
        return self._criterion.objective(self._theta, self._free, self.region)

    def values(self, points: Array) -> Array:
        """Minus the log-likelihood at each row."""
        return self._objective().values(points)

    def descend(self, start: Array, is_drawn: bool, to_beat: float) -> Optimum:
        """One local search. Its value leaves the barrier out."""
        objective, box = self._objective(), self.box
        sliding = objective.with_barrier(WEIGHTS[0], REACH)
        ranges = np.where(self._is_size | self._is_loading, 2 * self._sizes, box.high - box.low)
        guess = np.diag(CAUTION / ranges**2) if is_drawn else None
        end = minimize(sliding, start, box, precision=HOP, guess=guess)
        if end.status == DIVERGED and end.value < to_beat + WORTH_FOLLOWING:
            end = through_infinity(sliding, end, box, HOP)
        return replace(end, value=objective.value(end.x), hessian=None)

    def refined(self, optima: Sequence[Optimum]) -> Fit:
        """The best of some ends, once they are taken on without the barrier and in full precision."""
        first, *others = (filled(self._theta, self._free, optimum.x) for optimum in optima)
        effort = Effort(n_starts=1, rng=None, others=others, exact_edge=False, sliding=SKETCH)
        found = search_likelihood(self._objective(), first, effort)
        fit, system = (
            Fit(filled(first, self._free, found.best.x), self._free, self._free, found),
            self.likelihood.system,
        )
        return fit if self.searched is system else unfactored(fit, self.searched, system)


def _diagonal(system: System) -> set[str]:
    return {f"chol.{shock}.{shock}" for shock in system.shocks}
