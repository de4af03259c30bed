"""Running a sampler several times over, and measuring how well the runs agree."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.bayes import chains, smc
from nkdet.estimators.bayes.evidence import bridge_from_chains, harmonic_mean
from nkdet.estimators.bayes.hops import with_further_modes
from nkdet.estimators.bayes.mode import ModeOptions
from nkdet.estimators.bayes.posterior import (
    CHAIN_STARTS,
    MODE_STARTS,
    Peak,
    Posterior,
    PriorMass,
    distinct_peaks,
    find_mode,
    prior_mass,
    search_from,
)
from nkdet.exceptions import EstimationError, check_choice, check_count, check_memory
from nkdet.optimize.multistart import Fit
from nkdet.replications.parallel import Streams, run
from nkdet.solution.diffuse import Initialization
from nkdet.storage.codec import stored

DEFAULT_DRAWS = {"metropolis": 20_000, "hmc": 1_000}
DEFAULT_CHAINS, MIN_BURN = 4, 500
DEFAULT_RUNS, MIN_PARTICLES, PARTICLES_A_PARAMETER = 6, 400, 25
LONG_RUN = 4000
"""Runs with this many particles times parameters go to all cores at once."""

MAX_RHAT, MIN_ESS_A_CHAIN, MIN_ESS_OF_RUNS = 1.05, 50, 100
MAX_EVIDENCE_ERROR, MORE_PARTICLES = 0.25, 3
"""Runs disagree if the log marginal likelihood has a larger error. By default they start over, this much larger."""

MANY_PARAMETERS = 30
"""With this many, SMC takes hours and the harmonic mean is biased."""

CHAIN_OPTIONS, SMC_OPTIONS = ("draws", "chains", "burn"), ("particles", "runs")

HOPS_STREAM = (0, 0)
"""No run or chain has a key of two numbers."""


@stored(
    "bayes_options",
    "sampler draws chains burn particles runs likelihood region presample initialization",
    leave_out="priors n_jobs",
)
@dataclass(frozen=True)
class BayesOptions:
    """The user's choices. `draws` are kept from each chain, after `burn` that are not. Each run has `particles`."""

    priors: Mapping[str, Any] | None = None
    sampler: str = "metropolis"
    draws: int | None = None
    chains: int | None = None
    burn: int | None = None
    particles: int | None = None
    runs: int | None = None
    likelihood: str = "exact"
    region: str = "determinate"
    n_jobs: int | None = None
    presample: int | None = None
    initialization: Initialization = None

    def __post_init__(self) -> None:
        check_choice("sampler", self.sampler, ("metropolis", "smc", "hmc"))
        own = SMC_OPTIONS if self.sampler == "smc" else CHAIN_OPTIONS
        for name, least in {"draws": 10, "chains": 1, "burn": 0, "particles": 50, "runs": 2}.items():
            if (value := getattr(self, name)) is None:
                continue
            if name not in own:
                other = "'smc'" if name in SMC_OPTIONS else "'metropolis' or 'hmc'"
                raise EstimationError(
                    f"`{name}` belongs to sampler={other}. With sampler={self.sampler!r}, use {', '.join(own)}."
                )
            check_count(name, value, least)
        _ = self.posterior

    @property
    def posterior(self) -> ModeOptions:
        """The choices that define the posterior."""
        return ModeOptions(self.priors, self.likelihood, self.region, self.presample, self.initialization)


@stored("mixing", "rhat ess")
class Mixing(NamedTuple):
    """Each parameter's R-hat and effective sample size."""

    rhat: Array
    ess: Array


@stored(
    "sampled", "mode peaks draws costs acceptance stages mixing mass log_marginal_likelihood log_marginal_likelihood_se"
)
@dataclass(frozen=True, kw_only=True)
class Sampled:
    """What the sampler found. `draws` is indexed (chain or run, draw, parameter), and `costs` minus their log kernel.

    The first of the `peaks` is the mode. `mixing` is None for chains without ArviZ, and `stages` is empty for them.
    """

    mode: Fit
    peaks: list[Peak]
    draws: Array
    costs: Array
    acceptance: list[float]
    stages: list[int]
    mixing: Mixing | None
    mass: PriorMass
    log_marginal_likelihood: float
    log_marginal_likelihood_se: float

    @property
    def mixed(self) -> Array:
        """Whether the chains or the runs agree on each parameter."""
        if self.mixing is None:
            return np.zeros(self.draws.shape[2], dtype=bool)
        least = MIN_ESS_OF_RUNS if self.stages else MIN_ESS_A_CHAIN * len(self.draws)
        return np.asarray((self.mixing.rhat <= MAX_RHAT) & (self.mixing.ess >= least))

    @property
    def runs_agree(self) -> bool:
        """On the log marginal likelihood. The error of the prior's mass is not theirs."""
        return bool(self.log_marginal_likelihood_se**2 - self.mass.log_error**2 <= MAX_EVIDENCE_ERROR**2)

    @property
    def longest_stay(self) -> int:
        """The most draws in a row for which a chain did not move."""
        moves = [np.flatnonzero(np.r_[True, np.diff(costs) != 0, True]) for costs in self.costs]
        return max(int(np.diff(times).max()) for times in moves)

    @property
    def log_marginal_laplace(self) -> float:
        """From the highest mode alone. NaN unless that is a regular interior peak."""
        return self.peaks[0].log_mass - math.log(self.mass.admissible) if self.peaks[0].regular else math.nan


