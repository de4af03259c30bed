"""What users bring from statsmodels and from other frames, and their usual slips."""

import contextlib
import csv
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import nkdet
from nkdet import EstimationError, LREModel, models

DATA = nkdet.datasets.load("cho_moreno").loc["1985Q1":"1999Q4"]
AR2 = LREModel.from_formula("R = {a=0.5}*L.R + {b=0.1}*L2.R", DATA)


def test_t_and_f_tests_agree_with_least_squares():
    x, fit = DATA["R"] - DATA["R"].mean(), AR2.fit("ml")
    ols = sm.OLS(x, pd.DataFrame({"a": x.shift(), "b": x.shift(2)}), missing="drop").fit()
    shrink = ols.df_resid / ols.nobs
    z = ols.t_test("a + b = 1").tvalue.item() / shrink**0.5
    assert fit.t_test("a + b = 1").stat == pytest.approx(z, rel=1e-5)
    tails = {"a + b > 1": stats.norm.cdf(z), "1 <= a + b": stats.norm.cdf(z), "a + b < 1": stats.norm.sf(z)}
    for null, pvalue in (tails | {"(a + b = 1)": 2 * stats.norm.sf(abs(z))}).items():
        assert fit.t_test(null).pvalue == pytest.approx(pvalue, rel=1e-4)
    assert fit.t_test("a + b = 1", alternative="larger") == fit.t_test("a + b <= 1")
    assert fit.t_test("a").conf_int() == pytest.approx(tuple(fit.conf_int().loc["a"]))
    test = fit.f_test("a = 1.5, b = -0.5")
    assert test.stat == pytest.approx(ols.f_test("a = 1.5, b = -0.5").fvalue / shrink, rel=1e-5)
    assert test.pvalue == pytest.approx(stats.f.sf(test.stat, 2, fit.nobs - 3))


def test_predictions_agree_with_statsmodels():
    fit, mean = AR2.fit("ml", likelihood="exact", start_params=[1.2, -0.3, 0.4], n_starts=1), DATA["R"].mean()
    theirs = sm.tsa.SARIMAX(DATA["R"] - mean, order=(2, 0, 0)).filter(fit.params.to_numpy() ** [1, 1, 2])
    ways = [{}, {"start": 50, "end": 63}, {"start": "1998Q1", "dynamic": True}, {"start": 40, "end": 63, "dynamic": 5}]
    for options in [*ways, {"start": "2000Q2", "end": "2001Q1"}]:
        pd.testing.assert_series_equal(fit.predict(**options)["R"] - mean, theirs.predict(**options), check_names=False)
    ours, expected = fit.get_forecast(4), theirs.get_forecast(4)
    pd.testing.assert_frame_equal(ours.conf_int(0.1) - mean, expected.conf_int(alpha=0.1))
    pd.testing.assert_frame_equal(ours.summary_frame() - [mean, 0, mean, mean], expected.summary_frame())
    conditional = AR2.fit("ml")
    pd.testing.assert_frame_equal(conditional.predict(), conditional.fittedvalues)


