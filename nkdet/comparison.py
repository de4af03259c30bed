"""Several fits, or several tests, side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, overload

import numpy as np
import pandas as pd

from nkdet.analysis.determinacy.results import DeterminacyTest
from nkdet.analysis.regions.results import RegionComparison
from nkdet.data.periods import span
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.results import Results, estimate_of
from nkdet.exceptions import EstimationError
from nkdet.report.hypothesis import HypothesisTest
from nkdet.report.summary import Summary, csv_table, format_value
from nkdet.storage.codec import Parts, stored

Test = DeterminacyTest | RegionComparison | HypothesisTest

_STARS = (0.10, 0.05, 0.01)
_STATISTICS = {"llf": "Log-likelihood", "log_marginal_likelihood": "Log marginal likelihood"}
_FOOTER = (
    "Method",
    "Likelihood",
    "Sample",
    "Observations",
    *_STATISTICS.values(),
    "Its Monte Carlo error",
    "J",
    "J p-value",
)
_MIXED = "The likelihoods differ, which moves the estimates too. likelihood='exact' gives every fit the same one."


@stored("comparison")
class Comparison(Summary):
    """A journal table. `as_frame` gives its cells as text, and `params` and `bse` the numbers."""

    def __init__(self, *, cells: pd.DataFrame, params: pd.DataFrame, bse: pd.DataFrame, notes: Sequence[str]) -> None:
        super().__init__("Comparison of estimates", tables={"": cells}, notes=notes)
        self.params, self.bse, self._rule_before = params, bse, 2 * len(params)

    def _tables_to(self, digits: int | None) -> dict[str, pd.DataFrame]:
        cells = self.tables[0].copy()
        for i, j in np.argwhere(self.params.notna().to_numpy()):
            stars = "*" * cells.iat[2 * i, j].count("*")
            cells.iat[2 * i, j] = format_value(self.params.iat[i, j], digits) + stars
            cells.iat[2 * i + 1, j] = f"({format_value(self.bse.iat[i, j], digits)})"
        return {"": cells}

    def as_csv(self) -> str:
        """The table in numbers, without stars or parentheses, which a spreadsheet would read as a minus.

        Returns
        -------
        str
            The text of a CSV file.
        """
        errors = self.bse.rename(index=lambda name: f"{name} std err")
        rows = [frame.iloc[[i]].astype(object) for i in range(len(errors)) for frame in (self.params, errors)]
        return csv_table(pd.concat([*rows, self.tables[0].iloc[len(rows) :]]))

    def summary(self) -> Summary:
        """The table itself.

        Returns
        -------
        Summary
            To print, or to export.
        """
        return self

    def __parts__(self) -> Parts:
        return {"cells": self.tables[0], "params": self.params, "bse": self.bse, "notes": self.notes}


def compare_tests(tests: Mapping[Any, Test]) -> Summary:
    """A column a test, with each statistic's p-value in brackets."""
    columns = {label: _test_cells(test) for label, test in tests.items()}
    rows = list(dict.fromkeys(row for column in columns.values() for row in column))
    rows.sort(key=lambda row: row.startswith("Papers'"))
    notes = _by_column({label: _test_notes(test) for label, test in tests.items()})
    table = pd.DataFrame(columns).reindex(rows).fillna("")
    return Summary("Comparison of tests", tables={"": table}, notes=["P-values in brackets.", *notes])


def _test_notes(test: Test) -> list[str]:
    if isinstance(test, HypothesisTest):
        return []
    factor = (test if isinstance(test, RegionComparison) else test.regions).volatility
    return [
        test.reason,
        *[f"For changing volatility, the p-values take LR divided by {factor:.2f}."] * (factor >= 1.005),
    ]


def _test_cells(test: Test) -> dict[str, str]:
    if isinstance(test, HypothesisTest):
        return {test.name: _cell(test.stat, test.pvalue)}
    nulls = {f"H0: {name}": _cell(*row) for name, *row in test.tests[["statistic", "p-value"]].itertuples()}
    if isinstance(test, RegionComparison):
        return {"Regions favour": test.favours} | nulls
    steps = {f"Papers' {step.name}": _cell(step.stat, step.pvalue) for step in (test.j_test, test.lm_test) if step}
    first = {"Conclusion": test.conclusion, "Regions favour": test.regions.favours}
    return first | nulls | {"Papers' verdict": test.verdict} | steps


def _cell(stat: float, pvalue: float) -> str:
    return "-" if math.isnan(pvalue) else f"{stat:.2f} [{pvalue:.3f}]"


