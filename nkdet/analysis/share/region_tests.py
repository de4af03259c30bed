"""Each region as a null, tested at its least favourable point: the one inside it that fits the data best.

With Q the continuously updated GMM criterion, or minus twice the log-likelihood, the statistic is

    D = (the least Q in the region) - (the least Q anywhere)

If the truth lies where the region's boundary is smooth, D is zero or a chi-squared(1) with even odds (Chernoff, 1954).
Further inside it is smaller. Unlike a Wald test, D does not depend on how the rule is parameterised.

A rule that is a regression has its least favourable point by least squares, and its p-value from `regression.py`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nkdet._typing import Array, Objective
from nkdet.analysis.regions.pvalues import volatility_factor
from nkdet.analysis.regions.survey import Survey
from nkdet.analysis.share.link import Link
from nkdet.analysis.share.regression import Regression, is_regression
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.optimize.minimize import value_of
from nkdet.solution.roots import DETERMINATE, STABLE
from nkdet.solution.status import classify_rows

SPREADS, SCOUTS = (1, 2, 4, 8, 16, 32), 100
"""The region is sought among so many draws at each of these multiples of the standard errors."""

NEAREST, SEARCHES, HALVINGS = 12, 6, 10
"""The nearest draws are moved to the boundary in so many halvings, and the best of those start the searches."""

RESTARTS, NEGLIGIBLE = 4, 0.01
"""A search that stops early starts again, up to so many times, until that gains less than this in D."""

SLACK = 1e-6
"""A search may end this far outside the region, as its constraints measure it."""

UNDEFINED = 1e6
"""The criterion, for the optimiser, where it has no value."""


class RegionTest(NamedTuple):
    """The p-value, which is NaN if no point of the region was found; and whether the search for it converged."""

    pvalue: float
    converged: bool = True


class RegionTester:
    """The tests that one fit gives. A point `z` is the distance from its estimates, in standard errors."""

    def __init__(self, estimate: GMMEstimate | MLEstimate) -> None:
        parameters, free = estimate.system.parameters, estimate.fit.free
        self.estimate, self.centre = estimate, estimate.theta[free]
        self.cov = np.nan_to_num(estimate.covariance.of(np.eye(len(free))))
        errors = np.sqrt(np.diag(self.cov))
        self.scale = np.where(errors > 0, errors, estimate.system.units.parameters[free] / 10)
        self.lower, self.upper = (
            (ends[free] - self.centre) / self.scale for ends in (parameters.lower, parameters.upper)
        )

        # In a short sample the residuals are too small, by the degrees of freedom that each equation uses up.
        coefficients = len(np.intersect1d(free, parameters.coefficients)) / len(estimate.system.equations.forms)
        self.df = max(estimate.nobs - coefficients, 1.0)
        self.factor = self.df / estimate.nobs
        self.regression = Regression(estimate) if is_regression(estimate) else None
        self.objective: Objective
        if self.regression is not None:
            self.objective = self.regression
        elif isinstance(estimate, GMMEstimate):
            self.objective = estimate.problem.criterion.updated(estimate.theta, free)
        else:
            self.objective = estimate.likelihood.objective(estimate.theta, free, "any")
            self.factor *= 2 / volatility_factor(estimate.surprises.to_numpy())
        self.least = value_of(self.objective, len(free))(self.centre)

    def __call__(self, link: Link, region: str) -> RegionTest:
        """The test that the model which the fit is linked to lies in a region."""
        if classify_rows(link.model, link(self.estimate.theta[None]))[0] == region:
            return RegionTest(1.0)
        margins = _Margins(self, link, region)
        starts = sorted(self._on_the_boundary(margins), key=lambda z: self._excess(z)[0])[:SEARCHES]
        if not starts or self._excess(starts[0])[0] >= UNDEFINED:
            return RegionTest(math.nan)

        best, converged = min(
            (self._search(start, margins) for start in starts), key=lambda end: self._excess(end[0])[0]
        )
        if self.regression is not None:
            return RegionTest(self._by_bootstrap(self.regression, best), converged)

        # The root of D is a one-sided t statistic.
        stat = max(self._excess(best)[0], 0.0)
        return RegionTest(float(special.stdtr(self.df, -math.sqrt(stat))), converged)

    def _by_bootstrap(self, regression: Regression, z: Array) -> float:
        """The p-value at the best point of a region, in the estimates that are free to move there."""
        enters_regression = np.isin(self.estimate.fit.free, self.estimate.system.parameters.coefficients)
        moving = enters_regression & (self.lower + SLACK < z) & (z < self.upper - SLACK)

        # At the best point the criterion rises straight across the boundary. That gives a direction even at a corner.
        inwards = self._excess(z)[1][moving]
        if not inwards.any():
            return math.nan
        return regression.pvalue(self.centre + self.scale * z, inwards, np.diag(self.scale)[:, moving])

    def thetas(self, points: Array) -> Array:
        """The fit's whole parameter vector at each row."""
        thetas = np.tile(self.estimate.theta, (len(points), 1))
        thetas[:, self.estimate.fit.free] = self.centre + self.scale * points
        return thetas

    def _excess(self, z: Array) -> tuple[float, Array]:
        """Q less its least value, and the gradient of that."""
        gradient = np.zeros(len(z))
        value = self.objective(self.centre + self.scale * z, gradient)
        if not math.isfinite(value):
            return UNDEFINED, np.zeros(len(z))
        return self.factor * (value - self.least), self.factor * self.scale * gradient

    @property
    def _correlation(self) -> Array:
        """That of the estimates. One without a standard error is taken to be independent of the others."""
        correlation = self.cov / np.outer(self.scale, self.scale)
        np.fill_diagonal(correlation, 1.0)
        return np.asarray(correlation)

    def _wald(self, points: Array, used: Array) -> Array:
        """For each row, in the estimates that the model uses."""
        weights = np.linalg.pinv(self._correlation[np.ix_(used, used)], hermitian=True)
        return np.asarray(np.einsum("ni,ij,nj->n", points[:, used], weights, points[:, used]))

    def _on_the_boundary(self, margins: _Margins) -> list[Array]:
        """Some points just inside the region, on the sides of it that are near the estimates."""
        link, used, correlation = margins.link, margins.link.used, self._correlation
        if not used.any():
            return []
        # The estimates that the model does not use move only as far as their regression on the others says.
        own = correlation[np.ix_(used, used)]
        regression = np.linalg.pinv(own, hermitian=True) @ correlation[used]

        # A p-value is a fact about the data, so the user's seed has no part in it.
        found, rng = np.zeros((0, len(used))), np.random.default_rng(0)
        for spread in SPREADS:
            draws = spread * rng.multivariate_normal(np.zeros(len(own)), own, SCOUTS, check_valid="ignore")
            points = np.clip(draws @ regression, self.lower, self.upper)
            found = np.vstack([found, points[classify_rows(link.model, link(self.thetas(points))) == margins.region]])
            if len(found) >= 4 * NEAREST:
                break
        nearest = found[np.argsort(self._wald(found, used))[:NEAREST]]
        return [margins.first_inside(np.zeros(len(used)), z) for z in nearest]

    def _search(self, start: Array, margins: _Margins) -> tuple[Array, bool]:
        """The point of least Q inside the bounds and the region, and whether the search converged."""
        best = start
        for _ in range(RESTARTS):
            end = optimize.minimize(
                self._excess,
                best,
                jac=True,
                method="SLSQP",
                bounds=optimize.Bounds(self.lower, self.upper),
                constraints={"type": "ineq", "fun": margins, "jac": margins.jacobian},
                options={"ftol": 1e-6, "maxiter": 100},
            )
            # Where the boundary has a kink, a search can stop early, or just outside.
            point = end.x if margins(end.x).min() > -SLACK else margins.first_inside(end.x, best)
            gain = self._excess(best)[0] - self._excess(point)[0]
            if gain > 0:
                best = point
            if end.success and gain > -NEGLIGIBLE or abs(end.fun - self._excess(best)[0]) + gain < NEGLIGIBLE:
                return best, True
        return best, False


