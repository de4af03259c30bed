"""SMC and Hamiltonian Monte Carlo, held to closed forms and quadrature."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from nkdet import ConvergenceWarning, EstimationError, InferenceWarning, LREModel, priors
from nkdet.estimators.bayes.smc import resample
from nkdet.estimators.bayes.unbounded import Unbounded
from nkdet.report.intervals import with_error

SMALL = {"sampler": "smc", "particles": 200, "n_jobs": 1}
NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["x", "y"])


@pytest.fixture(scope="module")
def regression():
    """Eight correlated coefficients with a normal prior, and the exact posterior."""
    rng, names = np.random.default_rng(0), [f"b{j}" for j in range(8)]
    x = rng.normal(size=(40, 8)) + 2 * rng.normal(size=(40, 1))
    y = x.sum(axis=1) + rng.normal(size=40)
    columns = [f"x{j}" for j in range(8)]
    model = LREModel.from_formula(
        "y = e + " + " + ".join(f"b{j}*x{j}" for j in range(8)) + "; total := b0 + b1",
        pd.DataFrame(x, columns=columns).assign(y=y),
        params=names,
        fixed={"sigma.e": 1},
        shocks=["e"],
        exog=columns,
        demean=False,
    )
    cov = np.linalg.inv(x.T @ x + np.eye(8) / 4)
    evidence = stats.multivariate_normal(cov=np.eye(40) + 4 * x @ x.T).logpdf(y)
    return model, dict.fromkeys(names, priors.normal(0, 2)), cov @ x.T @ y, cov, evidence


@pytest.mark.parametrize("options", [SMALL, {"sampler": "hmc", "draws": 600, "chains": 2, "n_jobs": 1}])
def test_a_regression_in_closed_form(regression, options):
    model, chosen, mean, cov, evidence = regression
    fit = model.fit("bayes", priors=chosen, **options)
    assert fit.converged and fit.log_marginal_likelihood == pytest.approx(evidence, abs=0.1)
    assert_allclose((fit.params - mean) / np.sqrt(np.diag(cov)), 0, atol=0.12)
    assert_allclose(fit.bse, np.sqrt(np.diag(cov)), rtol=0.1)
    total = stats.norm(mean[:2].sum(), cov[:2, :2].sum() ** 0.5)
    assert_allclose(fit.derived_conf_int(0.2).loc["total"], total.interval(0.8), atol=0.2 * total.std())
    posterior = fit.to_arviz().posterior
    assert_allclose(posterior["total"], posterior["b0"] + posterior["b1"])
    assert_allclose(fit.to_arviz().sample_stats["lp"][1, 5], model.log_posterior(fit.draws.loc[1, 5], priors=chosen))
    assert "90%, equal-tailed" in str(fit.summary())


@pytest.fixture(scope="module")
def two_modes():
    """The roots of an AR(2) can swap places. The posterior's mean and evidence are by quadrature."""
    truth = {"rho": 0.9, "ar.R": 0.2}
    model = LREModel.from_formula("R = rho*L.R", params=truth, fixed={"sigma.R": 1}, errors="ar1", demean=False)
    data = model.solve().simulate(400, seed=0)
    y, grid = data["R"].to_numpy(), np.linspace(0.001, 0.998, 600)
    chosen = {"rho": priors.beta(0.5, 0.2), "ar.R": priors.beta(0.45, 0.2)}
    rows = np.column_stack([y[2:], y[1:-1], y[:-2]])
    a, b = np.meshgrid(grid, grid, indexing="ij")
    weights = np.stack([np.ones_like(a), -a - b, a * b], axis=-1)
    log = -0.5 * np.sum(weights @ (rows.T @ rows) * weights, axis=-1) - len(rows) / 2 * np.log(2 * np.pi)
    log += chosen["rho"].logpdf(a) + chosen["ar.R"].logpdf(b)
    evidence = special.logsumexp(log) + 2 * np.log(grid[1] - grid[0])
    return (
        model.with_data(data),
        {"priors": chosen, "likelihood": "conditional"},
        np.sum(special.softmax(log) * a),
        evidence,
    )


def test_smc_weighs_two_modes_and_its_errors_match_its_spread(two_modes):
    model, options, mean, evidence = two_modes
    fits = [model.fit("bayes", seed=seed, **options, **SMALL) for seed in range(12)]
    assert 0.55 < mean < 0.8 and all(fit.converged for fit in fits) and "at least 2 modes" in str(fits[0].summary())
    for found, errors, truth in [
        ([fit.params["rho"] for fit in fits], [fit.mcse["rho"] for fit in fits], mean),
        ([fit.log_marginal_likelihood for fit in fits], [fit.log_marginal_likelihood_se for fit in fits], evidence),
    ]:
        reported = np.sqrt(np.mean(np.square(errors)))
        assert reported < 0.02 and 0.6 < np.std(found, ddof=1) / reported < 1.5
        assert np.mean(found) == pytest.approx(truth, abs=3 * reported / 12**0.5)


