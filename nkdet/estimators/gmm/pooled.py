"""The moment conditions of a model whose coefficients change.

A period's residual has the coefficients of its regime, and each regime has its own instruments. A residual whose leads
cross an unforeseen break has no zero mean, and is dropped. So is one that takes a quasi-difference across a break. The
regimes' moments are then uncorrelated, and the criterion is the sum of theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nkdet._typing import Array, Objective
from nkdet.estimators.gmm.moment_conditions import Criterion, Design
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem, Moments
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import DataError


def summed(parts: Sequence[Objective], size: int) -> Objective:
    """The sum of some objectives in the same parameters."""
    spare = np.zeros(size)

    def objective(x: Array, grad: Array) -> float:
        total = parts[0](x, grad)
        for part in parts[1:]:
            total += part(x, spare)
            grad += spare
        return total

    return objective


@dataclass(frozen=True)
class PooledCriterion:
    """`Criterion` for several regimes. Each one's moments are scaled by the root of its share of the observations."""

    parts: Sequence[Criterion]

    @property
    def nobs(self) -> int:
        """In all the regimes."""
        return sum(part.nobs for part in self.parts)

    def updated(self, theta: Array, free: Array) -> Objective:
        """The continuously updated criterion in the parameters `free`."""
        return summed([part.updated(theta, free) for part in self.parts], len(free))

    def fixed(self, theta: Array, free: Array, cov: Array) -> Objective:
        """The criterion with S held at `cov`, which has a block for each regime."""
        blocks = np.split(np.arange(len(cov)), len(self.parts))
        parts = [part.fixed(theta, free, cov[np.ix_(own, own)]) for part, own in zip(self.parts, blocks, strict=True)]
        return summed(parts, len(free))

    def at(self, theta: Array) -> tuple[float, Array]:
        """The continuously updated criterion at theta, and S."""
        values, covs = zip(*(part.at(theta) for part in self.parts), strict=True)
        return sum(values), linalg.block_diag(*covs)

    def coefficients(self, theta: Array) -> Array:
        """Each regime's C, one below the other."""
        return np.vstack([part.coefficients(theta) for part in self.parts])

    def moments(self, theta: Array) -> Array:
        """g."""
        return np.concatenate([(part.nobs / self.nobs) ** 0.5 * part.moments(theta) for part in self.parts])

    def jacobian(self, theta: Array, free: Array) -> Array:
        """The exact derivative of g."""
        return np.vstack([(part.nobs / self.nobs) ** 0.5 * part.jacobian(theta, free) for part in self.parts])


@dataclass(frozen=True)
class PooledSieve:
    """A sieve for each regime, so that each keeps its own dynamics and its own volatility."""

    parts: Sequence[Sieve]

    def draw(self, rng: np.random.Generator) -> tuple[Sequence[Array], Sequence[Array]]:
        """The values of each regime, and the predictable part of its residuals."""
        values, predicted = zip(*(part.draw(rng) for part in self.parts), strict=True)
        return values, predicted


class PooledProblem(Moments):
    """`GMMProblem` for several regimes, its `parts`, whose rows start at the `offsets` in the whole sample's."""

    def __init__(self, parts: Sequence[GMMProblem], offsets: Sequence[int]) -> None:
        self.parts, self.offsets, first = parts, offsets, parts[0]
        self.design, self.options, self.system, self.rows = first.design, first.options, first.system, first.rows
        self.nobs, self.n_moments = sum(part.nobs for part in parts), sum(part.n_moments for part in parts)
        self.free, self.lags = (
            np.unique(np.concatenate([part.free for part in parts])),
            max(part.lags for part in parts),
        )
        self.criterion = PooledCriterion([part.criterion for part in parts])

    @property
    def kept(self) -> Array:
        """The rows that are in any regime."""
        return np.sort(
            np.concatenate([offset + part.kept for offset, part in zip(self.offsets, self.parts, strict=True)])
        )

    @property
    def ceiling(self) -> float:
        """What the updated criterion cannot exceed."""
        return sum(part.ceiling for part in self.parts)

    @property
    def first_weights(self) -> Array:
        """The S of two-stage least squares."""
        return np.asarray(linalg.block_diag(*(part.first_weights for part in self.parts)))

    def on_draw(self, values: Sequence[Array], predicted: Sequence[Array]) -> PooledProblem:
        """The same conditions on a bootstrap sample."""
        return PooledProblem(
            [part.on_draw(*own) for part, *own in zip(self.parts, values, predicted, strict=True)], self.offsets
        )

    def of_equations(self, rows: slice) -> PooledProblem:
        """Those of some equations alone."""
        return PooledProblem([part.of_equations(rows) for part in self.parts], self.offsets)

    def sieve(self, theta: Array, leave_out: bool = True) -> PooledSieve:
        """Samples for `on_draw`, in which the equations hold at theta."""
        return PooledSieve([part.sieve(theta, leave_out) for part in self.parts])


Problem = GMMProblem | PooledProblem


def moment_problem(design: Design, options: GMMOptions, values: Array, first: int, own_means: bool = False) -> Problem:
    """The conditions on data that start in the period `first`. With `own_means` each regime is demeaned apart."""
    system, (before, after) = design.system, design.margins
    timeline = system.timeline
    alike = np.array(timeline.alike(system.equations.graph.parameters(system.residuals.nodes.flat)))
    if not alike.any():
        return GMMProblem(design, options, values)
    regime, rows = alike[timeline.regimes(first, len(values))], np.arange(before, len(values) - after)
    spanned = range(-(system.declaration.errors != "iid"), system.max_lead + 1)
    unbroken = np.all([regime[rows + offset] == regime[rows] for offset in spanned], axis=0)
    parts, offsets = [], []
    for k in np.unique(regime).tolist():
        usable = unbroken & (regime[rows] == k)
        begin, end = (np.flatnonzero(usable)[[0, -1]] + [0, 1]).tolist() if usable.any() else (0, 0)
        own = values[begin : end + before + after]
        if own_means and not system.declaration.has_means:
            own = own - np.nanmean(own[regime[begin : end + before + after] == k], axis=0)
        try:
            parts.append(GMMProblem(design, options, own, regime=k, usable=usable[begin:end]))
        except DataError as error:
            raise DataError(f"In the regime {timeline.label(k)}, which has instruments of its own: {error}") from None
        offsets.append(begin)
    return PooledProblem(parts, offsets)
