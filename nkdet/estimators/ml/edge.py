"""Following the edge of the region in which the model has a solution.

A likelihood often peaks on that edge, where a root reaches the unit circle or the roots on either side of
the cut meet. A search that treats the edge as a wall stops where it first touches it. Here one parameter
is solved from the others so as to stay just inside, which leaves a smooth problem.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from nkdet._kernels.tape import backward, forward
from nkdet._typing import Array, Objective
from nkdet.formula.stacking import Stacked
from nkdet.optimize.box import Box
from nkdet.optimize.minimize import EDGE, ROUGH, Optimum, minimize

_INSIDE = {"stable": 0.0, "unique": 3e-6, "tie": 1e-5, "fold": 4e-5**2}
"""The margin kept from each kind of edge."""


class _Margin:
    """A function that is smooth across the edge nearest to `x`, and positive inside.

    It follows the last root that Omega takes, a, and the first that it leaves, b: 1 - |a| where the solution
    turns unstable, |b| - 1 where it turns indeterminate, |b| - |a| where the two tie in modulus, and
    (a - b)^2 where they fold into a complex pair.
    """

    def __init__(self, stacked: Stacked, theta: Array, free: Array, x: Array, unique: bool) -> None:
        self.stacked, self.free = stacked, free
        self.size = n = len(stacked.variables)
        self.left, self.right = np.eye(2 * n, k=n), np.eye(2 * n)
        self.slots, self.registers = np.array(stacked.slots[:3]), stacked.tape.load(theta)
        roots = self._roots(x)
        self.pair = a, b = roots[np.argsort(np.abs(roots))[n - 1 : n + 1]].tolist()
        meeting = "fold" if a.imag == b.imag == 0 and a.real * b.real > 0 else "tie"
        gaps = (
            {"stable": 1 - abs(a), "unique": abs(b) - 1}
            if unique
            else {"stable": 1 - abs(a), meeting: (abs(b) - abs(a)) / 4}
        )
        self.kind = min(gaps, key=lambda kind: gaps[kind])
        self.near, self.distance = gaps[self.kind] < 0.01, float(np.nan_to_num(abs(gaps[self.kind]), nan=math.inf))

    def _roots(self, x: Array) -> Array:
        n = self.size
        self.registers[self.free] = x
        forward(self.stacked.tape.code, self.registers)
        self.matrices = g0, gf, gb = self.registers[self.slots]
        self.left[n:, :n], self.left[n:, n:], self.right[n:, n:] = -gb, g0, gf
        if not math.isfinite(self.matrices.sum()):
            return np.full(2 * n, np.nan + 0j)
        real, imaginary, scale, *_, failed = lapack.dggev(self.left, self.right, compute_vl=0, compute_vr=0)
        if failed:
            return np.full(2 * n, np.nan + 0j)
        return np.asarray((real + 1j * imaginary) / np.where(scale == 0, 1e-100, scale))

    def __call__(self, x: Array) -> float:
        roots = self._roots(x).tolist()
        a = min(roots, key=lambda root: abs(root - self.pair[0]))
        b = min((root for root in roots if root is not a), key=lambda root: abs(root - self.pair[1]))
        self.found = a, b
        margins = {"stable": 1 - abs(a), "unique": abs(b) - 1, "tie": abs(b) - abs(a), "fold": ((a - b) ** 2).real}
        return float(margins[self.kind]) - _INSIDE[self.kind]

    def gradient(self) -> Array:
        """At the last point evaluated, whose roots become the ones to follow."""
        self.pair = a, b = self.found
        by_a, by_b = -a.conjugate() / (abs(a) or 1.0), b.conjugate() / (abs(b) or 1.0)
        weights = {"stable": (by_a, 0), "unique": (0, by_b), "tie": (by_a, by_b), "fold": (2 * (a - b), 2 * (b - a))}
        (g0, gf, gb), total = self.matrices, np.zeros(self.matrices.shape)
        for root, weight in zip((a, b), weights[self.kind], strict=True):
            if weight:
                left, _, right, failed = lapack.zgesdd((gf * root - g0) * root + gb)
                if failed:
                    return np.full(len(self.free), np.nan)
                change = (left[:, -1:] * right[-1]).conj()
                change *= -weight / (change * (2 * root * gf - g0)).sum()
                total += np.multiply.outer((-root, root * root, 1.0), change).real
        adjoint = np.bincount(self.slots.ravel(), total.ravel(), len(self.registers))
        grad = np.zeros(len(self.free))
        backward(self.stacked.tape.code, self.registers, adjoint, self.free, grad)
        return grad


def _nearest(regimes: Sequence[Stacked], theta: Array, free: Array, x: Array, unique: bool) -> _Margin:
    return min((_Margin(stacked, theta, free, x, unique) for stacked in regimes), key=lambda margin: margin.distance)


def edge_normal(regimes: Sequence[Stacked], theta: Array, free: Array, x: Array, unique: bool) -> Array:
    """The gradient of the margin from the edge nearest to x, on either side of it. NaN if there are no roots."""
    with np.errstate(all="ignore"):
        margin = _nearest(regimes, theta, free, x, unique)
        return margin.gradient() if math.isfinite(margin(x)) else np.full(len(free), np.nan)


def follow_edge(
    objective: Objective, regimes: Sequence[Stacked], theta: Array, free: Array, unique: bool, box: Box, end: Optimum
) -> Optimum:
    """The best point along the edge at which a search ended, or inside if the criterion falls that way."""
    for _ in range(3):
        with np.errstate(all="ignore"):
            along, unfinished = _along(objective, _nearest(regimes, theta, free, end.x, unique), box, end)
        if not along.value < end.value - 1e-6:
            break
        end = minimize(objective, along.x, box) if unfinished else along
        if end.status != EDGE or not unfinished:
            break
    return end


def _along(objective: Objective, margin: _Margin, box: Box, end: Optimum) -> tuple[Optimum, bool]:
    """The best point found on one edge, and whether the search should go on from it."""
    if not (margin.near and math.isfinite(margin(end.x))):
        return end, False
    last, normal = end.x.copy(), margin.gradient()
    room = np.minimum(np.minimum(last - box.lower, box.upper - last), box.scale)
    pivot = int(np.argmax(np.abs(np.nan_to_num(normal)) * room))
    rest, full = np.arange(len(last)) != pivot, np.zeros(len(last))

    def lift(others: Array) -> Array | None:
        """The point on the edge with these other parameters, by the secant method."""
        nonlocal last, normal
        x = last.copy()
        x[rest], slope = others, normal[pivot]
        x[pivot] -= normal[rest] @ (others - last[rest]) / slope
        excess = margin(x)
        for _ in range(10):
            if not (math.isfinite(excess) and box.lower[pivot] <= x[pivot] <= box.upper[pivot]):
                break
            if abs(excess) < (2e-14 if margin.kind == "fold" else 1e-12):
                return x
            step = -excess / slope
            x[pivot] += step
            before, excess = excess, margin(x)
            slope = (excess - before) / step if abs(before) > 1e-10 else slope
        return None

    def restricted(others: Array, grad: Array) -> float:
        nonlocal last, normal
        if (x := lift(others)) is None or not math.isfinite(value := objective(x, full)):
            return math.inf
        last, normal = x, margin.gradient()
        grad[:] = full[rest] - full[pivot] * normal[rest] / normal[pivot]
        return value if np.isfinite(grad).all() else math.inf

    found = minimize(restricted, last[rest], box.part(rest), precision=ROUGH)
    if not math.isfinite(value := restricted(found.x, np.zeros(len(found.x)))):
        return end, False
    return Optimum(last, value, EDGE), found.status == EDGE or bool(full[pivot] / normal[pivot] < 0)
