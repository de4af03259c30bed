"""What a likelihood-based fit says about dynamics: responses, decompositions and forecasts."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.core.bayes import BayesEstimate
from nkdet.core.likelihood import LikelihoodEstimate
from nkdet.core.ml import MLEstimate
from nkdet.data.panel import locate, ordinals
from nkdet.exceptions import (
    DataError,
    check_count,
    check_level,
)
from nkdet.formula.terms import Term
from nkdet.inference.parallel import Seed
from nkdet.procedures.bootstrap import bootstrap_estimates
from nkdet.results.frames import (
    Forecast,
    HistoricalDecomposition,
    ImpulseResponses,
    Moments,
    Output,
    by_shock,
    moments_table,
)
from nkdet.results.hypothesis import percent
from nkdet.results.intervals import coefficient_table
from nkdet.results.solution import Solution
from nkdet.solution import filtering
from nkdet.solution.solved import Solved
from nkdet.solution.solver import Solver


def impulse_responses(
    estimate: LikelihoodEstimate,
    steps: int,
    *,
    bands: str | None,
    alpha: float,
    orthogonalize: bool,
    reps: int,
    seed: Seed,
    n_jobs: int | None,
) -> ImpulseResponses:
    """The responses at the estimate, with "delta", "bootstrap" or "posterior" bands."""
    check_level(alpha)
    frame = Solution(Solved(estimate.system, estimate.solution_point)).irf(steps, orthogonalize=orthogonalize)
    if bands is None:
        return frame

    def responses(solver: Solver) -> Array:
        return solver.state_space().responses(steps, orthogonalize).reshape(frame.shape)

    if bands == "delta":
        errors, notes = estimate.errors(responses).reshape(frame.shape), estimate.failures
        half = -special.ndtri(alpha / 2) * errors
        lower, upper = frame.to_numpy() - half, frame.to_numpy() + half
    else:
        check_count("reps", reps, 2)
        draws, notes = _draws(estimate, reps, seed, n_jobs)
        paths = np.array([path for x in draws if (path := estimate.at(x, responses)) is not None])
        lower, upper = np.quantile(paths, [alpha / 2, 1 - alpha / 2], axis=0)
        errors = paths.std(axis=0, ddof=1)
    parts = {"lower": lower, "upper": upper, "bse": errors}
    labelled = {name: pd.DataFrame(part, index=frame.index, columns=frame.columns) for name, part in parts.items()}
    band = f"{percent(1 - alpha)} {'delta-method' if bands == 'delta' else bands} band"
    return frame.described(frame.title, notes=[*frame.notes, *notes], band=band, **labelled)


def _draws(estimate: LikelihoodEstimate, reps: int, seed: Seed, n_jobs: int | None) -> tuple[Array, list[str]]:
    if isinstance(estimate, BayesEstimate):
        rows = np.unique(np.linspace(0, len(estimate.draws) - 1, reps).astype(int))
        return estimate.draws.to_numpy()[rows], ["The line is the response at the posterior mean."]
    assert isinstance(estimate, MLEstimate)
    return bootstrap_estimates(estimate, reps, seed, n_jobs)


def historical_decomposition(estimate: LikelihoodEstimate) -> HistoricalDecomposition:
    """Each series as the sum of its causes."""
    (space, smoothed, index), system = estimate.history, estimate.system
    parts = filtering.decompose(space, smoothed.shocks, smoothed.start)
    extra = {"mean": np.broadcast_to(space.mean + estimate.levels, smoothed.series.shape)}
    if space.noise.any():
        extra["measurement error"] = noise = np.zeros_like(smoothed.series)
        noise[:, estimate.observed] = np.nan_to_num(estimate.sample.values - smoothed.series[:, estimate.observed])
    parts = np.concatenate([parts, np.stack(list(extra.values()), axis=1)], axis=1)
    frame = by_shock(parts, index, [*system.shocks, "initial", *extra], system.series)
    return HistoricalDecomposition(frame).described("Historical decomposition")


def forecast(estimate: LikelihoodEstimate, steps: Any, alpha: float) -> Forecast:
    """Forecasts for a number of periods, or up to a date."""
    check_level(alpha)
    index = estimate.sample.index
    if not isinstance(steps, numbers.Number):
        end, steps = steps, locate(index, steps, "steps", end=True) - int(ordinals(index)[-1])
        if steps < 1:
            raise DataError(f"The forecast would end at {end}, but the sample runs to {index[-1]}. Give a later date.")
    check_count("steps", steps)
    space, smoothed, _ = estimate.history
    mean, variance = (
        part[:, estimate.observed] for part in filtering.forecast(space, smoothed.last, smoothed.last_cov, steps)
    )
    future = pd.Index([index[-1] + step for step in range(1, steps + 1)])
    mean, errors = (
        estimate.observed_frame(mean + estimate.sample.means, future),
        estimate.observed_frame(np.sqrt(variance), future),
    )
    half = -special.ndtri(alpha / 2) * errors
    return Forecast(mean).described(
        "Forecast",
        lower=mean - half,
        upper=mean + half,
        bse=errors,
        band=f"{percent(1 - alpha)} interval",
        data=estimate.sample.frame(),
        notes=["The interval takes the estimates as known."],
    )


def moments(estimate: LikelihoodEstimate, lags: int) -> Moments:
    """The model's moments beside the data's."""
    check_count("lags", lags, 0)
    sample, observed = estimate.sample, estimate.observed
    implied = estimate.space.autocovariances(lags)[:, observed][:, :, observed]
    mean = np.nanmean(sample.values, axis=0)
    seen, centred = np.isfinite(sample.values).astype(float), np.nan_to_num(sample.values - mean)
    counts, length = np.maximum(seen.T @ seen, 1.0), len(centred)
    found = np.array([centred[lag:].T @ centred[: max(length - lag, 0)] / counts for lag in range(lags + 1)])
    sides = {
        "model": moments_table(estimate.space.mean[observed] + sample.means, implied, sample.columns),
        "data": moments_table(mean + sample.means, found, sample.columns),
    }
    return Moments(pd.concat(sides, axis=1)).described("Moments of the model and of the data")


def reduced_form(estimate: LikelihoodEstimate, alpha: float) -> Output:
    """The solution's coefficients, with delta-method errors."""
    system, n = estimate.system, len(estimate.system.series)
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
    if system.has_constants:
        terms.append("const")
    terms += [f"shock.{name}" for name in system.shocks]

    def entries(solver: Solver) -> Array:
        coefs, intercept = solver.var_form() if is_var else ([solver.state_space().design], solver.drift[:n, 0])
        return np.column_stack([*coefs, *([intercept] if system.has_constants else []), solver.g[:n]]).ravel()

    index = pd.MultiIndex.from_product([list(system.series), terms], names=["series", "term"])
    values, errors = (
        pd.Series(part.round(13), index=index)
        for part in (estimate.at(estimate.point, entries), estimate.errors(entries))
    )
    table = coefficient_table(values, errors.where(~(errors < 1e-9), 0.0), alpha)
    return Output(table).described("Reduced form", notes=["Standard errors by the delta method.", *estimate.failures])
