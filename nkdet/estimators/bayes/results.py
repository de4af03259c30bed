"""The results of maximising the posterior, and of sampling it."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.dynamics.regimes import shares_determinate
from nkdet.estimators.bayes.bayes_estimate import BayesEstimate
from nkdet.estimators.bayes.mode import ModeEstimate
from nkdet.estimators.bayes.posterior import Posterior
from nkdet.estimators.bayes.posterior_plots import plot_densities, plot_traces
from nkdet.estimators.likelihood_results import LikelihoodResults
from nkdet.estimators.results import Model
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.intervals import central_intervals, posterior_table, with_error
from nkdet.report.output import Names, pick
from nkdet.report.prior_table import prior_table
from nkdet.report.summary import Summary
from nkdet.solution.sunspots import form_in_words


def region_in_words(posterior: Posterior, mass: float) -> str:
    """Where the posterior lives, and the prior's `mass` there."""
    region = "any stable solution" if posterior.region == "any" else posterior.region
    system = posterior.likelihood.system
    if system.sunspots:
        region = "indeterminate, with sunspots" + form_in_words(system)
    if system.sunspots and any(system.timeline.eras):
        region = "each regime determinate, or indeterminate with sunspots"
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

    Notes
    -----
    With m parameters, and H the Hessian of minus the log kernel at the mode θ, Laplace's approximation is

        log p(X) ≈ log L(θ) + log p(θ) + (m / 2) log 2π − ½ log det H

    (Tierney and Kadane, 1986).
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


