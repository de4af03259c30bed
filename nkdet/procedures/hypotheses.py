"""Tests that are one statistic with an asymptotic distribution."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.core.estimate import Estimate
from nkdet.core.ml import MLEstimate
from nkdet.core.moments import AREstimate, GMMEstimate, anderson_rubin_caveats, anderson_rubin_reference, ar_problem
from nkdet.core.source import Source
from nkdet.core.specification import Specification
from nkdet.estimation.anderson_rubin import AROptions, ARProblem
from nkdet.estimation.gmm import j_statistic
from nkdet.exceptions import (
    EstimationError,
    check_choice,
    read_options,
)
from nkdet.formula.hypotheses import parse_restrictions
from nkdet.inference.determinacy import SecondStep
from nkdet.inference.parallel import Seed, Streams
from nkdet.inference.reference import Reference
from nkdet.inference.restrictions import lr_statistic, restrictions
from nkdet.results.hypothesis import HypothesisTest, TTest

REDUNDANT = 1e12
"""Restrictions whose correlation matrix has a larger condition number follow from each other."""


ALTERNATIVES = {"two-sided": ("=", "!="), "larger": ("<=", ">"), "smaller": (">=", "<")}
"""The sign of the null and of the alternative."""


def _restrictions(estimate: Estimate, text: str | Sequence[str]) -> tuple[Array, Array]:
    """Each restriction's left side less its right, and their covariance by the delta method."""
    system = estimate.system
    values, gradients = system.evaluate(parse_restrictions(system, text), estimate.theta)
    cov = estimate.covariance.of(gradients[:, estimate.fit.free])
    if np.isnan(cov).any():
        raise EstimationError(
            "A restriction has no standard error: it involves a parameter that is on a bound or not identified."
        )
    scale = np.sqrt(np.diag(cov))
    if not scale.all() or np.linalg.cond(cov / np.outer(scale, scale)) > REDUNDANT:
        raise EstimationError("A restriction involves no estimated parameter, or follows from the others. Drop it.")
    return values, cov


def wald_test(estimate: Estimate, text: str | Sequence[str]) -> HypothesisTest:
    """Restrictions on the parameters."""
    values, cov = _restrictions(estimate, text)
    null = text if isinstance(text, str) else ", ".join(text)
    return HypothesisTest.chi2("Wald test", null, float(values @ np.linalg.solve(cov, values)), len(values))


def f_test(estimate: Estimate, text: str | Sequence[str]) -> HypothesisTest:
    """The Wald statistic over its degrees of freedom, against F with the periods less the parameters."""
    wald, df_denom = wald_test(estimate, text), len(estimate.periods) - len(estimate.names)
    if df_denom < 1:
        raise EstimationError("There are no more periods than parameters, so there is no F test. Use wald_test.")
    pvalue = float(special.fdtrc(wald.df, df_denom, wald.stat / wald.df))
    return HypothesisTest("F test", wald.null, wald.stat / wald.df, wald.df, pvalue, pvalue, df_denom)


def t_test(estimate: Estimate, text: str, alternative: str | None) -> TTest:
    """One restriction. An inequality is the null, and so fixes the alternative."""
    parts = re.split(r"(>=|<=|==|!=|[<>=])", text) if isinstance(text, str) else []
    if len(parts) == 1:
        parts += ["=", "0"]
    if len(parts) != 3 or parts[1] == "!=":
        raise EstimationError(
            "t_test takes one null as text, such as 'phi = 1' or 'phi >= 1'. For several, use f_test."
        )
    left, sign, right = (part.strip() for part in parts)
    implied = {">": "smaller", "<": "larger"}.get(sign[0])
    check_choice("alternative", side := alternative or implied or "two-sided", ALTERNATIVES)
    if implied and side != implied:
        raise EstimationError(
            f"'{text}' is the null, so its alternative is {implied!r}, not {side!r}. Drop `alternative`, or write the "
            "null with =."
        )
    values, cov = _restrictions(estimate, f"{left} = {right}")
    if len(values) > 1:
        raise EstimationError("t_test takes one restriction. For several, use f_test or wald_test.")
    effect, sd = float(values[0]), float(np.sqrt(cov[0, 0]))
    tails = {"larger": float(special.ndtr(-effect / sd)), "smaller": float(special.ndtr(effect / sd))}
    pvalue = tails.get(side, 2 * min(tails.values()))
    if not implied and left.startswith("(") and left.count("(") > left.count(")"):
        left, right = left[1:], right[:-1]
    null, other = (f"{left} {sign} {right}" for sign in ALTERNATIVES[side])
    return TTest("t test", null, effect / sd, 1, pvalue, pvalue, alternative=other, effect=effect, sd=sd)


