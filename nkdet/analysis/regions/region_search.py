"""The best exact likelihood inside the determinacy region, and inside each degree of indeterminacy.

Each choice of sunspots has a likelihood of its own, and so a pool of searches (`optimize/hopping.py`). A region is
known by its era and its degree, 0 for determinacy, and has the pools with that many sunspots in that era. A model with
no breaks has one era. The search goes in rounds, until each region's tally says that it is over.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.analysis.regions.partitions import ranked_partitions
from nkdet.analysis.regions.starts import scout, with_same_forecast_errors, with_same_shocks
from nkdet.analysis.regions.survey import Survey
from nkdet.estimators.ml.maximum import with_sensible_spreads
from nkdet.estimators.ml.terrain import LikelihoodTerrain
from nkdet.exceptions import SolutionError
from nkdet.formula.carry import carry_over
from nkdet.formula.system import Pattern, System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.optimize.hopping import Pool, Tally, run_round
from nkdet.optimize.multistart import Fit
from nkdet.replications import parallel

SCOUTS = 6
"""Where the conditional likelihood applies, it searches the determinacy region first, for this many rounds."""

PASSED_ON = 3
"""The optima that one search hands to another as starts."""

PARTITIONS = 2
"""No search can pass through values at which its sunspots fail to select an equilibrium, but other sunspots can."""

OVERTAKING = 0.4
"""An optimum on an edge is this far at most from where it ends without the barrier."""


class Region(NamedTuple):
    """A degree of indeterminacy in an era."""

    era: int
    degree: int


class RegionFit(NamedTuple):
    """The best fit found in a region."""

    likelihood: ExactLikelihood
    fit: Fit

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return -self.fit.value


@dataclass(frozen=True, kw_only=True)
class Searching:
    """The user's choices. `chosen` is the model with their sunspots, if any, and then only that degree is searched."""

    chosen: System | None
    n_starts: int
    n_jobs: int | None


def _terrain(pool: Pool) -> LikelihoodTerrain:
    return cast(LikelihoodTerrain, pool.terrain)


def _best_of(pool: Pool) -> tuple[System, Array]:
    return _terrain(pool).likelihood.system, _terrain(pool).theta(pool.optima()[0].x)


