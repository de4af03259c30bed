"""How well the instruments predict each endogenous term."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.gmm.pooled import PooledProblem
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.graph import ZERO
from nkdet.formula.terms import Term
from nkdet.likelihood.unrestricted_var import least_squares

COLUMNS = ["equation", "rsquared", "partial.rsquared", "shea.rsquared", "f.stat", "f.pval", "f.df"]
SPANNED = 1e-16
"""A term is one of the instruments if they leave less than this share of its square."""


def _rest(y: Array, x: Array) -> Array:
    return y - x @ least_squares(x, y) if x.shape[1] else y


def first_stage(estimate: GMMEstimate) -> pd.DataFrame:
    """A row for each endogenous term on the right of each equation. With breaks a column says in which `regime`."""
    problem, timeline = estimate.problem, estimate.system.timeline
    if isinstance(problem, PooledProblem):
        return pd.concat([_of_regime(part).assign(regime=timeline.label(part.regime)) for part in problem.parts])
    return _of_regime(problem)


def _of_regime(problem: GMMProblem) -> pd.DataFrame:
    system, (w, z, *_) = problem.system, problem.design.complete(problem.values, None, problem.usable)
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
        own, predicted = _rest(w[:, endogenous], included), _rest((w - unexplained)[:, endogenous], included)
        for i, j in enumerate(endogenous):
            residual, gained = np.sum(unexplained[:, j] ** 2), np.sum(predicted[:, i] ** 2)
            total = np.sum((w[:, j] - w[:, j].mean() * problem.design.constant) ** 2)
            alone, predicted_alone = (_rest(part[:, [i]], np.delete(part, i, axis=1)) for part in (own, predicted))
            stat = gained / df / (residual / (nobs - z.shape[1])) if df > 0 else math.nan
            shea = np.sum(predicted_alone**2) / np.sum(alone**2) if df >= len(endogenous) else 0.0
            pvalue = special.fdtrc(df, nobs - z.shape[1], stat)
            labels.append(Term(*terms[j]).label)
            rows.append((name, 1 - residual / total, gained / (gained + residual), shea, stat, pvalue, df))
    return pd.DataFrame(rows, index=labels, columns=COLUMNS)
