"""Parameters that change at a date, against a plain time-varying Kalman filter and against the model without breaks."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

import nkdet
from nkdet import LREModel, priors
from nkdet.analysis.breaks.break_statistics import sup_wald_pvalue
from nkdet.exceptions import ConvergenceWarning, DataError, EstimationError, FormulaError, SolutionWarning

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.exceptions.ConvergenceWarning")

REFERENCE = Path(__file__).parent / "reference"
FORMULA = """
y  = 0.6*F.y + 0.4*L.y - delta*(R - F.pi)
pi = 0.65*F.pi + 0.34*L.pi + 0.1*y
R  = rho*L.R + (1 - rho)*(phi*pi + 0.4*y)
"""
VALUES = {"delta": 0.15, "rho": 0.7, "phi": 1.8, "ar.y": 0.5, "ar.pi": 0.4, "ar.R": 0.2}
VALUES |= {"sigma.y": 0.3, "sigma.pi": 0.3, "sigma.R": 0.3}
SUNSPOT = {"sigma.eta_pi": 0.4, "corr.y.eta_pi": 0.2, "corr.pi.eta_pi": 0.5, "corr.R.eta_pi": -0.3}
BOUNDS = {"delta": (0.01, 2), "rho": (0, 0.95), "phi": (0, 5)}


def economy(formula=FORMULA, **options):
    return LREModel.from_formula(formula, **{"params": VALUES, "bounds": BOUNDS, "errors": "ar1"} | options)


def dated(frame):
    return frame.set_axis(pd.period_range("1960Q1", periods=len(frame), freq="Q"))


DATA = dated(economy().solve().simulate(120, seed=1))
MODEL = economy().with_data(DATA)
RULE = {"1975Q1": ["phi"], "1980Q1": ["sigma.*"]}


def plain_regime(v, constant=0.0):
    """s = (y, pi, R, Ey, Epi, w) moves by T s + c + L u, from Sims's form and a state off the stable manifold too."""
    a, b, c, psi, pi = np.eye(8), np.zeros((8, 8)), np.zeros(8), np.zeros((8, 4)), np.zeros((8, 2))
    a[0, [2, 3, 4, 5]], b[0, 0] = (v["delta"], -0.6, -v["delta"], -1), 0.4
    a[1, [0, 4, 6]], b[1, 1] = (-0.1, -0.65, -1), 0.34
    a[2, [0, 1, 7]], b[2, 2], c[2] = (-(1 - v["rho"]) * 0.4, -(1 - v["rho"]) * v["phi"], -1), v["rho"], constant
    a[3:5], b[3:5, 3:5], pi[3:5] = np.eye(8)[:2], np.eye(2), np.eye(2)
    b[5:, 5:], psi[5:, :3] = np.diag([v["ar.y"], v["ar.pi"], v["ar.R"]]), np.eye(3)
    *_, alpha, beta, _, z = linalg.ordqz(b, a, sort="iuc")
    unstable, mean = z[:, np.sum(np.abs(alpha) < np.abs(beta)) :].T, np.linalg.solve(a - b, c)
    if len(unstable) == 1:
        psi[4, 3], pi = 1.0, pi[:, :1]
    solve = np.linalg.inv(np.block([[a, -pi], [unstable, np.zeros((len(unstable), len(unstable)))]]))[:8, :8]
    corr, sd = np.eye(4), np.array([v.get(f"sigma.{name}", 0) for name in ("y", "pi", "R", "eta_pi")])
    corr[3, :3] = corr[:3, 3] = [v.get(f"corr.{name}.eta_pi", 0) for name in ("y", "pi", "R")]
    return solve @ b, mean, solve @ psi @ (corr * np.outer(sd, sd)) @ psi.T @ solve.T