class RegionSearch:
    """The searches of one sample, whose likelihood without sunspots is `likelihood`.

    `allowed` has the regions found inside the bounds, and `sunspots` those tried in each region that is searched.
    """

    def __init__(self, likelihood: ExactLikelihood, choices: Searching, rng: np.random.Generator) -> None:
        self.likelihood, self.system, self.choices, self.rng = likelihood, likelihood.system, choices, rng
        self.pools: dict[Pattern, Pool] = {}
        self.allowed: set[Region] = set()
        self.sunspots: dict[Region, list[tuple[str, ...]]] = {}
        self.takes_new_regions = True
        self._crossed_from: dict[Region, float] = {}
        self._fits: dict[tuple[Pattern, float], RegionFit] = {}

    # Starts

    def begin(self, hints: Sequence[Array]) -> None:
        """Find the regions of a model without breaks, and starts in each. `hints` has the start values first."""
        system, n_starts = self.system, self.choices.n_starts
        hints = [with_sensible_spreads(self.likelihood, system.in_natural_units(hint)) for hint in hints]
        survey = Survey(system, hints[0])
        # Which regions the bounds allow is a fact about the model, so the seed has no part in it.
        surveyed = survey.sample(hints[0], np.random.default_rng(0))
        if 0 in surveyed:
            start = next((hint for hint in hints if survey.degree(hint) == 0), surveyed[0][0])
            hints += scout(self.likelihood, start, "determinate", SCOUTS * n_starts, self.rng)[:PASSED_ON]
        hints += scout(self.likelihood, hints[0], "any", n_starts, self.rng)[:PASSED_ON]
        for degree, points in surveyed.items():
            self._enter(Region(0, degree), system, points[0], points[: 3 * n_starts])
        for hint in hints:
            self._enter(Region(0, survey.degree(hint)), system, hint, [hint])

    def inherit(self, narrower: RegionSearch, regions: Collection[Region]) -> None:
        """Start from the best optima that the search of a narrower model has found in some regions."""
        for region in regions:
            pattern, pool = narrower.leader(region)
            self.sunspots.setdefault(region, [pattern[region.era]])
            source, target = _terrain(pool), self.system_for(pattern)
            optima = [one for one in pool.optima()[:PASSED_ON] if one.value < pool.least + thresholds.REACH]
            starts = [with_same_shocks(source.likelihood.system, source.theta(one.x), target) for one in optima]
            self.offer(pattern, starts, PASSED_ON)

    def widened(
        self, likelihood: ExactLikelihood, regions: Collection[Region], rng: np.random.Generator
    ) -> RegionSearch:
        """A search that has not run, of just these regions in a wider model."""
        wider = RegionSearch(likelihood, replace(self.choices, chosen=None), rng)
        wider.takes_new_regions = False
        wider.inherit(self, regions)
        return wider

    def system_for(self, pattern: Pattern) -> System:
        """The model with these sunspots in each regime, which gets a pool if it has none."""
        if pattern not in self.pools:
            likelihood = self.likelihood
            if pattern != self.system.pattern():
                system = (self.choices.chosen or self.system).with_sunspots_by_regime(pattern)
                likelihood = likelihood.for_system(system.with_news())
            self.pools[pattern] = Pool(LikelihoodTerrain(likelihood, "determinate"))
        return _terrain(self.pools[pattern]).likelihood.system

    def offer(self, pattern: Pattern, starts: Sequence[Array], count: int) -> None:
        """Have the next round search from the likeliest `count` of some points of `system_for(pattern)`."""
        pool, points = self.pools[pattern], []
        for start in starts:
            with suppress(SolutionError):
                points.append(_terrain(pool).point(start))
        pool.offer(points, count)

    def _enter(
        self, region: Region, source: System, origin: Array, points: Sequence[Array], is_across: bool = False
    ) -> None:
        """Offer the likeliest of some points of `source` that lie in a region.

        Their forecast errors start as they are at `origin`. If that is an optimum across the boundary, later hops start
        from it too.
        """
        if self.takes_new_regions and region not in self.sunspots:
            self._choose_sunspots(region, source, points)
        for sunspots in self.sunspots.get(region, ()):
            pattern = source.pattern(region.era, sunspots)
            if any(len(other) == len(sunspots) and other != sunspots for other in pattern):
                continue
            target = self.system_for(pattern)
            shocks = with_same_forecast_errors(source, origin, target, region.era)
            spreads = target.parameters.spreads
            starts = [carry_over(source, point, target, shocks) for point in points]
            for start in starts:
                start[spreads] = shocks[spreads]
            self.offer(pattern, starts, 1)
            if is_across:
                with suppress(SolutionError):
                    self.pools[pattern].across.append(_terrain(self.pools[pattern]).point(shocks))

    def _choose_sunspots(self, region: Region, source: System, points: Sequence[Array]) -> None:
        if not 0 <= region.degree <= len(self.system.forecasts):
            return
        self.allowed.add(region)
        chosen = self.choices.chosen
        if region.degree == 0:
            self.sunspots[region] = [()]
        elif chosen is None:
            own, places = source.regime(region.era)
            if ranked := ranked_partitions(own, region.degree, [point[places] for point in points]):
                self.sunspots[region] = ranked[:PARTITIONS]
        elif region.degree == len(chosen.sunspots):
            self.sunspots[region] = [chosen.sunspots]

    def _cross_boundaries(self) -> None:
        """A region's best point is often on its edge. So each new best is also a start just inside its neighbours."""
        if len(self.sunspots) == 1 and not self.takes_new_regions:
            return
        for region in self.in_contention():
            if self._least(region) < self._crossed_from.get(region, math.inf) - thresholds.AGREE:
                self._crossed_from[region] = self._least(region)
                system, theta = self.best_point(region)
                # A region that no one parameter leads to may still be reached by a hop that moves several.
                beside = [Region(region.era, region.degree + step) for step in (-1, 1)]
                neighbours: dict[int, list[Array]] = {one.degree: [] for one in beside if one in self.sunspots}
                neighbours |= Survey(system, theta, region.era).neighbours(theta)
                for degree, points in neighbours.items():
                    self._enter(Region(region.era, degree), system, theta, points, is_across=True)

    # Rounds

    def run(self, rounds: int) -> None:
        """Search from the starts that are waiting, and then give every region some rounds of its own."""
        self._round([])
        for _ in range(rounds):
            self._cross_boundaries()
            self._round(list(self.sunspots))

    def settle(self, effort: thresholds.Effort) -> None:
        """Search each region until its tally says that the search is over."""
        self._round([])
        with parallel.progress(effort.most_rounds, "searching the regions") as advance:
            while True:
                self._cross_boundaries()
                going = [region for region in self.in_contention() if not self._is_over(region, effort)]
                if not going and not any(pool.waiting for pool in self.pools.values()):
                    return
                self._round(going)
                advance(1)

    def _is_over(self, region: Region, effort: thresholds.Effort) -> bool:
        is_higher = any(Region(region.era, degree) in self.sunspots for degree in range(1, region.degree))
        if is_higher and len(self.system.plain.parameters.coefficients) >= thresholds.LARGE:
            effort = thresholds.SHORT_SEARCH

        # Each era multiplies the optima, and the searches of one count for the others too.
        eras = len(set(self.system.timeline.eras))
        effort = effort._replace(least_rounds=eras * effort.least_rounds, agreeing=eras * effort.agreeing)
        return self.tally(region).is_over(self.choices.n_starts, effort)

    def _round(self, regions: Sequence[Region]) -> None:
        """Each of these regions gets `n_starts` searches, which its pools share."""
        turns = Counter[Pattern]()
        for region in regions:
            patterns = sorted(self._promising(region), key=lambda pattern: self.pools[pattern].turns)
            turns |= Counter(patterns[i % len(patterns)] for i in range(self.choices.n_starts if patterns else 0))
        run_round([(pool, turns[pattern]) for pattern, pool in self.pools.items()], self.rng, self.choices.n_jobs)

    def _pools_of(self, region: Region) -> dict[Pattern, Pool]:
        return {pattern: pool for pattern, pool in self.pools.items() if len(pattern[region.era]) == region.degree}

    def leader(self, region: Region) -> tuple[Pattern, Pool]:
        """The pool that has a region's best optimum."""
        return min(self._pools_of(region).items(), key=lambda item: item[1].least)

    def _least(self, region: Region) -> float:
        return min((pool.least for pool in self._pools_of(region).values()), default=math.inf)

    def _promising(self, region: Region) -> list[Pattern]:
        """A region's pools, less those that have had a fair trial and are out of reach of its best."""
        reach = self._least(region) + thresholds.REACH
        pools = self._pools_of(region).items()
        return [pattern for pattern, pool in pools if pool.least <= reach or pool.turns < self.choices.n_starts]

    def in_contention(self) -> list[Region]:
        """The regions, less any higher degree that has had its first rounds and is out of reach of a lower one."""
        found = []
        for region in sorted(self.sunspots):
            lower = [self._least(Region(region.era, degree)) for degree in range(1, region.degree)]
            is_behind = self._least(region) > min(lower, default=math.inf) + thresholds.REACH
            is_tried = self.tally(region).turns >= thresholds.FIRST_ROUNDS * self.choices.n_starts
            if self._pools_of(region) and not (is_behind and is_tried):
                found.append(region)
        return found

    # Results

    def tally(self, region: Region) -> Tally:
        """That of all the searches of a region."""
        return Tally.of(list(self._pools_of(region).values()))

    def doubt(self, region: Region) -> str:
        """Why its best fit may not be its maximum, if so. A region out of contention has no bearing on the tests."""
        return self.tally(region).doubt if region in self.in_contention() else ""

    def degrees(self, era: int) -> list[int]:
        """Those in which a search has found a likelihood."""
        return [one.degree for one in sorted(self.sunspots) if one.era == era and math.isfinite(self._least(one))]

    def best_point(self, region: Region) -> tuple[System, Array]:
        """The end of a region's best search, with its system."""
        return _best_of(self.leader(region)[1])

    def best_by_sunspots(self, region: Region) -> list[tuple[System, Array]]:
        """The same for each choice of sunspots that has a likelihood, in the order in which they were chosen."""
        return [_best_of(pool) for pool in self._pools_of(region).values() if pool.ends]

    def best_fit(self, region: Region) -> RegionFit:
        """The same without the barrier and in full precision. Among sunspots that fit equally well, the first."""
        limit = self._least(region) + OVERTAKING
        fits = [self._refined(pattern) for pattern, pool in self._pools_of(region).items() if pool.least < limit]
        best = max(fit.llf for fit in fits)
        return next(fit for fit in fits if fit.llf > best - 1e-3)

    def _refined(self, pattern: Pattern) -> RegionFit:
        pool = self.pools[pattern]
        if (pattern, pool.least) not in self._fits:
            terrain = _terrain(pool)
            fit = terrain.refined([one for one in pool.optima() if one.value < pool.least + OVERTAKING])
            self._fits[pattern, pool.least] = RegionFit(cast(ExactLikelihood, terrain.likelihood), fit)
        return self._fits[pattern, pool.least]
