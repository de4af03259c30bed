"""A quasi-Newton search inside bounds, for criteria that are undefined in part of the space.

The search starts from a measured Hessian, which makes it indifferent to the scale of the parameters, and
measures it again before it claims convergence, so a stale approximation cannot stop it early.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nkdet._kernels.search import accept_step, make_definite, newton_step, shorten
from nkdet._typing import Array, Objective

CONVERGED, EDGE, STALLED, DIVERGED, UNDEFINED = "converged", "edge", "stalled", "diverged", "undefined"
FAR = 50.0
CRAWL, CRAWL_SHARE = 1e-2, 0.1
"""A step that gains less than this, or than this share of the way to the best end, is getting nowhere."""

BUMPS = 2
"""After more steps than this that crawl along a wall, the search has ended on an edge."""

FAILURES = {
    EDGE: "it ended at the edge of the admissible region, such as where a root reaches 1 or two roots meet",
    STALLED: "it stopped making progress",
    DIVERGED: "a parameter ran off to infinity",
    UNDEFINED: "the criterion is undefined at its start",
}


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


class NumericGradient:
    """Makes an objective of a function that has no gradient, by central differences.

    A search calls `value` on its own for trial points, and pays for the gradient only where it moves.
    """

    def __init__(self, value: Callable[[Array], float]) -> None:
        self.value = value

    def __call__(self, x: Array, grad: Array) -> float:
        centre = self.value(x)
        return centre if math.isfinite(centre) and self.gradient(x, centre, grad) else math.inf

    def gradient(self, x: Array, centre: float, grad: Array) -> bool:
        """Fill `grad`, with one-sided differences beside a wall. False if there is no room for either."""
        moved = x.copy()
        for i, at in enumerate(x.tolist()):
            step = 2e-6 * max(abs(at), 1e-2)
            moved[i] = at + step
            above = self.value(moved)
            moved[i] = at - step
            below = self.value(moved)
            moved[i] = at
            slopes = [s for s in ((above - centre) / step, (centre - below) / step) if math.isfinite(s)]
            if not slopes:
                return False
            grad[i] = sum(slopes) / len(slopes)
        return True


def _measure(objective: Objective, x: Array, grad: Array, upper: Array, relative: float) -> Array:
    """The Hessian, by one-sided differences of the gradient."""
    hessian, moved = np.empty((len(x), len(x))), x.copy()
    steps = relative * np.maximum(np.abs(x), 1e-2)
    steps[x + steps > upper] *= -1.0
    for i, row in enumerate(hessian):
        moved[i] += steps[i]
        if not math.isfinite(objective(moved, row)):
            steps[i] = -steps[i]
            moved[i] = x[i] + steps[i]
            if not math.isfinite(objective(moved, row)):
                row[:] = grad
        moved[i] = x[i]
    hessian -= grad
    hessian /= steps[:, None]
    return hessian


def minimize(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    scale: Array,
    best: Optimum | None = None,
    rough: bool = False,
    guess: Array | None = None,
) -> Optimum:
    """Search from `start` until a Newton step would gain less than about 1e-11.

    A parameter that grows past FAR times its `scale` has diverged, unless the criterion is still falling
    fast. `best` is the best end so far: a search that heads straight for it stops early, and a worse optimum
    is not confirmed. A `rough` criterion has fewer accurate digits. `guess` stands in for the first Hessian.
    """
    x = np.minimum(np.maximum(start, lower), upper)
    grad, trial, trial_grad = np.zeros((3, len(x)))
    value = objective(x, grad)
    if not math.isfinite(value):
        return Optimum(x, math.inf, UNDEFINED)
    if not len(x):
        return Optimum(x, value, CONVERGED, 1.0)
    relative, tolerance = 1e-6, 1e-11
    if rough or isinstance(objective, NumericGradient):
        relative, tolerance = 1e-4, 1e-6 if rough else 1e-9
    ceiling = best.value - 1e-7 if best else math.inf
    status, walls = STALLED, 0
    hessian = _measure(objective, x, grad, upper, relative) if guess is None else guess.copy()
    flatness = make_definite(hessian, x, grad, lower, upper)
    first = hessian.copy()
    for _ in range(12):
        before, blocked, promised = value, False, math.inf
        for taken in range(40 + 4 * len(x)):
            slope = newton_step(hessian, x, grad, lower, upper, trial)
            promised = promised if taken else -slope
            if not slope < -tolerance - 1e-14 * abs(value):
                if slope <= tolerance and (taken == 0 or value > ceiling):
                    return Optimum(x, value, CONVERGED, flatness, hessian)
                break
            if best and ceiling < value < ceiling + 0.2 and _heads_for(best, trial, value):
                return replace(best)
            found, blocked = _line_search(objective, x, value, slope, trial, trial_grad)
            if not found < math.inf:
                break
            distance, gain = accept_step(hessian, x, grad, trial, trial_grad, scale), value - found
            value = found
            walls = walls + 1 if blocked and gain < max(CRAWL, CRAWL_SHARE * (value - ceiling)) else 0
            if walls > BUMPS or (distance > FAR and gain < CRAWL):
                return Optimum(x, value, EDGE if walls > BUMPS else DIVERGED, 0.0, first)
        if before - value < (1e-3 if blocked else 10 * tolerance):
            # Rounding, or a kink, can hide a gain that is far too small to move any printed digit.
            status = CONVERGED if promised < 1e-6 else EDGE if blocked else STALLED
            break
        hessian = _measure(objective, x, grad, upper, relative)
        flatness = make_definite(hessian, x, grad, lower, upper)
    return Optimum(x, value, status, flatness, first)


def _heads_for(best: Optimum, target: Array, value: float) -> bool:
    """Whether a step's target lies well inside the quadratic bowl of a sharp optimum already found."""
    if best.status != CONVERGED or best.hessian is None or best.flatness < 1e-4:
        return False
    offset = target - best.x
    return bool(offset @ best.hessian @ offset < min(0.02, value - best.value + 1e-8))


def _line_search(
    objective: Objective, x: Array, value: float, slope: float, trial: Array, grad: Array
) -> tuple[float, bool]:
    """Shorten the step to `trial` until it gains enough.

    Returns the criterion there, infinite if no step does, and whether the criterion was undefined on the way.
    """
    numeric = objective if isinstance(objective, NumericGradient) else None
    blocked = False
    for _ in range(16):
        found = numeric.value(trial) if numeric else objective(trial, grad)
        if found <= value + 1e-4 * slope and (not numeric or numeric.gradient(trial, found, grad)):
            return found, blocked
        blocked |= found == math.inf
        share = min(max(0.5 * slope / min(slope + value - found, -1e-300), 0.1), 0.5) if found < math.inf else 0.25
        shorten(x, trial, share)
        slope *= share
    return math.inf, blocked
