"""The results of break tests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.breaks.break_statistics import date_quantile, sup_wald_pvalue
from nkdet.data.periods import runs_in_words, span
from nkdet.exceptions import check_level
from nkdet.report.figure import Canvas, Labels, Size, timeline
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.gmm.results import GMMResults
    from nkdet.estimators.ml.results import MLResults


def regime_labels(dates: Sequence[Any]) -> list[str]:
    """What a summary calls the regimes that these dates start, and the one before."""
    return ["before", "after"] if len(dates) == 1 else [f"before {dates[0]}", *(f"from {date}" for date in dates)]


@stored("break_test", "date d_test o_test regimes common_params converged", facts="_facts", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class BreakTest(Reportable):
    """Hall and Sen's tests for breaks at known dates. Each regime has its own lags and means.

    Attributes
    ----------
    d_test
        That the parameters are the same in all the regimes.
    o_test
        That the overidentifying restrictions hold in all.
    regimes
        The CU-GMM fit in each.
    date
        The first period of the second regime, or with several breaks a tuple of such dates.
    """

    date: Any
    d_test: HypothesisTest
    o_test: HypothesisTest
    regimes: tuple[GMMResults, ...]
    common_params: pd.Series
    converged: bool
    _facts: dict[str, str]
    _notes: list[str]

    def summary(self) -> Summary:
        """Both tests, and the estimates in each regime.

        Returns
        -------
        Summary
            To print, or to export.
        """
        dates = self.date if isinstance(self.date, tuple) else (self.date,)
        fits = dict(zip(regime_labels(dates), self.regimes, strict=True))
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
            f"Hall-Sen tests for a break at {' and '.join(map(str, dates))}",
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
        """An interval for the date. It presumes that there is a break.

        Parameters
        ----------
        alpha
            It has the level 1 - alpha.

        Returns
        -------
        tuple
            Its first and last period.

        Notes
        -----
        As in Bai, Lumsdaine and Stock (1998), for a change δ in the coefficients, regressors with second moments Q and
        errors with covariance Σ, the interval is

            date ± (⌊c / δ′ (Σ⁻¹ ⊗ Q) δ⌋ + 1)

        where c is the 1 − α/2 quantile of Bai's (1997) limit distribution.
        """
        check_level(alpha)
        half = int(date_quantile(alpha) / self._size) + 1
        row = self._index.get_loc(self.date)
        return self._index[max(row - half, 0)], self._index[min(row + half, len(self._index) - 1)]

    def summary(self) -> Summary:
        """The statistic and the date.

        Returns
        -------
        Summary
            To print, or to export.
        """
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
        """A figure of the Wald statistic by date.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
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


@stored(
    "break_search",
    "names date stat df pvalue dates path alpha results n_failed",
    threshold="_threshold",
    facts="_facts",
    notes="_notes",
)
@dataclass(kw_only=True, eq=False, repr=False)
class BreakSearch(Reportable):
    """The likeliest date for a change in the parameters `names`.

    Attributes
    ----------
    date, results
        The first period of the new values, and the ML fit with the break there.
    stat, df, pvalue
        The largest likelihood ratio, the parameters that it tests, and a p-value that allows for the search.
    dates
        A 1 - alpha confidence set for the date, which may be in pieces. It presumes that there is one break.
    path
        The likelihood ratio at each date.
    n_failed
        The dates at which the search did not converge.
    """

    names: list[str]
    date: Any
    stat: float
    df: int
    pvalue: float
    dates: pd.Index
    path: pd.Series
    alpha: float
    results: MLResults
    n_failed: int
    _threshold: float
    _facts: dict[str, str]
    _notes: list[str]

    def summary(self) -> Summary:
        """The test, the date and the estimates on either side of it.

        Returns
        -------
        Summary
            To print, or to export.
        """
        lead = f"The likeliest date for a change in {', '.join(self.names)} is {self.date} (p = {self.pvalue:.3f})."
        if self.pvalue > self.alpha:
            lead += f" The data do not call for a break at {percent(self.alpha)}, so the date means little."
        facts = self._facts | {
            "Largest LR": f"{self.stat:.4f}, for {self.df} parameter{'s' * (self.df > 1)}",
            f"{percent(1 - self.alpha)} set of dates": runs_in_words(self.path.index, self.path.index.isin(self.dates)),
        }
        tables = {"Regimes": self.results.regimes.astype({"start": str, "end": str})}
        note = "The standard errors and tests of `results` take the date as known."
        return Summary("Search for a break", facts, tables, [*self._notes, note], lead)

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the likelihood ratio by date, with the confidence set.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        canvas = Canvas(ax, labels, figsize, label)
        (axis,), (time, unit) = canvas.panels(["likelihood ratio"], size=(6.4, 3.4)), timeline(self.path.index)
        inside, text = self.path.index.isin(self.dates), f"{percent(1 - self.alpha)} set of dates"
        axis.plot(time, self.path.to_numpy(), **canvas.line, label=canvas.entry("likelihood ratio"))
        axis.plot(
            time[inside],
            self.path[inside].to_numpy(),
            "o",
            color=canvas.colour,
            markersize=3.5,
            label=canvas.entry(text),
        )
        axis.axhline(max(self._threshold, 0.0), color=canvas.colour, linestyle=":", linewidth=0.8)
        canvas.describe(axis, canvas.name(f"start of the new values ({unit})"), canvas.name("likelihood ratio"))
        return canvas.finish()

    def __repr__(self) -> str:
        return f"<BreakSearch: {', '.join(self.names)} at {self.date}, LR = {self.stat:.4f}, p = {self.pvalue:.4f}>"
