"""The result of the local rank check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored


@stored("identification", "rank n_params is_identified unidentified groups independence")
@dataclass(kw_only=True, eq=False, repr=False)
class Identification(Reportable):
    """The rank of the map from the free parameters to the mean and autocovariances of the observed series.

    Attributes
    ----------
    rank, n_params, is_identified
        The parameters are locally identified if the rank is their number.
    unidentified
        The parameters that take part in a direction along which nothing observable changes.
    groups
        Those parameters, split into sets that offset only each other.
    independence
        For each parameter, the share of its effect that no mix of the others can mimic. Near 0 is weak.
    """

    rank: int
    n_params: int
    is_identified: bool
    unidentified: list[str]
    groups: list[list[str]]
    independence: pd.Series

    def summary(self) -> Summary:
        """The verdict, and each parameter's independence of the others.

        Returns
        -------
        Summary
            To print, or to export.
        """
        lead = f"All {self.n_params} parameters are locally identified at these values."
        if not self.is_identified:
            groups = "; ".join(", ".join(group) for group in self.groups)
            lead = f"Not identified: {groups}. Put {self.n_params - self.rank} of them in `fixed`, or reparameterise."
        table = self.independence.to_frame().assign(identified=~self.independence.index.isin(self.unidentified))
        notes = [
            "Independence is the share of a parameter's effect on the spectral density that the others cannot mimic.",
            "The check is local and concerns an infinite sample. An identified parameter may still be weakly so.",
        ]
        return Summary("Local identification", {"Rank": f"{self.rank} of {self.n_params}"}, {"": table}, notes, lead)

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of each parameter's independence of the others.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        return dynamics_plots.dots(
            Canvas(ax, labels, figsize, label), self.independence, "share of its effect that the others cannot mimic"
        )

    def __repr__(self) -> str:
        flat = f"; not identified: {', '.join(self.unidentified)}" if self.unidentified else ""
        return f"<Identification: rank {self.rank} of {self.n_params}{flat}>"
