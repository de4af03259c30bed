"""Solutions and likelihoods at many points in one call."""

from __future__ import annotations

import math

from nkdet._kernels import conditional, exact
from nkdet._kernels.conditional import CrossProducts
from nkdet._kernels.exact import Observations
from nkdet._kernels.jit import leaf
from nkdet._kernels.layout import Plan, Region, Work
from nkdet._kernels.search import FINISHED, Walk
from nkdet._kernels.solve import policy
from nkdet._kernels.tape import load
from nkdet._typing import Array


@leaf
def solve_each(plan: Plan, work: Work, region: Region, free: Array, points: Array, outcomes: Array) -> None:
    """The outcome of `policy` at each row of `points`."""
    for i in range(points.shape[0]):
        load(work.registers, free, points[i])
        outcomes[i] = policy(plan, work, region, i < 0)


@leaf
def _aim(walk: Walk, point: Array) -> int:
    """Make a finished walk stand for an evaluation at a point. Returns the budget for that."""
    for j in range(point.shape[0]):
        walk.trial[j] = point[j]
    return 1


@leaf
def sweep_exact(
    plan: Plan, work: Work, region: Region, free: Array, data: Observations, walk: Walk, points: Array, out: Array
) -> None:
    """Minus the exact log-likelihood at each row of `points`. NaN where that needs Python."""
    for i in range(points.shape[0]):
        outcome = exact.descend(plan, work, region, free, data, walk, _aim(walk, points[i]))
        out[i] = walk.state[0].found if outcome == FINISHED else math.nan


@leaf
def sweep_conditional(
    plan: Plan, work: Work, region: Region, free: Array, data: CrossProducts, walk: Walk, points: Array, out: Array
) -> None:
    """The same for the conditional likelihood."""
    for i in range(points.shape[0]):
        outcome = conditional.descend(plan, work, region, free, data, walk, _aim(walk, points[i]))
        out[i] = walk.state[0].found if outcome == FINISHED else math.nan
