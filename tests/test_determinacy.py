import numpy as np
import pytest
from models import FANELLI, LATE, TABLE_1, TABLE_3, castelnuovo_fanelli, fanelli
from numpy.testing import assert_allclose
from scipy import stats

from nkdet import ConvergenceWarning, EstimationError, LREModel
from nkdet.estimators.gmm.problem import GMMOptions, GMMProblem
from nkdet.estimators.gmm.sieve import Sieve

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")

SMALL = LREModel.from_formula("y = 0.3*F.y + a*L.y + x; x = 0.5*L.x; z = 0.3*L.z + 0.2*x", params={"a": 0.3})
"""With two lags as instruments, J has 18 - 1 degrees of freedom and LM-CER 9 - 1."""


def assert_chi_squared(draws, df):
    assert stats.kstest(draws, "chi2", [df]).pvalue > 0.005
    assert np.mean(draws) == pytest.approx(df, abs=3 * np.sqrt(2 * df / len(draws)))


def test_the_great_inflation_is_indeterminate(cf):
    test = cf.determinacy_test()
    assert test.verdict == "indeterminate" and test.gmm is cf
    assert test.levels == (0.025, 0.025)
    assert (test.lm_test.stat, test.lm_test.df) == (pytest.approx(45.39, abs=5e-3), 11)
    assert test.ml.llf == pytest.approx(-137.2426, abs=5e-5)
    text = str(test.summary())
    assert all(part in text for part in ("Verdict: indeterminate", "14.2982", "45.39")) and "phi_y" not in text
    assert "0.4837" in str(test.gmm.summary()) and "0.7347" in str(test.ml.summary())
    assert "spectral radius" in str(test.regions.summary())
    assert cf.model.fit("ml").determinacy_test().lm_test.stat == pytest.approx(test.lm_test.stat, rel=1e-5)


def test_the_great_moderation_is_determinate():
    test = castelnuovo_fanelli(LATE).determinacy_test()
    assert test.verdict == "determinate" and test.ml.on_bounds == ["phi_pi"]
    assert_allclose([test.j_test.stat, test.ml.llf], [11.796, 88.8647], atol=5e-4)
    assert test.lm_test.stat == pytest.approx(19.49, abs=5e-3)
    assert all(part in str(test.summary()) for part in ("no power", "fragile", "On a bound"))


def test_second_steps_and_levels(cf):
    ac, lr = (cf.determinacy_test(second_step=step) for step in ("ac", "lr"))
    assert (ac.lm_test.df, lr.lm_test.df) == (9, 11)
    assert lr.lm_test.stat == pytest.approx(lr.ml.lr_test().stat) and lr.lm_test.stat > 45.39
    assert cf.determinacy_test(alpha=(0.3, 0.01)).verdict == "misspecified"
    assert cf.determinacy_test(alpha=(0.01, 1e-9)).verdict == "determinate"
    assert cf.determinacy_test(weight="ma").verdict == "misspecified"
    with pytest.raises(EstimationError, match="between 0 and 1"):
        cf.determinacy_test(alpha=5)


def test_demeaning_does_not_pass_for_indeterminacy_when_one_shock_dominates():
    model = fanelli()
    truth = model.solve({"sigma.R": 15})
    fits = [model.with_data(truth.simulate(150, seed=seed)).fit("ml", n_starts=1) for seed in range(200)]
    assert np.mean([fit.lm_test("ac").pvalue < 0.05 for fit in fits]) < 0.09
    assert_chi_squared([fit.lm_test("ac").stat for fit in fits], 9)
    worst = max(fits[:20], key=lambda fit: fit.lm_test().stat).model.determinacy_test(region_starts=1)
    assert worst.verdict == "indeterminate" and "Demeaning has left a mean" in " ".join(str(worst.summary()).split())


def test_each_verdict_on_long_samples():
    extra_lag = "\n".join(f"{line} - 0.1*L2.{line.split()[0]}" for line in FANELLI.strip().splitlines())
    truths = {
        "determinate": fanelli().solve(),
        "indeterminate": fanelli().solve(TABLE_3).equilibrium(kappa=-0.5, sunspot_cov=1.0),
        "misspecified": LREModel.from_formula(extra_lag, params=TABLE_1, errors="ar1").solve(),
    }
    for verdict, truth in truths.items():
        assert fanelli().with_data(truth.simulate(4000, seed=0)).determinacy_test().verdict == verdict


