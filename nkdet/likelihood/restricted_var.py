"""The likelihood of the restricted VAR, given its first observations."""

from __future__ import annotations

import itertools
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
from nkdet.solution.regimes import RegimeSolver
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
    if system.has_breaks or "scale" in parameters.kinds:
        return GIVEN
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
    lagged_variables = [system.shape.variables[j] for j in system.shape.backward]
    return (
        np.array([place[name, offset - 1] for name, offset in lagged_variables], dtype=np.int64),
        np.array([place[key] for key in system.inputs], dtype=np.int64),
        np.array([place.get(key if key == INTERCEPT else (key[0], key[1] - 1), -1) for key in place], dtype=np.int64),
    )


class ConditionalLikelihood:
    """The likelihood of one sample, whose columns are the series and then the exogenous ones.

    It holds them as `rows` of (x_t, ..., x_{t-p}, the exogenous terms, 1), and as those rows' cross products. A
    row with a missing value is dropped, and `kept` has the periods of the others, counted from the `first`.

    With one lag and one lead in the equations and K = G R G⁻¹, the restricted VAR is (Fanelli, 2010)

        X_t = (Ω + K) X_{t-1} − K Ω X_{t-2} + G u_t
    """

    name = "conditional"

    def __init__(self, system: System, values: Array, first: int = 0) -> None:
        self.system, self.n, self.first = system, len(system.series), first
        self.values, self.exog = values, values[:, self.n :]
        self.rows = lagged(values[system.var_lags - system.var_order :, : self.n], system.var_order)
        if system.exog:
            self.rows = np.hstack([self.rows[:, :-1], self.var_inputs[system.var_lags :]])
        self.kept = np.arange(len(values) - len(self.rows), len(values))
        if np.isnan(values).any():
            complete = ~np.isnan(self.rows).any(axis=1)
            self.rows, self.kept = self.rows[complete], self.kept[complete]
        self.nobs = len(self.rows)
        if self.nobs <= self.n or self.nobs * self.n <= len(system.parameters.free):
            raise DataError(
                f"Too few rows: {self.nobs} observations of {self.n} series are left after lags, for "
                f"{len(system.parameters.free)} parameters. Use a longer sample."
            )
        # Each block of rows has one regime, and one regime in the period before.
        self.blocks = [(0, 0, slice(0, self.nobs))]
        if system.has_breaks:
            regime = system.timeline.regimes(first - 1, len(values) + 1)
            pairs = np.column_stack([regime[self.kept + 1], regime[self.kept]])
            ends = [0, *(np.flatnonzero(np.diff(pairs, axis=0).any(axis=1)) + 1), self.nobs]
            self.blocks = [
                (int(pairs[begin, 0]), int(pairs[begin, 1]), slice(begin, end))
                for begin, end in itertools.pairwise(ends)
            ]
        self._cross = np.vstack([self.rows[own].T @ self.rows[own] / (own.stop - own.start) for *_, own in self.blocks])
        self._sizes = np.array([(k, old, own.stop - own.start) for k, old, own in self.blocks], dtype=np.int64)
        self._places = _places(system)

    def for_system(self, system: System) -> ConditionalLikelihood:
        """The same data under another system."""
        return ConditionalLikelihood(system, self.values, self.first)

    def on_draw(self, values: Array) -> ConditionalLikelihood:
        """The same on another sample with these dates."""
        return ConditionalLikelihood(self.system, values, self.first)

    @property
    def var_inputs(self) -> Array:
        """The VAR's exogenous terms and 1, in every period of the data."""
        return input_rows((*self.system.var_exog, INTERCEPT), self.system.exog, self.exog)

    @cached_property
    def var(self) -> UnrestrictedVAR:
        """The unrestricted VAR of the same order. It has a constant unless the means are taken to be zero."""
        return UnrestrictedVAR.from_rows(self.rows, self.n, self.system.declaration.has_means, self.kept)

    def objective(self, theta: Array, free: Array, region: str, covariance: int = GIVEN) -> LikelihoodObjective:
        """Minus the log-likelihood in the parameters `free`, with its exact gradient."""
        data = CrossProducts(self._cross, self._sizes, *self._places, covariance=covariance)
        return LikelihoodObjective(RegimeSolver(self.system, theta, free, region), drive_conditional, data)

    def _solved(self, theta: Array) -> list[Solver] | None:
        solver = RegimeSolver(self.system, theta, region="unchecked")
        return solver.chosen if solver() and not any(is_singular(one.impact, 1e15) for one in solver.chosen) else None

    def _disturbances(self, pieces: Pieces) -> Array:
        n, (lags, inputs, _) = self.n, self._places
        surprise = np.zeros((len(pieces.omega), n, self.rows.shape[1]), dtype=pieces.omega.dtype)
        surprise[:, :, :n], surprise[:, :, lags], surprise[:, :, inputs] = (
            np.eye(n),
            -pieces.omega[:, :n],
            -pieces.drift[:, :n],
        )
        return np.linalg.solve(pieces.impact[:, :n], surprise)

    def _shock_weights(self, pieces: Pieces, old: Pieces) -> Array:
        """The matrix that turns a row into its shocks, in each direction, after a period with the solution `old`."""
        now, earlier = self._disturbances(pieces), self._places[2]
        before = np.zeros_like(now)
        before[:, :, earlier[earlier >= 0]] = (now if old is pieces else self._disturbances(old))[:, :, earlier >= 0]
        return np.asarray(now - pieces.r @ before)

    def _shocks(self, solvers: list[Solver]) -> Array:
        at = [tangents.unperturbed(one) for one in solvers]
        return np.vstack([self.rows[own] @ self._shock_weights(at[k], at[old])[0].T for k, old, own in self.blocks])

    def shocks(self, theta: Array) -> Array | None:
        """The shocks u_t that the data imply at theta. None if there is no solution."""
        return None if (solvers := self._solved(theta)) is None else self._shocks(solvers)

    def innovations(self, theta: Array) -> Array:
        """The residuals of the restricted VAR."""
        solvers = self._solved(theta)
        assert solvers is not None
        shocks = self._shocks(solvers)
        return np.vstack([shocks[own] @ solvers[k].impact.T for k, _, own in self.blocks])

    def scores(self, theta: Array, free: Array) -> Array:
        """The gradient of each period's log-likelihood in the parameters `free`, one a row."""
        solvers = self._solved(theta)
        assert solvers is not None
        every, shocks = [tangents.perturbed(one, free) for one in solvers], self._shocks(solvers)
        scores = np.empty((self.nobs, len(free)))
        for k, old, own in self.blocks:
            pieces, precision = every[k], np.linalg.inv(solvers[k].pieces().sigma)
            by_weights, by_sigma, by_impact = map(
                tangents.derivative, (self._shock_weights(pieces, every[old]), pieces.sigma, pieces.impact[:, : self.n])
            )
            weighted = shocks[own] @ precision
            level = np.trace(
                np.linalg.inv(solvers[k].impact) @ by_impact + 0.5 * precision @ by_sigma, axis1=1, axis2=2
            )
            for j in range(len(free)):
                pull = 0.5 * weighted @ by_sigma[j] - self.rows[own] @ by_weights[j].T
                scores[own, j] = np.sum(weighted * pull, axis=1) - level[j]
        return scores

    def reduced_form_slopes(self, theta: Array, with_covariance: bool) -> Array | None:
        """How the VAR's fitted values, and perhaps its covariance, move with each free parameter (a column each)."""
        if (solvers := self._solved(theta)) is None:
            return None
        parameters = self.system.parameters
        pieces = tangents.perturbed(solvers[0], parameters.free if with_covariance else parameters.coefficients)
        impact = pieces.impact[:, : self.n] / np.nanstd(self.values[:, : self.n], axis=0)[:, None]
        parts = [impact @ self._shock_weights(pieces, pieces) @ np.linalg.qr(self.rows / self.nobs**0.5)[1].T]
        if with_covariance:
            parts.append(impact @ pieces.sigma @ impact.transpose(0, 2, 1))
        return np.hstack([tangents.derivative(part).reshape(len(part), -1) for part in parts]).T

    def with_spreads(self, theta: Array) -> Array:
        """theta with the free variances and correlations set to those of the shocks it implies, where each holds."""
        if (shocks := self.shocks(theta)) is None:
            return theta
        system, theta, found = self.system, theta.copy(), {}
        parameters, cholesky = system.parameters, system.declaration.error_cov == "cholesky"
        for i in parameters.free:
            plain = parameters.plain_name(name := parameters.names[i])
            blocks = tuple(
                b for b, (k, *_) in enumerate(self.blocks) if system.timeline.names[k].get(plain, name) == name
            )
            if blocks and blocks not in found:
                own = np.vstack([shocks[self.blocks[b][2]] for b in blocks])
                found[blocks] = covariance_values(system.shocks, own.T @ own / len(own), cholesky)
            theta[i] = found.get(blocks, {}).get(plain, theta[i])
        return theta
