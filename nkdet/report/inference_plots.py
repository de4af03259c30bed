"""Plots of confidence sets, determinacy regions and sampling distributions."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet.report.figure import BLUE, GREY, ORANGE, colour, label, legend, panels, timeline

_REGIONS = {"determinate": "#f3f3f3", "indeterminate": "#f6c98f", "no_stable_solution": "#a9a9a9"}


def _edges(values: Any) -> Any:
    values = np.asarray(values, dtype=float)
    if len(values) == 1:
        return values[0] + np.array([-0.5, 0.5]) * max(abs(values[0]), 1.0) * 0.1
    middle = 0.5 * (values[1:] + values[:-1])
    return np.r_[2 * values[0] - middle[0], middle, 2 * values[-1] - middle[-1]]


def _shade(axis: Any, table: pd.DataFrame, names: list[str]) -> list[Any]:
    """Colour the cells by status. Over further parameters a cell takes its most frequent one."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    counts = pd.get_dummies(table["status"]).reindex(columns=list(_REGIONS), fill_value=False)
    counts = counts.groupby([table[name] for name in names]).sum()
    codes = pd.Series(counts.to_numpy().argmax(axis=1), index=counts.index)
    style = {
        "cmap": ListedColormap(list(_REGIONS.values())),
        "vmin": -0.5,
        "vmax": 2.5,
        "zorder": 0,
        "rasterized": True,
    }
    if len(names) == 1:
        axis.pcolormesh(
            _edges(codes.index), [0, 1], codes.to_numpy()[None, :], transform=axis.get_xaxis_transform(), **style
        )
    else:
        cells = codes.unstack(0)
        axis.pcolormesh(_edges(cells.columns), _edges(cells.index), cells.to_numpy(), **style)
    present = set(table["status"])
    return [
        Patch(facecolor=shade, edgecolor=GREY, linewidth=0.4, label=status.replace("_", " "))
        for status, shade in _REGIONS.items()
        if status in present
    ]


def regions(table: pd.DataFrame, names: list[str]) -> Any:
    """Where a grid of one or two parameters is determinate."""
    figure, (axis,) = panels(1, size=(5.8, 4.0))
    handles = _shade(axis, table, names)
    if len(names) == 1:
        handles += axis.plot(table[names[0]], table["spectral_radius"], color=BLUE, label="spectral radius of S")
        axis.axhline(1, color=GREY, linewidth=0.6)
        low, high = min(table["spectral_radius"].min(), 0.99), max(table["spectral_radius"].max(), 1.01)
        axis.set(xlim=_edges(table[names[0]])[[0, -1]], ylim=(low - 0.05 * (high - low), high + 0.05 * (high - low)))
    label(axis, names[0], names[1] if len(names) > 1 else "spectral radius")
    return legend(figure, handles)


def confidence_set(table: pd.DataFrame, names: list[str], estimate: Mapping[str, float], alpha: float) -> Any:
    """The p-value curve of one parameter, or the accepted points of each pair, over `status` if there is one."""
    pairs = [list(pair) for pair in itertools.combinations(names, 2)] or [names]
    figure, axes = panels(len(pairs), size=(5.8, 4.2) if len(pairs) == 1 else (3.6, 3.1))
    level, handles = f"{100 * (1 - alpha):g}% confidence set", {}
    for axis, pair in zip(axes, pairs, strict=True):
        shaded = _shade(axis, table, pair) if "status" in table else []
        accepted = table.loc[table["accepted"], pair].drop_duplicates()
        if len(pair) == 1:
            axis.plot(table[pair[0]], table["pvalue"], color=GREY, linewidth=1.0)
            axis.plot(
                accepted[pair[0]], table.loc[accepted.index, "pvalue"], "o", color=BLUE, markersize=3, label=level
            )
            axis.axhline(alpha, color="black", linestyle="--", linewidth=0.8, label=f"p = {alpha:g}")
            axis.axvline(estimate[pair[0]], color=ORANGE, label="estimate")
            axis.set_ylim(0, 1)
        else:
            across = max(table[name].nunique() for name in pair) * (1.0 if len(pairs) == 1 else 1.6)
            axis.plot(
                accepted[pair[0]],
                accepted[pair[1]],
                "o",
                color=BLUE,
                markersize=min(130 / across, 5),
                markeredgewidth=0,
                label=level,
            )
            axis.plot(
                *(estimate[name] for name in pair),
                "*",
                color=ORANGE,
                markeredgecolor="black",
                markersize=14,
                label="estimate",
                clip_on=False,
            )
            axis.update_datalim([[_edges(np.unique(table[name]))[end] for name in pair] for end in (0, -1)])
            axis.margins(0)
        label(axis, pair[0], pair[1] if len(pair) > 1 else "p-value", "" if len(accepted) else "The set is empty")
        handles.update({handle.get_label(): handle for handle in [*shaded, *axis.get_legend_handles_labels()[0]]})
    return legend(figure, list(handles.values()))


