"""The conclusion on determinacy: nkdet's own rule, from the regions, the equations and common omissions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import pandas as pd

from nkdet.analysis.determinacy.equation_tests import j_pvalue, predictability
from nkdet.analysis.determinacy.results import Conclusion
from nkdet.analysis.regions.best_fits import INCONCLUSIVE, Omission, Regions, divergence
from nkdet.analysis.regions.compare_regions import describe_regions, fit_regions
from nkdet.analysis.regions.region_search import REGION_STARTS
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, estimate_gmm, j_test
from nkdet.estimators.gmm.gmm_search import GMMOptions
from nkdet.exceptions import ConvergenceWarning, held_warnings, warn
from nkdet.replications.parallel import Streams
from nkdet.report.hypothesis import HypothesisTest
from nkdet.solution.roots import DETERMINATE, INDETERMINATE
from nkdet.storage.codec import stored

EQUATION_STARTS = 40
MISSPECIFIED = "misspecified"
CLOSE = 2.0
"""A p-value within this factor of the level is a close call."""


@dataclass(frozen=True)
class EquationCheck:
    """The test of the equations, and why it cannot be relied on, if so."""

    test: HypothesisTest
    doubt: str
    n_failed: int


def check_equations(gmm: GMMEstimate, alpha: float, streams: Streams) -> EquationCheck:
    """J with the instruments of `gmm`, but with moving-average weights for power and a wild bootstrap for size."""
    options = GMMOptions(instruments=gmm.options.instruments, weight="ma")
    estimate = gmm
    if options != gmm.options:
        start = gmm.system.parameters.values if divergence(gmm) else gmm.theta
        with held_warnings():
            estimate = estimate_gmm(gmm.spec, start, options, n_starts=EQUATION_STARTS, seed=streams(0))
    test = j_test(estimate)
    found = j_pvalue(estimate.problem, estimate.theta, test.stat, alpha, Streams(streams(1)))
    doubt = f"the GMM fit {how}" if (how := divergence(estimate)) else ""
    if math.isnan(found.pvalue):
        doubt = "most replications of the test of the equations failed"
    test = replace(test, name="Specification test", pvalue=found.pvalue, bootstrap=found.draws)
    return EquationCheck(test, doubt, found.failed)


@stored("inquiry", "source gmm others untestable alpha streams")
@dataclass(frozen=True)
class Inquiry:
    """All that the conclusion needs. The regions are fitted once, when first asked for.

    `gmm` is None where the equations cannot be evaluated on the data, and `untestable` then says why. `others` are the
    papers' GMM and ML estimates, as far as there are any.
    """

    source: Source
    gmm: GMMEstimate | None
    others: Sequence[Estimate]
    untestable: str
    alpha: float
    streams: Streams

    @cached_property
    def regions(self) -> Regions:
        """The best fit in each region."""
        return fit_regions(self.source, n_starts=REGION_STARTS, seed=self.streams.root, others=self.others)

    @cached_property
    def comparison(self) -> RegionComparison:
        """The same as users hold it."""
        return describe_regions(self.source, self.regions, self.alpha)

    @cached_property
    def omissions(self) -> list[Omission]:
        """The wider determinate models, which are fitted only if determinacy is rejected."""
        return self.regions.omissions() if self.comparison.favours == INDETERMINATE else []

    def conclude(self, gmm: GMMEstimate | None = None) -> Conclusion:
        """The conclusion, with the instruments of another `gmm` if one is given. It warns if a fit failed."""
        gmm = gmm or self.gmm
        equations = None if gmm is None else check_equations(gmm, self.alpha, Streams(self.streams(3)))
        comparison = self.comparison
        errors = self._forecast_errors() if equations is None else None
        failures = comparison.failures + ([equations.doubt] if equations and equations.doubt else [])
        for name, fit in zip(("GMM", "ML"), self.others, strict=False):
            if how := divergence(fit):
                failures.append(f"the papers' {name} fit {how}")
        word, reason = self._decide(equations.test if equations else None, errors, failures)
        notes = list(comparison.notes)
        if equations is None:
            reason += f" The equations themselves could not be tested, because {self.untestable}."
        elif equations.n_failed:
            notes.append(f"{equations.n_failed} replications of the specification test failed, and are left out.")
            warn(notes[-1], ConvergenceWarning)
        if failures:
            warn(f"determinacy_test: {reason}", ConvergenceWarning)
        omissions = pd.DataFrame(
            [asdict(one) for one in self.omissions], columns=["name", "added", "llf", "ratio", "pvalue"]
        )
        found = Conclusion(
            word=word,
            reason=reason,
            alpha=self.alpha,
            regions=comparison,
            specification=equations.test if equations else None,
            forecast_errors=errors,
            omissions=omissions.set_index("name").rename_axis(None).rename(columns={"ratio": "stat"}),
            failures=failures,
            notes=notes,
        )
        pvalues = found.tests["p-value"]
        if close := ", ".join(pvalues.index[pvalues.between(self.alpha / CLOSE, self.alpha * CLOSE)]):
            notes.append(f"Close to the level, so that another level could change the conclusion: {close}.")
        return found

    def _forecast_errors(self) -> HypothesisTest:
        errors = self.regions.best.surprises.to_numpy()
        null = "the best fit's forecast errors cannot be predicted from their past"
        return HypothesisTest.chi2("Portmanteau test", null, *predictability(errors))

    def _decide(
        self, equations: HypothesisTest | None, errors: HypothesisTest | None, failures: list[str]
    ) -> tuple[str, str]:
        comparison, alpha = self.comparison, self.alpha
        if failures:
            rejected = " As they stand, they reject the equations." if equations and equations.pvalue <= alpha else ""
            return INCONCLUSIVE, (
                f"The fits cannot bear a conclusion, because {' and '.join(failures)}. Set `bounds`, or move "
                f"parameters to `fixed`.{rejected}"
            )
        if equations is not None and equations.pvalue <= alpha:
            return MISSPECIFIED, (
                f"The data reject the model's equations (bootstrap p = {equations.pvalue:.3f}), whichever the "
                f"equilibrium. {self._better_region()}"
            )
        if errors is not None and errors.pvalue < alpha:
            return MISSPECIFIED, (
                f"Even the best fit leaves forecast errors that are predictable (p = {errors.pvalue:.3f}). "
                f"{self._better_region()}"
            )
        if comparison.favours == INCONCLUSIVE:
            return INCONCLUSIVE, comparison.reason
        tested = " They do not reject the equations." if equations else ""
        if comparison.favours == DETERMINATE:
            return DETERMINATE, comparison.reason + tested
        if standing := [one.name for one in self.omissions if not (one.pvalue < alpha and one.ratio > 0)]:
            return INCONCLUSIVE, (
                f"The data reject determinacy in the model as written, but not in one with {_listed(standing)}, which "
                "can pass for a sunspot."
            )
        return INDETERMINATE, f"{comparison.reason}{tested} No common omission from a determinate model fits as well."

    def _better_region(self) -> str:
        comparison = self.comparison
        if comparison.assumed_away:
            return comparison.reason
        if comparison.favours == INCONCLUSIVE:
            return f"Neither region fits clearly better (LR = {comparison.stat:.1f})."
        return f"Of the two regions, the {comparison.favours} one fits better (LR = {comparison.stat:.1f})."


def _listed(names: list[str]) -> str:
    return " or ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
