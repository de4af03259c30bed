"""Lubik and Schorfheide's posterior probability of determinacy.

The posterior over all regions is sampled a region at a time, and the parts are weighed by prior mass times marginal
likelihood. A region that holds a millionth of the posterior then has as good a sample as the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.analysis.probability.degrees import PriorRegion, Reach, prior_reach, region_names, remote_regions
from nkdet.analysis.probability.results import DeterminacyProbability
from nkdet.analysis.source import Source
from nkdet.estimators.bayes.bayes_estimate import BayesEstimate, estimate_bayes
from nkdet.estimators.bayes.mode import posterior_of
from nkdet.estimators.bayes.posterior import MASS_DRAWS, distinct_peaks, search_from, usable_draws
from nkdet.estimators.bayes.sampling import CHAIN_OPTIONS, MANY_PARAMETERS, SMC_OPTIONS, BayesOptions
from nkdet.estimators.specification import Specification
from nkdet.exceptions import EstimationError, InferenceWarning, check_count, read_options, warn
from nkdet.formula.declaration import read_names
from nkdet.formula.system import System
from nkdet.replications import parallel
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.sunspots import form_in_words, with_sunspots

NOTABLE_MASS = 0.02
"""A share of the prior outside all regions that is worth a note."""

REMOTE_STARTS, NOTABLE_ODDS = 3, 0.01
"""The searches in a region that was not sampled, and the odds by Laplace's approximation at which it matters."""

NEGLIGIBLE_ODDS = 1e-5
"""In a large model, a further region with lower odds than this is not sampled."""

SHORTER_CHAINS = {"draws": 600, "burn": 400}
"""In a large model each draw is slow, and the odds need fewer than a posterior's tails do."""

EVIDENCE = "log marginal likelihood"


def with_named_sunspots(system: System, sunspots: Any) -> System:
    """The model with these sunspots, or with its own."""
    if sunspots is None:
        return system
    names, own = read_names("sunspots", sunspots), system.declaration
    if system.is_mixed and names:
        return system.with_sunspots(names, {}, {}, {}, own.form, own.centre)
    return with_sunspots(system, names)


