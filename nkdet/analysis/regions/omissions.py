"""Models with one common omission put back. Each can pass for a sunspot, or hide one."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nkdet import thresholds
from nkdet._kernels.tape import ADD, MUL, SUB
from nkdet._typing import Array
from nkdet.exceptions import FormulaError
from nkdet.formula.exog import Law
from nkdet.formula.expression import combine
from nkdet.formula.graph import ONE
from nkdet.formula.offsets import OFFSET, with_offsets
from nkdet.formula.system import System
from nkdet.formula.timeline import check_breaks, named_by, parameters_on
from nkdet.likelihood.kalman_likelihood import ExactLikelihood

FIRST_NOISE = 0.2
"""Measurement errors start at this share of their series' standard deviation."""

DRIVER = "omitted.driver"
SPREADS = ("sigma.", "corr.", "cov.", "chol.")

LAGS, NOISE, SHIFT, TREND = "omitted lags", "measurement error", "a shift in the means", "a trend"
AUTOCORRELATED, FREE_SUNSPOTS = "autocorrelated shocks", "unrestricted sunspots"
VOLATILITY, OTHERS = "a break in volatility", "a break in every parameter"
CORRELATED, FREE_COVARIANCE = "correlated shocks", "an unrestricted covariance of the shocks"


class Wider(NamedTuple):
    """The likelihood of a wider model. A date that was `searched` for counts as one more parameter."""

    likelihood: ExactLikelihood
    searched: int = 0


def omissions(likelihood: ExactLikelihood) -> dict[str, Wider]:
    """The wider models by name. One that would add nothing is left out."""
    system, declaration = likelihood.system, likelihood.system.declaration
    exact = [name for name in system.observed if name not in declaration.measurement_error]
    systems = {LAGS: _with_more_lags(system), NOISE: with_noise(system, exact)}
    if declaration.shocks is None and (declaration.errors == "iid" or _any_named("ar.", system)):
        systems[AUTOCORRELATED] = _unrestricted(system, "ar.", errors=declaration.errors.replace("iid", "ar1"))
    is_restricted = _any_named(SPREADS, system) or any(name.startswith(SPREADS) for name in declaration.bounds)
    if not is_restricted and declaration.error_cov == "diagonal":
        systems[CORRELATED] = system.variant(error_cov="full")
    systems = {name: one for name, one in systems.items() if len(one.parameters.free) > len(system.parameters.free)}
    if is_restricted:
        systems[FREE_COVARIANCE] = _unrestricted(system, SPREADS, error_cov="full")
    if any(system.timeline.eras):
        changing = {VOLATILITY: _changing_too(system, ("sigma.", "chol.")), OTHERS: _changing_too(system, ("",))}
        systems |= {
            name: one for name, one in changing.items() if len(one.parameters.free) > len(system.parameters.free)
        }
    wider = {name: Wider(likelihood.for_system(one)) for name, one in systems.items()}
    wider[SHIFT] = Wider(_with_moving_means(likelihood, _likeliest_step(likelihood.y)), searched=1)
    wider[TREND] = Wider(_with_moving_means(likelihood, np.linspace(0, 1, len(likelihood.y))))
    return wider


def _changing_too(system: System, prefixes: tuple[str, ...]) -> System:
    """The system in which such free parameters change wherever a coefficient does, unless they already do."""
    own, bare = system.declaration, system.regime(0)[0].parameters
    slopes, breaks = parameters_on(system.equations, True), list(own.breaks)
    names = [name for name in bare.labels(bare.free) if name.startswith(prefixes) and not name.startswith(OFFSET)]
    for one, name in itertools.product(own.breaks, names):
        if slopes.intersection(named_by(one, bare)):
            with suppress(FormulaError):
                added, others = replace(one, names=(name,)), [each for each in breaks if name in named_by(each, bare)]
                check_breaks([*(replace(each, names=(name,)) for each in others), added], bare, ())
                breaks.append(added)
    return system.variant(breaks=tuple(breaks))


def with_noise(system: System, names: Sequence[str]) -> System:
    """The system with measurement error in these series too."""
    own, starts = system.declaration, {f"me.{name}": FIRST_NOISE * system.units.sizes[name] for name in names}
    return system.variant(measurement_error=(*own.measurement_error, *names), params=own.params | starts)


def _any_named(prefix: str | tuple[str, ...], system: System) -> bool:
    """Whether such a parameter is fixed, or tied to others by `:=`."""
    return any(name.startswith(prefix) for name in (*system.declaration.fixed, *system.equations.derived))


