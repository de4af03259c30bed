"""Projections of the Anderson-Rubin confidence set."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate
from nkdet.estimators.anderson_rubin.projected_set import Projection
from nkdet.estimators.anderson_rubin.projector import Projector, extent, quadric_projection
from nkdet.exceptions import EstimationError, check_choice, check_level
from nkdet.formula.declaration import read_values
from nkdet.formula.hypotheses import parse_restrictions
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import at_bounds
from nkdet.optimize.multistart import filled
from nkdet.replications.parallel import run


def projection(estimate: AREstimate, combination: str | Mapping[str, float], alpha: float, method: str) -> Projection:
    """The projection on one linear combination."""
    check_choice("method", method, ("search", "closed_form"))
    check_level(alpha)
    weights, constant = _weights(estimate, combination)
    name = combination if isinstance(combination, str) else " + ".join(f"{w:g}*{n}" for n, w in combination.items())
    if method == "search":
        (found,) = search_projections(estimate, {name: weights}, alpha, n_jobs=1)
    else:
        problem = estimate.problem
        found = Projection(
            name, alpha, quadric_projection(problem, estimate.theta, weights, estimate.reference.critical(alpha))
        )
    return replace(found, intervals=[(float(low + constant), float(high + constant)) for low, high in found.intervals])


def search_projections(
    estimate: AREstimate, combinations: Mapping[str, Array], alpha: float, n_jobs: int | None
) -> list[Projection]:
    """The projection on each of some named weights on the estimated parameters."""
    check_level(alpha)
    free, critical = estimate.fit.free, estimate.reference.critical(alpha)
    if estimate.fit.value > critical or not combinations:
        return [Projection(name, alpha, []) for name in combinations]
    box = Box.around(estimate.system, estimate.theta, free)
    projector = Projector(
        criterion=estimate.problem.criterion,
        theta=estimate.theta,
        free=free,
        box=box,
        optima=[theta[free] for theta in estimate.optima],
        critical=critical,
        streams=estimate.streams,
    )
    tasks = []
    errors = estimate.covariance.errors(np.array(list(combinations.values())))
    for weights, error in zip(combinations.values(), errors, strict=True):
        # The scan's step is the standard error, or where that is of no use a share of the range of the starts.
        width = 0.1 * np.abs(weights) @ (box.high - box.low)
        tasks.append((weights, float(min(error, 10 * width) if error > 0 else width)))
    found = []
    for (name, weights), pieces in zip(combinations.items(), run(projector, tasks, n_jobs, "projections"), strict=True):
        ends = np.array([end for end in np.ravel(pieces) if math.isfinite(end)])
        least, most = np.array(extent(weights, box.lower, box.upper))
        cut_off = at_bounds(ends, least, most, np.abs(weights) @ box.unit).any()
        found.append(Projection(name, alpha, pieces, bool(cut_off)))
    return found


def _weights(estimate: AREstimate, combination: str | Mapping[str, float]) -> tuple[Array, float]:
    """The weights on the estimated parameters, and the constant."""
    parameters, free = estimate.system.parameters, estimate.fit.free
    if not isinstance(combination, str):
        weights, constant = np.zeros(len(estimate.theta)), 0.0
        for name, weight in read_values("combination", combination).items():
            weights[parameters.index(name, "combination")] = weight
    else:
        nodes = parse_restrictions(estimate.system, combination)
        (value, *_), (weights, *_) = estimate.system.evaluate(nodes, estimate.theta)
        elsewhere = estimate.system.evaluate(nodes, filled(estimate.theta, free, 0.9 * estimate.theta[free] + 0.013))[
            1
        ][0]
        if len(nodes) > 1 or not np.allclose(weights[free], elsewhere[free], rtol=1e-10, atol=0):
            raise EstimationError(f"'{combination}' is not one linear combination. Write it like 'rho1 + 2*rho2'.")
        constant = value - weights[free] @ estimate.theta[free]
    if not weights[free].any() or any(weights[i] for i in parameters.free if i not in free):
        raise EstimationError(f"The combination must be of the parameters tested: {', '.join(estimate.names)}.")
    return weights[free], constant
