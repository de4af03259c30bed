import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from models import cho_moreno, output_partition
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from nkdet import ConvergenceWarning, EstimationError, LREModel, priors
from nkdet.estimators.bayes.evidence import harmonic_mean
from nkdet.estimators.bayes.joint_prior import Prior, for_priors

Y = pd.DataFrame({"y": np.random.default_rng(0).normal(1.0, 1.0, 30)})


@pytest.mark.parametrize("family", [priors.normal, priors.gamma, priors.beta, priors.inv_gamma, priors.inv_gamma1])
def test_priors_have_their_mean_and_sd(family):
    assert_allclose([family(0.4, 0.1).mean(), family(0.4, 0.1).std()], [0.4, 0.1])
    with pytest.raises(EstimationError, match="does not exist"):
        family(0.4, -1)


def test_the_fast_density_is_scipys():
    chosen = [
        priors.normal(1, 2),
        priors.gamma(2, 1, lower=0.5),
        priors.beta(0.2, 0.3, lower=-1),
        priors.inv_gamma(1, 0.3),
    ]
    chosen += [priors.inv_gamma1(0.5, np.inf), priors.uniform(-1, 3), stats.t(4), stats.gamma(a=2, scale=3)]
    names = list("abcdefgh")
    model = LREModel.from_formula(
        f"y = ({'+'.join(names)})*L.y", params=names, fixed={"sigma.y": 1}, bounds={"a": (1, None)}
    )
    prior = Prior(model._system, dict(zip(names, chosen, strict=True)))
    for x in prior.quantiles(np.random.default_rng(0).random((5, 8))):
        assert prior.log_density(x) == pytest.approx(
            sum(p.logpdf(v) for p, v in zip(chosen, x, strict=True)) + np.log(2)
        )


@pytest.fixture(scope="module")
def conjugate():
    model = LREModel.from_formula("y = mu + e", Y, params=["mu"], fixed={"sigma.e": 1}, shocks=["e"], demean=False)
    return model.fit("bayes", priors={"mu": priors.normal(0, 0.5)}, draws=8000, chains=2, n_jobs=1)


def test_a_normal_mean_in_closed_form(conjugate):
    precision = 30 + 4
    posterior = stats.norm(Y["y"].sum() / precision, precision**-0.5)
    evidence = stats.multivariate_normal(cov=np.eye(30) + 0.25).logpdf(Y["y"])
    assert conjugate.converged and conjugate.mode["mu"] == pytest.approx(posterior.mean(), abs=1e-5)
    assert_allclose([conjugate.params["mu"], conjugate.bse["mu"]], [posterior.mean(), posterior.std()], atol=0.01)
    assert_allclose(conjugate.conf_int().loc["mu"], posterior.interval(0.9), atol=0.02)
    assert conjugate.log_marginal_laplace == pytest.approx(evidence, abs=1e-4)
    assert conjugate.log_marginal_likelihood == pytest.approx(evidence, abs=0.04)


def test_an_autoregression_and_its_bands_in_closed_form():
    model = LREModel.from_formula("y = r*L.y", Y - 1, params=["r"], fixed={"sigma.y": 1}, demean=False)
    prior, x, y = priors.normal(0.5, 1), Y["y"].to_numpy()[:-1] - 1, Y["y"].to_numpy()[1:] - 1
    results = model.fit("bayes", priors={"r": prior}, likelihood="conditional", draws=8000, chains=2, n_jobs=1)
    posterior = stats.norm((x @ y + 0.5) / (x @ x + 1), (x @ x + 1) ** -0.5)
    bands = results.irf(3, alpha=0.2, reps=3000)
    ends = np.array([bands.lower["y", "y"], bands.upper["y", "y"]])
    assert_allclose(ends[:, 1], posterior.interval(0.8), atol=0.02)
    assert_allclose(np.cbrt(ends[:, 3]), posterior.interval(0.8), atol=0.02)
    assert bands.bse["y", "y"][1] == pytest.approx(posterior.std(), rel=0.05)
    assert bands["y", "y"][1] == pytest.approx(results.draws["r"].mean())

    # A third of the prior is explosive, and next to none of the posterior.
    stable = prior.cdf(1) - prior.cdf(-1)
    evidence = stats.multivariate_normal(0.5 * x, np.eye(29) + np.outer(x, x)).logpdf(y) - np.log(stable)
    assert results.prior_mass == pytest.approx(stable, abs=0.01)
    assert_allclose([results.log_marginal_laplace, results.log_marginal_likelihood], evidence, atol=0.04)


