"""The inference methods that a model and all its results share. Each fits whatever else it needs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nkdet.analysis.bootstrap.bootstrap_lr import bootstrap_lr
from nkdet.analysis.bootstrap.refits import REFIT_STARTS
from nkdet.analysis.bootstrap.results import BootstrapLR
from nkdet.analysis.breaks.break_tests import break_test
from nkdet.analysis.breaks.find_break import find_break
from nkdet.analysis.breaks.results import BreakSearch, BreakTest
from nkdet.analysis.determinacy.determinacy_test import determinacy_test
from nkdet.analysis.determinacy.results import DeterminacyTest
from nkdet.analysis.diagnostics.residuals import diagnostics
from nkdet.analysis.diagnostics.results import Diagnostics
from nkdet.analysis.maps.grid import MAX_POINTS
from nkdet.analysis.regions.compare_regions import compare_regions
from nkdet.analysis.regions.results import RegionComparison
from nkdet.analysis.robust.classifying import check_held_values
from nkdet.analysis.robust.confidence_set import indeterminacy_indicator, robust_confidence_set
from nkdet.analysis.robust.inversion import NULL_STARTS
from nkdet.analysis.robust.results import ConfidenceSet, IndeterminacyIndicator, RobustTest
from nkdet.analysis.robust.robust_test import robust_conf_int, robust_test
from nkdet.analysis.robust.sset import GRID_STARTS
from nkdet.analysis.source import Source
from nkdet.exceptions import EstimationError, InferenceWarning, warn
from nkdet.optimize.hopping import ROUND
from nkdet.replications.parallel import Seed
from nkdet.solution.diffuse import Initialization
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable


class Procedures:
    """Each method forwards to a function in one of the folders here, and holds its defaults and its help."""

    @property
    def _source(self) -> Source:
        raise NotImplementedError

    @resumable
    def determinacy_test(
        self,
        alpha: float | tuple[float, float] = 0.05,
        *,
        second_step: str = "cer",
        bootstrap: int = 0,
        seed: Seed = 0,
        n_jobs: int | None = None,
        ac_lags: int = 1,
        region: str | None = None,
        region_starts: int = ROUND,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> DeterminacyTest:
        """Is the equilibrium determinate or indeterminate, is the model misspecified, or can the data not say?

        The `conclusion` rests on `compare_regions`, a bootstrapped test of the equations, and wider models with common
        omissions put back or bounds relaxed. It is worked out when first read. `verdict` is Fanelli's joint test.
        If coefficients change at breaks, `by_regime` has a conclusion for each regime.

        Parameters
        ----------
        alpha
            The level of each of the conclusion's tests. The verdict gives half to each step, or takes a pair.
        second_step, ac_lags
            The verdict's: "cer", the LM test of the cross-equation restrictions; "lr", their likelihood ratio; or "ac",
            the LM test for autocorrelation in the unrestricted VAR, up to `ac_lags`.
        bootstrap
            If not 0, the number of replications for small-sample p-values of the verdict's steps.
        seed
            Seeds the random starts and draws. None draws afresh on each call.
        n_jobs
            The worker processes, or -1 for all cores. By default the work starts in this process, and moves to all
            cores if enough of it is left.
        region
            As in `fit(method="ml")`, for the verdict. By default an ML fit's own, or else "any".
        region_starts
            The `n_starts` of `compare_regions`, for the conclusion. Raise it if a search is not settled.
        checkpoint
            A file that keeps the finished work, and from which the same call resumes. By default none is kept.
        **options
            Those of `fit(method="cugmm")`, for the first step. `n_starts` applies to both steps, and
            `instruments` to the conclusion too.

        Returns
        -------
        DeterminacyTest
            With `conclusion`, `reason`, `advice`, `regions`, `specification`, `by_equation`, `repairs()` and
            `sensitivity()`; and the `verdict`, with its steps `j_test` and `lm_test` and their fits `gmm` and `ml`.

        Notes
        -----
        The conclusion is nkdet's own rule. The verdict is that of Fanelli (2010): the moment conditions hold in either
        region, and the solution's restrictions on a finite VAR hold under determinacy. With the J of `GMMResults` and
        the LM of `MLResults.lm_test`,

            J rejects           misspecified
            only LM rejects     indeterminate
            neither rejects     determinate

        Examples
        --------
        >>> test = model.determinacy_test()
        >>> test.conclusion, test.regions.favours, test.verdict
        ('misspecified', 'indeterminate', 'indeterminate')
        """
        return determinacy_test(
            self._source,
            alpha,
            second_step=second_step,
            ac_lags=ac_lags,
            bootstrap=bootstrap,
            region=region,
            region_starts=region_starts,
            seed=seed,
            n_jobs=n_jobs,
            options=options,
        )

    def compare_regions(
        self,
        sunspots: Sequence[str] | str | None = None,
        *,
        at: Any = None,
        alpha: float = 0.05,
        n_starts: int = ROUND,
        seed: Seed = 0,
        n_jobs: int | None = None,
        presample: int | None = None,
        initialization: Initialization = None,
    ) -> RegionComparison:
        """Test determinacy and indeterminacy each as a null, by the best exact likelihood inside each region.

        Parameters
        ----------
        sunspots
            As in `with_sunspots`, which restricts indeterminacy to that degree. By default they are chosen, for each
            degree that the bounds allow.
        at
            If coefficients change at breaks, a period of the regime to test. The others may be in either region.
        alpha
            The level of each test.
        n_starts
            The searches of a region in each round. It gets 3 to 30 rounds, until its best fit has been reached often.
            The more optima fit almost as well, the more rounds it gets.
        seed, n_jobs
            As in `determinacy_test`.
        presample, initialization
            As in `loglike`. A fit's own are the default.

        Returns
        -------
        RegionComparison
            With `favours`, `stat`, `pvalue_determinacy`, `pvalue_indeterminacy`, and the fits `determinate` and
            `indeterminate`.

        Notes
        -----
        The indeterminate fit has the sunspots of Farmer, Khramov and Nicolò (2013), and the statistic is

            LR = 2 (log L_indeterminate − log L_determinate)

        The p-values are nkdet's own. They come from mixtures of χ² distributions that hold on the boundary between the
        regions, after LR is divided by the result's `volatility`.

        Examples
        --------
        >>> model.compare_regions().favours
        'indeterminate'
        """
        return compare_regions(
            self._source,
            sunspots,
            alpha,
            at=at,
            n_starts=n_starts,
            seed=seed,
            n_jobs=n_jobs,
            presample=presample,
            initialization=initialization,
        )

    def robust_test(
        self,
        null: Mapping[str, float],
        *,
        statistic: str | None = None,
        n_starts: int = NULL_STARTS,
        seed: Seed = 0,
        **options: Any,
    ) -> RobustTest:
        """Test values of some parameters, however weakly those are identified. The others are re-estimated.

        Parameters
        ----------
        null
            Names mapped to values. They may be free, fixed or `:=` parameters.
        statistic
            From the moment conditions, "clr" is the conditional likelihood ratio, "k" Kleibergen's K guarded by JK, and
            "s" Stock and Wright's S. "lm" is Andrews and Mikusheva's score test, from the likelihood. The default is
            "lm" after a likelihood fit or with latent series. Otherwise it is "clr", with weight="ma" in place of the
            default kernel weights unless there is no bootstrap. A statistic that is named uses the fit's own weights.
        n_starts
            The searches under the null.
        seed
            As in `determinacy_test`.
        **options
            For the moment conditions, those of `fit(method="cugmm")`, and `bootstrap`: the draws that correct the
            statistic's distribution, by default 499.

        Returns
        -------
        RobustTest
            With `stat`, `pvalue`, S, K and JK as `parts`, and the estimates under the null as `params`.

        Notes
        -----
        Under the null, let f be the mean of the k moments, V their long-run covariance, q their mean derivative and
        V_qf its long-run covariance with them. If the null fixes all p parameters,

            S   = T f′V⁻¹f                                      χ²(k)        Stock and Wright (2000)
            K   = T f′V⁻¹D (D′V⁻¹D)⁻¹ D′V⁻¹f                    χ²(p)        Kleibergen (2005)
            JK  = S − K                                         χ²(k − p)
            CLR = S − min S

        where D = q − V_qf V⁻¹ f. "k" gives 80% of the level to K and the rest to JK. CLR is referred to the
        distribution of ½ [S − r + √((S + r)² − 4 JK r)] given a rank statistic r of D (Moreira, 2003). For a subset,
        the other parameters are at their estimates under the null (Kleibergen and Mavroeidis, 2009).

        With s_t the likelihood's score in period t and s their sum, the statistic of Andrews and Mikusheva (2015) is

            LM = s′ (Σ_t s_t s_t′)⁻¹ s                          χ²(p)

        "lm" also rejects if the likelihood ratio does at 2% of the level.
        """
        return robust_test(self._source, null, statistic, n_starts=n_starts, seed=seed, options=options)

    def robust_conf_int(
        self,
        names: Sequence[str] | str | None = None,
        *,
        alpha: float = 0.05,
        statistic: str | None = None,
        n_starts: int = NULL_STARTS,
        seed: Seed = 0,
        n_jobs: int | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The values of each parameter that `robust_test` accepts, found by root-finding.

        Parameters
        ----------
        names
            By default every estimated parameter, and the `:=` ones.
        alpha
            Each set has the level 1 - alpha.
        statistic, n_starts, **options
            As in `robust_test`.
        seed, n_jobs
            As in `determinacy_test`.

        Returns
        -------
        DataFrame
            A row a parameter. `pieces` lists the set's (low, high) intervals, and `lower` and `upper` span them:
            infinite or on a bound where the set is open, and NaN if it is empty. `shape` says which in words, and
            `attrs["notes"]` has any caveats.
        """
        return robust_conf_int(
            self._source, names, alpha, statistic, n_starts=n_starts, seed=seed, n_jobs=n_jobs, options=options
        )

    @resumable
    def robust_confidence_set(
        self,
        grid: Mapping[str, Any] | Sequence[str] | str,
        alpha: float = 0.10,
        *,
        statistic: str | None = None,
        n_starts: int = GRID_STARTS,
        seed: Seed = 0,
        n_jobs: int | None = None,
        max_points: int = MAX_POINTS,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> ConfidenceSet:
        """A confidence set that holds when the grid's parameters are weakly identified.

        Parameters
        ----------
        grid
            Names mapped to their values, or to a tuple (low, high) to fill in; or names alone, for a grid over
            their bounds or around their estimates.
        alpha
            The set has the level 1 - alpha.
        statistic
            As in `robust_test`, with its bootstrap. "clr" gives the smallest sets. Without one it is Stock and Wright's
            S-set, or after `fit(method="anderson_rubin")` the inversion of that test.
        n_starts
            The searches for the other parameters at each point. The neighbours' estimates are tried as well.
        seed, n_jobs, checkpoint
            As in `determinacy_test`.
        max_points
            A larger grid is refused.
        **options
            Those of `fit(method="cugmm")`, and `bootstrap`: a number of draws that correct the critical value.
            With the default weights and no bootstrap, the set is too wide.

        Returns
        -------
        ConfidenceSet
            With a `table` of the points, `intervals`, `conf_int()` and `plot()`.

        Notes
        -----
        With the S of `robust_test`, grid parameters θ1 and m others θ2, the S-set of Stock and Wright (2000) is

            {θ1: min over θ2 of S(θ1, θ2) ≤ the 1 − α quantile of χ²(k − m)}

        It takes θ2 to be well identified.

        Examples
        --------
        >>> model.robust_confidence_set({"phi_pi": [0.5, 1.0, 1.5]}).intervals
        {'phi_pi': [(0.5, 1.5)]}
        """
        return robust_confidence_set(
            self._source,
            grid,
            alpha,
            statistic,
            n_starts=n_starts,
            seed=seed,
            n_jobs=n_jobs,
            max_points=max_points,
            options=options,
        )

    @resumable
    def indeterminacy_indicator(
        self,
        grid: Mapping[str, Any] | Sequence[str] | str | ConfidenceSet,
        alpha: float = 0.10,
        at: Mapping[str, float] | str | None = None,
        *,
        statistic: str | None = None,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> IndeterminacyIndicator:
        """The share of a robust confidence set that is indeterminate.

        Parameters
        ----------
        grid, alpha, statistic, **options
            As in `robust_confidence_set`. A set that it returned may stand for `grid`, and keeps its own level.
        at
            Where the other parameters are held while classifying a point: None for their estimates, a mapping
            for another calibration, or "profile" for the point's own re-estimates.
        n_jobs, checkpoint
            As in `determinacy_test`.

        Returns
        -------
        IndeterminacyIndicator
            With the share as `value`, `pvalue_determinacy`, `pvalue_indeterminacy` and `plot()`.

        Notes
        -----
        The indicator of Castelnuovo and Fanelli (2011) is

            (accepted points that are indeterminate) / (accepted points)

        so it depends on the grid. The p-values are nkdet's own: the largest over the grid's points in each region.
        """
        check_held_values(self._source.system, at)
        if not isinstance(grid, ConfidenceSet):
            grid = self.robust_confidence_set(grid, alpha, statistic=statistic, n_jobs=n_jobs, **options)
        elif statistic is not None:
            raise EstimationError(
                "A finished set keeps its own statistic. Pass `statistic` to `robust_confidence_set`."
            )
        elif options:
            warn(f"A finished set keeps its own options, so this ignores {', '.join(options)}.", InferenceWarning)
        return indeterminacy_indicator(grid, at, n_jobs)

    @resumable
    def bootstrap_lr(
        self,
        reps: int = 1000,
        *,
        power: bool = True,
        wild: bool = False,
        n_starts: int = REFIT_STARTS,
        seed: Seed = 0,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
    ) -> BootstrapLR:
        """The small-sample distribution of the likelihood ratio and of the ML estimates.

        Parameters
        ----------
        reps
            The samples drawn from the fitted model.
        power
            Also draw `reps` samples from the unrestricted VAR.
        wild
            Keep each shock at its date and multiply it by a random number, for heteroskedastic data.
        n_starts
            The least number of starts for each refit. Unless it is 1, refits also start from optima that recur in
            such samples, and from more points where the statistic is large or the searches disagree.
        seed, n_jobs, checkpoint
            As in `determinacy_test`.

        Returns
        -------
        BootstrapLR
            With `stat`, `pvalue`, `critical_values`, `size`, `power`, `bias`, `conf_int()` and `plot()`.

        Notes
        -----
        As in Cho and Moreno (2005, Appendix B), the unrestricted VAR's residuals are whitened, resampled and fed
        through the fitted model. Both are refitted on each sample, for a draw LR_b of the statistic of
        `MLResults.lr_test`. Over the B draws that succeed,

            p = (1 + #{LR_b ≥ LR}) / (1 + B)

        The power is the share of the draws under the VAR that exceed the bootstrap's critical value.

        Examples
        --------
        >>> test = model.bootstrap_lr(19, power=False)
        >>> test.df, test.pvalue
        (14, 0.05)
        """
        return bootstrap_lr(self._source, reps, power=power, wild=wild, n_starts=n_starts, seed=seed, n_jobs=n_jobs)

    @resumable
    def break_test(
        self,
        date: Any,
        *later: Any,
        bootstrap: int = 199,
        seed: Seed = 0,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> BreakTest:
        """Hall and Sen's D and O tests for breaks at known dates.

        Parameters
        ----------
        date, *later
            The first period of the second regime, and those of any others. `date` may list them all.
        bootstrap
            The samples without a break that give the p-values. With 0 they come from chi-squared.
        seed, n_jobs, checkpoint
            As in `determinacy_test`.
        **options
            Those of `fit(method="cugmm")`.

        Returns
        -------
        BreakTest
            With `d_test`, `o_test` and the fits in the `regimes`.

        Notes
        -----
        With J_r(θ) the continuously updated criterion of regime r times its observations, Hall and Sen (1999) test the
        overidentifying restrictions by O and the constancy of θ by D:

            O = Σ_r min J_r(θ),    D = min Σ_r J_r(θ) − O
        """
        dates = [*(date if isinstance(date, list | tuple) else [date]), *later]
        return break_test(self._source, dates, bootstrap=bootstrap, seed=seed, n_jobs=n_jobs, options=options)

    def find_break(
        self, names: Sequence[str] | str, *, trim: float = 0.15, alpha: float = 0.05, seed: Seed = 0, **options: Any
    ) -> BreakSearch:
        """The likeliest date for a lasting change in some parameters, by maximum likelihood. Other breaks stay.

        Parameters
        ----------
        names
            As in `with_breaks`.
        trim
            The share of the sample at each end in which no break is sought.
        alpha
            The confidence set of dates has the level 1 - alpha.
        seed
            Seeds the random starts, and the draws behind the p-value.
        **options
            Those of `fit(method="ml")`.

        Returns
        -------
        BreakSearch
            With `date`, `stat`, a `pvalue` that allows for the search, `dates`, `results` and `plot()`.

        Notes
        -----
        With LR(τ) the likelihood ratio for a break at τ, the statistic is sup LR (Andrews, 1993). Its null distribution
        is simulated from the scores (Hansen, 1996). The set of dates is Siegmund's (1988),

            {τ: sup LR − LR(τ) ≤ −2 log(1 − √(1 − α))}

        widened if the errors' volatility changes.
        """
        return find_break(self._source, names, trim=trim, alpha=alpha, seed=seed, options=options)

    def diagnostics(self, lags: int = 4) -> Diagnostics:
        """Autocorrelation and normality tests of the residuals at the ML estimates.

        Parameters
        ----------
        lags
            The longest lag at which autocorrelation is tested.

        Returns
        -------
        Diagnostics
            With `autocorrelations`, `ljung_box`, `jarque_bera`, `lm_test` and `plot()`.

        Notes
        -----
        For a residual with autocorrelations r_j, and h = `lags`,

            Q  = T (T + 2) Σ_{j ≤ h} r_j² / (T − j)             χ²(h)    Ljung and Box (1978)
            JB = T (skewness² + (kurtosis − 3)² / 4) / 6        χ²(2)    Jarque and Bera (1980)

        The vector test is `MLResults.lm_test("ac")`.
        """
        return diagnostics(self._source, lags)
