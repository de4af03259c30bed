"""Estimates from moment conditions, which need instruments and no solution, and the J test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_search import (
    GMM_STARTS,
    GMMFit,
    fit_gmm,
    fit_in_steps,
    gmm_covariance,
    j_statistic,
)
from nkdet.estimators.gmm.moment_conditions import Criterion, Design
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.gmm.pooled import PooledCriterion, PooledProblem, Problem, moment_problem
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.specification import Specification
from nkdet.exceptions import ConvergenceWarning, EstimationError, SolutionError, warn
from nkdet.likelihood.restricted_var import ConditionalLikelihood, obstacle
from nkdet.optimize.covariance import Covariance
from nkdet.optimize.multistart import Fit
from nkdet.replications.parallel import Seed, Streams
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.codec import Parts, stored

INFLATED = 2.0
"""Continuous updating has run off if an equation's residuals are this many times as large as after two steps."""

CROWDED = 0.25
"""The moments for each observation beyond which a kernel estimate of their covariance fails."""

SLOW = 500
"""With more moments than this a fit takes minutes, and says so before it starts."""

ONLY_SOME_EQUATIONS = "Only some equations were estimated, so there is nothing to solve. Drop `equations`."
_KERNELS = {"bartlett": "Bartlett", "parzen": "Parzen", "qs": "quadratic spectral", "truncated": "truncated"}


def kernel_in_words(kernel: str, lags: int) -> str:
    """A kernel and its lags."""
    if kernel == "qs":
        return f"{_KERNELS[kernel]} kernel, bandwidth {lags} (lags)"
    return f"{_KERNELS[kernel]} kernel, {lags} {'lag' if lags == 1 else 'lags'}"


class MomentEstimate(Estimate):
    """`kept` has the rows of the design that enter the moments."""

    covers_every_equation = True

    def __init__(self, spec: Specification, fit: Fit, sample: Sample, design: Design, kept: Array) -> None:
        super().__init__(spec, fit, sample, sample.index[design.margins[0] + kept])
        self.design, self.kept = design, kept

    @property
    def regime(self) -> Array:
        """That of each of the `periods`."""
        return np.asarray(
            self.system.timeline.regimes(self.sample.first, len(self.sample.index))[self.design.margins[0] + self.kept]
        )

    def residuals(self, theta: Array) -> Array:
        """Each equation's, at theta."""
        slots = np.array([one.slots for one in self.system.residuals_by_regime])
        coefficients = self.system.residuals.tape.run(theta)[slots][self.regime]
        return np.asarray(np.einsum("tij,tj->ti", coefficients, self.design.arrays(self.sample.values)[0][self.kept]))

    @property
    def resid(self) -> pd.DataFrame:
        """Each equation's residual."""
        return pd.DataFrame(self.residuals(self.theta), index=self.periods, columns=list(self.system.equations.names))

    @property
    def surprises(self) -> pd.DataFrame:
        """With breaks, each regime's are set against its own spread."""
        return self.resid / self.resid.groupby(self.regime).transform("std") if self.system.has_breaks else self.resid

    @property
    def solution_point(self) -> Array:
        """The moments say nothing of the shocks' variances, so those are taken from the implied shocks."""
        system = self.system
        if not self.covers_every_equation:
            raise SolutionError(ONLY_SOME_EQUATIONS)
        system.require_complete()
        if obstacle(system):
            return self.theta
        return ConditionalLikelihood(
            system, self.sample.values[:, : len(system.series) + len(system.exog)], self.sample.first
        ).with_spreads(self.theta)

    @property
    def remarks(self) -> list[str]:
        notes = super().remarks
        if current := [
            term.label for term in self.design.instruments if term.offset == 0 and term.name not in self.system.exog
        ]:
            notes.append(f"Instruments dated t are valid only if exogenous: {', '.join(current)}.")
        if surprises := self.design.surprises:
            equations = ", ".join(dict.fromkeys(self.system.equations.names[row] for row, _ in surprises))
            columns = ", ".join(dict.fromkeys(self.design.labels[column] for _, column in surprises))
            notes.append(
                f"The current value of {columns} is no instrument in the equation for {equations}: with a lead and "
                "autocorrelated disturbances, the residual holds the period's forecast error, which news moves."
            )
        return notes


@dataclass(frozen=True)
class Inversion:
    """A test to invert. Each parameter that is re-estimated takes a degree of freedom from S, but none from an F."""

    estimate: MomentEstimate
    name: str
    criterion: Criterion | PooledCriterion
    reference: NullDistribution


