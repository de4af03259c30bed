import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import exported_models, output_partition
from numpy.testing import assert_allclose

from nkdet import FormulaError, LREModel
from nkdet.solution.filtering import smooth

FOLDER = Path(__file__).parent / "reference"
STORED = json.loads((FOLDER / "dynare.json").read_text())
SMALL = """var y x;
varexo e u;
parameters a b;
a = 0.5; b = 2*a;
model(linear);
y = a*y(-1) + e;
x = b*y + u;
end;
shocks; var e = 4; end;
"""


@pytest.fixture
def read(tmp_path):
    def from_text(text, *arguments, encoding="utf-8", **options):
        (tmp_path / "model.mod").write_bytes(text.encode(encoding))
        return LREModel.from_dynare(tmp_path / "model.mod", *arguments, **options)

    return from_text


def cube(frame, solution):
    return frame.to_numpy().reshape(len(frame), len(solution.shocks), len(solution.series))


@pytest.mark.parametrize("name", STORED["files"])
def test_files_agree_with_dynare(name):
    stored = STORED["files"][name]
    data = pd.DataFrame(stored["data"], dtype=float)
    model = LREModel.from_dynare(FOLDER / f"{name}.mod", data)
    solution = model.solve()
    close = {"rtol": 0, "atol": 1e-6}
    assert_allclose(cube(solution.irf(5), solution), stored["irf"], **close)
    assert_allclose(solution.mean, stored["mean"], **close)
    assert_allclose(solution.moments()["std"] ** 2 - solution.state_space.noise, stored["variance"], **close)
    assert_allclose(100 * cube(solution.fevd(None), solution)[0].T, stored["shares"], **close)
    shares = cube(solution.fevd(4), solution)[[0, 3]].transpose(2, 0, 1)
    assert_allclose(shares[np.isfinite(shares)], np.array(stored["conditional"])[np.isfinite(shares)], **close)
    assert model.loglike() == pytest.approx(stored["loglike"], abs=1e-6)
    smoothed = smooth(solution.state_space, [solution.series.index(column) for column in data], data.to_numpy()).series
    assert_allclose(smoothed[:, : len(stored["smoothed"])], pd.DataFrame(stored["smoothed"]), **close)
    assert name != "union" or len(model.series) >= 20


def test_with_sunspots_is_the_papers_table_4():
    stored = STORED["files"]["sunspot"]
    model = output_partition().with_data(pd.DataFrame(stored["data"], dtype=float))
    assert model.loglike() == pytest.approx(stored["loglike"], abs=1e-6)


@pytest.mark.parametrize(("name", "model"), exported_models().items())
def test_exported_files_gave_the_same_responses_in_dynare(name, model, read):
    def rounded(text):
        return re.sub(r"\d+\.\d{9,}", lambda found: f"{float(found[0]):.8f}", text)

    stored, solution = STORED["exported"][name], model.solve()
    assert rounded(model.to_dynare()) == rounded(stored["text"])
    assert_allclose(cube(solution.irf(5), solution), stored["irf"], rtol=0, atol=1e-6)
    back = read(model.to_dynare()).solve()
    assert_allclose(cube(back.irf(5), back)[:, :, : len(model.series)], stored["irf"], rtol=0, atol=1e-6)


def test_estimated_params_survive_a_round_trip(read):
    block = """estimated_params;
    a, 0.4, 0, 0.9, BETA_PDF, 0.5, 0.2;  b, normal_pdf, 1, 0.5;
    stderr e, inv_gamma_pdf, 1, inf;  stderr u, , 0, 5, gamma_pdf, 0.3, 0.1;
    corr u, e, uniform_pdf, , , -0.5, 0.7;  stderr x, inv_gamma2_pdf, 0.2, 0.1;
    end;
    estimated_params_bounds; b, -2, 2; end;
    estimated_params_init; stderr e, 1.5; end;
    """
    first = read(SMALL + block)
    for model in (first, read(first.to_dynare())):
        assert model.param_names == ["a", "b", "sigma.e", "sigma.u", "corr.e.u", "me.x"]
        assert_allclose(model.start_params, [0.4, 1, 1.5, 0.3, 0.1, 0.2])
        assert_allclose([prior.mean() for prior in model.priors.values()], [0.5, 1, 1, 0.3, 0.1, 0.2])
        assert_allclose(model.summary().as_frame().loc[["a", "b"], ["lower", "upper"]], [[0, 0.9], [-2, 2]])