def _unrestricted(system: System, prefix: str | tuple[str, ...], **changes: Any) -> System:
    """The system with nothing declared of such parameters. One that served only to tie them together is held."""
    equations, own = system.equations, system.declaration
    forms = [node for form in equations.forms for node in form.values()]
    if any(name.startswith(prefix) for name in equations.graph.parameters(forms)):
        return system
    derived = {name: node for name, node in equations.derived.items() if not name.startswith(prefix)}
    derived = {
        name: node
        for name, node in derived.items()
        if not any(one.startswith(prefix) for one in equations.graph.parameters([node]))
    }
    used = equations.graph.parameters([*forms, *(node for name, node in derived.items() if "." in name)])
    values = dict(zip(system.parameters.names, system.parameters.values.tolist(), strict=True))
    idle = {name: values[name] for name in equations.parameters if name not in used}

    def kept(option: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in option.items() if not name.startswith(prefix) and name not in idle}

    freed = replace(own, params=kept(own.params), fixed=kept(own.fixed) | idle, bounds=kept(own.bounds), **changes)
    return System(freed, replace(equations, derived=derived, origin=None), system.measured, system.laws)


def _centred(y: Array) -> Array:
    return np.nan_to_num(y - np.nanmean(y, axis=0))


def _likeliest_step(y: Array) -> Array:
    """A dummy from the date at which a shift in all the means explains most of the standardised series."""
    nobs, sums = len(y), np.cumsum(_centred(y) / np.nanstd(y, axis=0), axis=0)
    dates = np.arange(max(int(thresholds.TRIM * nobs), 1), nobs - int(thresholds.TRIM * nobs))
    explained = np.sum(sums[dates - 1] ** 2, axis=1) / (dates * (nobs - dates))
    return (np.arange(nobs) >= dates[np.argmax(explained)]).astype(float)


def _with_moving_means(likelihood: ExactLikelihood, driver: Array) -> ExactLikelihood:
    """The equations hold for each observed series less a multiple of `driver`, which agents expect to last."""
    system, driver = likelihood.system, driver - driver.mean()
    slopes = driver @ _centred(likelihood.y) / (driver @ driver)
    shifted = System(
        replace(system.declaration, exog=system.declaration.exog | {DRIVER: 1.0}),
        with_offsets(system.equations, dict(zip(system.observed, slopes.tolist(), strict=True)), DRIVER),
        {**system.measured, DRIVER: float(driver.std())},
        {**system.laws, DRIVER: Law(persistence=1.0, deterministic=True)},
    )
    return ExactLikelihood(shifted, np.column_stack([likelihood.values, driver]), likelihood.options, likelihood.first)


def own_lag(system: System, row: int) -> tuple[str, int] | None:
    """An equation's own series and its longest lag there. None for an identity."""
    name, form, shocks = system.equations.names[row], system.equations.forms[row], system.declaration.shocks
    if shocks is not None and not any(offset > 0 or series in shocks for series, offset in form):
        return None
    used = [(series, offset) for series, offset in form if series in system.series]
    own = name if any(series == name for series, _ in used) else used[0][0]
    return own, max([0, *(-offset for series, offset in used if series == own)])


def with_terms(system: System, terms: Mapping[int, tuple[str, str, Mapping[int, int]]]) -> System:
    """Each of these equations gains a new parameter times a series at some offsets, each with a sign."""
    equations = system.equations
    graph, forms = equations.graph, [dict(form) for form in equations.forms]
    for row, (parameter, series, signs) in terms.items():
        weight = graph.apply(MUL, graph.parameter(parameter), forms[row].get((series, 0), ONE))
        for offset, sign in signs.items():
            combine(graph, SUB if sign > 0 else ADD, forms[row], {(series, offset): weight})
    added = {parameter: 0.0 for parameter, _, _ in terms.values()}
    longer = replace(equations, forms=tuple(forms), parameters=equations.parameters | added, origin=None)
    return System(system.declaration, longer, system.measured, system.laws)


def _with_more_lags(system: System) -> System:
    """Each dynamic equation gains c*(L.x - L2.x) in its own series x, or that difference at its longest lag.

    A difference leaves the long run alone, and with it the boundary of determinacy in most models.
    """
    terms = {}
    for row, name in enumerate(system.equations.names):
        if found := own_lag(system, row):
            lag = max(found[1], 1)
            terms[row] = f"omitted.{name}", found[0], {-lag: 1, -lag - 1: -1}
    return with_terms(system, terms)
