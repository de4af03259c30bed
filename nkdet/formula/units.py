"""The natural size of each series, equation, shock and parameter.

Steps, tolerances and random starts are set against these, so that the units of the data do not matter.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.formula.declaration import Declaration
from nkdet.formula.equations import Equations
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.parameters import Parameters

ORDINARY = 30.0
"""A parameter whose natural size is within this factor of 1 is taken to be of size 1."""

FIRM, GIVEN, GUESSED, NOTHING_KNOWN = 1.0, 1e-2, 1e-4, 1e-6
"""The weights of what is known of a size: from a fixed coefficient, a given start, a default start, or nothing."""


@dataclass(frozen=True)
class Units:
    """`sizes` is by the name of a series, an exogenous column or an explicit shock.

    `parameters` has 1 for a parameter of an ordinary size, and `unrounded` has that size as it is.
    """

    sizes: dict[str, float]
    equations: Array
    shocks: Array
    parameters: Array
    unrounded: Array


def natural_units(
    declaration: Declaration,
    equations: Equations,
    parameters: Parameters,
    *,
    shocks: tuple[str, ...],
    sunspot_series: list[str],
    measured: Mapping[str, float],
) -> Units:
    """From the sizes `measured` in the data, taking the terms of an equation to be alike in size."""
    terms = [(row, key[0], node) for row, form in enumerate(equations.forms) for key, node in form.items()]
    nodes = np.array([node for _, _, node in terms], dtype=np.int64)
    tape, free = equations.graph.compile(nodes.tolist(), parameters.names), parameters.free
    theta = parameters.values.copy()
    theta[free] = np.where(theta[free] == 0, 0.1, theta[free])
    with np.errstate(all="ignore"):
        values = np.abs(tape.run(theta)[tape.slots(nodes)])
        slopes = np.nan_to_num(tape.jacobian(theta, tape.slots(nodes), free))

    known = {INTERCEPT[0]: 1.0, **measured}
    for shock in declaration.shocks or ():
        if declaration.fixed.get(f"sigma.{shock}"):
            known[shock] = declaration.fixed[f"sigma.{shock}"]
    guessed = np.array([name not in parameters.given for name in parameters.labels(free)], dtype=bool)
    weights = np.where(slopes[:, guessed].any(axis=1), GUESSED, np.where(slopes.any(axis=1), GIVEN, FIRM))
    usable = [
        (row, name, value, weight)
        for (row, name, _), value, weight in zip(terms, values.tolist(), weights.tolist(), strict=True)
        if name != INTERCEPT[0] and 0 < value < math.inf
    ]
    names = list(dict.fromkeys([*(name for _, name, _ in terms), *(declaration.shocks or ())]))
    typical = float(np.mean(np.log(list(measured.values())))) if measured else 0.0
    sizes, by_equation = _balance(usable, names, len(equations.forms), known, typical)

    own = by_equation if declaration.shocks is None else [sizes[name] for name in declaration.shocks]
    by_shock = np.array([*own, *(sizes[name] for name in sunspot_series)])
    unrounded = np.ones(len(theta))
    reach = np.array([sizes[name] / by_equation[row] for row, name, _ in terms])[:, None] * np.abs(slopes)
    for j, i in enumerate(free):
        name, kind = parameters.names[i], parameters.kinds[i]
        if kind != "structural":
            size = _generated_size(name, kind, dict(zip(shocks, by_shock, strict=True)), sizes)
        else:
            # Of the coefficients that it moves, the one that calls for the least unusual size decides.
            size = min(1 / reach[reach[:, j] > 0, j], key=lambda one: abs(math.log(one)), default=1.0)
            if not 1 / ORDINARY < size < ORDINARY:
                elsewhere = theta.copy()
                elsewhere[i] *= 1.01
                if not np.allclose(tape.jacobian(elsewhere, tape.slots(nodes), free[[j]])[:, 0], slopes[:, j], atol=0):
                    # A coefficient that is not linear in the parameter says nothing of its size, but a start does.
                    size = abs(theta[i]) if abs(math.log10(abs(theta[i]))) > 3 else 1.0
        unrounded[i] = min(size, ORDINARY * (parameters.upper[i] - parameters.lower[i]))
    is_ordinary = (unrounded > 1 / ORDINARY) & (unrounded < ORDINARY)
    return Units(sizes, by_equation, by_shock, np.where(is_ordinary, 1.0, unrounded), unrounded)


def _balance(
    terms: list[tuple[int, str, float, float]], names: list[str], count: int, known: dict[str, float], typical: float
) -> tuple[dict[str, float], Array]:
    """The sizes of the names and of the equations, from terms (equation, name, coefficient, weight).

    The unknown ones come from least squares in logs. An equation is then as large as its largest firm term.
    """
    unknown = {name: count + j for j, name in enumerate(name for name in names if name not in known)}
    normal = NOTHING_KNOWN * np.eye(count + len(unknown))
    target = np.full(len(normal), NOTHING_KNOWN * typical)
    for row, name, value, weight in terms:
        gap = math.log(value * known.get(name, 1.0))
        normal[row, row] += weight
        target[row] += weight * gap
        if (column := unknown.get(name)) is not None:
            normal[column, column] += weight
            normal[row, column] = normal[column, row] = normal[row, column] - weight
            target[column] -= weight * gap
    fitted = np.exp(np.linalg.solve(normal, target))
    sizes = known | {name: float(fitted[column]) for name, column in unknown.items()}
    largest = np.zeros(count)
    for row, name, value, weight in terms:
        if weight == FIRM:
            largest[row] = max(largest[row], value * sizes[name])
    return sizes, np.where(largest > 0, largest, fitted[:count])


def _generated_size(name: str, kind: str, shocks: Mapping[str, float], series: Mapping[str, float]) -> float:
    """Names may hold dots themselves, so each is matched whole."""
    if kind == "me":
        return series[name.removeprefix("me.")]
    for row, size in shocks.items():
        if name == f"sigma.{row}":
            return size
        if kind == "news" and name.startswith(f"news.{row}."):
            return size / series[name.removeprefix(f"news.{row}.")]
        if name.startswith(f"{kind}.{row}.") and (column := name.removeprefix(f"{kind}.{row}.")) in shocks:
            return {"chol": size, "ar": size / shocks[column]}.get(kind, 1.0)
    return 1.0
