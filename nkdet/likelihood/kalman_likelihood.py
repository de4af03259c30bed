"""The exact likelihood, through the Kalman filter."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nkdet._kernels.drivers import drive_exact
from nkdet._kernels.exact import Observations, is_covariance
from nkdet._kernels.kalman import Filter, Record, run_filter
from nkdet._kernels.pool import new_pool
from nkdet._kernels.search import Walk, advance
from nkdet._kernels.smoother import minus_loglike, period_scores
from nkdet._typing import Array
from nkdet.exceptions import DataError, EstimationError
from nkdet.formula.system import System
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.solution import diffuse, tangents
from nkdet.solution.diffuse import Belief, FilterOptions, Form, start_cov
from nkdet.solution.solver import Layout, Pieces, Solver, joint_form, layout, units_of
from nkdet.solution.trends import count_unit_roots, split_trends, transposed

NUDGE = 1e-3
"""A relative change in the parameters that moves off the unit circle any root that they can move."""


DEFAULT_FILTER = FilterOptions()


def count_shocks(system: System) -> int:
    """The shocks and measurement errors that are not held at zero."""
    parameters = system.parameters
    silent = [
        name
        for i, name in enumerate(parameters.names)
        if parameters.kinds[i] in ("sigma", "me") and parameters.values[i] == 0 and i not in parameters.free
    ]
    return len(system.shocks) + len(system.declaration.measurement_error) - len(silent)


def too_few_shocks(names: Iterable[str], count: int) -> EstimationError:
    """The error for a stochastically singular model."""
    names = list(names)
    return EstimationError(
        f"The model has {len(names)} observed series ({', '.join(names)}) but only {count} "
        f"{'shock' if count == 1 else 'shocks'}, so its likelihood is singular. Add shocks or `measurement_error`, or "
        "declare some series `latent`."
    )


class Remainder(NamedTuple):
    """The filter's system after the diffuse periods, without the known states, or the derivatives by each part."""

    transition: Array
    cov: Array
    first_cov: Array
    first_mean: Array
    on_regressors: Array


