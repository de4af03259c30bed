"""The Bayesian comparison of the determinacy and indeterminacy regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from nkdet.report.summary import Summary
from nkdet.results.hypothesis import Reportable

if TYPE_CHECKING:
    from nkdet.fits.bayes import BayesResults


@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyProbability(Reportable):
    """Lubik and Schorfheide's posterior probability of determinacy.

    Attributes
    ----------
    probability, prior_probability
        Of determinacy, given that one of the two regions holds.
    log_bayes_factor
        The log marginal likelihood of determinacy less that of indeterminacy.
    determinate, indeterminate
        The two fits.
    table
        Each region's prior mass, log marginal likelihood and posterior probability.
    """

    probability: float
    prior_probability: float
    log_bayes_factor: float
    determinate: BayesResults
    indeterminate: BayesResults
    converged: bool
    table: pd.DataFrame
    _facts: dict[str, str]
    _notes: list[str]

    def summary(self) -> Summary:
        """The probabilities, and the posterior in each region."""
        columns = {
            f"{name} {what}": values
            for name, fit in (("determinate", self.determinate), ("indeterminate", self.indeterminate))
            for what, values in (("mean", fit.params), ("sd", fit.bse))
        }
        estimates = pd.DataFrame(columns).reindex(self.indeterminate.params.index)
        lead = (
            f"The posterior probability of determinacy is {self.probability:.4f}, against "
            f"{self.prior_probability:.4f} under the prior."
        )
        return Summary(
            "Probability of determinacy", self._facts, {"": self.table, "Posteriors": estimates}, self._notes, lead
        )

    def __repr__(self) -> str:
        return (
            f"<DeterminacyProbability: {self.probability:.4f} (prior "
            f"{self.prior_probability:.4f}){'' if self.converged else ', not converged'}>"
        )
