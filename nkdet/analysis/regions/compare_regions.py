"""The best determinate fit against the best indeterminate one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from nkdet.analysis.regions.best_fits import INCONCLUSIVE, Regions
from nkdet.analysis.regions.estimation import estimate_regions
from nkdet.analysis.regions.limits import on_bounds
from nkdet.analysis.regions.results import RegionComparison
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
    doubts, degree = regions.doubts(alpha), regions.degree
    fits = {"determinate": regions.determinate} if regions.determinate else {}
    fits |= {f"indeterminate, degree {one}": fit for one, fit in regions.indeterminate.items()}
    own = {label: fit.by_regime[regions.regime] for label, fit in fits.items()}
    rows: dict[str, dict[str, Any]] = {
        label: {
            "log-likelihood": -fit.fit.value,
            "parameters": len(fit.names),
            "sunspots": ", ".join(own[label][0].sunspots),
            "spectral radius": spectral_radius(own[label][0], fit.theta[own[label][1]]),
            "searches that agree": regions.agreeing[len(own[label][0].sunspots)],
            "on the edge": fit.fit.search.best.status == EDGE,
        }
        for label, fit in fits.items()
    }
    best = regions.best
    notes = outlier_notes(best.surprises)
    if regions.is_complete and regions.volatility > NOTABLE_VOLATILITY:
        notes.append(f"The shocks' volatility changes, so the p-values take LR divided by {regions.volatility:.2f}.")
    if regions.determinate and rows["determinate"]["spectral radius"] > ON_BOUNDARY:
        notes.append("The determinate fit lies on the boundary of its region.")
    shown = {"determinate": regions.determinate, "indeterminate": regions.indeterminate.get(degree or 0)}
    for name, fit in shown.items():
        if fit is not None and (
            ends := ", ".join(f"{one} = {bound:g}" for one, bound in on_bounds(fit.system, fit.theta))
        ):
            notes.append(f"On a bound in the {name} fit: {ends}.")
    facts, timeline = best.sample_facts | {"Likelihood": best.likelihood_in_words}, best.system.timeline
    if any(timeline.eras):
        facts["Regime tested"] = timeline.label(regions.regime)
    elif best.system.declaration.offsets and not source.system.declaration.offsets:
        notes.append(
            "The series are so persistent that their sample means mislead, so both fits estimate the means, as "
            "`offset.<series>` from those."
        )
    if skipped := sorted(regions.allowed - {0, *regions.indeterminate}):
        notes.append(f"The bounds also allow indeterminacy of degree {', '.join(map(str, skipped))}, which has no fit.")
    return RegionComparison(
        favours=INCONCLUSIVE if doubts else regions.tested(alpha),
        reason=_reason(regions, alpha, doubts),
        stat=math.nan if degree is None else regions.ratio(degree),
        pvalue_determinacy=regions.pvalue_determinacy,
        pvalue_indeterminacy=regions.pvalue_indeterminacy,
        alpha=alpha,
        determinate=None if regions.determinate is None else source.publish(regions.determinate),
        indeterminate=None if degree is None else source.publish(regions.indeterminate[degree]),
        degree=degree,
        by_degree={one: source.publish(fit) for one, fit in regions.indeterminate.items()},
        assumed_away=regions.assumed_away,
        volatility=regions.volatility,
        table=pd.DataFrame.from_dict(rows, orient="index"),
        failures=doubts,
        notes=notes,
        _facts=facts,
        _coefficients=best.system.parameters.labels(best.system.parameters.coefficients),
    )


def _reason(regions: Regions, alpha: float, doubts: list[str]) -> str:
    if regions.assumed_away:
        return (
            f"{regions.assumed_away.capitalize()} is assumed away, not rejected: no such point was found inside the "
            "bounds, given the equations and the fixed values."
        )
    if doubts:
        return (
            f"The fits cannot bear a conclusion, because {' and '.join(doubts)}. Set `bounds`, move parameters to "
            "`fixed`, or raise `n_starts`."
        )
    unique, many = (
        f"p = {pvalue:.3f}" if pvalue >= 0.001 else "p < 0.001"
        for pvalue in (regions.pvalue_determinacy, regions.pvalue_indeterminacy)
    )
    return {
        "determinate": f"The data reject indeterminacy ({many}), and allow determinacy ({unique}).",
        "indeterminate": f"The data reject determinacy ({unique}), and allow indeterminacy ({many}).",
        "inconclusive": (
            f"The data reject {'both' if regions.pvalue_determinacy < alpha else 'neither'} determinacy ({unique}) "
            f"{'and' if regions.pvalue_determinacy < alpha else 'nor'} indeterminacy ({many})."
        ),
    }[regions.tested(alpha)]
