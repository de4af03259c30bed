"""The error in an ML estimate that comes from estimating how agents forecast the exogenous columns.

With forecasts from least squares, whose errors are independent of the shocks, the covariance gains D V D' (Murphy and
Topel, 1985). V is the covariance of the least-squares coefficients, and D = -H^-1 d(gradient)/d(coefficients).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nkdet._typing import Array
from nkdet.likelihood.choice import Likelihood
from nkdet.optimize.covariance import differences

STEP = 1e-5


def _influence(values: Array) -> Array:
    """Each period's part in the errors of the intercept and the persistence."""
    regressors = np.column_stack([np.ones(len(values) - 1), values[:-1]])
    weights = np.linalg.pinv(regressors).T
    return np.asarray(weights * (values[1:] - regressors @ (weights.T @ values[1:]))[:, None])


def from_expectations(likelihood: Likelihood, theta: Array, free: Array, inverse_hessian: Array) -> Array:
    """D V D' for the parameters `free`."""
    system, names = likelihood.system, likelihood.system.estimated_laws
    columns = [likelihood.exog[:, system.exog.index(name)] for name in names]

    def gradient(coefficients: Array) -> Array | None:
        laws, grad = dict(system.laws), np.zeros(len(free))
        for name, (intercept, persistence) in zip(names, coefficients.reshape(-1, 2).tolist(), strict=True):
            # Demeaning absorbs the intercept.
            laws[name] = replace(
                laws[name], intercept=0.0 if system.declaration.demean else intercept, persistence=persistence
            )
        objective = likelihood.for_system(system.for_data(system.measured, laws)).objective(theta, free, "unchecked")
        return grad if np.isfinite(objective(theta[free], grad)) else None

    at = np.ravel([(system.laws[name].intercept, system.laws[name].persistence) for name in names])
    steps = STEP * np.ravel([(column.std(), 1.0) for column in columns])
    moved = (
        np.hstack([_influence(column) for column in columns]) @ (inverse_hessian @ differences(gradient, at, steps)).T
    )
    return np.asarray(moved.T @ moved)
