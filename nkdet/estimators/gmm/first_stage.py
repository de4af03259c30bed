"""How well the instruments predict each endogenous term."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.gmm.moment_conditions import autocovariances, kernel_weights, long_run
from nkdet.estimators.gmm.pooled import PooledProblem
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.graph import ZERO
from nkdet.formula.terms import Term
from nkdet.likelihood.unrestricted_var import least_squares

COLUMNS = ["equation", "rsquared", "partial.rsquared", "shea.rsquared", "f.stat", "f.pval", "f.df"]
COLUMNS += ["effective_f", "effective_f.critical"]
BIAS, LEVEL = 0.10, 0.05
"""The effective F tests, at this level, that the bias of 2SLS may exceed this share of its worst case."""

SPANNED = 1e-16
"""A term is one of the instruments if they leave less than this share of its square."""


def _rest(y: Array, x: Array) -> Array:
    return y - x @ least_squares(x, y) if x.shape[1] else y


def first_stage(estimate: GMMEstimate) -> pd.DataFrame:
    """A row for each endogenous term on the right of each equation. With breaks a column says in which `regime`.

    Shea's (1997) partial R-squared is the sum of squares of a term's fitted values over that of the term, each cleared
    of the equation's other terms, fitted and actual in turn.
    """
    problem, timeline = estimate.problem, estimate.system.timeline
    if isinstance(problem, PooledProblem):
        return pd.concat([_of_regime(part).assign(regime=timeline.label(part.regime)) for part in problem.parts])
    return _of_regime(problem)


def _of_regime(problem: GMMProblem) -> pd.DataFrame:
    system, (w, z, _, kept) = problem.system, problem.design.complete(problem.values, None, problem.usable)
    terms, nobs = system.residuals.terms, len(z)
    unexplained = _rest(w, z)
    given = np.sum(unexplained**2, axis=0) <= SPANNED * np.sum(w**2, axis=0)
    labels, rows = [], []
    for name, form, nodes in zip(system.equations.names, system.equations.forms, system.residuals.nodes, strict=True):
        left = next(key for key in form if key[0] in system.series)
        used = [j for j, node in enumerate(nodes) if node != ZERO and terms[j] != left]
        endogenous = [j for j in used if not given[j] and terms[j] != INTERCEPT]
        included = w[:, [j for j in used if given[j]]]
        df = z.shape[1] - included.shape[1]
        excluded = np.linalg.svd(_rest(np.linalg.qr(z)[0], included), full_matrices=False)[0][:, : max(df, 0)]
        own, predicted = _rest(w[:, endogenous], included), _rest((w - unexplained)[:, endogenous], included)
        for i, j in enumerate(endogenous):
            residual, gained = np.sum(unexplained[:, j] ** 2), np.sum(predicted[:, i] ** 2)
            total = np.sum((w[:, j] - w[:, j].mean() * problem.design.constant) ** 2)
            alone, predicted_alone = (_rest(part[:, [i]], np.delete(part, i, axis=1)) for part in (own, predicted))
            stat = gained / df / (residual / (nobs - z.shape[1])) if df > 0 else math.nan
            shea = np.sum(predicted_alone**2) / np.sum(alone**2) if df >= len(endogenous) else 0.0
            pvalue = special.fdtrc(df, nobs - z.shape[1], stat)
            labels.append(Term(*terms[j]).label)
            effective = _effective_f(problem, gained, unexplained[:, [j]], excluded, kept)
            rows.append((name, 1 - residual / total, gained / (gained + residual), shea, stat, pvalue, df, *effective))
    return pd.DataFrame(rows, index=labels, columns=COLUMNS)


def _effective_f(
    problem: GMMProblem, gained: float, errors: Array, excluded: Array, kept: Array
) -> tuple[float, float]:
    """Montiel Olea and Pflueger's (2013) statistic, and their simplified critical value.

    With orthonormal `excluded` instruments Z, and the endogenous term x,

        F = x′Z Z′x / tr W

    W is the long-run covariance of Z′v, for the first stage's errors v. It is under the fit's assumptions and lags,
    with a Bartlett kernel if the fit's own need not give a definite one.
    """
    nobs, df = excluded.shape
    if not df:
        return math.nan, math.nan
    kernel = "bartlett" if problem.options.kernel == "truncated" else problem.options.kernel
    weights = kernel_weights(kernel, problem.lags, nobs)
    if problem.weights is None:
        own, theirs = (autocovariances(x, kept, problem.lags) for x in (errors, excluded))
        half = np.tensordot(np.r_[0.5, weights[1:]] * own[:, 0, 0], theirs, 1)
        cov = half + half.T
    else:
        cov = long_run(errors, excluded, kept, weights).reshape(df, df)
    spread, ratio = np.linalg.eigvalsh(cov) * nobs**2 / (nobs - problem.z.shape[1]), 1 / BIAS
    effective_df = spread.sum() ** 2 * (1 + 2 * ratio) / (spread @ spread + 2 * ratio * spread.sum() * spread[-1])
    return gained / spread.sum(), float(special.chndtrix(1 - LEVEL, effective_df, ratio * effective_df) / effective_df)


def weak_terms(table: pd.DataFrame) -> list[str]:
    """The terms with too small an effective F, once that is scaled to what the equation's other terms leave of them."""
    shea, partial = table["shea.rsquared"], table["partial.rsquared"]
    own = table["effective_f"] * shea / (1 - shea) * (1 - partial) / partial
    return list(dict.fromkeys(table.index[~(own >= table["effective_f.critical"])]))
