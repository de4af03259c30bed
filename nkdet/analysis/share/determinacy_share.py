"""The share of a fit's draws at which a model is determinate, with each region's test beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.share.doubts import ROBUST_ROUTE, doubts_of_the_fit, require_a_distribution
from nkdet.analysis.share.link import Link, links_to, read_settings
from nkdet.analysis.share.region_tests import RegionTest, RegionTester
from nkdet.analysis.share.regression import is_regression
from nkdet.analysis.share.results import STATUSES, DeterminacyShare
from nkdet.analysis.source import Source, source_of_model
from nkdet.estimators.bayes.bayes_estimate import BayesEstimate
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import InferenceWarning, check_count, warn
from nkdet.replications.parallel import Seed, Streams, on_one_thread
from nkdet.solution.roots import DETERMINATE, INDETERMINATE
from nkdet.solution.status import NO_STEADY_STATE, classify_rows

NULLS = {"determinacy": DETERMINATE, "indeterminacy": INDETERMINATE}

SELDOM, NOT_REJECTED = 0.01, 0.10
"""A region with under this share of the draws, and yet a p-value above that, shows the draws to be too confident."""

NOTABLE = 0.05
"""A share of the draws outside the fit's bounds that is worth a note."""


@dataclass
class _Remarks:
    """What the rows have to say, by the row's label."""

    failures: dict[str, list[str]] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)


@on_one_thread
def determinacy_share(source: Source, model: Any, params: Any, *, draws: int, seed: Seed) -> DeterminacyShare:
    """A row for each regime of the fit and each combination of `params`. All the rows have the same draws."""
    check_count("draws", draws)
    estimate = source.own
    assert estimate is not None
    other, timeline = None if model is None else source_of_model(model), estimate.system.timeline
    settings, listed = read_settings(params)
    by_regime = links_to(estimate, other, list(settings[0]))
    links = [(regime, setting, link.holding(setting)) for regime, link in by_regime.items() for setting in settings]

    used = np.any([link.used for *_, link in links], axis=0)
    thetas, effective = _draws(estimate, used, draws, Streams(seed)())
    tester, remarks, rows = _tester(source), _Remarks(), []
    for regime, setting, link in links:
        keys = {name: setting[name] for name in listed}
        if len(by_regime) > 1:
            keys = {"regime": timeline.label(regime)} | keys
        label = ", ".join(f"{name} = {value}" for name, value in keys.items())
        row = _classified(link, estimate.theta, thetas, effective, remarks, label)
        for null, region in NULLS.items():
            row[f"pvalue_{null}"] = math.nan
            if tester is not None:
                test = tester(link, region)
                row[f"pvalue_{null}"] = test.pvalue
                # By the rule of three, this is about the most that the region's share can be.
                _remark_on(test, null, (row[region] + 3) / effective, remarks, label)
        rows.append(keys | row)
    table = pd.DataFrame(rows)
    if keys:
        table = table.set_index(list(keys))

    failures = doubts_of_the_fit(estimate, used) + _in_words(remarks.failures, len(rows))
    for failure in failures:
        warn(f"determinacy_share: {failure}", InferenceWarning)
    link = links[0][2]
    return DeterminacyShare(
        table=table,
        names=link.estimated,
        failures=failures,
        _facts=_facts(estimate, link, used, len(thetas), listed),
        _notes=_in_words(remarks.notes, len(rows)) + _notes(estimate, thetas, used, tester),
    )


