import numpy as np
import pandas as pd
import pytest
from models import TABLE_1, castelnuovo_fanelli, fanelli
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

import nkdet
from nkdet.analysis.breaks.break_statistics import date_quantile, sup_wald_pvalue

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")


@pytest.mark.parametrize(("lags", "statistic"), [(1, 78.4), (2, 101.6), (3, 110.0)])
def test_the_break_is_in_1980q4(lags, statistic):
    test = nkdet.var_break_test(nkdet.datasets.load("cho_moreno"), lags)
    assert (test.date, test.df) == (pd.Period("1980Q4"), 3 * (3 * lags + 1))
    assert test.stat == pytest.approx(statistic, abs=0.05) and test.asymptotic_pvalue < 0.01
    first, last = test.conf_int()
    assert pd.Period("1980Q1") < first < test.date < last < pd.Period("1981Q3")


def test_the_wald_path_and_the_interval_by_hand():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((201, 2)), columns=["a", "b"])
    data.loc[100:, "a"] += 0.7
    y, x = data.to_numpy()[1:], np.c_[data.to_numpy()[:-1], np.ones(200)]
    path, sizes = {}, {}
    for date in range(31, 172):
        z = np.c_[x, x * (data.index[1:] >= date)[:, None]]
        slopes = np.linalg.lstsq(z, y, rcond=None)[0]
        cov, change = np.cov((y - z @ slopes).T, ddof=0), slopes[3:].T.ravel()
        path[date] = change @ np.linalg.solve(np.kron(cov, np.linalg.inv(z.T @ z)[3:, 3:]), change)
        sizes[date] = change @ np.kron(np.linalg.inv(cov), x.T @ x / 200) @ change
    test = nkdet.var_break_test(data, 1, bootstrap=0)
    assert test.path.to_dict() == pytest.approx(path) and test.date == max(path, key=path.get)
    for alpha, quantile in ((0.10, 7.687), (0.05, 11.033)):
        half = int(quantile / sizes[test.date]) + 1
        assert test.conf_int(alpha) == (test.date - half, test.date + half)


@pytest.mark.parametrize(("df", "level"), [(1, 8.0), (12, 28.0)])
def test_the_p_value_agrees_with_simulated_bridges(df, level):
    rng, steps, paths = np.random.default_rng(0), 4000, 4000
    dt = 2 * np.log(0.85 / 0.15) / steps
    z = rng.standard_normal((paths, df))
    top = np.zeros(paths)
    for _ in range(steps // (1 if df == 1 else 4)):
        step = dt * (1 if df == 1 else 4)
        z = np.exp(-step / 2) * z + np.sqrt(1 - np.exp(-step)) * rng.standard_normal(z.shape)
        # The shift corrects for crossings between the steps (Broadie, Glasserman and Kou, 1997).
        top = np.maximum(top, np.linalg.norm(z, axis=1) + 0.5826 * np.sqrt(step))
    assert sup_wald_pvalue(level, df, 0.15) == pytest.approx(np.mean(top**2 > level), abs=0.015)


def test_tail_and_date_quantiles():
    switch = stats.chi2.isf(1e-11, 12)
    assert sup_wald_pvalue(switch - 1e-6, 12, 0.15) == pytest.approx(sup_wald_pvalue(switch + 1e-6, 12, 0.15), rel=0.05)
    assert_allclose([date_quantile(0.10), date_quantile(0.05)], [7.687, 11.033], atol=1e-3)


def test_hall_sen():
    test = castelnuovo_fanelli(("1954Q3", "2008Q3")).break_test("1979Q3", bootstrap=0)
    apart = [castelnuovo_fanelli(sample).fit().j_test.stat for sample in (("1954Q3", "1979Q2"), ("1979Q3", "2008Q3"))]
    assert (test.o_test.stat, test.o_test.df, test.d_test.df) == (pytest.approx(sum(apart), abs=1e-5), 22, 7)
    common = sum(fit.model.gmm_objective(test.common_params) for fit in test.regimes)
    assert test.d_test.stat == pytest.approx(common - sum(apart), abs=1e-5)
    assert test.date == pd.Period("1979Q3") and "1979Q3" in str(test.summary())
    with pytest.raises(nkdet.DataError, match="regime before 1956Q1.*Too few rows"):
        castelnuovo_fanelli().break_test("1956Q1")


@pytest.mark.parametrize(("change", "rejects"), [({}, False), ({"l_i": 0.5}, True)])
def test_d_finds_a_change_of_parameters_and_o_does_not(change, rejects):
    parts = [fanelli().solve(TABLE_1 | values).simulate(1500, seed=seed) for seed, values in enumerate(({}, change))]
    test = (
        fanelli().with_data(pd.concat(parts, ignore_index=True)).break_test(1500, n_starts=4, weight="ma", bootstrap=0)
    )
    assert (test.d_test.pvalue < 0.01) == rejects and test.o_test.pvalue > 0.01


def test_diagnostics(cm):
    found, shocks = cm.diagnostics(), cm.shocks
    assert_allclose(np.sqrt((shocks**2).mean()), cm.params[-3:])
    assert_allclose(found.ljung_box["y"], acorr_ljungbox(shocks["y"], 4))
    assert_allclose(found.jarque_bera.loc["R", ["stat", "pvalue"]], stats.jarque_bera(shocks["R"]))
    assert found.lm_test.df == 36 and "Jarque-Bera" in str(found.summary())


def test_var_evidence():
    data = nkdet.datasets.load("lubik_schorfheide").loc[:"1979Q2"]
    table = nkdet.var_evidence(data)
    fits = [VAR((data - data.mean()).to_numpy()[3 - lags :]).fit(lags, trend="n") for lags in (2, 3)]
    assert table.loc["LR against the shorter", "VAR(3)"] == pytest.approx(2 * (fits[1].llf - fits[0].llf))
    assert table.loc["AIC", "VAR(3)"] == pytest.approx(fits[1].aic + 3 * (1 + np.log(2 * np.pi)))
    assert table.loc["largest root", "VAR(3)"] == pytest.approx(1 / np.abs(fits[1].roots).min())
    assert table.loc["autocorrelation p-value", "VAR(2)"] < 0.05 < table.loc["autocorrelation p-value", "VAR(3)"]
    for name, value in (("HQ", fits[1].hqic), ("SC", fits[1].bic)):
        assert table.loc[name, "VAR(3)"] == pytest.approx(value + 3 * (1 + np.log(2 * np.pi)))
    assert table.loc["LR p-value", "VAR(3)"] == pytest.approx(stats.chi2.sf(2 * (fits[1].llf - fits[0].llf), 9))
    resid = fits[1].resid
    past = np.hstack([np.r_[np.zeros((lag, 3)), resid[:-lag]] for lag in range(1, 6)])
    wilks = MANOVA(resid, np.c_[fits[1].endog_lagged, past]).mv_test([("past", np.eye(24)[9:])])["past"]["stat"]
    assert_allclose(
        table.loc[["autocorrelation F", "autocorrelation p-value"], "VAR(3)"],
        wilks.loc["Wilks' lambda", ["F Value", "Pr > F"]].astype(float),
    )
