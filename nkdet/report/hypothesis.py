"""The result of a test."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd
from scipy import special

from nkdet.exceptions import check_level
from nkdet.report.intervals import normal_critical
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.storage.codec import stored


@stored("hypothesis_test", "name null stat df pvalue asymptotic_pvalue df_denom bootstrap notes")
@dataclass(frozen=True, repr=False)
class HypothesisTest(Reportable):
    """A statistic with its p-value.

    Attributes
    ----------
    null
        The null hypothesis in words.
    df, df_denom
        Degrees of freedom: of a chi-squared distribution, or with `df_denom` of an F distribution.
    pvalue
        From the bootstrap if `bootstrap`, its number of draws, is not 0; else `asymptotic_pvalue`, unless
        `notes` say how it was adjusted.
    """

    name: str
    null: str
    stat: float
    df: int
    pvalue: float
    asymptotic_pvalue: float
    df_denom: int | None = None
    bootstrap: int = 0
    notes: tuple[str, ...] = ()

    @classmethod
    def chi2(cls, name: str, null: str, stat: float, df: int) -> HypothesisTest:
        """A chi-squared test. With no degrees of freedom there is no p-value.

        Parameters
        ----------
        name, null
            The test and its null hypothesis, in words.
        stat, df
            The statistic and its degrees of freedom.

        Returns
        -------
        HypothesisTest
            With the upper tail's probability as `pvalue`.
        """
        pvalue = float(special.chdtrc(df, max(stat, 0.0))) if df > 0 else math.nan
        return cls(name, null, float(stat), int(df), pvalue, pvalue)

    @property
    def distribution(self) -> str:
        """The asymptotic distribution in words."""
        return f"chi2({self.df})" if self.df_denom is None else f"F({self.df}, {self.df_denom})"

    @property
    def brief(self) -> str:
        """The statistic, its distribution and its p-value on one line."""
        return f"{self.stat:.4f}, {self.distribution}, {'bootstrap p' if self.bootstrap else 'p'} = {self.pvalue:.4f}"

    def summary(self) -> Summary:
        """The test as a table.

        Returns
        -------
        Summary
            To print, or to export.
        """
        return Summary(self.name, {"Null hypothesis": self.null}, {"": tests_table([self])}, self.notes)

    def __repr__(self) -> str:
        return "\n".join([f"{self.name}: {self.brief}", f"H0: {self.null}", *self.notes])


@stored("t_test", "name null stat df pvalue asymptotic_pvalue df_denom bootstrap notes alternative effect sd")
@dataclass(frozen=True, repr=False, kw_only=True)
class TTest(HypothesisTest):
    """A test of one restriction, against the normal distribution.

    Attributes
    ----------
    alternative
        What is true if the null is not, in words. A small `pvalue` is evidence for this.
    effect, sd
        The restriction's left side less its right at the estimates, and the standard error of that.
    """

    alternative: str
    effect: float
    sd: float

    @property
    def distribution(self) -> str:
        return "N(0, 1)"

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The two-sided interval of `effect`.

        Parameters
        ----------
        alpha
            It has the level 1 - alpha.

        Returns
        -------
        tuple
            Its lower and upper end.
        """
        check_level(alpha)
        half = normal_critical(alpha) * self.sd
        return self.effect - half, self.effect + half

    def summary(self) -> Summary:
        """The test as a table, with its alternative.

        Returns
        -------
        Summary
            To print, or to export.
        """
        facts = {"Null hypothesis": self.null, "Alternative": self.alternative}
        facts["Left side less right"] = f"{self.effect:.6g} (std err {self.sd:.6g})"
        return Summary(self.name, facts, {"": tests_table([self])}, self.notes)

    def __repr__(self) -> str:
        return "\n".join([f"{self.name}: {self.brief}", f"H0: {self.null}", f"H1: {self.alternative}", *self.notes])


def tests_table(tests: Iterable[HypothesisTest]) -> pd.DataFrame:
    """One test a row."""
    rows = {}
    for test in tests:
        rows[test.name] = {"statistic": test.stat, "distribution": test.distribution, "p-value": test.asymptotic_pvalue}
        if test.bootstrap:
            rows[test.name]["bootstrap p-value"] = test.pvalue
        elif test.pvalue > test.asymptotic_pvalue:
            rows[test.name] |= {"p-value": test.pvalue, "unadjusted": test.asymptotic_pvalue}
    return pd.DataFrame.from_dict(rows, orient="index")
