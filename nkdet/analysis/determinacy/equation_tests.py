"""Tests of a model that do not presume a region: of its equations, and of a fit's forecast errors."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.analysis.regions.best_fits import divergence
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, estimate_gmm, j_test
from nkdet.estimators.gmm.gmm_search import fit_gmm
from nkdet.estimators.gmm.pooled import PooledProblem, Problem
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.exceptions import held_warnings
from nkdet.optimize.covariance import directions
from nkdet.replications import parallel
from nkdet.replications.draws import FAILED, LEAST_DRAWS
from nkdet.replications.parallel import Streams
from nkdet.report.hypothesis import HypothesisTest

EQUATION_STARTS, EQUATION_REFIT_STARTS = 40, 8
PATIENCE_BY_EQUATION = 2
"""An equation's own p-value that is not settled gets up to this many times the usual draws."""


class SequentialJ:
    """Draws of J from the wild sieve, for as long as it takes to place the p-value of `stat` against a level.

    The p-value is (1 + above) / (1 + draws), with early stopping after Besag and Clifford (1991).
    """

    def __init__(self, problem: Problem, theta: Array, stat: float, streams: Streams) -> None:
        self.problem, self.theta, self.stat, self.streams = problem, theta, stat, streams
        self.sieve = problem.sieve(theta)
        self.above = self.draws = self.failed = 0

    @property
    def pvalue(self) -> float:
        """NaN if most draws failed."""
        return (1 + self.above) / (1 + self.draws) if self.draws > self.failed else math.nan

    def draw(self) -> None:
        """One more."""
        rng = self.streams(self.draws + self.failed)
        try:
            sample = self.problem.on_draw(*self.sieve.draw(rng))
            # More starts can only lower J, so they are spent only on a draw that would count.
            self.above += all(
                fit_gmm(sample, self.theta, n_starts, rng).value >= self.stat for n_starts in (1, EQUATION_REFIT_STARTS)
            )
            self.draws += 1
        except FAILED:
            self.failed += 1

    def settle(self, level: float, usual: int, patience: int) -> bool:
        """Draw until the p-value is plainly above the level, or plainly below it after the `usual` draws."""
        with parallel.progress(patience * usual, "testing the equations") as advance:
            while not self._is_settled(level, usual):
                if self.draws + self.failed >= patience * usual or self.failed > max(self.draws, usual / 2):
                    return False
                self.draw()
                advance(1)
        return True

    def _is_settled(self, level: float, usual: int) -> bool:
        above, draws = self.above, self.draws
        if above <= level * draws:
            return draws + self.failed >= usual and special.bdtr(above, draws, level) < thresholds.UNLIKELY
        is_known = above >= thresholds.ENOUGH or above > thresholds.FAR_ABOVE * level * draws
        return draws >= LEAST_DRAWS and is_known and special.bdtrc(above - 1, draws, level) < thresholds.UNLIKELY


def usual_draws(alpha: float) -> int:
    """Those behind a rejection."""
    return math.ceil(thresholds.ENOUGH / alpha) - 1


@dataclass(frozen=True)
class EquationCheck:
    """The test of the equations, and why it cannot be relied on, if so. It is `settled` unless too close to call."""

    estimate: GMMEstimate
    test: HypothesisTest
    doubt: str
    n_failed: int
    settled: bool


def powerful_estimate(gmm: GMMEstimate, streams: Streams) -> GMMEstimate:
    """CU-GMM with the instruments of `gmm`, but with moving-average weights, which give J more power.

    Each regime is demeaned apart, or one that is very persistent would leave constants in the equations of the others.
    """
    options = GMMOptions(instruments=gmm.options.instruments, weight="ma")
    if options == gmm.options and not isinstance(gmm.problem, PooledProblem):
        return gmm
    start = gmm.system.parameters.values if divergence(gmm) else gmm.theta
    with held_warnings():
        return estimate_gmm(gmm.spec, start, options, n_starts=EQUATION_STARTS, seed=streams(0), own_means=True)


def check_equations(estimate: GMMEstimate, alpha: float, streams: Streams) -> EquationCheck:
    """Hansen's J at a `powerful_estimate`, with a wild bootstrap for size."""
    test = j_test(estimate)
    found = SequentialJ(estimate.problem, estimate.theta, test.stat, Streams(streams(1)))
    settled = found.settle(alpha, usual_draws(alpha), thresholds.PATIENCE)
    doubt = f"the GMM fit {how}" if (how := divergence(estimate)) else ""
    if math.isnan(found.pvalue):
        doubt = "most replications of the test of the equations failed"
    test = replace(test, name="Specification test", pvalue=found.pvalue, bootstrap=found.draws)
    return EquationCheck(estimate, test, doubt, found.failed, settled)


