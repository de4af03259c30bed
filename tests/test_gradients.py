import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import cho_moreno, output_partition
from numpy.testing import assert_allclose
from scipy import optimize, stats

import nkdet
from nkdet import ConvergenceWarning, EstimationError, LREModel, SolutionError, SolutionWarning, priors


def differences(function, at, step=1e-5):
    """Central differences with Richardson's correction."""

    def slope(name, h):
        return (function({**at, name: at[name] + h}) - function({**at, name: at[name] - h})) / (2 * h)

    return [(4 * slope(name, step) - slope(name, 2 * step)) / 3 for name in at.index]


def random_model(rng, unit_root=False):
    """Random leads and lags, with or without each feature of the exact likelihood."""
    n, values, lines = int(rng.integers(1, 5)), {}, []
    has = dict(zip(["constant", "exog", "explicit", "noise", "gaps"], rng.random(5) < 0.5, strict=True))

    def coefficient(size):
        values[name := f"p{len(values)}"] = rng.uniform(-size, size)
        return name

    for i in range(n):
        terms = [f"{coefficient(0.4)}*L.x{i}"]
        for operator in rng.choice(["F.", "F2.", "L.", "L3.", ""], 3):
            terms.append(f"{coefficient(0.15)}*exp({coefficient(0.1)})*{operator}x{rng.integers(n)}")
        if has["constant"]:
            terms.append(coefficient(1))
        if has["exog"]:
            terms.append(f"{coefficient(1)}*{rng.choice(['', 'L.', 'L2.'])}d")
        if has["explicit"]:
            terms.append(f"e{i} + {coefficient(0.5)}*L.e{rng.integers(n)}")
        lines.append(f"x{i} = {' + '.join(terms)}")
    if unit_root:
        drift = f"{coefficient(1)} + " if has["constant"] else ""
        lines.append(f"D.trend = {drift}{coefficient(0.5)}*x0" + (" + e" if has["explicit"] else ""))
        lines[n - 1] += (
            f" + (1 + {coefficient(0.5)})*L.trend*0.1"
            if n > 1 and "x" + str(n - 1) not in "".join(lines[: n - 1])
            else ""
        )
    options = {"errors": rng.choice(["iid", "ar1", "var1"])}
    if has["explicit"]:
        options = {"shocks": [f"e{i}" for i in range(n)] + ["e"] * unit_root}
        options["latent"] = (
            ["trend"] if unit_root and rng.random() < 0.5 else [f"x{i}" for i in range(1, n) if rng.random() < 0.3]
        )
    model = LREModel.from_formula(
        lines,
        params=values,
        error_cov=rng.choice(["diagonal", "full", "cholesky"]),
        measurement_error=["x0"] if has["noise"] else [],
        exog=["d"] if has["exog"] else [],
        demean=not has["constant"],
        **options,
    )
    at = model.start_params + rng.uniform(0.02, 0.1, len(model.param_names)) * [
        name not in values for name in model.param_names
    ]
    data = pd.DataFrame(rng.standard_normal((60, len(model.series))), columns=model.series)
    data = data.mask(rng.random(data.shape) < 0.15 * has["gaps"]).assign(d=rng.standard_normal(60))
    return model.with_data(data), at


@pytest.mark.filterwarnings("ignore::nkdet.SolutionWarning")
@settings(max_examples=60)
@given(st.integers(0, 2**31), st.booleans(), st.sampled_from([None, None, "diffuse", 10.0]), st.sampled_from([0, 0, 4]))
def test_exact_scores_agree_with_differences(seed, unit_root, initialization, presample):
    model, at = random_model(np.random.default_rng(seed), unit_root)
    options = {"likelihood": "exact", "initialization": initialization, "presample": presample}
    if model.loglike(at, **options) == -np.inf:
        assert model.solve(at).status != "determinate"
        return
    score = model.score(at, **options)
    assert_allclose(score, differences(lambda moved: model.loglike(moved, **options), at), rtol=2e-6, atol=2e-6)
    assert_allclose(model.score_obs(at, **options).sum(), score, rtol=1e-7, atol=1e-7)