def test_other_commands_are_listed_and_never_run(read, tmp_path):
    extra = (
        f"system('touch {tmp_path}/ran');\nstoch_simul(irf=20,\n order=1) y;\nfor k = 1:2\n a = "
        "0.9;\nend\nshocks; var u = 1; end;\nplot(x')\n"
    )
    model = read(SMALL + extra)
    assert [entry.split(":")[0] for entry in model.skipped] == [f"line {n}" for n in (10, 11, 13, 14, 15, 16, 17)]
    assert model.solve().params.to_dict() == {"a": 0.5, "b": 1, "sigma.e": 2, "sigma.u": 0}
    assert not (tmp_path / "ran").exists() and "stoch_simul" in str(model.summary())


def test_data_are_demeaned_only_if_asked(read):
    text = SMALL + "varobs y;\n"
    data = read(text).solve().simulate(30, seed=0) + 5
    centred = read(text, data - data.mean()).loglike()
    assert read(text, data).loglike() < centred - 10
    assert read(text, data, demean=True).loglike() == pytest.approx(centred)
    assert read(text + "estimation(datafile=d, prefilter=1);", data).loglike() == pytest.approx(centred)


def test_encodings_macros_and_steady_state_parameters(read):
    text = "// modèle\n@#ifndef big\n@#define big = 0\n@#endif\n" + SMALL.replace(
        "a = 0.5;", "\n@#if big\na = 0.9;\n@#else\na = 0.5;\n@#endif\n"
    )
    for encoding in ("utf-8-sig", "latin-1", "utf-16"):
        assert read(text.replace("\n", "\r\n"), encoding=encoding).solve().params["a"] == 0.5
    assert read(text, defines={"big": 1}).solve().params["a"] == 0.9
    derived = read(SMALL + "steady_state_model; t = a^2; b = 3*t; y = 0; x = 0; end;")
    assert derived.solve({"a": 0.2}).impact.loc["x", "e"] == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b*y + u", "b*y*x + u", "line 7: A product of series"),
        ("b*y + u", "b*exp(y) + u", "line 7: 'exp' of a series"),
        ("b*y + u", "b*y\n + uu", "line 8: 'uu' is not declared"),
        ("b*y + u;", "b*y + u", "line 7: a semicolon is missing"),
        ("x = b", "[static] x = b", "line 7: the tag `static`"),
        ("x = b*y + u;", "x = b*y + u; x = y;", "line 6: There are 3 equations"),
        ("b = 2*a;", "", "line 3: the parameter 'b' is given no value"),
        ("b = 2*a;", "b = fzero(a);", "line 4: 'fzero"),
        ("b = 2*a;", "b = 1;\nset_param_value(name, 2)", "line 5: this MATLAB code changes the model"),
        ("b = 2*a;", "b = 1;\nif a > 0\nb = 2;\nend", "line 6: this is inside a MATLAB"),
        ("varexo e u;", "varexo e u;\nvarexo_det d;", "line 3: `varexo_det`"),
        ("varexo e u;", 'varexo e u;\n@#include "more.mod"', "line 3: '@#include' finds no file"),
        ("varexo e u;", "varexo e u;\n@#if nope\n@#endif", "line 3: the macro expression"),
        ("varexo e u;", "varexo e u;\n@#for i in 1:1000\n@#for j in 1:1000\n@#endfor\n@#endfor", "more than 100,000"),
        ("var y x;", "var(log) y x;", "line 1: options of `var`"),
        ("var e = 4;", "var e = 4; corr e, u = 2;", "line 9: .*correlation outside"),
        ("var e = 4; end;", "var e = 4; end;\ndeterministic_trends; y(a); end;", "line 10: `deterministic_"),
    ],
)
def test_what_would_change_the_model_is_an_error_with_its_line(read, old, new, message):
    with pytest.raises(FormulaError, match=message):
        read(SMALL.replace(old, new))
