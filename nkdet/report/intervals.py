"""Wald intervals and sets in pieces, as tables show them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.exceptions import check_level

Intervals = list[tuple[float, float]]


def stretches(accepted: Sequence[bool] | Array) -> list[tuple[int, int]]:
    """The first and last position of each unbroken run of accepted values."""
    changes = np.flatnonzero(np.diff(np.r_[False, accepted, False])).tolist()
    return [(first, stop - 1) for first, stop in zip(changes[::2], changes[1::2], strict=True)]


def normal_critical(alpha: float) -> float:
    """The standard errors that a 1 - alpha interval reaches to each side."""
    return -float(special.ndtri(alpha / 2))


def coefficient_table(estimates: pd.Series, errors: pd.Series, alpha: float) -> pd.DataFrame:
    """Estimates, standard errors, z statistics, p-values and intervals."""
    check_level(alpha)
    z, half = estimates / errors.where(errors > 0, math.nan), normal_critical(alpha) * errors
    columns = {"coef": estimates, "std err": errors, "z": z, "P>|z|": 2 * special.ndtr(-z.abs())}
    return pd.DataFrame(columns | {f"[{alpha / 2:g}": estimates - half, f"{1 - alpha / 2:g}]": estimates + half})


def wald_intervals(estimates: pd.Series, errors: pd.Series, alpha: float) -> pd.DataFrame:
    """The `lower` and `upper` end of each 1 - alpha interval."""
    return coefficient_table(estimates, errors, alpha).iloc[:, -2:].set_axis(["lower", "upper"], axis=1)


def central_intervals(draws: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """The `lower` and `upper` end of the central 1 - alpha of each column."""
    check_level(alpha)
    if not len(draws.columns):
        return pd.DataFrame(columns=["lower", "upper"], dtype=float)
    return draws.quantile([alpha / 2, 1 - alpha / 2]).T.set_axis(["lower", "upper"], axis=1)


def posterior_table(draws: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Each column's mean, standard deviation and central 1 - alpha interval."""
    ends = central_intervals(draws, alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
    return pd.DataFrame({"mean": draws.mean(), "sd": draws.std()}).join(ends)


def decimals(error: float) -> int:
    """The decimals that a figure with this Monte Carlo error has: down to the error's first digit, from 1 to 4."""
    return int(np.clip(-math.floor(math.log10(float(f"{max(error, 1e-4):.0e}"))), 1, 4)) if math.isfinite(error) else 2


def with_error(value: float, error: float) -> str:
    """A simulated figure with its Monte Carlo error."""
    digits = decimals(error)
    return f"{value:.{digits}f} +/- {max(error, 1e-4):.{digits}f}"
