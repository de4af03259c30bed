"""Moving between the ways to describe the covariance of the shocks."""

from __future__ import annotations

import math
from collections.abc import Container, Iterator, Mapping

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError
from nkdet.formula.system import System, belongs_to, sunspot_shock
from nkdet.solution.statespace import lower_root

LEAST_OWN = 0.03
"""After a break, a search leaves a sunspot about this share of its standard deviation as its own.

Without any, the state at the break can be known exactly. The filter of an equilibrium that is not invertible is then
explosive, and the likelihood has spikes wherever the parameters happen to cancel the explosion.
"""


def covariance_values(shocks: tuple[str, ...], cov: Array, cholesky: bool) -> dict[str, float]:
    """The `sigma.` and `corr.` parameters, or the `chol.` ones, that give this covariance."""
    pairs = [(i, j) for i in range(len(shocks)) for j in range(i + 1)]
    if cholesky:
        root = lower_root(cov)
        return {f"chol.{shocks[i]}.{shocks[j]}": float(root[i, j]) for i, j in pairs}
    sd = np.sqrt(np.maximum(np.diag(cov), 0.0)).tolist()
    values = {f"sigma.{shock}": size for shock, size in zip(shocks, sd, strict=True)}
    for j, i in sorted((j, i) for i, j in pairs if j < i):
        corr = float(cov[i, j]) / (sd[i] * sd[j]) if sd[i] * sd[j] > 0 else 0.0
        values[f"corr.{shocks[j]}.{shocks[i]}"] = min(max(corr, -1.0), 1.0)
    return values


def _values_at(system: System, theta: Array, cholesky: bool) -> dict[str, float]:
    count = len(system.correlated)
    return covariance_values(system.correlated, system.stacked.at(theta).sigma[:count, :count], cholesky)


def in_cholesky(system: System, freed: Container[str] = ()) -> System:
    """The model with a Cholesky factor in place of standard deviations and correlations.

    An element is free if a free parameter moved it, or if it is in `freed`.
    """
    if system.has_breaks:
        if any(system.parameters.position[name] in system.parameters.spreads for name in system.parameters.versions):
            raise EstimationError(
                "Priors on the Cholesky factor cannot take a model with breaks in standard deviations or correlations. "
                "Give priors on those instead."
            )
        return system.with_plain(in_cholesky(system.plain, freed))
    parameters = system.parameters
    moved = parameters.values.copy()
    moved[parameters.free] = 0.99 * moved[parameters.free] + 1e-3
    before, after = (_values_at(system, at, True) for at in (parameters.values, moved))
    held = {name: value for name, value in before.items() if name not in freed and value == after[name]}
    return system.with_covariance("cholesky", params={k: v for k, v in before.items() if k not in held}, fixed=held)


def in_angles(system: System) -> System | None:
    """The same set of models with an angle in place of each correlation, if there is one.

    Unlike the Cholesky factor, angles leave the standard deviations apart, so that those can change at a break.
    """
    parameters, rng = system.parameters, np.random.default_rng(0)
    trial = {
        name: rng.uniform(0.1, 0.5) / len(system.shocks) if i in parameters.free else float(parameters.values[i])
        for i, name in enumerate(parameters.names)
    }
    free, angles = parameters.labels(parameters.free), dict[str, float]()
    for name, angle in _turned(system, trial):
        if abs(angles.setdefault(name, angle) - angle) > 1e-12 or (angle and name not in free):
            return None
    bounds = {name: pair for name, pair in system.declaration.bounds.items() if not name.startswith("corr.")}
    for names in system.timeline.names[1:]:
        own = [
            name
            for plain, name in names.items()
            if plain.startswith("corr.") and belongs_to(plain, system.sunspot_shocks)
        ]
        bounds |= dict.fromkeys(own, (-math.acos(LEAST_OWN), math.acos(LEAST_OWN)))
    return None if "cov" in parameters.kinds else system.variant(angles=True, bounds=bounds)


def _turned(system: System, values: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    """Each regime's correlations as angles, or the reverse if the system has angles."""
    for k, names in enumerate(system.timeline.names):
        shocks = (*system.fundamentals, *map(sunspot_shock, system.sunspots_in(k)))
        pairs = {(i, j): f"corr.{shocks[j]}.{shocks[i]}" for i in range(len(shocks)) for j in range(i)}
        given = np.zeros((len(shocks), len(shocks)))
        for place, name in pairs.items():
            given[place] = values.get(names.get(name, name), 0.0)
        if system.declaration.angles:
            left = np.hstack([np.ones((len(given), 1)), np.cumprod(np.cos(given), axis=1)[:, :-1]])
            root = left * (np.sin(given) + np.eye(len(given)))
            turned = np.clip(root @ root.T, -1.0, 1.0)
        else:
            root = lower_root(given + given.T + np.eye(len(given)))
            rest = np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1] - root**2
            turned = np.arctan2(root, np.sqrt(np.maximum(rest, 0.0)))
        yield from ((names.get(name, name), float(turned[place])) for place, name in pairs.items())


def translate(source: System, target: System, theta: Array) -> Array:
    """A parameter vector of `source` as one of `target`, which describes the same covariance another way."""
    values = dict(zip(source.parameters.names, theta.tolist(), strict=True))
    if source.declaration.angles or target.declaration.angles:
        values |= dict(_turned(source, values))
        return np.array([values[name] for name in target.parameters.names])
    values |= _values_at(source, theta, target.declaration.error_cov == "cholesky")
    return np.array([values[name] for name in target.parameters.names])
