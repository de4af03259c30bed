"""Equations that hold for each observed series less a constant of its own, or less a multiple of a column."""

from __future__ import annotations

from collections.abc import Mapping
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
