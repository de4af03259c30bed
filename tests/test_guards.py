"""What a region must survive, the equation at fault, and repairs."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import castelnuovo_fanelli
from statsmodels.stats.multitest import multipletests

import nkdet
from nkdet import EstimationError, FormulaError, InferenceWarning, LREModel, priors
from nkdet.analysis.determinacy.equation_tests import SequentialJ, holm
from nkdet.analysis.regions.limits import inside_supports, relaxed
from nkdet.analysis.regions.omissions import omissions
from nkdet.likelihood.choice import choose_likelihood
from nkdet.thresholds import PATIENCE

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning", "ignore::nkdet.IdentificationWarning")

EQUATIONS = """
y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)
pi = gf*F.pi + (0.99 - gf)*L.pi + kappa*y
R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)
"""
VALUES = {"gamma": 0.6, "delta": 0.15, "gf": 0.65, "kappa": 0.1, "rho": 0.7, "phi_pi": 1.8, "phi_y": 0.4}
VALUES |= {"ar.y": 0.5, "ar.pi": 0.4, "ar.R": 0.2}
BOUNDS = {"gamma": (0.01, 0.99), "gf": (0.01, 0.99), "delta": (0.001, 2), "kappa": (0.001, 2), "rho": (0, 0.99)}
BOUNDS |= {"phi_pi": (0, 6), "phi_y": (0, 3)}


def economy(formula=EQUATIONS, **options):
    params = {name: value for name, value in VALUES.items() if name not in options.get("fixed", {})}
    return LREModel.from_formula(formula, **{"params": params, "bounds": BOUNDS, "errors": "ar1"} | options)


@pytest.fixture(scope="module")
def early():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return castelnuovo_fanelli().determinacy_test()


def test_correlated_shocks_do_not_make_a_passive_rule_determinate():
    truth = economy(error_cov="full").solve({"phi_pi": 0.8, "corr.y.pi": -0.5, "corr.y.R": 0.3, "corr.pi.R": 0.3})
    test = economy().with_data(truth.simulate(200, seed=0)).determinacy_test(n_starts=20)
    assert (test.regions.favours, test.conclusion) == ("determinate", "inconclusive")
    assert "correlated shocks" in test.reason and "error_cov='full'" in test.advice
    assert not test.tests.loc["indeterminacy with correlated shocks", "rejected"]


def test_restrictions_on_the_shocks_are_lifted_however_they_are_written():
    def added(model):
        likelihood = model.with_data(economy().solve().simulate(50, seed=0))._spec.likelihood(
            choose_likelihood("exact")
        )[0]
        own = set(model.param_names)
        systems = {name: wider.likelihood.system.parameters for name, wider in omissions(likelihood).items()}
        return {name: set(found.labels(found.free)) - own for name, found in systems.items()}

    correlations = {"corr.y.pi", "corr.y.R", "corr.pi.R"}
    assert added(economy())["correlated shocks"] == correlations
    found = added(economy(fixed={"sigma.R": 1, "ar.R": 0}))
    assert found["an unrestricted covariance of the shocks"] == correlations | {"sigma.R"}
    assert found["autocorrelated shocks"] == {"ar.R"}
    tied = {name: value for name, value in VALUES.items() if name != "ar.R"}
    assert added(economy(EQUATIONS + "ar.R := ar.y", params=tied))["autocorrelated shocks"] == {"ar.R"}


def test_sunspots_respond_to_the_news_in_an_exogenous_column(tmp_path):
    """The minimum-state-variable solution is one of the sunspot model's, if its forecast error loads on the news."""
    formula = "pi = {a=1.3}*F.pi + 0.1*L.pi + 0.5*x"
    data = LREModel.from_formula(formula + "; x = 0.5*L.x").solve().simulate(150, seed=0)
    model = LREModel.from_formula(formula, data, exog=["x"], bounds={"a": (0.1, 2)})
    regions = model.compare_regions()
    assert (
        regions.indeterminate.llf > model.fit("ml", likelihood="exact").llf - 1.5 and regions.favours != "determinate"
    )
    assert "news.eta_pi.x" in regions.indeterminate.params and list(regions.params.index) == ["a"]
    regions.save(tmp_path / "regions")
    assert nkdet.load(tmp_path / "regions").indeterminate.forecast(1, exog={"x": 1}).shape == (1, 1)


