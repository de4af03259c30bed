"""Tests of the residuals of an ML fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from nkdet.analysis.diagnostics.results import Diagnostics
from nkdet.analysis.hypotheses.var_tests import SecondStep, second_step
from nkdet.analysis.source import Source
from nkdet.exceptions import DataError, check_count


def diagnostics(source: Source, lags: int) -> Diagnostics:
    """Test the structural shocks, or under the exact likelihood the forecast errors, evened across breaks."""
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf

    check_count("lags", lags)
    estimate = source.ml(source.system, conditional=False)
    conditional = estimate.likelihood.name == "conditional"
    resid = estimate.on_calendar(
        estimate.evened(*((estimate.shocks, "shocks") if conditional else (estimate.resid, "series")))
    )
    counts = resid.count()
    if lags >= counts.min() - 1:
        raise DataError(f"Too few rows for {lags} lags of the residuals. Use fewer lags.")
    index = pd.RangeIndex(1, lags + 1, name="lag")
    by_name = {
        name: acf(column.to_numpy(), nlags=lags, fft=False, missing="conservative")[1:]
        for name, column in resid.items()
    }
    seen = resid.notna().to_numpy()
    pairs = pd.DataFrame([np.sum(seen[lag:] & seen[:-lag], axis=0) for lag in index], index, resid.columns)
    autocorrelations = pd.DataFrame(by_name, index=index).where(pairs > 0)
    # The variance of an autocorrelation is in proportion to the pairs behind it, and a lag with none tests nothing.
    stats, dfs = (autocorrelations**2 / pairs).fillna(0).cumsum() * counts * (counts + 2), (pairs > 0).cumsum()
    ljung_box = {
        name: pd.DataFrame({"stat": stat, "pvalue": special.chdtrc(dfs[name], stat)}).where(dfs[name] > 0, axis=0)
        for name, stat in stats.items()
    }
    notes = list(estimate.search_failures)
    if sparse := ", ".join(pairs.columns[(pairs == 0).any()]):
        notes.append(f"At some lags no two values of {sparse} are that far apart. The Ljung-Box tests leave those out.")
    normality = {name: jarque_bera(column.dropna()) for name, column in resid.items()}
    return Diagnostics(
        results=source.publish(estimate),
        resid=resid,
        autocorrelations=autocorrelations,
        correlations=resid.corr(),
        ljung_box=pd.concat(ljung_box, axis=1),
        jarque_bera=pd.DataFrame(normality, index=["stat", "pvalue", "skewness", "kurtosis"]).T,
        lm_test=second_step(estimate, SecondStep("ac", lags)) if conditional and not source.system.has_breaks else None,
        _facts=estimate.sample_facts,
        _notes=notes,
    )
