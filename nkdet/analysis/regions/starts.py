"""Starts for the search of a region, from other fits: a quicker likelihood, a narrower model, another region."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.ml.maximum import Effort, fit_ml
from nkdet.formula.carry import carry_over
from nkdet.formula.system import System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.likelihood.restricted_var import ConditionalLikelihood, obstacle
from nkdet.optimize.minimize import SKETCH
from nkdet.optimize.multistart import filled
from nkdet.replications.draws import FAILED
from nkdet.solution.shocks import covariance_values
from nkdet.solution.solver import Solver

OWN_SHARE = 0.2
"""The share of a forecast error's variance that starts as a sunspot."""


def scout(
    likelihood: ExactLikelihood, start: Array, region: str, n_starts: int, rng: np.random.Generator
) -> list[Array]:
    """The optima of the conditional likelihood, best first, if the model has one. Its searches take a tenth as long."""
    if obstacle(likelihood.system):
        return []
    try:
        quick = ConditionalLikelihood(likelihood.system, likelihood.values, likelihood.first)
        fit = fit_ml(quick, start, region, Effort(n_starts=n_starts, rng=rng, exact_edge=False, sliding=SKETCH))
    except FAILED:
        return []
    return [quick.with_spreads(filled(fit.theta, fit.searched, end.x)) for end, _ in fit.search.distinct()]


def with_values(system: System, start: Array, regime: int, values: Mapping[str, float]) -> Array:
    """A start in which a regime's free parameters take these values, by their plain names, as far as bounds allow."""
    parameters, names, start = system.parameters, system.timeline.names[regime], start.copy()
    for plain, value in values.items():
        name = names.get(plain) if system.has_breaks else plain
        if name in parameters.names and (i := parameters.position[name]) in parameters.free:
            start[i] = min(max(value, parameters.lower[i]), parameters.upper[i])
    return start


def with_same_shocks(source: System, theta: Array, target: System) -> Array:
    """`carry_over`, which also keeps the process of the shocks if `target` describes it in another way."""
    start = carry_over(source, theta, target)
    for regime in range(len(source.timeline)):
        own, places = source.regime(regime, source.sunspots_in(regime))
        at = own.stacked.at(theta[places])
        values = covariance_values(own.shocks, at.sigma, False)
        values |= {f"ar.{name}": at.r[i, i] for i, name in enumerate(source.fundamentals)}
        start = with_values(
            target, start, regime, {k: v for k, v in values.items() if k not in own.parameters.position}
        )
    return start


def with_same_forecast_errors(source: System, theta: Array, target: System, era: int) -> Array:
    """A start for other sunspots in an era, at which the forecast errors move much as they do in `source` at theta."""
    start = carry_over(source, theta, target)
    for regime in np.flatnonzero(np.array(source.timeline.eras) == era).tolist():
        before, places = source.regime(regime, source.sunspots_in(regime))
        after = target.regime(regime, target.sunspots_in(regime))[0]
        if after.sunspots:
            start = with_values(target, start, regime, _loadings(before, theta[places], after))
    return start


def _loadings(source: System, theta: Array, target: System) -> dict[str, float]:
    """The covariance of the shocks and the sunspots of `target`, by name. Empty if theta has no solution."""
    solver = Solver(source, theta)
    if not solver():
        return {}
    cov, count = solver.pieces().sigma, len(source.fundamentals)

    # The forecast errors that become sunspots respond to the source's shocks as its solution says.
    rows = [solver.stacked.variables.index(source.forecasts[name]) for name in target.sunspots]
    response = solver.work.impact[rows]

    # Part of each one's variance is made its own, because a search cannot leave a singular covariance.
    loadings = np.vstack([np.eye(count, len(cov)), math.sqrt(1 - OWN_SHARE) * response])
    own = OWN_SHARE * np.diag(response @ cov @ response.T) + (1e-2 * target.units.shocks[count:]) ** 2
    joint = loadings @ cov @ loadings.T + np.diag(np.concatenate([np.zeros(count), own]))
    values = covariance_values(target.shocks, joint, source.declaration.error_cov == "cholesky")

    # They also respond to the news in the exogenous columns as they did.
    for (row, shock), column in itertools.product(zip(rows, target.sunspot_shocks, strict=True), source.exog):
        values[f"news.{shock}.{column}"] = solver.work.drift[row, source.inputs.index((column, 0))]
    return values