def _draws(estimate: Estimate, used: Array, count: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Rows of the fit's whole parameter vector, and the number of independent draws that they are worth."""
    free = estimate.fit.free
    if isinstance(estimate, BayesEstimate):
        every = estimate.draws.to_numpy()
        chosen = every[np.linspace(0, len(every) - 1, min(count, len(every))).astype(int)]
        thetas = np.tile(estimate.theta, (len(chosen), 1))
        thetas[:, free] = chosen
        return thetas, float(np.nanmin([len(chosen), *estimate.ess[used]]))

    require_a_distribution(estimate, used)
    thetas, moving = np.tile(estimate.theta, (count, 1)), used & ~estimate.held
    if moving.any():
        # The correlations are factored, and not the covariance, so that the units do not matter.
        cov = estimate.covariance.of(np.eye(len(free))[moving])
        errors = np.sqrt(np.diag(cov))
        standard = rng.multivariate_normal(np.zeros(len(cov)), cov / np.outer(errors, errors), count, method="eigh")
        thetas[:, free[moving]] += errors * standard
    return thetas, count


def _tester(source: Source) -> RegionTester | None:
    """None unless the fit has a criterion that holds in both regions."""
    if isinstance(source.own, GMMEstimate):
        return RegionTester(source.own if is_regression(source.own) else source.gmm(0, {}, updated=True))
    if isinstance(source.own, MLEstimate) and not source.system.sunspots and source.own.options.region == "any":
        return RegionTester(source.own)
    return None


def _classified(
    link: Link, estimates: Array, thetas: Array, effective: float, remarks: _Remarks, label: str
) -> dict[str, Any]:
    """A row's share, its error, and its draws by status."""
    status = classify_rows(link.model, link(thetas))
    counts = {kind: int(np.sum(status == kind)) for kind in STATUSES}
    if counts[NO_STEADY_STATE]:
        note = "At some draws no steady state was found. The model's `steady_state(params)` says why not."
        remarks.notes.setdefault(note, []).append(label)
    share = counts[DETERMINATE] / len(status)
    at_the_estimates = classify_rows(link.model, link(estimates[None]))[0]
    return {"share": share, "se": math.sqrt(share * (1 - share) / effective), **counts, "status": at_the_estimates}


def _remark_on(test: RegionTest, null: str, share: float, remarks: _Remarks, label: str) -> None:
    """Of one region, which has at most this `share` of the draws."""
    if math.isnan(test.pvalue):
        note = f"No values inside the fit's bounds were found that give {null}, so it has no test."
        remarks.notes.setdefault(note, []).append(label)
    elif not test.converged:
        failure = f"The search for the best fit under {null} did not converge, so its p-value may be too small."
        remarks.failures.setdefault(failure, []).append(label)
    elif share < SELDOM and test.pvalue > NOT_REJECTED:
        failure = (
            f"Hardly a draw gives {null}, and yet some values that give it fit the data well. So the parameters are "
            f"weakly identified, and the share is too confident. {ROBUST_ROUTE}"
        )
        remarks.failures.setdefault(failure, []).append(label)


def _in_words(remarks: dict[str, list[str]], n_rows: int) -> list[str]:
    """Each remark once, after the rows that it is about, unless it is about them all."""
    return [text if len(rows) == n_rows else f"With {'; '.join(rows)}: {text}" for text, rows in remarks.items()]


def _facts(estimate: Estimate, link: Link, used: Array, count: int, listed: list[str]) -> dict[str, str]:
    parameters = link.model.parameters
    kind = "the posterior" if isinstance(estimate, BayesEstimate) else "the estimates' asymptotic distribution"
    values = dict(zip(parameters.names, link(estimate.theta[None])[0], strict=True))
    own = [
        name
        for name, sort in zip(parameters.names, parameters.kinds, strict=True)
        if sort == "structural" and name not in (*link.names, *link.overridden)
    ]
    coefficients = np.isin(estimate.fit.free, estimate.system.parameters.coefficients)

    def listing(names: Any) -> str:
        return ", ".join(f"{name} = {values[name]:.4g}" for name in names)

    facts = {
        "Sample": estimate.sample_facts["Sample"],
        "Draws": f"{count:,} from {kind}",
        "From the fit": ", ".join(link.estimated) or "nothing",
        "Fixed in the fit": listing(name for name in link.names if name not in link.estimated),
        "From `params`": listing(name for name in link.overridden if name not in listed),
        "The model's own": listing(own),
        "Not used": ", ".join(np.array(estimate.names)[coefficients & ~used]),
    }
    return {name: text for name, text in facts.items() if text}


def _notes(estimate: Estimate, thetas: Array, used: Array, tester: RegionTester | None) -> list[str]:
    parameters, free = estimate.system.parameters, estimate.fit.free[used]
    notes = []
    outside = ((thetas[:, free] < parameters.lower[free]) | (thetas[:, free] > parameters.upper[free])).any(axis=1)
    if outside.mean() > NOTABLE:
        notes.append(f"{outside.mean():.0%} of the draws lie outside the fit's bounds, and are counted all the same.")
    if tester is not None:
        notes.append("A share is not a p-value. Each p-value tests that region as the null, at its best-fitting point.")
        if tester.regression is not None:
            notes.append(
                "A short sample biases a smooth rule towards indeterminacy. The p-values are bootstrapped, which "
                "allows for most of that. The share allows for none."
            )
        else:
            notes.append("The p-values are asymptotic, and can be too small in a short, persistent sample.")
    elif not isinstance(estimate, BayesEstimate):
        notes.append("A share is not a p-value. There are tests after GMM, and after ML that allows either region.")
    return [*notes, "The values that do not come from the fit are taken as known."]
