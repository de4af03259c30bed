"""The maximum-likelihood estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.gmm.gmm_estimate import gmm_problem
from nkdet.estimators.gmm.gmm_search import fit_gmm
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.expectations import from_expectations
from nkdet.estimators.ml.maximum import ML_STARTS, Effort, MLOptions, fit_ml, ml_covariance, singular_shocks
from nkdet.estimators.ml.refit import Refitter
from nkdet.estimators.specification import Specification
from nkdet.exceptions import NkdetError, SolutionError
from nkdet.formula.carry import carry_over
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood, LikelihoodChoice, loglike
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.optimize.covariance import Covariance
from nkdet.optimize.multistart import Fit
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.blocks import finite_roots
from nkdet.solution.diffuse import Initialization
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.roots import STABLE
from nkdet.solution.solved import Solved, solved_in
from nkdet.storage.codec import Parts, stored

ROOTS_LISTED = 8

MORE_STARTS = 3
"""Each regime multiplies the optima of a likelihood, and the exact one has few starts to begin with."""

COSTLY = 6.0
"""A sample mean is close to efficient, so demeaning seldom costs more likelihood ratio than 1 or 2 by chance."""


def count_roots(solved: Solved) -> str:
    """Blanchard and Kahn's count for an indeterminate model, in words."""
    moduli = np.abs(finite_roots(solved.system.fundamental.at(solved.theta)))
    unstable, largest = int(np.sum(moduli > STABLE)), ", ".join(f"{value:.4g}" for value in moduli[-ROOTS_LISTED:])
    return (
        f"it has {unstable} of its {len(moduli)} roots outside the unit circle, where a unique solution needs "
        f"{unstable + solved.degree} (the largest moduli are {largest})"
    )


def why_undefined(system: System, theta: Array, region: str, initialization: Initialization = None) -> str:
    """Why there is no likelihood at theta."""
    for regime in range(len(system.timeline)):
        if reason := _why_none(system, theta, regime, region, None if regime else initialization):
            return f"In the regime {system.timeline.label(regime)}: {reason}" if system.has_breaks else reason
    return "The shocks cannot move the observed series independently at these parameter values."


def _why_none(system: System, theta: Array, regime: int, region: str, initialization: Initialization) -> str:
    try:
        solved = solved_in(system, theta, regime)
        if region == "determinate" and solved.degree and not system.sunspots:
            return (
                f"The model is indeterminate at these parameter values, outside region='determinate': "
                f"{count_roots(solved)}. Make policy more active, or use region='any' or model.with_sunspots."
                + "".join(f" {hint}" for hint in solved.hints)
            )
        _ = solved.state_space.root
    except SolutionError as error:
        return str(error)
    if solved.unit_root and initialization == "stationary":
        return "The solution has a unit root at these values, so there is no stationary start. Drop `initialization`."
    return ""


