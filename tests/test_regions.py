"""The comparison of the regions."""

import numpy as np
import oracles
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import CF_BOUNDS, LATE, LS_VALUES, castelnuovo_fanelli, lubik_schorfheide, output_partition
from numpy.testing import assert_allclose
from scipy import optimize

import nkdet
from nkdet import EstimationError, LREModel
from nkdet.analysis.regions.omissions import omissions
from nkdet.analysis.regions.pvalues import determinacy_pvalue, indeterminacy_pvalue, omission_pvalue, volatility_factor
from nkdet.analysis.regions.survey import Survey

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")


@pytest.mark.parametrize("sample", [("1954Q3", "1979Q2"), LATE])
def test_each_fit_is_the_best_in_its_region_and_has_statsmodels_likelihood(sample):
    model = castelnuovo_fanelli(sample)
    found, data = model.compare_regions(), model.data - model.data.mean()
    for fit, status in ((found.determinate, "determinate"), (found.indeterminate, "indeterminate")):
        assert fit.solution.status == status
        assert fit.llf == pytest.approx(oracles.statsmodels_filter(fit.solution, data).loglike(), abs=1e-4)
    assert found.stat == pytest.approx(2 * (found.indeterminate.llf - found.determinate.llf))
    wide = model.fit("ml", likelihood="exact", region="determinate", n_starts=40)
    assert found.determinate.llf == pytest.approx(wide.llf, abs=0.01)
    assert model.compare_regions(["y"]).stat == pytest.approx(found.stat, abs=0.02)
    assert found.favours == ("inconclusive" if sample == LATE else "indeterminate")
    assert model.fit().compare_regions().stat == pytest.approx(found.stat, abs=0.02)


def test_one_equation_against_its_closed_forms():
    """x = a F.x + e is white noise if a < 1, and otherwise an ARMA(1, 1) with root 1/a."""
    from statsmodels.tsa.arima.model import ARIMA

    model = LREModel.from_formula("x = {a=0.5}*F.x", bounds={"a": (0.1, 5)})
    data = model.solve({"a": 1.5}).equilibrium(M=[0.5], sunspot_cov=1.0).simulate(200, seed=0)
    found, x = model.with_data(data).compare_regions(), data["x"] - data["x"].mean()
    assert found.determinate.llf == pytest.approx(-100 * (np.log(2 * np.pi * np.mean(x**2)) + 1))
    assert found.indeterminate.llf == pytest.approx(ARIMA(x, order=(1, 0, 1), trend="n").fit().llf, abs=0.01)


def test_latent_series():
    observed = ["x", "infl", "ffr"]
    bounds = {"psi1": (0, 5), "rho_R": (0, 0.99), "kappa": (0.05, 3), "tau_inv": (0.2, 8)}
    values = LS_VALUES | {"psi1": 1.5}
    held = {name: values.pop(name) for name in ("psi2", "pi_star", "r_star")}
    model = lubik_schorfheide(params=values, fixed=held, bounds=bounds, error_cov="diagonal")
    test = model.with_data(output_partition().solve().simulate(200, seed=0)[observed]).determinacy_test()
    assert (test.regions.favours, test.verdict, test.specification, test.j_test) == (
        "indeterminate",
        "unavailable",
        None,
        None,
    )
    assert test.conclusion == "indeterminate" and "could not be tested, because the model has latent" in test.reason
    assert "finite VAR" in str(test.summary()) and len(test.sensitivity()) == 1


def test_a_policy_that_reacts_too_strongly():
    model = LREModel.from_formula(
        "y = F.y - (R - F.pi); pi = 0.99*F.pi + {kappa=0.8}*y; R = {phi=2}*F.pi",
        bounds={"kappa": (0.1, 2), "phi": (0, 15)},
        params={"ar.y": 0.7, "ar.pi": 0.4},
        errors="ar1",
    )
    data = model.solve({"phi": 9}).equilibrium(M=[0, 0, 0], sunspot_cov=0.25).simulate(150, seed=0)
    found = model.with_data(data).compare_regions()
    assert found.favours == "indeterminate" and found.indeterminate.params["phi"] == pytest.approx(9, rel=0.1)


def test_every_degree_that_the_bounds_allow_is_fitted():
    model = LREModel.from_formula(
        "x = {a=0.3}*F.x + 0.2*L.x; z = {b=0.3}*F.z + 0.2*L.z", bounds=dict.fromkeys("ab", (0, 1.2))
    )
    truth = model.solve({"a": 1.1, "b": 1.0}).equilibrium(M=np.zeros((2, 2)), sunspot_cov=np.eye(2))
    model = model.with_data(truth.simulate(300, seed=0))
    found = model.compare_regions()
    assert (list(found.by_degree), found.degree, found.favours) == ([1, 2], 2, "indeterminate")
    assert "also allow indeterminacy of degree 2" in str(model.compare_regions("x").summary())


