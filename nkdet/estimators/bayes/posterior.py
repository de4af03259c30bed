"""A posterior: its prior's mass, its modes, and the marginal likelihood from a mode."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.bayes.joint_prior import Prior
from nkdet.estimators.ml.maximum import off_zero
from nkdet.exceptions import SolutionError
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import at_bounds, hessian, small_steps
from nkdet.optimize.minimize import CONVERGED, EDGE, Optimum
from nkdet.optimize.multistart import Fit, filled, search
from nkdet.solution.regimes import RegimeSolver
from nkdet.storage.codec import stored

MODE_STARTS, CHAIN_STARTS = 8, 16
"""The searches for the mode, and for all the modes at which chains should start."""

MASS_DRAWS, EXAMPLES = 20_000, 500

APART, NEGLIGIBLE = 3.0, 0.01
"""Modes are distinct if they are this many standard deviations apart, and count if they have this share of the mass."""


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

    def admits(self, points: Array, possible: Array | None = None) -> tuple[Array, Array]:
        """`admits` for this model and region."""
        return admits(self.likelihood.system, self.theta, self.region, points, possible)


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

    def values(self, points: Array) -> Array:
        """The criterion at each row."""
        out = -self.prior.log_densities(points)
        out[np.isfinite(out)] += self.cost.values(points[np.isfinite(out)])
        return np.asarray(out)

    def __call__(self, x: Array, grad: Array) -> float:
        log_prior = self.prior.log_density(x)
        if not (log_prior > -math.inf and (cost := self.cost(x, grad)) < math.inf):
            return math.inf
        grad -= self.prior.gradient(x)
        return cost - log_prior


def admits(
    system: System, theta: Array, region: str, points: Array, possible: Array | None = None
) -> tuple[Array, Array]:
    """Whether each row of free parameters has a solution in the region, and whether its correlations are possible.

    Only the rows that are `possible`, by default all, are solved.
    """
    parameters, solver = system.parameters, RegimeSolver(system, theta, system.parameters.free, region)
    solved = np.ones(len(points), dtype=bool) if possible is None else possible.copy()
    solved[solved] = solver.solvable(points[solved])
    valid, count = np.ones(len(points), dtype=bool), len(system.shocks)
    if sum(kind == "corr" for kind in parameters.kinds) > 1:
        corr = np.tile(np.eye(count), (len(points), 1, 1))
        values = dict(zip(parameters.names, theta, strict=True))
        values |= zip(parameters.labels(parameters.free), points.T, strict=True)
        for names in system.timeline.names:
            for j, i in itertools.combinations(range(count), 2):
                name = f"corr.{system.shocks[j]}.{system.shocks[i]}"
                corr[:, i, j] = values.get(names.get(name, name), 0.0)
            valid &= np.linalg.eigvalsh(corr)[:, 0] > -1e-10
    return solved, valid


@stored("prior_mass", "region valid examples")
@dataclass(frozen=True)
class PriorMass:
    """The share of the prior that the model can use, by simulation.

    `region` is the share that has a solution there, and `valid` the share whose correlations are possible. `examples`
    holds some draws that are both.
    """

    region: float
    valid: float
    examples: Array

    @property
    def admissible(self) -> float:
        """The share that is both. The correlations do not bear on the solution."""
        return self.region * self.valid

    @property
    def log_error(self) -> float:
        """The Monte Carlo error of its log."""
        return math.sqrt((1 / self.region + 1 / self.valid - 2) / MASS_DRAWS)


def prior_mass(posterior: Posterior, rng: np.random.Generator, possible: Array | None = None) -> PriorMass:
    """Draw from the prior and count. One seed gives the regions of a model the same draws."""
    draws = posterior.prior.draws(MASS_DRAWS, rng)
    solved, valid = posterior.admits(draws, possible)
    if not solved.any():
        raise _outside_region(posterior, MASS_DRAWS)
    if not valid.any():
        raise SolutionError(
            f"None of {MASS_DRAWS:,} draws from the priors gives correlations that are possible together. Give them "
            "tighter priors, or put priors on the Cholesky factor."
        )
    examples = usable_draws(posterior.likelihood.system, draws, solved, valid)
    return PriorMass(float(solved.mean()), float(valid.mean()), examples[:EXAMPLES])


def usable_draws(system: System, draws: Array, solved: Array, valid: Array) -> Array:
    """The draws that are both. If those are few, each that is solved takes the correlations of one that is valid."""
    if np.sum(solved & valid) >= CHAIN_STARTS or not valid.any():
        return np.asarray(draws[solved & valid])
    is_correlation = [system.parameters.kinds[i] == "corr" for i in system.parameters.free]
    return np.where(is_correlation, np.resize(draws[valid], draws[solved].shape), draws[solved])


def no_likelihood() -> SolutionError:
    """The error for priors under which there are solutions, but none that could have produced the data."""
    return SolutionError(
        "The likelihood is undefined wherever the priors put their mass: the shocks cannot move the observed series "
        "independently."
    )


def _outside_region(posterior: Posterior, draws: int) -> SolutionError:
    wanted = "a unique stable solution" if posterior.region == "determinate" else "a stable solution"
    if posterior.likelihood.system.sunspots:
        wanted = "the degree of indeterminacy that the sunspots need"
    return SolutionError(f"None of {draws:,} draws from the priors gives {wanted}. Move the priors into that region.")


def prior_examples(posterior: Posterior, rng: np.random.Generator) -> Array:
    """Some draws from the prior that have a solution in the region, found without measuring its mass."""
    system = posterior.likelihood.system
    solver = RegimeSolver(system, posterior.theta, system.parameters.free, posterior.region)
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
    inner = prior.quantiles(np.array([[1e-9], [1 - 1e-9]]))
    # Where the density falls away towards an end, the data can still pull the mode beyond any such quantile.
    with np.errstate(all="ignore"):
        closer = np.where(np.isinf(ends), inner, ends + 1e-3 * (inner - ends))
        falls = np.array(
            [one.logpdf(closer[:, j]) < one.logpdf(inner[:, j]) for j, one in enumerate(prior.distributions)]
        ).T
    lower, upper = np.where(kept, ends, np.where(falls & (closer != ends), closer, inner))
    return lower, upper


def find_mode(posterior: Posterior, examples: Callable[[], Array], n_starts: int) -> Fit:
    """Search from the start values, the priors' medians, and the most likely of some `examples` from the prior.

    The most likely often lie around one mode, so starts beyond the usual number are spread out instead. A search
    seldom crosses the boundary of determinacy, so each pattern of the regimes' regions gets starts of its own.
    """
    prior, kernel, free = posterior.prior, posterior.kernel(), posterior.likelihood.system.parameters.free
    first = off_zero(posterior.likelihood, posterior.theta)[free]
    starts = [x for x in (first, prior.quantiles(np.full(len(free), 0.5))) if math.isfinite(kernel(x))][:n_starts]
    if len(starts) < n_starts:
        likely = sorted((x for x in examples() if math.isfinite(kernel(x))), key=kernel)
        taken = max(min(n_starts, MODE_STARTS) - len(starts), 0)
        starts += likely[:taken]
        starts += _spread_out(likely[: max(len(likely) // 4, n_starts)], taken, n_starts - len(starts))
        starts += _of_each_pattern(posterior, likely, starts, math.ceil(n_starts / 4))
    if not starts:
        raise no_likelihood()
    return search_from(posterior, starts)


def _of_each_pattern(posterior: Posterior, likely: list[Array], starts: list[Array], count: int) -> list[Array]:
    """The first points with each pattern of sunspots among the regimes, so that it has `count` with the `starts`."""
    system, found = posterior.likelihood.system, []
    if len(system.options) == len(system.timeline.names):
        return []
    solver, seen = RegimeSolver(system, posterior.theta, system.parameters.free, posterior.region), Counter[Any]()
    for i, x in enumerate([*starts, *likely]):
        if solver(x) and not (i >= len(starts) and any(x is start for start in starts)):
            seen[pattern := tuple(solver.sunspots)] += 1
            if i >= len(starts) and seen[pattern] <= count:
                found.append(x)
    return found


def _spread_out(points: list[Array], taken: int, count: int) -> list[Array]:
    """Further points after the first `taken`, each the furthest in ranks from those before it."""
    ranks, chosen = np.argsort(np.argsort(points, axis=0), axis=0), list(range(taken))
    for _ in range(min(count, len(points) - taken)):
        gaps = np.linalg.norm(ranks[:, None] - ranks[chosen], axis=2)
        chosen.append(int(np.argmax(gaps.min(axis=1, initial=math.inf))))
    return [points[i] for i in chosen[taken:]]


def search_from(posterior: Posterior, starts: list[Array]) -> Fit:
    """The highest point that a search from any of these reaches."""
    system, (lower, upper) = posterior.likelihood.system, search_limits(posterior.prior)
    objective, free = posterior.objective(), system.parameters.free
    found = search(objective, Box(lower, upper, lower, upper, system.units.parameters[free]), starts, 1, None)
    return Fit(filled(posterior.theta, free, found.best.x), free, free, found)


def mode_covariance(posterior: Posterior, end: Optimum) -> tuple[Array, bool]:
    """The inverse Hessian at the mode, and whether it is that of a regular interior peak.

    If not, it is mended with the priors' spread so that it can still start the sampler.
    """
    prior, x, system = posterior.prior, end.x, posterior.likelihood.system
    spread = np.diff(prior.quantiles(np.array([[0.16], [0.84]])), axis=0)[0] / 2
    unit = system.units.parameters[system.parameters.free]
    curvature = hessian(posterior.objective(), x, np.minimum(1e-3 * spread, small_steps(x, unit, 1e-3)))
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature) * np.outer(spread, spread))
    regular = end.status == CONVERGED and np.isfinite(curvature).all() and values.min() > 1e-6
    regular = bool(regular and not at_bounds(x, *search_limits(prior), unit).any())
    values = values if regular else np.maximum(np.abs(values), 1.0)
    return (vectors / values) @ vectors.T * np.outer(spread, spread), regular


def laplace(cost: float, cov: Array) -> float:
    """The Laplace approximation to the log of the integral of a kernel whose log peaks at minus `cost`.

    With `cov` the inverse Hessian there, it is (Tierney and Kadane, 1986)

        −cost + ½ log det(2π cov)
    """
    return float(-cost + 0.5 * np.linalg.slogdet(2 * np.pi * cov)[1])


@stored("peak", "x cov regular log_mass")
class Peak(NamedTuple):
    """A mode with its `mode_covariance`, and the log of its mass by Laplace's approximation."""

    x: Array
    cov: Array
    regular: bool
    log_mass: float

    def is_near(self, x: Array) -> bool:
        """Whether a point belongs to this peak."""
        return bool((x - self.x) @ np.linalg.solve(self.cov, x - self.x) < APART**2)


def distinct_peaks(posterior: Posterior, mode: Fit) -> list[Peak]:
    """The highest mode, then the others that a search found and that matter. Two may be equally high."""
    peaks: list[Peak] = []
    for end in mode.search.ends:
        if not peaks or (end.status in (CONVERGED, EDGE) and not any(peak.is_near(end.x) for peak in peaks)):
            cov, regular = mode_covariance(posterior, end)
            peaks.append(Peak(end.x, cov, regular, laplace(end.value, cov)))
    least = max(peak.log_mass for peak in peaks) + math.log(NEGLIGIBLE)
    return [peaks[0], *(peak for peak in peaks[1:] if peak.log_mass > least)]
