"""A forecast under statsmodels' names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from nkdet.exceptions import check_level
from nkdet.report.summary import Summary
from nkdet.results.frames import Forecast, pick
from nkdet.results.hypothesis import Reportable
from nkdet.storage.codec import stored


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
        """The 1 - alpha intervals, in columns such as "lower y" and "upper y". The default level is the forecast's."""
        check_level(alpha := self.alpha if alpha is None else alpha)
        mean, half = self.predicted_mean, -special.ndtri(alpha / 2) * self.se_mean
        return pd.concat([(mean - half).add_prefix("lower "), (mean + half).add_prefix("upper ")], axis=1)

    def summary_frame(self, endog: int | str = 0, alpha: float | None = None) -> pd.DataFrame:
        """The mean, its error and the interval of one series, chosen by name or position."""
        names, ends = self.forecast.columns, self.conf_int(alpha)
        (name,) = pick(endog, names, "series") if isinstance(endog, str) else [names[endog]]
        columns = {"mean": self.predicted_mean[name], "mean_se": self.se_mean[name]}
        columns |= {f"mean_ci_{end}": ends[f"{end} {name}"] for end in ("lower", "upper")}
        return pd.DataFrame(columns).rename_axis(columns=name)

    def summary(self) -> Summary:
        """The forecasts with their intervals."""
        return self.forecast.summary()

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """The forecast's figure, with its options."""
        return self.forecast.plot(ax, **options)

    def __repr__(self) -> str:
        return f"<Prediction: {len(self.forecast)} periods of {', '.join(self.forecast.columns)}>"
