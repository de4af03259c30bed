"""Determinate models with one common omission put back, each of which can pass for a sunspot."""

from __future__ import annotations

from dataclasses import replace

from nkdet._kernels.tape import MUL, SUB
from nkdet.formula.expression import combine
from nkdet.formula.graph import ONE, ZERO
from nkdet.formula.system import System

NOISE = 0.2
"""Measurement errors start at this share of their series' standard deviation."""


def omissions(system: System) -> dict[str, System]:
    """The wider models by name. One that would add nothing is left out."""
    declaration = system.declaration
    wider = {"omitted lags": _with_more_lags(system)}
    if exact := [name for name in system.observed if name not in declaration.measurement_error]:
        starts = {f"me.{name}": NOISE * system.units.sizes[name] for name in exact}
        wider["measurement error"] = system.variant(
            measurement_error=(*declaration.measurement_error, *exact), params=declaration.params | starts
        )
    if declaration.shocks is None and declaration.errors == "iid":
        wider["autocorrelated shocks"] = system.variant(errors="ar1")
    if declaration.error_cov == "diagonal" and len(system.shocks) > 1:
        wider["correlated shocks"] = system.variant(error_cov="full")
    return {name: other for name, other in wider.items() if len(other.parameters.free) > len(system.parameters.free)}


def _with_more_lags(system: System) -> System:
    """Each dynamic equation gains c*(L.x - L2.x) in its own series x, or that difference at its longest lag.

    A difference leaves the long run alone, and with it the boundary of determinacy in most models.
    """
    equations, shocks = system.equations, system.declaration.shocks
    graph, forms, added = equations.graph, [], {}
    for name, form in zip(equations.names, equations.forms, strict=True):
        forms.append(dict(form))
        used = [(series, offset) for series, offset in form if series in system.series]
        if shocks is not None and not any(offset > 0 or series in shocks for series, offset in form):
            continue
        own = name if any(series == name for series, _ in used) else used[0][0]
        lag = max([1, *(-offset for series, offset in used if series == own)])
        added[f"omitted.{name}"] = 0.0
        weight = graph.apply(MUL, graph.parameter(f"omitted.{name}"), form.get((own, 0), ONE))
        combine(graph, SUB, forms[-1], {(own, -lag): weight, (own, -lag - 1): graph.apply(SUB, ZERO, weight)})
    longer = replace(equations, forms=tuple(forms), parameters=equations.parameters | added)
    return System(system.declaration, longer, system.measured, system.laws)
