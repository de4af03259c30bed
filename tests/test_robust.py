import json

import numpy as np
import pandas as pd
import pytest
from models import CF_FIXED, CF_START, DKK_OPTIONS, castelnuovo_fanelli, dufour_khalaf_kichian
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.api import OLS

from nkdet import EstimationError, InferenceWarning, LREModel

pytestmark = pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
COARSE = {"phi_y": np.linspace(0.05, 2, 5), "phi_pi": np.linspace(0.5, 5.5, 11)}
INSTRUMENTS = "z1 + z2 + z3 + L.y"


def regression(strength=1.0, seed=0, invalid=0.0, formula="y = a*x + b*L.y", **options):
    rng = np.random.default_rng(seed)
    z, (u, v) = rng.standard_normal((200, 3)), rng.standard_normal((2, 200))
    x, y = strength * z[:, 0] + 0.8 * u + 0.6 * v, np.zeros(200)
    for t in range(200):
        y[t] = x[t] + 0.3 * y[t - 1] + u[t] + invalid * z[t, 1]
    data = pd.DataFrame(z, columns=["z1", "z2", "z3"]).assign(x=x, y=y)
    return LREModel.from_formula(formula, data, **{"params": {"a": 0.5, "b": 0.0}} | options), data - data.mean()


def test_an_s_set_point_is_the_restricted_j(cf):
    found = cf.robust_confidence_set(COARSE)
    assert found.df == 13 and found.table["accepted"].all() and not found.is_empty
    for _, point in found.table.sample(5, random_state=0).iterrows():
        held = point[["phi_y", "phi_pi"]].astype(float).to_dict()
        restricted = castelnuovo_fanelli(params={"gamma": 0.5, "rho": 0.6}, fixed=CF_FIXED | held).fit()
        assert (point["stat"], point["pvalue"]) == pytest.approx(
            (restricted.j_test.stat, restricted.j_test.pvalue), abs=1e-5
        )
    assert all(part in str(found.summary()) for part in ("whole grid", "by the bounds", "Wald interval"))
    assert found.table.equals(cf.robust_confidence_set(COARSE, n_jobs=2).table)


def test_s_sets_nest_and_end_where_the_p_value_is_alpha():
    model, _ = regression()
    results = model.fit(instruments=INSTRUMENTS)
    ends = []
    for alpha in (0.2, 0.1, 0.01):
        found = results.robust_confidence_set({"a": np.linspace(0.4, 1.4, 1001)}, alpha)
        ends.append(found.conf_int().loc["a"])
        for edge in ends[-1]:
            least = optimize.minimize_scalar(
                lambda b, a=edge: model.gmm_objective({"a": a, "b": b}, instruments=INSTRUMENTS), (0.2, 0.4)
            )
            assert stats.chi2.sf(least.fun, 3) == pytest.approx(alpha, rel=0.06)
    assert np.all(np.diff(ends, axis=0) * [-1, 1] > 0)
    automatic = results.robust_confidence_set(["a"])
    assert_allclose(automatic.conf_int().loc["a"], ends[1], atol=0.02)
    assert "an interval" in str(automatic.summary())
    wald = automatic.summary().as_frame().loc["a", "Wald interval"]
    assert_allclose(json.loads(wald), stats.norm.interval(0.9, results.params["a"], results.bse["a"]), atol=1e-4)
    assert "cut off above by the grid" in str(results.robust_confidence_set({"a": (0.0, 1.0)}).summary())


def test_empty_sets(cf):
    rejected = regression(invalid=1.0)[0].robust_confidence_set({"a": (0, 2)}, instruments=INSTRUMENTS)
    assert rejected.is_empty and rejected.conf_int().isna().all().all()
    assert rejected.summary().lead == "The set is empty: the model is rejected at the 10% level."
    missed = regression()[0].robust_confidence_set({"a": (5, 6)}, instruments=INSTRUMENTS)
    assert "misses the estimate" in missed.summary().lead
    indicator = cf.indeterminacy_indicator(COARSE, alpha=0.9)
    assert np.isnan(indicator.value) and "undefined" in indicator.summary().lead
    assert indicator.plot().axes[0].get_title() == "The set is empty"
    with pytest.warns(InferenceWarning, match="ignores weight"):
        cf.indeterminacy_indicator(indicator.confidence_set, weight="ma")


def test_a_huge_grid_is_refused_with_its_size(cf):
    with pytest.raises(EstimationError, match="10,000,000,000,000,000 points"):
        cf.model.robust_confidence_set(dict.fromkeys(CF_START, range(10_000)))


@pytest.mark.parametrize("at", [None, {"gamma": 0.74, "rho": 0.59}, "profile"])
def test_the_indicator_counts_what_solve_says(cf, at):
    indicator = cf.indeterminacy_indicator(COARSE, 0.25, at)
    table, others = indicator.confidence_set.table, indicator.confidence_set.estimates
    points = [
        cf.params.to_dict()
        | (others.loc[i].to_dict() if at == "profile" else at or {})
        | table.loc[i, list(COARSE)].to_dict()
        for i in table.index
    ]
    status = pd.Series([cf.model.solve(point).status for point in points])
    assert 0 < table["accepted"].sum() < len(table)
    assert indicator.value == pytest.approx((status[table["accepted"]] == "indeterminate").mean())
    assert indicator.pvalue_determinacy == table.loc[status == "determinate", "pvalue"].max()
    assert indicator.pvalue_indeterminacy == table.loc[status == "indeterminate", "pvalue"].max()