@stored("gmm_estimate", derived="covariance")
class GMMEstimate(MomentEstimate):
    """GMM in steps, or continuously updated."""

    fit: GMMFit

    def __init__(self, spec: Specification, fit: GMMFit, sample: Sample, problem: Problem) -> None:
        super().__init__(spec, fit, sample, problem.design, problem.kept)
        self.problem, self.options = problem, problem.options
        self.method = "cugmm" if problem.options.steps is None else "gmm"

    def _estimate_covariance(self) -> Covariance:
        return gmm_covariance(
            self.problem.criterion, self.fit, self.held, self.system.units.parameters, self.fit.weighting
        )

    @property
    def search_failures(self) -> list[str]:
        found, parameters = super().search_failures + self.powerless(0.05), self.system.parameters
        shortest = (
            min(self.problem.parts, key=lambda part: part.nobs)
            if isinstance(self.problem, PooledProblem)
            else self.problem
        )
        moments, nobs = shortest.n_moments, shortest.nobs
        if self.options.weight == "ma" and any(
            parameters.position[name] in parameters.spreads for name in parameters.versions
        ):
            found.append(
                "weight='ma' takes the volatility to be constant between breaks in the coefficients, and this model's "
                "changes. If it does so at other dates, J and the standard errors are wrong: use weight='hac'."
            )
        if self.options.weight == "hac" and self.options.steps != 1 and moments > CROWDED * nobs:
            found.append(
                f"Too many moments: kernel weights for {moments} of them from {nobs} observations make the standard "
                "errors far too small, and J uninformative. Use fewer `instruments`, or weight='ma'."
            )
        return found + self._run_off

    @cached_property
    def _run_off(self) -> list[str]:
        """A failure if the updated criterion is low because its weights have shrunk, and not its moments."""
        if self.options.steps is not None or self.problem.n_moments == len(self.fit.free):
            return []
        system, sizes = self.system, self.residuals(self.theta).std(axis=0)
        start = system.in_natural_units(system.parameters.values)
        # One search looks for a sign of it, and the usual number confirm it.
        for n_starts in (1, GMM_STARTS):
            try:
                other = fit_in_steps(self.problem, start, 2, n_starts, Streams(0)())
            except (EstimationError, np.linalg.LinAlgError):
                return []
            if not other.converged or not (ratios := sizes / self.residuals(other.theta).std(axis=0)).max() > INFLATED:
                return []
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(self.names, other.theta[other.free], strict=True)
        )
        return [
            f"Continuous updating has run off: the residuals of {system.equations.names[np.argmax(ratios)]} are "
            f"{ratios.max():.1f} times as large as after two steps, which lowers J by lowering the weights. It is a "
            f"sign of weak or many instruments. fit(method='gmm') gives {values}, though those bias it too. "
            "For what the data allow, see `robust_conf_int`."
        ]

    def powerless(self, level: float) -> list[str]:
        """A failure if J cannot reach its critical value at this level, whatever the data."""
        df, ceiling = self.problem.n_moments - len(self.problem.free), self.problem.ceiling
        if df < 1 or ceiling > (critical := special.chdtri(df, level)):
            return []
        return [
            f"J cannot reject: with these uncentred kernel weights and {self.problem.nobs} observations it never "
            f"exceeds {ceiling:.1f}, and its {100 * level:g}% critical value is {critical:.1f}. Use weight='ma', or "
            "fewer `instruments` or `lags`."
        ]

    @property
    def moment_facts(self) -> dict[str, str]:
        """The lines of a summary that describe the instruments and the weighting."""
        options, lags = self.options, self.problem.lags
        if options.weight == "ma":
            weighting = f"parametric MA({lags}), homoskedastic"
        else:
            weighting = f"HAC, {kernel_in_words(options.kernel, lags)}"
        apart = ", in each regime" * isinstance(self.problem, PooledProblem)
        return {
            "Instruments": f"{', '.join(self.design.labels)}{apart} ({self.problem.n_moments} moments)",
            "Weighting": f"{weighting}, {'centred' if options.center else 'uncentred'}",
        }

    @property
    def remarks(self) -> list[str]:
        notes, lags, parameters = super().remarks, self.problem.lags, self.system.parameters
        if idle := [name for name in parameters.versions if parameters.position[name] in parameters.spreads]:
            notes.append(f"The moments say nothing of {', '.join(idle)}. `regimes` has them from the implied shocks.")
        if lags < self.design.order:
            notes.append(f"The residuals are MA({self.design.order}), but the weighting allows for only {lags} lags.")
        return notes

    def __parts__(self) -> Parts:
        return super().__parts__() | {"fit": self.fit, "options": self.options}

    @classmethod
    def __from_parts__(
        cls, specification: Specification, covariance: Covariance, fit: GMMFit, options: GMMOptions
    ) -> GMMEstimate:
        problem, sample = gmm_problem(specification, options)
        return cls(specification, fit, sample, problem).with_covariance(covariance)


def gmm_problem(spec: Specification, options: GMMOptions, own_means: bool = False) -> tuple[Problem, Sample]:
    """The moment conditions on the data."""
    design = options.design(spec.system, spec.data.columns)
    sample = spec.sample(design.columns).require_complete()
    return moment_problem(design, options, sample.values, sample.first, own_means), sample


def estimate_gmm(
    spec: Specification, start: Array, options: GMMOptions, *, n_starts: int | None, seed: Seed, own_means: bool = False
) -> GMMEstimate:
    """Fit by GMM, and warn of what went wrong."""
    problem, sample = gmm_problem(spec, options, own_means)
    if problem.n_moments > SLOW:
        warn(
            f"{problem.n_moments:,} moment conditions will take long to fit, and {problem.nobs:,} observations say "
            "little of their covariance. Use fewer `instruments`, or method='ml'.",
            ConvergenceWarning,
            can_wait=False,
        )
    fit = fit_gmm(problem, spec.system.in_natural_units(start), n_starts or GMM_STARTS, Streams(seed)())
    estimate = GMMEstimate(spec, fit, sample, problem)
    estimate.announce()
    return estimate


def j_test(estimate: GMMEstimate) -> HypothesisTest:
    """Hansen's test of the overidentifying restrictions."""
    problem = estimate.problem
    null = "the equations hold: their residuals are uncorrelated with the instruments"
    return HypothesisTest.chi2(
        "J test", null, j_statistic(problem, estimate.fit), problem.n_moments - len(problem.free)
    )
