"""The system Anderson-Rubin statistic of Dufour, Khalaf and Kichian (2009).

Each equation's residual at theta is regressed on all k instruments. With b the m coefficients that theory
sets to zero, W = b' Cov(b)^-1 b / m, against F(m, n (T - k)). m W has the form of a continuously updated GMM
criterion whose moments are the coefficients, so the same kernel computes it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.gmm.moment_conditions import (
    KERNELS,
    Criterion,
    Design,
    Instruments,
    default_lags,
    kernel_weights,
    long_run,
    read_instruments,
    require_observed,
    subtract_from_residuals,
    with_exog,
)
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import EstimationError, check_choice, check_count, suggest
from nkdet.formula.declaration import read_names
from nkdet.formula.expression import INTERCEPT, Key
from nkdet.formula.graph import ZERO
from nkdet.formula.system import System
from nkdet.formula.terms import Term
from nkdet.optimize.box import Box
from nkdet.optimize.multistart import Fit, filled, search
from nkdet.storage.codec import stored

AR_STARTS = 60
DEFAULT_DRAWS = 499


@stored("anderson_rubin_options", "instruments external concentrate equations cov_type kernel lags bootstrap")
@dataclass(frozen=True)
class AROptions:
    """The user's choices. Without `instruments`, the model's own predetermined terms are used."""

    instruments: Instruments = None
    external: Instruments = None
    concentrate: Sequence[str] | str = ()
    equations: Sequence[str] | str | None = None
    cov_type: str = "nonrobust"
    kernel: str = "bartlett"
    lags: int | None = None
    bootstrap: int | None = None

    def __post_init__(self) -> None:
        check_choice("cov_type", self.cov_type, ("nonrobust", "robust", "hac"))
        check_choice("kernel", self.kernel, KERNELS)
        if self.lags is not None:
            check_count("lags", self.lags, 0)
        if self.bootstrap is not None:
            check_count("bootstrap", self.bootstrap, 0)
        if self.cov_type != "hac" and (self.lags is not None or self.kernel != "bartlett"):
            raise EstimationError("`kernel` and `lags` apply only with cov_type='hac'. Add that, or drop them.")

    @property
    def draws(self) -> int:
        """The bootstrap's. A robust covariance needs one, since its F approximation fails in short samples."""
        return (0 if self.cov_type == "nonrobust" else DEFAULT_DRAWS) if self.bootstrap is None else self.bootstrap

    def unrestricted(self, system: System) -> list[tuple[int, Key]]:
        """(equation, term) for each coefficient that `concentrate` leaves free."""
        names = set(read_names("concentrate", self.concentrate))
        for name in names:
            system.parameters.index(name, "concentrate")
        residuals, found = system.residuals, []
        for (row, column), node in np.ndenumerate(residuals.nodes if names else np.zeros((0, 0))):
            term = residuals.terms[column]
            if involved := sorted(names & system.equations.graph.parameters([int(node)])):
                if term != INTERCEPT and term[0] not in system.exog and term[1] >= -system.shock_lags:
                    raise EstimationError(
                        f"'{involved[0]}' cannot be concentrated out, because it multiplies {Term(*term).label}, "
                        "which is not predetermined. Remove it from `concentrate`."
                    )
                found.append((row, term))
        return found

    def design(self, system: System, columns: tuple[str, ...]) -> Design:
        """The instruments, from data with these columns. Unrestricted terms are always among them."""
        system.refuse_breaks("The Anderson-Rubin test")
        require_observed(system, "The Anderson-Rubin test")
        if self.instruments is None:
            lagged = [key for key in system.residuals.terms if key[1] < -system.shock_lags and key[0] in system.series]
            terms = [Term(*key) for key in sorted(lagged, key=lambda k: (system.series.index(k[0]), -k[1]))]
            constant = system.declaration.has_means
        else:
            listed, constant = read_instruments(system, self.instruments, columns)
            terms = list(listed)
        if self.external is not None:
            terms += read_instruments(system, self.external, columns)[0]
        free_terms = [term for _, term in self.unrestricted(system)]
        terms += [Term(*term) for term in free_terms if term != INTERCEPT]
        return Design(system, with_exog(system, terms), constant or INTERCEPT in free_terms)