def test_points_with_no_stable_solution_count_in_the_indicator_as_neither_kind():
    model = LREModel.from_formula("y = a*F.y + b*L.y", params={"a": 0.2, "b": 0.3})
    model = model.with_data(model.solve().simulate(30, seed=0))
    indicator = model.indeterminacy_indicator({"a": [0.1, 2], "b": [0.1, 1.2]}, 1e-12, instruments=3)
    # The roots of a z^2 - z + b are both inside the unit circle if a = 2, and both outside at (0.1, 1.2).
    assert indicator.counts.tolist() == [1, 2, 1] and (indicator.value, indicator.n_no_stable_solution) == (0.5, 1)


def test_one_equation_is_an_ols_f_test():
    model, data = regression()
    x = data[["z1", "z2", "z3"]].assign(lag=data["y"].shift())[1:]
    ols = OLS((data["y"] - 0.9 * data["x"] - 0.25 * data["y"].shift())[1:], x)
    cases = [
        ({}, ols.fit().f_test(np.eye(4))),
        ({"concentrate": ["b"]}, ols.fit().f_test(np.eye(4)[:3])),
        ({"cov_type": "robust"}, ols.fit(cov_type="HC0").f_test(np.eye(4))),
        (
            {"cov_type": "hac", "lags": 3, "concentrate": "b"},
            ols.fit(cov_type="HAC", cov_kwds={"maxlags": 3}).f_test(np.eye(4)[:3]),
        ),
    ]
    for options, expected in cases:
        test = model.anderson_rubin_test({"a": 0.9, "b": 0.25}, instruments=INSTRUMENTS, **options)
        assert_allclose(
            [test.stat, test.asymptotic_pvalue, test.df, test.df_denom],
            [expected.fvalue, expected.pvalue, expected.df_num, expected.df_denom],
        )
        # These instruments are dated t, and with so few of them the bootstrap has little to correct.
        assert test.pvalue == pytest.approx(expected.pvalue, abs=0.1)
    point = model.fit("anderson_rubin", instruments=INSTRUMENTS).robust_confidence_set({"a": [0.9], "b": [0.25]})
    assert_allclose(point.table.loc[0, ["stat", "pvalue"]].astype(float), [cases[0][1].fvalue, cases[0][1].pvalue])
    with pytest.raises(EstimationError, match="not predetermined"):
        model.anderson_rubin_test(instruments=INSTRUMENTS, concentrate=["a"])


@pytest.fixture(scope="module")
def dkk():
    return dufour_khalaf_kichian().fit("anderson_rubin", **DKK_OPTIONS)


def test_the_system_statistic_by_hand(dkk):
    data = dkk.model.data.join(dufour_khalaf_kichian()._spec.panel.sample(["wage", "commodity"], False).frame())
    data -= data.mean()
    x = np.column_stack([data[name[3:]].shift(int(name[1])).loc[dkk.resid.index] for name in dkk.instruments])
    u = dkk.resid.to_numpy()
    slopes = np.linalg.lstsq(x, u, rcond=None)[0]
    cov = np.kron((u - x @ slopes).T @ (u - x @ slopes) / (170 - 12), np.linalg.inv(x.T @ x))
    tested = [not (equation == "y" and name.endswith(".y")) for equation in dkk.resid for name in dkk.instruments]
    b = slopes.T.ravel()[tested]
    assert dkk.j_test.stat == pytest.approx(b @ np.linalg.solve(cov[np.ix_(tested, tested)], b) / 32)
    assert (dkk.j_test.df, dkk.j_test.df_denom, len(dkk.params)) == (32, 474, 9)


def test_the_p_value_at_a_projection_is_alpha(dkk):
    narrow, wide = dkk.conf_int(0.05), dkk.conf_int(0.01)
    assert (wide["lower"] < narrow["lower"]).all() and (narrow["upper"] < wide["upper"]).all()
    for name in ("omega_f", "gamma_pi"):
        assert_allclose(dkk.robust_confidence_set({name: list(narrow.loc[name])}).table["pvalue"], 0.05, rtol=1e-5)
    assert dkk.projection("omega_f", 0.2).is_empty and "empty" in dkk.summary(0.2).lead
    alone = dkk.model.fit("anderson_rubin", equations="pi", **DKK_OPTIONS)
    assert list(alone.params.index) == ["omega_f", "gamma"] and alone.j_test.distribution == "F(12, 158)"


@pytest.mark.parametrize(
    ("strength", "seed", "shape"), [(1.0, 0, "an interval"), (0.0, 1, "unbounded"), (0.15, 2, "unbounded, in 2 pieces")]
)
@pytest.mark.parametrize("concentrate", [(), ("b",)])
def test_the_closed_form_agrees_with_the_search(strength, seed, shape, concentrate):
    results = regression(strength, seed)[0].fit("anderson_rubin", instruments=INSTRUMENTS, concentrate=concentrate)
    for combination in ["a"] if concentrate else ["a", "b", "1 + a - 2*b", {"a": 1, "b": 1}]:
        search, formula = (results.projection(combination, method=method) for method in ("search", "closed_form"))
        assert_allclose(search.intervals, formula.intervals, rtol=1e-5, atol=1e-6)
    assert concentrate or results.projection("a").shape == shape


def test_bounds_cut_a_projection():
    results = regression(0.0, bounds={"a": (0, 3), "b": (0.28, 1)}, params={"a": 1, "b": 0.5})[0].fit(
        "anderson_rubin", instruments=INSTRUMENTS
    )
    assert results.projection("a").shape == "cut off by the bounds"
    assert results.projection("a + b").conf_int()[0] == pytest.approx(0.28, abs=1e-6)
