"""The results of inverting the Anderson-Rubin test."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate, j_type_test
from nkdet.estimators.anderson_rubin.projected_set import Projection
from nkdet.estimators.anderson_rubin.projection import projection, search_projections
from nkdet.estimators.gmm.gmm_estimate import kernel_in_words
from nkdet.estimators.results import Model, Results
from nkdet.formula.declaration import read_names
from nkdet.report.intervals import wald_intervals
from nkdet.report.reportable import percent
from nkdet.report.summary import Summary, pieces_in_words
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable


class AndersonRubinResults(Results):
    """Hodges-Lehmann estimates, the values least rejected, with sets that hold however weak the identification.

    `conf_int` gives projections of the joint set. `bse`, `pvalues` and `wald_test` are the usual Wald
    quantities, for comparison only.

    Attributes
    ----------
    j_test
        The least statistic, as a conservative test of the model.

    Notes
    -----
    Dufour, Khalaf and Kichian (2009) extend the test of Anderson and Rubin (1949) to n equations. Their residuals at θ
    are regressed on the k instruments X, which leaves U. With b the m coefficients that should be zero, picked by A,

        W(θ) = b′ [A (Σ ⊗ (X′X)⁻¹) A′]⁻¹ b / m,    Σ = U′U / (T − k),    against F(m, n (T − k))

    Another `cov_type` replaces the matrix in brackets. The estimate minimises W, and the joint set holds each θ at
    which W is at most its critical value.
    """

    _title, _intervals = "Anderson-Rubin inference", "projections and Wald"
    _estimate: AREstimate

    def __init__(self, model: Model, estimate: AREstimate) -> None:
        super().__init__(model, estimate)
        self.instruments, self.j_test = estimate.design.labels, j_type_test(estimate)

    @property
    def resid(self) -> pd.DataFrame:
        """The residuals of the equations tested, with realised values for expectations."""
        return self._estimate.resid[list(self._estimate.problem.equations)]

    def projection(
        self, combination: str | Mapping[str, float], alpha: float = 0.05, *, method: str = "search"
    ) -> Projection:
        """Project the joint confidence set on a parameter or a linear combination.

        Parameters
        ----------
        combination
            Text such as "rho1 + rho2", or names mapped to weights.
        alpha
            The joint set has the level 1 - alpha.
        method
            "search" finds the ends numerically. "closed_form" is Dufour and Taamouti's (2005) projection of a quadric,
            for one equation that is linear in its parameters, under `cov_type="nonrobust"`. It ignores the bounds.

        Returns
        -------
        Projection
            With `intervals`, which may be none, several or unbounded.
        """
        return projection(self._estimate, combination, alpha, method)

    @resumable
    def projections(
        self, alpha: float = 0.05, *, n_jobs: int | None = None, checkpoint: PathLike | None = None
    ) -> dict[str, Projection]:
        """The projection on each parameter.

        Parameters
        ----------
        alpha
            They hold all at once with probability at least 1 - alpha.
        n_jobs, checkpoint
            As in `determinacy_test`.

        Returns
        -------
        dict
            Each name mapped to its `Projection`.
        """
        names, found = self._estimate.names, self._estimate.projections
        if alpha not in found:
            each_alone = dict(zip(names, np.eye(len(names)), strict=True))
            found[alpha] = search_projections(self._estimate, each_alone, alpha, n_jobs)
        return dict(zip(names, found[alpha], strict=True))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The shortest interval around each projection: infinite if it is unbounded, NaN if it is empty.

        Parameters
        ----------
        alpha
            As in `projections`.

        Returns
        -------
        DataFrame
            A row a parameter, with `lower` and `upper`.
        """
        ends = [found.conf_int() for found in self.projections(alpha).values()]
        return pd.DataFrame(ends, index=self._estimate.names, columns=["lower", "upper"])

    def _criterion(self, value: float) -> tuple[str, float]:
        return "W", value / self._estimate.problem.df

    def _facts(self) -> dict[str, Any]:
        problem, options = self._estimate.problem, self._estimate.problem.options
        errors = {"nonrobust": "homoskedastic, serially uncorrelated", "robust": "robust to heteroskedasticity"}
        facts = {
            "Equations": ", ".join(problem.equations),
            "Instruments": ", ".join(self.instruments),
            "Concentrated out": ", ".join(read_names("concentrate", options.concentrate)),
            "Covariance": errors.get(options.cov_type, f"HAC, {kernel_in_words(options.kernel, problem.lags)}"),
            "J-type test": self.j_test.brief,
        }
        return {label: value for label, value in facts.items() if value}

    def _tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        found, wald = self.projections(alpha).values(), wald_intervals(self.params, self.bse, alpha)
        columns = {
            "estimate": self.params,
            f"{percent(1 - alpha)} projection": [pieces_in_words(one.intervals) for one in found],
            "shape": [one.shape for one in found],
            "Wald interval": [pieces_in_words([ends]) for ends in wald.itertuples(index=False)],
        }
        return {"": pd.DataFrame(columns), "Derived parameters (delta method)": self.derived}

    def summary(self, alpha: float = 0.05, *, robust: bool | str = False) -> Summary:
        """The estimates, with their projections beside the Wald intervals.

        Parameters
        ----------
        alpha
            As in `projections`.
        robust
            True changes nothing, since the projections are robust. "lm" puts that statistic's sets from
            `robust_conf_int` in their place.

        Returns
        -------
        Summary
            To print, or to export.
        """
        summary = super().summary(alpha, robust=isinstance(robust, str) and robust)
        if self.j_test.pvalue < alpha:
            summary.lead = f"The confidence set is empty: the model is rejected at the {percent(alpha)} level."
        return summary
