"""The tape's loop: one step of a damped Newton search for a root of a block of equations.

A block's inputs are moved back, by a share called the gap, towards values at which its root is known. The gap starts at
0. Where the search fails, it is widened, and then closed again in steps from one root to the next.

A block of k unknowns has them and the gap in k + 1 registers. It ends with k residuals, their k x k Jacobian, and
`held(k)` registers: its inverse, the last point accepted, the step from there, the last root and the state.
"""

from __future__ import annotations

import math

from nkdet._kernels.factor import invert
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import view
from nkdet._typing import Array

STATE = 5
TOTAL, ROOT_GAP, COUNT, SHARE, LENGTH = range(STATE)
"""All evaluations; the last root's gap; this search's evaluations; the share of its step tried; and its length."""

FOUND, GOING, FAILED = range(3)
MOST_EVALUATIONS, MOST_A_SEARCH, LEAST_SHARE, LEAST_GAP = 1500, 30, 0.05, 1e-4
DONE, ROUNDING, SMALL = 1e-10, 1e-7, 1e-2
"""A relative step that ends the search; one that may be all rounding; and the size below which steps are absolute."""


def held(k: int) -> int:
    """The registers that a block of k unknowns keeps between evaluations."""
    return k * k + 3 * k + STATE


@leaf
def _length(inverse: Array, residuals: Array, at: Array) -> float:
    """Of the Newton step for some residuals, relative to a point."""
    total = 0.0
    for i in range(inverse.shape[0]):
        step = 0.0
        for j in range(inverse.shape[0]):
            step += inverse[i, j] * residuals[0, j]
        total += (step / (abs(at[0, i]) + SMALL)) ** 2
    return math.sqrt(total)


@leaf
def _search(x: Array, residuals: Array, jacobian: Array, inverse: Array, last: Array, state: Array) -> int:
    """Judge the last trial, and put the next in x.

    A trial is accepted if the last Jacobian asks for a shorter step from there (Deuflhard, 2004), which does not depend
    on how the equations are scaled.
    """
    is_first, share, before = state[COUNT] == 0.0, state[SHARE], state[LENGTH]
    state[COUNT] += 1.0
    if not is_first and before > ROUNDING and not _length(inverse, residuals, last) <= (1.0 - share / 4.0) * before:
        state[SHARE] = share / 2.0
    else:
        length = _length(inverse, residuals, x) if invert(jacobian, inverse) else math.nan
        if length < DONE or (not is_first and before <= ROUNDING and length <= ROUNDING):
            return FOUND
        state[SHARE], state[LENGTH] = 1.0 if is_first else min(2.0 * share, 1.0), length
        for i in range(len(inverse)):
            last[0, i], last[1, i] = x[0, i], 0.0
            for j in range(len(inverse)):
                last[1, i] += inverse[i, j] * residuals[0, j]
    for i in range(len(inverse)):
        x[0, i] = last[0, i] - state[SHARE] * last[1, i]
    return GOING if state[LENGTH] < math.inf and state[SHARE] > LEAST_SHARE and state[COUNT] < MOST_A_SEARCH else FAILED


@kernel
def seek_root(registers: Array, unknowns: int, end: int, k: int) -> bool:
    """Move the unknowns or the gap, and say whether to evaluate the block again. A failure leaves the inverse NaN."""
    first = end - STATE - 4 * k - 2 * k * k
    x, inverse = view(registers, unknowns, 1, k + 1), view(registers, first + k + k * k, k, k)
    last, state = view(registers, end - STATE - 3 * k, 3, k), registers[end - STATE : end]
    if state[TOTAL] == 0.0:
        state[ROOT_GAP], state[COUNT] = 1.0, 0.0
        for i in range(k):
            last[2, i] = x[0, i]
    state[TOTAL] += 1.0
    outcome = _search(x, view(registers, first, 1, k), view(registers, first + k, k, k), inverse, last, state)
    if outcome == GOING:
        return True
    gap, stride = x[0, k], state[ROOT_GAP] - x[0, k]
    if outcome == FOUND and gap == 0.0:
        state[TOTAL] = 0.0
        return False
    if state[TOTAL] > MOST_EVALUATIONS or (outcome == FAILED and stride < LEAST_GAP):
        state[TOTAL] = 0.0
        for i in range(k):
            inverse[i, 0] = math.nan
        return False
    state[COUNT] = 0.0
    if outcome == FOUND:
        state[ROOT_GAP], x[0, k] = gap, max(gap - 2.0 * stride, 0.0)
    else:
        x[0, k] = state[ROOT_GAP] - stride / 4.0
    for i in range(k):
        last[2, i] = x[0, i] = x[0, i] if outcome == FOUND else last[2, i]
    return True
