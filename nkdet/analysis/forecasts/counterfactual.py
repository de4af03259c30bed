"""History under other parameters, from the same start and the same shocks."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.bootstrap.bands import Bands
from nkdet.analysis.forecasts.results import Counterfactual
from nkdet.analysis.regions.partitions import ranked_partitions
from nkdet.data.exog_paths import exog_path
from nkdet.data.periods import describe, runs_in_words
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.exceptions import SolutionError, SolutionWarning, held_warnings, warn
from nkdet.formula.carry import carry_over
from nkdet.formula.declaration import LUBIK_SCHORFHEIDE
from nkdet.formula.system import System
from nkdet.optimize.multistart import filled
from nkdet.report.output import pick
from nkdet.solution.roots import DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION
from nkdet.solution.solved import Solved
from nkdet.solution.solver import Solver
from nkdet.solution.starting import state_keys
from nkdet.solution.statespace import StateSpace, lower_root
from nkdet.solution.status import examine

_EQUILIBRIA = {
    "msv": "the minimum-state-variable solution, which has no sunspots",
    "kept": "the one of the fit, with the same sunspots",
    "least": "Lubik and Schorfheide's with M = 0 and no sunspots, as there is no real minimum-state-variable solution",
}


def counterfactual(estimate: LikelihoodEstimate, params: Any, shocks: Any) -> Counterfactual:
    """The periods before the first of the likelihood stay as they were."""
    system, history = estimate.system, estimate.history
    theta = system.parameters.vector(_as_numbers(estimate, params), "params", estimate.solution_point)
    solvers, status, selection, notes = (
        _across_breaks(estimate, theta) if system.has_breaks else _equilibrium(system, estimate.solution_point, theta)
    )
    solver, first = solvers[0], max(history.skip, history.index.get_loc(estimate.periods[0]))
    before = estimate.spaces.since(first)
    after = replace(before, spaces=[one.state_space() for one in solvers])
    periods, inputs = history.index[first:], history.inputs[first:]
    # Sunspots go on striking only in the equilibrium that they were estimated for.
    shared = len(system.shocks if solver.system is system else system.fundamentals)
    moved, rescaled = np.zeros((len(periods), len(solver.system.shocks))), False
    for (old, rows), (new, _) in zip(before.runs(), after.runs(), strict=True):
        count = shared if np.diag(new.shock_cov)[len(system.fundamentals) : shared].all() else len(system.fundamentals)
        moved[rows, :count], differs = _rescaled(history.smoothed.shocks[first:][rows, :count], old, new)
        rescaled |= differs
    noise = np.nan_to_num(history.values - history.smoothed.series[:, estimate.observed])
    noise[first:] *= np.sqrt(after.each("noise") / np.where(before.each("noise") > 0, before.each("noise"), np.inf))[
        :, estimate.observed
    ]
    shocks = shocks.to_frame() if isinstance(shocks, pd.Series) else shocks
    if isinstance(shocks, pd.DataFrame | Mapping):
        names = pick(list(shocks), solver.system.shocks[:shared], "shock")
        moved[:, [system.shocks.index(name) for name in names]] = exog_path(shocks, names, periods, "shocks")
        notes.append(f"The shocks {', '.join(names)} take the values given.")
    elif shocks is not None:
        names = pick(shocks, system.shocks, "shock") if len(shocks) else []
        moved[:, [name not in names for name in solver.system.shocks]] = 0.0
        notes.append(f"Only these shocks strike: {', '.join(names) or 'none'}.")
    start = _same_start(estimate, first, solver.system) - after.opening.centre
    series = history.smoothed.series.copy()
    series[first:] = after.each("mean") + after.path(moved, start, after.pushes(inputs) + after.shifts)[0]
    states = pd.DataFrame(series + estimate.levels, index=history.index, columns=list(system.series))
    notes = [_changes(estimate, theta, periods), *notes]
    if rescaled:
        notes.append("The shocks' covariance has changed, and each keeps its size in standard deviations.")
    if system.declaration.demean:
        notes.append("The data are demeaned, so the series move around the same means under both sets of parameters.")
    return Counterfactual(states.iloc[:, estimate.observed] + noise).described(
        "Counterfactual history",
        data=estimate.observed_frame(history.values + estimate.sample.means, history.index),
        states=states,
        status=status,
        selection=selection,
        breaks=estimate.break_dates,
        notes=notes,
    )


def with_bands(estimate: LikelihoodEstimate, params: Any, shocks: Any, bands: Bands) -> Counterfactual:
    """The counterfactual, and how it varies with the estimates, which also move the shocks that history implies."""
    frame, are_determinate = counterfactual(estimate, params, shocks), []

    def path(x: Array) -> Array | None:
        are_determinate.append(False)
        fit = replace(estimate.fit, theta=filled(estimate.solution_point, estimate.fit.free, x))
        with held_warnings(), suppress(SolutionError, np.linalg.LinAlgError):
            other = counterfactual(
                LikelihoodEstimate(estimate.spec, fit, estimate.sample, estimate.likelihood), params, shocks
            )
            are_determinate[-1] = other.status == DETERMINATE
            return other.to_numpy() if other.selection == frame.selection else None
        return None

    if bands.kind is None:
        return frame.described(frame.title, notes=[*frame.notes, *estimate.failures])
    notes = [
        "The band allows for error in the estimates. It takes the shocks to be those that each draw's smoother gives."
    ]
    frame.described(frame.title, notes=[*frame.notes, *notes])
    bands.around(frame, estimate, path, "history", "the same kind of equilibrium")
    if bands.kind != "delta":
        frame.described(frame.title, share_determinate=float(np.mean(are_determinate)))
    return frame


def _as_numbers(estimate: LikelihoodEstimate, params: Any) -> Any:
    """A value may be the name of another parameter."""
    if not hasattr(params, "items"):
        return params
    parameters, theta = estimate.system.parameters, estimate.solution_point
    return {
        name: theta[parameters.index(value, "params")] if isinstance(value, str) else value
        for name, value in params.items()
    }


def _changes(estimate: LikelihoodEstimate, theta: Array, periods: pd.Index) -> str:
    system, old, listed = estimate.system, estimate.solution_point, []
    regime = estimate.spaces.regime[-len(periods) :]
    for i in np.flatnonzero(theta != old):
        name = system.parameters.names[i]
        holds = np.array([name in names.values() or not system.has_breaks for names in system.timeline.names])[regime]
        when = "" if holds.all() else f" in {runs_in_words(periods, holds) or 'no period'}"
        listed.append(f"{name} = {theta[i]:.4g} (for {old[i]:.4g}){when}")
    opening = (
        "Known to agents as soon as it holds"
        if system.has_breaks
        else f"From {describe(periods[0])} on, and known to agents at once"
    )
    return f"{opening}: {', '.join(listed) or 'the estimates themselves'}."


def _equilibrium(system: System, estimates: Array, theta: Array) -> tuple[list[Solver], str, str, list[str]]:
    """The model solved at theta, its status without sunspots, the name of the equilibrium, and notes on that."""
    plain = system.with_sunspots((), {}, {}, {}) if system.sunspots else system
    was, solved = (Solved(plain, carry_over(system, at, plain, as_start=False)) for at in (estimates, theta))
    if solved.status == NO_STABLE_SOLUTION:
        raise SolutionError(
            "The model has no stable solution under these parameters, so there is no counterfactual history. Choose "
            "other values; model.determinacy_map shows which have one."
        )
    if solved.status == DETERMINATE:
        dropped = ["The equilibrium is now unique, so the sunspots have no effect."] if system.sunspots else []
        return [solved.solver], solved.status, "unique", dropped
    if solved.degree == len(system.sunspots) and (solver := Solver(system, theta))():
        kind, selection = "kept", LUBIK_SCHORFHEIDE if system.is_mixed else "sunspot"
    elif solved.omega is not None:
        solver, kind, selection = solved.solver, "msv", "msv"
    else:
        solver, kind, selection = _least_forecast_errors(solved), "least", LUBIK_SCHORFHEIDE
    note = (
        f"Under these parameters the model is indeterminate, of degree {solved.degree}. Of its many equilibria, which "
        f"give other histories, this is {_EQUILIBRIA[kind]}."
    )
    if kind != "kept" and (system.sunspots or solved.degree != was.degree or kind == "least"):
        warn(note, SolutionWarning)
    return [solver], solved.status, selection, [note]


def _across_breaks(estimate: LikelihoodEstimate, theta: Array) -> tuple[list[Solver], str, str, list[str]]:
    """The same with a solver for each regime. The status is "determinate" only if all are."""
    system, solvers, selection, notes = estimate.system, [], "unique", []
    for k, own in enumerate(estimate.solver.sunspots):
        plain, places = system.regime(k)
        was, now = (examine(plain, at[places]) for at in (estimate.solution_point, theta))
        acting = own if now.degree == len(own) else ()
        solver = Solver(system, theta, region="unchecked", stacked=system.stacked_with(k, acting))
        if now.status == NO_STABLE_SOLUTION or not solver():
            raise SolutionError(
                f"Under these parameters the regime {system.timeline.label(k)} has no stable solution, or no real "
                "minimum-state-variable one, so there is no counterfactual history. Choose other values."
            )
        solvers.append(solver)
        if now.degree:
            selection = "sunspot" if acting else "msv"
            notes.append(
                f"Under these parameters the regime {system.timeline.label(k)} is indeterminate. Of its many "
                f"equilibria, which give other histories, this is {_EQUILIBRIA['kept' if acting else 'msv']}."
            )
            if not acting and (own or now.degree != was.degree):
                warn(notes[-1], SolutionWarning)
        elif own:
            notes.append(f"The equilibrium {system.timeline.label(k)} is now unique, so the sunspots have no effect.")
    return solvers, DETERMINATE if selection == "unique" else INDETERMINATE, selection, notes


def _least_forecast_errors(solved: Solved) -> Solver:
    for names in ranked_partitions(solved.system, solved.degree, [solved.theta]):
        mixed = solved.system.with_sunspots(names, {}, {}, {}, LUBIK_SCHORFHEIDE)
        # The sunspots' own parameters are zero, or one for a standard deviation.
        own = np.array([kind == "sigma" for kind in mixed.parameters.kinds], dtype=float)
        if (solver := Solver(mixed, carry_over(solved.system, solved.theta, mixed, own, as_start=False)))():
            return solver
    raise SolutionError(
        "These parameters are indeterminate, and on an edge where no equilibrium is regular. Move them."
    )


def _rescaled(shocks: Array, before: StateSpace, after: StateSpace) -> tuple[Array, bool]:
    """The first few shocks under the new covariance, and whether that differs."""
    count = shocks.shape[1]
    old, new = (space.shock_cov[:count, :count] for space in (before, after))
    if np.array_equal(old, new):
        return shocks, False
    (old_sizes, old_corr), (new_sizes, new_corr) = _split(old), _split(new)
    # A shock that is switched off keeps its correlations, so that the others stay as they were.
    new_corr = np.where(np.outer(new_sizes, new_sizes) > 0, new_corr, old_corr)
    independent = replace(before, shock_cov=old_corr).standardised(shocks / np.where(old_sizes > 0, old_sizes, 1.0))
    return independent @ lower_root(new_corr).T * new_sizes, True


def _split(cov: Array) -> tuple[Array, Array]:
    """The standard deviations and the correlations."""
    sizes = np.sqrt(np.diag(cov))
    scale = np.where(sizes > 0, sizes, 1.0)
    return sizes, cov / np.outer(scale, scale) + np.diag(sizes == 0)


def _same_start(estimate: LikelihoodEstimate, first: int, target: System) -> Array:
    """The state before period `first`, as `target` has it. An expectation that only it holds is the fit's."""
    system, space, history = estimate.system, estimate.spaces.since(first).opening, estimate.history
    state, ahead = history.smoothed.states[first], max(system.max_lead, 1)
    known = dict(zip(state_keys(system), state + space.centre, strict=True))
    inputs = [history.inputs[max(first - 1, 0)]]
    for _ in range(ahead):
        inputs.append(system.shape.carry @ inputs[-1])
    expected = (
        space.mean
        + space.path(np.zeros((ahead, len(system.shocks))), state, space.pushes(ahead, np.array(inputs[1:])))[0]
    )
    forecasts = {(name, j + 1): expected[j, i] for i, name in enumerate(system.series) for j in range(ahead)}
    start = forecasts | known
    return np.array([start.get(key, 0.0) for key in state_keys(target)])
