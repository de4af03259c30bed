"""What the priors imply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet.report.summary import Summary
from nkdet.results.hypothesis import Reportable, percent
from nkdet.storage.codec import stored

_FAMILIES = {"norm": "normal", "invgamma": "inv_gamma", "gengamma": "inv_gamma1", "weibull_min": "weibull"}


def prior_table(priors: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    """Each prior's family, moments and central 1 - alpha interval."""
    with np.errstate(all="ignore"):
        rows = [
            (_FAMILIES.get(p.dist.name, p.dist.name), p.mean(), p.std(), *p.ppf([alpha / 2, 1 - alpha / 2]))
            for p in priors.values()
        ]
    return pd.DataFrame(
        rows, index=list(priors), columns=["family", "mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    )


@stored("prior_summary", "mass moments priors alpha", notes="_notes")
@dataclass(kw_only=True, eq=False, repr=False)
class PriorSummary(Reportable):
    """The priors, before the data.

    Attributes
    ----------
    mass
        The prior probability of each region, and of having no stable solution.
    moments
        By region, series and statistic: the prior's `median`, the `lower` and `upper` end of its central 1 - `alpha`
        interval, and the figure in the `data` if there are any.
    """

    mass: pd.Series
    moments: pd.DataFrame
    priors: dict[str, Any]
    alpha: float
    _notes: list[str]

    def summary(self) -> Summary:
        """The regions, the moments and the priors."""
        tables = {"": self.mass.to_frame(), "Moments": self.moments, "Prior": prior_table(self.priors, self.alpha)}
        facts = {"Intervals": f"{percent(1 - self.alpha)}, equal-tailed"}
        return Summary("Prior summary", facts, tables, self._notes, formats={"prior mass": ".3f"})

    def __repr__(self) -> str:
        return f"<PriorSummary: {'; '.join(f'{name} {mass:.3f}' for name, mass in self.mass.items())}>"
