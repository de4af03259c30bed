"""Residuals so large that they drive a fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

GROSS = 5.0
"""In standard deviations. A Gaussian residual is this large once in 1.7 million."""


def outlier_notes(resid: pd.DataFrame) -> list[str]:
    """A note on the periods with a gross outlier, if there are any."""
    sizes = (resid / resid.std().replace(0.0, np.nan)).abs().fillna(0.0)
    worst = sizes.max(axis=1)
    listed = [
        f"{period} ({sizes.loc[period].idxmax()}, {size:.1f} s.d.)"
        for period, size in worst[worst > GROSS].nlargest(3).items()
    ]
    if not listed:
        return []
    return [
        f"Gross outliers: {', '.join(listed)}. They weigh heavily on the estimates, and can make any p-value wrong. "
        "Leave them out with `omit`, or give them a variance of their own by `with_breaks` with a window."
    ]