@stored("ml_estimate", derived="covariance")
class MLEstimate(LikelihoodEstimate):
    """The maximum of either likelihood."""

    method = "ml"

    def __init__(
        self, spec: Specification, fit: Fit, sample: Sample, likelihood: Likelihood, options: MLOptions
    ) -> None:
        super().__init__(spec, fit, sample, likelihood)
        self.options = options

    @property
    def conditional(self) -> ConditionalLikelihood:
        """The likelihood, for a caller that asked for the conditional one."""
        assert isinstance(self.likelihood, ConditionalLikelihood)
        return self.likelihood

    def refitter(self, n_starts: int, reps: int) -> Refitter:
        """The same fit on samples like the data."""
        return Refitter.build(self.conditional, self.theta, self.options.region, n_starts=n_starts, reps=reps)

    def _estimate_covariance(self) -> Covariance:
        cov_type, free = self.options.cov_type, self.fit.free[~self.held]
        found = ml_covariance(self.likelihood, self.fit, self.held, cov_type)
        if not (self.system.estimated_laws and found.definite and len(free)):
            return found
        bread = ml_covariance(self.likelihood, self.fit, self.held, "hessian") if cov_type == "robust" else found
        return replace(found, core=found.core + from_expectations(self.likelihood, self.theta, free, bread.core))

    @property
    def search_failures(self) -> list[str]:
        found = super().search_failures
        if self.likelihood.name == "exact" and (names := singular_shocks(self.system, self.theta)):
            found.append(
                f"The covariance of the shocks is singular at the estimate: {', '.join(names)} is a combination of the "
                "shocks before it. That is a bound of the parameter space, and standard errors take it as given."
            )
        if self.system.shares_means and self.cost_of_demeaning > COSTLY:
            found.append(
                f"Demeaning distorts this fit: estimating the means instead raises twice the log-likelihood by "
                f"{self.cost_of_demeaning:.1f}. One regime's swings have moved the sample means, which leaves "
                "constants in the others' equations. Pass demean='estimate'."
            )
        return found

    @cached_property
    def with_means(self) -> MLEstimate:
        """The fit from here with the means estimated, if they were taken to be the sample's."""
        if not self.system.declaration.has_means:
            with suppress(NkdetError):
                return self.refitted(self.system.with_offsets())
        return self

    def refitted(self, system: System, others: Sequence[Array] = ()) -> MLEstimate:
        """A wider system, searched from this estimate and from some other starts. It warns of nothing."""
        likelihood, start = self.likelihood.for_system(system), carry_over(self.system, self.theta, system)
        fit = fit_ml(
            likelihood, start, self.options.region, Effort(n_starts=1, rng=None, others=others, exact_edge=False)
        )
        return MLEstimate(self.spec.variant(system), fit, self.sample, likelihood, self.options)

    @property
    def cost_of_demeaning(self) -> float:
        """The likelihood ratio for estimating the means."""
        return 2 * (self.fit.value - self.with_means.fit.value)

    @property
    def remarks(self) -> list[str]:
        notes, system = super().remarks, self.system
        for regime in () if system.sunspots else sorted(set(system.timeline.eras)):
            if (solved := solved_in(system, self.theta, regime)).selection == "msv":
                which = f"estimates {system.timeline.label(regime)}" if any(system.timeline.eras) else "estimates"
                notes += [
                    f"The {which} lie in the indeterminacy region, and the likelihood is that of the "
                    "minimum-state-variable solution. See region='determinate' and model.with_sunspots.",
                    *solved.hints,
                ]
        return notes

    def __parts__(self) -> Parts:
        return super().__parts__() | {"fit": self.fit, "options": self.options}

    @classmethod
    def __from_parts__(
        cls,
        specification: Specification,
        covariance: Covariance,
        likelihood: LikelihoodChoice,
        fit: Fit,
        options: MLOptions,
    ) -> MLEstimate:
        criterion, sample = specification.likelihood(likelihood)
        return cls(specification, fit, sample, criterion, options).with_covariance(covariance)


def estimate_ml(
    spec: Specification,
    start: Array,
    options: MLOptions,
    *,
    n_starts: int | None,
    seed: Seed,
    others: Sequence[Array] | None = None,
) -> MLEstimate:
    """Fit by ML, and warn of what went wrong.

    Unless `others` are given to start from too, `start` must have a solution.
    """
    system, parameters = spec.system, spec.system.parameters
    likelihood, sample = spec.likelihood(options.choice)
    n_starts = n_starts or ML_STARTS[likelihood.name] * (
        MORE_STARTS if any(system.timeline.eras) and likelihood.name == "exact" else 1
    )
    unset = [parameters.position[name] for name in parameters.unset]
    guessed = any(start[i] == parameters.values[i] for i in unset)
    start = system.in_natural_units(start)
    if others is None and (n_starts == 1 or not guessed):
        _check_start(system, start, options.region if n_starts == 1 else "any")
    others = [system.in_natural_units(other) for other in others or []]
    if guessed and n_starts > 1:
        with suppress(NkdetError):
            others.append(fit_gmm(gmm_problem(spec, GMMOptions(steps=1))[0], start, 1, None).theta)
    if (
        options.initialization == "stationary"
        and loglike(likelihood, start) == -math.inf
        and solved_in(system, start, 0).unit_root
    ):
        raise SolutionError(why_undefined(system, start, "any", "stationary"))
    try:
        fit = fit_ml(likelihood, start, options.region, Effort(n_starts=n_starts, rng=Streams(seed)(), others=others))
    except SolutionError as error:
        if loglike(likelihood, start, options.region) > -math.inf:
            raise
        raise SolutionError(f"{error} At the first start: {why_undefined(system, start, options.region)}") from None
    estimate = MLEstimate(spec, fit, sample, likelihood, options)
    estimate.announce()
    return estimate


def _check_start(system: System, start: Array, region: str) -> None:
    if not RegimeSolver(system, start, region=region)():
        values = ", ".join(f"{system.parameters.names[i]} = {start[i]:g}" for i in system.parameters.coefficients)
        raise SolutionError(
            f"The search cannot begin from the start values ({values}). {why_undefined(system, start, region)} "
            "Give other start values in `params` or `start`; model.solve(values).status checks them."
        )
