"""Tests for a break: in the model at a known date, and in a VAR at an unknown one."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from nkdet.analysis.breaks.break_bootstrap import HallSenReplication, VARReplication
from nkdet.analysis.breaks.break_statistics import fit_common, sup_wald_pvalue, wald_path
from nkdet.analysis.breaks.results import BreakTest, VarBreakTest, regime_labels
from nkdet.analysis.source import Source
from nkdet.data.panel import whole_sample
from nkdet.data.periods import locate, ordinals, span
from nkdet.estimators.gmm.gmm_estimate import estimate_gmm, j_test
from nkdet.estimators.gmm.gmm_search import GMM_STARTS
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.estimators.gmm.sieve import Sieve
from nkdet.exceptions import ConvergenceWarning, DataError, EstimationError, check_count, warn
from nkdet.formula.carry import carry_over
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue, check_draws
from nkdet.replications.parallel import Seed, Streams
from nkdet.replications.tally import successful
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable


def break_test(
    source: Source, dates: Sequence[Any], *, bootstrap: int, seed: Seed, n_jobs: int | None, options: Mapping[str, Any]
) -> BreakTest:
    """Hall and Sen's D and O tests, from CU-GMM in each regime and in all at once."""
    check_draws(bootstrap)
    source.system.refuse_breaks("break_test", "Use `compare_lr_test` or `find_break`.")
    panel, streams, system = source.spec.data, Streams(seed), source.system
    rows = {locate(panel.index, date, "date") - int(ordinals(panel.index)[0]): date for date in dates}
    if not dates or len(rows) < len(dates):
        raise DataError("break_test needs one date, or several that differ.")
    for row, date in rows.items():
        if not 0 < row < len(panel.index):
            raise DataError(f"The break date {date} is outside the sample, {span(panel.index)}. Choose one inside it.")
    whole = source.gmm(streams.root, options, updated=True)
    n_starts, regimes = options.get("n_starts") or GMM_STARTS, []
    for begin, end in itertools.pairwise([0, *sorted(rows), len(panel.index)]):
        try:
            spec = source.spec.within(panel.between(begin, end))
            start = carry_over(system, whole.theta, spec.system)
            regimes.append(estimate_gmm(spec, start, whole.options, n_starts=n_starts, seed=streams.root))
        except DataError as error:
            raise DataError(
                f"In the regime {f'from {rows[begin]}' if begin else f'before {rows[end]}'}: {error}"
            ) from None
    problems, starts = (
        [one.problem for one in regimes],
        [carry_over(one.system, one.theta, system, whole.theta) for one in regimes],
    )
    common = fit_common(system, problems, [whole.theta, *starts], n_starts, streams())
    notes = [
        f"{name} is left out of {span(one.sample.index)}, where it does not change."
        for one in regimes
        for name in system.exog
        if name not in one.system.exog
    ]
    if not common.converged:
        notes.append("The search for the common parameters did not converge, so D may be too large.")
        warn(notes[-1], ConvergenceWarning)

    each, found = [j_test(one) for one in regimes], tuple(panel.index[sorted(rows)])
    apart, both = sum(test.stat for test in each), "both" if len(rows) == 1 else "all the"
    facts = {
        f"Regime {label}": f"{span(one.sample.index)}, J = {test.brief}"
        for label, one, test in zip(regime_labels(found), regimes, each, strict=True)
    }
    tied = sum(len(one.free) for one in problems) - len(common.free)
    tests = [
        HypothesisTest.chi2(
            "D test", f"the parameters are the same in {both} regimes", max(common.value - apart, 0.0), tied
        ),
        HypothesisTest.chi2(
            "O test", f"the overidentifying restrictions hold in {both} regimes", apart, sum(test.df for test in each)
        ),
    ]
    if bootstrap:
        firsts, sieve = [one.sample.first - whole.sample.first for one in regimes], whole.problem.sieve(common.theta)
        replication = HallSenReplication(
            cast(list[GMMProblem], problems), firsts, cast(Sieve, sieve), common.theta, streams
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
        date=found if len(found) > 1 else regimes[1].sample.index[0],
        d_test=tests[0],
        o_test=tests[1],
        regimes=tuple(map(source.publish, regimes)),
        common_params=pd.Series(common.theta[common.free], index=system.parameters.labels(common.free)),
        converged=common.converged and all(one.fit.converged for one in regimes),
        _facts=facts | whole.moment_facts,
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
    """Test for one break, at an unknown date, in all coefficients of a VAR with a constant.

    Parameters
    ----------
    data
        Every column is a series of the VAR.
    lags
        The VAR's order.
    trim
        The share of the sample at each end in which no break is sought.
    bootstrap
        The samples without a break that give the p-value. With 0 it is the asymptotic one, which is far too small in
        short samples.
    seed, n_jobs, checkpoint
        As in `LREModel.determinacy_test`.

    Returns
    -------
    VarBreakTest
        With `stat`, `pvalue`, `asymptotic_pvalue`, the `date` that starts the second regime, and `conf_int()` for it.

    Notes
    -----
    With E_0 and E_τ the residuals' cross products without a break and with one at τ, the statistic of Bai, Lumsdaine
    and Stock (1998) is the largest over τ of

        W(τ) = T tr(E_τ⁻¹ (E_0 − E_τ))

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
