"""The best exact likelihood inside the determinacy region, and inside each degree of indeterminacy.

A region's best point is often on its edge, next to the other region's. So each region is searched from the other's
best point moved across the boundary, as well as from other estimates and from random points.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.regions.hopping import Pool
from nkdet.analysis.regions.partitions import ranked_partitions
from nkdet.analysis.regions.survey import Survey
from nkdet.estimators.ml.maximum import Effort, fit_ml, with_sensible_spreads
from nkdet.exceptions import SolutionError
from nkdet.formula.carry import carry_over
from nkdet.formula.system import Pattern, System
from nkdet.likelihood.choice import loglike
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.likelihood.restricted_var import ConditionalLikelihood, obstacle
from nkdet.optimize.minimize import SKETCH
from nkdet.optimize.multistart import Fit, filled
from nkdet.replications import parallel
from nkdet.replications.draws import FAILED
from nkdet.solution.shocks import covariance_values
from nkdet.solution.solver import Solver

REGION_STARTS = 8
"""The exact searches in each region."""

CONDITIONAL_STARTS = 3
"""Where the conditional likelihood applies, this many of its quick searches scout for each of those."""

SCREENED = 3
"""The candidates for each search, among which the likelihood chooses."""

AGREE, MOST_ROUNDS = 0.1, 6
"""Searches agree if their log-likelihoods are this close. A region that trails is searched again this often at most."""

SETTLED, OUT_OF_REACH = 0.4, 30.0
"""That stops once this share of the searches agree on its best, or if it trails by this much log-likelihood."""

NARROW, ROUNDS_IF_NARROW = 4.0, 3
"""Indeterminacy is rejected as soon as it trails at all, so within this log-likelihood it always gets more rounds."""

MANY = 20
"""A model with this many free coefficients is searched by `hopping.py`."""

HOPS, LEAST_STAGES, MOST_STAGES, POOLS_AGREE = 18, 3, 6, 1.0
"""Its two pools take these hops at a time, until their best log-likelihoods are this close."""

OWN_SHARE = 0.2
"""The share of a forecast error's variance that starts as a sunspot."""


class RegionFit(NamedTuple):
    """The best fit found in a region. The likelihood's system has as many sunspots in `regime` as its degree."""

    likelihood: ExactLikelihood
    fit: Fit
    regime: int = 0

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return -self.fit.value

    @property
    def degree(self) -> int:
        """0 for determinacy."""
        return len(self.likelihood.system.sunspots_in(self.regime))


def scout(
    likelihood: ExactLikelihood, start: Array, region: str, n_starts: int, rng: np.random.Generator
) -> list[Array]:
    """The optima of the conditional likelihood, best first, if the model has one."""
    if obstacle(likelihood.system):
        return []
    try:
        quick = ConditionalLikelihood(likelihood.system, likelihood.values, likelihood.first)
        fit = fit_ml(quick, start, region, Effort(n_starts=CONDITIONAL_STARTS * n_starts, rng=rng, exact_edge=False))
    except FAILED:
        return []
    return [quick.with_spreads(filled(fit.theta, fit.searched, end.x)) for end, _ in fit.search.distinct()]


def best_of(
    likelihood: ExactLikelihood, starts: Sequence[Array], n_starts: int, rng: np.random.Generator
) -> RegionFit | None:
    """Search from `starts`, and from random points until `n_starts` have run. None if there is no likelihood."""
    effort = Effort(n_starts=n_starts, rng=rng, others=starts[1:], exact_edge=False, sliding=SKETCH)
    with suppress(SolutionError):
        return RegionFit(likelihood, fit_ml(likelihood, starts[0], "determinate", effort)) if starts else None
    return None


