"""The posterior mode, adaptive random-walk Metropolis, and marginal likelihoods."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from nkdet._kernels.exact import is_covariance
from nkdet._kernels.pool import new_pool
from nkdet._typing import Array
from nkdet.estimation.box import Box
from nkdet.estimation.covariance import at_bounds, hessian, small_steps
from nkdet.estimation.ml import Likelihood, off_zero
from nkdet.estimation.multistart import Fit, filled, search
from nkdet.estimation.prior import Prior
from nkdet.exceptions import SolutionError
from nkdet.solution.solver import Solver

DEFAULT_STARTS = 8
MASS_DRAWS, EXAMPLES = 20_000, 500


@dataclass(frozen=True)
class Posterior:
    """A likelihood and a prior over the free parameters, inside a region."""

    likelihood: Likelihood
    prior: Prior
    theta: Array
    region: str

    def objective(self) -> PosteriorObjective:
        """Minus the log of likelihood times prior, with its exact gradient."""
        return PosteriorObjective(self)

    def kernel(self) -> Callable[[Array], float]:
        """The same without the gradient."""
        return self.objective().value


class PosteriorObjective:
    """An objective in all the free parameters."""

    def __init__(self, posterior: Posterior) -> None:
        likelihood, self.prior = posterior.likelihood, posterior.prior
        free = likelihood.system.parameters.free
        self.cost = likelihood.objective(posterior.theta, free, posterior.region)

    def value(self, x: Array) -> float:
        """The criterion alone."""
        log_prior = self.prior.log_density(x)
        return self.cost.value(x) - log_prior if log_prior > -math.inf else math.inf

    def __call__(self, x: Array, grad: Array) -> float:
        log_prior = self.prior.log_density(x)
        if not (log_prior > -math.inf and (cost := self.cost(x, grad)) < math.inf):
            return math.inf
        grad -= self.prior.gradient(x)
        return cost - log_prior


@dataclass(frozen=True)
class PriorMass:
    """The share of the prior that the model can use, by simulation.

    `admissible` has a solution in the region and a valid covariance matrix of the shocks, and `valid` the
    latter alone. `examples` holds some admissible draws.
    """

    admissible: float
    valid: float
    examples: Array

    @property
    def region(self) -> float:
        """The prior probability of the region."""
        return self.admissible / self.valid


def prior_mass(posterior: Posterior, rng: np.random.Generator) -> PriorMass:
    """Draw from the prior and count."""
    system = posterior.likelihood.system
    free, sigma_slots = system.parameters.free, system.stacked.slots.sigma
    draws = posterior.prior.quantiles(rng.random((MASS_DRAWS, len(free))))
    solver = Solver(system, posterior.theta, free, posterior.region)
    solved, valid = np.zeros(MASS_DRAWS, dtype=bool), np.ones(MASS_DRAWS, dtype=bool)
    correlated = "corr" in system.parameters.kinds
    for i, x in enumerate(draws):
        solved[i] = solver(x)
        if correlated:
            valid[i] = is_covariance(new_pool(), solver.registers[sigma_slots])
    if not np.any(solved & valid):
        raise _outside_region(posterior, MASS_DRAWS)
    return PriorMass(float(np.mean(solved & valid)), float(valid.mean()), draws[solved & valid][:EXAMPLES])


def _outside_region(posterior: Posterior, draws: int) -> SolutionError:
    wanted = "a unique stable solution" if posterior.region == "determinate" else "a stable solution"
    if posterior.likelihood.system.sunspots:
        wanted = "the degree of indeterminacy that the sunspots need"
    return SolutionError(f"None of {draws:,} draws from the priors gives {wanted}. Move the priors into that region.")


def prior_examples(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Some draws from the prior that have a solution in the region, found without measuring its mass."""
    system = posterior.likelihood.system
    solver = Solver(system, posterior.theta, system.parameters.free, posterior.region)
    for count in (EXAMPLES, MASS_DRAWS):
        draws = posterior.prior.quantiles(rng.random((count, len(system.parameters.free))))
        if kept := [x for x in draws if solver(x)][:EXAMPLES]:
            return np.array(kept)
    raise _outside_region(posterior, MASS_DRAWS)


def search_limits(prior: Prior) -> tuple[Array, Array]:
    """The ends of the prior's support, moved just inside wherever its density is not finite there."""
    ends = np.array([prior.lower, prior.upper])
    with np.errstate(all="ignore"):
        finite = np.isfinite([one.logpdf(ends[:, j]) for j, one in enumerate(prior.distributions)]).T
    support = np.array([one.support() for one in prior.distributions]).T
    is_uniform = [one.dist.name == "uniform" for one in prior.distributions]
    kept = np.isinf(ends) | (finite & ((ends != support) | is_uniform))
    lower, upper = np.where(kept, ends, prior.quantiles(np.array([[1e-9], [1 - 1e-9]])))
    return lower, upper


