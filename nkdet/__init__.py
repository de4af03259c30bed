"""Estimate linear rational expectations models, and test whether their equilibrium is determinate.

Only the names exported here, and the attributes of what they return that do not start with an underscore,
are public.
"""

from nkdet import _pointers, datasets, models, priors
from nkdet._version import __version__ as __version__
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
    StorageError,
)
from nkdet.fits.compare import compare
from nkdet.model import LREModel
from nkdet.procedures.breaks import var_break_test
from nkdet.procedures.var_evidence import var_evidence
from nkdet.storage.archive import load, save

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
    "StorageError",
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


def __getattr__(name: str) -> object:
    pointer = _pointers.ATTRIBUTES[name] if name == "summary_col" else ""
    raise AttributeError(f"module 'nkdet' has no attribute '{name}'. {pointer}".strip())
