"""The Hodges-Lehmann estimate, and the Anderson-Rubin test as users get it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.anderson_rubin.statistic import AR_STARTS, AROptions, ARProblem, fit_anderson_rubin
from nkdet.estimators.gmm.gmm_estimate import MomentEstimate
from nkdet.estimators.gmm.gmm_search import gmm_covariance
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.specification import Specification
from nkdet.exceptions import InferenceWarning, read_options, warn
from nkdet.optimize.covariance import Covariance
from nkdet.optimize.multistart import Fit
from nkdet.replications.parallel import Seed, Streams
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.codec import Parts, stored


@stored("anderson_rubin_estimate", derived="covariance")
class AREstimate(MomentEstimate):
    """The values that the Anderson-Rubin test rejects least.

    `streams` seed the searches for projections, and `projections` keeps those found, by level.
    """

    method = "anderson_rubin"

    def __init__(
        self,
        spec: Specification,
        fit: Fit,
        sample: Sample,
        problem: ARProblem,
        reference: NullDistribution,
        streams: Streams,
    ) -> None:
        super().__init__(spec, fit, sample, problem.design, problem.kept)
        self.problem, self.reference, self.streams = problem, reference, streams
        self.projections: dict[float, list[Any]] = {}
        self.covers_every_equation = len(problem.rows) == len(self.system.equations.forms)

    def _estimate_covariance(self) -> Covariance:
        return gmm_covariance(self.problem.criterion, self.fit, self.held, self.system.units.parameters)

    @property
    def remarks(self) -> list[str]:
        return [
            *super().remarks,
            "The estimates are Hodges-Lehmann ones: the values least rejected.",
            "The projections hold jointly, however weak the identification. The Wald intervals do not.",
            *anderson_rubin_caveats(self.problem),
        ]

    def __parts__(self) -> Parts:
        own = {"fit": self.fit, "options": self.problem.options, "reference": self.reference, "streams": self.streams}
        return super().__parts__() | own

    @classmethod
    def __from_parts__(
        cls,
        specification: Specification,
        covariance: Covariance,
        fit: Fit,
        options: AROptions,
        reference: NullDistribution,
        streams: Streams,
    ) -> AREstimate:
        problem, sample = ar_problem(specification, options)
        return cls(specification, fit, sample, problem, reference, streams).with_covariance(covariance)


def ar_problem(spec: Specification, options: AROptions) -> tuple[ARProblem, Sample]:
    """The Anderson-Rubin statistic on the data."""
    design = options.design(spec.system, spec.data.columns)
    sample = spec.sample(design.columns).require_complete()
    return ARProblem(design, options, sample.values), sample


def anderson_rubin_caveats(problem: ARProblem) -> list[str]:
    """Why the test may not hold its size, if it may not."""
    options = problem.options
    if options.draws:
        return []
    if options.cov_type != "nonrobust":
        return ["Without the bootstrap, a robust covariance of many coefficients rejects far too often."]
    if not problem.order:
        return []
    effect = "reject far too often" if problem.order > 1 else "reject too rarely or too often"
    return [
        f"Forecast errors make the residuals MA({problem.order}). Like Dufour, Khalaf and Kichian, this statistic "
        f"ignores that, and can {effect}. Use cov_type='hac', or bootstrap=499."
    ]


def anderson_rubin_reference(problem: ARProblem, theta: Array, streams: Streams) -> NullDistribution:
    """The statistic's null distribution, with a warning if that is known to be far off."""
    if problem.order > 1 or problem.options.cov_type != "nonrobust":
        for caveat in anderson_rubin_caveats(problem):
            warn(caveat, InferenceWarning)
    return NullDistribution(problem.df, problem.df_denom).corrected(
        problem, theta, problem.options.draws, Streams(streams(1, 1))
    )


def estimate_anderson_rubin(
    spec: Specification, start: Array, options: AROptions, *, n_starts: int | None, seed: Seed
) -> AREstimate:
    """Find the Hodges-Lehmann estimate, and warn of what went wrong."""
    problem, sample = ar_problem(spec, options)
    streams = Streams(seed)
    fit = fit_anderson_rubin(problem, spec.system.in_natural_units(start), n_starts or AR_STARTS, streams())
    estimate = AREstimate(spec, fit, sample, problem, anderson_rubin_reference(problem, fit.theta, streams), streams)
    estimate.announce()
    return estimate


def anderson_rubin_test(spec: Specification, params: Any, options: Mapping[str, Any], seed: Seed) -> HypothesisTest:
    """That the parameters equal `params`."""
    problem, _ = ar_problem(spec, read_options(AROptions, options, "The Anderson-Rubin test"))
    parameters = spec.system.parameters
    theta = parameters.point(params, optional=set(parameters.names) - set(parameters.labels(problem.free)))
    null = ", ".join(f"{parameters.names[i]} = {theta[i]:g}" for i in problem.free) or "the calibrated equations hold"
    value = problem.value(theta)
    return _anderson_rubin_result(
        problem, anderson_rubin_reference(problem, theta, Streams(seed)), "Anderson-Rubin test", null, value
    )


def j_type_test(estimate: AREstimate) -> HypothesisTest:
    """The least Anderson-Rubin statistic, as a conservative test of the model."""
    null = "some value of the parameters satisfies the equations"
    return _anderson_rubin_result(estimate.problem, estimate.reference, "J-type test", null, estimate.fit.value)


def _anderson_rubin_result(
    problem: ARProblem, reference: NullDistribution, name: str, null: str, value: float
) -> HypothesisTest:
    return HypothesisTest(
        name=name,
        null=null,
        stat=value / reference.df,
        df=reference.df,
        pvalue=float(reference.pvalue(value)),
        asymptotic_pvalue=float(reference.asymptotic_pvalue(value)),
        df_denom=reference.df_denom,
        bootstrap=reference.draws,
        notes=tuple(anderson_rubin_caveats(problem)),
    )
