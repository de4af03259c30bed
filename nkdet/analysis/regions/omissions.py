"""Determinate models with one common omission put back, each of which can pass for a sunspot."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nkdet._kernels.tape import MUL, SUB
from nkdet._typing import Array
from nkdet.formula.exog import Law
from nkdet.formula.expression import combine
from nkdet.formula.graph import ONE, ZERO
from nkdet.formula.system import System
from nkdet.likelihood.kalman_likelihood import ExactLikelihood

NOISE = 0.2
"""Measurement errors start at this share of their series' standard deviation."""

TRIM = 0.15
"""The share of the sample at each end in which the means cannot shift."""

DRIVER = "omitted.driver"


class Wider(NamedTuple):
    """The likelihood of a wider model. A date that was `searched` for counts as one more parameter."""

    likelihood: ExactLikelihood
    searched: int = 0


def omissions(likelihood: ExactLikelihood) -> dict[str, Wider]:
    """The wider models by name. One that would add nothing is left out."""
    system, declaration = likelihood.system, likelihood.system.declaration
    systems = {"omitted lags": _with_more_lags(system)}
    if exact := [name for name in system.observed if name not in declaration.measurement_error]:
        starts = {f"me.{name}": NOISE * system.units.sizes[name] for name in exact}
        systems["measurement error"] = system.variant(
            measurement_error=(*declaration.measurement_error, *exact), params=declaration.params | starts
        )
    if declaration.shocks is None and declaration.errors == "iid":
        systems["autocorrelated shocks"] = system.variant(errors="ar1")
    if declaration.error_cov == "diagonal" and len(system.shocks) > 1:
        systems["correlated shocks"] = system.variant(error_cov="full")
    free = len(system.parameters.free)
    wider = {
        name: Wider(likelihood.for_system(one)) for name, one in systems.items() if len(one.parameters.free) > free
    }
    wider["a shift in the means"] = Wider(_with_moving_means(likelihood, _likeliest_step(likelihood.y)), searched=1)
    wider["a trend"] = Wider(_with_moving_means(likelihood, np.linspace(0, 1, len(likelihood.y))))
    return wider


def _centred(y: Array) -> Array:
    return np.nan_to_num(y - np.nanmean(y, axis=0))


def _likeliest_step(y: Array) -> Array:
    """A dummy from the date at which a shift in all the means explains most of the standardised series."""
    nobs, sums = len(y), np.cumsum(_centred(y) / np.nanstd(y, axis=0), axis=0)
    dates = np.arange(max(int(TRIM * nobs), 1), nobs - int(TRIM * nobs))
    explained = np.sum(sums[dates - 1] ** 2, axis=1) / (dates * (nobs - dates))
    return (np.arange(nobs) >= dates[np.argmax(explained)]).astype(float)


def _with_moving_means(likelihood: ExactLikelihood, driver: Array) -> ExactLikelihood:
    """The equations hold for each observed series less a multiple of `driver`, which agents expect to last."""
    system, driver = likelihood.system, driver - driver.mean()
    equations, slopes = system.equations, driver @ _centred(likelihood.y) / (driver @ driver)
    added = {f"omitted.{name}": float(slope) for name, slope in zip(system.observed, slopes, strict=True)}
    graph, forms = equations.graph, [dict(form) for form in equations.forms]
    for form, original in zip(forms, equations.forms, strict=True):
        for (name, offset), node in original.items():
            if name in system.observed:
                weight = graph.apply(MUL, node, graph.parameter(f"omitted.{name}"))
                combine(graph, SUB, form, {(DRIVER, min(offset, 0)): weight})
    shifted = System(
        replace(system.declaration, exog=system.declaration.exog | {DRIVER: 1.0}),
        replace(equations, forms=tuple(forms), parameters=equations.parameters | added, origin=None),
        {**system.measured, DRIVER: float(driver.std())},
        {**system.laws, DRIVER: Law(persistence=1.0, deterministic=True)},
    )
    return ExactLikelihood(shifted, np.column_stack([likelihood.values, driver]), likelihood.options)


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
    longer = replace(equations, forms=tuple(forms), parameters=equations.parameters | added, origin=None)
    return System(system.declaration, longer, system.measured, system.laws)
