"""The Kalman filter with an exact diffuse start, one observable at a time (Koopman and Durbin, 2000).

The system is (y_t, s_t) = push_t + J s_{t-1} + e_t. Arrays have a leading axis of directions, whose imaginary parts
may carry derivatives (see `tangents.py`). This is the filter for smoothing, and for the scores of the diffuse
periods one by one. The likelihood and its gradient come from the compiled one.

An observation that pins down a diffuse direction adds only -log(2 pi) / 2 to the log-likelihood. Adding its diffuse
variance too would make the estimates depend on how the trends happen to be scaled.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from nkdet._kernels.augmented import NO_LOADING
from nkdet._kernels.kalman import SINGULAR
from nkdet._typing import Array
from nkdet.exceptions import EstimationError, check_count
from nkdet.solution.trends import Trends, stationary_cov, stationary_mean, transposed

Initialization = str | float | None
LOG_2PI = math.log(2 * math.pi)


@dataclass(frozen=True)
class FilterOptions:
    """The periods that the likelihood leaves out, and how the filter starts."""

    presample: int = 0
    initialization: Initialization = None

    def __post_init__(self) -> None:
        check_count("presample", self.presample, 0)
        start = self.initialization
        is_variance = isinstance(start, Real) and not isinstance(start, bool) and 0 < float(start) < math.inf
        if not (is_variance or start is None or (isinstance(start, str) and start in ("stationary", "diffuse"))):
            raise EstimationError(
                "initialization must be 'stationary', 'diffuse', a positive number k for a covariance of k times the "
                f"identity, or None, not {start!r}."
            )


def start_cov(rows: Array, initialization: Initialization) -> Array | None:
    """k I over the filter's variables, of which a series that is also a state is one. None unless k is given."""
    if initialization is None or isinstance(initialization, str):
        return None
    return np.asarray(float(initialization) * (rows[:, None] == rows))


class Singular(Exception):
    """An observation is determined by those before it."""


class Form(NamedTuple):
    """J, the covariance of e_t, and each period's push, for n observables. `noise` is the part of `cov` that is
    measurement error, and `units` are the variables' natural sizes.

    The matrices have an axis of regimes before that of directions, and `regime` says which holds in each period.
    """

    transition: Array
    cov: Array
    pushes: Array
    noise: Array
    units: Array
    regime: Array

    @property
    def n(self) -> int:
        """The number of observables."""
        return int(self.transition.shape[2] - self.transition.shape[3])


class Belief(NamedTuple):
    """A normal distribution, plus anything at all along the columns of `diffuse`. Means are columns."""

    mean: Array
    cov: Array
    diffuse: Array


class Update(NamedTuple):
    """What the value of one observable did. `variance` is the diffuse one if `correction` is not None."""

    observable: int
    error: Array
    variance: Array
    gain: Array
    correction: Array | None


class Period(NamedTuple):
    """The prediction of (y_t, s_t), its updates, the belief about s_t that results, and the log-likelihood."""

    predicted: Belief
    updates: list[Update]
    state: Belief
    loglike: Array


def initial_state(form: Form, trends: Trends, initialization: Initialization) -> Belief:
    """The state before the sample: stationary and diffuse along the `trends`, or wholly "diffuse"."""
    n, first = form.n, form.regime[0]
    transition = form.transition[first, :, n:]
    if initialization == "diffuse":
        nothing = np.zeros_like(transition)
        return Belief(np.zeros_like(form.pushes[:, 0, n:, None]), nothing, nothing + np.diag(form.units[n:]))
    mean = stationary_mean(transition, trends, form.pushes[:, 0, n:, None])
    return Belief(mean, stationary_cov(transition, trends, form.cov[first, :, n:, n:]), trends.basis)


def advance_belief(form: Form, state: Belief, t: int) -> Belief:
    """(y_t, s_t), from a belief about s_{t-1}."""
    j, cov = form.transition[form.regime[t]], form.cov[form.regime[t]]
    return Belief(j @ state.mean + form.pushes[:, t, :, None], j @ state.cov @ transposed(j) + cov, j @ state.diffuse)


