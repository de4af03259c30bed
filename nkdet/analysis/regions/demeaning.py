"""What demeaning costs the best fits of the regions.

A persistent series' sample mean is far from its true one. That leaves constants in the equations' residuals, which a
sunspot with a root near 1 can mimic. The cost is measured at the best fits and draws nothing, so no seed changes it.
"""

from __future__ import annotations

import math

import numpy as np

from nkdet.analysis.regions.region_search import Region, RegionFit, RegionSearch
from nkdet.estimators.ml.terrain import LikelihoodTerrain
from nkdet.formula.carry import carry_over
from nkdet.formula.offsets import OFFSET
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import SKETCH, minimize


def cost_of_demeaning(search: RegionSearch) -> float:
    """Twice the log-likelihood that the best fit of either region gains if the means are estimated."""
    fits = {degree: search.best_fit(Region(0, degree)) for degree in search.degrees(0)}
    determinate = [fit for degree, fit in fits.items() if degree == 0]
    indeterminate = sorted((fit for degree, fit in fits.items() if degree > 0), key=lambda fit: -fit.llf)
    return 2 * max(_with_means(fit) - fit.llf for fit in determinate + indeterminate[:1])


def _with_means(best: RegionFit) -> float:
    """The log-likelihood near a fit, once the means are free."""
    narrow = best.likelihood.system
    system = narrow.with_offsets()
    likelihood, start = best.likelihood.for_system(system), carry_over(narrow, best.fit.theta, system)

    # With the other parameters held, the likelihood has one peak in the means.
    means = np.array([system.parameters.position[OFFSET + name] for name in system.observed])
    objective = likelihood.objective(start, means, "any")
    llf = -minimize(objective, start[means], Box.around(system, start, means), precision=SKETCH).value

    # A determinate fit may itself have bent to mimic the constants, and then gains only if all of it moves.
    if not system.sunspots:
        terrain = LikelihoodTerrain(likelihood, "determinate")
        llf = max(llf, -terrain.descend(terrain.point(start), is_drawn=False, to_beat=-math.inf).value)
    return max(llf, best.llf)
