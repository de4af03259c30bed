"""Samples without a break. Residuals keep their dates and get random signs, so any change in volatility stays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.breaks.break_statistics import fit_common, wald_path
from nkdet.estimators.gmm.gmm_search import refit_gmm
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.formula.carry import carry_over
from nkdet.likelihood.unrestricted_var import UnrestrictedVAR, lagged
from nkdet.replications.draws import FAILED
from nkdet.replications.parallel import Streams
from nkdet.solution.filtering import var_space
from nkdet.solution.roots import radius

BREAK_STARTS = 8
BIAS_DRAWS = 100


@dataclass(frozen=True)
class VARReplication:
    """Call with a replication's number for the sup-Wald statistic of a sample from a VAR with constant `slopes`."""

    first_rows: Array
    slopes: Array
    resid: Array
    trim: float
    streams: Streams

    @classmethod
    def build(cls, values: Array, order: int, trim: float, streams: Streams) -> VARReplication:
        """Least squares understates persistence, and with it the statistic, so its bias is removed (Kilian, 1998)."""
        values, n = (values - values.mean(axis=0)) / values.std(axis=0), values.shape[1]
        var = _fit(values, order)
        plain = cls(values[:order], var.slopes, var.left_out_resid, trim, streams)
        bias = (
            np.mean([_fit(plain.sample(streams(0, i)), order).slopes for i in range(BIAS_DRAWS)], axis=0) - var.slopes
        )
        bias[-1] = 0.0
        stationary = (share for share in np.linspace(1, 0, 21) if _radius(var.slopes - share * bias, n) < 1)
        return cls(values[:order], var.slopes - next(stationary, 0.0) * bias, var.left_out_resid, trim, streams)

    def sample(self, rng: np.random.Generator) -> Array:
        """One that starts as the data do."""
        order, n = self.first_rows.shape
        pushes = self.slopes[-1] + self.resid * rng.choice([-1.0, 1.0], size=(len(self.resid), 1))
        values = np.vstack([self.first_rows, pushes])
        oldest_first = self.slopes[:-1].reshape(order, n, n)[::-1].reshape(order * n, n)
        for t in range(order, len(values)):
            values[t] += values[t - order : t].ravel() @ oldest_first
        return values

    def __call__(self, number: int) -> float:
        try:
            return float(
                wald_path(self.sample(self.streams(1, number)), len(self.first_rows), self.trim).statistics.max()
            )
        except FAILED:
            return math.nan


def _fit(values: Array, order: int) -> UnrestrictedVAR:
    return UnrestrictedVAR.from_rows(lagged(values, order), values.shape[1], True)


def _radius(slopes: Array, n: int) -> float:
    coefs = slopes[:-1].reshape(-1, n, n).transpose(0, 2, 1)
    return radius(var_space(coefs, np.eye(n), np.eye(n), np.zeros(n)).transition) if len(coefs) else 0.0


@dataclass(frozen=True)
class HallSenReplication:
    """Call with a replication's number for (D, O), in a sample whose equations hold at theta throughout.

    The regimes' `problems` start at the rows `firsts`.
    """

    problems: Sequence[GMMProblem]
    firsts: Sequence[int]
    sieve: Sieve
    theta: Array
    streams: Streams

    def _on(self, problem: GMMProblem, first: int, values: Array, predicted: Array) -> GMMProblem:
        design, whole, last = problem.design, self.sieve.design, first + len(problem.values)
        rows = values[first:last, [whole.columns.index(name) for name in design.columns]]
        taken = np.pad(predicted, (whole.margins, (0, 0)), constant_values=np.nan)
        taken = taken[first + design.margins[0] : last - design.margins[1]]
        if design.system.declaration.demean:
            rows, taken = rows - np.nanmean(rows, axis=0), taken - np.nanmean(taken, axis=0)
        return problem.on_draw(rows, taken)

    def __call__(self, number: int) -> tuple[float, float]:
        rng, system = self.streams(1, number), self.sieve.design.system
        drawn = self.sieve.draw(rng)
        try:
            problems = [self._on(one, first, *drawn) for one, first in zip(self.problems, self.firsts, strict=True)]
            fits = [
                refit_gmm(one, carry_over(system, self.theta, one.system), BREAK_STARTS, rng)[1] for one in problems
            ]
            starts = [
                carry_over(one.system, fit.theta, system, self.theta) for one, fit in zip(problems, fits, strict=True)
            ]
            common = fit_common(system, problems, [self.theta, *starts], BREAK_STARTS, rng)
        except FAILED:
            return math.nan, math.nan
        apart = sum(fit.value for fit in fits)
        return max(common.value - apart, 0.0), apart
