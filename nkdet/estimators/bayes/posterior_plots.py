"""Plots of a posterior's draws."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet.estimators.bayes.joint_prior import Cut
from nkdet.report.figure import GREY, Canvas, colour, kernel_density

WIDEST = 12
"""How many times the posterior's range a panel may reach on each side, to show a wide prior."""


def plot_traces(canvas: Canvas, draws: pd.DataFrame) -> Any:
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


def plot_densities(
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
        posterior = kernel_density(
            draws[name], at, [end for end in limits[name] if np.isfinite(end) and prior.pdf(end) > 0]
        )
        earlier = axis.get_ylim()[1] if canvas.layer else 0.0
        # A prior that has no bound at the end of its support would flatten everything else.
        top = 1.1 * max(posterior.max(), prior.pdf(bulk).max() / cut.kept, earlier / 1.1)
        axis.plot(at, prior.pdf(at) / cut.kept, color=GREY, linestyle=":", label=canvas.name("prior"))
        axis.plot(at, posterior, **canvas.line, label=canvas.entry("posterior", alone=True))
        axis.set_ylim(0, top)
        canvas.describe(axis, titles[number], canvas.name("density") if number % canvas.columns == 0 else "")
    return canvas.finish()
