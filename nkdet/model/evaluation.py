"""The likelihood, its gradient and the posterior kernel at given parameter values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.estimators.bayes.mode import ModeOptions, posterior_of
from nkdet.estimators.ml.ml_estimate import why_undefined
from nkdet.estimators.specification import Specification
from nkdet.exceptions import SolutionError, SolutionWarning, warn
from nkdet.likelihood.choice import LikelihoodChoice, loglike


def loglike_at(spec: Specification, params: Any, choice: LikelihoodChoice) -> float:
    """-inf, with a warning, where there is none."""
    theta = spec.system.parameters.point(params)
    value = loglike(spec.likelihood(choice)[0], theta)
    if value == -math.inf:
        warn(f"The log-likelihood is -inf. {_why(spec, theta, choice)}", SolutionWarning)
    return value


def score(spec: Specification, params: Any, choice: LikelihoodChoice) -> pd.Series:
    """The gradient in the free parameters."""
    parameters = spec.system.parameters
    theta, free, grad = parameters.point(params), parameters.free, np.zeros(len(parameters.free))
    likelihood, _ = spec.likelihood(choice)
    if likelihood.objective(theta, free, "any")(theta[free], grad) < math.inf:
        return pd.Series(-grad, index=parameters.labels(free), name="score")
    # A search refuses a unit root that a free parameter could move, though the likelihood is defined there.
    return score_obs(spec, params, choice).sum().rename("score")


def score_obs(spec: Specification, params: Any, choice: LikelihoodChoice) -> pd.DataFrame:
    """Each period's gradient."""
    parameters = spec.system.parameters
    theta, (likelihood, sample) = parameters.point(params), spec.likelihood(choice)
    if loglike(likelihood, theta) == -math.inf:
        raise SolutionError(f"The log-likelihood is -inf, so it has no gradient. {_why(spec, theta, choice)}")
    with np.errstate(all="ignore"):
        scores = likelihood.scores(theta, parameters.free)
    if not np.isfinite(scores).all():
        raise SolutionError(
            "The log-likelihood has no finite gradient here, as at the root of zero. Change the values."
        )
    return pd.DataFrame(scores, index=sample.index[likelihood.kept], columns=parameters.labels(parameters.free))


def log_posterior(spec: Specification, params: Any, options: ModeOptions, renormalize: bool) -> float:
    """The log of likelihood times prior. -inf, with a warning, where either is zero."""
    spec, posterior, _ = posterior_of(spec, None, options)
    system, parameters = spec.system, spec.system.parameters
    theta = parameters.point(params)
    x, prior = theta[parameters.free], posterior.prior
    if (log_prior := prior.log_density(x)) == -math.inf:
        outside = parameters.labels(parameters.free[(x <= prior.lower) | (x >= prior.upper)])
        warn(
            f"The log posterior is -inf: the prior has no density at {', '.join(outside) or 'these values'}.",
            SolutionWarning,
        )
        return -math.inf
    value = loglike(posterior.likelihood, theta, options.region)
    if value == -math.inf:
        warn(
            f"The log posterior is -inf. {why_undefined(system, theta, options.region, options.initialization)}",
            SolutionWarning,
        )
    return value + log_prior + (0.0 if renormalize else prior.log_kept)


def _why(spec: Specification, theta: Array, choice: LikelihoodChoice) -> str:
    return why_undefined(spec.system, theta, "any", choice.initialization)
