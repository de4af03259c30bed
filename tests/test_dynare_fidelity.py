"""Whatever in a file changes Dynare's numbers is applied or refused. The stored numbers are Dynare 5.3's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import constructs
from scipy.io import savemat

from nkdet import DataError, DataWarning, FormulaError, IdentificationWarning, LREModel, SolutionWarning
from nkdet.dynare.expansion import Line, expand, without_comments

STORED = json.loads((Path(__file__).parent / "reference" / "dynare_constructs.json").read_text())
BASE, DATA = constructs.BASE, pd.DataFrame(constructs.DATA)


@pytest.fixture
def read(tmp_path):
    savemat(tmp_path / "observed.mat", {name: column.to_numpy()[:, None] for name, column in DATA.items()})

    def from_text(text, *arguments, **options):
        (tmp_path / "m.mod").write_text(text)
        return LREModel.from_dynare(tmp_path / "m.mod", *arguments, **options)

    return from_text


@pytest.mark.filterwarnings("ignore::nkdet.SolutionWarning", "ignore::nkdet.DataWarning")
@pytest.mark.parametrize(("name", "text"), constructs.files().items(), ids=constructs.CHANGES)
def test_each_construct_gives_dynares_numbers(read, name, text):
    stored, solution = STORED[name], read(text).solve()
    assert_allclose(solution.irf(5).to_numpy().reshape(6, 2, -1)[:, :, :2], stored["irf"], atol=1e-8)
    assert_allclose(solution.mean[:2], stored["steady"], atol=1e-8)
    model = read(text, load_data=True)
    kernel = model.log_posterior(renormalize=False) if model.priors else model.loglike()
    assert kernel == pytest.approx(stored["kernel"], abs=1e-7)


@pytest.mark.parametrize("text", constructs.MACROS)
def test_macros_expand_as_in_the_preprocessor(tmp_path, text):
    def words(lines):
        return " ".join(line.text for line in lines if not line.text.startswith("@#line")).split()

    (tmp_path / "m.mod").write_text(text)
    theirs = without_comments([Line("", line) for line in STORED["macros"][text].splitlines()])
    assert words(expand(tmp_path / "m.mod", {}, [])) == words(theirs)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "b = 0.2;",
            "\nr = 0.5;\nload pars;\nb = r;",
            "line 4: .*pars.mat is not beside the file.*line 5 needs it.*b in `params`",
        ),
        ("b = 0.2;", "\nr = 0.5;\n[r, s] = deal(1, 2);\nb = r;", "line 4: .*several results"),
        ("b = 0.2;", "\nr = 0.5;\nr(k) = 2;\nb = r;", "line 4: .*'k' has no value"),
        ("b = 0.2;", "b = 0.2;\nM_.params(k) = 1;", "changes the model.*rho, b in `params`"),
        ("b = 0.2;", "b = 0.2;\nM_.Sigma_e(k, k) = 4;", "changes the shocks"),
        ("b = 0.2;", "b = 0.2;\noptions_.qz_criterium = 1.01;", "line 3: qz_criterium"),
        ("b = 0.2;", "b = 0.2;\nplanner_objective y^2;", "optimal policy"),
        ("b = 0.2;", "b = 0.2;\n@#define a = [1]\n@#for i in 1:26\n@#define a = [a, a]\n@#endfor", "100,000 items"),
        ("b = 0.2;", "b = 0.2;\nSigma_e = [1 0; 1];", "line 3: `Sigma_e"),
        ("b = 0.2;", "b = 0.2;\naddpath('other');\nvalues;", "changes the model"),
        ("b = 0.2;", "b = 0.2;\noo_.exo_steady_state(1) = 1;", "changes the steady state"),
        ("b = 0.2;", "b = 0.2;\npredetermined_variable y;", "Did you mean `predetermined_variables`"),
        (
            "rho = 0.5;",
            "rho = 1;\ninitval; y = 100; end;\noptions_.lik_init = 2;\n",
            "starts 'y', which has a unit root",
        ),
        ("x = 0.5", "[mcp='x > 0'] x = 0.5", "occasionally binding"),
        ("model;\ny = rho*y(-1)", "model(linear);\ny = steady_state(y)*y*y(-1)", "is not linear"),
        ("model;", "model;\n[endogenous='z'] z = 1;", "declared in the `model` block"),
        ("nograph);\n", "nograph, lik_init=4);\n", "line 11: lik_init=4"),
        ("nograph);\n", "nograph, dsge_var=1);\n", "DSGE-VAR"),
    ],
)
def test_what_is_not_applied_is_refused_by_its_cause(read, old, new, message):
    with pytest.raises(FormulaError, match=message):
        read(BASE.replace(old, new))


def test_the_caller_supplies_what_matlab_would_set(read):
    text = BASE.replace("rho = 0.5; b = 0.2;", "load pars\nrho = r(1);\nb = rho/2;")
    assert read(text, params={"rho": 0.8}).solve().params[["rho", "b"]].tolist() == [0.8, 0.4]
    with pytest.raises(FormulaError, match="Did you mean 'rho'"):
        read(text, params={"rhoo": 0.8})


def test_files_beside_the_model_are_parsed_or_refused(read, tmp_path):
    (tmp_path / "values.m").write_text("r = 0.1; % a comment\n%{\nr = 9;\n%}\nset_param_value('rho', 3*r);\n")
    assert read(BASE.replace("b = 0.2;", "\nvalues;\nb = r;")).solve().params[["rho", "b"]].tolist() == [3 * 0.1, 0.1]
    (tmp_path / "tune.m").write_text("function tune(v)\nset_param_value('rho', v);\n")
    with pytest.raises(FormulaError, match="changes the model"):
        read(BASE.replace("b = 0.2;", "b = 0.2;\ntune(0.3)"))
    (tmp_path / "m_steadystate.m").write_text("")
    with pytest.raises(FormulaError, match="line 1 of m_steadystate.m"):
        read(BASE)


def test_an_include_stays_in_its_folder_tree(read, tmp_path, tmp_path_factory):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "b.inc").write_text("b = 0.3;\n")
    (elsewhere := tmp_path_factory.mktemp("elsewhere")).joinpath("b.inc").write_text("b = 0.4;\nb = ;\n")
    (tmp_path / "link.inc").symlink_to(elsewhere / "b.inc")

    def including(name, **options):
        return read(BASE.replace("b = 0.2;", f'\n@#include "{name}"\n'), **options)

    assert including("parts/b.inc").solve().params["b"] == 0.3
    for name in (f"../{elsewhere.name}/b.inc", elsewhere / "b.inc", "link.inc"):
        with pytest.raises(FormulaError, match="outside the file's own folder"):
            including(name)
    with pytest.raises(FormulaError, match="line 2 of b.inc"):
        including("b.inc", include_dirs=[elsewhere])
    with pytest.raises(FormulaError, match="deeper than 50"):
        including("m.mod")


def test_what_is_left_out_is_said(read):
    with pytest.warns(DataWarning, match="first_obs=2"):
        model = read(BASE.replace("nograph);\n", "nograph, presample=2, first_obs=2);\n"), DATA)
    assert "presample=2, first_obs=2)" in model.skipped[-1]
    assert model.loglike(presample=0) == pytest.approx(read(BASE, DATA).loglike()) != model.loglike()
    with pytest.warns(IdentificationWarning, match="c is estimated but no equation"):
        assert "c" in read(BASE.replace("rho b;", "rho b c;").replace("stderr e, 2;", "c, 0.5;")).param_names
    with pytest.warns(SolutionWarning, match="never binds"):
        curved = read(BASE.replace("b*y", "max(y, -1)").replace("order=1, ", ""))
    assert "order=2 is not applied" in str(curved.summary())
    with pytest.warns(DataWarning, match="drops an exponent"):
        assert read(BASE.replace("0.2;", "1*2d-1;")).solve().params["b"] == 0.2
    with pytest.warns(DataWarning, match="changes the model on line 11"):
        read(constructs.files()["a change before estimation"]).with_data(DATA)


def test_a_datafile_in_each_format(read, tmp_path):
    expected = read(BASE, DATA).loglike()
    rows = ";\n".join(f"{y}, {x}" for y, x in DATA.to_numpy())
    (tmp_path / "script.m").write_text(f"data = [{rows}];\ny = data(:, 1); x = data(:,2)';\nz = log(x);\n")
    DATA.to_csv(tmp_path / "plain.csv", index=False)
    DATA.to_excel(tmp_path / "book.xlsx", sheet_name="us", startrow=1)
    for options in ("script", "'plain.csv'", "book, xls_sheet=us, xls_range=B2:C8"):
        assert read(BASE.replace("=observed", f"={options}"), load_data=True).loglike() == pytest.approx(expected)
    (tmp_path / "script.m").write_text("y = [1 2 3]; x = 100*y;")
    with pytest.raises(DataError, match="'x' cannot be read: it comes from MATLAB code"):
        read(BASE.replace("=observed", "=script"), load_data=True)


def test_names_that_dynare_reserves_are_changed():
    model = LREModel.from_formula(
        "growth = discount*L.growth; mean = horizon*growth", params={"discount": 0.5, "horizon": 2}
    )
    assert "var growth_ mean_;" in model.to_dynare() and "parameters discount_ horizon_;" in model.to_dynare()


def test_a_held_covariance_survives_a_round_trip(read):
    model = read(constructs.files()["covariance held"], DATA)
    assert np.isclose(read(model.to_dynare(), DATA).loglike(likelihood="exact"), model.loglike())


def test_blocks_after_the_estimation_and_values_without_effect(read):
    assert read(BASE + "estimated_params; rho, 0.1; end;", DATA).param_names == ["sigma.e"]
    smoothed = BASE.replace("estimation(", "calib_smoother(datafile=observed);\nestimation(presample=2, ")
    assert read(smoothed, DATA).loglike() == pytest.approx(STORED["presample"]["kernel"], abs=1e-7)
    assert read(BASE, params={"corr.e.u": 0.5}).solve().shock_cov.loc["e", "u"] == 0.5
    with pytest.raises(FormulaError, match="'sigma.e'"):
        read(BASE, params={"e": 0.5})
