"""A confidence set projected on one linear combination."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nkdet.report.intervals import Intervals
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary, pieces_in_words
from nkdet.storage.codec import stored


@stored("projection", "name alpha intervals at_bounds")
@dataclass(frozen=True, repr=False)
class Projection(Reportable):
    """The values that a linear combination of parameters takes over a 1 - alpha confidence set.

    Attributes
    ----------
    intervals
        Sorted (low, high) pieces. There may be none, and an end may be infinite.
    at_bounds
        Whether the parameters' bounds cut the set off.
    """

    name: str
    alpha: float
    intervals: Intervals
    at_bounds: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether every value is rejected, which rejects the model."""
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        """Whether the set stops short of infinity."""
        return bool(np.isfinite(self.intervals).all())

    @property
    def shape(self) -> str:
        """What kind of set this is, in words."""
        if self.is_empty:
            return "empty: the model is rejected"
        flags = {
            "unbounded": not self.is_bounded,
            f"in {len(self.intervals)} pieces": len(self.intervals) > 1,
            "cut off by the bounds": self.at_bounds,
        }
        return ", ".join(word for word, holds in flags.items() if holds) or "an interval"

    def conf_int(self) -> tuple[float, float]:
        """The shortest interval that holds the set. NaN if it is empty.

        Returns
        -------
        tuple
            Its lower and upper end.
        """
        return (self.intervals[0][0], self.intervals[-1][1]) if self.intervals else (math.nan, math.nan)

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def summary(self) -> Summary:
        """The set and its shape.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts = {"Level": percent(1 - self.alpha), "Set": pieces_in_words(self.intervals), "Shape": self.shape}
        return Summary(f"Anderson-Rubin projection for {self.name}", facts)

    def __repr__(self) -> str:
        return (
            f"<Projection: {percent(1 - self.alpha)} set for {self.name}, {pieces_in_words(self.intervals)} "
            f"({self.shape})>"
        )
