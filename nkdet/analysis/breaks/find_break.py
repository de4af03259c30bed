"""The likeliest date for a change in some parameters, with a p-value that allows for the search.

The statistic is the largest likelihood ratio over the dates (Andrews, 1993). Its null distribution is simulated from
the scores at each date (Hansen, 1996), so nothing is refitted for it. The confidence set inverts the ratio between
dates (Siegmund, 1988).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nkdet import thresholds
from nkdet._typing import Array
from nkdet.analysis.breaks import likelihood_ratio as ratio
from nkdet.analysis.breaks.path import Candidate, Path
from nkdet.analysis.breaks.results import BreakSearch
from nkdet.analysis.breaks.scores import Scores, as_exact, spread_factor, steady_volatility_pvalue, whitened_errors
from nkdet.analysis.source import Source
from nkdet.estimators.dates import check_dates, frequency
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.ml.ml_estimate import MLEstimate, estimate_ml
from nkdet.exceptions import (
    ConvergenceWarning,
    DataError,
    EstimationError,
    FormulaError,
    check_level,
    held_warnings,
    read_options,
    warn,
)
from nkdet.formula.declaration import Break, read_names
from nkdet.formula.timeline import check_breaks
from nkdet.optimize.multistart import usable
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue
from nkdet.replications.parallel import Seed, Streams

DRAWS = 1999


def _candidates(narrow: MLEstimate, names: tuple[str, ...], trim: float) -> list[Candidate]:
    system, sample, found = narrow.system, narrow.sample, []
    if not names:
        raise FormulaError("`names` is empty. List the parameters that may change, as in ['phi_pi'].")
    if not (isinstance(trim, float) and 0 < trim < 0.5):
        raise EstimationError(f"trim must lie between 0 and 0.5 (0.15 for 15%), not {trim!r}.")
    rows, freq = narrow.likelihood.kept, frequency(sample.index)
    rows = rows[np.isfinite(sample.values[rows]).any(axis=1)]
    check_breaks(
        [Break(sample.first + int(rows[len(rows) // 2]), None, names, freq)],
        system.plain.parameters,
        system.equations.derived,
    )
    cut = max(math.ceil(trim * len(rows) - 1e-9), 1)
    for row in rows[cut : len(rows) - cut + 1].tolist():
        # A date is passed over if one of these parameters already changes there, or too few periods follow.
        with suppress(FormulaError, DataError):
            wider = system.with_breaks([Break(sample.first + row, None, names, freq)], {}, {}, {})
            check_dates(wider, sample)
            found.append(
                Candidate(row, narrow.likelihood.for_system(wider), *ratio.embedded(system, narrow.theta, wider))
            )
    if not found:
        raise DataError(
            f"No date leaves enough periods on both sides for {', '.join(names)}. Name fewer, or use a longer sample."
        )
    return found


def _largest(parts: Sequence[Array], draws: Array) -> Array:
    return np.asarray(np.max([np.sum((draws @ part) ** 2, axis=1) for part in parts], axis=0))


def find_break(
    source: Source, names: Any, *, trim: float, alpha: float, seed: Seed, options: Mapping[str, Any]
) -> BreakSearch:
    """Fit by ML with the break at each date in turn."""
    check_level(alpha)
    names, streams, options = read_names("names", names), Streams(seed), dict(options)
    n_starts = options.pop("n_starts", None)
    if isinstance(source.own, MLEstimate) and not options:
        narrow = source.own
    else:
        chosen = read_options(MLOptions, options, "find_break")
        narrow = estimate_ml(source.spec, source.theta, chosen, n_starts=n_starts, seed=streams.root, others=[])
    notes = []
    if narrow.cost_of_demeaning > ratio.HARMLESS_DEMEANING:
        narrow = narrow.with_means
        notes.append(f"{ratio.MEANS}So every fit estimates them, as `offset.<series>` from those.")
    candidates = _candidates(narrow, names, trim)
    by_date = Path(candidates, narrow.options.region)
    fits = by_date.fits
    with parallel.progress(len(candidates), "dates") as advance:
        for i, one in enumerate(candidates):
            by_date.search(i, one.point)
            advance(1)

    def ratios() -> Array:
        return np.array([math.nan if fit is None else 2 * (narrow.fit.value - fit.value) for fit in fits])

    if np.isnan(ratios()).all():
        raise EstimationError("The model with the break has no likelihood at the estimates without it. Fit it again.")
    by_date.explore(streams(2))
    searched: dict[int, MLEstimate] = {}
    doubts: dict[int, str] = {}
    while (best := int(np.nanargmax(ratios()))) not in searched:
        # The statistic and the set of dates both rest on the best date's fit, so that gets a full search.
        doubts[best] = by_date.explore_at(best, thresholds.FULL_SEARCH, streams(2, best)).doubt
        one, known = candidates[best], fits[best]
        assert known is not None
        with held_warnings():
            spec = narrow.spec.variant(one.likelihood.system)
            searched[best] = estimate_ml(
                spec, known.theta, narrow.options, n_starts=n_starts, seed=streams.root, others=[one.point]
            )
        by_date.keep(best, searched[best].fit)
        fits[best] = searched[best].fit
        by_date.spread(best, searched[best].theta)
    wider, path = searched[best], pd.Series(ratios(), narrow.sample.index[[one.row for one in candidates]], name="LR")
    stat, rng = float(path.iloc[best]), streams(1)

    scores = [Scores.at(as_exact(one.likelihood), one.point, one.nuisance) for one in candidates]
    draws = _largest([one.directions for one in scores], rng.standard_normal((DRAWS, len(scores[0].directions))))
    errors, factor = whitened_errors(as_exact(wider.likelihood), wider.theta), 1.0
    pvalue = plain = float(bootstrap_pvalue(stat, draws))
    if steady_volatility_pvalue(errors) < ratio.UNSTEADY:
        factor = spread_factor(errors)
        if ratio.tests_spreads(wider.system, candidates[best].nuisance) or not scores[best].can_reject:
            pvalue = float(bootstrap_pvalue(stat / factor, draws))
            notes.append(ratio.SCALED.format(factor=factor))
        else:
            signs, largest = (
                rng.choice([-1.0, 1.0], size=(DRAWS, len(scores[0].robust))),
                max(one.statistic for one in scores),
            )
            robust = float(bootstrap_pvalue(largest, _largest([one.robust for one in scores], signs)))
            pvalue = max(plain, robust)
            notes.append(ratio.ROBUST.format(plain=plain, robust=robust))
    if failed := [str(date) for date, fit in zip(path.index, fits, strict=True) if fit is None or not usable(fit)]:
        notes.append(
            f"The search did not converge at {len(failed)} dates, first at {failed[0]}. The ratio may be too low there."
        )
        warn(f"find_break: {notes[-1]}", ConvergenceWarning)
    if doubts[best]:
        notes.append(f"The search at the likeliest date is not settled: {doubts[best]}. Set `bounds`, or fix more.")
        warn(f"find_break: {notes[-1]}", ConvergenceWarning)
    if best in (0, len(path) - 1):
        notes.append("The likeliest date is the first or the last that `trim` allows, so the break may lie beyond it.")
    wider.announce()
    notes += [
        f"The fit {label} the break: {one}"
        for label, fit in (("without", narrow), ("with", wider))
        for one in fit.search_failures
    ]
    threshold = stat + 2 * factor * math.log(1 - math.sqrt(1 - alpha))
    return BreakSearch(
        names=list(names),
        date=path.index[best],
        stat=stat,
        df=len(wider.names) - len(narrow.names),
        pvalue=pvalue,
        dates=path.index[~(path < threshold)],
        path=path,
        alpha=alpha,
        results=source.publish(wider),
        n_failed=len(failed),
        _threshold=threshold,
        _facts=narrow.sample_facts
        | {"Likelihood": narrow.likelihood_in_words, "Dates searched": f"{len(path)}, {100 * trim:g}% trimming"},
        _notes=notes,
    )
