"""Maximum likelihood, with either likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nkdet._kernels.conditional import GIVEN
from nkdet._typing import Array
from nkdet.estimators.ml.edge import follow_edge
from nkdet.estimators.ml.sliding import Slider
from nkdet.exceptions import SolutionError, check_choice
from nkdet.formula.system import System
from nkdet.likelihood.choice import Likelihood, LikelihoodChoice, choose_likelihood
from nkdet.likelihood.kalman_likelihood import ExactLikelihood
from nkdet.likelihood.objective import LikelihoodObjective
from nkdet.likelihood.restricted_var import ConditionalLikelihood, concentration
from nkdet.optimize.box import Box
from nkdet.optimize.covariance import Covariance, differences, directions, hessian, sandwich, small_steps
from nkdet.optimize.minimize import EDGE, EXACT, Optimum, Precision
from nkdet.optimize.multistart import Fit, Search, filled, ranked, search
from nkdet.solution.diffuse import Initialization
from nkdet.solution.shocks import LEAST_OWN, in_angles, in_cholesky, translate
from nkdet.solution.solved import sunspots_at
from nkdet.solution.solver import NO_VALUES, NONE_FREE
from nkdet.solution.statespace import lower_root
from nkdet.storage.codec import stored

ML_STARTS = {"conditional": 80, "exact": 10}
ASTRAY = 1e4
"""A standard deviation that starts this far from its natural size was meant for data in other units."""

FITTED_EXACTLY = 10.0
"""A parameter with this many times more curvature than squared scores belongs to a dummy for very few periods."""


@stored("ml_options", "likelihood region cov_type presample initialization")
@dataclass(frozen=True)
class MLOptions:
    """The user's choices. A `likelihood` of None is the conditional one wherever it applies."""

    likelihood: str | None = None
    region: str = "any"
    cov_type: str = "hessian"
    presample: int | None = None
    initialization: Initialization = None

    def __post_init__(self) -> None:
        choose_likelihood(self.likelihood, self.presample, self.initialization)
        check_choice("region", self.region, ("any", "determinate"))
        check_choice("cov_type", self.cov_type, ("hessian", "opg", "robust"))

    @property
    def choice(self) -> LikelihoodChoice:
        """Which likelihood this is."""
        return choose_likelihood(self.likelihood, self.presample, self.initialization)


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How hard to search.

    There are `n_starts` searches, of which all but those from the start and from the whole vectors `others` are random,
    and as many more as `deserved` asks for at the best value so far. `rivals` are optima of similar samples, searched
    from only while that looks promising. Without `exact_edge`, an optimum on an edge is found to about 0.005.
    `sliding` is the precision of the searches that approach it.
    """

    n_starts: int
    rng: np.random.Generator | None
    others: Sequence[Array] = ()
    deserved: Callable[[float], float] | None = None
    rivals: Sequence[Optimum] = ()
    exact_edge: bool = True
    sliding: Precision = EXACT


def fit_ml(likelihood: Likelihood, theta: Array, region: str, effort: Effort) -> Fit:
    """Estimate from the start theta."""
    parameters = likelihood.system.parameters
    free = parameters.free
    if isinstance(likelihood, ConditionalLikelihood) and (covariance := concentration(likelihood.system)) != GIVEN:
        searched = parameters.coefficients
        found = search_likelihood(likelihood.objective(theta, searched, region, covariance), theta, effort)
        estimate = likelihood.with_spreads(filled(theta, searched, found.best.x))
        if np.all((parameters.lower[free] <= estimate[free]) & (estimate[free] <= parameters.upper[free])):
            return Fit(estimate, free, searched, found)
        if effort.n_starts > 1:
            effort = replace(effort, others=[*effort.others, estimate])
    theta = with_sensible_spreads(likelihood, off_zero(likelihood, theta))
    if isinstance(likelihood, ExactLikelihood) and (factored := factored_system(likelihood.system)):
        return _fit_factored(likelihood, factored, theta, region, effort)
    found = search_likelihood(likelihood.objective(theta, free, region), theta, effort)
    return Fit(filled(theta, free, found.best.x), free, free, found)


def factored_system(system: System) -> System | None:
    """The same set of models in a Cholesky factor or its angles, if there are free correlations and one exists.

    A sunspot's likelihood often peaks where the covariance turns singular. That is a wall in terms of
    correlations, and an ordinary point in terms of the factor.
    """
    parameters = system.parameters
    ranges = {parameters.names[i]: (parameters.lower[i], parameters.upper[i]) for i in parameters.free}
    if system.declaration.angles or {pair for name, pair in ranges.items() if name.startswith("corr.")} != {
        (-1.0, 1.0)
    }:
        return None
    if system.has_breaks:
        return in_angles(system)
    factored = in_cholesky(system)
    if len(factored.parameters.free) != len(parameters.free):
        return None
    # A bound on a standard deviation carries over if that is all there is in its row of the factor.
    factor, bounds = lower_root(factored.stacked.at(factored.parameters.values).sigma), {}
    free = factored.parameters.labels(factored.parameters.free)
    for i, shock in enumerate(system.correlated):
        if (pair := ranges.get(f"sigma.{shock}", (0.0, math.inf))) != (0.0, math.inf):
            if factor[i, :i].any() or any(f"chol.{shock}.{other}" in free for other in system.shocks[:i]):
                return None
            bounds[f"chol.{shock}.{shock}"] = pair
    if not bounds:
        return factored
    # The start is the square root of a square, which rounding can put outside its bounds.
    own = factored.declaration
    starts = {name: float(np.clip(own.params[name] or 0.0, *pair)) for name, pair in bounds.items()}
    return factored.variant(params=own.params | starts, bounds=own.bounds | bounds)


def _fit_factored(likelihood: ExactLikelihood, factored: System, theta: Array, region: str, effort: Effort) -> Fit:
    first, *others = (translate(likelihood.system, factored, start) for start in (theta, *effort.others))
    fit = fit_ml(likelihood.for_system(factored), first, region, replace(effort, others=others))
    return unfactored(fit, factored, likelihood.system)


def unfactored(fit: Fit, factored: System, system: System) -> Fit:
    """A fit of the `factored_system`, in the parameters of the system itself."""
    free = system.parameters.free
    thetas = [translate(factored, system, filled(fit.theta, fit.free, end.x)) for end in fit.search.ends]
    ends = [replace(end, x=theta[free], hessian=None) for end, theta in zip(fit.search.ends, thetas, strict=True)]
    return Fit(thetas[0], free, free, Search(tuple(ends)))


def off_zero(likelihood: Likelihood, theta: Array) -> Array:
    """A start without coefficients at exactly zero, if one of them cuts an observed series off from a diffuse state."""
    if not isinstance(likelihood, ExactLikelihood):
        return theta
    system, parameters, moved = likelihood.system, likelihood.system.parameters, theta.copy()
    for i in parameters.coefficients[theta[parameters.coefficients] == 0]:
        step = 0.01 * system.units.parameters[i]
        moved[i] = min(step, parameters.upper[i]) or max(-step, parameters.lower[i])

    def dropped(at: Array) -> int:
        objective = likelihood.objective(at, NONE_FREE, "any")
        objective.value(NO_VALUES)
        return objective.dropped

    return moved if (moved != theta).any() and dropped(moved) > dropped(theta) else theta


def with_sensible_spreads(likelihood: Likelihood, theta: Array) -> Array:
    """Start the variances from the data, unless the user gave them a start that is of their order of size."""
    system, parameters, theta = likelihood.system, likelihood.system.parameters, theta.copy()
    spreads = [i for i in parameters.free if parameters.kinds[i] in ("sigma", "chol", "me")]
    unit = system.units.parameters
    astray = [i for i in spreads if theta[i] and not 1 / ASTRAY < abs(theta[i]) / unit[i] < ASTRAY]
    theta[astray] = np.clip(np.sign(theta) * unit, parameters.lower, parameters.upper)[astray]
    defaults = system.in_natural_units(parameters.values)
    unset = [i for i in spreads if parameters.names[i] not in parameters.given and theta[i] == defaults[i]]
    if unset:
        theta[unset] = np.clip(likelihood.with_spreads(theta), parameters.lower, parameters.upper)[unset]
    return theta


def search_likelihood(objective: LikelihoodObjective, theta: Array, effort: Effort) -> Search:
    """The searches of `fit_ml`, from starts that are taken as they are."""
    system, free, unique = objective.solver.system, objective.solver.free, objective.region.unique < math.inf
    box = Box.around(system, theta, free)
    slider, starts, known = Slider(objective, box), [start[free] for start in (theta, *effort.others)], []
    n_starts = effort.n_starts
    if rivals := [rival for rival in effort.rivals if len(rival.x) == len(free)]:
        known = list(search(objective, box, starts, 1, None, at_edge=slider.carry_on).ends)
        for rival in rivals:
            known.append(slider.slide(rival.x, rival.hessian, min(known, key=lambda end: end.value)))
        starts, n_starts = [], max(n_starts - len(starts) - min(len(rivals), 2), 0)
    found = search(
        objective, box, starts, n_starts, effort.rng, deserved=effort.deserved, known=known, at_edge=slider.carry_on
    )
    if not math.isfinite(found.best.value):
        raise SolutionError(
            "The likelihood is undefined at every start tried: the model has no stable"
            f"{', unique' if unique and not system.sunspots else ''} solution there, or its shocks cannot move the "
            "observed series independently. Give other start values, or wider `bounds`."
        )
    found = slider.tighten(found.ends, effort.sliding)
    if effort.exact_edge and found.best.status == EDGE:
        objective.solver(found.best.x)
        regimes = [one.stacked for one in objective.solver.chosen]
        return ranked([follow_edge(objective, regimes, theta, free, unique, box, found.best), *found.ends[1:]])
    return found


def ml_covariance(likelihood: Likelihood, fit: Fit, held: Array, cov_type: str) -> Covariance:
    """The inverse Hessian, the inverse outer product of the scores, or the sandwich of the two.

    With H the Hessian of minus the log-likelihood and B = Σ_t s_t s_t′ for the scores s_t, they are

        H⁻¹,    B⁻¹ (Berndt, Hall, Hall and Hausman, 1974),    H⁻¹ B H⁻¹ (White, 1982)
    """
    if singular_shocks(likelihood.system, fit.theta) and (
        found := _covariance_if_singular(likelihood, fit, held, cov_type)
    ):
        return found
    return _covariance(likelihood, fit, held, cov_type)


def singular_shocks(system: System, theta: Array) -> list[str]:
    """The shocks that are, at theta, combinations of those before them."""
    acting = [one for one in system.options if one.sunspots == sunspots_at(system, theta, one.regime)]
    covs = [(one.stacked.at(theta).sigma, 1.001 * LEAST_OWN if one.regime else 1e-3) for one in acting]
    lost = np.any([np.diag(lower_root(cov)) ** 2 < least**2 * np.diag(cov) for cov, least in covs], axis=0)
    return [name for name, is_lost in zip(system.shocks, lost, strict=True) if is_lost]


def _covariance_if_singular(likelihood: Likelihood, fit: Fit, held: Array, cov_type: str) -> Covariance | None:
    """Through the Cholesky factor with its zero pivots held, since a step in a correlation leaves the space."""
    system = likelihood.system
    if not (isinstance(likelihood, ExactLikelihood) and (factored := factored_system(system))):
        return None
    theta, free = translate(system, factored, fit.theta), factored.parameters.free
    fixed = {*system.parameters.labels(fit.free[held]), *(f"chol.{s}.{s}" for s in singular_shocks(system, fit.theta))}
    still = np.array([name in fixed for name in factored.parameters.labels(free)])
    if factored.declaration.angles:
        is_angle = np.array([factored.parameters.kinds[i] == "angle" for i in free])
        still |= is_angle & (np.abs(np.cos(theta[free])) < 1.001 * LEAST_OWN)
    inner = _covariance(likelihood.for_system(factored), replace(fit, theta=theta, free=free), still, cov_type)
    slopes = differences(
        lambda x: translate(factored, system, filled(theta, free, x))[fit.free[~held]],
        theta[free],
        small_steps(theta[free], factored.units.parameters[free]),
    )
    core = inner.of(slopes)
    return None if np.isnan(core).any() else Covariance.regular(core, held)


def _covariance(likelihood: Likelihood, fit: Fit, held: Array, cov_type: str) -> Covariance:
    free = fit.free[~held]
    x, unit = fit.theta[free], likelihood.system.units.parameters[free]
    scores = np.nan_to_num(likelihood.scores(fit.theta, free))
    objective = likelihood.objective(fit.theta, free, "unchecked")
    if likelihood.system.exog or likelihood.system.has_breaks:
        scores = np.vstack([scores, _fitted_exactly(hessian(objective, x, small_steps(x, unit, 1e-4)), scores)])
    split, outer = directions(scores, x, unit), scores.T @ scores
    if cov_type == "opg":
        return sandwich(split, held, outer)
    curvature = hessian(objective, x, np.minimum(2e-3 / split.scale, small_steps(x, unit, 1e-3)))
    return sandwich(split, held, curvature, outer if cov_type == "robust" else None)


def _fitted_exactly(curvature: Array, scores: Array) -> Array:
    """Rows that stand for the scores of the periods that a dummy or a window fits exactly, which are zero.

    They carry the information that the Hessian has on such a dummy, as if its residual were of the usual size.
    """
    pulses = np.flatnonzero(np.diag(curvature) > FITTED_EXACTLY * np.sum(scores**2, axis=0))
    if not (len(pulses) and np.isfinite(curvature).all()):
        return scores[:0]
    rows = curvature[pulses] / np.sqrt(np.diag(curvature)[pulses, None])
    values, axes = np.linalg.eigh(rows[:, pulses] / np.sqrt(np.diag(curvature)[pulses]))
    kept = values > 1e-6
    return np.asarray((axes[:, kept] / np.sqrt(values[kept])).T @ rows)
