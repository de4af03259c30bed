"""Equations with constants or exogenous terms added, or with those taken out."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from nkdet._kernels.tape import MUL, SUB
from nkdet.formula.equations import Equations
from nkdet.formula.expression import INTERCEPT, combine

OFFSET = "offset."


def with_offsets(equations: Equations, starts: Mapping[str, float], driver: str | None = None) -> Equations:
    """Each series in `starts` becomes itself less `offset.<series>`, times a `driver` that agents expect to last."""
    graph, forms = equations.graph, [dict(form) for form in equations.forms]
    prefix = OFFSET if driver is None else f"{driver}."
    for form, original in zip(forms, equations.forms, strict=True):
        for (name, offset), node in original.items():
            if name in starts:
                weight = graph.apply(MUL, node, graph.parameter(prefix + name))
                combine(graph, SUB, form, {INTERCEPT if driver is None else (driver, min(offset, 0)): weight})
    added = {prefix + name: start for name, start in starts.items()}
    return replace(equations, forms=tuple(forms), parameters=equations.parameters | added, origin=None)


def without_columns(equations: Equations, names: Collection[str]) -> Equations:
    """Less the terms in some exogenous columns, and the parameters that only those use."""
    graph = equations.graph
    forms = tuple({key: node for key, node in form.items() if key[0] not in names} for form in equations.forms)
    before, after = (
        graph.parameters(node for form in each for node in form.values()) for each in (equations.forms, forms)
    )
    idle = {name for name in before - after if name in equations.parameters}
    origin = equations.origin and (
        replace(equations.origin[0], dropped=(*equations.origin[0].dropped, *names)),
        equations.origin[1],
    )
    return replace(
        equations,
        forms=forms,
        parameters={name: start for name, start in equations.parameters.items() if name not in idle},
        derived={name: node for name, node in equations.derived.items() if not idle & graph.parameters([node])},
        origin=origin,
    )
