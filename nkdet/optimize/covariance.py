"""Covariances of estimates that do not hide what the data fail to identify."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array, Objective
from nkdet.storage.codec import stored

FLAT = 1e-6
"""A direction is unidentified if its singular value, with columns of unit length, is below this."""


@stored("directions", "kept null scale singular")
@dataclass(frozen=True)
class Directions:
    """A split of the parameter space. Columns of `kept` are identified, and columns of `null` are not.

    `scale` is the sensitivity to each parameter; both sets of columns are orthonormal in those units.
    """

    kept: Array
    null: Array
    scale: Array
    singular: Array

    @property
    def unidentified(self) -> Array:
        """Whether each parameter takes part in a flat direction."""
        return np.asarray(np.linalg.norm(self.null, axis=1) > 1e-4)

    @property
    def basis(self) -> Array:
        """The identified directions in the parameters' own units."""
        return np.asarray(self.kept / self.scale[:, None])


def directions(jacobian: Array, x: Array, unit: Array) -> Directions:
    """The directions in which a function with this Jacobian does and does not move. `unit` is x's natural size."""
    scale = np.linalg.norm(jacobian, axis=0)
    reach = scale * np.maximum(np.abs(x), unit)
    dead = reach <= 1e-9 * max(reach.max(initial=0.0), 1e-300)
    scale = np.where(dead, 1.0 / unit, scale)
    columns = np.vstack([np.where(dead, 0.0, jacobian / scale), np.zeros((len(x), len(x)))])
    _, singular, rows = np.linalg.svd(columns, full_matrices=False)
    rank = int(np.sum(singular > FLAT))
    return Directions(rows[:rank].T, rows[rank:].T, scale, singular)


@stored("covariance", "core held split definite")
@dataclass(frozen=True)
class Covariance:
    """The covariance of the identified combinations of the parameters that are not `held` at a bound.

    `core` is over those parameters, and NaN if the Hessian was not `definite`.
    """

    core: Array
    held: Array
    split: Directions
    definite: bool = True

    @classmethod
    def regular(cls, core: Array, held: Array) -> Covariance:
        """A covariance that was found some other way, with every direction identified."""
        k = len(core)
        return cls(core, held, Directions(np.eye(k), np.zeros((k, 0)), np.ones(k), np.ones(k)))

    @property
    def unidentified(self) -> Array:
        """Whether each parameter takes part in a flat direction."""
        flags = np.zeros(len(self.held), dtype=bool)
        flags[~self.held] = self.split.unidentified
        return flags

    def of(self, gradients: Array) -> Array:
        """The delta-method covariance of functions with these gradients (rows); NaN for any not estimable."""
        moving = gradients[:, ~self.held]
        in_units = moving / self.split.scale
        size = np.linalg.norm(in_units, axis=1)
        lost = np.linalg.norm(in_units @ self.split.null, axis=1) > 1e-4 * size
        lost |= (size == 0) & gradients.any(axis=1)
        cov = moving @ self.core @ moving.T
        cov[lost] = cov[:, lost] = np.nan
        return np.asarray(cov)

    def errors(self, gradients: Array) -> Array:
        """The standard errors that `of` gives, without forming the covariances between the functions."""
        blocks = [np.diag(self.of(gradients[i : i + 256])) for i in range(0, len(gradients), 256)]
        return np.asarray(np.sqrt(np.maximum(np.concatenate([np.zeros(0), *blocks]), 0.0)))


def sandwich(split: Directions, held: Array, bread: Array, meat: Array | None = None) -> Covariance:
    """bread^-1 meat bread^-1, or bread^-1, over the identified directions."""
    basis = split.basis
    reduced = basis.T @ bread @ basis
    if not np.isfinite(reduced).all() or np.linalg.eigvalsh(reduced).min(initial=1.0) <= 0:
        return Covariance(np.full_like(bread, np.nan), held, split, definite=False)
    inverse = basis @ np.linalg.solve(reduced, basis.T)
    return Covariance(inverse if meat is None else inverse @ meat @ inverse, held, split)


def small_steps(x: Array, unit: Array, share: float = 1e-5) -> Array:
    """Steps for differences, in proportion to each value unless that is tiny against its natural size."""
    return np.asarray(share * np.maximum(np.abs(x), 1e-2 * unit))


def differences(function: Callable[[Array], Array | None], x: Array, steps: Array) -> Array:
    """The Jacobian by central differences, one-sided where `function` returns None."""
    centre = function(x)
    assert centre is not None
    out = np.full((centre.size, len(x)), np.nan)
    for i, move in enumerate(np.diag(steps)):
        above, below = function(x + move), function(x - move)
        width = steps[i] * ((above is not None) + (below is not None))
        if width:
            out[:, i] = ((centre if above is None else above) - (centre if below is None else below)).ravel() / width
    return out


def hessian(objective: Objective, x: Array, steps: Array) -> Array:
    """The Hessian, by central differences of the gradient."""

    def gradient(at: Array) -> Array | None:
        grad = np.zeros(len(at))
        return grad if math.isfinite(objective(at, grad)) else None

    if gradient(x) is None:
        return np.full((len(x), len(x)), np.nan)
    measured = differences(gradient, x, steps)
    return np.asarray(0.5 * (measured + measured.T))


def at_bounds(x: Array, lower: Array, upper: Array, unit: Array | float) -> Array:
    """Whether each value sits on one of its bounds."""
    near = 1e-8 * np.minimum(np.maximum(np.abs(x), 1e-2 * unit), upper - lower)
    return np.asarray((x - lower <= near) | (upper - x <= near))
