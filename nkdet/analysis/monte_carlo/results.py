"""The result of a Monte Carlo study of the determinacy test."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet.report.figure import GREY, Canvas, Labels, Size, colour
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.solution.results import Solution
from nkdet.storage.codec import stored


@stored(
    "monte_carlo",
    "solution reps nobs levels draws rejection_rates verdicts conclusions radius_above_one estimates n_failed",
    tests="_tests",
    weighting="_weighting",
    notes="_notes",
)
@dataclass(kw_only=True, eq=False, repr=False)
class MonteCarlo(Reportable):
    """The determinacy test on many samples from a known solution.

    Attributes
    ----------
    draws
        A row a sample: `j_pvalue`, `lm_pvalue`, `ac_pvalue`, their statistics, `verdict`, the spectral radius
        at each estimate (`radius_gmm`, `radius_ml`), and the estimates (`gmm.rho`, `ml.rho`).
    rejection_rates
        How often each test rejects at the overall level, and each sequence of J and a second step at its own
        levels, with Monte Carlo standard errors.
    verdicts, radius_above_one
        How often each verdict is reached, and each estimate's spectral radius exceeds 1.
    conclusions
        How often each conclusion is reached, if they were asked for. `draws` then has a column `conclusion`.
    estimates
        The mean, median and standard deviation of the estimates.
    n_failed
        Samples on which an estimator failed. Their verdict is "failed" and the frequencies leave them out.
    """

    solution: Solution
    reps: int
    nobs: int
    levels: tuple[float, float]
    draws: pd.DataFrame
    rejection_rates: pd.DataFrame
    verdicts: pd.DataFrame
    conclusions: pd.DataFrame | None
    radius_above_one: pd.DataFrame
    estimates: pd.DataFrame
    n_failed: int
    _tests: dict[str, str]
    _weighting: str
    _notes: list[str]

    def summary(self) -> Summary:
        """The frequencies with their standard errors, and the mean estimates.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts = {
            "Samples": f"{self.reps} of {self.nobs} periods; {self.n_failed} failed",
            "Drawn from": f"a solution that is {self.solution.status} (selection {self.solution.selection!r})",
            "Weighting": self._weighting,
        }
        tables = {} if self.conclusions is None else {"Conclusions": self.conclusions}
        tables |= {
            f"Rejections at {percent(sum(self.levels))}": self.rejection_rates,
            "Verdicts": self.verdicts,
            "Spectral radius above 1 at the estimate": self.radius_above_one,
            "Estimates": self.estimates,
        }
        note = (
            f"A test on its own uses the overall level. A sequence uses {percent(self.levels[0])} and then "
            f"{percent(self.levels[1])}."
        )
        return Summary(
            "Monte Carlo study of the determinacy test",
            facts,
            tables,
            [*self._notes, *[note] * bool(len(self.verdicts))],
        )

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of how often each test rejects at each nominal level.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_rejection_curves(
            Canvas(ax, labels, figsize, label),
            pd.DataFrame({name: self.draws[column] for name, column in self._tests.items()}),
        )

    def __repr__(self) -> str:
        kind, found = ("verdicts", self.verdicts) if self.conclusions is None else ("conclusions", self.conclusions)
        shares = f"{kind} " + ", ".join(f"{share:.1%} {name}" for name, share in found["frequency"].items())
        return f"<MonteCarlo: {self.reps} samples of {self.nobs}, {self.n_failed} failed; {shares}>"


def plot_rejection_curves(canvas: Canvas, pvalues: pd.DataFrame) -> Any:
    """The share of samples rejected at each nominal level, for each column of p-values."""
    (axis,) = canvas.panels(["rejections"], size=(5.8, 3.8))
    levels = np.linspace(0, 0.25, 126)
    axis.plot(levels, levels, color=GREY, linestyle=":", label=canvas.name("nominal"))
    for number, name in enumerate(pvalues.columns):
        column = pvalues[name].dropna().to_numpy()
        rejected = (column[:, None] < levels).sum(axis=0) / max(len(column), 1)
        axis.plot(levels, rejected, **canvas.line | {"color": colour(number)}, label=canvas.entry(name))
    canvas.describe(axis, canvas.name("nominal level"), canvas.name("share of samples rejected"))
    return canvas.finish()
