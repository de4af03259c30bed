"""A mixture of Student's t densities, fitted to particles, and moves that leave it unchanged.

Metropolis steps with such proposals are accepted as far as the mixture resembles the target, whatever the dimension,
and they carry particles between modes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nkdet._kernels.particles import distances, propose, weighted_scatter
from nkdet._typing import Array

ITERATIONS = 3
"""Of EM at each stage. It goes on from the last stage's fit."""

MOST_COMPONENTS, POINTS_A_DIMENSION = 8, 6
"""Each component needs this many particles for each parameter."""


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))


@dataclass(frozen=True)
class Mixture:
    """Each component's weight, centre and the Cholesky factor of its scale."""

    weights: Array
    means: Array
    roots: Array

    @property
    def df(self) -> float:
        """Tails a little heavier than normal. Much heavier ones would be rejected too often in many dimensions."""
        return 4.0 + self.means.shape[1] / 2

    def terms(self, points: Array) -> tuple[Array, Array]:
        """By component and point: the log of the weighted density, and the squared distance."""
        columns, squares = np.ascontiguousarray(points.T), np.empty((len(self.means), len(points)))
        distances(columns, self.means, self.roots, np.empty_like(columns), squares)
        level = np.log(self.weights) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        power = (self.df + len(columns)) / 2
        level += math.lgamma(power) - math.lgamma(self.df / 2) - len(columns) / 2 * math.log(math.pi * self.df)
        return level[:, None] - power * np.log1p(squares / self.df), squares

    def log_density(self, points: Array) -> Array:
        """At each row."""
        return _log_sum(self.terms(points)[0])

    def move(self, points: Array, kept: float | None, rng: np.random.Generator) -> tuple[Array, Array]:
        """A proposal for each point, and the log of the ratio of the mixture's density there to that at the point.

        It keeps the share `kept` of the point's distance from its component (Crank-Nicolson). None draws afresh.
        """
        (count, size), (terms, squares) = points.shape, self.terms(points)
        density = _log_sum(terms)
        shares = self.weights[:, None] if kept is None else np.exp(terms - density)
        chosen = np.minimum((np.cumsum(shares, axis=0) < rng.random(count)).sum(axis=0), len(self.means) - 1)
        if kept is None:
            kept, variance = 0.0, self.df / rng.chisquare(self.df, count)
        else:
            variance = (self.df + squares[chosen, np.arange(count)]) / rng.chisquare(self.df + size, count)
        noise = rng.standard_normal((count, size)) * np.sqrt((1 - kept**2) * variance)[:, None]
        proposals = np.empty((count, size))
        propose(np.ascontiguousarray(points), chosen, kept, self.means, self.roots, noise, proposals)
        return proposals, self.log_density(proposals) - density

    def split(self) -> Mixture:
        """With the heaviest component cut in two, across the direction in which it is widest for the whole."""
        c = int(np.argmax(self.weights))
        spread = np.sqrt(self.weights @ np.sum(self.roots**2, axis=2))
        step = 0.5 * self.roots[c] @ np.linalg.svd(self.roots[c] / spread[:, None])[2][0]
        weights, means = np.append(self.weights, self.weights[c] / 2), np.vstack([self.means, self.means[c] + step])
        weights[c], means[c] = weights[-1], self.means[c] - step
        return Mixture(weights, means, np.concatenate([self.roots, self.roots[[c]]]))


def _from_shares(points: Array, shares: Array, count: float) -> Mixture:
    """The components that hold these `shares` of the points, which are worth `count` independent ones."""
    size, weights = points.shape[1], shares.sum(axis=1)
    kept = (weights * count > 2) | (weights == weights.max())
    shares, weights = shares[kept] / weights[kept, None], weights[kept] / weights[kept].sum()
    means, covs = np.einsum("ci,ij->cj", shares, points), np.zeros((len(weights), size, size))
    for own, mean, cov in zip(shares, means, covs, strict=True):
        weighted_scatter(points, own, mean, np.empty(size), cov)
    # A component with few points borrows from the others, and all of them from their own diagonal.
    common = np.einsum("c,cjk->jk", weights, covs)
    common += (size / count * np.diag(common) + 1e-20 * (1 + means[0] ** 2)) * np.eye(size)
    trust = (weights * count / (weights * count + size))[:, None, None]
    return Mixture(weights, means, np.linalg.cholesky(trust * covs + (1 - trust) * common))


def fit_mixture(points: Array, weights: Array, count: float, before: Mixture | None) -> Mixture:
    """To weighted points that are worth `count` independent ones. It grows by a component a call while it may."""
    weights = weights / weights.sum()
    if before is None:
        return _from_shares(points, weights[None], count)
    room = min(count / (POINTS_A_DIMENSION * points.shape[1]), MOST_COMPONENTS)
    mixture = before.split() if len(before.weights) + 1 <= room else before
    for _ in range(ITERATIONS):
        terms = mixture.terms(points)[0]
        mixture = _from_shares(points, np.exp(terms - _log_sum(terms)) * weights, count)
    return mixture