def plain_filter(y, regimes):
    """Each period's log-likelihood, with a regime for each period."""
    transition, mean, cov = regimes[0]
    state, p, found = mean, linalg.solve_discrete_lyapunov(transition, cov), []
    for row, (transition, mean, cov) in zip(y, regimes, strict=True):
        state, p = mean + transition @ (state - mean), transition @ p @ transition.T + cov
        seen = np.flatnonzero(~np.isnan(row))
        f, error = p[np.ix_(seen, seen)], row[seen] - state[seen]
        found.append(stats.multivariate_normal.logpdf(error, cov=f) if len(seen) else 0.0)
        gain = np.linalg.solve(f, p[seen]).T
        state, p = state + gain @ error, p - gain @ p[seen]
    return np.array(found)


def numeric_score(model, values, **options):
    def moved(name, by):
        return model.loglike(values | {name: (model.start_params.to_dict() | values)[name] + by}, **options)

    return [(moved(name, 1e-6) - moved(name, -1e-6)) / 2e-6 for name in model.param_names]


@pytest.mark.parametrize("options", [{"likelihood": "conditional"}, {"likelihood": "exact"}, {"presample": 3}])
@pytest.mark.parametrize("phi", [1.8, 0.7])
def test_equal_values_give_the_likelihood_without_breaks(options, phi):
    model = MODEL.with_breaks({"1975Q1": ["phi", "ar.y"], ("1980Q1", "1981Q4"): ["sigma.*", "rho"]})
    values = {"phi": phi, "phi.1975Q1": phi}
    assert model.loglike(values, **options) == pytest.approx(MODEL.loglike({"phi": phi}, **options), abs=1e-8)


def test_equal_values_give_it_with_sunspots_too_in_either_order():
    wanted = MODEL.with_sunspots(["pi"], params=SUNSPOT).loglike({"phi": 0.7})
    first, second = MODEL.with_sunspots(["pi"], params=SUNSPOT).with_breaks(RULE), MODEL.with_breaks(RULE)
    for model in (first, second.with_sunspots(["pi"], params=SUNSPOT)):
        assert "sigma.eta_pi.1980Q1" in model.param_names
        assert model.loglike({"phi": 0.7, "phi.1975Q1": 0.7}) == pytest.approx(wanted, abs=1e-8)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0.5, 0.8, 1.5, 2.5]), min_size=3, max_size=3), st.integers(0, 99))
def test_any_order_of_regions_agrees_with_a_plain_filter(phis, seed):
    rng, data = np.random.default_rng(seed), DATA.copy()
    data.iloc[[59, 60, 61], rng.integers(3)] = np.nan
    model = economy(FORMULA.replace("R  = ", "R  = c + "), params=VALUES | {"c": 0.1}, demean=False).with_data(data)
    model = model.with_sunspots(["pi"], params=SUNSPOT)
    model = model.with_breaks({"1975Q1": ["phi", "c", "ar.y"], ("1980Q1", "1984Q4"): ["phi", "sigma.pi"]})
    first = VALUES | SUNSPOT | {"phi": phis[0]}
    second = first | {"phi": phis[1], "ar.y": rng.uniform(0, 0.8)}
    third = second | {"phi": phis[2], "sigma.pi": 0.6}
    values = {"phi": phis[0], "phi.1975Q1": phis[1], "ar.y.1975Q1": second["ar.y"], "c.1975Q1": -0.05}
    values |= {"phi.1980Q1": phis[2], "sigma.pi.1980Q1": 0.6}
    regimes = [plain_regime(first, 0.1)] * 60 + [plain_regime(second, -0.05)] * 60
    regimes[80:100] = [plain_regime(third, -0.05)] * 20
    assert model.loglike(values) == pytest.approx(plain_filter(data.to_numpy(), regimes).sum(), abs=1e-8)
    if seed % 2:
        assert_allclose(model.score(values), numeric_score(model, values), rtol=1e-5, atol=1e-4)
        assert_allclose(model.score_obs(values).sum(), model.score(values), rtol=1e-8, atol=1e-7)


