"""Estimate linear rational expectations models, and test whether their equilibrium is determinate.

Only the names exported here, and the attributes of what they return that do not start with an underscore,
are public.
"""

from nkdet import datasets, models, priors
from nkdet.data.detrend import detrend
from nkdet.data.read import read_data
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
)
from nkdet.fits.compare import compare
from nkdet.model import LREModel
from nkdet.procedures.breaks import var_break_test
from nkdet.procedures.var_evidence import var_evidence

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EstimationError",
    "FormulaError",
    "IdentificationWarning",
    "InferenceWarning",
    "LREModel",
    "NkdetError",
    "SolutionError",
    "SolutionWarning",
    "compare",
    "datasets",
    "detrend",
    "models",
    "priors",
    "read_data",
    "var_break_test",
    "var_evidence",
]
