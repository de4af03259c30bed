"""A model solved in every regime, and the paths that run across them.

A break is unforeseen: agents learn the new values in its first period, and take them to be permanent. So each regime
has the solution of a model without breaks, and starts from the state that the one before left.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nkdet._kernels.drivers import solve_each
from nkdet._kernels.layout import Regimes, Work
from nkdet._kernels.regimes import FOUND, NONE, WANTED
from nkdet._kernels.solve import NEEDS_QZ, SOLVED
from nkdet._typing import Array
from nkdet.formula.system import System
from nkdet.solution.solver import NO_VALUES, NONE_FREE, REGIONS, Solver, chunks, new_work, region_of
from nkdet.solution.statespace import StateSpace


class RegimeSolver:
    """`Solver` for all the regimes of a model at once, be there only one. `arrays` is what the kernels take.

    In the region "unchecked" any option would do, so each regime keeps the one that it has at theta.
    """

    def __init__(self, system: System, theta: Array, free: Array = NONE_FREE, region: str = "any") -> None:
        (plan, options), self.shape = system.plans, system.shape
        self.system, self.free, self.region = system, free, region_of(system, region)
        self.registers = self.shape.tape.load(theta)
        by_qz = np.zeros(len(system.options), dtype=np.int64)
        self.arrays = Regimes(plan, new_work(plan, self.registers), options, options[:, 0].copy(), by_qz)
        if region == "unchecked" and len(system.options) > len(options):
            usual = RegimeSolver(system, theta)
            chosen = usual.arrays.chosen if usual() else self.arrays.chosen
            self.arrays = self.arrays._replace(options=np.column_stack([chosen, chosen + 1]))

    @cached_property
    def solvers(self) -> list[Solver]:
        """One for each option, which writes where the kernels read."""
        (registers, *solution, pool), found = self.arrays.work, []
        region = next(name for name, one in REGIONS.items() if one == self.region)
        for j, option in enumerate(self.system.options):
            work = Work(registers, *(part[j] for part in solution), pool)  # type: ignore[call-arg]
            found.append(Solver(self.system, NO_VALUES, self.free, region, option.stacked, work))
        return found

    @property
    def chosen(self) -> list[Solver]:
        """Each regime's, at the last solution."""
        return [self.solvers[j] for j in self.arrays.chosen]

    @property
    def sunspots(self) -> list[tuple[str, ...]]:
        """Those that act in each regime, at the last solution."""
        return [self.system.options[j].sunspots for j in self.arrays.chosen]

    def __call__(self, x: Array = NO_VALUES) -> bool:
        """Solve at x. False if a regime has no solution in the region."""
        for k, (first, last) in enumerate(self.arrays.options):
            if (j := next((j for j in range(first, last) if self.solvers[j](x)), None)) is None:
                return False
            self.arrays.chosen[k] = j
        return True

    def solvable(self, points: Array) -> Array:
        """Whether there is a solution at each row of `points`."""
        points, outcomes = np.ascontiguousarray(points), np.empty(len(points), dtype=np.int64)
        for part in chunks(len(points), len(self.shape.variables)):
            solve_each(self.arrays, self.region, self.free, points[part], outcomes[part])
        solved = outcomes == SOLVED
        for i in np.flatnonzero(outcomes == NEEDS_QZ):
            solved[i] = self(points[i])
        return np.asarray(solved)

    def answer_by_qz(self) -> None:
        """Find the Omega that a kernel has asked for."""
        for j in np.flatnonzero(self.arrays.by_qz == WANTED):
            self.arrays.by_qz[j] = FOUND if self.solvers[j].omega_by_qz() else NONE

    def succession(self, first: int, count: int) -> Succession:
        """The last solution over `count` periods from the `first`."""
        return Succession([one.state_space() for one in self.chosen], self.system.timeline.regimes(first, count))


@dataclass(frozen=True)
class Succession:
    """Each regime's state space, and the `regime` of each of some periods.

    A period's state is measured from its own regime's `centre`, and that before the first period from the one of the
    regime `before`, by default the first period's.
    """

    spaces: Sequence[StateSpace]
    regime: Array
    before: int | None = None

    @classmethod
    def of(cls, space: StateSpace, count: int) -> Succession:
        """Without a break."""
        return cls([space], np.zeros(count, dtype=np.int64))

    @property
    def opening(self) -> StateSpace:
        """That of the state before the first period."""
        return self.spaces[self.regime[0] if self.before is None else self.before]

    def since(self, period: int) -> Succession:
        """From a later period on."""
        return replace(self, regime=self.regime[period:], before=int(self.regime[period - 1])) if period else self

    def runs(self) -> Iterator[tuple[StateSpace, slice]]:
        """Each regime that has some of the periods, with those."""
        for k in np.unique(self.regime):
            yield self.spaces[k], slice(*np.searchsorted(self.regime, [k, k + 1]))

    def each(self, name: str) -> Array:
        """An attribute of the state space, in each period."""
        return np.asarray(np.array([getattr(space, name) for space in self.spaces])[self.regime])

    def pushes(self, inputs: Array | None = None) -> Array:
        """What the inputs add to (x_t, s_t) in each period, as in `StateSpace`."""
        return np.vstack(
            [
                space.pushes(rows.stop - rows.start, None if inputs is None else inputs[rows])
                for space, rows in self.runs()
            ]
        )

    @property
    def shifts(self) -> Array:
        """What else is added in a regime's first period, because the state's mean has moved."""
        old = self.opening
        found = np.zeros((len(self.regime), len(old.mean) + len(old.transition)))
        for space, rows in self.runs():
            found[rows.start] = np.vstack([space.design, space.transition]) @ (
                np.zeros(len(old.transition)) + old.centre - space.centre
            )
            old = space
        return found

    def path(self, shocks: Array, start: Array | None = None, pushes: Array | None = None) -> tuple[Array, Array]:
        """As in `StateSpace`: the series less each period's mean, and the states from s_0 on."""
        series, states = [], [np.zeros((1, len(self.opening.transition))) if start is None else start[None]]
        for space, rows in self.runs():
            own, after = space.path(shocks[rows], states[-1][-1], None if pushes is None else pushes[rows])
            series.append(own)
            states.append(after[1:])
        return np.vstack(series), np.vstack(states)

    def standardised(self, shocks: Array) -> Array:
        """Rows of shocks as independent ones of unit variance."""
        return np.vstack([space.standardised(shocks[rows]) for space, rows in self.runs()])

    def sized(self, independent: Array) -> Array:
        """The reverse of `standardised`."""
        return np.vstack([independent[rows] @ space.root.T for space, rows in self.runs()])

    def simulate(
        self,
        burn: int,
        rng: np.random.Generator,
        inputs: Array | None = None,
        shocks: Array | None = None,
        start: Array | None = None,
    ) -> Array:
        """Gaussian draws of the series, after `burn` periods of the first regime that start from rest.

        With given `shocks` nothing is drawn, and a given `start` replaces those periods.
        """
        space, pushes = self.opening, self.pushes(inputs)
        draws = rng.standard_normal((burn + len(pushes), len(space.shock_cov)))
        if start is None:
            early = draws[:burn] @ space.root.T, space.resting_state(pushes[0]), np.tile(pushes[0], (burn, 1))
            start = space.path(*early)[1][-1]
        moved = self.sized(draws[burn:]) if shocks is None else shocks
        series = self.path(moved, start, pushes + self.shifts)[0] + self.each("mean")
        if shocks is None and (noise := self.each("noise")).any():
            series += rng.standard_normal((len(draws), len(space.mean)))[burn:] * np.sqrt(noise)
        return np.asarray(series)
