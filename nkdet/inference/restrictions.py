"""Tests of the restrictions that a determinate model puts on the VAR."""

from __future__ import annotations

from nkdet.estimation.conditional import ConditionalLikelihood, obstacle
from nkdet.estimation.multistart import Fit
from nkdet.exceptions import EstimationError
from nkdet.formula.system import System


def require_var(system: System, procedure: str) -> None:
    """Refuse a model whose reduced form is not a finite VAR in the data."""
    system.require_complete()
    if reason := obstacle(system):
        raise EstimationError(
            f"{procedure} compares the model with an unrestricted VAR, but {reason}, so its reduced form is "
            "not a finite VAR in the data. Write it with one disturbance an equation and only observed series "
            "(errors='ar1' stands in for autoregressive shocks), or use model.determinacy_probability."
        )


def count_restrictions(likelihood: ConditionalLikelihood, with_covariance: bool) -> int:
    """The VAR's parameters less the model's, in the coefficients alone or in the covariance too."""
    system, n, parameters = likelihood.system, likelihood.n, likelihood.system.parameters
    slopes = n * (likelihood.var.rank if system.exog else likelihood.var.regressors.shape[1])
    if with_covariance:
        return slopes + n * (n + 1) // 2 - len(parameters.free)
    return slopes - len(parameters.coefficients)


def restrictions(likelihood: ConditionalLikelihood, with_covariance: bool) -> int:
    """The degrees of freedom of a test against the VAR, which must be positive."""
    if (count := count_restrictions(likelihood, with_covariance)) <= 0:
        raise EstimationError(
            f"The model has at least as many free parameters as its VAR({likelihood.system.var_order}), so there is no "
            "restriction to test. Move parameters to `fixed`, or test residual autocorrelation instead "
            "(second_step='ac')."
        )
    return count


def lm_statistic(likelihood: ConditionalLikelihood, fit: Fit) -> float:
    """LM-CER: the score test of the cross-equation restrictions."""
    return likelihood.var.score_statistic(likelihood.innovations(fit.theta))


def lr_statistic(likelihood: ConditionalLikelihood, fit: Fit) -> float:
    """Twice the log-likelihood lost to the model's restrictions."""
    return 2.0 * (likelihood.var.llf + fit.value)