@overload
def compare(results: Mapping[Any, Results] | Sequence[Results], *, stars: bool = ...) -> Comparison: ...
@overload
def compare(results: Mapping[Any, Test] | Sequence[Test], *, stars: bool = ...) -> Summary: ...
def compare(results: Mapping[Any, Results | Test] | Sequence[Results | Test], *, stars: bool = True) -> Summary:
    """Estimates side by side with their standard errors, or tests with their p-values.

    Parameters
    ----------
    results
        A dict by label, or a list, whose columns are numbered. Either all are fits, or all are determinacy tests,
        comparisons of regions or single tests.
    stars
        Mark GMM and ML estimates that differ from zero at 10%, 5% and 1%.

    Returns
    -------
    Comparison
        A summary whose `params` and `bse` hold the numbers, a column a fit. Tests give a plain `Summary`.

    Examples
    --------
    >>> table = nkdet.compare({"GMM": model.fit(), "ML": model.fit("ml")})
    >>> table.params.loc["rho"].round(2).to_dict()
    {'GMM': 0.39, 'ML': 0.86}
    """
    given = {f"({i})": one for i, one in enumerate(results, 1)} if isinstance(results, list | tuple) else results
    items = dict(given) if isinstance(given, Mapping) else {}
    fits = {label: one for label, one in items.items() if isinstance(one, Results)}
    tests = {label: one for label, one in items.items() if isinstance(one, Test)}
    if not items or len(items) not in (len(fits), len(tests)):
        raise EstimationError(
            "compare takes results of model.fit(), as in compare({'GMM': gmm, 'ML': ml}), or tests, but not both."
        )
    if tests:
        return compare_tests(tests)
    names = list(dict.fromkeys(name for fit in fits.values() for name in fit.params.index))
    footers = {label: _footer(fit) for label, fit in fits.items()}
    estimates = {label: estimate_of(fit) for label, fit in fits.items()}
    kinds = {label: one.likelihood.name for label, one in estimates.items() if isinstance(one, LikelihoodEstimate)}
    if is_mixed := len(set(kinds.values())) > 1:
        footers |= {label: footers[label] | {"Likelihood": kind} for label, kind in kinds.items()}
    rows = [row for row in _FOOTER if any(row in footer for footer in footers.values())]
    cells = {
        label: [cell for name in names for cell in _estimate_cells(fit, name, stars)]
        + [footers[label].get(row, "") for row in rows]
        for label, fit in fits.items()
    }
    legend = "Standard errors, or posterior standard deviations, in parentheses."
    if stars:
        legend += " * p < 0.10, ** p < 0.05, *** p < 0.01."
    return Comparison(
        cells=pd.DataFrame(cells, index=[text for name in names for text in (name, "")] + rows),
        params=pd.DataFrame({label: fit.params for label, fit in fits.items()}).reindex(names),
        bse=pd.DataFrame({label: fit.bse for label, fit in fits.items()}).reindex(names),
        notes=[legend, *[_MIXED] * is_mixed, *_by_column({label: _caveats(fit) for label, fit in fits.items()})],
    )


def _by_column(notes: Mapping[Any, Sequence[str]]) -> list[str]:
    """Each note once, after the columns that it is about."""
    distinct = dict.fromkeys(note for own in notes.values() for note in own)
    return [f"{', '.join(str(label) for label in notes if note in notes[label])}: {note}" for note in distinct]


def _caveats(fit: Results) -> list[str]:
    if fit.method == "ml" and not estimate_of(fit).system.sunspots and (fit.regimes["status"] == "indeterminate").any():
        return [
            *fit.failures,
            "Indeterminate at the estimates, which are those of the minimum-state-variable solution.",
        ]
    return fit.failures


def _estimate_cells(fit: Results, name: str, stars: bool) -> tuple[str, str]:
    if name not in fit.params.index:
        return "", ""
    count = sum(fit.pvalues[name] < level for level in _STARS) if stars and fit.method in ("cugmm", "gmm", "ml") else 0
    return format_value(fit.params[name]) + "*" * count, f"({format_value(fit.bse[name])})"


def _footer(fit: Results) -> dict[str, str]:
    method = {"cugmm": "CU-GMM", "bayes": "Bayes", "mode": "Mode", "anderson_rubin": "AR"}.get(
        fit.method, fit.method.upper()
    )
    footer = {"Method": method, "Sample": span(estimate_of(fit).sample.index), "Observations": str(fit.nobs)}
    footer |= {label: f"{getattr(fit, name):.3f}" for name, label in _STATISTICS.items() if hasattr(fit, name)}
    if error := getattr(fit, "log_marginal_likelihood_se", None):
        footer["Its Monte Carlo error"] = f"{error:.3f}"
    if (test := getattr(fit, "j_test", None)) and not math.isnan(test.pvalue):
        footer |= {"J": f"{test.stat:.3f}", "J p-value": f"{test.pvalue:.4f}"}
    return footer
