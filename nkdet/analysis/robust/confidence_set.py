"""Identification-robust confidence sets on a grid, and the share of one that is indeterminate."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.maps.grid import Grid, GridRequest, read_grid, sensible_range
from nkdet.analysis.robust.restriction import Restricted
from nkdet.analysis.robust.results import ConfidenceSet, IndeterminacyIndicator, Setting, indicator_by, setting_of
from nkdet.analysis.robust.robust_test import beaten, general_notes
from nkdet.analysis.robust.sset import ESTIMATES, SETTLED, VALUE, Profiler, profile
from nkdet.analysis.robust.statistics import Test, Tests
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import ONLY_SOME_EQUATIONS, GMMEstimate, Inversion, MomentEstimate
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
from nkdet.optimize.box import Box
from nkdet.replications.parallel import Seed, Streams, on_one_thread, run
from nkdet.report.intervals import wald_intervals

NEARLY_EMPTY = 2.0
"""A set whose largest p-value is within this factor of its level is small for want of fit."""


@on_one_thread
def robust_confidence_set(
    source: Source,
    grid: Any,
    alpha: float,
    statistic: str | None,
    *,
    n_starts: int,
    seed: Seed,
    n_jobs: int | None,
    max_points: int,
    options: Mapping[str, Any],
) -> ConfidenceSet:
    """Invert a test over a grid: without a `statistic`, the fit's own S or Anderson-Rubin test."""
    request, streams = read_grid(grid, source.system.parameters, max_points), Streams(seed)
    check_level(alpha)
    check_count("n_starts", n_starts)
    chosen = (
        source.inversion(streams.root, options) if statistic is None else Tests(source, statistic, streams, options)
    )
    estimate, parameters = chosen.estimate, chosen.estimate.system.parameters
    points = _complete(request, estimate)
    names = parameters.labels(points.indices)
    rest = np.array([i for i in estimate.fit.free if i not in request.indices], dtype=np.int64)
    test = chosen.of(names) if isinstance(chosen, Tests) else None
    profiler = Profiler(
        criterion=chosen.objective if isinstance(chosen, Tests) else chosen.criterion.updated,
        theta=estimate.theta,
        held=points.indices,
        rest=rest,
        box=Box.around(estimate.system, estimate.theta, rest),
        optima=[other[rest] for other in estimate.optima],
        n_starts=n_starts,
        streams=streams,
    )
    rows = profile(profiler, points, n_jobs)
    if isinstance(chosen, Tests):
        thetas = np.tile(estimate.theta, (len(rows), 1))
        thetas[:, points.indices], thetas[:, rest] = points.points, rows[:, ESTIMATES]
        judged = _by_statistic(
            chosen, cast(Test, test), list(map(Restricted, thetas, rows[:, VALUE], rows[:, SETTLED])), n_jobs
        )
    else:
        judged = _by_criterion(chosen, rows[:, VALUE], len(rest), alpha)

    failed, notes = rows[:, SETTLED] == 0, []
    if failed.any():
        doubtful = np.sum(failed & (judged.pvalue < alpha))
        notes.append(
            f"At {failed.sum()} points the criterion is undefined or the re-estimation did not converge. "
            f"{doubtful} of them are rejected, perhaps wrongly. Raise `n_starts`, or bound the other parameters."
        )
        if doubtful:
            warn(notes[-1], ConvergenceWarning)
    if alpha <= judged.best < NEARLY_EMPTY * alpha:
        notes.append(
            f"The model is almost rejected even at the estimate (p = {judged.best:.3f}). A small set then shows a poor "
            "fit, not a precise estimate."
        )
    table = pd.DataFrame(points.points, columns=names)
    return ConfidenceSet(
        table=table.assign(stat=judged.stat, pvalue=judged.pvalue, accepted=judged.pvalue >= alpha),
        estimates=pd.DataFrame(rows[:, ESTIMATES], columns=parameters.labels(rest)),
        names=names,
        alpha=alpha,
        df=judged.reference.df,
        df_denom=judged.reference.df_denom,
        n_failed=int(failed.sum()),
        _setting=Setting(
            system=estimate.system,
            theta=estimate.theta,
            grid=points,
            rest=rest,
            test=chosen.name,
            wald=wald_intervals(estimate.params, estimate.bse, alpha).reindex(names),
            best_pvalue=judged.best,
            covers_every_equation=getattr(estimate, "covers_every_equation", True),
            facts=estimate.sample_facts
            | ({"Bootstrap": f"{draws} draws"} if (draws := judged.reference.draws) else {}),
            notes=notes + judged.notes,
        ),
    )


class _Judged(NamedTuple):
    """Each point's statistic and p-value, and the `best` p-value, which is the estimate's."""

    stat: Array
    pvalue: Array
    reference: NullDistribution
    best: float
    notes: list[str]


def _by_criterion(inversion: Inversion, values: Array, n_estimated: int, alpha: float) -> _Judged:
    reference, values = inversion.reference, np.maximum(values, 0.0)
    reference = reference if reference.df_denom else replace(reference, df=reference.df - n_estimated)
    stat, best = values / reference.df if reference.df_denom else values, reference.pvalue(inversion.estimate.fit.value)
    return _Judged(stat, reference.pvalue(values), reference, float(best), _on_the_weights(inversion, reference, alpha))


def _by_statistic(tests: Tests, test: Test, points: list[Restricted], n_jobs: int | None) -> _Judged:
    stat, pvalue = np.array([(one.stat, one.pvalue) for one in run(test, points, n_jobs, "tests")]).T
    best, notes = test(test.best), general_notes(tests, test) + beaten(test, min(points, key=lambda found: found.value))
    return _Judged(stat, pvalue, NullDistribution(best.df, draws=tests.draws), best.pvalue, notes)


def _complete(request: GridRequest, estimate: Estimate) -> Grid:
    parameters = estimate.system.parameters
    for i in request.indices if isinstance(estimate, MomentEstimate) else ():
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


def indeterminacy_indicator(found: ConfidenceSet, at: Any, n_jobs: int | None) -> IndeterminacyIndicator:
    """Classify each point of a set's grid, with the other parameters held where `at` says."""
    setting = setting_of(found)
    if not setting.covers_every_equation:
        raise SolutionError(ONLY_SOME_EQUATIONS)
    return indicator_by(found, setting.system, setting.theta, at, n_jobs)
