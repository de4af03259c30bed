"""Identification-robust confidence sets on a grid, and the share of one that is indeterminate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.maps.determinacy_map import classify_each
from nkdet.analysis.maps.grid import Grid, GridRequest, read_grid, sensible_range
from nkdet.analysis.robust.results import ConfidenceSet, IndeterminacyIndicator, Setting, setting_of
from nkdet.analysis.robust.sset import ESTIMATES, SETTLED, VALUE, Profiler, profile
from nkdet.analysis.source import Source
from nkdet.estimators.gmm.gmm_estimate import ONLY_SOME_EQUATIONS, GMMEstimate, Inversion
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.exceptions import (
    ConvergenceWarning,
    EstimationError,
    InferenceWarning,
    SolutionError,
    check_count,
    check_level,
    warn,
)
from nkdet.formula.system import BY_REGIME, System
from nkdet.optimize.box import Box
from nkdet.replications.parallel import Seed, Streams
from nkdet.report.intervals import wald_intervals
from nkdet.solution.roots import DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION

NEARLY_EMPTY = 2.0
"""A set whose largest p-value is within this factor of its level is small for want of fit."""


def robust_confidence_set(
    source: Source,
    grid: Any,
    alpha: float,
    *,
    n_starts: int,
    seed: Seed,
    n_jobs: int | None,
    max_points: int,
    options: Mapping[str, Any],
) -> ConfidenceSet:
    """Invert the S or the Anderson-Rubin test over a grid."""
    request, streams = read_grid(grid, source.system.parameters, max_points), Streams(seed)
    check_level(alpha)
    check_count("n_starts", n_starts)
    inversion = source.inversion(streams.root, options)
    estimate, parameters = inversion.estimate, inversion.estimate.system.parameters
    points = _complete(request, inversion)
    names = parameters.labels(points.indices)
    rest = np.array([i for i in estimate.fit.free if i not in request.indices], dtype=np.int64)
    profiler = Profiler(
        criterion=inversion.criterion,
        theta=estimate.theta,
        held=points.indices,
        rest=rest,
        box=Box.around(estimate.system, estimate.theta, rest),
        optima=[other[rest] for other in estimate.optima],
        n_starts=n_starts,
        streams=streams,
    )
    rows = profile(profiler, points, n_jobs)

    reference = inversion.reference
    reference = reference if reference.df_denom else replace(reference, df=reference.df - len(rest))
    df, df_denom = reference.df, reference.df_denom
    values = np.maximum(rows[:, VALUE], 0.0)
    pvalue, failed, notes = reference.pvalue(values), rows[:, SETTLED] == 0, []
    if failed.any():
        doubtful = np.sum(failed & (pvalue < alpha))
        notes.append(
            f"At {failed.sum()} points the criterion is undefined or the re-estimation did not converge. "
            f"{doubtful} of them are rejected, perhaps wrongly. Raise `n_starts`, or bound the other parameters."
        )
        if doubtful:
            warn(notes[-1], ConvergenceWarning)
    if alpha <= (best := float(reference.pvalue(estimate.fit.value))) < NEARLY_EMPTY * alpha:
        notes.append(
            f"The model is almost rejected even at the estimate (p = {best:.3f}). A small set then shows a poor fit, "
            "not a precise estimate."
        )
    table = pd.DataFrame(points.points, columns=names)
    return ConfidenceSet(
        table=table.assign(stat=values / df if df_denom else values, pvalue=pvalue, accepted=pvalue >= alpha),
        estimates=pd.DataFrame(rows[:, ESTIMATES], columns=parameters.labels(rest)),
        names=names,
        alpha=alpha,
        df=df,
        df_denom=df_denom,
        n_failed=int(failed.sum()),
        _setting=Setting(
            system=estimate.system,
            theta=estimate.theta,
            grid=points,
            rest=rest,
            test=inversion.name,
            wald=wald_intervals(estimate.params, estimate.bse, alpha).reindex(names),
            best_pvalue=best,
            covers_every_equation=estimate.covers_every_equation,
            facts=estimate.sample_facts | ({"Bootstrap": f"{reference.draws} draws"} if reference.draws else {}),
            notes=notes + _on_the_weights(inversion, reference, alpha),
        ),
    )


def _complete(request: GridRequest, inversion: Inversion) -> Grid:
    estimate, parameters = inversion.estimate, inversion.estimate.system.parameters
    for i in request.indices:
        if i in parameters.spreads or (i in parameters.free and i not in estimate.fit.free):
            raise EstimationError(
                f"'{parameters.names[i]}' does not enter the moment conditions tested. Take it off the grid."
            )
    errors = estimate.bse
    return request.complete(
        lambda i: sensible_range(estimate.system, i, estimate.theta[i], errors.get(parameters.names[i], math.nan))
    )


def _on_the_weights(inversion: Inversion, reference: NullDistribution, alpha: float) -> list[str]:
    """What to say when it is the weights, not the data, that keep points in an S-set."""
    estimate = inversion.estimate
    if not isinstance(estimate, GMMEstimate) or reference.draws or math.isinf(ceiling := estimate.problem.ceiling):
        return []
    mend = "For a set of the right size, use weight='ma' with bootstrap=499."
    if ceiling > (critical := reference.critical(alpha)):
        return [
            "Uncentred kernel weights hold S down in a short sample, so this set is probably too wide: the weights, "
            f"not the data, may be what rules a point in. {mend}"
        ]
    note = (
        f"The weights, not the data, rule nothing out: with them S never exceeds {ceiling:.1f}, and its critical value "
        f"is {critical:.1f}. {mend}"
    )
    warn(note, InferenceWarning)
    return [note]


def check_held_values(system: System, at: Any) -> None:
    """Refuse an `at` that the indicator cannot use, before any set is computed."""
    system.require_complete()
    system.refuse_breaks("indeterminacy_indicator", BY_REGIME)
    if isinstance(at, str) and at != "profile":
        raise EstimationError(f"`at` must be None, a mapping of parameter values or 'profile', not {at!r}.")
    system.parameters.vector(None if isinstance(at, str) else at, "at")


def indeterminacy_indicator(found: ConfidenceSet, at: Any, n_jobs: int | None) -> IndeterminacyIndicator:
    """Classify each point of a set's grid, with the other parameters held where `at` says."""
    setting, profiled = setting_of(found), isinstance(at, str)
    if not setting.covers_every_equation:
        raise SolutionError(ONLY_SOME_EQUATIONS)
    setting.system.require_complete()
    setting.system.refuse_breaks("indeterminacy_indicator", BY_REGIME)
    theta = setting.system.parameters.vector(None if profiled else at, "at", setting.theta)
    thetas = np.tile(theta, (len(found.table), 1))
    thetas[:, setting.grid.indices] = setting.grid.points
    if profiled:
        thetas[:, setting.rest] = found.estimates.to_numpy()
        held = "re-estimated at each point"
    elif at is None:
        held = "at their estimates"
    else:
        held = "at " + ", ".join(f"{name} = {value:g}" for name, value in at.items())
    table = found.table.assign(**classify_each(setting.system, thetas, n_jobs))
    kinds = [DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION]
    counts = table.loc[table["accepted"], "status"].value_counts().reindex(kinds, fill_value=0)
    largest = table.groupby("status")["pvalue"].max().reindex(kinds)
    return IndeterminacyIndicator(
        confidence_set=found,
        table=table,
        value=math.nan if found.is_empty else float(counts[INDETERMINATE] / counts.sum()),
        counts=counts,
        n_no_stable_solution=int(counts[NO_STABLE_SOLUTION]),
        pvalue_determinacy=float(largest[DETERMINATE]),
        pvalue_indeterminacy=float(largest[INDETERMINATE]),
        _others_held=held,
    )
