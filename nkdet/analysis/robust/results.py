"""Confidence sets on a grid, and the share of one that is indeterminate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.maps.grid import Grid
from nkdet.analysis.maps.grid_plots import confidence_set
from nkdet.formula.system import System
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.intervals import Intervals, pieces_in_words, stretches
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored

ON_BOUND = 1e-9
"""A grid that ends this close to a bound is cut off by the bound."""


@stored("confidence_set_setting", "system theta grid rest test wald best_pvalue covers_every_equation facts notes")
@dataclass(frozen=True, kw_only=True)
class Setting:
    """What a confidence set was cut from: a system with its estimate `theta`, and a grid.

    `rest` indexes the parameters re-estimated at each point, `wald` holds the Wald intervals of the grid's, and
    `best_pvalue` is that of the estimate itself.
    """

    system: System
    theta: Array
    grid: Grid
    rest: Array
    test: str
    wald: pd.DataFrame
    best_pvalue: float
    covers_every_equation: bool
    facts: dict[str, str]
    notes: list[str]


@stored("confidence_set", "table estimates names alpha df df_denom n_failed", setting="_setting")
@dataclass(kw_only=True, eq=False, repr=False)
class ConfidenceSet(Reportable):
    """The points of a grid that an identification-robust test does not reject.

    Attributes
    ----------
    table
        A row a point: the parameters, `stat`, `pvalue` and `accepted`.
    estimates
        The other parameters as re-estimated at each point.
    df
        The degrees of freedom of the test.
    n_failed
        The points at which the re-estimation did not converge.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    names: list[str]
    alpha: float
    df: int
    df_denom: int | None
    n_failed: int
    _setting: Setting

    @property
    def is_empty(self) -> bool:
        """Whether every point of the grid is rejected."""
        return not self.table["accepted"].any()

    @property
    def intervals(self) -> dict[str, Intervals]:
        """Each parameter's projection, as (low, high) runs of grid values."""
        grid, found = self._setting.grid, {}
        accepted = self.table["accepted"].to_numpy().reshape(grid.shape)
        for j, (name, axis) in enumerate(zip(self.names, grid.axes, strict=True)):
            taken = np.asarray(np.moveaxis(accepted, j, 0).reshape(len(axis), -1).any(axis=1))
            found[name] = [(float(axis[first]), float(axis[last])) for first, last in stretches(taken)]
        return found

    def conf_int(self) -> pd.DataFrame:
        """The least and the greatest accepted value of each parameter. NaN if the set is empty."""
        accepted = self.table.loc[self.table["accepted"], self.names]
        return pd.DataFrame({"lower": accepted.min(), "upper": accepted.max()})

    def summary(self) -> Summary:
        """Each parameter's projection beside its Wald interval, and the shape of the set."""
        facts, table, notes = set_in_words(self)
        title = f"Identification-robust {percent(1 - self.alpha)} confidence set"
        return Summary(title, facts, {"": table}, notes, why_empty(self))

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the set, with the estimate marked."""
        return plot_set(Canvas(ax, labels, figsize, label), self, self.table)

    def __repr__(self) -> str:
        sets = "; ".join(f"{name} {pieces_in_words(pieces)}" for name, pieces in self.intervals.items())
        return (
            f"<ConfidenceSet: {percent(1 - self.alpha)}, {self.table['accepted'].sum()} of {len(self.table)} "
            f"points; {sets}>"
        )


def setting_of(found: ConfidenceSet) -> Setting:
    """What a set was cut from, for the indicator that builds on it."""
    return found._setting  # noqa: SLF001


def plot_set(canvas: Canvas, found: ConfidenceSet, table: pd.DataFrame) -> Any:
    """A figure of a set from its table, which may have a `status` column."""
    setting = setting_of(found)
    estimate = dict(zip(found.names, setting.theta[setting.grid.indices], strict=True))
    return confidence_set(canvas, table, found.names, estimate, found.alpha)


def _shape(setting: Setting, j: int, pieces: Intervals) -> str:
    parameters, i, axis = setting.system.parameters, setting.grid.indices[j], setting.grid.axes[j]
    if not pieces:
        return "empty"
    flags = [f"in {len(pieces)} pieces"] if len(pieces) > 1 else []
    ends = {
        "below": (pieces[0][0] == axis[0], axis[0] <= parameters.lower[i] + ON_BOUND),
        "above": (pieces[-1][1] == axis[-1], axis[-1] >= parameters.upper[i] - ON_BOUND),
    }
    for cause, bound in (("bounds", True), ("grid", False)):
        if sides := [side for side, (reached, at_bound) in ends.items() if reached and at_bound == bound]:
            flags.append(f"cut off {sides[0] if len(sides) == 1 else 'both ways'} by the {cause}")
    return ", ".join(flags) or "an interval"


def why_empty(found: ConfidenceSet) -> str:
    """What it means that a set is empty. Nothing if it is not."""
    if not found.is_empty:
        return ""
    if setting_of(found).best_pvalue < found.alpha:
        return f"The set is empty: the model is rejected at the {percent(found.alpha)} level."
    return (
        f"The set is empty: the model is rejected at the {percent(found.alpha)} level at every point of this grid. "
        "But the grid misses the estimate, which is not rejected: move it there, or make it finer."
    )


def set_in_words(found: ConfidenceSet) -> tuple[dict[str, Any], pd.DataFrame, list[str]]:
    """The facts, the table of projections and the notes of a set's summary."""
    from scipy import ndimage

    setting, intervals = setting_of(found), found.intervals
    distribution = f"F({found.df}, {found.df_denom})" if found.df_denom else f"chi2({found.df})"
    facts = setting.facts | {
        "Test": f"{setting.test}, {distribution}",
        "Grid": f"{' x '.join(map(str, setting.grid.shape))} points, {found.table['accepted'].sum()} accepted",
        "Re-estimated": ", ".join(found.estimates.columns) or "nothing",
    }
    table = pd.DataFrame(
        {
            "estimate": pd.Series(setting.theta[setting.grid.indices], index=found.names),
            "robust projection": [pieces_in_words(intervals[name]) for name in found.names],
            "Wald interval": [pieces_in_words([ends]) for ends in setting.wald.itertuples(index=False)],
            "shape": [_shape(setting, j, intervals[name]) for j, name in enumerate(found.names)],
        }
    )
    notes, accepted = list(setting.notes), found.table["accepted"].to_numpy().reshape(setting.grid.shape)
    if (count := ndimage.label(accepted, np.ones((3,) * len(found.names)))[1]) > 1:
        notes.append(f"The set is in {count} pieces on this grid.")
    if found.table["accepted"].all():
        notes.append("The set covers the whole grid: the test rules out none of these values.")
    if table["shape"].str.contains("by the grid").any():
        notes.append("A set cut off by the grid goes on beyond it, and may be unbounded.")
    if len(found.estimates.columns) and not found.df_denom:
        notes.append(
            "The level holds however weakly the grid's parameters are identified, if the others are well identified."
        )
    return facts, table, notes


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