def test_the_means_of_a_nearly_integrated_series_are_estimated(tmp_path):
    formula = "pi = {a=0.5}*F.pi + 0.2*L.pi; b = {r=0.995}*L.b - pi"
    model = LREModel.from_formula(formula, params={"sigma.b": 0.05}, bounds={"a": (0.1, 2), "r": (0.5, 0.9999)})
    data = model.solve().simulate(100, seed=4, burn=1000)
    regions = model.with_data(data).compare_regions()
    constants = "pi - m = a*(F.pi - m) + 0.2*(L.pi - m); b - n = r*(L.b - n) - (pi - m)"
    start = dict(regions.determinate.params[["a", "r"]], m=0, n=data["b"].mean())
    by_hand = LREModel.from_formula(
        constants, data, params=start, bounds={"a": (0.1, 2), "r": (0.5, 0.9999)}, demean=False
    )
    assert regions.determinate.llf == pytest.approx(
        by_hand.fit("ml", likelihood="exact", region="determinate").llf, abs=0.01
    )
    assert "offset.b" in regions.params.index and "sample means mislead" in str(regions.summary())
    regions.save(tmp_path / "regions")
    assert nkdet.load(tmp_path / "regions").determinate.resid.equals(regions.determinate.resid)


def test_the_summary_names_a_bound_that_the_rejected_regions_fit_reached():
    formula = "pi = {a=0.5}*F.pi + 0.1*L.pi + y; y = {r=0.5}*L.y"
    truth = LREModel.from_formula(formula).solve({"a": 0.3})
    model = LREModel.from_formula(formula, truth.simulate(200, seed=0), bounds={"a": (0, 0.95), "r": (0, 0.9)})
    test = model.determinacy_test(n_starts=10)
    assert test.regions.favours == "determinate" and "On a bound in the indeterminate fit" in str(test.summary())


def test_bounds_are_narrowed_to_supports_and_relaxed_to_round_numbers():
    system = economy(bounds=BOUNDS | {"phi_y": (None, None)})._spec.system
    chosen = {"phi_y": priors.gamma(0.5, 0.2), "phi_pi": priors.uniform(0.5, 8), "rho": priors.beta(0.5, 0.2)}
    narrow = inside_supports(system, chosen).declaration.bounds
    assert narrow["phi_pi"] == (0.5, 6) and 0 < narrow["phi_y"][0] < 1e-3 and narrow["phi_y"][1] == math.inf
    ends = [("kappa", 0.001), ("gf", 0.99), ("phi_pi", 6), ("delta", 2), ("rho", 0), ("ar.y", 0.999)]
    wide = relaxed(system, ends, chosen).declaration.bounds
    assert [wide[name] for name in ("kappa", "gf", "phi_pi", "rho")] == [(0, 2), (0.01, 1), (0, 8), (0, 0.99)]
    assert wide["delta"] == pytest.approx((0.001, 2.9995)) and "ar.y" not in wide


@pytest.mark.parametrize(("pvalue", "settled"), [(0.001, True), (0.03, True), (0.07, True), (0.5, True), (0.05, False)])
def test_draws_are_added_until_the_pvalue_is_settled(pvalue, settled):
    class Even(SequentialJ):
        def __init__(self):
            self.above = self.draws = self.failed = 0

        def draw(self):
            self.draws += 1
            self.above = int(pvalue * self.draws)

    found = Even()
    assert found.settle(0.05, 399, PATIENCE) == settled
    assert found.draws == 7980 if not settled else (found.pvalue < 0.05) == (pvalue < 0.05)
    assert (found.draws > 399) == (0.01 < pvalue < 0.1)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_holm_against_statsmodels(pvalues):
    found = holm(pd.Series([*pvalues, math.nan]))
    assert found.iloc[:-1].tolist() == pytest.approx(multipletests(pvalues, method="holm")[1]) and math.isnan(
        found.iloc[-1]
    )


def test_an_equations_statistic_is_that_of_the_equation_alone(early):
    alone = LREModel.from_formula(
        "R = {rho=0.6}*L.R + (1 - rho)*({phi_pi=1.5}*pi + {phi_y=0.2}*y)",
        castelnuovo_fanelli().data,
        bounds={"rho": (0.01, 0.99), "phi_y": (0.05, 2), "phi_pi": (0.5, 5.5)},
        errors="ar1",
    ).with_data(castelnuovo_fanelli().data)
    # Its last period has no lead to lose.
    j = alone.fit(instruments="L(1/2).y + L(1/2).pi + L(1/2).R", weight="ma", lags=1).j_test
    table = early.by_equation
    assert table.loc["R", "stat"] == pytest.approx(j.stat, rel=0.1) and table["df"].tolist() == [4, 5, j.df]
    assert list(table.index[table["pvalue_holm"] <= 0.05]) == ["pi"] and "the equation for pi" in early.reason
    assert "determinate" not in early.reason and "repairs()" in early.advice