def test_the_conditional_likelihood_is_the_exact_one_after_the_first_periods():
    model = MODEL.with_breaks({"1975Q1": ["phi", "ar.pi"], ("1975Q2", "1979Q1"): ["sigma.y", "delta"]})
    values = {"phi.1975Q1": 2.5, "ar.pi.1975Q1": 0.7, "sigma.y.1975Q2": 0.5, "delta.1975Q2": 0.3}
    assert model.loglike(values) == pytest.approx(model.loglike(values, presample=2), abs=1e-8)
    assert_allclose(model.score(values), numeric_score(model, values), rtol=1e-5, atol=1e-4)
    assert_allclose(model.score_obs(values), model.score_obs(values, presample=2), atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"initialization": "diffuse"}, {"initialization": 10, "presample": 1}])
def test_the_gradient_is_exact_across_a_break_with_a_trend(options):
    formula = "y = {k=0.8}*tau + z; x = {a=0.3}*F.x + {b=0.5}*y + u; D.tau = {g=0.1} + e; z = {r=0.5}*L.z + v"
    model = LREModel.from_formula(formula, latent=["tau", "z"], shocks=["e", "u", "v"], demean=False)
    data = model.solve({"a": 0.0}).simulate(40, seed=0)[["y", "x"]]
    data.iloc[:3, 0] = np.nan
    model = model.with_data(data).with_breaks({2: ["sigma.e"], 20: ["g", "r", "a"]})
    values = {"sigma.e.2": 0.5, "g.20": 0.3, "r.20": 0.8, "a.20": 0.1}
    assert_allclose(model.score(values, **options), numeric_score(model, values, **options), rtol=1e-5, atol=1e-5)
    assert_allclose(model.score_obs(values, **options).sum(), model.score(values, **options), atol=1e-7)


def test_a_twice_integrated_trend_has_a_likelihood_everywhere_and_is_hodrick_and_prescotts():
    from statsmodels.tsa.filters.hp_filter import hpfilter

    data = pd.DataFrame({"y": [1, 2, 0.5, -1, 0.3, 0.8, 1.1, 2]})
    options = {"latent": ["tau"], "shocks": ["c", "e"], "demean": False}
    model = LREModel.from_formula("y = tau + c; D.D.tau = e", data, **options)
    assert model.loglike() == pytest.approx(-13.375449, abs=1e-6)
    assert all(np.isfinite(model.loglike({"sigma.c": size})) for size in np.linspace(0.1, 5, 50))
    smooth = LREModel.from_formula("y = tau + c; D.D.tau = e", data, fixed={"sigma.c": 40, "sigma.e": 1}, **options)
    assert_allclose(smooth.fit("ml").smoothed_states["tau"], hpfilter(data["y"], 1600)[1], atol=1e-7)


def test_a_steady_state_that_is_searched_for_moves_at_a_break():
    model = LREModel.from_formula("k = s*L.k^0.5 + 0.9*L.k", params={"s": 0.2}, linearize="log", demean=False)
    model = model.with_breaks({10: ["s"]}, params={"s.10": 0.3, "sigma.k": 1e-9})
    path = np.exp(model.simulate(600, seed=0)["k"])
    assert_allclose([path[9], path[599]], [4, 9], rtol=1e-6)
    assert 4 < path[10] < 5 and [model.steady_state(at=at)["k"] for at in (0, None)] == pytest.approx([4, 9])


@pytest.fixture(scope="module")
def switched():
    """Sunspots for 80 periods, and then an active rule."""
    truth = (
        economy()
        .with_sunspots(["pi"], params=SUNSPOT)
        .with_breaks({"1980Q1": ["phi"]}, params={"phi": 0.6, "phi.1980Q1": 2})
    )
    return truth.with_data(truth.simulate(180, start="1960Q1", seed=3))


@pytest.fixture(scope="module")
def fit(switched):
    model = economy(demean="estimate").with_data(switched.data).with_sunspots(["pi"])
    return model.with_breaks({"1980Q1": ["phi"]}).fit("ml")


