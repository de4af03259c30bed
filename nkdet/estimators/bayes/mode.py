"""The posterior of a specification, and its mode."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.bayes.joint_prior import Prior, for_priors
from nkdet.estimators.bayes.posterior import (
    MODE_STARTS,
    Posterior,
    PriorMass,
    find_mode,
    laplace,
    prior_examples,
    prior_mass,
    search_limits,
)
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.specification import Specification
from nkdet.likelihood.choice import LikelihoodChoice, choose_likelihood
from nkdet.optimize.covariance import Covariance, Directions, at_bounds, hessian, sandwich, small_steps
from nkdet.optimize.multistart import Fit, filled
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.diffuse import Initialization
from nkdet.storage.codec import Parts, stored

FLAT = 1e-7
"""The least curvature, in a Hessian with a unit diagonal, that differences can tell from none."""

UNCUT = 0.999
"""Bounds that keep this share of a prior are not said to cut it."""


@dataclass(frozen=True)
class ModeOptions:
    """The user's choices that define a posterior."""

    priors: Mapping[str, Any] | None = None
    likelihood: str = "exact"
    region: str = "determinate"
    presample: int | None = None
    initialization: Initialization = None

    def __post_init__(self) -> None:
        MLOptions(self.likelihood, self.region, presample=self.presample, initialization=self.initialization)


def posterior_of(spec: Specification, start: Any, options: ModeOptions) -> tuple[Specification, Posterior, Sample]:
    """The specification whose parameters the priors name, its posterior, and the sample. `start` is by name."""
    priors = (spec.priors if options.priors is None else options.priors) or {}
    spec = spec.variant(for_priors(spec.system, priors))
    likelihood, sample = spec.likelihood(
        choose_likelihood(options.likelihood, options.presample, options.initialization)
    )
    prior, theta = Prior(spec.system, priors), spec.system.in_natural_units(spec.system.parameters.start(start))
    return spec, Posterior(likelihood, prior, theta, options.region), sample


def posterior_parts(posterior: Posterior) -> Parts:
    """What a saved fit holds of its posterior, besides the likelihood."""
    prior = posterior.prior
    priors = {
        name: one for name, one in zip(prior.names, prior.distributions, strict=True) if name not in prior.defaulted
    }
    return {"priors": priors, "start": posterior.theta, "region": posterior.region}


def posterior_from_parts(
    spec: Specification, likelihood: LikelihoodChoice, priors: Parts, start: Array, region: str
) -> tuple[Posterior, Sample]:
    """The reverse of `posterior_parts`, with the sample."""
    criterion, sample = spec.likelihood(likelihood)
    return Posterior(criterion, Prior(spec.system, priors), start, region), sample


def prior_remarks(prior: Prior, names: list[str]) -> list[str]:
    """Notes on the priors that were defaulted or cut."""
    notes = []
    if prior.defaulted:
        notes.append(f"No prior was given for {', '.join(prior.defaulted)}, so each is uniform on (-1, 1).")
    if cut := [name for name, kept in zip(names, prior.kept, strict=True) if kept < UNCUT]:
        notes.append(f"The bounds cut the prior of {', '.join(cut)}. A table of the priors shows it uncut.")
    return notes


@stored("mode_estimate", derived="covariance mass")
class ModeEstimate(LikelihoodEstimate):
    """The peak of the posterior. `streams` seed the draws that measure the prior's mass, when that is asked for."""

    method = "mode"

    def __init__(self, spec: Specification, fit: Fit, sample: Sample, posterior: Posterior, streams: Streams) -> None:
        super().__init__(spec, fit, sample, posterior.likelihood)
        self.posterior, self.streams = posterior, streams
        unit = self.system.units.parameters[fit.free]
        self.held = at_bounds(fit.theta[fit.free], *search_limits(posterior.prior), unit)
        self.on_bounds = self.system.parameters.labels(fit.free[self.held])

    def _estimate_covariance(self) -> Covariance:
        """The inverse Hessian of the log kernel, in the parameters that are not on a bound."""
        x, moving = self.theta[self.fit.free], np.flatnonzero(~self.held)
        whole, full = self.posterior.objective(), np.zeros(len(x))

        def objective(at: Any, grad: Any) -> float:
            value = whole(filled(x, moving, at), full)
            grad[:] = full[moving]
            return value

        steps = small_steps(x, self.system.units.parameters[self.fit.free], 1e-5)
        curvature = hessian(objective, x[moving], steps[moving])
        scale = np.sqrt(np.maximum(np.abs(np.nan_to_num(np.diag(curvature))), 1e-300))
        values, vectors = np.linalg.eigh(np.nan_to_num(curvature) / np.outer(scale, scale))
        flat = np.abs(values) < FLAT
        return sandwich(Directions(vectors[:, ~flat], vectors[:, flat], scale, np.abs(values)), self.held, curvature)

    @cached_property
    def mass(self) -> PriorMass:
        """The share of the prior that the model can use."""
        return prior_mass(self.posterior, self.streams(0))

    @property
    def log_marginal_laplace(self) -> float:
        """NaN unless the mode is a regular interior peak."""
        covariance = self.covariance
        if not self.fit.converged or self.held.any() or not covariance.definite or covariance.unidentified.any():
            return math.nan
        return laplace(self.fit.value, covariance.core) - math.log(self.mass.admissible)

    @property
    def remarks(self) -> list[str]:
        notes = super().remarks + prior_remarks(self.posterior.prior, self.names)
        if math.isnan(self.log_marginal_laplace):
            notes.append(
                "The mode is not a regular peak, so there is no Laplace approximation to the marginal likelihood."
            )
        return [
            *notes,
            "The errors are those of a normal distribution at the mode. fit(method='bayes') samples the posterior.",
        ]

    def __parts__(self) -> Parts:
        own = {"fit": self.fit, "streams": self.streams, "mass": self.mass}
        return super().__parts__() | own | posterior_parts(self.posterior)

    @classmethod
    def __from_parts__(
        cls,
        specification: Specification,
        covariance: Covariance,
        fit: Fit,
        streams: Streams,
        mass: PriorMass,
        **rest: Any,
    ) -> ModeEstimate:
        posterior, sample = posterior_from_parts(specification, **rest)
        estimate = cls(specification, fit, sample, posterior, streams)
        estimate.mass = mass
        return estimate.with_covariance(covariance)


def estimate_mode(
    spec: Specification, start: Any, options: ModeOptions, *, n_starts: int | None, seed: Seed
) -> ModeEstimate:
    """Find the mode, and warn of what went wrong. `start` maps names to values."""
    (spec, posterior, sample), streams = posterior_of(spec, start, options), Streams(seed)
    fit = find_mode(posterior, lambda: prior_examples(posterior, streams(3)), n_starts or MODE_STARTS)
    estimate = ModeEstimate(spec, fit, sample, posterior, streams)
    estimate.announce()
    return estimate
