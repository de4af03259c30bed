"""Moment conditions h_t (x) z_t: the instruments, the data behind them, and their weighting."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nkdet._kernels.moments import fixed_weight, updated_hac, updated_ma, valid_share
from nkdet._kernels.pool import new_pool
from nkdet._typing import Array, Objective
from nkdet.data.panel import collinear
from nkdet.exceptions import DataError, EstimationError, check_count
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.graph import ONE, ZERO, Tape
from nkdet.formula.residuals import Residuals
from nkdet.formula.system import System
from nkdet.formula.terms import Term, parse_instruments

KERNELS = ("bartlett", "parzen", "qs", "truncated")
PULSE = 5
"""A dummy for at most this many periods has too few residuals of its own to estimate their variance."""

EVERY = slice(None)

Instruments = int | str | Sequence[str] | None


class Rows(NamedTuple):
    """The data of some moments. `kept` dates the rows, from the first that has all its lags."""

    w: Array
    z: Array
    predicted: Array | None
    kept: Array


@dataclass(frozen=True)
class Design:
    """Which columns make the residuals' terms w_t and the instruments z_t, and the rows they use up."""

    system: System
    instruments: tuple[Term, ...]
    constant: bool

    @functools.cached_property
    def columns(self) -> tuple[str, ...]:
        """The model's series, its exogenous columns, then the external instruments."""
        return tuple(dict.fromkeys([*self.system.series, *self.system.exog, *(term.name for term in self.instruments)]))

    @functools.cached_property
    def margins(self) -> tuple[int, int]:
        """The rows lost at the start and at the end."""
        offsets = [0, *(offset for _, offset in self.system.residuals.terms)]
        offsets += [offset for term in self.instruments for offset in term.weights]
        return -min(offsets), max(offsets)

    @property
    def labels(self) -> list[str]:
        """The instruments' names."""
        return [term.label for term in self.instruments] + (["const"] if self.constant else [])

    @property
    def order(self) -> int:
        """The order of the moving average that the residuals follow."""
        return self.system.max_lead + self.system.shock_lags

    @property
    def surprises(self) -> list[tuple[int, int]]:
        """(equation, instrument) for each moment that fails because agents could not foresee an exogenous column.

        Taking out the autocorrelation of an equation with a lead brings in the forecast error of period t.
        """
        system = self.system
        if system.declaration.errors == "iid" or not system.exog:
            return []
        has_lead = np.array([any(offset > 0 for _, offset in form) for form in system.equations.forms])
        rows = np.flatnonzero((system.persistence(system.fundamentals)[:, has_lead] != ZERO).any(axis=1)).tolist()
        columns = [j for j, term in enumerate(self.instruments) if _is_news(system, term)]
        return [(row, j) for row in rows for j in columns]

    def pulses(self, z: Array) -> dict[int, Array]:
        """For each exogenous instrument that departs from one value in only a few periods, those periods."""
        few, found = max(PULSE, 2 * len(self.system.equations.forms)), {}
        for j, term in enumerate(self.instruments):
            if term.name in self.system.exog and np.sum(departs := z[:, j] != np.median(z[:, j])) <= few:
                found[j] = departs
        return found

    def arrays(self, values: Array) -> tuple[Array, Array]:
        """w and z from data whose columns are `columns`."""
        first, nobs = self.margins[0], max(len(values) - sum(self.margins), 0)

        def shifted(name: str, offset: int) -> Array:
            return values[first + offset : first + offset + nobs, self.columns.index(name)]

        w, z = np.ones((nobs, len(self.system.residuals.terms))), np.ones((nobs, len(self.labels)))
        for j, key in enumerate(self.system.residuals.terms):
            if key != INTERCEPT:
                w[:, j] = shifted(*key)
        for j, term in enumerate(self.instruments):
            z[:, j] = sum(weight * shifted(term.name, offset) for offset, weight in term.weights.items())
        return w, z

    def complete(self, values: Array, predicted: Array | None = None, usable: Array | None = None) -> Rows:
        """The same in the `usable` rows that touch no missing value, with those rows of `predicted`."""
        w, z = self.arrays(values)
        lost = np.isnan(w).any(axis=1) | np.isnan(z).any(axis=1)
        lost |= False if predicted is None else np.isnan(predicted).any(axis=1)
        lost |= False if usable is None else ~usable
        kept = np.flatnonzero(~lost)
        return (
            Rows(w[kept], z[kept], None if predicted is None else predicted[kept], kept)
            if lost.any()
            else Rows(w, z, predicted, kept)
        )

    def check(self, z: Array, needed: int, purpose: str) -> None:
        """Refuse too short a sample, or collinear instruments."""
        if len(z) <= needed:
            raise DataError(
                f"Too few rows: {len(z)} observations are left after leads and lags, and {purpose} need more "
                f"than {needed}. Use a longer sample or fewer instruments."
            )
        if involved := collinear(z):
            raise DataError(f"The instruments {', '.join(self.labels[j] for j in involved)} are collinear. Drop one.")


