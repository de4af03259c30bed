"""The values of one parameter that a test accepts, found by root-finding.

The test is run at steps that grow outwards from the estimate, and at the criterion's other optima. Each change between
acceptance and rejection is then a bracket. A poor local minimum would move an end, so every point offers its estimates
to its neighbours, and each end is searched again as `robust_test` would.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from nkdet._typing import Array
from nkdet.analysis.robust.restriction import Restricted, Restriction
from nkdet.analysis.robust.statistics import Test
from nkdet.replications.parallel import Streams
from nkdet.report.intervals import Intervals, stretches

NULL_STARTS = 16
STEPS = np.array([0.75, 1.5, 2.25, 3, 4.5, 7, 11, 20, 50, 300, 1e4])
"""In standard errors. A set that holds the last is called unbounded."""

EVENLY = 12
"""Between two bounds, no step is longer than their distance over this."""

GAIN, NARROW, AT_LEVEL = 1e-4, 1e-6, 1e-3
"""The fall in a criterion that makes a better optimum; the relative width of a final bracket; and how far from the
level an end's p-value is before it counts as a jump."""

ROUNDS, STAGES, NEAR = 5, 4, 5.0


def under_null(
    restriction: Restriction, values: Array, optima: Sequence[Array], n_starts: int, streams: Streams
) -> Restricted:
    """The best estimates under a null: from the fit's optima, by stages from the estimate, and from random starts."""
    rng, theta, centre = streams(2), restriction.theta, restriction.values(restriction.theta)
    for share in np.arange(1, STAGES) / STAGES if len(restriction.rest) and n_starts > 1 else ():
        theta = restriction.fit(centre + share * (values - centre), [theta], 1, rng).theta
    return restriction.fit(values, [theta, *optima][:n_starts], n_starts, rng)


class Accepted(NamedTuple):
    """A set's `pieces`, and the ends at which the p-value `jumps` over the level.

    The `doubtful` values were rejected after a search that did not converge, and `least` is the best fit on the way.
    """

    pieces: Intervals
    jumps: list[float]
    doubtful: list[float]
    least: Restricted


@dataclass(frozen=True, kw_only=True)
class Line:
    """A test to invert between the bounds `lower` and `upper`, in steps of about a standard error."""

    test: Test
    lower: float
    upper: float
    step: float
    optima: Sequence[Array]
    alpha: float
    n_starts: int
    streams: Streams

    def scan(self) -> tuple[list[float], list[float]]:
        """The values to try below the estimate and above it, each from the estimate outwards."""
        restriction, width = self.test.restriction, self.upper - self.lower
        centre, *others = (float(restriction.values(theta)[0]) for theta in (restriction.theta, *self.optima))
        far, sides = max(self.step * STEPS[-1], 1e3 * abs(centre)), []
        for sign, bound in ((-1, self.lower), (1, self.upper)):
            # A criterion is often undefined on the bound itself.
            room, distances = abs(bound - centre) - 1e-7 * self.step, [0.0]
            for wanted in [*(self.step * STEPS[:-1]), far]:
                while distances[-1] < min(wanted, room):
                    distances.append(min(wanted, room, distances[-1] + width / EVENLY))
            distances += [
                sign * (other - centre)
                for other in others
                if NARROW * self.step < sign * (other - centre) < min(room, far)
            ]
            sides.append([centre + sign * distance for distance in sorted(set(distances))])
        return sides[0], sides[1]


