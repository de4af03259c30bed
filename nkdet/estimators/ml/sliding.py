"""Sliding along the edge of the region in which the model has a solution.

A search that treats that edge as a wall stops where it first touches it, often far from the best point along it. With
a barrier added it slides, and ends within about the barrier's weight of that point. Lighter barriers then take it
nearer. This is quick enough to do for every start; `edge.py` finds the last digits of the one that is reported.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from nkdet._typing import Array
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, EDGE, SKETCH, UNDEFINED, Optimum, Precision, minimize
from nkdet.optimize.multistart import Search, ranked

WEIGHTS = (0.1, 0.01, 0.001)
"""In units of log-likelihood."""

REACH = 0.01
"""How near the roots must come to the edge for the barrier to act."""

HOPELESS = 10.0
"""A search from a rival optimum gives up if it looks set to end this far above the best."""

WITHIN_REACH = 0.4
"""Ends on an edge that are this close to the best could overtake it under a lighter barrier."""


class Slider:
    """Searches with a barrier, for one objective."""

    def __init__(self, objective: LikelihoodObjective, box: Box) -> None:
        self.objective, self.box = objective, box
        self.stages = [objective.with_barrier(weight, REACH) for weight in WEIGHTS]
        self._best: Optimum | None = None

    def slide(self, start: Array, guess: Array | None = None, to_beat: Optimum | None = None) -> Optimum:
        """A search under the first barrier, which gives up early if there is an end `to_beat`.

        Its value leaves the barrier out, and its status is EDGE if the barrier still acts.
        """
        best = to_beat or self._best
        end = minimize(
            self.stages[0],
            start,
            self.box,
            best=best,
            precision=SKETCH,
            guess=guess,
            hopeless=to_beat.value + HOPELESS if to_beat else math.inf,
        )
        if end.status == UNDEFINED or (to_beat and end.value > to_beat.value + 2 * WITHIN_REACH):
            return end
        if self._best is None or end.value < self._best.value:
            self._best = end
        value = self.objective.value(end.x)
        if value != end.value:
            return replace(end, value=value, status=EDGE)
        if to_beat and end.value >= to_beat.value:
            return end
        return minimize(self.objective, end.x, self.box, guess=end.hessian)

    def carry_on(self, stopped: Optimum) -> Optimum:
        """The better of where a search stopped and where it slides to from there."""
        return min(self.slide(stopped.x), stopped, key=lambda end: end.value)

    def tighten(self, ends: Sequence[Optimum], precision: Precision) -> Search:
        """The ends, of which those on an edge that could be the best are taken nearer to it, or to a peak inside."""
        found = list(ranked(ends).ends)
        seen: list[float] = []
        least = found[0].value
        for i, end in enumerate(found):
            if end.status != EDGE or end.value > least + WITHIN_REACH or any(abs(end.value - v) < 1e-3 for v in seen):
                continue
            seen.append(end.value)
            x = end.x
            for stage in self.stages[1:]:
                x = minimize(stage, x, self.box, precision=precision).x
            last = minimize(self.objective, x, self.box)
            if last.value <= end.value:
                found[i] = last if last.status == CONVERGED else replace(last, status=EDGE)
                least = min(least, last.value)
        return ranked(found)
