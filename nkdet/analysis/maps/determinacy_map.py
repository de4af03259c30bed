"""The status of a model over a grid."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.maps.grid import read_grid, sensible_range
from nkdet.analysis.maps.results import DeterminacyMap
from nkdet.exceptions import EstimationError
from nkdet.formula.system import System
from nkdet.replications.parallel import run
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
    table = pd.DataFrame(points, columns=names).assign(**classify_each(system, thetas, n_jobs))
    return DeterminacyMap(names=names, table=table, shares=table["status"].value_counts(normalize=True).rename("share"))


def classify_each(system: System, thetas: Array, n_jobs: int | None) -> dict[str, Any]:
    """The columns `status` and `spectral_radius`, for rows of parameters."""
    status, radius = zip(*run(partial(_describe, system), thetas, n_jobs, "determinacy"), strict=True)
    return {"status": status, "spectral_radius": radius}


def _describe(system: System, theta: Array) -> tuple[str, float]:
    return classify(system, theta), spectral_radius(system, theta)