class ExactLikelihood:
    """The likelihood of one sample, of `system.observed`, which may have gaps, and then the exogenous columns."""

    name = "exact"

    def __init__(self, system: System, values: Array, options: FilterOptions = DEFAULT_FILTER) -> None:
        n = len(system.observed)
        self.system, self.values, self.options = system, values, options
        self.y, self.exog = np.ascontiguousarray(values[:, :n]), values[:, n:]
        self.nobs, self.inputs = len(values) - options.presample, system.input_rows(self.exog)
        if (count := np.isfinite(self.y[options.presample :]).sum()) <= len(system.parameters.free):
            after = f" after presample={options.presample}" if options.presample else ""
            raise DataError(
                f"Too few rows: the data have {count} values{after} for {len(system.parameters.free)} parameters. "
                "Use a longer sample."
            )
        # States that are observed exactly in every period go last, as `_kernels/exact.py` needs.
        rows, columns = layout(system, system.observed)
        noisy = np.isin(system.observed, system.declaration.measurement_error) | np.isnan(self.y).any(axis=0)
        known = np.isin(rows[n:], rows[:n][~noisy])
        order = np.argsort(known, kind="stable")
        self.layout = Layout(np.concatenate([rows[:n], rows[n:][order]]), columns[order])
        self.hidden = int(np.sum(~known))
        self.known = [rows[:n].tolist().index(row) for row in self.layout.rows[n + self.hidden :]]
        self.regressors = np.zeros((len(values), len(self.known) + self.inputs.shape[1]))
        self.regressors[1:] = np.hstack([self.y[:-1, self.known], self.inputs[1:]])
        self.start_cov = start_cov(self.layout.rows, options.initialization)

    def for_system(self, system: System) -> ExactLikelihood:
        """The same data and options under another parameterisation."""
        return ExactLikelihood(system, self.values, self.options)

    def objective(self, theta: Array, free: Array, region: str) -> ExactObjective:
        """Minus the log-likelihood in the parameters `free`, with its exact gradient."""
        return ExactObjective(self, Solver(self.system, theta, free, region))

    def empty_record(self) -> Record:
        """Room for the compiled filter."""
        (periods, n), hidden = self.y.shape, self.hidden
        return Record(
            stage=np.empty(periods, dtype=np.int64),
            whiten=np.empty((periods, n, n)),
            gain=np.empty((periods, n, hidden)),
            state_cov=np.empty((periods, hidden, hidden)),
            errors=np.empty((periods, n)),
            states=np.empty((periods, hidden)),
        )

    def prepare(self, pieces: Pieces) -> tuple[Form, Belief, Array]:
        """A solution as the general filter takes it, its first prediction, and its coefficients on the inputs."""
        joint, rows, n = joint_form(pieces, self.layout), self.layout.rows, self.y.shape[1]
        noise = np.zeros((len(pieces.omega), len(rows), len(rows)), dtype=pieces.omega.dtype)
        noise[:, range(n), range(n)] = pieces.noise[:, rows[:n], 0]
        form = Form(
            transition=joint.transition,
            cov=joint.loading @ pieces.sigma @ transposed(joint.loading) + noise,
            pushes=self.inputs @ transposed(joint.drift),
            noise=noise,
            units=units_of(self.system, rows),
        )
        trends = split_trends(form.transition[:, n:], form.units[n:])
        before = diffuse.initial_state(form, trends, self.options.initialization)
        return form, diffuse.first_prediction(form, before, self.start_cov), joint.drift

    def remainder(self, form: Form, drift: Array, predicted: Belief) -> Remainder:
        """What the compiled filter needs, to take over at a prediction."""
        kept, hidden = form.n + self.hidden, self.hidden
        return Remainder(
            transition=form.transition[:, :kept, :hidden],
            cov=form.cov[:, :kept, :kept],
            first_cov=predicted.cov[:, :kept, :kept],
            first_mean=predicted.mean[:, :kept, 0],
            on_regressors=np.concatenate([form.transition[:, :kept, hidden:], drift[:, :kept]], axis=2),
        )

    def compiled(self, one: Remainder, start: int) -> Filter:
        """One direction of a remainder that begins in period `start`, as the kernels take it."""
        inputs = self.regressors[start:] @ one.on_regressors.T
        inputs[0] = one.first_mean
        return Filter(one.transition.copy(), one.cov.copy(), one.first_cov.copy(), inputs)

    def scores(self, theta: Array, free: Array) -> Array:
        """The gradient of each period's log-likelihood in the parameters `free`, one a row."""
        solver = Solver(self.system, theta, region="unchecked")
        if not (len(free) and solver()):
            return np.zeros((self.nobs, len(free)))
        form, first, drift = self.prepare(tangents.perturbed(solver, free))
        opening, predicted = diffuse.through_diffuse_phase(form, first, self.y)
        scores, start = np.zeros((len(free), len(self.y))), len(opening)
        for t, period in enumerate(opening):
            scores[:, t] = tangents.derivative(period.loglike)
        if predicted is not None:
            remainder, record = self.remainder(form, drift, predicted), self.empty_record()
            system = self.compiled(Remainder(*(part[0].real for part in remainder)), start)
            run_filter(new_pool(), system, self.y[start:], record)
            for j, row in enumerate(scores):
                change = self.compiled(Remainder(*(tangents.derivative(part[j]) for part in remainder)), start)
                period_scores(new_pool(), system, len(self.y) - start, record, change, row[start:])
        return np.asarray(scores.T[self.options.presample :])

    def with_spreads(self, theta: Array) -> Array:
        """theta with the free standard deviations scaled, all alike, to the size of the data's surprises."""
        parameters, theta = self.system.parameters, theta.copy()
        scaled = np.array(
            [i for i in parameters.free if parameters.kinds[i] in ("sigma", "chol", "me")], dtype=np.int64
        )
        grad = np.zeros(len(scaled))
        if math.isfinite(self.objective(theta, scaled, "any")(theta[scaled], grad)):
            # The slope along that ray is the number of values less their squared standardised errors.
            mean_square = 1 - grad @ theta[scaled] / np.isfinite(self.y[self.options.presample :]).sum()
            theta[scaled] *= math.sqrt(max(mean_square, 1e-12))
        return theta


