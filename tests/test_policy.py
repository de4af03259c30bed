"""Conditional forecasts against Gaussian algebra, and counterfactuals against recursions and simulations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import castelnuovo_fanelli
from scipy import linalg

import nkdet
from nkdet import EstimationError, LREModel, SolutionError, SolutionWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::nkdet.ConvergenceWarning", "ignore::nkdet.InferenceWarning", "ignore::nkdet.IdentificationWarning"
)
DATA = nkdet.datasets.load("lubik_schorfheide").loc["1982Q4":"1997Q4"]


@pytest.fixture(scope="module")
def noisy():
    """Latent series, constants, correlated shocks, measurement error and a ragged edge."""
    data = DATA.copy()
    data.iloc[-1, 0] = np.nan
    model = nkdet.models.lubik_schorfheide(data, measurement_error=["pi"], fixed={"me.pi": 0.5}, params={"psi1": 2})
    return model.fit("ml", n_starts=1, region="determinate")


@given(st.dictionaries(st.tuples(st.integers(0, 4), st.integers(0, 2)), st.floats(-1, 6), min_size=1, max_size=5))
def test_a_conditional_forecast_is_the_gaussian_conditional(noisy, wanted):
    """Past and future are jointly normal, with the model's autocovariances."""
    data, steps, solution = noisy.model.data, 6, noisy.solution
    rows, length = [solution.series.index(name) for name in data], len(data) + 6
    lagged = solution.state_space.autocovariances(length)[:, rows][:, :, rows]
    cov = np.block([[lagged[i - j] if i >= j else lagged[j - i].T for j in range(length)] for i in range(length)])
    future = np.full((steps, 3), np.nan)
    for place, value in wanted.items():
        future[place] = value
    mean, values = np.tile(solution.mean[data.columns], length), np.vstack([data, future]).ravel()
    seen = ~np.isnan(values)
    weights = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    found = noisy.forecast(steps, conditions=dict(zip(data, future.T, strict=True)))
    expected = mean + weights @ (values - mean)[seen]
    np.testing.assert_allclose(found.to_numpy().ravel(), expected[-3 * steps :], atol=1e-6)
    np.testing.assert_allclose(found.bse.to_numpy().ravel() ** 2, np.diag(cov - weights @ cov[seen])[-18:], atol=1e-6)


def test_one_shock_holds_the_rate_whatever_the_others_do(cm):
    """By simulating the VAR, with the policy shock set each period to hit the path."""
    (coefs,), impact = cm.solution.coefs, cm.solution.impact.to_numpy()
    data, spreads, rng = cm.model.data, np.sqrt(np.diag(cm.solution.shock_cov)), np.random.default_rng(0)
    found = cm.forecast(4, conditions={"R": [5.0, 4.5, 4.0]}, shocks="R")
    x = np.tile((data - data.mean()).iloc[-1], (200_000, 1))
    for period, target in zip(found.index, [5.0, 4.5, 4.0, None], strict=True):
        shocks = rng.standard_normal(x.shape) * spreads
        x = x @ coefs.T + shocks @ impact.T
        if target:
            x += np.outer((target - data["R"].mean() - x[:, 2]) / impact[2, 2], impact[:, 2])
        np.testing.assert_allclose(found.loc[period], x.mean(axis=0) + data.mean(), atol=0.015)
        np.testing.assert_allclose(found.bse.loc[period], x.std(axis=0), rtol=0.01, atol=1e-9)
    assert not found.shocks[["pi", "y"]].any(axis=None) and found.baseline.equals(pd.DataFrame(cm.forecast(4)))


def test_conditions_in_every_form_and_those_that_cannot_hold(cm, noisy):
    listed = cm.forecast(4, conditions={"R": [None, 5, 5, 5]})
    dated = pd.Series(5.0, pd.period_range("2000Q3", periods=3, freq="Q"), name="R")
    for same in ({"R": {"2000Q3": 5, "2000Q4": 5, "2001Q1": 5}}, dated, dated.to_timestamp().to_frame()):
        assert cm.forecast(4, conditions=same).equals(listed)
    assert cm.forecast(3, conditions={"R": 5})["R"].tolist() == [5, 5, 5]
    assert not noisy.forecast(2, conditions={"R": [6]}, shocks="e_g").shocks[["e_R", "e_z"]].any(axis=None)
    refused = {
        "cannot meet the condition on 'R' at 2000Q2": {"conditions": {"pi": [2], "R": [5]}, "shocks": "R"},
        "Raise `steps`": {"conditions": {"R": [5] * 5}},
        "covers 2000Q2 - 2001Q1": {"conditions": {"R": {"2000Q1": 5}}},
        "Did you mean 'R'": {"conditions": {"r": [5]}},
        "Give some": {"shocks": "R"},
    }
    for message, options in refused.items():
        with pytest.raises(nkdet.NkdetError, match=message):
            cm.forecast(4, **options)
    with pytest.warns(nkdet.InferenceWarning, match="s.d."):
        cm.forecast(1, conditions={"R": [15]}, shocks="R")


def other_fits():
    levels = DATA.assign(p=DATA["pi"].cumsum() / 4, d=(DATA.index.year > 1990) * 1.0)
    drift = LREModel.from_formula("D.p = {c=0.5} + {a=0.3}*LD.p + {b=0}*d", levels, exog=["d"], demean=False)
    sunspots = castelnuovo_fanelli().with_sunspots(["pi"], params={"phi_pi": 0.6})
    centred = nkdet.models.lubik_schorfheide(sample=("1960Q1", "1979Q2"), params={"psi1": 0.7})
    yield drift.fit("ml", n_starts=1)
    yield drift.fit("ml", n_starts=1, initialization=10, presample=3)
    yield castelnuovo_fanelli().fit("ml", n_starts=1)
    yield sunspots.fit("ml", n_starts=1)
    yield centred.with_sunspots(form="lubik_schorfheide", centre="psi1").fit("mode", n_starts=1)


