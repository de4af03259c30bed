"""The search for further modes of a posterior, by the hops of `optimize/hopping.py`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.estimators.bayes.posterior import Posterior, search_from, search_limits
from nkdet.formula.blocks import equation_blocks
from nkdet.optimize.box import Box
from nkdet.optimize.hopping import explored
from nkdet.optimize.minimize import SKETCH, Optimum, minimize
from nkdet.optimize.multistart import Fit, filled, ranked

REFINED = 5
"""The best modes that the hops find are searched again, in full precision."""


class PosteriorTerrain:
    """Minus the log of likelihood times prior. `examples` are draws from the prior that lie in the region."""

    def __init__(self, posterior: Posterior, examples: Array) -> None:
        system = posterior.likelihood.system
        free = system.parameters.free
        self.posterior, self.examples = posterior, examples
        low, high = posterior.prior.quantiles(np.array([[0.01], [0.99]]))
        self.box = Box(*search_limits(posterior.prior), low, high, system.units.parameters[free])
        self.blocks = equation_blocks(system)
        self.is_coefficient = np.isin(free, system.parameters.coefficients) & self.blocks.any(axis=0)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Some of the examples."""
        return np.asarray(self.examples[rng.integers(len(self.examples), size=count)])

    def values(self, points: Array) -> Array:
        """The criterion at each row."""
        return self.posterior.objective().values(points)

    def descend(self, start: Array, is_drawn: bool, to_beat: float) -> Optimum:
        """One local search."""
        return replace(minimize(self.posterior.objective(), start, self.box, precision=SKETCH), hessian=None)


def with_further_modes(
    posterior: Posterior, mode: Fit, examples: Array, rng: np.random.Generator, n_jobs: int | None
) -> Fit:
    """The same search, with any other modes that hops from its own lead to."""
    known = mode.search.ends
    terrain = PosteriorTerrain(posterior, examples)
    optima = explored(terrain, [end.x for end in known], thresholds.FURTHER_SEARCH, rng, n_jobs).optima()
    new = [one.x for one in optima[:REFINED] if all(abs(one.value - end.value) > thresholds.SAME for end in known)]
    if not new:
        return mode
    search = ranked([*known, *search_from(posterior, new).search.ends])
    return Fit(filled(mode.theta, mode.free, search.best.x), mode.free, mode.searched, search)
