"""What the scores at a restricted estimate say of a likelihood ratio against a wider model.

With e_t the whitened forecast errors, a period's score is Z_t' u_t, for u_t = (e_t, vec(e_t e_t' - I) / sqrt 2). Z
holds the derivatives of the forecast and of its covariance, less what the restricted model's parameters can do. If Z is
orthonormal, the ratio is about |Z'u|^2.

That fails if the shocks' sizes change. A coefficient moves the errors' covariance too, so a break in it stands in for a
break in volatility, and the ratio grows with the sample. The robust score leaves out, in each period, whatever a change
in the size of a shock could do, and is scaled by its own sum of squares.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.likelihood.centred import exact_likelihood
from nkdet.likelihood.choice import Likelihood
from nkdet.likelihood.kalman_likelihood import ExactLikelihood

RANK = 1e-7
"""Directions with a smaller share of the largest singular value are rounding."""

MEMORY = 4
"""The past squared errors that are to predict a period's."""


def as_exact(likelihood: Likelihood) -> ExactLikelihood:
    """The two have the same scores after the first periods."""
    if isinstance(likelihood, ExactLikelihood):
        return likelihood
    return exact_likelihood(likelihood.system, likelihood.values, first=likelihood.first)


def _basis(columns: Array, size: float = 1.0) -> Array:
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left[:, singular > RANK * size])


def _beyond(z: Array, nuisance: Array, weights: Array) -> Array:
    """The columns of z in the directions that are tested, less their weighted regression on the others."""
    tested = np.linalg.svd(nuisance)[0][:, nuisance.shape[1] :]
    held, rest = (part / np.maximum(np.linalg.norm(part, axis=0), 1e-150) for part in (z @ nuisance, z @ tested))
    root = np.sqrt(weights)[:, None]
    return np.asarray(rest - held @ np.linalg.lstsq(root * held, root * rest, rcond=RANK)[0])


@dataclass(frozen=True)
class Scores:
    """`directions` is Z, orthonormal. `robust` has each period's robust score, with orthonormal columns."""

    directions: Array
    robust: Array

    @classmethod
    def at(cls, likelihood: ExactLikelihood, theta: Array, nuisance: Array) -> Scores:
        """The columns of `nuisance` are the restricted model's parameters, as directions in the free ones."""
        parameters = likelihood.system.parameters
        sizes = [
            i for i, kind in enumerate(parameters.kinds) if kind in ("sigma", "me") or _is_pivot(parameters.names[i])
        ]
        every = np.union1d(parameters.free, sizes).astype(np.int64)
        errors, mean, cov, _ = likelihood.changes(theta, every)
        (periods, n), free = errors.shape, np.isin(every, parameters.free)
        unit = likelihood.system.units.parameters[every]
        mean, cov = np.nan_to_num(mean) * unit, np.nan_to_num(cov).reshape(periods, n * n, -1) * unit / math.sqrt(2)
        squares = (errors[:, :, None] * errors[:, None] - np.eye(n)).reshape(periods, -1) / math.sqrt(2)
        by_size = cov[:, :, np.isin(every, sizes)]
        left, singular, _ = np.linalg.svd(by_size, full_matrices=False)
        left = left * (singular > 1e-4 * singular[:, :1])[:, None]
        spare = cov - left @ (left.transpose(0, 2, 1) @ cov)
        spare[:, :, np.linalg.norm(spare, axis=(0, 1)) < 1e-6 * np.linalg.norm(cov, axis=(0, 1))] = 0.0
        whole, robust = (
            np.concatenate([mean, part], axis=1)[:, :, free].reshape(-1, free.sum()) for part in (cov, spare)
        )
        # The slope of a product of two errors grows with their variance.
        weights = np.hstack([np.ones((periods, n)), np.tile(np.mean(errors**2, axis=1, keepdims=True), n * n)]).ravel()
        efficient = _beyond(robust, nuisance, weights).reshape(periods, n + n * n, -1)
        scores = np.einsum("ti,tip->tp", np.hstack([errors, squares]), efficient)
        return cls(_basis(_beyond(whole, nuisance, np.ones(len(whole)))), _basis(scores))

    @property
    def can_reject(self) -> bool:
        """False if what is tested does nothing that the size of a shock could not do."""
        return bool(self.robust.shape[1])

    @property
    def statistic(self) -> float:
        """The robust score statistic, which is chi-squared with as many degrees of freedom as `robust` has columns."""
        return float(np.sum(self.robust.sum(axis=0) ** 2))


def _is_pivot(name: str) -> bool:
    kind, *shocks = name.split(".")
    return kind == "chol" and shocks[0] == shocks[1]


def whitened_errors(likelihood: ExactLikelihood, theta: Array) -> Array:
    """Those of the periods that have any, with zeros for missing values."""
    errors = likelihood.changes(theta, likelihood.system.parameters.free[:1]).errors
    return np.asarray(errors[errors.any(axis=1)])


def _standardised(errors: Array) -> Array:
    return np.asarray(errors / np.sqrt(np.sum(errors**2, axis=0) / np.maximum(np.sum(errors != 0, axis=0), 1) + 1e-300))


def _centred_squares(errors: Array) -> Array:
    """Each series' squares, and then their sum."""
    seen = errors != 0
    squares = np.where(seen, errors**2 - np.sum(errors**2, axis=0) / np.maximum(seen.sum(axis=0), 1), 0.0)
    return np.column_stack([squares, squares.sum(axis=1)])


def steady_volatility_pvalue(errors: Array) -> float:
    """The least p-value, by Bonferroni's rule, of a shift in the squared errors, their persistence, and fat tails."""
    squares, pvalues = _centred_squares(errors), []
    for column in squares.T[squares.any(axis=0)]:
        pvalues.append(special.kolmogorov(np.abs(np.cumsum(column)).max() / np.linalg.norm(column)))
        past = np.convolve(column, np.ones(MEMORY))[: len(column) - 1]
        pvalues.append(special.ndtr(-(past @ column[1:]) / (np.linalg.norm(past) * column.std() + 1e-300)))
    standard = _standardised(errors)[errors != 0]
    pvalues.append(special.ndtr(-(np.mean(standard**4) - 3) / math.sqrt(24 / len(standard))))
    return float(min(min(pvalues, default=1.0) * len(pvalues), 1.0))


def spread_factor(errors: Array) -> float:
    """By how much fat tails and persistent volatility inflate a ratio for standard deviations. At least 1.

    It is the largest long-run variance of a series' squared errors, by Bartlett's weights, over the 2 of Gaussian ones.
    """
    squares, lags = _centred_squares(_standardised(errors))[:, :-1], round(len(errors) ** 0.5)
    later = sum((1 - j / (lags + 1)) * np.sum(squares[j:] * squares[:-j], axis=0) for j in range(1, lags + 1))
    variances = (np.sum(squares**2, axis=0) + 2 * np.maximum(later, 0.0)) / np.maximum(np.sum(errors != 0, axis=0), 1)
    return max(float(variances.max()) / 2, 1.0)
