"""How a fit is stored: its options, where its searches ended, its covariance and any draws.

Loading sets up the criterion on the data again, and searches for nothing.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nkdet._typing import Array
from nkdet.core.bayes import BayesEstimate
from nkdet.core.estimate import Estimate
from nkdet.core.likelihood import LikelihoodEstimate
from nkdet.core.ml import MLEstimate
from nkdet.core.moments import AREstimate, GMMEstimate
from nkdet.core.posterior import ModeEstimate
from nkdet.core.sampling import BayesOptions, Mixing, Sampled
from nkdet.core.specification import Specification
from nkdet.data.panel import Sample
from nkdet.estimation.anderson_rubin import AROptions
from nkdet.estimation.bayes import Peak, Posterior, PriorMass
from nkdet.estimation.chains import Leg
from nkdet.estimation.covariance import Covariance, Directions
from nkdet.estimation.exact import ExactLikelihood
from nkdet.estimation.gmm import GMMFit, GMMOptions
from nkdet.estimation.ml import LikelihoodChoice, MLOptions
from nkdet.estimation.multistart import Fit, Search
from nkdet.estimation.optimize import Optimum
from nkdet.estimation.prior import Prior
from nkdet.estimation.smc import Run
from nkdet.exceptions import held_warnings
from nkdet.inference.parallel import Streams
from nkdet.inference.reference import Reference
from nkdet.storage.codec import Kind, Parts, register, register_record

RECORDS = {
    "gmm_options": GMMOptions,
    "anderson_rubin_options": AROptions,
    "ml_options": MLOptions,
    "search": Search,
    "fit": Fit,
    "gmm_fit": GMMFit,
    "covariance": Covariance,
    "directions": Directions,
    "null_distribution": Reference,
    "prior_mass": PriorMass,
    "peak": Peak,
    "mixing": Mixing,
    "sampled": Sampled,
    # The last two are found only in checkpoints.
    "smc_run": Run,
    "chain_leg": Leg,
}


def _choice(estimate: LikelihoodEstimate) -> LikelihoodChoice:
    """The likelihood that was used, whatever the defaults may become."""
    if not isinstance(likelihood := estimate.likelihood, ExactLikelihood):
        return LikelihoodChoice("conditional")
    return LikelihoodChoice("exact", likelihood.options.presample, likelihood.options.initialization)


def _posterior_parts(estimate: BayesEstimate | ModeEstimate) -> Parts:
    posterior, prior = estimate.posterior, estimate.posterior.prior
    priors = {
        name: one for name, one in zip(prior.names, prior.distributions, strict=True) if name not in prior.defaulted
    }
    return {"likelihood": _choice(estimate), "priors": priors, "start": posterior.theta, "region": posterior.region}


def _posterior(
    spec: Specification, likelihood: LikelihoodChoice, priors: Parts, start: Array, region: str
) -> tuple[Posterior, Sample]:
    criterion, sample = spec.likelihood(likelihood)
    return Posterior(criterion, Prior(spec.system, priors), start, region), sample


def _gmm(spec: Specification, fit: GMMFit, options: GMMOptions) -> GMMEstimate:
    problem, sample = spec.gmm_problem(options)
    return GMMEstimate(spec, fit, sample, problem)


def _anderson_rubin(
    spec: Specification, fit: Fit, options: AROptions, reference: Reference, streams: Streams
) -> AREstimate:
    problem, sample = spec.ar_problem(options)
    return AREstimate(spec, fit, sample, problem, reference, streams)


def _ml(spec: Specification, fit: Fit, options: MLOptions, likelihood: LikelihoodChoice) -> MLEstimate:
    criterion, sample = spec.likelihood(likelihood)
    return MLEstimate(spec, fit, sample, criterion, options)


def _mode(spec: Specification, fit: Fit, streams: Streams, mass: PriorMass, **rest: Any) -> ModeEstimate:
    posterior, sample = _posterior(spec, **rest)
    estimate = ModeEstimate(spec, fit, sample, posterior, streams)
    estimate.mass = mass
    return estimate


def _bayes(spec: Specification, sampled: Sampled, options: BayesOptions, **rest: Any) -> BayesEstimate:
    posterior, sample = _posterior(spec, **rest)
    return BayesEstimate(spec, sample, posterior, sampled, options)


def _register(name: str, estimate_class: type, own: Callable[[Any], Parts], build: Callable[..., Estimate]) -> None:
    """Every estimate has a specification and a covariance besides its `own` parts."""

    def parts(estimate: Estimate) -> Parts:
        with held_warnings():
            return {"specification": estimate.spec, "covariance": estimate.covariance, **own(estimate)}

    def with_covariance(specification: Specification, covariance: Covariance, **rest: Any) -> Estimate:
        estimate = build(specification, **rest)
        estimate.covariance = covariance
        return estimate

    register(estimate_class, Kind(name, parts, with_covariance, derived=("covariance", "mass")))


def register_estimates() -> None:
    """Register each estimator's estimate and its parts."""
    for name, record in RECORDS.items():
        register_record(name, record)
    register_record("optimum", Optimum, leave_out=["hessian"])
    register_record("bayes_options", BayesOptions, leave_out=["priors", "n_jobs"])
    register(Streams, Kind("streams", lambda streams: {"seed": streams.root}, Streams))
    _register("gmm_estimate", GMMEstimate, lambda one: {"fit": one.fit, "options": one.options}, _gmm)
    _register(
        "anderson_rubin_estimate",
        AREstimate,
        lambda one: {
            "fit": one.fit,
            "options": one.problem.options,
            "reference": one.reference,
            "streams": one.streams,
        },
        _anderson_rubin,
    )
    _register(
        "ml_estimate", MLEstimate, lambda one: {"fit": one.fit, "options": one.options, "likelihood": _choice(one)}, _ml
    )
    _register(
        "mode_estimate",
        ModeEstimate,
        lambda one: {"fit": one.fit, "streams": one.streams, "mass": one.mass, **_posterior_parts(one)},
        _mode,
    )
    _register(
        "bayes_estimate",
        BayesEstimate,
        lambda one: {"sampled": one.sampled, "options": one.options, **_posterior_parts(one)},
        _bayes,
    )
