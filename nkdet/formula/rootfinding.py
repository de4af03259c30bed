"""A thorough search for a root of some equations, from a start that may be poor."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from graphlib import TopologicalSorter

import numpy as np
from scipy import optimize

from nkdet._typing import Array

Equations = Callable[[Array], tuple[Array, Array]]
"""From a point to the residuals and their Jacobian."""

Misses = Callable[[Array], Array]
"""From a point to each residual over the largest that is allowed."""

RESTARTS, FEW, MOST_STEPS = 40, 4, 200
FACTORS = (1.0, 10.0, 0.1, 100.0, 1e-2, 1e4, 1e-4, 1e7, 1e-7, 1e11)
"""What the starts are multiplied by in a wider search."""

SETTLED = 1e-7
"""A root's Newton step is below this. Small residuals are not enough: in logs, they also lie far down towards zero."""


def _size(values: Array) -> float:
    return float(np.linalg.norm(values)) if np.isfinite(values).all() else math.inf


def _newton(equations: Equations, x: Array, least_row: float = 1e-7) -> tuple[Array, float]:
    """Damped steps of least length, so that what the equations leave open stays put. Returns the last one's length.

    An equation whose slopes are below the share `least_row` of the largest may be all rounding, and counts for less.
    """
    (residuals, jacobian), length = equations(x), math.inf
    for _ in range(MOST_STEPS):
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
            return x, math.inf
        unit = np.abs(x) + 0.1
        rows = np.linalg.norm(jacobian * unit, axis=1)
        rows = np.maximum(rows, least_row * rows.max() + 1e-300)
        inverse = np.linalg.pinv(jacobian * unit / rows[:, None], rcond=1e-11) / rows
        last, length = length, _size(step := inverse @ residuals)
        if SETTLED / 100 > length > 0.9 * last:  # what is left is rounding
            break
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


def _starts(start: Array, restarts: int) -> Iterator[Array]:
    """The start; then with its zeros moved, since they often have no log; then ever further from it."""
    rng = np.random.default_rng(0)
    yield start
    for filler in (1.0, 0.3) if not start.all() else ():
        yield np.where(start == 0, filler, start)
    for attempt in range(min(restarts, RESTARTS)):
        noise = rng.standard_normal(len(start)) * (0.1 + attempt / RESTARTS)
        in_proportion = np.where(start == 0, np.abs(noise), start * np.exp(noise))
        yield in_proportion if attempt % 2 else start + 3 * noise


def _is_root(equations: Equations, x: Array, length: float, misses: Misses) -> bool:
    """An economy with nothing in it often solves the equations, but has no derivatives."""
    return bool(
        length < SETTLED
        and misses(x).max() <= 1
        and np.isfinite(equations(np.where(np.abs(x) < 1e-12, 0.0, x))[1]).all()
    )


def find_root(equations: Equations, start: Array, misses: Misses, restarts: int = RESTARTS) -> tuple[Array, bool]:
    """A root, or else the point with the smallest residuals; and which of the two it is."""
    best = start
    with np.errstate(all="ignore"):
        for x in _starts(start, restarts):
            for scouted in (False, True):
                try:
                    end, length = _newton(equations, _trust_region(equations, x) if scouted else x)
                except (ValueError, np.linalg.LinAlgError):
                    continue
                if _is_root(equations, end, length, misses):
                    return end, True
                if misses(end).max() > 1 and _size(equations(end)[0]) < _size(equations(best)[0]):
                    best = end
    return best, False


def find_root_further(equations: Equations, start: Array, misses: Misses) -> tuple[Array, bool]:
    """The same from multiples of the start, in the logs of the unknowns' sizes and then as they are.

    Far out a residual can be small beside its terms by default, so the equations must determine the root.
    """
    signs, sizes = np.where(start < 0, -1.0, 1.0), np.where(start == 0, 1.0, np.abs(start))

    def in_logs(logs: Array) -> tuple[Array, Array]:
        residuals, jacobian = equations(x := signs * np.exp(logs))
        return residuals, jacobian * x

    with np.errstate(all="ignore"):
        for is_log, factor in [*((True, one) for one in FACTORS), *((False, one) for one in (*FACTORS[1:4], -1.0))]:
            with suppress(ValueError, np.linalg.LinAlgError):
                x = signs * sizes * factor
                if is_log:
                    x = signs * np.exp(_newton(in_logs, np.log(sizes * factor), 0.0)[0])
                x, length = _newton(equations, x, 0.0)
                if _is_root(equations, x, length, misses) and _is_regular(equations(x)[1] * (np.abs(x) + 0.1)):
                    return x, True
    return start, False


def _is_regular(jacobian: Array) -> bool:
    rows = np.linalg.norm(jacobian, axis=1, keepdims=True)
    return bool(np.linalg.matrix_rank(jacobian / np.maximum(rows, 1e-300), 1e-10) == jacobian.shape[1])


def blocks(used: Array) -> list[tuple[Array, Array]]:
    """The rows and columns of each set of equations that must be solved together, after those that it needs.

    Rows and columns that are left over, because there are more of one than of the other, are in none.
    """
    from scipy.sparse import csgraph, csr_array

    row = csgraph.maximum_bipartite_matching(csr_array(used), perm_type="row")
    row, columns = row[row >= 0], np.flatnonzero(row >= 0)
    square = used[np.ix_(row, columns)]
    count, labels = csgraph.connected_components(csr_array(square), connection="strong")
    needs = {label: set(labels[square[labels == label].any(axis=0)].tolist()) - {label} for label in range(count)}
    return [(row[labels == label], columns[labels == label]) for label in TopologicalSorter(needs).static_order()]


def by_blocks(equations: Equations, start: Array, misses: Misses, used: Array) -> Array | None:
    """Where solving one of the `blocks` after another ends. None if there are fewer than two."""
    x, parts = start.copy(), blocks(used) if used.any() else []

    def at(columns: Array, own: Array) -> Array:
        whole = x.copy()
        whole[columns] = own
        return whole

    def some(rows: Array, columns: Array, own: Array) -> tuple[Array, Array]:
        residuals, jacobian = equations(at(columns, own))
        return residuals[rows], jacobian[np.ix_(rows, columns)]

    def their_misses(rows: Array, columns: Array, own: Array) -> Array:
        return np.asarray(misses(at(columns, own))[rows])

    for rows, columns in parts if len(parts) > 1 else []:
        own, judge = partial(some, rows, columns), partial(their_misses, rows, columns)
        end, is_root = find_root(own, x[columns], judge, FEW)
        if not is_root and (further := find_root_further(own, x[columns], judge))[1]:
            end = further[0]
        x[columns] = end
    return x if len(parts) > 1 else None
