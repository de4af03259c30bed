"""Plots of determinacy regions and confidence sets, from tables with a row for each point of a grid.

A boundary is drawn between the grid's points, and never puts one of them on the wrong side.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.analysis.maps.grid import Grid
from nkdet.analysis.maps.outline import cells
from nkdet.report.figure import GREY, Canvas, key

SHADES = {"determinate": "#f3f3f3", "indeterminate": "#f6c98f", "no_stable_solution": "#a9a9a9"}
BLUR, BARELY = 1.5, 1e-3
"""The grid steps over which a boundary without a measure is smoothed, and the least margin of a point."""


def _on_grid(values: pd.Series, table: pd.DataFrame, names: list[str], how: str) -> tuple[list[Array], Array]:
    """The axes of one or two parameters, and the values over them, reduced by `how` over any others."""
    reduced = values.groupby([table[name] for name in names]).agg(how)
    axes = [np.unique(table[name]) for name in names]
    field = reduced.to_numpy(dtype=float).reshape([len(axis) for axis in axes])
    for j, axis in enumerate(axes):
        if len(axis) == 1:
            axes[j], field = axis + np.array([-0.05, 0.05]) * max(abs(axis[0]), 1.0), np.repeat(field, 2, axis=j)
    return axes, field


def _signed(inside: Array, measure: Array | None = None) -> Array:
    """A field that is positive just where `inside` is: the `measure` wherever that agrees, else `inside` blurred."""
    from scipy import ndimage

    sign = np.where(inside, 1.0, -1.0)
    field = ndimage.gaussian_filter(sign, BLUR, mode="nearest")
    field = sign * np.maximum(sign * field, BARELY)
    if measure is None:
        return np.asarray(field)
    agrees = np.isfinite(measure) & (sign * measure > -BARELY)
    return np.where(agrees, sign * np.maximum(sign * measure, 1e-12), field)


def _area(
    axis: Any,
    axes: list[Array],
    field: Array,
    fill: dict[str, Any] | None,
    edge: dict[str, Any] | None,
    boundary: pd.DataFrame | None = None,
) -> None:
    """Fill and outline where a field is positive. On one axis, a `boundary` has the exact crossings."""
    if not (field > 0).any():
        return
    if len(axes) == 1:
        (x,), changes = axes, np.flatnonzero(np.diff(field > 0))
        crossings = [x[i] + (x[i + 1] - x[i]) * field[i] / (field[i] - field[i + 1]) for i in changes]
        crossings = crossings if boundary is None else boundary.iloc[:, 0].tolist()
        ends = [*([x[0]] if field[0] > 0 else []), *crossings, *([x[-1]] if field[-1] > 0 else [])]
        if fill:
            for low, high in zip(ends[::2], ends[1::2], strict=True):
                axis.axvspan(low, high, linewidth=0, zorder=0, **fill)
        if edge:
            for crossing in crossings:
                axis.axvline(crossing, linewidth=0.8, **edge)
        return
    if fill:
        axis.contourf(*axes, field.T, [0, field.max() + 1], colors=[fill["color"]], alpha=fill.get("alpha"), zorder=0)
    if edge and (field < 0).any():
        axis.contour(*axes, field.T, [0], colors=[edge["color"]], linestyles=[edge["linestyle"]], linewidths=1.0)


def _exact_areas(
    axis: Any, grid: Grid, code: Array, boundary: Array, fills: list[dict[str, Any] | None], edge: dict[str, Any]
) -> None:
    """Fill each status, by its `code`, up to a `boundary` with a row for each of the grid's `changes`."""
    from matplotlib.collections import LineCollection
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    polygons, segments = cells(grid, code, boundary)
    for number, fill in enumerate(fills):
        if fill and polygons[number]:
            whole = Path.make_compound_path(*(Path([*one, one[0]], closed=True) for one in polygons[number]))
            axis.add_artist(PathPatch(whole, linewidth=0, zorder=0, **fill))
    axis.add_collection(LineCollection(segments, colors=edge["color"], linestyles=edge["linestyle"], linewidths=1.0))
    axis.update_datalim(grid.points[[0, -1]])
    axis.margins(0)


