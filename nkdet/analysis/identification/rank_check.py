"""The local rank check."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.identification.results import Identification
from nkdet.analysis.identification.spectrum import spectral_directions
from nkdet.formula.system import System

LINKED = 1e-5
"""Two parameters offset each other if the projection on the flat directions ties them by more than this."""


def identification(system: System, theta: Array) -> Identification:
    """Which parameters move the observed series independently at theta."""
    split = spectral_directions(system, theta)
    names, rank = np.array(system.parameters.labels(system.parameters.free)), split.kept.shape[1]
    linked = np.abs(split.null @ split.null.T) > LINKED
    for _ in range(len(names).bit_length()):
        linked = linked @ linked
    rows = linked[split.unidentified] & split.unidentified
    inflation = np.sum((split.kept / split.singular[:rank]) ** 2, axis=1)
    shares = np.where(split.unidentified, 0.0, 1 / np.sqrt(np.maximum(inflation, 1.0)))
    return Identification(
        rank=rank,
        n_params=len(names),
        is_identified=rank == len(names),
        unidentified=names[split.unidentified].tolist(),
        groups=[list(group) for group in dict.fromkeys(tuple(names[row].tolist()) for row in rows if row.any())],
        independence=pd.Series(shares, index=names.tolist(), name="independence"),
    )
