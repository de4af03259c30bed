"""Outputs that must not hide something: gaps, measurement error, cut modes, and error in the estimates."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import nkdet
from nkdet import LREModel, priors

AR = "y = {r=0.5}*L.y"


def series(root, nobs=200):
    data = LREModel.from_formula(AR).solve({"r": root}).simulate(nobs, seed=1)
    return data.set_axis(pd.period_range("1960Q1", periods=nobs, freq="Q"))


def test_a_lag_that_no_pair_spans_has_no_autocorrelation():
    data = series(0.9)
    fit = LREModel.from_formula(AR, data.where(pd.Series(data.index.quarter == 4, data.index), axis=0)).fit("ml")
    found, yearly = fit.diagnostics(), data["y"].iloc[3::4]
    assert found.autocorrelations["y"].isna().tolist() == [True, True, True, False]
    assert found.ljung_box["y", "pvalue"].isna().tolist() == [True, True, True, False]
    assert "no two values of y" in str(found.summary())
    moments = fit.moments()["data"].loc["y"]
    assert np.isnan(moments["acf1"]) and moments["acf4"] == pytest.approx(yearly.autocorr(), abs=0.02)


def test_the_variance_decomposition_states_the_share_of_measurement_error():
    model = LREModel.from_formula(AR, measurement_error=["y"], params={"me.y": 0.5, "sigma.y": 1})
    assert "20.0% of y at horizon 1, and 16.7% of y at horizon 2" in model.solve().fevd(2).notes[-1]
    assert "15.8% of y in the long run" in model.solve().fevd(None).notes[-1]


def test_a_mode_far_out_in_its_priors_tail():
    model, prior = LREModel.from_formula(AR, series(0.99), fixed={"sigma.y": 1}), priors.beta(0.3, 0.1)
    fit = model.fit("mode", priors={"r": prior}, n_starts=1)
    kernel = [
        model.loglike({"r": r}, likelihood="exact") + prior.logpdf(r) for r in fit.params["r"] + np.r_[-1, 0, 1] / 1e4
    ]
    assert fit.params["r"] > prior.ppf(1 - 1e-9) and np.argmax(kernel) == 1 and not fit.on_bounds


@pytest.mark.parametrize("start", [0.9999, 1.0])
def test_a_mode_moves_off_a_unit_root(start):
    model = LREModel.from_formula(AR, series(0.8), fixed={"sigma.y": 1})
    first, second = (
        model.fit("mode", priors={"r": priors.uniform(0, 1)}, start={"r": r}, n_starts=1) for r in (start, 0.5)
    )
    assert first.params["r"] == pytest.approx(second.params["r"], abs=1e-5)


def test_a_forecast_reads_exogenous_values_after_the_sample(tmp_path):
    data = series(0.8).assign(x=np.random.default_rng(0).normal(size=200))
    fit = LREModel.from_formula(AR + " + {b=0}*x", data, exog=["x"], sample=(None, "1999Q4")).fit("ml", n_starts=1)
    wanted = fit.forecast(3, exog=data[["x"]]["2000Q1":"2000Q3"])
    fit.save(tmp_path / "fit.nkdet")
    for one in fit, nkdet.load(tmp_path / "fit.nkdet"):
        np.testing.assert_array_equal(one.forecast(3), wanted)


def test_a_long_conditional_forecast_takes_little_memory(cm):
    tracemalloc.start()
    path = cm.forecast(400, conditions={"R": 6.0})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6 and (path["R"] == 6).all() and (path.bse["y"] > 0).all()


def test_a_counterfactual_has_the_band_of_its_closed_form():
    data = series(0.8, 60)
    fit = LREModel.from_formula(AR, data).fit("ml", n_starts=1)
    found = fit.counterfactual({"r": 0}, bands="delta")
    # With no persistence the series is its shocks, y - r*L.y.
    lagged = (data["y"] - data["y"].mean()).shift().abs()
    np.testing.assert_allclose(found.bse["y"][1:], (lagged * fit.bse["r"])[1:], rtol=1e-4)
    drawn = fit.counterfactual({"r": 0}, bands="bootstrap", reps=40)
    assert 0.6 < drawn.bse["y"].mean() / found.bse["y"].mean() < 1.6 and drawn.plot().axes[0].collections
    assert fit.counterfactual({"r": 0}).lower is None
    np.testing.assert_allclose(fit.counterfactual({"r": "r"}, bands="delta").bse, 0, atol=1e-7)


@pytest.mark.filterwarnings("ignore")
def test_a_monte_carlo_study_with_latent_series():
    model = LREModel.from_formula(
        "p = {a=0.5}*F.p + g; g = 0.7*L.g + e", latent=["g"], shocks=["e"], bounds={"a": (0, 3)}, fixed={"sigma.e": 1}
    )
    study = model.monte_carlo(model.solve(), 150, reps=2, n_jobs=1)
    assert study.n_failed == 0 and study.conclusions["frequency"].sum() == 1 and "ml.a" in study.draws
    assert study.estimates.loc["a", "true"] == 0.5 and "no J or LM test" in str(study.summary())
    assert list(study.rejection_rates.index[:2]) == ["determinacy", "indeterminacy"] and study.plot().axes
