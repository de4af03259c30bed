"""Fitting the regions of a model, or of each of its regimes while the other parameters are shared.

A regime is tested with the others left free to be determinate or not. Each is first searched on its own sample. That
gives starts, and the regions in which it is worth trying while another regime is tested: all but those far behind.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.regions.best_fits import Regions
from nkdet.analysis.regions.demeaning import demeaning_matters
from nkdet.analysis.regions.limits import inside_supports
from nkdet.analysis.regions.region_search import RegionFit, RegionSearch, best_of, better, with_values
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.estimators.specification import Specification
from nkdet.exceptions import DataError, EstimationError, SolutionError
from nkdet.formula.carry import carry_over
from nkdet.formula.system import Pattern, System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.replications.parallel import Streams

MOST_ERAS = 4
"""The searches double with each."""

FAR_BEHIND_DETERMINATE, FAR_BEHIND_INDETERMINATE = 10.0, 2.0
"""In log-likelihood on a regime's own sample. Either is a rejection at well under 1%."""

NO_REJECTION, POOLED_ROUNDS = 2.0, 3
"""Sunspots that gain less log-likelihood than this reject neither region. Else the one behind gets these rounds."""

PERIODS_A_PARAMETER = 2
"""A regime with fewer is not searched on its own."""

Hint = tuple[System, Array]


@dataclass(frozen=True, kw_only=True)
class Searching:
    """What every search of one comparison shares. `chosen` is the model with the user's sunspots, if any."""

    chosen: System | None
    n_starts: int
    streams: Streams
    n_jobs: int | None

    def search(self, likelihood: ExactLikelihood, regime: int, *key: int) -> RegionSearch:
        """One that has not run."""
        return RegionSearch(likelihood, self.chosen, self.n_starts, self.streams(0, *key), self.n_jobs, regime)


def estimate_regions(
    spec: Specification,
    sunspots: tuple[str, ...] | None,
    hints: Sequence[Hint],
    options: MLOptions,
    *,
    n_starts: int,
    streams: Streams,
    n_jobs: int | None,
) -> dict[int, Regions]:
    """Fit each region by exact ML, for each era of the timeline. `hints` are other estimates, each with its system."""
    system = inside_supports(spec.system, spec.priors)
    if has_eras := any(system.timeline.eras):
        # One regime's persistent swings move the sample means, and would leave constants in the others' equations.
        system = system if system.declaration.has_means else system.with_offsets()
    system = (spec := spec.variant(system)).system
    if sunspots == ():
        raise EstimationError("`sunspots` is empty. Name some forecast errors, or drop it to have them chosen.")
    sunspots = sunspots or system.sunspots
    chosen = system.with_sunspots(sunspots, {}, {}, {}) if sunspots else None
    effort = Searching(chosen=chosen, n_starts=n_starts, streams=streams, n_jobs=n_jobs)
    plain = spec.variant(system.with_sunspots((), {}, {}, {})) if system.sunspots else spec
    likelihood, sample = plain.likelihood(options.choice)
    plain.compile_exact_ahead()
    assert isinstance(likelihood, ExactLikelihood)
    starts = [carry_over(*hint, plain.system) for hint in ((system, system.parameters.values), *hints)]
    if has_eras:
        searches = _by_era(likelihood, starts, effort)
    else:
        (search := effort.search(likelihood, 0)).run(starts)
        searches = {0: search}
    for search in searches.values():
        _check(search, chosen)
    if demeaning_matters(search, streams(4)):
        wider, hints = (
            spec.variant(system.with_offsets()),
            [(one.likelihood.system, one.fit.theta) for one in _fits(search)],
        )
        return estimate_regions(
            wider, sunspots or None, hints, options, n_starts=n_starts, streams=streams, n_jobs=n_jobs
        )

    def estimate(found: RegionFit) -> MLEstimate:
        own = replace(options, region="any") if found.likelihood.system.sunspots else options
        return MLEstimate(plain.variant(found.likelihood.system), found.fit, sample, found.likelihood, own)

    return {
        era: Regions(
            determinate=estimate(search.determinate) if search.determinate else None,
            indeterminate={degree: estimate(fit) for degree, fit in search.indeterminate.items()},
            allowed=frozenset(search.degrees),
            agreeing={degree: search.agreeing(degree) for degree in search.reached},
            unsettled=search.unsettled,
            n_jobs=n_jobs,
            named_sunspots=chosen is not None,
            n_starts=n_starts,
            streams=streams,
            regime=era,
        )
        for era, search in searches.items()
    }


def _fits(search: RegionSearch) -> list[RegionFit]:
    return [fit for fit in (search.determinate, *search.indeterminate.values()) if fit is not None]


def _check(search: RegionSearch, chosen: System | None) -> None:
    if not _fits(search):
        raise SolutionError(
            "No point inside the bounds has a stable solution with a likelihood. Give other start values, or wider "
            "`bounds`; model.solve(values).status checks a point."
        )
    if chosen and max(search.degrees) and not search.indeterminate:
        raise EstimationError(
            f"The sunspots {list(chosen.sunspots)} select no equilibrium inside the bounds, where the degree of "
            f"indeterminacy is {' or '.join(map(str, sorted(search.degrees - {0})))}. Drop `sunspots` to have "
            "them chosen."
        )


