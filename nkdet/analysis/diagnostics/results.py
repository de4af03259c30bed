"""The result of the residual diagnostics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.ml.results import MLResults


@stored(
    "diagnostics",
    "results resid autocorrelations correlations ljung_box jarque_bera lm_test",
    facts="_facts",
    notes="_notes",
)
@dataclass(kw_only=True, eq=False, repr=False)
class Diagnostics(Reportable):
    """Tests of the residuals of an ML fit: the structural shocks, or under the exact likelihood the forecast errors.

    Attributes
    ----------
    autocorrelations, correlations
        By lag, and across residuals in the same period.
    ljung_box, jarque_bera
        Statistics and p-values for each residual.
    lm_test
        The vector test for autocorrelation in the unrestricted VAR. None under the exact likelihood.
    """

    results: MLResults
    resid: pd.DataFrame
    autocorrelations: pd.DataFrame
    correlations: pd.DataFrame
    ljung_box: pd.DataFrame
    jarque_bera: pd.DataFrame
    lm_test: HypothesisTest | None
    _facts: dict[str, str]
    _notes: list[str]

    def summary(self) -> Summary:
        """All the tables.

        Returns
        -------
        Summary
            To print, or to export.
        """
        tables = {
            "Autocorrelations, by lag": self.autocorrelations,
            "Cross-correlations": self.correlations,
            "Ljung-Box tests, by lag": self.ljung_box,
            "Jarque-Bera tests": self.jarque_bera,
        }
        if self.lm_test:
            tables["Vector LM test for autocorrelation in the unrestricted VAR"] = tests_table([self.lm_test])
        facts = self._facts | {"Residuals": "structural shocks" if self.lm_test else "one-step forecast errors"}
        return Summary("Residual diagnostics", facts, tables, self._notes)

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the autocorrelations.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return dynamics_plots.correlogram(Canvas(ax, labels, figsize, label), self.autocorrelations, len(self.resid))

    def __repr__(self) -> str:
        least = self.ljung_box.xs("pvalue", axis=1, level=1).iloc[-1].min()
        return (
            f"<Diagnostics: least p-value {least:.4f} (Ljung-Box), {self.jarque_bera['pvalue'].min():.4f} "
            "(Jarque-Bera)>"
        )
