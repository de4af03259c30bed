"""One search for a minimum, by the compiled optimiser of `_kernels/search.py`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nkdet._kernels import search
from nkdet._kernels.jit import compile_ahead, needs_compiling
from nkdet._kernels.search import Walk
from nkdet._typing import Array, Objective
from nkdet.optimize.box import Box
from nkdet.storage.codec import stored

CONVERGED, EDGE, STALLED, DIVERGED, UNDEFINED = "converged", "edge", "stalled", "diverged", "undefined"
FAILURES = {
    EDGE: "it ended at the edge of the admissible region, such as where a root reaches 1 or two roots meet",
    STALLED: "it stopped making progress",
    DIVERGED: "a parameter ran off to infinity",
    UNDEFINED: "the criterion is undefined at its start",
}
_ENDS = {
    search.CONVERGED: CONVERGED,
    search.EDGE: EDGE,
    search.STALLED: STALLED,
    search.DIVERGED: DIVERGED,
    search.UNDEFINED: UNDEFINED,
}
SHARP = 1e-4
"""An optimum whose `flatness` is above this has a bowl that other searches can be seen to enter."""

_NO_VECTOR, _NO_MATRIX = np.zeros(0), np.zeros((0, 0))


class Precision(NamedTuple):
    """The least gain worth a step, the relative step that measures a Hessian, and the size of the best end's bowl."""

    tolerance: float
    probe: float
    bowl: float


EXACT = Precision(tolerance=1e-11, probe=1e-6, bowl=0.02)
ROUGH = Precision(tolerance=1e-6, probe=1e-4, bowl=0.02)
"""For a criterion with fewer accurate digits."""

SKETCH = Precision(tolerance=3e-4, probe=1e-6, bowl=0.2)
"""For a search whose end is refined if it matters."""


@stored("optimum", "x value status flatness", leave_out="hessian")
@dataclass(frozen=True)
class Optimum:
    """Where a search ended. A `flatness` near 0 means that the criterion is flat in some direction.

    `hessian` is a positive definite approximation: at the end if the search converged, else at its start.
    """

    x: Array
    value: float
    status: str
    flatness: float = 0.0
    hessian: Array | None = None


def _finished_walk(size: int) -> Walk:
    vectors = dict.fromkeys(Walk._fields, _NO_VECTOR) | {"trial": np.zeros(size), "trial_grad": np.zeros(size)}
    matrices = dict.fromkeys(("hessian", "first", "best_hessian"), _NO_MATRIX)
    walk = Walk(**vectors | matrices | {"state": np.zeros(1, search.STATE)})
    walk.state["phase"] = search.CONVERGED
    return walk


def compile_search_ahead() -> None:
    """On a first run, have another core compile the optimiser while this one compiles the criterion."""
    if needs_compiling(search.advance):
        compile_ahead(search.advance, _finished_walk(0))


class Compiled:
    """An objective that can skip its gradient, and drive a whole search without returning to Python."""

    def __init__(self, size: int) -> None:
        self._once = _finished_walk(size)
        self._found, self._wants_gradient = self._once.state["found"], self._once.state["wants_gradient"]

    def drive(self, walk: Walk) -> None:
        """Evaluate at each trial point of a search until it ends."""
        raise NotImplementedError

    def value(self, x: Array) -> float:
        """The criterion alone."""
        self._once.trial[:], self._wants_gradient[0] = x, False
        self.drive(self._once)
        return float(self._found[0])

    def __call__(self, x: Array, grad: Array) -> float:
        self._once.trial[:], self._wants_gradient[0] = x, True
        self.drive(self._once)
        grad[:] = self._once.trial_grad
        return float(self._found[0])


def value_of(objective: Objective, size: int) -> Callable[[Array], float]:
    """An objective as a function of x alone."""
    if hasattr(objective, "value"):
        value: Callable[[Array], float] = objective.value
        return value
    spare = np.zeros(size)
    return lambda x: objective(x, spare)


def minimize(
    objective: Objective,
    start: Array,
    box: Box,
    *,
    best: Optimum | None = None,
    precision: Precision = EXACT,
    guess: Array | None = None,
    scale: Array | None = None,
    hopeless: float = math.inf,
) -> Optimum:
    """Search from `start` until a Newton step would gain less than the `precision` asks.

    `best` is the best end so far: a search that heads straight for it stops early, and a worse optimum is not
    confirmed. `guess` stands in for the first Hessian, and `scale`
    for the box's. The search stalls as soon as it looks unable to get below `hopeless`.
    """
    size = len(start)
    if not size:
        value = value_of(objective, 0)(_NO_VECTOR)
        return Optimum(start, value, CONVERGED, 1.0) if value < math.inf else Optimum(start, math.inf, UNDEFINED)
    bowl = best.hessian if best and best.status == CONVERGED and best.flatness >= SHARP else None
    walk = Walk(
        state=np.zeros(1, search.STATE),
        trial=np.minimum(np.maximum(start, box.lower), box.upper),
        trial_grad=np.zeros(size),
        x=np.zeros(size),
        grad=np.zeros(size),
        hessian=np.zeros((size, size)) if guess is None else guess.copy(),
        first=np.zeros((size, size)),
        lower=box.lower,
        upper=box.upper,
        unit=box.unit,
        scale=box.scale if scale is None else scale,
        best_x=np.ascontiguousarray(best.x) if best else _NO_VECTOR,
        best_hessian=_NO_MATRIX if bowl is None else bowl,
    )
    state = walk.state[0]
    state["tolerance"], state["probe"], state["bowl"] = precision
    state["best_value"], state["can_join"] = best.value if best else math.inf, bowl is not None
    state["guessed"], state["hopeless"], state["wants_gradient"] = guess is not None, hopeless, True
    if isinstance(objective, Compiled):
        objective.drive(walk)
    else:
        found, going = walk.state["found"], True
        while going:
            found[0] = objective(walk.trial, walk.trial_grad)
            going = search.advance(walk)
    if best and state["phase"] == search.JOINED:
        return replace(best)
    status = _ENDS[state["phase"]]
    if status == UNDEFINED:
        return Optimum(walk.x, math.inf, UNDEFINED)
    hessian = walk.hessian if status == CONVERGED else walk.first
    return Optimum(walk.x, float(state["value"]), status, float(state["flatness"]), hessian)
