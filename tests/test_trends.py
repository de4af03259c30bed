import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import SARIMAX, UnobservedComponents

import nkdet
from nkdet import DataError, EstimationError, LREModel, SolutionError, SolutionWarning

pytestmark = pytest.mark.filterwarnings("ignore:The model has a unit root")
GDP = (100 * np.log(nkdet.datasets.load("us_quarterly")["gdpc1"])).loc["1985":"2019"].to_frame("y")
DATA = nkdet.datasets.load("cho_moreno")
HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


@pytest.mark.parametrize("likelihood", ["conditional", "exact"])
def test_drift_in_forecasts_simulations_and_decompositions(likelihood):
    results = LREModel.from_formula("D.y = {c=0} + {a=0.1}*LD.y", GDP, demean=False).fit("ml", likelihood=likelihood)
    c, a, sigma = results.params
    path = list(GDP["y"].iloc[-2:])
    for _ in range(3):
        path.append(path[-1] + c + a * (path[-1] - path[-2]))
    forecast = results.forecast(3)
    assert_allclose(forecast["y"], path[2:], atol=1e-8)
    assert likelihood == "exact" or forecast["y"].round(2).tolist() == [986.92, 987.53, 988.16]
    assert_allclose(forecast.bse["y"].iloc[:2], [sigma, sigma * np.hypot(1, 1 + a)])
    assert results.solution.simulate(20_000, seed=0)["y"].diff().mean() == pytest.approx(c / (1 - a), abs=0.02)
    parts = results.historical_decomposition()
    assert_allclose(parts.sum(axis=1), GDP["y"].loc[parts.index], atol=1e-8)
    assert parts["trend", "y"].diff().iloc[-1] == pytest.approx(c / (1 - a))
    assert_allclose(results.smoothed_states, GDP.loc[parts.index], atol=1e-8)


def test_a_random_walk_with_drift_alone():
    results = LREModel.from_formula("D.y = {c=0}", GDP, demean=False).fit("ml")
    assert_allclose(results.forecast(2)["y"], GDP["y"].iloc[-1] + GDP["y"].diff().mean() * np.array([1, 2]))
    assert np.isnan(results.solution.mean["y"]) and "Roots" in str(results.solution.summary())


@pytest.mark.parametrize("order", [1, 2])
def test_an_arima_agrees_with_statsmodels(order):
    y = GDP.copy()
    y.iloc[[1, 40, 41]] = np.nan
    model = LREModel.from_formula(
        f"D{order}.y = {{a=0.3}}*LD{order}.y + e + {{b=-0.4}}*L.e", y, shocks=["e"], demean=False
    )
    theirs = SARIMAX(y["y"].to_numpy(), order=(1, order, 1), use_exact_diffuse=True).smooth([0.3, -0.4, 1.0])
    assert model.loglike(presample=4) == pytest.approx(theirs.llf_obs[4:].sum(), abs=1e-6)
    whole = SARIMAX(GDP["y"].to_numpy(), order=(1, order, 1), use_exact_diffuse=True).loglike([0.3, -0.4, 1.0])
    assert model.with_data(GDP).loglike() == pytest.approx(whole, abs=1e-6)


def test_a_local_linear_trend_with_a_cycle_agrees_with_statsmodels():
    y = GDP.copy()
    y.iloc[[30, 31]] = np.nan
    model = LREModel.from_formula(
        "y = level + cycle; D.level = L.slope + e_level; D.slope = e_slope; cycle = {r=0.8}*L.cycle + e_cycle",
        y,
        fixed={"sigma.e_level": 0.3, "sigma.e_slope": 0.1, "me.y": 0.2},
        shocks=["e_level", "e_slope", "e_cycle"],
        latent=["level", "slope", "cycle"],
        measurement_error=["y"],
        demean=False,
    )
    results = model.fit("ml")
    r, sigma = results.params
    theirs = UnobservedComponents(y["y"].to_numpy(), "lltrend", autoregressive=1, use_exact_diffuse=True)
    theirs.ssm.tolerance = 0
    theirs = theirs.smooth([0.04, 0.09, 0.01, sigma**2, r])
    assert results.converged and results.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert_allclose(results.smoothed_states[["level", "slope", "cycle"]], theirs.smoothed_state.T, atol=1e-6)
    assert results.resid["y"].iloc[:2].isna().all() and "2 unit roots" in results.summary().facts["Likelihood"]
    assert_allclose(results.fittedvalues["y"].iloc[2:], theirs.fittedvalues[2:], atol=1e-6)
    forecast = theirs.get_forecast(4)
    assert_allclose(results.forecast(4)["y"], forecast.predicted_mean, atol=1e-6)
    assert_allclose(results.forecast(4).bse["y"], forecast.se_mean, atol=1e-6)
    assert results.solution.loglike(y) == pytest.approx(results.llf, abs=1e-7)