def test_the_verdict_is_never_determinate_from_an_indeterminate_estimate():
    model, minimal = fanelli(), fanelli().solve(TABLE_3)
    test = model.with_data(minimal.simulate(4000, seed=0)).determinacy_test(n_starts=12, region_starts=1)
    assert test.verdict == "inconclusive" and test.ml.solution.spectral_radius == pytest.approx(1, abs=1e-4)
    assert "The free ML estimate is indeterminate" in " ".join(test.summary().notes)
    draws = model.monte_carlo(minimal, 2000, reps=6, n_starts=3).draws
    outside = draws[draws["radius_ml"] > 1]
    assert len(outside) > 3 and "determinate" not in set(outside["verdict"])


def test_degrees_of_freedom_come_from_the_rank_of_the_restrictions():
    data = fanelli().solve().simulate(200, seed=0)
    plain = fanelli(errors="iid", params={k: v for k, v in TABLE_1.items() if "." not in k}).with_data(data)
    scaled = LREModel.from_formula(
        [f"{line} + {{s{i}=1}}*e{i}" for i, line in enumerate(FANELLI.strip().splitlines())],
        data,
        params={k: v for k, v in TABLE_1.items() if "." not in k},
        shocks=["e0", "e1", "e2"],
        fixed={"sigma.e0": 1, "sigma.e1": 1, "sigma.e2": 1},
    )
    first, second = (model.determinacy_test(n_starts=20).lm_test for model in (plain, scaled))
    assert first.df == second.df == 2 and first.stat == pytest.approx(second.stat, abs=1e-3)


def test_the_sieve_makes_false_equations_hold():
    formula = "y = {c=1} + {a=0.4}*F2.y + 0.3*L.y + x; x = {r=0.5}*L.x"
    model = LREModel.from_formula(formula, demean=False)
    options, wrong = (GMMOptions("L(1/2).y + L.D.x + x"), model._system.parameters.vector({"c": 0, "a": 0.2, "r": 0.9}))
    design = options.design(model._system, ("y", "x"))
    problem = GMMProblem(design, options, model.solve().simulate(20_000, seed=0).to_numpy())
    values, predictable = Sieve.fit(design, problem.values, problem.criterion.coefficients(wrong)).draw(
        np.random.default_rng(0)
    )
    assert GMMProblem(design, options, values).criterion.at(wrong)[0] > 1000
    assert_allclose(GMMProblem(design, options, values, predictable).criterion.moments(wrong), 0, atol=0.04)


def test_the_sieve_demeans_its_samples_as_the_data_were():
    options, values = GMMOptions(), SMALL.solve().simulate(100, seed=0).to_numpy()
    design = options.design(SMALL._system, ("y", "x", "z"))
    problem = GMMProblem(design, options, values - values.mean(axis=0))
    sieve = Sieve.fit(design, problem.values, problem.criterion.coefficients(SMALL._system.parameters.values))
    assert_allclose(sieve.draw(np.random.default_rng(0))[0].mean(axis=0), 0, atol=1e-12)


def test_both_bootstraps_are_chi_squared_on_a_long_sample():
    model = SMALL.with_data(SMALL.solve().simulate(1500, seed=0))
    test = model.determinacy_test(bootstrap=150, instruments=2, n_jobs=1)
    assert (test.j_test.df, test.lm_test.df, test.n_failed) == (17, 8, 0)
    assert_chi_squared(test.draws["j_stat"], 17)
    assert_chi_squared(test.draws["lm_stat"], 8)
    with pytest.warns(ConvergenceWarning, match="no p-value can fall below 0.25"):
        model.determinacy_test(0.5, bootstrap=3, n_jobs=1)


