"""Choosing the forecast errors that stand for sunspots, for any degree of indeterminacy."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.regions.survey import Survey
from nkdet.exceptions import EstimationError, SolutionError
from nkdet.formula.declaration import LUBIK_SCHORFHEIDE
from nkdet.formula.system import System
from nkdet.solution.solver import Solver
from nkdet.solution.sunspots import Family

MOST_PARTITIONS, POINTS_TRIED = 200, 20


def ranked_partitions(system: System, degree: int, points: Sequence[Array]) -> list[tuple[str, ...]]:
    """The choices of sunspots that select an equilibrium at the first point that has one, best first."""
    names, sizes = list(system.forecasts), system.units.sizes
    units = np.array([sizes[series] for series, _ in system.forecasts.values()])
    for theta in points:
        with suppress(SolutionError, np.linalg.LinAlgError):
            if (family := Family(system, theta)).degree == degree:
                free = np.linalg.qr(family.free / units[:, None])[0]
                loudest = sorted(np.argsort(-np.linalg.norm(free, axis=1))[: degree + 4].tolist())
                choices = list(itertools.islice(itertools.combinations(loudest, degree), MOST_PARTITIONS))
                strength = [np.linalg.svd(free[list(rows)], compute_uv=False).min() for rows in choices]
                order = [i for i in np.argsort(strength)[::-1] if strength[i] > 1e-6]
                return [tuple(names[row] for row in choices[i]) for i in order]
    return []


def in_lubik_schorfheide_form(
    system: System, sunspots: tuple[str, ...], degree: int | None, centre: str | None, declared: tuple[dict, dict, dict]
) -> System:
    """The system with M and independent sunspots. `declared` holds more `params`, `fixed` and `bounds`."""
    plain = system.with_sunspots((), {}, {}, {})
    parameters = plain.parameters
    if not isinstance(centre, str | None):
        raise EstimationError(f"`centre` takes the name of one parameter, not {centre!r}.")
    if centre is not None and parameters.kinds[parameters.index(centre, "centre")] != "structural":
        raise EstimationError(f"`centre` must name a coefficient of the equations, and '{centre}' is not one.")
    if system.exog and not sunspots:
        raise EstimationError(
            "Lubik and Schorfheide's form does not say how forecast errors respond to the exogenous columns. Name "
            "those that do not respond, as in with_sunspots(['pi'], form='lubik_schorfheide')."
        )
    if sunspots and degree not in (None, len(sunspots)):
        raise EstimationError(
            f"degree={degree} does not match the {len(sunspots)} sunspots named. Drop one of the two."
        )
    given = {name: value for name, value in (declared[0] | declared[1]).items() if name in parameters.position}
    theta = parameters.vector(given)
    survey = Survey(plain, theta)
    points = survey.sample(theta, np.random.default_rng(0))
    degree = len(sunspots) or degree or max(survey.degree(theta), 0) or min(set(points) - {0}, default=1)
    names = sunspots or next(iter(ranked_partitions(plain, degree, points.get(degree, []))), ())
    if not names:
        raise SolutionError(
            f"No parameter values inside the bounds were found to be indeterminate of degree {degree}. Widen `bounds`, "
            "or give such values in `params`."
        )
    mixed = system.with_sunspots(names, *declared, LUBIK_SCHORFHEIDE, centre)
    if centre is not None and degree in points:
        _check_centre(mixed, [point[parameters.coefficients] for point in points[degree][:POINTS_TRIED]], plain)
    return mixed


def _check_centre(mixed: System, points: list[Array], plain: System) -> None:
    moving = [mixed.parameters.position[name] for name in plain.parameters.labels(plain.parameters.coefficients)]
    solver = Solver(mixed, mixed.parameters.values, np.array(moving, dtype=np.int64))
    boundaries = [solver.mixed().boundary[0] for x in points if solver(x)]
    if boundaries and np.isnan(boundaries).all():
        raise EstimationError(
            f"Moving '{mixed.declaration.centre}' alone does not make the model determinate, so it cannot centre M. "
            "Name another, such as the rule's response to inflation, or drop `centre`."
        )