STORED = json.loads((Path(__file__).parent / "reference" / "dynare_filter.json").read_text())


@pytest.mark.parametrize("case", STORED["cases"], ids=lambda case: f"{case['file']} {case['options']}")
def test_starts_agree_with_dynare(case):
    data = pd.DataFrame(STORED["data"][case["file"]], dtype=float)
    model = LREModel.from_dynare(Path(__file__).parent / "reference" / case["file"], data)
    assert model.loglike(**case["options"]) == pytest.approx(case["loglike"], abs=1e-6)


@pytest.mark.parametrize("constant", ["", "{c=1} + "])
def test_a_latent_price_level_changes_nothing(constant):
    options = {"shocks": ["e"], "demean": not constant}
    plain = LREModel.from_formula(f"pi = {constant}{{r=0.5}}*L.pi + e", DATA, **options)
    level = LREModel.from_formula(f"pi = {constant}{{r=0.5}}*L.pi + e; p = L.p + pi", DATA, latent=["p"], **options)
    assert level.loglike() == pytest.approx(plain.loglike(likelihood="exact"), abs=1e-9)
    ours, theirs = level.fit("ml"), plain.fit("ml", likelihood="exact")
    assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-5)
    assert_allclose(ours.forecast(3), theirs.forecast(3), rtol=1e-5)
    assert_allclose(
        ours.smoothed_states["p"].diff()[1:], (DATA["pi"] - (0 if constant else DATA["pi"].mean()))[1:], atol=1e-9
    )
    moments = level.solve().moments()
    assert_allclose(moments.loc["pi"][:6], plain.solve().moments().loc["pi"][:6])
    assert moments.loc["p"].isna().all() and "no unconditional moments: p" in str(moments.summary())
    assert ours.identification().is_identified


def test_a_sunspot_equilibrium_with_drift():
    model = LREModel.from_formula("pi = -1 + 2*F.pi + e; p = L.p + pi", shocks=["e"], latent=["p"], demean=False)
    for solution in (model.solve().equilibrium(M=0.5, sunspot_cov=1), model.with_sunspots(["pi"]).solve()):
        path = solution.simulate(200, seed=0, details=True)
        assert solution.mean["pi"] == pytest.approx(1) and np.isnan(solution.mean["p"])
        assert_allclose(path["p"].diff()[1:], path["pi"][1:], atol=1e-9)
        assert_allclose(path["pi"], -1 + 2 * path["F1.pi"] + path["shock.e"], atol=1e-9)


def test_a_search_does_not_jump_to_a_unit_root_to_shed_an_observation():
    data = 1e4 * GDP
    model = LREModel.from_formula("y = {r=0.9}*L.y", data, bounds={"r": (0, 1)})
    results = model.fit("ml", likelihood="exact")
    assert (
        results.params["r"] < 1 and model.loglike(results.params.to_dict() | {"r": 1}, likelihood="exact") > results.llf
    )
    assert model.score({"r": 1}, likelihood="exact")["r"] == pytest.approx(model.score({"r": 1})["r"])


def test_two_parameters_near_a_unit_root_do_not_pass_for_one_that_is_built_in():
    """At s = 0 a small step takes one root outside the circle, and the opposite step takes the other."""
    data = 1e4 * pd.concat([GDP, GDP.iloc[::-1].set_axis(GDP.index).add_prefix("not_")], axis=1)
    model = LREModel.from_formula(
        "y = (1 - {s=0.1})*L.y; not_y = {r=0.9997}*L.not_y", data, bounds={"s": (0, 1), "r": (0.9995, 0.9999)}
    )
    results = model.fit("ml", likelihood="exact")
    assert results.params["s"] > 0 and results.llf < model.loglike(dict(results.params, s=0), likelihood="exact")


def test_a_diffuse_start_is_the_conditional_likelihood_of_a_var():
    model = LREModel.from_formula("pi ~ L.pi + L.y; y ~ L.y", DATA, errors="ar1")
    ours, theirs = model.fit("ml", initialization="diffuse", n_starts=3), model.fit("ml")
    assert ours.llf + 4 * HALF_LOG_2PI == pytest.approx(theirs.llf, abs=1e-6)


def test_presample_and_bad_options():
    y = pd.DataFrame({"y": [1, 2, 0.5, -1, 0.3, 0.8]})
    model = LREModel.from_formula("y = 0.5*L.y", y, demean=False)
    assert model.loglike(presample=2) == pytest.approx(-5.1133, abs=5e-5)
    results = model.fit("ml", presample=2)
    assert (results.nobs, list(results.resid.index), list(results.shocks.index)) == (4, [2, 3, 4, 5], [2, 3, 4, 5])
    assert model.loglike(initialization=10) - model.loglike(presample=1) == pytest.approx(
        -0.05 - 0.5 * np.log(20 * np.pi)
    )
    for options in (
        {"presample": -1},
        {"initialization": "flat"},
        {"initialization": 0},
        {"presample": 1, "likelihood": "conditional"},
    ):
        with pytest.raises(EstimationError, match="presample|initialization"):
            model.loglike(**options)
    with pytest.raises(DataError, match="after presample=6"):
        model.loglike(presample=6)
    walk = LREModel.from_formula("y = L.y", y)
    with pytest.warns(SolutionWarning, match="no stationary start"):
        assert walk.loglike(initialization="stationary") == -np.inf
    with pytest.raises(SolutionError, match="no stationary start"):
        walk.fit("ml", initialization="stationary")


