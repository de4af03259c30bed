"""The linear algebra of a cloud of particles, in loops whose rounding does not depend on BLAS's threads.

A mixture has a row of `means` and a lower Cholesky factor in `roots` for each component.
"""

from __future__ import annotations

from nkdet._kernels.jit import leaf
from nkdet._typing import Array


@leaf
def distances(columns: Array, means: Array, roots: Array, spare: Array, out: Array) -> None:
    """out[c, i] is the squared Mahalanobis distance from component c of the point in column i."""
    size, count = columns.shape
    for c in range(means.shape[0]):
        for i in range(count):
            out[c, i] = 0.0
        for j in range(size):
            row, mean, by = spare[j], means[c, j], 1.0 / roots[c, j, j]
            for i in range(count):
                row[i] = columns[j, i] - mean
            for k in range(j):
                entry, earlier = roots[c, j, k], spare[k]
                for i in range(count):
                    row[i] -= entry * earlier[i]
            for i in range(count):
                row[i] *= by
                out[c, i] += row[i] * row[i]


@leaf
def weighted_scatter(points: Array, weights: Array, mean: Array, gap: Array, out: Array) -> None:
    """Add the weighted sum of the outer products of each row of `points` less `mean`."""
    size = points.shape[1]
    for i in range(points.shape[0]):
        if weights[i] > 1e-9:
            for j in range(size):
                gap[j] = points[i, j] - mean[j]
            for j in range(size):
                weighted = weights[i] * gap[j]
                for k in range(size):
                    out[j, k] += weighted * gap[k]


@leaf
def propose(points: Array, chosen: Array, kept: float, means: Array, roots: Array, noise: Array, out: Array) -> None:
    """Keep a share of each point's distance from its `chosen` component, and add that one's root times `noise`."""
    for i in range(points.shape[0]):
        c = chosen[i]
        for j in range(points.shape[1]):
            value = means[c, j] + kept * (points[i, j] - means[c, j])
            for k in range(j + 1):
                value += roots[c, j, k] * noise[i, k]
            out[i, j] = value
