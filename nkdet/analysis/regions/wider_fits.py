"""Fitting the wider models, in which the region that the data reject gets another chance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nkdet import thresholds
from nkdet.analysis.regions.best_fits import Regions, loadings
from nkdet.analysis.regions.estimation import search_regions
from nkdet.analysis.regions.evidence import FitEvidence, Widening, WiderEvidence
from nkdet.analysis.regions.limits import MARKS, on_bounds, relaxed
from nkdet.analysis.regions.omissions import FREE_SUNSPOTS, OTHERS, Wider, omissions
from nkdet.analysis.regions.region_search import Region, RegionSearch
from nkdet.analysis.regions.rule import challenge, is_within_reach, left_standing
from nkdet.formula.carry import carry_over
from nkdet.replications.parallel import Streams
from nkdet.solution.roots import DETERMINATE

OMISSION_STREAM, SUNSPOT_STREAM, BOUND_STREAM = 1, 2, 3


def fit_wider_models(regions: Regions, alpha: float) -> list[WiderEvidence]:
    """Each common omission, then other sunspots than the user's, and then the bounds that bind.

    One region must be rejected at `alpha`, which says what is worth fitting.
    """
    found = []
    for number, (name, wider) in enumerate(omissions(regions.search.likelihood).items()):
        found.append(_with_omission(regions, name, wider, alpha, regions.streams(OMISSION_STREAM, number)))
    if regions.search.choices.chosen and left_standing(regions.evidence, alpha) == DETERMINATE:
        found.append(_with_free_sunspots(regions))
    return found + _with_wider_bounds(regions, alpha)


def _compared(regions: Regions, kind: Widening, alpha: float) -> list[Region]:
    """The regions whose wider fits the rule will read."""
    if left_standing(regions.evidence, alpha) == DETERMINATE:
        return [region for region in regions.search.in_contention() if region.era == regions.era]
    if kind is Widening.OMISSION:
        return [Region(regions.era, 0)]
    assert regions.evidence.degree is not None
    return [Region(regions.era, 0), Region(regions.era, regions.evidence.degree)]


def _fits(search: RegionSearch, era: int) -> dict[int, FitEvidence]:
    found = {}
    for degree in search.degrees(era):
        best = search.best_fit(Region(era, degree))
        found[degree] = FitEvidence(
            llf=best.llf,
            loadings=loadings(best.likelihood.system, degree),
            unsettled=search.doubt(Region(era, degree)),
        )
    return found


def _fitted(regions: Regions, search: RegionSearch, wider: WiderEvidence, alpha: float) -> WiderEvidence:
    """With its fits. They start from the narrower model's optima, and are searched on if that could change the test."""
    search.run(rounds=0)
    wider = replace(wider, fits=_fits(search, regions.era))
    if not is_within_reach(regions.evidence, wider, alpha):
        return wider
    search.settle(thresholds.FURTHER_SEARCH)
    return replace(wider, fits=_fits(search, regions.era))


def _with_omission(regions: Regions, name: str, wider: Wider, alpha: float, rng: np.random.Generator) -> WiderEvidence:
    kind = Widening.EVERY_PARAMETER_BREAKS if name == OTHERS else Widening.OMISSION
    search = regions.search.widened(wider.likelihood, _compared(regions, kind, alpha), rng)
    added = len(wider.likelihood.system.parameters.free) - len(regions.search.system.parameters.free)
    return _fitted(regions, search, WiderEvidence(name, kind, max(added + wider.searched, 1), {}), alpha)


def _with_free_sunspots(regions: Regions) -> WiderEvidence:
    narrow = regions.search
    hints = [carry_over(fit.system, fit.theta, narrow.system) for fit in regions.fits.values()]
    choices, streams = replace(narrow.choices, chosen=None), Streams(regions.streams(SUNSPOT_STREAM))
    search = search_regions(narrow.likelihood, hints, choices, streams)
    return WiderEvidence(FREE_SUNSPOTS, Widening.FREE_SUNSPOTS, 0, _fits(search, regions.era))


def _with_wider_bounds(regions: Regions, alpha: float) -> list[WiderEvidence]:
    """The last widening, if any. A bound that binds again moves again, unless it has stopped at 0, 1 or -1."""
    search, own, found = regions.search, regions.search.system.parameters, []
    compared, rng = _compared(regions, Widening.BOUNDS, alpha), regions.streams(BOUND_STREAM)
    ends: Sequence[tuple[str, float]] = regions.evidence.binding
    for _ in range(thresholds.RELAXATIONS):
        system = relaxed(search.system, ends, regions.best.spec.priors)
        if system is search.system:
            break
        search = search.widened(search.likelihood.for_system(system), compared, rng)
        has_moved = (own.lower != system.parameters.lower) | (own.upper != system.parameters.upper)
        moved = tuple(own.labels(np.flatnonzero(has_moved)))
        wider = WiderEvidence(f"wider bounds on {', '.join(moved)}", Widening.BOUNDS, 0, {}, moved)
        found = [_fitted(regions, search, wider, alpha)]
        if not challenge(regions.evidence, found[0], alpha).survived:
            break
        compared = [region for region in compared if region.degree in found[0].fits]
        fits = [search.best_fit(region) for region in compared if region.degree in (0, regions.evidence.degree)]
        reached = {end for best in fits for end in on_bounds(best.likelihood.system, best.fit.theta)}
        ends = [(name, bound) for name, bound in sorted(reached) if name in dict(ends) and bound not in MARKS]
    return found
