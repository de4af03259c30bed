"""The unrestricted VAR that the model's reduced form is tested against."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import DataError

REDUNDANT = 1e-12
"""Regressors of unit length whose singular value is below this, such as a trend and its lag, count as one."""

LEAST_OWN = 0.25
"""No residual is taken to have shrunk to less than this share."""


def lagged(values: Array, order: int) -> Array:
    """Rows (x_t, x_{t-1}, ..., x_{t-order}, 1)."""
    nobs, n = max(len(values) - order, 0), values.shape[1]
    out = np.ones((nobs, n * (order + 1) + 1))
    for lag in range(order + 1):
        out[:, lag * n : (lag + 1) * n] = values[order - lag : order - lag + nobs]
    return out


def column_sizes(x: Array) -> Array:
    """Each column's length, or 1 for a column of zeros."""
    sizes = np.linalg.norm(x, axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def least_squares(x: Array, y: Array) -> Array:
    """The coefficients of each column of y on x. No column of x is taken for redundant because of its units."""
    sizes = column_sizes(x)
    return np.asarray(np.linalg.lstsq(x / sizes, y, rcond=REDUNDANT)[0] / sizes[:, None])


@dataclass(frozen=True)
class UnrestrictedVAR:
    """Least squares of `y` on `regressors`: its lags, any exogenous terms, then a constant if there is one.

    `periods` dates the rows, where some have been dropped.
    """

    y: Array
    regressors: Array
    periods: Array | None = None

    @classmethod
    def from_rows(cls, rows: Array, n: int, constant: bool, periods: Array | None = None) -> UnrestrictedVAR:
        """From the output of `lagged` for n series."""
        regressors = rows[:, n:] if constant else rows[:, n:-1]
        if len(rows) < regressors.shape[1] + n + 1:
            raise DataError(
                f"Too few rows: {len(rows)} observations are left after lags, and the unrestricted VAR needs "
                f"at least {regressors.shape[1] + n + 1}. Use a longer sample."
            )
        return cls(rows[:, :n], regressors, periods)

    @cached_property
    def slopes(self) -> Array:
        """The coefficients, a column for each equation."""
        return least_squares(self.regressors, self.y)

    @cached_property
    def rank(self) -> int:
        """The number of regressors that are not redundant."""
        return int(np.linalg.matrix_rank(self.regressors / column_sizes(self.regressors), tol=REDUNDANT * 10))

    @cached_property
    def resid(self) -> Array:
        """The residuals."""
        return np.asarray(self.y - self.regressors @ self.slopes)

    @property
    def left_out_resid(self) -> Array:
        """Each period's error when it is left out of the fit, scaled back to the residuals' size.

        Least squares shrinks the residuals most where the data are most volatile, which hides heteroskedasticity.
        """
        basis = np.linalg.svd(self.regressors / column_sizes(self.regressors), full_matrices=False)[0][:, : self.rank]
        errors = self.resid / np.maximum(1 - np.sum(basis**2, axis=1), LEAST_OWN)[:, None]
        sizes = column_sizes(self.resid)
        return np.asarray(errors * np.linalg.norm(self.resid / sizes) / np.linalg.norm(errors / sizes))

    @cached_property
    def cov(self) -> Array:
        """The maximum-likelihood covariance of the residuals."""
        return np.asarray(self.resid.T @ self.resid / len(self.y))

    @property
    def llf(self) -> float:
        """The maximised Gaussian log-likelihood."""
        nobs, n = self.y.shape
        return float(-0.5 * nobs * (n * (math.log(2 * math.pi) + 1) + np.linalg.slogdet(self.cov)[1]))

    @cached_property
    def with_constant(self) -> UnrestrictedVAR:
        """The same VAR with a constant, if it has none."""
        if self.regressors.size and np.all(self.regressors[:, -1] == 1):
            return self
        return UnrestrictedVAR(self.y, np.column_stack([self.regressors, np.ones(len(self.y))]), self.periods)

    @property
    def offset_statistic(self) -> float:
        """The likelihood ratio for adding a constant.

        Demeaning leaves the residuals a mean of order 1/T, so this is near 0 unless some combination of the series
        has innovations as small as that.
        """
        return 2 * (self.with_constant.llf - self.llf)

    def past_resid(self, lags: int) -> Array:
        """The residuals' first `lags` lags, with zeros before the sample and in its gaps."""
        n, rows = self.y.shape[1], np.arange(len(self.y)) if self.periods is None else self.periods - self.periods[0]
        dated = np.zeros((lags + rows[-1] + 1, n))
        dated[lags + rows] = self.resid
        return lagged(dated, lags)[rows, n:-1]

    def score_statistic(self, resid: Array, extra: Array | None = None) -> float:
        """tr(Sigma^-1 U'Z (Z'Z)^-1 Z'U) for residuals U, with Z the regressors and any `extra` ones."""
        z = self.regressors if extra is None else np.hstack([self.regressors, extra])
        explained = z @ least_squares(z, resid)
        resid, explained = resid / column_sizes(resid), explained / column_sizes(resid)
        return float(len(z) * np.trace(np.linalg.solve(resid.T @ resid, explained.T @ explained)))

    def autocorrelation_statistic(self, lags: int) -> float:
        """The vector form of Breusch's (1978) and Godfrey's (1978) statistic.

        It is the `score_statistic` of the VAR's own residuals, with their `lags`, zero before the sample, as extra
        regressors. The VAR is given a constant, since a mean left in its residuals would pass for autocorrelation.
        """
        n, var = self.y.shape[1], self.with_constant
        if len(self.y) <= var.regressors.shape[1] + n * (lags + 1):
            raise DataError(f"Too few rows to test {lags} lags of the residuals. Use fewer lags.")
        return var.score_statistic(var.resid, var.past_resid(lags))
