"""A rule that is a regression on its own lags and on exogenous columns, and the bootstrap test of a boundary in it.

In a short sample, least squares understates the rule's smoothing, and with it the long-run responses. Asymptotic tests
then reject determinacy several times too often. A recursive wild bootstrap under the null has the same bias, and so
allows for it (Gonçalves and Kilian, 2004).
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from nkdet._typing import Array
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.gmm.moment_conditions import Design
from nkdet.formula.terms import Term
from nkdet.optimize.multistart import filled
from nkdet.replications.draws import bootstrap_pvalue

BATCHES, BATCH = 9, 111
"""The bootstrap has 999 draws, which are made in batches to save memory."""


def is_regression(estimate: Estimate) -> bool:
    """Whether the fit is of one observed series, and takes all that is on the right of its equation as given."""
    system = estimate.system
    if len(system.series) > 1 or system.forecasts or system.shock_lags or system.declaration.measurement_error:
        return False
    if not isinstance(estimate, GMMEstimate):
        return True
    lags = [Term(name, offset) for name, offset in system.residuals.terms if name in system.series and offset < 0]
    return all(lag in estimate.design.instruments for lag in lags)


class Regression:
    """The residual e_t = c_t' w_t, where w_t has the equation's terms, and the series itself has a coefficient of 1."""

    def __init__(self, estimate: Estimate) -> None:
        system, design = estimate.system, Design(estimate.system, (), False)
        sample, terms = estimate.spec.sample(design.columns), system.residuals.terms
        self.system, self.theta, self.free = system, estimate.theta, estimate.fit.free
        self.w, *_, kept = design.complete(sample.values)
        self.series, self.rows = sample.values[:, 0], design.margins[0] + kept
        self.regime = system.timeline.regimes(sample.first, len(sample.index))[self.rows]
        self.slots = np.array([one.slots[0] for one in system.residuals_by_regime])
        self.lags = {j: -offset for j, (name, offset) in enumerate(terms) if name in system.series}
        self.left = terms.index((system.series[0], 0))

    def _coefficients(self, x: Array) -> tuple[Array, Array]:
        """c_t at some estimates, a row a period, and its derivatives on a last axis."""
        theta, tape = filled(self.theta, self.free, x), self.system.residuals.tape
        c, d_c = tape.run(theta)[self.slots], tape.jacobian(theta, self.slots, self.free)

        # Divide by the coefficient of the series itself, with the quotient rule for the derivatives.
        own, d_own = c[:, [self.left]], d_c[:, [self.left]]
        c = c / own
        d_c = (d_c - c[..., None] * d_own) / own[..., None]
        return c[self.regime], d_c[self.regime]

    def __call__(self, x: Array, gradient: Array) -> float:
        """T times the log of the sum of squares."""
        c, d_c = self._coefficients(x)
        errors = np.sum(c * self.w, axis=1)
        squares = float(errors @ errors)
        if not 0 < squares < math.inf:
            return math.inf
        gradient[:] = 2 * len(errors) / squares * np.einsum("t,tj,tjk->k", errors, self.w, d_c)
        return len(errors) * math.log(squares)

    def pvalue(self, x: Array, inwards: Array, steps: Array) -> float:
        """For the null that the truth is on a boundary, against its lying beyond. x is the best point on it.

        Each column of `steps` is a way in which x may move, and `inwards` has the rate at which each enters the region.
        """
        c, d_c = self._coefficients(x)
        across, along = d_c @ steps @ inwards, d_c @ steps @ linalg.null_space(inwards[None])
        observed = self._score(self.w[None], c, across, along)[0]

        # Residuals are too small by the parameters that were fitted under the null.
        nobs, rng = len(self.w), np.random.default_rng(0)
        errors = np.sum(c * self.w, axis=1) * math.sqrt(nobs / max(nobs - along.shape[-1], 1))
        draws = []
        for _ in range(BATCHES):
            terms = self._simulated(c, errors * rng.choice([-1.0, 1.0], size=(BATCH, nobs)))
            draws.append(self._score(terms, c, across, along))
        return float(bootstrap_pvalue(observed, np.concatenate(draws)))

    def _simulated(self, c: Array, errors: Array) -> Array:
        """w_t for each row of errors. The exogenous columns, and the first values of the series, stay as they are."""
        series, w = np.tile(self.series, (len(errors), 1)), np.tile(self.w, (len(errors), 1, 1))
        columns, lags = np.array(list(self.lags)), np.array(list(self.lags.values()))
        for t, row in enumerate(self.rows):
            # The series takes the value that leaves this period's error as the residual.
            w[:, t, columns] = series[:, row - lags]
            series[:, row] += errors[:, t] - w[:, t] @ c[t]
            w[:, t, self.left] = series[:, row]
        return w

    def _score(self, w: Array, c: Array, across: Array, along: Array) -> Array:
        """The t statistic of the score across the boundary, in each sample. It allows for heteroskedasticity."""
        errors, slope = np.einsum("btj,tj->bt", w, c), np.einsum("btj,tj->bt", w, across)
        others = np.einsum("btj,tjk->btk", w, along)
        if self.system.declaration.demean:
            others = np.concatenate([others, np.ones((*errors.shape, 1))], axis=2)

        # Clear the errors and their slope of the moves along the boundary, as estimating under the null would.
        both = np.stack([errors, slope], axis=2)
        cleared = both - others @ (np.linalg.pinv(others) @ both)
        scores = cleared[..., 0] * cleared[..., 1]
        return np.asarray(scores.sum(axis=1) / np.linalg.norm(scores, axis=1))
