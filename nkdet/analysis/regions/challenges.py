"""Whether the region that the data favour is still favoured with an omission put back, or with wider bounds."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from nkdet.analysis.regions.best_fits import Regions, loadings
from nkdet.analysis.regions.limits import MARKS, on_bounds, relaxed
from nkdet.analysis.regions.omissions import OTHERS, Wider, omissions
from nkdet.analysis.regions.pvalues import determinacy_pvalue, indeterminacy_pvalue, omission_pvalue
from nkdet.analysis.regions.region_search import RegionFit, RegionSearch, best_determinate, with_same_shocks
from nkdet.formula.carry import carry_over
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.solution.roots import DETERMINATE

FREE_SUNSPOTS, WIDER_BOUNDS = "unrestricted sunspots", "wider bounds on "

NARROWLY = 8.0
"""A likelihood ratio so small that the region behind gets a full search."""

DECISIVE = 5.0
"""Unless indeterminacy is rejected by this factor, an omission too small to detect could account for that."""

RELAXATIONS = 3

SUGGESTIVE = 0.25
"""Indeterminacy that is far behind is fitted with an addition only below this p-value in the determinate fit."""


@dataclass(frozen=True)
class Challenge:
    """The test of the rejected region as a null, in a model with `added` more parameters.

    `llf` is that of the wider determinate fit, and `stat` the ratio for indeterminacy. Against "determinate",
    `pvalue_needed` tests whether the data do without the addition. If they do, and the rejection was decisive,
    the region is not tested again.
    """

    name: str
    added: int
    llf: float
    stat: float
    pvalue: float
    pvalue_needed: float
    survived: bool


class Challenger:
    """For regions of which the data reject one and not the `favoured` other."""

    def __init__(self, regions: Regions, favoured: str, alpha: float) -> None:
        base, degree = regions.determinate, regions.degree
        assert base is not None and degree is not None and isinstance(base.likelihood, ExactLikelihood)
        self.regions, self.favoured, self.alpha = regions, favoured, alpha
        self.base, self.likelihood, self.degree = base, base.likelihood, degree
        self.other, self.overturned = regions.indeterminate[degree], False

    def all(self) -> list[Challenge]:
        """Each common omission, and then the bounds that bind."""
        regions, wider = self.regions, omissions(self.likelihood)
        found = []
        for number, (name, one) in enumerate(wider.items()):
            against_sunspots = self._unshared if name == OTHERS else self._against_indeterminate
            test = self._against_determinate if self.favoured == DETERMINATE else against_sunspots
            found.append(test(name, one, regions.streams(1, number)))
        if regions.named_sunspots and self.favoured == DETERMINATE:
            found.append(self._retested(FREE_SUNSPOTS, 0, self._followed(self.likelihood, regions.streams(2)), 0.0))
        return found + self._past_bounds(regions.streams(3))

    def _past_bounds(self, rng: np.random.Generator) -> list[Challenge]:
        """A bound that binds again moves again, unless it has stopped at 0, 1 or -1."""
        system, ends, found = self.base.system, self.regions.binding, []
        for _ in range(RELAXATIONS):
            if (wider := relaxed(system, ends, self.base.spec.priors)) is system:
                break
            search = self._followed(self.likelihood.for_system(system := wider), rng)
            found = [self._with_wider_bounds(search, rng)]
            fits = filter(None, (search.determinate, search.indeterminate.get(self.degree)))
            reached = {end for fit in fits for end in on_bounds(fit.likelihood.system, fit.fit.theta)}
            ends = [(name, bound) for name, bound in sorted(reached) if name in dict(ends) and bound not in MARKS]
            if not found[0].survived:
                break
        return found

    def _added(self, wider: Wider) -> int:
        return max(wider.searched + len(wider.likelihood.system.parameters.free) - len(self.base.names), 1)

    def _determinate(self, likelihood: ExactLikelihood, rng: np.random.Generator) -> RegionFit | None:
        start = with_same_shocks(self.base.system, self.base.theta, likelihood.system)
        return best_determinate(likelihood, [start], self.regions.n_starts, rng)

    def _followed(self, likelihood: ExactLikelihood, rng: np.random.Generator, both: bool = True) -> RegionSearch:
        search = RegionSearch(likelihood, None, self.regions.n_starts, rng, self.regions.n_jobs, self.regions.regime)
        search.follow(self.base.system, self.base.theta)
        if both:
            search.follow(self.other.system, self.other.theta)
        return search

    def _llfs(self, search: RegionSearch) -> dict[int, float]:
        """By degree. A wider model does no worse than the one inside it."""
        found = {0: -self.base.fit.value} | {d: -fit.fit.value for d, fit in self.regions.indeterminate.items()}
        for fit in filter(None, (search.determinate, *search.indeterminate.values())):
            found[fit.degree] = max(fit.llf, found.get(fit.degree, -math.inf))
        return found

    def _against_indeterminate(self, name: str, wider: Wider, rng: np.random.Generator) -> Challenge:
        """The wider determinate model is the null, against the best indeterminate fit."""
        regions, added, fit = self.regions, self._added(wider), self._determinate(wider.likelihood, rng)
        llf = math.nan if fit is None else max(fit.llf, -self.base.fit.value)
        ratio = 2 * (-self.other.fit.value - llf)
        pvalue = omission_pvalue(ratio / regions.volatility, regions.extra(self.degree), added)
        return Challenge(name, added, llf, ratio, pvalue, math.nan, bool(pvalue < self.alpha and ratio > 0))

    def _unshared(self, name: str, wider: Wider, rng: np.random.Generator) -> Challenge:
        """Determinacy is tested again with both regions in the wider model, if the data call for that.

        With so many more parameters, a determinate fit alone could mimic any sunspot.
        """
        regions, added, search = self.regions, self._added(wider), self._followed(wider.likelihood, rng)
        search.keep(self._determinate(wider.likelihood, rng))
        llfs = self._llfs(search)
        needed = float(special.chdtrc(added, 2 * (max(llfs.values()) + self.other.fit.value) / regions.volatility))
        if needed >= self.alpha:
            return Challenge(name, added, llfs[0], math.nan, math.nan, needed, True)
        ratio = 2 * (llfs[self.degree] - llfs[0])
        pvalue = min(regions.pvalue_against(self.degree, ratio), 1.0)
        return Challenge(name, added, llfs[0], ratio, pvalue, needed, pvalue < self.alpha)

    def _against_determinate(self, name: str, wider: Wider, rng: np.random.Generator) -> Challenge:
        """The addition is needed if, in either region, it significantly improves on the determinate fit."""
        regions, added, search = self.regions, self._added(wider), self._followed(wider.likelihood, rng, both=False)

        def gain(degree: int) -> float:
            return 2 * (self._llfs(search)[degree] + self.base.fit.value) / regions.volatility

        needed = float(special.chdtrc(added, gain(0)))
        if needed < max(SUGGESTIVE, self.alpha) or regions.ratio(self.degree) > -NARROWLY:
            search.follow(self.other.system, self.other.theta)
            needed = min(needed, determinacy_pvalue(gain(self.degree), added + regions.extra(self.degree)))
        if needed < self.alpha or regions.pvalue_indeterminacy > self.alpha / DECISIVE:
            return self._retested(name, added, search, needed)
        return Challenge(name, added, self._llfs(search)[0], math.nan, math.nan, needed, True)

    def _retested(self, name: str, added: int, search: RegionSearch, needed: float) -> Challenge:
        """Indeterminacy is the null, with both regions in the wider model. A full search checks one that decides."""
        found = self._indeterminacy(name, added, search, needed)
        is_doubtful = (found.stat > -NARROWLY and not needed >= self.alpha) or name == FREE_SUNSPOTS
        if found.survived and is_doubtful and search.determinate and not self.overturned:
            search.run([carry_over(search.determinate.likelihood.system, search.determinate.fit.theta, search.system)])
            found = self._indeterminacy(name, added, search, needed)
        self.overturned |= not found.survived
        return found

    def _indeterminacy(self, name: str, added: int, search: RegionSearch, needed: float) -> Challenge:
        llfs, system = self._llfs(search), search.system
        ratios = {degree: 2 * (llf - llfs[0]) for degree, llf in llfs.items() if degree}
        pvalue, ratio = max(
            (indeterminacy_pvalue(ratio / self.regions.volatility, loadings(system, degree)), ratio)
            for degree, ratio in ratios.items()
        )
        return Challenge(name, added, llfs[0], ratio, pvalue, needed, pvalue < self.alpha)

    def _with_wider_bounds(self, search: RegionSearch, rng: np.random.Generator) -> Challenge:
        own, wider = self.base.system.parameters, search.system.parameters
        moved = own.labels(np.flatnonzero((own.lower != wider.lower) | (own.upper != wider.upper)))
        name = WIDER_BOUNDS + ", ".join(moved)
        if self.favoured == DETERMINATE:
            return self._retested(name, 0, search, math.nan)
        search.keep(self._determinate(search.likelihood, rng))
        llfs, regions = self._llfs(search), self.regions
        ratio = 2 * (llfs[self.degree] - llfs[0])
        pvalue = min(regions.pvalue_against(self.degree, ratio), 1.0)
        return Challenge(name, 0, llfs[0], ratio, pvalue, math.nan, pvalue < self.alpha)
