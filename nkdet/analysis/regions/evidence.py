"""What the fits of the regions found, in plain numbers. `rule.py` reads these, and nothing else."""

from __future__ import annotations

import enum
import math
from dataclasses import dataclass
from functools import cached_property

from nkdet.analysis.regions.pvalues import determinacy_pvalue, indeterminacy_pvalue


@dataclass(frozen=True)
class FitEvidence:
    """The best fit with one degree of indeterminacy, which is 0 for determinacy.

    The sunspots add `extra` parameters, of which `loadings` are free loadings on the shocks. `trouble` says how the fit
    failed to find an optimum, and `unsettled` why a better one may have been missed. Both are empty if all is well.
    """

    llf: float
    extra: int = 0
    loadings: int = 0
    trouble: str = ""
    unsettled: str = ""
    unidentified: tuple[str, ...] = ()


@dataclass(frozen=True)
class RegionEvidence:
    """The best fit of each degree, and the tests between them, which depend on no level.

    `allowed` holds the degrees found inside the bounds. The likelihood ratios are divided by `volatility`. `binding`
    has each coefficient that is on a bound in the fits compared, with that bound.
    """

    fits: dict[int, FitEvidence]
    allowed: frozenset[int]
    volatility: float = 1.0
    binding: tuple[tuple[str, float], ...] = ()

    @property
    def degrees(self) -> list[int]:
        """The degrees of indeterminacy that have a fit."""
        return sorted(degree for degree in self.fits if degree > 0)

    @property
    def is_complete(self) -> bool:
        """Whether there is a fit in both regions."""
        return 0 in self.fits and bool(self.degrees)

    @property
    def assumed_away(self) -> str | None:
        """The region that the bounds and the fixed values exclude, if one does."""
        if 0 not in self.allowed:
            return "determinacy"
        if max(self.allowed) == 0:
            return "indeterminacy"
        return None

    def ratio(self, degree: int) -> float:
        """Twice the log-likelihood that this degree gains over determinacy."""
        return 2 * (self.fits[degree].llf - self.fits[0].llf) if 0 in self.fits else math.nan

    def pvalue_against(self, degree: int, ratio: float) -> float:
        """That of determinacy, if this degree gained this ratio. It may exceed 1.

        Each degree gets a share of the level in proportion to 1/degree^2 (Bonferroni).
        """
        share = degree**-2 / sum(one**-2 for one in self.degrees)
        return determinacy_pvalue(ratio / self.volatility, self.fits[degree].extra) / share

    @cached_property
    def degree(self) -> int | None:
        """The degree that fits best for the number of its parameters."""
        if not self.is_complete:
            return max(self.degrees, key=lambda degree: self.fits[degree].llf - self.fits[degree].extra, default=None)
        return min(self.degrees, key=lambda degree: self.pvalue_against(degree, self.ratio(degree)))

    @cached_property
    def pvalue_determinacy(self) -> float:
        """For the null that the equilibrium is unique."""
        if not self.is_complete:
            return math.nan
        return min(1.0, *(self.pvalue_against(degree, self.ratio(degree)) for degree in self.degrees))

    @cached_property
    def pvalue_indeterminacy(self) -> float:
        """The largest over the degrees, since the null is that one of them holds."""
        if not self.is_complete:
            return math.nan
        return max(
            indeterminacy_pvalue(self.ratio(degree) / self.volatility, self.fits[degree].loadings)
            for degree in self.degrees
        )


class Widening(enum.Enum):
    """The ways in which a model is made wider."""

    OMISSION = enum.auto()
    EVERY_PARAMETER_BREAKS = enum.auto()
    FREE_SUNSPOTS = enum.auto()
    BOUNDS = enum.auto()


@dataclass(frozen=True)
class WiderEvidence:
    """The fits of a model with `added` more parameters, or with the bounds of those that `moved` further out."""

    name: str
    kind: Widening
    added: int
    fits: dict[int, FitEvidence]
    moved: tuple[str, ...] = ()
