"""Tests of the restrictions that a determinate model puts on the VAR."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError
from nkdet.formula.system import System
from nkdet.likelihood.restricted_var import ConditionalLikelihood, obstacle
from nkdet.optimize.covariance import directions
from nkdet.optimize.multistart import Fit

ROUNDING = 1e-11


def require_var(system: System, procedure: str) -> None:
    """Refuse a model whose reduced form is not a finite VAR in the data."""
    system.require_complete()
    system.refuse_breaks(
        procedure, "No one VAR holds across them. Compare the fit with a narrower model by `compare_lr_test`."
    )
    if reason := obstacle(system):
        raise EstimationError(
            f"{procedure} compares the model with an unrestricted VAR, but {reason}, so its reduced form is "
            "not a finite VAR in the data. Write it with one disturbance an equation and only observed series "
            "(errors='ar1' stands in for autoregressive shocks), or use model.compare_regions."
        )


def count_restrictions(likelihood: ConditionalLikelihood, with_covariance: bool) -> int:
    """The VAR's parameters less the model's, in the coefficients alone or in the covariance too."""
    system, n, parameters = likelihood.system, likelihood.n, likelihood.system.parameters
    slopes = n * (likelihood.var.rank if system.exog else likelihood.var.regressors.shape[1])
    if with_covariance:
        return slopes + n * (n + 1) // 2 - len(parameters.free)
    return slopes - len(parameters.coefficients)


def _idle(likelihood: ConditionalLikelihood, theta: Array, with_covariance: bool) -> int:
    """The directions in which the parameters leave the VAR as it is, at ordinary points near theta.

    A shock's scale written as a coefficient is one, if the covariance is not tested.
    """
    parameters, unit = likelihood.system.parameters, likelihood.system.units.parameters
    free = parameters.free if with_covariance else parameters.coefficients
    rng, ranks = np.random.default_rng(0), []
    for size in (0.0, 0.05, 0.05, 0.01, 0.01) if len(free) else ():
        point = theta.copy()
        point[free] += size * (np.abs(theta[free]) + 0.1 * unit[free]) * rng.uniform(-1, 1, len(free))
        if (slopes := likelihood.reduced_form_slopes(point, with_covariance)) is not None:
            # The series are standardised, so a slope of rounding size means none.
            slopes[np.abs(slopes) * np.maximum(np.abs(point[free]), unit[free]) < ROUNDING] = 0.0
            ranks.append(directions(slopes, point[free], unit[free]).kept.shape[1])
            if ranks[-1] == len(free):
                break
    return len(free) - max(ranks, default=len(free))


def rank_of_restrictions(likelihood: ConditionalLikelihood, with_covariance: bool, theta: Array | None = None) -> int:
    """Near theta, or the start values."""
    system = likelihood.system
    theta = system.in_natural_units(system.parameters.values) if theta is None else theta
    return count_restrictions(likelihood, with_covariance) + _idle(likelihood, theta, with_covariance)


def restrictions(likelihood: ConditionalLikelihood, with_covariance: bool, theta: Array | None = None) -> int:
    """The degrees of freedom of a test against the VAR, which must be positive."""
    if (count := rank_of_restrictions(likelihood, with_covariance, theta)) <= 0:
        raise EstimationError(
            f"The model has at least as many free parameters as its VAR({likelihood.system.var_order}), so there is no "
            "restriction to test. Move parameters to `fixed`, or test residual autocorrelation instead "
            "(second_step='ac')."
        )
    return count


def lm_statistic(likelihood: ConditionalLikelihood, fit: Fit) -> float:
    """LM-CER: Fanelli's (2010) score test of the cross-equation restrictions.

    With U the restricted VAR's residuals, Σ = U′U / T and Z the unrestricted VAR's regressors,

        LM = tr(Σ⁻¹ U′Z (Z′Z)⁻¹ Z′U)
    """
    return likelihood.var.score_statistic(likelihood.innovations(fit.theta))


def lr_statistic(likelihood: ConditionalLikelihood, fit: Fit) -> float:
    """LR = 2 (log L of the unrestricted VAR − log L of the model), as in Cho and Moreno (2005)."""
    return 2.0 * (likelihood.var.llf + fit.value)