def _apart(
    likelihood: ExactLikelihood, starts: Sequence[Array], era: int, effort: Searching
) -> tuple[list[RegionFit], list[RegionFit]]:
    """The best determinate and indeterminate fits to an era's own periods, and those of them that are not far behind.

    Too short an era takes the whole sample's, and neither counts as behind.
    """
    system, rows = (
        likelihood.system,
        np.flatnonzero(np.array(likelihood.system.timeline.eras)[likelihood.regime] == era),
    )
    plain, places = system.regime(era)
    values, n = likelihood.values.copy(), likelihood.y.shape[1]
    if is_long := np.isfinite(likelihood.y[rows]).any(axis=1).sum() >= PERIODS_A_PARAMETER * len(plain.parameters.free):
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
    options = replace(likelihood.options, presample=0)
    search = replace(effort, chosen=effort.chosen and plain.with_sunspots(effort.chosen.sunspots, {}, {}, {})).search(
        ExactLikelihood(plain, values, options), 0, 1, era
    )
    search.run([start[order] for start in starts])
    unique = search.determinate
    many = max(search.indeterminate.values(), key=lambda one: one.llf - len(one.fit.free), default=None)
    fits = [fit for fit in (unique, many) if fit is not None]
    if not (is_long and unique and many):
        return fits, fits
    gain = many.llf - unique.llf
    return fits, [many] if gain > FAR_BEHIND_DETERMINATE else [unique] if gain < -FAR_BEHIND_INDETERMINATE else fits


def _joined(system: System, start: Array, fits: dict[int, RegionFit]) -> list[Array]:
    """Starts from a fit to each era. The shared parameters come from each in turn."""
    found = []
    for last in fits:
        for era in sorted(fits, key=lambda one: one == last):
            values = dict(zip(fits[era].likelihood.system.parameters.names, fits[era].fit.theta.tolist(), strict=True))
            for regime in np.flatnonzero(np.array(system.timeline.eras) == era).tolist():
                start = with_values(system, start, regime, values)
        found.append(start)
    return found


def _by_era(likelihood: ExactLikelihood, starts: Sequence[Array], effort: Searching) -> dict[int, RegionSearch]:
    """For each era, a search that has kept the best fits over the regions of the other eras."""
    system = likelihood.system
    if len(eras := sorted(set(system.timeline.eras))) > MOST_ERAS:
        raise EstimationError(
            f"The regions can be compared for up to {MOST_ERAS} sets of coefficients, and the breaks make {len(eras)}. "
            "Use fewer dates, or split the sample."
        )
    if idle := [era for era in eras if era not in np.array(system.timeline.eras)[likelihood.regime]]:
        raise DataError(
            f"The coefficients {system.timeline.label(idle[0])} hold in no period of the sample. Move a break."
        )
    apart, plausible = zip(*(_apart(likelihood, starts, era, effort) for era in eras), strict=True)
    best = {era: effort.search(likelihood, era, 2, era) for era in eras}
    maker, pooled = best[0], dict[Pattern, RegionFit | None]()

    def joined(fits: dict[int, RegionFit]) -> tuple[ExactLikelihood, list[Array]]:
        wider = maker.likelihood_for(tuple(fits[era].likelihood.system.sunspots for era in system.timeline.eras))
        points = _joined(wider.system, carry_over(system, starts[0], wider.system), fits)
        if (pattern := wider.system.pattern()) not in pooled:
            pooled[pattern] = best_of(wider, points, len(points), maker.rng)
            for search in best.values():
                search.keep(pooled[pattern])
        return wider, [found.fit.theta, *points] if (found := pooled[pattern]) else points

    for i, era in enumerate(eras):
        others = [one for one in eras if one != era]
        for number, context in enumerate(itertools.product(*plausible[:i], *plausible[i + 1 :])):
            fixed = dict(zip(others, context, strict=True))
            tried = [joined(fixed | {era: own}) for own in apart[i]]
            if not tried:
                continue
            search = effort.search(maker.likelihood_for(tried[0][0].system.pattern(era)), era, 3, era, number)
            hints = [carry_over(wider.system, point, search.system) for wider, points in tried for point in points]
            for wider, _ in tried:
                search.keep(pooled[wider.system.pattern()], counted=False)
            search.n_starts = max(effort.n_starts // 2, 1)
            search.run(hints, rounds=0)
            best[era].absorb(search)
            for found in _fits(search):
                pattern = found.likelihood.system.pattern()
                pooled[pattern] = better(pooled.get(pattern), found)
                for other in others:
                    best[other].keep(found, counted=False)
    for search in best.values():
        search.degrees |= {fit.degree for fit in _fits(search)}
        if search.determinate and search.indeterminate:
            gain = max(fit.llf for fit in search.indeterminate.values()) - search.determinate.llf
            search.confirm(0 if 0 < gain < NO_REJECTION else POOLED_ROUNDS)
    return best
