"""The share of a confidence set that is indeterminate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.summary import Summary
from nkdet.results.confidence_set import ConfidenceSet, plot_set, set_in_words, why_empty
from nkdet.results.hypothesis import Reportable, percent
from nkdet.storage.codec import stored


@stored(
    "indeterminacy_indicator",
    "confidence_set table value counts n_no_stable_solution pvalue_determinacy pvalue_indeterminacy",
    others_held="_others_held",
)
@dataclass(kw_only=True, eq=False, repr=False)
class IndeterminacyIndicator(Reportable):
    """Castelnuovo and Fanelli's indicator: the share of a confidence set's points that are indeterminate.

    Attributes
    ----------
    value
        From 0 to 1. NaN if the set is empty.
    counts
        The accepted points by status. Those with no stable solution count as neither kind.
    pvalue_determinacy, pvalue_indeterminacy
        The largest p-value over the grid's points of that kind: a conservative test that the truth is of
        that kind. NaN if the grid has no such point.
    table
        The confidence set's table with each point's `status` and `spectral_radius`.
    """

    confidence_set: ConfidenceSet
    table: pd.DataFrame
    value: float
    counts: pd.Series
    n_no_stable_solution: int
    pvalue_determinacy: float
    pvalue_indeterminacy: float
    _others_held: str

    def summary(self) -> Summary:
        """The indicator, the points by status, and the confidence set."""
        found = self.confidence_set
        facts, projections, notes = set_in_words(found)
        by_status = pd.DataFrame(
            {
                "grid points": self.table["status"].value_counts().reindex(self.counts.index, fill_value=0),
                "accepted": self.counts,
                "largest p-value": self.table.groupby("status")["pvalue"].max().reindex(self.counts.index),
            }
        ).rename(index=lambda status: status.replace("_", " "))
        lead = (
            f"{100 * self.value:.1f}% of the points in the {percent(1 - found.alpha)} confidence set are indeterminate."
        )
        notes += [
            "The indicator depends on the grid. It is a share of points, not a probability.",
            "The largest p-value over the determinate points is a conservative test of determinacy on this grid; "
            "likewise for indeterminacy.",
        ]
        lead = f"{why_empty(found)} The indicator is undefined." if found.is_empty else lead
        tables = {"": by_status, "Confidence set": projections}
        return Summary(
            "Indicator of indeterminacy", facts | {"Classified with the others": self._others_held}, tables, notes, lead
        )

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the set over the determinacy regions, with the estimate marked."""
        return plot_set(Canvas(ax, labels, figsize, label), self.confidence_set, self.table)

    def __repr__(self) -> str:
        return (
            f"<IndeterminacyIndicator: {self.value:.4f}; p-value of determinacy {self.pvalue_determinacy:.4f}, "
            f"of indeterminacy {self.pvalue_indeterminacy:.4f}>"
        )