def _shade(
    canvas: Canvas, axis: Any, table: pd.DataFrame, names: list[str], boundary: pd.DataFrame | None = None
) -> None:
    """Colour the regions, or only outline them over another result's. A point takes its most frequent status."""
    from scipy import ndimage

    counts = [_on_grid(table["status"] == status, table, names, "sum") for status in SHADES]
    axes, code = counts[0][0], np.argmax([count for _, count in counts], axis=0)
    measure = None
    if "spectral_radius" in table:
        measure = np.where(code < 2, 1 - _on_grid(table["spectral_radius"], table, names, "median")[1], np.nan)
    # The determinate region is painted last, so under it the others go on as they are at its edge.
    nearest = ndimage.distance_transform_edt(code == 0, return_distances=False, return_indices=True)
    unique, unstable = _signed(code == 0, measure), _signed(code[tuple(nearest)] == 2)
    edge = canvas.line if canvas.layer else {"color": GREY, "linestyle": "-"}
    fills = {status: None if canvas.layer else {"color": shade} for status, shade in SHADES.items()}
    if (code > 0).any():
        _area(axis, axes, np.ones(code.shape), fills["indeterminate"], None)
    is_exact = boundary is not None and code.size == len(table)
    if boundary is not None and is_exact and len(axes) == 2:
        _exact_areas(axis, Grid(np.arange(2), tuple(axes)), code.ravel(), boundary.to_numpy(), [*fills.values()], edge)
    else:
        _area(axis, axes, unstable, fills["no_stable_solution"], None)
        _area(axis, axes, unique, fills["determinate"], edge, boundary if is_exact else None)
    for number, (status, shade) in enumerate(SHADES.items()):
        if (code == number).any() and not canvas.layer:
            key(axis, canvas.entry(status.replace("_", " ")), facecolor=shade, edgecolor=GREY, linewidth=0.4)
    if canvas.layer:
        axis.plot([], [], **edge, linewidth=1.0, label=canvas.entry("boundary of determinacy"))
    axis.margins(x=0)


def regions(canvas: Canvas, table: pd.DataFrame, names: list[str], boundary: pd.DataFrame | None) -> Any:
    """Where a grid of one or two parameters is determinate."""
    titles = [*map(canvas.name, names), canvas.name("spectral radius")][:2]
    (axis,) = canvas.panels([" against ".join(titles[::-1])], size=(5.8, 4.0), exact=True)
    _shade(canvas, axis, table, names, boundary)
    if len(names) == 1:
        axis.plot(table[names[0]], table["spectral_radius"], **canvas.line, label=canvas.entry("spectral radius of S"))
        axis.axhline(1, color=GREY, linewidth=0.6)
    canvas.describe(axis, *titles)
    return canvas.finish()


def confidence_set(
    canvas: Canvas, table: pd.DataFrame, names: list[str], estimate: Mapping[str, float], alpha: float
) -> Any:
    """The p-value curve of one parameter, or the set's projection on each pair, over `status` if there is one."""
    pairs = [list(pair) for pair in itertools.combinations(names, 2)] or [names]
    subjects = [" against ".join(map(canvas.name, [*pair, "p-value"][1::-1])) for pair in pairs]
    axes = canvas.panels(subjects, size=(5.8, 4.2) if len(pairs) == 1 else (3.6, 3.1), exact=True)
    fill = {"color": canvas.colour, "alpha": 0.35}
    for axis, pair in zip(axes, pairs, strict=True):
        if "status" in table:
            _shade(canvas, axis, table, pair)
        (grid, pvalues), (_, accepted) = (_on_grid(table[name], table, pair, "max") for name in ("pvalue", "accepted"))
        if len(pair) == 1:
            axis.plot(grid[0], pvalues, **canvas.line, linewidth=1.0)
            axis.fill_between(grid[0], alpha, pvalues, where=accepted > 0, interpolate=True, linewidth=0, **fill)
            axis.axhline(alpha, color="black", linestyle="--", linewidth=0.8, label=f"p = {alpha:g}")
            axis.axvline(estimate[pair[0]], color=canvas.colour, linestyle=":", label=canvas.entry("estimate"))
            axis.set_ylim(0, 1)
        else:
            # On the normal scale, p-values are close to linear between the points.
            margin = special.ndtri(np.clip(pvalues, 1e-12, 1 - 1e-12)) - special.ndtri(alpha)
            _area(axis, grid, _signed(accepted > 0, margin), fill, canvas.line)
            star = {"color": canvas.colour, "markeredgecolor": "white", "markersize": 14, "clip_on": False}
            axis.plot(*(estimate[name] for name in pair), "*", **star, zorder=3, label=canvas.entry("estimate"))
            axis.update_datalim([[values[end] for values in grid] for end in (0, -1)])
            axis.margins(0)
        words = f"{100 * (1 - alpha):g}% confidence set"
        key(axis, canvas.entry(words if accepted.any() else f"{words} (empty)"), linewidth=0, **fill)
        titles = [*map(canvas.name, pair), canvas.name("p-value")]
        canvas.describe(axis, titles[0], titles[1], "" if accepted.any() else "The set is empty")
    return canvas.finish()
