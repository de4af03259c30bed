"""A null that fixes some parameters, and the search for the others under it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from nkdet._typing import Array, Objective
from nkdet.estimators.estimate import Estimate
from nkdet.exceptions import EstimationError, FormulaError, suggest
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, EDGE, ROUGH, minimize, value_of
from nkdet.optimize.multistart import filled, search

Criterion = Callable[[Array, Array], Objective]
"""Takes theta and the indices of the parameters to vary."""

ROUNDS, MET = 12, 1e-6
"""The most rounds of the augmented Lagrangian, and the relative gap to a `:=` parameter's value that ends them."""

SPREAD = np.outer([-1, 1], np.logspace(-6, 6, 25)).ravel()
"""In natural units, the values between which a parameter is tried for meeting a constraint."""


class Restricted(NamedTuple):
    """The best theta under a null, and the criterion there: infinite if no admissible theta meets the null."""

    theta: Array
    value: float
    converged: bool


class Restriction:
    """The parameters `names` of an estimate, which a null fixes. The `rest` are re-estimated.

    Those that are `held` are entries of theta, free or fixed. A `:=` parameter is a constraint on the rest.
    """

    def __init__(self, estimate: Estimate, names: Sequence[str], criterion: Criterion) -> None:
        system, parameters, free = estimate.system, estimate.system.parameters, estimate.fit.free
        known = [*parameters.position, *system.derived]
        for name in names:
            if name not in known:
                raise FormulaError(f"'{name}' is not a parameter.{suggest(name, known)}")
        self.names, self.criterion, self.theta = list(names), criterion, estimate.theta
        self.is_defined = np.array([name not in parameters.position for name in names])
        self.held = np.array([parameters.position[name] for name in names if name in parameters.position], np.int64)
        self.rest, self.columns = np.setdiff1d(free, self.held), np.union1d(free, self.held)
        self.box, self.unit = Box.around(system, self.theta, self.rest), system.units.parameters[self.columns]

        graph = system.equations.graph
        nodes = [
            system.derived[name] if defined else graph.parameter(parameters.names[parameters.position[name]])
            for name, defined in zip(names, self.is_defined, strict=True)
        ]
        self.tape = graph.compile(nodes, parameters.names)
        self.slots = self.tape.slots(np.array(nodes, dtype=np.int64))
        slopes = self.slopes(self.theta) * self.unit
        self.scale = np.linalg.norm(slopes, axis=1)
        if not np.all(self.scale > 0) or np.linalg.matrix_rank(slopes / self.scale[:, None], 1e-10) < len(names):
            raise EstimationError(
                f"The null on {', '.join(names)} involves no estimated parameter, or one of its parts follows from the "
                "others. Drop that name."
            )

    def values(self, theta: Array) -> Array:
        """The named parameters at theta."""
        return np.asarray(self.tape.run(theta)[self.slots])

    def slopes(self, theta: Array) -> Array:
        """Their derivatives in the parameters `columns`."""
        return self.tape.jacobian(theta, self.slots, self.columns)

    def directions(self, theta: Array) -> tuple[Array, Array]:
        """As columns, directions that move the named parameters, and all those that do not."""
        if not self.is_defined.any():
            each = np.diag(self.unit)
            return each[:, np.searchsorted(self.columns, self.held)], each[:, np.searchsorted(self.columns, self.rest)]
        slopes = self.slopes(theta) * self.unit / self.scale[:, None]
        return self.unit[:, None] * slopes.T, self.unit[:, None] * linalg.null_space(slopes)

    def fit(self, values: Array, starts: Sequence[Array], n_starts: int, rng: np.random.Generator) -> Restricted:
        """Search from each of the whole vectors `starts`, then from random points until `n_starts` have run."""
        theta = filled(self.theta, self.held, values[~self.is_defined])
        objective, points = self.criterion(theta, self.rest), [start[self.rest] for start in starts]
        if self.is_defined.any():
            found = self._constrained(_Lagrangian(self, objective, theta, values), points, n_starts, rng)
            if found.value < math.inf:
                return found
            penalised = _Lagrangian(self, objective, theta, values)
            moved = [x for point in points[:2] for x in penalised.met_from(point, self.box)]
            return self._constrained(penalised, moved, 1, rng) if moved else found
        best = search(objective, self.box, points, n_starts, rng).best
        return Restricted(filled(theta, self.rest, best.x), best.value, best.status in (CONVERGED, EDGE))

    def _constrained(
        self, penalised: _Lagrangian, starts: list[Array], n_starts: int, rng: np.random.Generator
    ) -> Restricted:
        best, last = search(penalised, self.box, starts, n_starts, rng).best, math.inf
        for _ in range(ROUNDS if math.isfinite(best.value) else 0):
            gap = penalised.gap(best.x)
            if (size := float(np.abs(gap).max())) < MET:
                value = value_of(penalised.objective, len(best.x))(best.x)
                return Restricted(filled(penalised.theta, self.rest, best.x), value, best.status in (CONVERGED, EDGE))
            penalised.multipliers += penalised.weight * gap
            penalised.weight *= 30.0 if size > last / 30 else 1.0
            best, last = minimize(penalised, best.x, self.box), size
            if best.status != CONVERGED:
                best = replace(best, status=minimize(penalised, best.x, self.box, precision=ROUGH).status)
        return Restricted(filled(penalised.theta, self.rest, best.x), math.inf, True)


