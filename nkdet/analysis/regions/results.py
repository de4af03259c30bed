"""The result of comparing the regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.ml.results import MLResults


@stored(
    "region_comparison",
    "favours reason stat pvalue_determinacy pvalue_indeterminacy alpha determinate indeterminate degree by_degree "
    "assumed_away volatility table failures notes",
    facts="_facts",
    coefficients="_coefficients",
)
@dataclass(kw_only=True, eq=False, repr=False)
class RegionComparison(Reportable):
    """The best determinate fit against the best indeterminate one. It takes the equations for granted.

    Attributes
    ----------
    favours, reason
        "determinate" or "indeterminate" if only the other is rejected, else "inconclusive"; and why.
    stat
        Twice the log-likelihood of `indeterminate` less that of `determinate`.
    pvalue_determinacy, pvalue_indeterminacy
        For each region as the null. NaN if one has no fit.
    determinate, indeterminate
        The fits, or None. `by_degree` has one for each degree of indeterminacy, and `degree` says which is shown.
    assumed_away
        "determinacy" or "indeterminacy" if the bounds exclude it, else None.
    volatility
        The p-values take `stat` divided by this, which exceeds 1 under heteroskedasticity.
    table
        A row a fit. Its "spectral radius" is that of the forward solution, which is below 1 under determinacy. It is
        "on the edge" if it lies where its region ends.
    failures, notes
        Why the fits cannot bear a conclusion, if so; and what else there is to say of them.
    """

    favours: str
    reason: str
    stat: float
    pvalue_determinacy: float
    pvalue_indeterminacy: float
    alpha: float
    determinate: MLResults | None
    indeterminate: MLResults | None
    degree: int | None
    by_degree: dict[int, MLResults]
    assumed_away: str | None
    volatility: float
    table: pd.DataFrame
    failures: list[str]
    notes: list[str]
    _facts: dict[str, str]
    _coefficients: list[str]

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null."""
        pvalues = pd.Series({"determinacy": self.pvalue_determinacy, "indeterminacy": self.pvalue_indeterminacy})
        return pd.DataFrame({"statistic": self.stat, "p-value": pvalues, "rejected": pvalues < self.alpha}).dropna()

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients in each region."""
        fits = {"determinate": self.determinate, "indeterminate": self.indeterminate}
        return pd.DataFrame({name: fit.params[self._coefficients] for name, fit in fits.items() if fit is not None})

    def summary(self) -> Summary:
        """Both tests, and the best fit in each region.

        Returns
        -------
        Summary
            To print, or to export.
        """
        tables = {
            f"Each region as the null, at {percent(self.alpha)}": self.tests,
            "Best fits": self.table,
            "Estimates": self.params,
        }
        caution = "A misspecified model can favour indeterminacy. `determinacy_test` checks for that."
        lead = f"Favours: {self.favours}. {self.reason}"
        legend = "The spectral radius is below 1 under determinacy. A fit on the edge lies where its region ends."
        return Summary("Comparison of the regions", self._facts, tables, [*self.notes, caution, legend], lead)

    def __repr__(self) -> str:
        if self.assumed_away:
            return f"<RegionComparison: {self.favours}; {self.assumed_away} is assumed away>"
        return (
            f"<RegionComparison: {self.favours}; LR = {self.stat:.2f}, p = {self.pvalue_determinacy:.4f} for "
            f"determinacy and {self.pvalue_indeterminacy:.4f} for indeterminacy>"
        )
