"""What every bootstrap shares: its least size, its failures and its p-value."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, NkdetError, check_count

BURN = 500
"""The start-up values dropped from each bootstrap sample."""
LEAST_DRAWS = 19
FAILED = (NkdetError, np.linalg.LinAlgError)
"""What a replication may raise when its sample defeats the estimator."""


def check_draws(count: int) -> None:
    """Refuse a `bootstrap` so small that it could not reject at 5%."""
    check_count("bootstrap", count, 0)
    if 0 < count < LEAST_DRAWS:
        raise EstimationError(f"bootstrap={count} is too few draws for a test at 5%. Use 499, or 0 for none.")


def bootstrap_pvalue(statistic: Array | float, draws: Array) -> Array:
    """(1 + the draws at least as large) / (1 + the draws). Failed draws, NaN, are left out."""
    draws = np.sort(draws[~np.isnan(draws)])
    pvalue = (1 + len(draws) - np.searchsorted(draws, statistic)) / (1 + len(draws))
    return np.where(np.isnan(statistic) | (len(draws) == 0), np.nan, pvalue)
