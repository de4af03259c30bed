"""The solver of the hot loop, and the reduced form that follows from its output."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nkdet._kernels.centre import Centring, mix_shocks
from nkdet._kernels.layout import Matrices, Plan, Region, Work
from nkdet._kernels.pool import new_pool
from nkdet._kernels.solve import NEEDS_QZ, SOLVED, policy
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.graph import ZERO
from nkdet.formula.parameters import loading_names
from nkdet.formula.stacking import Stacked
from nkdet.formula.system import System
from nkdet.solution.roots import STABLE, minimal_solvent, split
from nkdet.solution.scaling import is_singular
from nkdet.solution.statespace import StateSpace, around_mean

REGIONS = {
    "any": Region(STABLE, math.inf),
    "determinate": Region(STABLE, 1.0 / STABLE),
    "unchecked": Region(math.inf, math.inf),
}
NONE_FREE = np.zeros(0, dtype=np.int64)
NO_VALUES = np.zeros(0)

CHUNK = 200_000
QZ_LIMIT = 400
"""Beyond this many variables and forecast errors, QZ takes too long to stand in for doubling."""


class Pieces(NamedTuple):
    """A solution, with the matrices that describe its shocks. Each may have a leading axis of directions."""

    omega: Array
    impact: Array
    drift: Array
    r: Array
    sigma: Array
    noise: Array


class Layout(NamedTuple):
    """Some series and then the states. `rows` index (X_t, w_t), and `columns` the states in (X[backward], w)."""

    rows: Array
    columns: Array


class Joint(NamedTuple):
    """(series_t, s_t) = transition s_{t-1} + loading u_t + drift z_t, for a `Layout`."""

    transition: Array
    loading: Array
    drift: Array


def layout(system: System, series: tuple[str, ...]) -> Layout:
    """The states are the lagged entries of X and the persistent disturbances."""
    stacked = system.shape
    persistent = np.flatnonzero((stacked.slots.r != stacked.tape.register[ZERO]).any(axis=0))
    own = np.array([system.series.index(name) for name in series], dtype=np.int64)
    rows = np.concatenate([own, stacked.backward, len(stacked.variables) + persistent])
    return Layout(rows, np.concatenate([np.arange(len(stacked.backward)), len(stacked.backward) + persistent]))


def units_of(system: System, rows: Array) -> Array:
    """The natural sizes of some entries of (X_t, w_t)."""
    units = system.units
    return np.array([*(units.sizes[name] for name, _ in system.shape.variables), *units.shocks])[rows]


def joint_form(pieces: Pieces, where: Layout) -> Joint:
    """A solution as one equation for the series and the states."""
    omega, impact, r = pieces.omega, pieces.impact, pieces.r
    (*directions, size, lagged), shocks = omega.shape, r.shape[-1]
    transition, loading, drift = (
        np.zeros((*directions, size + shocks, width), dtype=omega.dtype)
        for width in (lagged + shocks, shocks, pieces.drift.shape[-1])
    )
    transition[..., :size, :lagged], transition[..., :size, lagged:], transition[..., size:, lagged:] = (
        omega,
        impact @ r,
        r,
    )
    loading[..., :size, :], loading[..., size:, :] = impact, np.eye(shocks)
    drift[..., :size, :] = pieces.drift
    return Joint(
        transition[..., where.rows[:, None], where.columns], loading[..., where.rows, :], drift[..., where.rows, :]
    )


def new_work(plan: Plan, registers: Array) -> Work:
    slots = plan.slots
    return Work(
        registers=registers,
        omega=np.zeros(slots.gb.shape),
        impact=np.zeros(slots.psi.shape),
        drift=np.zeros(slots.constant.shape),
        w_inverse=np.zeros(slots.g0.shape),
        s=np.zeros(slots.gf.shape),
        pool=new_pool(),
    )


def _essential(stacked: Stacked) -> Array:
    """The entries of X less those that only restate others, as a measurement equation does."""
    used = stacked.slots.g0 != stacked.tape.register[ZERO]
    static = np.ones(len(used), dtype=bool)
    static[stacked.forward] = static[stacked.backward] = False
    kept = np.ones(len(used), dtype=bool)
    while (alone := np.flatnonzero(static & kept & (used.sum(axis=0) == 1))).size:
        kept[alone[0]], used[used[:, alone[0]]] = False, False
    return np.flatnonzero(kept)


def chunks(count: int, size: int) -> list[slice]:
    """Runs of `count` points of a system with `size` variables, each short enough for Python to see a Ctrl-C."""
    step = max(CHUNK // size**2, 1)
    return [slice(first, first + step) for first in range(0, count, step)]


def region_of(system: System, region: str) -> Region:
    """A region by its name."""
    return REGIONS["determinate" if system.sunspots and region == "any" else region]


class Solver:
    """Solves a system again and again as the parameters `free` change, into buffers of its own.

    `region` says which solutions count: "any" stable one (the minimum-state-variable solution under
    indeterminacy), only a "determinate" one, or "unchecked". A sunspot model must always be determinate
    once its sunspots are counted as shocks. With breaks it solves one `stacked` option, in a `work` that it is given.
    """

    def __init__(
        self,
        system: System,
        theta: Array,
        free: Array = NONE_FREE,
        region: str = "any",
        stacked: Stacked | None = None,
        work: Work | None = None,
    ) -> None:
        self.system, self.free, self.stacked = system, free, stacked or system.stacked
        self.plan, self.region = self.stacked.plan, region_of(system, region)
        self.work = work or new_work(self.plan, self.stacked.tape.load(theta))
        self.registers = self.work.registers

    def __call__(self, x: Array = NO_VALUES) -> bool:
        """Solve at x, by doubling or else by QZ. False if there is no solution in the region."""
        self.registers[self.free] = x
        outcome = policy(self.plan, self.work, self.region, False)
        if outcome == NEEDS_QZ and self.omega_by_qz():
            outcome = policy(self.plan, self.work, self.region, True)
        return outcome == SOLVED

    @cached_property
    def centring(self) -> Centring:
        """What the kernels need for Lubik and Schorfheide's form."""
        system, plain, parameters = self.system, self.system.fundamental, self.system.parameters
        names = loading_names(system.fundamentals, system.sunspot_shocks)
        moved = -1 if system.declaration.centre is None else parameters.position[system.declaration.centre]
        return Centring(
            # At a unit root a constant has no mean, and only the impact of the shocks is wanted.
            plan=plain.plan._replace(carry=np.zeros((0, 0))),
            work=new_work(plain.plan, plain.tape.load(parameters.values)),
            determinate=REGIONS["determinate"],
            stable=REGIONS["any"],
            n_parameters=len(parameters.names),
            moved=moved,
            unit=float(system.units.parameters[moved]),
            counted=np.concatenate([_essential(plain), len(plain.variables) + np.arange(len(plain.forward))]),
            m=np.array([[parameters.position[name] for name in row] for row in names], dtype=np.int64),
            mix=np.eye(len(system.shocks)),
            centre=np.zeros((len(names), len(system.fundamentals))),
            boundary=np.zeros(1),
        )

    def mixed(self) -> Centring:
        """`centring`, with its results at the last solution."""
        mix_shocks(self.plan, self.work, self.centring)
        return self.centring

    def _on_own_shocks(self, loading: Array) -> Array:
        """Responses to the stacked system's shocks as responses to the model's."""
        return np.asarray(loading @ self.mixed().mix) if self.system.is_mixed else loading

    def omega_by_qz(self) -> bool:
        """Find Omega alone, at the last point tried. False if there is no stable one."""
        m, forward = self.matrices(), self.stacked.forward
        if len(m.g0) + len(forward) > QZ_LIMIT:
            return False
        try:
            roots = split(m.g0, m.gf, m.gb, forward)
        except SolutionError:
            return False
        omega = None if roots.degree and self.region.unique < math.inf else minimal_solvent(roots)
        if omega is not None:
            self.work.omega[:] = omega[:, self.stacked.backward]
        return omega is not None

    def adopt(self, omega: Array) -> bool:
        """Complete the solution from a given square Omega."""
        self.work.omega[:] = omega[:, self.stacked.backward]
        return policy(self.plan, self.work, self.region, True) == SOLVED

    def matrices(self) -> Matrices:
        """The system at the last point solved."""
        return Matrices(*(self.registers[slots] for slots in self.stacked.slots))

    def pieces(self) -> Pieces:
        """The last solution. The next one overwrites it."""
        work, slots, registers = self.work, self.plan.slots, self.registers
        return Pieces(
            work.omega, work.impact, work.drift, registers[slots.r], registers[slots.sigma], registers[slots.noise]
        )

    @property
    def impact(self) -> Array:
        """The response of the series to each shock of size 1."""
        return self._on_own_shocks(self.work.impact[: len(self.system.series)])

    def state_space(self) -> StateSpace:
        """The last solution as a state space for all the series."""
        system, pieces = self.system, self.pieces()
        n, where = len(system.series), layout(system, system.series)
        joint, units = joint_form(pieces, where), units_of(system, where.rows)
        loading = self._on_own_shocks(joint.loading)
        space = StateSpace(
            transition=joint.transition[n:],
            selection=loading[n:],
            design=joint.transition[:n],
            impact=loading[:n],
            shock_cov=pieces.sigma,
            mean=np.zeros(n),
            noise=pieces.noise[:n, 0],
            units=units,
        )
        return around_mean(space, joint.drift) if system.inputs else space

    def var_form(self) -> tuple[Array, Array]:
        """The last solution as a VAR in the series: its p x n x n coefficients, and those on `var_exog` and 1."""
        system, work, n = self.system, self.work, len(self.system.series)
        if system.shock_lags or system.sunspots:
            raise SolutionError(
                "With lagged shocks or sunspots the solution is not a finite VAR. Use `state_space` instead."
            )
        coefs = np.zeros((system.var_order, n, n))
        for column, j in enumerate(self.stacked.backward):
            name, offset = self.stacked.variables[j]
            coefs[-offset, :, system.series.index(name)] = work.omega[:n, column]
        others = np.zeros((n, len(system.var_exog) + 1))
        places = [system.var_exog.index(key) if key in system.var_exog else -1 for key in system.inputs]
        others[:, places] = work.drift[:n]
        if system.declaration.errors != "iid":
            if is_singular(self.impact, 1e13):
                raise SolutionError("The impact matrix is singular, so there is no VAR form. Use `state_space`.")
            k = np.linalg.solve(self.impact.T, (self.impact @ self.registers[self.plan.slots.r]).T).T
            coefs[1:] -= k @ coefs[:-1]
            coefs[0] += k
            others[:, [place + 1 if place >= 0 else place for place in places]] -= k @ work.drift[:n]
        return coefs, others
