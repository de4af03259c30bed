"""The likelihood ratio between two nested fits, such as a model with a break and the same without."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.analysis.breaks.scores import Scores, as_exact, spread_factor, steady_volatility_pvalue, whitened_errors
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import ConvergenceWarning, EstimationError, InferenceWarning, warn
from nkdet.formula.carry import carry_over, sources
from nkdet.formula.system import System
from nkdet.likelihood.choice import loglike
from nkdet.report.hypothesis import HypothesisTest

UNSTEADY = 0.2
"""Below this p-value the volatility is not taken to be constant."""

HARMLESS_DEMEANING = 1.5
"""Demeaning that costs a fit less likelihood ratio than this is left as it is."""

MEANS = "The series are so persistent that their sample means mislead, which can pass for a break. "
ROBUST = (
    "The shocks' volatility changes or has fat tails, for which a coefficient can stand in. So the p-value is the "
    "larger of the ratio's own, {plain:.4f}, and that of a score test that ignores the sizes of the shocks, "
    "{robust:.4f}. If you know when it changes, add 'sigma.*' to the breaks of both models."
)
SCALED = "The errors have fat tails or persistent volatility, so the p-value takes the ratio divided by {factor:.2f}."


def embedded(narrow: System, theta: Array, wider: System) -> tuple[Array, Array]:
    """A restricted estimate as a point of a wider model, and its free parameters as directions in that model's.

    A parameter that the narrow model lacks is zero, or for a standard deviation stays as it starts.
    """
    parameters, own = wider.parameters, sources(narrow, wider)
    point = np.array(
        [
            theta[own[name]]
            if name in own
            else parameters.values[i] * (parameters.kinds[i] == "sigma" or i not in parameters.free)
            for i, name in enumerate(parameters.names)
        ]
    )
    places = np.array([own.get(name, -1) for name in parameters.labels(parameters.free)])
    nuisance = (places[:, None] == narrow.parameters.free).astype(float)
    return point, nuisance[:, nuisance.any(axis=0)]


def tests_spreads(wider: System, nuisance: Array) -> bool:
    """Whether a standard deviation is among what is tested."""
    parameters = wider.parameters
    alone = nuisance @ (nuisance.sum(axis=0) == 1) > 0
    return any(parameters.kinds[i] in ("sigma", "chol", "me", "scale") for i in parameters.free[~alone])


def _check_comparable(wider: MLEstimate, narrow: MLEstimate) -> None:
    ours, theirs = wider.likelihood, narrow.likelihood
    if ours.name != theirs.name or getattr(ours, "options", None) != getattr(theirs, "options", None):
        raise EstimationError(
            f"The fits have different likelihoods: {wider.likelihood_in_words}, and {narrow.likelihood_in_words}. Fit "
            "both with likelihood='exact' and the same options."
        )
    columns = list(wider.sample.columns)
    is_same = wider.periods.equals(narrow.periods) and set(columns) == set(narrow.sample.columns)
    if not (is_same and np.allclose(wider.sample.frame(), narrow.sample.frame()[columns], 1e-10, 0, equal_nan=True)):
        raise EstimationError(
            "The fits are not to the same observations, so their likelihoods cannot be compared. Give both the same "
            "data, `sample` and `omit`, and if their lags differ, likelihood='exact'."
        )
    if len(wider.names) <= len(narrow.names):
        raise EstimationError(
            f"`restricted` has {len(narrow.names)} free parameters and this fit {len(wider.names)}. Call the method on "
            "the wider model's fit, with the narrower one's as its argument."
        )
    parameters, point = wider.system.parameters, embedded(narrow.system, narrow.theta, wider.system)[0]
    for i in np.flatnonzero(point != parameters.values):
        if i not in parameters.free:
            raise EstimationError(
                f"The models are not nested: '{parameters.names[i]}' is fixed at {parameters.values[i]:g} in the wider "
                f"one, and is {point[i]:g} in the restricted fit. Fix it at the same value in both, or free it."
            )


def compare_lr_test(wider: MLEstimate, narrow: MLEstimate) -> HypothesisTest:
    """LR = 2 (llf - llf of the restricted fit), against chi-squared unless the errors say that this would mislead."""
    _check_comparable(wider, narrow)
    stat, df = 2 * (narrow.fit.value - wider.fit.value), len(wider.names) - len(narrow.names)
    added = [name for name in wider.names if name not in narrow.names]
    test = HypothesisTest.chi2("LR test", f"the restricted model holds, without {', '.join(added)}", stat, df)
    doubts = [
        f"The {label} fit: {one.split('. ')[0].rstrip('.')}."
        for label, fit in (("wider", wider), ("restricted", narrow))
        for one in fit.search_failures
    ]
    if stat < -1e-4:
        doubts.append(
            "The restricted fit is the better, so the wider one has missed its maximum or does not nest it. Fit "
            "it again with more `n_starts`, or from the restricted estimates."
        )
        warn(doubts[-1], ConvergenceWarning)
    point = embedded(narrow.system, narrow.theta, wider.system)[0]
    if len(wider.system.sunspots) > len(narrow.system.sunspots):
        doubts.append(
            "Sunspots exist only across a boundary, so chi-squared is not this ratio's distribution. "
            "See `determinacy_test`."
        )
        warn(doubts[-1], InferenceWarning)
    elif not math.isclose(loglike(wider.likelihood, point), -narrow.fit.value, abs_tol=1e-5):
        doubts.append(
            "The restricted fit could not be written as a point of the wider model. "
            "The p-value holds only if it is one, and only under constant volatility."
        )
        warn(doubts[-1], InferenceWarning)
    else:
        test = _adjusted(test, wider, narrow)
    return replace(test, notes=(*test.notes, *doubts))


def _adjusted(test: HypothesisTest, wider: MLEstimate, narrow: MLEstimate) -> HypothesisTest:
    """With the largest of the p-values that the data call for."""
    stat, notes = test.stat, []
    if (
        not wider.system.declaration.has_means
        and max(wider.cost_of_demeaning, narrow.cost_of_demeaning) > HARMLESS_DEMEANING
    ):
        narrow, system = narrow.with_means, wider.with_means.system
        wider = wider.refitted(system, [carry_over(narrow.system, narrow.theta, system)])
        if (with_means := 2 * (narrow.fit.value - wider.fit.value)) < stat:
            notes.append(
                f"{MEANS}With the means estimated the ratio is {(stat := with_means):.2f}, and the p-value takes that."
            )
    likelihood, (point, nuisance) = as_exact(wider.likelihood), embedded(narrow.system, narrow.theta, wider.system)
    pvalue = float(special.chdtrc(test.df, max(stat, 0.0)))
    if steady_volatility_pvalue(errors := whitened_errors(likelihood, wider.theta)) < UNSTEADY:
        scores = Scores.at(likelihood, point, nuisance)
        if tests_spreads(wider.system, nuisance) or not scores.can_reject:
            factor = spread_factor(errors)
            pvalue = float(special.chdtrc(test.df, max(stat, 0.0) / factor))
            notes.append(SCALED.format(factor=factor))
        else:
            robust = float(special.chdtrc(scores.robust.shape[1], scores.statistic))
            notes.append(ROBUST.format(plain=pvalue, robust=robust))
            pvalue = max(pvalue, robust)
    return replace(test, pvalue=pvalue, notes=tuple(notes))
