"""What follows from a solved model: responses, moments and simulated paths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nkdet._kernels.dense import stein
from nkdet._kernels.simulate import propagate
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.solution.roots import radius


def lower_root(cov: Array) -> Array:
    """The Cholesky factor of a covariance matrix that may be singular."""
    root = np.zeros_like(cov)
    scale = np.sqrt(np.abs(np.diag(cov)))
    for j in range(len(cov)):
        column = cov[j:, j] - root[j:, :j] @ root[j, :j]
        if column[0] > 1e-13 * cov[j, j]:
            root[j:, j] = column / np.sqrt(column[0])
    if not np.all(np.abs(root @ root.T - cov) <= 1e-6 * np.outer(scale, scale)):
        raise SolutionError(
            "The variances and correlations of the shocks do not form a covariance matrix (it is not "
            "positive semi-definite). Make the correlations smaller."
        )
    return root


@dataclass(frozen=True)
class StateSpace:
    """s_t = transition s_{t-1} + selection u_t and x_t = mean + design s_{t-1} + impact u_t.

    The shocks u_t have covariance `shock_cov`. Each series is measured with an independent error of
    variance `noise`. `sampler`, if given, is the square root of `shock_cov` that simulation uses.
    """

    transition: Array
    selection: Array
    design: Array
    impact: Array
    shock_cov: Array
    mean: Array
    noise: Array
    sampler: Array | None = None

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the covariance of the shocks."""
        return lower_root(self.shock_cov)

    def responses(self, steps: int, orthogonalize: bool = True) -> Array:
        """Responses to shocks of one standard deviation, indexed (horizon, shock, series)."""
        size = self.root if orthogonalize else np.diag(np.sqrt(np.diag(self.shock_cov)))
        out = np.empty((steps + 1, len(size), len(self.mean)))
        out[0], state = (self.impact @ size).T, self.selection @ size
        for horizon in range(1, steps + 1):
            out[horizon], state = (self.design @ state).T, self.transition @ state
        return out

    def state_cov(self, shock_cov: Array) -> Array:
        """The stationary covariance of the state under shocks of this covariance."""
        cov = np.ascontiguousarray(self.selection @ shock_cov @ self.selection.T)
        transition = np.ascontiguousarray(self.transition)
        if not stein(transition * (1 + 1e-15), transition.T.copy(), cov) or self._has_unit_root:
            raise SolutionError(
                "The solution has a unit root, so it has no unconditional moments. Write the model in "
                "differences, or change the parameter values."
            )
        return cov

    @cached_property
    def _has_unit_root(self) -> bool:
        return radius(self.transition) > 1 - 1e-9

    def autocovariances(self, lags: int) -> Array:
        """Cov(x_t, x_{t-j}) for j = 0..lags, measurement error included."""
        state = self.state_cov(self.shock_cov)
        out = np.empty((lags + 1, len(self.mean), len(self.mean)))
        out[0] = self.design @ state @ self.design.T + self.impact @ self.shock_cov @ self.impact.T
        out[0] += np.diag(self.noise)
        cross = self.transition @ state @ self.design.T + self.selection @ self.shock_cov @ self.impact.T
        for lag in range(1, lags + 1):
            out[lag], cross = self.design @ cross, self.transition @ cross
        return out

    def variance_shares(self, steps: int | None) -> Array:
        """Each orthogonalised shock's share of the forecast error variance, indexed (horizon, shock, series).

        The horizons are 1..steps, or with None the unconditional variance alone.
        """
        if steps is None:
            parts = np.zeros((1, len(self.root), len(self.mean)))
            for j, column in enumerate(self.root.T):
                state = self.state_cov(np.outer(column, column))
                parts[0, j] = np.sum(self.design @ state * self.design, axis=1) + (self.impact @ column) ** 2
        else:
            parts = np.cumsum(self.responses(steps - 1) ** 2, axis=0)
        total = parts.sum(axis=1, keepdims=True)
        return np.asarray(parts / np.where(total > 1e-24 * total.max(), total, np.nan))

    def path(self, shocks: Array, start: Array | None = None) -> tuple[Array, Array]:
        """The series less their mean, and the states from s_0 on, under given shocks."""
        states = np.zeros((len(shocks) + 1, len(self.transition)))
        if start is not None:
            states[0] = start
        propagate(np.ascontiguousarray(self.transition), np.ascontiguousarray(shocks @ self.selection.T), states)
        return states[:-1] @ self.design.T + shocks @ self.impact.T, states

    def simulate(self, nobs: int, burn: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Gaussian draws of the series, their shocks, and the expectation of the next period's series."""
        if not np.isfinite(self.mean).all():
            raise SolutionError("The model has a unit root and a constant, so it has no mean to simulate around.")
        root = self.root if self.sampler is None else self.sampler
        shocks = rng.standard_normal((burn + nobs, len(root))) @ root.T
        series, states = self.path(shocks)
        if self.noise.any():
            series += rng.standard_normal(series.shape) * np.sqrt(self.noise)
        return series[burn:] + self.mean, shocks[burn:], states[burn + 1 :] @ self.design.T + self.mean
