"""Confidence sets on a grid, and the share of one that is indeterminate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.maps.determinacy_map import classify_each
from nkdet.analysis.maps.grid import Grid
from nkdet.analysis.maps.grid_plots import confidence_set
from nkdet.analysis.robust.classifying import borrowed, check_held_values, coefficient_names, points_of
from nkdet.analysis.source import source_of_model
from nkdet.formula.system import System
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.hypothesis import HypothesisTest, tests_table
from nkdet.report.intervals import Intervals, stretches
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary, format_value, pieces_in_words
from nkdet.solution.roots import DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION
from nkdet.storage.codec import stored

CONDITIONAL = "Conditional likelihood ratio"
ON_BOUND = 1e-9
"""A grid that ends this close to a bound is cut off by the bound."""


@stored(
    "robust_test",
    "name null stat df pvalue asymptotic_pvalue df_denom bootstrap notes statistic parts params converged",
)
@dataclass(frozen=True, repr=False, kw_only=True, eq=False)
class RobustTest(HypothesisTest):
    """A test whose size does not depend on the tested parameters being identified.

    Attributes
    ----------
    statistic
        "s", "k", "clr" or "lm".
    parts
        S, K and JK, or the score statistic and the likelihood ratio that guards it: each `stat`, `df` and `pvalue`.
    params
        The other parameters, as estimated under the null.
    converged
        Whether the search for those converged.
    """

    statistic: str
    parts: pd.DataFrame
    params: pd.Series
    converged: bool

    @property
    def distribution(self) -> str:
        return "given the rank statistic" if self.statistic == "clr" else super().distribution

    def summary(self) -> Summary:
        """The test, its parts, and the estimates under the null.

        Returns
        -------
        Summary
            To print, or to export.
        """
        tables = {"": tests_table([self]), "Its parts": self.parts, "Under the null": self.params.to_frame("coef")}
        return Summary(self.name, {"Null hypothesis": self.null}, tables, self.notes)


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
        """The least and the greatest accepted grid value of each parameter. NaN if the set is empty.

        Returns
        -------
        DataFrame
            A row for each of the grid's parameters, with `lower` and `upper`.
        """
        accepted = self.table.loc[self.table["accepted"], self.names]
        return pd.DataFrame({"lower": accepted.min(), "upper": accepted.max()})

    def indicator(self, model: Any, at: Any = None, *, n_jobs: int | None = None) -> IndeterminacyIndicator:
        """The share of the set that is indeterminate in a complete model, as Mavroeidis (2010) asks of a policy rule.

        Parameters
        ----------
        model
            A model or a fit that has the grid's parameters, under the same names. It takes the values of any
            others that it shares with the set's equations, and keeps its own values for the rest.
        at
            A mapping of other values for those, or "profile" for each point's own re-estimates of the shared ones.
        n_jobs
            As in `LREModel.determinacy_test`.

        Returns
        -------
        IndeterminacyIndicator
            With the share as `value`, `pvalue_determinacy`, `pvalue_indeterminacy` and `plot()`.
        """
        source, own = source_of_model(model), self._setting.system
        check_held_values(source.system, at)
        names = dict.fromkeys([*self.names, *self.estimates.columns, *coefficient_names(own)])
        shared = borrowed(
            own, {name: self._setting.theta[own.parameters.position[name]] for name in names}, self.names, source.system
        )
        parameters, given = source.system.parameters, [] if at is None or isinstance(at, str) else list(at.keys())
        start = parameters.calibrated(None, [*shared, *given]) if source.own is None else source.theta
        words = f"; the model takes {', '.join(shared)} from the set, and keeps its other values"
        return indicator_by(self, source.system, parameters.vector(shared, "model", start), at, n_jobs, words)

    def summary(self) -> Summary:
        """Each parameter's projection beside its Wald interval, and the shape of the set.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts, table, notes = set_in_words(self)
        title = f"Identification-robust {percent(1 - self.alpha)} confidence set"
        return Summary(title, facts, {"": table}, notes, why_empty(self))

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the set, with the estimate marked.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_set(Canvas(ax, labels, figsize, label), self, self.table)

    def __repr__(self) -> str:
        sets = "; ".join(
            f"{name} {_on_the_grid(self._setting, j, self.intervals[name])}" for j, name in enumerate(self.names)
        )
        return (
            f"<ConfidenceSet: {percent(1 - self.alpha)}, {self.table['accepted'].sum()} of {len(self.table)} "
            f"points; grid values {sets}>"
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


def _on_the_grid(setting: Setting, j: int, pieces: Intervals) -> str:
    """The pieces, with dots at an end that is open because the grid stops there."""
    parameters, i, axis = setting.system.parameters, setting.grid.indices[j], setting.grid.axes[j]
    words = pieces_in_words(pieces)
    if pieces and pieces[0][0] == axis[0] > parameters.lower[i] + ON_BOUND:
        words = "(... " + words[1:]
    if pieces and pieces[-1][1] == axis[-1] < parameters.upper[i] - ON_BOUND:
        words = words[:-1] + " ...)"
    return words


def _next_rejected(axis: Array, pieces: Intervals) -> str:
    beside = [(axis[axis < low][-1:], axis[axis > high][:1]) for low, high in pieces]
    return "; ".join(", ".join(format_value(end[0]) if len(end) else "-" for end in pair) for pair in beside)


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
        "Test": setting.test if setting.test == CONDITIONAL else f"{setting.test}, {distribution}",
        "Grid": f"{' x '.join(map(str, setting.grid.shape))} points, {found.table['accepted'].sum()} accepted",
        "Re-estimated": ", ".join(found.estimates.columns) or "nothing",
    }
    table = pd.DataFrame(
        {
            "estimate": pd.Series(setting.theta[setting.grid.indices], index=found.names),
            "robust projection": [_on_the_grid(setting, j, intervals[name]) for j, name in enumerate(found.names)],
            "next rejected": [
                _next_rejected(axis, intervals[name]) for axis, name in zip(setting.grid.axes, found.names, strict=True)
            ],
            "Wald interval": [pieces_in_words([ends]) for ends in setting.wald.itertuples(index=False)],
            "shape": [_shape(setting, j, intervals[name]) for j, name in enumerate(found.names)],
        }
    )
    notes, accepted = list(setting.notes), found.table["accepted"].to_numpy().reshape(setting.grid.shape)
    if (count := ndimage.label(accepted, np.ones((3,) * len(found.names)))[1]) > 1:
        notes.append(f"The set is in {count} pieces on this grid.")
    if found.table["accepted"].all():
        notes.append("The set covers the whole grid: the test rules out none of these values.")
    if table["next rejected"].str.contains(r"\d").any():
        beyond = "each true end lies between one and the next rejected"
        if len(found.names) > 1:
            beyond = "between the points of the other axes, the set can reach past the next rejected"
        notes.append(f"The ends are grid points: {beyond}. For one parameter, `robust_conf_int` finds them exactly.")
    if table["shape"].str.contains("by the grid").any():
        notes.append("A set cut off by the grid, at the dots, goes on beyond it and may be unbounded.")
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
        """The indicator, the points by status, and the confidence set.

        Returns
        -------
        Summary
            To print, or to export.
        """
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
        if found.is_empty:
            lead = f"{why_empty(found)} The indicator is undefined."
        elif self.table["accepted"].all():
            lead = (
                "The test rules out no point of this grid, so it does not choose among them. The indicator, "
                f"{100 * self.value:.1f}%, is only the grid's own share of indeterminate points."
            )
        tables = {"": by_status, "Confidence set": projections}
        return Summary(
            "Indicator of indeterminacy", facts | {"Classified with the others": self._others_held}, tables, notes, lead
        )

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the set over the determinacy regions, with the estimate marked.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return plot_set(Canvas(ax, labels, figsize, label), self.confidence_set, self.table)

    def __repr__(self) -> str:
        return (
            f"<IndeterminacyIndicator: {self.value:.4f}; p-value of determinacy {self.pvalue_determinacy:.4f}, "
            f"of indeterminacy {self.pvalue_indeterminacy:.4f}>"
        )


def indicator_by(
    found: ConfidenceSet, system: System, theta: Array, at: Any, n_jobs: int | None, words: str = ""
) -> IndeterminacyIndicator:
    """Classify each point of a set's grid in a system, with its other parameters at theta or where `at` says."""
    check_held_values(system, at)
    thetas, held = points_of(system, theta, found.table[found.names], found.estimates, at)
    table = found.table.assign(**classify_each(system, thetas, n_jobs))
    kinds = [DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION]
    counts = table.loc[table["accepted"], "status"].value_counts().reindex(kinds, fill_value=0)
    largest = table.groupby("status")["pvalue"].max().reindex(kinds)
    return IndeterminacyIndicator(
        confidence_set=found,
        table=table,
        value=math.nan if found.is_empty else float(counts[INDETERMINATE] / counts.sum()),
        counts=counts,
        n_no_stable_solution=int(counts[NO_STABLE_SOLUTION]),
        pvalue_determinacy=float(largest[DETERMINATE]),
        pvalue_indeterminacy=float(largest[INDETERMINATE]),
        _others_held=held + words,
    )
