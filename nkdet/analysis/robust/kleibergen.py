"""Kleibergen's (2005) split of the S statistic, and the distribution of the conditional likelihood ratio."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from nkdet._typing import Array
from nkdet.estimators.gmm.moment_conditions import Criterion
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.gmm.pooled import PooledCriterion

ABSORBED = 1e-7
"""A direction of which less than this share is left is a combination of the others."""

TAIL = 1e-16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


class Split(NamedTuple):
    """S = K + JK, with their degrees of freedom, and the statistic of the `rank` of the Jacobian."""

    k: float
    jk: float
    rank: float
    df_k: int
    df_jk: int


def basis(columns: Array, sizes: Array | None = None) -> Array:
    """Orthonormal columns with the same span, but for what is negligible beside the `sizes`, by default their own."""
    sizes = np.linalg.norm(columns, axis=0) if sizes is None else sizes
    left, values, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(left[:, values > ABSORBED])


class _Regime:
    """The moments f and the Jacobian D of one regime, both multiplied by the root of T / V."""

    def __init__(self, criterion: Criterion, theta: Array, columns: Array) -> None:
        self.tested, coefficients = criterion.tested > 0, criterion.coefficients(theta)
        self.coefficients, self.long_run = coefficients, criterion.long_run(coefficients)
        self.slopes = criterion.tape.jacobian(theta, criterion.slots, columns)
        factor = np.linalg.cholesky(self.covariance(coefficients, coefficients))
        self.whiten = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False)
        whitened = self.whiten @ (coefficients @ criterion.means).ravel()[self.tested]
        weighted = np.zeros(len(self.tested))
        weighted[self.tested] = self.whiten.T @ whitened
        explained = np.tensordot(self.long_run, coefficients.T @ weighted.reshape(len(coefficients), -1))
        jacobian = np.einsum("ikp,kz->izp", self.slopes, criterion.means - explained).reshape(-1, len(columns))
        root = math.sqrt(criterion.nobs)
        self.moments, self.jacobian = root * whitened, root * self.whiten @ jacobian[self.tested]

    def covariance(self, left: Array, right: Array) -> Array:
        """The long-run covariance between the moments of two matrices of coefficients."""
        half = np.tensordot(left, self.long_run, 1)
        whole = np.einsum("izky,jk->izjy", half, right).reshape(len(self.tested), -1)
        return np.asarray(whole[np.ix_(self.tested, self.tested)])

    def noise(self, directions: Array) -> Array:
        """The covariances between the columns of `jacobian` in each two directions, given the moments."""
        moved = np.moveaxis(self.slopes @ directions, 2, 0)
        shared = [self.whiten @ self.covariance(one, self.coefficients) @ self.whiten.T for one in moved]
        return np.array(
            [
                [
                    self.whiten @ self.covariance(a, b) @ self.whiten.T - u @ v.T
                    for b, v in zip(moved, shared, strict=True)
                ]
                for a, u in zip(moved, shared, strict=True)
            ]
        )


@dataclass(frozen=True)
class Scores:
    """The moments at theta, and their derivatives in the parameters `columns` made independent of them.

    With f the mean moments, V their long-run covariance, q their mean derivative and V_qf its covariance with f,

        D = q - V_qf V^-1 f,    K = T f' V^-1 D (D' V^-1 D)^-1 D' V^-1 f,    JK = S - K.

    For a subset, what the other parameters' columns of D explain is first taken from f and from D (Kleibergen and
    Mavroeidis, 2009). Only the rank statistic needs the `regimes`.
    """

    moments: Array
    jacobian: Array
    regimes: Sequence[_Regime]

    @classmethod
    def at(cls, criterion: Criterion | PooledCriterion, theta: Array, columns: Array) -> Scores:
        """It raises a LinAlgError where V is not positive definite."""
        parts = criterion.parts if isinstance(criterion, PooledCriterion) else [criterion]
        regimes = [_Regime(part, theta, columns) for part in parts]
        return cls(
            np.concatenate([one.moments for one in regimes]), np.vstack([one.jacobian for one in regimes]), regimes
        )

    def split(self, tested: Array, others: Array, with_rank: bool = False) -> Split:
        """For a null that fixes the directions `tested`, and leaves the `others` free. Each is a column."""
        own, nuisance = self.jacobian @ tested, self.jacobian @ others
        absorbed = basis(nuisance)
        moments, left = (x - absorbed @ (absorbed.T @ x) for x in (self.moments, own))
        span = basis(left, np.linalg.norm(own, axis=0))
        k, df_k, df = float(np.sum((span.T @ moments) ** 2)), tested.shape[1], len(moments) - absorbed.shape[1]
        rank = 0.0
        if with_rank and span.shape[1] == df_k:
            sizes = np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300)
            offset = np.linalg.lstsq(nuisance / sizes, own, rcond=ABSORBED)[0] / sizes[:, None]
            rank = self._rank(tested - others @ offset, left, np.eye(len(moments)) - absorbed @ absorbed.T)
        return Split(k, max(float(moments @ moments) - k, 0.0), rank, df_k, max(df - df_k, 0))

    def _rank(self, directions: Array, signal: Array, kept: Array) -> float:
        """The least ratio of D' V^-1 D to its mean noise. For one homoskedastic equation it is Moreira's T'T.

        It looks only at what the other parameters leave of D, so that a weak one among them does not cost the power.
        """
        noise, first = np.zeros((directions.shape[1],) * 2), 0
        for regime in self.regimes:
            rows = slice(first, first := first + len(regime.moments))
            noise += np.einsum("abij,ji->ab", regime.noise(directions), kept[rows, rows]) / np.trace(kept)
        sizes = np.linalg.norm(signal, axis=0)
        scaled = np.linalg.inv(np.linalg.qr(signal / sizes, mode="r")) / sizes[:, None]
        largest = float(np.linalg.eigvalsh(scaled.T @ noise @ scaled)[-1])
        return 1 / max(largest, 1e-12)


def clr_pvalue(stat: float, rank: float, k: NullDistribution, jk: NullDistribution) -> float:
    """The chance that (S - r + sqrt((S + r)^2 - 4 JK r)) / 2 exceeds `stat`, for the `rank` statistic r.

    K and JK are independent given r, and that expression exceeds c just if K + JK c / (c + r) does (Moreira, 2003).
    """
    if not (stat > 0 and jk.df):
        return float(k.pvalue(stat))
    # The integral is over K's chi-squared value, reach * sin^2, wherever both K and JK have any mass.
    share, reach, half = stat / (stat + rank), float(k.as_chi2(stat)), k.df / 2
    ends = k.as_chi2(np.array([stat - share * jk.critical(TAIL), k.critical(TAIL)]))
    bottom, top = np.arcsin(np.sqrt(np.minimum(ends / reach, 1.0)))
    angle = bottom + max(top - bottom, 0.0) * (_NODES + 1) / 2
    value = reach * np.sin(angle) ** 2
    density = np.exp(special.xlogy(half - 1, value) - value / 2 - half * math.log(2) - special.gammaln(half))
    beyond = jk.pvalue(np.maximum(stat - k.from_chi2(value), 0.0) / share)
    inside = max(top - bottom, 0.0) / 2 * _WEIGHTS @ (density * reach * np.sin(2 * angle) * beyond)
    return float(min(k.pvalue(stat) + inside, 1.0))