def determinacy_probability(
    source: Source, priors: Mapping[str, Any] | None, sunspots: Any, *, seed: Seed, options: Mapping[str, Any]
) -> DeterminacyProbability:
    """Fit each region that the prior reaches, and weigh its marginal likelihood by its prior mass."""
    spec, options, streams = source.spec, dict(options), Streams(seed)
    named = with_named_sunspots(spec.system, sunspots)
    if not named.sunspots:
        raise EstimationError(
            "Name the forecast errors that become sunspots under indeterminacy, as in sunspots=['pi'], or call this "
            "on model.with_sunspots(form='lubik_schorfheide', centre=...)."
        )
    if "region" in options:
        raise EstimationError("determinacy_probability fits both regions itself. Drop `region`.")
    start, n_starts = options.pop("start", None), options.pop("n_starts", None)
    if n_starts is not None:
        check_count("n_starts", n_starts)
    is_large = len(named.parameters.free) >= MANY_PARAMETERS
    usual = "hmc" if is_large and not options.keys() & set(SMC_OPTIONS) else "smc"
    options.setdefault("sampler", "metropolis" if options.keys() & set(CHAIN_OPTIONS) and not is_large else usual)
    if is_large and options["sampler"] == "hmc":
        options = SHORTER_CHAINS | options
    read_options(BayesOptions, options, "determinacy_probability")
    priors = spec.with_sunspots(named).priors if priors is None else priors
    reach = prior_reach(named, priors, streams)
    fits: dict[tuple[str, ...], BayesEstimate] = {}
    negligible = []
    with parallel.progress(len(reach.regions), "regions") as advance:
        for key in sorted(reach.regions, key=lambda key: key not in ((), named.sunspots)):
            region, possible = reach.regions[key], reach.degrees == len(key)
            chosen = BayesOptions(region.priors, **options)
            if is_large and len(fits) > 1:
                odds = _log_mass(spec, region, chosen, region.draws(streams, False, possible)) - _log_integral(fits)
                if odds < math.log(NEGLIGIBLE_ODDS):
                    negligible.append(_left_out(key, odds))
                    advance(1)
                    continue
            lacking = named.parameters.position.keys() - region.system.parameters.position.keys()
            own = None if start is None else {name: value for name, value in start.items() if name not in lacking}
            fits[key] = estimate_bayes(
                spec.variant(region.system),
                own,
                chosen,
                n_starts=n_starts,
                seed=streams.root,
                possible=possible,
                explore=True,
            )
            advance(1)
    fits = {key: fits[key] for key in reach.regions if key in fits}

    by_region, error = _weigh(list(fits.values()))
    total = _log_integral(fits)
    overlooked = [
        doubt
        for region in remote_regions(named, priors, reach, streams).values()
        if (doubt := _doubt(spec, region, BayesOptions(region.priors, **options), total, streams))
    ]
    degrees = np.array([len(key) for key in fits])
    by_degree = pd.DataFrame({degree: _pooled(by_region[degrees == degree]) for degree in np.unique(degrees)}).T
    table = pd.DataFrame({"determinate": by_region.iloc[0], "indeterminate": _pooled(by_region[1:])}).T
    names, masses = region_names(fits), table["prior mass"]
    published = {names[key]: source.publish(fit) for key, fit in fits.items()}
    sunspots_in_words = form_in_words(named).strip() or ", ".join(named.sunspots)
    return DeterminacyProbability(
        probability=float(by_degree["posterior probability"][0]),
        probability_se=error,
        prior_probability=float(masses.iloc[0] / masses.sum()),
        log_bayes_factor=float(table[EVIDENCE].iloc[0] - table[EVIDENCE].iloc[1]),
        determinate=published["determinate"],
        indeterminate=published[names[named.sunspots]],
        fits=published,
        converged=not overlooked and not any(fit.sampling_failures for fit in fits.values()),
        table=table,
        by_degree=by_degree.rename_axis("degree"),
        by_region=by_region.set_axis(list(published)),
        _facts=fits[()].sample_facts | {"Sunspots": sunspots_in_words, "Sampler": str(options["sampler"])},
        _notes=overlooked + _notes(fits, reach) + negligible,
    )


def _left_out(sunspots: tuple[str, ...], odds: float) -> str:
    why = f"its log posterior odds are about {odds:.0f}, by Laplace's approximation"
    if not math.isfinite(odds):
        why = "no draw of the prior there has a likelihood"
    return f"Indeterminacy in {', '.join(sunspots)} is left out: {why}."


def _log_integral(fits: Mapping[tuple[str, ...], BayesEstimate]) -> float:
    """Of likelihood times prior over the regions that were sampled."""
    each = [fit.sampled.log_marginal_likelihood + math.log(fit.sampled.mass.admissible) for fit in fits.values()]
    return float(special.logsumexp(each))


def _log_mass(
    spec: Specification, region: PriorRegion, options: BayesOptions, drawn: tuple[Array, Array, Array]
) -> float:
    """The same over one region by Laplace's approximation, from searches that start at some of its `draws`."""
    posterior = posterior_of(spec.variant(region.system), None, options.posterior)[1]
    points = usable_draws(posterior.likelihood.system, *drawn)
    costs = posterior.objective().values(points)
    starts = [points[i] for i in np.argsort(costs)[:REMOTE_STARTS] if math.isfinite(costs[i])]
    peaks = distinct_peaks(posterior, search_from(posterior, starts)) if starts else []
    return max((peak.log_mass for peak in peaks), default=-math.inf)


