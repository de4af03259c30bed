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
from nkdet.solution.roots import DETERMINATE
from nkdet.solution.status import classify, spectral_radius

HALVINGS = 24


def determinacy_map(system: System, grid: Any, params: Any, *, n_jobs: int | None, max_points: int) -> DeterminacyMap:
    """Classify each point of a grid of one or two parameters."""
    parameters = system.parameters
    request = read_grid(grid, parameters, max_points)
    if len(request.indices) > 2:
        raise EstimationError("A determinacy map takes one or two parameters. Set the others with `params`.")
    system.require_complete()
    names = parameters.labels(request.indices)
    theta = parameters.calibrated(params, optional=names)
    grid = request.complete(lambda i: sensible_range(system, i, theta[i]))
    points = grid.points
    thetas = np.tile(theta, (len(points), 1))
    thetas[:, request.indices] = points
    table = pd.DataFrame(points, columns=names).assign(**classify_each(system, thetas, n_jobs))
    pairs = grid.changes((table["status"] == DETERMINATE).to_numpy())
    crossings = np.reshape(list(run(partial(_crossing, system), thetas[pairs], n_jobs, "boundary")), (-1, len(theta)))
    return DeterminacyMap(
        names=names,
        table=table,
        shares=table["status"].value_counts(normalize=True).rename("share"),
        _boundary=pd.DataFrame(crossings[:, request.indices], columns=names),
    )


def _crossing(system: System, ends: Array) -> Array:
    """Where determinacy ends between a determinate row of parameters and another, by bisection."""
    inside, outside = ends
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if classify(system, middle) == DETERMINATE else (inside, middle)
    return np.asarray((inside + outside) / 2)


def classify_each(system: System, thetas: Array, n_jobs: int | None) -> dict[str, Any]:
    """The columns `status` and `spectral_radius`, for rows of parameters."""
    status, radius = zip(*run(partial(_describe, system), thetas, n_jobs, "determinacy"), strict=True)
    return {"status": status, "spectral_radius": radius}


def _describe(system: System, theta: Array) -> tuple[str, float]:
    return classify(system, theta), spectral_radius(system, theta)
