"""The named groups of arrays that the kernels pass around."""

from __future__ import annotations

from typing import NamedTuple

from nkdet._typing import Array


class Matrices(NamedTuple):
    """The stacked system at one point, or the registers that hold it.

    `constant` has a column for each input: the exogenous terms, then 1. `noise` holds the variance of each series'
    measurement error.
    """

    g0: Array
    gf: Array
    gb: Array
    psi: Array
    r: Array
    sigma: Array
    constant: Array
    noise: Array


class Plan(NamedTuple):
    """How to get a system from its parameters.

    Of `slots.gf` and `slots.gb` only the columns `forward` and `backward` are kept, as the others are zero. Agents
    expect the inputs z to follow E z_{t+1} = carry z_t.
    """

    code: Array
    slots: Matrices
    forward: Array
    backward: Array
    carry: Array


class Work(NamedTuple):
    """The solution X_t = omega X_{t-1}[backward] + impact w_t + drift z_t, at the parameters in `registers`.

    W is Gamma0 - GammaF Omega, and s is W^-1 GammaF[:, forward]. `pool` holds temporary matrices.
    """

    registers: Array
    omega: Array
    impact: Array
    drift: Array
    w_inverse: Array
    s: Array
    pool: Array


class Regimes(NamedTuple):
    """A model's regimes, of which one without breaks has one.

    A regime may have several `options`: with no sunspots, with one, and so on. Its row there gives their range, and the
    first with a solution is `chosen`. The matrices of `plan` and `work` have a leading axis of options. `by_qz` says of
    each what Python has to do with its Omega.
    """

    plan: Plan
    work: Work
    options: Array
    chosen: Array
    by_qz: Array


class Region(NamedTuple):
    """Omega and R must have a spectral radius below `stable`, and S below `unique`.

    A criterion is raised within `reach` of the region's edge, by a barrier of this `weight`.
    """

    stable: float
    unique: float
    weight: float = 0.0
    reach: float = 0.0


class Slopes(NamedTuple):
    """The derivatives of a criterion with respect to the solution, and to the matrices that it reads directly.

    Those of several regimes lie one below the other.
    """

    omega: Array
    impact: Array
    drift: Array
    s: Array
    r: Array
    sigma: Array
    noise: Array
