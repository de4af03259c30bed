import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVGMMCUE
from models import CF, CF_FIXED, CF_START, LATE, castelnuovo_fanelli, fanelli, lubik_schorfheide
from numpy.testing import assert_allclose

import nkdet
from nkdet import ConvergenceWarning, EstimationError, IdentificationWarning, LREModel

DATA = nkdet.datasets.load("dufour_khalaf_kichian")
INSTRUMENTS = "L(1/3).pi + L(1/2).y + L2.wage"
CURVE = LREModel.from_formula("pi ~ F.pi + L.pi + y", DATA, demean=False)


def for_linearmodels():
    shifts = {
        "lead": ("pi", -1),
        "pi1": ("pi", 1),
        "pi2": ("pi", 2),
        "pi3": ("pi", 3),
        "y1": ("y", 1),
        "y2": ("y", 2),
        "w2": ("wage", 2),
    }
    frame = DATA.assign(const=1.0, **{name: DATA[column].shift(by) for name, (column, by) in shifts.items()}).dropna()
    return frame["pi"], frame[["const", "pi1"]], frame[["lead", "y"]], frame[["pi2", "pi3", "y1", "y2", "w2"]]


ORDER = ["const", "lead", "pi1", "y"]


@pytest.mark.parametrize(
    ("kernel", "center"), [("bartlett", False), ("bartlett", True), ("parzen", False), ("qs", False)]
)
def test_a_lone_equation_agrees_with_linearmodels(kernel, center):
    options = {"kernel": kernel, "bandwidth": 3}
    theirs = IVGMMCUE(*for_linearmodels(), weight_type="kernel", center=center, **options)
    theirs = theirs.fit(cov_type="kernel", center=center, opt_options={"options": {"gtol": 1e-7}}, **options)
    ours = CURVE.fit(
        "cugmm",
        instruments=INSTRUMENTS,
        kernel=kernel,
        lags=3,
        center=center,
        start=dict(zip(CURVE.param_names, theirs.params[ORDER] + 0.01, strict=False)),
        n_starts=1,
    )
    assert ours.nobs == theirs.nobs
    assert_allclose(ours.params, theirs.params[ORDER], atol=2e-5)
    assert_allclose(ours.bse, theirs.std_errors[ORDER], rtol=1e-3)
    assert_allclose([ours.j_test.stat, ours.j_test.pvalue], [theirs.j_stat.stat, theirs.j_stat.pval], rtol=1e-6)


@pytest.mark.parametrize("steps", [1, 2, "iterate"])
def test_gmm_in_steps_agrees_with_linearmodels(steps):
    options = {"kernel": "bartlett", "bandwidth": 2}
    if steps == 1:
        theirs = IV2SLS(*for_linearmodels()).fit(cov_type="kernel", debiased=False, **options)
    else:
        theirs = IVGMM(*for_linearmodels(), weight_type="kernel", **options)
        theirs = theirs.fit(iter_limit=2 if steps == 2 else 500, tol=1e-16, cov_type="kernel", **options)
    ours = CURVE.fit("gmm", steps=steps, instruments=INSTRUMENTS, lags=2)
    assert ours.converged
    assert_allclose(ours.params, theirs.params[ORDER], atol=1e-6)
    assert_allclose(ours.bse, theirs.std_errors[ORDER], rtol=1e-5)
    efficient = IVGMM(*for_linearmodels(), weight_type="kernel", **options).fit() if steps == 1 else theirs
    assert ours.j_test.stat == pytest.approx(efficient.j_stat.stat, rel=1e-5)


def test_the_system_agrees_with_r(cf):
    stored = json.loads((Path(__file__).parent / "reference" / "r_gmm.json").read_text())
    assert cf.j_test.stat == pytest.approx(stored["j"], abs=1e-6)
    assert_allclose(cf.params, stored["params"], atol=2e-5)
    assert_allclose(cf.bse, stored["bse"], rtol=2e-4)
    assert (cf.nobs, cf.j_test.df, cf.converged, cf.on_bounds) == (97, 11, True, [])
    assert cf.model.gmm_objective(cf.params) == pytest.approx(14.298, abs=5e-4)
    assert len(cf.optima) > 2 and cf.optima["J"].is_monotonic_increasing


def test_the_solution_takes_the_sizes_of_the_shocks_from_the_data():
    results = LREModel.from_formula("pi = {r}*L.pi", DATA).fit()
    x = (DATA["pi"] - DATA["pi"].mean()).to_numpy()
    shocks = x[1:] - results.params["r"] * x[:-1]
    assert results.solution.shock_cov.iloc[0, 0] == pytest.approx(np.mean(shocks**2))


def test_the_default_search_finds_the_corner_that_one_start_misses():
    model = castelnuovo_fanelli(LATE)
    with pytest.warns(ConvergenceWarning, match="On a bound"):
        results, local = model.fit(), model.fit(n_starts=1)
    assert results.j_test.stat == pytest.approx(11.796, abs=5e-4) and local.j_test.stat > 12
    assert results.on_bounds == ["gamma", "ar.y", "ar.pi"]
    assert results.bse.isna().to_dict() == {name: name in results.on_bounds for name in results.params.index}
    assert "On a bound: gamma" in str(results.summary())


