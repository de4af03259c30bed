"""Tests of a model that do not presume a region: of its equations, and of a fit's forecast errors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.gmm.gmm_search import GMMProblem, fit_gmm
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.replications.draws import FAILED, LEAST_DRAWS
from nkdet.replications.parallel import Streams

EQUATION_REFIT_STARTS = 8
ENOUGH = 20
"""The draws above the statistic after which more would add little (Besag and Clifford, 1991)."""

FAR_ABOVE = 5.0
"""A p-value this many times the level needs no more draws."""

ERROR_LAGS = 4


class SequentialPValue(NamedTuple):
    """A p-value, the draws behind it, and the draws that failed besides."""

    pvalue: float
    draws: int
    failed: int


def j_pvalue(problem: GMMProblem, theta: Array, stat: float, alpha: float, streams: Streams) -> SequentialPValue:
    """Bootstrap J from the wild sieve, for as long as it takes to place the p-value against alpha."""
    sieve = Sieve.fit(problem.design, problem.values, problem.criterion.coefficients(theta))
    above = draws = failed = 0
    for number in range(math.ceil(ENOUGH / alpha) - 1):
        rng = streams(number)
        try:
            sample = problem.on_draw(*sieve.draw(rng))
            # More starts can only lower J, so they are spent only on a draw that would count.
            above += all(fit_gmm(sample, theta, n_starts, rng).value >= stat for n_starts in (1, EQUATION_REFIT_STARTS))
            draws += 1
        except FAILED:
            failed += 1
        if draws >= LEAST_DRAWS and (above >= ENOUGH or above > FAR_ABOVE * alpha * draws):
            break
    return SequentialPValue((1 + above) / (1 + draws) if draws > failed else math.nan, draws, failed)


def predictability(resid: Array) -> tuple[float, int]:
    """A portmanteau statistic for forecast errors with gaps, robust to heteroskedasticity, and its terms.

    No degrees of freedom are taken off for the estimated parameters, which makes the test conservative.
    """
    errors = np.nan_to_num(resid / np.sqrt(np.nanmean(resid**2, axis=0)))
    variances, axes = np.linalg.eigh(errors.T @ errors)
    errors = errors @ axes[:, variances > 1e-10 * variances.max()]
    lags, total = min(ERROR_LAGS, len(errors) // 4), 0.0
    for lag in range(1, lags + 1):
        now, past = errors[lag:], errors[:-lag]
        total += np.sum((now.T @ past) ** 2 / np.maximum((now**2).T @ past**2, 1e-300))
    return float(total), lags * errors.shape[1] ** 2
