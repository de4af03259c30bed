"""The values of one parameter that a test accepts, found by root-finding.

The test is run at steps that grow outwards from the estimate, at the criterion's other optima, and around landmarks of
the parameter's natural size. A dip or a peak of the p-value between them is followed. Each change between acceptance
and rejection is then a bracket. A poor local minimum would move an end, so every point offers its estimates to its
neighbours, and each end is searched again as `robust_test` would.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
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

PROBES = np.array([-2.5, -1, -0.45, -0.15, 0, 0.15, 0.45, 1, 2.5])
"""Around a landmark, in the parameter's natural size. Under weak identification the estimate's steps can leap it."""

EVENLY = 12
"""Between two bounds, no step is longer than their distance over this."""

GAIN, NARROW, AT_LEVEL = 1e-4, 1e-6, 1e-3
"""The fall in a criterion that makes a better optimum; the relative width of a final bracket; and how far from the
level an end's p-value is before it counts as a jump."""

CLOSE, FLAT = 1.5, 0.01
"""On the normal scale, how near the level a dip or a peak is followed, and by how much it must stand out."""

ROUNDS, STAGES, PROBINGS, NEAR = 5, 4, 5, 5.0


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

    Its `limits` are ends beyond which there is no criterion, or no values of the other parameters meet the null.
    At the `doubtful` values a search did not converge or two disagree, and `least` is the best fit on the way.
    """

    pieces: Intervals
    jumps: list[float]
    limits: list[float]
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
    landmarks: Sequence[Array]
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
            for probe, spacing in self._probes():
                distance = sign * (probe - centre)
                if 0 < distance < room and np.abs(np.subtract(distances, distance)).min() > spacing:
                    distances.append(distance)
            sides.append([centre + sign * distance for distance in sorted(set(distances))])
        return sides[0], sides[1]

    def _probes(self) -> Iterator[tuple[float, float]]:
        """Values to try, each unless another is within the distance that comes with it."""
        restriction = self.test.restriction
        for theta in self.landmarks:
            value, size = restriction.values(theta)[0], np.linalg.norm(restriction.slopes(theta) * restriction.unit)
            for probe in PROBES if np.isfinite([value, size]).all() else ():
                yield float(value + size * probe), float(size * max(abs(probe), 0.3) / 3)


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

    def follow_extremes(self) -> None:
        """Look for a gap in each dip of the p-value, and for a piece in each peak that comes near the level."""
        for low, middle, high in list(zip(self.values, self.values[1:], self.values[2:], strict=False)):
            sign = 1 if self.margin(middle) >= 0 else -1
            if not sign * self.margin(middle) < min(sign * self.margin(low), sign * self.margin(high), CLOSE) - FLAT:
                continue
            for _ in range(PROBINGS):
                trial = (middle + (high if high - middle > middle - low else low)) / 2
                if sign * self.margin(trial) < 0:
                    break
                if sign * self.margin(trial) < sign * self.margin(middle):
                    low, middle, high = (middle, trial, high) if trial > middle else (low, trial, middle)
                else:
                    low, high = (low, trial) if trial > middle else (trial, high)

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
    profile, restriction, checked = _Profile(line), line.test.restriction, dict[float, Restricted]()
    for side, inwards in zip(line.scan(), (1, -1), strict=True):
        for turn, value in enumerate(side):
            starts = [profile.found[one].theta for one in side[max(turn - 2, 0) : turn][::-1]] or [restriction.theta]
            if len(starts) == 2:  # along a ridge, the others move in proportion
                onward = (value - side[turn - 1]) / (side[turn - 1] - side[turn - 2])
                starts[1] = starts[0] + onward * (starts[0] - starts[1])
            starts.append(line.optima[turn % len(line.optima)])
            profile.search(value, starts[: line.n_starts], min(line.n_starts, len(starts) + turn % 2))
            profile.spread(value, inwards)
    profile.follow_extremes()
    for _ in range(ROUNDS):
        improved = False
        for end in set(profile.ends()) - checked.keys():
            checked[end] = under_null(restriction, np.array([end]), line.optima, line.n_starts, line.streams)
            if profile.keep(end, checked[end]):
                improved = True
                profile.spread(end, 1)
                profile.spread(end, -1)
        if not improved:
            break
    edges, ends = profile.ends(), list(profile.values)
    accepted, defined = np.array([(profile.margin(one) >= 0, profile.found[one].value < math.inf) for one in ends]).T
    limits = [end for end in edges if not defined[max((at := ends.index(end)) - 1, 0) : at + 2].all()]
    jumps = [end for end in edges if end not in limits and profile.pvalue(end) - line.alpha > AT_LEVEL]
    # A constraint is met only to a tolerance, so an end at its limit is the value that was reached.
    reached = {end: float(restriction.values(profile.found[end].theta)[0]) for end in limits}
    shown = [reached.get(end, end) for end in ends]
    lows, highs = [line.lower, *shown[1:]], [*shown[:-1], line.upper]
    pieces = [(lows[first], highs[last]) for first, last in stretches(accepted)]
    # Far out a search often fails, and the criterion is hopeless anyway.
    beside = np.convolve(accepted, np.ones(3), "same") > 0
    near = beside | (np.abs(np.array(ends) - restriction.values(restriction.theta)) < NEAR * line.step)
    doubtful = [ends[i] for i in np.flatnonzero(near & defined & ~accepted) if not profile.found[ends[i]].converged]
    doubtful += [
        end
        for end in set(edges) & checked.keys() - {*limits, *jumps}
        if abs(line.test(checked[end]).pvalue - line.alpha) > AT_LEVEL
    ]
    least = min(profile.found.values(), key=lambda found: found.value)
    return Accepted(pieces, jumps, list(reached.values()), doubtful, least)