def test_means_that_one_regime_has_moved_are_warned_of(switched, fit):
    with pytest.warns(ConvergenceWarning, match="Demeaning distorts"):
        bent = switched.fit("ml", n_starts=2)
    assert bent.params["phi.1980Q1"] < 1.4 and not fit.failures


def test_a_fit_reports_its_regimes(fit):
    table = fit.regimes
    assert table[["start", "end"]].astype(str).to_numpy().tolist() == [["1960Q1", "1979Q4"], ["1980Q1", "2004Q4"]]
    assert list(table["status"]) == ["indeterminate", "determinate"]
    assert list(table["phi"]) == list(fit.params[["phi", "phi.1980Q1"]])
    assert (
        abs(fit.params["phi.1980Q1"] - 2) < 3 * fit.bse["phi.1980Q1"]
        and fit.wald_test("phi = phi.1980Q1").pvalue < 0.01
    )
    assert "indeterminate from 1960Q1, determinate from 1980Q1" in str(fit.summary())
    later = economy().solve({name: fit.params["phi.1980Q1" if name == "phi" else name] for name in VALUES})
    assert_allclose(fit.irf(8), later.irf(8), atol=1e-10)
    assert_allclose(fit.fevd(8, at="1990Q1"), later.fevd(8), atol=1e-10)
    early = fit.irf(8, at="1970Q1")
    assert (
        "eta_pi" in early.columns.unique(0) and (early.upper >= early).all(axis=None) and "before 1980Q1" in early.title
    )
    assert (fit.shocks["eta_pi"]["1980Q1":] == 0).all() and fit.shocks["eta_pi"][:"1979Q4"].std() > 0.1


def test_histories_and_forecasts_run_across_a_break(fit, tmp_path):
    data, history = fit.model.data, fit.historical_decomposition()
    assert_allclose(history.T.groupby(level=1).sum().T[data.columns], data, atol=1e-8)
    assert_allclose(fit.counterfactual({}), data, atol=1e-8)
    volcker = fit.counterfactual({"phi": fit.params["phi.1980Q1"]})
    assert volcker.status == "determinate" and volcker["pi"][:"1979Q4"].std() < data["pi"][:"1979Q4"].std()
    with pytest.warns(SolutionWarning, match="from 1980Q1 is indeterminate"):
        assert_allclose(fit.counterfactual({"phi.1980Q1": 0.8})[:"1979Q4"], data[:"1979Q4"], atol=1e-8)
    mean = data.mean() + fit.solution.mean
    centred, coefs = (data - mean).to_numpy(), fit.solution.coefs
    assert_allclose(fit.forecast(1).iloc[0] - mean, coefs[0] @ centred[-1] + coefs[1] @ centred[-2], atol=1e-8)
    for figure in (history.plot(), volcker.plot(), fit.plot_fit()):
        assert any(list(line.get_xdata()) == [1980, 1980] for line in figure.axes[0].lines)
    fit.save(tmp_path / "fit")
    again = nkdet.load(tmp_path / "fit")
    assert again.regimes.equals(fit.regimes) and again.model.loglike(again.params) == pytest.approx(fit.llf, abs=1e-9)


def test_a_break_in_a_constant_moves_the_mean_and_a_window_ends():
    model = LREModel.from_formula("x = {c=1} + {a=0.5}*L.x", demean=False, params={"sigma.x": 0.1})
    model = model.with_breaks({(40, 59): ["c"]}, params={"c.40": 3})
    data = model.simulate(60, seed=0)
    fit, x = model.with_data(data).fit("ml"), data["x"].to_numpy()
    late = np.arange(1, 60) >= 40
    ols = np.linalg.lstsq(np.column_stack([~late, late, x[:-1]]), x[1:], rcond=None)[0]
    assert_allclose(fit.params[["c", "c.40", "a"]], ols, atol=1e-6)
    assert fit.forecast(1).iloc[0, 0] == pytest.approx(ols[0] + ols[2] * x[-1], abs=1e-5)
    history = fit.historical_decomposition()
    assert_allclose(history.sum(axis=1), x, atol=1e-8)
    assert (history["break", "x"][:40] == 0).all() and history["break", "x"][40] < -1


