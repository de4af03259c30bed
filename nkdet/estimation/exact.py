"""The exact likelihood, through the Kalman filter."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from nkdet._kernels.kalman import assemble, kalman
from nkdet._typing import Array, Objective
from nkdet.estimation.optimize import NumericGradient
from nkdet.exceptions import DataError, EstimationError
from nkdet.formula.system import System
from nkdet.solution.solver import NO_VALUES, NONE_FREE, Solver

_NO_RECORD = np.zeros((0, 0, 0))


def check_shock_count(system: System) -> None:
    """Refuse a stochastically singular model."""
    parameters = system.parameters
    silent = [
        name
        for i, name in enumerate(parameters.names)
        if parameters.kinds[i] in ("sigma", "me") and parameters.values[i] == 0 and i not in parameters.free
    ]
    count = len(system.shocks) + len(system.declaration.measurement_error) - len(silent)
    if len(system.observed) > count:
        raise EstimationError(
            f"The model has {len(system.observed)} observed series ({', '.join(system.observed)}) but only "
            f"{count} {'shock' if count == 1 else 'shocks'}, so its likelihood is singular. Add shocks or "
            "`measurement_error`, or declare some series `latent`."
        )


class ExactLikelihood:
    """The likelihood of one sample, whose columns are `system.observed` and may have missing values."""

    name = "exact"

    def __init__(self, system: System, values: Array) -> None:
        self.system, self.values, self.nobs = system, values, len(values)
        if np.isfinite(values).sum() <= len(system.parameters.free):
            raise DataError(
                f"Too few rows: the data have {np.isfinite(values).sum()} values for "
                f"{len(system.parameters.free)} parameters. Use a longer sample."
            )
        self.rows, self.states = Solver(system, system.parameters.values).layout(system.observed)

    def function(
        self, theta: Array, free: Array, region: str, record: Array = _NO_RECORD, gains: Array = _NO_RECORD
    ) -> Callable[[Array], float]:
        """Minus the log-likelihood in the parameters `free`."""
        solver = Solver(self.system, theta, free, region)
        joint = solver.empty_joint(self.rows, self.states)
        parts = (solver.registers, solver.stacked.slots, solver.work, self.rows, self.states)
        data = (self.rows, self.values, record, gains, np.zeros((len(self.states), len(self.states))))

        def function(x: Array) -> float:
            if not solver(x):
                return math.inf
            assemble(*parts, joint)
            return -kalman(joint.transition, joint.cov, joint.mean, *data)

        return function

    def objective(self, theta: Array, free: Array, region: str) -> Objective:
        """`function` with a numerical gradient."""
        return NumericGradient(self.function(theta, free, region))

    def contributions(self, theta: Array) -> Array | None:
        """Each period's log-likelihood."""
        record, gains = np.zeros((*self.values.shape, 3)), np.zeros((*self.values.shape, len(self.rows)))
        if not math.isfinite(self.function(theta, NONE_FREE, "unchecked", record, gains)(NO_VALUES)):
            return None
        variance = np.where(np.isnan(self.values), np.nan, record[:, :, 1])
        return np.asarray(-0.5 * np.nansum(np.log(2 * np.pi * variance) + record[:, :, 0] ** 2 / variance, axis=1))

    def with_spreads(self, theta: Array) -> Array:
        """theta with the free standard deviations scaled, all alike, to the size of the data's surprises."""
        parameters, theta = self.system.parameters, theta.copy()
        record, gains = np.zeros((*self.values.shape, 3)), np.zeros((*self.values.shape, len(self.rows)))
        if math.isfinite(self.function(theta, NONE_FREE, "any", record, gains)(NO_VALUES)):
            seen = record[:, :, 1] > 0
            scaled = [i for i in parameters.free if parameters.kinds[i] in ("sigma", "chol", "me")]
            theta[scaled] *= math.sqrt(np.mean(record[seen][:, 0] ** 2 / record[seen][:, 1]))
        return theta
