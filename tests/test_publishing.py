"""LaTeX for a paper, and statsmodels' habits: other data, given shocks, cumulative responses and printed priors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import nkdet
from nkdet import LREModel, Summary, priors

AR2 = "y = {a=0.5}*L.y + {b=0.2}*L2.y"


@pytest.fixture(scope="module")
def data():
    sample = LREModel.from_formula(AR2).solve().simulate(80, seed=0) + 3
    return sample.set_axis(pd.period_range("1990Q1", periods=80, freq="Q"))


@pytest.fixture(scope="module")
def fit(data):
    return LREModel.from_formula(AR2, data[:60]).fit("ml", likelihood="exact", n_starts=1)


def test_names_are_typeset_and_text_stays_text():
    names = ["phi_pi", "sigma.y", "rho1", "ar.pi", "betamax", "a_b", "$x$", "own"]
    table = pd.DataFrame({"coef": -0.12345, "p-value": 0.0123, "words": "beta & 5%"}, index=names)
    latex = Summary("t", tables={"": table}, notes=["phi_pi"]).as_latex(
        labels={"own": r"$\psi$"}, digits=2, caption="50% of $x", label="tab:one"
    )
    starts = [line.split(" & ")[0] for line in latex.splitlines() if "$-0.12$ & $0.012$ & beta \\& 5\\%" in line]
    assert starts == [
        r"$\phi_{\pi}$",
        r"$\sigma_{y}$",
        r"$\rho_{1}$",
        r"ar.$\pi$",
        "betamax",
        r"a\_b",
        r"\$x\$",
        r"$\psi$",
    ]
    assert r"\caption{50\% of \$x}\label{tab:one}" in latex and r"phi\_pi" in latex and r"\begin{table}" in latex
    with pytest.raises(nkdet.EstimationError, match="label"):
        Summary("t").as_latex(label="a}b")


def test_a_comparison_rounds_its_numbers_once(fit):
    table = nkdet.compare({"one": fit})
    table.params.iloc[0, 0] = 0.12449999
    assert "$0.124$" in table.as_latex(digits=3)


def test_a_large_table_comes_in_parts_and_loses_nothing():
    table = pd.DataFrame(np.arange(1800).reshape(90, 20) + 0.5).add_prefix("column")
    latex = Summary("t", tables={"": table}).as_latex(digits=1, caption="c")
    assert latex.count(r"\begin{tabular}") >= 9 and r"\begin{table}" not in latex
    assert all(latex.count(f"${value}$") == 1 for value in table.to_numpy().ravel()[::37])


def test_apply_and_append_are_statsmodels(fit, data, tmp_path):
    values = fit.params[["a", "b", "sigma.y"]].to_numpy() ** [1, 1, 2]

    def theirs(rows, mean):
        return sm.tsa.SARIMAX(rows - mean, order=(2, 0, 0)).filter(values)

    other, longer = fit.apply(data[30:]), fit.append(data[60:70]).append(data[70:])
    assert other.llf == pytest.approx(theirs(data[30:], data[30:].mean()).llf)
    assert longer.llf == pytest.approx((peer := theirs(data, mean := data["y"][:60].mean())).llf)
    assert_allclose(longer.forecast(3)["y"], peer.forecast(3) + mean)
    assert_allclose(longer.fittedvalues[:60], fit.fittedvalues)
    assert longer.bse.equals(fit.bse) and "from the fit to 1990Q1 - 2004Q4" in str(longer.summary())
    longer.save(tmp_path / "longer.nkdet")
    assert nkdet.load(tmp_path / "longer.nkdet").llf == longer.llf
    assert longer.diagnostics().results.params["a"] == pytest.approx(longer.model.with_data(data).fit("ml").params["a"])
    with pytest.raises(nkdet.DataError, match="must start in 2005Q1"):
        fit.append(data[61:])


def test_a_simulation_from_given_shocks_and_start_values(fit):
    model, options = (
        LREModel.from_formula(AR2 + " + 3", demean=False),
        {"shocks": {"y": [1, 0, 0]}, "initial": {"y": [4, 2]}},
    )
    for path in model.solve().simulate(3, **options), model.simulate(3, **options):
        assert_allclose(path["y"], [5.8, 6.3, 7.31])
    persistent = LREModel.from_formula("p = {a=0.5}*F.p", errors="ar1", params={"ar.p": 0.8}).solve()
    assert_allclose(persistent.simulate(2, shocks={}, initial={"disturbance.p": 1})["p"], np.array([0.8, 0.64]) / 0.6)
    assert not fit.simulate(5, initial={"y": 9}, seed=0).equals(fit.simulate(5, initial={"y": 9}, seed=1))
    for bad in {"shocks": {"z": 0}}, {"initial": {"z": 0}}:
        with pytest.raises(nkdet.DataError, match="names 'z'"):
            persistent.simulate(2, **bad)


def test_history_is_the_simulation_of_its_shocks(cm):
    centred, shocks = cm.model.data - cm.model.data.mean(), cm.shocks
    path = cm.simulate(shocks=shocks, initial=centred.loc[: shocks.index[0] - 1])
    assert_allclose(path, centred.loc[shocks.index, path.columns], atol=1e-8)


def test_cumulative_responses(cm, fit):
    plain, some = cm.irf(4, bands=None), cm.solution.irf(4, cumulative=["pi"])
    assert_allclose(cm.irf(4, bands=None, cumulative=True), plain.cumsum())
    assert_allclose(some["R"][["pi", "y"]], plain["R"].assign(pi=plain["R", "pi"].cumsum())[["pi", "y"]])
    # Through the next period the sum is sigma*(1 + a).
    slope = pd.Series({"a": fit.params["sigma.y"], "b": 0, "sigma.y": 1 + fit.params["a"]})
    assert fit.irf(1, cumulative=True).bse.iloc[1, 0] == pytest.approx(np.sqrt(slope @ fit.cov_params() @ slope))


@pytest.mark.parametrize(
    "typed",
    ["beta(0.5, 0.2)", "beta(0, 0.3, lower=-1)", "gamma(1.1, 0.5, lower=1)", "normal(-1, 2)", "uniform(0, 3)"]
    + ["inv_gamma(0.3, inf)", "inv_gamma1(0.1, 2)", "inv_gamma1(0.1, inf)", "weibull(1, 0.4)"],
)
def test_priors_print_as_they_were_typed(typed, tmp_path):
    prior = eval(typed, vars(priors) | {"inf": np.inf})
    nkdet.save(prior, tmp_path / "prior.nkdet")
    assert {repr(one) for one in (prior, pickle.loads(pickle.dumps(prior)), nkdet.load(tmp_path / "prior.nkdet"))} == {
        typed
    }
