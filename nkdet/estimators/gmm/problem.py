"""The moment conditions of one sample, with their weighting."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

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
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import EstimationError, check_choice, check_count
from nkdet.formula.system import System
from nkdet.storage.codec import stored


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


def moment_parameters(system: System, nodes: Array) -> Array:
    """The free parameters that the moments depend on. Shock variances and loadings do not enter."""
    parameters = system.parameters
    used = system.equations.graph.parameters(nodes.flat)
    return np.array([i for i in parameters.coefficients if parameters.names[i] in used], dtype=np.int64)


class Moments:
    """What the conditions of one regime and those of several have in common."""

    design: Design
    options: GMMOptions
    system: System
    rows: slice
    free: Array
    n_moments: int
    criterion: Any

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
                f"Too few moments: {len(self.design.labels)} instruments in {len(self.system.equations.forms)} "
                f"equations give {self.n_moments} moment conditions for {len(self.free)} parameters. Add "
                "`instruments`, or move parameters to `fixed`."
            )


class GMMProblem(Moments):
    """The moment conditions of one sample. `z` is orthonormal, so that a diagonal S gives 2SLS."""

    def __init__(
        self,
        design: Design,
        options: GMMOptions,
        values: Array,
        predicted: Array | None = None,
        rows: slice = EVERY,
        regime: int = 0,
        usable: Array | None = None,
    ) -> None:
        """Of the equations `rows`, on data with the columns of `design`. `predicted` is taken from the residuals.

        With breaks they are those of one `regime`, in the `usable` rows.
        """
        self.design, self.options, self.values, self.system = design, options, values, design.system
        self.w, z, predicted, self.kept = design.complete(values, predicted, usable)
        self.regime, self.usable, residuals = regime, usable, self.system.residuals_by_regime[regime]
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
        self.w, self._slots = subtract_from_residuals(residuals, self.w, predicted, rows)
        self.free = moment_parameters(self.system, residuals.nodes[rows])
        by_default = design.order if options.weight == "ma" else default_lags(design.order, self.nobs, options.kernel)
        self.lags = by_default if options.lags is None else options.lags
        weights = kernel_weights(options.kernel, self.lags, self.nobs)
        self.weights = None if options.weight == "ma" else weights

    def on_draw(self, values: Array, predicted: Array) -> GMMProblem:
        """The same conditions on a bootstrap sample."""
        return GMMProblem(self.design, self.options, values, predicted, self.rows, self.regime, self.usable)

    def of_equations(self, rows: slice) -> GMMProblem:
        """Those of some equations alone."""
        return GMMProblem(self.design, self.options, self.values, None, rows, self.regime, self.usable)

    def sieve(self, theta: Array, leave_out: bool = True) -> Sieve:
        """Samples for `on_draw`, in which the equations hold at theta."""
        return Sieve.fit(
            self.design, self.values, self.criterion.coefficients(theta), leave_out=leave_out, usable=self.usable
        )

    @cached_property
    def criterion(self) -> Criterion:
        """The criterion under the chosen weighting."""
        w, z, residuals = self.w, self.z, self.system.residuals
        arrays: tuple[Array, ...]
        if self.weights is None:
            centred = w - w.mean(axis=0) if self.options.center else w
            arrays = (*(autocovariances(x, self.kept, self.lags) for x in (centred, z)), frequency_waves(self.lags))
        else:
            arrays = (self._with_pulses(long_run(w, z, self.kept, self.weights, self.options.center), self.weights),)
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
            "l,lij,lab->iajb", halved, *(autocovariances(x, self.kept, lags) for x in (self.w, self.z[:, :count]))
        )
        cov[:, :count, :, :count] = half + half.transpose(2, 3, 0, 1)
        return cov.reshape(width, -1)

    @property
    def first_weights(self) -> Array:
        """The S of two-stage least squares, with each equation in its natural units."""
        return np.diag(
            np.where(self.tested, np.repeat(self.system.units.equations[self.rows] ** 2, self.z.shape[1]), 1.0)
        )
