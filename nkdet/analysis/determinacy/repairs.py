"""Single relaxations of a rejected model, each with the specification test after it.

No region is ever fitted for its own sake here: a search for the repair that gives a conclusion has no known size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import pandas as pd

from nkdet._kernels.tape import MUL, SUB
from nkdet._typing import Array
from nkdet.analysis.determinacy.equation_tests import forecast_error_test, least_j, usual_draws
from nkdet.analysis.regions.best_fits import divergence
from nkdet.analysis.regions.limits import on_bounds
from nkdet.analysis.regions.omissions import own_lag, with_noise, with_terms
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.gmm.pooled import moment_problem
from nkdet.estimators.ml.ml_estimate import MLEstimate, estimate_ml
from nkdet.exceptions import InferenceWarning, held_warnings, warn
from nkdet.formula.carry import carry_over
from nkdet.formula.expression import INTERCEPT, combine
from nkdet.formula.graph import ZERO
from nkdet.formula.system import System
from nkdet.formula.terms import Term
from nkdet.replications import parallel
from nkdet.replications.draws import FAILED
from nkdet.replications.parallel import Streams

EXPLORATORY = (
    "Repairs are exploratory. These p-values come from a search over models, and a conclusion from the repaired model "
    "on the same data has no known size. Choose for an economic reason, never for a region, and report the search."
)
RANKING_DRAWS, LIKELIHOOD_STARTS, MORE_LAGS = 99, 4, 2
ADDED = "omitted.coefficient"

Row = tuple[float, float, int, float, str]
"""The new parameter's estimate, the statistic, its degrees of freedom, its p-value and a remark."""


@dataclass(frozen=True)
class Repair:
    """A wider system. With it, lags of the series `tainted` are instruments only `delay` periods later than before."""

    equation: str
    change: str
    system: System
    tainted: tuple[str, ...] = ()
    delay: int = 0


def _freed(system: System, row: int) -> Iterator[Repair]:
    equations, own = system.equations, system.declaration
    nodes = [*equations.forms[row].values(), *(system.residuals.nodes[row] if own.shocks is None else ())]
    used = equations.graph.parameters(map(int, nodes))
    for name, value in own.fixed.items():
        if name in used:
            low, high = own.bounds.get(name, (None, None))
            inside = (low is None or low <= value) and (high is None or value <= high)
            wider = system.variant(
                fixed={other: held for other, held in own.fixed.items() if other != name},
                params=own.params | {name: value if inside else None},
            )
            yield Repair(equations.names[row], f"free {name}, now fixed at {value:g}", wider)


def _lagged(system: System, row: int) -> Iterator[Repair]:
    if (found := own_lag(system, row)) is None:
        return
    name, (series, lag) = system.equations.names[row], found
    last, further = (Term(series, -one).label.replace("L1.", "L.") for one in (lag, lag + 1))
    yield Repair(name, f"add c*{further}", with_terms(system, {row: (ADDED, series, {-lag - 1: 1})}))
    if lag:
        yield Repair(
            name, f"add c*({last} - {further})", with_terms(system, {row: (ADDED, series, {-lag: 1, -lag - 1: -1})})
        )


def _persistent(system: System, row: int, by_moments: bool) -> Iterator[Repair]:
    equations, own, name = system.equations, system.declaration, system.equations.names[row]
    if own.shocks is None and own.errors == "iid":
        others = {f"ar.{other}": 0.0 for other in equations.names if other != name}
        yield Repair(name, "make its disturbance an AR(1)", system.variant(errors="ar1", fixed=own.fixed | others))
    elif by_moments and f"ar.{name}" not in own.fixed:
        # Moments need only the residual, which takes one more quasi-difference, and so one more forecast error.
        graph, form = equations.graph, equations.forms[row]
        earlier = {
            key if key == INTERCEPT else (key[0], key[1] - 1): graph.apply(MUL, graph.parameter(ADDED), node)
            for key, node in form.items()
            if key[0] not in (own.shocks or ()) and node != ZERO
        }
        forms = (*equations.forms[:row], combine(graph, SUB, dict(form), earlier), *equations.forms[row + 1 :])
        longer = replace(equations, forms=forms, parameters=equations.parameters | {ADDED: 0.0}, origin=None)
        wider = System(replace(own, bounds=own.bounds | {ADDED: (-0.999, 0.999)}), longer, system.measured, system.laws)
        delay = int(own.errors != "iid" and any(offset > 0 for _, offset in form))
        yield Repair(name, f"make its disturbance an AR({1 + (own.errors != 'iid')})", wider, system.series, delay)


def _noisy(system: System, row: int, by_moments: bool) -> Iterator[Repair]:
    equation, form = system.equations.names[row], system.equations.forms[row]
    current = [series for series, offset in form if not offset and series in system.series]
    name = equation if equation in system.series else next(iter(current), "")
    if name in system.observed and name not in system.declaration.measurement_error:
        # The noise enters the residuals at every lag at which the series does.
        delay = -min(offset for series, offset in system.residuals.terms if series == name) if by_moments else 0
        wider = system if by_moments else with_noise(system, [name])
        yield Repair(equation, f"give {name} measurement error", wider, (name,), delay)