class BayesResults(LikelihoodResults):
    """A posterior sample. `params` and `bse` are its means and standard deviations.

    `solution`, the decompositions and the forecasts are at the posterior mean.

    Attributes
    ----------
    sampler
        "metropolis", "smc" or "hmc".
    draws
        The draws kept, indexed by (chain, draw). Under SMC a chain is an independent run.
    mode
        The posterior mode.
    rhat, ess, mcse, acceptance
        Each parameter's R-hat, effective sample size and the Monte Carlo error of its mean; each chain's acceptance
        rate. Under SMC the first three come from the spread of the runs' means.
    converged
        Whether the chains or the runs agree. If not, `failures` says how.
    log_marginal_likelihood, log_marginal_likelihood_se, log_marginal_laplace
        From the draws, with its Monte Carlo error, and by Laplace's approximation. The prior is renormalised
        over the region in which the model has a solution.
    prior_mass
        The prior probability of that region.
    log_marginal_dynare
        The log marginal likelihood as Dynare gives it, with priors that are cut but not renormalised.

    Notes
    -----
    The draws are from p(θ | X) ∝ L(θ) p(θ). "metropolis" is a random walk (Metropolis and others, 1953) and "hmc" is
    Hamiltonian Monte Carlo (Duane and others, 1987). "smc" moves particles through p(θ) L(θ)^φ as φ rises from 0 to 1
    (Herbst and Schorfheide, 2014).

    The marginal likelihood is from bridge sampling (Meng and Wong, 1996) under "smc" or with 30 parameters or more, and
    otherwise from Geweke's (1999) modified harmonic mean.
    """

    _title = "Bayesian estimation"
    _bands = ("posterior",)
    _intervals = "equal-tailed"
    _estimate: BayesEstimate

    def __init__(self, model: Model, estimate: BayesEstimate) -> None:
        super().__init__(model, estimate)
        sampled, names = estimate.sampled, estimate.names
        self.draws, self.rhat, self.ess = estimate.draws, estimate.rhat, estimate.ess
        self.sampler, self.converged = estimate.options.sampler, not estimate.sampling_failures
        self.mcse = (self.draws.std() / self.ess**0.5).rename("mcse")
        self.mode = pd.Series(sampled.mode.theta[sampled.mode.free], index=names, name="mode")
        self.priors = dict(zip(names, estimate.posterior.prior.distributions, strict=True))
        self.acceptance = pd.Series(sampled.acceptance, name="acceptance")
        self.prior_mass = sampled.mass.region
        self.log_marginal_likelihood = sampled.log_marginal_likelihood
        self.log_marginal_likelihood_se = sampled.log_marginal_likelihood_se
        not_renormalised = math.log(sampled.mass.admissible) + estimate.posterior.prior.log_kept
        self.log_marginal_dynare = self.log_marginal_likelihood + not_renormalised
        self.log_marginal_laplace = sampled.log_marginal_laplace

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """A row a regime, at the posterior mean. `prob_determinate` is the share of the draws at which it is that."""
        table = super().regimes
        table.insert(3, "prob_determinate", shares_determinate(self._estimate, self.draws.to_numpy()))
        return table

    @property
    def _posterior_draws(self) -> pd.DataFrame:
        return self.draws

    def conf_int(self, alpha: float = 0.10) -> pd.DataFrame:
        """Equal-tailed posterior intervals.

        Parameters
        ----------
        alpha
            Each holds 1 - alpha of the draws.

        Returns
        -------
        DataFrame
            A row a parameter, with `lower` and `upper`.
        """
        return central_intervals(self.draws, alpha)

    @property
    def derived_draws(self) -> pd.DataFrame:
        """The parameters defined with `:=`, at each of `draws`."""
        return self._estimate.derived_draws

    @property
    def derived(self) -> pd.DataFrame:
        """Their posterior means and standard deviations, as `coef` and `std err`."""
        return pd.DataFrame({"coef": self.derived_draws.mean(), "std err": self.derived_draws.std()})

    def derived_conf_int(self, alpha: float = 0.10) -> pd.DataFrame:
        """Equal-tailed posterior intervals of the parameters defined with `:=`.

        Parameters
        ----------
        alpha
            As in `conf_int`.

        Returns
        -------
        DataFrame
            A row a parameter, with `lower` and `upper`.
        """
        return central_intervals(self.derived_draws, alpha)

    def to_arviz(self) -> Any:
        """The draws as ArviZ holds them: the parameters, derived ones too, and the log kernel as `lp`.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses, with the groups `posterior` and `sample_stats`.
        """
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from None
        costs, every = self._estimate.sampled.costs, self.draws.join(self.derived_draws)
        groups = {
            "posterior": {name: every[name].to_numpy().reshape(costs.shape) for name in every},
            "sample_stats": {"lp": -costs},
        }
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def _criterion(self, value: float) -> tuple[str, float]:
        return "log posterior kernel", -value

    def _search_in_words(self) -> str:
        return "mode: " + super()._search_in_words()

    def _facts(self) -> dict[str, Any]:
        estimate, (count, length, _) = self._estimate, self._estimate.sampled.draws.shape
        rates = f"acceptance {self.acceptance.min():.2f} to {self.acceptance.max():.2f}"
        if self.sampler == "smc":
            runs = f"{count} runs of {length:,} particles, up to {max(estimate.sampled.stages)} stages"
            way, sampling = "SMC", {"Sampler": f"SMC, {runs}, {rates}"}
        else:
            kind = "Hamiltonian" if self.sampler == "hmc" else "random walk"
            way, sampling = "modified harmonic mean", {"Chains": f"{count} of {length:,} draws, {kind}, {rates}"}
        evidence = f"{with_error(self.log_marginal_likelihood, self.log_marginal_likelihood_se)} ({way})"
        if not math.isnan(self.log_marginal_laplace):
            evidence += f", {self.log_marginal_laplace:.3f} (Laplace)"
        return {
            "Likelihood": ", ".join([self.likelihood, *estimate.filter_in_words]),
            "Region": region_in_words(estimate.posterior, self.prior_mass),
            **sampling,
            "Log marginal likelihood": evidence,
        }

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        posterior = posterior_table(self.draws, alpha)
        posterior.insert(2, "mode", self.mode)
        posterior["R-hat"] = self.rhat
        posterior["ESS"] = [None if math.isnan(ess) else round(ess) for ess in self.ess]
        return {
            "Posterior": posterior,
            "Prior": prior_table(self.priors, alpha),
            "Derived parameters": posterior_table(self.derived_draws, alpha),
        }

    def summary(self, alpha: float = 0.10, *, robust: bool | str = False) -> Summary:
        """The posterior and the prior, and how well the chains mixed.

        Parameters
        ----------
        alpha
            As in `conf_int`.
        robust
            It must be False, since robust sets ignore the priors.

        Returns
        -------
        Summary
            To print, or to export.
        """
        return super().summary(alpha, robust=robust)

    def plot_trace(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        params: Names = None,
    ) -> Any:
        """A figure of each chain's path.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.
        params
            The names of those to show: by default all.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_traces(
            Canvas(ax, labels, figsize, label), self.draws[pick(params, self.draws.columns, "parameter")]
        )

    def plot_density(
        self,
        ax: Any = None,
        *,
        labels: Labels = None,
        figsize: Size = None,
        label: str | None = None,
        params: Names = None,
    ) -> Any:
        """A figure of each posterior density with its prior.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.
        params
            The names of those to show: by default all.

        Returns
        -------
        Figure
            The one drawn on.
        """
        prior, draws = self._estimate.posterior.prior, self.draws[pick(params, self.draws.columns, "parameter")]
        limits = dict(zip(prior.names, zip(prior.lower, prior.upper, strict=True), strict=True))
        return plot_densities(Canvas(ax, labels, figsize, label), draws, self.priors, limits)

    def __repr__(self) -> str:
        return (
            f"<BayesResults: {len(self.params)} parameters, {len(self.draws):,} draws, log marginal likelihood "
            f"{with_error(self.log_marginal_likelihood, self.log_marginal_likelihood_se)}"
            f"{'' if self.converged else ', not converged'}>"
        )
