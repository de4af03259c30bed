"""P-values for the likelihood ratio between the regions, from the least favourable point of each null.

That point is on the boundary, with the equilibrium that is continuous across it. There the ratio is G + B or G - B.
G is what the sunspot model gains from its extra parameters, a chi-squared. B is what one fit loses by being held to its
side of the boundary: a chi-squared(1) for the indeterminate fit or for the determinate one, with even odds. Further
inside a null's region the ratio only moves in its favour.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy import special

from nkdet import thresholds
from nkdet._typing import Array

_SHARES = (np.arange(2000) + 0.5) / 2000


@functools.cache
def _losses(df: int) -> Array:
    """Evenly spaced quantiles of a chi-squared."""
    return np.asarray(special.chdtri(df, _SHARES)) if df else np.zeros(1)


def _exceeds(x: float, gained: int, lost: int) -> float:
    """P(chi2(gained) - chi2(lost) >= x) for independent terms."""
    losses = _losses(lost)
    return float(np.mean(special.chdtrc(gained, np.maximum(x + losses, 0.0)) if gained else x + losses <= 0))


def determinacy_pvalue(ratio: float, extra: int) -> float:
    """Against a sunspot model with `extra` more parameters. The indeterminate fit's own B is left out."""
    return 0.5 * (_exceeds(ratio, extra, 0) + _exceeds(ratio, extra + 1, 0))


def indeterminacy_pvalue(ratio: float, loadings: int) -> float:
    """G counts only the sunspots' `loadings` on the shocks, since their own variances may be zero."""
    return 1.0 - 0.5 * (_exceeds(ratio, loadings, 0) + _exceeds(ratio, loadings, 1))


def omission_pvalue(ratio: float, extra: int, added: int) -> float:
    """For the null that a determinate model with `added` more parameters is true.

    At worst the sunspot model mimics the omission exactly, which takes one extra parameter of each.
    """
    return 0.5 * (_exceeds(ratio, max(extra - 1, 0), added - 1) + _exceeds(ratio, extra, added - 1))


def volatility_factor(resid: Array) -> float:
    """By how much volatility that moves with its own past inflates a likelihood ratio of slopes. At least 1.

    A slope's score is an error times a past error, so its variance is the mean product of their squares, where the
    Gaussian likelihood takes the product of the means.
    """
    sizes = np.nanmean(resid**2, axis=0)
    seen = ~np.isnan(resid).all(axis=1)
    squares = np.nanmean(resid[seen] ** 2 / sizes, axis=1)
    if len(squares) <= 2 * thresholds.MEMORY:
        return 1.0
    past, now = np.convolve(squares, np.ones(thresholds.MEMORY), "valid")[:-1], squares[thresholds.MEMORY :]
    return max(float(np.mean(past * now) / (past.mean() * now.mean())), 1.0)
