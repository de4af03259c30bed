"""What a likelihood-based fit says about dynamics: responses, decompositions, moments and the reduced form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.bootstrap.bands import Bands
from nkdet.analysis.dynamics.results import HistoricalDecomposition, ReducedForm
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.exceptions import InferenceWarning, check_count, warn
from nkdet.formula.expression import INTERCEPT
from nkdet.formula.terms import Term
from nkdet.report.intervals import coefficient_table
from nkdet.report.output import Names, by_shock
from nkdet.report.reportable import percent
from nkdet.solution.results import Solution
from nkdet.solution.solved import solved_in
from nkdet.solution.solver import Solver
from nkdet.solution.tables import (
    ImpulseResponses,
    Moments,
    correlation_notes,
    moments_table,
    summed_series,
    trend_notes,
)


def titled(title: str, estimate: LikelihoodEstimate, regime: int) -> str:
    """A table's title, with its regime if there are breaks."""
    return f"{title} in the regime {estimate.system.timeline.label(regime)}" if estimate.system.has_breaks else title


def impulse_responses(
    estimate: LikelihoodEstimate,
    steps: int,
    bands: Bands,
    *,
    regime: int,
    orthogonalize: bool,
    cumulative: bool | Names,
) -> ImpulseResponses:
    """The responses at the estimate."""
    frame = Solution(solved_in(estimate.system, estimate.solution_point, regime)).irf(
        steps, orthogonalize=orthogonalize, cumulative=cumulative
    )
    frame.described(titled(frame.title, estimate, regime))
    if bands.kind is None:
        return frame

    summed = summed_series(cumulative, estimate.system.series)

    def responses(solver: Solver) -> Array:
        return solver.state_space().responses(steps, orthogonalize, summed).reshape(frame.shape)

    def at(x: Array) -> Array | None:
        alike = bands.kind == "delta" or estimate.has_same_sunspots(x, regime)
        return estimate.at(x, responses, regime) if alike else None

    bands.around(frame, estimate, at, "response", "the status that this regime has at the estimates")
    slack = 1e-6 * np.abs(frame.upper.to_numpy()).max()
    if bands.kind == "posterior" and np.any(((frame < frame.lower - slack) | (frame > frame.upper + slack)).iloc[:2]):
        note = "The line starts outside its band: the mean is not a likely point, as with several modes. Use the band."
        warn(f"irf: {note}", InferenceWarning)
        frame.described(frame.title, notes=[*frame.notes, note])
    return frame


def historical_decomposition(estimate: LikelihoodEstimate, orthogonalize: bool) -> HistoricalDecomposition:
    """Each series as the sum of its causes."""
    system, history = estimate.system, estimate.history
    spaces = estimate.spaces.since(history.skip)
    kept, smoothed = slice(history.skip, None), history.smoothed
    shocks, inputs, series = smoothed.shocks[kept], history.inputs[kept], smoothed.series[kept]
    calm = np.zeros_like(shocks)

    def response_to(name: str) -> Array:
        own = inputs * [column == name for column, _ in system.inputs]
        return spaces.path(calm, None, spaces.pushes(own))[0]

    sizes = spaces.standardised(shocks) if orthogonalize else shocks
    alone = [sizes * chosen for chosen in np.eye(len(system.shocks))]
    parts = [
        (name, spaces.path(spaces.sized(own) if orthogonalize else own)[0])
        for name, own in zip(system.shocks, alone, strict=True)
    ]
    parts += [(name, response_to(name)) for name in system.exog]
    parts.append(("initial", spaces.path(calm, smoothed.states[history.skip])[0]))
    parts.append(("mean", spaces.each("mean") + estimate.levels))
    if spaces.shifts.any():
        parts.append(("break", spaces.path(calm, None, spaces.shifts)[0]))
    if any(one.trends.n_roots and one.on_inputs is not None and one.on_inputs[:, -1].any() for one in spaces.spaces):
        parts.append(("trend", response_to(INTERCEPT[0])))
    if spaces.each("noise").any():
        noise = np.zeros_like(series)
        noise[:, estimate.observed] = np.nan_to_num(history.values[kept] - series[:, estimate.observed])
        parts.append(("measurement error", noise))
    names, values = zip(*parts, strict=True)
    frame = by_shock(np.stack(values, axis=1), history.index[kept], names, system.series)
    return HistoricalDecomposition(frame).described(
        "Historical decomposition",
        notes=correlation_notes(max(spaces.spaces, key=lambda one: one.is_correlated), system.shocks, orthogonalize),
        breaks=estimate.break_dates,
        observed=system.observed,
    )


