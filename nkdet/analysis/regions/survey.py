"""Finding points of each region inside the bounds, for any model.

A region is known by its degree: 0 for determinacy, and otherwise the number of forecast errors left undetermined.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np
from scipy.linalg import lapack

from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.optimize.box import Box
from nkdet.solution.roots import STABLE

DRAWS, MORE_DRAWS = 1000, 1500
"""The random points of a survey, and those added when it has found only one region."""

WIDE = 30.0
"""Some draws of an unbounded parameter go up to this many times as far as the range of starts."""

STOPS = (0.02, 0.1, 0.3, 0.6, 0.999)
"""The shares of the way to a bound at which a scan looks."""

BISECTIONS, BEYOND = 7, 0.04
"""A crossing is located in this many halvings, and a start is put this share of the way further on."""


class Survey:
    """Classifies values of the free coefficients that act in a regime."""

    def __init__(self, system: System, theta: Array, regime: int = 0) -> None:
        own, self.places = system.regime(regime)
        self.stacked, self.free = own.fundamental, np.intersect1d(system.parameters.coefficients, self.places)
        self.theta, self.box = theta, Box.around(system, theta, self.free)
        far = WIDE * (self.box.high - self.box.low)
        self.low = np.maximum(self.box.lower, self.box.low - far)
        self.high = np.minimum(self.box.upper, self.box.high + far)
        self._size = len(self.stacked.variables)

    def moduli(self, theta: Array) -> Array:
        """Of all the roots, in order. A unique solution takes the first half, and leaves the rest unstable."""
        n, registers = self._size, self.stacked.tape.run(theta[self.places])
        g0, gf, gb = (registers[slots] for slots in self.stacked.slots[:3])
        left, right = np.eye(2 * n, k=n), np.eye(2 * n)
        left[n:, :n], left[n:, n:], right[n:, n:] = -gb, g0, gf
        if not math.isfinite(left.sum() + right.sum()):
            return np.full(2 * n, math.inf)
        real, imaginary, scale, *_, failed = lapack.dggev(left, right, compute_vl=0, compute_vr=0)
        if failed:
            return np.full(2 * n, math.inf)
        return np.sort(np.hypot(real, imaginary) / np.maximum(np.abs(scale), 1e-100))

    def degree(self, theta: Array) -> int:
        """The stable roots beyond those that a solution needs. Negative if there are too few."""
        return int(np.sum(self.moduli(theta) <= STABLE)) - self._size

    def _at(self, centre: Array, x: Array) -> Array:
        theta = centre.copy()
        theta[self.free] = x
        return theta

    def _draw(self, centre: Array, rng: np.random.Generator, extreme: bool) -> Array:
        """The centre with some entries drawn again: over the range of starts, or near the `extreme` ends."""
        box, share, picks = self.box, rng.random(len(self.free)), rng.random(len(self.free))
        x = box.low + share * (box.high - box.low)
        if extreme:
            ends = np.where(share < 0.5, self.low, self.high)
            x += (ends - x) * np.where(rng.random(len(x)) < 0.5, 0.999, rng.random(len(x)) ** 3)
        return self._at(centre, np.where(picks <= max(picks.min(), rng.random()), x, centre[self.free]))

    def sample(self, centre: Array, rng: np.random.Generator) -> dict[int, list[Array]]:
        """The centre and random points, by degree. A thin region is sought by climbing towards it."""
        found = defaultdict(list)
        found[self.degree(centre)].append(centre)
        for count in range(DRAWS + MORE_DRAWS if len(self.free) else 0):
            if count >= DRAWS and 0 in found and max(found) > 0:
                break
            theta = self._draw(centre, rng, extreme=count % 3 == 2)
            found[self.degree(theta)].append(theta)
        for wants_unique in (True, False):
            if len(self.free) and not (0 in found if wants_unique else max(found) > 0):
                theta = self._climb([one for points in found.values() for one in points[:200]], wants_unique, rng)
                found[self.degree(theta)].append(theta)
        return {degree: points for degree, points in found.items() if degree >= 0}

    def _climb(self, points: list[Array], wants_unique: bool, rng: np.random.Generator) -> Array:
        """A random search for a point whose two middle roots lie well on the sides of the unit circle wanted."""

        def shortfall(theta: Array) -> float:
            last, first = self.moduli(theta)[self._size - 1 : self._size + 1]
            return float(max(last, 1 / max(first, 1e-100)) if wants_unique else first)

        best = min(points, key=shortfall)
        least = shortfall(best)
        for _ in range(MORE_DRAWS):
            trial = best + rng.random() ** 2 * (self._draw(best, rng, extreme=True) - best)
            if (value := shortfall(trial)) < least:
                best, least = trial, value
            if least < 0.98:
                break
        return best

    def crossing(self, start: Array, end: Array) -> Array:
        """A point just inside the region of `end`, on the line from `start`."""
        wanted, outside, inside = self.degree(end), 0.0, 1.0
        for _ in range(BISECTIONS):
            middle = (outside + inside) / 2
            if self.degree(start + middle * (end - start)) == wanted:
                inside = middle
            else:
                outside = middle
        point = start + (inside + BEYOND * (1 - inside)) * (end - start)
        return point if self.degree(point) == wanted else end

    def neighbours(self, centre: Array) -> dict[int, list[Array]]:
        """By degree, the points of other regions that moving one parameter reaches first."""
        own, found = self.degree(centre), defaultdict(list)
        for j, i in enumerate(self.free):
            for near, far in ((self.box.low[j], self.low[j]), (self.box.high[j], self.high[j])):
                values = [centre[i] + share * (near - centre[i]) for share in STOPS]
                if far != near:
                    values += [near + share * (far - near) for share in STOPS]
                seen = {own}
                for value in values:
                    theta = centre.copy()
                    theta[i] = value
                    if (degree := self.degree(theta)) >= 0 and degree not in seen:
                        seen.add(degree)
                        found[degree].append(self.crossing(centre, theta))
        return found
