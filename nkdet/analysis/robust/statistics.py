"""The tests whose size does not rest on identification, each at the estimates under a null."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from nkdet._typing import Array, Objective
from nkdet.analysis.robust.kleibergen import Scores, basis, clr_pvalue
from nkdet.analysis.robust.restriction import Restricted, Restriction
from nkdet.analysis.robust.results import CONDITIONAL
from nkdet.analysis.source import Source
from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.gmm.gmm_search import fit_in_steps
from nkdet.estimators.gmm.moment_conditions import Criterion
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.gmm.pooled import PooledCriterion, Problem
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import EstimationError, check_choice, check_count
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, value_of
from nkdet.optimize.multistart import filled, search
from nkdet.replications.draws import FAILED, check_draws
from nkdet.replications.parallel import Streams

NAMES = {"s": "Stock-Wright S", "k": "Kleibergen's K, guarded by JK", "clr": CONDITIONAL}
NAMES["lm"] = "Andrews-Mikusheva score"
FOR_MOMENTS, DRAWS = "clr", 499
WEIGHTING = {name: getattr(GMMOptions(), name) for name in ("weight", "kernel", "lags", "center")}
"""A fit's default weights, which cost the tests much power. So the default test replaces them by parametric ones, whose
size under heteroskedasticity the bootstrap keeps."""

K_SHARE = 0.8
"""The share of the level that K gets. JK has the rest."""


GUARD = 0.02
"""The share of the level at which the likelihood ratio rejects for the score test, whose blind spots it covers."""


class Outcome(NamedTuple):
    """A statistic, its p-value and that without a bootstrap. Each of its `parts` has a statistic, df and a p-value."""

    stat: float
    df: int
    pvalue: float
    asymptotic_pvalue: float
    parts: dict[str, tuple[float, int, float]]


REJECTED = Outcome(math.inf, 0, 0.0, 0.0, {})
"""Where the criterion is undefined."""


@dataclass(frozen=True)
class MomentTest:
    """S, K or CLR for one restriction. A bootstrap gives S, K and JK their `corrections`.

    CLR is S less its least value, `best`. For one homoskedastic linear equation that equals Kleibergen's function of K,
    JK and r, whose distribution it takes. Unlike that function, it does not vanish at every stationary point of S.
    """

    restriction: Restriction
    best: Restricted
    criterion: Criterion | PooledCriterion
    statistic: str
    corrections: Mapping[str, NullDistribution]

    def __call__(self, found: Restricted) -> Outcome:
        if not math.isfinite(found.value):
            return REJECTED
        tested, others = self.restriction.directions(found.theta)
        try:
            scores = Scores.at(self.criterion, found.theta, self.restriction.columns)
            split = scores.split(tested, others, with_rank=self.statistic == "clr")
        except np.linalg.LinAlgError:
            return REJECTED
        # What a bound keeps the other parameters from absorbing counts in JK.
        values = {"S": found.value, "K": split.k, "JK": max(found.value - split.k, 0.0)}
        dfs = {"S": split.df_k + split.df_jk, "K": split.df_k, "JK": split.df_jk}
        plain = {part: NullDistribution(df) for part, df in dfs.items()}
        nulls = plain | {part: replace(null, df=dfs[part]) for part, null in self.corrections.items()}
        parts = {part: (values[part], df, float(nulls[part].pvalue(values[part]))) for part, df in dfs.items() if df}
        stat = max(found.value - self.best.value if self.statistic == "clr" else values[self.statistic.upper()], 0.0)

        def pvalue(null: Mapping[str, NullDistribution]) -> float:
            if self.statistic == "clr":
                return clr_pvalue(stat, split.rank, null["K"], null["JK"])
            if self.statistic == "s" or not split.df_jk:
                return float(null[self.statistic.upper()].pvalue(stat))
            k, jk = (float(null[part].pvalue(values[part])) for part in ("K", "JK"))
            return min(k / K_SHARE, jk / (1 - K_SHARE), 1.0)

        adjusted = pvalue(nulls)
        df = dfs["S" if self.statistic == "s" else "K"]
        return Outcome(stat, df, adjusted, pvalue(plain) if self.corrections else adjusted, parts)


@dataclass(frozen=True)
class ScoreTest:
    """Andrews and Mikusheva's (2015) test: s' (sum of s_t s_t')^-1 s, for the sum s of each period's score s_t.

    The scores are first cleared of those of the other parameters, by least squares. That shrinks each by its leverage,
    which the variance undoes. The statistic is also small at any stationary point, and where a few periods swamp the
    others, however poor the fit. So a null is rejected too if its likelihood ratio to the `best` fit is far out in the
    chi-squared distribution for all the parameters.
    """

    restriction: Restriction
    best: Restricted
    estimate: MLEstimate

    def __call__(self, found: Restricted) -> Outcome:
        if not math.isfinite(found.value):
            return REJECTED
        tested, others = self.restriction.directions(found.theta)
        # At a standard deviation of zero its score vanishes. Just above, it is in proportion to the variance's.
        system, theta, columns = self.estimate.system, found.theta.copy(), self.restriction.columns
        for i in columns:
            if system.parameters.kinds[i] in ("sigma", "me"):
                theta[i] = max(theta[i], 1e-5 * system.units.parameters[i])
        scores = np.nan_to_num(self.estimate.likelihood.scores(theta, columns))
        own, absorbed = scores @ tested, basis(scores @ others)
        left = basis(own - absorbed @ (absorbed.T @ own), np.linalg.norm(own, axis=0))
        spread = left / np.sqrt(np.maximum(1 - np.sum(absorbed**2, axis=1), 1e-3))[:, None]
        stat = float(left.sum(axis=0) @ np.linalg.solve(spread.T @ spread, left.sum(axis=0)))
        ratio = max(2 * (found.value - self.best.value), 0.0)
        pairs = {"score": (stat, tested.shape[1]), "likelihood ratio": (ratio, len(self.restriction.columns))}
        parts = {name: (value, df, float(special.chdtrc(df, value))) for name, (value, df) in pairs.items()}
        pvalue = min(parts["score"][2], parts["likelihood ratio"][2] / GUARD)
        return Outcome(stat, tested.shape[1], pvalue, pvalue, parts)


Test = MomentTest | ScoreTest


class Tests:
    """One statistic, for any restriction on the `estimate` that it starts from. `draws` are its bootstrap's."""

    def __init__(self, source: Source, statistic: str | None, streams: Streams, options: Mapping[str, Any]) -> None:
        options, declaration = dict(options), source.system.declaration
        if is_default := statistic is None:
            hidden = declaration.latent or declaration.measurement_error
            statistic = "lm" if hidden or isinstance(source.own, LikelihoodEstimate) else FOR_MOMENTS
        check_choice("statistic", statistic, NAMES)
        self.statistic, self.name, self.streams = statistic, NAMES[statistic], streams
        self.estimate: Estimate
        if statistic == "lm":
            if options := {name: value for name, value in options.items() if (name, value) != ("bootstrap", 0)}:
                raise EstimationError(
                    f"The score test takes no {', '.join(options)}: it uses the likelihood. For moment conditions, "
                    f"pass statistic={FOR_MOMENTS!r}."
                )
            self.estimate, self.draws = source.ml(source.system, conditional=False, seed=streams.root), 0
            return
        if isinstance(source.own, AREstimate) and "instruments" not in options:
            raise EstimationError(
                "After an Anderson-Rubin fit, `conf_int` and `projection` are already robust. For another statistic, "
                "call this on fit(method='cugmm')."
            )
        self.draws = options.pop("bootstrap", DRAWS)
        check_count("bootstrap", self.draws, 0)
        check_draws(self.draws)
        own = source.own.options if isinstance(source.own, GMMEstimate) else GMMOptions()
        chosen = any(name in options or getattr(own, name) != usual for name, usual in WEIGHTING.items())
        if is_default and self.draws and not chosen:
            options["weight"] = "ma"
        self.estimate = source.gmm(streams.root, options, updated=True)

    @property
    def in_words(self) -> str:
        """The test's name, with its weights and its bootstrap."""
        weights = f", weight={self.estimate.options.weight!r}" if isinstance(self.estimate, GMMEstimate) else ""
        return self.name + weights + f", {self.draws} bootstrap draws" * bool(self.draws)

    def objective(self, theta: Array, free: Array) -> Objective:
        """The criterion that is minimised under a null."""
        if isinstance(self.estimate, MLEstimate):
            return self.estimate.likelihood.objective(theta, free, self.estimate.options.region)
        return self._criterion.updated(theta, free)

    @cached_property
    def landmarks(self) -> list[Array]:
        """The start values, and two-stage least squares, which weak instruments draw towards the criterion's peak."""
        system = self.estimate.system
        found = [start := system.in_natural_units(system.parameters.values)]
        if isinstance(self.estimate, GMMEstimate):
            with suppress(*FAILED):
                found.insert(0, fit_in_steps(self._problem, start, 1, 1, None).theta)
        return found

    def of(self, names: list[str]) -> Test:
        """The test of a null on these parameters."""
        restriction, parameters = Restriction(self.estimate, names, self.objective), self.estimate.system.parameters
        if isinstance(self.estimate, MLEstimate):
            return ScoreTest(restriction, self._best(restriction), self.estimate)
        for i in restriction.held:
            if i not in self._columns:
                raise EstimationError(
                    f"'{parameters.names[i]}' does not enter the moment conditions. Test it with statistic='lm'."
                )
        best, corrections = self._best(restriction), self._corrections(restriction)
        return MomentTest(restriction, best, self._criterion, self.statistic, corrections)

    def _best(self, restriction: Restriction) -> Restricted:
        """The estimate, or that with the fixed parameters set free that the restriction names."""
        theta, free = self.estimate.theta, restriction.columns
        objective = self.objective(theta, free)
        if len(free) == len(self.estimate.fit.free):
            return Restricted(theta, value_of(objective, len(free))(theta[free]), True)
        box, starts = Box.around(self.estimate.system, theta, free), [one[free] for one in self.estimate.optima]
        end = search(objective, box, starts, len(self.estimate.fit.search.ends), self.streams(4)).best
        return Restricted(filled(theta, free, end.x), end.value, end.status == CONVERGED)

    @property
    def _problem(self) -> Problem:
        assert isinstance(self.estimate, GMMEstimate)
        return self.estimate.problem

    @cached_property
    def _criterion(self) -> Criterion | PooledCriterion:
        return _criterion_of(self._problem)

    @cached_property
    def _columns(self) -> Array:
        """Every parameter that the moments depend on, free or fixed."""
        system = self.estimate.system
        nodes = np.concatenate([one.nodes.ravel() for one in system.residuals_by_regime])
        used = system.equations.graph.parameters(nodes)
        return np.array([i for i, name in enumerate(system.parameters.names) if name in used], dtype=np.int64)

    @cached_property
    def _samples(self) -> list[Scores]:
        """At the estimate, in samples of the wild sieve in which the equations hold there."""
        sieve, found = self._problem.sieve(self.estimate.theta), []
        for number in range(self.draws):
            try:
                drawn = _criterion_of(self._problem.on_draw(*sieve.draw(self.streams(1, number))))
                found.append(replace(Scores.at(drawn, self.estimate.theta, self._columns), regimes=()))
            except FAILED:
                continue
        return found

    @property
    def n_failed(self) -> int:
        """The bootstrap samples in which the statistic is undefined. They count as the largest."""
        return self.draws - len(self._samples) if self.draws else 0

    def _corrections(self, restriction: Restriction) -> dict[str, NullDistribution]:
        if not self.draws:
            return {}
        place = np.eye(len(self._columns))[:, np.searchsorted(self._columns, restriction.columns)]
        tested, others = (place @ part for part in restriction.directions(self.estimate.theta))
        splits = np.array([sample.split(tested, others) for sample in self._samples]).reshape(-1, 5)
        k, jk = np.vstack([splits[:, :2], np.full((self.n_failed, 2), math.inf)]).T
        df_k, df_jk = np.median(splits[:, 3:], axis=0).astype(int) if len(splits) else (1, 1)
        parts = {"K": (k, df_k), "JK": (jk, df_jk), "S": (k + jk, df_k + df_jk)}
        return {part: NullDistribution(int(df)).matched(draws) for part, (draws, df) in parts.items()}


def _criterion_of(problem: Problem) -> Criterion | PooledCriterion:
    """One equation's homoskedastic variance is that of its residual on the instruments, as in the textbooks."""
    if not (isinstance(problem, GMMProblem) and problem.weights is None and problem.lags == 0):
        return problem.criterion
    criterion, (nobs, count) = problem.criterion, problem.z.shape
    if len(criterion.slots) > 1:
        return criterion
    left = problem.w - problem.z @ criterion.means.T
    return replace(criterion, arrays=((left.T @ left / (nobs - count))[None], *criterion.arrays[1:]))
