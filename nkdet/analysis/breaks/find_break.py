"""The likeliest date for a change in some parameters, with a p-value that allows for the search.

The statistic is the largest likelihood ratio over the dates (Andrews, 1993). Its null distribution is simulated from
the scores at each date (Hansen, 1996), so nothing is refitted for it. The confidence set inverts the ratio between
dates (Siegmund, 1988).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.breaks import likelihood_ratio as ratio
from nkdet.analysis.breaks.results import BreakSearch
from nkdet.analysis.breaks.scores import Scores, as_exact, spread_factor, steady_volatility_pvalue, whitened_errors
from nkdet.analysis.source import Source
from nkdet.estimators.dates import check_dates, frequency
from nkdet.estimators.ml.maximum import Effort, MLOptions, fit_ml
from nkdet.estimators.ml.ml_estimate import MLEstimate, estimate_ml
from nkdet.estimators.ml.terrain import LikelihoodTerrain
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
from nkdet.formula.carry import carry_over
from nkdet.formula.declaration import Break, read_names
from nkdet.formula.timeline import check_breaks
from nkdet.likelihood.choice import Likelihood
from nkdet.optimize.hopping import explored
from nkdet.optimize.minimize import SKETCH
from nkdet.optimize.multistart import Fit, usable
from nkdet.replications import parallel
from nkdet.replications.draws import FAILED, bootstrap_pvalue
from nkdet.replications.parallel import Seed, Streams

DRAWS = 1999

EXPLORED_DATES, CARRIED = 7, 3
"""The search looks for other optima at this many dates, and carries this many from each to the dates beside it."""


class Candidate(NamedTuple):
    """A break before the row `row`, with the fit without it as `ratio.embedded` gives it."""

    row: int
    likelihood: Likelihood
    point: Array
    nuisance: Array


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


def _fit(one: Candidate, start: Array, region: str, known: Fit | None) -> Fit | None:
    """The better of a known fit and one from this start."""
    with suppress(*FAILED):
        fit = fit_ml(one.likelihood, start, region, Effort(n_starts=1, rng=None, exact_edge=False, sliding=SKETCH))
        return fit if known is None or fit.value < known.value - 1e-6 else known
    return known


def _spread(candidates: Sequence[Candidate], fits: list[Fit | None], begin: int, theta: Array, region: str) -> None:
    """Search from an optimum of one date at the next, in both directions, for as long as that gains anything."""
    for step in (1, -1):
        i, last = begin, theta
        while 0 <= i + step < len(fits):
            start = _at_another_date(candidates[i], last, candidates[i + step])
            i += step
            better = _fit(candidates[i], start, region, fits[i])
            if better is None or better is fits[i]:
                break
            fits[i], last = better, better.theta


def _names_after(one: Candidate) -> dict[str, str]:
    """What each parameter is called from the candidate's date on."""
    timeline = one.likelihood.system.timeline
    return timeline.names[timeline.regimes(one.likelihood.first + one.row, 1)[0]]


def _at_another_date(source: Candidate, theta: Array, target: Candidate) -> Array:
    """A start for `target`, whose new parameters take the values that follow the break in `source`."""
    old, new = source.likelihood.system, target.likelihood.system
    start, old_names = carry_over(old, theta, new), _names_after(source)
    for plain, name in _names_after(target).items():
        if name not in old.parameters.position:
            start[new.parameters.position[name]] = theta[old.parameters.position[old_names[plain]]]
    return start


def _explore(candidates: Sequence[Candidate], fits: list[Fit | None], region: str, rng: np.random.Generator) -> None:
    """Improve the fits by optima that no search from the fit without the break leads to."""
    for i in np.unique(np.linspace(0, len(candidates) - 1, EXPLORED_DATES).round().astype(int)).tolist():
        terrain, known = LikelihoodTerrain(candidates[i].likelihood, region), fits[i]
        optima = explored(terrain, [terrain.point(candidates[i].point if known is None else known.theta)], rng)
        for optimum in optima[:CARRIED]:
            theta = terrain.theta(optimum.x)
            fits[i] = _fit(candidates[i], theta, region, fits[i])
            _spread(candidates, fits, i, theta, region)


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
    candidates, region, fits = _candidates(narrow, names, trim), narrow.options.region, list[Fit | None]()
    with parallel.progress(len(candidates), "dates") as advance:
        for one in candidates:
            fits.append(_fit(one, one.point, region, None))
            advance(1)

    def ratios() -> Array:
        return np.array([math.nan if fit is None else 2 * (narrow.fit.value - fit.value) for fit in fits])

    if np.isnan(ratios()).all():
        raise EstimationError("The model with the break has no likelihood at the estimates without it. Fit it again.")
    _explore(candidates, fits, region, streams(2))
    searched: dict[int, MLEstimate] = {}
    while (best := int(np.nanargmax(ratios()))) not in searched:
        one, known = candidates[best], fits[best]
        assert known is not None
        with held_warnings():
            spec = narrow.spec.variant(one.likelihood.system)
            searched[best] = estimate_ml(
                spec, known.theta, narrow.options, n_starts=n_starts, seed=streams.root, others=[one.point]
            )
        fits[best] = searched[best].fit
        _spread(candidates, fits, best, searched[best].theta, region)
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