def _density(draws: Any, at: Any, low: float = -np.inf) -> Any:
    """An Epanechnikov estimate, reflected at the lower end of the support."""
    draws = np.asarray(draws)[:: max(len(draws) // 20_000, 1)]
    spread = min(draws.std(), np.subtract(*np.percentile(draws, [75, 25])) / 1.34) or draws.std() or 1e-12
    width = 2.34 * spread * len(draws) ** -0.2
    mirrored = np.r_[draws, 2 * low - draws] if np.isfinite(low) else draws
    return np.maximum(1 - ((at[:, None] - mirrored) / width) ** 2, 0).sum(axis=1) * 0.75 / (width * len(draws))


def likelihood_ratio(null: Any, alternative: Any, df: int, statistic: float) -> Any:
    """The bootstrap densities beside the asymptotic one: Cho and Moreno's Figure 3."""
    from scipy import stats

    figure, (axis,) = panels(1, size=(6.4, 3.6))
    top = max(1.1 * statistic, *(np.quantile(draws, 0.99) for draws in (null, alternative) if len(draws)))
    at = np.linspace(top / 300, top, 300)
    axis.plot(at, stats.chi2.pdf(at, df), color="black", linestyle=":", label=f"asymptotic, chi-squared({df})")
    axis.plot(at, _density(null, at, 0.0), color=BLUE, label="bootstrap, under the model")
    if len(alternative):
        axis.plot(at, _density(alternative, at, 0.0), color=ORANGE, linestyle="--", label="bootstrap, under the VAR")
    axis.axvline(statistic, color=GREY, linewidth=1.0, label="statistic on the data")
    axis.set_xlim(0, top)
    axis.set_ylim(bottom=0)
    label(axis, "likelihood ratio statistic", "density")
    return legend(figure)


def rejection_curves(pvalues: pd.DataFrame) -> Any:
    """The share of samples rejected at each nominal level, for each column of p-values."""
    figure, (axis,) = panels(1, size=(5.8, 3.8))
    levels = np.linspace(0, 0.25, 126)
    axis.plot(levels, levels, color=GREY, linestyle=":", label="nominal")
    for number, name in enumerate(pvalues.columns):
        column = pvalues[name].dropna().to_numpy()
        axis.plot(
            levels, (column[:, None] < levels).sum(axis=0) / max(len(column), 1), color=colour(number), label=name
        )
    label(axis, "nominal level", "share of samples rejected")
    return legend(figure)


def wald_path(statistics: pd.Series, critical: float, interval: pd.Index) -> Any:
    """The Wald statistic by break date."""
    figure, (axis,) = panels(1, size=(6.4, 3.4))
    time, unit = timeline(statistics.index)
    axis.axvspan(*timeline(interval)[0], color=ORANGE, alpha=0.25, linewidth=0, label="90% interval of the date")
    axis.plot(time, statistics.to_numpy(), color=BLUE, label="Wald statistic")
    axis.axhline(critical, color="black", linestyle="--", linewidth=0.8, label="5% critical value")
    label(axis, f"start of the second regime ({unit})", "Wald statistic")
    return legend(figure)


def rolling(table: pd.DataFrame, window: int) -> Any:
    """The likelihood ratio between the regions by window, above a row of marks for each conclusion."""
    from matplotlib import pyplot

    figure, (top, bottom) = pyplot.subplots(
        2, figsize=(7.0, 4.4), sharex=True, height_ratios=(3, 1), layout="constrained"
    )
    time, unit = timeline(table.index)
    top.axhline(0, color=GREY, linewidth=0.6)
    top.plot(time, table["stat"], color=GREY, linewidth=0.8)
    marks = {
        "indeterminate": (ORANGE, "^", "favours indeterminacy"),
        "determinate": (BLUE, "v", "favours determinacy"),
        "inconclusive": (GREY, ".", "favours neither"),
    }
    for word, (shade, marker, text) in marks.items():
        if (chosen := (table["favours"] == word).to_numpy()).any():
            top.plot(time[chosen], table["stat"][chosen], marker, color=shade, markersize=5, label=text)
    words = ["determinate", "inconclusive", "indeterminate", "misspecified"]
    words += ["failed"] if (table["conclusion"] == "failed").any() else []
    for row, word in enumerate(words):
        chosen = (table["conclusion"] == word).to_numpy()
        bottom.plot(time[chosen], np.full(chosen.sum(), row), "s", color=marks.get(word, ("black",))[0], markersize=3.5)
    bottom.set(yticks=range(len(words)), yticklabels=words, ylim=(-0.6, len(words) - 0.4))
    label(top, "", "likelihood ratio,\nindeterminate to determinate")
    label(bottom, f"end of the window of {window} periods ({unit})", "conclusion")
    for axis in (top, bottom):
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
    return legend(figure)


def traces(draws: pd.DataFrame) -> Any:
    """Each chain's path, for draws indexed by (chain, draw)."""
    figure, axes = panels(draws.shape[1], 4, (2.9, 1.9))
    for number, chain in draws.groupby(level=0):
        thinned = chain.iloc[:: max(len(chain) // 1500, 1)]
        for axis, name in zip(axes, draws.columns, strict=True):
            axis.plot(
                thinned.index.get_level_values(1),
                thinned[name],
                color=colour(number),
                linewidth=0.5,
                alpha=0.8,
                label=f"chain {number}",
            )
            label(axis, "draw", name)
    return legend(figure)


def densities(draws: pd.DataFrame, priors: Mapping[str, Any]) -> Any:
    """Each posterior density with its prior."""
    figure, axes = panels(draws.shape[1], 4, (2.9, 1.9))
    for axis, name in zip(axes, draws.columns, strict=True):
        low, high = draws[name].quantile([0.001, 0.999])
        at = np.linspace(low - 0.5 * (high - low), high + 0.5 * (high - low), 200)
        axis.plot(at, priors[name].pdf(at), color=GREY, linestyle="--", label="prior")
        axis.plot(at, _density(draws[name], at), color=BLUE, label="posterior")
        axis.set_ylim(bottom=0)
        label(axis, name, "density")
    return legend(figure)