class _Profile:
    """The best estimates found at some values, which are kept in order."""

    def __init__(self, line: Line) -> None:
        self.line, self.restriction, self.rng = line, line.test.restriction, line.streams(3)
        self.values: list[float] = []
        self.found: dict[float, Restricted] = {}
        self._pvalues: dict[float, float] = {}

    def pvalue(self, value: float) -> float:
        if value not in self.found:
            at = bisect.bisect(self.values, value)
            near = sorted(self.values[max(at - 1, 0) : at + 1], key=lambda other: abs(other - value))
            self.search(value, [self.found[other].theta for other in near])
        if value not in self._pvalues:
            self._pvalues[value] = self.line.test(self.found[value]).pvalue
        return self._pvalues[value]

    def search(self, value: float, starts: Sequence[Array], n_starts: int = 1) -> bool:
        return self.keep(value, self.restriction.fit(np.array([value]), starts, n_starts, self.rng))

    def keep(self, value: float, found: Restricted) -> bool:
        """Whether these estimates are the best so far."""
        if value not in self.found:
            bisect.insort(self.values, value)
        elif not found.value < self.found[value].value - GAIN:
            return False
        self.found[value] = found
        self._pvalues.pop(value, None)
        return True

    def spread(self, value: float, direction: int) -> None:
        """Pass a point's estimates on for as long as they improve its neighbours."""
        at = self.values.index(value)
        for other in self.values[at + 1 :] if direction > 0 else self.values[:at][::-1]:
            if not self.search(other, [self.found[value].theta]):
                break
            value = other

    def margin(self, value: float) -> float:
        """Positive where the test accepts. On the normal scale a p-value is nearly linear."""
        return float(special.ndtri(np.clip(self.pvalue(value), 1e-30, 1 - 1e-6)) - special.ndtri(self.line.alpha))

    def ends(self) -> list[float]:
        """Narrow every bracket, and return the accepted side of each."""
        for low, high in self._brackets():
            if high - low > 2 * (width := NARROW * max(self.line.step, abs(low), abs(high))):
                optimize.brentq(self.margin, low, high, xtol=width, disp=False)
        return [max(pair, key=self.margin) for pair in self._brackets()]

    def _brackets(self) -> list[tuple[float, float]]:
        return [(a, b) for a, b in itertools.pairwise(self.values) if (self.margin(a) >= 0) != (self.margin(b) >= 0)]


def invert(line: Line) -> Accepted:
    """The values that the test accepts."""
    profile, restriction, checked = _Profile(line), line.test.restriction, set[float]()
    for side, inwards in zip(line.scan(), (1, -1), strict=True):
        for turn, value in enumerate(side):
            starts = [profile.found[one].theta for one in side[max(turn - 2, 0) : turn][::-1]] or [restriction.theta]
            if len(starts) == 2:  # along a ridge, the others move in proportion
                onward = (value - side[turn - 1]) / (side[turn - 1] - side[turn - 2])
                starts[1] = starts[0] + onward * (starts[0] - starts[1])
            starts.append(line.optima[turn % len(line.optima)])
            profile.search(value, starts[: line.n_starts], min(line.n_starts, len(starts) + turn % 2))
            profile.spread(value, inwards)
    for _ in range(ROUNDS):
        improved = False
        for end in set(profile.ends()) - checked:
            checked.add(end)
            if profile.keep(end, under_null(restriction, np.array([end]), line.optima, line.n_starts, line.streams)):
                improved = True
                profile.spread(end, 1)
                profile.spread(end, -1)
        if not improved:
            break
    jumps = [end for end in profile.ends() if profile.pvalue(end) - line.alpha > AT_LEVEL]
    accepted, ends = [profile.margin(value) >= 0 for value in profile.values], list(profile.values)
    lows, highs = [line.lower, *ends[1:]], [*ends[:-1], line.upper]
    pieces = [(lows[first], highs[last]) for first, last in stretches(accepted)]
    # Far out a search often fails, and the criterion is hopeless anyway.
    beside = np.convolve(accepted, np.ones(3), "same") > 0
    near = beside | (np.abs(np.array(ends) - restriction.values(restriction.theta)) < NEAR * line.step)
    doubtful = [
        value
        for value in np.array(ends)[near & ~np.array(accepted)].tolist()
        if not profile.found[value].converged and math.isfinite(profile.found[value].value)
    ]
    return Accepted(pieces, jumps, doubtful, min(profile.found.values(), key=lambda found: found.value))
