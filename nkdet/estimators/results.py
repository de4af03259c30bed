"""What the results of every estimator share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import special

from nkdet.analysis.dynamics.regimes import regime_table, simulate
from nkdet.analysis.hypotheses.wald import f_test, t_test, wald_test
from nkdet.analysis.methods import Procedures
from nkdet.analysis.share.determinacy_share import determinacy_share
from nkdet.analysis.share.results import DeterminacyShare
from nkdet.analysis.source import Source, source_of
from nkdet.estimators.estimate import Estimate
from nkdet.exceptions import EstimationError, SolutionError
from nkdet.optimize.minimize import CONVERGED
from nkdet.replications.parallel import Seed
from nkdet.report.hypothesis import HypothesisTest, TTest
from nkdet.report.intervals import coefficient_table, wald_intervals
from nkdet.report.reportable import Reportable, percent
from nkdet.report.summary import Summary
from nkdet.solution.results import Solution
from nkdet.solution.solved import solved_in
from nkdet.storage.codec import Parts, stored

if TYPE_CHECKING:
    from nkdet.model.lre_model import LREModel

Model: TypeAlias = "LREModel"
OPTIMA_LISTED = 4


@stored("results", derived="projections")
class Results(Procedures, Reportable):
    """An estimated model.

    Attributes
    ----------
    params
        The estimates of the free parameters.
    nobs
        The observations used, after leads and lags.
    converged
        Whether the best search met the test of convergence.
    on_bounds
        The names of the parameters that ended on a bound.
    """

    _title, _intervals = "", "Wald"

    def __init__(self, model: LREModel, estimate: Estimate) -> None:
        self.model, self._estimate = model, estimate
        self.method, self.params, self.on_bounds = estimate.method, estimate.params, list(estimate.on_bounds)
        self.nobs, self.converged = estimate.nobs, estimate.fit.converged

    @property
    def _source(self) -> Source:
        return Source(self._estimate.spec, self._estimate, self._publish)

    def _publish(self, estimate: Estimate) -> Results:
        return self if estimate is self._estimate else cast(Results, source_of(self.model).publish(estimate))

    def _criterion(self, value: float) -> tuple[str, float]:
        """The name of the criterion, and a minimised value as users know it."""
        raise NotImplementedError

    def _facts(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def failures(self) -> list[str]:
        """Everything that went wrong with this fit, in words. Empty if nothing did."""
        return self._estimate.failures

    @property
    def unidentified(self) -> list[str]:
        """The parameters that take part in a direction in which the criterion is flat."""
        estimate = self._estimate
        return estimate.system.parameters.labels(estimate.fit.free[estimate.covariance.unidentified])

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates. NaN for a parameter that is on a bound or not identified.

        Returns
        -------
        DataFrame
            A row and a column for each free parameter.
        """
        names = self._estimate.names
        return pd.DataFrame(self._estimate.covariance.of(np.eye(len(names))), index=names, columns=names)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._estimate.bse

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided normal p-values of `tvalues`."""
        return (2 * special.ndtr(-self.tvalues.abs())).rename("pvalues")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals. Under weak identification, see `robust_conf_int`.

        Parameters
        ----------
        alpha
            The intervals have the level 1 - alpha.

        Returns
        -------
        DataFrame
            A row a parameter, with `lower` and `upper`.
        """
        return wald_intervals(self.params, self.bse, alpha)

    @property
    def derived(self) -> pd.DataFrame:
        """The parameters defined with `:=`, with delta-method errors. One that uses an estimate on a bound has none."""
        estimate, derived = self._estimate, self._estimate.system.derived
        values, gradients = estimate.derived
        errors = estimate.covariance.errors(gradients[:, estimate.fit.free])
        errors[list(map(bool, estimate.on_bounds_in(gradients)))] = np.nan
        return pd.DataFrame({"coef": values, "std err": errors}, index=list(derived))

    def wald_test(self, restrictions: str | Sequence[str]) -> HypothesisTest:
        """Test restrictions on the parameters.

        Parameters
        ----------
        restrictions
            Text such as "phi_pi = 1, gamma = 1 - rho", or a list of such. They may be nonlinear.

        Returns
        -------
        HypothesisTest
            With `stat`, `df` and `pvalue`.

        Notes
        -----
        For q restrictions r(θ) = 0 with the Jacobian A, and the covariance V of the estimates, Wald's (1943) statistic
        is

            W = r′ (A V A′)⁻¹ r,    against χ²(q)

        Examples
        --------
        >>> print(model.fit().wald_test("phi_pi = 1").brief)
        0.9498, chi2(1), p = 0.3298
        """
        return wald_test(self._estimate, restrictions)

    def f_test(self, restrictions: str | Sequence[str]) -> HypothesisTest:
        """`wald_test` over its degrees of freedom, against F with `nobs` less the parameters in the denominator.

        Parameters
        ----------
        restrictions
            As in `wald_test`.

        Returns
        -------
        HypothesisTest
            With `stat`, `df`, `df_denom` and `pvalue`.
        """
        return f_test(self._estimate, restrictions)

    def t_test(self, restriction: str, *, alternative: str | None = None) -> TTest:
        """Test one restriction, which may be nonlinear, against the normal distribution.

        Parameters
        ----------
        restriction
            The null, always: "phi > 1" is rejected when phi is well below 1.
        alternative
            With "phi = 1": "two-sided" (the default), "larger" or "smaller". An inequality implies its own.

        Returns
        -------
        TTest
            With `stat`, `pvalue`, `effect`, `sd` and `conf_int()`.

        Examples
        --------
        >>> model.fit().t_test("phi_pi <= 1")
        t test: 0.9746, N(0, 1), p = 0.1649
        H0: phi_pi <= 1
        H1: phi_pi > 1
        """
        return t_test(self._estimate, restriction, alternative)

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct local optima, best first: the criterion, the searches that reached it, and the values."""
        names = self._estimate.system.parameters.labels(self._estimate.fit.searched)
        found = self._estimate.fit.search.distinct()
        columns = [self._criterion(0.0)[0], "starts", "converged", *names]
        rows = [(self._criterion(end.value)[1], count, end.status == CONVERGED, *end.x) for end, count in found]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def solution(self) -> Solution:
        """The model solved at the estimates, in its last regime if it has breaks."""
        return self.solve()

    def solve(self, *, at: Any = None) -> Solution:
        """The model solved at the estimates.

        Parameters
        ----------
        at
            With breaks, a period of the regime to solve: by default the last.

        Returns
        -------
        Solution
            As from `LREModel.solve`.
        """
        estimate = self._estimate
        return Solution(solved_in(estimate.system, estimate.solution_point, estimate.spec.regime_at(at)))

    @property
    def regimes(self) -> pd.DataFrame:
        """A row a regime: its `start` and `end`, its `status` at the estimates, and the values that change."""
        return regime_table(self._estimate)

    def determinacy_share(
        self, model: Any = None, *, params: Mapping[str, Any] | None = None, draws: int = 10_000, seed: Seed = 0
    ) -> DeterminacyShare:
        """How much of the uncertainty about the estimates lies in a model's determinacy region.

        Parameters
        ----------
        model
            A model or a fit of the whole economy: by default this one. It takes from this fit every parameter of the
            same name, and keeps its own values for the rest.
        params
            Values that override both, for a counterfactual such as {"trend": 6}. A list gives a row for each value.
        draws
            They are the posterior's after a Bayesian fit, and the asymptotic distribution's otherwise.
        seed
            Seeds the draws.

        Returns
        -------
        DeterminacyShare
            With `share`, `se`, `counts`, `table`, `pvalue_determinacy`, `pvalue_indeterminacy` and `plot()`.

        Notes
        -----
        The share is that of Coibion and Gorodnichenko (2011), and is not a p-value. After GMM or ML, with Q the
        continuously updated criterion or minus twice the log-likelihood, each region is tested as a null by

            D = (the least Q in the region) − (the least Q anywhere)

        whose root is a one-sided t statistic on a smooth boundary (Chernoff, 1954). A rule that is a regression on its
        own lags and on `exog` has a score test at that point instead, with a wild bootstrap for short samples.
        """
        return determinacy_share(self._source, model, params, draws=draws, seed=seed)

    def simulate(
        self,
        nobs: int | None = None,
        *,
        start: Any = None,
        seed: Seed = None,
        burn: int = 100,
        exog: Any = None,
        shocks: Any = None,
        initial: Any = None,
    ) -> pd.DataFrame:
        """A Gaussian sample at the estimates. It and `initial` are in the data's own units, means included.

        Parameters
        ----------
        nobs, start, seed, burn, exog, shocks, initial
            As in `LREModel.simulate`.

        Returns
        -------
        DataFrame
            The series, then the exogenous columns.
        """
        estimate = self._estimate
        return simulate(
            estimate.spec,
            estimate.solution_point,
            nobs,
            start=start,
            seed=seed,
            burn=burn,
            exog=exog,
            shocks=shocks,
            initial=initial,
            sample=estimate.sample,
        )

    def _equilibrium_in_words(self) -> str:
        if not self._estimate.system.is_complete:
            return "undefined: some series have no equation"
        if not self._estimate.system.has_status:
            return "undefined: with no expectations, that is for the rest of the economy to decide"
        if any(self._estimate.system.timeline.eras):
            changes = self.regimes[self.regimes["status"] != self.regimes["status"].shift()]
            return (
                ", ".join(f"{row.status} from {row.start}" for row in changes.itertuples()).replace("_", " ")
                + ", at the estimates"
            )
        try:
            solution = self.solution
        except SolutionError:
            return "undefined at the estimates"
        status = solution.status.replace("_", " ")
        if solution.unit_root:
            status += ", with a unit root"
        return f"{status} at the estimates (spectral radius {solution.spectral_radius:.4f})"

    def _search_in_words(self) -> str:
        found, count = self._estimate.fit.search.distinct(), len(self._estimate.fit.search.ends)
        outcome = "converged" if self._estimate.fit.converged else "DID NOT CONVERGE"
        return f"{outcome}; " + (f"best of {count} starts, reached by {found[0][1]}" if count > 1 else "one start")

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        tables = {"": coefficient_table(self.params, self.bse, alpha)}
        if self._estimate.system.equations.derived:
            derived = self.derived
            tables["Derived parameters (delta method)"] = coefficient_table(derived["coef"], derived["std err"], alpha)
        return tables

    def _other_optima(self) -> list[str]:
        others = [self._criterion(end.value) for end, _ in self._estimate.fit.search.distinct()[1:]]
        if not others:
            return []
        listed = ", ".join(f"{value:.3f}" for _, value in others[:OPTIMA_LISTED])
        if len(others) > OPTIMA_LISTED:
            listed += ", ..."
        return [f"Other local optima have {others[0][0]} = {listed}. See `optima`."]

    def _advice(self) -> list[str]:
        """What to say of the Wald intervals."""
        return []

    def _robust_table(self, found: pd.DataFrame) -> pd.DataFrame:
        table = pd.DataFrame({"coef": self.params, "std err": self.bse})
        table = pd.concat([table, self.derived]) if self._estimate.system.derived else table
        return table.assign(**{"robust set": found["pieces"], "shape": found["shape"]}).fillna(
            {"robust set": "", "shape": ""}
        )

    def summary(self, alpha: float = 0.05, *, robust: bool | str = False) -> Summary:
        """The estimates, how they were obtained, and anything that went wrong.

        Parameters
        ----------
        alpha
            The intervals have the level 1 - alpha.
        robust
            True, or the name of a statistic, puts the sets of `robust_conf_int` in place of the Wald tests and
            intervals. It is refused for a fit with priors.

        Returns
        -------
        Summary
            To print, or to export.
        """
        parameters = self._estimate.system.parameters
        facts = self._estimate.sample_facts | self._facts()
        facts |= {"Search": self._search_in_words(), "Equilibrium": self._equilibrium_in_words()}
        tables, intervals, advice = self._tables(alpha), self._intervals, self._advice()
        if robust and self.method in ("mode", "bayes"):
            raise EstimationError(
                "Robust sets ignore the priors, so they do not go in this table. See `robust_conf_int`."
            )
        if robust:
            found = self.robust_conf_int(alpha=alpha, statistic=robust if isinstance(robust, str) else None)
            tables = {"": self._robust_table(found)}
            intervals, advice = f"identification-robust ({found.attrs['test']})", found.attrs["notes"]
        if self._estimate.system.has_breaks:
            tables["Regimes"] = self.regimes.astype({"start": str, "end": str})
        facts["Intervals"] = f"{percent(1 - alpha)}, {intervals}"
        fixed = [
            f"{name} = {self._estimate.theta[i]:.6g}"
            for i, name in enumerate(parameters.names)
            if i not in parameters.free
        ]
        notes = self.failures + self._other_optima() + self._estimate.remarks + advice
        if fixed:
            notes.append(f"Fixed: {', '.join(fixed)}.")
        return Summary(self._title, facts, tables, notes)

    def __repr__(self) -> str:
        name, value = self._criterion(self._estimate.fit.value)
        parts = [f"{len(self.params)} parameters", f"{self.nobs} observations", f"{name} = {value:.4f}"]
        if not self.converged:
            parts.append("not converged")
        if self.on_bounds:
            parts.append(f"on bounds: {', '.join(self.on_bounds)}")
        return f"<{type(self).__name__}: {', '.join(parts)}>"

    def __parts__(self) -> Parts:
        projections = getattr(self._estimate, "projections", {})
        return {"model": self.model, "estimate": self._estimate, "projections": projections}

    @classmethod
    def __from_parts__(cls, model: LREModel, estimate: Any, projections: Parts) -> Results:
        if projections:
            estimate.projections = projections
        results: Results = source_of(model).publish(estimate)
        return results


def estimate_of(results: Results) -> Estimate:
    """What lies behind some results."""
    return results._estimate  # noqa: SLF001
