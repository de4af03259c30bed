"""The MATLAB that a Dynare project keeps beside its file is parsed, or refused by file and line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import projects
from reference.projects import CURVED, OLD_STEADY, STEADY, linear
from scipy.io import savemat

from nkdet import DataWarning, FormulaError, LREModel, SolutionWarning
from nkdet.dynare.macros import evaluate_macro

STORED = json.loads((Path(__file__).parent / "reference" / "dynare_projects.json").read_text())
RULE = """here = cd;
cd('..');
load rule.mat;
for k = 1:2
    which = M_.param_names(k,:);
    eval(['M_.params(k) = ' which ' ;'])
end
cd(here);"""


@pytest.fixture
def read(tmp_path):
    def from_files(files, *arguments, **options):
        (folder := tmp_path / "project").mkdir(exist_ok=True)
        projects.write(folder, {"m.mod": files} if isinstance(files, str) else files)
        return LREModel.from_dynare(folder / "m.mod", *arguments, **options)

    return from_files


def assert_as_in_dynare(read, files, stored):
    solution = read(files).solve()
    assert_allclose(solution.irf(5).to_numpy().reshape(6, 2, 2), stored["irf"], atol=1e-8)
    assert_allclose(np.nan_to_num(solution.mean), stored["steady"], atol=1e-8)
    # The estimation starts away from the calibration, so the steady state must follow the parameters.
    assert read(files, load_data=True).loglike() == pytest.approx(stored["kernel"], abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*(first_obs=3|has a unit root)")
@pytest.mark.parametrize("name", projects.PROJECTS)
def test_each_project_gives_dynares_numbers(read, name):
    assert_as_in_dynare(read, projects.PROJECTS[name], STORED[name])


def test_the_older_form_of_a_steady_state_file(read):
    assert_as_in_dynare(read, {"m.mod": CURVED, "m_steadystate.m": OLD_STEADY}, STORED["a steady-state file"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("check = 0;", "[y, flag] = fsolve(@(y) y - 1, 2); check = 0;", "line 10 of m_steadystate.m: .*'fsolve'"),
        ("check = 0;", "tune(rho); check = 0;", "line 10 of m_steadystate.m: .*'tune'"),
        ("check = 0;", "if rho > 1, y = 1; end; check = 0;", "line 10 of m_steadystate.m: .*depends on the parameters"),
        ("check = 0;", "while y < 1, y = 2*y; end; check = 0;", "line 10 of m_steadystate.m: .*only `for` and `if`"),
        ("check = 0;", "M_.Sigma_e(1) = y; check = 0;", "line 10 of m_steadystate.m: .*changes `M_`"),
        ("check = 0;", "options_.loglinear = 1; check = 0;", "changes `options_`"),
        ("check = 0;", "b = 2*b; check = 0;", "m_steadystate.m: 'b' is read before this block sets it"),
        ("check = 0;", "x = ys(1); check = 0; x = 2*x;", "changes at every pass"),
        ("check = 0;", "check = 1;", "reports that there is no steady state"),
        ("check = 0;", "check = 0; return;", "results is never set"),
        ("end\nend\n", "end\nend\nfunction y = exp(x)\ny = x;\nend\n", "line 7 of m_steadystate.m: .*own 'exp'"),
        ("check = 0;", "for i = 1:9999, for j = 1:9999, A = ones(99); end; end", "more than 1,000,000 steps"),
    ],
)
def test_a_steady_state_file_is_refused_by_its_line(read, old, new, message):
    with pytest.raises(FormulaError, match=message):
        read({"m.mod": CURVED, "m_steadystate.m": STEADY.replace(old, new)})


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("v = [1 -2, 3 - 1 +4]; w = v(2)*v(end)/-numel(v);", 2),
        ("w = -2^2 + 2^-1 + 2^3^2/64;", -2.5),
        ("v = [1 2; 3 4]'; v = v(:); w = v(2) + mean(v(v > 2));", 5.5),
        ("w = 0;\nfor k = 5:-2:1\nif k == 3, w = w + 10; elseif k > 3, w = w + k; else w = 2*w; end\nend", 30),
        ("s.a.b = 2; s.('c') = 3; w = s.a.b/s.c; disp('w = 1; it''s so')", 2 / 3),
        ("w = M_.params(find(strcmp(M_.param_names, 'g')));", 0.3),
    ],
)
def test_matlabs_rules(read, code, value):
    assert read(linear(f"{code}\nb = w;")).solve().params["b"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("load absent\nb = w;", "line 5: .*absent.mat is not beside the file.*line 6 needs it.*value of b in"),
        ("load absent\nv(2) = 1;\nb = sum(v);", "absent.mat is not beside the file"),
        ("v(f(1)) = 2; v(1) = 1;\nb = sum(v);", "line 5: .*'f' has no value"),
        ("load pars\nb = 1/count;", "'count' in pars.mat"),
        ("load pars\nb = complex;", "'complex' in pars.mat"),
        ("load results", "line 5: this loads `M_`"),
        ("w = evalc('M_.params(2) = 1');", "changes the model"),
        ("k = 1;\nwhile k < 3\nM_.params(k) = 0; k = k + 1;\nend", "line 7: .*changes the model"),
        ("for k = 1:2\nM_.params(k) = 0.1;\nb = 0.3;\nend", "line 7: this is inside a MATLAB loop"),
        ("v = zeros(1e5, 1e5);\nb = v(1);", "more than 100,000 entries"),
        ("M_.Sigma_e = eye(M_.exo_nbr);\nvarexo late;", "line 5: .*declared later"),
        ("M_.Sigma_e(1, 2) = 0.1;", "line 5: `M_.Sigma_e` is not symmetric"),
        ("M_.Sigma_e = cov(z);", "line 5: .*changes the shocks.*'corr.e.u'"),
    ],
)
def test_what_cannot_be_followed_is_never_guessed(read, code, message):
    files = {"m.mod": linear(code), "pars.mat": {"count": 3, "complex": 1 + 2j}, "results.mat": {"M_": {"params": 1.0}}}
    with pytest.raises(FormulaError, match=message):
        read(files)


def test_a_mat_file_is_measured_before_it_is_inflated(read, tmp_path):
    (tmp_path / "project").mkdir()
    savemat(tmp_path / "project" / "big.mat", {"w": 1.0, "z": np.zeros(2_600_000)}, do_compression=True)
    with pytest.raises(FormulaError, match="holds more than 20,000,000 bytes"):
        read(linear("load big\nb = w;"))


def test_a_policy_rule_from_the_folder_above(read, tmp_path):
    text = linear(RULE).replace("+ u;", "+ g*u;")
    savemat(tmp_path / "rule.mat", {"rho": 0.1, "b": 0.6, "g": 9.0})
    with pytest.raises(FormulaError, match="line 7: .*`include_dirs`.*Give the value of b in `params`"):
        read(text)
    for options in ({"include_dirs": tmp_path}, {"params": {"rho": 0.1, "b": 0.6}}):
        assert read(text, **options).solve().params[["rho", "b", "g"]].tolist() == [0.1, 0.6, 0.3]


def test_perfect_foresight_loads_at_first_order_and_names_each_kink(read):
    text = "var y;\nvarexo e;\nmodel;\ny = max(1, 2)*sqrt(y(-1))/2\n + min(e, 3);\nend;\ninitval; y = 1.2; end;\nsimul;"
    with pytest.warns(SolutionWarning) as caught:
        model = read(text, params={"sigma.e": 2})
    assert_allclose(model.solve().irf(2).to_numpy().ravel(), [2, 1, 0.5])
    said = " ".join(str(warning.message) for warning in caught)
    assert "(min(e, 3) on line 5)" in said and "`simul` is not run" in said and "first order" in said


def test_trends_need_the_data_at_the_start(read):
    model, data = read(projects.PROJECTS["trends"]), pd.DataFrame(projects.DATA)
    assert "observation_trends" in model.skipped[-1]
    with pytest.warns(DataWarning, match="observation_trends"):
        model.with_data(data)
    assert read(projects.PROJECTS["trends"], data).loglike() == pytest.approx(STORED["trends"]["kernel"])
    with pytest.raises(FormulaError, match="lik_init=2 is not supported with"):
        read(linear(after=projects.TRENDS, options="lik_init=2, "), data)


def test_an_expectation_starts_from_its_expression(read):
    text = "var y;\nvarexo e;\nmodel;\nlog(y) = 0.5*log(EXPECTATION(-1)(y)) + e;\nend;\ninitval; y = 1; end;"
    assert read(text).steady_state()["y"] == pytest.approx(1)


def test_operations_on_long_macro_lists():
    for sign, length in (("-", 0), ("&", 20000), ("|", 20000)):
        assert len(evaluate_macro(f"(1:20000) {sign} (1:20000)", {})) == length
    assert evaluate_macro("[1, true, [2]] - [[2], 1]", {}) == [True]


SET = "set_param_value('b', {});".format


@pytest.mark.parametrize(
    "script",
    [
        f"{SET(0.7)} return; {SET(0.1)}",
        f"{SET(0.7)}\nif 1\nreturn\nend\n{SET(0.1)}",
        f"if 0, return, end\n{SET(0.7)}",
        f"for k = 1:9\n{SET('k/10')}\nif k == 7, break; end\nend",
        f"for k = 7:9\nif k > 7, continue; end\n{SET('k/10')}\nend",
        "f = 'params'; M_.(f)(2) = 0.7;",
        "for k = 2:2, M_.('params')(k) = 0.7; end",
    ],
)
def test_a_script_takes_matlabs_course_and_is_not_listed_as_skipped(read, script):
    model = read({"m.mod": linear("cal;\nrho = 0.25; disp(1);"), "cal.m": script})
    assert model.solve().params[["rho", "b"]].tolist() == [0.25, 0.7]
    assert [entry for entry in model.skipped if "estimation" not in entry and "simul" not in entry] == [
        "line 6: disp(1)"
    ]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (f"if exist('a'), return, end\n{SET(0.1)}", "line 1 of cal.m: the script may end"),
        ("if 1, error('no'); end", "line 1 of cal.m: Dynare stops"),
        ("set_parameters(0.8);", "line 1 of cal.m: .*changes the"),
        ("M_.(pick(1)) = 2;", "line 1 of cal.m: .*changes the"),
        ("M_.params(pick(1) == 1) = 2;", "line 1 of cal.m: .*changes the model"),
        ("eval('other');", "line 1 of cal.m: .*changes the model"),
        ("if pick(1), x = 1; else other; end", "changes the model"),
    ],
)
def test_a_script_whose_effect_is_unknown_is_refused(read, script, message):
    with pytest.raises(FormulaError, match=message):
        read({"m.mod": linear("cal;"), "cal.m": script, "other.m": SET(0.1)})


def test_a_missing_script_gets_a_warning_and_an_early_return_an_error(read):
    with pytest.warns(DataWarning, match="line 5: .*mycal.m is not beside"):
        assert "line 5: mycal" in read(linear("mycal;")).skipped
    with pytest.raises(FormulaError, match="line 5: Dynare stops"):
        read(linear("return;"))


def test_a_trend_is_carried_on(read):
    text = (
        "var y; varexo e; parameters g; g = 0.3;\nmodel(linear); y = 0.5*y(-1) + e; end;\nshocks; var e = 1; end;\n"
        "varobs y;\nobservation_trends; y(g); end;\nestimated_params; g, 0.3; end;\nestimation(datafile=d);"
    )
    y = np.random.default_rng(0).normal(size=30) + 0.3 * np.arange(1, 31)
    data = pd.DataFrame({"y": y}, pd.period_range("2000Q1", periods=30, freq="Q"))
    results = read(text, data[:20][::-1]).fit(method="ml")
    g = results.params["g"]
    assert results.model.with_data(data[10:]).data["trend.period"].tolist() == list(range(11, 31))
    for found, n in ((results, 20), (results.append(data[20:]), 30), (results.apply(data[10:]), 30)):
        assert found.forecast(1)["y"].iloc[0] == pytest.approx(g * (n + 1) + 0.5 * (y[n - 1] - g * n))
