"""The code in the README, the docs and the vignettes runs."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shutil
import sys
import warnings
from pathlib import Path

import pytest
from models import castelnuovo_fanelli

import nkdet

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
VIGNETTES = {
    "castelnuovo_fanelli": "Table 2",
    "cho_moreno": "Table 5",
    "dufour_khalaf_kichian": "The Phillips curve alone",
    "fanelli": "Table 8",
    "farmer_khramov_nicolo": "Table 2",
    "trend_inflation": "the best fit in each region",
    "clarida_gali_gertler": "The p-value of determinacy",
    "repair": "Single repairs",
    "regimes": "Volcker's rule",
    "lubik_schorfheide": "posterior probability of determinacy",
}


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs" / "fredgraph.csv", tmp_path)
    text, names = page.read_text("utf-8"), {}
    for code, shown in re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.DOTALL):
        exec(code, names)
        assert " ".join(shown.split()) in " ".join(capsys.readouterr().out.split())
    for target in re.findall(r"\]\(([^)#]+)[)#]", re.sub(r"```.*?```", "", text, flags=re.DOTALL)):
        assert (page.parent / target).exists()


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
def test_the_examples_in_docstrings(tmp_path, monkeypatch):
    """In them, `model` is the README's."""
    monkeypatch.chdir(tmp_path)
    names = {"nkdet": nkdet, "LREModel": nkdet.LREModel, "model": castelnuovo_fanelli()}
    modules = [importlib.import_module(found.name) for found in pkgutil.walk_packages(nkdet.__path__, "nkdet.")]
    outcomes = [doctest.testmod(module, globs=names) for module in modules]
    assert sum(outcome.failed for outcome in outcomes) == 0 and sum(outcome.attempted for outcome in outcomes) > 15


def test_the_api_page_names_everything_exported():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    public = [
        *nkdet.__all__,
        *nkdet.priors.__all__,
        *nkdet.models.__all__,
        *(name for name in dir(nkdet.LREModel) if name[0] != "_"),
    ]
    assert [name for name in public if not re.search(rf"\b{name}\b", text)] == []


@pytest.mark.parametrize("name", VIGNETTES)
def test_vignettes_in_quick_mode(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "vignettes")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path)])
    with warnings.catch_warnings():
        runpy.run_path(ROOT / "vignettes" / f"{name}.py", run_name="__main__")
    printed = capsys.readouterr().out
    assert VIGNETTES[name] in printed and "Differences." in printed and "Quick mode" in printed


def test_the_quickstart_is_the_readmes_example():
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    assert (ROOT / "vignettes" / "quickstart.py").read_text("utf-8").endswith(code)
