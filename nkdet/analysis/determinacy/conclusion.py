"""The conclusion on determinacy: nkdet's own rule, from the regions, the equations and wider models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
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
from nkdet.analysis.regions.best_fits import INCONCLUSIVE, Regions
from nkdet.analysis.regions.challenges import Challenge, Challenger
from nkdet.analysis.regions.compare_regions import describe_regions, fit_regions
from nkdet.analysis.regions.region_search import REGION_STARTS
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.source import Source
from nkdet.data.periods import describe
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.outliers import outlier_notes
from nkdet.exceptions import ConvergenceWarning, warn
from nkdet.formula.timeline import parameters_on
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


@dataclass(frozen=True)
class RegionEvidence:
    """What the regions say of one era, each part worked out when it is first needed."""

    source: Source
    regions: Regions
    alpha: float

    @cached_property
    def comparison(self) -> RegionComparison:
        """The regions as users hold them."""
        return describe_regions(self.source, self.regions, self.alpha)

    @cached_property
    def challenges(self) -> list[Challenge]:
        """The wider models, which are fitted only if the data favour a region."""
        favoured = self.comparison.favours
        return [] if favoured == INCONCLUSIVE else Challenger(self.regions, favoured, self.alpha).all()

    def omissions(self) -> pd.DataFrame:
        """The same as a table."""
        table = pd.DataFrame(map(asdict, self.challenges), columns=[field.name for field in fields(Challenge)])
        return table.set_index("name").rename_axis(None)

    def decide(self, equations: EquationCheck | None, errors: HypothesisTest | None, failures: list[str]) -> Decision:
        """For equations that J does not plainly reject."""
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
            return Decision(INCONCLUSIVE, comparison.reason, reasons.after_no_region(comparison, self.source.system))
        if lost := [one for one in self.challenges if not one.survived]:
            return Decision(INCONCLUSIVE, *reasons.overturned(comparison.favours, lost, self.regions.binding, alpha))
        return Decision(comparison.favours, *reasons.earned(comparison, equations is not None, self.source.system))


@stored("inquiry", "source gmm others untestable alpha streams n_jobs")
@dataclass(frozen=True)
class Inquiry:
    """All that the conclusion needs. The regions are fitted once, when first asked for.

    `gmm` is None where the equations cannot be evaluated on the data, and `untestable` then says why. `others` are the
    papers' GMM and ML estimates, as far as there are any. They serve as starts.
    """

    source: Source
    gmm: GMMEstimate | None
    others: Sequence[Estimate]
    untestable: str
    alpha: float
    streams: Streams
    n_jobs: int | None = None

    @cached_property
    def eras(self) -> dict[int, RegionEvidence]:
        """One for each set of coefficients that the breaks make."""
        seed = self.streams.root
        found = fit_regions(self.source, n_starts=REGION_STARTS, seed=seed, others=self.others, n_jobs=self.n_jobs)
        return {era: RegionEvidence(self.source, regions, self.alpha) for era, regions in found.items()}

    @property
    def starts(self) -> dict[Any, int]:
        """The first period of each regime that differs in a coefficient from the one before, with its era."""
        system = self.source.system
        sample, timeline = self.source.spec.sample(system.observed, ragged=True), system.timeline
        regime = timeline.regimes(sample.first, len(sample.index))
        alike = np.array(timeline.alike(parameters_on(system.equations, False)))[regime]
        return {sample.index[t]: timeline.eras[regime[t]] for t in np.flatnonzero(np.diff(alike, prepend=-1))}

    @cached_property
    def powerful(self) -> GMMEstimate:
        """The estimate behind the test of the equations."""
        assert self.gmm is not None
        return powerful_estimate(self.gmm, Streams(self.streams(3)))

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
            return likelihood_repairs(self.eras[0].regions.best, chosen, streams, self.n_jobs)
        return moment_repairs(self.powerful, chosen, self.alpha, streams, self.n_jobs)

    def conclude(self, gmm: GMMEstimate | None = None) -> Conclusion:
        """The conclusion, with the instruments of another `gmm` if one is given. It warns if a fit failed."""
        streams, equations, by_equation = Streams(self.streams(3)), None, None
        if self.gmm is not None:
            estimate = self.powerful if gmm is None else powerful_estimate(gmm, streams)
            equations = check_equations(estimate, self.alpha, streams)
            if equations.settled and not equations.doubt and equations.test.pvalue <= self.alpha:
                by_equation = self.by_equation(estimate)
        by_era = {era: self._conclude(era, equations, by_equation) for era in self.eras}
        return by_era[0] if len(by_era) == 1 else across_regimes(by_era, self.starts)

    def _conclude(self, era: int, equations: EquationCheck | None, by_equation: pd.DataFrame | None) -> Conclusion:
        """`by_equation` is given if the equations are rejected."""
        evidence = self.eras[era]
        comparison, notes = evidence.comparison, list(evidence.comparison.notes)
        errors = forecast_error_test(evidence.regions.best.surprises) if equations is None else None
        failures = comparison.failures + ([equations.doubt] if equations and equations.doubt else [])
        if equations and by_equation is not None:
            # This does not rest on the fits in the regions, so it stands if they failed.
            decision = Decision(MISSPECIFIED, *reasons.false_equations(equations.test, by_equation, self.alpha))
            notes = outlier_notes(evidence.regions.best.surprises)
        else:
            decision = evidence.decide(equations, errors, failures)
        reason = decision.reason
        if equations is None:
            reason += f" The equations themselves could not be tested, because {self.untestable}."
        elif equations.n_failed:
            notes.append(f"{equations.n_failed} replications of the specification test failed, and are left out.")
            warn(notes[-1], ConvergenceWarning)
        if failures:
            notes += [] if decision.word == INCONCLUSIVE else [f"Besides, {' and '.join(failures)}."]
            where = f", {self.source.system.timeline.label(era)}" if len(self.eras) > 1 else ""
            warn(
                f"determinacy_test{where}: {reason if decision.word == INCONCLUSIVE else notes[-1]}", ConvergenceWarning
            )
        found = Conclusion(
            word=decision.word,
            reason=reason,
            advice=decision.advice,
            alpha=self.alpha,
            regions=comparison,
            specification=equations.test if equations else None,
            by_equation=by_equation,
            forecast_errors=errors,
            omissions=None if decision.word == MISSPECIFIED else evidence.omissions(),
            failures=failures,
            notes=notes,
            era=era,
        )
        pvalues = found.decisive["p-value"]
        if close := "; ".join(pvalues.index[pvalues.between(self.alpha / CLOSE, self.alpha * CLOSE)]):
            notes.append(f"Close to the level, so that another level could change the conclusion: {close}.")
        return found


def across_regimes(by_era: dict[int, Conclusion], starts: dict[Any, int]) -> Conclusion:
    """The word on which all the regimes agree, or else "inconclusive". The evidence shown is the last regime's."""
    last, words = by_era[list(starts.values())[-1]], {one.word for one in by_era.values()}
    failures = list(dict.fromkeys(failure for one in by_era.values() for failure in one.failures))
    if words == {MISSPECIFIED}:
        return replace(last, by_era=by_era, failures=failures)
    each = "; ".join(f"from {describe(start)}, {by_era[era].word}" for start, era in starts.items())
    reason = f"{'No one answer holds throughout' if len(words) > 1 else 'That is so in every regime'}: {each}."
    advice = "Read `by_regime`. `at(date)` has a regime's own reason and evidence."
    return replace(
        last,
        word=INCONCLUSIVE if len(words) > 1 else last.word,
        reason=reason,
        advice=advice,
        by_era=by_era,
        failures=failures,
    )
