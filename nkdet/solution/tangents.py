"""Forward derivatives of a solution, for each period's score and for the diffuse start.

They ride in the imaginary part of a complex number, a + i STEP da. Sums, products and inverses then carry them along
exactly (Squire and Trapp, 1998), so the code that gives a value gives its derivatives too.
"""

from __future__ import annotations

import numpy as np

from nkdet._kernels.layout import Matrices
from nkdet._kernels.pool import new_pool
from nkdet._kernels.stein import sylvester
from nkdet._typing import Array
from nkdet.solution.solver import Pieces, Solver

STEP = 1e-40


def derivative(perturbed: Array) -> Array:
    """What an imaginary part carries."""
    return np.asarray(perturbed.imag / STEP)


def unperturbed(solver: Solver) -> Pieces:
    """The last solution, with one direction that carries nothing."""
    return Pieces(*(part[None] for part in solver.pieces()))


def perturbed(solver: Solver, free: Array) -> Pieces:
    """The last solution, with a direction for each of the parameters `free`."""
    plan, work, at = solver.plan, solver.work, solver.pieces()
    ahead, behind = plan.forward, plan.backward
    slopes = solver.stacked.tape.slopes(work.registers, free).T
    d = Matrices(*(slopes[:, slots] for slots in plan.slots))
    gf, s = work.registers[plan.slots.gf], work.s[ahead]

    def respond(push: Array, law: Array) -> Array:
        """Solve W out = push + GammaF out[forward] law."""
        out = work.w_inverse @ push
        expected, law = np.ascontiguousarray(out[:, ahead]), np.ascontiguousarray(law)
        for one in expected:
            if one.any() and not sylvester(new_pool(), s, law, one):
                one[:] = np.nan
        return np.asarray(out + work.s @ expected @ law)

    def through_w(by_w: Array, response: Array, law: Array) -> Array:
        return np.asarray(d.gf @ (response[ahead] @ law) - by_w @ response)

    by_w = d.g0.copy()
    by_w[:, :, behind] -= d.gf @ at.omega[ahead]
    omega = respond(d.gb - by_w @ at.omega, at.omega[behind])
    by_w[:, :, behind] -= gf @ omega[:, ahead]
    impact = respond(d.psi + through_w(by_w, at.impact, at.r) + gf @ at.impact[ahead] @ d.r, at.r)
    drift = respond(d.constant + through_w(by_w, at.drift, plan.carry), plan.carry)
    changes = Pieces(omega, impact, drift, d.r, d.sigma, d.noise)
    return Pieces(*(value + 1j * STEP * change for value, change in zip(at, changes, strict=True)))
