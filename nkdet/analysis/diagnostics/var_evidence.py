"""What unrestricted VARs say of the dynamics of the data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet.data.panel import Sample, whole_sample
from nkdet.data.periods import span
from nkdet.exceptions import DataError, check_count
from nkdet.likelihood.unrestricted_var import UnrestrictedVAR, lagged
from nkdet.report.output import Output
from nkdet.solution.filtering import var_space
from nkdet.solution.roots import radius


def _rao_f(var: UnrestrictedVAR, lags: int) -> tuple[float, float]:
    """The Breusch-Godfrey vector test in Rao's F form, and its p-value.

    With h added regressors in each of n equations, and Wilks's ratio Λ of the residual covariances' determinants,

        F = (Λ^(−1/s) − 1) d / (n h),    s² = (n² h² − 4) / (n² + h² − 5)

    is referred to F(n h, d), where d is `df_denom` (Rao, 1951).
    """
    (nobs, k), n = var.regressors.shape, var.y.shape[1]
    added = n * lags
    if nobs <= k + added + n:
        return math.nan, math.nan
    past = var.past_resid(lags)
    wilks = np.linalg.det(UnrestrictedVAR(var.resid, np.hstack([var.regressors, past])).cov) / np.linalg.det(var.cov)
    power = math.sqrt((n**2 * added**2 - 4) / (n**2 + added**2 - 5)) if n**2 + added**2 > 5 else 1.0
    df_denom = (nobs - k - added - (n - added + 1) / 2) * power - n * added / 2 + 1
    statistic = (wilks ** (-1 / power) - 1) * df_denom / (n * added)
    return statistic, float(special.fdtrc(n * added, df_denom, statistic))


def _evidence(sample: Sample, lags: Sequence[int] | int, constant: bool, ac_lags: int) -> Output:
    """The table of `var_evidence` for a sample."""
    from statsmodels.tsa.api import VAR

    orders: list[Any] = sorted(set(lags)) if isinstance(lags, Sequence) and lags else [lags]
    for count in (*orders, ac_lags):
        check_count("lags", count)
    values, n = sample.values, len(sample.columns)
    if n < 2:
        raise DataError("A VAR needs at least two series. Pass more columns.")
    columns: dict[str, dict[str, float]] = {}
    shorter = None
    for order in orders:
        var = UnrestrictedVAR.from_rows(lagged(values, order), n, constant)
        own, common = (
            VAR(part).fit(order, trend="c" if constant else "n") for part in (values, values[orders[-1] - order :])
        )
        count, nobs, normality = common.params.size, common.nobs, own.test_normality()
        penalties = {"AIC": 2, "HQ": 2 * math.log(math.log(nobs)), "SC": math.log(nobs)}
        column = {name: (penalty * count - 2 * common.llf) / nobs for name, penalty in penalties.items()}
        column |= {
            f"residual sd of {name}": sd for name, sd in zip(sample.columns, np.sqrt(np.diag(own.sigma_u)), strict=True)
        }
        column["autocorrelation F"], column["autocorrelation p-value"] = _rao_f(var, ac_lags)
        column["normality"], column["normality p-value"] = normality.test_statistic, normality.pvalue
        column["largest root"] = radius(var_space(own.coefs, np.eye(n), np.eye(n), np.zeros(n)).transition)
        if shorter is not None:
            column["LR against the shorter"] = ratio = 2 * (common.llf - shorter.llf)
            column["LR p-value"] = special.chdtrc(count - shorter.params.size, ratio)
        columns[f"VAR({order})"], shorter = column, common
    notes = [
        f"Sample: {span(sample.index)}. The criteria, per observation, and the LR tests use the longest "
        "VAR's observations.",
        f"Autocorrelation is the vector LM test up to lag {ac_lags}, in Rao's F form. Normality is the "
        "multivariate Jarque-Bera test.",
    ]
    return Output(pd.DataFrame(columns, index=list(column))).described("Unrestricted VARs", notes=notes)


def var_evidence(
    data: pd.DataFrame, lags: Sequence[int] | int = (2, 3), *, demean: bool = True, ac_lags: int = 5
) -> Output:
    """Information criteria and residual tests of unrestricted VARs.

    A determinate model implies a VAR of a known order. Data that need a longer one hint at indeterminacy or at missing
    dynamics.

    Parameters
    ----------
    data
        Every column is a series of the VARs.
    lags
        The order of each VAR.
    demean
        Subtract the sample means. If False, each VAR has a constant instead.
    ac_lags
        The longest lag in the test for autocorrelation.

    Returns
    -------
    DataFrame
        A column for each VAR, with a `summary()`.

    Notes
    -----
    For m coefficients, on the observations of the longest VAR, each criterion is

        (c m − 2 log L) / T

    with c = 2 (Akaike, 1974), 2 log log T (Hannan and Quinn, 1979) or log T (Schwarz, 1978).
    """
    return _evidence(whole_sample(data, demean), lags, not demean, ac_lags)
