"""The tables of a fit's history and of its reduced form."""

from __future__ import annotations

from typing import Any

from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.output import Names, Output, pick
from nkdet.storage.codec import stored


@stored("historical_decomposition")
class HistoricalDecomposition(Output):
    """Periods as rows and (shock, series) columns. With "initial" and "mean", they sum to the data."""

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of stacked bars under each series.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.
        series
            Those to show: by default the observed ones.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return dynamics_plots.history(
            Canvas(ax, labels, figsize, label).marking(self.breaks), self[self._picked(None, series)]
        )


@stored("reduced_form")
class ReducedForm(Output):
    """Rows (series, term), with each coefficient's standard error, test and interval."""

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of the coefficients with their intervals, a panel a series.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.
        series
            Those to show: by default the observed ones.

        Returns
        -------
        Figure
            The one drawn on.
        """
        chosen = self.loc[pick(series, self.index.unique(0), "series", self.observed)]
        return dynamics_plots.coefficients(Canvas(ax, labels, figsize, label), chosen, self.band)
