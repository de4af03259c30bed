"""What every estimator's estimate holds, and what can go wrong with it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.data.panel import Sample
from nkdet.data.periods import runs_in_words, span
from nkdet.estimators.outliers import outlier_notes
from nkdet.estimators.specification import Specification
from nkdet.exceptions import ConvergenceWarning, IdentificationWarning, held_warnings, warn
from nkdet.formula.timeline import breaks_in_words
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import Covariance, at_bounds
from nkdet.optimize.minimize import FAILURES
from nkdet.optimize.multistart import Fit, filled
from nkdet.storage.codec import Parts

SUSPECT_FLATNESS = 1e-4
"""Even a single search, if it ends flatter than this, has its standard errors computed at once, so that it can warn."""

OPTIMA_KEPT = 6
"""How many of the best optima later searches start from."""


class Failure(NamedTuple):
    """Something that went wrong, and the kind of warning that it raises."""

    message: str
    category: type[Warning]


class Estimate:
    """A fit of a specification to `sample`, of which the `periods` enter the criterion.

    `theta` is the whole parameter vector, `names` are those of the entries estimated, and `held` says which of
    those ended on a bound.
    """

    method = ""

    def __init__(self, spec: Specification, fit: Fit, sample: Sample, periods: pd.Index) -> None:
        self.spec, self.fit, self.sample, self.periods = spec, fit, sample, periods
        self.system, self.theta = spec.system, fit.theta
        parameters, free = self.system.parameters, fit.free
        self.names = parameters.labels(free)
        self.held = at_bounds(
            fit.theta[free], parameters.lower[free], parameters.upper[free], self.system.units.parameters[free]
        )
        self.on_bounds = parameters.labels(free[self.held])

    @property
    def params(self) -> pd.Series:
        """The estimates by name."""
        return pd.Series(self.theta[self.fit.free], index=self.names, name="params")

    @property
    def nobs(self) -> int:
        """The periods that enter the criterion, less any that are left out."""
        if not self.spec.data.omitted or self.sample.omitted is None:
            return len(self.periods)
        return len(self.periods.difference(self.sample.index[self.sample.omitted.all(axis=1)]))

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return pd.Series(self.covariance.errors(np.eye(len(self.names))), index=self.names, name="bse")

    @property
    def solution_point(self) -> Array:
        """The parameter vector at which the model is solved."""
        return self.theta

    @property
    def optima(self) -> list[Array]:
        """The whole parameter vector at each of the best optima."""
        return [filled(self.theta, self.fit.searched, end.x) for end, _ in self.fit.search.distinct()[:OPTIMA_KEPT]]

    @property
    def sample_facts(self) -> dict[str, str]:
        """The lines of a summary that describe the sample."""
        demeaned = "demeaned" if self.system.declaration.demean else "not demeaned"
        demeaned += " (offset.* is each true mean less the sample's)" * self.system.declaration.offsets
        facts = {
            "Sample": f"{span(self.sample.index)}, {demeaned}",
            "Observations": f"{self.nobs} ({span(self.periods)})",
        }
        if omitted := self.spec.data.omitted:
            windows = {name: runs_in_words(self.spec.data.index, rows) for name, rows in omitted.items()}
            facts["Left out"] = "; ".join(f"{name} in {when}" if name else when for name, when in windows.items())
        if self.system.has_breaks:
            facts["Breaks"] = breaks_in_words(self.system.declaration.breaks)
        if self.system.linearisation:
            facts["Linearised"] = self.system.linearisation
        if self.system.exog:
            facts["Exogenous"] = self._exog_in_words()
        return facts

    def _exog_in_words(self) -> str:
        return ", ".join(self.system.exog)

    def _estimate_covariance(self) -> Covariance:
        raise NotImplementedError

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of the estimates. Computing it warns of what is wrong with it."""
        covariance = self._estimate_covariance()
        for failure in self._covariance_failures(covariance):
            warn(failure.message, failure.category)
        return covariance

    @property
    def search_failures(self) -> list[str]:
        """What went wrong in the search, in words."""
        found = []
        if not self.fit.converged:
            found.append(
                f"The search did not converge: {FAILURES[self.fit.search.best.status]}. The estimates and their "
                "standard errors cannot be trusted. Try more `n_starts`, other start values, or `bounds`."
            )
        elif names := self.ran_off:
            ends = ", ".join(f"{name} = {self.params[name]:.6g}" for name in names)
            found.append(
                f"Ran off along a ridge: {ends}, far beyond the start values. The data probably identify only a "
                "product or a ratio with another parameter. Set `bounds`, or give a start of the right size."
            )
        if self.on_bounds:
            ends = ", ".join(f"{name} = {self.params[name]:.6g}" for name in self.on_bounds)
            defined = self.system.derived
            held = zip(defined, self.on_bounds_in(self.derived[1]) if defined else (), strict=True)
            moved = ", ".join(name for name, causes in held if causes)
            found.append(
                f"On a bound: {ends}. An estimate on a bound gets no standard error, the others' errors take it "
                "as fixed, and the p-values of tests are approximate."
                + f" Nor is there one for {moved}, as defined from it."
                * bool(moved)
            )
        return found

    @property
    def ran_off(self) -> list[str]:
        """The coefficients that ended absurdly far from where the model starts them."""
        system, parameters = self.system, self.system.parameters
        free = np.intersect1d(self.fit.free, parameters.coefficients)
        scale = Box.around(system, system.in_natural_units(parameters.values), free).scale
        return parameters.labels(free[np.abs(self.theta[free]) > thresholds.RAN_OFF * scale])

    def on_bounds_in(self, gradients: Array) -> list[list[str]]:
        """For each function with such a gradient in theta, the parameters on a bound that move it."""
        held = self.fit.free[self.held]
        return [self.system.parameters.labels(held[row[held] != 0]) for row in gradients]

    @cached_property
    def derived(self) -> tuple[Array, Array]:
        """The parameters defined with `:=`, and their gradients."""
        return self.system.evaluate(list(self.system.derived.values()), self.theta)

    def dwarfed(self, covariance: Covariance) -> dict[str, float]:
        """The standard errors that dwarf their estimates, by name."""
        free, errors = self.fit.free, covariance.errors(np.eye(len(self.names)))
        sizes = np.maximum(np.abs(self.theta[free]), self.system.units.parameters[free])
        return {
            name: error
            for name, error, size in zip(self.names, errors, sizes, strict=True)
            if error > thresholds.DWARFED * size
        }

    def _covariance_failures(self, covariance: Covariance) -> list[Failure]:
        found = []
        if names := self.system.parameters.labels(self.fit.free[covariance.unidentified]):
            message = (
                f"Not identified: {', '.join(names)}. The criterion is flat in a direction that moves "
                f"{'them' if len(names) > 1 else 'it'} (the Hessian is singular), so there is no standard error, and "
                "tests count one parameter too many for each such direction. Put one in `fixed`, or reparameterise."
            )
            found.append(Failure(message, IdentificationWarning))
        if errors := self.dwarfed(covariance):
            listed = ", ".join(
                f"{name} = {self.params[name]:.5g} (std err {error:.2g})" for name, error in errors.items()
            )
            message = (
                f"The standard error dwarfs the estimate: {listed}. The criterion is all but flat there, so that "
                "value means nothing. Set `bounds`, put the parameter in `fixed`, or reparameterise."
            )
            found.append(Failure(message, IdentificationWarning))
        if not covariance.definite:
            message = (
                "The Hessian is singular or not definite at the estimate, so there are no standard errors. The "
                "point may not be an optimum: try more `n_starts`, or cov_type='opg'."
            )
            found.append(Failure(message, ConvergenceWarning))
        return found

    @property
    def failures(self) -> list[str]:
        """Everything that went wrong, in words."""
        return self.search_failures + [failure.message for failure in self._covariance_failures(self.covariance)]

    @property
    def remarks(self) -> list[str]:
        """Notes for a summary that are not failures."""
        notes, system = outlier_notes(self.surprises), self.system
        if system.shares_means:
            notes.append(
                "The regimes share the means that were subtracted. To let the means change, pass demean='estimate' and "
                "name 'offset.*' among the breaks."
            )
        return notes

    @property
    def surprises(self) -> pd.DataFrame:
        """The residuals in which to look for outliers."""
        return self.resid

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals, a row a period."""
        raise NotImplementedError

    def announce(self) -> None:
        """Warn of each failure."""
        for message in self.search_failures:
            warn(f"{self.method}: {message}", ConvergenceWarning)
        if self.fit.search.best.flatness < SUSPECT_FLATNESS or len(self.fit.search.ends) > 1:
            _ = self.covariance

    def __parts__(self) -> Parts:
        """Loading sets up the criterion on the data again, and searches for nothing."""
        with held_warnings():
            return {"specification": self.spec, "covariance": self.covariance}

    def with_covariance(self, covariance: Covariance) -> Self:
        """The estimate itself, with the covariance that was saved."""
        self.covariance = covariance
        return self
