"""Smoothing and forecasting with a state space and data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.solution import diffuse
from nkdet.solution.diffuse import Belief, Form, Initialization, Period
from nkdet.solution.regimes import Succession
from nkdet.solution.statespace import StateSpace


@dataclass(frozen=True)
class Smoothed:
    """What the whole sample says. `series` covers every series, without measurement error.

    `states` runs from the one before the first period, and `last_cov` is the covariance of the last. `predicted` holds
    the one-step forecasts of the observed series, NaN while they are diffuse, and `loglikes` each period's
    log-likelihood.
    """

    series: Array
    shocks: Array
    states: Array
    last_cov: Array
    predicted: Array
    loglikes: Array


def smooth(
    spaces: StateSpace | Succession,
    observed: list[int],
    y: Array,
    *,
    inputs: Array | None = None,
    initialization: Initialization = None,
    start_cov: Array | None = None,
) -> Smoothed:
    """Run the filter over the data `y` for the series `observed`, and the disturbance smoother back.

    `start_cov`, if given, is the first period's covariance of those series and the states. Nothing then comes before
    that period, so its shocks and its unobserved series are NaN.

    With r_t from the backward pass, B the shocks' loadings and Q their covariance, the smoothed shocks are (Durbin and
    Koopman, 2012)

        E[u_t | all the data] = Q B′ r_t
    """
    regimes = spaces if isinstance(spaces, Succession) else Succession.of(spaces, len(y))
    space, mean, n = regimes.opening, regimes.each("mean"), len(observed)
    rows = [*observed, *range(len(space.mean), len(space.sizes))]
    loadings = np.array([np.vstack([one.impact, one.selection])[rows] for one in regimes.spaces])
    weighted = loadings @ np.array([one.shock_cov for one in regimes.spaces])
    noise = np.array(
        [np.diag(np.concatenate([one.noise[observed], np.zeros(len(rows) - n)])) for one in regimes.spaces]
    )
    pushes = regimes.pushes(inputs) + regimes.shifts
    form = Form(
        transition=np.array([np.vstack([one.design, one.transition])[None, rows] for one in regimes.spaces]),
        cov=(weighted @ loadings.transpose(0, 2, 1) + noise)[:, None],
        pushes=pushes[None, :, rows],
        noise=noise[:, None],
        units=space.sizes[rows],
        regime=regimes.regime,
    )
    if initialization == "stationary" and space.trends.n_roots:
        raise SolutionError("The solution has a unit root, so there is no stationary start. Drop `initialization`.")
    before = diffuse.initial_state(form, space.trends, initialization)
    first = diffuse.first_prediction(form, before, start_cov)
    try:
        filtered = list(diffuse.periods(form, first, y - mean[:, observed]))
    except diffuse.Singular:
        raise SolutionError(
            "The Kalman filter cannot run: the shocks cannot move the observed series independently. Change the "
            "parameter values, or add shocks or measurement error."
        ) from None
    scores, by_state, by_trend = _pass_back(filtered, form)
    shocks = np.einsum("ti,tij->tj", scores, weighted[regimes.regime])
    if start_cov is None:
        series, states = regimes.path(shocks, _revised(before, by_state, by_trend), pushes)
    else:
        opening = first.mean[0, :, 0] + start_cov @ scores[0]
        series, states = regimes.since(1).path(shocks[1:], opening[n:], pushes[1:])
        series, states = (np.vstack([np.full(part.shape[1], np.nan), part]) for part in (series, states))
        series[0, observed], shocks[0] = opening[:n], np.nan
    predicted = np.array(
        [
            np.where(diffuse.loads_on_trend(form, one.predicted), np.nan, one.predicted.mean[0, :n, 0])
            for one in filtered
        ]
    )
    return Smoothed(
        series=series + mean,
        shocks=shocks,
        states=states,
        last_cov=filtered[-1].state.cov[0],
        predicted=predicted + mean[:, observed],
        loglikes=np.array([one.loglike[0] for one in filtered]),
    )


def _pass_back(filtered: list[Period], form: Form) -> tuple[Array, Array, Array]:
    """The derivatives of the log-likelihood by each period's prediction, and by the first state.

    These are Durbin and Koopman's r0. The last result is their r1, which only an infinite variance can make count.
    """
    size, m = form.transition.shape[2:]
    scores, by_state, by_trend = np.zeros((len(filtered), size)), np.zeros(m), np.zeros(m)
    for r0, period, regime in zip(scores[::-1], filtered[::-1], form.regime[::-1], strict=True):
        r1, transition = np.zeros(size), form.transition[regime, 0]
        r0[size - m :], r1[size - m :] = by_state, by_trend
        for i, innovation, variance, gain, correction in period.updates[::-1]:
            surprise, gain = innovation[0, 0, 0] / variance[0, 0, 0], gain[0, :, 0]
            r1[i] -= gain @ r1
            if correction is None:
                r0[i] += surprise - gain @ r0
            else:
                r1[i] += surprise - correction[0, :, 0] @ r0
                r0[i] -= gain @ r0
        by_state, by_trend = r0 @ transition, r1 @ transition
    return scores, by_state, by_trend


def _revised(belief: Belief, by_state: Array, by_trend: Array) -> Array:
    return np.asarray(
        belief.mean[0, :, 0] + belief.cov[0] @ by_state + belief.diffuse[0] @ (by_trend @ belief.diffuse[0])
    )


def project(space: StateSpace, state: Array, state_cov: Array, pushes: Array) -> tuple[Array, Array]:
    """The means and variances of the series in the periods after a state, one for each row of `pushes`."""
    means = space.mean + space.path(np.zeros((len(pushes), len(space.shock_cov))), state, pushes)[0]
    variances = np.empty_like(means)
    own = np.sum(space.impact @ space.shock_cov * space.impact, axis=1) + space.noise
    added = space.selection @ space.shock_cov @ space.selection.T
    for step in range(len(pushes)):
        variances[step] = np.sum(space.design @ state_cov * space.design, axis=1) + own
        state_cov = space.transition @ state_cov @ space.transition.T + added
    return means, np.maximum(variances, 0.0)


def var_space(coefs: Array, impact: Array, shock_cov: Array, mean: Array, on_inputs: Array | None = None) -> StateSpace:
    """A VAR as a state space whose state is (x_t, ..., x_{t-p+1}) less the mean."""
    p, n, _ = coefs.shape

    def on_state(on_series: Array) -> Array:
        return np.vstack([on_series, np.zeros((n * p, on_series.shape[1]))])[: n * p]

    design = np.hstack([np.zeros((n, 0)), *coefs])
    return StateSpace(
        transition=np.vstack([design, np.eye(n * p)])[: n * p],
        selection=on_state(impact),
        design=design,
        impact=impact,
        shock_cov=shock_cov,
        mean=mean,
        noise=np.zeros(n),
        on_inputs=None if on_inputs is None else np.vstack([on_inputs, on_state(on_inputs)]),
    )