def j_test(estimate: GMMEstimate) -> HypothesisTest:
    """Hansen's test of the overidentifying restrictions."""
    problem = estimate.problem
    null = "the equations hold: their residuals are uncorrelated with the instruments"
    return HypothesisTest.chi2(
        "J test", null, j_statistic(problem, estimate.fit), problem.n_moments - len(problem.free)
    )


def second_step(estimate: MLEstimate, step: SecondStep) -> HypothesisTest:
    """A test of the determinate reduced form, at a conditional ML estimate."""
    order = estimate.system.var_order
    null = f"the determinate solution's restrictions on the coefficients of the VAR({order}) hold"
    if step.kind == "ac":
        null = f"the residuals of the VAR({order}) are not autocorrelated up to lag {step.lags}"
    df = step.df(estimate.conditional, estimate.theta)
    return HypothesisTest.chi2(step.name, null, step.statistic(estimate.conditional, estimate.fit), df)


def lm_test(source: Source, kind: str, lags: int) -> HypothesisTest:
    """LM-CER, with the covariance of the shocks unrestricted, or LM-AC."""
    check_choice("kind", kind, ("cer", "ac"))
    system = source.system if kind == "ac" else source.system.unrestricted
    return second_step(source.restricted_var("The LM test", system), SecondStep(kind, lags))


def lr_test(estimate: MLEstimate) -> HypothesisTest:
    """The likelihood ratio of a conditional ML estimate against the unrestricted VAR."""
    system = estimate.system
    null = f"the model's restrictions on the VAR({system.var_order}), its covariance included, hold"
    df = restrictions(estimate.conditional, True, estimate.theta)
    return HypothesisTest.chi2("LR test", null, lr_statistic(estimate.conditional, estimate.fit), df)


def anderson_rubin_test(spec: Specification, params: Any, options: Mapping[str, Any], seed: Seed) -> HypothesisTest:
    """That the parameters equal `params`."""
    problem, _ = ar_problem(spec, read_options(AROptions, options, "The Anderson-Rubin test"))
    parameters = spec.system.parameters
    theta = parameters.point(params, optional=set(parameters.names) - set(parameters.labels(problem.free)))
    null = ", ".join(f"{parameters.names[i]} = {theta[i]:g}" for i in problem.free) or "the calibrated equations hold"
    value = problem.value(theta)
    return _f_test(problem, anderson_rubin_reference(problem, theta, Streams(seed)), "Anderson-Rubin test", null, value)


def j_type_test(estimate: AREstimate) -> HypothesisTest:
    """The least Anderson-Rubin statistic, as a conservative test of the model."""
    null = "some value of the parameters satisfies the equations"
    return _f_test(estimate.problem, estimate.reference, "J-type test", null, estimate.fit.value)


def _f_test(problem: ARProblem, reference: Reference, name: str, null: str, value: float) -> HypothesisTest:
    return HypothesisTest(
        name=name,
        null=null,
        stat=value / reference.df,
        df=reference.df,
        pvalue=float(reference.pvalue(value)),
        asymptotic_pvalue=float(reference.asymptotic_pvalue(value)),
        df_denom=reference.df_denom,
        bootstrap=reference.draws,
        notes=tuple(anderson_rubin_caveats(problem)),
    )
