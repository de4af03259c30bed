"""A quasi-Newton search inside bounds, for criteria that are undefined in part of the space.

The search never calls the criterion. It names a `trial` point, and whoever drives it, in Python or in a kernel, leaves
the value and the gradient there and calls `advance`. So it is compiled once for every criterion.

It starts from a measured Hessian, and measures it again before it claims convergence, so that a stale approximation
cannot stop it early.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba import config

from nkdet._kernels.dense import assign
from nkdet._kernels.jit import leaf
from nkdet._kernels.newton import accept_step, make_definite, newton_step
from nkdet._typing import Array

# The phases of a search. The first three wait for a value, and those from CONVERGED on are its ends.
STARTING, MEASURING, TRYING, NEW_ROUND, NEW_STEP, END_ROUND = range(6)
CONVERGED, EDGE, STALLED, DIVERGED, UNDEFINED, JOINED = range(6, 12)

FINISHED, UNFINISHED, UNSOLVED, UNIT_ROOT = range(4)
"""Why a compiled driver returned: the last two ask Python to deal with the trial point."""

FAR = 50.0
"""A parameter beyond this many times its scale has diverged, unless the criterion is still falling fast."""

CRAWL, CRAWL_SHARE = 1e-2, 0.1
"""A step that gains less than this, or than this share of the way to the best end, is getting nowhere."""

BUMPS = 2
"""After more steps than this that crawl along a wall, the search has ended on an edge."""

INVISIBLE = 1e-6
"""A gain that rounding or a kink can hide, and that is too small to move a printed digit."""

OPTIMISM, FIRST_STEPS = 3.0, 4
"""After its first steps, a search gives up if this many times the slope of the next leaves it above `hopeless`."""

ROUNDS, TRIES = 12, 16

STATE = np.dtype(
    [(name, np.float64) for name in ("found", "value", "tolerance", "probe", "best_value", "flatness")]
    + [(name, np.float64) for name in ("before", "promised", "slope", "hopeless", "bowl")]
    + [(name, np.int64) for name in ("phase", "column", "rounds", "taken", "tries", "bumps")]
    + [(name, np.bool_) for name in ("guessed", "can_join", "flipped", "blocked", "wants_gradient")],
    align=True,
)
"""The numbers of a search. `found` is the value at the trial point, and `probe` the relative step of a measurement.
A search that has nearly the best value joins the best end, if its next step lands within `bowl` of it.
"""
if config.DISABLE_JIT:
    STATE = np.dtype((np.record, STATE))  # so that plain Python can read the fields as attributes


class Walk(NamedTuple):
    """A search under way. `state` has one record of STATE, and `first` is the Hessian at the start.

    `unit` is each parameter's natural size, and `scale` the largest that it is expected to have.
    """

    state: Array
    trial: Array
    trial_grad: Array
    x: Array
    grad: Array
    hessian: Array
    first: Array
    lower: Array
    upper: Array
    unit: Array
    scale: Array
    best_x: Array
    best_hessian: Array


@leaf
def _probe(walk: Walk, state: Any) -> int:
    """Ask for the gradient a small step along the parameter `state.column`."""
    i = state.column
    for j in range(walk.x.shape[0]):
        walk.trial[j] = walk.x[j]
    step = state.probe * max(abs(walk.x[i]), 0.01 * walk.unit[i])
    walk.trial[i] += -step if (walk.x[i] + step > walk.upper[i]) != state.flipped else step
    return MEASURING


@leaf
def _measured(walk: Walk, state: Any) -> int:
    """Record a row of the Hessian, trying the other side of a wall first."""
    i, defined = state.column, state.found < math.inf
    if not defined and not state.flipped:
        state.flipped = True
        return _probe(walk, state)
    for j in range(walk.x.shape[0]):
        walk.hessian[i, j] = (walk.trial_grad[j] - walk.grad[j]) / (walk.trial[i] - walk.x[i]) if defined else 0.0
    state.column, state.flipped = i + 1, False
    return _probe(walk, state) if state.column < walk.x.shape[0] else NEW_ROUND


@leaf
def _heads_for_best(walk: Walk, state: Any) -> bool:
    above = state.value - state.best_value
    if not (state.can_join and -1e-7 < above < 10 * state.bowl):
        return False
    depth = 0.0
    for i in range(walk.x.shape[0]):
        for j in range(walk.x.shape[0]):
            depth += (walk.trial[i] - walk.best_x[i]) * walk.best_hessian[i, j] * (walk.trial[j] - walk.best_x[j])
    return bool(depth < min(state.bowl, above + 1e-8))


@leaf
def _proposed(walk: Walk, state: Any) -> int:
    """Decide whether the Newton step to the trial point is worth trying."""
    if state.taken == 0:
        state.promised = -state.slope
    if not state.slope < -state.tolerance - 1e-14 * abs(state.value):
        # Only a freshly measured Hessian can confirm an optimum, but one that is not the best needs no confirming.
        confirmed = state.taken == 0 or state.value > state.best_value - 1e-7
        return CONVERGED if state.slope <= state.tolerance and confirmed else END_ROUND
    if _heads_for_best(walk, state):
        return JOINED
    if state.taken > FIRST_STEPS and state.value + OPTIMISM * state.slope > state.hopeless:
        return STALLED
    state.tries, state.blocked = 0, False
    return TRYING


@leaf
def _shorten(walk: Walk, state: Any) -> int:
    """Try less of a step that gained too little."""
    share = 0.25
    if state.found < math.inf:
        share = min(max(0.5 * state.slope / min(state.slope + state.value - state.found, -1e-300), 0.1), 0.5)
    else:
        state.blocked = True
    for i in range(walk.x.shape[0]):
        walk.trial[i] = walk.x[i] + share * (walk.trial[i] - walk.x[i])
    state.slope *= share
    state.tries += 1
    return TRYING if state.tries < TRIES else END_ROUND


@leaf
def _moved(walk: Walk, state: Any, distance: float) -> int:
    """Take stock after a step that ended `distance` scales from zero."""
    gain, state.value = state.value - state.found, state.found
    crawling = gain < max(CRAWL, CRAWL_SHARE * (state.value - state.best_value))
    state.bumps = state.bumps + 1 if state.blocked and crawling else 0
    if state.bumps > BUMPS or (distance > FAR and gain < CRAWL):
        state.flatness = 0.0
        return EDGE if state.bumps > BUMPS else DIVERGED
    state.taken += 1
    return NEW_STEP if state.taken < 40 + 4 * walk.x.shape[0] else END_ROUND


@leaf
def _end_round(walk: Walk, state: Any) -> int:
    """Stop if the round gained nothing, and otherwise measure the Hessian for another."""
    if state.before - state.value < (1e-3 if state.blocked else 10 * state.tolerance):
        return CONVERGED if state.promised < INVISIBLE else EDGE if state.blocked else STALLED
    if state.rounds == ROUNDS:
        return STALLED
    state.column = 0
    return _probe(walk, state)


@leaf
def advance(walk: Walk) -> bool:
    """Take in the value and the gradient at `walk.trial`. True if it now holds another point to evaluate."""
    state = walk.state[0]
    phase = state.phase
    if phase == STARTING:
        state.value = state.found
        for i in range(walk.x.shape[0]):
            walk.x[i], walk.grad[i] = walk.trial[i], walk.trial_grad[i]
        phase = UNDEFINED if not state.found < math.inf else NEW_ROUND if state.guessed else _probe(walk, state)
    elif phase == MEASURING:
        phase = _measured(walk, state)
    elif phase == TRYING and state.found <= state.value + 1e-4 * state.slope:
        distance = accept_step(walk.hessian, walk.x, walk.grad, walk.trial, walk.trial_grad, walk.scale)
        phase = _moved(walk, state, distance)
    elif phase == TRYING:
        phase = _shorten(walk, state)

    if phase == NEW_ROUND:
        state.flatness = make_definite(walk.hessian, walk.x, walk.grad, walk.lower, walk.upper, walk.unit)
        if state.rounds == 0:
            assign(1.0, walk.hessian, walk.first)
        state.rounds += 1
        state.before, state.blocked, state.taken, phase = state.value, False, 0, NEW_STEP
    if phase == NEW_STEP:
        state.slope = newton_step(walk.hessian, walk.x, walk.grad, walk.lower, walk.upper, walk.unit, walk.trial)
        phase = _proposed(walk, state)
    if phase == END_ROUND:
        phase = _end_round(walk, state)
    state.phase = phase
    return bool(phase <= TRYING)
