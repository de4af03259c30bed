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


@pytest.mark.parametrize("errors", ["iid", "ar1"])
def test_history_is_the_simulation_of_its_shocks(errors):
    model = nkdet.models.cho_moreno(sample=("1980Q4", "2000Q1"), errors=errors)
    fit = model.fit("ml", n_starts=1)
    data, shocks = model.data, fit.shocks
    path = fit.simulate(shocks=shocks, initial=data.loc[: shocks.index[0] - 1])
    assert_allclose(path, data.loc[shocks.index, path.columns], atol=1e-8)
    ahead = fit.simulate(3, start="2000Q2", shocks={}, initial=data.tail(2))
    assert_allclose(ahead, fit.forecast(3)[ahead.columns], atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "options", "initial", "path"),
    [
        ("y = 0.5*L.y", {"errors": "ar1", "params": {"ar.y": 0.4}}, {"y": [1, 2]}, [1.6, 1.04]),
        ("y = 0.5*F.y + g; g = 0.8*L.g + e", {"shocks": ["e"], "latent": ["g"]}, {"y": 5}, [4, 3.2]),
        ("y = 0.5*F.y + g; z = 2*y; g = 0.8*L.g + e", {"shocks": ["e"], "latent": ["g"]}, {"y": 5, "z": 10}, [4, 3.2]),
        ("D.y = 0.7 + 0.3*LD.y", {"demean": False}, {"y": 100}, [101, 102]),
        ("D.y = LD.y", {"demean": False}, {"y": 100}, [100, 100]),
        ("y = 0.5*L.y + L.x", {"exog": ["x"], "demean": False}, {"y": 2, "x": 3}, [4, 2]),
    ],
)
@pytest.mark.filterwarnings("ignore:The model has a unit root")
def test_every_start_value_counts(formula, options, initial, path):
    model = LREModel.from_formula(formula, **options)
    for one in model, model.solve():
        assert_allclose(one.simulate(2, shocks={}, initial=initial)["y"], path, rtol=1e-6)


def test_a_simulation_takes_earlier_exogenous_values_from_the_data(data):
    frame = data.assign(x=np.sin(np.arange(80)))
    model = LREModel.from_formula("y = 1 + 0.5*L.y + 2*x + L.x", frame, exog=["x"], demean=False)
    first = model.simulate(1, start="2000Q1", shocks={}, initial={"y": 10})["y"].item()
    assert first == pytest.approx(6 + 2 * np.sin(40) + np.sin(39))


def test_append_says_what_its_likelihood_leaves_out(cm):
    data = cm.model.data
    fit, new = cm.model.with_data(data[:60]).fit("ml", n_starts=1), data[60:]
    with pytest.warns(nkdet.DataWarning, match="leave them out"):
        fit.append(new.assign(R=np.nan))
    with pytest.warns(nkdet.DataWarning, match="cannot be compared"):
        fit.append(new.assign(R=new["R"].mask(new.index == new.index[3])))


def test_append_and_apply_read_the_calendar(fit, data):
    assert fit.append(data.to_timestamp()[60:61]).llf == fit.append(data[60:61]).llf
    short = fit.model.with_data(data[:60], omit=[("2004Q1", "2004Q4")]).fit("ml", likelihood="exact", n_starts=1)
    assert short.append(data[60:]).nobs == short.nobs + 20
    rows = data.reset_index(drop=True)
    with pytest.raises(nkdet.DataError, match="overlap"):
        fit.model.with_data(rows[:60]).fit("ml", n_starts=1).append(rows)
    with pytest.raises(nkdet.DataError, match="frequency"):
        fit.apply(data.set_axis(pd.period_range("1990-01", periods=80, freq="M")))
    with pytest.raises(nkdet.DataError, match="use `append`"):
        fit.model.with_breaks({"1998Q1": ["a"]}).fit("ml", n_starts=1).apply(data[60:])


def test_a_comparison_says_when_the_likelihoods_differ(fit):
    table = nkdet.compare({"one": fit, "two": fit.model.fit("ml", n_starts=1)})
    assert table.as_frame().loc["Likelihood"].tolist() == ["exact", "conditional"] and "differ" in table.notes[1]


def test_labels_cannot_break_a_table():
    labels = {"a": "prices, %", "b": "R&D_1", "c": r"$\phi_π$, %", "d": "phi_pi"}
    index = [*labels, "sigma_y", "sigma.y", "pi.y", "\N{GREEK SMALL LETTER SIGMA}_inv"]
    summary = Summary("t", tables={"": pd.DataFrame({"set": [[(0.12345, np.inf)]] * 8}, index=index)})
    lines = summary.as_latex(labels=labels, digits=3).splitlines()
    assert [line.split(" & ")[0] for line in lines if r"$[0.123, \infty )$" in line] == [
        *(r"prices, \%", r"R\&D\_1", r"$\phi_{\ensuremath{\pi}}$, \%", r"$\phi_{\pi}$"),
        *(r"sigma\_y", "sigma.y", r"$\pi$.y", r"$\sigma_{\mathrm{inv}}$"),
    ]
    for bad in "US$", r"\emph{a", None:
        with pytest.raises(nkdet.EstimationError, match="label"):
            summary.as_latex(labels={"a": bad})


def test_cumulative_responses(cm, fit):
    plain, some = cm.irf(4, bands=None), cm.solution.irf(4, cumulative=["pi"])
    assert_allclose(cm.irf(4, bands=None, cumulative=True), plain.cumsum())
    assert_allclose(some["R"][["pi", "y"]], plain["R"].assign(pi=plain["R", "pi"].cumsum())[["pi", "y"]])
    assert [axis.get_ylabel() for axis in some.plot().axes[:4:3]] == ["pi, cumulative", "y"]
    with pytest.raises(nkdet.EstimationError, match="cumulative"):
        cm.solution.irf(cumulative={"y": False})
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
