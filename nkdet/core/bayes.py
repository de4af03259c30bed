"""A posterior sample, and how well its chains mixed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.core.likelihood import LikelihoodEstimate
from nkdet.core.posterior import ModeOptions, posterior_of, prior_remarks
from nkdet.core.specification import Specification
from nkdet.data.panel import Sample
from nkdet.estimation import bayes
from nkdet.estimation.covariance import Covariance
from nkdet.estimation.multistart import Fit, filled
from nkdet.exceptions import ConvergenceWarning, check_count, warn
from nkdet.inference.parallel import Seed, Streams, run
from nkdet.solution.diffuse import Initialization

MAX_RHAT, MIN_ESS_A_CHAIN = 1.05, 50
MIN_BURN = 500
LONG_CHAIN = 10_000
"""Chains of this many draws go to all cores at once."""


@dataclass(frozen=True)
class BayesOptions:
    """The user's choices. `draws` are kept from each chain, after `burn` (by default as many) that are not."""

    priors: Mapping[str, Any] | None = None
    draws: int = 20_000
    chains: int = 4
    burn: int | None = None
    likelihood: str = "exact"
    region: str = "determinate"
    n_jobs: int | None = None
    presample: int = 0
    initialization: Initialization = None

    def __post_init__(self) -> None:
        check_count("draws", self.draws, 10)
        check_count("chains", self.chains)
        if self.burn is not None:
            check_count("burn", self.burn, 0)
        _ = self.posterior

    @property
    def posterior(self) -> ModeOptions:
        """The choices that define the posterior."""
        return ModeOptions(self.priors, self.likelihood, self.region, self.presample, self.initialization)


class Mixing(NamedTuple):
    """Each parameter's R-hat and bulk effective sample size."""

    rhat: Array
    ess: Array


@dataclass(frozen=True, kw_only=True)
class Sampled:
    """What the sampler found. `draws` is indexed (chain, draw, parameter), and `mixing` is None without ArviZ.

    The mode is `regular` if it is an interior peak, which Laplace's approximation needs.
    """

    mode: Fit
    regular: bool
    draws: Array
    acceptance: list[float]
    mixing: Mixing | None
    prior_mass: float
    log_marginal_likelihood: float
    log_marginal_laplace: float


class BayesEstimate(LikelihoodEstimate):
    """`theta` holds the posterior means."""

    method = "bayes"

    def __init__(
        self, spec: Specification, sample: Sample, posterior: bayes.Posterior, sampled: Sampled, options: BayesOptions
    ) -> None:
        mode, flat = sampled.mode, sampled.draws.reshape(-1, sampled.draws.shape[2])
        at_mean = replace(mode, theta=filled(mode.theta, mode.free, flat.mean(axis=0)))
        super().__init__(spec, at_mean, sample, posterior.likelihood)
        self.posterior, self.sampled, self.options = posterior, sampled, options
        index = pd.MultiIndex.from_product([range(options.chains), range(options.draws)], names=["chain", "draw"])
        self.draws = pd.DataFrame(flat, index=index, columns=self.names)
        rhat, ess = sampled.mixing or (np.nan, np.nan)
        self.rhat = pd.Series(rhat, index=self.names, dtype=float)
        self.ess = pd.Series(ess, index=self.names, dtype=float)
        mixed = (self.rhat <= MAX_RHAT) & (self.ess >= MIN_ESS_A_CHAIN * options.chains)
        self.poorly_mixed = [name for name in self.names if not mixed[name]]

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
    def search_failures(self) -> list[str]:
        found = []
        if self.sampled.mixing is None:
            found.append(
                "Convergence was not checked: R-hat and the effective sample size need ArviZ (pip install arviz)."
            )
        elif self.poorly_mixed:
            found.append(
                f"The chains have not converged for {', '.join(self.poorly_mixed)}: the largest R-hat is "
                f"{self.rhat.max():.3f} and the least effective sample size {self.ess.min():.0f}. Use more `draws`, "
                "and see `plot_trace`."
            )
        if not self.sampled.regular:
            found.append(
                "The mode is not a regular peak (it is on an edge, or its Hessian is singular), so there is no "
                "Laplace approximation."
            )
        return found

    @property
    def remarks(self) -> list[str]:
        notes = super().remarks + prior_remarks(self.posterior.prior, self.names)
        if not self._mean_has_solution:
            notes.append(
                "The posterior mean lies outside the region, so `solution` and what follows from it use the mode."
            )
        return notes


def estimate_bayes(
    spec: Specification, start: Any, options: BayesOptions, *, n_starts: int | None, seed: Seed
) -> BayesEstimate:
    """Find the mode and sample, and warn of what went wrong. `start` maps names to values."""
    spec, posterior, sample = posterior_of(spec, start, options.posterior)
    sampled = _sample(posterior, options, n_starts or bayes.DEFAULT_STARTS, Streams(seed))
    estimate = BayesEstimate(spec, sample, posterior, sampled, options)
    for message in estimate.search_failures:
        warn(f"bayes: {message}", ConvergenceWarning)
    return estimate


def _sample(posterior: bayes.Posterior, options: BayesOptions, n_starts: int, streams: Streams) -> Sampled:
    mass = bayes.prior_mass(posterior, streams(0))
    mode = bayes.find_mode(posterior, lambda: mass.examples, n_starts)
    cov, regular = bayes.mode_covariance(posterior, mode)
    task = partial(_chain, posterior, mode.theta[mode.free], cov, options, streams)
    chains = list(run(task, range(options.chains), options.n_jobs, "chains", eager=options.draws >= LONG_CHAIN))
    draws = np.array([chain.draws for chain in chains])
    costs = np.concatenate([chain.costs for chain in chains])
    integral = bayes.harmonic_mean(posterior, draws.reshape(-1, draws.shape[2]), costs, streams(2))
    return Sampled(
        mode=mode,
        regular=regular,
        draws=draws,
        acceptance=[chain.acceptance for chain in chains],
        mixing=_mixing(draws),
        prior_mass=mass.region,
        log_marginal_likelihood=integral - math.log(mass.admissible),
        log_marginal_laplace=bayes.laplace(mode, cov) - math.log(mass.admissible) if regular else math.nan,
    )


def _chain(
    posterior: bayes.Posterior, mode: Array, cov: Array, options: BayesOptions, streams: Streams, number: int
) -> bayes.Chain:
    burn = max(options.draws, MIN_BURN) if options.burn is None else options.burn
    return bayes.run_chain(posterior, mode, cov, draws=options.draws, burn=burn, rng=streams(1, number))


def _mixing(draws: Array) -> Mixing | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import arviz
        except ImportError:
            return None
        if len(draws) == 1:
            draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[2])
        by_parameter = draws.transpose(2, 0, 1)
        return Mixing(
            rhat=np.array([float(arviz.rhat(one)) for one in by_parameter]),
            ess=np.array([float(arviz.ess(one)) for one in by_parameter]),
        )
