"""How the results that users hold are stored. Most are records, whose fields are written as they stand."""

# ruff: noqa: SLF001 (storing an object means reading what it keeps to itself)

from __future__ import annotations

import dataclasses
from functools import partial
from typing import Any

import pandas as pd

from nkdet._typing import Array
from nkdet.core.estimate import Estimate
from nkdet.core.source import Source
from nkdet.fits.anderson_rubin import AndersonRubinResults
from nkdet.fits.base import Results
from nkdet.formula.system import System
from nkdet.inference.determinacy import SecondStep
from nkdet.inference.grid import Grid
from nkdet.model import LREModel
from nkdet.procedures.conclusion import Inquiry
from nkdet.procedures.determinacy import Variations
from nkdet.procedures.verdict import JointTest
from nkdet.report.summary import Summary
from nkdet.results import frames
from nkdet.results.bootstrap import BootstrapLR
from nkdet.results.breaks import BreakTest, VarBreakTest
from nkdet.results.compare import Comparison
from nkdet.results.conclusion import Conclusion
from nkdet.results.confidence_set import ConfidenceSet, Setting
from nkdet.results.determinacy import DeterminacyTest
from nkdet.results.determinacy_map import DeterminacyMap
from nkdet.results.diagnostics import Diagnostics
from nkdet.results.hypothesis import HypothesisTest, TTest
from nkdet.results.identification import Identification
from nkdet.results.indicator import IndeterminacyIndicator
from nkdet.results.monte_carlo import MonteCarlo
from nkdet.results.prediction import Prediction
from nkdet.results.prior_summary import PriorSummary
from nkdet.results.probability import DeterminacyProbability
from nkdet.results.projection import Projection
from nkdet.results.regions import RegionComparison
from nkdet.results.rolling import RollingDeterminacy
from nkdet.results.solution import Solution
from nkdet.solution.solved import Solved
from nkdet.solution.sunspots import Equilibrium
from nkdet.storage.codec import Kind, Parts, register, register_record
from nkdet.storage.foreign import build_frame, frame_parts

RECORDS = {
    "bootstrap_lr": BootstrapLR,
    "break_test": BreakTest,
    "conclusion": Conclusion,
    "confidence_set": ConfidenceSet,
    "confidence_set_setting": Setting,
    "determinacy_map": DeterminacyMap,
    "determinacy_probability": DeterminacyProbability,
    "diagnostics": Diagnostics,
    "equilibrium": Equilibrium,
    "grid": Grid,
    "hypothesis_test": HypothesisTest,
    "identification": Identification,
    "indeterminacy_indicator": IndeterminacyIndicator,
    "inquiry": Inquiry,
    "joint_test": JointTest,
    "monte_carlo": MonteCarlo,
    "prediction": Prediction,
    "prior_summary": PriorSummary,
    "projection": Projection,
    "region_comparison": RegionComparison,
    "rolling_determinacy": RollingDeterminacy,
    "second_step": SecondStep,
    "t_test": TTest,
    "var_break_test": VarBreakTest,
    "variations": Variations,
}
TABLES = {
    "table": frames.Output,
    "counterfactual": frames.Counterfactual,
    "forecast": frames.Forecast,
    "historical_decomposition": frames.HistoricalDecomposition,
    "impulse_responses": frames.ImpulseResponses,
    "moments": frames.Moments,
    "reduced_form": frames.ReducedForm,
    "variance_decomposition": frames.VarianceDecomposition,
}


def _table_parts(table: frames.Output) -> Parts:
    return frame_parts(table) | {
        "details": {name: vars(table)[name] for name in table._metadata if name in vars(table)}
    }


def _table(kind: type[frames.Output], details: Parts, **frame: Any) -> Any:
    known = {name: details[name] for name in kind._metadata if name in details}
    return kind(build_frame(**frame)).described(**known)


def _results_parts(results: Results) -> Parts:
    projections = results._projections if isinstance(results, AndersonRubinResults) else {}
    return {"model": results.model, "estimate": results._estimate, "projections": projections}


def _results(model: LREModel, estimate: Estimate, projections: dict[float, list[Projection]]) -> Results:
    results = model._publish(estimate)
    if isinstance(results, AndersonRubinResults):
        results._projections = projections
    return results


def _source_parts(source: Source) -> Parts:
    """The model or the fit whose method was called."""
    return {"of": source.publish.__self__}  # type: ignore[attr-defined]


def _solution_parts(solution: Solution) -> Parts:
    solved = solution._solved
    chosen = None if solved.equilibrium is None or solved.is_declared else (solved.selection, solved.equilibrium)
    return {"system": solved.system, "theta": solved.theta, "chosen": chosen}


def _solution(system: System, theta: Array, chosen: tuple[str, Equilibrium] | None) -> Solution:
    return Solution(Solved(system, theta, chosen))


def _test_parts(test: DeterminacyTest) -> Parts:
    """The conclusion is worked out first, so that loading never has to."""
    parts = {field.name.lstrip("_"): getattr(test, field.name) for field in dataclasses.fields(test)}
    return parts | {"conclude": test._evidence}


def _test(
    conclude: Conclusion, vary: Variations, facts: Parts, gmm_radius: float, notes: list[str], **rest: Any
) -> Any:
    test = DeterminacyTest(
        _conclude=vary.inquiry.conclude, _vary=vary, _facts=facts, _gmm_radius=gmm_radius, _notes=notes, **rest
    )
    test._evidence = conclude
    return test


def _summary_parts(summary: Summary) -> Parts:
    parts = {name: getattr(summary, name) for name in ("title", "facts", "notes", "lead")}
    return parts | {"tables": summary._tables, "formats": summary._formats}


def _comparison_parts(comparison: Comparison) -> Parts:
    cells: pd.DataFrame = comparison.tables[0]
    return {"cells": cells, "params": comparison.params, "bse": comparison.bse, "notes": comparison.notes}


def register_results() -> None:
    """Register every result and its parts."""
    for name, record in RECORDS.items():
        register_record(name, record)
    for name, table in TABLES.items():
        register(table, Kind(name, _table_parts, partial(_table, table)))
    register(Results, Kind("results", _results_parts, _results, derived=("projections",)))
    register(Source, Kind("source", _source_parts, lambda of: of._source))
    register(Solution, Kind("solution", _solution_parts, _solution))
    register(DeterminacyTest, Kind("determinacy_test", _test_parts, _test))
    register(Summary, Kind("summary", _summary_parts, Summary))
    register(Comparison, Kind("comparison", _comparison_parts, Comparison))
