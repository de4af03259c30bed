"""A likelihood as an objective: compiled, with Python stepping in where a kernel cannot go on."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from nkdet._kernels.search import FINISHED, UNFINISHED, UNSOLVED, Walk, advance
from nkdet._typing import Array
from nkdet.estimation.optimize import Compiled
from nkdet.solution.solver import Solver, chunks

BUDGET = 4000
"""The evaluations times the variables in one compiled call, after which Python can see a Ctrl-C."""


class LikelihoodObjective(Compiled):
    """Minus the log-likelihood in the solver's free parameters.

    `descend` and `sweep` are the kernels that take `data`, for a search and for many points.
    """

    def __init__(self, solver: Solver, descend: Callable[..., int], sweep: Callable[..., None], data: Any) -> None:
        super().__init__(len(solver.free))
        self.solver, self._descend, self._sweep = solver, descend, sweep
        self.region, self._data = solver.region, data
        self._budget = max(BUDGET // len(solver.stacked.variables), 1)

    def with_barrier(self, weight: float, reach: float) -> Self:
        """The objective plus a barrier at the region's edge. The two share their buffers."""
        other = copy.copy(self)
        other.region = self.region._replace(weight=weight, reach=reach)
        return other

    def in_python(self, grad: Array | None) -> float:
        """The criterion at a solution that the kernel handed back."""
        raise NotImplementedError

    def values(self, points: Array) -> Array:
        """The criterion at each row of `points`."""
        solver, points, out = self.solver, np.ascontiguousarray(points), np.empty(len(points))
        self._wants_gradient[0] = False
        for part in chunks(len(points), len(solver.stacked.variables)):
            self._sweep(
                solver.plan, solver.work, self.region, solver.free, self._data, self._once, points[part], out[part]
            )
        for i in np.flatnonzero(np.isnan(out)):
            out[i] = self.value(points[i])
        return out

    def drive(self, walk: Walk) -> None:
        arguments = (self.solver.plan, self.solver.work, self.region, self.solver.free, self._data)
        while (outcome := self._descend(*arguments, walk, self._budget)) != FINISHED:
            state = walk.state[0]
            if outcome == UNFINISHED:
                continue
            if outcome == UNSOLVED and self.solver.omega_by_qz():
                state["have_omega"] = True
                continue
            grad = walk.trial_grad if state["wants_gradient"] else None
            state["found"] = math.inf if outcome == UNSOLVED else self.in_python(grad)
            if not advance(walk):
                return
