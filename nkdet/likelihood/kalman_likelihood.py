"""The exact likelihood, through the Kalman filter."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nkdet._kernels.drivers import drive_exact
from nkdet._kernels.exact import EVERY_STATE, Observations
from nkdet._kernels.kalman import Filter, Record, run_filter
from nkdet._kernels.pool import new_pool
from nkdet._kernels.smoother import period_changes
from nkdet._typing import Array
from nkdet.exceptions import DataError, EstimationError
from nkdet.formula.system import System
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.solution import diffuse, tangents
from nkdet.solution.diffuse import Belief, FilterOptions, Form, start_cov
from nkdet.solution.regimes import RegimeSolver
from nkdet.solution.solver import Layout, Pieces, Solver, joint_form, layout, units_of
from nkdet.solution.trends import count_explosive_roots, count_unit_roots, split_trends, transposed

NUDGE = 1e-3
"""A relative change in the parameters that moves off the unit circle any root that they can move."""


DEFAULT_FILTER = FilterOptions()


def count_shocks(system: System) -> int:
    """The shocks and measurement errors that are not held at zero."""
    parameters = system.plain.parameters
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


class Changes(NamedTuple):
    """How each period's forecast moves with some parameters, which are on the last axis.

    `errors` are the forecast errors, whitened. `mean` and `cov` are the derivatives of the forecast and of its errors'
    covariance, whitened alike. All are zero in the diffuse periods, which have their `scores` alone.
    """

    errors: Array
    mean: Array
    cov: Array
    scores: Array

    def total(self) -> Array:
        """Each period's score."""
        squares = self.errors[:, :, None] * self.errors[:, None] - np.eye(self.errors.shape[1])
        by_mean = np.einsum("ti,tip->tp", self.errors, self.mean)
        return np.asarray(self.scores + by_mean + 0.5 * np.einsum("tij,tijp->tp", squares, self.cov))