def least_j(problem: Problem, start: Array, streams: Streams) -> tuple[SequentialJ, int]:
    """J at its minimum, with no draws yet, and the moments less the parameters that they identify."""
    theta = (fit := fit_gmm(problem, start, EQUATION_STARTS, streams(0))).theta
    slopes, unit = problem.criterion.jacobian(theta, problem.free), problem.system.units.parameters[problem.free]
    whitened = np.linalg.solve(np.linalg.cholesky(problem.moment_cov(theta)[1]), slopes)
    rank = directions(whitened, theta[problem.free], unit).kept.shape[1] if len(unit) else 0
    return SequentialJ(problem, theta, fit.value, Streams(streams(1))), problem.n_moments - rank


def each_equation(estimate: GMMEstimate, alpha: float, streams: Streams) -> pd.DataFrame:
    """J of each equation's own moments, over its own parameters, so that a fault in one does not touch the others.

    Holm's (1979) adjustment multiplies the k-th smallest of m p-values by m - k + 1, and keeps their order.
    """
    whole, names = estimate.problem, estimate.system.equations.names
    table, tests = untested(names), {}
    for i, name in enumerate(names):
        problem = whole.of_equations(slice(i, i + 1))
        found, df = least_j(problem, estimate.theta, Streams(streams(i)))
        table.loc[name, ["stat", "df"]] = found.stat, df
        if df:
            tests[name] = found
    usual, waiting = math.ceil(max(thresholds.ENOUGH / 2, 3 * len(tests)) / alpha) - 1, dict(tests)
    while waiting:
        for found in waiting.values():
            found.settle(alpha / len(waiting), usual, PATIENCE_BY_EQUATION)
        if not waiting[least := min(waiting, key=lambda name: waiting[name].pvalue)].pvalue <= alpha / len(waiting):
            break
        del waiting[least]
    table["pvalue"] = pd.Series({name: found.pvalue for name, found in tests.items()}, dtype=float)
    table.attrs["n_failed"] = sum(found.failed for found in tests.values())
    return table.assign(pvalue_holm=holm(table["pvalue"]))


def untested(names: tuple[str, ...]) -> pd.DataFrame:
    """The table of `each_equation`, with nothing in it."""
    columns = {"stat": math.nan, "df": 0, "pvalue": math.nan, "pvalue_holm": math.nan}
    return pd.DataFrame(columns, index=pd.Index(names, name="equation"))


def holm(pvalues: pd.Series) -> pd.Series:
    """Holm's (1979) adjusted p-values. One that is NaN does not count.

    For m of them in rising order,

        adjusted p_k = min(1, max over j ≤ k of (m − j + 1) p_j)
    """
    ordered = pvalues.dropna().sort_values(kind="stable")
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1.0).reindex(pvalues.index)


def forecast_error_test(surprises: pd.DataFrame) -> HypothesisTest:
    """What stands in for J where the equations cannot be evaluated on the data."""
    null = "the best fit's forecast errors cannot be predicted from their past"
    return HypothesisTest.chi2("Portmanteau test", null, *predictability(surprises.to_numpy()))


def predictability(resid: Array) -> tuple[float, int]:
    """A portmanteau statistic for forecast errors with gaps, robust to heteroskedasticity, and its terms.

    No degrees of freedom are taken off for the estimated parameters, which makes the test conservative.

    For uncorrelated components e_i of the errors, it is a vector form of Lobato, Nankervis and Savin's (2001)

        Q = Σ over lags l and pairs i, j of (Σ_t e_{i,t} e_{j,t-l})² / Σ_t e_{i,t}² e_{j,t-l}²
    """
    errors = np.nan_to_num(resid / np.sqrt(np.nanmean(resid**2, axis=0)))
    variances, axes = np.linalg.eigh(errors.T @ errors)
    errors = errors @ axes[:, variances > 1e-10 * variances.max()]
    lags, total = min(thresholds.ERROR_LAGS, len(errors) // 4), 0.0
    for lag in range(1, lags + 1):
        now, past = errors[lag:], errors[:-lag]
        total += np.sum((now.T @ past) ** 2 / np.maximum((now**2).T @ past**2, 1e-300))
    return float(total), lags * errors.shape[1] ** 2
