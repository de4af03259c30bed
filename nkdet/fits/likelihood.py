"""What the results of the likelihood-based estimators share."""

from __future__ import annotations

from typing import Any

import pandas as pd

from nkdet.core.likelihood import LikelihoodEstimate
from nkdet.exceptions import check_choice
from nkdet.fits.base import Model, Results
from nkdet.inference.parallel import Seed
from nkdet.procedures import dynamics
from nkdet.procedures.identification import identification
from nkdet.report import dynamics_plots
from nkdet.results.frames import (
    Forecast,
    HistoricalDecomposition,
    ImpulseResponses,
    Moments,
    Output,
    VarianceDecomposition,
)
from nkdet.results.identification import Identification


class LikelihoodResults(Results):
    """Results of an estimator that solves the model.

    Attributes
    ----------
    likelihood
        "conditional" or "exact".
    """

    _bands: tuple[str, ...] = ()
    _estimate: LikelihoodEstimate

    def __init__(self, model: Model, estimate: LikelihoodEstimate) -> None:
        super().__init__(model, estimate)
        self.likelihood = estimate.likelihood.name

    @property
    def _posterior_draws(self) -> pd.DataFrame | None:
        return None

    @property
    def resid(self) -> pd.DataFrame:
        """The one-step forecast errors of the observed series. `shocks` has the structural ones."""
        return self._estimate.resid

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """The one-step forecasts, in the data's own units, so that with `resid` they sum to the data."""
        return self._estimate.fittedvalues

    @property
    def shocks(self) -> pd.DataFrame:
        """The structural shocks that the data imply: exactly, or smoothed under the exact likelihood."""
        return self._estimate.shocks

    @property
    def smoothed_states(self) -> pd.DataFrame:
        """Every series given all the data: latent ones, and observed ones with their gaps filled."""
        estimate, history = self._estimate, self._estimate.history
        values = history.smoothed.series + estimate.levels
        frame = pd.DataFrame(values, index=history.index, columns=list(estimate.system.series))
        return frame.iloc[history.skip :] if self.likelihood == "conditional" else frame

    def plot_fit(self) -> Any:
        """A figure of the data, their one-step forecasts and the shocks."""
        return dynamics_plots.fit(self._estimate.sample.frame(), self.fittedvalues, self.shocks)

    def irf(
        self,
        steps: int = 20,
        *,
        bands: str | None = "default",
        alpha: float = 0.05,
        orthogonalize: bool = True,
        reps: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> ImpulseResponses:
        """`solution.irf` with pointwise 1 - alpha bands in `lower` and `upper`.

        `bands` is "delta" (the default) or "bootstrap" after ML, "posterior" after a Bayesian fit, or None.
        `reps` is the number of bootstrap or posterior draws.

        Returns
        -------
        DataFrame
            Horizons as rows and (shock, series) columns, with `lower`, `upper`, `bse` and `plot()`.

        Examples
        --------
        >>> responses = model.fit("ml").irf(8)
        >>> responses.shape, responses.band
        ((9, 9), '95% delta-method band')
        """
        check_choice("bands", bands, ("default", *self._bands, None))
        return dynamics.impulse_responses(
            self._estimate,
            steps,
            bands=self._bands[0] if bands == "default" else bands,
            posterior=self._posterior_draws,
            alpha=alpha,
            orthogonalize=orthogonalize,
            reps=reps,
            seed=seed,
            n_jobs=n_jobs,
        )

    def fevd(self, steps: int | None = 20) -> VarianceDecomposition:
        """`solution.fevd`: each shock's share of the forecast error variance."""
        return self.solution.fevd(steps)

    def historical_decomposition(self) -> HistoricalDecomposition:
        """Each series as the sum of its shocks' effects, its "initial" conditions and its "mean".

        Each exogenous column, a "trend" and a "measurement error" join them if the model has those.

        Returns
        -------
        DataFrame
            Periods as rows and (shock, series) columns, with `plot()`.
        """
        return dynamics.historical_decomposition(self._estimate)

    def forecast(self, steps: Any = 1, *, alpha: float = 0.05, exog: Any = None) -> Forecast:
        """Forecasts for a number of periods, or up to a date, with 1 - alpha intervals in `lower` and `upper`.

        The intervals allow for future shocks and for the unknown state, but not for estimation error. Forecasts start
        after the last period in which any series is observed, and use all that is observed up to then.

        `exog` gives the future of the exogenous columns: a frame, or a mapping from each name to its values or to one
        value for all periods. Without it they are read from any rows of the data that lie beyond the series.

        Returns
        -------
        DataFrame
            Future periods as rows and the observed series as columns, with `lower`, `upper`, `bse` and `plot()`.

        Examples
        --------
        >>> [str(period) for period in model.fit("ml").forecast("1979Q4").index]
        ['1979Q3', '1979Q4']
        """
        return dynamics.forecast(self._estimate, steps, alpha, exog)

    def moments(self, lags: int = 4) -> Moments:
        """The model's moments of the observed series beside the data's.

        Returns
        -------
        DataFrame
            Series as rows, and columns under "model" and "data", with `plot()`.
        """
        return dynamics.moments(self._estimate, lags)

    def reduced_form(self, alpha: float = 0.05) -> Output:
        """The solution's coefficients on lags and on shocks of size 1, with delta-method errors.

        Rows are (series, term), as in Stata's `estat policy`.

        Returns
        -------
        DataFrame
            Each coefficient with its standard error, z statistic, p-value and 1 - alpha interval.
        """
        return dynamics.reduced_form(self._estimate, alpha)

    def identification(self) -> Identification:
        """Whether the parameters are locally identified at the estimates, and if not, which."""
        return identification(self._estimate.system, self._estimate.solution_point)
