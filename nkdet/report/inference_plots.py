"""Plots of sampling distributions, posteriors and tests over time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet.estimation.prior import Cut
from nkdet.report.figure import BLUE, GREY, ORANGE, Canvas, colour, timeline

WIDEST = 12
"""How many times the posterior's range a panel may reach on each side, to show a wide prior."""


def _density(draws: Any, at: Any, walls: list[float]) -> Any:
    """An Epanechnikov estimate, reflected at the ends of the support where the density does not fall to zero."""
    draws = np.asarray(draws)[:: max(len(draws) // 20_000, 1)]
    spread = min(draws.std(), np.subtract(*np.percentile(draws, [75, 25])) / 1.34) or draws.std() or 1e-12
    width = 2.34 * spread * len(draws) ** -0.2
    mirrored = np.concatenate([draws, *(2 * end - draws[np.abs(draws - end) < width] for end in walls)])
    return np.maximum(1 - ((at[:, None] - mirrored) / width) ** 2, 0).sum(axis=1) * 0.75 / (width * len(draws))


def likelihood_ratio(canvas: Canvas, null: Any, alternative: Any, df: int, statistic: float) -> Any:
    """The bootstrap densities beside the asymptotic one: Cho and Moreno's Figure 3."""
    from scipy import stats

    (axis,) = canvas.panels(["likelihood ratio"], size=(6.4, 3.6))
    top = max(1.1 * statistic, *(np.quantile(draws, 0.99) for draws in (null, alternative) if len(draws)))
    at, own = np.linspace(top / 300, top, 300), {"color": canvas.colour}
    walls = [0.0] if df <= 2 else []
    axis.plot(at, stats.chi2.pdf(at, df), color="black", linestyle=":", label=f"asymptotic, chi-squared({df})")
    axis.plot(at, _density(null, at, walls), **own, label=canvas.entry("bootstrap, under the model"))
    if len(alternative):
        density = _density(alternative, at, walls)
        axis.plot(at, density, **own, linestyle="--", label=canvas.entry("bootstrap, under the VAR"))
    axis.axvline(statistic, **own, linewidth=0.7, label=canvas.entry("statistic on the data"))
    axis.update_datalim([(0, 0)])
    axis.margins(0, 0.02)
    canvas.describe(axis, canvas.name("likelihood ratio statistic"), canvas.name("density"))
    return canvas.finish()


def rejection_curves(canvas: Canvas, pvalues: pd.DataFrame) -> Any:
    """The share of samples rejected at each nominal level, for each column of p-values."""
    (axis,) = canvas.panels(["rejections"], size=(5.8, 3.8))
    levels = np.linspace(0, 0.25, 126)
    axis.plot(levels, levels, color=GREY, linestyle=":", label=canvas.name("nominal"))
    for number, name in enumerate(pvalues.columns):
        column = pvalues[name].dropna().to_numpy()
        rejected = (column[:, None] < levels).sum(axis=0) / max(len(column), 1)
        axis.plot(levels, rejected, **canvas.line | {"color": colour(number)}, label=canvas.entry(name))
    canvas.describe(axis, canvas.name("nominal level"), canvas.name("share of samples rejected"))
    return canvas.finish()


def wald_path(canvas: Canvas, statistics: pd.Series, critical: float, interval: pd.Index) -> Any:
    """The Wald statistic by break date."""
    (axis,) = canvas.panels(["Wald statistic"], size=(6.4, 3.4))
    time, unit = timeline(statistics.index)
    axis.plot(time, statistics.to_numpy(), **canvas.line, label=canvas.entry("Wald statistic"))
    axis.axhline(critical, color=canvas.colour, linestyle=":", linewidth=0.8, label=canvas.entry("5% critical value"))
    axis.axvspan(*timeline(interval)[0], **canvas.band, label=canvas.entry("90% interval of the date"))
    canvas.describe(axis, canvas.name(f"start of the second regime ({unit})"), canvas.name("Wald statistic"))
    return canvas.finish()


def rolling(canvas: Canvas, table: pd.DataFrame, window: int) -> Any:
    """The likelihood ratio between the regions by window, above a row of marks for each conclusion."""
    top, bottom = canvas.panels(["likelihood ratio", "conclusion"], 1, (7.0, 1.95), heights=(3, 1))
    time, unit = timeline(table.index)
    top.axhline(0, color=GREY, linewidth=0.6)
    top.plot(
        time, table["stat"], **canvas.line | {"color": GREY}, linewidth=0.8, label=canvas.entry("ratio", alone=True)
    )
    marks = {
        "indeterminate": (ORANGE, "^", "favours indeterminacy"),
        "determinate": (BLUE, "v", "favours determinacy"),
        "inconclusive": (GREY, ".", "favours neither"),
    }
    style = {"fillstyle": "none" if canvas.layer else "full"}
    for word, (shade, marker, text) in marks.items():
        if (chosen := (table["favours"] == word).to_numpy()).any():
            entry = canvas.entry(text)
            top.plot(time[chosen], table["stat"][chosen], marker, color=shade, markersize=5, **style, label=entry)
    words = ["determinate", "inconclusive", "indeterminate", "misspecified"]
    words += ["failed"] if (table["conclusion"] == "failed").any() else []
    for row, word in enumerate(words):
        chosen, shade = (table["conclusion"] == word).to_numpy(), marks.get(word, ("black",))[0]
        bottom.plot(time[chosen], np.full(chosen.sum(), row + 0.3 * canvas.layer), "s", color=shade, ms=3.5, **style)
    if not canvas.layer or "failed" in words:
        bottom.set(yticks=range(len(words)), yticklabels=map(canvas.name, words), ylim=(-0.6, len(words) - 0.4))
    bottom.set_xlim(top.get_xlim())
    canvas.whole_ticks()
    canvas.describe(top, y=canvas.name("likelihood ratio,\nindeterminate to determinate"))
    canvas.describe(bottom, canvas.name(f"end of the window of {window} periods ({unit})"), canvas.name("conclusion"))
    return canvas.finish()


def traces(canvas: Canvas, draws: pd.DataFrame) -> Any:
    """Each chain's path, for draws indexed by (chain, draw)."""
    axes = canvas.panels([canvas.name(name) for name in draws.columns], 4, (2.9, 1.9), shareable=False)
    for number, chain in draws.groupby(level=0):
        thinned = chain.iloc[:: max(len(chain) // 1500, 1)].droplevel(0)
        for axis, name in zip(axes, draws.columns, strict=True):
            axis.plot(
                thinned[name], color=colour(number), linewidth=0.5, alpha=0.8, label=canvas.entry(f"chain {number}")
            )
    canvas.describe_grid("draw", [canvas.name(name) for name in draws.columns], [""] * len(axes))
    return canvas.finish()


def densities(
    canvas: Canvas, draws: pd.DataFrame, priors: Mapping[str, Any], limits: Mapping[str, tuple[float, float]]
) -> Any:
    """Each posterior density with its prior, which is cut to its `limits`. A panel covers the bulk of both."""
    titles = [canvas.name(name) for name in draws.columns]
    for number, (axis, name) in enumerate(zip(canvas.panels(titles, 4, (2.9, 1.9)), draws.columns, strict=True)):
        prior, (low, high) = priors[name], draws[name].quantile([0.0005, 0.9995])
        cut = Cut(prior, *limits[name])
        first, *bulk, last = cut.quantiles(np.r_[0.005, np.linspace(0.05, 0.9, 18), 0.98])
        near = np.clip(np.linspace(low - 0.15 * (high - low), high + 0.15 * (high - low), 200), *limits[name])
        first, last = max(first, low - WIDEST * (high - low)), min(last, high + WIDEST * (high - low))
        at = np.union1d(near, np.linspace(min(first, near[0]), max(last, near[-1]), 200))
        posterior = _density(draws[name], at, [end for end in limits[name] if np.isfinite(end) and prior.pdf(end) > 0])
        earlier = axis.get_ylim()[1] if canvas.layer else 0.0
        # A prior that has no bound at the end of its support would flatten everything else.
        top = 1.1 * max(posterior.max(), prior.pdf(bulk).max() / cut.kept, earlier / 1.1)
        axis.plot(at, prior.pdf(at) / cut.kept, color=GREY, linestyle=":", label=canvas.name("prior"))
        axis.plot(at, posterior, **canvas.line, label=canvas.entry("posterior", alone=True))
        axis.set_ylim(0, top)
        canvas.describe(axis, titles[number], canvas.name("density") if number % canvas.columns == 0 else "")
    return canvas.finish()
