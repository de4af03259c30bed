"""Searching from many starts, because the criteria have several optima on real data."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nkdet._kernels.search import FAR
from nkdet._typing import Array, Objective
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, DIVERGED, EDGE, EXACT, UNDEFINED, Optimum, Precision, minimize, value_of
from nkdet.storage.codec import stored

RESERVE = 8
"""The extra starts that a refit gets when it finds two optima close in value."""

RIVAL = 6.0
"""An end whose criterion is this close to the best hints at further optima."""

SAME = 1e-4
"""Optima whose criteria are closer than this are counted as one."""


SPREAD = 3.5
"""How many standard errors from a known point the nearby starts are drawn."""


class Start(enum.Enum):
    """The ways to draw a start. The anchor is the best optimum so far, and the origin the first start."""

    ANYWHERE = enum.auto()
    NEAR_ORIGIN = enum.auto()
    NEAR_ANCHOR = enum.auto()
    PART_OF_THE_WAY = enum.auto()
    SOME_ENTRIES = enum.auto()


CYCLE = (
    Start.ANYWHERE,
    Start.NEAR_ORIGIN,
    Start.PART_OF_THE_WAY,
    Start.NEAR_ORIGIN,
    Start.SOME_ENTRIES,
    Start.NEAR_ANCHOR,
)
NEARBY = (Start.NEAR_ORIGIN, Start.NEAR_ANCHOR)
SHARE_REDRAWN = 0.35
ATTEMPTS, ATTEMPTS_A_KIND = 40, 8
"""How often a start without a criterion is drawn again: in all, and before the next kind is tried."""


@stored("search", "ends")
@dataclass(frozen=True)
class Search:
    """The end of every search that could start, best first."""

    ends: tuple[Optimum, ...]

    @property
    def best(self) -> Optimum:
        """The lowest end."""
        return self.ends[0]

    def distinct(self) -> list[tuple[Optimum, int]]:
        """The best end and each other converged optimum, with the number of searches that reached it."""
        found: list[tuple[Optimum, int]] = []
        for end in self.ends:
            if found and end.value - found[-1][0].value < SAME:
                found[-1] = (found[-1][0], found[-1][1] + 1)
            elif not found or end.status == CONVERGED:
                found.append((end, 1))
        return found


def ranked(ends: Sequence[Optimum]) -> Search:
    """Order ends by value. Among those that tie for the best, the first to converge leads."""
    order = sorted(ends, key=lambda end: end.value)
    lead = next((e for e in ends if e.status == CONVERGED and e.value <= order[0].value + 1e-7), order[0])
    return Search((lead, *(end for end in order if end is not lead and end.status != UNDEFINED)))


def draw(box: Box, rng: np.random.Generator, origin: Array, anchor: Optimum, kind: Start) -> Array:
    """A random start: some standard errors from a point, from `anchor` towards anywhere, or anywhere."""
    if kind in NEARBY and anchor.hessian is not None:
        # The box stands in for the curvature along flat directions.
        hessian = anchor.hessian + np.diag(36 / (box.high - box.low) ** 2)
        curvature, axes = np.linalg.eigh(hessian * np.outer(box.unit, box.unit))
        step = box.unit * (axes @ (rng.standard_normal(len(axes)) / np.sqrt(np.abs(curvature))))
        return np.asarray(
            np.clip((anchor.x if kind is Start.NEAR_ANCHOR else origin) + SPREAD * step, box.lower, box.upper)
        )
    share, picks = rng.random((2, len(origin)))
    point = box.low + share * (box.high - box.low)
    if kind is Start.SOME_ENTRIES:
        return np.where(picks <= max(picks.min(), SHARE_REDRAWN), point, anchor.x)
    return np.asarray(anchor.x + picks**2 * (point - anchor.x) if kind is Start.PART_OF_THE_WAY else point)


def admissible_draw(
    value: Callable[[Array], float], box: Box, rng: np.random.Generator, origin: Array, anchor: Optimum, turn: int
) -> Array:
    """A start of the kind whose `turn` it is, drawn again while the criterion is undefined there."""
    for attempt in range(ATTEMPTS):
        start = draw(box, rng, origin, anchor, CYCLE[(turn + attempt // ATTEMPTS_A_KIND) % len(CYCLE)])
        if math.isfinite(value(start)):
            break
    return start


def descend(
    objective: Objective, start: Array, box: Box, best: Optimum | None = None, guess: Array | None = None
) -> Optimum:
    """One search, which goes on through infinity if it runs off there."""
    end = minimize(objective, start, box, best=best, guess=guess)
    if end.status != DIVERGED or (best and end.value > best.value + 0.1):
        return end
    return through_infinity(objective, end, box)


def through_infinity(objective: Objective, end: Optimum, box: Box, precision: Precision = EXACT) -> Optimum:
    """Carry on a search that has run off.

    Dividing an equation by a huge coefficient leaves a valid equation, so a criterion that keeps falling as
    a parameter goes to plus infinity usually goes on falling as it comes back from minus infinity.
    """
    ends = []
    for side in (np.where(np.abs(end.x) > 2 * box.scale, -end.x, end.x), end.x):
        ends.append(minimize(objective, side, box, precision=precision, scale=FAR**2 * box.scale))
        if ends[0].status != DIVERGED and ends[0].value < end.value - 1e-3:
            break
    return min(ends, key=lambda side: side.value)


def _reserve(ends: list[Optimum], best: Optimum) -> int:
    """The extra starts that doubt calls for: many if there is a second optimum, a few if a search ended short."""
    rivals = [end for end in ends if SAME < end.value - best.value < RIVAL]
    if any(end.status == CONVERGED for end in rivals):
        return RESERVE
    return 2 if rivals or best.status != CONVERGED else 0


def search(
    objective: Objective,
    box: Box,
    starts: Sequence[Array],
    n_starts: int,
    rng: np.random.Generator | None,
    *,
    deserved: Callable[[float], float] | None = None,
    known: Sequence[Optimum] = (),
    at_edge: Callable[[Optimum], Optimum] | None = None,
) -> Search:
    """Search from each of `starts`, then from random points until `n_starts` searches have run.

    With `deserved`, it goes on until as many have run as that gives for the best value so far, and for some
    more if the best end has not converged or has a close rival. The ends `known` from other searches set the
    value to beat, and `at_edge` carries on a search that stopped on an edge.
    """
    ends = list(known)
    origin = starts[0] if starts else known[0].x
    best = anchor = min([*known, Optimum(origin, math.inf, UNDEFINED)], key=lambda end: end.value)
    value = value_of(objective, len(box.low))
    planned = max(n_starts, len(starts)) if len(box.low) else 1
    for count in itertools.count():
        if count >= planned and not (
            deserved
            and len(box.low)
            and count < max(planned, deserved(best.value)) + _reserve(ends[len(known) :], best)
        ):
            break
        if count < len(starts):
            start = starts[count]
        else:
            assert rng is not None
            start = admissible_draw(value, box, rng, origin, anchor, count)
        nearby = count >= len(starts) and CYCLE[count % len(CYCLE)] in NEARBY
        ends.append(descend(objective, start, box, best, anchor.hessian if nearby else None))
        if at_edge and ends[-1].status == EDGE:
            ends[-1] = at_edge(ends[-1])
        if ends[-1].value < best.value:
            best = ends[-1]
            anchor = best if np.all(np.abs(best.x) <= 2 * box.scale) else anchor
    return ranked(ends)


@stored("fit", "theta free searched search")
@dataclass(frozen=True)
class Fit:
    """An estimate: the whole parameter vector, the indices estimated and searched over, and the search."""

    theta: Array
    free: Array
    searched: Array
    search: Search

    @property
    def value(self) -> float:
        """The minimised criterion."""
        return self.search.best.value

    @property
    def converged(self) -> bool:
        """Whether the best search met the test of convergence."""
        return self.search.best.status == CONVERGED


def filled(theta: Array, free: Array, x: Array) -> Array:
    """A copy of theta with x in the places `free`."""
    theta = theta.copy()
    theta[free] = x
    return theta


def usable(fit: Fit) -> bool:
    """Whether a refit found an optimum: inside the region, or on its edge as the data's own fit might."""
    return fit.search.best.status in (CONVERGED, EDGE)
