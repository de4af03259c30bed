"""The regions that a prior reaches, each with a model and priors of its own.

A region is known by its sunspots. One degree may take several regions, as when either of two countries may be the
indeterminate one.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from nkdet import priors as families
from nkdet._typing import Array
from nkdet.analysis.regions.partitions import ranked_partitions
from nkdet.analysis.regions.survey import Survey
from nkdet.estimators.bayes.joint_prior import Prior, for_priors
from nkdet.estimators.bayes.posterior import MASS_DRAWS, admits
from nkdet.formula.parameters import loading_names
from nkdet.formula.system import System, belongs_to
from nkdet.replications.parallel import Streams

NO_SOLUTION = -1
LEAST_DRAWS = 10
"""A degree that fewer of the prior's draws reach is left out."""

TAIL_DRAWS = 3000

TRIED = 10
"""The choices of sunspots tried for a part of the prior that no region has yet."""


class PriorRegion(NamedTuple):
    """A system with as many sunspots as the degree. `borrowed` names the priors that the user did not give."""

    system: System
    priors: dict[str, Any]
    borrowed: list[str]

    def prior(self) -> tuple[System, Prior]:
        """The system whose parameters the priors name, and their joint density."""
        system = for_priors(self.system, self.priors)
        return system, Prior(system, self.priors)

    def draws(self, streams: Streams, tails: bool = False, possible: Array | None = None) -> tuple[Array, Array, Array]:
        """Draws that measure the prior's mass or explore its `tails`; which are in the region; which are valid."""
        system, prior = self.prior()
        draws = prior.tail_draws(TAIL_DRAWS, streams(4)) if tails else prior.draws(MASS_DRAWS, streams(0))
        return draws, *admits(system, system.parameters.values, "determinate", draws, possible)


class Reach(NamedTuple):
    """The degree at each draw from the prior, whether a region has `claimed` it, and the regions by their sunspots."""

    degrees: Array
    claimed: Array
    regions: dict[tuple[str, ...], PriorRegion]


def _without(priors: Mapping[str, Any], system: System, shocks: set[str]) -> dict[str, Any]:
    """The priors less those of some of a system's sunspots. Priors may name a Cholesky factor that it lacks."""
    gone = system.sunspot_parameters(shocks)
    return {name: prior for name, prior in priors.items() if name not in gone and not belongs_to(name, shocks)}


def _counterparts(wider: System, named: System) -> dict[str, str]:
    """For each parameter of the sunspots of `wider`, the like one of the first sunspot of `named`."""
    like = named.sunspot_shocks[0]
    found: dict[str, str] = {}
    own_m, like_m = (loading_names(one.fundamentals, one.sunspot_shocks) for one in (wider, named))
    for shock, row in zip(wider.sunspot_shocks, own_m, strict=True):
        found |= {f"sigma.{shock}": f"sigma.{like}", f"chol.{shock}.{shock}": f"chol.{like}.{like}"}
        found |= zip(row, like_m[0], strict=True)
        for other in wider.fundamentals:
            for pattern in ("corr.{1}.{0}", "corr.{0}.{1}", "chol.{0}.{1}"):
                found[pattern.format(shock, other)] = pattern.format(like, other)
    return found


def _region_like(named: System, sunspots: tuple[str, ...], priors: Mapping[str, Any]) -> PriorRegion:
    """Another degree, whose sunspots take their priors, fixed values and bounds from the first one named."""
    own = named.declaration
    wider = named.with_sunspots(sunspots, {}, {}, {}, own.form, own.centre)
    like = _counterparts(wider, named)

    def carried(given: Mapping[str, Any]) -> dict[str, Any]:
        return {new: given[old] for new, old in like.items() if old in given and new not in given}

    fixed, bounds = carried(own.fixed), carried(own.bounds)
    wider = wider.with_sunspots(sunspots, {}, fixed, bounds, own.form, own.centre)
    borrowed = {name: prior for name, prior in carried(priors).items() if name not in own.fixed}
    for i, row in enumerate(wider.sunspot_shocks):
        if (spread := (borrowed | dict(priors)).get(f"chol.{row}.{row}")) is not None:
            crossed = {f"chol.{row}.{column}" for column in wider.sunspot_shocks[:i]} - priors.keys()
            borrowed |= dict.fromkeys(sorted(crossed), families.normal(0, np.abs(spread.ppf([0.16, 0.84])).max()))
    given = _without(priors, named, set(named.sunspot_shocks) - set(wider.sunspot_shocks))
    return PriorRegion(wider, given | borrowed, list(borrowed))


def prior_reach(system: System, priors: Mapping[str, Any], streams: Streams) -> Reach:
    """Classify the draws that measure a prior's mass. Without sunspots in `system`, only determinacy has a region."""
    for_priors(system, priors)
    plain = system.with_sunspots((), {}, {}, {})
    regions: dict[tuple[str, ...], PriorRegion] = {
        (): PriorRegion(plain, _without(priors, system, set(system.sunspot_shocks)), [])
    }
    if system.sunspots:
        regions[system.sunspots] = PriorRegion(system, dict(priors), [])
    return _cover(system, priors, regions, streams, tails=False)


def remote_regions(
    system: System, priors: Mapping[str, Any], reach: Reach, streams: Streams
) -> dict[tuple[str, ...], PriorRegion]:
    """The regions that only the prior's far tails reach. They cannot be sampled, but the data may still favour one."""
    found = _cover(system, priors, dict(reach.regions), streams, tails=True).regions
    return {sunspots: region for sunspots, region in found.items() if sunspots not in reach.regions}


def _cover(
    system: System,
    priors: Mapping[str, Any],
    regions: dict[tuple[str, ...], PriorRegion],
    streams: Streams,
    tails: bool,
) -> Reach:
    """Add to `regions` until they hold the indeterminate draws."""
    plain, (draws, claimed, _) = regions[()].prior()[0], regions[()].draws(streams, tails)
    degrees = np.where(claimed, 0, NO_SOLUTION)
    for sunspots in filter(None, regions):
        degrees[regions[sunspots].draws(streams, tails, degrees != 0)[1]] = len(sunspots)
    claimed, parameters = degrees != NO_SOLUTION, plain.parameters
    survey, points = Survey(plain, parameters.values), np.tile(parameters.values, (len(draws), 1))
    points[:, parameters.free] = draws
    for i in np.flatnonzero(~claimed):
        degrees[i] = degree if (degree := survey.degree(points[i])) > 0 else NO_SOLUTION
    waiting = ~claimed & (degrees > 0) & bool(system.sunspots)
    while waiting.sum() >= LEAST_DRAWS:
        degree = int(np.bincount(degrees[waiting]).argmax())
        rows = np.flatnonzero(waiting & (degrees == degree))
        partitions = ranked_partitions(plain, degree, list(points[rows[:50]]))
        for sunspots in sorted(partitions, key=lambda names: -len(set(names) & set(system.sunspots)))[:TRIED]:
            inside = (region := _region_like(system, sunspots, priors)).draws(streams, tails, degrees == degree)[1]
            if inside.sum() >= LEAST_DRAWS and not np.any(inside & claimed):
                regions[sunspots], claimed, waiting = region, claimed | inside, waiting & ~inside
                break
        else:
            waiting[rows] = False
    return Reach(degrees, claimed, dict(sorted(regions.items(), key=lambda item: len(item[0]))))


def region_names(regions: Collection[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Each region in words. The sunspots are given only if there are several regions of indeterminacy."""
    return {
        sunspots: f"indeterminate in {', '.join(sunspots)}" if len(regions) > 2 else "indeterminate"
        for sunspots in regions
    } | {(): "determinate"}
