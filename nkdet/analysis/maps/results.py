"""Where a model is determinate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.analysis.maps.grid_plots import regions
from nkdet.exceptions import StorageError
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored


@stored("determinacy_map", "names table shares", boundary="_boundary")
@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyMap(Reportable):
    """The status of a model over a grid.

    Attributes
    ----------
    table
        A row a point: the parameters, `status` and `spectral_radius`.
    shares
        The share of the points with each status.
    """

    names: list[str]
    table: pd.DataFrame
    shares: pd.Series
    _boundary: pd.DataFrame | None

    @property
    def boundary(self) -> pd.DataFrame:
        """Points at which determinacy ends, a column a parameter: one between each two neighbours that differ."""
        if self._boundary is None:
            raise StorageError("This map was saved without its boundary. Call `determinacy_map` again.")
        return self._boundary

    def summary(self) -> Summary:
        """The share of each status, and the range of the parameters that have it.

        Returns
        -------
        Summary
            To print, or to export.
        """
        ranges = self.table.groupby("status")[self.names].agg(["min", "max"])
        table = self.shares.to_frame().join(ranges.set_axis([f"{end} {name}" for name, end in ranges.columns], axis=1))
        return Summary("Determinacy map", {"Points": len(self.table)}, {"": table})

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the regions.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return regions(Canvas(ax, labels, figsize, label), self.table, self.names, self._boundary)

    def __repr__(self) -> str:
        return (
            f"<DeterminacyMap of {', '.join(self.names)}: {', '.join(f'{s:.1%} {k}' for k, s in self.shares.items())}>"
        )
