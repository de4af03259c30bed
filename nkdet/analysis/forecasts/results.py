"""Forecasts and counterfactual histories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.exceptions import check_count, check_level
from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.intervals import normal_critical
from nkdet.report.output import DETAILS, Names, Output, pick
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored


@stored("forecast")
class Forecast(Output):
    """Future periods as rows and the observed series as columns, in the data's units.

    Attributes
    ----------
    conditions, baseline, shocks
        For a conditional forecast: the values given, the forecast without them, and the expected shocks that bring
        them about. Otherwise None.
    """

    _metadata = [*DETAILS, "conditions", "baseline", "shocks"]
    conditions: Any = None
    baseline: Any = None
    shocks: Any = None

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        history: int = 40,
        series: Names = None,
    ) -> Any:
        """A figure of the latest data, then the forecast.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.
        history
            The periods of data to show.
        series
            Those to show: by default the observed ones.

        Returns
        -------
        Figure
            The one drawn on.
        """
        check_count("history", history, 0)
        return dynamics_plots.paths(
            Canvas(ax, labels, figsize, label).marking(self.breaks),
            self.data.tail(history),
            self[pick(series, self.columns, "series")],
            "forecast",
            ends=self._ends,
            band=self.band,
            baseline=self.baseline,
            conditions=self.conditions,
        )


@stored("counterfactual")
class Counterfactual(Output):
    """The observed series as they would have been, in the data's units.

    Attributes
    ----------
    data, states
        The observed series as they were, and every series as it would have been, latent ones included.
    status, selection
        As in a solution: the model's status under the other parameters, and the equilibrium that was used.
    share_determinate
        Of the draws behind a bootstrap or posterior band, those that are determinate under the other parameters. It is
        None with any other band, for which see `determinacy_share`.
    """

    _metadata = [*DETAILS, "states", "status", "selection", "share_determinate"]
    states: Any = None
    share_determinate: float | None = None
    status, selection = "", ""

    def summary(self) -> Summary:
        """The means and standard deviations beside the data's, then the paths.

        Returns
        -------
        Summary
            To print, or to export.
        """
        sides = {"data": self.data, "counterfactual": self.where(self.data.notna())}
        moments = {f"{what}, {side}": frame.agg(what) for what in ("mean", "std") for side, frame in sides.items()}
        facts = {"Status": self.status, "Equilibrium": self.selection}
        tables, lead = {"": pd.DataFrame(moments), "Paths": self} | self._headed_ends, ""
        if self.share_determinate is not None:
            lead = f"Under these parameters, {self.share_determinate:.0%} of the draws are determinate."
        return Summary(self.title, facts, tables, self.notes, lead)

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of the counterfactual over the data.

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
        meaning = "counterfactual" if self.status == "determinate" else f"counterfactual ({self.selection} equilibrium)"
        return dynamics_plots.paths(
            Canvas(ax, labels, figsize, label).marking(self.breaks),
            self.data,
            self[pick(series, self.columns, "series")],
            meaning,
            ends=self._ends,
            band=self.band,
        )


@stored("prediction", "forecast alpha")
@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Reportable):
    """What `get_forecast` returns. Each frame has the future periods as rows and the observed series as columns."""

    forecast: Forecast
    alpha: float = 0.05

    @property
    def predicted_mean(self) -> pd.DataFrame:
        """The forecasts."""
        return pd.DataFrame(self.forecast)

    @property
    def se_mean(self) -> pd.DataFrame:
        """The standard deviations of their errors."""
        return self.forecast.bse

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The forecasts' intervals.

        Parameters
        ----------
        alpha
            They have the level 1 - alpha: by default the forecast's.

        Returns
        -------
        DataFrame
            Future periods as rows, and columns such as "lower y" and "upper y".
        """
        check_level(alpha := self.alpha if alpha is None else alpha)
        mean, half = self.predicted_mean, normal_critical(alpha) * self.se_mean
        return pd.concat([(mean - half).add_prefix("lower "), (mean + half).add_prefix("upper ")], axis=1)

    def summary_frame(self, endog: int | str = 0, alpha: float | None = None) -> pd.DataFrame:
        """The forecast of one series.

        Parameters
        ----------
        endog
            Its name or position: by default the first.
        alpha
            As in `conf_int`.

        Returns
        -------
        DataFrame
            With `mean`, `mean_se`, `mean_ci_lower` and `mean_ci_upper`.
        """
        names, ends = self.forecast.columns, self.conf_int(alpha)
        (name,) = pick(endog, names, "series") if isinstance(endog, str) else [names[endog]]
        columns = {"mean": self.predicted_mean[name], "mean_se": self.se_mean[name]}
        columns |= {f"mean_ci_{end}": ends[f"{end} {name}"] for end in ("lower", "upper")}
        return pd.DataFrame(columns).rename_axis(columns=name)

    def summary(self) -> Summary:
        """The forecasts with their intervals.

        Returns
        -------
        Summary
            To print, or to export.
        """
        return self.forecast.summary()

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """The forecast's figure.

        Parameters
        ----------
        ax, **options
            As in `Forecast.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return self.forecast.plot(ax, **options)

    def __repr__(self) -> str:
        return f"<Prediction: {len(self.forecast)} periods of {', '.join(self.forecast.columns)}>"