def first_prediction(form: Form, state: Belief, start_cov: Array | None) -> Belief:
    """The prediction for the first period, with `start_cov` for its covariance if that is given."""
    found = advance_belief(form, state, 0)
    return (
        found
        if start_cov is None
        else Belief(found.mean, start_cov + form.noise[form.regime[0]], found.diffuse[:, :, :0])
    )


def loads_on_trend(form: Form, belief: Belief) -> Array:
    """Whether each observable has a diffuse part."""
    loadings = belief.diffuse[0].real / form.units[:, None]
    return np.asarray(
        np.linalg.norm(loadings[: form.n], axis=1) > NO_LOADING * max(float(np.linalg.norm(loadings)), 1.0)
    )


def periods(form: Form, first: Belief, y: Array) -> Iterator[Period]:
    """Filter the data `y`, from the prediction of their first period.

    An observable i with the innovation v, the column M = P e_i and the variance F = P_ii updates the mean and
    covariance by (Koopman and Durbin, 2000)

        a ← a + M v / F,    P ← P − M M′ / F

    and adds −½ (log 2π + log F + v² / F) to the log-likelihood. One that loads on a diffuse direction takes its gain
    from the diffuse covariance instead.
    """
    n, belief, floor = form.n, first, 0.01 * np.diag(first.cov[0].real)
    unresolved = first.diffuse.shape[2]
    for t, row in enumerate(y):
        predicted, updates, loglike = belief, [], np.zeros(len(first.mean), dtype=first.cov.dtype)
        for i in np.flatnonzero(~np.isnan(row)).tolist():
            mean, cov, diffuse = belief
            innovation = row[i] - mean[:, i, None]
            gain_numerator, innovation_cov = cov[:, :, i, None], cov[:, i, i, None, None]
            if unresolved and loads_on_trend(form, belief)[i]:
                loading = diffuse[:, i, None]
                variance = loading @ transposed(loading)
                gain = diffuse @ transposed(loading) / variance
                left = gain_numerator - gain * innovation_cov
                cov = cov - gain @ transposed(gain_numerator) - left @ transposed(gain)
                unresolved -= 1
                diffuse = diffuse - gain @ loading if unresolved else diffuse[:, :, :0]
                updates.append(Update(i, innovation, variance, gain, left / variance))
                loglike = loglike - 0.5 * LOG_2PI
            else:
                if not innovation_cov[0, 0, 0].real > SINGULAR * max(predicted.cov[0, i, i].real, floor[i]):
                    raise Singular
                gain = gain_numerator / innovation_cov
                cov = cov - gain * transposed(gain_numerator)
                updates.append(Update(i, innovation, innovation_cov, gain, None))
                square = innovation * innovation / innovation_cov
                loglike = loglike - 0.5 * (LOG_2PI + np.log(innovation_cov) + square)[:, 0, 0]
            belief = Belief(mean + gain * innovation, cov, diffuse)
        cov = belief.cov[:, n:, n:]
        state = Belief(belief.mean[:, n:], 0.5 * (cov + transposed(cov)), belief.diffuse[:, n:])
        yield Period(predicted, updates, state, loglike)
        if t + 1 < len(y):
            belief = advance_belief(form, state, t + 1)


def through_diffuse_phase(form: Form, first: Belief, y: Array) -> tuple[list[Period], Belief | None]:
    """The periods until no later observation can load on a trend, and the prediction for the next, if there is one.

    A trend that no observable loads on, such as a latent price level, stays diffuse and does no harm.
    """
    to_come = np.logical_or.accumulate(~np.isnan(y[::-1]), axis=0)[::-1]
    done: list[Period] = []
    belief, quiet, steps = first, 0, periods(form, first, y)
    while belief.diffuse.shape[2] > quiet:
        quiet = 0 if np.any(loads_on_trend(form, belief) & to_come[len(done)]) else quiet + 1
        done.append(next(steps))
        if len(done) == len(y):
            return done, None
        belief = advance_belief(form, done[-1].state, len(done))
    return done, belief