@pytest.mark.parametrize("options", [{}, {"weight": "ma"}, {"center": True}])
def test_gmm_sums_the_regimes_criteria_without_the_rows_that_cross(options):
    model, later = economy(demean=False).with_data(DATA), {"phi": 2.4, "ar.y": 0.2}
    pooled = model.with_breaks({"1975Q1": list(later)}).gmm_objective(
        {f"{k}.1975Q1": v for k, v in later.items()}, lags=1, **options
    )
    before = model.with_data(DATA[:"1974Q4"]).gmm_objective(lags=1, **options)
    assert pooled == pytest.approx(before + model.with_data(DATA["1974Q4":]).gmm_objective(later, lags=1, **options))


def test_gmm_with_every_parameter_changing_is_gmm_on_each_sample():
    model = LREModel.from_formula("pi = {f=0.5}*F.pi + {b=0.4}*L.pi + {k=0.1}*y", DATA - DATA.mean(), demean=False)
    options = {
        "instruments": "L(1/2).pi + L(1/2).y + L.R",
        "lags": 1,
        "n_starts": 1,
        "method": "gmm",
        "steps": "iterate",
    }
    fit, after = (
        model.with_breaks({"1975Q1": ["f", "b", "k"]}).fit(**options),
        model.with_data(model.data.join(DATA["R"] - DATA["R"].mean())["1974Q3":]).fit(**options),
    )
    names = [f"{name}.1975Q1" for name in after.params.index]
    assert_allclose([fit.params[names], fit.bse[names]], [after.params, after.bse], rtol=1e-4)
    assert fit.j_test.df == 2 * after.j_test.df and set(fit.first_stage["regime"]) == {"before 1975Q1", "from 1975Q1"}


def test_new_parameters_take_after_the_plain_ones():
    model = economy(FORMULA + "gain := phi*(1 - rho)", params=None, fixed=VALUES).with_data(DATA)
    model = model.with_breaks({"1975Q1": ["phi", "delta"]}, fixed={"delta.1975Q1": 0.2})
    row = model.summary().tables[0].loc["phi.1975Q1"]
    assert model.param_names == ["phi.1975Q1"] and list(row[["value", "lower", "upper"]]) == [1.8, 0, 5]
    prior = priors.normal(1.5, 0.3)
    mode = model.fit("mode", priors={"phi": prior})
    assert mode.priors["phi.1975Q1"] is prior and mode.derived["coef"].tolist() == pytest.approx(
        [0.54, 0.3 * mode.params.iloc[0]]
    )
    for sampler in (
        {"sampler": "hmc", "draws": 150, "burn": 100, "chains": 2},
        {"sampler": "smc", "particles": 200, "runs": 2},
    ):
        sampled = model.fit("bayes", priors={"phi": prior}, n_jobs=1, **sampler)
        assert sampled.params.iloc[0] == pytest.approx(mode.params.iloc[0], abs=0.5 * mode.bse.iloc[0])
    assert sampled.regimes["prob_determinate"].tolist() == [1, 1]


def test_by_regime_concludes_for_each(switched, tmp_path):
    model = economy().with_data(switched.data).with_breaks({"1980Q1": ["phi"], "1990Q1": ["sigma.R"]})
    test = model.determinacy_test(n_starts=5)
    assert test.by_regime.rename(str).to_dict() == {"1960Q1": "indeterminate", "1980Q1": "determinate"}
    assert (test.conclusion, test.verdict) == ("inconclusive", "unavailable")
    assert "a break in volatility" in test.at("1970Q1").omissions.index and test.at("1970Q1").regions.stat > 10
    assert "Conclusion from 1980Q1: determinate" in str(test.summary())
    test.save(tmp_path / "test")
    assert nkdet.load(tmp_path / "test").by_regime.equals(test.by_regime)