def _doubt(spec: Specification, region: PriorRegion, options: BayesOptions, total: float, streams: Streams) -> str:
    """A warning if a region that was not sampled may matter, against the log integral `total` of those that were."""
    odds = _log_mass(spec, region, options, region.draws(streams, tails=True)) - total
    if odds < math.log(NOTABLE_ODDS):
        return ""
    message = (
        f"Indeterminacy in {', '.join(region.system.sunspots)} has too little prior mass to be sampled, and is left "
        f"out, but the data give it log posterior odds of about {odds:.0f} against all the rest. So the probability of "
        "determinacy is too high. Widen the priors so that they reach that region, or exclude it with `bounds`."
    )
    warn(message, InferenceWarning)
    return message


def _weigh(fits: list[BayesEstimate]) -> tuple[pd.DataFrame, float]:
    """A row for each region, and the Monte Carlo error of the probability of determinacy."""
    sampled = [fit.sampled for fit in fits]
    mass = np.array([one.mass.region for one in sampled])
    evidence = np.array([one.log_marginal_likelihood for one in sampled])
    errors = np.array([one.log_marginal_likelihood_se for one in sampled])
    shares = special.softmax(evidence + np.log(mass))
    # The marginal likelihood was divided by the mass, so the error of that drops out of their product.
    variances = np.maximum(errors**2 - (1 / mass - 1) / MASS_DRAWS, 0.0)
    slopes = shares[0] * np.append(shares[1:].sum(), shares[1:])
    columns = {
        "prior mass": mass,
        EVIDENCE: evidence,
        "Laplace": [one.log_marginal_laplace for one in sampled],
        "posterior probability": shares,
        "error of the log": errors,
    }
    return pd.DataFrame(columns), math.sqrt(slopes**2 @ variances)


def _pooled(rows: pd.DataFrame) -> pd.Series:
    """The row of several regions together."""
    pooled, prior = rows.sum(), np.log(rows["prior mass"] / rows["prior mass"].sum())
    for column in (EVIDENCE, "Laplace"):
        pooled[column] = special.logsumexp((rows[column] + prior).to_numpy())
    shares = special.softmax((rows[EVIDENCE] + prior).to_numpy())
    pooled["error of the log"] = np.linalg.norm(shares * rows["error of the log"].to_numpy())
    return pooled


def _notes(fits: Mapping[tuple[str, ...], BayesEstimate], reach: Reach) -> list[str]:
    notes, said = [], [fit.failures + fit.remarks for fit in fits.values()]
    common = [note for note in said[0] if all(note in own for own in said)]
    for (key, name), own in zip(region_names(fits).items(), said, strict=True):
        fit = f"{name[0].upper()}{name[1:]} fit"
        notes += [f"{fit}: {note}" for note in own if note not in common]
        if borrowed := reach.regions[key].borrowed:
            notes.append(f"{fit}: the priors of {', '.join(borrowed)} follow those of the first sunspot.")
    if (unstable := np.mean(reach.degrees < 0)) > NOTABLE_MASS:
        notes.append(f"{unstable:.0%} of the prior has no stable solution, and is left out.")
    if missed := np.mean(~reach.claimed & (reach.degrees > 0)):
        notes.insert(
            0,
            f"{missed:.2%} of the prior is indeterminate in a way that these sunspots do not select, and is left out, "
            "which favours determinacy. Name other `sunspots`, or tighten the priors.",
        )
        if missed > NOTABLE_MASS:
            warn(notes[0], InferenceWarning)
    if missing := [
        name
        for fit in fits.values()
        for name in fit.system.with_news().parameters.names
        if name not in fit.system.parameters.names
    ]:
        notes.insert(
            0,
            "Under indeterminacy the named forecast errors do not respond to the exogenous columns, which favours "
            f"determinacy. Free {', '.join(dict.fromkeys(missing))} in with_sunspots(params=...), with priors.",
        )
        warn(notes[0], InferenceWarning)
    return [
        *notes,
        *common,
        "Every region takes the equations to be right. Missing dynamics can pass for indeterminacy.",
        "The probability depends on the priors of the sunspots' parameters, which only one side has.",
    ]