def test_chains_start_at_both_modes_and_say_so(two_modes):
    model, options, _, _ = two_modes
    with pytest.warns(ConvergenceWarning, match="found 2 modes. Use sampler='smc'"):
        assert model.fit("bayes", draws=1000, n_jobs=1, **options).rhat["rho"] > 1.3
    with pytest.warns(ConvergenceWarning, match="too few chains"):
        assert not model.fit("bayes", draws=2000, chains=1, **options).converged


def test_everything_follows_smc_with_any_workers(two_modes):
    model, options, _, _ = two_modes
    fit = model.fit("bayes", **options, **SMALL)
    assert fit.draws.equals(model.fit("bayes", **options, **SMALL | {"n_jobs": 2}).draws)
    assert (fit.irf(4).lower.iloc[1] > 0.9).all() and fit.forecast(2).shape == (2, 1)
    assert len(fit.plot_trace().axes[0].lines) == 6 and fit.mode.max() == pytest.approx(0.9, abs=0.05)


def test_runs_that_disagree_warn(two_modes, monkeypatch):
    model, options, _, _ = two_modes
    shifts = itertools.count()
    monkeypatch.setattr("nkdet.estimators.bayes.smc.bridge", lambda *_: float(next(shifts)))
    with pytest.warns(ConvergenceWarning, match="runs disagree on the log marginal likelihood"):
        fit = model.fit("bayes", **options, **SMALL)
    assert not fit.converged and "runs disagree" in str(fit.summary())


def test_the_probability_over_every_region_by_quadrature():
    """Two separate equations, so that either or both may be indeterminate."""
    fixed = {"sigma.x": 1, "sigma.y": 1, "sigma.sunspot": 0.7, "M.x": 0, "M.y": 0}
    model = LREModel.from_formula("x = a*F.x; y = b*F.y", NOISE, params={"a": 0.5, "b": 0.5}, demean=False)
    model = model.with_sunspots(form="lubik_schorfheide", fixed=fixed)
    found = model.determinacy_probability(dict.fromkeys("ab", priors.uniform(0, 4)), particles=200, n_jobs=1)

    def sides(y):
        # Where a > 1, x = (L.x - L.e)/a + sunspot, which is an AR(1) with two white noises.
        def likelihood(a):
            lags = np.abs(np.subtract.outer(range(30), range(30)))
            cov = a**-lags * (0.49 + a**-2) / (1 - a**-2)
            return stats.multivariate_normal(cov=cov).pdf(y)

        return np.array([stats.norm.pdf(y).prod(), integrate.quad(likelihood, 1.0001, 4, epsabs=0)[0]]) / 4

    joint = np.outer(sides(NOISE["x"]), sides(NOISE["y"]))
    shares = np.array([joint[0, 0], joint[0, 1] + joint[1, 0], joint[1, 1]]) / joint.sum()
    assert found.converged and len(found.fits) == 4 and 0.05 < shares[0] < 0.95 and found.probability_se < 0.01
    assert found.probability == pytest.approx(shares[0], abs=4 * found.probability_se)
    assert_allclose(found.by_degree["posterior probability"], shares, atol=0.015)
    assert_allclose(found.by_degree["prior mass"], np.array([1, 6, 9]) / 16, atol=0.01)
    assert found.table["prior mass"].sum() <= 1 + 1e-12
    assert found.log_bayes_factor == pytest.approx(special.logit(shares[0]) + np.log(15), abs=0.1)
    assert len(found.draws.loc["determinate"]) / len(found.draws) == pytest.approx(shares[0], abs=0.02)
    assert with_error(found.probability, found.probability_se) in found.summary().lead


def test_the_prior_summary():
    model = LREModel.from_formula(
        "x = a*F.x; y = r*L.y + 1", params=["a", "r"], fixed={"sigma.x": 2, "sigma.y": 1}, demean=False
    )
    found = model.prior_summary({"a": priors.uniform(0, 4), "r": priors.uniform(0, 1.25)}, alpha=0.5)
    assert_allclose(found.mass, [0.2, 0.6, 0.2], atol=0.01)
    assert_allclose(found.moments.loc["determinate", "y", "acf1"], [0.5, 0.25, 0.75], atol=0.05)
    assert_allclose(found.moments.loc["determinate", "x", "std"], 2)
    assert found.moments["median"]["determinate", "y", "mean"] == pytest.approx(2, abs=0.2)
    assert "50%, equal-tailed" in str(found.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sampler": "smc", "draws": 100}, "belongs to sampler='metropolis'"), ({"particles": 100}, "sampler='smc'")],
)
def test_an_option_of_another_sampler(two_modes, options, message):
    with pytest.raises(EstimationError, match=message):
        two_modes[0].fit("bayes", **options)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(0.97253, 0.012, "0.97 +/- 0.01"), (0.5, 0.0096, "0.50 +/- 0.01"), (1e-9, 0, "0.0000 +/- 0.0001")],
)
def test_no_more_digits_than_the_error_allows(value, error, text):
    assert with_error(value, error) == text


