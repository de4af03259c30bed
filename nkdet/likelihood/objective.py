"""A likelihood as an objective: compiled, with Python stepping in where a kernel cannot go on."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from nkdet._kernels.jit import compile_ahead
from nkdet._kernels.search import FINISHED, UNIT_ROOT, UNSOLVED, Walk, advance
from nkdet._typing import Array
from nkdet.optimize.minimize import Compiled
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.solver import chunks

BUDGET = 4000
"""The evaluations times the variables in one compiled call, after which Python can see a Ctrl-C."""

_NO_TABLE = np.zeros((0, 0))


class LikelihoodObjective(Compiled):
    """Minus the log-likelihood in the solver's free parameters.

    `driver` is the kernel that takes `data`.
    """

    def __init__(self, solver: RegimeSolver, driver: Callable[..., int], data: Any) -> None:
        super().__init__(len(solver.free))
        self.solver, self._driver = solver, driver
        # The data are in a list, so that a copy under a barrier sees them change.
        self.region, self._data = solver.region, [data]
        self._budget = max(BUDGET // len(solver.shape.variables), 1)

    def with_barrier(self, weight: float, reach: float) -> Self:
        """The objective plus a barrier at the region's edge. The two share their buffers."""
        other = copy.copy(self)
        other.region = self.region._replace(weight=weight, reach=reach)
        return other

    def recount(self) -> bool:
        """Tell the kernel of the unit roots at which it has stopped. False if it may not go on from there."""
        return False

    def values(self, points: Array) -> Array:
        """The criterion at each row of `points`."""
        table = np.empty((len(points), len(self.solver.free) + 1))
        table[:, :-1], self._wants_gradient[0] = points, False
        for part in chunks(len(points), len(self.solver.shape.variables)):
            self._driver(*self._arguments(self._once), table[part])
        out = table[:, -1].copy()
        for i in np.flatnonzero(np.isnan(out)):
            out[i] = self.value(points[i])
        return out

    def _arguments(self, walk: Walk) -> tuple[Any, ...]:
        return self.solver.arrays, self.region, self.solver.free, self._data[0], walk, self._budget

    def compile_ahead(self) -> None:
        """Have another core compile the kernel, if it needs compiling."""
        compile_ahead(self._driver, *self._arguments(self._once), _NO_TABLE)

    def drive(self, walk: Walk) -> None:
        while (outcome := self._driver(*self._arguments(walk), _NO_TABLE)) != FINISHED:
            if outcome == UNSOLVED:
                self.solver.answer_by_qz()
            elif outcome == UNIT_ROOT and not self.recount():
                walk.state["found"] = math.inf
                if not advance(walk):
                    return
