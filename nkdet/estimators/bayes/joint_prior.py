"""The joint prior of a model's free parameters."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from nkdet import priors as families
from nkdet._typing import Array
from nkdet.exceptions import EstimationError
from nkdet.formula.system import System
from nkdet.solution.shocks import in_cholesky

FURTHEST = 7.5


def for_priors(system: System, priors: Mapping[str, Any]) -> System:
    """The system whose parameters the priors name.

    Priors on `chol.` elements replace the standard deviations and correlations by the Cholesky factor.
    An element without a prior keeps the value it had if no free parameter moved it. A prior on a
    correlation that the model holds at zero by default frees it.
    """
    if not isinstance(priors, Mapping) or not priors:
        raise EstimationError(
            "`priors` must map each free parameter to a prior, as in {'rho': nkdet.priors.beta(0.5, 0.2)}."
        )
    parameters = system.parameters
    if system.declaration.error_cov == "cholesky":
        return system
    if not any(str(name).startswith("chol.") for name in priors):
        freed = [n for n in priors if str(n).startswith("corr.") and n not in parameters.position]
        return system.variant(params=system.declaration.params | dict.fromkeys(freed)) if freed else system
    return in_cholesky(system, priors)


class _LogDensity:
    """One prior's log density inside its support and its slope, in plain arithmetic for the usual families."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.family, self.level = distribution, distribution.dist.name, 0.0
        if self.family not in ("norm", "uniform", "beta", "gamma", "invgamma", "gengamma"):
            self.family, self.scale = None, float(np.diff(distribution.ppf([0.25, 0.75]))[0])
            return
        names = [name.strip() for name in (distribution.dist.shapes or "").split(",") if name] + ["loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, distribution.args, strict=False)) | distribution.kwds
        self.loc, self.scale, self.a, self.b = (float(given.get(name, 0.0)) for name in ("loc", "scale", "a", "b"))
        self.power = float({"gamma": 1, "invgamma": -1}.get(self.family, given.get("c", 0)))
        inside = float(distribution.ppf(0.7))
        self.level = float(distribution.logpdf(inside)) - self.value(inside)

    def value(self, x: Any, maths: Any = math) -> Any:
        """At a number, or with NumPy for `maths` at an array."""
        if self.family is None:
            return self.distribution.logpdf(x)
        z = (x - self.loc) / self.scale
        if self.family == "norm":
            return self.level - 0.5 * z * z
        if self.family == "beta":
            return self.level + (self.a - 1) * maths.log(z) + (self.b - 1) * maths.log1p(-z)
        if self.family == "uniform":
            return self.level
        return self.level + (self.power * self.a - 1) * maths.log(z) - z**self.power

    def slope(self, x: float) -> float:
        if self.family is None:
            low, high = self.distribution.support()
            step = min(1e-5 * self.scale, 1e-3 * (x - low), 1e-3 * (high - x))
            return float((self.value(x + step) - self.value(x - step)) / (2 * step))
        z = (x - self.loc) / self.scale
        if self.family == "norm":
            return -z / self.scale
        if self.family == "beta":
            return ((self.a - 1) / z - (self.b - 1) / (1 - z)) / self.scale
        if self.family == "uniform":
            return 0.0
        return float((self.power * self.a - 1 - self.power * z**self.power) / (z * self.scale))


class Cut:
    """A prior between two limits. Far into its upper tail, probabilities are counted from that end."""

    def __init__(self, distribution: Any, low: float, high: float) -> None:
        from_top = distribution.cdf(low) > 0.5
        self.inverse = distribution.isf if from_top else distribution.ppf
        self.first, self.last = (distribution.sf if from_top else distribution.cdf)([low, high])
        self.kept = abs(self.last - self.first)

    def quantiles(self, shares: Array) -> Array:
        """The values below which these shares of what is kept lie."""
        return np.asarray(self.inverse(self.first + shares * (self.last - self.first)))


class Prior:
    """Independent priors, each cut to its parameter's bounds and renormalised there.

    A free correlation that has no prior gets a uniform one, and is listed in `defaulted`. A parameter that a break
    adds has the plain one's unless it has its own.
    """

    def __init__(self, system: System, priors: Mapping[str, Any]) -> None:
        parameters = system.parameters
        if not len(parameters.free):
            raise EstimationError("The model has no free parameter, so there is no posterior. Free one.")
        by_index = {parameters.index(name, "priors"): prior for name, prior in priors.items()}
        for name, (plain, _) in parameters.versions.items():
            if parameters.position[name] in parameters.free and parameters.position.get(plain) in by_index:
                by_index.setdefault(parameters.position[name], by_index[parameters.position[plain]])
        # A fixed parameter's prior may be there for its later values alone.
        changed = {parameters.plain_name(name) for name in parameters.labels(parameters.free)}
        for i, prior in by_index.items():
            if i not in parameters.free and parameters.names[i] not in changed:
                raise EstimationError(f"'{parameters.names[i]}' has a prior but is fixed. Drop one or the other.")
            if not all(hasattr(prior, name) for name in ("dist", "logpdf", "ppf")) or np.ndim(prior.ppf(0.5)):
                raise EstimationError(
                    f"The prior of '{parameters.names[i]}' is {prior!r}. Use one from nkdet.priors, or a frozen "
                    "continuous SciPy distribution such as scipy.stats.norm(0, 1)."
                )
        without = [i for i in parameters.free if i not in by_index]
        if missing := [i for i in without if parameters.kinds[i] != "corr"]:
            raise EstimationError(
                f"No prior was given for {', '.join(parameters.labels(missing))}. Add one for each, or put "
                "them in `fixed`."
            )
        self.names, self.defaulted = parameters.labels(parameters.free), parameters.labels(without)
        self.distributions = [by_index.get(i) or families.uniform(-1, 1) for i in parameters.free]
        support = np.array([prior.support() for prior in self.distributions], dtype=float)
        self.lower = np.maximum(parameters.lower[parameters.free], support[:, 0])
        self.upper = np.minimum(parameters.upper[parameters.free], support[:, 1])
        self._cuts = [Cut(*one) for one in zip(self.distributions, self.lower, self.upper, strict=True)]
        self.kept = np.array([cut.kept for cut in self._cuts])
        if empty := parameters.labels(parameters.free[~(self.kept > 0)]):
            raise EstimationError(f"The prior of '{empty[0]}' has no mass inside its bounds. Change one of them.")
        densities = map(_LogDensity, self.distributions)
        self._parts = list(zip(densities, self.lower.tolist(), self.upper.tolist(), strict=True))
        self.log_kept = float(np.log(self.kept).sum())

    def log_density(self, x: Array) -> float:
        """The log density, -inf outside the support."""
        total = -self.log_kept
        try:
            for value, (one, low, high) in zip(x.tolist(), self._parts, strict=True):
                if not low <= value <= high:
                    return -math.inf
                total += one.value(value)
        except (OverflowError, ValueError, ZeroDivisionError):
            return -math.inf
        return float(total)

    def log_densities(self, points: Array) -> Array:
        """The same at each row."""
        total = np.full(len(points), -self.log_kept)
        with np.errstate(all="ignore"):
            for column, (one, _, _) in zip(points.T, self._parts, strict=True):
                total += one.value(column, np)
        inside = np.all((self.lower <= points) & (points <= self.upper), axis=1)
        return np.where(inside & np.isfinite(total), total, -math.inf)

    def _generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        root = int(rng.integers(2**63))
        return [np.random.default_rng([root, zlib.crc32(name.encode())]) for name in self.names]

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Rows of draws. A column depends only on `rng` and its name, so models that share a parameter share them."""
        columns = []
        for j, (own, prior) in enumerate(zip(self._generators(rng), self.distributions, strict=True)):
            column = np.asarray(prior.rvs(count, random_state=own), dtype=float)
            outside = ~((self.lower[j] < column) & (column < self.upper[j]))
            column[outside] = self._cuts[j].quantiles(own.random(outside.sum()))
            columns.append(column)
        return np.column_stack(columns)

    def tail_draws(self, count: int, rng: np.random.Generator) -> Array:
        """Like `draws`, but with each entry now and then far into a tail, up to `FURTHEST` standard normal deviates."""
        columns = []
        for own, cut in zip(self._generators(rng), self._cuts, strict=True):
            usual, far = own.standard_normal(count), own.uniform(-FURTHEST, FURTHEST, count)
            columns.append(cut.quantiles(special.ndtr(np.where(own.random(count) < 0.3, far, usual))))
        return np.column_stack(columns)

    def gradient(self, x: Array) -> Array:
        """The gradient of the log density, inside the support."""
        return np.array([one.slope(value) for value, (one, _, _) in zip(x.tolist(), self._parts, strict=True)])

    def quantiles(self, shares: Array) -> Array:
        """The values below which these shares of each prior lie. The last axis runs over the parameters."""
        shares = np.broadcast_to(shares, (*shares.shape[:-1], len(self._cuts)))
        return np.stack([cut.quantiles(shares[..., j]) for j, cut in enumerate(self._cuts)], axis=-1)
