"""The results of maximising the posterior."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from nkdet.core.posterior import ModeEstimate
from nkdet.estimation.bayes import Posterior
from nkdet.fits.base import Model
from nkdet.fits.likelihood import LikelihoodResults
from nkdet.results.prior_summary import prior_table
from nkdet.solution.sunspots import form_in_words


def region_in_words(posterior: Posterior, mass: float) -> str:
    """Where the posterior lives, and the prior's `mass` there."""
    region = "any stable solution" if posterior.region == "any" else posterior.region
    if posterior.likelihood.system.sunspots:
        region = "indeterminate, with sunspots" + form_in_words(posterior.likelihood.system)
    return f"{region} ({100 * mass:.1f}% of the prior)"


class ModeResults(LikelihoodResults):
    """The posterior mode. `bse` and `conf_int` are those of Laplace's normal approximation there.

    Attributes
    ----------
    mode
        The same as `params`.
    log_posterior, llf
        The log of likelihood times prior at the mode, and the log-likelihood alone.
    log_posterior_dynare, log_marginal_dynare
        That and the marginal likelihood as Dynare gives them, with priors that are cut but not renormalised.
    """

    _title = "Posterior mode"
    _bands = ("delta",)
    _intervals = "normal approximation"
    _estimate: ModeEstimate

    def __init__(self, model: Model, estimate: ModeEstimate) -> None:
        super().__init__(model, estimate)
        prior = estimate.posterior.prior
        self.mode, self.log_posterior = self.params.rename("mode"), -estimate.fit.value
        self.llf = self.log_posterior - prior.log_density(self.params.to_numpy())
        self.log_posterior_dynare = self.log_posterior + prior.log_kept
        self.priors = dict(zip(estimate.names, prior.distributions, strict=True))

    @property
    def prior_mass(self) -> float:
        """The prior probability of the region in which the model has a solution."""
        return self._estimate.mass.region

    @property
    def log_marginal_laplace(self) -> float:
        """Laplace's approximation, with the prior renormalised over that region. NaN unless the mode is regular."""
        return self._estimate.log_marginal_laplace

    @property
    def log_marginal_likelihood(self) -> float:
        """The same as `log_marginal_laplace`."""
        return self.log_marginal_laplace

    @property
    def log_marginal_dynare(self) -> float:
        """Laplace's approximation, with the priors as they are written."""
        estimate = self._estimate
        return self.log_marginal_laplace + math.log(estimate.mass.admissible) + estimate.posterior.prior.log_kept

    def _criterion(self, value: float) -> tuple[str, float]:
        return "log posterior kernel", -value

    def _facts(self) -> dict[str, Any]:
        laplace = self.log_marginal_laplace
        return {
            "Likelihood": self._estimate.likelihood_in_words,
            "Region": region_in_words(self._estimate.posterior, self.prior_mass),
            "Log posterior kernel": f"{self.log_posterior:.4f} (log-likelihood {self.llf:.4f})",
            "Log marginal likelihood": "none" if np.isnan(laplace) else f"{laplace:.3f} (Laplace)",
            "Not renormalised, as in Dynare": f"kernel {self.log_posterior_dynare:.4f}"
            + ("" if np.isnan(laplace) else f", marginal likelihood {self.log_marginal_dynare:.3f}"),
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        ends = self.conf_int(alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
        return {
            "Posterior": pd.DataFrame({"mode": self.params, "sd": self.bse}).join(ends),
            "Prior": prior_table(self.priors, alpha),
            "Derived parameters (delta method)": self.derived,
        }
