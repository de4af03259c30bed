"""The result of the bootstrap likelihood ratio test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet.report.figure import Canvas, Labels, Size, kernel_density
from nkdet.report.intervals import central_intervals
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.ml.results import MLResults


@stored(
    "bootstrap_lr",
    "results reps wild null stat df pvalue asymptotic_pvalue critical_values size power null_draws "
    "alternative_draws param_draws n_failed n_edge",
    facts="_facts",
    notes="_notes",
)
@dataclass(kw_only=True, eq=False, repr=False)
class BootstrapLR(Reportable):
    """The likelihood ratio against the unrestricted VAR, and the estimates, in samples like the data.

    Attributes
    ----------
    stat, df, pvalue, asymptotic_pvalue
        The test on the data. `pvalue` is from the bootstrap.
    critical_values, size, power
        By level (0.10, 0.05, 0.01): the bootstrap critical value; how often the asymptotic test rejects
        the true model; and how often the bootstrap test rejects samples from the unrestricted VAR.
    null_draws, alternative_draws, param_draws
        The statistic under the model and under the VAR, and the estimates under the model.
    n_failed, n_edge
        Replications that failed, which the draws leave out, and those whose maximum lay on the edge of the
        region that has a solution, which they keep.
    """

    results: MLResults
    reps: int
    wild: bool
    null: str
    stat: float
    df: int
    pvalue: float
    asymptotic_pvalue: float
    critical_values: pd.Series
    size: pd.Series
    power: pd.Series
    null_draws: pd.Series
    alternative_draws: pd.Series
    param_draws: pd.DataFrame
    n_failed: int
    n_edge: int
    _facts: dict[str, str]
    _notes: list[str]

    @property
    def bias(self) -> pd.Series:
        """The mean of the draws of each parameter less its estimate."""
        return (self.param_draws.mean() - self.results.params).rename("bias")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Percentile intervals of the parameters.

        Parameters
        ----------
        alpha
            Each holds the central 1 - alpha of the draws.

        Returns
        -------
        DataFrame
            A row a parameter, with `lower` and `upper`.
        """
        return central_intervals(self.param_draws, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The test, its size and power, and the parameters' small-sample distribution.

        Parameters
        ----------
        alpha
            As in `conf_int`.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts = self._facts | {
            "Null hypothesis": self.null,
            "LR statistic": f"{self.stat:.4f}, chi2({self.df})",
            "p-value": f"{self.pvalue:.4f} by the bootstrap, {self.asymptotic_pvalue:.4f} asymptotically",
            "Replications": f"{self.reps}, {'wild' if self.wild else 'residual'} bootstrap; {self.n_failed} failed",
        }
        levels = pd.DataFrame(
            {
                "asymptotic critical value": special.chdtri(self.df, self.size.index.to_numpy()),
                "bootstrap critical value": self.critical_values,
                "size": self.size,
                "power": self.power,
            }
        )
        draws = {"under the model": self.null_draws, "under the VAR": self.alternative_draws}
        shapes = {f"chi2({self.df})": [self.df, special.chdtri(self.df, 0.5), (2 * self.df) ** 0.5]}
        shapes |= {name: [found.mean(), found.median(), found.std()] for name, found in draws.items() if len(found)}
        interval = self.conf_int(alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
        estimates = {
            "estimate": self.results.params,
            "mean": self.param_draws.mean(),
            "bias": self.bias,
            "median": self.param_draws.median(),
            "std": self.param_draws.std(),
        }
        tables = {
            "By level": levels.dropna(axis=1, how="all").rename(index=percent),
            "Distribution of the statistic": pd.DataFrame.from_dict(
                shapes, orient="index", columns=["mean", "median", "std"]
            ),
            f"Estimates under the model, with {percent(1 - alpha)} intervals": pd.DataFrame(estimates).join(interval),
        }
        return Summary("Bootstrap likelihood ratio test", facts, tables, self._notes)

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the asymptotic density and the bootstrap ones.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_likelihood_ratio(
            Canvas(ax, labels, figsize, label),
            self.null_draws.to_numpy(),
            self.alternative_draws.to_numpy(),
            self.df,
            self.stat,
        )

    def __repr__(self) -> str:
        return (
            f"<BootstrapLR: LR = {self.stat:.4f} on {self.df} df, p = {self.pvalue:.4f} (asymptotic "
            f"{self.asymptotic_pvalue:.4f}), {self.reps} replications, {self.n_failed} failed>"
        )


def plot_likelihood_ratio(canvas: Canvas, null: Any, alternative: Any, df: int, statistic: float) -> Any:
    """The bootstrap densities beside the asymptotic one: Cho and Moreno's Figure 3."""
    from scipy import stats

    (axis,) = canvas.panels(["likelihood ratio"], size=(6.4, 3.6))
    top = max(1.1 * statistic, *(np.quantile(draws, 0.99) for draws in (null, alternative) if len(draws)))
    at, own = np.linspace(top / 300, top, 300), {"color": canvas.colour}
    walls = [0.0] if df <= 2 else []
    axis.plot(at, stats.chi2.pdf(at, df), color="black", linestyle=":", label=f"asymptotic, chi-squared({df})")
    axis.plot(at, kernel_density(null, at, walls), **own, label=canvas.entry("bootstrap, under the model"))
    if len(alternative):
        density = kernel_density(alternative, at, walls)
        axis.plot(at, density, **own, linestyle="--", label=canvas.entry("bootstrap, under the VAR"))
    axis.axvline(statistic, **own, linewidth=0.7, label=canvas.entry("statistic on the data"))
    axis.update_datalim([(0, 0)])
    axis.margins(0, 0.02)
    canvas.describe(axis, canvas.name("likelihood ratio statistic"), canvas.name("density"))
    return canvas.finish()
