"""Samples for the J test that assume no particular equilibrium.

A long unrestricted VAR approximates whichever process made the data, be it the determinate VAR or an
indeterminate VARMA. Its residuals keep their dates and get random signs, which keeps any
heteroskedasticity. The null is imposed by taking from the equations' residuals the part that the VAR's
past predicts, which recentres the moments and leaves the residuals a moving average of the right order.

Resampling recentred moments in blocks is simpler, but the joints between blocks break the residuals' strong
negative autocorrelation, and the test then rejects too rarely.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimation.moments import Design
from nkdet.estimation.var import UnrestrictedVAR, lagged
from nkdet.formula.expression import INTERCEPT
from nkdet.inference.resample import BURN
from nkdet.solution.filtering import var_space
from nkdet.solution.roots import radius
from nkdet.solution.statespace import StateSpace

MAX_RADIUS = 0.995


def _order(values: Array, least: int) -> int:
    """Akaike's choice, from `least` up to T^(1/3) or what the sample can bear."""
    nobs, n = values.shape
    most = max(min(int(nobs ** (1 / 3)), nobs // (4 * n)), least)
    orders = range(least, most + 1)
    fits = [UnrestrictedVAR.from_rows(lagged(values[most - order :], order), n, False) for order in orders]
    return orders[int(np.argmax([fit.llf - fit.slopes.size for fit in fits]))]


def _covariance(space: StateSpace, left: list[tuple[int, int]], right: list[tuple[int, int]]) -> Array:
    """Between two lists of (column, offset in time)."""
    offsets = [offset for _, offset in left + right]
    auto = space.autocovariances(max(offsets) - min(offsets))
    return np.array([[auto[s - t, i, j] if s >= t else auto[t - s, j, i] for j, t in right] for i, s in left])


@dataclass(frozen=True)
class Sieve:
    """A stationary VAR fitted to the columns of a design, and its residuals.

    Under it, the best prediction of the equations' residuals is `level` plus `slopes` times the deviations
    from their means of the `predictors`, each a (column, offset in time).
    """

    design: Design
    space: StateSpace
    resid: Array
    length: int
    predictors: list[tuple[int, int]]
    slopes: Array
    level: Array

    @classmethod
    def fit(cls, design: Design, values: Array, coefficients: Array) -> Sieve:
        """For the residuals `coefficients` times w_t. A root near 1 is pulled back to MAX_RADIUS."""
        system, n, mean, column = design.system, values.shape[1], values.mean(axis=0), design.columns.index
        order = _order(values - mean, max(system.var_order, 1))
        var = UnrestrictedVAR.from_rows(lagged(values - mean, order), n, False)
        coefs = var.slopes.reshape(order, n, n).transpose(0, 2, 1)
        largest = radius(var_space(coefs, np.eye(n), var.cov, mean).transition)
        coefs = coefs * (MAX_RADIUS / max(largest, MAX_RADIUS)) ** np.arange(1, order + 1)[:, None, None]
        space = var_space(coefs, np.eye(n), var.cov, mean)

        known = {(j, -lag - system.shock_lags) for j in range(n) for lag in range(1, order + 1)}
        known |= {(column(term.name), offset) for term in design.instruments for offset in term.weights}
        predictors, terms = sorted(known), system.residuals.terms
        series = [i for i, key in enumerate(terms) if key != INTERCEPT]
        cross = coefficients[:, series] @ _covariance(
            space, [(column(terms[i][0]), terms[i][1]) for i in series], predictors
        )
        slopes = np.linalg.solve(_covariance(space, predictors, predictors), cross.T).T
        level = coefficients @ [1.0 if key == INTERCEPT else mean[column(key[0])] for key in terms]
        return cls(design, space, var.resid, len(values), predictors, slopes, level)

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """One sample as long as the data and prepared as they were, and the predictable part of its residuals."""
        count, (first, last) = len(self.resid), self.design.margins
        rows = np.concatenate([rng.integers(count, size=BURN + self.length - count), np.arange(count)])
        path = self.space.path(self.resid[rows] * rng.choice([-1.0, 1.0], size=(len(rows), 1)))[0]
        if self.design.system.declaration.demean:
            path -= path[BURN:].mean(axis=0)
        known = np.column_stack([path[BURN + first + at : len(path) - last + at, j] for j, at in self.predictors])
        return path[BURN:] + self.space.mean, self.level + known @ self.slopes.T