def test_a_counterfactual_at_the_estimates_is_the_data(cm, noisy):
    for fit in (cm, noisy, *other_fits()):
        found = fit.counterfactual(fit.params)
        data = fit.model.data[found.columns]
        pd.testing.assert_frame_equal(found.where(data.notna()), data, atol=1e-7, rtol=0)
        assert found.selection == fit.solution.selection


def test_a_counterfactual_is_the_recursion_under_the_other_rule(cm):
    other, data = cm.model.solve(cm.params.to_dict() | {"beta": 3.0}), cm.model.data
    path = [(data - data.mean()).iloc[0].to_numpy()]
    for shocks in cm.shocks.to_numpy():
        path.append(other.coefs[0] @ path[-1] + other.impact.to_numpy() @ shocks)
    np.testing.assert_allclose(cm.counterfactual({"beta": 3.0}), path + data.mean().to_numpy(), atol=1e-9)
    without = cm.counterfactual({}, shocks=["pi", "y"])
    pd.testing.assert_frame_equal(without, cm.counterfactual({"sigma.R": 0}), atol=1e-9)
    pd.testing.assert_frame_equal(without, cm.counterfactual({}, shocks=cm.shocks[["R"]] * 0), atol=1e-9)


def test_switching_off_a_correlated_shock_leaves_the_others(noisy):
    off = noisy.counterfactual({"sigma.e_g": 0})
    pd.testing.assert_frame_equal(off, noisy.counterfactual({}, shocks=["e_R", "e_z"]), atol=1e-9)
    pd.testing.assert_frame_equal(off, noisy.counterfactual({"sigma.e_g": 1e-12}), atol=1e-9)


def test_a_new_mean_is_approached_from_the_same_level():
    fit = LREModel.from_formula("R = {c=1} + {rho=0.8}*L.R", DATA, demean=False).fit("ml")
    path = [DATA["R"].iloc[0]]
    for shock in fit.shocks["R"]:
        path.append(3 + 0.5 * path[-1] + shock)
    np.testing.assert_allclose(fit.counterfactual({"c": 3, "rho": 0.5})["R"], path)


def test_crossing_the_boundary_names_the_equilibrium(noisy):
    with pytest.warns(SolutionWarning, match="minimum-state-variable"):
        passive = noisy.counterfactual({"psi1": 0.5, "psi2": 0.1})
    assert (passive.status, passive.selection) == ("indeterminate", "msv") and "many equilibria" in " ".join(
        passive.notes
    )
    with pytest.raises(SolutionError, match="no stable solution"):
        noisy.counterfactual({"rho_g": 1.5})
    with pytest.raises(EstimationError, match="no shock 'g'"):
        noisy.counterfactual({}, shocks=["g"])
    # With p = a*F.p + g and a < 1, p = g/(1 - a*0.5) whatever the sunspots were.
    model = LREModel.from_formula("p = {a=1.5}*F.p + g; g = 0.5*L.g + e", shocks=["e"]).with_sunspots(["p"])
    sample = model.solve().simulate(120, seed=1)
    active = model.with_data(sample).fit("ml", n_starts=1).counterfactual({"a": 0.8})
    np.testing.assert_allclose(active["p"] - sample["p"].mean(), (sample["g"] - sample["g"].mean()) / 0.6, atol=1e-8)
    assert active.selection == "unique" and "sunspots have no effect" in " ".join(active.notes)


def test_without_a_real_minimal_solution_the_equations_still_hold():
    fit = LREModel.from_formula("y = a*F.y + {b=0.5}*L.y", DATA, fixed={"a": 0.1}).fit("ml")
    with pytest.warns(SolutionWarning, match="M = 0"):
        found = fit.counterfactual({"a": 1.0, "b": 0.5})
    # With M = 0 there is no forecast error, so each expectation is the next value.
    y = (found["y"] - DATA["y"].mean()).to_numpy()
    np.testing.assert_allclose(y[1:-1] - y[2:] - 0.5 * y[:-2], fit.shocks["y"][:-1], atol=1e-9)


def test_correlated_shocks_are_taken_either_way(noisy):
    plain, ordered = (noisy.historical_decomposition(orthogonalize=way) for way in (False, True))
    pd.testing.assert_frame_equal(*(table.T.groupby(level=1).sum() for table in (plain, ordered)), atol=1e-9)
    cov = noisy.solution.shock_cov
    # The last shock's own part is what the others do not predict of it.
    own = noisy.shocks.to_numpy() @ linalg.inv(cov)[2] / linalg.inv(cov)[2, 2]
    np.testing.assert_allclose(ordered["e_z", "z"].iloc[0], own[0])
    shares, impact = noisy.fevd(1, orthogonalize=False).xs("y", axis=1, level=1).iloc[0], noisy.solution.impact.loc["y"]
    np.testing.assert_allclose(shares[:3], impact**2 * np.diag(cov) / (impact @ cov @ impact))
    assert shares.sum() == pytest.approx(1) and shares.index[-1] == "covariance"
    assert "orthogonalize=True" in plain.notes[0] and "orthogonalize=False" in noisy.fevd().notes[0]
