"""Forecasts that are given some future values (Waggoner and Zha, 1999).

Let z stack all that is unknown, as independent standard normals: the error in the last state, then each period's shocks
and measurement errors. The conditions are R z = r. With D picking the entries that may move, the forecast is that of

    z + P (r - R z),    P = D R' (R D R')^+,

which is the Gaussian conditional distribution if all may. Otherwise the others keep their own distribution, and those
that may move offset them too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.solution import filtering
from nkdet.solution.statespace import StateSpace, lower_root

NO_EFFECT, UNMET = 1e-9, 1e-6
"""In standard deviations: an effect that is only rounding, and a miss of a condition that is more than that."""


class Conditioned(NamedTuple):
    """The means and variances of the series, and the means of the shocks up to the last condition."""

    means: Array
    variances: Array
    shocks: Array


class Infeasible(Exception):
    """The shocks cannot meet the condition on this `series` at this `step`, together with those before it."""

    def __init__(self, step: int, series: int) -> None:
        self.step, self.series = step, series


def _root(cov: Array, units: Array) -> Array:
    values, vectors = np.linalg.eigh(cov / np.outer(units, units))
    # What the data pin down exactly comes out of the filter with a variance of rounding size.
    return np.asarray(units[:, None] * vectors * np.sqrt(np.where(values > 1e-13, values, 0.0)))


def _loadings(space: StateSpace, state_cov: Array, root: Array, steps: int) -> tuple[Array, Array]:
    """On z, of the series in each period and of the last state."""
    (n, k), m = space.impact.shape, len(space.transition)
    state, series = np.zeros((m, m + steps * (k + n))), np.zeros((steps, n, m + steps * (k + n)))
    state[:, :m] = _root(state_cov, space.sizes[n:])
    for step in range(steps):
        first = m + step * (k + n)
        series[step], state = space.design @ state, space.transition @ state
        series[step, :, first : first + k], state[:, first : first + k] = space.impact @ root, space.selection @ root
        series[step, :, first + k : first + k + n] = np.diag(np.sqrt(space.noise))
    return series, state


def _mover(rows: Array, gaps: Array, may_move: Array) -> Array | None:
    """P, or None if the conditions cannot hold whatever the other entries of z are."""
    left, singular, right = np.linalg.svd(rows * may_move, full_matrices=False)
    kept = singular > NO_EFFECT
    mover, needed = (right[kept].T / singular[kept]) @ left[:, kept].T, np.column_stack([gaps, rows])
    missed = np.abs(needed - left[:, kept] @ (left[:, kept].T @ needed)).max()
    return np.asarray(mover) if missed < UNMET else None


def condition(
    space: StateSpace, state: Array, state_cov: Array, pushes: Array, targets: Array, allowed: list[int] | None
) -> Conditioned:
    """`targets` has a row for each of `pushes` and a column for each series, NaN where it is free.

    Only the shocks `allowed` move to meet them, if any are listed. They come last in the Cholesky order, so that they
    move no shock that is correlated with them.
    """
    (n, k), m = space.impact.shape, len(space.transition)
    places = np.argwhere(~np.isnan(targets))
    steps, order = int(places[-1, 0]) + 1, np.argsort([j in (allowed or ()) for j in range(k)], kind="stable")
    root = np.zeros((k, k))
    root[np.ix_(order, order)] = lower_root(space.shock_cov[np.ix_(order, order)])
    usual, states = space.path(np.zeros((steps, k)), state, pushes[:steps])
    series, last = _loadings(space, state_cov, root, steps)
    may_move = np.ones(last.shape[1], dtype=bool)
    if allowed is not None:
        may_move = np.concatenate([np.zeros(m, dtype=bool), np.tile(np.isin(np.arange(k + n), allowed), steps)])
    rows, gaps = series[tuple(places.T)], (targets[:steps] - usual - space.mean)[tuple(places.T)]
    sizes = space.sizes[places[:, 1]]
    spread = np.linalg.norm(rows, axis=1)
    scale = np.where(spread > NO_EFFECT * sizes, spread, sizes)
    rows, gaps = rows / scale[:, None], gaps / scale
    if (mover := _mover(rows, gaps, may_move)) is None:
        first = next(i for i in range(len(rows)) if _mover(rows[: i + 1], gaps[: i + 1], may_move) is None)
        raise Infeasible(*places[first])
    z, left = mover @ gaps, last - last @ mover @ rows
    means, variances = usual + space.mean + series @ z, np.sum((series - series @ mover @ rows) ** 2, axis=2)
    means[tuple(places.T)], variances[tuple(places.T)] = targets[tuple(places.T)], 0.0
    later = filtering.project(space, states[-1] + last @ z, left @ left.T, pushes[steps:])
    shocks = z[m:].reshape(steps, k + n)[:, :k] @ root.T
    return Conditioned(np.vstack([means, later[0]]), np.vstack([variances, later[1]]), shocks)
