"""Whether a system has one stable solution, many or none."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nkdet._kernels.layout import Matrices
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.system import System
from nkdet.solution.blocks import recursive_blocks
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.roots import (
    DETERMINATE,
    INDETERMINATE,
    NO_STABLE_SOLUTION,
    STABLE,
    UNIT,
    Split,
    minimal_solvent,
    radius,
    split,
    status_of,
)
from nkdet.solution.solver import QZ_LIMIT, Solver

NO_STEADY_STATE = "no_steady_state"

QZ_FIRST = 60
"""A system with more variables and forecast errors than this is solved by doubling, if that finds a stable solution."""

SUNSPOTS_TRIED, FEW = 2, 100
"""So many forecast errors are tried as the sunspot. With few rows, finding their roots is quicker."""

SHORT_LEAD = 2
"""Longer leads repeat a zero root of S often enough for rounding to scatter it."""


@dataclass(frozen=True)
class Status:
    """The verdict on a system with every forecast error left endogenous. It comes from QZ or from a `solver`."""

    status: str
    degree: int
    unit_root: bool
    roots: Split | None = None
    solver: Solver | None = None

    @cached_property
    def omega(self) -> Array | None:
        """The square Omega of the unique or minimum-state-variable solution, if there is one."""
        if self.solver is not None:
            omega = np.zeros_like(self.solver.work.w_inverse)
            omega[:, self.solver.stacked.backward] = self.solver.work.omega
            return omega
        return None if self.roots is None or self.status == NO_STABLE_SOLUTION else minimal_solvent(self.roots)


def examine(system: System, theta: Array) -> Status:
    """The status at theta. Raises SolutionError if the equations make no sense there."""
    stacked = system.fundamental
    m, size = stacked.at(theta), len(stacked.variables) + len(stacked.forward)
    if np.isnan(sum(part.sum() for part in m)):
        system.steady_state(theta)
    persistent = bool(m.r.any()) and _on_unit_circle(np.abs(np.linalg.eigvals(np.nan_to_num(m.r))))
    if size > QZ_FIRST:
        plain = system.with_sunspots((), {}, {}, {}) if system.sunspots else system
        kept = theta[[system.parameters.position[name] for name in plain.parameters.names]]
        if (solver := Solver(plain, kept))():
            ahead = _moduli(solver.work.s[stacked.forward], stacked.forward, m)
            behind = _moduli(solver.work.omega[stacked.backward], stacked.backward, m)
            degree = int(np.sum(ahead > 1 / STABLE))
            unit_root = persistent or _on_unit_circle(ahead) or _on_unit_circle(behind)
            return Status(INDETERMINATE if degree else DETERMINATE, degree, unit_root, solver=solver)
    if size > QZ_LIMIT:
        raise SolutionError(
            "No stable minimum-state-variable solution was found at these parameter values, and with its leads and "
            f"lags the model is too large ({size:,} variables) to look for others. Change the values, or shorten them."
        )
    roots = split(m.g0, m.gf, m.gb, stacked.forward)
    status = status_of(roots, m)
    return Status(status, roots.degree if status == INDETERMINATE else 0, persistent or roots.unit_root, roots=roots)


def _on_unit_circle(moduli: Array) -> bool:
    return bool(np.any(np.abs(moduli - 1) < UNIT))


def _moduli(matrix: Array, variables: Array, m: Matrices) -> Array:
    """Of the roots of a matrix over some `variables`, which is triangular in the recursive blocks of m."""
    parts = [np.flatnonzero(np.isin(variables, columns)) for _, columns in recursive_blocks(m)]
    return np.abs(np.concatenate([np.linalg.eigvals(matrix[np.ix_(part, part)]) for part in parts]))


def classify(system: System, theta: Array) -> str:
    """The status at theta. Values at which the equations make no sense have no stable solution."""
    try:
        return examine(system, theta).status
    except SolutionError:
        return NO_STABLE_SOLUTION


def classify_rows(system: System, thetas: Array) -> Array:
    """The status at each row, for a system without sunspots. Nonlinear equations may also have `NO_STEADY_STATE`."""
    status = np.full(len(thetas), INDETERMINATE, dtype=object)

    def are_solved(variant: System, region: str, rows: Array) -> Array:
        places = np.array([variant.parameters.position[name] for name in system.parameters.names], dtype=np.int64)
        return RegimeSolver(variant, variant.parameters.values, places, region).solvable(thetas[rows])

    # The compiled solver finds the rows that have a unique solution.
    is_unique = are_solved(system, "determinate", np.arange(len(thetas)))
    status[is_unique], left = DETERMINATE, np.flatnonzero(~is_unique)

    # Without a steady state, the linearised equations have no coefficients.
    if system.equations.steady:
        tape, slots = system.fundamental.tape, np.concatenate([part.ravel() for part in system.fundamental.slots])
        is_undefined = np.array([np.isnan(tape.run(theta)[slots]).any() for theta in thetas[left]], dtype=bool)
        status[left[is_undefined]], left = NO_STEADY_STATE, left[~is_undefined]

    # Any other row is indeterminate if it has a stable solution, with a sunspot or without.
    for name in list(system.forecasts)[:SUNSPOTS_TRIED]:
        if len(left) > FEW:
            left = left[~are_solved(system.with_sunspots((name,), {}, {}, {}), "determinate", left)]
    left = left[~are_solved(system, "any", left)]

    # The rest need their roots.
    status[left] = [classify(system, theta) for theta in thetas[left]]
    return status


def spectral_radius(system: System, theta: Array) -> float:
    """The spectral radius of S, which is below 1 under determinacy.

    Where no real and stable Omega gives an S, it is the reciprocal of the smallest root beyond the n that
    Omega would take, which is what the radius equals elsewhere. NaN if the equations make no sense.
    """
    solver, stacked = Solver(system, theta), system.fundamental
    if not system.sunspots and solver():
        s = solver.work.s[stacked.forward]
        return (
            radius(s) if system.max_lead <= SHORT_LEAD else float(_moduli(s, stacked.forward, solver.matrices()).max())
        )
    try:
        found, m = examine(system, theta), stacked.at(theta)
    except SolutionError:
        return math.nan
    omega = found.omega if found.roots is None else minimal_solvent(found.roots)
    if omega is not None:
        return radius(np.linalg.lstsq(m.g0 - m.gf @ omega, m.gf, rcond=1e-30)[0])
    assert found.roots is not None
    moduli, size = found.roots.moduli, len(m.g0)
    return float(1.0 / max(np.sort(moduli)[size], 1e-300)) if len(moduli) > size else 0.0
