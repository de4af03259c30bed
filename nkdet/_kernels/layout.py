"""The named groups of arrays that the kernels pass around."""

from __future__ import annotations

from typing import NamedTuple

from nkdet._typing import Array


class Matrices(NamedTuple):
    """The stacked system at one point, or the registers that hold it.

    `noise` holds the variance of each series' measurement error.
    """

    g0: Array
    gf: Array
    gb: Array
    psi: Array
    r: Array
    sigma: Array
    constant: Array
    noise: Array


class Work(NamedTuple):
    """X_t = drift + omega X_{t-1} + impact w_t, with W = Gamma0 - GammaF omega and s = W^-1 GammaF."""

    omega: Array
    w_inverse: Array
    s: Array
    impact: Array
    level_inverse: Array
    drift: Array


class Joint(NamedTuple):
    """(y_t, s_t) = transition s_{t-1} + loading u_t around `mean`. `cov` is that of the last term plus any noise."""

    transition: Array
    loading: Array
    cov: Array
    mean: Array
