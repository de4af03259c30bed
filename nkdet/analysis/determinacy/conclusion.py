"""The conclusion on determinacy: gathering the evidence that `rule.py` decides on, and holding both for the user."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.determinacy.equation_tests import (
    EquationCheck,
    check_equations,
    each_equation,
    forecast_error_test,
    holm,
    powerful_estimate,
    untested,
)
from nkdet.analysis.determinacy.evidence import EquationEvidence, ErrorEvidence, Evidence
from nkdet.analysis.determinacy.repairs import likelihood_repairs, moment_repairs
from nkdet.analysis.determinacy.results import Conclusion
from nkdet.analysis.determinacy.rule import MISSPECIFIED, decide
from nkdet.analysis.regions.best_fits import Regions
from nkdet.analysis.regions.compare_regions import describe_regions, fit_regions
from nkdet.analysis.regions.evidence import WiderEvidence
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.regions.rule import INCONCLUSIVE, Challenge, challenge
from nkdet.analysis.regions.wider_fits import fit_wider_models
from nkdet.analysis.source import Source
from nkdet.data.periods import describe
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, j_test
from nkdet.estimators.outliers import outlier_notes
from nkdet.exceptions import ConvergenceWarning, warn
from nkdet.formula.timeline import parameters_on
from nkdet.optimize.hopping import ROUND
from nkdet.replications.parallel import Streams
from nkdet.storage.codec import stored

CLOSE = 2.0
"""A p-value within this factor of the level gets a note."""


@dataclass(frozen=True)
class EraFits:
    """The regions of one era, and its wider models, which are fitted when they are first needed."""

    source: Source
    regions: Regions
    alpha: float

    @cached_property
    def comparison(self) -> RegionComparison:
        """The regions as users hold them."""
        return describe_regions(self.source, self.regions, self.alpha)

    @cached_property
    def wider(self) -> list[WiderEvidence] | None:
        """None unless the data favour a region."""
        return None if self.comparison.favours == INCONCLUSIVE else fit_wider_models(self.regions, self.alpha)

    def omissions(self) -> pd.DataFrame:
        """The test in each wider model."""
        rows = [challenge(self.regions.evidence, wider, self.alpha) for wider in self.wider or ()]
        return pd.DataFrame(rows, columns=Challenge._fields).set_index("name").rename_axis(None)


@stored("inquiry", "source gmm others untestable alpha streams n_jobs n_starts")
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
    n_starts: int = ROUND

    @cached_property
    def eras(self) -> dict[int, EraFits]:
        """One for each set of coefficients that the breaks make."""
        seed = self.streams.root
        found = fit_regions(self.source, n_starts=self.n_starts, seed=seed, others=self.others, n_jobs=self.n_jobs)
        return {era: EraFits(self.source, regions, self.alpha) for era, regions in found.items()}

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
        streams, check, by_equation, equations = Streams(self.streams(3)), None, None, None
        if self.gmm is not None:
            estimate = self.powerful if gmm is None else powerful_estimate(gmm, streams)
            check = check_equations(estimate, self.alpha, streams)
            equations = _of_equations(check, gmm or self.gmm)
            if equations.are_rejected(self.alpha):
                by_equation = self.by_equation(estimate)
                in_order = by_equation.sort_values("pvalue", kind="stable")
                equations = replace(equations, by_equation=in_order["pvalue_holm"].to_dict())
        by_era = {era: self._conclude(era, self.evidence(era, equations), check, by_equation) for era in self.eras}
        return by_era[0] if len(by_era) == 1 else across_regimes(by_era, self.starts)

    def evidence(self, era: int, equations: EquationEvidence | None) -> Evidence:
        """All that the rule needs. No wider model is fitted if the model as written is rejected."""
        fits, parameters = self.eras[era], self.source.system.parameters
        errors = None if equations else _of_forecast_errors(fits.regions.best.surprises)
        evidence = Evidence(
            regions=fits.regions.evidence,
            equations=equations,
            forecast_errors=errors,
            untestable=self.untestable,
            wider=[],
            fixed=tuple(name for i, name in enumerate(parameters.names) if i not in parameters.free),
            has_breaks=self.source.system.has_breaks,
        )
        is_rejected = decide(evidence, self.alpha).word == MISSPECIFIED
        return replace(evidence, wider=None if is_rejected else fits.wider)

    def _conclude(
        self, era: int, evidence: Evidence, check: EquationCheck | None, by_equation: pd.DataFrame | None
    ) -> Conclusion:
        """The rule's decision, with the fits and the tests behind it."""
        fits, decision = self.eras[era], decide(evidence, self.alpha)
        surprises = fits.regions.best.surprises
        # The regions say nothing in a model whose equations are rejected, and nor do the notes on them.
        notes = list(fits.comparison.notes) if by_equation is None else outlier_notes(surprises)
        if check and check.n_failed:
            notes.append(f"{check.n_failed} replications of the specification test failed, and are left out.")
            warn(notes[-1], ConvergenceWarning)
        if decision.failures:
            message = decision.reason
            if not all(failure in message for failure in decision.failures):
                message = f"Besides, {' and '.join(decision.failures)}."
                notes.append(message)
            where = f", {self.source.system.timeline.label(era)}" if len(self.eras) > 1 else ""
            warn(f"determinacy_test{where}: {message}", ConvergenceWarning)
        found = Conclusion(
            word=decision.word,
            reason=decision.reason,
            advice=decision.advice,
            alpha=self.alpha,
            regions=fits.comparison,
            specification=check.test if check else None,
            by_equation=by_equation,
            forecast_errors=None if check else forecast_error_test(surprises),
            omissions=None if decision.word == MISSPECIFIED else fits.omissions(),
            failures=decision.failures,
            notes=notes,
            era=era,
            inputs=evidence,
        )
        pvalues = found.decisive["p-value"]
        if close := "; ".join(pvalues.index[pvalues.between(self.alpha / CLOSE, self.alpha * CLOSE)]):
            notes.append(f"Close to the level, so that another level could change the conclusion: {close}.")
        return found


def _of_equations(check: EquationCheck, own: GMMEstimate) -> EquationEvidence:
    """`own` is the GMM estimate whose J the user has seen."""
    return EquationEvidence(
        pvalue=check.test.pvalue,
        draws=check.test.bootstrap,
        is_settled=check.settled,
        trouble=check.doubt,
        kernel_pvalue=j_test(own).pvalue if own.options.weight == "hac" else math.nan,
    )


def _of_forecast_errors(surprises: pd.DataFrame) -> ErrorEvidence:
    by_series = pd.Series({name: forecast_error_test(surprises[[name]]).pvalue for name in surprises})
    return ErrorEvidence(forecast_error_test(surprises).pvalue, holm(by_series).to_dict())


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
