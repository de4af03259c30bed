import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM
from models import CF, CF_START, castelnuovo_fanelli
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from statsmodels.tsa.api import VAR

import nkdet
from nkdet import DataError, EstimationError, FormulaError, LREModel

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
DATA = nkdet.datasets.load("dufour_khalaf_kichian")
DATA = DATA.assign(
    volcker=1.0 * ((DATA.index >= "1979Q3") & (DATA.index <= "1982Q4")), pulse=1.0 * (DATA.index == "1974Q3")
)


def test_a_var_with_exogenous_columns_agrees_with_statsmodels():
    terms = "L(1/2).(pi y) + volcker + commodity"
    model = LREModel.from_formula(
        f"pi ~ {terms}; y ~ {terms}", DATA, exog=["volcker", "commodity"], error_cov="full", demean=False
    )
    ours, theirs = model.fit("ml", n_starts=2), VAR(DATA[["pi", "y"]], exog=DATA[["volcker", "commodity"]]).fit(2)
    assert ours.llf == pytest.approx(theirs.llf)
    table = ours.reduced_form().loc["pi"].loc[theirs.params.index]
    assert_allclose(table["coef"], theirs.params["pi"], atol=1e-6)
    assert_allclose(table["std err"], theirs.stderr["pi"] * np.sqrt(theirs.df_resid / theirs.nobs), rtol=1e-4)
    future = np.array([[1, 2.0], [1, -3.0], [0, 5.0]])
    expected = theirs.forecast(DATA[["pi", "y"]].to_numpy()[-2:], 3, exog_future=future)
    frame = pd.DataFrame(future, index=pd.period_range(DATA.index[-1] + 1, periods=3), columns=["volcker", "commodity"])
    for given in (future, frame, frame.to_dict("list"), frame[::-1]):
        assert_allclose(ours.forecast(3, exog=given), expected, atol=1e-5)
    longer = model.with_data(pd.concat([DATA, frame])).fit("ml", n_starts=2)
    assert_allclose(longer.forecast(3), expected, atol=1e-5)
    parts = ours.historical_decomposition()
    assert_allclose(parts.T.groupby(level="series").sum().T, DATA[["pi", "y"]], atol=1e-8)
    assert not parts["volcker"].loc[:"1979Q2"].any().any() and parts["volcker"].loc["1979Q3"].all()
    assert model.loglike(ours.params, presample=2) == pytest.approx(ours.llf)
    with pytest.raises(DataError, match="needs volcker, commodity from 2005Q4"):
        ours.forecast(2)
    with pytest.raises(DataError, match="each of the 2 periods"):
        ours.forecast(2, exog={"volcker": [0, 0, 0], "commodity": 0})


@pytest.mark.parametrize("persistence", [0.0, 0.6, 1.0, None])
def test_what_agents_expect(persistence):
    model = LREModel.from_formula("y = 0.5*F.y + 2*wage + L.wage", DATA, exog={"wage": persistence})
    z = (DATA["wage"] - DATA["wage"].mean()).to_numpy()
    r = np.polyfit(z[:-1], z[1:], 1)[0] if persistence is None else persistence
    resid = (DATA["y"] - DATA["y"].mean())[1:] - 2.5 / (1 - 0.5 * r) * z[1:] - z[:-1]
    assert model.loglike() == pytest.approx(stats.norm.logpdf(resid).sum())
    assert f"persistence of {r:.3f}" in str(model.fit("ml").summary())
    path = model.solve().simulate(len(z), exog={"wage": z}, seed=0, details=True)
    assert_allclose(path["y"][1:], (0.5 * path["F1.y"] + 2 * z + path["wage"].shift() + path["shock.y"])[1:], atol=1e-9)


