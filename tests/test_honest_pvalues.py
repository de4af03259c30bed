"""Bootstrapped p-values, and the failures that say when a number cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS
from models import castelnuovo_fanelli
from numpy.testing import assert_allclose
from scipy import stats

import nkdet
from nkdet import ConvergenceWarning, EstimationError, IdentificationWarning, InferenceWarning, LREModel

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
LONG_RULE = "R = {a=1}*(F.x + F2.x + F3.x + F4.x)/4"


def is_uniform(pvalues):
    return abs(np.mean(pvalues) - 0.52) < 3 * np.sqrt(1 / 12 / len(pvalues))


def calming(seed, nobs=80):
    """Two persistent series whose shocks shrink to a third."""
    shocks = (
        np.random.default_rng(seed).standard_normal((nobs, 2)) * np.where(np.arange(nobs) < nobs / 3, 3, 1)[:, None]
    )
    for t in range(1, nobs):
        shocks[t] += 0.85 * shocks[t - 1]
    return pd.DataFrame(shocks, columns=["x", "y"])


def test_the_var_break_test_holds_its_size_and_finds_a_break():
    tests = [nkdet.var_break_test(calming(seed), 2, bootstrap=19, seed=seed) for seed in range(50)]
    assert (
        is_uniform([test.pvalue for test in tests]) and np.mean([test.asymptotic_pvalue < 0.05 for test in tests]) > 0.4
    )
    data = calming(0, 160)
    data[80:] = 3 * np.random.default_rng(0).standard_normal((80, 2))
    assert nkdet.var_break_test(data, 1, bootstrap=99).pvalue == 0.01
    with pytest.raises(EstimationError, match="too few draws"):
        nkdet.var_break_test(data, 1, bootstrap=5)


def test_the_model_break_test_holds_its_size_and_finds_a_break():
    def test(data, seed):
        model = LREModel.from_formula("y = {a=0.5}*L.y + {b=0}*L.x", data)
        return model.break_test(40, bootstrap=19, n_starts=2, instruments=3, seed=seed, n_jobs=1)

    tests = [test(calming(seed), seed) for seed in range(25)]
    assert is_uniform([one.d_test.pvalue for one in tests]) and is_uniform([one.o_test.pvalue for one in tests])
    data = calming(0)
    data.loc[40:, "y"] = data["x"].shift()[40:] * 2 + data["y"].diff()[40:]
    assert test(data, 0).d_test.pvalue == 0.05


def test_anderson_rubin_with_long_leads():
    truth = LREModel.from_formula(LONG_RULE + " + 0.1*e; x = 0.8*L.x + u", shocks=["e", "u"]).solve()
    samples = [LREModel.from_formula(LONG_RULE, truth.simulate(150, seed=seed)) for seed in range(40)]
    with pytest.warns(InferenceWarning, match=r"MA\(4\).*cov_type='hac'"):
        assert "far too often" in repr(samples[0].anderson_rubin_test(instruments=3))
    hac = {"instruments": 3, "cov_type": "hac", "bootstrap": 39}
    assert (
        stats.kstest([one.anderson_rubin_test(seed=i, **hac).pvalue for i, one in enumerate(samples)], "uniform").pvalue
        > 0.01
    )
    assert samples[0].anderson_rubin_test({"a": 3}, **hac).pvalue < 0.05
    fit = samples[0].fit("anderson_rubin", n_starts=3, **hac)
    ends = fit.robust_confidence_set({"a": fit.conf_int().loc["a"].tolist()})
    assert_allclose(ends.table["pvalue"], 0.05, atol=1e-3)


def test_a_bootstrapped_s_set_undoes_the_weights(cf):
    grid = {"phi_pi": [1.0, 5.0]}
    plain, corrected = cf.robust_confidence_set(grid), cf.robust_confidence_set(grid, bootstrap=199)
    assert_allclose(plain.table["stat"], corrected.table["stat"])
    assert (corrected.table["pvalue"] < plain.table["pvalue"] / 2).all()
    assert "the weights, not the data" in " ".join(plain.summary().notes)


def test_a_j_that_cannot_reject_is_a_failure():
    model = castelnuovo_fanelli(("1960Q1", "1979Q2"))
    with pytest.warns(ConvergenceWarning, match="J cannot reject"):
        fit = model.fit(instruments=4, n_starts=5)
    assert "never exceeds 37.0" in " ".join(fit.failures) and "Too many moments" in " ".join(fit.failures)
    assert 30 < model.gmm_objective({"phi_pi": 500, "gamma": -30, "ar.pi": -20}, instruments=4) < 37
    with pytest.warns(InferenceWarning, match="weights, not the data, rule nothing out"):
        assert fit.robust_confidence_set({"phi_pi": [0.5, 5]}).table["accepted"].all()
    assert not any("cannot reject" in failure for failure in model.fit(instruments=4, weight="ma", n_starts=5).failures)


def test_a_standard_error_that_dwarfs_its_estimate_is_a_failure():
    """The slope wants to be negative, and the nearest that a square can come is at its turning point."""
    data = calming(0, 200)
    square = LREModel.from_formula("y = 0.85*L.y + (0.2 + ({theta=2} - 1)^2)*L.x", data)
    with pytest.warns(IdentificationWarning, match="dwarfs the estimate: theta"):
        fit = square.fit()
    assert fit.params["theta"] == pytest.approx(1, abs=1e-3) and "theta" in " ".join(fit.failures)


def test_a_gross_outlier_is_named():
    data = nkdet.datasets.load("castelnuovo_fanelli")
    assert "outlier" not in str(castelnuovo_fanelli(data=data).fit("ml", n_starts=3).summary())
    data.loc["1970Q1":, "y"] += 15 * 0.8 ** np.arange(len(data["1970Q1":]))
    assert "Gross outliers: 1970Q1 (y" in " ".join(castelnuovo_fanelli(data=data).fit("ml", n_starts=3).summary().notes)


def test_the_first_stage_is_linearmodels():
    data = nkdet.datasets.load("castelnuovo_fanelli")
    found = LREModel.from_formula("pi ~ F.pi + L.pi + y", data, demean=False).fit(instruments=2, n_starts=1).first_stage
    lags = pd.concat({f"{name}{lag}": data[name].shift(lag) for name in ("pi", "y") for lag in (1, 2)}, axis=1)
    frame = lags.assign(pi=data["pi"], lead=data["pi"].shift(-1), y=data["y"], one=1.0).dropna()
    theirs = IV2SLS(frame["pi"], frame[["one", "pi1"]], frame[["lead", "y"]], frame[["pi2", "y1", "y2"]])
    expected = theirs.fit(cov_type="unadjusted", debiased=True).first_stage.diagnostics
    columns = ["rsquared", "partial.rsquared", "shea.rsquared"]
    assert_allclose(found[columns], expected[columns].astype(float), rtol=1e-8)
    ratio = expected["partial.rsquared"] / (1 - expected["partial.rsquared"])
    assert_allclose(found["f.stat"], ratio.astype(float) * (len(frame) - 5) / 3)
