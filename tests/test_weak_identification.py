"""Kleibergen's tests, the score test, their intervals, the effective F, and the boundary of determinacy."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import nkdet
from nkdet import LREModel
from nkdet.analysis.robust.kleibergen import Scores, clr_pvalue
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.results import estimate_of

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
PEER = json.loads((Path(__file__).parent / "reference" / "ivmodels.json").read_text())
RULE = "R = {rho=0.6}*L.R + (1 - rho)*{phi=1.5}*F.pi; short := (1 - rho)*phi"
ECONOMY = "y = F.y - (R - F.pi); pi = 0.99*F.pi + 0.3*y; R = {rho=0.6}*L.R + (1 - rho)*{phi=1.5}*F.pi"


def linear(case, formula="y = {a} + {b}*x + {g}*c", **options):
    model = LREModel.from_formula(formula, pd.DataFrame(PEER["cases"][case]["data"]), demean=False)
    return model.fit(**{"instruments": "z0 + z1 + z2 + z3 + c", "weight": "ma", "n_starts": 6} | options)


@pytest.fixture(scope="module")
def data():
    return LREModel.from_formula(RULE + "; pi = 0.8*L.pi", fixed={"corr.R.pi": -0.5}).solve().simulate(150, seed=3)


@pytest.fixture(scope="module")
def rule(data):
    return LREModel.from_formula(RULE, data, bounds={"rho": (0, 0.95)}).fit(n_starts=6)


@pytest.mark.filterwarnings("ignore::nkdet.InferenceWarning")
@pytest.mark.parametrize("case", PEER["cases"])
@pytest.mark.parametrize("statistic", ["s", "k", "clr"])
def test_one_homoskedastic_equation_agrees_with_ivmodels(case, statistic):
    one, two, wanted = linear(case), linear(case, "y = {a} + {b}*x + {h}*v + {g}*c"), PEER["cases"][case][statistic]

    def figures(fit, null):
        test = fit.robust_test(null, statistic=statistic, bootstrap=0, n_starts=6)
        pvalue = test.parts.loc["K", "pvalue"] if statistic == "k" else test.pvalue
        return [test.stat / (test.df if statistic == "s" else 1), pvalue]

    np.testing.assert_allclose([figures(one, {"b": null}) for null in PEER["nulls"]], wanted["alone"], atol=1e-5)
    np.testing.assert_allclose(figures(two, {"b": 1.2, "h": 0.1}), wanted["joint"], atol=1e-5)
    if statistic != "k":  # its K is not guarded, and its subset K is another statistic
        assert figures(two, {"b": 1.6})[0] == pytest.approx(wanted["subset"][0], abs=1e-5)
        found = one.robust_conf_int("b", statistic=statistic, bootstrap=0).loc["b"]
        np.testing.assert_allclose(found["pieces"], wanted["set"], atol=1e-4)
        assert (found["lower"], found["upper"]) == (found["pieces"][0][0], found["pieces"][-1][1])
        assert ("unbounded" in found["shape"], "2 pieces" in found["shape"]) == (case != "strong", case == "none")


@pytest.mark.parametrize("options", [{}, {"kernel": "qs", "center": True}, {"weight": "ma", "lags": 0}])
def test_the_score_is_half_the_gradient_of_the_updated_criterion(cf, options):
    estimate = estimate_of(cf.model.fit(n_starts=1, **options))
    theta, free, criterion = estimate.theta * 0.95, estimate.fit.free, estimate.problem.criterion
    value, scores = (
        criterion.updated(theta, free)(theta[free], grad := np.zeros(len(free))),
        Scores.at(criterion, theta, free),
    )
    assert scores.moments @ scores.moments == pytest.approx(value)
    np.testing.assert_allclose(2 * scores.jacobian.T @ scores.moments, grad, rtol=1e-7)


@given(st.floats(0.05, 25), st.floats(0, 6), st.integers(1, 3), st.integers(1, 20), st.floats(0.6, 1.6))
def test_the_clr_pvalue_is_the_simulated_one(stat, log_rank, df_k, df_jk, power):
    rng, rank = np.random.default_rng(0), 10**log_rank - 1
    nulls = NullDistribution(df_k, scale=1.3, power=power, draws=1), NullDistribution(df_jk, scale=0.8, draws=1)
    k, jk = (null.from_chi2(rng.chisquare(null.df, 40_000)) for null in nulls)
    draws = (k + jk - rank + np.sqrt((k + jk + rank) ** 2 - 4 * jk * rank)) / 2
    assert clr_pvalue(stat, rank, *nulls) == pytest.approx(np.mean(draws > stat), abs=0.01)


@pytest.mark.parametrize("statistic", ["s", "k", "clr"])
def test_the_pvalue_at_an_end_is_the_level(rule, statistic):
    options = {"statistic": statistic, "bootstrap": 19}
    table = rule.robust_conf_int(["phi", "short"], alpha=0.1, **options)
    for name, row in table.iterrows():
        assert row["shape"] == "an interval" or statistic == "k"
        for end in filter(np.isfinite, np.ravel(row["pieces"]) if statistic != "k" else row["pieces"][-1]):
            assert rule.robust_test({name: end}, **options).pvalue == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("statistic", ["s", "k", "clr", "lm"])
def test_a_defined_parameter_is_tested_as_it_would_be_if_it_were_estimated(data, statistic):
    fits = [
        LREModel.from_formula(formula + "; pi = {p=0.8}*L.pi", data, error_cov="full").fit(n_starts=3)
        for formula in (RULE, "R = {rho=0.6}*L.R + {short=0.6}*F.pi")
    ]
    first, second = (fit.robust_test({"short": 0.5}, statistic=statistic, bootstrap=0, n_starts=2) for fit in fits)
    assert (first.stat, first.pvalue) == pytest.approx((second.stat, second.pvalue), rel=1e-3)
    assert first.params["rho"] == pytest.approx(second.params["rho"], abs=1e-4)


def test_a_fixed_parameter_is_tested_as_it_would_be_if_it_were_free(rule, data):
    held = LREModel.from_formula(RULE.replace("{phi=1.5}", "phi"), data, fixed={"phi": 1.2}).fit(n_starts=6)
    first, second = (fit.robust_test({"phi": 1.2}, bootstrap=0) for fit in (rule, held))
    assert first.stat > 0.1 and (first.stat, first.pvalue) == pytest.approx((second.stat, second.pvalue), rel=1e-4)


def test_the_score_test_of_an_autoregression_has_its_closed_form(data):
    fit = LREModel.from_formula("pi = {p=0.5}*L.pi", data, fixed={"sigma.pi": 1}).fit("ml", n_starts=1)
    x = (data["pi"] - data["pi"].mean()).to_numpy()
    scores, test = x[:-1] * (x[1:] - 0.7 * x[:-1]), fit.robust_test({"p": 0.7})
    assert test.statistic == "lm" and test.stat == pytest.approx(scores.sum() ** 2 / (scores @ scores))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.stat, 1))


def test_the_score_test_takes_latent_series_and_rejects_absurd_values(data):
    options = {"latent": ["g"], "shocks": ["e", "u"], "bounds": {"p": (0, 0.99)}}
    model = LREModel.from_formula("R = g + e; g = {p=0.5}*L.g + u", data, fixed={"sigma.e": 0.3}, **options)
    table, fit = model.robust_conf_int(n_starts=2), model.fit("ml", n_starts=2)
    assert list(table["shape"]) == ["an interval"] * 2 and (table["lower"] < fit.params).all()
    assert (fit.params < table["upper"]).all()
    with pytest.raises(nkdet.EstimationError, match="latent"):
        model.robust_test({"p": 0.5}, statistic="clr")


def test_regimes_add_up(data):
    model = LREModel.from_formula(RULE, data).with_breaks({75: ["phi", "rho"]})
    fit = model.fit(n_starts=3)
    early, late = ({name: 1.4} for name in ("phi", "phi.75"))
    stat = [fit.robust_test(null, bootstrap=0, n_starts=2).stat for null in (early, late, early | late)]
    assert stat[2] == pytest.approx(stat[0] + stat[1], abs=1e-5) and min(stat) > 0
    assert 0 < fit.robust_test(late, bootstrap=19, n_starts=2).pvalue < 1


def test_a_rejected_model_has_an_empty_set_or_a_warning():
    fit = linear("strong", "c = {a} + {b}*z0", instruments="z0 + z1 + c")
    with pytest.warns(nkdet.InferenceWarning) as caught:
        row = fit.robust_conf_int("b", statistic="s", bootstrap=0).loc["b"]
    assert row["shape"] == "empty" and row["pieces"] == [] and np.isnan(row["lower"])
    assert "Every value of b is rejected" in str(caught[-1].message)
    with pytest.warns(nkdet.InferenceWarning, match="reject the equations"):
        fit.robust_test({"b": 0}, bootstrap=0)


@pytest.mark.parametrize(
    ("null", "options", "message"),
    [
        ({}, {}, "null is empty"),
        ({"fi": 1}, {}, "not a parameter"),
        ({"phi": np.nan}, {}, "finite"),
        ({"sigma.R": 1}, {}, "does not enter"),
        ({"phi": 1, "rho": 0.5, "short": 0.5}, {}, "follows from the others"),
        ({"phi": 1}, {"statistic": "wald"}, "clr"),
        ({"phi": 1}, {"statistic": "lm", "instruments": 2}, "takes no instruments"),
        ({"phi": 1}, {"bootstrap": 5}, "too few"),
    ],
)
def test_bad_input(rule, null, options, message):
    with pytest.raises(nkdet.NkdetError, match=message):
        rule.robust_test(null, **options)


def test_the_summary_suggests_and_shows_robust_sets(monkeypatch):
    monkeypatch.setattr("nkdet.analysis.robust.statistics.DRAWS", 19)
    weak, strong = linear("none"), linear("strong", "y = {a} + {b}*v + {g}*c")
    assert "weak for x" in str(weak.summary()) and "weak for" not in str(strong.summary())
    table = (summary := weak.summary(robust=True)).tables[0]
    assert "P>|z|" not in table and "robust" in summary.facts["Intervals"]
    assert table.loc["b", "robust set"][0][0] == -np.inf and "(-inf, " in str(summary)


def test_a_grid_takes_the_statistic_and_marks_its_ends(rule):
    exact = rule.robust_conf_int("phi", alpha=0.1, statistic="clr", bootstrap=19).loc["phi"]
    grid = np.array([exact["lower"] - 0.01, exact["lower"] + 0.01, exact["upper"] - 0.01])
    found = rule.robust_confidence_set({"phi": grid}, statistic="clr", bootstrap=19)
    row = found.summary().tables[0].loc["phi"]
    assert found.table["accepted"].tolist() == [False, True, True]
    assert row["robust projection"].endswith("...)") and row["next rejected"] == f"{grid[0]:.4f}, -"
    assert "grid points" in str(found.summary())


def test_a_complete_model_classifies_one_equations_set(rule):
    found = rule.robust_confidence_set({"phi": [0.5, 1.45, 1.5, 99]}, statistic="clr", bootstrap=0)
    indicator = found.indicator(LREModel.from_formula(ECONOMY))
    assert indicator.table["status"].tolist() == ["indeterminate", "determinate", "determinate", "indeterminate"]
    assert (
        indicator.value == 0
        and "takes phi, rho from the set" in indicator.summary().facts["Classified with the others"]
    )
    with pytest.raises(nkdet.EstimationError, match="no parameter phi"):
        found.indicator(LREModel.from_formula(ECONOMY.replace("phi", "psi")))
    with pytest.warns(nkdet.InferenceWarning, match="phi in other equations"):
        found.indicator(LREModel.from_formula(ECONOMY.replace("phi", "psi").replace("0.99", "{phi=0.99}")))


def test_the_effective_f():
    data = pd.DataFrame(PEER["cases"]["strong"]["data"])
    row = linear("strong").first_stage.loc["x"]
    assert row["effective_f"] == pytest.approx(row["f.stat"])
    assert row["effective_f.critical"] == pytest.approx(stats.ncx2.ppf(0.95, 4, 40) / 4)
    z, given = data[["z0", "z1", "z2", "z3"]], sm.add_constant(data["c"])
    ols = sm.OLS(data["x"], z.join(given)).fit(cov_type="HAC", cov_kwds={"maxlags": 2, "use_correction": True})
    gram, slopes = (left := sm.OLS(z, given).fit().resid.to_numpy()).T @ left, ols.params.to_numpy()[:4]
    wanted = slopes @ gram @ slopes / np.trace(ols.cov_params().to_numpy()[:4, :4] @ gram)
    assert linear("strong", weight="hac", lags=2).first_stage.loc["x", "effective_f"] == pytest.approx(wanted)


def test_continuous_updating_says_when_it_has_run_off():
    model = nkdet.models.clarida_gali_gertler(sample=("1979Q3", "1996Q4"))
    with pytest.warns(nkdet.ConvergenceWarning, match="has run off"):
        fit = model.fit(instruments=4, n_starts=30)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert f"beta = {model.fit('gmm', instruments=4).params['beta']:.4g}" in fit.failures[0]
        nkdet.models.clarida_gali_gertler(sample=("1960Q1", "1979Q2")).fit(instruments=4, n_starts=30)


def test_the_boundary_of_leepers_model_is_found_and_drawn():
    model = LREModel.from_formula("pi = F.pi/a; b = (1/0.99 - g)*L.b - pi", params={"a": 1.5, "g": 0.1})
    found = model.determinacy_map({"a": np.linspace(0.13, 2, 5), "g": np.linspace(-0.2, 0.3, 4)})
    assert list(found.boundary) == ["a", "g"] and len(found.boundary) == 9
    (lines,) = [one for one in found.plot().axes[0].collections if hasattr(one, "get_segments")]
    for points in found.boundary.to_numpy(), np.vstack(lines.get_segments()):
        assert np.abs(points - [1, 1 / 0.99 - 1]).min(axis=1).max() < 1e-5
    assert model.determinacy_map({"a": [0.3, 1.1]}).boundary["a"].tolist() == pytest.approx([1], abs=1e-5)
    assert model.determinacy_map({"a": [2, 3]}).boundary.empty


def weak_sample(seed, strength):
    rng = np.random.default_rng(seed)
    z, (u, e) = rng.standard_normal((200, 4)), rng.standard_normal((2, 200))
    x = strength * z.sum(axis=1) + 0.8 * u + 0.6 * e
    return pd.DataFrame(z, columns=list("pqrs")).assign(x=x, y=x + u)


@pytest.mark.filterwarnings("ignore::nkdet.InferenceWarning")
def test_weak_samples_have_the_closed_forms_pieces():
    model, counts = LREModel.from_formula("y = {b}*x", weak_sample(0, 0.04)), []
    for seed in range(20):
        sample = (sample := weak_sample(seed, 0.04)) - sample.mean()
        fit = model.with_data(sample).fit(instruments="p + q + r + s", weight="ma", n_starts=4)
        pieces = fit.robust_conf_int(statistic="s", bootstrap=0).loc["b", "pieces"]
        basis, w = np.linalg.qr(sample[list("pqrs")])[0], sample[["y", "x"]].to_numpy()
        fitted = basis @ (basis.T @ w)
        form = fitted.T @ fitted - stats.chi2.ppf(0.95, 4) * (w - fitted).T @ (w - fitted) / 196
        roots = np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]])
        ends = [end for piece in pieces for end in piece if np.isfinite(end)]
        assert ends == pytest.approx(sorted(roots) if np.isrealobj(roots) else [], rel=1e-4, abs=1e-4)
        counts.append(len(pieces))
    assert {1, 2} <= set(counts)


def test_a_defined_parameter_across_a_pole_and_at_a_bound():
    sample, options = weak_sample(1, 0.3), {"instruments": "p + q + r + s", "weight": "ma", "n_starts": 2}
    fit = LREModel.from_formula("y = {b=1}*x; inverse := 1/b", sample).fit(**options)
    first, second = (fit.robust_test(null, bootstrap=0, n_starts=1) for null in ({"inverse": -20}, {"b": -0.05}))
    assert first.stat == pytest.approx(second.stat, rel=1e-4)
    cut = LREModel.from_formula("y = {b=1}*x; twice := 2*b", sample, bounds={"b": (fit.params["b"] - 0.01, 3)})
    table = cut.fit(**options).robust_conf_int(bootstrap=0)
    assert table["shape"].str.contains("cut off").all() and not table.attrs["notes"]
    assert table.loc["twice", "lower"] == pytest.approx(2 * table.loc["b", "lower"], abs=1e-5)


def test_the_score_test_is_continuous_at_a_variance_of_zero(data):
    fit = LREModel.from_formula("pi = {p=0.5}*L.pi", data, measurement_error=["pi"]).fit("ml", n_starts=2)
    at_zero, near = (fit.robust_test({"me.pi": value}, n_starts=2).stat for value in (0, 1e-3))
    assert at_zero == pytest.approx(near, rel=1e-2) and at_zero > 0.01


def test_a_complete_model_takes_the_rules_fixed_values(data):
    rule = LREModel.from_formula(RULE.replace("{rho=0.6}", "rho"), data, fixed={"rho": 0})
    found = rule.robust_confidence_set({"phi": [20]}, n_starts=1)
    economy = LREModel.from_formula(ECONOMY)
    assert economy.solve({"phi": 20}).status == "determinate"
    assert found.indicator(economy).table["status"].tolist() == ["indeterminate"]


def test_the_default_has_parametric_weights_unless_others_were_chosen(rule):
    null, options = {"phi": 1.3}, {"bootstrap": 19, "n_starts": 2}
    default, parametric = (
        rule.robust_test(null, **options),
        rule.robust_test(null, statistic="clr", weight="ma", **options),
    )
    assert default.pvalue == parametric.pvalue and "weight='ma'" in default.notes[-1]
    own = rule.robust_test(null, statistic="clr", **options).stat
    assert own != default.stat and rule.robust_test(null, weight="hac", **options).stat == pytest.approx(own)
