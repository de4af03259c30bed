"""The search of a region in a model with many parameters, whose likelihood has dozens of optima.

Random starts seldom find the best, so each search starts from a good optimum with some coefficients changed (basin
hopping; Wales and Doye, 1997). Two pools of optima do that independently, and have converged if they agree.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.ml.maximum import factored_system
from nkdet.estimators.ml.sliding import REACH, WEIGHTS
from nkdet.formula.system import System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import SKETCH, Optimum, minimize
from nkdet.optimize.multistart import filled
from nkdet.solution.shocks import translate

HOP = SKETCH._replace(tolerance=2e-3)
SAME, KEPT = 0.1, 15
"""Optima this close in log-likelihood count as one, and a pool keeps this many."""

FAVOUR = 2.5
"""The mean rank of the optimum that a hop starts from."""

REDRAWN, FLIPPED, ATTEMPTS = 0.3, 0.15, 60
"""The shares of the coefficients that a hop draws afresh, or moves to the far end of their range."""


@dataclass(frozen=True)
class Pool:
    """The best distinct optima that one series of searches has found, under a barrier at the region's edge.

    The searches take the covariance of the shocks as a Cholesky factor, in `searched`, and `theta` is a point of that.
    """

    likelihood: ExactLikelihood
    searched: System
    theta: Array
    starts: tuple[Array, ...]
    rng: np.random.Generator
    regime: int
    ends: tuple[Optimum, ...] = ()

    @classmethod
    def of(cls, likelihood: ExactLikelihood, starts: Sequence[Array], rng: np.random.Generator, regime: int) -> Pool:
        """A pool whose first searches are from `starts`."""
        system = likelihood.system
        searched = factored_system(system) or system
        starts = [start if searched is system else translate(system, searched, start) for start in starts]
        return cls(likelihood, searched, starts[0], tuple(one[searched.parameters.free] for one in starts), rng, regime)

    @property
    def degree(self) -> int:
        """0 for determinacy."""
        return len(self.searched.sunspots_in(self.regime))

    @property
    def llf(self) -> float:
        """The best so far."""
        return -self.ends[0].value if self.ends else -math.inf

    @property
    def best(self) -> Array:
        """Where that is, in the likelihood's own parameters."""
        theta, system = filled(self.theta, self.searched.parameters.free, self.ends[0].x), self.likelihood.system
        return theta if self.searched is system else translate(self.searched, system, theta)

    def advanced(self, hops: int) -> Pool:
        """The pool after its starts, and then some hops."""
        parameters, ends = self.searched.parameters, list(self.ends)
        objective = self.likelihood.for_system(self.searched).objective(self.theta, parameters.free, "determinate")
        objective = objective.with_barrier(WEIGHTS[0], REACH)
        box = Box.around(self.searched, self.theta, parameters.free)
        movable = np.flatnonzero(np.isin(parameters.free, parameters.coefficients))

        def descend(start: Array) -> None:
            end = replace(minimize(objective, start, box, precision=HOP), hessian=None)
            twins = [one for one in ends if abs(one.value - end.value) < SAME]
            if math.isfinite(end.value) and all(end.value < one.value for one in twins):
                others = [one for one in ends if abs(one.value - end.value) >= SAME]
                ends[:] = sorted([end, *others], key=lambda one: one.value)[:KEPT]

        for start in self.starts:
            descend(start)
        for turn in range(hops if ends else 0):
            tries = (self._changed(ends, box, movable, turn) for _ in range(ATTEMPTS))
            if (found := next((x for x in tries if math.isfinite(objective.value(x))), None)) is not None:
                descend(found)
        return replace(self, starts=(), ends=tuple(ends))

    def _changed(self, ends: list[Optimum], box: Box, movable: Array, turn: int) -> Array:
        """In turn: some coefficients drawn afresh; some flipped; and half of all parameters from another optimum."""
        rng = self.rng
        x = ends[min(int(rng.exponential(FAVOUR)), len(ends) - 1)].x.copy()
        if turn % 3 == 2 and len(ends) > 1:
            return np.where(rng.random(len(x)) < 0.5, x, ends[rng.integers(len(ends))].x)
        moved = rng.choice(movable, math.ceil((FLIPPED if turn % 3 else REDRAWN) * len(movable)), replace=False)
        low, width = box.low[moved], (box.high - box.low)[moved]
        shares = np.where(x[moved] - low < width / 2, 0.92, 0.08) if turn % 3 else rng.random(len(moved))
        x[moved] = low + shares * width
        return x
