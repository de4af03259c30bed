"""The parameter values of one system, as values of another that shares some of their names."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.formula.system import System


def sources(source: System, target: System) -> dict[str, int]:
    """The place of each name among the parameters of `source`.

    A parameter that only the breaks of `target` add has the place of the one that holds in `source` at its date.
    """
    position = dict(source.parameters.position)
    for name, (plain, regime) in target.parameters.versions.items():
        then = source.timeline.names[source.timeline.regimes(target.timeline.starts[regime - 1], 1)[0]]
        if name not in position and then.get(plain, plain) in position:
            position[name] = position[then.get(plain, plain)]
    return position


def carry_over(
    source: System, theta: Array, target: System, rest: Array | None = None, *, as_start: bool = True
) -> Array:
    """The values theta of `source` in the order of `target`, whose other parameters take the values in `rest`.

    By default those are its start values, in natural units. A start keeps the target's fixed values and its bounds.
    """
    position, parameters = sources(source, target), target.parameters
    values = target.in_natural_units(parameters.values) if rest is None else rest.copy()
    places = [i for i in (parameters.free if as_start else range(len(values))) if parameters.names[i] in position]
    values[places] = theta[[position[parameters.names[i]] for i in places]]
    if as_start:
        values[places] = np.clip(values[places], parameters.lower[places], parameters.upper[places])
    return values
