"""Priors by mean and standard deviation. Each is a frozen SciPy distribution, and any other one works too."""

from __future__ import annotations

import math
from typing import Any

from nkdet.exceptions import EstimationError

__all__ = ["beta", "gamma", "inv_gamma", "inv_gamma1", "normal", "uniform", "weibull"]


def _require(valid: bool, family: str, rule: str) -> None:
    if not valid:
        raise EstimationError(f"This {family} prior does not exist: it needs {rule}.")


def _frozen(family: str, *args: Any, **options: Any) -> Any:
    from scipy import stats

    from nkdet._frozen import Distribution

    return Distribution(getattr(stats, family), *args, **options)


def normal(mean: float, sd: float) -> Any:
    """A normal prior.

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    _require(math.isfinite(mean) and 0 < sd < math.inf, "normal", "a finite mean and a positive sd")
    return _frozen("norm", mean, sd)


def gamma(mean: float, sd: float, *, lower: float = 0.0) -> Any:
    """A gamma prior on (lower, infinity).

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.
    lower
        Where its support begins.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    _require(lower < mean < math.inf and 0 < sd < math.inf, "gamma", f"a mean above {lower:g} and a positive sd")
    return _frozen("gamma", ((mean - lower) / sd) ** 2, loc=lower, scale=sd**2 / (mean - lower))


def beta(mean: float, sd: float, *, lower: float = 0.0, upper: float = 1.0) -> Any:
    """A beta prior on (lower, upper).

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.
    lower, upper
        The ends of its support.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    _require(lower < mean < upper, "beta", f"a mean between {lower:g} and {upper:g}")
    widest = math.sqrt((mean - lower) * (upper - mean))
    _require(0 < sd < widest, "beta", f"a positive sd below {widest:.4g} at this mean")
    size, share = (widest / sd) ** 2 - 1, (mean - lower) / (upper - lower)
    return _frozen("beta", share * size, (1 - share) * size, loc=lower, scale=upper - lower)


def inv_gamma(mean: float, sd: float, *, lower: float = 0.0) -> Any:
    """An inverse gamma prior on the parameter itself (Dynare's inv_gamma2_pdf).

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation. `sd` may be infinite.
    lower
        Where its support begins.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    _require(lower < mean < math.inf and sd > 0, "inverse gamma", f"a mean above {lower:g} and a positive sd")
    mean -= lower
    shape = 2 + (mean / sd) ** 2
    return _frozen("invgamma", shape, loc=lower, scale=mean * (shape - 1))


def inv_gamma1(mean: float, sd: float, *, lower: float = 0.0) -> Any:
    """A prior on a standard deviation whose square is inverse gamma (Dynare's inv_gamma_pdf).

    Parameters
    ----------
    mean, sd
        Those of the standard deviation, not of its square. `sd` may be infinite.
    lower
        Where its support begins.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    from scipy.optimize import brentq

    _require(lower < mean < math.inf and sd > 0, "inverse gamma", f"a mean above {lower:g} and a positive sd")
    mean -= lower

    def log_unit_mean(shape: float) -> float:
        return math.lgamma(shape - 0.5) - math.lgamma(shape)

    def excess(shape: float) -> float:
        return -math.log(shape - 1) - 2 * log_unit_mean(shape) - math.log1p((sd / mean) ** 2)

    least = 1 + 1e-14
    shape = 1.0 if excess(least) <= 0 else brentq(excess, least, 2 + (mean / sd) ** 2, xtol=1e-15)
    return _frozen("gengamma", shape, -2, loc=lower, scale=mean / math.exp(log_unit_mean(shape)))


def weibull(mean: float, sd: float, *, lower: float = 0.0) -> Any:
    """A Weibull prior on (lower, infinity).

    Parameters
    ----------
    mean, sd
        Its mean and standard deviation.
    lower
        Where its support begins.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    from scipy.optimize import brentq

    _require(
        lower < mean < math.inf and 1e-4 < sd / (mean - lower) < 1e4,
        "Weibull",
        f"a mean above {lower:g} and a positive sd",
    )

    def excess(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p((sd / (mean - lower)) ** 2)

    shape = brentq(excess, 0.02, 1e5, xtol=1e-14)
    return _frozen("weibull_min", shape, loc=lower, scale=(mean - lower) / math.gamma(1 + 1 / shape))


def uniform(lower: float, upper: float) -> Any:
    """A uniform prior between two limits.

    Parameters
    ----------
    lower, upper
        The limits, both finite.

    Returns
    -------
    distribution
        A frozen SciPy distribution.
    """
    _require(0 < upper - lower < math.inf, "uniform", "finite limits, the lower first")
    return _frozen("uniform", lower, upper - lower)
