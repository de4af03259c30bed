"""How much of the uncertainty about some estimates lies in the determinacy region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.maps.grid_plots import SHADES
from nkdet.report.figure import BLUE, GREY, Canvas, Labels, Size, key
from nkdet.report.intervals import decimals
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.solution.roots import DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION
from nkdet.solution.status import NO_STEADY_STATE
from nkdet.storage.codec import stored

STATUSES = [DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION, NO_STEADY_STATE]
_FILLS = SHADES | {DETERMINATE: BLUE, NO_STEADY_STATE: GREY}


@stored("determinacy_share", "table names failures", facts="_facts", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class DeterminacyShare(Reportable):
    """The share of a fit's draws at which a model is determinate.

    Where `params` has lists of values, or the fit has regimes, each figure is a Series with an entry for each.

    Attributes
    ----------
    table
        A row for each value: `share`, `se`, the draws by status, the `status` at the estimates, and the p-values.
    names
        The model's parameters that were drawn from the fit.
    failures
        Why the figures are not safe, as under weak identification. Empty if nothing shows that.
    """

    table: pd.DataFrame
    names: list[str]
    failures: list[str]
    _facts: dict[str, str]
    _notes: list[str]

    @property
    def _has_rows(self) -> bool:
        return self.table.index.names != [None]

    def _figure(self, column: str) -> Any:
        return self.table[column] if self._has_rows else float(self.table[column].iloc[0])

    @property
    def share(self) -> Any:
        """Of all the draws, those that are determinate. One with no stable solution or no steady state is not."""
        return self._figure("share")

    @property
    def se(self) -> Any:
        """The share's simulation error."""
        return self._figure("se")

    @property
    def counts(self) -> Any:
        """The draws by status: a Series, or a frame with a row for each value."""
        return self.table[STATUSES] if self._has_rows else self.table[STATUSES].iloc[0].rename("draws")

    @property
    def pvalue_determinacy(self) -> Any:
        """For the null of determinacy, at its least favourable point. NaN unless the fit is by GMM or ML."""
        return self._figure("pvalue_determinacy")

    @property
    def pvalue_indeterminacy(self) -> Any:
        """The same for the null of indeterminacy."""
        return self._figure("pvalue_indeterminacy")

    def _shares(self) -> pd.DataFrame:
        """Of each status that some draw has, and of the two regions in any case."""
        counts = self.table[STATUSES]
        shares = counts.div(counts.sum(axis=1), axis=0)
        return shares[[kind for kind in STATUSES if kind in (DETERMINATE, INDETERMINATE) or counts[kind].any()]]

    def _row_names(self, name: Any = str) -> list[str]:
        if not self._has_rows:
            return ["share of the draws"]
        rows = self.table.index.to_frame().to_dict("records")
        return [", ".join(_setting(name(level), value) for level, value in row.items()) for row in rows]

    def _lead(self) -> str:
        shares, digits = 100 * self.table["share"], max(decimals(self.table["se"].max()) - 2, 1)
        if shares.nunique() > 1:
            lead = f"From {shares.min():.{digits}f}% to {shares.max():.{digits}f}% of the draws are determinate."
        else:
            lead = f"{shares.iloc[0]:.{digits}f}% of the draws are determinate."
        return f"NOT SAFE, so see the notes before you rely on this. {lead}" if self.failures else lead

    def summary(self) -> Summary:
        """The share of each status, the tests, and where each parameter came from.

        Returns
        -------
        Summary
            To print, or to export.
        """
        shares = self._shares().rename(columns=lambda kind: kind.replace("_", " "))
        shares.insert(1, "error", self.table["se"])
        tests = {"at the estimates": self.table["status"].str.replace("_", " ")}
        for null in ("determinacy", "indeterminacy"):
            if self.table[f"pvalue_{null}"].notna().any():
                tests[f"p-value of {null}"] = self.table[f"pvalue_{null}"]
        rows = self._row_names()
        tables = {"": shares.set_axis(rows), "Regions": pd.DataFrame(tests).set_axis(rows if self._has_rows else [""])}
        formats = dict.fromkeys(shares.columns, ".3f")
        return Summary("Share determinate", self._facts, tables, self.failures + self._notes, self._lead(), formats)

    def plot(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A bar for each value, divided by the status of the draws.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        canvas, shares = Canvas(ax, labels, figsize, None), self._shares()
        (axis,) = canvas.panels(["shares"], size=(6.4, 0.9 + 0.32 * len(shares)), shareable=False)
        places, left = np.arange(len(shares)), np.zeros(len(shares))
        for kind, share in shares.items():
            axis.barh(places, share, left=left, color=_FILLS[kind])
            key(axis, canvas.name(kind.replace("_", " ")), color=_FILLS[kind])
            left += share.to_numpy()
        axis.set_yticks(places, self._row_names(canvas.name) if self._has_rows else [""])
        axis.set_xlim(0, 1)
        axis.invert_yaxis()
        canvas.describe(axis, canvas.name("share of the draws"), title=label or "")
        return canvas.finish()

    def __repr__(self) -> str:
        shares = ", ".join(f"{share:.3f}" for share in self.table["share"])
        return f"<DeterminacyShare: {shares}{'; not safe' if self.failures else ''}>"


def _setting(name: str, value: Any) -> str:
    """A regime's label speaks for itself."""
    return value if isinstance(value, str) else f"{name} = {value:g}"
