"""Wald, F and t tests of restrictions on the parameters."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from nkdet._typing import Array
from nkdet.estimators.estimate import Estimate
from nkdet.exceptions import EstimationError, InferenceWarning, check_choice, warn
from nkdet.formula.hypotheses import parse_restrictions
from nkdet.report.hypothesis import HypothesisTest, TTest

REDUNDANT = 1e12
"""Restrictions whose correlation matrix has a larger condition number follow from each other."""


ALTERNATIVES = {"two-sided": ("=", "!="), "larger": ("<=", ">"), "smaller": (">=", "<")}
"""The sign of the null and of the alternative."""


def _restrictions(estimate: Estimate, text: str | Sequence[str]) -> tuple[Array, Array, tuple[str, ...]]:
    """Each restriction's left side less its right, their covariance by the delta method, and any caveat."""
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
    if not (held := ", ".join(dict.fromkeys(name for names in estimate.on_bounds_in(gradients) for name in names))):
        return values, cov, ()
    note = (
        f"The test takes {held} as known, since it is on a bound, and so can reject far too often. Widen `bounds`, or "
        "use `robust_test`."
    )
    warn(note, InferenceWarning)
    return values, cov, (note,)


def wald_test(estimate: Estimate, text: str | Sequence[str]) -> HypothesisTest:
    """Restrictions on the parameters."""
    values, cov, notes = _restrictions(estimate, text)
    null = text if isinstance(text, str) else ", ".join(text)
    test = HypothesisTest.chi2("Wald test", null, float(values @ np.linalg.solve(cov, values)), len(values))
    return replace(test, notes=notes)


def f_test(estimate: Estimate, text: str | Sequence[str]) -> HypothesisTest:
    """The Wald statistic over its degrees of freedom, against F with the periods less the parameters."""
    wald, df_denom = wald_test(estimate, text), len(estimate.periods) - len(estimate.names)
    if df_denom < 1:
        raise EstimationError("There are no more periods than parameters, so there is no F test. Use wald_test.")
    pvalue = float(special.fdtrc(wald.df, df_denom, wald.stat / wald.df))
    return HypothesisTest("F test", wald.null, wald.stat / wald.df, wald.df, pvalue, pvalue, df_denom, notes=wald.notes)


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
    values, cov, notes = _restrictions(estimate, f"{left} = {right}")
    if len(values) > 1:
        raise EstimationError("t_test takes one restriction. For several, use f_test or wald_test.")
    effect, sd = float(values[0]), float(np.sqrt(cov[0, 0]))
    tails = {"larger": float(special.ndtr(-effect / sd)), "smaller": float(special.ndtr(effect / sd))}
    pvalue = tails.get(side, 2 * min(tails.values()))
    if not implied and left.startswith("(") and left.count("(") > left.count(")"):
        left, right = left[1:], right[:-1]
    null, other = (f"{left} {sign} {right}" for sign in ALTERNATIVES[side])
    return TTest("t test", null, effect / sd, 1, pvalue, pvalue, notes=notes, alternative=other, effect=effect, sd=sd)
