"""Searching from many starts, because the criteria have several optima on real data."""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nkdet._typing import Array, Objective
from nkdet.estimation.optimize import CONVERGED, DIVERGED, FAR, UNDEFINED, NumericGradient, Optimum, minimize
from nkdet.formula.parameters import Parameters

SPREAD = 3.5
"""How many standard errors from a known point the nearby starts are drawn."""

RESERVE = 8
"""The extra starts that a refit gets when it finds two optima close in value."""

RIVAL = 6.0
"""An end whose criterion is this close to the best hints at further optima."""

SAME = 1e-4
"""Optima whose criteria are closer than this are counted as one."""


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


@dataclass(frozen=True)
class Box:
    """The bounds of the parameters searched over, and the range from which starts are drawn."""

    lower: Array
    upper: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, parameters: Parameters, theta: Array, free: Array) -> Box:
        """The bounds where they are of a sensible width, and otherwise a range around theta."""
        lower, upper, centre = parameters.lower[free], parameters.upper[free], theta[free]
        reach = np.maximum(1.5 * np.abs(centre), 1.0)
        for j, i in enumerate(free):
            if parameters.kinds[i] in ("sigma", "me", "chol") and centre[j] != 0:
                reach[j] = 0.8 * abs(centre[j])
        narrow = upper - lower <= 12 * reach
        low = np.where(narrow, lower, np.maximum(lower, centre - reach))
        high = np.where(narrow, upper, np.minimum(upper, centre + reach))
        return cls(lower, upper, low, high)

    @cached_property
    def scale(self) -> Array:
        """The size that each parameter is expected to have, at most."""
        bounded = np.isfinite(self.upper - self.lower)
        ends = np.where(bounded, [self.lower, self.upper], [self.low, self.high])
        return np.asarray(np.maximum(np.abs(ends).max(axis=0, initial=0.0), 1.0))

    def part(self, kept: Array) -> Box:
        """The box of some of the parameters."""
        return Box(self.lower[kept], self.upper[kept], self.low[kept], self.high[kept])

    def draw(self, rng: np.random.Generator, origin: Array, anchor: Optimum, kind: Start) -> Array:
        """A random start: some standard errors from a point, from `anchor` towards anywhere, or anywhere."""
        if kind in NEARBY and anchor.hessian is not None:
            # The box stands in for the curvature along flat directions.
            curvature, axes = np.linalg.eigh(anchor.hessian + np.diag(36 / (self.high - self.low) ** 2))
            step = axes @ (rng.standard_normal(len(axes)) / np.sqrt(np.abs(curvature)))
            return np.asarray(
                np.clip((anchor.x if kind is Start.NEAR_ANCHOR else origin) + SPREAD * step, self.lower, self.upper)
            )
        share, picks = rng.random((2, len(origin)))
        point = self.low + share * (self.high - self.low)
        if kind is Start.SOME_ENTRIES:
            return np.where(picks <= max(picks.min(), SHARE_REDRAWN), point, anchor.x)
        return np.asarray(anchor.x + picks**2 * (point - anchor.x) if kind is Start.PART_OF_THE_WAY else point)


def value_of(objective: Objective, size: int) -> Callable[[Array], float]:
    """An objective as a function of x alone."""
    if isinstance(objective, NumericGradient):
        return objective.value
    spare = np.zeros(size)
    return lambda x: objective(x, spare)


def descend(
    objective: Objective, start: Array, box: Box, best: Optimum | None = None, guess: Array | None = None
) -> Optimum:
    """One search, which goes on through infinity if it runs off there.

    Dividing an equation by a huge coefficient leaves a valid equation, so a criterion that keeps falling as
    a parameter goes to plus infinity usually goes on falling as it comes back from minus infinity.
    """
    end = minimize(objective, start, box.lower, box.upper, box.scale, best, guess=guess)
    if end.status != DIVERGED or (best and end.value > best.value + 0.1):
        return end
    ends = []
    for side in (np.where(np.abs(end.x) > 2 * box.scale, -end.x, end.x), end.x):
        ends.append(minimize(objective, side, box.lower, box.upper, FAR**2 * box.scale))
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
    deserved: Callable[[float], float] | None = None,
) -> Search:
    """Search from each of `starts`, then from random points until `n_starts` searches have run.

    With `deserved`, it goes on until as many have run as that gives for the best value so far, and for some
    more if the best end has not converged or has a close rival.
    """
    ends: list[Optimum] = []
    best = anchor = Optimum(starts[0], math.inf, UNDEFINED)
    value = value_of(objective, len(box.low))
    planned = max(n_starts, len(starts)) if len(box.low) else 1
    for count in itertools.count():
        if count >= planned and not (
            deserved and len(box.low) and count < max(planned, deserved(best.value)) + _reserve(ends, best)
        ):
            break
        if count < len(starts):
            start = starts[count]
        else:
            assert rng is not None
            for attempt in range(ATTEMPTS):
                start = box.draw(rng, starts[0], anchor, CYCLE[(count + attempt // ATTEMPTS_A_KIND) % len(CYCLE)])
                if math.isfinite(value(start)):
                    break
        nearby = count >= len(starts) and CYCLE[count % len(CYCLE)] in NEARBY
        ends.append(descend(objective, start, box, best, anchor.hessian if nearby else None))
        if ends[-1].value < best.value:
            best = ends[-1]
            anchor = best if np.all(np.abs(best.x) <= 2 * box.scale) else anchor
    return ranked(ends)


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
