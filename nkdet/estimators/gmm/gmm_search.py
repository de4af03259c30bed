"""One-step, two-step, iterated and continuously updated GMM."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nkdet._typing import Array
from nkdet.estimators.gmm.moment_conditions import (
    EVERY,
    KERNELS,
    Criterion,
    Design,
    Instruments,
    autocovariances,
    default_lags,
    frequency_waves,
    kernel_weights,
    long_run,
    read_instruments,
    require_observed,
    subtract_from_residuals,
    with_exog,
)
from nkdet.exceptions import EstimationError, check_choice, check_count
from nkdet.formula.system import System
from nkdet.likelihood.unrestricted_var import least_squares
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import Covariance, directions, sandwich
from nkdet.optimize.minimize import ROUGH, STALLED, minimize
from nkdet.optimize.multistart import Fit, Search, filled, search, usable
from nkdet.storage.codec import stored

GMM_STARTS = 120


@stored("gmm_options", "instruments weight kernel lags center steps")
@dataclass(frozen=True)
class GMMOptions:
    """The user's choices. `steps` is 1, 2, "iterate", or None for the continuous update."""

    instruments: Instruments = None
    weight: str = "hac"
    kernel: str = "bartlett"
    lags: int | None = None
    center: bool = False
    steps: int | str | None = None

    def __post_init__(self) -> None:
        check_choice("weight", self.weight, ("hac", "ma"))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("center", self.center, (False, True))
        if self.steps is not None:
            check_choice("steps", self.steps, (1, 2, "iterate"))
        if self.lags is not None:
            check_count("lags", self.lags, 0)
        if self.weight == "ma" and self.kernel != "bartlett":
            raise EstimationError("weight='ma' uses no kernel. Drop `kernel`, or use weight='hac'.")

    def design(self, system: System, columns: tuple[str, ...]) -> Design:
        """The instruments, from data with these columns."""
        require_observed(system, "GMM")
        terms, constant = read_instruments(system, self.instruments, columns)
        return Design(system, with_exog(system, terms), constant)


def moment_parameters(system: System, rows: slice = EVERY) -> Array:
    """The free parameters that the moments depend on. Shock variances and loadings do not enter."""
    parameters = system.parameters
    used = system.equations.graph.parameters(system.residuals.nodes[rows].flat)
    return np.array([i for i in parameters.coefficients if parameters.names[i] in used], dtype=np.int64)