def test_singularity_is_judged_period_by_period():
    a = np.random.default_rng(0).standard_normal(40)
    data = pd.DataFrame(
        {"a": np.where(np.arange(40) < 20, a, np.nan), "b": np.where(np.arange(40) < 20, np.nan, 2 * a)}
    )
    model = LREModel.from_formula("a = 0.5*L.a + e; b = 2*a", data, shocks=["e"], demean=False)
    alone = LREModel.from_formula("a = 0.5*L.a", pd.DataFrame({"a": a}), demean=False).loglike(likelihood="exact")
    assert model.loglike() == pytest.approx(alone - 20 * np.log(2))
    data.loc[19, "b"] = 1.0
    with pytest.raises(EstimationError, match="2 observed series.*1 shock"):
        model.with_data(data).loglike()


def test_a_forecast_uses_the_ragged_edge():
    data = DATA[["pi", "y"]].copy()
    data.iloc[-2:, 0] = np.nan
    results = LREModel.from_formula("pi ~ L.pi + L.y; y ~ L.y", data, demean=False).fit("ml")
    (c, own, on_y, d, r), y = results.params[:5], data["y"].to_numpy()
    pi = data["pi"].iloc[-3]
    for earlier in y[-3:]:
        pi = c + own * pi + on_y * earlier
    forecast = results.forecast(1)
    assert results.likelihood == "conditional" and forecast.index[0] == data.index[-1] + 1
    assert_allclose(forecast.iloc[0], [pi, d + r * y[-1]])
    assert forecast.bse["pi"].iloc[0] == pytest.approx(results.params["sigma.pi"] * np.sqrt(1 + own**2 + own**4))


THREE = "y = 0.6*F.y + 0.4*L.y - 0.1*(R - F.pi); pi = 0.6*F.pi + 0.39*L.pi + 0.1*y; R = 0.7*L.R + 0.5*pi + 0.1*y"


@pytest.mark.parametrize("quarters", [12, 40, 120])
def test_a_yield_adds_no_roots(quarters):
    mean = f"(R + {' + '.join(f'F{h}.R' for h in range(1, quarters))})/{quarters}"
    plain, longer = LREModel.from_formula(THREE).solve(), LREModel.from_formula(f"{THREE}; long = {mean}").solve()
    assert len(plain.eigenvalues) == 5 and longer.status == "determinate"
    assert_allclose(longer.eigenvalues, plain.eigenvalues, atol=1e-10)
    assert longer.spectral_radius == pytest.approx(plain.spectral_radius)
    assert longer.impact.loc["long", "y"] == pytest.approx(plain.irf(quarters - 1)["y", "R"].mean())


@pytest.mark.parametrize(("weight", "degree"), [(0.3, 0), (1.5, 90)])
def test_a_long_lead_in_a_loop(weight, degree):
    solution = LREModel.from_formula(f"y = {weight}*F90.y + 0.2*L.y").solve()
    roots = np.roots([weight, *np.zeros(89), -1, 0.2])
    assert solution.degree == degree == np.sum(np.abs(roots) < 1) - 1
    assert_allclose(np.abs(solution.eigenvalues), np.sort(np.abs(roots)), rtol=1e-7)
    assert solution.coefs[0, 0, 0] == pytest.approx(0.2)


def test_a_model_too_long_to_solve_is_refused_at_once():
    with pytest.raises(SolutionError, match="1,400 variables"):
        LREModel.from_formula([f"x{i} = 0.5*F200.x{i}" for i in range(7)]).solve()


def test_the_score_with_a_given_start_follows_a_trend_that_turns():
    steps = np.random.default_rng(0).standard_normal((2, 80))
    data = pd.DataFrame({"y": np.cumsum(0.5 + steps[0]), "c": 0.8 * np.cumsum(0.5 + steps[0]) + 3 + steps[1]})
    formula = "D.y = {g=.3} + {a=.3}*LD.y; c = {k=1} + {b=.4}*F.y + {r=.5}*L.c"
    model = LREModel.from_formula(formula, data, demean=False)
    differences = [
        (
            model.loglike({name: value + 1e-6}, initialization=10)
            - model.loglike({name: value - 1e-6}, initialization=10)
        )
        / 2e-6
        for name, value in model.start_params.items()
    ]
    assert_allclose(model.score(initialization=10), differences, rtol=1e-5)