class ExactLikelihood:
    """The likelihood of one sample, of `system.observed`, which may have gaps, and then the exogenous columns.

    `first` is the ordinal of its first period, from which the breaks are counted.
    """

    name = "exact"

    def __init__(self, system: System, values: Array, options: FilterOptions = DEFAULT_FILTER, first: int = 0) -> None:
        n = len(system.observed)
        self.system, self.values, self.options = system, values, options
        self.first, self.regime = first, system.timeline.regimes(first, len(values))
        self.y, self.exog = np.ascontiguousarray(values[:, :n]), values[:, n:]
        self.nobs, self.inputs = len(values) - options.presample, system.input_rows(self.exog)
        self.kept = np.arange(options.presample, len(values))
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
        self.units = units_of(system, self.layout.rows)
        # The unit roots that the last objective in some parameters met, which spares the next a count.
        self.unit_roots: dict[bytes, int] = {}

    def for_system(self, system: System) -> ExactLikelihood:
        """The same data and options under another parameterisation."""
        return ExactLikelihood(system, self.values, self.options, self.first)

    def on_draw(self, values: Array) -> ExactLikelihood:
        """The same on another sample with these dates."""
        return type(self)(self.system, values, self.options, self.first)

    def objective(self, theta: Array, free: Array, region: str) -> ExactObjective:
        """Minus the log-likelihood in the parameters `free`, with its exact gradient."""
        return ExactObjective(self, RegimeSolver(self.system, theta, free, region))

    def empty_record(self, unit_roots: int = 0) -> Record:
        """Room for the compiled filter."""
        (periods, n), hidden = self.y.shape, self.hidden
        return Record(
            stage=np.empty(periods, dtype=np.int64),
            whiten=np.empty((periods, n, n)),
            gain=np.empty((periods, n, hidden)),
            state_cov=np.empty((periods, hidden, hidden)),
            errors=np.empty((periods * (unit_roots + 1), n)),
            states=np.empty((periods * (unit_roots + 1), hidden)),
        )

    def _prepare(self, regimes: Sequence[Pieces]) -> tuple[Form, Belief, Array]:
        """A solution as the general filter takes it, its first prediction, and its coefficients on the inputs."""
        pieces = Pieces(*map(np.stack, zip(*regimes, strict=True)))
        joint, rows, n = joint_form(pieces, self.layout), self.layout.rows, self.y.shape[1]
        noise = np.zeros((*pieces.omega.shape[:2], len(rows), len(rows)), dtype=pieces.omega.dtype)
        noise[..., range(n), range(n)] = pieces.noise[..., rows[:n], 0]
        form = Form(
            transition=joint.transition,
            cov=joint.loading @ pieces.sigma @ transposed(joint.loading) + noise,
            pushes=np.concatenate(
                [self.inputs[self.regime == k] @ transposed(one) for k, one in enumerate(joint.drift)], 1
            ),
            noise=noise,
            units=self.units,
            regime=self.regime,
        )
        trends = split_trends(form.transition[self.regime[0], :, n:], form.units[n:])
        before = diffuse.initial_state(form, trends, self.options.initialization)
        return form, diffuse.first_prediction(form, before, self.start_cov), joint.drift

    def _compiled(self, form: Form, drift: Array, predicted: Belief, start: int) -> list[Filter]:
        """The compiled filter's system from the period `start` on, and then its derivatives in each direction."""
        kept, hidden, regime = form.n + self.hidden, self.hidden, self.regime[start:].copy()
        on_regressors = np.concatenate([form.transition[..., :kept, hidden:], drift[..., :kept, :]], axis=3)
        inputs = np.concatenate(
            [self.regressors[start:][regime == k] @ transposed(one) for k, one in enumerate(on_regressors)], 1
        )
        inputs[:, 0] = predicted.mean[:, :kept, 0]
        transition, cov = (
            np.hstack(list(part[..., :kept, :width])) for part, width in ((form.transition, hidden), (form.cov, kept))
        )
        parts = [
            np.concatenate([part[:1].real, tangents.derivative(part)])
            for part in (transition, cov, predicted.cov[:, :kept, :kept], inputs)
        ]
        directions = zip(*(map(np.ascontiguousarray, part) for part in parts), strict=True)
        return [Filter(transition, cov, first, pushes, regime) for transition, cov, first, pushes in directions]

    def changes(self, theta: Array, free: Array) -> Changes:
        """By the parameters `free`, in the periods after the presample. All is zero where there is no solution."""
        (periods, n), solver = self.y.shape, RegimeSolver(self.system, theta, region="unchecked")
        errors, scores = np.zeros((periods, n)), np.zeros((len(free), periods))
        mean, cov = np.zeros((len(free), periods, n)), np.zeros((len(free), periods, n, n))
        if len(free) and solver():
            form, first, drift = self._prepare([tangents.perturbed(one, free) for one in solver.chosen])
            opening, predicted = diffuse.through_diffuse_phase(form, first, self.y)
            for t, period in enumerate(opening):
                scores[:, t] = tangents.derivative(period.loglike)
            if predicted is not None:
                start, record = len(opening), self.empty_record()
                system, *directions = self._compiled(form, drift, predicted, start)
                run_filter(new_pool(), system, self.y[start:], record)
                errors[start:] = record.errors[: periods - start]
                for j, change in enumerate(directions):
                    period_changes(new_pool(), system, record, change, mean[j, start:], cov[j, start:])
        parts = (errors, *(np.moveaxis(part, 0, -1) for part in (mean, cov, scores)))
        return Changes(*(part[self.options.presample :] for part in parts))

    def scores(self, theta: Array, free: Array) -> Array:
        """The gradient of each period's log-likelihood in the parameters `free`, one a row."""
        return self.changes(theta, free).total()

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
    """The kernel does all but count the unit roots.

    An observation that meets a diffuse start drops out of the likelihood, so likelihoods that drop different numbers
    cannot be compared. A search therefore admits only the unit roots that its parameters cannot move, and only points
    that drop as many observations as the first.
    """

    def __init__(self, likelihood: ExactLikelihood, solver: RegimeSolver) -> None:
        self.likelihood, self._counts, self._fixed_roots = likelihood, np.array([0, -1], dtype=np.int64), -1
        data = Observations(
            y=likelihood.y,
            rows=likelihood.layout.rows,
            columns=likelihood.layout.columns,
            regressors=likelihood.regressors,
            first_inputs=likelihood.inputs[0][:, None].copy(),
            start_cov=np.zeros((0, 0)) if likelihood.start_cov is None else likelihood.start_cov,
            presample=int(likelihood.options.presample),
            regime=likelihood.regime,
            units=likelihood.units,
            counts=self._counts,
            record=likelihood.empty_record(),
        )
        super().__init__(solver, drive_exact, data)
        is_diffuse = likelihood.options.initialization == "diffuse"
        self._expect(EVERY_STATE if is_diffuse else likelihood.unit_roots.get(solver.free.tobytes(), 0))

    @property
    def dropped(self) -> int:
        """The observations that the diffuse start took up."""
        return max(int(self._counts[1]), 0)

    def _expect(self, count: int) -> None:
        self._counts[0], likelihood = count, self.likelihood
        if count:
            record = likelihood.empty_record(len(likelihood.layout.columns) if count == EVERY_STATE else count)
            if len(record.errors) > len(self._data[0].record.errors):
                self._data[0] = self._data[0]._replace(record=record)

    def _transition(self, solver: Solver) -> Array:
        """That of the states."""
        return joint_form(solver.pieces(), self.likelihood.layout).transition[self.likelihood.y.shape[1] :]

    def _built_in(self) -> int:
        """The unit roots that no free parameter can move."""
        if self._fixed_roots < 0:
            solver, first = self.solver, self.likelihood.regime[0]
            x, unit = solver.registers[solver.free], solver.system.units.parameters[solver.free]
            # A slope of zero can make a unit root, so even that must move far enough to take the root off the circle.
            step = NUDGE * (np.abs(x) + unit) * np.sqrt(2 + np.arange(len(x)))
            nearby = RegimeSolver(solver.system, solver.registers, solver.free, "unchecked")
            transitions = [self._transition(nearby.chosen[first]) for side in (x - step, x + step) if nearby(side)]
            counts = [count_unit_roots(one) - count_explosive_roots(one) for one in transitions]
            self._fixed_roots = min(counts, default=0)
        return self._fixed_roots

    def recount(self) -> bool:
        solver, likelihood = self.solver, self.likelihood
        count = count_unit_roots(self._transition(solver.chosen[likelihood.regime[0]]))
        initialization = likelihood.options.initialization
        if initialization in ("stationary", "diffuse") or count == self._counts[0]:
            return False
        # A given covariance allows any unit root, but with sunspots one marks the boundary of their region.
        if (initialization is None or solver.system.sunspots) and count > self._built_in():
            return False
        self._expect(count)
        likelihood.unit_roots[solver.free.tobytes()] = count
        return True
