"""The loops that Python hands over whole: a search on either likelihood, or its value at many points."""

from __future__ import annotations

import math
from typing import Any

from nkdet._kernels.barrier import barrier
from nkdet._kernels.conditional import conditional_criterion
from nkdet._kernels.exact import exact_criterion
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Plan, Region, Work
from nkdet._kernels.search import FINISHED, UNFINISHED, UNIT_ROOT, UNSOLVED, Walk, advance
from nkdet._kernels.solve import NEEDS_QZ, SOLVED, no_slopes, policy, pull_back
from nkdet._kernels.tape import load
from nkdet._typing import Array


@kernel
def _evaluate(criterion: Any, plan: Plan, work: Work, region: Region, free: Array, data: Any, walk: Walk) -> float:
    grad, wants_gradient = walk.trial_grad, walk.state[0].wants_gradient
    slopes = no_slopes(plan, work)
    value = criterion(plan, work, data, slopes, wants_gradient)
    if region.weight and value < math.inf:
        value += barrier(plan, work, region, slopes)
    return math.inf if value < math.inf and wants_gradient and not pull_back(plan, work, slopes, free, grad) else value


@leaf
def _drive(
    criterion: Any,
    plan: Plan,
    work: Work,
    region: Region,
    free: Array,
    data: Any,
    walk: Walk,
    budget: int,
    table: Array,
) -> int:
    """Carry a search on for up to `budget` evaluations, or until one needs Python.

    A finished `walk` stands for one evaluation at its `trial`, whose result is left in it. If `table` has rows, each is
    such a point, and its last column gets the result: NaN where that needs Python.
    """
    state, rows, last = walk.state[0], table.shape[0], free.shape[0]
    for i in range(rows if rows else budget):
        for j in range(last if rows else 0):
            walk.trial[j] = table[i, j]
        load(work.registers, free, walk.trial)
        outcome = policy(plan, work, region, state.have_omega)
        state.found, state.have_omega = math.inf, False
        if outcome == SOLVED:
            state.found = _evaluate(criterion, plan, work, region, free, data, walk)
        if rows:
            table[i, last] = math.nan if outcome == NEEDS_QZ else state.found
        elif outcome == NEEDS_QZ:
            return UNSOLVED
        elif math.isnan(state.found):
            return UNIT_ROOT
        elif not advance(walk):
            return FINISHED
    return UNFINISHED


# Each likelihood has a kernel of its own, so that two processes can compile them at once.
@leaf
def drive_conditional(
    plan: Any, work: Any, region: Any, free: Any, data: Any, walk: Any, budget: int, table: Any
) -> int:
    """`_drive` on `CrossProducts`."""
    return _drive(conditional_criterion, plan, work, region, free, data, walk, budget, table)


@leaf
def drive_exact(plan: Any, work: Any, region: Any, free: Any, data: Any, walk: Any, budget: int, table: Any) -> int:
    """`_drive` on `Observations`."""
    return _drive(exact_criterion, plan, work, region, free, data, walk, budget, table)


@leaf
def solve_each(plan: Plan, work: Work, region: Region, free: Array, points: Array, outcomes: Array) -> None:
    """The outcome of `policy` at each row of `points`."""
    for i in range(points.shape[0]):
        load(work.registers, free, points[i])
        outcomes[i] = policy(plan, work, region, False)
