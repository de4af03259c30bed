"""Nonlinear equations, against stored Dynare output, closed forms and finite differences."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from nkdet import FormulaError, LREModel, SolutionError, SolutionWarning, priors

FOLDER = Path(__file__).parent / "reference"
STORED = json.loads((FOLDER / "dynare_constructs.json").read_text())
NAMES = ["labour", "habit", "calvo"]
BROCK_MIRMAN = """
1/c = beta*alpha*F.z*k^(alpha - 1)/F.c
k = z*L.k^alpha - c
log(z) = rho*log(L.z) + e
"""
GIVEN = {"z": "1", "k": "(alpha*beta)^(1/(1 - alpha))", "c": "k^alpha - k"}


@pytest.fixture
def few_restarts(monkeypatch):
    """A search that must fail need not try every random start."""
    monkeypatch.setattr("nkdet.formula.rootfinding.RESTARTS", 2)


def growth(**options):
    own = {"params": {"alpha": 0.3, "rho": 0.8, "sigma.e": 0.01}, "fixed": {"beta": 0.96}, "linearize": "log"}
    return LREModel.from_formula(BROCK_MIRMAN, **own | {"shocks": ["e"], "latent": ["k", "z"]} | options)


def from_file(name):
    return LREModel.from_dynare(FOLDER / "nonlinear" / f"{name}.mod", pd.DataFrame(STORED[name]["data"]))


@functools.cache
def labour():
    return from_file("labour")


def responses(model):
    return model.solve().irf(5).to_numpy().reshape(6, len(model.shocks), -1)


@pytest.mark.parametrize("name", NAMES)
def test_steady_states_responses_and_likelihoods_are_dynares(name):
    model, stored = from_file(name), STORED[name]
    assert_allclose(model.solve().mean, stored["steady"], atol=1e-8)
    assert_allclose(model.steady_state(), np.exp(stored["steady"]) if name == "habit" else stored["steady"], atol=1e-7)
    assert_allclose(responses(model), stored["irf"], atol=1e-8)
    assert model.loglike() == pytest.approx(stored["kernel"], rel=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_gradients_are_those_of_finite_differences(name):
    model = from_file(name)
    score = model.score()
    assert_allclose(model.score_obs().sum(), score, rtol=1e-7)
    for parameter, value in model.start_params.items():
        above, below = (model.loglike({parameter: value * (1 + step)}) for step in (1e-6, -1e-6))
        assert score[parameter] == pytest.approx((above - below) / (2e-6 * value), rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_to_dynare_round_trips(name, tmp_path):
    model = from_file(name)
    assert_allclose(STORED[f"{name}, exported"]["irf"], STORED[name]["irf"], atol=1e-8)
    (tmp_path / "back.mod").write_text(model.to_dynare())
    back = LREModel.from_dynare(tmp_path / "back.mod", model.data)
    assert_allclose(responses(back), STORED[name]["irf"], atol=1e-8)
    assert back.loglike() == pytest.approx(model.loglike(), rel=1e-8)


@pytest.fixture(scope="module")
def every_way():
    return [
        growth(steady_state=entries)
        for entries in (GIVEN, {"k": 0.5, "c": 0.5}, {"z": "1", "k": 3, "c": "k^alpha - k"})
    ]


@given(alpha=st.floats(0.05, 0.9), beta=st.floats(0.5, 0.999))
def test_brock_and_mirman_in_closed_form(every_way, alpha, beta):
    k = (alpha * beta) ** (1 / (1 - alpha))
    for model in every_way:
        assert_allclose(model.steady_state({"alpha": alpha, "beta": beta})[["k", "c"]], [k, k**alpha - k], rtol=1e-9)
        path = model.solve({"alpha": alpha, "beta": beta}).irf(1)["e"]
        assert_allclose(path[["k", "c"]], 0.01 * np.array([[1, 1], [alpha + 0.8] * 2]), rtol=1e-7)


@given(st.tuples(st.floats(0.1, 0.7), st.floats(0.9, 0.999), st.floats(0.005, 0.15), st.floats(0.5, 6)))
def test_the_search_follows_parameters_that_are_far_away(values):
    alpha, beta, delta, _ = values
    found = labour().steady_state(dict(zip(["alpha", "beta", "delta", "sigma"], values, strict=True)))
    assert alpha * found["y"] / found["k"] == pytest.approx(1 / beta - 1 + delta, rel=1e-9)


def test_levels_logs_and_a_mix_differ_by_the_steady_state():
    logs, steady = growth().solve().irf(4)["e"], growth().steady_state()
    assert_allclose(growth(linearize="level", steady_state=GIVEN).solve().irf(4)["e"], logs * steady, atol=1e-12)
    mixed = growth(linearize={"c": "log"}, steady_state=GIVEN, demean=False).solve()
    assert_allclose(mixed.mean[["c", "k"]], [np.log(steady["c"]), steady["k"]])
    assert_allclose(mixed.irf(4)["e"][["c", "k"]], logs[["c", "k"]] * [1, steady["k"]], atol=1e-12)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_every_estimator_agrees_with_the_model_linearised_by_hand():
    shared = {"params": {"phi": 1.8, "rho": 0.6, "h": 0.4}, "bounds": dict.fromkeys(["rho", "h"], (0.05, 0.95))}
    by_hand = LREModel.from_formula(
        "y = (1 - h)*F.y + h*L.y - 0.3*(R - F.p); p = 0.6*F.p + 0.35*L.p + 0.2*y; R = rho*L.R + (1 - rho)*phi*p",
        **shared,
    )
    data = by_hand.solve().simulate(200, seed=0)
    curved = LREModel.from_formula(
        "y/steady_state(y) = F.y^(1 - h)*L.y^h*(0.99*R/F.p)^-0.3/steady_state(y); p = F.p^0.6*L.p^0.35*(y/2)^0.2;"
        "0.99*R = (0.99*L.R)^rho*p^((1 - rho)*phi)",
        data,
        linearize="log",
        steady_state={"y": 1.5},
        **shared,
    )
    assert_allclose(curved.steady_state(), [2, 1, 1 / 0.99])
    chosen = {name: priors.gamma(value, 0.2) for name, value in curved.start_params.items()}
    for method, options in [("cugmm", {}), ("anderson_rubin", {}), ("ml", {}), ("mode", {"priors": chosen})]:
        ours, theirs = (model.fit(method, n_starts=2, **options) for model in (curved, by_hand.with_data(data)))
        assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-4)
    assert curved.determinacy_map({"phi": [0.5, 1.5]}).table["status"].tolist() == ["indeterminate", "determinate"]
    assert curved.compare_regions(n_starts=2).stat == pytest.approx(theirs.compare_regions(n_starts=2).stat, abs=0.5)


def test_a_unit_root_keeps_its_given_level():
    model = LREModel.from_formula(
        "p = L.p*infl; infl = L.infl^{r=0.5}*exp(e)", shocks=["e"], linearize="level", steady_state={"p": 3, "infl": 1}
    )
    with pytest.warns(SolutionWarning, match="unit root"):
        assert_allclose(model.solve().irf(2)["e", "p"], [3, 4.5, 5.25])


def test_a_wrong_or_missing_steady_state(few_restarts):
    with pytest.raises(SolutionError, match=r"(?s)does not solve.*2\. k: 0\.168"):
        growth(steady_state=GIVEN | {"c": "k^alpha"})
    with pytest.raises(SolutionError, match=r"(?s)No steady state was found.*1\. y: "):
        LREModel.from_formula("y = L.y^2 + 1", linearize="level")
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=30)})
    for entry in ("0.25", 0.2):
        model = LREModel.from_formula(
            "y = L.y^2 + a", data, params={"a": 0.1875}, linearize="level", steady_state={"y": entry}
        )
        with pytest.raises(SolutionError, match=r"(?s)residuals.*1\. y"):
            model.solve({"a": 0.3})
        with pytest.warns(SolutionWarning, match="steady state"):
            assert model.loglike({"a": 0.3}) == -np.inf
        assert model.determinacy_map({"a": [0.1875, 0.3]}).table["status"].tolist() == [
            "determinate",
            "no_stable_solution",
        ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"linearize": None}, "not linear.*linearize="),
        ({"linearize": "logs"}, "'log' or 'level'"),
        ({"linearize": {"cc": "log"}}, "Did you mean 'c'"),
        ({"steady_state": {"kk": 1.0}}, "Did you mean 'k'"),
        ({"steady_state": {"c": "k^alpha", "k": 1}}, "nor an earlier entry"),
        ({"steady_state": {"k": -1}}, "has no log"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(FormulaError, match=message):
        growth(**options)


@given(st.floats(1e-12, 1 - 1e-9))
def test_the_normal_quantile_and_its_slope(share):
    system = LREModel.from_formula("y = q*L.y; q := norminv(s)", params={"s": 0.5})._system
    value, slope = system.evaluate([system.equations.derived["q"]], np.array([share, 1.0]))
    assert value[0] == pytest.approx(stats.norm.ppf(share), abs=1e-7)
    assert slope[0, 0] == pytest.approx(1 / stats.norm.pdf(value[0]))


@pytest.mark.parametrize(
    "formula",
    ["y = 2*L.y^0.5*exp(e); g = log(y/L.y)", "y = exp(g)*L.y^0.5; g = 0.9*L.g + e", "y = 2 + e; g = 0.9*L.g"],
)
def test_a_steady_state_of_zero_has_no_log(formula, few_restarts):
    with pytest.raises(SolutionError, match="steady state of g is zero|No steady state"):
        LREModel.from_formula(formula, shocks=["e"], linearize="log")


def test_a_tiny_steady_state_is_not_zero():
    model = LREModel.from_formula("log(c) = log(100) + e; m = c^-6", shocks=["e"], linearize="log")
    assert model.steady_state()["m"] == pytest.approx(1e-12, rel=1e-8, abs=0)


def test_a_steady_state_that_a_unit_root_leaves_open_gets_a_warning():
    formula = "log(y) = (1 - {rho=1})*log({mean=3}) + rho*log(L.y)"
    with pytest.warns(SolutionWarning, match="cannot follow the parameters"):
        LREModel.from_formula(formula, linearize="level", steady_state={"y": 3})
    with pytest.warns(SolutionWarning, match="leave the steady state open"):
        LREModel.from_formula("y = L.y*exp(e); c = y^2", shocks=["e"], linearize={"y": "log"})


EULER = "c^(-2) = 0.99*F.c^(-2)*(0.33*A*k^(-0.67) + 0.975); k = A*L.k^0.33 + 0.975*L.k - c"


def capital(a):
    return (0.33 * a / (1 / 0.99 - 0.975)) ** (1 / 0.67)


@pytest.mark.parametrize(("a", "linearize"), [(0.01, "level"), (10, "log"), (1e4, "level")])
def test_a_steady_state_is_found_and_judged_whatever_the_units(a, linearize, few_restarts):
    options = {"fixed": {"A": a}, "linearize": linearize}
    assert LREModel.from_formula(EULER, **options).steady_state()["k"] == pytest.approx(capital(a), rel=1e-8)
    right = {"k": "(0.33*A/(1/0.99 - 0.975))^(1/0.67)", "c": "A*k^0.33 - 0.025*k"}
    assert LREModel.from_formula(EULER, steady_state=right, **options).solve().status == "determinate"
    with pytest.raises(SolutionError, match=r"(?s)does not solve.*1\. c: .*0\.5% of its terms"):
        LREModel.from_formula(EULER, steady_state=right | {"k": "(0.33*A/0.025)^(1/0.67)"}, **options)


def test_a_fit_cannot_leave_the_steady_state_where_residuals_are_tiny():
    entries = {"k": repr(capital(10)), "c": "10*k^0.33 - 0.025*k"}
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["c", "k"])
    model = LREModel.from_formula(
        EULER.replace("0.99", "{b=0.99}"), data, fixed={"A": 10}, linearize="log", steady_state=entries
    )
    with pytest.warns(SolutionWarning, match="steady state"):
        assert np.isfinite(model.loglike({})) and model.loglike({"b": 0.98}) == -np.inf


def test_a_root_beyond_a_hump_is_found():
    model = LREModel.from_formula("k = 0.2*L.k^0.33 + 0.975*L.k", linearize="level", steady_state={"k": 0.5})
    assert model.steady_state()["k"] == pytest.approx(8 ** (1 / 0.67))


@pytest.mark.parametrize(
    ("formula", "linearize", "message"),
    [
        ("x = 1.019*L.x", "log", "x grows by 1.90% a period, so it has no steady state"),
        ("x = L.x*exp(g); g = 0.01 + 0.5*L.g", {"x": "log"}, "x grows by 2.02%"),
        ("x = L.x + 0.5; y = exp(-x^2) + 1", "level", "x grows by 0.5 a period"),
        ("a = 1.02*L.a; y = a^0.5", "log", "a grows by 2.00%"),
        ("1/c = 0.99*1.02/F.c", "level", "c grows by 0.98%"),
        ("x = 0.5*L.x - 1; y = x^2", "log", "of x is -2, which has no log. Linearise"),
        ("b = 0.9*L.b; exp(bh) = b", "level", "bh ran off to infinity"),
    ],
)
def test_a_missing_steady_state_has_a_cause(formula, linearize, message, few_restarts):
    with pytest.raises(SolutionError, match=message):
        LREModel.from_formula(formula, linearize=linearize)


def test_the_log_of_what_is_all_but_zero_gets_a_warning():
    with pytest.warns(SolutionWarning, match="bh = -18.4"):
        LREModel.from_formula("b = 0.9*L.b + 1e-9; exp(bh) = b", linearize="level")


def test_terms_that_cancel_at_rest_need_not_be_defined_there():
    model = LREModel.from_formula("t = 0.5*L.t - 1; g - 0.01 = log(t) - log(L.t)", linearize="level")
    assert model.steady_state().to_dict() == pytest.approx({"t": -2, "g": 0.01})


def test_a_rough_steady_state_gets_a_warning_and_large_terms_hide_no_drift(few_restarts):
    with pytest.warns(SolutionWarning, match=r"(?s)only roughly.*1\. x: 5e-06"):
        LREModel.from_formula("x = 0.001*0.005 + 0.999*L.x", linearize="level", steady_state={"x": "0.01"})
    with pytest.raises(SolutionError, match="grows by 0.005"):
        LREModel.from_formula("a = 0.005 + L.a", linearize="level", steady_state={"a": 1e6})
