"""The import paths that the manual of version 0.1 showed, which programs may still use."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import Any

from nkdet.analysis.methods import Procedures
from nkdet.model.criteria import Criteria
from nkdet.model.studies import Studies

OLD_PATHS = {
    "fits.anderson_rubin": "AndersonRubinResults",
    "fits.base": "Results",
    "fits.bayes": "BayesResults",
    "fits.compare": "compare",
    "fits.criteria": "Criteria",
    "fits.gmm": "GMMResults",
    "fits.likelihood": "LikelihoodResults",
    "fits.methods": "Procedures",
    "fits.ml": "MLResults",
    "fits.mode": "ModeResults",
    "fits.studies": "Studies",
    "procedures.breaks": "var_break_test",
    "procedures.var_evidence": "var_evidence",
    "results.bootstrap": "BootstrapLR",
    "results.breaks": "BreakTest VarBreakTest",
    "results.compare": "Comparison",
    "results.confidence_set": "ConfidenceSet",
    "results.determinacy": "DeterminacyTest",
    "results.determinacy_map": "DeterminacyMap",
    "results.diagnostics": "Diagnostics",
    "results.frames": (
        "Output ImpulseResponses VarianceDecomposition HistoricalDecomposition "
        "Forecast Counterfactual ReducedForm Moments"
    ),
    "results.hypothesis": "HypothesisTest TTest",
    "results.identification": "Identification",
    "results.indicator": "IndeterminacyIndicator",
    "results.monte_carlo": "MonteCarlo",
    "results.prediction": "Prediction",
    "results.prior_summary": "PriorSummary",
    "results.probability": "DeterminacyProbability",
    "results.projection": "Projection",
    "results.regions": "RegionComparison",
    "results.rolling": "RollingDeterminacy",
    "results.solution": "Solution",
    "saving": "load save",
}


def _module(name: str) -> ModuleType:
    if name not in sys.modules:
        parent, _, last = name.rpartition(".")
        sys.modules[name] = module_from_spec(ModuleSpec(name, None, is_package=True))
        setattr(_module(parent), last, sys.modules[name])
    return sys.modules[name]


def install(exported: Mapping[str, Any]) -> None:
    """Make each path importable, with the objects that the package now exports under the same names."""
    known = {**exported, "Criteria": Criteria, "Procedures": Procedures, "Studies": Studies}
    for path, names in OLD_PATHS.items():
        vars(_module(f"nkdet.{path}")).update({name: known[name] for name in names.split()})
