"""`robust_test`, and its inversion for one parameter at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.robust.inversion import Accepted, Line, invert, under_null
from nkdet.analysis.robust.restriction import Restricted
from nkdet.analysis.robust.results import RobustTest
from nkdet.analysis.robust.statistics import K_SHARE, Test, Tests
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.exceptions import ConvergenceWarning, EstimationError, InferenceWarning, check_count, check_level, warn
from nkdet.formula.declaration import read_names, read_values
from nkdet.replications.parallel import Seed, Streams, on_one_thread, run
from nkdet.report.intervals import Intervals

REJECTS = 0.01
"""The level at which the equations themselves are called into doubt."""

BEATEN = 0.01
"""A null whose criterion is this far below the fit's has found a better optimum."""


@on_one_thread
def robust_test(
    source: Source, null: Any, statistic: str | None, *, n_starts: int, seed: Seed, options: Mapping[str, Any]
) -> RobustTest:
    """Test values of some parameters, with the others re-estimated."""
    if not (wanted := read_values("null", null)):
        raise EstimationError("The null is empty. Give it a value, as in {'phi_pi': 1}.")
    check_count("n_starts", n_starts)
    parameters = source.system.parameters
    parameters.vector({name: value for name, value in wanted.items() if name in parameters.position}, "null")
    tests = Tests(source, statistic, streams := Streams(seed), options)
    test, estimate = tests.of(list(wanted)), tests.estimate
    found = under_null(
        test.restriction, np.array(list(wanted.values())), [*estimate.optima, test.best.theta], n_starts, streams
    )
    words = ", ".join(f"{name} = {value:g}" for name, value in wanted.items())
    if not math.isfinite((outcome := test(found)).stat):
        raise EstimationError(
            f"No values of the other parameters were found that give {words} and a criterion: the null may lie outside "
            "their bounds, or where the model has no solution. Test another value, or raise `n_starts`."
        )
    notes = general_notes(tests, test) + beaten(test, found)
    if estimate is not source.own and isinstance(estimate, GMMEstimate):
        notes.append(f"The test rests on a new fit by continuous updating with weight={estimate.options.weight!r}.")
    if not found.converged:
        notes.append("The search under the null did not converge, so the test may reject wrongly. Raise `n_starts`.")
        warn(notes[-1], ConvergenceWarning)
    rest = test.restriction.rest
    return RobustTest(
        f"{tests.name} test",
        words,
        outcome.stat,
        outcome.df,
        outcome.pvalue,
        outcome.asymptotic_pvalue,
        bootstrap=tests.draws,
        notes=tuple(notes),
        statistic=tests.statistic,
        parts=pd.DataFrame.from_dict(outcome.parts, orient="index", columns=["stat", "df", "pvalue"]),
        params=pd.Series(found.theta[rest], index=estimate.system.parameters.labels(rest), name="params"),
        converged=found.converged,
    )


def beaten(test: Test, found: Restricted) -> list[str]:
    """A note and a warning if the fit is not the best optimum."""
    if not found.value < test.best.value - BEATEN:
        return []
    note = (
        f"A better fit than the estimates was found, by {test.best.value - found.value:.3g} in the criterion, so the "
        "test may accept too much. Fit again with more `n_starts`."
    )
    warn(note, ConvergenceWarning)
    return [note]


def general_notes(tests: Tests, test: Test) -> list[str]:
    """What to know of any result from these tests. It warns if the equations are rejected."""
    notes, estimate = [], tests.estimate
    if tests.statistic == "k":
        notes.append(f"K has {K_SHARE:.0%} of the level, and JK, which tests the other moments, has the rest.")
    if tests.n_failed:
        notes.append(f"The statistic is undefined in {tests.n_failed} bootstrap samples, which count as the largest.")
        warn(notes[-1], ConvergenceWarning)
    if not isinstance(estimate, GMMEstimate):
        if not estimate.system.sunspots:
            notes.append("Where the model is indeterminate, the likelihood is that of its solution without sunspots.")
        return notes
    if not tests.draws and estimate.options.weight == "hac":
        notes.append(
            "Without the bootstrap, kernel weights can make this test reject far too seldom in a short sample."
        )
    if (fit := test(test.best).parts.get("JK", (0.0, 0, 1.0))[2]) < REJECTS:
        notes.append(
            f"The other moments reject the equations even at the estimate (p = {fit:.4f}). This inference takes them "
            "to hold, so a rejection or a small set may only show that they do not."
        )
        warn(notes[-1], InferenceWarning)
    return notes


@on_one_thread
def robust_conf_int(
    source: Source,
    names: Any,
    alpha: float,
    statistic: str | None,
    *,
    n_starts: int,
    seed: Seed,
    n_jobs: int | None,
    options: Mapping[str, Any],
) -> pd.DataFrame:
    """Invert the test for each parameter. `attrs` has the `test` in words, and `notes`."""
    check_level(alpha)
    check_count("n_starts", n_starts)
    tests = Tests(source, statistic, Streams(seed), options)
    estimate = tests.estimate
    names = _estimated(estimate) if names is None else list(read_names("names", names))
    if not names:
        raise EstimationError("`names` is empty. Name a parameter, or leave it out for all of them.")
    lines = [_line(tests, name, alpha, n_starts) for name in names]
    found = dict(zip(names, run(invert, lines, n_jobs, "intervals"), strict=True))
    rows = [
        (*(_hull(one.pieces)), one.pieces, _shape(one, line)) for one, line in zip(found.values(), lines, strict=True)
    ]
    table = pd.DataFrame(rows, index=names, columns=["lower", "upper", "pieces", "shape"])
    table.attrs["test"] = tests.in_words
    table.attrs["notes"] = general_notes(tests, lines[0].test) + _refit_note(found, lines, source, estimate)
    table.attrs["notes"] += _notes(found, lines, estimate)
    return table


