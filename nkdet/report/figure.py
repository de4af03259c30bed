"""The look that all plots share, and the axes that they draw on."""

from __future__ import annotations

import math
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nkdet.exceptions import EstimationError

Labels: TypeAlias = Mapping[str, str] | None
Size: TypeAlias = tuple[float, float] | None

BLUE, ORANGE, GREY = "#0b5394", "#d55e00", "#6b6b6b"
_COLOURS = (BLUE, "#e69f00", "#009e73", ORANGE, "#56b4e9", "#cc79a7", "#f0e442", "#333333")
_LAYERS = ((BLUE, "-"), (ORANGE, "--"), ("#009e73", "-."), ("#cc79a7", ":"))
"""The colour and the line of each result that shares a plot. They differ in black and white too."""

NARROW = 1.9
"""Columns of fewer inches than this share one name for their horizontal axis."""


@dataclass
class _Drawn:
    """What a panel shows, and how many results are on it."""

    subject: str
    layers: int = 0


_DRAWN: weakref.WeakKeyDictionary[Any, _Drawn] = weakref.WeakKeyDictionary()
_OWN_FIGURES: weakref.WeakSet[Any] = weakref.WeakSet()


def colour(number: int) -> Any:
    """Colours that readers with colour blindness can tell apart, and more if those run out."""
    from matplotlib import colormaps

    return _COLOURS[number] if number < len(_COLOURS) else colormaps["tab20b"]((number * 3) % 20)


