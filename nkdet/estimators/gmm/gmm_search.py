"""One-step, two-step, iterated and continuously updated GMM."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from nkdet._typing import Array
from nkdet.estimators.gmm.moment_conditions import (
    Criterion,
)
from nkdet.estimators.gmm.pooled import PooledCriterion, Problem
from nkdet.exceptions import EstimationError
from nkdet.likelihood.unrestricted_var import least_squares
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import Covariance, directions, sandwich
from nkdet.optimize.minimize import ROUGH, STALLED, minimize
from nkdet.optimize.multistart import Fit, Search, filled, search, usable
from nkdet.storage.codec import stored

GMM_STARTS = 120


@stored("gmm_fit", "theta free searched search weighting")
@dataclass(frozen=True)
class GMMFit(Fit):
    """`weighting` is the S that the last step held fixed, or None for the continuous update."""

    weighting: Array | None = None


def fit_gmm(problem: Problem, theta: Array, n_starts: int, rng: np.random.Generator | None) -> GMMFit:
    """Estimate from the start theta, and from `n_starts` - 1 others.

    With g the mean of the moments and S their long-run covariance, the continuous update minimises

        T g(θ)′ S(θ)⁻¹ g(θ)

    (Hansen, Heaton and Yaron, 1996).
    """
    problem.check_order()
    free, criterion = problem.free, problem.criterion
    if problem.options.steps is not None:
        return fit_in_steps(problem, theta, problem.options.steps, n_starts, rng)
    box, starts = Box.around(problem.system, theta, free), [theta[free]]
    if n_starts > 1:
        # As Castelnuovo and Fanelli start: 2SLS, then iterated GMM.
        cov, x = problem.first_weights, theta[free]
        for _ in range(3):
            end = minimize(criterion.fixed(theta, free, cov), x, box, precision=ROUGH)
            if not math.isfinite(end.value):
                break
            x, cov = end.x, problem.moment_cov(filled(theta, free, end.x))[1]
        starts.append(x)
    found = search(criterion.updated(theta, free), box, starts, n_starts, rng)
    if not math.isfinite(found.best.value):
        problem.moment_cov(theta)
        raise EstimationError("The criterion has no gradient at the start values. Move them away from 0.")
    return GMMFit(filled(theta, free, found.best.x), free, free, found)


def fit_in_steps(
    problem: Problem, theta: Array, steps: int | str, n_starts: int, rng: np.random.Generator | None
) -> GMMFit:
    """Hansen's (1982) GMM, with the weights held fixed in each of some `steps`.

        θ_i = argmin g(θ)′ S(θ_{i-1})⁻¹ g(θ)

    The first step has the weights of two-stage least squares.
    """
    free, box = problem.free, Box.around(problem.system, theta, problem.free)
    cov, x = problem.first_weights, theta[free]
    # This factor leaves the minimum of the 2SLS criterion alone, and suits the tolerances.
    size = np.mean(np.diag(problem.criterion.at(theta)[1]) / np.diag(cov))
    cov = cov * (1e-2 * size if 0 < size < math.inf else 1.0)
    for step in range(1, 501):
        found = search(problem.criterion.fixed(theta, free, cov), box, [x], n_starts if step <= 2 else 1, rng)
        settled = np.allclose(found.best.x, x, rtol=1e-7, atol=1e-9 * box.unit)
        x = found.best.x
        next_cov = problem.moment_cov(filled(theta, free, x))[1]
        if step == steps or (steps == "iterate" and step > 2 and settled):
            break
        cov = next_cov
    else:
        found = Search((replace(found.best, status=STALLED),))
    return GMMFit(filled(theta, free, x), free, free, found, cov)


def j_statistic(problem: Problem, fit: GMMFit) -> float:
    """Hansen's (1982) statistic of the overidentifying restrictions.

        J = T g′ S⁻¹ g

    One-step weights are not efficient, so there it is the part of g that θ cannot absorb.
    """
    if problem.options.steps != 1:
        return fit.value
    factor = np.linalg.cholesky(problem.moment_cov(fit.theta)[1])
    g = np.linalg.solve(factor, problem.criterion.moments(fit.theta))
    slope = np.linalg.solve(factor, problem.criterion.jacobian(fit.theta, fit.free))
    return float(problem.nobs * np.sum((g - slope @ least_squares(slope, g[:, None])[:, 0]) ** 2))


def gmm_covariance(
    criterion: Criterion | PooledCriterion, fit: Fit, held: Array, unit: Array, weighting: Array | None = None
) -> Covariance:
    """Hansen's (1982) covariance of the estimates. `unit` is theta's.

    With D the Jacobian of the moments, and W the inverse of a `weighting` that was held fixed, it is

        (D′ W D)⁻¹ D′ W S W D (D′ W D)⁻¹ / T

    and without one (D′ S⁻¹ D)⁻¹ / T.
    """
    free = fit.free[~held]
    cov = criterion.at(fit.theta)[1]
    slope = criterion.jacobian(fit.theta, free)
    whitened = linalg.solve_triangular(np.linalg.cholesky(cov), slope, lower=True, check_finite=False)
    split = directions(whitened, fit.theta[free], unit[free])
    if weighting is None:
        return sandwich(split, held, criterion.nobs * whitened.T @ whitened)
    weighted = linalg.cho_solve(linalg.cho_factor(weighting), slope, check_finite=False)
    return sandwich(split, held, slope.T @ weighted, weighted.T @ cov @ weighted / criterion.nobs)


def refit_gmm(problem: Problem, theta: Array, n_starts: int, rng: np.random.Generator) -> tuple[float, Fit]:
    """J and the fit, tried again from more starts if need be. J is NaN if no search converged."""
    fit = fit_gmm(problem, theta, n_starts, rng)
    if not fit.converged:
        fit = min(fit, fit_gmm(problem, theta, 3 * n_starts, rng), key=lambda one: one.value - 1e-4 * one.converged)
    return (j_statistic(problem, fit) if usable(fit) else math.nan), fit