def test_they_are_their_own_instruments():
    model = LREModel.from_formula(
        "pi ~ F.pi + L.pi + volcker + commodity", DATA, exog=["volcker", "commodity"], demean=False
    )
    frame = DATA.assign(
        const=1.0, lead=DATA["pi"].shift(-1), **{f"pi{j}": DATA["pi"].shift(j) for j in (1, 2, 3)}
    ).dropna()
    given, options = frame[["const", "pi1", "volcker", "commodity"]], {"kernel": "bartlett", "bandwidth": 1}
    theirs = IVGMM(frame["pi"], given, frame[["lead"]], frame[["pi2", "pi3"]], weight_type="kernel", **options).fit(
        cov_type="kernel", **options
    )
    ours, order = model.fit("gmm", instruments=3), ["const", "lead", "pi1", "volcker", "commodity"]
    assert ours.instruments == ["L1.pi", "L2.pi", "L3.pi", "volcker", "commodity", "const"]
    assert_allclose([ours.params, ours.bse], [theirs.params[order], theirs.std_errors[order]], rtol=1e-5)
    at = ours.params.to_dict()
    resid = frame["pi"] - frame[order] @ ours.params.to_numpy()
    expected = OLS(resid, given.join(frame[["pi2", "pi3"]])).fit().f_test(np.eye(6)[[0, 1, 3, 4, 5]])
    test = model.anderson_rubin_test(at, instruments=3, concentrate=["pi.volcker"])
    assert (test.stat, test.df) == (pytest.approx(expected.fvalue), 5)


def test_a_pulse_takes_its_period_out():
    model = LREModel.from_formula("pi ~ L.pi + pulse", DATA, exog=["pulse"], demean=False)
    frame = DATA.assign(const=1.0, lag=DATA["pi"].shift()).dropna()
    ols = OLS(frame["pi"], frame[["const", "lag", "pulse"]])
    results = model.fit(instruments=1, lags=0)
    assert_allclose(results.params, ols.fit().params, atol=1e-6)
    assert_allclose(results.bse[:2], ols.fit(cov_type="HC0").bse[:2], rtol=1e-5)
    assert results.bse.iloc[2] == pytest.approx(ols.fit().bse["pulse"], rel=0.05)
    wrong = results.params.to_dict() | {"pi.pulse": results.params["pi.pulse"] + results.bse["pi.pulse"]}
    assert model.anderson_rubin_test(wrong, cov_type="robust").stat == pytest.approx(1 / 3, rel=0.1)


def test_news_is_no_instrument_where_the_residual_holds_a_forecast_error():
    formula, truth = (
        "y = a*F.y + 0.3*L.y + b*z; x = 0.5*L.x + c*z",
        {"a": 0.4, "b": 1.0, "c": 0.5, "ar.y": 0.6, "ar.x": 0.3},
    )
    model = LREModel.from_formula(formula, params=truth, errors="ar1", exog={"z": 0.7})
    z = LREModel.from_formula("z = 0.7*L.z").solve().simulate(20_000, seed=0)
    model = model.with_data(model.solve().simulate(20_000, exog=z, seed=1))
    for results in (model.fit(n_starts=2), model.fit(weight="ma", n_starts=2), model.fit("ml", n_starts=2)):
        assert (np.abs(results.params[list(truth)] - list(truth.values())) < 3.5 * results.bse[list(truth)]).all()
        assert results.method == "ml" or (results.j_test.df == 6 and results.j_test.pvalue > 0.01)
    assert model.anderson_rubin_test(cov_type="hac", bootstrap=39).pvalue > 0.01
    assert "no instrument in the equation for y" in " ".join(model.fit(n_starts=1).summary().notes)


