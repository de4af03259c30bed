"""Lubik and Schorfheide's posterior probability of determinacy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy import special

from nkdet.core.bayes import BayesEstimate, BayesOptions, estimate_bayes
from nkdet.core.source import Source
from nkdet.exceptions import (
    EstimationError,
    check_count,
    read_options,
)
from nkdet.formula.declaration import read_names
from nkdet.formula.system import System, belongs_to
from nkdet.inference.parallel import Seed, Streams
from nkdet.results.probability import DeterminacyProbability
from nkdet.solution.sunspots import with_sunspots

NOTABLE_MASS = 0.02
"""A share of the prior outside both regions that is worth a note."""


def determinacy_probability(
    source: Source, priors: Mapping[str, Any] | None, sunspots: Any, *, seed: Seed, options: Mapping[str, Any]
) -> DeterminacyProbability:
    """Fit each region, and weigh its marginal likelihood by its prior mass."""
    spec, options = source.spec, dict(options)
    priors = spec.priors if priors is None else priors
    names = read_names("sunspots", spec.system.sunspots if sunspots is None else sunspots)
    if not names:
        raise EstimationError(
            "Name the forecast errors that become sunspots under indeterminacy, as in sunspots=['pi']."
        )
    if "region" in options:
        raise EstimationError("determinacy_probability fits both regions itself. Drop `region`.")
    plain, wider, streams = with_sunspots(spec.system, ()), with_sunspots(spec.system, names), Streams(seed)
    start, n_starts = options.pop("start", None), options.pop("n_starts", None)
    if n_starts is not None:
        check_count("n_starts", n_starts)

    def fit(system: System, priors: Mapping[str, Any], key: int) -> BayesEstimate:
        chosen = read_options(BayesOptions, {"priors": priors, **options}, "fit(method='bayes')")
        return estimate_bayes(spec.variant(system), start, chosen, n_starts=n_starts, seed=streams(key))

    indeterminate = fit(wider, priors, 1)
    added = set(wider.shocks) - set(plain.shocks)
    determinate = fit(plain, {name: prior for name, prior in priors.items() if not belongs_to(name, added)}, 0)

    fits = {"determinate": determinate, "indeterminate": indeterminate}
    unique, many = determinate.sampled, indeterminate.sampled
    log_bayes_factor = unique.log_marginal_likelihood - many.log_marginal_likelihood
    odds = log_bayes_factor + math.log(unique.prior_mass / many.prior_mass)
    columns = {
        "prior mass": [unique.prior_mass, many.prior_mass],
        "log marginal likelihood": [unique.log_marginal_likelihood, many.log_marginal_likelihood],
        "Laplace": [unique.log_marginal_laplace, many.log_marginal_laplace],
        "posterior probability": special.expit([odds, -odds]),
    }
    notes = [f"{name.title()} fit: {note}" for name, one in fits.items() for note in one.failures + one.remarks]
    if (elsewhere := 1 - (unique.prior_mass + many.prior_mass)) > NOTABLE_MASS:
        notes.append(
            f"{elsewhere:.0%} of the prior has no stable solution or another degree of indeterminacy, and is left out."
        )
    notes.append("Both regions take the equations to be right. Missing dynamics can pass for indeterminacy.")
    return DeterminacyProbability(
        probability=float(special.expit(odds)),
        prior_probability=unique.prior_mass / (unique.prior_mass + many.prior_mass),
        log_bayes_factor=log_bayes_factor,
        determinate=source.publish(determinate),
        indeterminate=source.publish(indeterminate),
        converged=not (determinate.poorly_mixed or indeterminate.poorly_mixed),
        table=pd.DataFrame(columns, index=list(fits)),
        _facts=determinate.sample_facts | {"Sunspots": ", ".join(names)},
        _notes=notes,
    )
