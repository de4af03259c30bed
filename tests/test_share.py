"""The share of a fit's draws that is determinate, and the tests beside it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from models import castelnuovo_fanelli
from scipy import signal, stats

import nkdet
from nkdet import EstimationError, FormulaError, InferenceWarning, LREModel, priors
from nkdet.analysis.regions.pvalues import volatility_factor
from nkdet.analysis.source import source_of
from nkdet.estimators.results import estimate_of
from nkdet.solution.status import classify, classify_rows

RULE = "R = {c=0} + {rho=0.5}*L.R + (1 - rho)*{phi_pi=1.5}*pi"
# This economy is determinate just where phi_pi is above 1.
ECONOMY = LREModel.from_formula(
    "y = F.y - (R - F.pi); pi = 0.99*F.pi + {kappa=0.3}*y; R = {rho=0}*L.R + (1 - rho)*{phi_pi=2}*pi"
)


def sample(phi_pi=1.1, nobs=80, seed=0):
    rng = np.random.default_rng(seed)
    pi = signal.lfilter([1], [1, -0.7], rng.standard_normal(nobs))
    rate = signal.lfilter([1], [1, -0.5], 0.5 * phi_pi * pi + 0.6 * rng.standard_normal(nobs))
    return pd.DataFrame({"R": rate, "pi": pi})


def rule(data, formula=RULE, **options):
    return LREModel.from_formula(formula, data, exog=["pi"], demean=False, **options)


@pytest.fixture(scope="module")
def fit():
    return rule(sample()).fit(n_starts=3)


def test_the_share_is_the_normal_probability_of_the_taylor_principle(fit):
    found = fit.determinacy_share(ECONOMY)
    expected = stats.norm.cdf((fit.params["phi_pi"] - 1) / fit.bse["phi_pi"])
    assert 0.1 < expected < 0.9 and found.share == pytest.approx(expected, abs=3 * found.se)
    assert found.se == pytest.approx(np.sqrt(expected * (1 - expected) / 10_000), rel=0.05)
    assert found.counts.sum() == 10_000 and found.names == ["rho", "phi_pi"] and not found.failures
    text = " ".join(str(found.summary()).split())
    assert "From the fit: rho, phi_pi The model's own: kappa = 0.3 Not used: c" in text


def score_on_the_boundary(rate, pi):
    """With phi_pi = 1 the rule is R - pi = c + rho*(L.R - pi). Returns the robust score test of that, and the fit."""
    regressors = sm.add_constant(rate[:-1] - pi[1:])
    held = sm.OLS(rate[1:] - pi[1:], regressors).fit()
    scores = held.resid * sm.OLS(pi[1:], regressors).fit().resid
    return scores.sum() / np.linalg.norm(scores), held


@pytest.mark.parametrize(("phi_pi", "null", "method"), [(1.2, "indeterminacy", "cugmm"), (0.8, "determinacy", "ml")])
def test_the_test_of_a_regression_is_a_wild_bootstrap_on_the_boundary(phi_pi, null, method):
    data, rng = sample(phi_pi), np.random.default_rng(1)
    found = rule(data).fit(method, n_starts=3).determinacy_share(ECONOMY, draws=10)
    rate, pi = data["R"].to_numpy(), data["pi"].to_numpy()
    observed, held = score_on_the_boundary(rate, pi)
    (c, rho), draws = held.params, []
    for _ in range(1000):
        pushes = c + (1 - rho) * pi[1:] + held.resid * rng.choice([-1, 1], len(held.resid))
        draws.append(score_on_the_boundary(signal.lfilter([1], [1, -rho], np.r_[rate[0], pushes]), pi)[0])
    expected = np.mean(np.sign(observed) * np.array(draws) >= abs(observed))
    error = np.sqrt(2 * expected * (1 - expected) / 1000)
    assert 0.01 < expected < 0.4 and getattr(found, f"pvalue_{null}") == pytest.approx(expected, abs=3 * error)
    assert max(found.pvalue_determinacy, found.pvalue_indeterminacy) == 1


def test_the_test_of_a_system_is_the_likelihood_ratio_on_the_boundary():
    def fitted(**options):
        formula = "R = {rho=0.5}*L.R + (1 - rho)*phi_pi*pi; pi = {a=0.5}*L.pi"
        return LREModel.from_formula(formula, sample(1.3), **options).fit("ml", n_starts=3)

    free, held = fitted(params={"phi_pi": 1.5}), fitted(fixed={"phi_pi": 1})
    df = free.nobs - 3 / 2
    stat = 2 * (free.llf - held.llf) * df / free.nobs / volatility_factor(estimate_of(free).surprises.to_numpy())
    found = free.determinacy_share(ECONOMY, draws=10)
    assert found.pvalue_indeterminacy == pytest.approx(stats.t.sf(np.sqrt(stat), df), rel=1e-3)


def test_the_test_with_instruments_is_the_criterion_on_the_boundary():
    def fitted(method, **options):
        formula = "R = {c=0} + {rho=0.5}*L.R + (1 - rho)*phi_pi*F.pi"
        model = LREModel.from_formula(formula, sample(1.3), demean=False, **options)
        return model.fit(method, instruments="L.R + pi", n_starts=3)

    free, held = fitted("gmm", params={"phi_pi": 1.5}), fitted("cugmm", fixed={"phi_pi": 1})
    df, found = free.nobs - 3, free.determinacy_share(ECONOMY, draws=10)
    expected = stats.t.sf(np.sqrt(held.j_test.stat * df / free.nobs), df)
    assert found.pvalue_indeterminacy == pytest.approx(expected, rel=1e-3)


@settings(max_examples=5)
@given(seed=st.integers(0, 99), scale=st.sampled_from([0.01, 1.0, 400.0]))
def test_the_seed_the_units_and_the_parameterisation_do_not_move_the_pvalue(fit, seed, scale):
    short_run = rule(scale * sample(), "R = {c=0} + {rho=0.5}*L.R + {b=0.7}*pi; phi_pi := b/(1 - rho)").fit(n_starts=3)
    found, expected = (one.determinacy_share(ECONOMY, draws=10, seed=s) for one, s in ((short_run, seed), (fit, 0)))
    columns = ["pvalue_determinacy", "pvalue_indeterminacy"]
    assert found.table[columns].to_numpy() == pytest.approx(expected.table[columns].to_numpy(), rel=1e-3)


@pytest.mark.filterwarnings("error")
def test_lists_give_a_table_and_count_the_draws_without_a_steady_state(fit):
    economy = nkdet.models.trend_inflation(params={"theta": 0.75})
    found = fit.determinacy_share(economy, params={"trend": [0, 6, 15], "h": [0.0, 0.5], "phi_g": 0}, draws=300)
    assert found.share.index.names == ["trend", "h"] and (found.counts.sum(axis=1) == 300).all()
    assert found.share[0, 0.5] > found.share[6, 0.5] and found.share[15, 0.5] == 0
    assert (found.counts.loc[15, "no_steady_state"] == 300).all() and found.pvalue_determinacy[15].isna().all()
    assert (
        found.share[6, 0.5]
        == fit.determinacy_share(economy, params={"trend": 6, "h": 0.5, "phi_g": 0}, draws=300).share
    )
    assert "trend = 15, h = 0" in [label.get_text() for label in found.plot().axes[0].get_yticklabels()]


def test_params_override_the_draws(fit):
    found = fit.determinacy_share(ECONOMY, params={"phi_pi": [0.9, 1.1]}, draws=50)
    assert found.share.tolist() == [0, 1] and found.names == ["rho"]


def test_a_row_for_each_regime():
    data = pd.concat([sample(0.5), sample(2.0, seed=1)], ignore_index=True)
    found = rule(data).with_breaks({80: ["phi_pi"]}).fit("ml", n_starts=3).determinacy_share(ECONOMY, draws=200)
    assert found.share.to_dict() == {"before row 80": 0, "from row 80": 1}
    assert found.pvalue_determinacy.iloc[0] < 0.01 and found.pvalue_indeterminacy.iloc[1] < 0.01


def test_a_posterior_gives_its_own_draws_and_no_test():
    chosen = {"c": priors.normal(0, 1), "rho": priors.beta(0.5, 0.2), "phi_pi": priors.gamma(1.2, 0.5)}
    chosen["sigma.R"] = priors.gamma(1, 0.5)
    bayes = rule(sample()).fit("bayes", priors=chosen, sampler="smc", particles=200, runs=2, n_jobs=1)
    found = bayes.determinacy_share(ECONOMY)
    assert found.share == (bayes.draws["phi_pi"] > 1).mean() and np.isnan(found.pvalue_determinacy)


def test_weak_instruments_and_an_assumed_equilibrium_are_not_safe(cf):
    with pytest.warns(InferenceWarning, match="instruments are weak"):
        found = cf.determinacy_share(draws=200)
    assert "NOT SAFE" in str(found.summary()) and "not safe" in repr(found)
    with pytest.warns(InferenceWarning, match="assumes that there are no sunspots"):
        castelnuovo_fanelli().fit("ml", n_starts=2).determinacy_share(draws=50)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_an_estimate_on_a_bound_is_not_safe():
    bounded = rule(sample(), bounds={"phi_pi": (1.4, 3)}).fit("ml", n_starts=3)
    with pytest.warns(InferenceWarning, match="phi_pi on a bound"):
        found = bounded.determinacy_share(ECONOMY, draws=50)
    assert found.share == 1
    # The bounds leave only rules with rho above 1, which fit very badly.
    assert found.pvalue_indeterminacy < 0.01


def test_a_lone_rule_has_no_status(fit):
    assert fit.summary().facts["Equilibrium"].startswith("undefined") and fit.regimes["status"].tolist() == [
        "undefined"
    ]
    with pytest.raises(EstimationError, match="Pass a model of the whole economy"):
        fit.determinacy_share()


def test_what_is_refused(fit):
    other_names = LREModel.from_formula("pi = {a=0.5}*F.pi")
    with pytest.raises(EstimationError, match="shares no estimated coefficient.*c, rho, phi_pi"):
        fit.determinacy_share(other_names)
    with pytest.raises(FormulaError, match="'kapa', which is not a parameter"):
        fit.determinacy_share(ECONOMY, params={"kapa": [1, 2]})
    with pytest.raises(EstimationError, match="must be an LREModel"):
        fit.determinacy_share({"trend": 6})
    with pytest.raises(EstimationError, match="empty list"):
        fit.determinacy_share(ECONOMY, params={"kappa": []})


@pytest.mark.parametrize("model", [nkdet.models.cho_moreno(), nkdet.models.lubik_schorfheide()], ids=["lags", "latent"])
def test_classifying_in_bulk_agrees_with_the_roots(model):
    system = source_of(model).system
    thetas, moved = np.tile(system.parameters.values, (400, 1)), system.parameters.coefficients
    thetas[:, moved] *= np.random.default_rng(0).uniform(0.1, 1.7, (400, len(moved)))
    expected = [classify(system, theta) for theta in thetas]
    assert classify_rows(system, thetas).tolist() == expected and len(set(expected)) == 3


def test_an_indicator_says_so_when_its_test_rules_nothing_out(fit):
    found = fit.robust_confidence_set({"phi_pi": [0.99, 1.01, 1.02]}, n_starts=1).indicator(ECONOMY)
    assert "rules out no point of this grid" in " ".join(str(found.summary()).split())[:250]


def test_a_counterfactual_gives_the_share_of_its_draws_that_stay_determinate():
    ml = LREModel.from_formula("R = a*F.R + {r=0.2}*L.R", sample(), fixed={"a": 0}).fit("ml", n_starts=1)
    # The solution is unique where a + r < 1.
    changed = {"a": 0.98 - ml.params["r"]}
    found = ml.counterfactual(changed, bands="bootstrap", reps=20)
    assert (
        0 < found.share_determinate < 1 and f"the {round(20 * found.share_determinate)} of 20 draws" in found.notes[-1]
    )
    assert f"{found.share_determinate:.0%} of the draws are determinate" in str(found.summary())
    assert ml.counterfactual(changed, bands="delta").share_determinate is None