class GMMProblem:
    """The moment conditions of one sample. `z` is orthonormal, so that a diagonal S gives 2SLS."""

    def __init__(
        self, design: Design, options: GMMOptions, values: Array, predicted: Array | None = None, rows: slice = EVERY
    ) -> None:
        """Of the equations `rows`, on data with the columns of `design`. `predicted` is taken from the residuals."""
        self.design, self.options, self.values, self.system = design, options, values, design.system
        self.w, z = design.arrays(values)
        tested = np.ones((len(self.system.equations.forms), z.shape[1]))
        for row, column in design.surprises:
            tested[row, column] = 0.0
        self.rows, tested = rows, tested[rows]
        self.nobs, self.n_moments = len(z), int(tested.sum())
        if not self.n_moments:
            raise EstimationError("Too few moments: there are no instruments. Add some with `instruments`.")
        if predicted is None:  # a bootstrap draw has the length and the rank of the sample, which passed
            design.check(z, self.n_moments, f"{self.n_moments} moment conditions")
        # Pulses go first, so that orthogonalising clears the other instruments from their periods, and instruments
        # that some equations leave out go last, so that it leaves no trace of them in the others.
        pulses = design.pulses(z) if self.system.exog else {}
        for j in pulses:
            z[:, j] -= np.median(z[:, j])
        order = np.argsort([-1 if j in pulses else not tested[:, j].all() for j in range(z.shape[1])], kind="stable")
        self.z = np.linalg.qr(z[:, order])[0] * math.sqrt(self.nobs)
        self.tested, self._pulses = tested[:, order].ravel(), len(pulses)
        self.w, self._slots = subtract_from_residuals(self.system, self.w, predicted, rows)
        self.free = moment_parameters(self.system, rows)
        by_default = design.order if options.weight == "ma" else default_lags(design.order, self.nobs, options.kernel)
        self.lags = by_default if options.lags is None else options.lags
        weights = kernel_weights(options.kernel, self.lags, self.nobs)
        self.weights = None if options.weight == "ma" else weights

    def on_draw(self, values: Array, predicted: Array) -> GMMProblem:
        """The same conditions on a bootstrap sample."""
        return GMMProblem(self.design, self.options, values, predicted, self.rows)

    @cached_property
    def criterion(self) -> Criterion:
        """The criterion under the chosen weighting."""
        w, z, residuals = self.w, self.z, self.system.residuals
        arrays: tuple[Array, ...]
        if self.weights is None:
            centred = w - w.mean(axis=0) if self.options.center else w
            arrays = (autocovariances(centred, self.lags), autocovariances(z, self.lags), frequency_waves(self.lags))
        else:
            arrays = (self._with_pulses(long_run(w, z, self.weights, self.options.center), self.weights),)
        return Criterion(residuals.tape, self._slots, self.nobs, w.T @ z / self.nobs, arrays, self.tested)

    @property
    def ceiling(self) -> float:
        """What the updated criterion cannot exceed, since an uncentred S grows with the moments' means.

        It is the number of observations over the sum of the kernel's weights, plus an end effect.
        """
        if self.weights is None or self.options.center or self.options.steps is not None:
            return math.inf
        return float((self.nobs + self.lags) / (2 * self.weights.sum() - 1))

    def _with_pulses(self, cov: Array, weights: Array) -> Array:
        """A pulse's own residual is fitted to zero, so its moments get the variance of the sample's residuals."""
        if not (count := self._pulses):
            return cov
        width, instruments, lags = self.w.shape[1], self.z.shape[1], len(weights) - 1
        cov = cov.reshape(width, instruments, width, instruments)
        cov[:, :count] = cov[:, :, :, :count] = 0.0
        halved = np.r_[0.5, weights[1:]]
        half = np.einsum(
            "l,lij,lab->iajb", halved, autocovariances(self.w, lags), autocovariances(self.z[:, :count], lags)
        )
        cov[:, :count, :, :count] = half + half.transpose(2, 3, 0, 1)
        return cov.reshape(width, -1)

    @property
    def first_weights(self) -> Array:
        """The S of two-stage least squares, with each equation in its natural units."""
        return np.diag(
            np.where(self.tested, np.repeat(self.system.units.equations[self.rows] ** 2, self.z.shape[1]), 1.0)
        )

    def moment_cov(self, theta: Array) -> tuple[float, Array]:
        """The criterion and S at theta, or an error that says why S cannot be inverted."""
        value, cov = self.criterion.at(theta)
        if math.isfinite(value):
            return value, cov
        if not np.isfinite(self.criterion.coefficients(theta)).all():
            raise EstimationError(
                "A coefficient is infinite or undefined at these parameter values. Look for a division by "
                "zero, or the log or root of a negative number, and change the start or the bounds."
            )
        cause = "An equation may hold exactly, with no disturbance: substitute it out. Or use fewer instruments."
        if self.options.kernel == "truncated":
            cause = (
                "The truncated kernel, V0 + V1 + V1', does not guarantee that it is. Use kernel='bartlett' or "
                "weight='ma', which do."
            )
        raise EstimationError(f"The covariance matrix of the moments is not positive definite. {cause}")

    def check_order(self) -> None:
        """Refuse fewer moments than parameters, unless other equations have more."""
        if self.n_moments < len(self.free) and self.rows == EVERY:
            raise EstimationError(
                f"Too few moments: {self.z.shape[1]} instruments in {len(self.system.equations.forms)} equations "
                f"give {self.n_moments} moment conditions for {len(self.free)} parameters. Add `instruments`, or "
                "move parameters to `fixed`."
            )


@stored("gmm_fit", "theta free searched search weighting")
@dataclass(frozen=True)
class GMMFit(Fit):
    """`weighting` is the S that the last step held fixed, or None for the continuous update."""

    weighting: Array | None = None


