"""Periods and values that are left out, and dummies in part of a sample."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from test_regimes import DATA, FORMULA, economy

import nkdet
from nkdet import LREModel
from nkdet.exceptions import DataError

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.exceptions.ConvergenceWarning")

WINDOW = [("1975Q1", "1975Q4")]
OMITS = [WINDOW, {"R": [("1975Q1", "1976Q4")], "y": ["1980Q2"]}]


def spoiled(omit, value=1e4):
    data = DATA.copy()
    for name, windows in (omit if isinstance(omit, dict) else dict.fromkeys(DATA, omit)).items():
        for window in windows:
            data.loc[slice(*window) if isinstance(window, tuple) else window, name] = value
    return data


def figures(model):
    ml, gmm = model.fit("ml", likelihood="conditional", n_starts=1), model.fit(n_starts=1, weight="ma")
    ratio, broken = ml.bootstrap_lr(2, wild=True, n_starts=1), gmm.break_test("1978Q1", bootstrap=19, n_starts=1)
    return [
        model.loglike(),
        model.gmm_objective(center=True),
        model.anderson_rubin_test(cov_type="hac", bootstrap=39).pvalue,
        *(*ml.params, *ml.bse, *gmm.params, *gmm.bse, *gmm.first_stage["f.stat"]),
        *(ml.lm_test("ac").stat, *ratio.null_draws, *ratio.alternative_draws, *ml.diagnostics().autocorrelations["y"]),
        *(*ml.forecast(2)["y"], broken.d_test.stat, broken.o_test.pvalue),
    ]


@pytest.mark.parametrize("omit", OMITS)
def test_what_is_left_out_changes_nothing(omit):
    found = figures(economy().with_data(spoiled(omit), omit=omit))
    assert_allclose(found, figures(economy().with_data(DATA, omit=omit)), rtol=1e-12)
    assert np.isfinite(found[:3] + found[-14:]).all()
    assert found[0] == economy().with_data(spoiled(omit, np.nan)).loglike()


def test_the_conclusion_tests_the_equations_without_it():
    test = economy().with_data(spoiled(WINDOW), omit=WINDOW).determinacy_test(n_starts=5)
    assert test.conclusion == "determinate" and test.specification.bootstrap and test.verdict == "determinate"
    assert test.summary().facts["Left out"] == "1975Q1 - 1975Q4"


def test_rows_that_touch_it_are_dropped_and_lags_pair_by_date():
    model = LREModel.from_formula("y ~ L.y + L.R", spoiled(WINDOW), omit=WINDOW)
    data = spoiled(WINDOW, np.nan)
    data -= data.mean()
    x = data[["y", "R"]].shift()
    ols, ml = sm.OLS(data["y"], x, missing="drop").fit(), model.fit("gmm", instruments="L.y + L.R", lags=3)
    assert_allclose(ml.params, ols.params, atol=1e-7)
    assert ml.nobs == ols.nobs == 114 and ml.resid.index.equals(ols.resid.index)
    # Rows of zeros add nothing, and keep the others at their dates.
    kept = pd.concat([data["y"], x], axis=1).notna().all(axis=1)
    zeros = sm.OLS(data["y"].where(kept, 0), x.where(kept, 0, axis=0)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3, "use_correction": False}
    )
    assert_allclose(ml.bse, zeros.bse, rtol=1e-6)
    own = LREModel.from_formula("y = {a}*L.y", spoiled(WINDOW), omit=WINDOW).fit("ml", likelihood="conditional")
    assert own.params["a"] == pytest.approx(sm.OLS(data["y"], x["y"], missing="drop").fit().params.iloc[0], abs=1e-6)


def test_it_is_saved_and_is_not_counted(tmp_path):
    fit = economy().with_data(spoiled(WINDOW), omit=WINDOW).fit("ml", n_starts=1)
    fit.save(tmp_path / "fit")
    again = nkdet.load(tmp_path / "fit")
    assert (
        again.nobs == 116
        and again.model.loglike(again.params) == pytest.approx(fit.llf)
        and again.model.gmm_objective()
    )
    assert fit.smoothed_states.loc["1975Q2"].abs().max() < 10


@pytest.mark.parametrize(
    ("omit", "words"),
    [
        ([("1988Q1", "1995Q1")], "outside the sample"),
        ([("1976Q1", "1975Q1")], "before it starts"),
        ({"RR": WINDOW}, "'RR', which is not a column"),
        ({"R": [(None, None)]}, "every value of 'R'"),
        (DATA["y"] > 1, "not a Series"),
        (["soon"], "not a date"),
        ([("1975Q1", "1975Q2", "1975Q3")], "list of dates or of windows"),
    ],
)
def test_a_bad_omit_is_named(omit, words):
    with pytest.raises(DataError, match=words):
        economy().with_data(DATA, omit=omit)


def test_an_outlier_points_to_it():
    notes = economy().with_data(spoiled(["1975Q1"], 30.0)).fit("ml", n_starts=1).summary().notes
    assert any("1975Q1" in note and "`omit`" in note and "`with_breaks`" in note for note in notes)


def test_a_dummy_is_dropped_where_it_is_zero(tmp_path):
    data = DATA.assign(d=(DATA.index.year == 1985).astype(float))
    model = economy(FORMULA.replace("y  = ", "y  = {b=0}*d + "), data=data, exog=["d"])
    test = model.break_test("1975Q1", bootstrap=19, n_starts=2)
    assert ["b" in fit.params for fit in test.regimes] == [False, True] and test.d_test.df == 6
    assert 0 < test.d_test.pvalue <= 1 and "d is left out of 1960Q1 - 1974Q4" in str(test.summary())
    test.save(tmp_path / "test")
    assert nkdet.load(tmp_path / "test").regimes[0].j_test.stat == pytest.approx(test.regimes[0].j_test.stat)
    assert model.rolling_determinacy(70, step=100, n_starts=2).n_failed == 0


def test_break_test_takes_two_dates():
    model = LREModel.from_formula("y ~ L.y + L.R", DATA)
    test = model.break_test(["1970Q1", "1980Q1"], bootstrap=19, n_starts=1)
    assert len(test.regimes) == 3 and test.d_test.df == 4 and "1970Q1 and 1980Q1" in str(test.summary())
    assert test.o_test.stat == pytest.approx(sum(fit.j_test.stat for fit in test.regimes))
    assert model.break_test("1970Q1", "1980Q1", bootstrap=0, n_starts=1).d_test.stat == test.d_test.stat
