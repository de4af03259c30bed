"""The best fit with a break at each of a run of dates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.estimators.ml.maximum import Effort, fit_ml
from nkdet.estimators.ml.terrain import LikelihoodTerrain
from nkdet.formula.carry import carry_over
from nkdet.likelihood.choice import Likelihood
from nkdet.optimize.hopping import Tally, explored
from nkdet.optimize.minimize import SKETCH
from nkdet.optimize.multistart import Fit
from nkdet.replications.draws import FAILED

EXPLORED_DATES, CARRIED = 7, 3
"""The search looks for other optima at this many dates, and carries this many from each to the dates beside it."""

SAME_OPTIMUM, WORTH_CARRYING = 0.01, 3.0
"""Fits this close in log-likelihood are one, and an optimum is followed while it is this close to the best."""


class Candidate(NamedTuple):
    """A break before the row `row`, with the fit without it as `ratio.embedded` gives it."""

    row: int
    likelihood: Likelihood
    point: Array
    nuisance: Array


class Path:
    """The best fit so far at each candidate date, and the criteria of all the optima `seen` there."""

    def __init__(self, candidates: Sequence[Candidate], region: str) -> None:
        self.candidates, self.region = candidates, region
        self.fits: list[Fit | None] = [None] * len(candidates)
        self.seen: list[list[float]] = [[] for _ in candidates]

    def search(self, i: int, start: Array) -> Fit | None:
        """One search at a date. Its fit is returned if that optimum is new there, and close to the best."""
        effort = Effort(n_starts=1, rng=None, exact_edge=False, sliding=SKETCH)
        try:
            fit = fit_ml(self.candidates[i].likelihood, start, self.region, effort)
        except FAILED:
            return None
        is_new = all(abs(fit.value - value) > SAME_OPTIMUM for value in self.seen[i])
        self.keep(i, fit)
        return fit if is_new and fit.value < min(self.seen[i]) + WORTH_CARRYING else None

    def keep(self, i: int, fit: Fit) -> None:
        """Record a fit at a date."""
        if fit.value < min(self.seen[i], default=math.inf) - 1e-6:
            self.fits[i] = fit
        self.seen[i].append(fit.value)

    def spread(self, begin: int, theta: Array) -> None:
        """Follow an optimum from date to date, in both directions, until it joins a known one or falls behind."""
        for step in (1, -1):
            i, last = begin, theta
            while 0 <= i + step < len(self.candidates):
                fit = self.search(i + step, _at_another_date(self.candidates[i], last, self.candidates[i + step]))
                if fit is None:
                    break
                i, last = i + step, fit.theta

    def explore(self, rng: np.random.Generator) -> None:
        """Look for optima that no search from the fit without the break leads to."""
        dates = np.linspace(0, len(self.candidates) - 1, EXPLORED_DATES).round().astype(int)
        for i in np.unique(dates).tolist():
            self.explore_at(i, thresholds.FURTHER_SEARCH, rng)

    def explore_at(self, i: int, effort: thresholds.Effort, rng: np.random.Generator) -> Tally:
        """The same at one date, from which each good optimum is followed to the others."""
        terrain, known = LikelihoodTerrain(self.candidates[i].likelihood, self.region), self.fits[i]
        start = terrain.point(self.candidates[i].point if known is None else known.theta)
        pool = explored(terrain, [start], effort, rng, n_jobs=1)
        for optimum in pool.optima()[:CARRIED]:
            if fit := self.search(i, terrain.theta(optimum.x)):
                self.spread(i, fit.theta)
        return Tally.of([pool])


def _names_after(one: Candidate) -> dict[str, str]:
    """What each parameter is called from the candidate's date on."""
    timeline = one.likelihood.system.timeline
    return timeline.names[timeline.regimes(one.likelihood.first + one.row, 1)[0]]


def _at_another_date(source: Candidate, theta: Array, target: Candidate) -> Array:
    """A start for `target`, whose new parameters take the values that follow the break in `source`."""
    old, new = source.likelihood.system, target.likelihood.system
    start, old_names = carry_over(old, theta, new), _names_after(source)
    for plain, name in _names_after(target).items():
        if name not in old.parameters.position:
            start[new.parameters.position[name]] = theta[old.parameters.position[old_names[plain]]]
    return start