def test_the_bootstrapped_test(cf):
    test = cf.determinacy_test(bootstrap=59, seed=1, n_jobs=1)
    for step, column in ((test.j_test, "j_stat"), (test.lm_test, "lm_stat")):
        draws = test.draws[column].dropna()
        assert step.pvalue == (1 + (draws >= step.stat).sum()) / (1 + len(draws))
        assert 6 < draws.mean() < 16
    assert test.j_test.asymptotic_pvalue == cf.j_test.pvalue > test.j_test.pvalue
    assert test.verdict == ("misspecified" if test.j_test.pvalue < 0.025 else "indeterminate")
    assert "bootstrap p-value" in str(test.summary())
    # At this level, only the bootstrap's p-value rejects.
    again = cf.determinacy_test((cf.j_test.pvalue, 0.025), bootstrap=59, seed=1, n_jobs=2)
    assert test.draws.equals(again.draws) and again.verdict == "misspecified"


def test_monte_carlo_rejects_a_true_model_at_the_nominal_level():
    study = SMALL.monte_carlo(
        SMALL.solve(),
        1000,
        reps=300,
        alpha=0.3,
        ac_lags=2,
        instruments="L.y + L.x",
        n_starts=1,
        warp_speed=True,
        n_jobs=1,
    )
    for name, df in (("j", 5), ("lm", 8), ("ac", 18)):
        assert_chi_squared(study.draws[f"{name}_stat"], df)
        assert_allclose(study.draws[f"{name}_pvalue"], stats.chi2.sf(study.draws[f"{name}_stat"], df))
    rates = study.rejection_rates.loc[["J", "LM-CER", "LM-AC"]]
    rejected = study.draws[["j_pvalue", "lm_pvalue", "ac_pvalue"]] < 0.3
    assert_allclose(rates["frequency"], 0.3, atol=3 * np.sqrt(0.3 * 0.7 / 300))
    assert_allclose(rates, np.c_[rejected.mean(), rejected.sem(ddof=0)])
    for name in ("j", "lm"):
        stars = study.draws[f"{name}_star"]
        expected = [(1 + (stars >= stat).sum()) / 301 for stat in study.draws[f"{name}_stat"]]
        assert_allclose(study.draws[f"{name}_bootstrap_pvalue"], expected)


def test_monte_carlo_ignores_the_means_of_a_demeaned_model():
    shifted = LREModel.from_formula("y = 0.3*F.y + 0.3*L.y + x; x = 1 + 0.5*L.x; z = 0.3*L.z + 0.2*x", demean=False)
    plain, other = (
        SMALL.monte_carlo(truth.solve(), 200, reps=3, n_starts=1, n_jobs=1).draws.drop(columns="verdict")
        for truth in (SMALL, shifted)
    )
    assert_allclose(other, plain, rtol=1e-4)


def test_monte_carlo_size_and_power():
    model = fanelli(bounds={"l_i": (0, 0.99), "l_y": (0, 5), "l_pi": (0, 10)})
    size = model.monte_carlo(model.solve(), 150, reps=200, weight="ma", n_jobs=2)
    assert len(size.draws) == 200 and size.n_failed <= 2
    rates = size.rejection_rates
    assert rates.loc[["J", "LM-CER", "LM-AC"], "frequency"].between(0.005, 0.10).all()
    assert rates.loc["LM-CER", "frequency"] == (size.draws["lm_pvalue"].dropna() < 0.05).mean()
    assert rates.loc["J then LM-CER", "frequency"] == pytest.approx(
        size.verdicts.loc[["indeterminate", "misspecified"], "frequency"].sum(), abs=0.011
    )
    assert_allclose(size.estimates["ML mean"], size.estimates["true"], atol=0.15)
    assert size.draws[:10].equals(model.monte_carlo(model.solve(), 150, reps=10, weight="ma", n_jobs=1).draws)
    power = model.monte_carlo(model.solve(TABLE_3).equilibrium(kappa=-0.5), 150, reps=20, warp_speed=True)
    assert power.verdicts.loc["indeterminate", "frequency"] >= 0.9
    assert power.rejection_rates.loc["LM-CER, bootstrapped", "frequency"] >= 0.9
    assert power.radius_above_one.loc["GMM", "frequency"] > 0.7
    assert power.rejection_rates.loc["LM-AC", "frequency"] >= 0.5
    assert power.plot().axes[0].get_xlabel() == "nominal level" and "Verdicts" in str(power.summary())
