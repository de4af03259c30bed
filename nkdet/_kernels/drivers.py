"""The loops that Python hands over whole: a search on either likelihood, or its value at many points."""

from __future__ import annotations

import math
from typing import Any

from nkdet._kernels.barrier import barrier
from nkdet._kernels.conditional import conditional_criterion
from nkdet._kernels.exact import exact_criterion
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.layout import Regimes, Region
from nkdet._kernels.pool import zeros
from nkdet._kernels.regimes import UNASKED, no_slopes, option, slopes_in, solve_regimes
from nkdet._kernels.search import FINISHED, UNFINISHED, UNIT_ROOT, UNSOLVED, Walk, advance
from nkdet._kernels.solve import NEEDS_QZ, SOLVED, pull_back
from nkdet._kernels.tape import backward, load
from nkdet._typing import Array


@kernel
def _evaluate(criterion: Any, regimes: Regimes, region: Region, free: Array, data: Any, walk: Walk) -> float:
    registers, wants_gradient = regimes.work.registers, walk.state[0].wants_gradient
    slopes, adjoint = no_slopes(regimes), zeros(regimes.work.pool, (1, registers.shape[0]))[0]
    value = criterion(regimes, data, slopes, wants_gradient)
    for k in range(regimes.chosen.shape[0]):
        (plan, work), own = option(regimes, regimes.chosen[k]), slopes_in(regimes, slopes, k)
        if region.weight and value < math.inf:
            value += barrier(plan, work, region, own)
        if wants_gradient and value < math.inf:
            pull_back(plan, work, own, adjoint)
    if wants_gradient and value < math.inf:
        return value if backward(regimes.plan.code, registers, adjoint, free, walk.trial_grad) else math.inf
    return value


@leaf
def _forget(regimes: Regimes) -> None:
    for j in range(regimes.by_qz.shape[0]):
        regimes.by_qz[j] = UNASKED


@leaf
def _drive(
    criterion: Any, regimes: Regimes, region: Region, free: Array, data: Any, walk: Walk, budget: int, table: Array
) -> int:
    """Carry a search on for up to `budget` evaluations, or until one needs Python.

    A finished `walk` stands for one evaluation at its `trial`, whose result is left in it. If `table` has rows, each is
    such a point, and its last column gets the result: NaN where that needs Python.
    """
    state, rows, last = walk.state[0], table.shape[0], free.shape[0]
    for i in range(rows if rows else budget):
        for j in range(last if rows else 0):
            walk.trial[j] = table[i, j]
        load(regimes.work.registers, free, walk.trial)
        outcome = solve_regimes(regimes, region)
        if outcome == NEEDS_QZ and not rows:
            return UNSOLVED
        _forget(regimes)
        state.found = _evaluate(criterion, regimes, region, free, data, walk) if outcome == SOLVED else math.inf
        if rows:
            table[i, last] = math.nan if outcome == NEEDS_QZ else state.found
        elif math.isnan(state.found):
            return UNIT_ROOT
        elif not advance(walk):
            return FINISHED
    return UNFINISHED


# Each likelihood has a kernel of its own, so that two processes can compile them at once.
@leaf
def drive_conditional(regimes: Any, region: Any, free: Any, data: Any, walk: Any, budget: int, table: Any) -> int:
    """`_drive` on `CrossProducts`."""
    return _drive(conditional_criterion, regimes, region, free, data, walk, budget, table)


@leaf
def drive_exact(regimes: Any, region: Any, free: Any, data: Any, walk: Any, budget: int, table: Any) -> int:
    """`_drive` on `Observations`."""
    return _drive(exact_criterion, regimes, region, free, data, walk, budget, table)


@leaf
def solve_each(regimes: Regimes, region: Region, free: Array, points: Array, outcomes: Array) -> None:
    """The outcome of `solve_regimes` at each row of `points`."""
    for i in range(points.shape[0]):
        load(regimes.work.registers, free, points[i])
        outcomes[i] = solve_regimes(regimes, region)
        _forget(regimes)