def sample_posterior(
    posterior: Posterior,
    options: BayesOptions,
    n_starts: int | None,
    streams: Streams,
    possible: Array | None = None,
    explore: bool = False,
) -> Sampled:
    """With one seed, a model's regions measure their mass on the same draws, and are sampled independently.

    `possible` marks those of the draws that may lie in this region, if that is known. With `explore`, the search for
    the modes goes on by hops.
    """
    mass = prior_mass(posterior, streams(0), possible)
    system = posterior.likelihood.system
    own = Streams(streams(1, *map(list(system.forecasts).index, system.sunspots)))
    if options.sampler == "smc":
        particles = options.particles or max(MIN_PARTICLES, PARTICLES_A_PARAMETER * len(posterior.prior.names))
        attempt = partial(_by_smc, posterior, n_starts=n_starts or MODE_STARTS, mass=mass, explore=explore)
        sampled = attempt(replace(options, particles=particles), streams=own)
        if options.particles or (sampled.mixed.all() and sampled.runs_agree):
            return sampled
        return attempt(replace(options, particles=MORE_PARTICLES * particles), streams=Streams(own()))
    return _by_chains(posterior, options, n_starts or CHAIN_STARTS, mass, own, explore)


def _by_smc(
    posterior: Posterior, options: BayesOptions, n_starts: int, mass: PriorMass, streams: Streams, explore: bool
) -> Sampled:
    particles = options.particles or MIN_PARTICLES
    check_memory("`particles`", particles, 200 * len(posterior.prior.names))
    task, eager = partial(_run, posterior, particles, streams), particles * len(posterior.prior.names) >= LONG_RUN
    runs = list(run(task, range(options.runs or DEFAULT_RUNS), options.n_jobs, "runs", eager=eager))
    draws, evidence = np.array([one.draws for one in runs]), np.array([one.log_integral for one in runs])
    # The best particles of two runs, and a few others, which find the modes that hold most of the mass.
    starts = [*(one.draws[np.argmin(one.costs)] for one in runs[:2]), *draws[0, :n_starts]]
    mode = search_from(posterior, starts[:n_starts])
    if explore:
        mode = with_further_modes(posterior, mode, mass.examples, streams(*HOPS_STREAM), options.n_jobs)
    variance, between = draws.var(axis=(0, 1)), draws.mean(axis=1).var(axis=0, ddof=1)
    return Sampled(
        mode=mode,
        peaks=distinct_peaks(posterior, mode),
        draws=draws,
        costs=np.array([one.costs for one in runs]),
        acceptance=[one.acceptance for one in runs],
        stages=[one.stages for one in runs],
        mixing=Mixing(
            rhat=np.sqrt(1 + between / draws.var(axis=1).mean(axis=0)),
            ess=len(runs) * np.minimum(variance / between, particles),
        ),
        mass=mass,
        log_marginal_likelihood=float(evidence.mean()) - math.log(mass.admissible),
        log_marginal_likelihood_se=math.hypot(evidence.std(ddof=1) / math.sqrt(len(runs)), mass.log_error),
    )


def _run(posterior: Posterior, particles: int, streams: Streams, number: int) -> smc.Run:
    return smc.run_smc(posterior, particles, streams(number))


def _by_chains(
    posterior: Posterior, options: BayesOptions, n_starts: int, mass: PriorMass, streams: Streams, explore: bool
) -> Sampled:
    mode = find_mode(posterior, lambda: mass.examples, n_starts)
    if explore:
        mode = with_further_modes(posterior, mode, mass.examples, streams(*HOPS_STREAM), options.n_jobs)
    peaks = distinct_peaks(posterior, mode)
    found = _chains(posterior, peaks, options, streams)
    draws, costs = np.array([chain.draws for chain in found]), np.array([chain.costs for chain in found])
    if draws.shape[2] >= MANY_PARAMETERS:
        integral, error = bridge_from_chains(posterior, draws, costs, streams())
    else:
        integral, error = harmonic_mean(posterior.objective().values, np.vstack([*draws]), costs.ravel(), streams())
    return Sampled(
        mode=mode,
        peaks=peaks,
        draws=draws,
        costs=costs,
        acceptance=[chain.acceptance for chain in found],
        stages=[],
        mixing=_mixing(draws),
        mass=mass,
        log_marginal_likelihood=integral - math.log(mass.admissible),
        log_marginal_likelihood_se=math.hypot(error, mass.log_error),
    )


def _chains(posterior: Posterior, peaks: list[Peak], options: BayesOptions, streams: Streams) -> list[chains.Chain]:
    """The chains start at each of the peaks in turn, and take each leg together."""
    usual, count = DEFAULT_DRAWS[options.sampler], options.chains or DEFAULT_CHAINS
    draws = options.draws or usual
    kind, usual_burn = (chains.Hamiltonian, 0) if options.sampler == "hmc" else (chains.RandomWalk, draws)
    sampler = kind(posterior, draws, max(usual_burn, MIN_BURN) if options.burn is None else options.burn)
    check_memory("`draws` with `burn`", draws + sampler.burn, 24 * count * (len(posterior.prior.names) + 1))
    legs = [[sampler.start(peaks[number % len(peaks)], streams(number))] for number in range(count)]
    while (done := legs[0][-1].done) < sampler.burn + draws:
        tasks = [(own[-1], np.vstack([leg.path for leg in (own if done < sampler.burn else own[:1])])) for own in legs]
        found = run(partial(_advance, sampler), tasks, options.n_jobs, "chains", eager=draws >= usual / 2)
        for own, leg in zip(legs, found, strict=True):
            own.append(leg)
    return [sampler.chain(own) for own in legs]


def _advance(sampler: chains.Sampler, task: tuple[chains.Leg, Array]) -> chains.Leg:
    return sampler.advance(*task)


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
