"""The best estimate in each region, and the evidence that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from nkdet.analysis.regions.evidence import FitEvidence, RegionEvidence
from nkdet.analysis.regions.limits import on_bounds
from nkdet.analysis.regions.pvalues import volatility_factor
from nkdet.analysis.regions.region_search import Region, RegionSearch
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.ml.maximum import ml_covariance
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.formula.offsets import OFFSET
from nkdet.formula.system import System
from nkdet.optimize.minimize import CONVERGED, EDGE, FAILURES
from nkdet.replications.parallel import Streams


@dataclass(frozen=True)
class Regions:
    """The best fit of each degree that `search` found, with 0 for determinacy.

    With breaks, these are the regions of one `era`, and each fit has the other eras where they fit best.
    """

    fits: dict[int, MLEstimate]
    search: RegionSearch
    era: int
    streams: Streams

    @property
    def best(self) -> MLEstimate:
        """The fit with the highest likelihood, in whichever region."""
        return min(self.fits.values(), key=lambda one: one.fit.value)

    @cached_property
    def evidence(self) -> RegionEvidence:
        """All that the rule needs of them."""
        evidence = RegionEvidence(
            fits={degree: self._evidence_of(degree) for degree in self.fits},
            allowed=frozenset(region.degree for region in self.search.allowed if region.era == self.era),
            volatility=volatility_factor(self.best.surprises.to_numpy()),
        )
        compared = [fit for degree, fit in self.fits.items() if degree in (0, evidence.degree)]
        binding = dict.fromkeys(pair for fit in compared for pair in on_bounds(fit.system, fit.theta))
        return replace(evidence, binding=tuple(binding))

    def _evidence_of(self, degree: int) -> FitEvidence:
        fit, extra = self.fits[degree], self._extra(degree)
        # Of the extra parameters, the sunspots' own covariance and their responses to news are no loadings on shocks.
        not_loadings = degree * (degree + 1) // 2 + degree * len(fit.system.exog)
        return FitEvidence(
            llf=-fit.fit.value,
            extra=extra,
            loadings=max(min(extra - not_loadings, loadings(fit.system, degree)), 0),
            trouble=divergence(fit),
            unsettled=self.search.doubt(Region(self.era, degree)),
            unidentified=_unidentified(fit),
        )

    def _extra(self, degree: int) -> int:
        """The parameters that the sunspots of this degree add."""
        system = self.fits[degree].system
        over_determinate = len(self.fits[degree].names) - len(self.fits[min(self.fits)].names)
        if not (system.has_breaks and degree):
            return over_determinate
        # The two fits may have different sunspots in the other eras, and those of this era count in any case.
        without = system.with_sunspots_by_regime(system.pattern(self.era))
        return max(over_determinate, len(system.parameters.free) - len(without.parameters.free))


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


def _unidentified(estimate: MLEstimate) -> tuple[str, ...]:
    """The coefficients that the likelihood does not pin down. The shocks' covariance has no bearing on the roots."""
    parameters = estimate.system.parameters
    covariance = ml_covariance(estimate.likelihood, estimate.fit, estimate.held, "hessian")
    lost = {*parameters.labels(estimate.fit.free[covariance.unidentified]), *estimate.dwarfed(covariance)}
    coefficients = parameters.labels(parameters.coefficients)
    return tuple(name for name in coefficients if name in lost and not name.startswith(OFFSET))
