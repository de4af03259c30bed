"""Tests for a break: in the model at a known date, and in a VAR at an unknown one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet.analysis.breaks.break_bootstrap import HallSenReplication, VARReplication
from nkdet.analysis.breaks.break_statistics import fit_common, sup_wald_pvalue, wald_path
from nkdet.analysis.breaks.results import BreakTest, VarBreakTest
from nkdet.analysis.source import Source
from nkdet.data.panel import locate, ordinals, span, whole_sample
from nkdet.estimators.gmm.gmm_estimate import estimate_gmm, j_test
from nkdet.estimators.gmm.gmm_search import GMM_STARTS
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import ConvergenceWarning, DataError, EstimationError, check_count, warn
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue, check_draws
from nkdet.replications.parallel import Seed, Streams
from nkdet.replications.tally import successful
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable


def break_test(
    source: Source, date: Any, *, bootstrap: int, seed: Seed, n_jobs: int | None, options: Mapping[str, Any]
) -> BreakTest:
    """Hall and Sen's D and O tests, from CU-GMM in each regime and in both at once."""
    check_draws(bootstrap)
    panel, streams = source.spec.data, Streams(seed)
    row = locate(panel.index, date, "date") - int(ordinals(panel.index)[0])
    if not 0 < row < len(panel.index):
        raise DataError(f"The break date {date} is outside the sample, {span(panel.index)}. Choose one inside it.")
    whole = source.gmm(streams.root, options, updated=True)
    n_starts = options.get("n_starts") or GMM_STARTS
    regimes = []
    for label, rows in (("before", (0, row)), ("from", (row, len(panel.index)))):
        try:
            spec = source.spec.variant(source.system, panel.between(*rows))
            regimes.append(estimate_gmm(spec, whole.theta, whole.options, n_starts=n_starts, seed=streams.root))
        except DataError as error:
            raise DataError(f"In the regime {label} {date}: {error}") from None
    before, after = regimes
    common = fit_common([before.problem, after.problem], [whole.theta, before.theta, after.theta], n_starts, streams())
    notes = []
    if not common.converged:
        notes.append("The search for the common parameters did not converge, so D may be too large.")
        warn(notes[-1], ConvergenceWarning)

    first, second = j_test(before), j_test(after)
    apart = first.stat + second.stat
    facts = {
        "Regime before": f"{span(before.sample.index)}, J = {first.brief}",
        "Regime after": f"{span(after.sample.index)}, J = {second.brief}",
    }
    tests = [
        HypothesisTest.chi2(
            "D test", "the parameters are the same in both regimes", max(common.value - apart, 0.0), len(common.free)
        ),
        HypothesisTest.chi2(
            "O test", "the overidentifying restrictions hold in both regimes", apart, first.df + second.df
        ),
    ]
    if bootstrap:
        problem = whole.problem
        sieve = Sieve.fit(problem.design, problem.values, problem.criterion.coefficients(common.theta))
        replication = HallSenReplication(
            before.problem, after.problem, sieve, common.theta, len(before.sample.index), streams
        )
        draws, failures = successful(
            parallel.table(replication, bootstrap, 2, n_jobs, "bootstrap"), "of the break test"
        )
        tests = [
            replace(test, pvalue=float(bootstrap_pvalue(test.stat, column)), bootstrap=len(column)) if test.df else test
            for test, column in zip(tests, draws.T, strict=True)
        ]
        notes += failures
        facts["Bootstrap"] = f"{bootstrap} replications; {bootstrap - len(draws)} failed"
    return BreakTest(
        date=after.sample.index[0],
        d_test=tests[0],
        o_test=tests[1],
        regimes=(source.publish(before), source.publish(after)),
        common_params=pd.Series(common.theta[common.free], index=before.names),
        converged=common.converged and before.fit.converged and after.fit.converged,
        _facts=facts | before.moment_facts,
        _notes=notes,
    )


@resumable
def var_break_test(
    data: pd.DataFrame,
    lags: int,
    *,
    trim: float = 0.15,
    bootstrap: int = 499,
    seed: Seed = 0,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
) -> VarBreakTest:
    """Test for one break in all coefficients of a VAR with a constant (Bai, Lumsdaine and Stock, 1998).

    Every column of `data` is used. `trim` is the share of the sample at each end in which no break is sought. The
    p-value comes from `bootstrap` samples without a break. The asymptotic one, for 0, is far too small in short
    samples.

    Returns
    -------
    VarBreakTest
        With `stat`, `pvalue`, `asymptotic_pvalue`, the `date` that starts the second regime, and `conf_int()` for it.

    Examples
    --------
    >>> print(nkdet.var_break_test(nkdet.datasets.load("cho_moreno"), lags=1).date)
    1980Q4
    """
    check_count("lags", lags, 0)
    check_draws(bootstrap)
    if not 0 < trim < 0.5:
        raise EstimationError(f"trim must lie between 0 and 0.5 (0.15 for 15%), not {trim!r}.")
    sample = whole_sample(data, False)
    found = wald_path(sample.values, lags, trim)
    path = pd.Series(found.statistics, index=sample.index[found.rows], name="Wald")
    best = int(np.argmax(found.statistics))
    stat = float(found.statistics[best])
    asymptotic, draws, notes = sup_wald_pvalue(stat, found.df, trim), np.zeros(0), list[str]()
    if bootstrap:
        replication = VARReplication.build(sample.values, lags, trim, Streams(seed))
        draws, notes = successful(
            parallel.table(replication, bootstrap, 1, n_jobs, "bootstrap")[:, 0], "of the break test"
        )
    return VarBreakTest(
        stat=stat,
        df=found.df,
        pvalue=float(bootstrap_pvalue(stat, draws)) if bootstrap else asymptotic,
        asymptotic_pvalue=asymptotic,
        draws=draws,
        n_failed=bootstrap - len(draws),
        _notes=notes,
        date=path.index[best],
        path=path,
        lags=lags,
        trim=trim,
        _index=sample.index,
        _size=found.size,
    )
