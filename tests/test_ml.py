import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import CM_PAPER, EARLY, castelnuovo_fanelli, cho_moreno
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS, add_constant
from statsmodels.tsa.api import VAR

import nkdet
from nkdet import ConvergenceWarning, LREModel, SolutionError, SolutionWarning
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem
from nkdet.likelihood.restricted_var import ConditionalLikelihood

RICH = """
y = c + a*F2.y + b*exp(-d)*F.x + sqrt(e)*L4.y - d/(1 + a)*L.x
x = a^e*b*F.y + log(1 + b)*L3.x + f*y + 0.1*L.x - c
"""
RICH_VALUES = {"a": 0.2, "b": 0.3, "c": 0.5, "d": 0.4, "e": 0.09, "f": 0.25}


def test_cho_moreno_agrees_with_dynare(cm):
    assert (cm.nobs, cm.converged, cm.likelihood) == (77, True, "conditional")
    assert cm.llf == pytest.approx(-238.40418, abs=1e-5)
    assert_allclose(
        cm.params, [0.5454, 0.0025, 0.4883, 0.0051, 0.8015, 1.7562, 0.4422, 0.3598, 0.3592, 0.7205], atol=5e-5
    )
    # Dynare's Hessian uses a step that is coarse beside lambda and phi, so its last digit can differ.
    assert_allclose(
        cm.bse, [0.0138, 0.0021, 0.0311, 0.0052, 0.0433, 0.3336, 0.2371, 0.0300, 0.0316, 0.0581], atol=1.5e-4
    )
    assert (cm.lr_test().stat, cm.lr_test().df) == (pytest.approx(17.4637, abs=5e-5), 5)
    assert cm.model.loglike(cm.params) == pytest.approx(cm.llf)
    assert cm.bic - cm.aic == pytest.approx(10 * (np.log(77) - 2))


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_cho_moreno_degrees_of_freedom():
    zeros = dict.fromkeys(["ar.pi.R", "ar.y.pi", "ar.R.y", "ar.R.R"], 0.0)
    assert cho_moreno(errors="var1", fixed=zeros).fit("ml", n_starts=1).lr_test().df == 9
    assert cho_moreno(error_cov="full").fit("ml", n_starts=1).lr_test().df == 2


def test_the_likelihood_is_that_of_the_reduced_form():
    model = LREModel.from_formula(
        RICH, params=RICH_VALUES | {"ar.y.x": 0.3, "corr.y.x": 0.4}, errors="var1", demean=False
    )
    solution = model.solve()
    data = solution.simulate(40, seed=0)
    x, impact = (data - solution.mean).to_numpy(), solution.impact.to_numpy()
    errors = x[5:] - sum(x[5 - lag : -lag] @ block.T for lag, block in enumerate(solution.coefs, 1))
    expected = stats.multivariate_normal(cov=impact @ solution.shock_cov.to_numpy() @ impact.T).logpdf(errors).sum()
    assert model.with_data(data).loglike() == pytest.approx(expected)


