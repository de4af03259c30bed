"""Projections of the set {theta: criterion <= critical value} on a linear combination a' theta."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array, Objective
from nkdet.estimators.anderson_rubin.statistic import ARProblem
from nkdet.estimators.gmm.moment_conditions import Criterion
from nkdet.exceptions import EstimationError
from nkdet.optimize.box import Box
from nkdet.optimize.multistart import filled, search
from nkdet.replications.parallel import Streams
from nkdet.report.intervals import Intervals, stretches

_STEPS = np.concatenate([np.arange(1.0, 10.0), 10 * 1.6 ** np.arange(14)])
"""Where the profile is scanned, in units of scale. A set that reaches the last step is called unbounded."""


def extent(weights: Array, lower: Array, upper: Array) -> tuple[float, float]:
    """The least and the greatest value that the bounds allow a combination."""
    used = weights != 0
    ends = np.sort([weights[used] * lower[used], weights[used] * upper[used]], axis=0).sum(axis=1)
    return float(ends[0]), float(ends[1])


@dataclass(frozen=True, kw_only=True)
class Projector:
    """Call with (weights, scale) for the projection, as sorted intervals.

    The profile, the least criterion at each value of the combination, is scanned outwards from the estimate
    `optima[0]` and through the other optima. Each crossing is then found by Brent's method, and checked
    by a search from random starts.
    """

    criterion: Criterion
    theta: Array
    free: Array
    box: Box
    optima: list[Array]
    critical: float
    streams: Streams

    def _profile(
        self, weights: Array, scale: float, value: float, starts: list[Array], extra: int, rng: np.random.Generator
    ) -> tuple[float, Array]:
        box = self.box
        # The parameter with the most room is solved from the others.
        pivot = int(np.argmax(np.where(weights != 0, np.abs(weights) * np.minimum(box.upper - box.lower, 1e100), -1)))
        rest = np.delete(np.arange(len(weights)), pivot)
        slopes = -weights[rest] / weights[pivot]

        def whole(x: Array) -> Array:
            return np.insert(x, pivot, value / weights[pivot] + slopes @ x)

        objective: Objective
        if slopes.any():
            inner, full = self.criterion.updated(self.theta, self.free), np.zeros(len(weights))
            stiffness = 1e6 * (weights[pivot] / scale) ** 2

            def objective(x: Array, grad: Array) -> float:
                at = whole(x)
                beyond = at[pivot] - min(max(at[pivot], box.lower[pivot]), box.upper[pivot])
                found = inner(at, full)
                grad[:] = full[rest] + (full[pivot] + 2 * stiffness * beyond) * slopes
                return float(found + stiffness * beyond**2)
        else:
            objective = self.criterion.updated(
                filled(self.theta, self.free[[pivot]], np.array([value / weights[pivot]])), self.free[rest]
            )
        best = search(objective, box.part(rest), [start[rest] for start in starts], len(starts) + extra, rng).best
        return best.value, whole(best.x)

    def __call__(self, task: tuple[Array, float]) -> Intervals:
        (weights, scale), rng = task, self.streams(0)
        centre, (least, most) = (float(weights @ self.optima[0]), extent(weights, self.box.lower, self.box.upper))
        reach = scale * _STEPS
        values = [centre, *(centre - reach), *(centre + reach)]
        values += [weights @ x for x in self.optima[1:] if abs(weights @ x - centre) < reach[-1]]
        values = sorted(set(np.clip(values, least, most).tolist()))
        home = int(np.argmin(np.abs(np.array(values) - centre)))
        found: dict[int, tuple[float, Array]] = {}

        def visit(i: int, starts: list[Array], extra: int) -> None:
            if i not in found or found[i][0] > self.critical:
                tried = self._profile(weights, scale, values[i], starts, extra, rng)
                found[i] = min(found.get(i, tried), tried, key=lambda pair: pair[0])

        visit(home, self.optima[:1], 0)
        for side in (range(home + 1, len(values)), range(home - 1, -1, -1)):
            for i in side:
                visit(i, [found[i - side.step][1]], 0)
                visit(i, [min(self.optima, key=lambda x: abs(weights @ x - values[i]))], 2)
        # A set that runs off to one infinity often comes back from the other.
        visit(0, [found[len(values) - 1][1]], 0)
        visit(len(values) - 1, [found[0][1]], 0)
        for side in (range(1, len(values)), range(len(values) - 2, -1, -1)):
            for i in side:
                if found[i - side.step][0] < found[i][0]:
                    visit(i, [found[i - side.step][1]], 0)

        def edge(inner: int, outer: int) -> float:
            if 0 <= outer < len(values):
                return self._crossing(
                    weights, scale, values[inner], values[outer], found[inner][1], found[outer][1], rng
                )
            return values[inner] if values[inner] in (least, most) else math.copysign(math.inf, outer)

        accepted = [found[i][0] <= self.critical for i in range(len(values))]
        return [(edge(first, first - 1), edge(last, last + 1)) for first, last in stretches(accepted)]

    def _crossing(
        self,
        weights: Array,
        scale: float,
        inner: float,
        outer: float,
        inside: Array,
        outside: Array,
        rng: np.random.Generator,
    ) -> float:
        from scipy.optimize import brentq

        starts = [inside, outside]

        def excess(value: float, extra: int = 0) -> float:
            found, x = self._profile(weights, scale, value, starts, extra, rng)
            if found <= self.critical:
                starts[0] = x
            return min(found, 1e6) - self.critical

        for _ in range(5):
            if excess(inner) > 0 or excess(outer) <= 0:
                return inner if excess(inner) > 0 else outer
            inner = brentq(excess, inner, outer, xtol=1e-9 * scale)
            if excess(inner, 10) > -1e-5:
                break
        return float(inner)


def quadric_projection(problem: ARProblem, theta: Array, weights: Array, critical: float) -> Intervals:
    """Dufour and Taamouti's (2005) closed form, for one equation that is linear in its parameters.

    The set is then the quadric

        {θ: θ′ A θ + 2 b′ θ + c ≤ 0}

    Minimising over the directions that leave the combination alone gives a quadratic in it. Bounds play no part.
    """
    criterion, free = problem.criterion, problem.free
    slope = criterion.tape.jacobian(theta, criterion.slots, free)[0]
    elsewhere = filled(
        theta,
        free,
        theta[free] * 1.1 + 0.01 * problem.system.units.parameters[free] * np.sqrt(np.arange(2, len(free) + 2)),
    )
    tested = criterion.tested > 0
    if len(problem.rows) > 1 or problem.options.cov_type != "nonrobust":
        raise EstimationError("The closed form needs one equation (see `equations`) and cov_type='nonrobust'.")
    loose = {term for _, term in problem.options.unrestricted(problem.system)}
    kept = np.array([term not in loose for term in problem.system.residuals.terms])
    if not np.allclose(
        slope[kept], criterion.tape.jacobian(elsewhere, criterion.slots, free)[0][kept], rtol=1e-10, atol=1e-12
    ):
        raise EstimationError(
            "The closed form needs an equation that is linear in its parameters. Use method='search'."
        )
    means = criterion.means[:, tested]
    form = (
        problem.nobs * means @ np.linalg.solve(problem.precision[np.ix_(tested, tested)], means.T)
        - critical * problem.resid_cov
    )
    # Coordinates (1, the combination, the directions that leave it alone).
    unit = problem.system.units.parameters[free]
    others = unit[:, None] * np.linalg.svd((weights * unit)[None, :])[2][1:].T
    size = float(np.linalg.norm(weights * unit))
    origin = criterion.coefficients(theta)[0] - slope @ theta[free]
    basis = np.column_stack([origin, slope @ (weights * unit**2) / size, slope @ others])
    form = basis.T @ form @ basis
    curvature, vectors = np.linalg.eigh(form[2:, 2:])
    tiny = 1e-12 * np.abs(form).max()
    linear = vectors.T @ form[2:, :2]
    if np.any(curvature < -tiny) or np.any(np.abs(linear[curvature <= tiny]) > 1e3 * tiny):
        return [(-math.inf, math.inf)]
    (c, b), (_, a) = form[:2, :2] - linear[curvature > tiny].T @ (
        linear[curvature > tiny] / curvature[curvature > tiny, None]
    )
    return [(low * size, high * size) for low, high in _quadratic_set(float(a), float(b), float(c))]


def _quadratic_set(a: float, b: float, c: float) -> Intervals:
    """{v: a v^2 + 2 b v + c <= 0}."""
    if a == 0 and b != 0:
        return [(-math.inf, -c / (2 * b))] if b > 0 else [(-c / (2 * b), math.inf)]
    if a == 0 or b * b < a * c:
        return [(-math.inf, math.inf)] if c <= 0 else []
    low, high = sorted((-b + sign * math.sqrt(b * b - a * c)) / a for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-math.inf, low), (high, math.inf)]
