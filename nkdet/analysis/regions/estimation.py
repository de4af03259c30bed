"""Fitting the regions of a model, or of each of its regimes while the other parameters are shared.

A regime is tested with the others left free to be determinate or not. Each is first searched on its own sample, which
gives starts for every combination of the regimes' regions.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.analysis.regions.best_fits import Regions
from nkdet.analysis.regions.demeaning import cost_of_demeaning
from nkdet.analysis.regions.limits import inside_supports
from nkdet.analysis.regions.region_search import PARTITIONS, Region, RegionSearch, Searching
from nkdet.analysis.regions.starts import with_values
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.estimators.specification import Specification
from nkdet.exceptions import DataError, EstimationError, SolutionError
from nkdet.formula.carry import carry_over
from nkdet.formula.system import System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.replications.parallel import Streams

MOST_ERAS = 4
"""The searches double with each."""

PERIODS_A_PARAMETER = 2
"""A regime with fewer is not searched on its own."""

SEARCH_STREAM = 0

Point = tuple[System, Array]


def estimate_regions(
    spec: Specification,
    sunspots: tuple[str, ...] | None,
    hints: Sequence[Point],
    options: MLOptions,
    *,
    n_starts: int,
    streams: Streams,
    n_jobs: int | None,
) -> dict[int, Regions]:
    """Fit each region by exact ML, for each era of the timeline. `hints` are other estimates."""
    if sunspots == ():
        raise EstimationError("`sunspots` is empty. Name some forecast errors, or drop it to have them chosen.")
    system = inside_supports(spec.system, spec.priors)
    sunspots = sunspots or system.sunspots

    def search_in(system: System, narrower: RegionSearch | None) -> RegionSearch:
        chosen = system.with_sunspots(sunspots, {}, {}, {}) if sunspots else None
        plain = spec.variant(system.with_sunspots((), {}, {}, {}) if system.sunspots else system)
        likelihood = plain.likelihood(options.choice)[0]
        plain.compile_exact_ahead()
        assert isinstance(likelihood, ExactLikelihood)
        starts = [carry_over(*hint, plain.system) for hint in ((system, system.parameters.values), *hints)]
        choices = Searching(chosen=chosen, n_starts=n_starts, n_jobs=n_jobs)
        return search_regions(likelihood, starts, choices, Streams(streams(SEARCH_STREAM)), narrower)

    # One regime's persistent swings move the sample means, and would leave constants in the others' equations.
    if any(system.timeline.eras) and not system.declaration.has_means:
        system = system.with_offsets()
    search = search_in(system, None)
    if not system.declaration.has_means and cost_of_demeaning(search) > thresholds.COSTLY_DEMEANING:
        search = search_in(system.with_offsets(), search)
    sample = spec.variant(search.system).likelihood(options.choice)[1]

    def estimate(region: Region) -> MLEstimate:
        likelihood, fit = search.best_fit(region)
        own = replace(options, region="any") if likelihood.system.sunspots else options
        return MLEstimate(spec.variant(likelihood.system), fit, sample, likelihood, own)

    return {
        era: Regions({degree: estimate(Region(era, degree)) for degree in search.degrees(era)}, search, era, streams)
        for era in sorted(set(system.timeline.eras))
    }


def search_regions(
    likelihood: ExactLikelihood,
    starts: Sequence[Array],
    choices: Searching,
    streams: Streams,
    narrower: RegionSearch | None = None,
) -> RegionSearch:
    """The whole search of a model without sunspots, which also starts from the optima of a `narrower` one."""
    search = RegionSearch(likelihood, choices, streams())
    if any(likelihood.system.timeline.eras):
        _begin_by_era(search, starts, streams)
    else:
        search.begin(starts)
    if narrower:
        search.inherit(narrower, [Region(0, degree) for degree in narrower.degrees(0)])
    search.settle(thresholds.FULL_SEARCH)
    for era in set(likelihood.system.timeline.eras):
        _check(search, era)
    return search


def _check(search: RegionSearch, era: int) -> None:
    degrees, chosen = search.degrees(era), search.choices.chosen
    if not degrees:
        raise SolutionError(
            "No point inside the bounds has a stable solution with a likelihood. Give other start values, or wider "
            "`bounds`; model.solve(values).status checks a point."
        )
    allowed = sorted(region.degree for region in search.allowed if region.era == era and region.degree > 0)
    if chosen and allowed and max(degrees) == 0:
        raise EstimationError(
            f"The sunspots {list(chosen.sunspots)} select no equilibrium inside the bounds, where the degree of "
            f"indeterminacy is {' or '.join(map(str, allowed))}. Drop `sunspots` to have them chosen."
        )


def _apart(whole: RegionSearch, starts: Sequence[Array], era: int, rng: np.random.Generator) -> RegionSearch:
    """A short search of an era's own periods. Too short an era takes the whole sample's."""
    likelihood, system = whole.likelihood, whole.system
    rows = np.flatnonzero(np.array(system.timeline.eras)[likelihood.regime] == era)
    plain, places = system.regime(era)
    values, n = likelihood.values.copy(), likelihood.y.shape[1]
    if np.isfinite(likelihood.y[rows]).any(axis=1).sum() >= PERIODS_A_PARAMETER * len(plain.parameters.free):
        values[:, :n] = np.nan
        values[rows] = likelihood.values[rows]
        values = values[rows[0] : rows[-1] + 1]
    # The era's own bounds and fixed values, under the plain names.
    own = system.parameters
    names = list(zip(plain.parameters.names, places.tolist(), strict=True))
    plain = plain.variant(
        params={name: float(own.values[i]) for name, i in names if i in own.free and own.names[i] in own.given},
        fixed={name: float(own.values[i]) for name, i in names if i not in own.free},
        bounds={name: (float(own.lower[i]), float(own.upper[i])) for name, i in names if i in own.coefficients},
    )
    order = [dict(names)[name] for name in plain.parameters.names]
    choices = whole.choices
    if choices.chosen:
        choices = replace(choices, chosen=plain.with_sunspots(choices.chosen.sunspots, {}, {}, {}))
    search = RegionSearch(ExactLikelihood(plain, values, replace(likelihood.options, presample=0)), choices, rng)
    search.begin([start[order] for start in starts])
    search.run(thresholds.FIRST_ROUNDS)
    return search


def _joined(system: System, start: Array, points: dict[int, Point]) -> list[Array]:
    """Starts from a point for each era. The shared parameters come from each in turn."""
    found = []
    for last in points:
        for era in sorted(points, key=lambda one: one == last):
            own, theta = points[era]
            values = dict(zip(own.parameters.names, theta.tolist(), strict=True))
            for regime in np.flatnonzero(np.array(system.timeline.eras) == era).tolist():
                start = with_values(system, start, regime, values)
        found.append(start)
    return found


def _begin_by_era(search: RegionSearch, starts: Sequence[Array], streams: Streams) -> None:
    """Find each era's regions, and starts for every combination of them."""
    system = search.system
    eras = sorted(set(system.timeline.eras))
    if len(eras) > MOST_ERAS:
        raise EstimationError(
            f"The regions can be compared for up to {MOST_ERAS} sets of coefficients, and the breaks make {len(eras)}. "
            "Use fewer dates, or split the sample."
        )
    if idle := [era for era in eras if era not in np.array(system.timeline.eras)[search.likelihood.regime]]:
        raise DataError(
            f"The coefficients {system.timeline.label(idle[0])} hold in no period of the sample. Move a break."
        )
    best_points = []
    for era in eras:
        apart = _apart(search, starts, era, streams(era))
        search.allowed |= {Region(era, region.degree) for region in apart.allowed}
        best_points.append([apart.best_by_sunspots(Region(0, degree)) for degree in apart.degrees(0)])
        for degree, points in zip(apart.degrees(0), best_points[-1], strict=True):
            search.sunspots[Region(era, degree)] = [own.sunspots for own, _ in points]

    # The expectation that a sunspot moves is carried across a break, so each choice of sunspots has its own likelihood.
    # Every era takes its first choice, or else every era its second.
    joined = {}
    for combination, choice in itertools.product(itertools.product(*best_points), range(PARTITIONS)):
        by_era = {era: own[min(choice, len(own) - 1)] for era, own in zip(eras, combination, strict=True)}
        joined[tuple(by_era[era][0].sunspots for era in system.timeline.eras)] = by_era
    for pattern, by_era in joined.items():
        wider = search.system_for(pattern)
        search.offer(pattern, _joined(wider, carry_over(system, starts[0], wider), by_era), len(eras))
    if system.pattern() in search.pools:
        search.offer(system.pattern(), starts[1:], len(starts))
