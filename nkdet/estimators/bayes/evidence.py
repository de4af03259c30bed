"""The log of a posterior kernel's integral, from draws."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from nkdet._typing import Array
from nkdet.estimators.bayes.mixture import fit_mixture
from nkdet.estimators.bayes.posterior import Posterior
from nkdet.estimators.bayes.unbounded import Unbounded

BATCHES = 8
PROPOSALS = 2000
"""The draws of the fitted density for each batch of a bridge."""


def bridge(at_target: Array, at_proposal: Array) -> float:
    """The log of a target's integral, from the log of its ratio to a proposal's density at draws of each.

    It is the root c of Meng and Wong's (1996) optimal bridge with equal weights. For that ratio r,

        mean over the proposal's draws of r / (r + c) = mean over the target's draws of c / (r + c)
    """

    def imbalance(log_integral: float) -> float:
        return float(special.expit(at_proposal - log_integral).mean() - special.expit(log_integral - at_target).mean())

    return float(optimize.brentq(imbalance, at_target.min() - 1000, max(at_target.max(), at_proposal.max()) + 50))


def bridge_from_chains(
    posterior: Posterior, draws: Array, costs: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Meng and Wong's (1996) bridge estimate and its error. `draws` is indexed (chain, draw, parameter).

    Each batch of consecutive draws is bridged to a density fitted to the other batches, since its own would flatter it.
    The error comes from the spread of the batches.
    """
    line, kernel = Unbounded(posterior.prior.lower, posterior.prior.upper), posterior.objective().values
    y = line.y(np.vstack([*draws]))
    heights, found = np.log(np.abs(line.x(y)[1])).sum(axis=1) - costs.ravel(), []
    for own in np.array_split(np.arange(len(y)), BATCHES):
        others = np.delete(y, own, axis=0)
        density = fit_mixture(others, np.ones(len(others)), len(others), None)
        fresh = density.move(np.resize(others, (PROPOSALS, y.shape[1])), None, rng)[0]
        x, slope = line.x(fresh)
        with np.errstate(divide="ignore"):
            at_proposal = np.log(np.abs(slope)).sum(axis=1) - kernel(x) - density.log_density(fresh)
        if not np.isfinite(at_proposal).any():
            return math.nan, math.nan
        found.append(bridge(heights[own] - density.log_density(y[own]), at_proposal))
    return float(np.mean(found)), float(np.std(found, ddof=1) / math.sqrt(BATCHES))


def harmonic_mean(
    kernel: Callable[[Array], Array], draws: Array, costs: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """Geweke's (1999) modified harmonic mean estimate of the log integral, over truncations 0.1 to 0.9, and its error.

        1 / p(X) ≈ mean over the draws of f(θ) / (L(θ) p(θ))

    The weighting density f is a truncated normal with the draws' mean and covariance, and must live inside the
    posterior's support. The share that does is simulated and divided out, which matters when the posterior leans on the
    edge of its region. `kernel` gives minus the log at each row of some points, as `costs` does at the draws. The error
    is from batches of consecutive draws.
    """
    k, centre = draws.shape[1], draws.mean(axis=0)
    try:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
    except np.linalg.LinAlgError:
        return math.nan, math.nan
    distance = np.sum(np.linalg.solve(root, (draws - centre).T) ** 2, axis=0)
    log_ratio = costs - 0.5 * (distance + k * math.log(2 * math.pi)) - np.log(np.diag(root)).sum()
    normals = rng.standard_normal((5000, k))
    supported = np.isfinite(kernel(centre + normals @ root.T))
    estimates, influence = [], []
    for share in np.arange(0.1, 0.95, 0.1):
        limit = special.chdtri(k, 1 - share)
        mass = share * supported[np.sum(normals**2, axis=1) <= limit].mean()
        if mass > 0 and np.any(distance <= limit):
            inside = np.where(distance <= limit, log_ratio, -math.inf)
            estimates.append(math.log(mass * len(draws)) - special.logsumexp(inside))
            influence.append(special.softmax(inside) * len(draws))
    if not estimates:
        return math.nan, math.nan
    batches = [batch.mean() for batch in np.array_split(np.mean(influence, axis=0), BATCHES)]
    variance = np.var(batches, ddof=1) / BATCHES + (1 / supported.mean() - 1) / len(normals)
    return float(np.mean(estimates)), math.sqrt(variance)