def test_a_repair_has_the_statistic_of_the_model_repaired_by_hand(early):
    with pytest.warns(InferenceWarning, match="exploratory"):
        table = early.repairs()
    assert set(table["equation"]) == {"pi"} and table["pvalue"].is_monotonic_decreasing and len(table) == 7
    rows, model = table.set_index("change"), castelnuovo_fanelli()
    by_hand = {
        "free kappa, now fixed at 0.05": {"params": {"kappa": 0.05}},
        "add c*L2.pi": {"formula": model.formula.replace("kappa*y", "kappa*y + {c=0}*L2.pi")},
    }
    for change, options in by_hand.items():
        formula = options.pop("formula", None)
        if formula:
            own = model._spec.system.declaration
            again = LREModel.from_formula(
                formula, model.data, params=own.params, fixed=own.fixed, bounds=own.bounds, errors="ar1"
            )
        else:
            again = nkdet.models.castelnuovo_fanelli(model.data, **options)
        fit = again.fit(weight="ma")
        found = rows.loc[change, ["stat", "df", "estimate"]].tolist()
        assert found == pytest.approx(
            [fit.j_test.stat, fit.j_test.df, fit.params["c" if formula else "kappa"]], abs=1e-3
        )


def test_with_latent_series_repairs_test_the_forecast_errors():
    formula = "y = {a=0.5}*F.y + g; g = {r=0.5}*L.g + e"
    data = LREModel.from_formula("y = 0.2*L.y + 0.7*L2.y").solve().simulate(200, seed=0)
    test = LREModel.from_formula(
        formula, data, shocks=["e"], latent=["g"], bounds={"a": (0, 0.9), "r": (0, 0.99)}
    ).determinacy_test()
    assert test.conclusion == "misspecified" and "those of y" in test.reason and test.by_equation["pvalue"].isna().all()
    with pytest.warns(InferenceWarning, match="exploratory"):
        table = test.repairs()
    assert table.set_index("change").loc["add c*L2.g", "pvalue"] > 0.05


def test_sensitivity_to_a_fixed_parameter_is_the_test_run_again():
    def test_at(kappa):
        model = LREModel.from_formula(
            "pi = {a=0.5}*F.pi + kappa*L.pi", data, fixed={"kappa": kappa}, bounds={"a": (0, 2)}
        )
        return model.determinacy_test(n_starts=5)

    data = LREModel.from_formula("pi = 0.5*F.pi + 0.3*L.pi").solve().simulate(100, seed=0)
    test, other = test_at(0.3), test_at(0.2)
    table = test.sensitivity(fixed={"kappa": [0.2, 0.3]})
    assert table["conclusion"].to_dict() == {"kappa=0.2": other.conclusion, "kappa=0.3": test.conclusion}
    assert table["stat"].tolist() == pytest.approx([other.regions.stat, test.regions.stat], abs=0.01)
    for fixed, message in [({"a": [1]}, "estimated, not fixed"), ({"kappa": []}, "no values"), (["kappa"], "must map")]:
        with pytest.raises(EstimationError, match=message):
            test.sensitivity(fixed=fixed)
    with pytest.raises(FormulaError, match="Did you mean 'kappa'"):
        test.sensitivity(fixed={"kapa": [1]})


def test_standard_errors_allow_for_an_estimated_persistence():
    """The reduced form is pi = c x + e with c = b/(1 - a rho), so b = c (1 - a rho) has a variance in closed form."""
    data = LREModel.from_formula("pi = 0.6*F.pi + 0.5*x; x = 0.7*L.x").solve().simulate(150, seed=0)
    formula, x = "pi = 0.6*F.pi + {b=0.5}*x", (data["x"] - data["x"].mean()).to_numpy()
    fit = LREModel.from_formula(formula, data, exog=["x"]).fit("ml")
    before = x[:-1] - x[:-1].mean()
    rho = before @ x[1:] / (before @ before)
    known = LREModel.from_formula(formula, data, exog={"x": rho}).fit("ml")
    variance = np.sum((before * (x[1:] - x[1:].mean() - rho * before)) ** 2) / (before @ before) ** 2
    slope = 0.6 * fit.params["b"] / (1 - 0.6 * rho)
    assert fit.bse["b"] ** 2 == pytest.approx(known.bse["b"] ** 2 + slope**2 * variance, rel=1e-4)


def test_what_is_defined_from_a_bound_gets_no_standard_error():
    formula = "y = a*L.y + b*L2.y; total := a + b; twice := 2*b"
    fit = LREModel.from_formula(
        formula, nkdet.datasets.load("cho_moreno"), bounds={"a": (0, 0.6)}, params={"a": 0.5, "b": 0}
    ).fit("ml")
    assert fit.derived["std err"].isna().tolist() == [True, False] and "Nor is there one for total" in fit.failures[0]
    with pytest.warns(InferenceWarning, match="takes a as known"):
        assert "takes a as known" in repr(fit.t_test("a + b = 1"))


def test_more_moments_than_periods_are_refused_before_any_work(monkeypatch):
    names = [f"x{i}" for i in range(30)]
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((1500, 30)), columns=names)
    model = LREModel.from_formula([f"{name} = 0.3*F.{name} + {{b_{name}=0.3}}*L.{name}" for name in names], data)
    monkeypatch.setattr("nkdet.estimators.gmm.problem.long_run", lambda *_: pytest.fail("the weights were formed"))
    for call in (model.fit, model.determinacy_test):
        with pytest.raises(nkdet.DataError, match="1800 moment conditions"):
            call()
