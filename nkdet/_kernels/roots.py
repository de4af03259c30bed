"""The tape's loop: one step of a damped Newton search for a root of a block of equations.

A block of k unknowns has them in k registers, and ends with these: k residuals, their k x k Jacobian, room for its
inverse, k for the last point accepted, k for the step from there, and `STATE` more.
"""

from __future__ import annotations

import math

from nkdet._kernels.factor import invert
from nkdet._kernels.jit import kernel, leaf
from nkdet._kernels.pool import view
from nkdet._typing import Array

STATE = 3
"""The evaluations so far, the share of the step that is being tried, and the step's length."""

MOST_EVALUATIONS, LEAST_SHARE = 300, 1e-7
DONE, ROUNDING, SMALL = 1e-10, 1e-7, 1e-2
"""A relative step that ends the search; one that may be all rounding; and the size below which steps are absolute."""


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


@kernel
def newton_step(registers: Array, unknowns: int, end: int, k: int) -> bool:
    """Move the unknowns, and say whether to evaluate the block again. A failure leaves the inverse NaN.

    A trial is accepted if the last Jacobian asks for a shorter step from there (Deuflhard, 2004), which does not depend
    on how the equations are scaled.
    """
    one, first = k // k, end - STATE - 3 * k - 2 * k * k
    x, residuals, jacobian = (
        view(registers, unknowns, one, k),
        view(registers, first, one, k),
        view(registers, first + k, k, k),
    )
    inverse, last = view(registers, first + k + k * k, k, k), view(registers, end - STATE - 2 * k, one + one, k)
    count, share, length = registers[end - 3], registers[end - 2], registers[end - 1]
    registers[end - 3] = count + 1.0
    failed = count > MOST_EVALUATIONS
    if count > 0.0 and length > ROUNDING and not _length(inverse, residuals, last) <= (1.0 - share / 4.0) * length:
        share /= 2.0
        failed |= share < LEAST_SHARE
    elif invert(jacobian, inverse):
        before, length = length, _length(inverse, residuals, x)
        if length < DONE or (count > 0.0 and before <= ROUNDING and length <= ROUNDING):
            registers[end - 3] = 0.0
            return False
        share, failed = min(4.0 * share, 1.0) if count > 0.0 else 1.0, failed or not length < math.inf
        for i in range(k):
            last[0, i], last[1, i] = x[0, i], 0.0
            for j in range(k):
                last[1, i] += inverse[i, j] * residuals[0, j]
    else:
        failed = True
    if failed:
        registers[end - 3] = 0.0
        for i in range(k):
            inverse[i, 0] = math.nan
        return False
    registers[end - 2], registers[end - 1] = share, length
    for i in range(k):
        x[0, i] = last[0, i] - share * last[1, i]
    return True
