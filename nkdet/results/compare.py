"""Several fits, or several tests, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nkdet.report.summary import Summary, csv_table
from nkdet.results.determinacy import DeterminacyTest
from nkdet.results.hypothesis import HypothesisTest
from nkdet.results.regions import RegionComparison
from nkdet.storage.codec import Parts, stored

Test = DeterminacyTest | RegionComparison | HypothesisTest


@stored("comparison")
class Comparison(Summary):
    """A journal table. `as_frame` gives its cells as text, and `params` and `bse` the numbers."""

    def __init__(self, *, cells: pd.DataFrame, params: pd.DataFrame, bse: pd.DataFrame, notes: Sequence[str]) -> None:
        super().__init__("Comparison of estimates", tables={"": cells}, notes=notes)
        self.params, self.bse = params, bse

    def as_csv(self) -> str:
        """The table in numbers, without stars or parentheses, which a spreadsheet would read as a minus."""
        errors = self.bse.rename(index=lambda name: f"{name} std err")
        rows = [frame.iloc[[i]].astype(object) for i in range(len(errors)) for frame in (self.params, errors)]
        return csv_table(pd.concat([*rows, self.tables[0].iloc[len(rows) :]]))

    def summary(self) -> Summary:
        """The table itself."""
        return self

    def __parts__(self) -> Parts:
        return {"cells": self.tables[0], "params": self.params, "bse": self.bse, "notes": self.notes}


def compare_tests(tests: Mapping[Any, Test]) -> Summary:
    """A column a test, with each statistic's p-value in brackets."""
    columns = {label: _cells(test) for label, test in tests.items()}
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    rows.sort(key=lambda row: row.startswith("Papers'"))
    notes = [f"{label}: {test.reason}" for label, test in tests.items() if not isinstance(test, HypothesisTest)]
    table = pd.DataFrame(columns).reindex(rows).fillna("")
    return Summary("Comparison of tests", tables={"": table}, notes=["P-values in brackets.", *notes])


def _cells(test: Test) -> dict[str, str]:
    if isinstance(test, HypothesisTest):
        return {test.name: _cell(test.stat, test.pvalue)}
    nulls = {f"H0: {name}": _cell(*row) for name, *row in test.tests[["statistic", "p-value"]].itertuples()}
    if isinstance(test, RegionComparison):
        return {"Regions favour": test.favours} | nulls
    steps = {f"Papers' {step.name}": _cell(step.stat, step.pvalue) for step in (test.j_test, test.lm_test) if step}
    first = {"Conclusion": test.conclusion, "Regions favour": test.regions.favours}
    return first | nulls | {"Papers' verdict": test.verdict} | steps


def _cell(stat: float, pvalue: float) -> str:
    return f"{stat:.2f} [{pvalue:.3f}]"
