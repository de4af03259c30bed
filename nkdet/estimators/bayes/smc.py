"""Sequential Monte Carlo with adaptive tempering (Herbst and Schorfheide, 2014).

Each stage targets prior x likelihood^phi. It reweights and resamples from every state that the last stage's moves
visited (Dau and Chopin, 2022), and then moves the particles until they have mixed.

The marginal likelihood is a bridge between the last particles and the mixture that moves them (Meng and Wong, 1996).
The usual product of the stages' mean weights comes out too low, in every run alike, where the particles lag behind the
target on the way, as they do when the posterior leans on the edge of its region.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from nkdet._typing import Array
from nkdet.estimators.bayes.evidence import bridge
from nkdet.estimators.bayes.mixture import Mixture, fit_mixture
from nkdet.estimators.bayes.posterior import Posterior, no_likelihood
from nkdet.estimators.bayes.unbounded import Unbounded
from nkdet.storage.codec import stored

KEPT_ESS = 0.85
"""The share of the effective sample size that a step in phi keeps."""

MIXED, MOST_MOVES = 1.0, 60
"""A stage ends once the average particle has had this many fresh starts, counting a partial move in proportion."""

SETTLING = 6
"""The stages at the posterior itself, which make up for any lag."""

ACCEPTANCE = 0.45
"""The share of local moves that should be accepted."""

MOST_PRIOR_DRAWS, MOST_STAGES = 400_000, 1000


class Cloud(NamedTuple):
    """Points on the whole line, one a row, with their log prior density there and their log-likelihood."""

    y: Array
    log_prior: Array
    loglike: Array

    def rows(self, index: Array) -> Cloud:
        """Some of the points."""
        return Cloud(*(part[index] for part in self))


def _joined(clouds: list[Cloud]) -> Cloud:
    return Cloud(*map(np.concatenate, zip(*clouds, strict=True)))


@stored("smc_run", "draws costs log_integral acceptance stages")
@dataclass(frozen=True)
class Run:
    """Equally weighted draws with minus their log kernel, and the log of that kernel's integral."""

    draws: Array
    costs: Array
    log_integral: float
    acceptance: float
    stages: int


def next_step(loglike: Array, most: float) -> float:
    """The increase in phi that keeps `KEPT_ESS` of the points that have a likelihood.

    This is the adaptive tempering of Herbst and Schorfheide's sampler. With the weights w = L(θ)^Δφ, it solves

        (mean w)² / mean w² = KEPT_ESS
    """
    gaps = loglike[np.isfinite(loglike)] - loglike.max()

    def excess(log_step: float) -> float:
        weights = np.exp(math.exp(log_step) * gaps)
        return float(weights.mean() ** 2 / np.mean(weights**2) - KEPT_ESS)

    return most if excess(math.log(most)) >= 0 else math.exp(optimize.brentq(excess, -700, math.log(most), xtol=1e-3))


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling (Kitagawa, 1996). The indices come in order, so relatives stay next to each other."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + rng.random()) / count * total[-1], side="right")


