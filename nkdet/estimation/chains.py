"""Markov chains from a mode: random-walk Metropolis, and Hamiltonian Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.estimation.bayes import Peak, Posterior
from nkdet.estimation.unbounded import Unbounded

TRAVEL, MOST_STEPS = 2.4, 60
"""A trajectory lasts up to this long, in standard deviations, and takes at most this many steps."""

HAMILTONIAN_ACCEPTANCE, HOPELESS = 0.8, 1000.0
"""The share of trajectories that should be accepted, and the rise in cost at which one is given up."""

AT_A_WALL = 0.7
"""A trajectory that leaves the region counts as this likely to be accepted: a shorter step would seldom save it."""


@dataclass(frozen=True)
class Chain:
    """The draws kept, minus their log kernel, and the share of proposals accepted."""

    draws: Array
    costs: Array
    acceptance: float


def _dispersed(kernel: Callable[[Array], float], peak: Peak, rng: np.random.Generator) -> Array:
    """A start about two standard deviations from a peak."""
    root = np.linalg.cholesky(peak.cov)
    for attempt in range(200):
        x = peak.x + 2 * 0.9**attempt * root @ rng.standard_normal(len(root))
        if math.isfinite(kernel(x)):
            return np.asarray(x)
    return peak.x


def _learnt(history: Array, first: Array, prior_draws: float) -> Array:
    """The Cholesky factor of a chain's covariance, shrunk to the `first` guess as if that came from so many draws."""
    trust = len(history) / (len(history) + prior_draws)
    return np.linalg.cholesky(trust * np.atleast_2d(np.cov(history.T)) + (1 - trust) * first)


def random_walk(posterior: Posterior, peak: Peak, *, draws: int, burn: int, rng: np.random.Generator) -> Chain:
    """Random-walk Metropolis from a dispersed start.

    The proposal learns its shape and scale during the burn-in and is then frozen, so the draws kept
    come from an ordinary Markov chain.
    """
    kernel, k, cov = posterior.kernel(), len(peak.x), peak.cov
    root: Array = np.linalg.cholesky(cov)
    cost = kernel(x := _dispersed(kernel, peak, rng))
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
                root = _learnt(path[stop // 3 : stop], cov, 30 * k * k)
    return Chain(path[burn:], costs[burn:], accepted / draws)


class _Dynamics:
    """Minus the log posterior of parameters on the whole line, with its gradient."""

    def __init__(self, posterior: Posterior) -> None:
        self.objective, self.line = posterior.objective(), Unbounded(posterior.prior.lower, posterior.prior.upper)

    def at(self, y: Array) -> tuple[float, Array]:
        (x, slope), grad = self.line.x(y), np.zeros(len(y))
        if not (cost := self.objective(x, grad)) < math.inf or not slope.all():
            return math.inf, grad
        return cost - float(np.log(np.abs(slope)).sum()), grad * slope - self.line.log_slope_gradient(y)

    def leapfrog(
        self, y: Array, cost: float, grad: Array, root: Array, step: float, rng: np.random.Generator
    ) -> tuple[Array, float, Array, float]:
        """The end of a trajectory of random length with its cost and gradient, and the fall in energy on the way."""
        momentum = rng.standard_normal(len(y))
        energy, step = cost + momentum @ momentum / 2, step * rng.uniform(0.7, 1.1)
        for _ in range(min(math.ceil(TRAVEL * rng.uniform(0.3, 1.0) / step), MOST_STEPS)):
            momentum = momentum - step / 2 * (grad @ root)
            y = y + step * (root @ momentum)
            cost, grad = self.at(y)
            if not cost < energy + HOPELESS:
                return y, cost, grad, -math.inf
            momentum = momentum - step / 2 * (grad @ root)
        return y, cost, grad, float(energy - cost - momentum @ momentum / 2)


def hamiltonian(posterior: Posterior, peak: Peak, *, draws: int, burn: int, rng: np.random.Generator) -> Chain:
    """Hamiltonian Monte Carlo. The step and the metric adapt during the burn-in, and are then frozen."""
    dynamics, k = _Dynamics(posterior), len(peak.x)
    line, kernel = dynamics.line, dynamics.objective.value
    # A mode on a bound is infinitely far away on the line, so the metric comes from points around it.
    around = peak.x + rng.standard_normal((200 * k, k)) @ np.linalg.cholesky(peak.cov).T
    lower, upper = posterior.prior.lower, posterior.prior.upper
    around = np.where(around < lower, 2 * lower - around, np.where(around > upper, 2 * upper - around, around))
    cov = np.atleast_2d(np.cov(np.clip(line.y(around), *np.quantile(line.y(around), [0.02, 0.98], axis=0)).T))
    root, step = np.linalg.cholesky(cov), 0.3
    y = line.y(_dispersed(kernel, peak._replace(cov=peak.cov / 4), rng))
    cost, grad = dynamics.at(y)
    path, costs, accepted = np.empty((burn + draws, k)), np.empty(burn + draws), 0
    updates, adapted = {int(share * burn) for share in (0.25, 0.5, 0.75) if share * burn > 20}, 0
    for row in range(burn + draws):
        end, end_cost, end_grad, gain = dynamics.leapfrog(y, cost, grad, root, step, rng)
        if gain > -rng.standard_exponential():
            y, cost, grad, accepted = end, end_cost, end_grad, accepted + (row >= burn)
        path[row], costs[row] = y, cost
        if row < burn:
            adapted += 1
            chance = AT_A_WALL if end_cost == math.inf else math.exp(min(gain, 0.0))
            step = min(step * math.exp((chance - HAMILTONIAN_ACCEPTANCE) / math.sqrt(2 + adapted)), TRAVEL / 2)
            if row in updates:
                root, adapted = _learnt(path[row // 3 : row], cov, 3 * k), 0
    x, slope = line.x(path[burn:])
    return Chain(x, costs[burn:] + np.log(np.abs(slope)).sum(axis=1), accepted / draws)