def find_mode(posterior: Posterior, examples: Callable[[], Array], n_starts: int) -> Fit:
    """Search from the start values, the priors' medians, and the most likely of some `examples` from the prior."""
    prior, objective, system = posterior.prior, posterior.objective(), posterior.likelihood.system
    kernel, free = objective.value, system.parameters.free
    lower, upper = search_limits(prior)
    first = off_zero(posterior.likelihood, posterior.theta)[free]
    starts = [x for x in (first, prior.quantiles(np.full(len(free), 0.5))) if math.isfinite(kernel(x))][:n_starts]
    if len(starts) < n_starts:
        best = sorted(examples(), key=kernel)[: n_starts - len(starts)]
        starts += [x for x in best if math.isfinite(kernel(x))]
    if not starts:
        raise SolutionError(
            "The likelihood is undefined wherever the priors put their mass: the shocks "
            "cannot move the observed series independently."
        )
    found = search(objective, Box(lower, upper, lower, upper, system.units.parameters[free]), starts, 1, None)
    return Fit(filled(posterior.theta, free, found.best.x), free, free, found)


def mode_covariance(posterior: Posterior, mode: Fit) -> tuple[Array, bool]:
    """The inverse Hessian at the mode, and whether it is that of a regular interior peak.

    If not, it is mended with the priors' spread so that it can still start the sampler.
    """
    prior, x = posterior.prior, mode.theta[mode.free]
    spread = np.diff(prior.quantiles(np.array([[0.16], [0.84]])), axis=0)[0] / 2
    unit = posterior.likelihood.system.units.parameters[mode.free]
    curvature = hessian(posterior.objective(), x, np.minimum(1e-3 * spread, small_steps(x, unit, 1e-3)))
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature) * np.outer(spread, spread))
    regular = mode.converged and np.isfinite(curvature).all() and values.min() > 1e-6
    regular = bool(regular and not at_bounds(x, *search_limits(prior), unit).any())
    values = values if regular else np.maximum(np.abs(values), 1.0)
    return (vectors / values) @ vectors.T * np.outer(spread, spread), regular


@dataclass(frozen=True)
class Chain:
    """The draws kept, minus their log kernel, and the share of proposals accepted."""

    draws: Array
    costs: Array
    acceptance: float


def run_chain(
    posterior: Posterior, mode: Array, cov: Array, *, draws: int, burn: int, rng: np.random.Generator
) -> Chain:
    """Random-walk Metropolis from a dispersed start.

    The proposal learns its shape and scale during the burn-in and is then frozen, so the draws kept
    come from an ordinary Markov chain.
    """
    kernel, k = posterior.kernel(), len(mode)
    root: Array = np.linalg.cholesky(cov)
    for attempt in range(200):
        x = mode + 2 * 0.9**attempt * root @ rng.standard_normal(k)
        if math.isfinite(cost := kernel(x)):
            break
    else:
        x, cost = mode, kernel(mode)
    path, costs = np.empty((burn + draws, k)), np.empty(burn + draws)
    scale, target, accepted = 2.38 / math.sqrt(k), 0.234 + 0.2 / k, 0
    stops = [*range(100, burn, 100), burn, *range(burn + 1000, burn + draws, 1000), burn + draws]
    for block, (first, stop) in enumerate(zip([0, *stops], stops, strict=False)):
        moves, limits = (
            scale * rng.standard_normal((stop - first, k)) @ root.T,
            rng.standard_exponential(stop - first),
        )
        taken = 0
        for row, move, limit in zip(range(first, stop), moves, limits.tolist(), strict=True):
            proposal = x + move
            if (proposed := kernel(proposal)) < cost + limit:
                x, cost, taken = proposal, proposed, taken + 1
            path[row], costs[row] = x, cost
        if stop > burn:
            accepted += taken
        elif stop > first:
            scale *= math.exp(3 * (taken / (stop - first) - target) / math.sqrt(1 + block / 4))
            if block % 5 == 4 and stop < 0.9 * burn:
                history = path[stop // 3 : stop]
                trust = len(history) / (len(history) + 30 * k * k)
                root = np.linalg.cholesky(trust * np.atleast_2d(np.cov(history.T)) + (1 - trust) * cov)
    return Chain(path[burn:], costs[burn:], accepted / draws)


def laplace(mode: Fit, cov: Array) -> float:
    """The Laplace approximation to the log of the integral of the kernel."""
    return float(-mode.value + 0.5 * np.linalg.slogdet(2 * np.pi * cov)[1])


def harmonic_mean(posterior: Posterior, draws: Array, costs: Array, rng: np.random.Generator) -> float:
    """Geweke's modified harmonic mean estimate of the log integral, averaged over truncations 0.1 to 0.9.

    Its weighting density must live inside the posterior's support. The share that does is simulated and
    divided out, which matters when the posterior leans on the edge of its region.
    """
    k, centre = draws.shape[1], draws.mean(axis=0)
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    except np.linalg.LinAlgError:
        return math.nan
    distance = np.sum(np.linalg.solve(root, (draws - centre).T) ** 2, axis=0)
    log_ratio = costs - 0.5 * (distance + k * math.log(2 * math.pi)) - np.log(np.diag(root)).sum()
    kernel, normals = posterior.kernel(), rng.standard_normal((5000, k))
    supported = np.array([math.isfinite(kernel(x)) for x in centre + normals @ root.T])
    estimates = []
    for share in np.arange(0.1, 0.95, 0.1):
        limit = special.chdtri(k, 1 - share)
        mass = share * supported[np.sum(normals**2, axis=1) <= limit].mean()
        if mass > 0 and np.any(distance <= limit):
            estimates.append(math.log(mass * len(draws)) - special.logsumexp(log_ratio[distance <= limit]))
    return float(np.mean(estimates)) if estimates else math.nan
