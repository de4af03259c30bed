"""DataFrames that also know how to plot and summarise themselves. Slices of them are plain DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, suggest
from nkdet.report import dynamics_plots
from nkdet.report.summary import Summary
from nkdet.solution.statespace import StateSpace


class Output(pd.DataFrame):
    """`lower`, `upper` and `bse`, where they exist, are frames of the same shape."""

    _metadata = ["title", "notes", "lower", "upper", "bse", "band", "data"]
    title, band = "", ""
    notes: Sequence[str] = ()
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

    def _picked(self, frame: Any, shocks: Sequence[str] | str | None, series: Sequence[str] | str | None) -> Any:
        if frame is None:
            return None
        keep = np.ones(frame.shape[1], dtype=bool)
        for level, wanted in enumerate((shocks, series)):
            known = frame.columns.get_level_values(level)
            names = known if wanted is None else [wanted] if isinstance(wanted, str) else wanted
            for name in set(names) - set(known):
                raise EstimationError(f"There is no {known.name} '{name}'.{suggest(name, known)}")
            keep &= known.isin(names)
        return frame.loc[:, keep]


def by_shock(values: Array, index: Any, shocks: Sequence[str], series: Sequence[str]) -> pd.DataFrame:
    """An array indexed (row, shock, series) as a frame with (shock, series) columns."""
    columns = pd.MultiIndex(
        levels=[list(shocks), list(series)],
        codes=[np.repeat(range(len(shocks)), len(series)), np.tile(range(len(series)), len(shocks))],
        names=["shock", "series"],
    )
    return pd.DataFrame(values.reshape(len(values), -1), index=index, columns=columns)


class ImpulseResponses(Output):
    """Horizons as rows and (shock, series) columns."""

    def plot(self, *, shocks: Sequence[str] | str | None = None, series: Sequence[str] | str | None = None) -> Any:
        """A figure with a row for each series and a column for each shock, or for those named."""
        frame, lower, upper = (self._picked(part, shocks, series) for part in (self, self.lower, self.upper))
        return dynamics_plots.responses(frame, lower, upper, self.band)


class VarianceDecomposition(Output):
    """Forecast horizons as rows and (shock, series) columns. Each series' shares sum to 1."""

    def plot(self, *, series: Sequence[str] | str | None = None) -> Any:
        """A figure of stacked shares."""
        return dynamics_plots.variance_shares(self._picked(self, None, series))


class HistoricalDecomposition(Output):
    """Periods as rows and (shock, series) columns. With "initial" and "mean", they sum to the data."""

    def plot(self, *, series: Sequence[str] | str | None = None) -> Any:
        """A figure of stacked bars under each series."""
        return dynamics_plots.history(self._picked(self, None, series))


class Forecast(Output):
    """Future periods as rows and the observed series as columns, in the data's units."""

    def plot(self, *, history: int = 40) -> Any:
        """A figure of the last `history` periods of data, then the forecast."""
        return dynamics_plots.forecast(self.data.iloc[-history:], self, self.lower, self.upper, self.band)


class Moments(Output):
    """Series as rows: mean, standard deviation, autocorrelations (`acf1`, ...) and correlations.

    After a fit, the columns have a first level "model" or "data".
    """

    def plot(self) -> Any:
        """A figure of the autocorrelations."""

        def by_lag(frame: pd.DataFrame) -> pd.DataFrame:
            return frame.filter(regex=r"^acf\d+$").rename(columns=lambda name: int(name[3:])).T

        if self.columns.nlevels == 1:
            return dynamics_plots.autocorrelations(by_lag(self), None)
        return dynamics_plots.autocorrelations(by_lag(self["model"]), by_lag(self["data"]))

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


def trend_notes(space: StateSpace, series: Sequence[str]) -> list[str]:
    """A note on the series that have no unconditional moments, if there are any."""
    trending = [name for name, stationary in zip(series, space.stationary, strict=True) if not stationary]
    return [f"With a unit root, these have no unconditional moments: {', '.join(trending)}."] if trending else []
