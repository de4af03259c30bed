"""What the priors say before any data: where their mass lies, and the moments that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.probability.degrees import PriorRegion, prior_reach, region_names
from nkdet.analysis.probability.posterior_odds import with_named_sunspots
from nkdet.analysis.probability.results import PriorSummary
from nkdet.estimators.bayes.posterior import EXAMPLES, MASS_DRAWS
from nkdet.estimators.specification import Specification
from nkdet.exceptions import SolutionError, check_level
from nkdet.replications.parallel import Seed, Streams
from nkdet.solution.solver import Solver

STATISTICS = ("mean", "std", "acf1")


def prior_summary(
    spec: Specification, priors: Mapping[str, Any] | None, sunspots: Any, *, alpha: float, seed: Seed
) -> PriorSummary:
    """From the draws that a fit with the same seed uses for its `prior_mass`."""
    check_level(alpha)
    system, streams = with_named_sunspots(spec.system, sunspots), Streams(seed)
    reach = prior_reach(system, spec.with_sunspots(system).priors if priors is None else priors, streams)
    degrees = sorted({degree for degree in reach.degrees.tolist() if degree > 0}) or [1]
    words = {0: "determinate"} | {
        d: f"indeterminate, degree {d}" if len(degrees) > 1 else "indeterminate" for d in degrees
    }
    shares = {name: np.mean(reach.degrees == degree) for degree, name in (words | {-1: "no stable solution"}).items()}
    mass, names = pd.Series(shares, name="prior mass"), region_names(reach.regions)
    every = {names[key]: _moments(region, alpha, streams) for key, region in reach.regions.items()}
    moments = {name: found for name, found in every.items() if found.notna().any().any()}
    table = pd.concat(moments, names=["region"]) if moments else pd.DataFrame()
    if spec.panel is not None and moments:
        data = spec.data.sample(system.observed, system.declaration.demean, ragged=True).frame()
        seen = {"mean": data.mean(), "std": data.std(ddof=0), "acf1": data.apply(pd.Series.autocorr)}
        table["data"] = [seen[statistic][name] for _, name, statistic in table.index]
    notes = [f"The masses are shares of {MASS_DRAWS:,} draws, and the moments come from up to {EXAMPLES}."]
    if not system.sunspots and np.any(reach.degrees > 0):
        notes.append("For the moments under indeterminacy, name `sunspots` and give their parameters priors.")
    system, prior = reach.regions[system.sunspots].prior()
    return PriorSummary(
        mass=mass,
        moments=table,
        priors=dict(zip(prior.names, prior.distributions, strict=True)),
        alpha=alpha,
        _notes=notes,
    )


def _moments(region: PriorRegion, alpha: float, streams: Streams) -> pd.DataFrame:
    """The median and the central interval of each observed series' moments. A unit root leaves them NaN."""
    system, (draws, solved, valid) = region.prior()[0], region.draws(streams)
    parameters, usable = system.parameters, draws[solved & valid]
    solver, rows = Solver(system, parameters.values, parameters.free, "determinate"), []
    for x in usable[:EXAMPLES]:
        with suppress(SolutionError), np.errstate(all="ignore"):
            solver(x)
            space = solver.state_space()
            variance, lagged = np.diagonal(space.autocovariances(1), axis1=1, axis2=2)
            mean = np.where(
                space.stationary, space.mean * (np.abs(space.mean) > 1e-12 * space.sizes[: len(lagged)]), np.nan
            )
            rows.append(np.column_stack([mean, np.sqrt(variance), lagged / variance]).ravel())
    columns = pd.MultiIndex.from_product([list(system.series), STATISTICS], names=["series", "statistic"])
    found = pd.DataFrame(rows, columns=columns, dtype=float)[list(system.observed)]
    if system.declaration.demean:
        found = found.drop(columns="mean", level="statistic")
    return found.quantile([0.5, alpha / 2, 1 - alpha / 2]).T.set_axis(["median", "lower", "upper"], axis=1)