def test_the_harmonic_mean_of_a_posterior_that_leans_on_its_edges():
    rng = np.random.default_rng(0)

    def exponential(points):
        return np.where(points.min(axis=1) > 0, points.sum(axis=1), np.inf)

    draws = rng.standard_exponential((50_000, 4))
    assert harmonic_mean(exponential, draws, draws.sum(axis=1), rng)[0] == pytest.approx(0, abs=0.03)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_impossible_correlations_are_not_counted_against_the_region():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((30, 3)), columns=list("abc"))
    model = LREModel.from_formula(
        "a = 0.1*L.a; b = 0.1*L.b; c = 0.1*L.c", data, fixed={f"sigma.{name}": 1 for name in data}, error_cov="full"
    )
    chosen = dict.fromkeys(["corr.a.b", "corr.a.c", "corr.b.c"], priors.uniform(-1, 1))
    assert model.fit("bayes", priors=chosen, draws=20, chains=1, n_starts=1).prior_mass == 1


def test_output(conjugate):
    assert all(
        part in str(pickle.loads(pickle.dumps(conjugate)).summary())
        for part in ("R-hat", "ESS", "Prior", "[0.05", "harmonic")
    )
    assert len(conjugate.plot_trace().axes[0].lines) == 2 and conjugate.plot_density().axes[0].get_xlabel() == "mu"
    again = conjugate.model.fit("bayes", priors=conjugate.priors, draws=8000, chains=2, n_jobs=2)
    assert again.draws.equals(conjugate.draws)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning", "ignore::nkdet.SolutionWarning")
def test_both_regions_by_quadrature():
    model = LREModel.from_formula(
        "y = a*F.y + e", Y - 1, params={"a": 0.5}, fixed={"sigma.e": 1}, shocks=["e"], demean=False
    )
    model = model.with_sunspots(["y"], fixed={"sigma.eta_y": 1, "corr.e.eta_y": 0.8})
    prior = priors.uniform(0, 3)
    found = model.determinacy_probability({"a": prior}, draws=6000, chains=2, n_jobs=1)
    determinate = stats.norm.logpdf(Y["y"] - 1).sum()
    indeterminate = (
        np.log(integrate.quad(lambda a: np.exp(model.loglike({"a": a}) - determinate) / 2, 1.0001, 3)[0]) + determinate
    )
    assert_allclose(found.table["prior mass"], [1 / 3, 2 / 3], atol=0.01)
    assert_allclose(found.table["log marginal likelihood"], [determinate, indeterminate], atol=0.08)
    assert found.probability == pytest.approx(special.expit(determinate - indeterminate - np.log(2)), abs=0.03)
    assert "posterior probability of determinacy" in str(found.summary())
    assert found.log_bayes_factor == pytest.approx(determinate - indeterminate, abs=0.1)
    assert found.prior_probability == pytest.approx(1 / 3, abs=0.01)
    assert_allclose(found.table["posterior probability"], [found.probability, 1 - found.probability])


def test_poor_chains_warn():
    chosen = {name: priors.normal(value, 0.1 * value) for name, value in cho_moreno().start_params.items()}
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        results = cho_moreno().fit("bayes", priors=chosen, draws=60, chains=2, n_starts=1, likelihood="conditional")
    assert not results.converged and "have not converged" in str(results.summary())
    bands = results.irf(4, reps=50)
    assert bands.band == "95% posterior band" and (bands.lower < bands.upper).all().all()


@pytest.mark.parametrize(("rhat", "ess"), [(1.06, 1000), (1.0, 99)])
def test_either_sign_of_poor_mixing_is_enough(conjugate, monkeypatch, rhat, ess):
    monkeypatch.setattr("arviz.rhat", lambda draws: rhat)
    monkeypatch.setattr("arviz.ess", lambda draws: ess)
    with pytest.warns(ConvergenceWarning, match="have not converged for mu"):
        assert not conjugate.model.fit("bayes", priors=conjugate.priors, draws=20, chains=2, n_jobs=1).converged


def test_without_arviz_the_check_is_said_to_be_missing(conjugate, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.warns(ConvergenceWarning, match="need ArviZ"):
        results = conjugate.model.fit("bayes", priors=conjugate.priors, draws=100, chains=1)
    assert not results.converged and "not checked" in str(results.summary())


def test_priors_on_the_cholesky_factor():
    model = LREModel.from_formula("a = 2*F.a; b = 0.5*L.b", params={"sigma.a": 2}).with_sunspots(["a"])
    names = ["a.a", "b.b", "eta_a.a", "eta_a.b", "eta_a.eta_a"]
    parameters = for_priors(model._system, {f"chol.{name}": priors.normal(0, 1) for name in names}).parameters
    assert parameters.labels(parameters.free) == [f"chol.{name}" for name in names]
    assert parameters.values[parameters.position["chol.a.a"]] == 2


def test_missing_and_misplaced_priors():
    model = output_partition()
    model = model.with_data(model.solve().simulate(30, seed=0))
    for chosen, message in [
        (None, "must map"),
        ({"psi1": priors.gamma(1, 1)}, "No prior was given for psi2"),
        ({"psi1": 3}, "frozen"),
    ]:
        with pytest.raises(EstimationError, match=message):
            model.fit("bayes", priors=chosen)