SLIPS = {
    "`weight`, `kernel`": lambda fit: AR2.fit(cov_type="HAC"),
    "HAC errors belong to GMM": lambda fit: AR2.fit("ml", cov_type="HAC"),
    "Write it 'hac'": lambda fit: AR2.fit("anderson_rubin", cov_type="HAC"),
    r"Use summary\(\)": lambda fit: fit.summary2(),
    "nkdet.compare": lambda fit: nkdet.summary_col([fit]),
    "needs the solved model": lambda fit: AR2.fit(instruments=3, n_starts=1).forecast(2),
    "a value for each of a, b": lambda fit: AR2.fit("ml", start_params=[0.5]),
    "For one inequality, use t_test": lambda fit: fit.wald_test("rho > 1"),
    "is the null": lambda fit: fit.t_test("rho > 1", alternative="larger"),
    "For several": lambda fit: fit.t_test("rho = 1, mu = 0"),
    "`reps`.*memory": lambda fit: fit.bootstrap_lr(10**12),
    "`steps`.*memory": lambda fit: fit.irf(10**11),
    "Transform the column": lambda fit: LREModel.from_formula("D.log(R) = {a}*L.y", DATA),
    "indeterminate.* 1 of its 2 roots .* needs 2": lambda fit: LREModel.from_formula(
        "y = F.y - (0.5*pi - F.pi); pi = 0.99*F.pi + k*y", DATA, params={"k": 0.1}, bounds={"k": (0.01, 1)}
    ).fit("ml", region="determinate", n_starts=5),
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_answered_with_the_mend(cm, message):
    with pytest.raises((nkdet.NkdetError, AttributeError), match=message):
        SLIPS[message](cm)


def test_an_exogenous_process_written_with_a_lead():
    model = LREModel.from_formula("tau(+1) = 0.8*tau + e; y = 0.5*F.y + tau", shocks=["e"])
    with pytest.warns(nkdet.SolutionWarning, match="written with a lag"):
        assert "written with a lag" in " ".join(str(model.solve().summary()).split())
    assert "with a lag" not in str(LREModel.from_formula("y = 2*F.y").solve().summary())


def test_polars_frames_eager_and_lazy():
    frame = pl.DataFrame({"date": [day.date() for day in DATA.index.to_timestamp()], **DATA.to_dict("list")})
    frame = frame.with_columns(pl.when(pl.int_range(pl.len()) != 5).then("y").alias("y"))
    expected = DATA.assign(y=DATA["y"].mask(np.arange(len(DATA)) == 5))
    for given in (frame, frame.lazy()):
        pd.testing.assert_frame_equal(models.cho_moreno(given).data, models.cho_moreno(expected).data)
    assert nkdet.var_evidence(frame.drop("y")).equals(nkdet.var_evidence(DATA.drop(columns="y")))
    pd.testing.assert_frame_equal(
        nkdet.detrend(frame.drop("y"), "hp"), nkdet.detrend(DATA.drop(columns="y"), "hp"), check_names=False
    )


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    fit = LREModel.from_formula("`=1+1` = {a=0.5}*L.`=1+1`; b := 2*a", DATA.rename(columns={"R": "=1+1"})).fit("ml")
    cells = [cell for row in csv.reader(io.StringIO(fit.forecast(2).summary().as_csv())) for cell in row]
    assert "'=1+1" in cells and "=1+1" not in cells and "Lower end of the 95% interval" in cells
    table = pd.read_csv(io.StringIO(nkdet.compare({"ML": fit}).as_csv()), index_col=0)["ML"]
    assert float(table["a std err"]) == fit.bse["a"] and float(table["Log-likelihood"]) == round(fit.llf, 3)


def test_a_summary_prints_on_any_console():
    solution = LREModel.from_formula("π = 2*F.π").with_sunspots(["π"]).solve()
    with contextlib.redirect_stdout(console := io.TextIOWrapper(io.BytesIO(), "cp1251")):
        print(solution.summary(), flush=True)
    assert b"Nicolo" in console.buffer.getvalue() and "π" in solution.summary().as_text()


@pytest.mark.parametrize("name", models.__all__)
def test_the_ready_made_models_evaluate_on_their_data(name):
    model = getattr(models, name)(sample=("1965Q1", "1997Q4"))
    assert str(model.data.index[0]) == "1965Q1"
    if name == "clarida_gali_gertler":
        early, late = (
            models.clarida_gali_gertler(sample=sample).fit("gmm", instruments=4, n_starts=1).params["beta"]
            for sample in (("1960Q1", "1979Q2"), ("1979Q3", "1996Q4"))
        )
        assert early < 1 < late
    else:
        assert np.isfinite(model.loglike())


def test_options_add_to_a_ready_made_models_own():
    model = models.castelnuovo_fanelli(params={"kappa": 0.1}, fixed={"gamma": 0.4}, errors="iid")
    assert model.param_names[:4] == ["rho", "phi_y", "phi_pi", "kappa"] and model.solve().params["gamma"] == 0.4
    with pytest.raises(EstimationError, match="belongs to method='bayes'"):
        model.fit("ml", checkpoint="unused")
