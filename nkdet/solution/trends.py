"""The unit roots of a transition matrix, and the distribution of the rest of the state.

Every function takes arrays with a leading axis of directions, whose imaginary parts may carry derivatives (see
`tangents.py`).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from nkdet._kernels.unit_roots import NEAR_ONE, UNIT
from nkdet._typing import Array


class Trends(NamedTuple):
    """The columns of `basis` span the unit roots. `coordinates` times the state is stationary; `embed` undoes it."""

    basis: Array
    coordinates: Array
    embed: Array

    @property
    def n_roots(self) -> int:
        """The number of unit roots."""
        return int(self.basis.shape[-1])


def _unit_roots(transition: Array) -> tuple[int, float]:
    """Their number, and a modulus that parts them from the others.

    Rounding splits a repeated unit root but leaves the mean of the parts, so they are the largest whose mean is 1.
    """
    moduli = np.sort(np.abs(np.linalg.eigvals(transition)))[::-1]
    count = int(np.sum((moduli > 1 - UNIT) & (np.cumsum(moduli) > NEAR_ONE * np.arange(1, len(moduli) + 1))))
    return count, float(np.mean(np.r_[1.0, moduli, 0.0][count : count + 2]))


def count_unit_roots(transition: Array) -> int:
    """With their multiplicity."""
    return _unit_roots(transition)[0]


def count_explosive_roots(transition: Array) -> int:
    """Those that `count_unit_roots` takes in, but that lie further outside the circle than rounding could put them."""
    return int(np.sum(np.abs(np.linalg.eigvals(transition)) > 1 + 10 * UNIT))


def split_trends(transition: Array, units: Array) -> Trends:
    """By the Schur decomposition, with the states in their natural `units`."""
    scaled, m = transition * units / units[:, None], len(units)
    count, cut = _unit_roots(scaled[0].real)
    if not count:
        same = np.broadcast_to(np.eye(m), transition.shape)
        return Trends(same[..., :0], same, same)
    form, vectors, count = linalg.schur(scaled[0].real, sort=lambda real, imaginary: np.hypot(real, imaginary) > cut)
    trending, rest = vectors[:, :count], vectors[:, count:]
    # How the subspace turns as the matrix changes.
    turn = np.zeros((len(transition), m - count, count), dtype=transition.dtype)
    if np.iscomplexobj(transition) and count < m:
        operator = np.kron(form[count:, count:], np.eye(count)) - np.kron(np.eye(m - count), form[:count, :count].T)
        pushed = (rest.T @ scaled.imag @ trending).reshape(len(transition), -1)
        turn -= 1j * np.linalg.solve(operator, pushed.T).T.reshape(turn.shape)
    embed = units[:, None] * (rest - trending @ transposed(turn))
    return Trends(units[:, None] * (trending + rest @ turn), (rest.T - turn @ trending.T) / units, embed)


def stationary_mean(transition: Array, trends: Trends, intercept: Array) -> Array:
    """The mean of the state's stationary part, for each column of `intercept`."""
    inner = trends.coordinates @ transition @ trends.embed
    return np.asarray(trends.embed @ np.linalg.solve(np.eye(inner.shape[-1]) - inner, trends.coordinates @ intercept))


def stationary_cov(transition: Array, trends: Trends, cov: Array) -> Array:
    """The covariance of the state's stationary part, when its innovations have covariance `cov`."""
    power = trends.coordinates @ transition @ trends.embed
    total = trends.coordinates @ cov @ transposed(trends.coordinates)
    for _ in range(40):
        total = total + power @ total @ transposed(power)
        if np.abs(power).max(initial=0.0) < 1e-20:
            break
        power = power @ power
    return np.asarray(trends.embed @ total @ transposed(trends.embed))


def transposed(matrices: Array) -> Array:
    """Each matrix transposed, and not conjugated."""
    return np.swapaxes(matrices, -1, -2)
