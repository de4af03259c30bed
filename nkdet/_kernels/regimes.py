"""Solving each regime of a model, and picking one regime's arrays out of those of all."""

from __future__ import annotations

from nkdet._kernels.jit import kernel
from nkdet._kernels.layout import Matrices, Plan, Regimes, Region, Slopes, Work
from nkdet._kernels.pool import zeros
from nkdet._kernels.solve import NEEDS_QZ, NO_SOLUTION, SOLVED, policy

UNASKED, WANTED, FOUND, NONE = range(4)
"""The entries of `Regimes.by_qz`: a kernel marks an Omega as WANTED, and Python as FOUND or NONE."""


@kernel
def option(regimes: Regimes, j: int) -> tuple[Plan, Work]:
    """The plan and the solution of one option."""
    plan, work, m = regimes.plan, regimes.work, regimes.plan.slots
    slots = Matrices(m.g0[j], m.gf[j], m.gb[j], m.psi[j], m.r[j], m.sigma[j], m.constant[j], m.noise[j])
    return (
        Plan(plan.code, slots, plan.forward, plan.backward, plan.carry),
        Work(work.registers, work.omega[j], work.impact[j], work.drift[j], work.w_inverse[j], work.s[j], work.pool),
    )


@kernel
def solve_regimes(regimes: Regimes, region: Region) -> int:
    """`policy` in every regime."""
    for k in range(regimes.chosen.shape[0]):
        outcome = NO_SOLUTION
        for j in range(regimes.options[k, 0], regimes.options[k, 1]):
            if outcome == NO_SOLUTION and regimes.by_qz[j] != NONE:
                plan, work = option(regimes, j)
                regimes.chosen[k], outcome = j, policy(plan, work, region, regimes.by_qz[j] == FOUND)
                if outcome == NEEDS_QZ:
                    regimes.by_qz[j] = WANTED
        if outcome != SOLVED:
            return outcome
    return SOLVED


@kernel
def no_slopes(regimes: Regimes) -> Slopes:
    """Zeros, for a criterion to add to."""
    work, count = regimes.work, regimes.chosen.shape[0]
    pool, rows, shocks = work.pool, count * work.impact.shape[1], work.impact.shape[2]
    return Slopes(
        zeros(pool, (rows, work.omega.shape[2])),
        zeros(pool, (rows, shocks)),
        zeros(pool, (rows, work.drift.shape[2])),
        zeros(pool, (rows, work.s.shape[2])),
        zeros(pool, (count * shocks, shocks)),
        zeros(pool, (count * shocks, shocks)),
        zeros(pool, (rows, 1)),
    )


@kernel
def slopes_in(regimes: Regimes, slopes: Slopes, k: int) -> Slopes:
    """Those of regime k."""
    size, shocks = regimes.work.impact.shape[1], regimes.work.impact.shape[2]
    a, b, c, d = k * size, (k + 1) * size, k * shocks, (k + 1) * shocks
    return Slopes(
        slopes.omega[a:b],
        slopes.impact[a:b],
        slopes.drift[a:b],
        slopes.s[a:b],
        slopes.r[c:d],
        slopes.sigma[c:d],
        slopes.noise[a:b],
    )