def test_the_likelihood_ratio_is_plain_unless_the_volatility_changes():
    narrow, wider = (model.fit("ml", n_starts=3) for model in (MODEL, MODEL.with_breaks({"1975Q1": ["phi", "rho"]})))
    test = wider.compare_lr_test(narrow)
    assert (test.stat, test.df) == (2 * (wider.llf - narrow.llf), 2) and test.asymptotic_pvalue == pytest.approx(
        stats.chi2.sf(test.stat, 2)
    )
    calmer = economy().with_breaks({60: ["sigma.y"]}, params={"sigma.y": 1.5, "sigma.y.60": 0.3}).simulate(120, seed=0)
    model = economy().with_data(calmer)
    test = model.with_breaks({60: ["ar.y"]}).fit("ml", n_starts=3).compare_lr_test(model.fit("ml", n_starts=3))
    assert test.asymptotic_pvalue < 0.001 and test.pvalue > 0.05 and "volatility changes" in test.notes[0]
    with pytest.raises(EstimationError, match="wider model's fit"):
        narrow.compare_lr_test(wider)
    with pytest.raises(EstimationError, match="same observations"):
        wider.compare_lr_test(model.fit("ml", n_starts=1))


def test_find_break_is_the_largest_chow_ratio_with_andrews_critical_value():
    x = np.random.default_rng(4).standard_normal(100) + 1.2 * (np.arange(100) >= 60)
    found = LREModel.from_formula("x = {c}", dated(pd.DataFrame({"x": x})), demean=False).find_break("c", n_starts=1)
    squares = np.array([row * x[:row].var() + (100 - row) * x[row:].var() for row in range(15, 86)])
    assert_allclose(found.path, 100 * np.log(100 * x.var() / squares), atol=2e-3)
    assert found.date == found.path.idxmax() and pd.Period("1975Q1") in found.dates and found.pvalue < 0.002
    assert len(found.dates) < 25 and found.results.regimes["start"].iloc[1] == found.date and found.plot().axes
    x = x - (1.2 - 0.45) * (np.arange(100) >= 60)
    weak = LREModel.from_formula("x = {c}", pd.DataFrame({"x": x}), demean=False).find_break("c", n_starts=1)
    assert stats.chi2.sf(weak.stat, 1) * 4 < weak.pvalue == pytest.approx(sup_wald_pvalue(weak.stat, 1, 0.15), rel=0.35)


@pytest.mark.parametrize(
    ("breaks", "error", "words"),
    [
        ({"1995Q1": ["phi"]}, DataError, "1995Q1 is outside the sample"),
        ({"1960Q1": ["phi"]}, DataError, "no period before it"),
        ({("1985Q1", "1990Q1"): ["phi"]}, DataError, "1985Q1-1990Q1 is outside"),
        ({("1975Q1", "1974Q1"): ["phi"]}, DataError, "ends before it starts"),
        ({"1975Q1": ["phii"]}, FormulaError, "'phii', which is not a parameter. Did you mean"),
        ({"1975Q1": ["me.*"]}, FormulaError, "not a parameter"),
        ({"1975Q1": []}, FormulaError, "names no parameter"),
        ({("1970Q1", "1975Q1"): ["sigma.*"], ("1975Q1", "1976Q1"): ["sigma.y"]}, FormulaError, "overlap.*'sigma.y'"),
        ({"1989Q3": ["phi", "rho", "delta"]}, DataError, "from 1989Q3 is too short.*2 periods"),
        (["1975Q1"], FormulaError, "must map dates"),
    ],
)
def test_bad_breaks_are_named(breaks, error, words):
    with pytest.raises(error, match=words):
        MODEL.with_breaks(breaks)


