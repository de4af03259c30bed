"""Whether demeaning has decided the comparison of the regions.

A persistent series' sample mean is far from its true one. That leaves constants in the equations' residuals, which a
sunspot with a root near 1 can mimic.
"""

from __future__ import annotations

import numpy as np

from nkdet.analysis.regions.region_search import RegionFit, RegionSearch, best_determinate
from nkdet.formula.carry import carry_over
from nkdet.formula.offsets import OFFSET
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import SKETCH, minimize
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.roots import radius

INNOCENT = 3.0
"""Demeaning that costs a fit less than this in the likelihood ratio is left as it is."""

NEARLY_INTEGRATED = 5.0
"""A root above 1 less this over the number of periods."""


def _gain(found: RegionFit, n_starts: int, rng: np.random.Generator) -> float:
    """Twice the log-likelihood that a fit gains if the means are estimated."""
    narrow, theta = found.likelihood.system, found.fit.theta
    likelihood = found.likelihood.for_system(system := narrow.with_offsets())
    start = carry_over(narrow, theta, system)
    free = np.array([system.parameters.position[OFFSET + name] for name in system.observed])
    objective = likelihood.objective(start, free, "any")
    llfs = [found.llf, -minimize(objective, start[free], Box.around(system, start, free), precision=SKETCH).value]
    # The determinate fit may itself have bent to mimic the constants, and then gains only if all of it moves.
    if not found.degree and (solver := RegimeSolver(narrow, theta))():
        is_persistent = max(
            radius(one.state_space().transition) for one in solver.chosen
        ) > 1 - NEARLY_INTEGRATED / len(likelihood.y)
        if is_persistent and (refit := best_determinate(likelihood, [start], n_starts, rng)):
            llfs.append(refit.llf)
    return 2 * (max(llfs) - found.llf)


def demeaning_matters(search: RegionSearch, rng: np.random.Generator) -> bool:
    """For the best fits of a search that is over."""
    own, fits = search.system.declaration, filter(None, (search.determinate, *search.indeterminate.values()))
    return not own.has_means and any(_gain(fit, search.n_starts, rng) > INNOCENT for fit in fits)