def _is_news(system: System, term: Term) -> bool:
    return term.name in system.exog and term.offset == 0 and not system.laws[term.name].deterministic


def with_exog(system: System, terms: Sequence[Term]) -> tuple[Term, ...]:
    """Instruments to which the equations' exogenous terms are added, with any that can surprise agents last."""
    own = [Term(*key) for form in system.equations.forms for key in form if key[0] in system.exog]
    every = tuple(dict.fromkeys([*terms, *own]))
    if not Design(system, every, False).surprises:
        return every
    news = [term for term in every if _is_news(system, term)]
    return tuple(
        dict.fromkeys([*(term for term in every if term not in news), *(Term(term.name, -1) for term in news), *news])
    )


def require_observed(system: System, procedure: str) -> None:
    """Refuse a model whose equations cannot be evaluated on the data."""
    declaration = system.declaration
    if declaration.latent or declaration.measurement_error:
        cause = f"{', '.join(declaration.latent)} are latent" if declaration.latent else "it has measurement error"
        raise EstimationError(
            f"{procedure} needs every series observed without error, because it evaluates the equations on "
            f"the data, but in this model {cause}. Substitute the latent series out (errors='ar1' stands in "
            "for an autoregressive shock), or use fit(method='ml') or fit(method='bayes')."
        )


def read_instruments(
    system: System, instruments: Instruments, columns: tuple[str, ...]
) -> tuple[tuple[Term, ...], bool]:
    """The terms that an `instruments` option stands for, and whether a constant joins them."""
    wanted = system.declaration.has_means
    if isinstance(instruments, list | tuple):
        instruments = " + ".join(instruments)
    if isinstance(instruments, str):
        terms, constant = parse_instruments(instruments, columns)
        return terms, constant and wanted
    count = max(system.var_order, 2) if instruments is None else instruments
    check_count("instruments, unless it is a formula,", count, 0)
    lags = range(1 + system.shock_lags, 1 + system.shock_lags + min(int(count), 10_000))  # type: ignore[arg-type]
    return tuple(Term(name, -lag) for lag in lags for name in system.series), wanted


def default_lags(order: int, nobs: int, kernel: str) -> int:
    """max(q, floor(T^(1/3) / 3)); the truncated kernel stops at q."""
    return order if kernel == "truncated" else max(order, int(nobs ** (1 / 3) / 3 + 1e-9))


def kernel_weights(kernel: str, lags: int, nobs: int) -> Array:
    """The weights of autocovariances 0, 1, ... For "qs", `lags` is the bandwidth."""
    if lags >= nobs:
        raise EstimationError(f"lags={lags} is not below the {nobs} observations. Use fewer.")
    if kernel == "truncated" or lags == 0:
        return np.ones(lags + 1)
    if kernel == "bartlett":
        return 1.0 - np.arange(lags + 1) / (lags + 1)
    from linearmodels.iv.covariance import KERNEL_LOOKUP

    return np.asarray(KERNEL_LOOKUP[kernel](lags, nobs - 1))


def dated(x: Array, kept: Array) -> Array:
    """Rows at their dates, with zeros between, so that lags pair them by date and not by position."""
    if kept[-1] - kept[0] < len(kept):
        return x
    spread = np.zeros((kept[-1] - kept[0] + 1, x.shape[1]))
    spread[kept - kept[0]] = x
    return spread


def long_run(w: Array, z: Array, kept: Array, weights: Array, center: bool = False) -> Array:
    """The kernel estimate of the long-run covariance of w_t (x) z_t, with one row for each entry of w.

    With V_j the autocovariance at lag j and k_j its weight,

        S = V_0 + Σ_j k_j (V_j + V_j′)

    Newey and West (1987) take k_j = 1 − j / (lags + 1). The Parzen and quadratic spectral weights are in Andrews
    (1991).
    """
    products = (w[:, :, None] * z[:, None, :]).reshape(len(w), -1)
    if center:
        products -= products.mean(axis=0)
    products = dated(products, kept)
    # Half of the weighted sum, to be added to its transpose.
    if len(weights) > 32:
        from scipy.signal import fftconvolve

        half = fftconvolve(products, np.r_[0.5, weights[1:]][:, None], axes=0)[: len(products)]
    else:
        half = 0.5 * products
        for lag in range(1, len(weights)):
            half[lag:] += weights[lag] * products[:-lag]
    cov = products.T @ half
    return np.asarray((cov + cov.T) / len(w)).reshape(w.shape[1], -1)


