"""Forecasts that are given some future values (Waggoner and Zha, 1999).

Let z stack all that is unknown, as independent standard normals: the error in the last state, then each period's shocks
and measurement errors. The conditions are R z = r. With D picking the entries that may move, the forecast is that of

    z + P (r - R z),    P = D R' (R D R')^+,

which is the Gaussian conditional distribution if all may. Otherwise the others keep their own distribution, and those
that may move offset them too. It is a Kalman smoother's for a model in which only those entries are random, so one pass
forwards and one backwards give it, in time and memory that are in proportion to the horizon.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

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


class _Step(NamedTuple):
    """The filter in one period, whose unknowns are the state's error d and the period's entries e of z.

    Its innovation, whitened, has the mean `surprise` and loads on (d, e) by `seen`. The next error loads by `onward`.
    `assumed` and `actual` are roots of the covariance of d, if only what may move is random and if all is.
    """

    state: Array
    assumed: Array
    actual: Array
    surprise: Array
    seen: Array
    onward: Array


def _shrunk(root: Array) -> Array:
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def _filter(
    series: Array, states: Array, gaps: Array, sizes: Array, root: Array, may_move: Array, start_moves: bool
) -> list[_Step]:
    """`series` and `states` load on (d, e). `gaps` are the targets less the usual forecast. Raises Infeasible."""
    m, steps = len(states), []
    state, assumed, actual, free = np.zeros(m), root * start_moves, root, root
    for step, gap in enumerate(gaps):
        given = np.flatnonzero(~np.isnan(gap))
        moving, random, prior = (
            linalg.block_diag(own, np.diag(mask))
            for own, mask in (
                (assumed, may_move * 1.0),
                (actual, np.ones(len(may_move))),
                (free, np.ones(len(may_move))),
            )
        )
        spread = np.linalg.norm(series[given] @ prior, axis=1)
        scale = np.where(spread > NO_EFFECT * sizes[given], spread, sizes[given])
        rows, missing = series[given] / scale[:, None], (gap[given] - series[given, :m] @ state) / scale
        needed = np.column_stack([missing, rows @ random])
        if (whiten := _whitener(rows @ moving, needed)) is None:
            first = next(i for i in range(len(given)) if _whitener(rows[: i + 1] @ moving, needed[: i + 1]) is None)
            raise Infeasible(step, int(given[first]))
        seen, surprise = whiten @ rows, whiten @ missing
        gain = states @ moving @ (seen @ moving).T
        onward = states - gain @ seen
        steps.append(_Step(state, assumed, actual, surprise, seen, onward))
        state = states[:, :m] @ state + gain @ surprise
        assumed, actual, free = _shrunk(onward @ moving), _shrunk(onward @ random), _shrunk(states @ prior)
    return steps


def _whitener(effects: Array, needed: Array) -> Array | None:
    """What makes innovations with these loadings independent. None if they cannot offset all that is `needed`."""
    left, singular, _ = np.linalg.svd(effects, full_matrices=False)
    left, singular = left[:, singular > NO_EFFECT], singular[singular > NO_EFFECT]
    missed, largest = (np.abs(part).max(initial=0.0) for part in (needed - left @ (left.T @ needed), needed))
    return np.asarray((left / singular).T) if missed < UNMET and largest < 1 / NO_EFFECT else None


def condition(
    space: StateSpace, state: Array, state_cov: Array, pushes: Array, targets: Array, allowed: list[int] | None
) -> Conditioned:
    """`targets` has a row for each of `pushes` and a column for each series, NaN where it is free.

    Only the shocks `allowed` move to meet them, if any are listed. They come last in the Cholesky order, so that they
    move no shock that is correlated with them.
    """
    (n, k), m = space.impact.shape, len(space.transition)
    count = int(np.flatnonzero(~np.isnan(targets).all(axis=1))[-1]) + 1
    order, root = np.argsort([j in (allowed or ()) for j in range(k)], kind="stable"), np.zeros((k, k))
    root[np.ix_(order, order)] = lower_root(space.shock_cov[np.ix_(order, order)])
    series = np.hstack([space.design, space.impact @ root, np.diag(np.sqrt(space.noise))])
    states = np.hstack([space.transition, space.selection @ root, np.zeros((m, n))])
    may_move = np.ones(k + n, dtype=bool) if allowed is None else np.isin(np.arange(k + n), allowed)
    usual, path = space.path(np.zeros((count, k)), state, pushes[:count])
    usual, given = usual + space.mean, ~np.isnan(targets[:count])
    start = _root(state_cov, space.sizes[n:])
    steps = _filter(series, states, targets[:count] - usual, space.sizes, start, may_move, allowed is None)

    # Durbin and Koopman's r is `information` times the next state's error, plus a part with the root `ahead`.
    means, variances, shocks = np.empty((count, n)), np.empty((count, n)), np.empty((count, k))
    r, information, ahead = np.zeros(m), np.zeros((m, m)), np.zeros((m, m))
    for t in reversed(range(count)):
        step = steps[t]
        assumed = linalg.block_diag(step.assumed @ step.assumed.T, np.diag(may_move * 1.0))
        pull = step.seen.T @ step.surprise + step.onward.T @ r
        slope = step.seen.T @ step.seen + step.onward.T @ information @ step.onward
        moved = np.r_[step.state, np.zeros(k + n)] + assumed @ pull
        random = linalg.block_diag(step.actual, np.eye(k + n))
        errors = np.hstack([random - assumed @ slope @ random, assumed @ step.onward.T @ ahead])
        means[t], shocks[t] = usual[t] + series @ moved, root @ moved[m : m + k]
        variances[t] = np.sum((series @ errors) ** 2, axis=1)
        if t == count - 1:
            last, left = path[-1] + states @ moved, states @ errors
        r, information = pull[:m], slope[:m, :m]
        ahead = _shrunk(np.hstack([slope[:m, m:], step.onward[:, :m].T @ ahead]))
    means[given], variances[given] = targets[:count][given], 0.0
    later = filtering.project(space, last, left @ left.T, pushes[count:])
    return Conditioned(np.vstack([means, later[0]]), np.vstack([variances, later[1]]), shocks)