def _estimated(estimate: Estimate) -> list[str]:
    """The free parameters, and the `:=` ones that those move."""
    slopes = zip(estimate.system.derived, estimate.derived[1] if estimate.system.derived else (), strict=True)
    return [*estimate.names, *(name for name, row in slopes if row[estimate.fit.free].any())]


def _line(tests: Tests, name: str, alpha: float, n_starts: int) -> Line:
    test, estimate = tests.of([name]), tests.estimate
    restriction, parameters = test.restriction, estimate.system.parameters
    lower, upper = -math.inf, math.inf
    if len(restriction.held):
        lower, upper = float(parameters.lower[restriction.held[0]]), float(parameters.upper[restriction.held[0]])
    slopes = restriction.slopes(estimate.theta)[:, np.isin(restriction.columns, estimate.fit.free)]
    error, size = (
        estimate.covariance.errors(slopes)[0],
        max(abs(restriction.values(estimate.theta)[0]), restriction.scale[0]),
    )
    step = float(min(error, size) if error > 0 else size / 10)
    return Line(
        test=test,
        lower=lower,
        upper=upper,
        step=step,
        optima=[*estimate.optima, test.best.theta],
        alpha=alpha,
        n_starts=n_starts,
        streams=tests.streams,
        landmarks=tests.landmarks,
    )


def _hull(pieces: Intervals) -> tuple[float, float]:
    return (pieces[0][0], pieces[-1][1]) if pieces else (math.nan, math.nan)


def _shape(found: Accepted, line: Line) -> str:
    if not (pieces := found.pieces):
        return "empty"
    flags = [f"in {len(pieces)} pieces"] if len(pieces) > 1 else []
    ends = {"below": (pieces[0][0], line.lower), "above": (pieces[-1][1], line.upper)}
    for words, infinite in (("unbounded {}", True), ("cut off {} by the bounds", False)):
        if sides := [side for side, (end, bound) in ends.items() if end == bound and math.isinf(end) == infinite]:
            flags.append(words.format(sides[0] if len(sides) == 1 else "both ways"))
    if found.limits:
        flags.append("cut off by the values that the model admits")
    return ", ".join(flags) or "an interval"


def _leaves_out(found: Accepted, line: Line, theta: Array) -> bool:
    value, slack = line.test.restriction.values(theta)[0], 1e-5 * line.step
    return bool(found.pieces) and not any(low - slack <= value <= high + slack for low, high in found.pieces)


def _refit_note(found: Mapping[str, Accepted], lines: list[Line], source: Source, estimate: Estimate) -> list[str]:
    if source.own is None or source.own is estimate:
        return []
    how = (
        f"continuous updating with weight={estimate.options.weight!r}"
        if isinstance(estimate, GMMEstimate)
        else "maximum likelihood"
    )
    apart = [
        name for (name, one), line in zip(found.items(), lines, strict=True) if _leaves_out(one, line, source.theta)
    ]
    left_out = f" That of {', '.join(apart)} leaves out this fit's estimate." * bool(apart)
    return [f"The sets come from a new fit by {how}.{left_out}"]


def _notes(found: Mapping[str, Accepted], lines: list[Line], estimate: Estimate) -> list[str]:
    gains = [one.least.value - line.test.best.value for one, line in zip(found.values(), lines, strict=True)]
    notes, outside = beaten(lines[np.argmin(gains)].test, list(found.values())[np.argmin(gains)].least), []
    for (name, one), line in zip(found.items(), lines, strict=True):
        is_estimated = len(line.test.restriction.columns) == len(estimate.fit.free)
        outside += [name] * (is_estimated and _leaves_out(one, line, estimate.theta))
    if empty := [name for name, one in found.items() if not one.pieces]:
        notes.append(f"Every value of {', '.join(empty)} is rejected, and with that the model or its bounds.")
        warn(notes[-1], InferenceWarning)
    if outside:
        cause = (
            f"{', '.join(estimate.on_bounds)} would go beyond the bounds"
            if estimate.on_bounds
            else "the model fits poorly there"
        )
        notes.append(f"The set of {', '.join(outside)} leaves out the estimate, probably because {cause}.")
        warn(notes[-1], InferenceWarning)
    if jumps := [f"{name} = {end:.4g}" for name, one in found.items() for end in one.jumps]:
        notes.append(
            f"The p-value jumps over the level at {', '.join(jumps)}: there the others move to another optimum."
        )
    is_open = any(np.isinf(one.pieces).any() or len(one.pieces) > 1 for one in found.values())
    if is_open and isinstance(estimate, GMMEstimate) and estimate.options.weight == "hac":
        notes.append("Kernel weights lose power with many instruments. weight='ma' often gives shorter sets.")
    if not isinstance(estimate, GMMEstimate) and any(len(one.pieces) > 1 for one in found.values()):
        notes.append(
            "The score test accepts around every optimum that is not far below the best, which gives pieces away from "
            "the estimate. Bound the parameters that have a natural range."
        )
    if doubtful := [name for name, one in found.items() if one.doubtful]:
        notes.append(
            f"At some values of {', '.join(doubtful)} a search did not converge, or two disagreed, so the set may "
            "be too small. Raise `n_starts`, or bound the other parameters."
        )
        warn(notes[-1], ConvergenceWarning)
    return notes
