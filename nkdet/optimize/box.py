"""Where a search may go, and where it starts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nkdet._typing import Array
from nkdet.formula.system import System


@dataclass(frozen=True)
class Box:
    """The bounds of the parameters searched over, the range from which starts are drawn, and their natural sizes."""

    lower: Array
    upper: Array
    low: Array
    high: Array
    unit: Array

    @classmethod
    def around(cls, system: System, theta: Array, free: Array) -> Box:
        """The bounds where they are of a sensible width, and otherwise a range around theta."""
        parameters, unit = system.parameters, system.units.parameters[free]
        lower, upper, centre = parameters.lower[free], parameters.upper[free], theta[free]
        reach = np.maximum(1.5 * np.abs(centre), unit)
        for j, i in enumerate(free):
            if parameters.kinds[i] in ("sigma", "me", "chol") and centre[j] != 0:
                reach[j] = 0.8 * abs(centre[j])
        narrow = upper - lower <= 12 * reach
        low = np.where(narrow, lower, np.maximum(lower, centre - reach))
        high = np.where(narrow, upper, np.minimum(upper, centre + reach))
        return cls(lower, upper, low, high, unit)

    @cached_property
    def scale(self) -> Array:
        """The size that each parameter is expected to have, at most."""
        bounded = np.isfinite(self.upper - self.lower)
        ends = np.where(bounded, [self.lower, self.upper], [self.low, self.high])
        return np.asarray(np.maximum(np.abs(ends).max(axis=0, initial=0.0), self.unit))

    def part(self, kept: Array) -> Box:
        """The box of some of the parameters."""
        return Box(self.lower[kept], self.upper[kept], self.low[kept], self.high[kept], self.unit[kept])