@given(st.lists(st.floats(0, 1), min_size=1, max_size=9).filter(lambda w: sum(w) > 1e-9), st.integers(0, 99))
def test_resampling_is_within_one_of_its_expectation(weights, seed):
    counts = np.bincount(resample(np.array(weights), 50, np.random.default_rng(seed)), minlength=len(weights))
    assert np.all(np.abs(counts - 50 * np.array(weights) / sum(weights)) < 1 + 1e-9)


@given(st.lists(st.floats(-5, 5), min_size=4, max_size=4))
def test_the_map_to_the_whole_line(values):
    line, y = Unbounded(np.array([-np.inf, 1, -np.inf, -2]), np.array([np.inf, np.inf, 3, 5])), np.array(values)
    (x, slope), (above, slope_above) = line.x(y), line.x(y + 1e-6)
    assert_allclose(line.y(x), y, atol=1e-9)
    assert_allclose((above - x) / 1e-6, slope, rtol=1e-4)
    assert_allclose(np.log(slope_above / slope) / 1e-6, line.log_slope_gradient(y), atol=1e-5)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_a_region_that_the_prior_all_but_excludes_is_not_dropped_in_silence():
    model = LREModel.from_formula("x = {a=1.5}*F.x; y = {b=0.5}*F.y", fixed={"sigma.x": 1, "sigma.y": 1})
    chosen = {"a": priors.normal(0.8, 0.3), "b": priors.normal(0.5, 0.1), "sigma.eta_x": priors.gamma(1, 0.4)}
    held, effort = {"corr.x.eta_x": 0, "corr.y.eta_x": 0}, {"particles": 100, "runs": 2, "n_starts": 1, "n_jobs": 1}
    persistent = model.solve({"a": 0.5, "b": 1.1}).equilibrium(sunspot_cov=1).simulate(150, seed=0)
    with pytest.warns(InferenceWarning, match="Indeterminacy in y has too little prior mass"):
        found = model.with_data(persistent).with_sunspots(["x"], fixed=held).determinacy_probability(chosen, **effort)
    assert not found.converged
    calm = model.with_data(NOISE).with_sunspots(["x"], fixed=held).determinacy_probability(chosen, **effort)
    assert "too little prior mass" not in " ".join(calm.summary().notes)


def test_derived_parameters_come_from_the_draws_and_say_where_they_are_undefined():
    model = LREModel.from_formula("y = {r=0.1}*L.y; half := log(0.5)/log(r)", NOISE, fixed={"sigma.y": 1})
    fit = model.fit("bayes", priors={"r": priors.uniform(-0.9, 0.9)}, **SMALL)
    with pytest.warns(InferenceWarning, match=f"half is undefined at {np.mean(fit.draws['r'] < 0):.1%}"):
        assert fit.derived.loc["half", "coef"] == fit.derived_draws["half"].mean()


def test_a_bound_far_into_a_priors_upper_tail():
    model = LREModel.from_formula("y = {r=0.6}*L.y", NOISE, fixed={"sigma.y": 1}, bounds={"r": (0.5, 0.9)})
    kernel = model.log_posterior(priors={"r": priors.normal(0, 0.05)}) - model.loglike(likelihood="exact")
    assert kernel == pytest.approx(stats.truncnorm(10, 18, scale=0.05).logpdf(0.6))


def test_hmc_reflects_at_the_edge_and_its_bridge_matches_quadrature(monkeypatch):
    """The posterior of a is piled against the edge of determinacy."""
    monkeypatch.setattr("nkdet.estimators.bayes.sampling.MANY_PARAMETERS", 1)
    data = LREModel.from_formula("y = 0.6*L.y").solve().simulate(60, seed=0)
    model = LREModel.from_formula("y = {a=0.5}*F.y + 0.2*L.y", data, fixed={"sigma.y": 0.75})
    prior, grid = priors.normal(0.8, 0.2), (np.arange(400) + 0.5) / 400 * 0.8
    heights = np.array([model.loglike({"a": a}, likelihood="exact") for a in grid]) + prior.logpdf(grid)
    weights = np.exp(heights - heights.max())
    fit = model.fit("bayes", priors={"a": prior}, sampler="hmc", draws=400, burn=200, n_jobs=1, n_starts=2)
    assert fit.params["a"] == pytest.approx(weights @ grid / weights.sum(), abs=4 * fit.mcse["a"])
    integral = heights.max() + np.log(weights.mean() * 0.8)
    assert fit.log_marginal_dynare == pytest.approx(integral, abs=0.05)
