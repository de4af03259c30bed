"""Parameters on the whole line: the logit between two bounds, and the log of the distance from one."""

from __future__ import annotations

import numpy as np
from scipy import special

from nkdet._typing import Array

FURTHEST = 700.0
"""The exponential of anything larger overflows."""


class Unbounded:
    """Maps between parameters x and y. The last axis of each argument runs over the parameters."""

    def __init__(self, lower: Array, upper: Array) -> None:
        below, above = np.isfinite(lower), np.isfinite(upper)
        self.between, self.beyond = below & above, below ^ above
        self.origin = np.where(below, lower, np.where(above, upper, 0.0))
        self.length = np.where(self.between, upper - self.origin, np.where(above, -1.0, 1.0))

    def y(self, x: Array) -> Array:
        """From the parameters. A value on a bound is moved just inside."""
        y = (x - self.origin) / self.length
        y[..., self.between] = special.logit(np.clip(y[..., self.between], 1e-300, 1 - 1e-15))
        y[..., self.beyond] = np.log(np.maximum(y[..., self.beyond], 1e-300))
        return np.asarray(y)

    def x(self, y: Array) -> tuple[Array, Array]:
        """The parameters, and the derivative of each."""
        grown = np.exp(np.minimum(y, FURTHEST))
        share = grown / (1 + grown)
        x = np.where(self.between, share, np.where(self.beyond, grown, y))
        slope = np.where(self.between, share / (1 + grown), np.where(self.beyond, grown, 1.0))
        return self.origin + self.length * x, self.length * slope

    def log_slope_gradient(self, y: Array) -> Array:
        """The gradient of the log of the product of those derivatives."""
        return np.where(self.between, -np.tanh(y / 2), self.beyond)