class ExactObjective(LikelihoodObjective):
    """The kernel does all for a stationary solution. With a diffuse start, the first periods are filtered here.

    An observation that meets a diffuse start drops out of the likelihood, so likelihoods that drop different numbers
    cannot be compared. A search therefore admits only the unit roots that its parameters cannot move, and only points
    that drop as many observations as the first.
    """

    def __init__(self, likelihood: ExactLikelihood, solver: Solver) -> None:
        self.likelihood, self._record = likelihood, likelihood.empty_record()
        data = Observations(
            y=likelihood.y,
            rows=likelihood.layout.rows,
            columns=likelihood.layout.columns,
            regressors=likelihood.regressors,
            first_inputs=likelihood.inputs[0][:, None].copy(),
            start_cov=np.zeros((0, 0)) if likelihood.start_cov is None else likelihood.start_cov,
            presample=int(likelihood.options.presample),
            record=self._record,
        )
        super().__init__(solver, drive_exact, data)
        self._fixed_roots: int | None = None
        self.dropped: int | None = None

    def drive(self, walk: Walk) -> None:
        if self.likelihood.options.initialization != "diffuse":
            super().drive(walk)
            return
        state, going = walk.state[0], True
        while going:
            grad = walk.trial_grad if state["wants_gradient"] else None
            state["found"] = self.in_python(grad) if self.solver(walk.trial) else math.inf
            going = advance(walk)

    def values(self, points: Array) -> Array:
        if self.likelihood.options.initialization == "diffuse":
            return np.array([self.value(x) for x in points])
        return super().values(points)

    def _unit_roots(self, solver: Solver) -> int:
        transition = joint_form(solver.pieces(), self.likelihood.layout).transition
        return count_unit_roots(transition[self.likelihood.y.shape[1] :])

    def _has_stray_unit_root(self) -> bool:
        """Whether the solution has a unit root that is not built into the model."""
        solver, initialization = self.solver, self.likelihood.options.initialization
        if initialization == "stationary":
            return self._unit_roots(solver) > 0
        # Any other start allows a unit root, but with sunspots one marks the boundary of their region.
        if initialization is not None and not solver.system.sunspots:
            return False
        if self._fixed_roots is None:
            x = solver.registers[solver.free]
            step = (
                NUDGE
                * (np.abs(x) + 1e-3 * solver.system.units.parameters[solver.free])
                * np.sqrt(2 + np.arange(len(x)))
            )
            nearby = Solver(solver.system, solver.registers, solver.free, "unchecked")
            counts = [self._unit_roots(nearby) for side in (x - step, x + step) if nearby(side)]
            self._fixed_roots = min(counts, default=0)
        return self._unit_roots(solver) > self._fixed_roots

    def in_python(self, grad: Array | None) -> float:
        solver, likelihood = self.solver, self.likelihood
        if self._has_stray_unit_root() or not is_covariance(new_pool(), solver.pieces().sigma):
            return math.inf
        wants_gradient = grad is not None and len(grad) > 0
        pieces = tangents.perturbed(solver, solver.free) if wants_gradient else tangents.unperturbed(solver)
        with np.errstate(all="ignore"):
            try:
                form, first, drift = likelihood.prepare(pieces)
                opening, predicted = diffuse.through_diffuse_phase(form, first, likelihood.y)
            except (diffuse.Singular, np.linalg.LinAlgError):
                return math.inf
            dropped = sum(update.correction is not None for period in opening for update in period.updates)
            self.dropped = dropped if self.dropped is None else self.dropped
            total = -sum((period.loglike for period in opening[likelihood.options.presample :]), np.zeros(len(drift)))
            if predicted is not None:
                total = total + self._finish(likelihood.remainder(form, drift, predicted), len(opening), wants_gradient)
        if dropped != self.dropped or not np.isfinite(total).all():
            return math.inf
        if grad is not None and wants_gradient:
            grad[:] = tangents.derivative(total)
        return float(total[0].real)

    def _finish(self, remainder: Remainder, start: int, wants_gradient: bool) -> Array:
        """Minus the log-likelihood from period `start` on, by the compiled filter, in each direction."""
        likelihood = self.likelihood
        system = likelihood.compiled(Remainder(*(part[0].real for part in remainder)), start)
        by, presample = Filter(*map(np.zeros_like, system)), max(likelihood.options.presample - start, 0)
        value = minus_loglike(new_pool(), system, likelihood.y[start:], presample, self._record, by, wants_gradient)
        if not wants_gradient:
            return np.array([value])
        by_regressors = by.inputs[1:].T @ likelihood.regressors[start + 1 :]
        slopes = Remainder(by.transition, by.cov, by.first_cov, by.inputs[0], by_regressors)
        change = sum(np.tensordot(part.imag, slope, slope.ndim) for part, slope in zip(remainder, slopes, strict=True))
        return np.asarray(value + 1j * change)
