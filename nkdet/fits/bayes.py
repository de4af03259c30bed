"""The results of Bayesian estimation."""

from __future__ import annotations

import math
from typing import Any

import pandas as pd

from nkdet.core.bayes import BayesEstimate
from nkdet.fits.base import Model
from nkdet.fits.likelihood import LikelihoodResults
from nkdet.fits.mode import prior_table, region_in_words
from nkdet.report import inference_plots
from nkdet.report.summary import Summary
from nkdet.results.intervals import central_intervals


class BayesResults(LikelihoodResults):
    """A posterior sample. `params` and `bse` are its means and standard deviations.

    `solution`, the decompositions and the forecasts are at the posterior mean.

    Attributes
    ----------
    draws
        The draws kept, indexed by (chain, draw).
    mode
        The posterior mode.
    rhat, ess, acceptance
        Each parameter's R-hat and effective sample size, and each chain's acceptance rate.
    converged
        Whether every R-hat is at most 1.05 and every effective sample size at least 50 a chain.
    log_marginal_likelihood, log_marginal_laplace
        By the modified harmonic mean and by Laplace's approximation, with the prior renormalised over the
        region in which the model has a solution.
    prior_mass
        The prior probability of that region.
    """

    _title = "Bayesian estimation"
    _bands = ("posterior",)
    _estimate: BayesEstimate

    def __init__(self, model: Model, estimate: BayesEstimate) -> None:
        super().__init__(model, estimate)
        sampled, names = estimate.sampled, estimate.names
        self.draws, self.rhat, self.ess = estimate.draws, estimate.rhat, estimate.ess
        self.converged = not estimate.poorly_mixed
        self.mode = pd.Series(sampled.mode.theta[sampled.mode.free], index=names, name="mode")
        self.priors = dict(zip(names, estimate.posterior.prior.distributions, strict=True))
        self.acceptance = pd.Series(sampled.acceptance, name="acceptance")
        self.prior_mass = sampled.prior_mass
        self.log_marginal_likelihood = sampled.log_marginal_likelihood
        self.log_marginal_laplace = sampled.log_marginal_laplace

    @property
    def _posterior_draws(self) -> pd.DataFrame:
        return self.draws

    def conf_int(self, alpha: float = 0.10) -> pd.DataFrame:
        """Equal-tailed posterior intervals, as a frame of `lower` and `upper`."""
        return central_intervals(self.draws, alpha)

    def _criterion(self, value: float) -> tuple[str, float]:
        return "log posterior kernel", -value

    def _search_in_words(self) -> str:
        return "mode: " + super()._search_in_words()

    def _facts(self) -> dict[str, Any]:
        estimate, options = self._estimate, self._estimate.options
        laplace = f", {self.log_marginal_laplace:.3f} (Laplace)" if estimate.sampled.regular else ""
        return {
            "Likelihood": ", ".join([self.likelihood, *estimate.filter_in_words]),
            "Region": region_in_words(estimate.posterior, self.prior_mass),
            "Chains": (
                f"{options.chains} of {options.draws:,} draws, acceptance {self.acceptance.min():.2f} to "
                f"{self.acceptance.max():.2f}"
            ),
            "Log marginal likelihood": f"{self.log_marginal_likelihood:.3f} (modified harmonic mean){laplace}",
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        ends = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        posterior = pd.DataFrame({"mean": self.params, "sd": self.bse, "mode": self.mode}).join(
            self.conf_int(alpha).set_axis(ends, axis=1)
        )
        posterior["R-hat"], posterior["ESS"] = (
            self.rhat,
            [None if math.isnan(ess) else round(ess) for ess in self.ess],
        )
        return {
            "Posterior": posterior,
            "Prior": prior_table(self.priors, alpha),
            "Derived parameters (at the mean, delta method)": self.derived,
        }

    def summary(self, alpha: float = 0.10) -> Summary:
        """The posterior and the prior, with 1 - alpha intervals, and how well the chains mixed."""
        return super().summary(alpha)

    def plot_trace(self) -> Any:
        """A figure of each chain's path."""
        return inference_plots.traces(self.draws)

    def plot_density(self) -> Any:
        """A figure of each posterior density with its prior."""
        return inference_plots.densities(self.draws, self.priors)

    def __repr__(self) -> str:
        return (
            f"<BayesResults: {len(self.params)} parameters, {len(self.draws):,} draws, log marginal likelihood "
            f"{self.log_marginal_likelihood:.3f}{'' if self.converged else ', not converged'}>"
        )
