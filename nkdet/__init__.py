"""Estimate linear rational expectations models, and test whether their equilibrium is determinate.

Only the names exported here, and the attributes of what they return that do not start with an underscore,
are public.
"""

from nkdet import _old_paths, _pointers, datasets, models, priors
from nkdet._version import __version__ as __version__
from nkdet.analysis.bootstrap.results import BootstrapLR
from nkdet.analysis.breaks.break_tests import var_break_test
from nkdet.analysis.breaks.results import BreakSearch, BreakTest, VarBreakTest
from nkdet.analysis.determinacy.results import DeterminacyTest
from nkdet.analysis.diagnostics.results import Diagnostics
from nkdet.analysis.diagnostics.var_evidence import var_evidence
from nkdet.analysis.dynamics.results import HistoricalDecomposition, ReducedForm
from nkdet.analysis.forecasts.results import Counterfactual, Forecast, Prediction
from nkdet.analysis.identification.results import Identification
from nkdet.analysis.maps.results import DeterminacyMap
from nkdet.analysis.monte_carlo.results import MonteCarlo
from nkdet.analysis.probability.results import DeterminacyProbability, PriorSummary
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.robust.results import ConfidenceSet, IndeterminacyIndicator, RobustTest
from nkdet.analysis.rolling.results import RollingDeterminacy
from nkdet.analysis.share.results import DeterminacyShare
from nkdet.comparison import Comparison, compare
from nkdet.data.detrend import detrend
from nkdet.data.read import read_data
from nkdet.estimators.anderson_rubin.projected_set import Projection
from nkdet.estimators.anderson_rubin.results import AndersonRubinResults
from nkdet.estimators.bayes.results import BayesResults, ModeResults
from nkdet.estimators.gmm.results import GMMResults
from nkdet.estimators.likelihood_results import AppliedResults, LikelihoodResults
from nkdet.estimators.ml.results import MLResults
from nkdet.estimators.results import Results
from nkdet.exceptions import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimationError,
    FormulaError,
    IdentificationWarning,
    InferenceWarning,
    NkdetError,
    SolutionError,
    SolutionWarning,
    StorageError,
)
from nkdet.model import LREModel
from nkdet.report.hypothesis import HypothesisTest, TTest
from nkdet.report.output import Output
from nkdet.report.summary import Summary
from nkdet.solution.results import Solution
from nkdet.solution.tables import ImpulseResponses, Moments, VarianceDecomposition
from nkdet.storage.archive import load, save

__all__ = [
    "AndersonRubinResults",
    "AppliedResults",
    "BayesResults",
    "BootstrapLR",
    "BreakSearch",
    "BreakTest",
    "Comparison",
    "ConfidenceSet",
    "ConvergenceWarning",
    "Counterfactual",
    "DataError",
    "DataWarning",
    "DeterminacyMap",
    "DeterminacyProbability",
    "DeterminacyShare",
    "DeterminacyTest",
    "Diagnostics",
    "EstimationError",
    "Forecast",
    "FormulaError",
    "GMMResults",
    "HistoricalDecomposition",
    "HypothesisTest",
    "Identification",
    "IdentificationWarning",
    "ImpulseResponses",
    "IndeterminacyIndicator",
    "InferenceWarning",
    "LREModel",
    "LikelihoodResults",
    "MLResults",
    "ModeResults",
    "Moments",
    "MonteCarlo",
    "NkdetError",
    "Output",
    "Prediction",
    "PriorSummary",
    "Projection",
    "ReducedForm",
    "RegionComparison",
    "Results",
    "RobustTest",
    "RollingDeterminacy",
    "Solution",
    "SolutionError",
    "SolutionWarning",
    "StorageError",
    "Summary",
    "TTest",
    "VarBreakTest",
    "VarianceDecomposition",
    "compare",
    "datasets",
    "detrend",
    "load",
    "models",
    "priors",
    "read_data",
    "save",
    "var_break_test",
    "var_evidence",
]

_old_paths.install(globals())


def __getattr__(name: str) -> object:
    pointer = _pointers.ATTRIBUTES[name] if name == "summary_col" else ""
    raise AttributeError(f"module 'nkdet' has no attribute '{name}'. {pointer}".strip())
