"""What the conclusion on determinacy rests on."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from nkdet.results.hypothesis import HypothesisTest
from nkdet.results.regions import RegionComparison
from nkdet.storage.codec import stored


@stored("conclusion", "word reason alpha regions specification forecast_errors omissions failures notes")
@dataclass(kw_only=True, eq=False, repr=False)
class Conclusion:
    """The conclusion, `word`, with its evidence. `DeterminacyTest` shows and describes each part."""

    word: str
    reason: str
    alpha: float
    regions: RegionComparison
    specification: HypothesisTest | None
    forecast_errors: HypothesisTest | None
    omissions: pd.DataFrame
    failures: list[str]
    notes: list[str]

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each null that was tested."""
        rows: dict[str, tuple[object, ...]] = {}
        if test := self.specification:
            rows["the equations hold"] = ("J", test.stat, test.pvalue, test.pvalue <= self.alpha)
        if test := self.forecast_errors:
            rows["unpredictable forecast errors"] = ("Q", test.stat, test.pvalue, test.pvalue < self.alpha)
        for name, *row in self.regions.tests.itertuples():
            rows[name] = ("LR", *row)
        for name, stat, pvalue in self.omissions[["stat", "pvalue"]].itertuples():
            rows[f"determinacy with {name}"] = ("LR", stat, pvalue, bool(pvalue < self.alpha and stat > 0))
        return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "p-value", "rejected"])
