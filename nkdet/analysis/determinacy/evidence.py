"""All that the conclusion rests on, in plain numbers and names."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from nkdet.analysis.regions.evidence import RegionEvidence, WiderEvidence


@dataclass(frozen=True)
class EquationEvidence:
    """The bootstrap test of the equations, from so many `draws`. It is settled unless too close to call.

    `trouble` says why it cannot be relied on, if so. `by_equation` has each equation's p-value after Holm's adjustment,
    smallest first, and NaN for one that cannot be tested alone. `kernel_pvalue` is that of the user's own J test, if it
    has kernel weights.
    """

    pvalue: float
    draws: int
    is_settled: bool = True
    trouble: str = ""
    by_equation: dict[str, float] = field(default_factory=dict)
    kernel_pvalue: float = math.nan

    def are_rejected(self, alpha: float) -> bool:
        """A bootstrap p-value is a ratio of counts, so one that equals the level rejects."""
        return self.pvalue <= alpha and self.is_settled and not self.trouble


@dataclass(frozen=True)
class ErrorEvidence:
    """The portmanteau test of the best fit's forecast errors, and each series' own after Holm's adjustment."""

    pvalue: float
    by_series: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Evidence:
    """For one set of coefficients.

    Where the equations cannot be evaluated on the data, `untestable` says why, and `forecast_errors` stands in for
    `equations`. `wider` is None unless a region is rejected. `fixed` and `has_breaks` bear on the advice alone.
    """

    regions: RegionEvidence
    equations: EquationEvidence | None = None
    forecast_errors: ErrorEvidence | None = None
    untestable: str = ""
    wider: list[WiderEvidence] | None = None
    fixed: tuple[str, ...] = ()
    has_breaks: bool = False