def best_determinate(
    likelihood: ExactLikelihood, starts: Sequence[Array], n_starts: int, rng: np.random.Generator
) -> RegionFit | None:
    """The best fit with a unique solution, given some starts that have one."""
    if scouted := scout(likelihood, starts[0], "determinate", n_starts, rng)[: max(n_starts // 3, 1)]:
        return best_of(likelihood, [*scouted, starts[0]], n_starts // 2, rng)
    return best_of(likelihood, starts[: max(n_starts // 2, 1)], n_starts, rng)


def with_same_shocks(source: System, theta: Array, target: System) -> Array:
    """`carry_over`, which also keeps the process of the shocks if `target` describes it in another way."""
    start = carry_over(source, theta, target)
    for regime in range(len(source.timeline)):
        own, places = source.regime(regime, source.sunspots_in(regime))
        at = own.stacked.at(theta[places])
        values = covariance_values(own.shocks, at.sigma, False)
        values |= {f"ar.{name}": at.r[i, i] for i, name in enumerate(source.fundamentals)}
        start = with_values(
            target, start, regime, {k: v for k, v in values.items() if k not in own.parameters.position}
        )
    return start


def with_values(system: System, start: Array, regime: int, values: Mapping[str, float]) -> Array:
    """A start in which a regime's free parameters take these values, by their plain names, as far as bounds allow."""
    parameters, names, start = system.parameters, system.timeline.names[regime], start.copy()
    for plain, value in values.items():
        name = names.get(plain) if system.has_breaks else plain
        if name in parameters.names and (i := parameters.position[name]) in parameters.free:
            start[i] = min(max(value, parameters.lower[i]), parameters.upper[i])
    return start


def better(*fits: RegionFit | None) -> RegionFit | None:
    """The best fit, and among those that tie, the first."""
    found = [one for one in fits if one is not None]
    return next((one for one in found if one.llf > max(other.llf for other in found) - 1e-3), None)


def _gap(llfs: list[float]) -> float:
    """A lone pool has nothing to agree with."""
    return max(llfs) - min(llfs) if len(llfs) > 1 and math.isfinite(max(llfs)) else math.inf


def _polished(pool: Pool) -> RegionFit | None:
    return best_of(pool.likelihood, [pool.best], 1, pool.rng)


class RegionSearch:
    """The best fits of one sample. `likelihood` is that of the model without sunspots.

    With breaks, the regions are those of one `regime`, and `likelihood` may have sunspots in others, which stay.

    `chosen` is the model with the user's sunspots, if there are any, and then only their degree is searched.
    By degree, `reached` lists the log-likelihood at the end of every search, and `unsettled` has the gap between
    two pools that disagree.
    """

    def __init__(
        self,
        likelihood: ExactLikelihood,
        chosen: System | None,
        n_starts: int,
        rng: np.random.Generator,
        n_jobs: int | None = 1,
        regime: int = 0,
    ) -> None:
        self.regime = regime
        self.likelihood, self.system, self.chosen = likelihood, likelihood.system, chosen
        self.n_starts, self.rng, self.n_jobs = n_starts, rng, n_jobs
        self.determinate: RegionFit | None = None
        self.indeterminate: dict[int, RegionFit] = {}
        self.degrees: set[int] = set()
        self.unsettled: dict[int, float] = {}
        self.hopped = False
        self.reached: dict[int, list[float]] = defaultdict(list)
        self._with_sunspots: dict[Pattern, ExactLikelihood] = {}

    def run(self, hints: Sequence[Array], rounds: int = MOST_ROUNDS) -> None:
        """Search every region that the bounds allow, and `confirm`. `hints` are the start values and any estimates."""
        system, rng = self.system, self.rng
        hints = [with_sensible_spreads(self.likelihood, system.in_natural_units(hint)) for hint in hints]
        survey = Survey(system, hints[0], self.regime)
        hints += scout(self.likelihood, hints[0], "any", self.n_starts, rng)[:3]
        hinted = [(survey.degree(hint), hint) for hint in hints]
        points = survey.sample(hints[0], rng)
        for degree, hint in hinted:
            points.setdefault(degree, []).append(hint)
        if 0 in points:
            starts = [hint for degree, hint in hinted if degree == 0] + self._likeliest(self.likelihood, points[0], 4)
            self.keep(best_determinate(self.likelihood, starts, self.n_starts, rng) if starts else None)
        centre = self.determinate.fit.theta if self.determinate else hints[-1]
        near = survey.neighbours(centre)
        self.degrees = {degree for degree in (*points, *near) if 0 <= degree <= len(system.forecasts)}
        wanted = sorted(self.degrees - {0})
        is_large = len(system.plain.parameters.coefficients) >= MANY
        pools = self._pools(0, [points[0]]) if self.determinate and is_large else []
        for degree in [one for one in wanted if one == len(self.chosen.sunspots)] if self.chosen else wanted:
            known = [hint for own, hint in hinted if own == degree]
            far = points.get(degree, [])[: SCREENED * self.n_starts]
            crossed = near.get(degree, []) + [survey.crossing(centre, end) for end in far[: self.n_starts]]
            count = self.n_starts if degree == wanted[0] or self.chosen else max(self.n_starts // 2, 2)
            if pools:
                pools += self._pools(degree, [known, crossed, far])
            else:
                self._search_degree(degree, [known, crossed, far], count)
        if pools:
            self._hop(pools)
            return
        self._cross_back(survey)
        self.confirm(rounds, survey)

    def confirm(self, rounds: int, survey: Survey | None = None) -> None:
        """Search the region that trails again, up to so many times, while a missed optimum may be why it does."""
        for done in range(0 if self.hopped else rounds):
            if not (doubtful := self._doubtful(done)):
                break
            self._search_again(doubtful, survey)

    def _pools(self, degree: int, groups: list[list[Array]]) -> list[Pool]:
        """Two, with different starts, and with different sunspots if there is a choice."""
        choices = self._partitions(degree, [point for group in groups for point in group])[:2] if degree else [()]
        pools = []
        for half, sunspots in enumerate((2 * choices)[:2]):
            likelihood = self._likelihood_with(sunspots) if degree else self.likelihood
            own = [group[half::2] or group for group in groups]
            if starts := self._starts(likelihood, own, self.n_starts)[: max(self.n_starts // 2, 1)]:
                pools.append(Pool.of(likelihood, starts, self.rng.spawn(1)[0], self.regime))
        return pools

    def _hop(self, pools: list[Pool]) -> None:
        """Higher degrees go on only while they come close to the lowest."""
        lowest, scale = min((pool.degree for pool in pools if pool.degree), default=0), self.n_starts / REGION_STARTS
        with parallel.progress(MOST_STAGES + 1, "searching the regions") as advance:
            for stage in range(MOST_STAGES + 1):
                llfs = {one.degree: [pool.llf for pool in pools if pool.degree == one.degree] for one in pools}
                going = [
                    i
                    for i, pool in sorted(enumerate(pools), key=lambda item: -item[1].degree)
                    if not stage
                    or (pool.degree <= lowest or max(llfs[pool.degree]) > max(llfs[lowest]) - NARROW)
                    and (stage <= LEAST_STAGES or _gap(llfs[pool.degree]) > POOLS_AGREE)
                ]
                task = partial(Pool.advanced, hops=math.ceil(HOPS * scale) if stage else 0)
                for i, pool in zip(
                    going, parallel.run(task, [pools[i] for i in going], self.n_jobs, "", True), strict=True
                ):
                    pools[i] = pool
                advance(1)
        pools = [pool for pool in pools if pool.ends]
        for degree in {pool.degree for pool in pools}:
            if (gap := _gap([pool.llf for pool in pools if pool.degree == degree])) > POOLS_AGREE:
                self.unsettled[degree] = gap
        near = [
            one for one in pools if all(one.llf > pool.llf - POOLS_AGREE for pool in pools if pool.degree == one.degree)
        ]
        for found in parallel.run(_polished, near, self.n_jobs, "", True):
            self.keep(found)
        self.hopped = True

    def follow(self, system: System, theta: Array) -> None:
        """Search from a narrower model's best fit, and if it is indeterminate also from beside the determinate one."""
        likelihood = self.likelihood_for(system.pattern())
        self.keep(best_of(likelihood, [with_same_shocks(system, theta, likelihood.system)], 1, self.rng))
        if self.determinate and (degree := len(system.sunspots_in(self.regime))):
            centre = carry_over(self.determinate.likelihood.system, self.determinate.fit.theta, self.system)
            self._search_degree(
                degree, [Survey(self.system, centre, self.regime).neighbours(centre).get(degree, [])], 1
            )

    def absorb(self, other: RegionSearch) -> None:
        """Take over what another search of this regime has found."""
        self.degrees, self.hopped = self.degrees | other.degrees, self.hopped or other.hopped
        self.unsettled |= other.unsettled
        for found in (other.determinate, *other.indeterminate.values()):
            self.keep(found, counted=False)
        for degree, llfs in other.reached.items():
            self.reached[degree] += llfs

    def keep(self, found: RegionFit | None, counted: bool = True) -> None:
        """Record a search's ends if they are `counted` here, and its fit if that is the best of its degree."""
        if found is None:
            return
        found = found._replace(regime=self.regime)
        self.reached[found.degree] += [-end.value for end in found.fit.search.ends] if counted else []
        if found.degree == 0:
            self.determinate = better(self.determinate, found)
        elif better(self.indeterminate.get(found.degree), found) is found:
            self.indeterminate[found.degree] = found

    def agreeing(self, degree: int) -> int:
        """How many searches reached the best fit of a degree."""
        within = POOLS_AGREE if self.hopped else AGREE
        best = self.indeterminate[degree] if degree else self.determinate
        return sum(llf > max(best.llf, *self.reached[degree]) - within for llf in self.reached[degree]) if best else 0

    def _doubtful(self, rounds_done: int) -> RegionFit | None:
        """The best fit of the region that trails, if a missed optimum may be why it does."""
        fits = [fit for fit in (self.determinate, better(*self.indeterminate.values())) if fit is not None]
        if len(fits) < 2:
            return None
        behind, ahead = sorted(fits, key=lambda fit: fit.llf)
        if behind.degree and ahead.llf - behind.llf < NARROW and rounds_done < ROUNDS_IF_NARROW:
            return behind
        settled = self.agreeing(behind.degree) >= max(SETTLED * len(self.reached[behind.degree]), 2)
        return None if settled or ahead.llf - behind.llf > OUT_OF_REACH else behind

    def _search_again(self, behind: RegionFit, survey: Survey | None) -> None:
        """From fresh points of a region, and from around its best fit, with the other regimes as they are there."""
        system = self.likelihood_for(behind.likelihood.system.pattern(self.regime)).system
        centre = carry_over(behind.likelihood.system, behind.fit.theta, system)
        survey = survey if survey and system is self.system else Survey(system, centre, self.regime)
        points = survey.sample(centre, self.rng).get(behind.degree, [])[1 : self.n_starts // 2 + 1]
        if behind.degree:
            points = self._with_loadings(behind.likelihood, points, system)
        found = best_of(behind.likelihood, [behind.fit.theta, *points], self.n_starts + 1, self.rng)
        self.keep(found)
        if found:
            # The search that started at the best fit confirms nothing.
            ends = self.reached[behind.degree]
            ends.remove(min(ends, key=lambda llf: abs(llf - behind.llf)))

    def _cross_back(self, survey: Survey) -> None:
        """Search the determinacy region again from beside the best indeterminate fit."""
        best = better(*self.indeterminate.values())
        if best is None or self.determinate is None:
            return
        there, here = carry_over(best.likelihood.system, best.fit.theta, self.system), self.determinate.fit.theta
        beside = [survey.crossing(there, here), *survey.neighbours(there).get(0, [])]
        self.keep(best_of(self.likelihood, self._likeliest(self.likelihood, beside, 2), 1, self.rng))

    def _likeliest(self, likelihood: ExactLikelihood, points: Sequence[Array], count: int) -> list[Array]:
        points = points[: 2 * SCREENED * self.n_starts]
        values = [loglike(likelihood, point, "determinate") for point in points]
        return [points[i] for i in np.argsort(values)[::-1][:count] if math.isfinite(values[i])]

    def _starts(self, likelihood: ExactLikelihood, groups: list[list[Array]], count: int) -> list[Array]:
        """The likeliest points of each group, in turns."""
        if likelihood.system.sunspots_in(self.regime):
            groups = [self._with_loadings(likelihood, group) for group in groups]
        ranked = [self._likeliest(likelihood, group, count) for group in groups]
        return [point for turn in itertools.zip_longest(*ranked) for point in turn if point is not None]

    def _search_degree(self, degree: int, groups: list[list[Array]], count: int) -> None:
        """The last searches use other sunspots."""
        every = [point for group in groups for point in group]
        if not (partitions := self._partitions(degree, every)):
            return
        first, *others = partitions
        likelihood = self._likelihood_with(first)
        starts = self._starts(likelihood, groups, count)
        spare = count // 4 if others else 0
        found = best_of(likelihood, starts[: max(count - spare - count // 4, 1)], count - spare, self.rng)
        self.keep(found)
        if not (spare or (others and found is None)):
            return
        # No search can pass through values at which its sunspots fail to select an equilibrium, but others can.
        again = self._likelihood_with(others[0])
        starts = self._likeliest(again, self._with_loadings(again, every), max(spare, 1))
        self.keep(best_of(again, starts, 1, self.rng))

    def _partitions(self, degree: int, points: list[Array]) -> list[tuple[str, ...]]:
        """The choices of sunspots that select an equilibrium at the first point that has one, best first."""
        if self.chosen:
            return [self.chosen.sunspots]
        own, places = self.system.regime(self.regime)
        return ranked_partitions(own, degree, [point[places] for point in points[: 2 * self.n_starts]])

    def _likelihood_with(self, sunspots: tuple[str, ...]) -> ExactLikelihood:
        return self.likelihood_for(self.system.pattern(self.regime, sunspots))

    def likelihood_for(self, pattern: Pattern) -> ExactLikelihood:
        """With these sunspots."""
        if pattern == self.system.pattern():
            return self.likelihood
        if pattern not in self._with_sunspots:
            system = (self.chosen or self.system).with_sunspots_by_regime(pattern)
            self._with_sunspots[pattern] = self.likelihood.for_system(system.with_news())
        return self._with_sunspots[pattern]

    def _with_loadings(
        self, likelihood: ExactLikelihood, points: Sequence[Array], source: System | None = None
    ) -> list[Array]:
        """Points as starts of a sunspot model, whose forecast errors move much as in the determinate fit."""
        target, eras = likelihood.system, self.system.timeline.eras
        starts = [carry_over(source or self.system, point, target) for point in points]
        for regime in [k for k, era in enumerate(eras) if era == eras[self.regime]] if self.determinate else ():
            values = self._loadings(target.regime(regime, target.sunspots_in(regime))[0], regime)
            starts = [with_values(target, start, regime, values) for start in starts]
        return starts

    def _loadings(self, target: System, regime: int) -> dict[str, float]:
        assert self.determinate is not None
        system, places = self.determinate.likelihood.system.regime(regime)
        if not (solver := Solver(system, self.determinate.fit.theta[places]))():
            return {}
        cov = solver.pieces().sigma
        rows = [solver.stacked.variables.index(system.forecasts[name]) for name in target.sunspots]
        response = solver.work.impact[rows]
        loadings = np.vstack([np.eye(len(cov)), math.sqrt(1 - OWN_SHARE) * response])
        own = np.concatenate([np.zeros(len(cov)), OWN_SHARE * np.diag(response @ cov @ response.T)])
        own[len(cov) :] += (1e-2 * target.units.shocks[len(cov) :]) ** 2
        cholesky = system.declaration.error_cov == "cholesky"
        values = covariance_values(target.shocks, loadings @ cov @ loadings.T + np.diag(own), cholesky)
        for (row, shock), column in itertools.product(zip(rows, target.sunspot_shocks, strict=True), system.exog):
            values[f"news.{shock}.{column}"] = solver.work.drift[row, system.inputs.index((column, 0))]
        return values
