"""The search for the best of many optima, and the evidence that it has been found.

On real data the optima of a model differ equation by equation. Each equation can put its persistence in a lag, in its
disturbance or in a sunspot, and the best optimum is one combination of those. So half of the searches start anywhere,
and the others from a good optimum with some equations changed (basin hopping; Wales and Doye, 1997).
"""

from __future__ import annotations

import enum
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import Optimum
from nkdet.replications import parallel

ROUND = 8
"""The searches in a round, by default."""

MEAN_RANK = 2.5
"""That of the optimum from which a hop starts, where the best has rank 0."""

MOST_REDRAWN, FEW_OPTIMA = 14, 4
"""With more coefficients than this, a start that is drawn whole leads nowhere. Once a few optima are known,
it keeps the rest of one.
"""

SHAKE, MOVED_ACROSS = 0.2, 0.3
"""A shake moves each coefficient by about this share of its range. To cross a boundary, only so many of them move."""

FLIPPED, FAR_END = 0.6, 0.92
"""A flip takes this share of an equation's coefficients, and the far end is this far across a range."""

BATCHES = (2, 16, 128, 512)
"""The candidates for a start are tried in batches of these sizes, until one lies in the region.

A large model goes without the last, which would take longer than a search.
"""


class Move(enum.Enum):
    """The ways to draw a start."""

    ANYWHERE = enum.auto()
    REDRAW_AN_EQUATION = enum.auto()
    FLIP_AN_EQUATION = enum.auto()
    SHAKE = enum.auto()
    MIX_TWO_OPTIMA = enum.auto()
    CROSS_THE_BOUNDARY = enum.auto()


MOVES = (
    Move.ANYWHERE,
    Move.CROSS_THE_BOUNDARY,
    Move.ANYWHERE,
    Move.REDRAW_AN_EQUATION,
    Move.ANYWHERE,
    Move.MIX_TWO_OPTIMA,
    Move.ANYWHERE,
    Move.CROSS_THE_BOUNDARY,
    Move.FLIP_AN_EQUATION,
    Move.SHAKE,
)


