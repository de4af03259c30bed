"""The result of the determinacy test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nkdet.report.summary import Summary
from nkdet.results.hypothesis import HypothesisTest, Reportable, percent, tests_table

if TYPE_CHECKING:
    from nkdet.fits.gmm import GMMResults
    from nkdet.fits.ml import MLResults

_MEANINGS = {
    "determinate": "The data reject neither the model's equations nor the restrictions of its unique stable solution.",
    "indeterminate": (
        "The data do not reject the model's equations, but they do reject the reduced form that a unique stable "
        "solution would have. That points to multiple equilibria."
    ),
    "misspecified": (
        "The data reject the model's equations themselves, so the second step says nothing about determinacy."
    ),
}


@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyTest(Reportable):
    """Fanelli's joint test.

    Attributes
    ----------
    verdict
        "misspecified" if J rejects, "indeterminate" if only the second step does, else "determinate".
    j_test, lm_test
        The two steps.
    gmm, ml
        The fits behind them. `ml` leaves the covariance of the shocks unrestricted.
    levels
        The level of each step.
    draws, n_failed
        The bootstrap statistics, NaN where a refit failed, and the number of those.
    """

    verdict: str
    j_test: HypothesisTest
    lm_test: HypothesisTest
    gmm: GMMResults
    ml: MLResults
    levels: tuple[float, float]
    draws: pd.DataFrame
    n_failed: int
    _facts: dict[str, str]
    _coefficients: list[str]
    _gmm_radius: float
    _notes: list[str]

    def summary(self) -> Summary:
        """The verdict in words, both tests, both sets of estimates, and the caveats that apply."""
        gmm, ml = self.gmm, self.ml
        tests = tests_table([self.j_test, self.lm_test]).assign(level=self.levels)
        tests["rejects"] = [
            test.pvalue < level for test, level in zip((self.j_test, self.lm_test), self.levels, strict=True)
        ]
        columns = {"GMM": gmm.params, "GMM std err": gmm.bse, "ML": ml.params, "ML std err": ml.bse}
        estimates = pd.DataFrame(columns).reindex(self._coefficients)
        estimates.loc["spectral radius of S"] = [
            self._gmm_radius,
            np.nan,
            ml.solution.spectral_radius,
            np.nan,
        ]
        lead = f"Verdict: {self.verdict}. {_MEANINGS[self.verdict]}"
        tables = {f"Tests, at an overall level of at most {percent(sum(self.levels))}": tests, "Estimates": estimates}
        failures = [f"{label}: {failure}" for label, fit in (("GMM", gmm), ("ML", ml)) for failure in fit.failures]
        return Summary("Determinacy test", self._facts, tables, failures + self._notes, lead)

    def __repr__(self) -> str:
        return f"<DeterminacyTest: {self.verdict}; J = {self.j_test.brief}; {self.lm_test.name} = {self.lm_test.brief}>"
