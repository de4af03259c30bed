"""The methods of a model that study it over many parameter values or samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nkdet.analysis.determinacy.determinacy_test import prepared_test
from nkdet.analysis.determinacy.fanelli import J_REFIT_STARTS, read_levels
from nkdet.analysis.identification.rank_check import identification
from nkdet.analysis.identification.results import Identification
from nkdet.analysis.maps.determinacy_map import determinacy_map
from nkdet.analysis.maps.grid import MAX_POINTS
from nkdet.analysis.maps.results import DeterminacyMap
from nkdet.analysis.monte_carlo.results import MonteCarlo
from nkdet.analysis.monte_carlo.study import monte_carlo
from nkdet.analysis.probability.posterior_odds import determinacy_probability
from nkdet.analysis.probability.prior_summary import prior_summary
from nkdet.analysis.probability.results import DeterminacyProbability, PriorSummary
from nkdet.analysis.rolling.results import RollingDeterminacy
from nkdet.analysis.rolling.windows import rolling_determinacy
from nkdet.analysis.source import Source
from nkdet.estimators.specification import Specification
from nkdet.formula.system import System
from nkdet.model.criteria import Values
from nkdet.replications.parallel import Seed
from nkdet.solution.results import Solution
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable

BY_SAMPLING = "Fit it with sunspots by method='bayes' and sampler='smc': `regimes` then has each regime's probability."


class Studies:
    """Part of `LREModel`."""

    _spec: Specification
    _system: System

    @property
    def _source(self) -> Source:
        raise NotImplementedError

    @resumable
    def determinacy_map(
        self,
        grid: Any,
        params: Values | None = None,
        *,
        n_jobs: int | None = None,
        max_points: int = MAX_POINTS,
        checkpoint: PathLike | None = None,
    ) -> DeterminacyMap:
        """Classify each point of a grid as determinate, indeterminate or without a stable solution.

        Parameters
        ----------
        grid, max_points
            As in `robust_confidence_set`, for one or two parameters.
        params
            The values of the others, as in `solve`.
        n_jobs, checkpoint
            As in `determinacy_test`.

        Returns
        -------
        DeterminacyMap
            With a `table` of the points, the `shares` of each status, the `boundary` of determinacy and `plot()`.
        """
        self._system.refuse_breaks("determinacy_map")
        return determinacy_map(self._system, grid, params, n_jobs=n_jobs, max_points=max_points)

    def identification(self, params: Values | None = None) -> Identification:
        """Whether the free parameters are locally identified, and if not, which. It needs no data.

        Parameters
        ----------
        params
            The point to check, as in `solve`.

        Returns
        -------
        Identification
            With `rank`, `is_identified`, `unidentified`, `independence` and `plot()`.

        Notes
        -----
        They are if the Jacobian of the observed series' means and spectral density has full column rank, as in Qu and
        Tkachenko (2012). The density is taken at a finite number of frequencies.
        """
        self._system.refuse_breaks("identification")
        return identification(self._system, self._system.parameters.calibrated(params))

    @resumable
    def rolling_determinacy(
        self,
        window: int,
        *,
        step: int = 1,
        alpha: float = 0.05,
        seed: Seed = 0,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> RollingDeterminacy:
        """Run `determinacy_test` on a moving window.

        Parameters
        ----------
        window, step
            The periods in a window, and those from one window to the next.
        alpha, seed, n_jobs, checkpoint, **options
            As in `determinacy_test`.

        Returns
        -------
        RollingDeterminacy
            With a `table` of the windows, and `plot()`. One warning sums up those of all the fits.
        """
        self._system.refuse_breaks("rolling_determinacy")
        test = prepared_test(alpha, seed, options)
        level = sum(read_levels(alpha))
        return rolling_determinacy(self._source, test, window, step=step, alpha=level, n_jobs=n_jobs)

    @resumable
    def monte_carlo(
        self,
        solution: Solution,
        nobs: int,
        *,
        reps: int = 1000,
        seed: Seed = 0,
        n_jobs: int | None = None,
        alpha: float | tuple[float, float] = 0.05,
        second_step: str = "cer",
        ac_lags: int = 1,
        region: str = "any",
        burn: int = 100,
        n_starts: int = J_REFIT_STARTS,
        warp_speed: bool = False,
        exog: Any = None,
        conclusions: bool = False,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> MonteCarlo:
        """Run `determinacy_test` with this model on samples from a known solution, as Fanelli (2010) does.

        Parameters
        ----------
        solution
            What makes the samples. It may be of another model, if it has this one's series.
        nobs, reps
            The periods in a sample, and the number of samples.
        seed, n_jobs, alpha, second_step, ac_lags, region, checkpoint
            As in `determinacy_test`.
        burn, exog
            As in `Solution.simulate`. The exogenous columns are the same in every sample.
        n_starts
            The searches in each GMM fit. ML takes a third as many.
        warp_speed
            Study the bootstrapped tests too, from one bootstrap draw a sample (Giacomini, Politis and White, 2013).
        conclusions
            Also work out each sample's `conclusion`, which takes about a second. With latent series or measurement
            error it is all that is studied.
        **options
            Those of `fit(method="cugmm")`.

        Returns
        -------
        MonteCarlo
            With `draws`, `rejection_rates`, `verdicts`, `conclusions`, `estimates` and `plot()`.
        """
        self._system.refuse_breaks("monte_carlo", "`simulate` gives samples that cross them.")
        return monte_carlo(
            self._source,
            solution,
            nobs,
            reps=reps,
            seed=seed,
            n_jobs=n_jobs,
            alpha=alpha,
            second_step=second_step,
            ac_lags=ac_lags,
            region=region,
            burn=burn,
            n_starts=n_starts,
            warp_speed=warp_speed,
            exog=exog,
            conclusions=conclusions,
            options=options,
        )

    @resumable
    def determinacy_probability(
        self,
        priors: Mapping[str, Any] | None = None,
        sunspots: Sequence[str] | None = None,
        *,
        seed: Seed = 0,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> DeterminacyProbability:
        """The posterior probability of determinacy, against every degree of indeterminacy that the priors reach.

        Parameters
        ----------
        priors
            By default the model's. They must cover the parameters of the model with sunspots. At other degrees, each
            sunspot takes the priors of the first.
        sunspots
            As in `with_sunspots`. By default the model's own, which may be in Lubik and Schorfheide's form.
        seed, checkpoint
            As in `fit`.
        **options
            Those of `fit(method="bayes")`, bar `region`. The sampler is "smc", or "metropolis" if `draws`, `burn` or
            `chains` is given. With 30 free parameters or more it is "hmc", unless `particles` or `runs` is given.

        Returns
        -------
        DeterminacyProbability
            With `probability`, `probability_se`, `prior_probability`, `by_degree`, and the fits `determinate` and
            `indeterminate`.

        Notes
        -----
        As in Lubik and Schorfheide (2004), with π_r the prior mass of region r and p(X | r) its marginal likelihood,

            P(determinate | X) = π_0 p(X | 0) / Σ_r π_r p(X | r)

        where region 0 is the determinate one. Each region is sampled on its own.
        """
        self._system.refuse_breaks("determinacy_probability", BY_SAMPLING)
        return determinacy_probability(self._source, priors, sunspots, seed=seed, options=options)

    def prior_summary(
        self,
        priors: Mapping[str, Any] | None = None,
        sunspots: Sequence[str] | None = None,
        *,
        alpha: float = 0.10,
        seed: Seed = 0,
    ) -> PriorSummary:
        """The prior mass of each region, and the series' moments under the priors. It needs no data.

        Parameters
        ----------
        priors, sunspots
            As in `determinacy_probability`.
        alpha
            The moments' central intervals hold 1 - alpha of the prior.
        seed
            Seeds the draws from the priors.

        Returns
        -------
        PriorSummary
            With `mass` and `moments`. Those under indeterminacy need sunspots, as in `determinacy_probability`.
        """
        self._system.refuse_breaks("prior_summary")
        return prior_summary(self._spec, priors, sunspots, alpha=alpha, seed=seed)