class Terrain(Protocol):
    """A criterion to minimise. `blocks` marks each equation's parameters, and `is_coefficient` all but the spreads."""

    box: Box
    blocks: Array
    is_coefficient: Array

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Random points, one a row, which need not lie in the region."""

    def values(self, points: Array) -> Array:
        """The criterion at each row. It is infinite outside the region."""

    def descend(self, start: Array, is_drawn: bool, to_beat: float) -> Optimum:
        """One local search. A start that is not drawn comes from a fit, and so is near an optimum."""


class Start(NamedTuple):
    """Where a search begins. `parent` is the criterion at the optimum that it hops from, or else infinite."""

    x: Array
    parent: float = math.inf
    is_drawn: bool = True


class End(NamedTuple):
    """Where a search ended, and the `parent` of its start."""

    optimum: Optimum
    parent: float


@dataclass
class Pool:
    """The searches on one terrain. `turns` counts the starts that it was asked to draw.

    `waiting` has starts that were given, and `across` optima of neighbouring regions.
    """

    terrain: Terrain
    waiting: list[Array] = field(default_factory=list)
    across: list[Array] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)
    turns: int = 0

    @property
    def least(self) -> float:
        """The best criterion so far."""
        return min((end.optimum.value for end in self.ends), default=math.inf)

    @property
    def _is_small(self) -> bool:
        return bool(self.terrain.is_coefficient.sum() <= MOST_REDRAWN)

    def optima(self) -> list[Optimum]:
        """The distinct ends, best first."""
        return _distinct(self.ends)

    def offer(self, starts: Sequence[Array], count: int) -> None:
        """Have the next round search from the likeliest `count` of some starts."""
        if len(starts):
            values = self.terrain.values(np.array(starts))
            self.waiting += [starts[i] for i in np.argsort(values)[:count] if math.isfinite(values[i])]

    def next_start(self, rng: np.random.Generator) -> Start | None:
        """By the move whose turn it is, or by the next one if that does not find the region."""
        optima, turn = self.optima(), self.turns
        self.turns += 1
        for attempt in range(len(MOVES) if optima else 1):
            move = MOVES[(turn + attempt) % len(MOVES)] if optima else Move.ANYWHERE
            if (start := self._start_by(move, optima, rng)) is not None:
                return start
        return None

    def _start_by(self, move: Move, optima: list[Optimum], rng: np.random.Generator) -> Start | None:
        """None if the move does not apply, or finds no point in the region."""
        terrain = self.terrain
        if move is Move.ANYWHERE and (self._is_small or len(optima) < FEW_OPTIMA):
            return self._first_inside(lambda count: terrain.draws(count, rng), math.inf)
        if not len(terrain.blocks):
            return None

        if move is Move.CROSS_THE_BOUNDARY:
            if not self.across:
                return None
            # The latest are the best.
            origin, parent = self.across[-1 - _rank(len(self.across), rng)], math.inf
        else:
            optimum = optima[_rank(len(optima), rng)]
            origin, parent = optimum.x, optimum.value
        others = np.array([one.x for one in optima if one.x is not origin])
        if move is Move.MIX_TWO_OPTIMA and not len(others):
            return None
        changed = _changed_by(move, terrain, rng)

        def candidates(count: int) -> Array:
            return np.where(changed, _new_values(move, terrain, origin, others, count, rng), origin)

        return self._first_inside(candidates, parent)

    def _first_inside(self, candidates: Callable[[int], Array], parent: float) -> Start | None:
        for count in BATCHES if self._is_small else BATCHES[:-1]:
            points = candidates(count)
            inside = np.flatnonzero(np.isfinite(self.terrain.values(points)))
            if len(inside):
                return Start(points[inside[0]], parent)
        return None


def _rank(count: int, rng: np.random.Generator) -> int:
    return min(int(rng.exponential(MEAN_RANK)), count - 1)


def _changed_by(move: Move, terrain: Terrain, rng: np.random.Generator) -> Array:
    """The parameters that a hop changes."""
    blocks, is_coefficient = rng.permutation(terrain.blocks), terrain.is_coefficient
    if move is Move.REDRAW_AN_EQUATION:
        return np.asarray(blocks[0])
    if move is Move.FLIP_AN_EQUATION:
        return np.asarray(blocks[0] & is_coefficient)
    if move is Move.MIX_TWO_OPTIMA:
        return np.asarray(blocks[: math.ceil(len(blocks) / 3)].any(axis=0))

    # The other moves take as many equations as they can.
    changed = blocks[0].copy()
    for block in blocks[1:]:
        if np.sum(changed & is_coefficient) < MOST_REDRAWN:
            changed |= block
    return np.asarray(changed if move is Move.ANYWHERE else changed & is_coefficient)


def _new_values(
    move: Move, terrain: Terrain, origin: Array, others: Array, count: int, rng: np.random.Generator
) -> Array:
    """`count` rows of values for those parameters. `others` has a row for each other optimum."""
    box, shape = terrain.box, (count, len(origin))
    width = box.high - box.low
    if move in (Move.SHAKE, Move.CROSS_THE_BOUNDARY):
        steps = SHAKE * np.maximum(width, np.abs(origin)) * rng.standard_normal(shape)
        if move is Move.CROSS_THE_BOUNDARY:
            steps *= rng.random(shape) < MOVED_ACROSS
        return np.asarray(np.clip(origin + steps, box.lower, box.upper))
    if move is Move.FLIP_AN_EQUATION:
        # A coefficient goes to the far end of its range, or changes sign if its bounds allow.
        far_end = box.low + width * np.where(origin < box.low + width / 2, FAR_END, 1 - FAR_END)
        negated = np.where((box.lower <= -origin) & (-origin <= box.upper), -origin, far_end)
        flipped = np.where(rng.random(shape) < 0.5, far_end, negated)
        return np.where(rng.random(shape) < FLIPPED, flipped, origin)
    if move is Move.MIX_TWO_OPTIMA:
        return np.asarray(others[rng.integers(len(others), size=count)])
    return terrain.draws(count, rng)


def _distinct(ends: Sequence[End]) -> list[Optimum]:
    """The best end at each optimum, best first."""
    optima: list[Optimum] = []
    for optimum in sorted((end.optimum for end in ends), key=lambda optimum: optimum.value):
        if not optima or optimum.value - optima[-1].value >= thresholds.SAME:
            optima.append(optimum)
    return optima


def _descend(task: tuple[Terrain, Start, float]) -> Optimum:
    terrain, start, to_beat = task
    return terrain.descend(start.x, start.is_drawn, to_beat)


def run_round(turns: Sequence[tuple[Pool, int]], rng: np.random.Generator, n_jobs: int | None) -> None:
    """Search from each pool's waiting starts, and from as many new ones as it is given turns.

    All the starts are drawn first, so that the ends do not depend on `n_jobs`.
    """
    planned: list[tuple[Pool, Start]] = []
    for pool, count in turns:
        starts = [Start(x, is_drawn=False) for x in pool.waiting] + [pool.next_start(rng) for _ in range(count)]
        planned += [(pool, start) for start in starts if start is not None]
        pool.waiting = []
    tasks = [(pool.terrain, start, pool.least) for pool, start in planned]
    for (pool, start), optimum in zip(planned, parallel.run(_descend, tasks, n_jobs, ""), strict=True):
        if math.isfinite(optimum.value):
            pool.ends.append(End(optimum, start.parent))


def explored(
    terrain: Terrain, starts: Sequence[Array], effort: thresholds.Effort, rng: np.random.Generator, n_jobs: int | None
) -> Pool:
    """A search of one terrain, which begins at some known optima."""
    pool = Pool(terrain, waiting=list(starts))
    run_round([(pool, 0)], rng, n_jobs)
    while not Tally.of([pool]).is_over(ROUND, effort):
        run_round([(pool, ROUND)], rng, n_jobs)
    return pool


class Tally(NamedTuple):
    """What the searches of a region say of their own success.

    `reached` counts those that ended at the best optimum, less any that hopped from it. After so many, the chance
    that a better optimum with as wide a basin has been missed is about exp(-reached).

    `turns` counts the starts that were asked for, whether or not one was found, and `rivals` the optima that fit almost
    as well as the best, with that one.
    """

    turns: int
    searches: int
    reached: int
    rivals: int

    @classmethod
    def of(cls, pools: Sequence[Pool]) -> Tally:
        """For pools whose criteria are comparable."""
        ends, turns = [end for pool in pools for end in pool.ends], sum(pool.turns for pool in pools)
        if not ends:
            return cls(turns, 0, 0, 0)
        least = min(end.optimum.value for end in ends)
        reached = sum(end.optimum.value < least + thresholds.AGREE <= end.parent for end in ends)
        rivals = sum(optimum.value < least + thresholds.RIVALS for optimum in _distinct(ends))
        return cls(turns, len(ends), reached, rivals)

    def is_over(self, n_starts: int, effort: thresholds.Effort) -> bool:
        """Whether the search may stop, if each of its rounds has `n_starts` turns."""
        if self.turns >= effort.most_rounds * n_starts:
            return True
        if self.turns < effort.least_rounds * max(self.rivals, 1) * n_starts:
            return False
        return not self.searches or self.reached >= effort.agreeing

    @property
    def doubt(self) -> str:
        """Why the search is not settled, if it is not."""
        if self.reached >= thresholds.CONFIRMATIONS:
            return ""
        return f"only one of {self.searches} searches reached its best fit"
