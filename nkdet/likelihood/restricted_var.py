"""The likelihood of the restricted VAR, given its first observations."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from nkdet._kernels.conditional import DIAGONAL, FULL, GIVEN, CrossProducts
from nkdet._kernels.drivers import drive_conditional
from nkdet._typing import Array
from nkdet.exceptions import DataError
from nkdet.formula.exog import input_rows
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.system import System
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.likelihood.unrestricted_var import UnrestrictedVAR, lagged
from nkdet.solution import tangents
from nkdet.solution.scaling import is_singular
from nkdet.solution.shocks import covariance_values
from nkdet.solution.solver import Pieces, Solver


def obstacle(system: System) -> str | None:
    """Why the reduced form is not a finite VAR in the observed series, if it is not."""
    declaration = system.declaration
    reasons = {
        f"has latent series ({', '.join(declaration.latent)})": declaration.latent,
        "has sunspots": system.sunspots,
        "has measurement error": declaration.measurement_error,
        "has lagged shocks": system.shock_lags,
        f"has {len(system.shocks)} shocks for {len(system.series)} series": len(system.shocks)
        != len(system.equations.forms),
    }
    return next((f"the model {reason}" for reason, holds in reasons.items() if holds), None)


def concentration(system: System) -> int:
    """Whether the covariance of the shocks is left FULL or DIAGONAL, so that it concentrates out, or GIVEN."""
    parameters, n = system.parameters, len(system.shocks)
    free = set(parameters.free.tolist())
    loose = [parameters.kinds[i] for i in parameters.spreads if i in free]
    if len(loose) == n * (n + 1) // 2:
        return FULL
    held_at_zero = all(parameters.values[i] == 0 for i in parameters.spreads if i not in free)
    return DIAGONAL if loose == ["sigma"] * n and held_at_zero else GIVEN


def _places(system: System) -> tuple[Array, Array, Array]:
    """The `lags`, `inputs` and `earlier` of `CrossProducts`."""
    keys = [(name, -lag) for lag in range(system.var_order + 1) for name in system.series]
    place = {key: j for j, key in enumerate([*keys, *system.var_exog, INTERCEPT])}
    lagged_variables = [system.stacked.variables[j] for j in system.stacked.backward]
    return (
        np.array([place[name, offset - 1] for name, offset in lagged_variables], dtype=np.int64),
        np.array([place[key] for key in system.inputs], dtype=np.int64),
        np.array([place.get(key if key == INTERCEPT else (key[0], key[1] - 1), -1) for key in place], dtype=np.int64),
    )


class ConditionalLikelihood:
    """The likelihood of one sample, whose columns are the series and then the exogenous ones.

    It holds them as `rows` of (x_t, ..., x_{t-p}, the exogenous terms, 1), and as those rows' cross products.
    """

    name = "conditional"

    def __init__(self, system: System, values: Array) -> None:
        self.system, self.n = system, len(system.series)
        self.values, self.exog = values, values[:, self.n :]
        self.rows = lagged(values[system.var_lags - system.var_order :, : self.n], system.var_order)
        if system.exog:
            self.rows = np.hstack([self.rows[:, :-1], self.var_inputs[system.var_lags :]])
        self.nobs = len(self.rows)
        if self.nobs <= self.n or self.nobs * self.n <= len(system.parameters.free):
            raise DataError(
                f"Too few rows: {self.nobs} observations of {self.n} series are left after lags, for "
                f"{len(system.parameters.free)} parameters. Use a longer sample."
            )
        self.cross = self.rows.T @ self.rows / self.nobs
        self._places = _places(system)

    def for_system(self, system: System) -> ConditionalLikelihood:
        """The same data under another system."""
        return ConditionalLikelihood(system, self.values)

    @property
    def var_inputs(self) -> Array:
        """The VAR's exogenous terms and 1, in every period of the data."""
        return input_rows((*self.system.var_exog, INTERCEPT), self.system.exog, self.exog)

    @cached_property
    def var(self) -> UnrestrictedVAR:
        """The unrestricted VAR of the same order. It has a constant unless the data were demeaned."""
        return UnrestrictedVAR.from_rows(self.rows, self.n, not self.system.declaration.demean)

    def objective(self, theta: Array, free: Array, region: str, covariance: int = GIVEN) -> LikelihoodObjective:
        """Minus the log-likelihood in the parameters `free`, with its exact gradient."""
        data = CrossProducts(self.cross, *self._places, nobs=float(self.nobs), covariance=covariance)
        return LikelihoodObjective(Solver(self.system, theta, free, region), drive_conditional, data)

    def _solved(self, theta: Array) -> Solver | None:
        solver = Solver(self.system, theta, region="unchecked")
        return solver if solver() and not is_singular(solver.impact, 1e15) else None

    def _shock_weights(self, pieces: Pieces) -> Array:
        """The matrix that turns a row into its shocks, in each direction of `pieces`."""
        n, (lags, inputs, earlier) = self.n, self._places
        surprise = np.zeros((len(pieces.omega), n, len(self.cross)), dtype=pieces.omega.dtype)
        surprise[:, :, :n], surprise[:, :, lags], surprise[:, :, inputs] = (
            np.eye(n),
            -pieces.omega[:, :n],
            -pieces.drift[:, :n],
        )
        now = np.linalg.solve(pieces.impact[:, :n], surprise)
        before = np.zeros_like(now)
        before[:, :, earlier[earlier >= 0]] = now[:, :, earlier >= 0]
        return np.asarray(now - pieces.r @ before)

    def shocks(self, theta: Array) -> tuple[Array, Solver] | None:
        """The shocks u_t that the data imply at theta, and the solution there. None if there is none."""
        if (solver := self._solved(theta)) is None:
            return None
        return self.rows @ self._shock_weights(tangents.unperturbed(solver))[0].T, solver

    def innovations(self, theta: Array) -> Array:
        """The residuals of the restricted VAR."""
        found = self.shocks(theta)
        assert found is not None
        return np.asarray(found[0] @ found[1].impact.T)

    def scores(self, theta: Array, free: Array) -> Array:
        """The gradient of each period's log-likelihood in the parameters `free`, one a row."""
        solver = self._solved(theta)
        assert solver is not None
        pieces, precision = tangents.perturbed(solver, free), np.linalg.inv(solver.pieces().sigma)
        by_weights, by_sigma, by_impact = map(
            tangents.derivative, (self._shock_weights(pieces), pieces.sigma, pieces.impact[:, : self.n])
        )
        weighted = self.rows @ self._shock_weights(tangents.unperturbed(solver))[0].T @ precision
        level = np.trace(np.linalg.inv(solver.impact) @ by_impact + 0.5 * precision @ by_sigma, axis1=1, axis2=2)
        scores = np.empty((self.nobs, len(free)))
        for j in range(len(free)):
            scores[:, j] = np.sum(weighted * (0.5 * weighted @ by_sigma[j] - self.rows @ by_weights[j].T), axis=1)
        return np.asarray(scores - level)

    def reduced_form_slopes(self, theta: Array, with_covariance: bool) -> Array | None:
        """How the VAR's fitted values, and perhaps its covariance, move with each free parameter (a column each)."""
        if (solver := self._solved(theta)) is None:
            return None
        parameters = self.system.parameters
        pieces = tangents.perturbed(solver, parameters.free if with_covariance else parameters.coefficients)
        impact = pieces.impact[:, : self.n] / self.values[:, : self.n].std(axis=0)[:, None]
        parts = [impact @ self._shock_weights(pieces) @ np.linalg.qr(self.rows / self.nobs**0.5)[1].T]
        if with_covariance:
            parts.append(impact @ pieces.sigma @ impact.transpose(0, 2, 1))
        return np.hstack([tangents.derivative(part).reshape(len(part), -1) for part in parts]).T

    def with_spreads(self, theta: Array) -> Array:
        """theta with the free variances and correlations set to those of the shocks it implies."""
        if (found := self.shocks(theta)) is None:
            return theta
        parameters, theta = self.system.parameters, theta.copy()
        cholesky = self.system.declaration.error_cov == "cholesky"
        values = covariance_values(self.system.shocks, found[0].T @ found[0] / self.nobs, cholesky)
        for i in parameters.free:
            theta[i] = values.get(parameters.names[i], theta[i])
        return theta