def moments(estimate: LikelihoodEstimate, lags: int) -> Moments:
    """The model's moments beside the data's."""
    check_count("lags", lags, 0, bytes_each=2000 + 40 * len(estimate.system.series) ** 2)
    sample, observed = estimate.sample, estimate.observed
    implied = estimate.space.autocovariances(lags)[:, observed][:, :, observed]
    mean = np.nanmean(sample.values, axis=0)
    seen, centred = np.isfinite(sample.values).astype(float), np.nan_to_num(sample.values - mean)
    counts, length = np.maximum(seen.T @ seen, 1.0), len(centred)
    found = np.array([centred[lag:].T @ centred[: max(length - lag, 0)] / counts for lag in range(lags + 1)])
    pairs = np.array([seen[lag:].T @ seen[: max(length - lag, 0)] for lag in range(lags + 1)])
    found[pairs == 0] = np.nan
    space, inputs = estimate.space, estimate.history.inputs
    push = space.pushes(1, inputs.mean(axis=0, keepdims=True))[0]
    at_rest = space.mean + space.design @ space.resting_state(push) + push[: len(space.mean)]
    model_mean = np.where(space.stationary, at_rest, np.nan)[observed] + sample.means
    notes = trend_notes(space, estimate.system.series)
    if estimate.system.exog:
        notes.append("The model's moments hold the exogenous columns at their means. The data's include their effect.")
    sides = {
        "model": moments_table(model_mean, implied, sample.columns),
        "data": moments_table(mean + sample.means, found, sample.columns),
    }
    return Moments(pd.concat(sides, axis=1)).described("Moments of the model and of the data", notes=notes)


def reduced_form(estimate: LikelihoodEstimate, alpha: float, regime: int) -> ReducedForm:
    """The solution's coefficients, with delta-method errors."""
    system, n = estimate.by_regime[regime][0], len(estimate.system.series)
    stacked, is_var = system.stacked, not (system.shock_lags or system.sunspots)
    if is_var:
        terms = [Term(name, -lag).label for lag in range(1, system.var_order + 1) for name in system.series]
    else:
        terms = [
            "L1." + Term(*stacked.variables[j]).label
            if stacked.variables[j][1] > 0
            else Term(stacked.variables[j][0], stacked.variables[j][1] - 1).label
            for j in stacked.backward
        ]
        terms += [f"L1.disturbance.{name}" for name in system.fundamentals if system.declaration.errors != "iid"]
    exog = system.var_exog if is_var else system.inputs[:-1]
    terms += [Term(*key).label for key in exog]
    if has_constant := system.has_constants or any(law.intercept for law in system.laws.values()):
        terms.append("const")
    terms += [f"shock.{name}" for name in system.shocks]

    def entries(solver: Solver) -> Array:
        coefs, others = solver.var_form() if is_var else ([solver.state_space().design], solver.work.drift[:n])
        return np.column_stack([*coefs, others[:, : len(exog) + has_constant], solver.impact]).ravel()

    index = pd.MultiIndex.from_product([list(system.series), terms], names=["series", "term"])
    values, errors = estimate.at(estimate.point, entries, regime), estimate.errors(entries, regime)
    # Rounding error is judged against the sizes of the series and of the term.
    sizes = system.units.sizes | dict(zip(system.shocks, system.units.shocks, strict=True))
    by_term = [
        sizes.get(max((name for name in sizes if term.endswith(f".{name}") or term == name), key=len, default=""), 1.0)
        for term in terms
    ]
    natural = np.outer([system.units.sizes[name] for name in system.series], np.reciprocal(by_term)).ravel()
    values = pd.Series(np.where(np.abs(values) < 1e-13 * natural, 0.0, values), index=index)
    errors = pd.Series(np.where(errors < 1e-9 * natural, 0.0, errors), index=index)
    table = coefficient_table(values, errors, alpha)
    return ReducedForm(table).described(
        titled("Reduced form", estimate, regime),
        notes=["Standard errors by the delta method.", *estimate.failures],
        band=f"{percent(1 - alpha)} interval",
        observed=system.observed,
    )