class _Sampler:
    """Each half of the particles moves by a mixture fitted to the other half, since its own would flatter it."""

    def __init__(self, posterior: Posterior, particles: int, rng: np.random.Generator) -> None:
        self.posterior, self.particles, self.rng = posterior, particles, rng
        self.prior, self.cost = posterior.prior, posterior.objective().cost
        self.line = Unbounded(self.prior.lower, self.prior.upper)
        self.mixtures: list[Mixture] = []
        self.stride, self.accepted, self.moves = 0.7, 0.0, 0

    def evaluate(self, y: Array) -> Cloud:
        x, slope = self.line.x(y)
        with np.errstate(divide="ignore"):
            log_prior = self.prior.log_densities(x) + np.log(np.abs(slope)).sum(axis=1)
        loglike, inside = np.full(len(y), -math.inf), np.isfinite(log_prior)
        loglike[inside] = -self.cost.values(x[inside])
        return Cloud(y, log_prior, loglike)

    def from_prior(self) -> Cloud:
        """Draws that have a solution in the region. There may be fewer than wanted if it is very small."""
        found: list[Array] = []
        wanted, tried = 2 * self.particles, 0
        while sum(map(len, found)) < wanted and tried < max(MOST_PRIOR_DRAWS, 10 * wanted):
            draws = self.prior.draws(max(wanted, tried), self.rng)
            found.append(draws[np.logical_and(*self.posterior.admits(draws))])
            tried += len(draws)
        cloud = self.evaluate(self.line.y(np.vstack(found)[:wanted]))
        if np.isfinite(cloud.loglike).sum() < 4:
            raise no_likelihood()
        return cloud

    def fit(self, pool: Cloud, weights: Array, middle: int) -> None:
        fitted = []
        for side, half in enumerate((slice(None, middle), slice(middle, None))):
            index, counts = np.unique(resample(weights[half], 2 * self.particles, self.rng), return_counts=True)
            before = self.mixtures[side] if self.mixtures else None
            fitted.append(fit_mixture(pool.y[half][index], counts, min(len(index), self.particles / 2), before))
        self.mixtures = fitted

    def step(self, cloud: Cloud, phi: float, middle: int, kept: float | None) -> tuple[Cloud, float]:
        """One Metropolis step of every particle, and the share accepted."""
        halves = zip(reversed(self.mixtures), np.split(cloud.y, [middle]), strict=True)
        y, ratio = map(
            np.concatenate, zip(*(mixture.move(half, kept, self.rng) for mixture, half in halves), strict=True)
        )
        new = self.evaluate(y)
        with np.errstate(invalid="ignore"):
            gain = new.log_prior - cloud.log_prior + phi * (new.loglike - cloud.loglike) - ratio
        taken = gain > -self.rng.standard_exponential(len(y))
        self.accepted, self.moves = self.accepted + float(taken.mean()), self.moves + 1
        return _joined([cloud, new]).rows(np.arange(len(y)) + len(y) * taken), float(taken.mean())

    def mix(self, cloud: Cloud, phi: float, middle: int) -> list[Cloud]:
        """The states after each move. Fresh draws and local moves take turns, unless fresh ones seldom succeed."""
        visited: list[Cloud] = []
        progress, fresh, local = 0.0, 1.0, 0.0
        while len(visited) < 2 or (progress < MIXED and len(visited) < MOST_MOVES):
            if len(visited) % 2 == 0 and fresh > local / 2:
                cloud, fresh = self.step(cloud, phi, middle, None)
                progress += fresh
            else:
                kept = math.sqrt(1 - self.stride**2)
                cloud, share = self.step(cloud, phi, middle, kept)
                local, self.stride = share * (1 - kept), min(self.stride * math.exp(share - ACCEPTANCE), 1.0)
                progress += local
            visited.append(cloud)
        return visited

    def log_integral(self, visited: list[Cloud], middle: int) -> float:
        """Of the posterior's kernel, from the last stage's states."""
        at_target, at_proposal = [], []
        for mixture, rows in zip(reversed(self.mixtures), np.split(np.arange(self.particles), [middle]), strict=True):
            own = _joined([cloud.rows(rows) for cloud in visited])
            fresh = self.evaluate(mixture.move(own.y, None, self.rng)[0])
            at_target.append(own.log_prior + own.loglike - mixture.log_density(own.y))
            at_proposal.append(fresh.log_prior + fresh.loglike - mixture.log_density(fresh.y))
        return bridge(np.concatenate(at_target), np.concatenate(at_proposal))

    def run(self) -> Run:
        pool, phi, stages, settled = self.from_prior(), 0.0, 0, 0
        latest = np.arange(self.particles)
        while settled < SETTLING:
            step = next_step(pool.loglike, 1 - phi) if phi < 1 and stages < MOST_STAGES else 1 - phi
            phi = 1.0 if step == 1 - phi else phi + step
            stages, settled = stages + 1, settled + (phi == 1)
            weights = np.exp(step * (pool.loglike - pool.loglike.max()))
            cut = int(np.searchsorted(np.cumsum(weights), weights.sum() / 2)) + 1
            self.fit(pool, weights, cut)
            index = resample(weights, self.particles, self.rng) if step else latest
            middle = int(np.sum(index < cut))
            visited = self.mix(pool.rows(index), phi, middle)
            # The states of one particle stay together.
            places = np.arange(len(visited) * self.particles).reshape(len(visited), -1)
            pool, latest = _joined(visited).rows(places.T.ravel()), places.ravel()[len(visited) - 1 :: len(visited)]
        last = visited[-1].rows(self.rng.permutation(self.particles))
        draws = self.line.x(last.y)[0]
        costs = -last.loglike - self.prior.log_densities(draws)
        return Run(draws, costs, self.log_integral(visited, middle), self.accepted / self.moves, stages)


def run_smc(posterior: Posterior, particles: int, rng: np.random.Generator) -> Run:
    """One run, from the prior to the posterior."""
    return _Sampler(posterior, particles, rng).run()
