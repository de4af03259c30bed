"""The result of the determinacy test on a moving window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet.report.figure import BLUE, GREY, ORANGE, Canvas, Labels, Size, timeline
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored


@stored("rolling_determinacy", "table window alpha warnings n_failed", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class RollingDeterminacy(Reportable):
    """The determinacy test on each window.

    Attributes
    ----------
    table
        A row a window, by its last period: its `start`; the `conclusion` and its `reason`; the `verdict`; what the
        comparison of the regions `favours`, with its `stat` and p-values; `specification_pvalue`; and the best fit's
        `spectral_radius`.
    warnings
        By window, what its fits would have warned of.
    n_failed
        The windows in which the test could not be run. Their conclusion is "failed".
    """

    table: pd.DataFrame
    window: int
    alpha: float
    warnings: dict[Any, list[str]]
    n_failed: int
    _notes: list[str]

    def summary(self) -> Summary:
        """Each run of windows with the same result.

        Returns
        -------
        Summary
            To print, or to export.
        """
        table = self.table.reset_index()
        results = table[["conclusion", "favours"]]
        runs = {}
        for _, run in table.groupby((results != results.shift()).any(axis=1).cumsum()):
            label = " - ".join(dict.fromkeys([str(run["end"].iloc[0]), str(run["end"].iloc[-1])]))
            runs[label] = (len(run), run["conclusion"].iloc[0], run["favours"].iloc[0], run["stat"].median())
        shown = pd.DataFrame.from_dict(
            runs, orient="index", columns=["windows", "conclusion", "regions favour", "median LR"]
        )
        facts = {
            "Windows": f"{len(table)} of {self.window} periods; {self.n_failed} failed",
            "Level": percent(self.alpha),
        }
        caution = (
            "The level holds for each window alone. Windows overlap, and one that spans a break mixes two regimes."
        )
        return Summary("Rolling determinacy test", facts, {"By last period": shown}, [*self._notes, caution])

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the ratio between the regions, marked by what it favours, over the conclusions.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_rolling(Canvas(ax, labels, figsize, label), self.table, self.window)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {word}" for word, count in self.table["conclusion"].value_counts().items())
        return f"<RollingDeterminacy: {len(self.table)} windows of {self.window}; {counts}>"


def plot_rolling(canvas: Canvas, table: pd.DataFrame, window: int) -> Any:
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
