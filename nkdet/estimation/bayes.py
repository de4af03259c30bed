"""The posterior mode, adaptive random-walk Metropolis, and marginal likelihoods."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.estimation.covariance import at_bounds, hessian
from nkdet.estimation.ml import Likelihood
from nkdet.estimation.multistart import Box, Fit, filled, search, value_of
from nkdet.estimation.optimize import NumericGradient
from nkdet.estimation.prior import Prior
from nkdet.exceptions import SolutionError
from nkdet.solution.solver import Solver

DEFAULT_STARTS = 8
MASS_DRAWS = 20_000


@dataclass(frozen=True)
class Posterior:
    """A likelihood and a prior over the free parameters, inside a region."""

    likelihood: Likelihood
    prior: Prior
    theta: Array
    region: str

    def kernel(self) -> Callable[[Array], float]:
        """Minus the log of likelihood times prior."""
        free, density = self.likelihood.system.parameters.free, self.prior.density()
        cost = value_of(self.likelihood.objective(self.theta, free, self.region), len(free))

        def kernel(x: Array) -> float:
            log_prior = density(x)
            return cost(x) - log_prior if log_prior > -math.inf else math.inf

        return kernel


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
            sigma = solver.registers[sigma_slots]
            valid[i] = np.linalg.eigvalsh(sigma)[0] >= -1e-14 * sigma.max()
    if not np.any(solved & valid):
        wanted = "the degree of indeterminacy that the sunspots need" if system.sunspots else "a stable solution"
        wanted = "a unique stable solution" if posterior.region == "determinate" and not system.sunspots else wanted
        raise SolutionError(
            f"None of {MASS_DRAWS:,} draws from the priors gives {wanted}. Move the priors into that region."
        )
    return PriorMass(float(np.mean(solved & valid)), float(valid.mean()), draws[solved & valid][:500])


def find_mode(posterior: Posterior, mass: PriorMass, n_starts: int) -> Fit:
    """Search from the start values, the priors' medians, and the most likely of some prior draws."""
    prior, kernel, free = posterior.prior, posterior.kernel(), posterior.likelihood.system.parameters.free
    inner = prior.quantiles(np.array([[1e-9], [0.5], [1 - 1e-9]]))
    lower, upper = (
        np.where(np.isfinite(end), edge, end) for end, edge in ((prior.lower, inner[0]), (prior.upper, inner[2]))
    )
    candidates = [posterior.theta[free], inner[1], *sorted(mass.examples, key=kernel)[:n_starts]]
    starts = [x for x in candidates if math.isfinite(kernel(x))][:n_starts]
    if not starts:
        raise SolutionError(
            "The likelihood is undefined wherever the priors put their mass: the solution has a unit root, or "
            "the shocks cannot move the observed series independently."
        )
    found = search(NumericGradient(kernel), Box(lower, upper, lower, upper), starts, 1, None)
    return Fit(filled(posterior.theta, free, found.best.x), free, free, found)


def mode_covariance(posterior: Posterior, mode: Fit) -> tuple[Array, bool]:
    """The inverse Hessian at the mode, and whether it is that of a regular interior peak.

    If not, it is mended with the priors' spread so that it can still start the sampler.
    """
    prior, x = posterior.prior, mode.theta[mode.free]
    spread = np.diff(prior.quantiles(np.array([[0.16], [0.84]])), axis=0)[0] / 2
    curvature = hessian(
        NumericGradient(posterior.kernel()), x, np.minimum(1e-3 * spread, 1e-3 * np.maximum(np.abs(x), 1e-2))
    )
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature) * np.outer(spread, spread))
    regular = mode.converged and np.isfinite(curvature).all() and values.min() > 1e-6
    regular = bool(regular and not at_bounds(x, prior.lower, prior.upper).any())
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
