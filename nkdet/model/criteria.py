"""The methods of a model that evaluate a criterion at given parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from nkdet.estimators.anderson_rubin.ar_estimate import anderson_rubin_test
from nkdet.estimators.bayes.mode import ModeOptions
from nkdet.estimators.gmm.gmm_estimate import gmm_problem
from nkdet.estimators.gmm.moment_conditions import Instruments
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.specification import Specification
from nkdet.exceptions import EstimationError, check_choice, read_options
from nkdet.formula.system import System
from nkdet.likelihood.choice import choose_likelihood
from nkdet.model import evaluation
from nkdet.replications.parallel import Seed
from nkdet.report.hypothesis import HypothesisTest
from nkdet.solution.diffuse import Initialization

Values: TypeAlias = Mapping[str, float] | pd.Series


class Criteria:
    """Part of `LREModel`."""

    _spec: Specification
    _system: System

    def loglike(
        self,
        params: Values | None = None,
        *,
        likelihood: str | None = None,
        presample: int | None = None,
        initialization: Initialization = None,
    ) -> float:
        """The Gaussian log-likelihood. Where there is none, it is -inf and a warning says why.

        Parameters
        ----------
        params
            Values in place of the start values.
        likelihood
            "conditional" or "exact". By default the first, if it applies and neither option below is given.
        presample
            Periods that the filter runs through but the likelihood leaves out: by default none, or a Dynare file's.
        initialization
            "stationary", "diffuse", or a number k for a first covariance of k times the identity (Dynare's
            `lik_init=2` is 10). By default stationary, and exactly diffuse along unit roots.

        Returns
        -------
        float
            The sum over the periods.

        Notes
        -----
        With one-step forecast errors v_t of covariance F_t,

            log L = −½ Σ_t (n log 2π + log det F_t + v_t′ F_t⁻¹ v_t)

        The conditional likelihood takes v_t from the solution's VAR(p), given the first p observations (Cho and Moreno,
        2005). The exact one takes it from the Kalman filter, with the diffuse start of Koopman and Durbin (2000). An
        indeterminate model without sunspots follows its minimum-state-variable solution.
        """
        return evaluation.loglike_at(self._spec, params, choose_likelihood(likelihood, presample, initialization))

    def score(
        self,
        params: Values | None = None,
        *,
        likelihood: str | None = None,
        presample: int | None = None,
        initialization: Initialization = None,
    ) -> pd.Series:
        """The exact gradient of the log-likelihood.

        Parameters
        ----------
        params, likelihood, presample, initialization
            As in `loglike`.

        Returns
        -------
        Series
            The derivative by each free parameter.

        Examples
        --------
        >>> results = model.fit("ml", likelihood="exact")
        >>> bool(model.score(results.params, likelihood="exact")["rho"].round(3) == 0)
        True
        """
        return evaluation.score(self._spec, params, choose_likelihood(likelihood, presample, initialization))

    def score_obs(
        self,
        params: Values | None = None,
        *,
        likelihood: str | None = None,
        presample: int | None = None,
        initialization: Initialization = None,
    ) -> pd.DataFrame:
        """The exact gradient of each period's log-likelihood.

        Parameters
        ----------
        params, likelihood, presample, initialization
            As in `loglike`.

        Returns
        -------
        DataFrame
            Periods as rows and the free parameters as columns. The rows sum to `score`.
        """
        return evaluation.score_obs(self._spec, params, choose_likelihood(likelihood, presample, initialization))

    def log_posterior(
        self,
        params: Values | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        renormalize: bool = True,
        **options: Any,
    ) -> float:
        """The log of likelihood times prior. Where that is zero, it is -inf and a warning says why.

        Parameters
        ----------
        params
            As in `loglike`.
        priors, **options
            As in `fit(method="mode")`.
        renormalize
            Make each prior integrate to 1 inside its bounds. False gives Dynare's figure.

        Returns
        -------
        float
            The log of the posterior's kernel.
        """
        return evaluation.log_posterior(
            self._spec, params, read_options(ModeOptions, {"priors": priors, **options}, "log_posterior"), renormalize
        )

    def gmm_objective(self, params: Values | None = None, **options: Any) -> float:
        """T times the continuously updated criterion.

        Parameters
        ----------
        params
            As in `loglike`.
        **options
            Those of `fit(method="cugmm")`.

        Returns
        -------
        float
            T g′ S⁻¹ g, as in `GMMResults`. At the true values it is Stock and Wright's (2000) S statistic.
        """
        problem, _ = gmm_problem(self._spec, gmm_options("cugmm", options))
        return problem.moment_cov(self._system.parameters.point(params))[0]

    def anderson_rubin_test(
        self,
        params: Values | None = None,
        *,
        instruments: Instruments = None,
        concentrate: Sequence[str] = (),
        seed: Seed = 0,
        **options: Any,
    ) -> HypothesisTest:
        """Test that the parameters equal `params`, by the statistic W of `AndersonRubinResults`.

        Parameters
        ----------
        params
            As in `loglike`.
        instruments, concentrate, **options
            As in `fit(method="anderson_rubin")`.
        seed
            Seeds any bootstrap.

        Returns
        -------
        HypothesisTest
            An F test, with `stat`, `df`, `df_denom` and `pvalue`.
        """
        options |= {"instruments": instruments, "concentrate": concentrate}
        return anderson_rubin_test(self._spec, params, options, seed)


def gmm_options(method: str, options: dict[str, Any]) -> GMMOptions:
    """The options of "cugmm" or "gmm", checked."""
    if method == "cugmm" and "steps" in options:
        raise EstimationError("`steps` belongs to method='gmm'. The continuous update has none.")
    if method == "gmm":
        check_choice("steps", options.setdefault("steps", 2), (1, 2, "iterate"))
    chosen: GMMOptions = read_options(GMMOptions, options, f"fit(method={method!r})")
    return chosen