def test_the_bootstraps_hold_them_fixed_and_keep_their_size():
    model = LREModel.from_formula(
        "y = k + a*F.y + 0.3*L.y + 0.5*x + b*d + g*t; x = r*L.x + 0.2*L2.x",
        params={"k": 1, "a": 0.3, "b": 2, "g": 0.002, "r": 0.5, "ar.y": 0.4, "ar.x": -0.3},
        errors="ar1",
        exog=["d", "t"],
        demean=False,
    )
    exog = pd.DataFrame({"d": 1.0 * (np.arange(1200) // 200 % 2), "t": np.arange(1200.0)})
    model = model.with_data(exog.assign(y=np.sin(exog["t"]), x=np.cos(2 * exog["t"])))
    model = model.with_data(model.solve().simulate(1200, exog=exog, seed=0))
    test = model.bootstrap_lr(150, n_starts=1)
    assert test.df == 2 * 10 + 3 - 9 and stats.kstest(test.null_draws, "chi2", [test.df]).pvalue > 0.01
    assert_allclose(test.param_draws.std(), test.results.bse, rtol=0.25)
    joint = model.determinacy_test(bootstrap=60, n_starts=3, n_jobs=1, seed=1)
    for step, column in ((joint.j_test, "j_stat"), (joint.lm_test, "lm_stat")):
        assert (
            stats.kstest(joint.draws[column].dropna(), "chi2", [step.df]).pvalue > 0.01
            and step.asymptotic_pvalue > 0.01
        )
    exact = model.fit("ml", likelihood="exact", n_starts=1)
    assert_allclose(exact.irf(1, bands="bootstrap", reps=60).bse["y", "y"], exact.irf(1).bse["y", "y"], rtol=0.3)
    study = model.monte_carlo(model.solve(), 1200, reps=10, exog=exog, n_starts=3)
    # The dummy's long-run effect, 2 / (1 - 0.3 - 0.3), is far better identified than its coefficient.
    for method in ("gmm", "ml"):
        assert_allclose(study.draws[f"{method}.b"] / (0.7 - study.draws[f"{method}.a"]), 5, rtol=0.15)


def test_a_dummy_in_the_policy_rule():
    data = nkdet.datasets.load("castelnuovo_fanelli")
    data["d"] = (data.index >= "1979Q3") & (data.index <= "1982Q4")
    model = castelnuovo_fanelli(
        ("1960Q1", "2007Q4"), data, CF.rstrip() + " + c*d", params=CF_START | {"c": 0}, exog=["d"]
    )
    test = model.determinacy_test()
    assert (
        test.gmm.j_test.df == 13 and test.lm_test.df == 16 and np.isfinite([test.gmm.bse["c"], test.ml.bse["c"]]).all()
    )
    assert model.fit("anderson_rubin").converged and list(model.data) == ["y", "pi", "R", "d"]


@pytest.mark.parametrize(
    ("formula", "exog", "error", "message"),
    [
        ("pi ~ L.pi + F.volcker", ["volcker"], FormulaError, r"cannot have a lead.*shift\(-1\)"),
        ("pi ~ L.pi", ["volcker"], FormulaError, "in `exog` but unused"),
        ("pi ~ L.pi + volker", ["volker"], DataError, "Did you mean 'volcker'"),
        ("pi ~ L.pi + volcker; volcker = 0.5*L.volcker", ["volcker"], FormulaError, "only exogenous"),
        ("pi ~ L.pi + volcker", {"volcker": 2}, FormulaError, "between -1 and 1"),
        ("pi ~ L.pi + volcker", DATA[["volcker"]], FormulaError, "names of columns"),
        ("pi ~ L.pi + holed", ["holed"], DataError, "'holed' is missing.*1974Q3"),
    ],
)
def test_bad_declarations(formula, exog, error, message):
    with pytest.raises(error, match=message):
        LREModel.from_formula(formula, DATA.assign(holed=DATA["wage"].mask(DATA["pulse"] == 1)), exog=exog)


def test_dynare_has_nothing_like_them():
    with pytest.raises(EstimationError, match="varexo_det"):
        LREModel.from_formula("pi = 0.5*L.pi + volcker", DATA, exog=["volcker"]).to_dynare()


@pytest.mark.parametrize("cov_type", ["hessian", "opg", "robust"])
@pytest.mark.parametrize("scale", [1.0, 1e6])
def test_a_dummy_for_one_period_has_the_least_squares_error(cov_type, scale):
    y = np.random.default_rng(1).standard_normal(400)
    data = pd.DataFrame({"y": scale * (y + 8 * (np.arange(400) == 50)), "one": 1.0 * (np.arange(400) == 50)})
    fit = LREModel.from_formula("y ~ one", data, exog=["one"], demean=False).fit("ml", cov_type=cov_type, n_starts=2)
    assert fit.failures == [] and fit.bse["y.one"] == pytest.approx(scale * y.std(), rel=0.02)


def test_demeaning_a_dummy_beside_a_unit_root_is_a_failure():
    dummy = 1.0 * (np.arange(100) // 20 == 2)
    data = pd.DataFrame({"y": np.cumsum(2 * dummy + np.random.default_rng(0).standard_normal(100)), "d": dummy})
    with pytest.warns(nkdet.ConvergenceWarning, match="Pass demean=False"):
        fit = LREModel.from_formula("D.y = {b}*d", data, exog=["d"]).fit("ml", n_starts=2)
    assert "drift" in fit.failures[0]