def test_the_moving_average_weighting_by_hand(cf):
    def by_hand(results):
        h, data = results.resid.to_numpy(), results.model.data - results.model.data.mean()
        z = pd.concat([data.shift(1), data.shift(2)], axis=1).loc[results.resid.index].to_numpy()
        h0, h1, z0, z1 = (x[lag:].T @ x[: len(x) - lag] / len(x) for x in (h, z) for lag in (0, 1))
        root = np.linalg.inv(np.linalg.cholesky(h0))
        waves = np.exp(1j * np.linspace(0, np.pi, 33))[:, None, None]
        share = min(0.998 / -np.linalg.eigvalsh(root @ (h1 * waves + h1.T / waves) @ root.T).min(), 1)
        g = (h.T @ z).ravel() / len(h)
        return len(h) * g @ np.linalg.solve(np.kron(h0, z0) + share * (np.kron(h1, z1) + np.kron(h1.T, z1.T)), g), share

    results = cf.model.fit(weight="ma")
    value, share = by_hand(results)
    assert share < 1
    assert results.j_test.stat == pytest.approx(value, rel=1e-8)
    assert results.j_test.pvalue < 0.025


def test_the_truncated_kernel_says_why_it_fails(cf):
    with pytest.raises(EstimationError, match="not positive definite.*truncated"):
        cf.model.fit(kernel="truncated")
    model = fanelli().with_data(fanelli().solve().simulate(5000, seed=0))
    assert_allclose(model.fit(kernel="truncated", n_starts=3).params, fanelli().start_params[:10], atol=0.15)


@pytest.mark.parametrize("method", ["cugmm", "ml"])
def test_a_product_is_unidentified_but_its_value_is_not(method, cf):
    fixed = {name: value for name, value in CF_FIXED.items() if name != "kappa"}
    model = castelnuovo_fanelli(formula=CF + "kappa := a*b", params=CF_START | {"a": 0.1, "b": 0.5}, fixed=fixed)
    with pytest.warns(IdentificationWarning, match="Not identified: a, b\\."):
        results = model.fit(method)
    direct = castelnuovo_fanelli(params=CF_START | {"kappa": 0.05}, fixed=fixed).fit(method)
    assert results.unidentified == ["a", "b"] and results.bse[["a", "b"]].isna().all()
    assert_allclose(results.bse.drop(["a", "b"]), direct.bse.drop("kappa"), rtol=2e-3)
    assert_allclose(results.derived.loc["kappa"], [direct.params["kappa"], direct.bse["kappa"]], rtol=2e-3)
    assert "Not identified: a, b" in str(results.summary())


def test_wald_tests(cf):
    one = cf.wald_test("phi_pi = 1")
    assert one.stat == pytest.approx(((cf.params["phi_pi"] - 1) / cf.bse["phi_pi"]) ** 2)
    names = ["ar.y", "ar.pi", "ar.R"]
    joint = cf.params[names] @ np.linalg.solve(cf.cov_params().loc[names, names], cf.params[names])
    for text in ("ar.y = ar.pi = ar.R = 0", "(ar.y = 0), (ar.pi = 0), (ar.R = 0)", names):
        assert (cf.wald_test(text).stat, cf.wald_test(text).df) == (pytest.approx(joint), 3)
    ratio = cf.wald_test("log(phi_pi)").stat
    assert ratio == pytest.approx((np.log(cf.params["phi_pi"]) * cf.params["phi_pi"] / cf.bse["phi_pi"]) ** 2)
    with pytest.raises(EstimationError, match="no estimated parameter"):
        cf.wald_test("beta = 1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"instruments": "L.y + L.pi"}, "Too few moments.*6 moment conditions for 7"),
        ({"instruments": "L.y + L2.y + L.D.y"}, "collinear"),
        ({"instruments": "F.y + L(1/3).pi"}, "future value"),
        ({"instruments": "L(1/4).pie"}, "Did you mean 'pi'"),
        ({"instruments": 20}, "Too few rows"),
        ({"start": {"rho": 2}}, "outside its bounds"),
        ({"start": {"beta": 0.5}}, "is fixed"),
        ({"kernal": "qs"}, "Did you mean 'kernel'"),
        ({"method": "ols"}, "method must be one of"),
        ({"n_starts": 0}, "at least 1"),
    ],
)
def test_bad_options(cf, options, message):
    with pytest.raises(nkdet.NkdetError, match=message):
        cf.model.fit(**options)


def test_latent_series_are_refused_with_the_reason():
    model = lubik_schorfheide()
    model = model.with_data(model.solve().simulate(50, seed=0))
    for call in (model.fit, model.bootstrap_lr):
        with pytest.raises(EstimationError, match="latent"):
            call()


def test_results_pickle_and_the_summary_names_the_choices(cf):
    text = str(pickle.loads(pickle.dumps(cf)).summary())
    assert text == str(cf.summary()) == str(castelnuovo_fanelli().fit().summary())
    for expected in ("1954Q3 - 1979Q2", "97", "L2.R", "Bartlett kernel, 1 lag, uncentred", "14.2982"):
        assert expected in text
