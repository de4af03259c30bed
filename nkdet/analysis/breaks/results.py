"""The results of break tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.breaks.break_statistics import date_quantile, sup_wald_pvalue
from nkdet.data.panel import span
from nkdet.exceptions import check_level
from nkdet.report.figure import Canvas, Labels, Size, timeline
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.gmm.results import GMMResults


@stored("break_test", "date d_test o_test regimes common_params converged", facts="_facts", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class BreakTest(Reportable):
    """Hall and Sen's tests for a break at a known date. Each regime has its own lags and means.

    Attributes
    ----------
    d_test
        That the parameters are the same in both regimes.
    o_test
        That the overidentifying restrictions hold in both.
    regimes
        The two CU-GMM fits.
    """

    date: Any
    d_test: HypothesisTest
    o_test: HypothesisTest
    regimes: tuple[GMMResults, GMMResults]
    common_params: pd.Series
    converged: bool
    _facts: dict[str, str]
    _notes: list[str]

    def summary(self) -> Summary:
        """Both tests, and the estimates in each regime."""
        fits = dict(zip(("before", "after"), self.regimes, strict=True))
        columns = {
            name: values
            for label, fit in fits.items()
            for name, values in ((label, fit.params), (f"std err {label}", fit.bse))
        }
        tables = {
            "": tests_table([self.d_test, self.o_test]),
            "Estimates": pd.DataFrame(columns | {"common": self.common_params}),
        }
        notes = [f"{test.name}: the null is that {test.null}." for test in (self.d_test, self.o_test)]
        failures = [f"Regime {label}: {failure}" for label, fit in fits.items() for failure in fit.failures]
        return Summary(
            f"Hall-Sen tests for a break at {self.date}",
            self._facts,
            tables,
            self._notes + failures + notes,
        )

    def __repr__(self) -> str:
        return f"<BreakTest at {self.date}: D = {self.d_test.brief}; O = {self.o_test.brief}>"


@stored(
    "var_break_test",
    "stat df pvalue asymptotic_pvalue draws n_failed date path lags trim",
    notes="_notes",
    index="_index",
    size="_size",
)
@dataclass(kw_only=True, eq=False, repr=False)
class VarBreakTest(Reportable):
    """The sup-Wald test for a break at an unknown date.

    Attributes
    ----------
    stat, df
        The largest Wald statistic, and the coefficients tested.
    pvalue, asymptotic_pvalue
        From the bootstrap's `draws`, if there are any; and from the limit of the supremum.
    n_failed
        The bootstrap samples that had no statistic.
    date
        The first period of the second regime.
    path
        The Wald statistic at each date.
    """

    null = "the coefficients of the VAR are constant"

    stat: float
    df: int
    pvalue: float
    asymptotic_pvalue: float
    draws: Array
    n_failed: int
    _notes: list[str]
    date: Any
    path: pd.Series
    lags: int
    trim: float
    _index: pd.Index
    _size: float

    def conf_int(self, alpha: float = 0.10) -> tuple[Any, Any]:
        """The first and last period of a 1 - alpha interval for the date. It presumes that there is a break."""
        check_level(alpha)
        half = int(date_quantile(alpha) / self._size) + 1
        row = self._index.get_loc(self.date)
        return self._index[max(row - half, 0)], self._index[min(row + half, len(self._index) - 1)]

    def summary(self) -> Summary:
        """The statistic and the date."""
        facts = {
            "Sample": span(self._index),
            "VAR": f"{self.lags} lags and a constant, {self.df} coefficients, {100 * self.trim:g}% trimming",
            "Null hypothesis": self.null,
            "Sup-Wald": self.stat,
            **({"Bootstrap p-value": f"{self.pvalue:.4f}, from {len(self.draws)} draws"} if len(self.draws) else {}),
            "Asymptotic p-value": f"{self.asymptotic_pvalue:.4f}",
            "Second regime starts": str(self.date),
            "90% interval": "{} - {}".format(*self.conf_int()),
        }
        note = "The asymptotic p-value is far too small in a short or heteroskedastic sample."
        return Summary("Sup-Wald test for a break in a VAR", facts, notes=[*self._notes, note])

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the Wald statistic by date."""
        from scipy.optimize import brentq

        if len(self.draws):
            critical = float(np.quantile(self.draws, 0.95))
        else:
            critical = brentq(
                lambda value: sup_wald_pvalue(value, self.df, self.trim) - 0.05, self.df, 3 * self.df + 30, xtol=1e-3
            )
        return plot_wald_path(Canvas(ax, labels, figsize, label), self.path, critical, pd.Index(self.conf_int()))

    def __repr__(self) -> str:
        kind = "bootstrap p" if len(self.draws) else "p"
        return f"<VarBreakTest: sup-Wald = {self.stat:.4f} at {self.date}, {kind} = {self.pvalue:.4f}>"


def plot_wald_path(canvas: Canvas, statistics: pd.Series, critical: float, interval: pd.Index) -> Any:
    """The Wald statistic by break date."""
    (axis,) = canvas.panels(["Wald statistic"], size=(6.4, 3.4))
    time, unit = timeline(statistics.index)
    axis.plot(time, statistics.to_numpy(), **canvas.line, label=canvas.entry("Wald statistic"))
    axis.axhline(critical, color=canvas.colour, linestyle=":", linewidth=0.8, label=canvas.entry("5% critical value"))
    axis.axvspan(*timeline(interval)[0], **canvas.band, label=canvas.entry("90% interval of the date"))
    canvas.describe(axis, canvas.name(f"start of the second regime ({unit})"), canvas.name("Wald statistic"))
    return canvas.finish()
