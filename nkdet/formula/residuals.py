"""The equations as residuals that can be evaluated on the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nkdet._kernels.tape import MUL, SUB
from nkdet._typing import Array
from nkdet.formula.expression import INTERCEPT, Form, Key, combine
from nkdet.formula.graph import ZERO, Tape

if TYPE_CHECKING:
    from nkdet.formula.system import System


@dataclass(frozen=True)
class Residuals:
    """h_t = C w_t: the equations with realised values for expectations and the autocorrelation taken out.

    `terms` names the entries of w_t, and `nodes` and `slots` those of C.
    """

    tape: Tape
    terms: tuple[Key, ...]
    nodes: Array
    slots: Array


def residuals_by_regime(system: System) -> tuple[Residuals, ...]:
    """They share their terms and their tape."""
    graph = system.equations.graph
    forms = [
        {key: node for key, node in form.items() if key == INTERCEPT or key[0] in (*system.series, *system.exog)}
        for form in system.equations.forms
    ]
    rows: list[Form] = [dict(form) for form in forms]
    if system.declaration.errors != "iid":
        for row, weights in zip(rows, system.persistence(system.fundamentals), strict=True):
            for weight, form in zip(weights, forms, strict=True):
                lagged = {
                    key if key == INTERCEPT else (key[0], key[1] - 1): graph.apply(MUL, int(weight), node)
                    for key, node in form.items()
                    if weight != ZERO
                }
                combine(graph, SUB, row, lagged)
    terms = tuple(dict.fromkeys(key for row in rows for key in row))
    nodes = np.array([[row.get(key, ZERO) for key in terms] for row in rows], dtype=np.int64)
    every = [graph.renamed(nodes, names) for names in system.timeline.names]
    tape = graph.compile(np.ravel(every).tolist(), system.parameters.names)
    return tuple(Residuals(tape, terms, own, tape.slots(own)) for own in every)
