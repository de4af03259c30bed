"""Moving between the ways to describe the covariance of the shocks."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.solution.statespace import lower_root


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
    parameters = system.parameters
    moved = parameters.values.copy()
    moved[parameters.free] = 0.99 * moved[parameters.free] + 1e-3
    before, after = (_values_at(system, at, True) for at in (parameters.values, moved))
    held = {name: value for name, value in before.items() if name not in freed and value == after[name]}
    return system.with_covariance("cholesky", params={k: v for k, v in before.items() if k not in held}, fixed=held)


def translate(source: System, target: System, theta: Array) -> Array:
    """A parameter vector of `source` as one of `target`, which describes the same covariance another way."""
    values = dict(zip(source.parameters.names, theta.tolist(), strict=True))
    values |= _values_at(source, theta, target.declaration.error_cov == "cholesky")
    return np.array([values[name] for name in target.parameters.names])