class ARProblem:
    """The statistic on one sample, whose columns are `design.columns`. `predicted` is taken from the residuals."""

    def __init__(self, design: Design, options: AROptions, values: Array, predicted: Array | None = None) -> None:
        self.design, self.options, self.system, self.values = design, options, design.system, values
        system, residuals = self.system, self.system.residuals
        self.equations = read_names("equations", options.equations) or system.equations.names
        for name in self.equations:
            if name not in system.equations.names:
                raise EstimationError(f"There is no equation '{name}'.{suggest(name, system.equations.names)}")
        self.rows = [system.equations.names.index(name) for name in self.equations]
        self.w, z, predicted, self.kept = design.complete(values, predicted)
        self.w, slots = subtract_from_residuals(residuals, self.w, predicted)
        self.nobs, k = z.shape
        tested = np.ones((len(system.equations.names), k))
        for row, term in options.unrestricted(system):
            tested[row, k - 1 if term == INTERCEPT else design.instruments.index(Term(*term))] = 0.0
        for row, column in design.surprises:
            # The surprise is the column less its forecast, so the coefficient on its lag is not zero either.
            tested[row, [column, design.instruments.index(Term(design.instruments[column].name, -1))]] = 0.0
        tested = tested[self.rows]
        self.df, self.df_denom = int(tested.sum()), len(self.rows) * (self.nobs - k)
        if not self.df:
            raise EstimationError("Too few moments: no instrument is left to test. Add some with `instruments`.")
        design.check(z, k + (len(self.rows) if options.cov_type == "nonrobust" else self.df), f"{k} instruments")

        used = system.equations.graph.parameters(self._tested_nodes())
        self.free = np.array(
            [i for i in system.parameters.coefficients if system.parameters.names[i] in used], dtype=np.int64
        )
        # With these weights the mean of w_t z_t' holds the regression coefficients of each term.
        q, r = np.linalg.qr(z)
        weighted = np.linalg.solve(r, q.T).T * self.nobs
        resid = self.w - q @ (q.T @ self.w)
        self.resid_cov, self.precision = resid.T @ resid / (self.nobs - k), weighted.T @ weighted / self.nobs
        self.lags = 0
        if options.cov_type == "nonrobust":
            cov = np.kron(self.resid_cov, self.precision).reshape(self.w.shape[1], -1)
        else:
            if options.cov_type == "hac":
                self.lags = (
                    default_lags(design.order, self.nobs, options.kernel) if options.lags is None else options.lags
                )
            cov = long_run(resid, weighted, self.kept, kernel_weights(options.kernel, self.lags, self.nobs))
            for periods in design.pulses(z).values():
                # A pulse fits its own residual to zero, so that gets the variance of the sample's residuals.
                cov += np.kron(
                    self.resid_cov, weighted[periods].T @ weighted[periods] / self.nobs / periods.sum()
                ).reshape(cov.shape)
        means = self.w.T @ weighted / self.nobs
        self.criterion = Criterion(residuals.tape, slots[self.rows], self.nobs, means, (cov,), tested.ravel())

    def on_draw(self, values: Array, predicted: Array) -> ARProblem:
        """The same statistic on a bootstrap sample."""
        return ARProblem(self.design, self.options, values, predicted)

    def sieve(self, theta: Array) -> Sieve:
        """Samples for `on_draw`, in which the equations hold at theta."""
        residuals = self.system.residuals
        return Sieve.fit(self.design, self.values, residuals.tape.run(theta)[residuals.slots])

    @property
    def order(self) -> int:
        """Of the moving average that the tested equations' residuals follow."""
        residuals = self.system.residuals
        used = (residuals.nodes[self.rows] != ZERO).any(axis=0)
        leads = [offset for (_, offset), is_used in zip(residuals.terms, used, strict=True) if is_used]
        return max([0, *leads]) + self.system.shock_lags

    def _tested_nodes(self) -> list[int]:
        residuals, loose = self.system.residuals, set(self.options.unrestricted(self.system))
        return [
            int(node)
            for row in self.rows
            for term, node in zip(residuals.terms, residuals.nodes[row], strict=True)
            if (row, term) not in loose
        ]

    def value(self, theta: Array) -> float:
        """m W at theta."""
        value = self.criterion.at(theta)[0]
        if not math.isfinite(value):
            raise EstimationError(
                "The statistic is undefined here: a coefficient is not finite, or the covariance of the "
                "residuals is not positive definite. Change the values, drop an equation that holds exactly, "
                "or use another kernel."
            )
        return value

    def with_concentrated(self, theta: Array) -> Array:
        """theta with the concentrated parameters set to reproduce their unrestricted coefficients."""
        parameters, criterion = self.system.parameters, self.criterion
        named = {parameters.position[name] for name in read_names("concentrate", self.options.concentrate)}
        loose = np.array([i for i in parameters.coefficients if i in named], dtype=np.int64)
        if not len(loose):
            return theta
        whole = replace(criterion, tested=np.ones(len(criterion.tested)))
        end = search(whole.updated(theta, loose), Box.around(self.system, theta, loose), [theta[loose]], 1, None).best
        return filled(theta, loose, end.x)


def fit_anderson_rubin(problem: ARProblem, theta: Array, n_starts: int, rng: np.random.Generator | None) -> Fit:
    """The Hodges-Lehmann estimate of Dufour, Khalaf and Kichian (2009): argmin W(θ), the point least rejected."""
    free = problem.free
    if problem.df < len(free):
        raise EstimationError(
            f"Too few moments: {problem.df} tested coefficients for {len(free)} parameters. Add `instruments`, "
            "or move parameters to `fixed`."
        )
    box = Box.around(problem.system, theta, free)
    found = search(problem.criterion.updated(theta, free), box, [theta[free]], n_starts, rng)
    estimate = filled(theta, free, found.best.x)
    problem.value(estimate)
    return Fit(problem.with_concentrated(estimate), free, free, found)
