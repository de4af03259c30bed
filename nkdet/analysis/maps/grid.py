"""Grids of parameter values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError
from nkdet.formula.declaration import read_names
from nkdet.formula.parameters import Parameters
from nkdet.formula.system import System
from nkdet.storage.codec import stored

MAX_POINTS = 200_000


@stored("grid", "indices axes")
@dataclass(frozen=True)
class Grid:
    """The product of sorted axes, one for each of the parameters `indices`. The last varies fastest."""

    indices: Array
    axes: tuple[Array, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(map(len, self.axes))

    @cached_property
    def points(self) -> Array:
        """One point a row."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))

    def lines(self, axis: int) -> Array:
        """The rows of `points` along one axis, one line a row."""
        return np.moveaxis(np.arange(len(self.points)).reshape(self.shape), axis, -1).reshape(-1, self.shape[axis])

    def changes(self, inside: Array) -> Array:
        """The rows of each two neighbours of which one is `inside` and the other is not, in that order."""
        lines = [self.lines(axis) for axis in range(len(self.axes))]
        pairs = np.vstack([np.column_stack([line[:, :-1].ravel(), line[:, 1:].ravel()]) for line in lines])
        pairs = pairs[inside[pairs[:, 0]] != inside[pairs[:, 1]]]
        return np.where(inside[pairs[:, :1]], pairs, pairs[:, ::-1])


@dataclass(frozen=True)
class GridRequest:
    """A grid as asked for. Each entry is an array of values, or None while its range is still to be chosen."""

    indices: list[int]
    axes: list[Array | None]
    count: int

    def complete(self, choose: Callable[[int], tuple[float, float]]) -> Grid:
        """The grid, with `choose` giving the range of each parameter that has none."""
        axes = [
            np.linspace(*choose(i), self.count) if axis is None else axis
            for i, axis in zip(self.indices, self.axes, strict=True)
        ]
        return Grid(np.array(self.indices, dtype=np.int64), tuple(axes))


def read_grid(grid: Any, parameters: Parameters, max_points: int = MAX_POINTS) -> GridRequest:
    """Names alone, or a mapping from names to values, to a tuple (low, high), or to None."""
    asked = dict(grid) if isinstance(grid, Mapping) else dict.fromkeys(read_names("grid", grid))
    if not asked:
        raise EstimationError("The grid is empty. Name a parameter, as in {'phi_pi': np.linspace(0.5, 3, 26)}.")
    indices = [parameters.index(name, "grid") for name in asked]
    count = {1: 101, 2: 41}.get(len(asked), max(int(2500 ** (1 / len(asked))), 3))

    def is_range(values: Any) -> bool:
        return isinstance(values, tuple) and len(values) == 2

    sizes = [count if v is None or is_range(v) else len(v) if hasattr(v, "__len__") else 1 for v in asked.values()]
    if math.prod(sizes) > max_points:
        raise EstimationError(
            f"The grid is too large: {' x '.join(map(str, sizes))} = {math.prod(sizes):,} points, and the limit "
            f"is {max_points:,}. Use fewer values or fewer parameters, or raise `max_points`."
        )
    axes: list[Array | None] = []
    for name, values in asked.items():
        try:
            axis = None if values is None else np.unique(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            axis = np.array([np.nan])
        if axis is not None and not (len(axis) and np.isfinite(axis).all()):
            raise EstimationError(f"The grid of '{name}' must hold finite numbers, or be a tuple (low, high).")
        axes.append(
            np.linspace(axis[0], axis[-1], count) if axis is not None and len(axis) == 2 and is_range(values) else axis
        )
    return GridRequest(indices, axes, count)


def sensible_range(system: System, index: int, centre: float, error: float = math.nan) -> tuple[float, float]:
    """The bounds if they are of a sensible width, else eight standard errors either side of `centre`."""
    lower, upper = system.parameters.lower[index], system.parameters.upper[index]
    reach = 8 * error if 0 < error < math.inf else max(abs(centre), system.units.parameters[index])
    if upper - lower <= 20 * max(reach, abs(centre)):
        return float(lower), float(upper)
    return float(max(lower, centre - reach)), float(min(upper, centre + reach))
