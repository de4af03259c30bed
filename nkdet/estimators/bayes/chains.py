"""Markov chains from a mode: random-walk Metropolis, and Hamiltonian Monte Carlo.

A chain runs in legs, so that a checkpoint can keep each. Where they end has no bearing on the draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.bayes.posterior import Peak, Posterior
from nkdet.estimators.bayes.unbounded import Unbounded
from nkdet.estimators.ml.edge import edge_normal
from nkdet.optimize.multistart import filled
from nkdet.storage.codec import stored

TRAVEL, MOST_STEPS = 2.4, 60
"""A trajectory lasts up to this long, in standard deviations, and takes at most this many steps."""

HAMILTONIAN_ACCEPTANCE, HOPELESS = 0.8, 1000.0
"""The share of trajectories that should be accepted, and the rise in cost at which one is given up."""

AT_A_WALL = 0.7
"""A trajectory that ends outside the region counts as this likely to be accepted: a shorter step seldom saves it."""

WALK_LEG, HAMILTONIAN_LEG = 40_000, 1_500
"""The steps in a leg. A chain of the default length has one."""


@dataclass(frozen=True)
class Chain:
    """The draws kept, minus their log kernel, and the share of proposals accepted."""

    draws: Array
    costs: Array
    acceptance: float


@stored("chain_leg", "path costs position done accepted guess root step adapted rng")
@dataclass(frozen=True, kw_only=True)
class Leg:
    """The latest steps of a chain, and all that it needs to go on after `done` steps.

    `step` times `root` scales its moves, and `guess` is the covariance that it began with. `adapted` counts the changes
    of the step that bear on the next one, and `rng` is the state of its generator.
    """

    path: Array
    costs: Array
    position: Array
    done: int = 0
    accepted: int = 0
    guess: Array
    root: Array
    step: float
    adapted: int = 0
    rng: dict[str, Any]

    @classmethod
    def first(cls, position: Array, guess: Array, step: float, rng: np.random.Generator) -> Leg:
        """A chain that has not moved yet."""
        path, root, state = np.zeros((0, len(position))), np.linalg.cholesky(guess), dict(rng.bit_generator.state)
        return cls(path=path, costs=np.zeros(0), position=position, guess=guess, root=root, step=step, rng=state)

    def generator(self) -> np.random.Generator:
        """The generator as this leg left it."""
        rng = np.random.default_rng()
        rng.bit_generator.state = self.rng
        return rng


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


@dataclass(frozen=True)
class Sampler:
    """Chains that keep `draws` steps after `burn`. They adapt during those and are then ordinary Markov chains."""

    posterior: Posterior
    draws: int
    burn: int

    def start(self, peak: Peak, rng: np.random.Generator) -> Leg:
        """A chain at a dispersed start."""
        raise NotImplementedError

    def advance(self, before: Leg, history: Array) -> Leg:
        """The next leg. `history` has the whole path so far, and matters only during the burn-in."""
        raise NotImplementedError

    def chain(self, legs: list[Leg]) -> Chain:
        """What is kept of all a chain's legs."""
        path, costs = np.vstack([leg.path for leg in legs]), np.concatenate([leg.costs for leg in legs])
        return Chain(path[self.burn :], costs[self.burn :], legs[-1].accepted / self.draws)