@pytest.mark.parametrize(("bounds", "region"), [((1.5, 5), "indeterminacy"), ((0, 0.5), "determinacy")])
def test_a_region_that_the_bounds_exclude_is_assumed_away(bounds, region):
    model = castelnuovo_fanelli(bounds=CF_BOUNDS | {"phi_pi": bounds}, params=["gamma", "rho", "phi_y", "phi_pi"])
    found = model.compare_regions()
    assert (found.assumed_away, found.favours, found.failures) == (region, "inconclusive", [])
    assert np.isnan([found.stat, found.pvalue_determinacy, found.pvalue_indeterminacy]).all()
    assert (found.determinate is None) != (found.indeterminate is None) and "assumed away" in str(found.summary())
    assert model.determinacy_test().conclusion in ("inconclusive", "misspecified")


def test_a_thin_region_is_found():
    model = LREModel.from_formula("x = {a=0.2}*{b=0.2}*{c=0.2}*{d=0.2}*F.x", bounds=dict.fromkeys("abcd", (0, 1.002)))
    system = model._system
    assert set(Survey(system, system.parameters.values).sample(system.parameters.values, np.random.default_rng(0))) == {
        0,
        1,
    }


@given(st.floats(0.05, 0.95), st.floats(0, 0.95), st.floats(0, 2), st.floats(0, 3))
def test_the_survey_counts_roots_as_the_solver_does(gamma, rho, phi_y, phi_pi):
    model, point = castelnuovo_fanelli(), {"gamma": gamma, "rho": rho, "phi_y": phi_y, "phi_pi": phi_pi + 1e-3}
    system = model._system
    degree = Survey(system, system.parameters.values).degree(system.parameters.point(point))
    solution = model.solve(point)
    assert degree < 0 if solution.status == "no_stable_solution" else degree == solution.degree


@settings(max_examples=3)
@given(st.integers(-5, 5))
def test_units_do_not_matter(power):
    data, formula = (
        nkdet.datasets.load("castelnuovo_fanelli")[:100],
        "pi = {a=0.4}*F.pi + {b=0.3}*L.pi + {k}*y; y ~ L.y",
    )
    first, second = (
        LREModel.from_formula(
            formula, data.assign(y=data["y"] * scale), bounds={"a": (0, 1), "b": (0, 1)}
        ).compare_regions()
        for scale in (1.0, 10.0**power)
    )
    assert_allclose([first.stat, first.volatility], [second.stat, second.volatility], atol=0.03)


def test_the_bounds_against_draws_from_their_distributions():
    rng, size = np.random.default_rng(0), 200_000
    edge = rng.integers(2, size=size) * rng.chisquare(1, size)
    cases = [
        (lambda x: determinacy_pvalue(x, 4), rng.chisquare(4, size) + edge, 0.95),
        (lambda x: indeterminacy_pvalue(x, 3), rng.chisquare(3, size) - edge, 0.05),
        (
            lambda x: omission_pvalue(x, 4, 3),
            rng.chisquare(3, size) + edge - rng.chisquare(2, size),
            0.95,
        ),
    ]
    for pvalue, draws, share in cases:
        assert optimize.brentq(lambda x, p=pvalue: p(x) - 0.05, -20, 30) == pytest.approx(
            np.quantile(draws, share), abs=0.08
        )


def test_the_volatility_factor_of_a_break():
    errors = np.random.default_rng(0).standard_normal((30_000, 3))
    assert volatility_factor(errors) == pytest.approx(1, abs=0.02)
    errors[:10_000] *= 3
    assert volatility_factor(errors) == pytest.approx((81 + 2) / 3 / (11 / 3) ** 2, rel=0.03)


def test_moving_means_have_the_likelihood_of_the_data_less_them():
    from nkdet.likelihood.choice import loglike

    model = castelnuovo_fanelli()
    exact = model.fit("ml", likelihood="exact", n_starts=1)._estimate.likelihood
    wider = omissions(exact)["a trend"].likelihood
    slopes = {"y": 0.5, "pi": 1.0, "R": -2.0}
    theta = wider.system.parameters.point({f"omitted.driver.{name}": slope for name, slope in slopes.items()})
    less = model.data - np.outer(np.linspace(0, 1, 100), list(slopes.values()))
    assert loglike(wider, theta) == pytest.approx(model.with_data(less).loglike(likelihood="exact"))


def test_bad_input():
    model = castelnuovo_fanelli()
    for arguments, message in [
        ({"sunspots": []}, "empty"),
        ({"sunspots": ["y", "pi"]}, "select no"),
        ({"alpha": 5}, "alpha"),
    ]:
        with pytest.raises(EstimationError, match=message):
            model.compare_regions(**arguments)