def fit_gmm(problem: GMMProblem, theta: Array, n_starts: int, rng: np.random.Generator | None) -> GMMFit:
    """Estimate from the start theta, and from `n_starts` - 1 others."""
    problem.check_order()
    free, criterion = problem.free, problem.criterion
    box = Box.around(problem.system, theta, free)
    if problem.options.steps is not None:
        return _fit_in_steps(problem, theta, box, n_starts, rng)
    starts = [theta[free]]
    if n_starts > 1:
        # As Castelnuovo and Fanelli start: 2SLS, then iterated GMM.
        cov, x = problem.first_weights, theta[free]
        for _ in range(3):
            end = minimize(criterion.fixed(theta, free, cov), x, box, precision=ROUGH)
            if not math.isfinite(end.value):
                break
            x, cov = end.x, problem.moment_cov(filled(theta, free, end.x))[1]
        starts.append(x)
    found = search(criterion.updated(theta, free), box, starts, n_starts, rng)
    if not math.isfinite(found.best.value):
        problem.moment_cov(theta)
        raise EstimationError("The criterion has no gradient at the start values. Move them away from 0.")
    return GMMFit(filled(theta, free, found.best.x), free, free, found)


def _fit_in_steps(
    problem: GMMProblem, theta: Array, box: Box, n_starts: int, rng: np.random.Generator | None
) -> GMMFit:
    free, steps = problem.free, problem.options.steps
    cov, x = problem.first_weights, theta[free]
    # This factor leaves the minimum of the 2SLS criterion alone, and suits the tolerances.
    size = np.mean(np.diag(problem.criterion.at(theta)[1]) / np.diag(cov))
    cov = cov * (1e-2 * size if 0 < size < math.inf else 1.0)
    for step in range(1, 501):
        found = search(problem.criterion.fixed(theta, free, cov), box, [x], n_starts if step <= 2 else 1, rng)
        settled = np.allclose(found.best.x, x, rtol=1e-7, atol=1e-9 * box.unit)
        x = found.best.x
        next_cov = problem.moment_cov(filled(theta, free, x))[1]
        if step == steps or (steps == "iterate" and step > 2 and settled):
            break
        cov = next_cov
    else:
        found = Search((replace(found.best, status=STALLED),))
    return GMMFit(filled(theta, free, x), free, free, found, cov)


def j_statistic(problem: GMMProblem, fit: GMMFit) -> float:
    """Hansen's J. One-step weights are not efficient, so there it is the part of g that theta cannot absorb."""
    if problem.options.steps != 1:
        return fit.value
    factor = np.linalg.cholesky(problem.moment_cov(fit.theta)[1])
    g = np.linalg.solve(factor, problem.criterion.moments(fit.theta))
    slope = np.linalg.solve(factor, problem.criterion.jacobian(fit.theta, fit.free))
    return float(problem.nobs * np.sum((g - slope @ least_squares(slope, g[:, None])[:, 0]) ** 2))


def gmm_covariance(
    criterion: Criterion, fit: Fit, held: Array, unit: Array, weighting: Array | None = None
) -> Covariance:
    """(D' S^-1 D)^-1 / T, or the sandwich around a `weighting` that was held fixed. `unit` is theta's."""
    free = fit.free[~held]
    cov = criterion.at(fit.theta)[1]
    slope = criterion.jacobian(fit.theta, free)
    whitened = linalg.solve_triangular(np.linalg.cholesky(cov), slope, lower=True, check_finite=False)
    split = directions(whitened, fit.theta[free], unit[free])
    if weighting is None:
        return sandwich(split, held, criterion.nobs * whitened.T @ whitened)
    weighted = linalg.cho_solve(linalg.cho_factor(weighting), slope, check_finite=False)
    return sandwich(split, held, slope.T @ weighted, weighted.T @ cov @ weighted / criterion.nobs)


def refit_gmm(problem: GMMProblem, theta: Array, n_starts: int, rng: np.random.Generator) -> tuple[float, Fit]:
    """J and the fit, tried again from more starts if need be. J is NaN if no search converged."""
    fit = fit_gmm(problem, theta, n_starts, rng)
    if not fit.converged:
        fit = min(fit, fit_gmm(problem, theta, 3 * n_starts, rng), key=lambda one: one.value - 1e-4 * one.converged)
    return (j_statistic(problem, fit) if usable(fit) else math.nan), fit
