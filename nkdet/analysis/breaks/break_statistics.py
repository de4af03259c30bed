"""Structural breaks: Hall and Sen (1999) for the model, and Bai, Lumsdaine and Stock (1998) for a VAR."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from nkdet._typing import Array
from nkdet.estimators.gmm.pooled import Problem
from nkdet.exceptions import DataError
from nkdet.formula.system import System
from nkdet.likelihood.unrestricted_var import lagged
from nkdet.optimize.box import Box
from nkdet.optimize.multistart import Fit, filled, search


def fit_common(
    system: System, problems: Sequence[Problem], thetas: Sequence[Array], n_starts: int, rng: np.random.Generator
) -> Fit:
    """One vector of the parameters of `system` for the moments of several regimes: the least sum of their criteria.

    A regime's own system may lack some, such as the coefficient of a dummy that is zero there.

    That sum, less the sum of each regime's own least criterion, is Hall and Sen's (1999) D.
    """
    theta, position = thetas[0], system.parameters.position
    places = [np.array([position[name] for name in one.system.parameters.names]) for one in problems]
    free = np.unique(np.concatenate([own[one.free] for own, one in zip(places, problems, strict=True)]))
    parts = [
        (one.criterion.updated(theta[own], one.free), np.searchsorted(free, own[one.free]), np.zeros(len(one.free)))
        for own, one in zip(places, problems, strict=True)
    ]

    def objective(x: Array, grad: Array) -> float:
        grad[:], total = 0.0, 0.0
        for part, moved, spare in parts:
            total += part(x[moved], spare)
            grad[moved] += spare
        return total

    found = search(objective, Box.around(system, theta, free), [start[free] for start in thetas], n_starts, rng)
    return Fit(filled(theta, free, found.best.x), free, free, found)


@dataclass(frozen=True)
class WaldPath:
    """The Wald statistic for a break before each of the rows `rows` of the data.

    `size` is the squared size of the best break in units of the noise, which sets the date's precision.
    """

    rows: Array
    statistics: Array
    df: int
    size: float


def wald_path(values: Array, order: int, trim: float) -> WaldPath:
    """Test for a break in every coefficient of a VAR with a constant, under one covariance matrix.

    With E_0 and E_τ the residuals' cross products without a break and with one at τ (Bai, Lumsdaine and Stock, 1998),

        W(τ) = T tr(E_τ⁻¹ (E_0 − E_τ))
    """
    n, data = values.shape[1], lagged((values - values.mean(axis=0)) / values.std(axis=0), order)
    y, x = data[:, :n], data[:, n:]
    nobs, k = x.shape
    first = math.floor(trim * nobs)
    if first <= k or nobs <= 2 * k + n:
        raise DataError(
            f"Too few rows: trimming leaves {first} observations in the shortest regime, for {k} coefficients "
            "an equation. Use a longer sample, fewer lags or a larger `trim`."
        )
    splits = np.arange(first, nobs - first + 1)
    xx, xy = (np.cumsum(x[:, :, None] * other[:, None, :], axis=0) for other in (x, y))
    early_xx, early_xy, late_xx, late_xy = (
        xx[splits - 1],
        xy[splits - 1],
        xx[-1] - xx[splits - 1],
        xy[-1] - xy[splits - 1],
    )
    try:
        early, late = np.linalg.solve(early_xx, early_xy), np.linalg.solve(late_xx, late_xy)
    except np.linalg.LinAlgError:
        raise DataError("A series is constant over the start or the end of the sample. Raise `trim`.") from None
    apart = y.T @ y - early_xy.transpose(0, 2, 1) @ early - late_xy.transpose(0, 2, 1) @ late
    together = y.T @ y - xy[-1].T @ np.linalg.solve(xx[-1], xy[-1])
    statistics = nobs * np.trace(np.linalg.solve(apart, together - apart), axis1=1, axis2=2)
    best = int(np.argmax(statistics))
    change = late[best] - early[best]
    size = np.trace(np.linalg.solve(apart[best], change.T @ xx[-1] @ change))
    return WaldPath(splits + order, statistics, n * k, float(size))


def sup_wald_pvalue(statistic: float, df: int, trim: float) -> float:
    """The asymptotic probability that the supremum exceeds `statistic`.

    In log-odds time, the root of the Wald process is a radial Ornstein-Uhlenbeck process. The chance that it
    starts above the level or reaches it is found from the eigenvalues of its generator, on finite volumes.

    Andrews's (1993) limit is, for a Brownian bridge B in `df` dimensions,

        sup over trim ≤ s ≤ 1 − trim of B(s)′B(s) / (s (1 − s))
    """
    if statistic <= 0:
        return 1.0
    duration, cells = 2 * math.log((1 - trim) / trim), 600
    beyond = float(special.chdtrc(df, statistic))
    if beyond < 1e-11:
        # Rounding swamps the eigenvalues this far out, where DeLong's (1981) tail expansion is accurate.
        log_density = 0.5 * df * math.log(statistic / 2) - statistic / 2 - math.lgamma(df / 2)
        return math.exp(log_density) * ((1 - df / statistic) * duration + 2 / statistic)
    faces = np.linspace(
        min(math.sqrt(special.chdtri(df, 1 - 1e-14)), 0.5 * math.sqrt(statistic)), math.sqrt(statistic), cells + 1
    )
    width, centres = faces[1] - faces[0], 0.5 * (faces[1:] + faces[:-1])

    def log_chi(r: Array) -> Array:
        return np.asarray((df - 1) * np.log(r) - r**2 / 2 - (df / 2 - 1) * math.log(2) - math.lgamma(df / 2))

    at_centres, at_faces = log_chi(centres), log_chi(faces[1:])
    up, down = np.exp(at_faces - at_centres), np.r_[0.0, np.exp(at_faces[:-1] - at_centres[1:])]
    up[-1] *= 2
    rates, modes = linalg.eigh_tridiagonal((up + down) / (2 * width**2), -np.sqrt(up[:-1] * down[1:]) / (2 * width**2))
    shares = (modes.T @ np.sqrt(np.exp(at_centres) * width)) ** 2
    return float(min(beyond + shares @ -np.expm1(-np.maximum(rates, 0.0) * duration), 1.0))


def date_quantile(alpha: float) -> float:
    """The 1 - alpha / 2 quantile of the limit of the scaled error in a break date (Bai, 1997).

    That limit is the argmax of W(s) − |s| / 2 for a two-sided Brownian motion W. It exceeds x with probability

        (x + 5) Φ(−√x / 2) / 2 − 3 exp(x) Φ(−3 √x / 2) / 2 − √(x / 2π) exp(−x / 8)
    """
    from scipy.optimize import brentq

    def tail(x: float) -> float:
        root = math.sqrt(x)
        terms = (x + 5) / 2 * special.ndtr(-root / 2) - 1.5 * math.exp(x + special.log_ndtr(-1.5 * root))
        return float(terms - math.sqrt(x / (2 * math.pi)) * math.exp(-x / 8))

    return float(brentq(lambda x: tail(x) - alpha / 2, 0.0, 500.0))
