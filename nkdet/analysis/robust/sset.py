"""Inverting a test over a grid, with the other parameters re-estimated at each point (Stock and Wright).

A poor local minimum would wrongly shrink the set. So each point is searched from its predecessor, from the
optima of the full fit and from random starts; then every point is offered its neighbours' solutions, along
each axis in turn, until none improves.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.maps.grid import Grid
from nkdet.analysis.robust.restriction import Criterion
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, Optimum
from nkdet.optimize.multistart import descend, filled, search
from nkdet.replications.parallel import Streams, run

GRID_STARTS = 8
VALUE, SETTLED, ESTIMATES = 0, 1, slice(2, None)
"""The columns of a point's row: the criterion, whether its search converged, and the other parameters."""

_RUN = 26
"""The neighbouring points that one task searches in turn."""

_ROUNDS = 10
_AGREE = 0.02
"""Neighbours whose estimates differ by less than this share of their range have nothing to offer each other."""


@dataclass(frozen=True, kw_only=True)
class Profiler:
    """Minimises `criterion` over the parameters `rest` with the parameters `held` at given points.

    A result is a row (criterion, whether converged, the estimates of `rest`).

    At a point θ1, the least criterion is Stock and Wright's (2000) concentrated statistic,

        S(θ1) = min over θ2 of T f(θ1, θ2)′ V(θ1, θ2)⁻¹ f(θ1, θ2)

    unless the criterion is a likelihood or Anderson and Rubin's.
    """

    criterion: Criterion
    theta: Array
    held: Array
    rest: Array
    box: Box
    optima: list[Array]
    n_starts: int
    streams: Streams

    def explore(self, task: tuple[int, Array]) -> Array:
        """Search a numbered run of neighbouring points."""
        number, points = task
        rows, rng = np.empty((len(points), 2 + len(self.rest))), self.streams(number)
        for i, point in enumerate(points):
            known = [self.optima[(i + j) % len(self.optima)] for j in range(min(len(self.optima), 2))]
            starts = [rows[i - 1, ESTIMATES].copy() if i else self.optima[0], *known][
                : self.n_starts if len(self.rest) else 1
            ]
            objective = self.criterion(filled(self.theta, self.held, point), self.rest)
            best = search(objective, self.box, starts, self.n_starts * (1 if i else 3), rng).best
            rows[i] = (best.value, best.status == CONVERGED, *best.x)
        return rows

    def share(self, task: tuple[Array, Array]) -> Array:
        """Pass solutions up and down a line of points, wherever neighbours disagree."""
        points, rows = task[0], task[1].copy()
        order = list(range(len(points)))
        near = _AGREE * (self.box.high - self.box.low)
        for sweep in (order, order[::-1]):
            for source, i in zip(sweep, sweep[1:], strict=False):
                if rows[i, SETTLED] and np.all(np.abs(rows[i, ESTIMATES] - rows[source, ESTIMATES]) <= near):
                    continue
                objective = self.criterion(filled(self.theta, self.held, points[i]), self.rest)
                end = descend(
                    objective, rows[source, ESTIMATES], self.box, Optimum(rows[i, ESTIMATES], rows[i, VALUE], CONVERGED)
                )
                if end.value < rows[i, VALUE] - 1e-6:
                    rows[i] = (end.value, end.status == CONVERGED, *end.x)
        return rows


def profile(profiler: Profiler, grid: Grid, n_jobs: int | None) -> Array:
    """The row of results for each point of the grid."""
    points, longest = grid.points, int(np.argmax(grid.shape))
    runs = [part for line in grid.lines(longest) for part in np.array_split(line, -(-len(line) // _RUN))]
    rows = np.empty((len(points), 2 + len(profiler.rest)))
    tasks = [(number, points[part]) for number, part in enumerate(runs)]
    for found, part in zip(run(profiler.explore, tasks, n_jobs, "grid"), runs, strict=True):
        rows[part] = found
    for _ in range(_ROUNDS if len(profiler.rest) else 0):
        before = rows[:, VALUE].copy()
        for axis in np.flatnonzero(np.array(grid.shape) > 1):
            lines = grid.lines(int(axis))
            shared = run(profiler.share, [(points[line], rows[line]) for line in lines], n_jobs, "neighbours")
            for found, line in zip(shared, lines, strict=True):
                rows[line] = found
        if np.array_equal(before, rows[:, VALUE]):
            break
    return rows
