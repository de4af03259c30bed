"""The conclusion on determinacy: nkdet's own rule, from the regions, the equations and wider models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from nkdet.analysis.determinacy import reasons
from nkdet.analysis.determinacy.equation_tests import (
    EquationCheck,
    check_equations,
    each_equation,
    forecast_error_test,
    powerful_estimate,
    untested,
)
from nkdet.analysis.determinacy.repairs import likelihood_repairs, moment_repairs
from nkdet.analysis.determinacy.results import MISSPECIFIED, Conclusion
from nkdet.analysis.regions.best_fits import INCONCLUSIVE, Regions, divergence
from nkdet.analysis.regions.challenges import Challenge, Challenger
from nkdet.analysis.regions.compare_regions import describe_regions, fit_regions
from nkdet.analysis.regions.region_search import REGION_STARTS
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.exceptions import ConvergenceWarning, warn
from nkdet.replications.parallel import Streams
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.codec import stored

CLOSE = 2.0
"""A p-value within this factor of the level is a close call."""


class Decision(NamedTuple):
    """The conclusion, why, and what to do next."""

    word: str
    reason: str
    advice: str


@stored("inquiry", "source gmm others untestable alpha streams n_jobs")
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
    n_jobs: int | None = None

    @cached_property
    def regions(self) -> Regions:
        """The best fit in each region."""
        seed = self.streams.root
        return fit_regions(self.source, n_starts=REGION_STARTS, seed=seed, others=self.others, n_jobs=self.n_jobs)

    @cached_property
    def comparison(self) -> RegionComparison:
        """The same as users hold it."""
        return describe_regions(self.source, self.regions, self.alpha)

    @cached_property
    def challenges(self) -> list[Challenge]:
        """The wider models, which are fitted only if the data favour a region."""
        favoured = self.comparison.favours
        return [] if favoured == INCONCLUSIVE else Challenger(self.regions, favoured, self.alpha).all()

    @cached_property
    def powerful(self) -> GMMEstimate:
        """The estimate behind the test of the equations."""
        assert self.gmm is not None
        return powerful_estimate(self.gmm, Streams(self.streams(3)))

    def omissions(self) -> pd.DataFrame:
        """The same as a table."""
        table = pd.DataFrame(map(asdict, self.challenges), columns=[field.name for field in fields(Challenge)])
        return table.set_index("name").rename_axis(None)

    def by_equation(self, estimate: GMMEstimate | None = None) -> pd.DataFrame:
        """The test of each equation, from the `estimate` behind the test of them all if that is at hand."""
        if self.gmm is None:
            return untested(self.source.system.equations.names)
        table = each_equation(estimate or self.powerful, self.alpha, Streams(self.streams(4)))
        if failed := table.attrs["n_failed"]:
            warn(f"{failed} replications of the tests by equation failed, and are left out.", ConvergenceWarning)
        return table

    def repairs(self, by_equation: pd.DataFrame) -> pd.DataFrame:
        """Of the equations that are rejected, or of all if none is."""
        names, streams = by_equation.index, Streams(self.streams(5))
        chosen = list(names[by_equation["pvalue_holm"] <= self.alpha]) or list(names)
        if self.gmm is None:
            return likelihood_repairs(self.regions.best, chosen, streams, self.n_jobs)
        return moment_repairs(self.powerful, chosen, self.alpha, streams, self.n_jobs)

    def conclude(self, gmm: GMMEstimate | None = None) -> Conclusion:
        """The conclusion, with the instruments of another `gmm` if one is given. It warns if a fit failed."""
        streams, equations = Streams(self.streams(3)), None
        if self.gmm is not None:
            estimate = self.powerful if gmm is None else powerful_estimate(gmm, streams)
            equations = check_equations(estimate, self.alpha, streams)
        comparison, notes = self.comparison, list(self.comparison.notes)
        errors = forecast_error_test(self.regions.best.surprises) if equations is None else None
        failures = comparison.failures + ([equations.doubt] if equations and equations.doubt else [])
        for name, fit in zip(("GMM", "ML"), self.others, strict=False):
            if how := divergence(fit):
                failures.append(f"the {name} fit of Fanelli's test {how}")
        by_equation = None
        if equations and equations.settled and not equations.doubt and equations.test.pvalue <= self.alpha:
            # This does not rest on the fits in the regions, so it stands if they failed.
            by_equation = self.by_equation(equations.estimate)
            decision = Decision(MISSPECIFIED, *reasons.false_equations(equations.test, by_equation, self.alpha))
        else:
            decision = self._decide(equations, errors, failures)
        reason = decision.reason
        if equations is None:
            reason += f" The equations themselves could not be tested, because {self.untestable}."
        elif equations.n_failed:
            notes.append(f"{equations.n_failed} replications of the specification test failed, and are left out.")
            warn(notes[-1], ConvergenceWarning)
        if failures:
            notes += [] if decision.word == INCONCLUSIVE else [f"Besides, {' and '.join(failures)}."]
            warn(f"determinacy_test: {reason if decision.word == INCONCLUSIVE else notes[-1]}", ConvergenceWarning)
        found = Conclusion(
            word=decision.word,
            reason=reason,
            advice=decision.advice,
            alpha=self.alpha,
            regions=comparison,
            specification=equations.test if equations else None,
            by_equation=by_equation,
            forecast_errors=errors,
            omissions=None if decision.word == MISSPECIFIED else self.omissions(),
            failures=failures,
            notes=notes,
        )
        pvalues = found.decisive["p-value"]
        if close := "; ".join(pvalues.index[pvalues.between(self.alpha / CLOSE, self.alpha * CLOSE)]):
            notes.append(f"Close to the level, so that another level could change the conclusion: {close}.")
        return found

    def _decide(self, equations: EquationCheck | None, errors: HypothesisTest | None, failures: list[str]) -> Decision:
        comparison, alpha = self.comparison, self.alpha
        # A fit that ran off along a ridge has still reached its likelihood's height, so its errors can be tested.
        if errors is not None and errors.pvalue < alpha and not self.regions.unsettled:
            return Decision(MISSPECIFIED, *reasons.predictable(errors, self.regions.best.surprises, alpha))
        if failures:
            rejected = equations is not None and equations.test.pvalue <= alpha
            return Decision(INCONCLUSIVE, *reasons.failed_fits(failures, rejected))
        if equations is not None and not equations.settled:
            return Decision(INCONCLUSIVE, *reasons.too_close(equations.test))
        if comparison.favours == INCONCLUSIVE:
            return Decision(INCONCLUSIVE, comparison.reason, reasons.after_no_region(comparison))
        if lost := [one for one in self.challenges if not one.survived]:
            return Decision(INCONCLUSIVE, *reasons.overturned(comparison.favours, lost, self.regions.binding, alpha))
        return Decision(comparison.favours, *reasons.earned(comparison, equations is not None, self.source.system))
