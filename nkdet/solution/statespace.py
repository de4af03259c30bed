"""What follows from a solved model: responses, moments and simulated paths."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nkdet._kernels.augmented import NO_LOADING
from nkdet._kernels.simulate import propagate
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.solution.trends import Trends, split_trends, stationary_cov, stationary_mean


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

    With exogenous columns or drift, `on_inputs` times the inputs z_t is added to (x_t, s_t). The last input is 1.
    `mean` is then the mean with those columns at zero, and for a series with a unit root it is only an offset.
    `units` holds the natural sizes of (x_t, s_t), and `centre` what was subtracted from the state.
    """

    transition: Array
    selection: Array
    design: Array
    impact: Array
    shock_cov: Array
    mean: Array
    noise: Array
    sampler: Array | None = None
    on_inputs: Array | None = None
    units: Array | None = None
    centre: Array | float = 0.0

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of the covariance of the shocks."""
        return lower_root(self.shock_cov)

    def responses(self, steps: int, orthogonalize: bool = True, summed: Array | None = None) -> Array:
        """Responses to shocks of one standard deviation, indexed (horizon, shock, series). Some may be `summed`."""
        size = self.root if orthogonalize else np.diag(np.sqrt(np.diag(self.shock_cov)))
        out = np.empty((steps + 1, len(size), len(self.mean)))
        out[0], state = (self.impact @ size).T, self.selection @ size
        for horizon in range(1, steps + 1):
            out[horizon], state = (self.design @ state).T, self.transition @ state
        return out if summed is None else np.where(summed, out.cumsum(axis=0), out)

    @property
    def sizes(self) -> Array:
        """`units`, or ones."""
        return np.ones(len(self.mean) + len(self.transition)) if self.units is None else self.units

    @cached_property
    def trends(self) -> Trends:
        """The unit roots of the state."""
        return split_trends(self.transition[None], self.sizes[len(self.mean) :])

    @cached_property
    def stationary(self) -> Array:
        """Whether each series is free of the unit roots."""
        loadings = self.design @ self.trends.basis[0] / self.sizes[: len(self.mean), None]
        return np.asarray(np.linalg.norm(loadings, axis=1) <= NO_LOADING * max(float(np.linalg.norm(loadings)), 1.0))

    def state_cov(self, shock_cov: Array) -> Array:
        """The covariance of the state's stationary part, under shocks of this covariance."""
        if self.trends.n_roots and not self.stationary.any():
            raise SolutionError(
                "Every series has a unit root, so there are no unconditional moments. Add a series for a difference, "
                "as in g = D.y with latent=['g'], or change the parameter values."
            )
        cov = self.selection @ shock_cov @ self.selection.T
        return np.asarray(stationary_cov(self.transition[None], self.trends, cov[None])[0])

    def autocovariances(self, lags: int) -> Array:
        """Cov(x_t, x_{t-j}) for j = 0..lags, measurement error included. NaN for a series with a unit root."""
        state = self.state_cov(self.shock_cov)
        out = np.empty((lags + 1, len(self.mean), len(self.mean)))
        out[0] = self.design @ state @ self.design.T + self.impact @ self.shock_cov @ self.impact.T
        out[0] += np.diag(self.noise)
        cross = self.transition @ state @ self.design.T + self.selection @ self.shock_cov @ self.impact.T
        for lag in range(1, lags + 1):
            out[lag], cross = self.design @ cross, self.transition @ cross
        out[:, ~self.stationary] = out[:, :, ~self.stationary] = np.nan
        return out

    def _variances(self, steps: int | None, orthogonalize: bool) -> Array:
        if steps is not None:
            return np.cumsum(self.responses(steps - 1, orthogonalize) ** 2, axis=0)
        parts = np.zeros((1, len(self.root), len(self.mean)))
        for j, column in enumerate(self.root.T if orthogonalize else np.diag(np.sqrt(np.diag(self.shock_cov)))):
            state = self.state_cov(np.outer(column, column))
            parts[0, j] = np.sum(self.design @ state * self.design, axis=1) + (self.impact @ column) ** 2
        parts[:, :, ~self.stationary] = np.nan
        return parts

    @property
    def is_correlated(self) -> bool:
        """Whether any two shocks are."""
        return bool(np.tril(self.shock_cov, -1).any())

    def variances(self, steps: int | None) -> Array:
        """Of the forecast errors, without measurement error, indexed (horizon, series)."""
        return np.asarray(self._variances(steps, True).sum(axis=1))

    def variance_shares(self, steps: int | None, orthogonalize: bool = True) -> Array:
        """Each shock's share of the forecast error variance, indexed (horizon, shock, series).

        The horizons are 1..steps, or with None the unconditional variance alone. Correlated shocks that are not
        orthogonalised are followed by the share of their covariances.
        """
        parts = self._variances(steps, True)
        total = parts.sum(axis=1, keepdims=True)
        if self.is_correlated and not orthogonalize:
            own = self._variances(steps, False)
            parts = np.concatenate([own, total - own.sum(axis=1, keepdims=True)], axis=1)
        relative = np.nan_to_num(total) / self.sizes[: len(self.mean)] ** 2
        return np.asarray(parts / np.where(relative > 1e-24 * relative.max(), total, np.nan))

    def standardised(self, shocks: Array) -> Array:
        """Rows of shocks as the independent ones of unit variance that `root` turns into them."""
        moving, values = np.flatnonzero(np.diag(self.root) > 0), np.zeros_like(shocks)
        values[:, moving] = np.linalg.solve(self.root[np.ix_(moving, moving)], shocks[:, moving].T).T
        return values

    def pushes(self, periods: int, inputs: Array | None = None) -> Array:
        """What the inputs add to (x_t, s_t) in each period. Without `inputs`, exogenous columns are at zero."""
        if self.on_inputs is None:
            return np.zeros((periods, len(self.mean) + len(self.transition)))
        return np.tile(self.on_inputs[:, -1], (periods, 1)) if inputs is None else np.asarray(inputs @ self.on_inputs.T)

    def resting_state(self, push: Array) -> Array:
        """Where the state settles under a row of `pushes` that never changes. Along unit roots it is zero."""
        if not push.any():
            return np.zeros(len(self.transition))
        return np.asarray(stationary_mean(self.transition[None], self.trends, push[len(self.mean) :, None])[0, :, 0])

    def path(self, shocks: Array, start: Array | None = None, pushes: Array | None = None) -> tuple[Array, Array]:
        """The series less `mean`, and the states from s_0 on, under given shocks and `pushes`."""
        n, states = len(self.mean), np.zeros((len(shocks) + 1, len(self.transition)))
        direct, moves = shocks @ self.impact.T, shocks @ self.selection.T
        if start is not None:
            states[0] = start
        if pushes is not None:
            direct, moves = direct + pushes[:, :n], moves + pushes[:, n:]
        propagate(np.ascontiguousarray(self.transition), np.ascontiguousarray(moves), states)
        return states[:-1] @ self.design.T + direct, states

    def run(self, shocks: Array, burn: int, inputs: Array | None = None) -> tuple[Array, Array]:
        """`path` from rest, less its first `burn` periods, through which the inputs have their first values."""
        if self.on_inputs is None:
            series, states = self.path(shocks)
        else:
            pushes = self.pushes(len(shocks) - burn, inputs)
            pushes = np.vstack([np.tile(pushes[0], (burn, 1)), pushes])
            series, states = self.path(shocks, self.resting_state(pushes[0]), pushes)
        return series[burn:], states[burn:]

    def simulate(
        self,
        nobs: int,
        burn: int,
        rng: np.random.Generator,
        inputs: Array | None = None,
        expected: Array | None = None,
        shocks: Array | None = None,
        start: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Gaussian draws of the series, their shocks, and the expectation of the next period's series.

        `expected` holds what agents expect of each next period's `inputs`. With given `shocks` nothing is drawn, and
        from a given `start` there is no `burn`.
        """
        root = self.root if self.sampler is None else self.sampler
        is_drawn, shocks = (
            shocks is None,
            rng.standard_normal((burn + nobs, len(root))) @ root.T if shocks is None else shocks,
        )
        series, states = (
            self.run(shocks, burn, inputs) if start is None else self.path(shocks, start, self.pushes(nobs, inputs))
        )
        if is_drawn and self.noise.any():
            series += rng.standard_normal((burn + nobs, len(self.mean)))[burn:] * np.sqrt(self.noise)
        ahead = states[1:] @ self.design.T + self.pushes(nobs, expected)[:, : len(self.mean)]
        return series + self.mean, shocks[burn:], ahead + self.mean


def around_mean(space: StateSpace, drift: Array) -> StateSpace:
    """A space without a mean to which `drift` times the inputs is added, rewritten in deviations.

    Along a unit root there is no mean to subtract, so that part of the constant stays in the transition.
    """
    n, constant = len(space.mean), drift[:, -1]
    centre, on_inputs = space.resting_state(constant), drift.copy()
    on_inputs[:, -1] = 0.0
    if space.trends.n_roots:
        on_inputs[n:, -1] = constant[n:] + space.transition @ centre - centre
    mean = constant[:n] + space.design @ centre
    return replace(
        space, mean=mean, centre=centre, on_inputs=on_inputs if on_inputs.any() or drift.shape[1] > 1 else None
    )