class Canvas:
    """Where one result is drawn: on a new figure, or on the user's `ax`, which another result may be on already.

    `labels` says how to print names, and `label` names this result in the legend.
    """

    breaks: Sequence[Any] = ()

    def __init__(self, ax: Any, labels: Labels, figsize: Size, label: str | None) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise EstimationError(
                "`labels` must map names to how they print, as in {'phi_pi': r'$\\phi_\\pi$'}. To name the result in "
                "the legend, use `label`."
            )
        self._ax, self._labels, self._figsize, self._label = ax, labels or {}, figsize, label
        self.axes: list[Any] = []
        self.layer, self.columns = 0, 1

    def name(self, key: Any) -> str:
        """A name as it prints. Only the user's labels are read as mathematics."""
        return str(self._labels.get(key, str(key).replace("$", r"\$")))

    def term(self, key: str) -> str:
        """The same for a name such as L1.pi, whose series may have a label of its own."""
        operator, dot, series = key.partition(".")
        return self.name(key) if key in self._labels or not dot else f"{self.name(operator)}.{self.name(series)}"

    def entry(self, text: str, alone: bool = False) -> str:
        """The legend's words for something of this result's. A `label` stands `alone` for its main line."""
        if self._label is None:
            return f"{self.name(text)} ({self.layer + 1})" if self.layer else self.name(text)
        return str(self._label) if alone else f"{self._label}: {self.name(text)}"

    @property
    def colour(self) -> str:
        """This result's colour."""
        return _LAYERS[self.layer % len(_LAYERS)][0]

    @property
    def line(self) -> dict[str, Any]:
        """The style of its lines."""
        return {"color": self.colour, "linestyle": _LAYERS[self.layer % len(_LAYERS)][1]}

    @property
    def band(self) -> dict[str, Any]:
        """The style of its intervals."""
        return {"color": self.colour, "alpha": 0.18, "linewidth": 0}

    def panels(
        self,
        subjects: Sequence[str],
        columns: int = 3,
        size: tuple[float, float] = (3.2, 2.3),
        *,
        shareable: bool = True,
        exact: bool = False,
        heights: Sequence[float] | None = None,
    ) -> list[Any]:
        """An axis for each subject, in rows of `columns`.

        Axes that are drawn on are matched by their subjects. One alone takes any subject, unless that must be `exact`.
        """
        self.columns = min(columns, len(subjects))
        rows = -(-len(subjects) // self.columns)
        if self._ax is None:
            from matplotlib import pyplot

            usual = (size[0] * self.columns, size[1] * rows + 0.5)
            _OWN_FIGURES.add(figure := pyplot.figure(figsize=self._figsize or usual, layout="constrained"))
            axes = _fill(figure, figure.add_gridspec(rows, self.columns, height_ratios=heights), len(subjects))
        else:
            axes = self._given(subjects, rows, heights, exact)
        for axis, subject in zip(axes, subjects, strict=True):
            _DRAWN.setdefault(axis, _Drawn(subject))
        self.axes, self.layer = axes, max(_DRAWN[axis].layers for axis in axes)
        if self.layer and not shareable:
            raise EstimationError("This plot would hide the one that is on these axes. Pass empty axes as `ax`.")
        for axis in axes:
            _DRAWN[axis].layers = self.layer + 1
        return axes

    def _given(self, subjects: Sequence[str], rows: int, heights: Sequence[float] | None, exact: bool) -> list[Any]:
        from matplotlib.axes import Axes
        from matplotlib.figure import FigureBase

        given: Any = self._ax
        if isinstance(self._ax, FigureBase):
            axes = [axis for axis in given.axes if axis.axison] or [given.add_subplot()]
        else:
            axes = list(np.array(self._ax, dtype=object).flat)
        if not axes or not all(isinstance(axis, Axes) for axis in axes):
            raise EstimationError(f"`ax` must be matplotlib axes, several of them, or a figure, not {self._ax!r:.60}.")
        if self._figsize is not None:
            axes[0].figure.figure.set_size_inches(self._figsize)
        if len(axes) == 1 and len(subjects) > 1:
            axes = _split(axes[0], rows, self.columns, len(subjects), heights)
        for axis in axes:
            if not axis.has_data():
                _DRAWN.pop(axis, None)
        shown = {_DRAWN[axis].subject: axis for axis in axes if axis in _DRAWN}
        if shown and (exact or len(axes) > 1):
            if missing := [subject for subject in subjects if subject not in shown]:
                raise EstimationError(
                    f"The axes show {'; '.join(shown)}, and have no panel for {missing[0]}. Choose what to plot, or "
                    "give both plots `labels` under which their names agree."
                )
            return [shown[subject] for subject in subjects]
        if len(axes) < len(subjects):
            raise EstimationError(
                f"This plot has {len(subjects)} panels, and `ax` only {len(axes)}. Pass {len(subjects)} axes, or one "
                "to be divided."
            )
        if isinstance(self._ax, np.ndarray) and self._ax.size > 1:
            self.columns = axes[0].get_gridspec().ncols if axes[0].get_gridspec() else self.columns
        return axes[: len(subjects)]

    def describe(self, axis: Any, x: str = "", y: str = "", title: str = "") -> None:
        """Name an axis, unless an earlier result has."""
        if not self.layer:
            axis.set_xlabel(x)
            axis.set_ylabel(y)
            axis.set_title(title, fontsize=10)

    def describe_grid(self, x: str, y: str | Sequence[str], titles: Sequence[str]) -> None:
        """Name `x` under each column. `y` stands left of each row, unless each panel has its own."""
        is_narrow = self.axes[0].figure.figure.get_figwidth() < NARROW * self.columns
        middle = len(self.axes) - 1 - (len(self.axes) - 1) % self.columns // 2
        for number, (axis, title) in enumerate(zip(self.axes, titles, strict=True)):
            is_lowest = number == middle if is_narrow else number + self.columns >= len(self.axes)
            is_left = number % self.columns == 0
            own = y[number] if not isinstance(y, str) else self.name(y) if is_left else ""
            self.describe(axis, self.name(x) if is_lowest else "", own, title)

    def heading(self, name: Any) -> str:
        """A panel's title, with the result's label if the legend cannot hold that."""
        return self.name(name) if self._label is None else f"{self._label}: {self.name(name)}"

    def marking(self, breaks: Sequence[Any]) -> Canvas:
        """The canvas itself, on which `mark` draws these dates."""
        self.breaks = breaks
        return self

    def mark(self, axis: Any, shown: pd.Index) -> None:
        """A line at each break that is among the periods shown."""
        for place in timeline(shown)[0][shown.isin(self.breaks)]:
            axis.axvline(place, color=GREY, linewidth=0.8, linestyle="--", label=self.name("date of a break"))

    def whole_ticks(self) -> None:
        """Put the ticks of the horizontal axes on whole numbers."""
        from matplotlib.ticker import MaxNLocator

        for axis in self.axes:
            axis.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
            axis.xaxis.set_major_formatter("{x:g}")

    def finish(self) -> Any:
        """Add one legend for all the panels, and return the figure."""
        figure = self.axes[0].figure.figure
        is_own = figure in _OWN_FIGURES
        artists = [
            one
            for axis in (figure.axes if is_own else self.axes)
            for one in axis.get_children()
            if one not in (axis.xaxis, axis.yaxis)
        ]
        # Matplotlib's own search would leave out a name that starts with an underscore.
        handles = {text: one for one in artists if (text := one.get_label()) and not text.startswith(("_child", "_no"))}
        if len(handles) < 2 and self._label is None:
            return figure
        if is_own:
            for earlier in list(figure.legends):
                earlier.remove()
            inches = (0.65 + 0.068 * max(map(len, handles))) * len(handles)
            columns = math.ceil(len(handles) / math.ceil(inches / figure.get_figwidth()))
            place, owner = {"loc": "outside lower center", "ncols": columns, "frameon": False}, figure
        else:
            place, owner = (
                {"loc": "best", "edgecolor": "none", "framealpha": 0.85},
                next((axis for axis in self.axes if axis.get_legend()), self.axes[0]),
            )
        legend = owner.legend(list(handles.values()), ["-"] * len(handles), fontsize=9, **place)
        for shown, text in zip(legend.get_texts(), handles, strict=True):
            shown.set_text(text)
        return figure


def _fill(figure: Any, grid: Any, count: int) -> list[Any]:
    axes = [figure.add_subplot(grid[number]) for number in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
    return axes


def _split(axis: Any, rows: int, columns: int, count: int, heights: Sequence[float] | None) -> list[Any]:
    """Panels in the place of one axis, which is hidden. They are the same ones if it was split before."""
    place = axis.get_subplotspec()
    if place is None or axis.has_data():
        raise EstimationError(f"This plot has {count} panels, and `ax` cannot be divided. Pass {count} axes.")
    if not hasattr(axis, "nkdet_panels"):
        axis.set_axis_off()
        spacing = {} if axis.figure.figure.get_layout_engine() else {"wspace": 0.4, "hspace": 0.5}
        axis.nkdet_panels = _fill(
            axis.figure, place.subgridspec(rows, columns, height_ratios=heights, **spacing), count
        )
    return list(axis.nkdet_panels)


def key(axis: Any, text: str, **style: Any) -> None:
    """A legend's entry for a filled area."""
    axis.fill([], [], label=text, **style)


def timeline(index: pd.Index) -> tuple[Any, str]:
    """Positions for an index of periods or rows, and the name of that axis."""
    if not isinstance(index, pd.PeriodIndex):
        return np.asarray(index), "period"
    days = index.asfreq("D", how="start")
    return np.asarray(days.year + (days.month - 1 + (days.day - 1) / days.days_in_month) / 12), "year"


def kernel_density(draws: Any, at: Any, walls: list[float]) -> Any:
    """An Epanechnikov estimate, reflected at the ends of the support where the density does not fall to zero."""
    draws = np.asarray(draws)[:: max(len(draws) // 20_000, 1)]
    spread = min(draws.std(), np.subtract(*np.percentile(draws, [75, 25])) / 1.34) or draws.std() or 1e-12
    width = 2.34 * spread * len(draws) ** -0.2
    mirrored = np.concatenate([draws, *(2 * end - draws[np.abs(draws - end) < width] for end in walls)])
    return np.maximum(1 - ((at[:, None] - mirrored) / width) ** 2, 0).sum(axis=1) * 0.75 / (width * len(draws))
