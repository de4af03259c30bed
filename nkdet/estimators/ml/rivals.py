"""Where else the likelihood of a sample like the data may peak.

Some optima are so narrow that a random start finds them once in a dozen tries, and only in a few samples. But they
recur in like places, and a search that starts there finds them again. They are sought on the data and on pilot samples
of half its length, in which they win more often. Most lie on an edge of the region that has a solution, so each kind of
edge that turns up gets its share.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nkdet._kernels.conditional import GIVEN
from nkdet._typing import Array
from nkdet.estimators.ml.resample import Resampler
from nkdet.estimators.ml.sliding import REACH, Slider
from nkdet.exceptions import DataError
from nkdet.likelihood.restricted_var import ConditionalLikelihood, concentration
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import CONVERGED, EDGE, Optimum
from nkdet.optimize.multistart import CYCLE, Start, admissible_draw, search
from nkdet.solution.solver import Solver

MOST_PILOTS, PILOT_STARTS, DATA_STARTS = 120, 3, 48
INSIDE, ON_EDGES = 3, 7
"""The most rivals of each sort."""

CLOSE, DISTINCT = 10.0, 0.05
"""A rival came this close to a sample's best log-likelihood, and differs by this much from its other optima."""


class _Candidate(NamedTuple):
    """An optimum of the sample that `slider` searches. `reached` lists that sample's optima that need no rival."""

    gap: float
    end: Optimum
    slider: Slider
    reached: list[float]


def find_rivals(likelihood: ConditionalLikelihood, theta: Array, region: str, pilots: int) -> tuple[Optimum, ...]:
    """Optima other than the estimate theta."""
    system, covariance, rng = likelihood.system, concentration(likelihood.system), np.random.default_rng(0)
    free = system.parameters.free if covariance == GIVEN else system.parameters.coefficients
    box, resampler = Box.around(system, theta, free), Resampler.build(likelihood, theta)
    if not len(free):
        return ()

    slider = Slider(likelihood.objective(theta, free, region, covariance), box)
    ends = search(slider.objective, box, [theta[free]], DATA_STARTS, rng, at_edge=slider.carry_on).ends
    candidates = _candidates(slider, slider.slide(theta[free]), list(ends))

    nearby = CYCLE.index(Start.NEAR_ANCHOR)
    for _ in range(min(pilots, MOST_PILOTS)):
        values = resampler.draw(rng)
        with suppress(DataError):
            half = ConditionalLikelihood(system, values[: (len(values) + system.var_lags + 1) // 2])
            slider = Slider(half.objective(theta, free, region, covariance), box)
            if (own := slider.slide(theta[free])).hessian is not None:
                starts = [
                    admissible_draw(slider.objective.value, box, rng, own.x, own, nearby) for _ in range(PILOT_STARTS)
                ]
                candidates += _candidates(slider, own, [slider.slide(start, own.hessian) for start in starts])
    candidates.sort(key=lambda candidate: candidate.gap)
    inside = _distinct([one for one in candidates if one.end.status == CONVERGED], INSIDE)
    by_kind = defaultdict(list)
    for one in candidates:
        if one.end.status == EDGE and abs(one.gap) > DISTINCT:
            by_kind[_kind_of_edge(Solver(system, theta, free), one.end.x)].append(one)
    ranks = [(rank, one.end) for kind in by_kind.values() for rank, one in enumerate(kind[:2])]
    return (*inside, *[end for _, end in sorted(ranks, key=lambda ranked: ranked[0])][:ON_EDGES])


def _kind_of_edge(solver: Solver, x: Array) -> tuple[int, ...]:
    """Which roots make the edge: for the largest of Omega and of S, their sign, or 0 for a complex pair."""
    solver(x)
    matrices = solver.work.omega[solver.plan.backward], solver.work.s[solver.plan.forward]
    a, b = (max(np.linalg.eigvals(matrix), key=abs, default=0.0) for matrix in matrices)
    return tuple(0 if root.imag else int(np.sign(root.real)) for root in ((a, b) if abs(b) > 1 + REACH / 5 else (a,)))


def _candidates(slider: Slider, own: Optimum, ends: list[Optimum]) -> list[_Candidate]:
    reached = [own.value]
    kept = [end for end in ends if end.status in (CONVERGED, EDGE) and end.value < own.value + CLOSE]
    return [_Candidate(end.value - own.value, end, slider, reached) for end in kept]


def _distinct(candidates: list[_Candidate], most: int) -> list[Optimum]:
    """The first candidates to which no earlier one leads."""
    rivals: list[Optimum] = []
    for _, end, slider, reached in candidates:
        if len(rivals) == most:
            break
        if all(abs(value - end.value) > DISTINCT for value in reached):
            reached += [slider.slide(rival.x, rival.hessian).value for rival in rivals]
            if all(abs(value - end.value) > DISTINCT for value in reached):
                rivals.append(end)
            reached.append(end.value)
    return rivals
