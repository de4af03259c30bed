import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import castelnuovo_fanelli, output_partition
from numpy.testing import assert_allclose
from oracles import statsmodels_filter
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import nkdet
from nkdet import EstimationError, LREModel


@given(st.sampled_from([0, 0.05, 0.6]), st.integers(0, 2**31))
def test_the_likelihood_agrees_with_statsmodels(share_missing, seed):
    rng, model = np.random.default_rng(seed), output_partition()
    values = {"psi1": rng.uniform(0.2, 0.9), "rho_z": rng.uniform(0, 0.99), "chol.eta_x.e_z": rng.normal()}
    data = model.solve().simulate(150, seed=seed)[["x", "infl", "ffr"]].mask(rng.random((150, 3)) < share_missing)
    expected = statsmodels_filter(model.solve(values), data).loglike()
    assert model.with_data(data).loglike(values) == pytest.approx(expected, abs=1e-7)


@pytest.fixture(scope="module")
def with_gaps():
    model = LREModel.from_formula(
        "y = c + 0.4*F.y + 0.2*L.y + g + e_y; x = b*L.y + e_x; g = r*L.g + e_g",
        params={"c": 1.0, "b": 0.5, "r": 0.7, "sigma.e_y": 0.8, "corr.e_y.e_x": 0.3},
        fixed={"me.x": 0.3},
        shocks=["e_y", "e_x", "e_g"],
        latent=["g"],
        measurement_error=["x"],
        demean=False,
    )
    data = model.solve().simulate(400, seed=2)[["y", "x"]].set_axis(pd.period_range("1900Q1", periods=400, freq="Q"))
    data.iloc[[0, 7, 8, 399], 0] = data.iloc[[8, 100], 1] = np.nan
    return model.with_data(data).fit("ml", n_starts=2), data


def test_the_smoother_and_forecasts_agree_with_statsmodels(with_gaps):
    results, data = with_gaps
    assert (results.likelihood, results.nobs, results.converged) == ("exact", 400, True)
    assert (np.abs(results.params - results.model.start_params) < 3.5 * results.bse).all()
    theirs = statsmodels_filter(
        results.solution, data.reindex(pd.period_range("1900Q1", periods=406, freq="Q"))
    ).smooth()
    assert results.llf == pytest.approx(theirs.llf_obs.sum(), abs=1e-7)
    assert_allclose(results.smoothed_states - results.solution.mean, theirs.smoothed_state[:3, :400].T, atol=1e-8)
    assert_allclose(results.fittedvalues, theirs.forecasts[:, :400].T, atol=1e-8)
    forecast = results.forecast("2001Q2")
    assert list(forecast.index.astype(str)) == ["2000Q1", "2000Q2", "2000Q3", "2000Q4", "2001Q1", "2001Q2"]
    assert_allclose(forecast, theirs.forecasts[:, 400:].T, atol=1e-8)
    assert_allclose(
        (forecast.upper - forecast) / 1.959964, np.sqrt(np.diagonal(theirs.forecasts_error_cov[:, :, 400:])), rtol=1e-6
    )


def test_the_decomposition_sums_to_data_with_gaps_and_noise(with_gaps):
    results, data = with_gaps
    total = results.historical_decomposition().T.groupby(level="series").sum().T
    assert_allclose(total[["y", "x"]].mask(data.isna()), data, atol=1e-9)
    assert results.diagnostics().lm_test is None


def test_gaussian_bootstrap_bands_approach_the_delta_method_with_gaps_and_noise():
    model = LREModel.from_formula(
        "y = c + g; g = r*L.g + e",
        params={"c": 1.0, "r": 0.6},
        fixed={"me.y": 0.7},
        shocks=["e"],
        latent=["g"],
        measurement_error=["y"],
        demean=False,
    )
    data = model.solve().simulate(600, seed=0)[["y"]]
    data.iloc[::5] = np.nan
    results = model.with_data(data).fit("ml", n_starts=1)
    bands, delta = results.irf(2, bands="bootstrap", reps=400, n_jobs=1), results.irf(2)
    assert_allclose(bands.bse, delta.bse, rtol=0.15)
    assert_allclose((bands.lower + bands.upper) / 2, delta, atol=0.03)


def test_gaussian_bootstrap_bands_in_closed_form():
    """The variance of five demeaned observations is chi-squared with four degrees of freedom."""
    data = pd.DataFrame({"y": [3, np.nan, 1, np.nan, np.nan, 4, np.nan, 1.5, np.nan, 6]})
    results = LREModel.from_formula("y = e", data, shocks=["e"]).fit("ml")
    bands = results.irf(1, bands="bootstrap", alpha=0.2, reps=1000, n_jobs=1)
    exact = stats.chi(4, scale=data["y"].std(ddof=0) / np.sqrt(5))
    assert_allclose(exact.cdf([bands.lower.iloc[0, 0], bands.upper.iloc[0, 0]]), [0.1, 0.9], atol=0.03)
    assert bands.bse.iloc[0, 0] == pytest.approx(exact.std(), rel=0.07)


def test_a_demeaned_autoregression_is_reported_in_the_units_of_the_data():
    y = nkdet.datasets.load("cho_moreno")["pi"].copy()
    y.iloc[10] = np.nan
    results = LREModel.from_formula("pi = {r}*L.pi", y.to_frame()).fit("ml")
    r, mean, x = results.params["r"], y.mean(), (y - y.mean()).to_numpy()
    predicted = mean + r * np.r_[0, x[:10], r * x[9], x[11:-1]]
    assert_allclose(results.fittedvalues["pi"], predicted)
    assert_allclose(results.resid["pi"], y - predicted)
    assert_allclose(results.smoothed_states["pi"], y.fillna(mean + r * (x[9] + x[11]) / (1 + r**2)))
    assert_allclose(results.forecast(3)["pi"], mean + x[-1] * r ** np.arange(1, 4))
    assert_allclose(results.moments().loc["pi", [("model", "mean"), ("data", "mean")]], mean)


def test_an_arma_agrees_with_statsmodels():
    y = nkdet.datasets.load("cho_moreno")[["pi"]]
    theirs = ARIMA(y.to_numpy(), order=(1, 0, 1)).fit(cov_type="approx")
    ours = LREModel.from_formula(
        "pi = m + a*(L.pi - m) + e + b*L.e", y, params={"m": 3, "a": 0.5, "b": 0}, shocks=["e"], demean=False
    ).fit("ml")
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-5)
    assert_allclose(ours.params[:3], theirs.params[:3], atol=2e-3)
    assert_allclose(ours.bse[:3], theirs.bse[:3], rtol=5e-3)


def test_a_gap_switches_the_default_likelihood():
    data = nkdet.datasets.load("castelnuovo_fanelli")
    data.iloc[30, 0] = np.nan
    model = castelnuovo_fanelli(data=data)
    assert model.loglike() == model.loglike(likelihood="exact")
    with pytest.raises(nkdet.DataError, match="'y' is missing"):
        model.loglike(likelihood="conditional")


def test_too_few_shocks_gives_both_counts():
    model = LREModel.from_formula(
        "y = 0.5*L.y + e; pi = L.y; R = L.pi + u", nkdet.datasets.load("cho_moreno"), shocks=["e", "u"]
    )
    with pytest.raises(EstimationError, match="3 observed series.*only 2 shocks"):
        model.fit("ml")
