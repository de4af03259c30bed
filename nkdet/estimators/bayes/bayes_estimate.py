"""A posterior sample, and how well its chains mixed."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.estimators.bayes.mode import posterior_from_parts, posterior_of, posterior_parts, prior_remarks
from nkdet.estimators.bayes.posterior import Posterior
from nkdet.estimators.bayes.sampling import MANY_PARAMETERS, MAX_EVIDENCE_ERROR, BayesOptions, Sampled, sample_posterior
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.specification import Specification
from nkdet.exceptions import ConvergenceWarning, InferenceWarning, warn
from nkdet.optimize.covariance import Covariance
from nkdet.optimize.multistart import filled
from nkdet.replications.parallel import Seed, Streams
from nkdet.storage.codec import Parts, stored

MAX_STAY = 30
"""A Hamiltonian chain takes most of its proposals, so it does not reject this many in a row by chance."""


@stored("bayes_estimate", derived="covariance")
class BayesEstimate(LikelihoodEstimate):
    """`theta` holds the posterior means."""

    method = "bayes"

    def __init__(
        self, spec: Specification, sample: Sample, posterior: Posterior, sampled: Sampled, options: BayesOptions
    ) -> None:
        mode, flat = sampled.mode, sampled.draws.reshape(-1, sampled.draws.shape[2])
        at_mean = replace(mode, theta=filled(mode.theta, mode.free, flat.mean(axis=0)))
        super().__init__(spec, at_mean, sample, posterior.likelihood)
        self.posterior, self.sampled, self.options = posterior, sampled, options
        index = pd.MultiIndex.from_product([*map(range, sampled.draws.shape[:2])], names=["chain", "draw"])
        self.draws = pd.DataFrame(flat, index=index, columns=self.names)
        rhat, ess = sampled.mixing or (np.nan, np.nan)
        self.rhat = pd.Series(rhat, index=self.names, dtype=float)
        self.ess = pd.Series(ess, index=self.names, dtype=float)
        self.poorly_mixed = [name for name, mixed in zip(self.names, sampled.mixed, strict=True) if not mixed]

    @cached_property
    def derived_draws(self) -> pd.DataFrame:
        """The parameters defined with `:=`, at each draw."""
        derived = self.system.derived
        tape = self.system.equations.graph.compile(derived.values(), self.system.parameters.names)
        slots, points = tape.slots(np.array(list(derived.values()), dtype=np.int64)), self.draws.to_numpy()
        rows = [tape.run(filled(self.theta, self.fit.free, x))[slots] for x in points] if derived else None
        draws = pd.DataFrame(rows, index=self.draws.index, columns=list(derived), dtype=float)
        for note in _undefined(draws):
            warn(note, InferenceWarning)
        return draws

    @cached_property
    def _mean_has_solution(self) -> bool:
        return math.isfinite(self.posterior.kernel()(self.theta[self.fit.free]))

    @property
    def solution_point(self) -> Array:
        """The posterior mean, or the mode if the mean lies outside the region."""
        return self.theta if self._mean_has_solution else self.sampled.mode.theta

    def _estimate_covariance(self) -> Covariance:
        return Covariance.regular(self.draws.cov().to_numpy(), np.zeros(len(self.names), dtype=bool))

    @property
    def sampling_failures(self) -> list[str]:
        """Why the draws cannot be trusted, if they cannot."""
        sampled, found = self.sampled, []
        if self.options.sampler == "smc":
            if self.poorly_mixed:
                found.append(
                    f"The runs disagree on {', '.join(self.poorly_mixed)}: a mean has a Monte Carlo error of "
                    f"{self.ess.min() ** -0.5:.2f} standard deviations. Use more `particles`, and see `plot_trace`."
                )
            if not sampled.runs_agree:
                found.append(
                    "The runs disagree on the log marginal likelihood, whose Monte Carlo error is "
                    f"{sampled.log_marginal_likelihood_se:.2f}. Use more `particles`."
                )
            return found
        if sampled.mixing is None:
            return ["Convergence was not checked: R-hat and the effective sample size need ArviZ (pip install arviz)."]
        if self.options.sampler == "hmc" and sampled.longest_stay > MAX_STAY:
            found.append(
                f"A chain was stuck for {sampled.longest_stay} draws, as happens at the edge of the region, which "
                "distorts the tails. Use sampler='smc'."
            )
        modes = f"The search found {len(sampled.peaks)} modes. Use sampler='smc', which weighs them."
        mend = modes if len(sampled.peaks) > 1 else "Use more `draws` or sampler='smc', and see `plot_trace`."
        if len(self.names) >= MANY_PARAMETERS:
            mend = "Use more `draws` and `chains`, and look for a second mode in `plot_trace`."
        if self.poorly_mixed:
            found.append(
                f"The chains have not converged for {', '.join(self.poorly_mixed)}: the largest R-hat is "
                f"{self.rhat.max():.3f} and the least effective sample size {self.ess.min():.0f}. {mend}"
            )
        elif any(peak.regular for peak in sampled.peaks[len(sampled.draws) :]):
            found.append(f"There are too few chains to start one at each mode. {modes}")
        return found

    @property
    def search_failures(self) -> list[str]:
        """SMC does not start from the mode, so for it an irregular one is no failure."""
        if self.sampled.peaks[0].regular or self.options.sampler == "smc":
            return self.sampling_failures
        return [
            *self.sampling_failures,
            "The mode is not a regular peak (it is on an edge, or its Hessian is singular), so there is no Laplace "
            "approximation.",
        ]

    @property
    def remarks(self) -> list[str]:
        notes = super().remarks + prior_remarks(self.posterior.prior, self.names)
        if (count := sum(peak.regular for peak in self.sampled.peaks)) > 1:
            notes.append(
                f"The posterior has at least {count} modes, so its mean may lie where it has little mass, and "
                "`solution` and what follows from it are at the mean. See `plot_density` and `optima`."
            )
        if (error := self.sampled.mass.log_error) > MAX_EVIDENCE_ERROR:
            notes.append(
                f"Few draws from the prior fall in this region, so its mass adds an error of {error:.1f} to the log "
                "marginal likelihood. That drops out of a probability of determinacy."
            )
        notes += _undefined(self.derived_draws)
        if not self._mean_has_solution:
            notes.append(
                "The posterior mean lies outside the region, so `solution` and what follows from it use the mode."
            )
        return notes

    def __parts__(self) -> Parts:
        return (
            super().__parts__() | {"sampled": self.sampled, "options": self.options} | posterior_parts(self.posterior)
        )

    @classmethod
    def __from_parts__(
        cls, specification: Specification, covariance: Covariance, sampled: Sampled, options: BayesOptions, **rest: Any
    ) -> BayesEstimate:
        posterior, sample = posterior_from_parts(specification, **rest)
        return cls(specification, sample, posterior, sampled, options).with_covariance(covariance)


def _undefined(derived: pd.DataFrame) -> list[str]:
    """A note on each derived parameter that some draws give no value."""
    shares = derived.isna().mean()
    return [
        f"{name} is undefined at {share:.1%} of the draws. Its mean, spread and interval are those of the others."
        for name, share in shares[shares > 0].items()
    ]


def estimate_bayes(
    spec: Specification,
    start: Any,
    options: BayesOptions,
    *,
    n_starts: int | None,
    seed: Seed,
    possible: Array | None = None,
    explore: bool = False,
) -> BayesEstimate:
    """Find the mode and sample, and warn of what went wrong. `start` maps names to values."""
    spec, posterior, sample = posterior_of(spec, start, options.posterior)
    sampled = sample_posterior(posterior, options, n_starts, Streams(seed), possible, explore)
    estimate = BayesEstimate(spec, sample, posterior, sampled, options)
    for message in estimate.search_failures:
        warn(f"bayes: {message}", ConvergenceWarning)
    return estimate
