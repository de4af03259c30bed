"""The bounds of a search of the regions: narrowed to the priors' supports, or relaxed where they bind."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.optimize.covariance import at_bounds

Range = tuple[float, float]

MARKS = (-1.0, 0.0, 1.0)


def _support(prior: Any) -> Range:
    low, high = map(float, prior.support())
    margin = 0.0 if prior.dist.name == "uniform" else thresholds.INSIDE * float(np.diff(prior.ppf([0.25, 0.75]))[0])
    return low + margin, high - margin


def _with_bounds(system: System, ranges: Mapping[str, Range]) -> System:
    own, parameters = system.declaration, system.parameters
    given = {name: parameters.values[parameters.position[name]] for name in ranges if name in parameters.given}
    moved = {name: inside for name, value in given.items() if (inside := float(np.clip(value, *ranges[name]))) != value}
    return system.variant(bounds=own.bounds | dict(ranges), params=own.params | moved) if ranges else system


def inside_supports(system: System, priors: Mapping[str, Any]) -> System:
    """The system with each coefficient bounded by its prior's support too."""
    parameters, ranges = system.parameters, {}
    for i in parameters.coefficients:
        if (prior := priors.get(name := parameters.names[i], priors.get(parameters.plain_name(name)))) is not None:
            (low, high), own = _support(prior), (float(parameters.lower[i]), float(parameters.upper[i]))
            if (both := (max(low, own[0]), min(high, own[1]))) != own and both[0] < both[1]:
                ranges[name] = both
    return _with_bounds(system, ranges)


def on_bounds(system: System, theta: Array) -> list[tuple[str, float]]:
    """The free coefficients that are on a bound, each with that bound."""
    parameters, free = system.parameters, system.parameters.coefficients
    held = free[at_bounds(theta[free], parameters.lower[free], parameters.upper[free], system.units.parameters[free])]
    ends = [min(parameters.lower[i], parameters.upper[i], key=lambda end: abs(end - theta[i])) for i in held]
    return list(zip(parameters.labels(held), map(float, ends), strict=True))


def _further(bound: float, step: float) -> float:
    """The bound moved by `step`. One that stops short of 0, 1 or -1 goes no further than that."""
    passed = [mark for mark in MARKS if 0 < (mark - bound) / step < 1]
    return min(passed, key=lambda mark: abs(mark - bound), default=bound + step)


def relaxed(system: System, ends: Collection[tuple[str, float]], priors: Mapping[str, Any]) -> System:
    """The system with these (coefficient, bound) pairs moved out, as far as stationarity and the priors allow."""
    parameters, ranges = system.parameters, dict[str, Range]()
    for name, bound in ends:
        i = parameters.position[name]
        low, high = own = float(parameters.lower[i]), float(parameters.upper[i])
        step = thresholds.RELAXED * (
            high - low if math.isfinite(high - low) else max(abs(bound), system.units.parameters[i])
        )
        most = thresholds.MOST_PERSISTENT if parameters.kinds[i] == "ar" else math.inf
        least = -most
        if (prior := priors.get(name, priors.get(parameters.plain_name(name)))) is not None:
            least, most = np.clip(_support(prior), least, most).tolist()
        wider = list(ranges.get(name, own))
        if bound - low < high - bound:
            wider[0] = min(max(_further(low, -step), least), low)
        else:
            wider[1] = max(min(_further(high, step), most), high)
        if tuple(wider) != own:
            ranges[name] = (wider[0], wider[1])
    return _with_bounds(system, ranges)
