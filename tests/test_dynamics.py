import pickle

import numpy as np
import pandas as pd
import pytest
from models import CF, CF_FIXED, CF_START, castelnuovo_fanelli, fanelli, output_partition
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import nkdet
from nkdet import LREModel

DATA = nkdet.datasets.load("cho_moreno")[["pi", "y"]]


@pytest.fixture(scope="module")
def var():
    """An unrestricted VAR(2), fitted here and by statsmodels."""
    model = LREModel.from_formula("pi ~ L(1/2).(pi y); y ~ L(1/2).(pi y)", DATA, error_cov="full", demean=False)
    return model.fit("ml", n_starts=2), VAR(DATA).fit(2)


def test_a_var_agrees_with_statsmodels(var):
    ours, theirs = var
    shrink = np.sqrt(theirs.df_resid / theirs.nobs)
    responses, expected = ours.irf(8), theirs.irf(8)
    assert_allclose(responses, shrink * expected.orth_irfs.transpose(0, 2, 1).reshape(9, 4), atol=1e-5)
    assert_allclose(ours.fevd(5), theirs.fevd(5).decomp.transpose(1, 2, 0).reshape(5, 4), atol=1e-5)
    table = ours.reduced_form()
    for name in DATA:
        terms = ["const", "L1.pi", "L1.y", "L2.pi", "L2.y"]
        assert_allclose(table.loc[name].loc[terms, "coef"], theirs.params[name], atol=1e-5)
        assert_allclose(table.loc[name].loc[terms, "std err"], shrink * theirs.stderr[name], rtol=1e-4)
    mean, lower, _ = theirs.forecast_interval(DATA.to_numpy()[-2:], 6)
    forecast = ours.forecast(6)
    assert_allclose(forecast, mean, atol=1e-5)
    assert_allclose(forecast - forecast.lower, shrink * (mean - lower), atol=1e-5)
    assert forecast.index[0] == pd.Period("2000Q2")


def test_delta_bands_in_closed_form():
    results = LREModel.from_formula("y = {r}*L.y", DATA, fixed={"sigma.y": 2}).fit("ml")
    responses, h = results.irf(5, alpha=0.1), np.arange(6)
    errors = 2 * h * results.params["r"] ** (h - 1) * results.bse["r"]
    assert_allclose((responses.upper - responses)["y", "y"], 1.644854 * errors, rtol=1e-5)
    assert pickle.loads(pickle.dumps(responses)).upper.equals(responses.upper)


def test_bootstrap_bands_approach_the_delta_method():
    results = fanelli().with_data(fanelli().solve().simulate(2000, seed=0)).fit("ml", n_starts=2)
    assert_allclose(results.irf(3, bands="bootstrap", reps=150).bse, results.irf(3).bse, rtol=0.25)
    moments = results.moments()
    assert_allclose(moments["model"], moments["data"], atol=0.3)
    assert moments["data"].loc["y", "std"] == pytest.approx(results.model.data["y"].std(ddof=0))


def summed(decomposition):
    return decomposition.T.groupby(level="series", sort=False).sum().T


def test_the_decomposition_sums_to_the_data(cm):
    parts = cm.historical_decomposition()
    assert_allclose(summed(parts), cm.model.data, atol=1e-9)
    assert_allclose(cm.fittedvalues + cm.resid, cm.model.data[1:])
    assert np.abs(parts["initial"].iloc[-1]).max() < 0.02 * np.abs(parts["initial"]).max().max()


def test_a_unit_root_starts_from_the_first_observations():
    results = LREModel.from_formula("D.pi = {a}*L.D.pi", DATA).fit("ml")
    assert_allclose(summed(results.historical_decomposition()), DATA[["pi"]][2:], atol=1e-9)
    assert results.forecast(1).iloc[0, 0] == pytest.approx(
        DATA["pi"].iloc[-1] + results.params["a"] * DATA["pi"].diff().iloc[-1]
    )


def test_identification(cm):
    assert cm.identification().is_identified and cm.identification().rank == 10
    fixed = {name: value for name, value in CF_FIXED.items() if name not in ("kappa", "delta")}
    values = CF_START | {"a": 0.1, "b": 0.5, "c": 0.1, "d": 0.025, "ar.y": 0.5, "ar.pi": 0.3, "ar.R": 0.2}
    found = castelnuovo_fanelli(
        formula=CF + "kappa := a*b; delta := c + d", params=values, fixed=fixed
    ).identification()
    assert (found.n_params - found.rank, found.groups) == (2, [["a", "b"], ["c", "d"]])
    assert "Not identified: a, b; c, d" in str(found.summary())
    assert LREModel.from_formula("y = {a=0.5}*F.y").identification().unidentified == ["a"]


def test_the_reduced_form_of_a_sunspot_model():
    model = output_partition()
    held = model.start_params.drop("rho_R")
    results = (
        model.with_sunspots(["x"], fixed=held).with_data(model.solve().simulate(100, seed=0)).fit("ml", n_starts=1)
    )
    table = results.reduced_form()
    assert_allclose(table.loc["x"].loc[["L1.F1.x", "shock.eta_x", "L1.R"], "coef"], [1, 1, 0], atol=1e-9)
    assert_allclose(table.xs("shock.e_R", level="term")["coef"], results.solution.impact["e_R"], atol=1e-9)
