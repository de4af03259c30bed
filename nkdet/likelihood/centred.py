"""The likelihood of Lubik and Schorfheide's form, through that of a partition with the same equilibrium."""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.centre import mixed_factor, mixed_factors
from nkdet._kernels.search import Walk, advance
from nkdet._kernels.solve import NEEDS_QZ
from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.likelihood.kalman_likelihood import DEFAULT_FILTER, Changes, ExactLikelihood, ExactObjective
from nkdet.optimize.covariance import small_steps
from nkdet.solution.diffuse import FilterOptions
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.solver import chunks


def exact_likelihood(
    system: System, values: Array, options: FilterOptions = DEFAULT_FILTER, first: int = 0
) -> ExactLikelihood:
    """The exact likelihood of a system in any form."""
    return (CentredLikelihood if system.is_mixed else ExactLikelihood)(system, values, options, first)


class CentredLikelihood(ExactLikelihood):
    """`partition` is the likelihood in which the forecast errors are shocks, with a free Cholesky factor."""

    def __init__(self, system: System, values: Array, options: FilterOptions = DEFAULT_FILTER, first: int = 0) -> None:
        super().__init__(system, values, options, first)
        wider = system.with_sunspots(system.sunspots, {}, {}, {}).with_covariance("cholesky")
        self.partition = ExactLikelihood(wider, values, options)

    def for_system(self, system: System) -> ExactLikelihood:
        return exact_likelihood(system, self.values, self.options, self.first)

    def objective(self, theta: Array, free: Array, region: str) -> CentredObjective:
        return CentredObjective(self, RegimeSolver(self.system, theta, free, region))

    def changes(self, theta: Array, free: Array) -> Changes:
        objective = self.objective(theta, free, "unchecked")
        point, slopes = objective.with_slopes(theta[free])
        if np.isnan(point).any():
            point, slopes = np.zeros_like(point), np.zeros_like(slopes)
        inner = objective.inner.solver
        inner.registers[inner.free] = point
        at = inner.registers[: len(inner.system.parameters.names)]
        errors, *by_partition = self.partition.changes(at, inner.free if slopes.any() else inner.free[:0])
        return Changes(errors, *(part @ slopes[: part.shape[-1]] for part in by_partition))


class CentredObjective(ExactObjective):
    """The `inner` objective is exact in the shared parameters and the factor. The factor's slopes are differences."""

    def __init__(self, likelihood: CentredLikelihood, solver: RegimeSolver) -> None:
        super().__init__(likelihood, solver)
        own, wider = likelihood.system.parameters, likelihood.partition.system
        factor = [f"chol.{row}.{column}" for i, row in enumerate(wider.shocks) for column in wider.shocks[: i + 1]]
        shared = {name: solver.registers[own.position[name]] for name in wider.parameters.names if name not in factor}
        self._shared = [j for j, name in enumerate(own.labels(solver.free)) if name in shared]
        moving = [*own.labels(solver.free[self._shared]), *factor]
        free = np.array([wider.parameters.position[name] for name in moving], dtype=np.int64)
        theta = np.array([shared.get(name, 0.0) for name in wider.parameters.names])
        self.inner = likelihood.partition.objective(theta, free, "any")

    @property
    def dropped(self) -> int:
        return self.inner.dropped

    def in_partition(self, points: Array) -> Array:
        """Each row of `points` as one for `inner`. It has NaN where there is no solution."""
        solver, points = self.solver.solvers[0], np.ascontiguousarray(points)
        factors = np.full((len(points), len(self.inner.solver.free) - len(self._shared)), math.nan)
        outcomes = np.empty(len(points), dtype=np.int64)
        system = (solver.plan, solver.work, solver.region, solver.free, solver.centring)
        for part in chunks(len(points), len(solver.stacked.variables)):
            mixed_factors(*system, points[part], factors[part], outcomes[part])
        for i in np.flatnonzero(outcomes == NEEDS_QZ):
            if solver(points[i]):
                mixed_factor(solver.plan, solver.work, solver.centring, factors[i])
        return np.hstack([points[:, self._shared], factors])

    def with_slopes(self, x: Array) -> tuple[Array, Array]:
        """`in_partition` at x, and its derivatives, which are one-sided next to an edge."""
        steps = small_steps(x, self.likelihood.system.units.parameters[self.solver.free])
        found = self.in_partition(np.vstack([x, x + np.diag(steps), x - np.diag(steps)]))
        point, (above, below) = found[0], found[1:].reshape(2, len(x), found.shape[1])
        up, down = (above - point).T / steps, (point - below).T / steps
        return point, np.where(np.isnan(up), down, np.where(np.isnan(down), up, (up + down) / 2))

    def values(self, points: Array) -> Array:
        mapped, out = self.in_partition(points), np.full(len(points), math.inf)
        solved = ~np.isnan(mapped[:, -1])
        self.inner.region = self.region
        out[solved] = self.inner.values(mapped[solved])
        return out

    def _with_gradient(self, x: Array, grad: Array) -> float:
        point, slopes = self.with_slopes(x)
        if np.isnan(slopes).any() or np.isnan(point).any():
            return math.inf
        self.inner.region, by_point = self.region, np.zeros(len(point))
        value = self.inner(point, by_point)
        grad[:] = by_point @ slopes
        return value

    def drive(self, walk: Walk) -> None:
        state, going = walk.state[0], True
        while going:
            if state["wants_gradient"]:
                state["found"] = self._with_gradient(walk.trial, walk.trial_grad)
            else:
                state["found"] = self.values(walk.trial[None])[0]
            going = advance(walk)
