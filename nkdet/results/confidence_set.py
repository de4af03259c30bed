"""Confidence sets on a grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.inference.grid import Grid
from nkdet.inference.projection import Pieces, stretches
from nkdet.report import region_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.summary import Summary
from nkdet.results.hypothesis import Reportable, percent
from nkdet.results.intervals import pieces_in_words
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
    def intervals(self) -> dict[str, Pieces]:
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
    return region_plots.confidence_set(canvas, table, found.names, estimate, found.alpha)


def _shape(setting: Setting, j: int, pieces: Pieces) -> str:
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
