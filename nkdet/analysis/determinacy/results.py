"""The result of the determinacy test, and what its conclusion rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkdet.analysis.determinacy.evidence import Evidence
from nkdet.analysis.determinacy.rule import MISSPECIFIED
from nkdet.analysis.regions.results import RegionComparison
from nkdet.data.periods import describe
from nkdet.exceptions import Deferred, EstimationError, warn
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.solution.roots import DETERMINATE
from nkdet.storage.codec import Parts, stored

if TYPE_CHECKING:
    from nkdet.analysis.determinacy.determinacy_test import Variations
    from nkdet.estimators.gmm.results import GMMResults
    from nkdet.estimators.ml.results import MLResults

UNAVAILABLE = "unavailable"
COLUMNS = ["test", "statistic", "p-value", "rejected"]


@stored(
    "conclusion",
    "word reason advice alpha regions specification by_equation forecast_errors omissions failures notes era by_era",
    leave_out="inputs",
)
@dataclass(kw_only=True, eq=False, repr=False)
class Conclusion:
    """The conclusion, `word`, with its evidence. `DeterminacyTest` shows and describes each part.

    `by_equation` and `omissions` are None until they are asked for, if the conclusion did not need them. If
    coefficients change at breaks, the evidence is that of one `era`, and the whole sample's conclusion has each
    `by_era`. `inputs` is what the rule decided on, which a saved file does not keep.
    """

    word: str
    reason: str
    advice: str = ""
    alpha: float
    regions: RegionComparison
    specification: HypothesisTest | None
    by_equation: pd.DataFrame | None = None
    forecast_errors: HypothesisTest | None
    omissions: pd.DataFrame | None
    failures: list[str]
    notes: list[str]
    era: int = 0
    by_era: dict[int, Conclusion] = field(default_factory=dict)
    inputs: Evidence | None = None

    def _of_the_model(self) -> dict[str, tuple[object, ...]]:
        rows: dict[str, tuple[object, ...]] = {}
        if test := self.specification:
            rows["the equations hold"] = ("J", test.stat, test.pvalue, test.pvalue <= self.alpha)
        if test := self.forecast_errors:
            rows["unpredictable forecast errors"] = ("Q", test.stat, test.pvalue, test.pvalue < self.alpha)
        return rows

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null that was tested, bar single equations."""
        rows = self._of_the_model() | {name: ("LR", *row) for name, *row in self.regions.tests.itertuples()}
        null = "indeterminacy" if self.regions.favours == DETERMINATE else "determinacy"
        for name, row in () if self.omissions is None else self.omissions.iterrows():
            if not (np.isnan(row["pvalue"]) and row.get("survived", False)):
                rejected = row.get("survived", row["pvalue"] < self.alpha and row["stat"] > 0)
                rows[f"{null} with {name}"] = ("LR", row["stat"], row["pvalue"], bool(rejected))
        return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)

    @property
    def decisive(self) -> pd.DataFrame:
        """The tests that the conclusion rests on. Those of the regions say nothing in a model that is rejected."""
        return self.tests.loc[list(self._of_the_model())] if self.word == MISSPECIFIED else self.tests

    @property
    def evidence(self) -> pd.DataFrame:
        """Those, and of a rejected model each equation's, with Holm's p-value."""
        if self.word != MISSPECIFIED or self.by_equation is None or len(self.by_equation) == 1:
            return self.decisive
        rows = self._of_the_model()
        for name, stat, pvalue in self.by_equation[["stat", "pvalue_holm"]].dropna().itertuples():
            rows[f"the equation for {name} holds"] = ("J, Holm", stat, pvalue, bool(pvalue <= self.alpha))
        return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


@dataclass(kw_only=True, eq=False, repr=False)
class FanelliTest:
    """The parts of Fanelli's test. The warnings of its fits are `pending` until one of those is read."""

    verdict: str
    j_test: HypothesisTest | None
    lm_test: HypothesisTest | None
    gmm: GMMResults | None
    ml: MLResults | None
    pending: list[Deferred] = field(default_factory=list)

    def announced(self) -> FanelliTest:
        """Itself, once it has warned."""
        while self.pending:
            warn(*self.pending.pop(0))
        return self


