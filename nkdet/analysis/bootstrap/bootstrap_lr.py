"""The bootstrap of the likelihood ratio and of the ML estimates (Cho and Moreno)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from nkdet._typing import Array
from nkdet.analysis.bootstrap.refits import (
    ESTIMATES,
    ON_EDGE,
    REFIT_STARTS,
    STATISTIC,
    GaussianReplication,
    LRReplication,
)
from nkdet.analysis.bootstrap.results import BootstrapLR
from nkdet.analysis.hypotheses.var_tests import lr_test
from nkdet.analysis.source import Source
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.estimators.ml.resample import Resampler
from nkdet.exceptions import ConvergenceWarning, check_count, warn
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue
from nkdet.replications.parallel import Seed, Streams
from nkdet.replications.tally import heavy_tails, successful
from nkdet.solution.roots import STABLE, radius

LEVELS = (0.10, 0.05, 0.01)


def bootstrap_lr(
    source: Source, reps: int, *, power: bool, wild: bool, n_starts: int, seed: Seed, n_jobs: int | None
) -> BootstrapLR:
    """Refit on samples from the fitted model and, for the power, from the unrestricted VAR."""
    check_count("reps", reps)
    check_count("n_starts", n_starts)
    streams = Streams(seed)
    estimate = source.restricted_var("bootstrap_lr", source.system)
    test, refit, notes = lr_test(estimate), estimate.refitter(n_starts, reps), estimate.search_failures

    def replicate(resampler: Resampler, key: int, where: str) -> Array:
        task = LRReplication(system=estimate.system, resampler=resampler, refit=refit, streams=streams, key=key)
        rows, failures = successful(parallel.table(task, reps, task.width, n_jobs, f"bootstrap {where}"), where)
        notes.extend(failures)
        return rows

    null = replicate(Resampler.build(estimate.conditional, estimate.theta, wild), 0, "under the model")
    alternative, attempted = null[:0], reps
    if power:
        from_var = Resampler.build(estimate.conditional, None, wild)
        if radius(from_var.space.transition) > STABLE:
            notes.append("The unrestricted VAR is explosive, so it gives no samples and the power is unknown.")
            warn(notes[-1], ConvergenceWarning)
        else:
            alternative, attempted = replicate(from_var, 1, "under the VAR"), 2 * reps

    null_draws = pd.Series(null[:, STATISTIC], name="LR")
    alternative_draws = pd.Series(alternative[:, STATISTIC], name="LR")
    param_draws = pd.DataFrame(null[:, ESTIMATES], columns=estimate.names)
    levels = pd.Index(LEVELS, name="level")
    critical = pd.Series(np.quantile(null_draws, 1 - levels), levels, name="critical value")
    notes += ["Size is how often the asymptotic test rejects the true model.", *heavy_tails(param_draws)]
    if n_edge := int(null[:, ON_EDGE].sum() + alternative[:, ON_EDGE].sum()):
        notes.append(
            f"In {n_edge} replications the maximum lay on the edge of the region that has a solution. They are kept."
        )
    return BootstrapLR(
        results=source.publish(estimate),
        reps=reps,
        wild=wild,
        null=test.null,
        stat=test.stat,
        df=test.df,
        pvalue=float(bootstrap_pvalue(test.stat, null[:, STATISTIC])),
        asymptotic_pvalue=test.pvalue,
        critical_values=critical,
        size=pd.Series([(null_draws > value).mean() for value in special.chdtri(test.df, LEVELS)], levels, name="size"),
        power=pd.Series([(alternative_draws > value).mean() for value in critical], levels, name="power"),
        null_draws=null_draws,
        alternative_draws=alternative_draws,
        param_draws=param_draws,
        n_failed=attempted - len(null) - len(alternative),
        n_edge=n_edge,
        _facts=estimate.sample_facts,
        _notes=notes,
    )


def bootstrap_estimates(estimate: MLEstimate, reps: int, seed: Seed, n_jobs: int | None) -> tuple[Array, list[str]]:
    """The estimates on samples from the fitted model, one a row, and notes on those that failed."""
    system, streams = estimate.system, Streams(seed)
    if isinstance(estimate.likelihood, ConditionalLikelihood) and not system.has_breaks:
        resampler, refit = Resampler.build(estimate.likelihood, estimate.theta), estimate.refitter(REFIT_STARTS, reps)
        task = LRReplication(system=system, resampler=resampler, refit=refit, streams=streams, key=0)
        rows = parallel.table(task, reps, task.width, n_jobs, "bootstrap")[:, ESTIMATES]
    else:
        gaussian = GaussianReplication(
            like=estimate.likelihood,
            spaces=estimate.solver.succession(estimate.sample.first, len(estimate.sample.index)),
            theta=estimate.theta,
            region=estimate.options.region,
            streams=streams,
        )
        rows = parallel.table(gaussian, reps, len(estimate.names), n_jobs, "bootstrap")
    return successful(rows, "for the bands")
