"""The filter's log-likelihood and its derivatives, with a start that may be diffuse.

The first prediction is its mean plus `loading` times delta, of which nothing is known. The filter runs on the data, and
again on each column of `loading`, and delta is then integrated out by least squares (de Jong, 1991).

The likelihood is that of all the data less that of the `given` ones: the presample, and each observation that pins down
a direction of delta. Such an observation adds only -log(2 pi) / 2, so the scale of `loading` does not matter.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from nkdet._kernels.dense import add, assign, gemm_nt, gemm_tn, multiply, norm, part, scaled
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.kalman import Filter, Record, covariances, means
from nkdet._kernels.pool import empty, zeros
from nkdet._kernels.smoother import add_scores, add_variances
from nkdet._typing import Array

NO_LOADING = 1e-9
"""In natural units, a series that loads less than this on a trend does not load on it."""


class Diffuse(NamedTuple):
    """The `loading`, the derivatives by it, and the natural sizes of its rows."""

    loading: Array
    by_loading: Array
    units: Array


@kernel
def pin_down(pool: Array, system: Filter, diffuse: Diffuse, y: Array, given: Array, directions: Array) -> int:
    """Find the observations that pin down a direction of delta, and return their number.

    They go in `given`, whose other entries stay as they are. Each adds an orthonormal row to `directions`.
    """
    (size, d), n, rank, first = diffuse.loading.shape, y.shape[1], 0, 0.0
    left, later = scaled(pool, 1.0, diffuse.loading), empty(pool, (size, d))
    for t in range(y.shape[0]):
        if rank == d:
            break
        if t:
            multiply(1.0, part(system.transition, system.regime[t], size), left[n:], later)
            left, later = later, left
        whole = 0.0
        for i in range(size):
            for j in range(d):
                whole += (left[i, j] / diffuse.units[i]) ** 2
        if t == 0:
            first = whole
        for i in range(n):
            length = norm(left[i : i + 1])
            if (
                rank < d
                and (length / diffuse.units[i]) ** 2 > NO_LOADING**2 * max(whole, first)
                and not math.isnan(y[t, i])
            ):
                direction = directions[rank : rank + 1]
                assign(1.0 / length, left[i : i + 1], direction)
                for row in range(size):
                    add(-_inner(left[row : row + 1], direction), direction, left[row : row + 1])
                given[t, i], rank = y[t, i], rank + 1
    return rank


@leaf
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * b[i, j]
    return total


@kernel
def _column(record: Record, j: int, periods: int) -> Record:
    """Number 0 is the data's."""
    errors, states = part(record.errors, j, periods), part(record.states, j, periods)
    return Record(record.stage, record.whiten, record.gain, record.state_cov, errors, states)


@kernel
def loglike(
    pool: Array,
    system: Filter,
    diffuse: Diffuse,
    directions: Array,
    y: Array,
    record: Record,
    weight: float,
    out: Filter,
) -> float:
    """The log-likelihood of y, -inf if it is singular. `weight` times its derivatives is added to `out`.

    The columns are made orthonormal in their errors, so that each stands for one standard deviation of delta given
    the data. The derivatives are the mean over those of the usual ones (Fisher's identity).
    """
    total, periods, size, rank = (
        covariances(pool, system, y, record),
        y.shape[0],
        system.inputs.shape[1],
        directions.shape[0],
    )
    if math.isnan(total):
        return -math.inf
    delta, first, ahead = (
        zeros(pool, (rank + 1, directions.shape[1])),
        empty(pool, (1, size)),
        empty(pool, (1, size))[0],
    )
    add(1.0, directions, delta[1:])
    span = 0
    for turn in range(1, rank + 2):
        j = turn % (rank + 1)
        own, start = _column(record, j, periods), system
        if j:
            for i in range(size):
                first[0, i] = _inner(diffuse.loading[i : i + 1], delta[j : j + 1])
            for t in range(periods):
                for i in range(own.errors.shape[1]):
                    own.errors[t, i] = 0.0
                for i in range(own.states.shape[1]):
                    own.states[t, i] = 0.0
            start = Filter(system.transition, system.cov, system.first_cov, first, system.regime)
        length, squares = means(start, y, own, ahead, j > 0)
        for before in range(1, turn):
            other = _column(record, before, periods)
            shared = _inner(other.errors[:span], own.errors)
            add(-shared, other.errors[:span], own.errors)
            add(-shared, other.states[:span], own.states)
            add(-shared, delta[before : before + 1], delta[j : j + 1])
        span = max(span, length) if j else span
        squares = _inner(own.errors[: span if j else periods], own.errors) if turn > 1 else squares
        total += math.log(squares) if j else squares
        if j:
            for scaled_part in (own.errors[:span], own.states[:span], delta[j : j + 1]):
                assign(1.0 / math.sqrt(squares), scaled_part, scaled_part)
    if not math.isfinite(total):
        return -math.inf
    if weight:
        room = empty(pool, (periods, size))
        for j in range(rank + 1):
            scores = room[: span if j else periods]
            add_scores(weight, system, _column(record, j, periods), scores, out)
            gemm_tn(weight, scores[:1], delta[j : j + 1], diffuse.by_loading)
            if j == 0:
                add(weight, scores, out.inputs)
        add_variances(pool, weight, system, periods, record, out)
    return -0.5 * total


@kernel
def minus_loglike(
    pool: Array, system: Filter, diffuse: Diffuse, y: Array, presample: int, record: Record, weight: float, out: Filter
) -> tuple[float, int]:
    """Minus the log-likelihood after the `presample`, and the number of directions of delta that the data pin down.

    `weight` times its derivatives is added to `out`.
    """
    d, rank, value, given = diffuse.loading.shape[1], 0, 0.0, y[:presample]
    directions = empty(pool, (d, d))
    if d:
        # A variance along `loading` changes nothing once delta is diffuse, and keeps the filter regular until then.
        gemm_nt(1.0, diffuse.loading, diffuse.loading, system.first_cov)
        given, last = empty(pool, y.shape), presample
        for t in range(y.shape[0]):
            for i in range(y.shape[1]):
                given[t, i] = y[t, i] if t < presample else math.nan
        rank = pin_down(pool, system, diffuse, y, given, directions)
        for t in range(presample, y.shape[0]):
            for i in range(y.shape[1]):
                if not math.isnan(given[t, i]):
                    value, last = value + 0.5 * math.log(2.0 * math.pi), t + 1
        given = given[:last]
    for sign, values in ((-1.0, y), (1.0, given)):
        if values.shape[0]:
            found = loglike(pool, system, diffuse, directions[:rank], values, record, sign * weight, out)
            if found == -math.inf:
                return math.inf, rank
            value += sign * found
    return value, rank