def relaxations(system: System, names: Sequence[str], by_moments: bool) -> list[Repair]:
    """Of these equations. A parameter that several of them share is freed once."""
    found: list[Repair] = []
    for row in map(system.equations.names.index, names):
        found += [one for one in _freed(system, row) if all(one.change != other.change for other in found)]
        found += [*_lagged(system, row), *_persistent(system, row, by_moments), *_noisy(system, row, by_moments)]
    return found


def _added(narrow: System, wider: System) -> str | None:
    before = narrow.parameters.labels(narrow.parameters.free)
    return next((name for name in wider.parameters.labels(wider.parameters.free) if name not in before), None)


def _new_value(narrow: System, wider: System, theta: Array) -> float:
    """NaN for measurement error, which the moments do not estimate."""
    return math.nan if (name := _added(narrow, wider)) is None else float(theta[wider.parameters.position[name]])


def _by_moments(estimate: GMMEstimate, alpha: float, streams: Streams, repair: Repair, more: int = 0) -> Row:
    """With the instruments that the user's options give the wider model, less those that it makes invalid.

    If they leave nothing to test, it takes `more` lags.
    """
    system, options, spec = repair.system, estimate.options, estimate.spec
    lags = max(system.var_order, 2) if options.instruments is None else options.instruments
    if more:
        options = replace(options, instruments=cast(int, lags) + more)
    design = options.design(system, spec.data.columns)
    late = {term: repair.delay * (term.name in repair.tainted) for term in design.instruments}
    design = replace(design, instruments=tuple(replace(term, offset=term.offset - by) for term, by in late.items()))
    options = replace(options, lags=design.order + repair.delay)
    sample = spec.sample(design.columns).require_complete()
    problem = moment_problem(design, options, sample.values, sample.first, own_means=True)
    if problem.n_moments <= len(problem.free) and isinstance(lags, int) and more < MORE_LAGS:
        return _by_moments(estimate, alpha, streams, repair, more + 1)
    found, df = least_j(problem, carry_over(estimate.system, estimate.theta, system), streams)
    value = _new_value(estimate.system, system, found.theta)
    if df < 1:
        return value, found.stat, df, math.nan, "no moments are left to test it: add `instruments`"
    for _ in range(RANKING_DRAWS):
        found.draw()
    found.settle(alpha, usual_draws(alpha), 1)
    remarks = ["older instruments: a pass is weak evidence"] * bool(repair.delay)
    if found.pvalue > alpha and not repair.delay and design.instruments != estimate.design.instruments:
        # More instruments thin out J's power, so that the model may pass on them as it is.
        unrepaired = moment_problem(
            replace(design, system=estimate.system), options, sample.values, sample.first, own_means=True
        )
        same = least_j(unrepaired, estimate.theta, streams)[0]
        for _ in range(RANKING_DRAWS):
            same.draw()
        if same.pvalue > alpha:
            remarks.append(f"no evidence: on these instruments the model passes without it (p = {same.pvalue:.2f})")
    remarks += [
        "the estimate is on a bound"
        for name, _ in on_bounds(system, found.theta)
        if name == _added(estimate.system, system)
    ]
    remarks += [f"with instruments={options.instruments}"] * bool(more)
    remarks += [f"{found.failed} replications failed"] * bool(found.failed)
    return value, found.stat, df, found.pvalue, "; ".join(remarks)


def _by_likelihood(best: MLEstimate, streams: Streams, repair: Repair) -> Row:
    start, spec = carry_over(best.system, best.theta, repair.system), best.spec.variant(repair.system)
    with held_warnings():
        fit = estimate_ml(spec, start, best.options, n_starts=LIKELIHOOD_STARTS, seed=streams.root, others=[])
    test, how = forecast_error_test(fit.surprises), divergence(fit)
    return _new_value(best.system, fit.system, fit.theta), test.stat, test.df, test.pvalue, how and f"the fit {how}"


def _attempt(test: Callable[[Repair], Row], repair: Repair) -> Row:
    try:
        return test(repair)
    except FAILED as error:
        return math.nan, math.nan, 0, math.nan, f"failed: {error}"


def _table(test: Callable[[Repair], Row], repairs: list[Repair], n_jobs: int | None) -> pd.DataFrame:
    rows = parallel.run(partial(_attempt, test), repairs, n_jobs, "repairs")
    table = pd.DataFrame(
        [(repair.equation, repair.change, *row) for repair, row in zip(repairs, rows, strict=True)],
        columns=["equation", "change", "estimate", "stat", "df", "pvalue", "remark"],
    )
    table = table.sort_values(["pvalue", "stat"], ascending=[False, True], ignore_index=True)
    table.attrs["note"] = EXPLORATORY
    warn(EXPLORATORY, InferenceWarning)
    return table


def moment_repairs(
    estimate: GMMEstimate, names: Sequence[str], alpha: float, streams: Streams, n_jobs: int | None
) -> pd.DataFrame:
    """Each repair of these equations, with the bootstrapped J of the whole model after it."""
    return _table(partial(_by_moments, estimate, alpha, streams), relaxations(estimate.system, names, True), n_jobs)


def likelihood_repairs(best: MLEstimate, names: Sequence[str], streams: Streams, n_jobs: int | None) -> pd.DataFrame:
    """The same with the test of the forecast errors, where the equations cannot be evaluated on the data."""
    return _table(partial(_by_likelihood, best, streams), relaxations(best.system, names, False), n_jobs)
