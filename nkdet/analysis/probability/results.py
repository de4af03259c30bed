"""The Bayesian comparison of the regions, and what the priors imply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nkdet.report.intervals import decimals, with_error
from nkdet.report.prior_table import prior_table
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

if TYPE_CHECKING:
    from nkdet.estimators.bayes.results import BayesResults


@stored(
    "determinacy_probability",
    "probability probability_se prior_probability log_bayes_factor determinate indeterminate fits converged table "
    "by_degree by_region",
    facts="_facts",
    notes="_notes",
)
@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyProbability(Reportable):
    """Lubik and Schorfheide's posterior probability of determinacy.

    Attributes
    ----------
    probability, probability_se, prior_probability
        Of determinacy, given that there is a stable solution, with its Monte Carlo error.
    log_bayes_factor
        The log marginal likelihood of determinacy less that of indeterminacy, of any degree.
    determinate, indeterminate, fits
        The fit under determinacy, that with the sunspots named, and the fit of every region by its name.
    table, by_degree, by_region
        The prior mass, log marginal likelihood with its error, and posterior probability: of the two sides, of each
        degree, and of each fit. One degree has several fits if different sunspots select different parts of it.
    """

    probability: float
    probability_se: float
    prior_probability: float
    log_bayes_factor: float
    determinate: BayesResults
    indeterminate: BayesResults
    fits: dict[str, BayesResults]
    converged: bool
    table: pd.DataFrame
    by_degree: pd.DataFrame
    by_region: pd.DataFrame
    _facts: dict[str, str]
    _notes: list[str]

    @property
    def draws(self) -> pd.DataFrame:
        """Draws from the posterior over all regions, indexed by region. A parameter that one lacks is NaN."""
        count, parts = min(len(fit.draws) for fit in self.fits.values()), {}
        for name, fit in self.fits.items():
            rows = np.linspace(0, len(fit.draws) - 1, round(count * self.by_region["posterior probability"][name]))
            parts[name] = fit.draws.iloc[rows.astype(int)].reset_index(drop=True)
        return pd.concat(parts, names=["region", "draw"])

    @property
    def _in_words(self) -> str:
        return with_error(self.probability, self.probability_se)

    def summary(self) -> Summary:
        """The probabilities, and the posterior in each region.

        Returns
        -------
        Summary
            To print, or to export.
        """
        rows = self.by_region
        formats = {
            "prior mass": ".3f",
            "log marginal likelihood": f".{decimals(rows['error of the log'].max())}f",
            "Laplace": ".2f",
            "posterior probability": f".{decimals(self.probability_se)}f",
            "error of the log": ".1g",
        }
        columns = {
            f"{name.removeprefix('indeterminate in ')} {what}": values
            for name, fit in self.fits.items()
            for what, values in (("mean", fit.params), ("sd", fit.bse))
        }
        names = list(
            dict.fromkeys(name for fit in (self.indeterminate, *self.fits.values()) for name in fit.params.index)
        )
        lead = (
            f"The posterior probability of determinacy is {self._in_words} (Monte Carlo error), against "
            f"{self.prior_probability:.2f} under the prior."
        )
        if not self.converged:
            lead = f"NOT CONVERGED, so do not rely on this: see the notes. {lead}"
        tables = {"": rows, "Posteriors": pd.DataFrame(columns).reindex(names)}
        return Summary("Probability of determinacy", self._facts, tables, self._notes, lead, formats)

    def __repr__(self) -> str:
        return (
            f"<DeterminacyProbability: {self._in_words} (prior "
            f"{self.prior_probability:.2f}){'' if self.converged else ', not converged'}>"
        )


@stored("prior_summary", "mass moments priors alpha", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class PriorSummary(Reportable):
    """The priors, before the data.

    Attributes
    ----------
    mass
        The prior probability of each region, and of having no stable solution.
    moments
        By region, series and statistic: the prior's `median`, the `lower` and `upper` end of its central 1 - `alpha`
        interval, and the figure in the `data` if there are any.
    """

    mass: pd.Series
    moments: pd.DataFrame
    priors: dict[str, Any]
    alpha: float
    _notes: list[str]

    def summary(self) -> Summary:
        """The regions, the moments and the priors.

        Returns
        -------
        Summary
            To print, or to export.
        """
        tables = {"": self.mass.to_frame(), "Moments": self.moments, "Prior": prior_table(self.priors, self.alpha)}
        facts = {"Intervals": f"{percent(1 - self.alpha)}, equal-tailed"}
        return Summary("Prior summary", facts, tables, self._notes, formats={"prior mass": ".3f"})

    def __repr__(self) -> str:
        return f"<PriorSummary: {'; '.join(f'{name} {mass:.3f}' for name, mass in self.mass.items())}>"