@stored("determinacy_test")
@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyTest(Reportable):
    """nkdet's `conclusion`, which is worked out when it is first read, and Fanelli's `verdict`.

    The fits behind the verdict warn of their failures when the verdict, one of its parts or the summary is first read.

    Attributes
    ----------
    levels
        The level of each of the verdict's steps. The conclusion's tests each take their sum.
    draws, n_failed
        The steps' bootstrap statistics, NaN where a refit failed, and the number of those.
    """

    levels: tuple[float, float]
    draws: pd.DataFrame
    n_failed: int
    _fanelli: FanelliTest
    _facts: dict[str, str]
    _notes: list[str]
    _vary: Variations
    _found: Conclusion | None = None

    @property
    def verdict(self) -> str:
        """Fanelli's: "misspecified" if J rejects, "indeterminate" if only the second step does, else "determinate".

        It is "inconclusive" if that would rest on an indeterminate estimate, and "unavailable" without a
        restricted VAR.
        """
        return self._fanelli.announced().verdict

    @property
    def j_test(self) -> HypothesisTest | None:
        """The verdict's first step, or None if the model does not allow it."""
        return self._fanelli.announced().j_test

    @property
    def lm_test(self) -> HypothesisTest | None:
        """The verdict's second step, or None if the model does not allow it."""
        return self._fanelli.announced().lm_test

    @property
    def gmm(self) -> GMMResults | None:
        """The fit behind `j_test`."""
        return self._fanelli.announced().gmm

    @property
    def ml(self) -> MLResults | None:
        """The fit behind `lm_test`. It leaves the covariance of the shocks unrestricted."""
        return self._fanelli.announced().ml

    @property
    def _evidence(self) -> Conclusion:
        if self._found is None:
            self._found = self._vary.inquiry.conclude()
        return self._found

    @property
    def conclusion(self) -> str:
        """One of "determinate", "indeterminate", "inconclusive" and "misspecified".

        If coefficients change at breaks, it is "inconclusive" unless all of `by_regime` agree.
        """
        return self._evidence.word

    @property
    def by_regime(self) -> pd.Series:
        """The conclusion for each regime that differs in a coefficient, by its first period."""
        found = self._evidence
        words = {start: found.by_era.get(era, found).word for start, era in self._starts.items()}
        return pd.Series(words, name="conclusion").rename_axis("start")

    @property
    def _starts(self) -> dict[Any, int]:
        found = self._evidence
        return {start: era for start, era in self._vary.inquiry.starts.items() if found.by_era or era == found.era}

    def at(self, period: Any) -> DeterminacyTest:
        """The test of one regime, in a model with breaks.

        Parameters
        ----------
        period
            Any period of that regime.

        Returns
        -------
        DeterminacyTest
            With its own `conclusion`, `reason`, `regions` and `omissions`.
        """
        source, found = self._vary.inquiry.source, self._evidence
        era = source.system.timeline.eras[source.spec.regime_at(period)]
        if not found.by_era and era != found.era:
            raise EstimationError("This is already the test of one regime. Call `at` on the test of them all.")
        return replace(self, _found=found.by_era.get(era, found))

    @property
    def reason(self) -> str:
        """Why that is the conclusion."""
        return self._evidence.reason

    @property
    def advice(self) -> str:
        """What to try next."""
        return self._evidence.advice

    @property
    def by_equation(self) -> pd.DataFrame:
        """Hansen's J of each equation's own moments, with its parameters estimated from those alone.

        The columns are `stat`, `df`, the bootstrap's `pvalue`, and `pvalue_holm`, which keeps the level across the
        equations. They are NaN for an equation with no moments to spare, and where `specification` is None.
        """
        if self._evidence.by_equation is None:
            self._evidence.by_equation = self._vary.inquiry.by_equation()
        return self._evidence.by_equation

    def repairs(self) -> pd.DataFrame:
        """Single relaxations of the equations that `by_equation` rejects, or of all if it rejects none.

        Each frees a fixed parameter, adds an own lag, makes the disturbance more persistent, or allows measurement
        error. This is exploratory, and warns so: a conclusion from a model chosen this way has no known size.

        Returns
        -------
        DataFrame
            A row a repair, best first: the `equation`, the `change` in words, the `estimate` of the new parameter,
            the `stat`, `df` and `pvalue` of the whole model's specification test after it, and any `remark`.
        """
        return self._vary.inquiry.repairs(self.by_equation)

    @property
    def regions(self) -> RegionComparison:
        """The best determinate fit against the best indeterminate one. With breaks, in the last regime: see `at`."""
        return self._evidence.regions

    @property
    def specification(self) -> HypothesisTest | None:
        """The bootstrapped test of the equations. None if they cannot be evaluated on the data."""
        return self._evidence.specification

    @property
    def omissions(self) -> pd.DataFrame:
        """A row for each wider model in which the region that `regions` rejects was given another chance.

        `survived` says whether it is still rejected there, by `stat` and `pvalue`, on a fit whose search is `settled`.
        Against "determinate" that is tested only if the data call for the addition, by `pvalue_needed`, or if
        indeterminacy was narrowly rejected.
        """
        if self._evidence.omissions is None:
            self._evidence.omissions = self._vary.inquiry.eras[self._evidence.era].omissions()
        return self._evidence.omissions

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null that was tested, bar single equations."""
        _ = self.omissions
        return self._evidence.tests

    @property
    def failures(self) -> list[str]:
        """Why the fits cannot bear a conclusion. Empty if they can."""
        return self._evidence.failures

    def sensitivity(self, fixed: Mapping[str, Sequence[float] | float] | None = None) -> pd.DataFrame:
        """The result under other weights, instruments and second steps, or other fixed values, changed one at a time.

        Parameters
        ----------
        fixed
            Other values of fixed parameters, as in {"kappa": [0.02, 0.2]}. The whole test is then run again at each.

        Returns
        -------
        DataFrame
            A row a variant: the `conclusion` and the `verdict`, with their p-values. Without `fixed` only the
            instruments bear on the conclusion, and the first row is the test as run. The verdict's p-values are
            asymptotic. `attrs["warnings"]` has each row's warnings.
        """
        return self._vary(fixed)

    def summary(self) -> Summary:
        """The conclusion, its reason and the next step; the evidence; and last, for comparison, Fanelli's test.

        Returns
        -------
        Summary
            To print, or to export.
        """
        found, steps = self._evidence, [test for test in (self.j_test, self.lm_test) if test]
        if found.by_era and found.word != MISSPECIFIED:
            return self._summary_by_regime()
        tables, notes = {f"Evidence: null hypotheses, each at {percent(found.alpha)}": found.evidence}, found.notes
        if found.word != MISSPECIFIED:
            tables["The best fit in each region"] = self._estimates()
        if found.word == DETERMINATE and len(spare := self.omissions.index[self.omissions["pvalue"].isna()]):
            notes = [f"Tested, and not called for by the data: {'; '.join(spare)}.", *notes]
        if self.verdict != UNAVAILABLE:
            table = tests_table(steps).assign(level=self.levels)
            table["rejects"] = [test.pvalue < level for test, level in zip(steps, self.levels, strict=True)]
            tables[f"For comparison, Fanelli's (2010) J-LM test. Verdict: {self.verdict}"] = table
        fits = {"GMM": self.gmm, "ML": self.ml}
        his = [
            f"Its {label} fit: {'. '.join(failure.split('. ')[0].rstrip('.') for failure in fit.failures)}."
            for label, fit in fits.items()
            if fit and fit.failures
        ]
        notes = [*notes, f"On Fanelli's test: {' '.join(self._notes + his)}"]
        lead = f"Conclusion: {found.word}. {found.reason}" + f" Next: {found.advice}" * bool(found.advice)
        return Summary("Determinacy test", self._shown_facts(), tables, notes, lead)

    def _shown_facts(self) -> dict[str, Any]:
        own = {name: self._facts[name] for name in ("Instruments", "Bootstrap") if name in self._facts}
        return {
            name: fact
            for name, fact in (self.regions.summary().facts | own).items()
            if not (name == "Regime tested" and self._evidence.by_era)
        }

    def _summary_by_regime(self) -> Summary:
        found, tables, notes, lead = self._evidence, {}, [], []
        for era, one in found.by_era.items():
            when = "from " + " and from ".join(describe(start) for start, own in self._starts.items() if own == era)
            lead.append(f"Conclusion {when}: {one.word}. {one.reason} Next: {one.advice}")
            tables[f"Evidence {when}: null hypotheses, each at {percent(found.alpha)}"] = one.evidence
            tables[f"The best fit with the regime {when} in each region"] = replace(self, _found=one)._estimates()  # noqa: SLF001
            notes += [
                note
                if all(note in other.notes for other in found.by_era.values())
                else f"Testing the regime {when}: {note}"
                for note in one.notes
            ]
        return Summary("Determinacy test", self._shown_facts(), tables, list(dict.fromkeys(notes)), "\n".join(lead))

    def _estimates(self) -> pd.DataFrame:
        table = self.regions.params
        rows = {"determinate": "determinate", "indeterminate": f"indeterminate, degree {self.regions.degree}"}
        table.loc["spectral radius"] = [self.regions.table.loc[rows[name], "spectral radius"] for name in table]
        return table

    def __repr__(self) -> str:
        return f"<DeterminacyTest: {self.conclusion}. {self.reason} Fanelli's verdict: {self.verdict}>"

    def __parts__(self) -> Parts:
        """The conclusion is worked out first, so that loading never has to."""
        his = {name: getattr(self._fanelli, name) for name in ("verdict", "j_test", "lm_test", "gmm", "ml")}
        public = {"levels": self.levels, "draws": self.draws, "n_failed": self.n_failed}
        own = {"facts": self._facts, "notes": self._notes, "vary": self._vary}
        return his | public | own | {"conclude": self._evidence}

    @classmethod
    def __from_parts__(
        cls,
        facts: dict[str, str],
        notes: list[str],
        vary: Variations,
        conclude: Conclusion,
        levels: tuple[float, float],
        draws: pd.DataFrame,
        n_failed: int,
        **his: Any,
    ) -> DeterminacyTest:
        return cls(
            levels=levels,
            draws=draws,
            n_failed=n_failed,
            _fanelli=FanelliTest(**his),
            _facts=facts,
            _notes=notes,
            _vary=vary,
            _found=conclude,
        )
