"""The status of a model over a grid."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import (
    EstimationError,
)
from nkdet.formula.system import System
from nkdet.inference.grid import read_grid, sensible_range
from nkdet.inference.parallel import run
from nkdet.results.determinacy_map import DeterminacyMap
from nkdet.solution.status import classify, spectral_radius


def determinacy_map(system: System, grid: Any, params: Any, *, n_jobs: int | None, max_points: int) -> DeterminacyMap:
    """Classify each point of a grid of one or two parameters."""
    parameters = system.parameters
    request = read_grid(grid, parameters, max_points)
    if len(request.indices) > 2:
        raise EstimationError("A determinacy map takes one or two parameters. Set the others with `params`.")
    system.require_complete()
    names = parameters.labels(request.indices)
    theta = parameters.calibrated(params, optional=names)
    points = request.complete(lambda i: sensible_range(system, i, theta[i])).points
    thetas = np.tile(theta, (len(points), 1))
    thetas[:, request.indices] = points
    status, radius = zip(*run(partial(_describe, system), thetas, n_jobs, "determinacy"), strict=True)
    table = pd.DataFrame(points, columns=names).assign(status=status, spectral_radius=radius)
    return DeterminacyMap(names=names, table=table, shares=table["status"].value_counts(normalize=True).rename("share"))


def _describe(system: System, theta: Array) -> tuple[str, float]:
    return classify(system, theta), spectral_radius(system, theta)
