"""The parameter values at which each point of a confidence set is classified as determinate or not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, InferenceWarning, warn
from nkdet.formula.system import BY_REGIME, System


def check_held_values(system: System, at: Any) -> None:
    """Refuse an `at` that the indicator cannot use, before any set is computed."""
    system.require_complete()
    system.refuse_breaks("indeterminacy_indicator", BY_REGIME)
    if isinstance(at, str) and at != "profile":
        raise EstimationError(f"`at` must be None, a mapping of parameter values or 'profile', not {at!r}.")
    system.parameters.vector(None if isinstance(at, str) else at, "at")


def coefficient_names(system: System) -> list[str]:
    """The parameters of the equations and their disturbances, free or fixed, but for the shocks' covariance."""
    used = system.equations.graph.parameters(system.residuals.nodes.flat)
    return [name for name in system.parameters.names if name in used]


def borrowed(own: System, estimates: Mapping[str, float], on_grid: list[str], model: System) -> dict[str, float]:
    """The `estimates` of some equations, `own`, that a complete model has too. It must have those `on_grid`."""
    if missing := [name for name in on_grid if name not in model.parameters.position]:
        raise EstimationError(
            f"The model has no parameter {', '.join(missing)}, which the set is over. Write its equation with the same "
            f"names. Its parameters are {', '.join(model.parameters.names)}."
        )
    shared = {name: value for name, value in estimates.items() if name in model.parameters.position}
    here, there = _parameters_by_equation(own), _parameters_by_equation(model)

    # Where the model's equation of that name only measures a latent series, the likest equation stands for it.
    for one in here.keys() & there.keys():
        if (
            sum(any(name == one for name, _ in form) for form in model.equations.forms) == 1
            and model.declaration.latent
        ):
            in_common = [names & here[one] for names in there.values()]
            there[one] = max(in_common, key=len)
    if strays := [name for name in shared if any(name in here[one] - there[one] for one in here if one in there)]:
        warn(
            f"The model has {', '.join(strays)} in other equations than the estimated ones do. If a name means "
            "something else there, rename it: it takes the estimated values.",
            InferenceWarning,
        )
    return shared


def _parameters_by_equation(system: System) -> dict[str, set[str]]:
    equations = system.equations
    return {
        name: set(equations.graph.parameters(form.values()))
        for name, form in zip(equations.names, equations.forms, strict=True)
    }


def points_of(system: System, theta: Array, grid: pd.DataFrame, estimates: pd.DataFrame, at: Any) -> tuple[Array, str]:
    """A row of the system's parameters for each point of a grid, and in words where the others are held."""
    parameters, profiled = system.parameters, isinstance(at, str)
    thetas = np.tile(parameters.vector(None if profiled else at, "at", theta), (len(grid), 1))
    for name, values in (grid.join(estimates) if profiled else grid).items():
        if name in parameters.position:
            thetas[:, parameters.position[name]] = values
    if profiled or at is None or not (at := {name: value for name, value in at.items() if name not in grid}):
        return thetas, "re-estimated at each point" if profiled else "at their estimates"
    return thetas, "at " + ", ".join(f"{name} = {value:g}" for name, value in at.items())
