"""The result of the determinacy test, and what its conclusion rests on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkdet.analysis.regions.results import RegionComparison
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import Parts, stored

if TYPE_CHECKING:
    from nkdet.analysis.determinacy.determinacy_test import Variations
    from nkdet.estimators.gmm.results import GMMResults
    from nkdet.estimators.ml.results import MLResults

UNAVAILABLE = "unavailable"


@stored("conclusion", "word reason alpha regions specification forecast_errors omissions failures notes")
@dataclass(kw_only=True, eq=False, repr=False)
class Conclusion:
    """The conclusion, `word`, with its evidence. `DeterminacyTest` shows and describes each part."""

    word: str
    reason: str
    alpha: float
    regions: RegionComparison
    specification: HypothesisTest | None
    forecast_errors: HypothesisTest | None
    omissions: pd.DataFrame
    failures: list[str]
    notes: list[str]

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null that was tested."""
        rows: dict[str, tuple[object, ...]] = {}
        if test := self.specification:
            rows["the equations hold"] = ("J", test.stat, test.pvalue, test.pvalue <= self.alpha)
        if test := self.forecast_errors:
            rows["unpredictable forecast errors"] = ("Q", test.stat, test.pvalue, test.pvalue < self.alpha)
        for name, *row in self.regions.tests.itertuples():
            rows[name] = ("LR", *row)
        for name, stat, pvalue in self.omissions[["stat", "pvalue"]].itertuples():
            rows[f"determinacy with {name}"] = ("LR", stat, pvalue, bool(pvalue < self.alpha and stat > 0))
        return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "p-value", "rejected"])


@stored("determinacy_test")
@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyTest(Reportable):
    """nkdet's `conclusion`, which is worked out when it is first read, and Fanelli's `verdict`.

    Attributes
    ----------
    verdict
        "misspecified" if J rejects, "indeterminate" if only the second step does, else "determinate". It is
        "inconclusive" if that would rest on an indeterminate estimate, and "unavailable" without a restricted VAR.
    j_test, lm_test
        The verdict's two steps, or None for one that the model does not allow.
    gmm, ml
        The fits behind them. `ml` leaves the covariance of the shocks unrestricted.
    levels
        The level of each step. The conclusion's tests each take their sum.
    draws, n_failed
        The steps' bootstrap statistics, NaN where a refit failed, and the number of those.
    """

    verdict: str
    j_test: HypothesisTest | None
    lm_test: HypothesisTest | None
    gmm: GMMResults | None
    ml: MLResults | None
    levels: tuple[float, float]
    draws: pd.DataFrame
    n_failed: int
    _facts: dict[str, str]
    _gmm_radius: float
    _notes: list[str]
    _vary: Variations
    _found: Conclusion | None = None

    @property
    def _evidence(self) -> Conclusion:
        if self._found is None:
            self._found = self._vary.inquiry.conclude()
        return self._found

    @property
    def conclusion(self) -> str:
        """One of "determinate", "indeterminate", "inconclusive" and "misspecified"."""
        return self._evidence.word

    @property
    def reason(self) -> str:
        """Why that is the conclusion."""
        return self._evidence.reason

    @property
    def regions(self) -> RegionComparison:
        """The best determinate fit against the best indeterminate one."""
        return self._evidence.regions

    @property
    def specification(self) -> HypothesisTest | None:
        """The bootstrapped test of the equations. None if they cannot be evaluated on the data."""
        return self._evidence.specification

    @property
    def omissions(self) -> pd.DataFrame:
        """Wider determinate models against the indeterminate fit. Empty unless `regions` favours that."""
        return self._evidence.omissions

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null behind the conclusion."""
        return self._evidence.tests

    @property
    def failures(self) -> list[str]:
        """Why the fits cannot bear a conclusion. Empty if they can."""
        return self._evidence.failures

    def sensitivity(self) -> pd.DataFrame:
        """The result under other weights, instruments and second steps, changed one at a time.

        Returns
        -------
        DataFrame
            A row a variant: the `conclusion`, on which only the instruments bear, and the `verdict`, with their
            p-values. The verdict's are asymptotic. `attrs["warnings"]` has each row's warnings.
        """
        return self._vary()

    def summary(self) -> Summary:
        """The conclusion and its tests, then the papers' verdict, the estimates, and the caveats that apply."""
        found, steps = self._evidence, [test for test in (self.j_test, self.lm_test) if test]
        tables = {f"Null hypotheses, each at {percent(found.alpha)}": found.tests}
        if self.verdict != UNAVAILABLE:
            table = tests_table(steps).assign(level=self.levels)
            table["rejects"] = [test.pvalue < level for test, level in zip(steps, self.levels, strict=True)]
            tables[f"Verdict: {self.verdict}, by the papers' rule (Fanelli, 2010)"] = table
        tables["Estimates"] = self._estimates()
        fits = {"GMM": self.gmm, "ML": self.ml}
        failures = [f"{label}: {failure}" for label, fit in fits.items() if fit for failure in fit.failures]
        lead = f"Conclusion: {found.word}. {found.reason}"
        facts = self._facts or found.regions.summary().facts
        return Summary("Determinacy test", facts, tables, found.notes + failures + self._notes, lead)

    def _estimates(self) -> pd.DataFrame:
        regions = self.regions
        table = regions.params
        radii = {name: getattr(regions, name).solution.spectral_radius for name in table}
        if self.gmm and self.ml:
            table = table.assign(**{"GMM": self.gmm.params, "GMM std err": self.gmm.bse})
            table = table.assign(**{"ML": self.ml.params, "ML std err": self.ml.bse})
            radii |= {"GMM": self._gmm_radius, "ML": self.ml.solution.spectral_radius}
        table.loc["spectral radius"] = [radii.get(name, np.nan) for name in table]
        return table

    def __repr__(self) -> str:
        return f"<DeterminacyTest: {self.conclusion}. {self.reason} The papers' verdict: {self.verdict}>"

    def __parts__(self) -> Parts:
        """The conclusion is worked out first, so that loading never has to."""
        public = ("verdict", "j_test", "lm_test", "gmm", "ml", "levels", "draws", "n_failed")
        own = {"facts": self._facts, "gmm_radius": self._gmm_radius, "notes": self._notes, "vary": self._vary}
        return {name: getattr(self, name) for name in public} | own | {"conclude": self._evidence}

    @classmethod
    def __from_parts__(
        cls,
        facts: dict[str, str],
        gmm_radius: float,
        notes: list[str],
        vary: Variations,
        conclude: Conclusion,
        **public: Any,
    ) -> DeterminacyTest:
        return cls(_facts=facts, _gmm_radius=gmm_radius, _notes=notes, _vary=vary, _found=conclude, **public)
