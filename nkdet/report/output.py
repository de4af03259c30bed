"""DataFrames that also know how to plot and summarise themselves. Slices of them are plain DataFrames."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, suggest
from nkdet.report.summary import Summary
from nkdet.storage.archive import Saveable
from nkdet.storage.codec import Parts, stored
from nkdet.storage.foreign import build_frame, frame_parts

Names: TypeAlias = Sequence[str] | str | None

DETAILS = ("title", "notes", "lower", "upper", "bse", "band", "data", "observed", "breaks")
"""The attributes of every table. These, and any others in its `_metadata`, are stored under their names."""


def pick(wanted: Names, known: Iterable[str], what: str, usual: Sequence[str] = ()) -> list[str]:
    """The names that the user asked for, in that order. None means the `usual` ones, or else all."""
    known = list(known)
    if wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in known):
        return list(usual) if usual and wanted is None else known
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in names:
        if name not in known:
            raise EstimationError(
                f"There is no {what} '{name}'.{suggest(name, known)} Choose among: {', '.join(known)}."
            )
    if not names:
        raise EstimationError(f"No {what} was named. Choose among: {', '.join(known)}.")
    return names


@stored("table")
class Output(pd.DataFrame, Saveable):
    """`lower`, `upper` and `bse`, where they exist, are frames of the same shape. Plots mark the dates `breaks`."""

    _metadata = [*DETAILS]
    title, band = "", ""
    notes: Sequence[str] = ()
    observed: Sequence[str] = ()
    breaks: Sequence[Any] = ()
    lower: Any = None
    upper: Any = None
    bse: Any = None
    data: Any = None

    @property
    def _constructor(self) -> Any:
        return pd.DataFrame

    def described(self, title: str, **attributes: Any) -> Any:
        """Set the table's title and other attributes, in place.

        Parameters
        ----------
        title
            The heading of its summary.
        **attributes
            Others to set, such as `notes`.

        Returns
        -------
        Output
            The frame itself.
        """
        for name, value in {"title": title, **attributes}.items():
            object.__setattr__(self, name, value)
        return self

    def conf_int(self) -> pd.DataFrame:
        """`lower` and `upper` side by side.

        Returns
        -------
        DataFrame
            The table's columns twice, under "lower" and "upper".
        """
        if self.lower is None:
            raise EstimationError("This table has no interval.")
        return pd.concat({"lower": self.lower, "upper": self.upper}, axis=1)

    def summary(self) -> Summary:
        """The table, with its interval if it has one.

        Returns
        -------
        Summary
            To print, or to export.
        """
        return Summary(self.title, tables={"": self} | self._headed_ends, notes=self.notes)

    def as_latex(self, **options: Any) -> str:
        """The summary as LaTeX.

        Parameters
        ----------
        **options
            `labels`, `digits`, `caption` and `label`, as in `Summary.as_latex`.

        Returns
        -------
        str
            A LaTeX fragment.
        """
        return self.summary().as_latex(**options)

    @property
    def _ends(self) -> list[pd.DataFrame]:
        return [] if self.lower is None else [self.lower, self.upper]

    @property
    def _headed_ends(self) -> dict[str, pd.DataFrame]:
        sides = zip(("Lower", "Upper"), self._ends, strict=False)
        return {f"{side} end of the {self.band}": end for side, end in sides}

    def _picked(self, shocks: Names, series: Names) -> list[tuple[str, str]]:
        """Of (shock, series) columns, by default those of the observed series."""
        shocks = pick(shocks, self.columns.unique(0), "shock")
        return [
            (shock, name) for shock in shocks for name in pick(series, self.columns.unique(1), "series", self.observed)
        ]

    def __parts__(self) -> Parts:
        return frame_parts(self) | {
            "details": {name: vars(self)[name] for name in self._metadata if name in vars(self)}
        }

    @classmethod
    def __from_parts__(cls, details: Parts, **frame: Any) -> Any:
        known = {name: details[name] for name in cls._metadata if name in details}
        return cls(build_frame(**frame)).described(**known)


def by_shock(values: Array, index: Any, shocks: Sequence[str], series: Sequence[str]) -> pd.DataFrame:
    """An array indexed (row, shock, series) as a frame with (shock, series) columns."""
    columns = pd.MultiIndex(
        levels=[list(shocks), list(series)],
        codes=[np.repeat(range(len(shocks)), len(series)), np.tile(range(len(series)), len(shocks))],
        names=["shock", "series"],
    )
    return pd.DataFrame(values.reshape(len(values), -1), index=index, columns=columns)
