"""The result of the determinacy test on a moving window."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.report import inference_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.summary import Summary
from nkdet.results.hypothesis import Reportable, percent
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
        """Each run of windows with the same result."""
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
        """A figure of the ratio between the regions, marked by what it favours, over the conclusions."""
        return inference_plots.rolling(Canvas(ax, labels, figsize, label), self.table, self.window)

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {word}" for word, count in self.table["conclusion"].value_counts().items())
        return f"<RollingDeterminacy: {len(self.table)} windows of {self.window}; {counts}>"
