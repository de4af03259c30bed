"""Which parameters belong to which equation."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.formula.system import System, belongs_to


def _slopes(system: System, row: int) -> set[str]:
    """The parameters on an equation's series. Constants and the effects of exogenous columns are not among them."""
    form = system.equations.forms[row]
    nodes = [node for (name, _), node in form.items() if name in system.series or name in system.fundamentals]
    return system.equations.graph.parameters(nodes)


def _of_its_shocks(system: System, row: int) -> set[str]:
    """The persistence and the size of an equation's shocks, and the measurement error of its series."""
    name, form = system.equations.names[row], system.equations.forms[row]
    shocks = {name}
    if system.declaration.shocks is not None:
        shocks = {term for term, _ in form if term in system.fundamentals}
    plain = system.plain.parameters
    generated = [one for one, kind in zip(plain.names, plain.kinds, strict=True) if kind != "structural"]
    own = {one for one in generated if belongs_to(one, shocks) or one == f"me.{name}"}
    tied = [node for one, node in system.equations.derived.items() if belongs_to(one, shocks)]
    return own | system.equations.graph.parameters(tied)


def equation_blocks(system: System) -> Array:
    """A row for each equation in each regime, which marks its parameters among those that are free.

    The sunspots' parameters go with every equation, since they answer to all of them.
    """
    free = system.parameters.labels(system.parameters.free)
    of_sunspots = system.plain.sunspot_parameters(system.sunspot_shocks)
    rows = []
    for row in range(len(system.equations.forms)):
        own = _slopes(system, row) | _of_its_shocks(system, row)
        for in_regime in system.timeline.names:
            if {in_regime.get(name, name) for name in own - of_sunspots}.intersection(free):
                names = {in_regime.get(name, name) for name in own | of_sunspots}
                rows.append(tuple(name in names for name in free))
    return np.array(list(dict.fromkeys(rows)), dtype=bool).reshape(len(set(rows)), len(free))
