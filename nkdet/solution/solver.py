"""The solver of the hot loop, and the reduced form that follows from its output."""

from __future__ import annotations

import math

import numpy as np

from nkdet._kernels.kalman import assemble
from nkdet._kernels.layout import Joint, Matrices, Work
from nkdet._kernels.solve import NEEDS_QZ, SOLVED, policy
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.system import Stacked, System
from nkdet.solution.roots import STABLE, minimal_solvent, radius, split
from nkdet.solution.statespace import StateSpace

_LIMITS = {"any": (STABLE, math.inf), "determinate": (STABLE, 1.0 / STABLE), "unchecked": (math.inf, math.inf)}
NONE_FREE = np.zeros(0, dtype=np.int64)
NO_VALUES = np.zeros(0)


class Solver:
    """Solves a system again and again as the parameters `free` change, into buffers of its own.

    `region` says which solutions count: "any" stable one (the minimum-state-variable solution under
    indeterminacy), only a "determinate" one, or "unchecked". A sunspot model must always be determinate
    once its sunspots are counted as shocks.
    """

    def __init__(self, system: System, theta: Array, free: Array = NONE_FREE, region: str = "any") -> None:
        self.system, self.free = system, free
        self.stacked: Stacked = system.stacked
        self.registers = self.stacked.tape.load(theta)
        size, shocks = self.stacked.slots.psi.shape
        self.work = Work(*(np.zeros((size, width)) for width in (size, size, size, shocks, size, 1)))
        self.omega, _, self.s, self.g, _, self.drift = self.work
        limits = _LIMITS["determinate" if system.sunspots and region == "any" else region]
        self._arguments = (free, self.stacked.tape.code, self.registers, self.stacked.slots, self.work, *limits)

    def __call__(self, x: Array = NO_VALUES) -> bool:
        """Solve at x, by cyclic reduction or else by QZ. False if there is no solution in the region."""
        outcome = policy(x, *self._arguments, False)
        if outcome != NEEDS_QZ:
            return outcome == SOLVED
        matrices = self.matrices()
        try:
            omega = minimal_solvent(split(matrices.g0, matrices.gf, matrices.gb, self.stacked.forward))
        except SolutionError:
            return False
        return omega is not None and self.adopt(omega, x)

    def adopt(self, omega: Array, x: Array = NO_VALUES) -> bool:
        """Complete the solution from a given Omega."""
        self.omega[:] = omega
        return policy(x, *self._arguments, True) == SOLVED

    def matrices(self) -> Matrices:
        """The system at the last point solved."""
        return Matrices(*(self.registers[slots] for slots in self.stacked.slots))

    def layout(self, series: tuple[str, ...]) -> tuple[Array, Array]:
        """Indices into (X, w) of `series` followed by the states, and of the states alone."""
        slots = self.stacked.slots.r
        persistent = np.flatnonzero((slots != self.stacked.tape.register[0]).any(axis=0))
        states = np.concatenate([self.stacked.backward, len(self.omega) + persistent]).astype(np.int64)
        own = np.array([self.system.series.index(name) for name in series], dtype=np.int64)
        return np.concatenate([own, states]), states

    def empty_joint(self, rows: Array, states: Array) -> Joint:
        """Room for `assemble` to fill."""
        size, shocks = self.g.shape
        shapes = ((len(rows), len(states)), (len(rows), shocks), (len(rows), len(rows)), (size, 1))
        return Joint(*map(np.zeros, shapes))

    def state_space(self) -> StateSpace:
        """The last solution as a state space for all the series."""
        n = len(self.system.series)
        layout = self.layout(self.system.series)
        joint, loading, _, mean = out = self.empty_joint(*layout)
        assemble(self.registers, self.stacked.slots, self.work, *layout, out)
        matrices = self.matrices()
        return StateSpace(
            joint[n:], loading[n:], joint[:n], loading[:n], matrices.sigma, mean[:n, 0], matrices.noise[:n, 0]
        )

    def var_form(self) -> tuple[Array, Array]:
        """The last solution as a VAR in the series: its p x n x n coefficients and its intercept."""
        system, n = self.system, len(self.system.series)
        if system.shock_lags or system.sunspots:
            raise SolutionError(
                "With lagged shocks or sunspots the solution is not a finite VAR. Use `state_space` instead."
            )
        coefs = np.zeros((system.var_order, n, n))
        for j in self.stacked.backward:
            name, offset = self.stacked.variables[j]
            coefs[-offset, :, system.series.index(name)] = self.omega[:n, j]
        intercept = self.drift[:n, 0].copy()
        if system.declaration.errors != "iid":
            g = self.g[:n]
            if np.linalg.cond(g) > 1e13:
                raise SolutionError("The impact matrix is singular, so there is no VAR form. Use `state_space`.")
            k = np.linalg.solve(g.T, (g @ self.registers[self.stacked.slots.r]).T).T
            coefs[1:] -= k @ coefs[:-1]
            coefs[0] += k
            intercept -= k @ intercept
        return coefs, intercept


def lag_columns(system: System) -> Array:
    """For each entry of X_{t-1}, its place in (x_t, x_{t-1}, ...), or -1 if the solution ignores it."""
    stacked, n = system.stacked, len(system.series)
    columns = np.full(len(stacked.variables), -1, dtype=np.int64)
    for j in stacked.backward:
        name, offset = stacked.variables[j]
        columns[j] = (1 - offset) * n + system.series.index(name)
    return columns


def spectral_radius(system: System, theta: Array) -> float:
    """The spectral radius of S, which is below 1 under determinacy.

    Where no real and stable Omega gives an S, it is the reciprocal of the smallest root beyond the n that
    Omega would take, which is what the radius equals elsewhere. NaN if the equations make no sense.
    """
    solver, stacked = Solver(system, theta), system.fundamental
    if not system.sunspots and solver():
        return radius(solver.s)
    matrices = stacked.at(theta)
    size = len(matrices.g0)
    try:
        roots = split(matrices.g0, matrices.gf, matrices.gb, stacked.forward)
    except SolutionError:
        return math.nan
    if (omega := minimal_solvent(roots)) is not None:
        return radius(np.linalg.lstsq(matrices.g0 - matrices.gf @ omega, matrices.gf, rcond=None)[0])
    return float(1.0 / max(np.sort(roots.moduli)[size], 1e-300)) if len(roots.moduli) > size else 0.0