@given(st.sampled_from(["iid", "ar1", "var1"]), st.sampled_from(["full", "cholesky"]), st.integers(0, 2**31))
def test_exact_gradients_agree_with_differences(errors, error_cov, seed):
    rng = np.random.default_rng(seed)
    system = LREModel.from_formula(RICH, params=RICH_VALUES, errors=errors, error_cov=error_cov, demean=False)._system
    free, theta = system.parameters.free, system.parameters.values
    theta, values = theta + rng.uniform(0, 0.1, len(theta)), rng.standard_normal((120, 2))
    values[1:] -= rng.uniform(-1, 1) * values[:-1]
    objectives = [ConditionalLikelihood(system, values).objective(theta, free, "any", mode) for mode in range(3)]
    for options in (GMMOptions(), GMMOptions(kernel="qs", center=True), GMMOptions(weight="ma")):
        criterion = GMMProblem(options.design(system, system.series), options, values).criterion
        objectives += [criterion.updated(theta, free), criterion.fixed(theta, free, criterion.at(theta)[1])]
    for objective in objectives:
        exact, spare = np.zeros((2, len(free)))
        assert np.isfinite(objective(theta, exact))
        numeric = [(objective(theta + h, spare) - objective(theta - h, spare)) / 2e-6 for h in 1e-6 * np.eye(len(free))]
        assert_allclose(exact, numeric, rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("method", ["ml", "cugmm"])
def test_two_leads_and_four_lags_are_recovered(method):
    formula = "y = a*F2.y + b*L.y + c*L4.y - d*F.x; x = e*L.x + f*L3.x + g*y"
    truth = {"a": 0.3, "b": 0.4, "c": 0.15, "d": 0.2, "e": 0.6, "f": -0.2, "g": 0.3}
    data = LREModel.from_formula(formula, params=truth).solve().simulate(50_000, seed=1)
    results = LREModel.from_formula(formula, data, params=list(truth)).fit(method)
    assert results.converged and results.bse.max() < 0.03
    assert (np.abs(results.params[list(truth)] - list(truth.values())) < 3.5 * results.bse[list(truth)]).all()


def test_standard_errors_of_an_autoregression():
    y = nkdet.datasets.load("cho_moreno")[["pi"]]
    model = LREModel.from_formula("pi ~ L(1/2).pi", y, demean=False)
    ols = OLS(y["pi"][2:], add_constant(np.column_stack([y["pi"][1:-1], y["pi"][:-2]])))
    plain, names = ols.fit(), model.param_names[:3]
    results = model.fit("ml")
    assert_allclose(results.params[names], plain.params, atol=1e-6)
    assert results.llf == pytest.approx(plain.llf)
    assert_allclose(results.bse[names], plain.bse * np.sqrt(plain.df_resid / plain.nobs), rtol=1e-5)
    assert_allclose(model.fit("ml", cov_type="robust").bse[names], ols.fit(cov_type="HC0").bse, rtol=1e-5)
    robust, white = model.fit("ml", cov_type="robust"), ols.fit(cov_type="HC0")
    assert_allclose(robust.pvalues[names], white.pvalues, rtol=1e-3)
    assert_allclose(robust.conf_int(0.1).loc[names], white.conf_int(0.1), atol=1e-5)
    assert_allclose(robust.summary().as_frame().loc[names, "P>|z|"], white.pvalues, rtol=1e-3)
    e, sigma = plain.resid.to_numpy(), results.params["sigma.pi"]
    scores = np.column_stack([ols.exog * e[:, None] / sigma**2, e**2 / sigma**3 - 1 / sigma])
    assert_allclose(model.fit("ml", cov_type="opg").cov_params(), np.linalg.inv(scores.T @ scores), rtol=1e-4)
    assert_allclose(results.fittedvalues["pi"], plain.fittedvalues, atol=1e-5)


def test_the_lm_tests_by_hand():
    results = castelnuovo_fanelli(error_cov="full").fit("ml")
    var = VAR((results.model.data - results.model.data.mean()).to_numpy()).fit(2, trend="n")
    u, z = results.resid.to_numpy(), var.endog_lagged

    def score(u, z):
        return np.trace(np.linalg.solve(u.T @ u / len(u), u.T @ z @ np.linalg.solve(z.T @ z, z.T @ u)))

    assert results.lm_test().stat == pytest.approx(score(u, z))
    assert castelnuovo_fanelli(EARLY).fit("ml").lm_test().stat == pytest.approx(score(u, z), rel=1e-5)
    free = VAR(results.model.data.to_numpy()).fit(2)
    assert results.lm_test("ac").stat == pytest.approx(
        score(free.resid, np.c_[free.endog_lagged, np.r_[np.zeros((1, 3)), free.resid[:-1]]])
    )
    past = [np.r_[np.zeros((lag, 3)), free.resid[:-lag]] for lag in (1, 2, 3)]
    assert results.lm_test("ac", lags=3).stat == pytest.approx(score(free.resid, np.hstack([free.endog_lagged, *past])))
    assert results.lr_test().stat == pytest.approx(2 * (var.llf - results.llf))


def test_the_determinate_region_is_followed_along_its_edge():
    model = LREModel.from_formula("y = a*F.y + b*L.y + x; x = r*L.x", params={"a": 0.4, "b": 0.3, "r": 0.3})
    model = model.with_data(model.solve({"a": 0.95, "b": 0.2}).simulate(500, seed=0))
    assert model.fit("ml").solution.status == "indeterminate"
    with pytest.warns(ConvergenceWarning, match="edge"):
        held = model.fit("ml", region="determinate")
    assert held.solution.status == "determinate" and not held.converged
    assert "DID NOT CONVERGE" in str(held.summary())
    on_edge = LREModel.from_formula("y = a*F.y + (1 - a)*L.y + x; x = r*L.x", model.data, params={"a": 0.8, "r": 0.3})
    assert held.llf == pytest.approx(on_edge.fit("ml").llf, abs=1e-3)


def test_fixed_and_bounded_variances(cm):
    at_estimate = cho_moreno(fixed={"sigma.y": cm.params["sigma.y"]}).fit("ml", n_starts=3)
    assert at_estimate.llf == pytest.approx(cm.llf, abs=1e-7)
    with pytest.warns(ConvergenceWarning, match="sigma.R = 0.6"):
        bounded = cho_moreno(bounds={"sigma.R": (0.1, 0.6)}).fit("ml", n_starts=3)
    assert bounded.llf == pytest.approx(cho_moreno(fixed={"sigma.R": 0.6}).fit("ml", n_starts=3).llf)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_units_of_the_data_do_not_matter(cm, unit):
    results = cm.model.with_data(cm.model.data * unit).fit("ml")
    scale = np.where(results.params.index.str.startswith("sigma"), unit, 1)
    assert_allclose(results.params / scale, cm.params, rtol=1e-4)
    assert_allclose(results.bse / scale, cm.bse, rtol=1e-3)


def test_a_start_with_no_solution_says_what_to_change():
    model = cho_moreno(params=CM_PAPER | {"rho": 1.6, "delta": 0.1, "mu": 0.1, "phi": -0.5, "beta": -3})
    with pytest.raises(SolutionError, match="no stable solution.*other start values"):
        model.fit("ml")
    with pytest.warns(SolutionWarning, match="no stable solution"):
        assert model.loglike() == -np.inf


@pytest.mark.parametrize(
    ("formula", "region"),
    [
        ("y = {a=0.49}*F.y + {b=0.5}*L.y + x; x = {r=0.3}*L.x", "determinate"),
        ("y = {a=0.6}*F.y + {b=0.416}*L.y + x; x = {r=0.3}*L.x", "any"),
        ("y = {a=0.1}*F.y + {b=0.5}*L.y + {c=0.8}*L.x; x = {r=0.5}*L.x - {d=0.68}*L.y", "any"),
    ],
)
def test_the_barrier_has_an_exact_gradient(formula, region):
    system = LREModel.from_formula(formula)._system
    free, theta = system.parameters.free, system.parameters.values
    plain = ConditionalLikelihood(system, np.random.default_rng(0).standard_normal((30, 2))).objective(
        theta, free, region
    )
    raised, grad = plain.with_barrier(5.0, 0.3), np.zeros(len(free))
    assert plain.value(theta) + 0.1 < raised(theta, grad) < np.inf
    numeric = [(raised.value(theta + h) - raised.value(theta - h)) / 2e-8 for h in 1e-8 * np.eye(len(free))]
    assert_allclose(grad, numeric, rtol=1e-4, atol=1e-4)
