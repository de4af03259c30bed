"""Priors as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def prior_table(priors: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    """Each prior's family, moments and central 1 - alpha interval."""
    from nkdet._frozen import FAMILIES

    with np.errstate(all="ignore"):
        rows = [
            (FAMILIES.get(p.dist.name, p.dist.name), p.mean(), p.std(), *p.ppf([alpha / 2, 1 - alpha / 2]))
            for p in priors.values()
        ]
    return pd.DataFrame(
        rows, index=list(priors), columns=["family", "mean", "sd", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    )