@given(st.integers(0, 2**31))
def test_scores_of_a_sunspot_model(seed):
    rng, model = np.random.default_rng(seed), output_partition()
    data = model.solve().simulate(300, seed=seed)[["x", "infl", "ffr"]]
    model = model.with_data(data.mask(rng.random(data.shape) < rng.choice([0, 0.01])))
    at = model.start_params * rng.uniform(0.95, 1.05, len(model.param_names))
    assert_allclose(model.score(at), differences(model.loglike, at), rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("likelihood", ["exact", "conditional"])
def test_each_periods_score_is_what_that_period_adds(likelihood):
    data = nkdet.datasets.load("cho_moreno").iloc[:60].assign(d=np.sin(np.arange(60)))
    model = LREModel.from_formula(
        "y = {c=0.1} + {a=0.3}*F.y + {b=0.4}*L.y + {g=0.2}*L.d; pi = {k=0.1}*y + 0.5*F.pi",
        data,
        errors="ar1",
        error_cov="full",
        params={"ar.y": 0.3, "ar.pi": 0.6, "corr.y.pi": 0.2},
        exog={"d": 0.0},
        demean=False,
    )
    scores = model.score_obs(likelihood=likelihood)
    assert scores.index[-1] == data.index[-1] and len(scores) == (60 if likelihood == "exact" else 58)
    assert_allclose(scores.sum(), model.score(likelihood=likelihood), rtol=1e-9)
    assert_allclose(
        scores.sum(), differences(lambda at: model.loglike(at, likelihood=likelihood), model.start_params), rtol=1e-6
    )
    levels = LREModel.from_formula("y = {c=0.1} + {a=0.3}*F.y + {b=0.4}*L.y", data, errors="ar1", demean=False)
    added = levels.score(likelihood=likelihood) - levels.with_data(data[:-1]).score(likelihood=likelihood)
    assert_allclose(levels.score_obs(likelihood=likelihood).iloc[-1], added, atol=1e-8)


def test_no_likelihood_has_no_score():
    with pytest.raises(SolutionError, match="no gradient.*no stable solution"):
        LREModel.from_formula("y = {r=1.5}*L.y", nkdet.datasets.load("cho_moreno")).score()


Y = pd.DataFrame({"y": np.random.default_rng(0).normal(1.0, 1.0, 30)})


def test_the_mode_of_a_normal_mean_in_closed_form():
    model = LREModel.from_formula("y = mu + e", Y, params=["mu"], fixed={"sigma.e": 1}, shocks=["e"], demean=False)
    chosen = {"mu": priors.normal(0, 0.5)}
    results = model.fit("mode", priors=chosen)
    assert_allclose([results.params["mu"], results.bse["mu"]], [Y["y"].sum() / 34, 34**-0.5], rtol=1e-6)
    assert results.log_marginal_laplace == pytest.approx(
        stats.multivariate_normal(cov=np.eye(30) + 0.25).logpdf(Y["y"])
    )
    by_hand = stats.norm.logpdf(Y["y"], 0.7).sum() + stats.norm.logpdf(0.7, 0, 0.5)
    assert model.log_posterior({"mu": 0.7}, priors=chosen) == pytest.approx(by_hand)
    assert results.log_posterior == pytest.approx(model.log_posterior(results.params, priors=chosen))
    assert results.llf == pytest.approx(model.loglike(results.params))
    assert "(Laplace)" in str(results.summary()) and "Mode" in str(nkdet.compare([results]))


def test_the_mode_agrees_with_scipy_for_every_family():
    model = LREModel.from_formula("pi = {a=0.3}*F.pi + {b=0.4}*L.pi + {k=0.1}*y; y = {r=0.8}*L.y", cho_moreno().data)
    chosen = {
        "a": priors.beta(0.3, 0.1),
        "b": priors.uniform(0, 1),
        "k": stats.t(4, 0, 0.1),
        "r": priors.gamma(0.8, 0.1),
    }
    chosen |= {"sigma.pi": priors.inv_gamma1(1, 1), "sigma.y": priors.inv_gamma(1, 1)}
    results = model.fit("mode", priors=chosen, presample=2)

    def cost(x):
        at = dict(zip(model.param_names, x, strict=True))
        return -model.loglike(at, presample=2) - sum(chosen[name].logpdf(value) for name, value in at.items())

    theirs = optimize.minimize(
        cost, results.params + 0.005, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}
    )
    assert results.converged and results.log_posterior == pytest.approx(-theirs.fun, abs=1e-6)
    assert_allclose(results.params, theirs.x, atol=2e-4)
    assert results.nobs == 76 and results.irf(2).band == "95% delta-method band"


def test_a_mode_on_a_bound_has_no_laplace_approximation():
    model = LREModel.from_formula("y = mu", Y, params={"mu": 0.1}, fixed={"sigma.y": 1}, demean=False)
    with pytest.warns(ConvergenceWarning, match="On a bound: mu = 0.5"):
        results = model.fit("mode", priors={"mu": priors.uniform(0, 0.5)})
    assert np.isnan(results.log_marginal_laplace) and "not a regular peak" in str(results.summary())
    with pytest.warns(SolutionWarning, match="no density at mu"):
        assert model.log_posterior({"mu": 2}, priors=results.priors) == -np.inf
    with pytest.raises(EstimationError, match="no option `draws`"):
        model.fit("mode", priors=results.priors, draws=10)
