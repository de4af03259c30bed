"""A thorough search for a root of some equations, from a start that may be poor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize

from nkdet._typing import Array

Equations = Callable[[Array], tuple[Array, Array]]
"""From a point to the residuals and their Jacobian."""

RESTARTS, MOST_STEPS = 40, 200

SETTLED = 1e-7
"""A root's Newton step is below this. Small residuals are not enough: in logs, they also lie far down towards zero."""


def _size(values: Array) -> float:
    return float(np.linalg.norm(values)) if np.isfinite(values).all() else math.inf


def _newton(equations: Equations, x: Array) -> tuple[Array, float]:
    """Damped steps of least length, so that what the equations leave open stays put. Returns the last one's length."""
    (residuals, jacobian), length = equations(x), math.inf
    for _ in range(MOST_STEPS):
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            return x, math.inf
        unit = np.abs(x) + 0.1
        rows = np.linalg.norm(jacobian * unit, axis=1)
        rows = np.maximum(rows, 1e-7 * rows.max() + 1e-300)
        inverse = np.linalg.pinv(jacobian * unit / rows[:, None], rcond=1e-11) / rows
        length = _size(step := inverse @ residuals)
        for share in min(1.0, 10 / max(length, 1e-300)) * 0.5 ** np.arange(30 if length > 1e-15 else 0):
            trial = equations(x - share * unit * step)
            if _size(inverse @ trial[0]) < (1 - share / 4) * length:
                x, (residuals, jacobian) = x - share * unit * step, trial
                break
        else:
            break
    return x, length


def _trust_region(equations: Equations, x: Array) -> Array:
    """Least squares on the residuals, which gets past a singular Jacobian."""
    if not all(np.isfinite(part).all() for part in equations(x)):
        return x
    found = optimize.least_squares(
        lambda at: equations(at)[0], x, lambda at: np.nan_to_num(equations(at)[1]), x_scale="jac", max_nfev=300
    )
    return np.asarray(found.x)


def _starts(start: Array) -> Iterator[Array]:
    """The start; then with its zeros moved, since they often have no log; then ever further from it."""
    rng = np.random.default_rng(0)
    yield start
    for filler in (1.0, 0.3) if not start.all() else ():
        yield np.where(start == 0, filler, start)
    for attempt in range(RESTARTS):
        noise = rng.standard_normal(len(start)) * (0.1 + attempt / RESTARTS)
        in_proportion = np.where(start == 0, np.abs(noise), start * np.exp(noise))
        yield in_proportion if attempt % 2 else start + 3 * noise


def find_root(equations: Equations, start: Array, tolerance: float) -> tuple[Array, bool]:
    """A root, or else the point with the smallest residuals; and which of the two it is."""
    best = start
    with np.errstate(all="ignore"):
        for x in _starts(start):
            for scouted in (False, True):
                try:
                    end, length = _newton(equations, _trust_region(equations, x) if scouted else x)
                except (ValueError, np.linalg.LinAlgError):
                    continue
                residuals = equations(end)[0]
                # An economy with nothing in it often solves the equations, but has no derivatives.
                is_smooth = np.isfinite(equations(np.round(end, 12))[1]).all()
                if length < SETTLED and np.abs(residuals).max() <= tolerance and is_smooth:
                    return end, True
                if tolerance < _size(residuals) < _size(equations(best)[0]):
                    best = end
    return best, False
