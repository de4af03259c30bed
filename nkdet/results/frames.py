"""DataFrames that also know how to plot and summarise themselves. Slices of them are plain DataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, check_count, suggest
from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.summary import Summary
from nkdet.solution.statespace import StateSpace
from nkdet.storage.archive import Saveable
from nkdet.storage.codec import Parts, stored
from nkdet.storage.foreign import build_frame, frame_parts

Names: TypeAlias = Sequence[str] | str | None

DETAILS = ("title", "notes", "lower", "upper", "bse", "band", "data", "observed")
"""The attributes of every table. These, and any others in its `_metadata`, are stored under their names."""

ROUNDING = 1e-13
"""A series whose responses are all this small against another's does not move."""


def pick(wanted: Names, known: Iterable[str], what: str, usual: Sequence[str] = ()) -> list[str]:
    """The names that the user asked for, in that order. None means the `usual` ones, or else all."""
    known = list(known)
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in known):
        return list(usual) if usual and wanted is None else known
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in names:
        if name not in known:
            raise EstimationError(
                f"There is no {what} '{name}'.{suggest(name, known)} Choose among: {', '.join(known)}."
            )
    if not names:
        raise EstimationError(f"No {what} was named. Choose among: {', '.join(known)}.")
    return names


@stored("table")
class Output(pd.DataFrame, Saveable):
    """`lower`, `upper` and `bse`, where they exist, are frames of the same shape."""

    _metadata = [*DETAILS]
    title, band = "", ""
    notes: Sequence[str] = ()
    observed: Sequence[str] = ()
    lower: Any = None
    upper: Any = None
    bse: Any = None
    data: Any = None

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def described(self, title: str, **attributes: Any) -> Any:
        """The frame itself, with its title and other attributes set."""
        for name, value in {"title": title, **attributes}.items():
            object.__setattr__(self, name, value)
        return self

    def conf_int(self) -> pd.DataFrame:
        """`lower` and `upper` side by side."""
        if self.lower is None:
            raise EstimationError("This table has no interval.")
        return pd.concat({"lower": self.lower, "upper": self.upper}, axis=1)

    def summary(self) -> Summary:
        """The table, with its interval if it has one."""
        tables = {"": self}
        if self.lower is not None:
            tables |= {f"Lower end of the {self.band}": self.lower, f"Upper end of the {self.band}": self.upper}
        return Summary(self.title, tables=tables, notes=self.notes)

    @property
    def _ends(self) -> list[pd.DataFrame]:
        return [] if self.lower is None else [self.lower, self.upper]

    def _picked(self, shocks: Names, series: Names) -> list[tuple[str, str]]:
        """Of (shock, series) columns, by default those of the observed series."""
        shocks = pick(shocks, self.columns.unique(0), "shock")
        return [
            (shock, name) for shock in shocks for name in pick(series, self.columns.unique(1), "series", self.observed)
        ]

    def __parts__(self) -> Parts:
        return frame_parts(self) | {
            "details": {name: vars(self)[name] for name in self._metadata if name in vars(self)}
        }

    @classmethod
    def __from_parts__(cls, details: Parts, **frame: Any) -> Any:
        known = {name: details[name] for name in cls._metadata if name in details}
        return cls(build_frame(**frame)).described(**known)


def by_shock(values: Array, index: Any, shocks: Sequence[str], series: Sequence[str]) -> pd.DataFrame:
    """An array indexed (row, shock, series) as a frame with (shock, series) columns."""
    columns = pd.MultiIndex(
        levels=[list(shocks), list(series)],
        codes=[np.repeat(range(len(shocks)), len(series)), np.tile(range(len(series)), len(shocks))],
        names=["shock", "series"],
    )
    return pd.DataFrame(values.reshape(len(values), -1), index=index, columns=columns)


@stored("impulse_responses")
class ImpulseResponses(Output):
    """Horizons as rows and (shock, series) columns."""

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
        """A figure with a column for each shock and a row for each observed series, or for those named, or "all"."""
        columns, largest = self._picked(shocks, series), self.abs().max().groupby(level=1).max()
        sizes = largest.where(largest > ROUNDING * largest.max(), largest.max() or 1.0)
        return dynamics_plots.responses(Canvas(ax, labels, figsize, label), self[columns], self._ends, self.band, sizes)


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
        """A figure of stacked shares, for the observed series or those named."""
        return dynamics_plots.variance_shares(Canvas(ax, labels, figsize, label), self[self._picked(None, series)])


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
        """A figure of stacked bars under each observed series, or those named."""
        return dynamics_plots.history(Canvas(ax, labels, figsize, label), self[self._picked(None, series)])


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
        """A figure of the last `history` periods of data, then the forecast."""
        check_count("history", history, 0)
        return dynamics_plots.paths(
            Canvas(ax, labels, figsize, label),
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
    """

    _metadata = [*DETAILS, "states", "status", "selection"]
    states: Any = None
    status, selection = "", ""

    def summary(self) -> Summary:
        """The means and standard deviations beside the data's, then the paths."""
        sides = {"data": self.data, "counterfactual": self.where(self.data.notna())}
        moments = {f"{what}, {side}": frame.agg(what) for what in ("mean", "std") for side, frame in sides.items()}
        facts = {"Status": self.status, "Equilibrium": self.selection}
        return Summary(self.title, facts, {"": pd.DataFrame(moments), "Paths": self}, self.notes)

    def plot(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        series: Names = None,
    ) -> Any:
        """A figure of the counterfactual over the data."""
        meaning = "counterfactual" if self.status == "determinate" else f"counterfactual ({self.selection} equilibrium)"
        return dynamics_plots.paths(
            Canvas(ax, labels, figsize, label), self.data, self[pick(series, self.columns, "series")], meaning, ends=[]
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
        """A figure of the coefficients with their intervals, a panel for each observed series or those named."""
        chosen = self.loc[pick(series, self.index.unique(0), "series", self.observed)]
        return dynamics_plots.coefficients(Canvas(ax, labels, figsize, label), chosen, self.band)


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
        """A figure of the autocorrelations of the observed series, or of those named."""
        canvas, names = Canvas(ax, labels, figsize, label), pick(series, self.index, "series", self.observed)

        def by_lag(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.loc[names].filter(regex=r"^acf\d+$").rename(columns=lambda name: int(name[3:])).T

        if self.columns.nlevels == 1:
            return dynamics_plots.autocorrelations(canvas, by_lag(self), None)
        return dynamics_plots.autocorrelations(canvas, by_lag(self["model"]), by_lag(self["data"]))

    def summary(self) -> Summary:
        """The table, with the model's and the data's figure for each series side by side."""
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
