"""The best determinate fit against the best indeterminate one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from nkdet import thresholds
from nkdet.analysis.regions.best_fits import Regions
from nkdet.analysis.regions.estimation import estimate_regions
from nkdet.analysis.regions.limits import on_bounds
from nkdet.analysis.regions.region_search import Region
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.regions.rule import favour, region_in_words
from nkdet.analysis.source import Source
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.outliers import outlier_notes
from nkdet.exceptions import ConvergenceWarning, EstimationError, check_count, check_level, warn
from nkdet.formula.declaration import read_names
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.optimize.minimize import EDGE
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.diffuse import Initialization
from nkdet.solution.status import spectral_radius

NOTABLE_VOLATILITY, ON_BOUNDARY = 1.1, 0.9995


def fit_regions(
    source: Source,
    sunspots: Sequence[str] | str | None = None,
    *,
    n_starts: int,
    seed: Seed,
    n_jobs: int | None,
    others: Sequence[Estimate] = (),
    presample: int | None = None,
    initialization: Initialization = None,
) -> dict[int, Regions]:
    """Search each region of each era, also from `others`. By default the filter starts as in the source's own fit."""
    check_count("n_starts", n_starts)
    own = source.own
    if isinstance(own, LikelihoodEstimate) and isinstance(own.likelihood, ExactLikelihood):
        presample = own.likelihood.options.presample if presample is None else presample
        initialization = own.likelihood.options.initialization if initialization is None else initialization
    options = MLOptions("exact", "determinate", presample=presample, initialization=initialization)
    hints = [(one.system, one.theta) for one in dict.fromkeys([own, *others]) if one and not one.ran_off]
    names = None if sunspots is None else read_names("sunspots", sunspots)
    return estimate_regions(source.spec, names, hints, options, n_starts=n_starts, streams=Streams(seed), n_jobs=n_jobs)


def compare_regions(
    source: Source,
    sunspots: Sequence[str] | str | None,
    alpha: float,
    *,
    at: Any,
    n_starts: int,
    seed: Seed,
    n_jobs: int | None,
    presample: int | None,
    initialization: Initialization,
) -> RegionComparison:
    """Test each region as a null, and warn if the fits cannot bear a conclusion."""
    check_level(alpha)
    eras = source.system.timeline.eras
    if at is None and any(eras):
        raise EstimationError(
            "With breaks in the coefficients, compare_regions needs a period `at` to say which regime. "
            "determinacy_test().by_regime concludes for each."
        )
    era = eras[source.spec.regime_at(at)]
    by_era = fit_regions(
        source,
        sunspots,
        n_starts=n_starts,
        seed=seed,
        n_jobs=n_jobs,
        presample=presample,
        initialization=initialization,
    )
    comparison = describe_regions(source, by_era[era], alpha)
    if comparison.failures:
        warn(f"compare_regions: {comparison.reason}", ConvergenceWarning)
    return comparison


def describe_regions(source: Source, regions: Regions, alpha: float) -> RegionComparison:
    """The comparison as users hold it."""
    evidence, best = regions.evidence, regions.best
    favoured, degree = favour(evidence, alpha), evidence.degree
    published = {one: source.publish(fit) for one, fit in regions.fits.items()}
    rows = {_label(one): _row(regions, one) for one in regions.fits}
    facts = best.sample_facts | {"Likelihood": best.likelihood_in_words}
    if any(best.system.timeline.eras):
        facts["Regime tested"] = best.system.timeline.label(regions.era)
    return RegionComparison(
        favours=favoured.word,
        reason=favoured.reason,
        stat=math.nan if degree is None else evidence.ratio(degree),
        pvalue_determinacy=evidence.pvalue_determinacy,
        pvalue_indeterminacy=evidence.pvalue_indeterminacy,
        alpha=alpha,
        determinate=published.get(0),
        indeterminate=None if degree is None else published[degree],
        degree=degree,
        by_degree={one: published[one] for one in evidence.degrees},
        assumed_away=evidence.assumed_away,
        volatility=evidence.volatility,
        table=pd.DataFrame.from_dict(rows, orient="index"),
        failures=favoured.failures,
        notes=_notes(source, regions, rows),
        _facts=facts,
        _coefficients=best.system.parameters.labels(best.system.parameters.coefficients),
    )


def _label(degree: int) -> str:
    return f"indeterminate, degree {degree}" if degree else "determinate"


def _row(regions: Regions, degree: int) -> dict[str, Any]:
    fit, tally = regions.fits[degree], regions.search.tally(Region(regions.era, degree))
    system, places = fit.by_regime[regions.era]
    return {
        "log-likelihood": -fit.fit.value,
        "parameters": len(fit.names),
        "sunspots": ", ".join(system.sunspots),
        "spectral radius": spectral_radius(system, fit.theta[places]),
        "searches that agree": tally.reached,
        "on the edge": fit.fit.search.best.status == EDGE,
        "searches": tally.searches,
    }


def _notes(source: Source, regions: Regions, rows: dict[str, dict[str, Any]]) -> list[str]:
    evidence, system = regions.evidence, regions.best.system
    notes = outlier_notes(regions.best.surprises)
    if evidence.is_complete and evidence.volatility > NOTABLE_VOLATILITY:
        notes.append(f"The shocks' volatility changes, so the p-values take LR divided by {evidence.volatility:.2f}.")
    if 0 in regions.fits and rows["determinate"]["spectral radius"] > ON_BOUNDARY:
        notes.append("The determinate fit lies on the boundary of its region.")
    for name, degree in (("determinate", 0), ("indeterminate", evidence.degree)):
        if degree in regions.fits:
            fit = regions.fits[degree]
            if ends := ", ".join(f"{one} = {bound:g}" for one, bound in on_bounds(fit.system, fit.theta)):
                notes.append(f"On a bound in the {name} fit: {ends}.")
    if system.declaration.offsets and not source.system.declaration.offsets and not any(system.timeline.eras):
        notes.append(
            "The series are so persistent that their sample means mislead, so both fits estimate the means, as "
            "`offset.<series>` from those."
        )
    for degree in regions.fits:
        tally, effort = regions.search.tally(Region(regions.era, degree)), thresholds.FULL_SEARCH
        ran_out = tally.turns >= effort.most_rounds * regions.search.choices.n_starts
        if ran_out and thresholds.CONFIRMATIONS <= tally.reached < effort.agreeing:
            notes.append(
                f"The search of {region_in_words(degree)} used all its rounds, and only {tally.reached} of its "
                f"{tally.searches} searches reached the best fit. A larger `n_starts` would make surer of it."
            )
    if skipped := sorted(evidence.allowed - {0, *evidence.degrees}):
        notes.append(f"The bounds also allow indeterminacy of degree {', '.join(map(str, skipped))}, which has no fit.")
    return notes