def subtract_from_residuals(
    residuals: Residuals, w: Array, predicted: Array | None, rows: slice = EVERY
) -> tuple[Array, Array]:
    """The terms and the registers of their coefficients, for residuals from which `predicted` is taken."""
    slots, register = residuals.slots[rows], residuals.tape.register
    if predicted is None:
        return w, slots
    return np.hstack([w, -predicted]), np.hstack(
        [slots, np.where(np.eye(predicted.shape[1]), register[ONE], register[ZERO])]
    )


def autocovariances(x: Array, kept: Array, order: int) -> Array:
    """The means of x_t x_{t-j}' for j = 0..order, each over T, which keeps the sequence definite."""
    x = dated(x, kept)
    return np.array([x[lag:].T @ x[: len(x) - lag] for lag in range(order + 1)]) / len(kept)


@functools.cache
def frequency_waves(order: int) -> Array:
    """cos and sin of each multiple of the frequencies at which a spectral density is checked, coarse first."""
    count = 32 * order
    steps = sorted(range(count + 1), key=lambda step: -(step & -step) if 0 < step < count else -2 * count)
    angles = np.outer(np.pi * np.array(steps) / max(count, 1), np.arange(order + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=2)


@dataclass(frozen=True)
class Criterion:
    """T g' S^-1 g as a function of the parameters, where g = C means and S follows from `arrays`.

    `arrays` is (long_run,) for a kernel estimate and (auto_w, auto_z, waves) for a moving average.
    """

    tape: Tape
    slots: Array
    nobs: int
    means: Array
    arrays: tuple[Array, ...]
    tested: Array

    def _head(self, theta: Array, free: Array) -> tuple[Array, Array, Array, Array, Array, float, Array]:
        return new_pool(), free, self.tape.code, self.tape.load(theta), self.slots, float(self.nobs), self.means

    def updated(self, theta: Array, free: Array, cov: Array | None = None) -> Objective:
        """The continuously updated criterion in the parameters `free`. Each call leaves S in `cov`."""
        cov = np.zeros((len(self.tested), len(self.tested))) if cov is None else cov
        kernel: Callable[..., float] = updated_hac if len(self.arrays) == 1 else updated_ma
        return functools.partial(kernel, *self._head(theta, free), *self.arrays, self.tested, cov)

    def fixed(self, theta: Array, free: Array, cov: Array) -> Objective:
        """The criterion with S held at `cov`."""
        factor = np.ascontiguousarray(np.linalg.cholesky(cov))
        return functools.partial(fixed_weight, *self._head(theta, free), factor, self.tested)

    def at(self, theta: Array) -> tuple[float, Array]:
        """The continuously updated criterion at theta, infinite if S is not positive definite, and S."""
        cov = np.zeros((len(self.tested), len(self.tested)))
        return self.updated(theta, np.zeros(0, dtype=np.int64), cov)(np.zeros(0), np.zeros(0)), cov

    def coefficients(self, theta: Array) -> Array:
        """C."""
        return np.asarray(self.tape.run(theta)[self.slots])

    def long_run(self, coefficients: Array) -> Array:
        """The long-run covariance of w_t (x) z_t behind S at this C, with an axis for w, z, w and z."""
        if len(self.arrays) == 1:
            return self.arrays[0].reshape(self.means.shape * 2)
        auto_w, auto_z, waves = self.arrays
        auto = coefficients @ auto_w @ coefficients.T
        weights = np.r_[0.5, np.full(len(auto) - 1, valid_share(auto, waves, np.zeros_like(auto)))]
        half = np.tensordot(weights[:, None, None] * auto_w, auto_z, (0, 0)).transpose(0, 2, 1, 3)
        return np.asarray(half + half.transpose(2, 3, 0, 1))

    def moments(self, theta: Array) -> Array:
        """g."""
        return np.asarray((self.coefficients(theta) @ self.means).ravel() * self.tested)

    def jacobian(self, theta: Array, free: Array) -> Array:
        """The exact derivative of g."""
        moved = np.einsum("ikp,kz->izp", self.tape.jacobian(theta, self.slots, free), self.means)
        return np.asarray(moved.reshape(len(self.tested), len(free)) * self.tested[:, None])
