"""Samples for the J test that assume no particular equilibrium.

A long unrestricted VAR approximates whichever process made the data, be it the determinate VAR or an
indeterminate VARMA. Its leave-one-out residuals keep their dates and get random signs, which keeps any
heteroskedasticity. The null is imposed by taking from the equations' residuals the part that the VAR's
past predicts, which recentres the moments and leaves the residuals a moving average of the right order.

Resampling recentred moments in blocks is simpler, but the joints between blocks break the residuals' strong
negative autocorrelation, and the test then rejects too rarely.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.gmm.moment_conditions import Design
from nkdet.formula.exog import input_rows
from nkdet.likelihood.unrestricted_var import UnrestrictedVAR, lagged, least_squares
from nkdet.replications.draws import BURN
from nkdet.solution.filtering import var_space
from nkdet.solution.roots import radius
from nkdet.solution.statespace import StateSpace

MAX_RADIUS = 0.995


def _fit_var(values: Array, inputs: Array, order: int, longest: int, usable: Array) -> UnrestrictedVAR:
    """On the `usable` periods that have their `longest` lags."""
    rows, n = lagged(values, longest), values.shape[1]
    periods = longest + np.flatnonzero(usable[longest:] & ~np.isnan(rows).any(axis=1))
    rows = rows[periods - longest]
    return UnrestrictedVAR.from_rows(
        np.hstack([rows[:, : n * (order + 1)], inputs[periods], rows[:, -1:]]), n, False, periods
    )


def _order(values: Array, inputs: Array, least: int, usable: Array) -> int:
    """Akaike's choice, from `least` up to T^(1/3) or what the sample can bear."""
    nobs, n = int(np.sum(usable & ~np.isnan(values).any(axis=1))), values.shape[1]
    most = max(min(int(nobs ** (1 / 3)), nobs // (4 * n)), least)
    orders = range(least, most + 1)
    fits = [_fit_var(values, inputs, order, most, usable) for order in orders]
    return orders[int(np.argmax([fit.llf - fit.slopes.size for fit in fits]))]


def _covariance(space: StateSpace, left: list[tuple[int, int]], right: list[tuple[int, int]]) -> Array:
    """Between two lists of (column, offset in time)."""
    offsets = [offset for _, offset in left + right]
    auto = space.autocovariances(max(offsets) - min(offsets))
    return np.array([[auto[s - t, i, j] if s >= t else auto[t - s, j, i] for j, t in right] for i, s in left])


def _parts(resid: Array, current: list[int]) -> Array:
    """The residuals in parts that each get their own signs: what the `current` instruments explain, and the rest.

    One sign for all would leave the product of a residual and an instrument of the same date as it is.
    """
    if not current:
        return resid[None]
    explained = resid[:, current] @ least_squares(resid[:, current], resid)
    return np.array([explained, resid - explained])


@dataclass(frozen=True)
class Sieve:
    """A stationary VAR fitted to the `random` columns of a design, over their `sizes`, and its residuals' `parts`.

    A sample is `baseline`, the data's means plus their response to the exogenous columns, and a path of that VAR. The
    best prediction of the equations' residuals is then their value on the baseline, `level`, plus `slopes` times the
    path's `predictors`, each a (column, offset in time). The residuals are those of the `periods`, and a sample is NaN
    wherever the baseline is.

    The VAR is Bühlmann's (1997) sieve, and its residuals get the random signs of the wild bootstrap.
    """

    design: Design
    space: StateSpace
    parts: Array
    random: list[int]
    sizes: Array
    baseline: Array
    predictors: list[tuple[int, int]]
    slopes: Array
    level: Array
    periods: Array

    @classmethod
    def fit(
        cls, design: Design, values: Array, coefficients: Array, *, leave_out: bool = True, usable: Array | None = None
    ) -> Sieve:
        """For the residuals `coefficients` times w_t. A root near 1 is pulled back to MAX_RADIUS.

        A statistic that is itself robust to heteroskedasticity can do without `leave_out` residuals. If only some rows
        of the design are `usable`, the VAR is fitted to those.
        """
        system = design.system
        names = [name for name in design.columns if name not in system.exog]
        random, n = [design.columns.index(name) for name in names], len(names)
        means, sizes = np.nanmean(values, axis=0), np.nanstd(values[:, random], axis=0)
        centred, own = values - means, np.ones(len(values), dtype=bool)
        own[design.margins[0] : len(values) - design.margins[1]] = True if usable is None else usable
        inputs = input_rows(system.var_exog, design.columns, np.nan_to_num(centred))
        order = _order(centred[:, random] / sizes, inputs, max(system.var_order, 1), own)
        var = _fit_var(centred[:, random] / sizes, inputs, order, order, own)
        coefs = var.slopes[: n * order].reshape(order, n, n).transpose(0, 2, 1)
        resid = var.left_out_resid if leave_out else var.resid
        cov = resid.T @ resid / len(resid)
        largest = radius(var_space(coefs, np.eye(n), cov, np.zeros(n)).transition)
        coefs = coefs * (MAX_RADIUS / max(largest, MAX_RADIUS)) ** np.arange(1, order + 1)[:, None, None]
        space = var_space(coefs, np.eye(n), cov, np.zeros(n))
        baseline = values.copy()
        baseline[:, random] = np.where(np.isnan(values[:, random]), np.nan, means[random])
        if system.exog:
            driven = var_space(coefs, np.eye(n), cov, np.zeros(n), var.slopes[n * order :].T)
            response = driven.run(np.zeros((len(values), n)), 0, inputs)[0]
            baseline[:, random] += (response - response.mean(axis=0)) * sizes

        known = {(j, -lag - system.shock_lags) for j in range(n) for lag in range(1, order + 1)}
        known |= {
            (names.index(term.name), at) for term in design.instruments if term.name in names for at in term.weights
        }
        predictors, terms = sorted(known), system.residuals.terms
        series = {i: (names.index(name), offset) for i, (name, offset) in enumerate(terms) if name in names}
        weights = coefficients[:, list(series)] * sizes[[j for j, _ in series.values()]]
        cross = weights @ _covariance(space, list(series.values()), predictors)
        return cls(
            design=design,
            space=space,
            parts=_parts(resid, [j for j, at in predictors if at >= 0]),
            random=random,
            sizes=sizes,
            baseline=baseline,
            predictors=predictors,
            slopes=np.linalg.solve(_covariance(space, predictors, predictors), cross.T).T,
            level=design.arrays(baseline)[0] @ coefficients.T,
            periods=np.asarray(var.periods),
        )

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """One sample as long as the data and prepared as they were, and the predictable part of its residuals."""
        count, (first, last), values = self.parts.shape[1], self.design.margins, self.baseline.copy()
        rows = np.full(BURN + len(values), -1)
        rows[BURN + self.periods] = np.arange(count)
        rows[rows < 0] = rng.integers(count, size=len(rows) - count)
        signs = rng.choice([-1.0, 1.0], size=(len(self.parts), len(rows), 1))
        path = self.space.path(np.sum(self.parts[:, rows] * signs, axis=0))[0]
        if self.design.system.declaration.demean:
            path -= path[BURN:].mean(axis=0, where=~np.isnan(values[:, self.random]))
        known = np.column_stack([path[BURN + first + at : len(path) - last + at, j] for j, at in self.predictors])
        values[:, self.random] += path[BURN:] * self.sizes
        return values, self.level + known @ self.slopes.T
