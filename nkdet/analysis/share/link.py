"""The values that a fit's parameters give those of a model, which may be another one. They are matched by name."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.robust.classifying import borrowed
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.exceptions import EstimationError
from nkdet.formula.graph import Tape
from nkdet.formula.system import System

COEFFICIENTS = ("structural", "ar")
"""The kinds of parameter that bear on the roots."""


@dataclass(frozen=True)
class Link:
    """A `model` without breaks or sunspots, with the values `base`. The `names` take theirs from the fit instead.

    Each of those is a parameter of the fit, or defined from some, and is in one of the `slots` of the fit's `tape`.
    `gradients` has a row for each, and a column for each of the fit's estimates. The user has set the `overridden`.
    """

    model: System
    base: Array
    names: list[str]
    tape: Tape
    slots: Array
    gradients: Array
    overridden: tuple[str, ...] = ()

    @property
    def estimated(self) -> list[str]:
        """The `names` that move with the estimates. The fit has fixed the others."""
        return [name for name, row in zip(self.names, self.gradients, strict=True) if row.any()]

    @property
    def used(self) -> Array:
        """Whether each of the fit's estimates reaches the model."""
        return np.asarray(self.gradients.any(axis=0))

    def __call__(self, thetas: Array) -> Array:
        """A row of the model's parameters for each row of the fit's."""
        points = np.tile(self.base, (len(thetas), 1))
        places = [self.model.parameters.position[name] for name in self.names]
        points[:, places] = [self.tape.run(theta)[self.slots] for theta in thetas]
        return points

    def holding(self, values: Mapping[str, float]) -> Link:
        """The link in which these values override the fit's and the model's own."""
        kept = np.array([name not in values for name in self.names], dtype=bool)
        return replace(
            self,
            base=self.model.parameters.vector(values, "params", self.base),
            names=list(itertools.compress(self.names, kept)),
            slots=self.slots[kept],
            gradients=self.gradients[kept],
            overridden=tuple(values),
        )


def links_to(estimate: Estimate, other: Source | None, overridden: list[str]) -> dict[int, Link]:
    """From a fit to the `other` model, or to its own, for each regime that gives it new values.

    The `overridden` names need no value in the model.
    """
    system = estimate.system
    first = _link(estimate, 0, other, overridden)
    nodes = system.equations.derived
    shared = {name for name in first.names if name not in nodes}
    shared |= system.equations.graph.parameters(nodes[name] for name in first.names if name in nodes)
    later = sorted(set(system.timeline.alike(shared)) - {0})
    return {0: first} | {regime: _link(estimate, regime, other, overridden) for regime in later}


def _link(estimate: Estimate, regime: int, other: Source | None, overridden: list[str]) -> Link:
    system, graph = estimate.system, estimate.system.equations.graph
    own, places = system.regime(regime)
    model, base = own, estimate.theta[places]
    if other is not None:
        other.system.refuse_breaks("determinacy_share's `model`", "Pass it without them. The fit may have breaks.")
        model, places = other.system.regime(0)
    elif not own.has_status:
        raise EstimationError(
            "These equations have no equilibrium of their own to classify. Pass a model of the whole economy that has "
            "the same names for their parameters, as in determinacy_share(economy)."
        )
    model.require_complete()

    kinds = dict(zip(own.parameters.names, own.parameters.kinds, strict=True))
    nodes = {name: graph.parameter(name) for name, kind in kinds.items() if kind in COEFFICIENTS}
    nodes |= own.equations.derived
    in_regime = graph.renamed(np.array(list(nodes.values()), dtype=np.int64), system.timeline.names[regime])
    values, gradients = system.evaluate(in_regime.tolist(), estimate.theta)
    shared = borrowed(own, dict(zip(nodes, values.tolist(), strict=True)), [], model)
    rows = [i for i, name in enumerate(nodes) if name in shared]
    if other is not None:
        given = [*shared, *overridden]
        base = (other.system.parameters.calibrated(None, given) if other.own is None else other.theta)[places]

    tape = graph.compile(in_regime[rows].tolist(), system.parameters.names)
    link = Link(model, base, list(shared), tape, tape.slots(in_regime[rows]), gradients[rows][:, estimate.fit.free])
    if not any(kinds.get(name) != "ar" for name in link.estimated):
        raise EstimationError(
            f"The model shares no estimated coefficient with the fit, which has {', '.join(estimate.names)}. Write its "
            f"equation with the same names. Its parameters are {', '.join(model.parameters.names)}."
        )
    return link


def read_settings(params: Any) -> tuple[list[dict[str, Any]], list[str]]:
    """Each combination of the values in `params`, and the names that have a list of them."""
    if params is None:
        return [{}], []
    if not hasattr(params, "items"):
        raise EstimationError("`params` must map names to values or to lists of values, as in {'trend': [0, 3, 6]}.")
    listed = [name for name, values in params.items() if np.ndim(values) > 0]
    choices = {name: list(values) if name in listed else [values] for name, values in params.items()}
    if empty := [name for name, values in choices.items() if not values]:
        raise EstimationError(f"`params` has an empty list for {empty[0]}. Give it at least one value.")
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())], listed
