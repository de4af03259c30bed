"""The best estimate in each region, and the tests between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

from nkdet.analysis.regions.limits import on_bounds
from nkdet.analysis.regions.pvalues import determinacy_pvalue, indeterminacy_pvalue, volatility_factor
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import held_warnings
from nkdet.formula.offsets import OFFSET
from nkdet.formula.system import System
from nkdet.optimize.minimize import CONVERGED, EDGE, FAILURES
from nkdet.replications.parallel import Streams
from nkdet.solution.roots import DETERMINATE, INDETERMINATE

INCONCLUSIVE = "inconclusive"

WITHIN_A_MISS = 20.0
"""A likelihood ratio that one missed optimum could well account for."""


@dataclass(frozen=True)
class Regions:
    """`indeterminate` is keyed by degree. `allowed` holds the degrees found inside the bounds, 0 for determinacy.

    `agreeing` counts, by degree, the searches that reached its best fit. `unsettled` has the degrees whose search
    did not converge, with the log-likelihood by which its two halves differ. With breaks, these are the regions of one
    `regime`, and each fit has the other regimes where they fit best.
    """

    determinate: MLEstimate | None
    indeterminate: dict[int, MLEstimate]
    allowed: frozenset[int]
    agreeing: dict[int, int]
    unsettled: dict[int, float]
    named_sunspots: bool
    n_jobs: int | None
    n_starts: int
    streams: Streams
    regime: int

    @property
    def assumed_away(self) -> str | None:
        """The region that the bounds and the fixed values exclude, if one does."""
        return "determinacy" if 0 not in self.allowed else None if max(self.allowed) else "indeterminacy"

    @property
    def is_complete(self) -> bool:
        """Whether there is a fit in both regions."""
        return self.determinate is not None and bool(self.indeterminate)

    @property
    def best(self) -> MLEstimate:
        """The fit with the highest likelihood, in whichever region."""
        fits = [fit for fit in (self.determinate, *self.indeterminate.values()) if fit is not None]
        return min(fits, key=lambda one: one.fit.value)

    def ratio(self, degree: int) -> float:
        """Twice the log-likelihood that this degree gains over determinacy."""
        if self.determinate is None:
            return math.nan
        return 2 * (self.determinate.fit.value - self.indeterminate[degree].fit.value)

    def extra(self, degree: int) -> int:
        """The parameters that the sunspots of this degree add."""
        assert self.determinate is not None
        return max(len(self.indeterminate[degree].names) - len(self.determinate.names), self._own[degree])

    @cached_property
    def _own(self) -> dict[int, int]:
        """By degree, those of this regime's sunspots, whatever sunspots the other regimes have in either fit."""
        systems = {degree: fit.system for degree, fit in self.indeterminate.items()}
        return {
            degree: len(one.parameters.free)
            - len(one.with_sunspots_by_regime(one.pattern(self.regime)).parameters.free)
            if one.has_breaks
            else 0
            for degree, one in systems.items()
        }

    @cached_property
    def volatility(self) -> float:
        """The factor that the ratios are divided by."""
        return volatility_factor(self.best.surprises.to_numpy())

    @cached_property
    def against_determinacy(self) -> dict[int, float]:
        """A p-value from each degree, which gets a share of the level in proportion to 1/degree^2 (Bonferroni)."""
        if not self.is_complete:
            return dict.fromkeys(self.indeterminate, math.nan)
        return {degree: self.pvalue_against(degree, self.ratio(degree)) for degree in self.indeterminate}

    def pvalue_against(self, degree: int, ratio: float) -> float:
        """That of determinacy, if this degree gained this ratio."""
        share = degree**-2 / sum(one**-2 for one in self.indeterminate)
        return determinacy_pvalue(ratio / self.volatility, self.extra(degree)) / share

    @property
    def binding(self) -> list[tuple[str, float]]:
        """Each coefficient that is on a bound in the best fit of either region, with that bound."""
        fits = [fit for fit in (self.determinate, self.indeterminate.get(self.degree or 0)) if fit is not None]
        return list(dict.fromkeys(pair for fit in fits for pair in on_bounds(fit.system, fit.theta)))

    @property
    def degree(self) -> int | None:
        """The degree that fits best for the number of its parameters."""
        if not self.is_complete:
            fits = self.indeterminate
            return min(fits, key=lambda degree: fits[degree].fit.value + len(fits[degree].names), default=None)
        return min(self.indeterminate, key=lambda degree: (self.against_determinacy[degree], degree))

    @property
    def pvalue_determinacy(self) -> float:
        """For the null that the equilibrium is unique."""
        return min(*self.against_determinacy.values(), 1.0) if self.is_complete else math.nan

    @cached_property
    def pvalue_indeterminacy(self) -> float:
        """The largest over the degrees, since the null is that one of them holds."""
        if not self.is_complete:
            return math.nan
        return max(
            indeterminacy_pvalue(self.ratio(degree) / self.volatility, self._loadings(degree))
            for degree in self.indeterminate
        )

    def _loadings(self, degree: int) -> int:
        """Those that are free."""
        own = degree * (degree + 1) // 2 + degree * len(self.indeterminate[degree].system.exog)
        return max(min(self.extra(degree) - own, loadings(self.indeterminate[degree].system, degree)), 0)

    def tested(self, alpha: float) -> str:
        """The region left standing when exactly one is rejected."""
        if self.pvalue_determinacy < alpha <= self.pvalue_indeterminacy:
            return INDETERMINATE
        return DETERMINATE if self.pvalue_indeterminacy < alpha <= self.pvalue_determinacy else INCONCLUSIVE

    def doubts(self, alpha: float) -> list[str]:
        """Why the fits cannot bear a conclusion: one has diverged, or the favoured one is not identified."""
        if not self.is_complete:
            missing = DETERMINATE if self.determinate is None else INDETERMINATE
            return [] if self.assumed_away else [f"no {missing} point with a likelihood was found"]
        assert self.determinate is not None and self.degree is not None
        fits = {DETERMINATE: self.determinate, INDETERMINATE: self.indeterminate[self.degree]}
        found = [f"the {name} fit {doubt}" for name, fit in fits.items() if (doubt := divergence(fit))]
        for name, degree in ((DETERMINATE, 0), (INDETERMINATE, self.degree)):
            if gap := self.unsettled.get(degree):
                found.append(f"the search of the {name} region did not converge (its two halves end {gap:.1f} apart)")
        if (favoured := self.tested(alpha)) in fits and (names := _unidentified(fits[favoured])):
            found.append(f"the {favoured} fit does not identify {', '.join(names)}")
        rejected = 0 if favoured == INDETERMINATE else self.degree
        if favoured in fits and self.agreeing[rejected] < 2 and abs(self.ratio(self.degree)) < WITHIN_A_MISS:
            found.append("no two searches agree on the best fit in the region that would be rejected")
        return found


def loadings(system: System, degree: int) -> int:
    """The sunspots' loadings on the shocks, of which the data can tell no more than there are series."""
    return degree * min(len(system.fundamentals), len(system.observed))


def divergence(estimate: Estimate) -> str:
    """How a fit failed to find an optimum, if it did. One on the edge of its region is an optimum."""
    if (status := estimate.fit.search.best.status) not in (CONVERGED, EDGE):
        return f"did not converge ({FAILURES[status]})"
    if names := estimate.ran_off:
        return "diverged (" + ", ".join(f"{name} = {estimate.params[name]:.6g}" for name in names) + ")"
    return ""


def _unidentified(estimate: MLEstimate) -> list[str]:
    """The coefficients that the likelihood does not pin down. The shocks' covariance has no bearing on the roots."""
    parameters = estimate.system.parameters
    with held_warnings():
        covariance = estimate.covariance
    lost = {*parameters.labels(estimate.fit.free[covariance.unidentified]), *estimate.dwarfed(covariance)}
    return [name for name in parameters.labels(parameters.coefficients) if name in lost and not name.startswith(OFFSET)]