class RandomWalk(Sampler):
    """Random-walk Metropolis, whose proposal learns its shape and scale.

    For the posterior's kernel k and a standard normal e (Metropolis and others, 1953),

        θ′ = θ + step root e,    accepted with probability min(1, k(θ′) / k(θ))

    The step starts at 2.38 / √m for m parameters (Roberts, Gelman and Gilks, 1997).
    """

    def start(self, peak: Peak, rng: np.random.Generator) -> Leg:
        return Leg.first(_dispersed(self.posterior.kernel(), peak, rng), peak.cov, 2.38 / math.sqrt(len(peak.x)), rng)

    def advance(self, before: Leg, history: Array) -> Leg:
        kernel, rng, burn, end = self.posterior.kernel(), before.generator(), self.burn, self.burn + self.draws
        x, root, scale, accepted, k = before.position, before.root, before.step, before.accepted, len(before.position)
        cost, target, done = kernel(x), 0.234 + 0.2 / k, before.done
        path, costs = list[Array](), list[float]()
        while done < min(end, before.done + WALK_LEG):
            stop = min(done + 100, burn) if done < burn else min(done + 1000, end)
            moves, limits = (
                scale * rng.standard_normal((stop - done, k)) @ root.T,
                rng.standard_exponential(stop - done),
            )
            taken = 0
            for move, limit in zip(moves, limits.tolist(), strict=True):
                proposal = x + move
                if (proposed := kernel(proposal)) < cost + limit:
                    x, cost, taken = proposal, proposed, taken + 1
                path.append(x)
                costs.append(cost)
            if stop > burn:
                accepted += taken
            else:
                block = done // 100
                scale *= math.exp(3 * (taken / (stop - done) - target) / math.sqrt(1 + block / 4))
                if block % 5 == 4 and stop < 0.9 * burn:
                    history = np.vstack([history, np.array(path[len(history) - before.done :])])
                    root = _learnt(history[stop // 3 :], before.guess, 30 * k * k)
            done = stop
        moved = replace(before, path=np.array(path), costs=np.array(costs), position=x, done=done, accepted=accepted)
        return replace(moved, root=root, step=scale, rng=dict(rng.bit_generator.state))


class _Dynamics:
    """Minus the log posterior of parameters on the whole line, with its gradient."""

    def __init__(self, posterior: Posterior) -> None:
        self.objective, self.line = posterior.objective(), Unbounded(posterior.prior.lower, posterior.prior.upper)
        self.system, self.theta = posterior.likelihood.system, posterior.theta
        self.unique = posterior.region == "determinate" and not self.system.sunspots

    def normal(self, y: Array) -> Array:
        """Outside the support: across the wall of singular covariances of the shocks, or else the region's edge."""
        (x, slope), free = self.line.x(y), self.system.parameters.free
        theta, regimes = filled(self.theta, free, x), [option.stacked for option in self.system.options]
        for stacked in regimes:
            sigma = stacked.at(theta).sigma
            if not (np.isfinite(sigma).all() and np.isfinite(slope).all()):
                return np.full(len(y), np.nan)
            sizes = np.sqrt(np.maximum(np.diag(sigma), 1e-300))
            values, axes = np.linalg.eigh(sigma / np.outer(sizes, sizes))
            if values[0] <= -1e-10:
                weights = np.outer(axes[:, 0] / sizes, axes[:, 0] / sizes) - values[0] * np.diag(
                    (axes[:, 0] / sizes) ** 2
                )
                return np.asarray(
                    slope * np.tensordot(weights, stacked.tape.jacobian(theta, stacked.slots.sigma, free), 2)
                )
        return np.asarray(slope * edge_normal(regimes, theta, free, x, self.unique))

    def at(self, y: Array) -> tuple[float, Array]:
        (x, slope), grad = self.line.x(y), np.zeros(len(y))
        if not (cost := self.objective(x, grad)) < math.inf or not slope.all():
            return math.inf, grad
        return cost - float(np.log(np.abs(slope)).sum()), grad * slope - self.line.log_slope_gradient(y)

    def leapfrog(
        self, y: Array, cost: float, grad: Array, root: Array, step: float, rng: np.random.Generator
    ) -> tuple[Array, float, Array, float]:
        """The end of a trajectory of random length with its cost and gradient, and the fall in energy on the way.

        At a point outside the support the momentum is reflected in place of being pushed (Betancourt, 2011). That is
        reversible and keeps volumes whatever the normal, so long as it depends on the point alone.
        """
        momentum = rng.standard_normal(len(y))
        energy, step = cost + momentum @ momentum / 2, step * rng.uniform(0.7, 1.1)
        for _ in range(min(math.ceil(TRAVEL * rng.uniform(0.3, 1.0) / step), MOST_STEPS)):
            momentum = momentum - step / 2 * (grad @ root)
            y = y + step * (root @ momentum)
            cost, grad = self.at(y)
            if cost == math.inf and 0 < (length := np.linalg.norm(across := self.normal(y) @ root)) < math.inf:
                momentum, grad = momentum - 2 * across * (across @ momentum) / length**2, np.zeros(len(y))
            elif not cost < energy + HOPELESS:
                return y, cost, grad, -math.inf
            momentum = momentum - step / 2 * (grad @ root)
        return y, cost, grad, float(energy - cost - momentum @ momentum / 2)


class Hamiltonian(Sampler):
    """Hamiltonian Monte Carlo, whose step and metric adapt. Its legs hold the parameters on the whole line.

    From a standard normal momentum p, leapfrog steps follow the energy (Duane and others, 1987; Neal, 2011)

        H(y, p) = cost(y) + p′p / 2

    and the end is accepted with probability min(1, exp(−ΔH)).
    """

    def start(self, peak: Peak, rng: np.random.Generator) -> Leg:
        lower, upper, k = self.posterior.prior.lower, self.posterior.prior.upper, len(peak.x)
        line = Unbounded(lower, upper)
        # A mode on a bound is infinitely far away on the line, so the metric comes from points around it.
        around = peak.x + rng.standard_normal((200 * k, k)) @ np.linalg.cholesky(peak.cov).T
        around = np.where(around < lower, 2 * lower - around, np.where(around > upper, 2 * upper - around, around))
        cov = np.atleast_2d(np.cov(np.clip(line.y(around), *np.quantile(line.y(around), [0.02, 0.98], axis=0)).T))
        return Leg.first(
            line.y(_dispersed(self.posterior.kernel(), peak._replace(cov=peak.cov / 4), rng)), cov, 0.3, rng
        )

    def advance(self, before: Leg, history: Array) -> Leg:
        dynamics, rng, burn = _Dynamics(self.posterior), before.generator(), self.burn
        y, root, step, accepted, adapted = before.position, before.root, before.step, before.accepted, before.adapted
        cost, grad = dynamics.at(y)
        done = min(burn + self.draws, before.done + HAMILTONIAN_LEG)
        path, costs = list[Array](), list[float]()
        updates = {int(share * burn) for share in (0.25, 0.5, 0.75) if share * burn > 20}
        for row in range(before.done, done):
            end, end_cost, end_grad, gain = dynamics.leapfrog(y, cost, grad, root, step, rng)
            if gain > -rng.standard_exponential():
                y, cost, grad, accepted = end, end_cost, end_grad, accepted + (row >= burn)
            path.append(y)
            costs.append(cost)
            if row < burn:
                adapted += 1
                chance = AT_A_WALL if end_cost == math.inf else math.exp(min(gain, 0.0))
                step = min(step * math.exp((chance - HAMILTONIAN_ACCEPTANCE) / math.sqrt(2 + adapted)), TRAVEL / 2)
                if row in updates:
                    root, adapted = _learnt(np.vstack([history, *path])[row // 3 : row], before.guess, 3 * len(y)), 0
        moved = replace(before, path=np.array(path), costs=np.array(costs), position=y, done=done, accepted=accepted)
        return replace(moved, root=root, step=step, adapted=adapted, rng=dict(rng.bit_generator.state))

    def chain(self, legs: list[Leg]) -> Chain:
        kept = super().chain(legs)
        x, slope = Unbounded(self.posterior.prior.lower, self.posterior.prior.upper).x(kept.draws)
        return Chain(x, kept.costs + np.log(np.abs(slope)).sum(axis=1), kept.acceptance)
