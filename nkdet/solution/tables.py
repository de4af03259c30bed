"""What a solution implies, as tables: responses, variance shares and moments."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import EstimationError
from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.output import DETAILS, Names, Output, pick
from nkdet.report.summary import Summary
from nkdet.solution.statespace import StateSpace
from nkdet.storage.codec import stored

ROUNDING = 1e-13
"""A series whose responses are all this small against another's does not move."""


@stored("impulse_responses")
class ImpulseResponses(Output):
    """Horizons as rows and (shock, series) columns. `cumulative` names the series whose responses are summed."""

    _metadata = [*DETAILS, "cumulative"]
    cumulative: Sequence[str] = ()

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        shocks: Names = None,
        series: Names = None,
    ) -> Any:
        """A figure with a column for each shock and a row for each series.

        Parameters
        ----------
        ax
            Matplotlib axes, several of them, or a figure. They may hold another result already. By default a new
            figure.
        labels
            Names mapped to how they print, which may be mathematics.
        figsize
            The width and height in inches. By default a new figure is sized for its panels.
        label
            This result's name in the legend.
        shocks, series
            Those to show, or "all". By default every shock, and the observed series.

        Returns
        -------
        Figure
            The one drawn on.
        """
        columns, largest = self._picked(shocks, series), self.abs().max().groupby(level=1).max()
        sizes = largest.where(largest > ROUNDING * largest.max(), largest.max() or 1.0)
        canvas = Canvas(ax, labels, figsize, label)
        return dynamics_plots.responses(canvas, self[columns], self._ends, self.band, sizes, self.cumulative)


@stored("variance_decomposition")
class VarianceDecomposition(Output):
    """Forecast horizons as rows and (shock, series) columns. Each series' shares sum to 1."""

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of stacked shares.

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
        return dynamics_plots.variance_shares(Canvas(ax, labels, figsize, label), self[self._picked(None, series)])


@stored("moments")
class Moments(Output):
    """Series as rows: mean, standard deviation, autocorrelations (`acf1`, ...) and correlations.

    After a fit, the columns have a first level "model" or "data".
    """

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of the autocorrelations.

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
        canvas, names = Canvas(ax, labels, figsize, label), pick(series, self.index, "series", self.observed)

        def by_lag(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.loc[names].filter(regex=r"^acf\d+$").rename(columns=lambda name: int(name[3:])).T

        if self.columns.nlevels == 1:
            return dynamics_plots.autocorrelations(canvas, by_lag(self), None)
        return dynamics_plots.autocorrelations(canvas, by_lag(self["model"]), by_lag(self["data"]))

    def summary(self) -> Summary:
        """The table, with the model's and the data's figure for each series side by side.

        Returns
        -------
        Summary
            To print, or to export.
        """
        table = (
            self.T
            if self.columns.nlevels == 1
            else pd.concat(
                {name: pd.DataFrame({side: self[side].loc[name] for side in ("model", "data")}) for name in self.index},
                axis=1,
            )
        )
        return Summary(self.title, tables={"": table}, notes=self.notes)


def moments_table(mean: Array, autocovariances: Array, series: Sequence[str]) -> pd.DataFrame:
    """The frame behind `Moments`."""
    std = np.sqrt(np.maximum(np.diag(autocovariances[0]), 0.0))
    scale = np.where(std > 0, std, np.nan)
    columns = {"mean": mean, "std": std}
    columns |= {f"acf{lag}": np.diag(cov) / scale**2 for lag, cov in enumerate(autocovariances) if lag}
    columns |= {f"corr.{name}": autocovariances[0, j] / (scale * scale[j]) for j, name in enumerate(series)}
    return pd.DataFrame(columns, index=list(series))


def correlation_notes(space: StateSpace, shocks: Sequence[str], orthogonalized: bool) -> list[str]:
    """A note on how a table treats correlated shocks, if they are."""
    if not space.is_correlated:
        return []
    if orthogonalized:
        return [
            f"The shocks are correlated, and are orthogonalised by Cholesky in the order {', '.join(shocks)}. "
            "orthogonalize=False takes each as it is."
        ]
    return ["The shocks are correlated, and each is taken as it is. orthogonalize=True credits the earlier of two."]


def trend_notes(space: StateSpace, series: Sequence[str]) -> list[str]:
    """A note on the series that have no unconditional moments, if there are any."""
    trending = [name for name, stationary in zip(series, space.stationary, strict=True) if not stationary]
    return [f"With a unit root, these have no unconditional moments: {', '.join(trending)}."] if trending else []


def summed_series(cumulative: bool | Names, series: Sequence[str]) -> Array:
    """Whether each series' responses are to be summed over the horizon."""
    is_flag = cumulative is None or isinstance(cumulative, bool | np.bool_)
    if not is_flag and (isinstance(cumulative, Mapping) or not isinstance(cumulative, Collection)):
        raise EstimationError(f"`cumulative` must be True, False or a list of series, not {cumulative!r}.")
    if not isinstance(cumulative, Collection) or not len(cumulative):
        return np.full(len(series), bool(cumulative))
    return np.isin(series, pick(cumulative, series, "series"))
