"""Plots of a model's dynamics. Frames with two column levels have (shock, series) columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet.report.figure import GREY, Canvas, colour, key, timeline

ROUNDING, ROUNDING_OF_A_BAND = 1e-10, 1e-6
"""A response, and a band from differences, that are this small against the series' largest are zero."""

LIGHT_GREY = "#bdbdbd"
DATA = {"color": "#a0a0a0", "linewidth": 1.8}


def _levels(frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    return list(frame.columns.unique(0)), list(frame.columns.unique(1))


def _names(canvas: Canvas, keys: Any) -> list[str]:
    return [canvas.name(name) for name in keys]


def _in_rows(count: int) -> int:
    """The columns of a grid that has few empty places."""
    return 2 if count == 4 else 3 if count <= 9 else 4


def responses(
    canvas: Canvas,
    frame: pd.DataFrame,
    ends: list[pd.DataFrame],
    band: str,
    sizes: Mapping[str, float],
    summed: Sequence[str],
) -> Any:
    """A row for each series and a column for each shock. `sizes` has each series' largest response to any shock."""
    shocks, series = _levels(frame)
    band = band if not ends or ends[0].notna().any(axis=None) else "no band, for lack of standard errors"
    pairs = [(shock, name) for name in series for shock in shocks]
    is_grid = len(shocks) > 1 and len(series) > 1
    shown = {name: canvas.name(name) + f", {canvas.name('cumulative')}" * (name in summed) for name in series}
    subjects = [f"{shown[name]} after {canvas.name(shock)}" for shock, name in pairs]
    size = (3.2, 2.3) if not is_grid else (2.7, 1.8) if len(shocks) <= 4 else (2.0, 1.5)
    axes = canvas.panels(subjects, len(shocks) if is_grid else _in_rows(len(pairs)), size)
    for axis, pair in zip(axes, pairs, strict=True):
        largest = sizes[pair[1]]
        is_zero = frame[pair].abs().max() <= ROUNDING * largest
        axis.axhline(0, color=GREY, linewidth=0.6)
        axis.plot(
            frame.index, np.where(is_zero, 0.0, frame[pair]), **canvas.line, label=canvas.entry("response", alone=True)
        )
        if ends and not (is_zero and all(end[pair].abs().max() <= ROUNDING_OF_A_BAND * largest for end in ends)):
            axis.fill_between(frame.index, ends[0][pair], ends[1][pair], **canvas.band, label=canvas.entry(band))
        elif is_zero:
            axis.update_datalim([(0, -0.1 * largest), (0, 0.1 * largest)])
            axis.autoscale_view()
        axis.margins(x=0)
    canvas.whole_ticks()
    of_shock = [f"{canvas.name(shock)} {canvas.name('shock')}" for shock, _ in pairs]
    of_series, across = [shown[name] for _, name in pairs], "periods after the shock"
    if len(shocks) == 1:
        side = f"{canvas.name('response to')}\n{of_shock[0]}"
        canvas.describe_grid(across, [side if i % canvas.columns == 0 else "" for i in range(len(pairs))], of_series)
    elif is_grid and canvas.columns != len(shocks):
        canvas.describe_grid(across, of_series, of_shock)
    else:
        rows = [name if i % canvas.columns == 0 else "" for i, name in enumerate(of_series)]
        canvas.describe_grid(across, rows, [name if i < len(shocks) else "" for i, name in enumerate(of_shock)])
    return canvas.finish()


def _stack(canvas: Canvas, axis: Any, at: Any, width: float, parts: pd.DataFrame) -> Any:
    """Bars of each column, positive ones upwards and negative ones downwards. Returns their sum."""
    above, below = np.zeros((2, len(parts)))
    for number, (cause, column) in enumerate(parts.items()):
        part, shade = column.fillna(0).to_numpy(), LIGHT_GREY if cause in ("initial", "covariance") else colour(number)
        axis.bar(at, part, width, np.where(part > 0, above, below), color=shade)
        key(axis, canvas.name(cause), color=shade)
        above, below = above + np.maximum(part, 0), below + np.minimum(part, 0)
    return above + below


def variance_shares(canvas: Canvas, frame: pd.DataFrame) -> Any:
    """Stacked shares by horizon, a panel for each series."""
    series, unconditional = _levels(frame)[1], not np.isfinite(frame.index[0])
    axes = canvas.panels(_names(canvas, series), _in_rows(len(series)), shareable=False)
    for axis, name in zip(axes, series, strict=True):
        shares = 100 * frame.xs(name, axis=1, level=1)
        _stack(canvas, axis, ["unconditional"] if unconditional else frame.index, 1.0, shares)
        axis.set_ylim(shares.clip(upper=0).sum(axis=1).min(), max(shares.clip(lower=0).sum(axis=1).max(), 100))
        axis.margins(x=0)
    if not unconditional:
        canvas.whole_ticks()
    canvas.describe_grid("forecast horizon", "share of variance (%)", [canvas.heading(name) for name in series])
    return canvas.finish()


def history(canvas: Canvas, frame: pd.DataFrame) -> Any:
    """Each cause's part as stacked bars, under the series less its mean."""
    frame = frame.drop(columns="mean", level=0)
    series, (time, unit) = _levels(frame)[1], timeline(frame.index)
    axes = canvas.panels(_names(canvas, series), 1, (8.0, 2.2), shareable=False)
    for axis, name in zip(axes, series, strict=True):
        total = _stack(canvas, axis, time, (time[-1] - time[0]) / (len(time) - 1), frame.xs(name, axis=1, level=1))
        axis.plot(time, total, color="black", linewidth=1.1, label=canvas.name("series less its mean"))
        canvas.mark(axis, frame.index)
        axis.use_sticky_edges = False
    canvas.whole_ticks()
    canvas.describe_grid(unit, [canvas.heading(name) for name in series], [""] * len(series))
    return canvas.finish()


def paths(
    canvas: Canvas,
    data: pd.DataFrame,
    path: pd.DataFrame,
    meaning: str,
    *,
    ends: list[pd.DataFrame],
    band: str = "",
    baseline: pd.DataFrame | None = None,
    conditions: pd.DataFrame | None = None,
) -> Any:
    """The data with a forecast or another `path`, its interval, and any `conditions` with the path without them."""
    axes = canvas.panels(_names(canvas, path.columns), 1, (7.0, 2.0))
    (before, unit), (time, _) = timeline(data.index), timeline(path.index)
    for axis, name in zip(axes, path.columns, strict=True):
        axis.plot(before, data[name], **DATA, label=canvas.name("data"))
        canvas.mark(axis, data.index)
        if baseline is not None and not canvas.layer:
            axis.plot(time, baseline[name], color=GREY, linestyle=":", label=canvas.name("without the conditions"))
        dots = "." if len(path) < 3 else None
        axis.plot(time, path[name], **canvas.line, marker=dots, label=canvas.entry(meaning, alone=True))
        if ends and len(path) == 1:
            axis.vlines(time, ends[0][name], ends[1][name], color=canvas.colour, label=canvas.entry(band))
        elif ends:
            axis.fill_between(time, ends[0][name], ends[1][name], **canvas.band, label=canvas.entry(band))
        if conditions is not None and name in conditions:
            axis.plot(time, conditions[name], "o", color=canvas.colour, markersize=3.5, label=canvas.entry("condition"))
    canvas.whole_ticks()
    canvas.describe_grid(unit, _names(canvas, path.columns), [""] * len(axes))
    return canvas.finish()


def fit(canvas: Canvas, data: pd.DataFrame, fitted: pd.DataFrame, shocks: pd.DataFrame) -> Any:
    """The data and their one-step predictions, then the shocks."""
    titles = _names(canvas, data.columns) + [f"{canvas.name(name)} {canvas.name('shock')}" for name in shocks.columns]
    axes = canvas.panels(titles, min(max(data.shape[1], shocks.shape[1]), 4), (3.4, 2.4))
    time, unit = timeline(fitted.index)
    for axis, name in zip(axes, data.columns, strict=False):
        axis.plot(time, data.loc[fitted.index, name], **DATA, label=canvas.name("data"))
        axis.plot(time, fitted[name], **canvas.line, linewidth=1.0, label=canvas.entry("one-step prediction"))
        canvas.mark(axis, fitted.index)
    for axis, name in zip(axes[data.shape[1] :], shocks.columns, strict=True):
        axis.axhline(0, color=GREY, linewidth=0.6)
        axis.plot(timeline(shocks.index)[0], shocks[name], **canvas.line, linewidth=1.0)
        canvas.mark(axis, shocks.index)
    canvas.whole_ticks()
    canvas.describe_grid(unit, "", titles)
    return canvas.finish()


def autocorrelations(canvas: Canvas, model: pd.DataFrame, data: pd.DataFrame | None) -> Any:
    """Autocorrelations by lag (rows), a panel for each series."""
    titles = _names(canvas, model.columns)
    for axis, name in zip(canvas.panels(titles, _in_rows(len(titles))), model.columns, strict=True):
        axis.plot(model[name], **canvas.line, marker="o", markersize=4, label=canvas.entry("model"))
        if data is not None:
            axis.plot(data[name], "s", color=canvas.colour, fillstyle="none", markersize=6, label=canvas.entry("data"))
    canvas.whole_ticks()
    canvas.describe_grid("lag", "autocorrelation", titles)
    return canvas.finish()


def correlogram(canvas: Canvas, frame: pd.DataFrame, nobs: int) -> Any:
    """Residual autocorrelations by lag (rows), with the 95% band of white noise."""
    titles, half = _names(canvas, frame.columns), 1.96 / nobs**0.5
    for axis, name in zip(canvas.panels(titles, _in_rows(len(titles))), frame.columns, strict=True):
        axis.bar(frame.index + 0.3 * canvas.layer, frame[name], 0.3, color=canvas.colour)
        key(axis, canvas.entry("residuals", alone=True), color=canvas.colour)
        axis.axhspan(-half, half, **canvas.band, label=canvas.entry("95% band of white noise"))
    canvas.whole_ticks()
    canvas.describe_grid("lag", "autocorrelation", titles)
    return canvas.finish()


def _rows(canvas: Canvas, axis: Any, names: Any) -> Any:
    """The height of each name on an axis that lists names downwards. New ones are added to those already there."""
    names = [canvas.term(name) for name in names]
    listed = list(dict.fromkeys([*(text.get_text() for text in axis.get_yticklabels() if canvas.layer), *names]))
    axis.set_yticks(range(len(listed)), listed)
    axis.set_ylim(len(listed) - 0.4, -0.6)
    return np.array([listed.index(name) for name in names]) + 0.2 * canvas.layer


def dots(canvas: Canvas, values: pd.Series, meaning: str) -> Any:
    """A line from zero for each parameter."""
    (axis,) = canvas.panels([meaning], size=(5.5, 0.8 + 0.25 * len(values)))
    heights = _rows(canvas, axis, values.index)
    axis.hlines(heights, 0, values.to_numpy(), color=canvas.colour, linewidth=1.0)
    text = canvas.entry("independence", alone=True)
    axis.plot(values.to_numpy(), heights, "o", color=canvas.colour, clip_on=False, label=text)
    axis.set_xlim(0, 1)
    canvas.describe(axis, canvas.name(meaning), canvas.name("parameter"))
    return canvas.finish()


def coefficients(canvas: Canvas, table: pd.DataFrame, band: str) -> Any:
    """A panel for each series, from rows (series, term) whose last two columns are the ends of an interval."""
    band = band if table["std err"].notna().any() else "no interval, for lack of standard errors"
    series, terms = list(table.index.unique(0)), table.index.unique(1)
    titles = _names(canvas, series)
    axes = canvas.panels(titles, _in_rows(len(series)), (3.2, 0.8 + 0.24 * len(terms)))
    for axis, name in zip(axes, series, strict=True):
        own, heights = table.loc[name], _rows(canvas, axis, terms)
        axis.axvline(0, color=GREY, linewidth=0.6)
        axis.plot(
            own["coef"], heights, "o", color=canvas.colour, markersize=4, label=canvas.entry("estimate", alone=True)
        )
        axis.hlines(heights, own.iloc[:, -2], own.iloc[:, -1], color=canvas.colour, label=canvas.entry(band))
    canvas.describe_grid("coefficient", "term", titles)
    return canvas.finish()