class _Lagrangian:
    """An objective plus m'g + w g'g / 2, for the gaps g between the `:=` parameters and their values."""

    def __init__(self, restriction: Restriction, objective: Objective, theta: Array, values: Array) -> None:
        defined = restriction.is_defined
        self.objective, self.theta, self.values = objective, theta, values[defined]
        self.tape, self.slots, self.rest = restriction.tape, restriction.slots[defined], restriction.rest
        reach = np.abs(self.values - restriction.values(theta)[defined])
        self.scale = np.maximum(np.minimum(restriction.scale[defined], reach + np.abs(self.values)), reach)
        self.scale[self.scale == 0] = 1.0
        self.multipliers, self.weight = np.zeros(len(self.values)), 1e4

    def gap(self, x: Array) -> Array:
        return np.asarray((self.tape.run(filled(self.theta, self.rest, x))[self.slots] - self.values) / self.scale)

    def met_from(self, start: Array, box: Box) -> Iterator[Array]:
        """Points that meet the first constraint and differ from a start in one entry, even across a pole."""

        def gap(value: float, j: int) -> float:
            return float(self.gap(filled(start, np.array([j]), np.array([value])))[0])

        slopes = self.tape.jacobian(filled(self.theta, self.rest, start), self.slots[:1], self.rest)[0]
        for j in np.flatnonzero(slopes != 0).tolist():
            trials = np.unique(
                np.clip([*(SPREAD * box.unit[j]), *(start[j] + SPREAD * box.unit[j])], box.lower[j], box.upper[j])
            )
            signs = np.sign([gap(value, j) for value in trials])
            for k in np.flatnonzero(signs[:-1] * signs[1:] < 0):
                with suppress(ValueError):
                    root = optimize.brentq(gap, trials[k], trials[k + 1], (j,), xtol=1e-14 * box.unit[j], disp=False)
                    if abs(gap(root, j)) < MET:
                        yield filled(start, np.array([j]), np.array([root]))

    def __call__(self, x: Array, grad: Array) -> float:
        value, registers = self.objective(x, grad), self.tape.run(filled(self.theta, self.rest, x))
        gap, slopes = (registers[self.slots] - self.values) / self.scale, self.tape.slopes(registers, self.rest)
        if not (value < math.inf and np.isfinite(gap).all() and np.isfinite(slopes[self.slots]).all()):
            return math.inf
        grad += (self.multipliers + self.weight * gap) / self.scale @ slopes[self.slots]
        return float(value + (self.multipliers + self.weight * gap / 2) @ gap)
