"""Why a share of draws, and the tests beside it, may not be safe."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate
from nkdet.estimators.bayes.bayes_estimate import BayesEstimate
from nkdet.estimators.bayes.mode import ModeEstimate
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.first_stage import first_stage, weak_terms
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import EstimationError

ROBUST_ROUTE = "robust_confidence_set(...).indicator(model) allows for that."


def require_a_distribution(estimate: Estimate, used: Array) -> None:
    """Refuse a fit in which an estimate that is `used` has no standard error, unless that is for being on a bound."""
    if lost := list(estimate.bse.index[used & ~estimate.held & estimate.bse.isna().to_numpy()]):
        raise EstimationError(
            f"The fit gives {', '.join(lost)} no standard error, so there is no distribution to draw from. See its "
            "`failures`. Fix what the data do not identify, or use robust_confidence_set(...).indicator(model)."
        )


def doubts_of_the_fit(estimate: Estimate, used: Array) -> list[str]:
    """Each in a sentence or two. `used` marks the estimates that reach the model."""
    found = _of_the_equilibrium(estimate)
    if isinstance(estimate, BayesEstimate):
        return found + estimate.sampling_failures
    names = np.array(estimate.names)
    if not estimate.fit.converged or estimate.ran_off:
        found.append("The fit has not found an optimum. See its `failures`.")
    if held := list(names[used & estimate.held]):
        found.append(
            f"The fit has {', '.join(held)} on a bound. Every draw keeps that value, so the share leaves out its "
            "uncertainty."
        )
    if vague := [name for name in estimate.dwarfed(estimate.covariance) if name in names[used]]:
        found.append(f"The data say next to nothing of {', '.join(vague)}, so the draws mean little. {ROBUST_ROUTE}")
    if isinstance(estimate, GMMEstimate) and (weak := weak_terms(first_stage(estimate))):
        found.append(
            f"The instruments are weak for {', '.join(weak)}, so neither the share nor the tests can be trusted. "
            + ROBUST_ROUTE
        )
    if isinstance(estimate, AREstimate):
        found.append(f"The draws take the parameters to be well identified, as this method does not. {ROBUST_ROUTE}")
    return found


def _of_the_equilibrium(estimate: Estimate) -> list[str]:
    """A likelihood with expectations in it has already chosen among the equilibria."""
    if not (isinstance(estimate, LikelihoodEstimate) and estimate.system.forecasts):
        return []
    system, region, better = estimate.system, "any", "`compare_regions` tests"
    if isinstance(estimate, ModeEstimate | BayesEstimate):
        region, better = estimate.posterior.region, "`determinacy_probability` weighs"
    elif isinstance(estimate, MLEstimate):
        region = estimate.options.region
    # With breaks in the coefficients, sunspots act in whichever regimes are indeterminate.
    if system.sunspots and any(system.timeline.eras):
        return []
    if system.sunspots:
        chosen = "assumes indeterminacy"
    elif region == "determinate":
        chosen = "assumes determinacy"
    else:
        chosen = "assumes that there are no sunspots"
    return [f"The fit's likelihood {chosen}, and so do the draws' centre and spread. {better} the regions fairly."]
