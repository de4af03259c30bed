import html
import re
import shutil
import subprocess

import pytest
from scipy import stats

import nkdet
from nkdet import LREModel

NAME = "a_b & 5% <i>|$#{x}^~\\"


@pytest.fixture(scope="module")
def table(cf, cm):
    data = nkdet.datasets.load("cho_moreno").rename(columns={"y": NAME})
    odd = LREModel.from_formula(f"`{NAME}` ~ L.`{NAME}`; pi = {{β}}*L.pi", data).fit("ml")
    return nkdet.compare({"GMM": cf, "ML": cm, NAME: odd}), odd.summary()


def test_compare_lines_up_the_estimates(table, cf, cm):
    frame = table[0].as_frame()
    assert list(frame.loc["rho"]) == ["0.3909***", "0.8015***", ""]
    assert list(frame.iloc[list(frame.index).index("rho") + 1]) == ["(0.1039)", "(0.0432)", ""]
    assert list(frame.loc["J"]) == ["14.298", "", ""] and frame.loc["Log-likelihood", "ML"] == "-238.404"
    assert table[0].params.loc["rho", "ML"] == cm.params["rho"]
    assert cf.summary().as_frame()["coef"].equals(cf.params.rename("coef"))


@pytest.mark.parametrize(("pvalue", "stars"), [(0.11, 0), (0.09, 1), (0.06, 1), (0.04, 2), (0.011, 2), (0.009, 3)])
def test_stars_follow_the_legend(cm, monkeypatch, pvalue, stars):
    monkeypatch.setattr(type(cm), "bse", cm.params.abs() / stats.norm.isf(pvalue / 2))
    assert nkdet.compare({"ML": cm}).as_frame().loc["rho", "ML"] == "0.8015" + "*" * stars


def test_names_stay_text(table):
    for summary in table:
        assert NAME in summary.as_text()
        assert html.escape(NAME) in summary._repr_html_() and "<i>" not in summary.as_html()
        assert r"a\_b \& 5\% \textless{}i\textgreater{}\textbar{}" in summary.as_latex()
        rows = [line for line in summary.as_markdown().splitlines() if line.startswith("|")]
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in rows}) == 1
        assert r"a\_b &amp; 5% &lt;i&gt;\|" in summary.as_markdown()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(table, cf, cm, tmp_path):
    summaries = [*table, cf.determinacy_test().summary(), cm.solution.summary(), cm.reduced_form().summary()]
    body = "\n".join(summary.as_latex() for summary in summaries)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}\n", "utf-8"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, (tmp_path / "t.log").read_text("latin-1")[-1500:]