def test_what_cannot_take_breaks_refuses_by_name(fit):
    model, grid = MODEL.with_breaks(RULE), {"phi": [1.0, 2.0]}
    calls = {
        "bootstrap_lr": model.bootstrap_lr,
        "lr_test": fit.lr_test,
        "lm_test": fit.lm_test,
        "moments": fit.moments,
        "identification": model.identification,
        "Anderson-Rubin": model.anderson_rubin_test,
        "to_dynare": model.to_dynare,
        "determinacy_probability": model.determinacy_probability,
        "prior_summary": model.prior_summary,
        "break_test": lambda: model.break_test("1970Q1"),
        "determinacy_map": lambda: model.determinacy_map(grid),
        "indeterminacy_indicator": lambda: model.indeterminacy_indicator(grid),
        "rolling_determinacy": lambda: model.rolling_determinacy(60),
        "monte_carlo": lambda: model.monte_carlo(MODEL.solve(), 50),
        "Schorfheide's form": lambda: model.with_sunspots(form="lubik_schorfheide"),
    }
    for name, call in calls.items():
        with pytest.raises(EstimationError, match=f"{name}.* cannot take a model with breaks"):
            call()
    with pytest.raises(FormulaError, match="with_breaks"):
        LREModel.from_formula("y = {a}*d*L.y", DATA.assign(d=1.0), exog=["d"])


def test_dynares_heteroskedastic_shocks_are_read_and_written(tmp_path):
    stored = json.loads((REFERENCE / "dynare_heteroskedastic.json").read_text())
    data = pd.DataFrame(stored["data"], dtype=float)
    for case in stored["cases"]:
        (path := tmp_path / "model.mod").write_text((REFERENCE / "hybrid.mod").read_text() + case["text"])
        model = LREModel.from_dynare(path, dated(data))
        assert model.loglike() == pytest.approx(case["loglike"], abs=1e-7)
        path.write_text(text := model.to_dynare())
        assert "heteroskedastic_shocks;" in text and ("presample" in text) == ("presample" in case["text"])
        assert LREModel.from_dynare(path, data).loglike() == pytest.approx(case["loglike"], abs=1e-7)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        text = MODEL.with_breaks({"1980Q1": ["sigma.y"]}).to_dynare({"sigma.y.1980Q1": 0.1})
    assert "var e_y; periods 81:120; values 0.1;" in text and "cannot estimate sigma.y.1980Q1" in str(caught[0].message)


def test_what_a_newcomer_might_write_is_honoured_or_refused():
    fixed = {name: value for name, value in VALUES.items() if name != "phi"}
    one, other = (economy(params={"phi": 1.8}, fixed=fixed | {"rho": rho}).with_data(DATA) for rho in (0.7, 0.3))
    fit = one.with_breaks({"1975Q1": ["phi"]}).fit("ml", n_starts=1)
    with pytest.raises(EstimationError, match="not nested: 'rho' is fixed at 0.7"):
        fit.compare_lr_test(other.fit("ml", n_starts=1))
    with pytest.raises(FormulaError, match="takes a list of names"):
        one.with_breaks({"1975Q1": {"phi": 2.0}})
    assert "in 1960Q3 - 1974Q4" in fit.counterfactual({"phi": 3}).notes[0]


def test_a_window_of_one_period_has_a_standard_error_and_a_simulation_keeps_the_dummies():
    data = DATA.assign(d=(DATA.index.year == 1980) * 1.0, y=DATA["y"] + 9 * (DATA.index == "1970Q1"))
    model = LREModel.from_formula("y = {b=0}*d", data, exog=["d"]).with_breaks({("1970Q1", "1970Q1"): ["sigma.y"]})
    fit = model.fit("ml", n_starts=1)
    assert fit.bse["sigma.y.1970Q1"] == pytest.approx(fit.params["sigma.y.1970Q1"] / 2**0.5, rel=1e-2)
    drawn = model.simulate(params={"b": 50}, seed=0)
    assert drawn["d"].equals(data["d"]) and drawn["y"]["1980Q1":"1980Q4"].min() > 40