class _Margins:
    """Functions of z that are all positive inside a region, from the two roots that decide it."""

    def __init__(self, tester: RegionTester, link: Link, region: str) -> None:
        self.tester, self.link, self.region = tester, link, region
        self.survey = Survey(link.model, link.base)

    def __call__(self, z: Array) -> Array:
        moduli = self.survey.moduli(self.link(self.tester.thetas(z[None]))[0])

        # A unique solution takes the smaller half of the roots. Each is mapped to (-1, 1), with 0 on the unit circle.
        middle = len(moduli) // 2
        last_taken, first_left = 1 - 2 / (1 + moduli[middle - 1 : middle + 1] / STABLE)
        return np.array([-last_taken, first_left] if self.region == DETERMINATE else [-first_left])

    def jacobian(self, z: Array) -> Array:
        """By forward differences, in the estimates that the model uses."""
        here, step = self(z), 1e-6
        slopes = np.zeros((len(here), len(z)))
        for j in np.flatnonzero(self.link.used):
            slopes[:, j] = (self(z + step * np.eye(len(z))[j]) - here) / step
        return slopes

    def first_inside(self, outside: Array, inside: Array) -> Array:
        """Where the line from a point outside the region to one inside enters it, by bisection."""
        for _ in range(HALVINGS):
            middle = (outside + inside) / 2
            if self(middle).min() >= 0:
                inside = middle
            else:
                outside = middle
        return inside
