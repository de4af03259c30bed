"""What the results of the likelihood-based estimators share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from nkdet.analysis.bootstrap.bands import Bands
from nkdet.analysis.dynamics.responses import historical_decomposition, impulse_responses, moments, reduced_form, titled
from nkdet.analysis.dynamics.results import HistoricalDecomposition, ReducedForm
from nkdet.analysis.forecasts.counterfactual import with_bands
from nkdet.analysis.forecasts.forecast import forecast, predict
from nkdet.analysis.forecasts.results import Counterfactual, Forecast, Prediction
from nkdet.analysis.identification.rank_check import identification
from nkdet.analysis.identification.results import Identification
from nkdet.analysis.source import Source, source_of
from nkdet.data.panel import Panel
from nkdet.estimators.applied import AppliedEstimate, applied, extended
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.results import Model, Results
from nkdet.exceptions import check_choice
from nkdet.replications.parallel import Seed
from nkdet.report import dynamics_plots
from nkdet.report.figure import Canvas, Labels, Size
from nkdet.report.output import Names
from nkdet.solution.tables import ImpulseResponses, Moments, VarianceDecomposition
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable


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

    def apply(self, data: pd.DataFrame, *, sample: tuple[Any, Any] | None = None, omit: Any = None) -> AppliedResults:
        """The same parameters on other data, which are demeaned by their own means if the model's are.

        Parameters
        ----------
        data, sample, omit
            As in `with_data`.

        Returns
        -------
        AppliedResults
            With `llf`, `resid`, `smoothed_states`, `forecast()` and all else that follows a fit.
        """
        return cast(AppliedResults, self._publish(applied(self._estimate, Panel(data, sample, omit=omit))))

    def append(self, data: pd.DataFrame) -> AppliedResults:
        """The same parameters and means on the sample and some later periods, as for forecasts out of sample.

        Parameters
        ----------
        data
            The periods that follow the sample.

        Returns
        -------
        AppliedResults
            As from `apply`. The one-step forecasts of the earlier periods are unchanged.
        """
        return cast(AppliedResults, self._publish(applied(self._estimate, extended(self._estimate, data))))

    def plot_fit(self, ax: Any = None, *, labels: Labels = None, figsize: Size = None, label: str | None = None) -> Any:
        """A figure of the data, their one-step forecasts and the shocks.

        Parameters
        ----------
        ax, labels, figsize, label
            As in `ImpulseResponses.plot`.

        Returns
        -------
        Figure
            The one drawn on.
        """
        estimate = self._estimate
        canvas = Canvas(ax, labels, figsize, label).marking(estimate.break_dates)
        return dynamics_plots.fit(
            canvas, estimate.sample.frame(), *map(estimate.on_calendar, (self.fittedvalues, self.shocks))
        )

    @resumable
    def irf(
        self,
        steps: int = 20,
        *,
        at: Any = None,
        bands: str | None = "default",
        alpha: float = 0.05,
        orthogonalize: bool = True,
        cumulative: bool | Names = False,
        reps: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
        checkpoint: PathLike | None = None,
    ) -> ImpulseResponses:
        """`solution.irf` with pointwise bands.

        Parameters
        ----------
        steps, orthogonalize, cumulative
            As in `Solution.irf`.
        at
            As in `solve`.
        bands
            "delta" or, after ML, "bootstrap"; "posterior", the only kind after `fit(method="bayes")`; or None. The
            default is "posterior" there, and else "delta".
        alpha
            The bands have the level 1 - alpha.
        reps
            The number of bootstrap or posterior draws.
        seed, n_jobs, checkpoint
            As in `determinacy_test`.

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
        chosen, regime = self._chosen_bands(bands, alpha, reps, seed, n_jobs), self._estimate.spec.regime_at(at)
        return impulse_responses(
            self._estimate, steps, chosen, regime=regime, orthogonalize=orthogonalize, cumulative=cumulative
        )

    def _chosen_bands(self, bands: str | None, alpha: float, reps: int, seed: Seed, n_jobs: int | None) -> Bands:
        check_choice("bands", bands, ("default", *self._bands, None))
        kind = self._bands[0] if bands == "default" else bands
        return Bands(kind=kind, posterior=self._posterior_draws, alpha=alpha, reps=reps, seed=seed, n_jobs=n_jobs)

    def fevd(self, steps: int | None = 20, *, at: Any = None, orthogonalize: bool = True) -> VarianceDecomposition:
        """Each shock's share of the forecast error variance, at the estimates.

        Parameters
        ----------
        steps, orthogonalize
            As in `Solution.fevd`.
        at
            As in `solve`.

        Returns
        -------
        DataFrame
            Horizons as rows and (shock, series) columns, with `plot()`.
        """
        table = self.solve(at=at).fevd(steps, orthogonalize=orthogonalize)
        return cast(
            VarianceDecomposition,
            table.described(titled(table.title, self._estimate, self._estimate.spec.regime_at(at))),
        )

    def historical_decomposition(self, *, orthogonalize: bool = False) -> HistoricalDecomposition:
        """Each series as the sum of its shocks' effects, its "initial" conditions and its "mean".

        Each exogenous column, a "trend" and a "measurement error" join them if the model has those. If a break moves
        the mean, "break" is the distance that is left to the new one.

        Parameters
        ----------
        orthogonalize
            Treat correlated shocks as `irf` and `fevd` do. By default they are taken as they are.

        Returns
        -------
        DataFrame
            Periods as rows and (shock, series) columns, with `plot()`.
        """
        return historical_decomposition(self._estimate, orthogonalize)

    def forecast(
        self, steps: Any = 1, *, alpha: float = 0.05, exog: Any = None, conditions: Any = None, shocks: Names = None
    ) -> Forecast:
        """Forecasts with intervals, which allow for future shocks and the unknown state but not for estimation error.

        They start after the last period in which any series is observed, and use all that is observed up to then.

        Parameters
        ----------
        steps
            The number of periods, or the last date.
        alpha
            The intervals have the level 1 - alpha.
        exog
            The future of the exogenous columns: a frame, or a mapping from each name to its values or to one value for
            all periods. Without it they are read from any rows of the data that lie beyond the series.
        conditions
            Series mapped to the values of their first periods (None leaves one free), to one value for all periods, or
            to values by date. The shocks that bring them about are surprises to agents.
        shocks
            The shocks that may move to meet the conditions. By default all, which takes the conditions as news of
            whatever is likely to cause them. Name the policy shock to take them as policy.

        Returns
        -------
        DataFrame
            Future periods as rows and the observed series as columns, with `lower`, `upper`, `bse` and `plot()`.

        Notes
        -----
        As in Waggoner and Zha (1999), the conditions are linear restrictions R z = r on the standardised unknowns z:
        the error in the last state, and the future shocks. If all of them may move,

            z ~ N(R′ (R R′)⁻¹ r,  I − R′ (R R′)⁻¹ R)

        Examples
        --------
        >>> [str(period) for period in model.fit("ml").forecast("1979Q4").index]
        ['1979Q3', '1979Q4']
        >>> model.fit("ml").forecast(4, conditions={"R": [2.5, 2.5]}, shocks="R")["R"].iloc[:2].tolist()
        [2.5, 2.5]
        """
        return forecast(self._estimate, steps, alpha, exog, conditions, shocks)

    def get_forecast(self, steps: Any = 1, *, alpha: float = 0.05, **options: Any) -> Prediction:
        """`forecast`, as statsmodels returns one.

        Parameters
        ----------
        steps, alpha, **options
            As in `forecast`.

        Returns
        -------
        Prediction
            With `predicted_mean`, `se_mean`, `conf_int(alpha)` and `summary_frame(endog, alpha)`.
        """
        return Prediction(self.forecast(steps, alpha=alpha, **options), alpha)

    def predict(self, start: Any = None, end: Any = None, *, dynamic: Any = False, exog: Any = None) -> pd.DataFrame:
        """One-step predictions inside the sample, and forecasts beyond it. By default these are the `fittedvalues`.

        Parameters
        ----------
        start, end
            Dates, or positions from 0.
        dynamic
            True to use no data from `start` on, or the date from which to use none.
        exog
            As in `forecast`.

        Returns
        -------
        DataFrame
            Periods as rows and the observed series as columns, in the data's units.
        """
        return predict(self._estimate, start, end, dynamic, exog)

    def counterfactual(
        self,
        params: Mapping[str, float | str] | pd.Series,
        *,
        shocks: Any = None,
        bands: str | None = None,
        alpha: float = 0.05,
        reps: int = 500,
        seed: Seed = 0,
        n_jobs: int | None = None,
    ) -> Counterfactual:
        """History under other parameters, free or fixed, from the same start and with the same shocks.

        If they make the model indeterminate, a warning, a note and `selection` say which equilibrium is used.

        Parameters
        ----------
        params
            Values in place of the fit's. With breaks a name stands for one regime's value, and a value may be another
            name: {"phi_pi": "phi_pi.1979Q3"} applies the later rule from the start.
        shocks
            The names of the only shocks that strike; or a frame like `shocks`, whose columns replace those of history.
            By default all strike as they did.
        bands, alpha, reps, seed, n_jobs
            As in `irf`, for error in the estimates. There is no band unless asked for, and "default" gives this fit's
            usual kind.

        Returns
        -------
        DataFrame
            The observed series in the data's units, with `data`, `states`, `status`, `selection` and `plot()`, and any
            band as `lower` and `upper`.

        Examples
        --------
        >>> model.fit("ml").counterfactual({"phi_pi": 2.5}).selection
        'unique'
        """
        return with_bands(self._estimate, params, shocks, self._chosen_bands(bands, alpha, reps, seed, n_jobs))

    def moments(self, lags: int = 4) -> Moments:
        """The model's moments of the observed series beside the data's.

        Parameters
        ----------
        lags
            The longest lag of the autocorrelations.

        Returns
        -------
        DataFrame
            Series as rows, and columns under "model" and "data", with `plot()`.
        """
        self._estimate.system.refuse_breaks("moments", "results.solve(at=...).moments() has those of one regime.")
        return moments(self._estimate, lags)

    def reduced_form(self, alpha: float = 0.05, *, at: Any = None) -> ReducedForm:
        """The solution's coefficients on lags and on shocks of size 1, with delta-method errors.

        Rows are (series, term), as in Stata's `estat policy`.

        Parameters
        ----------
        alpha
            The intervals have the level 1 - alpha.
        at
            As in `solve`.

        Returns
        -------
        DataFrame
            Each coefficient with its standard error, z statistic, p-value and 1 - alpha interval, and `plot()`.
        """
        return reduced_form(self._estimate, alpha, self._estimate.spec.regime_at(at))

    def identification(self) -> Identification:
        """Whether the parameters are locally identified at the estimates, and if not, which.

        Returns
        -------
        Identification
            As from `LREModel.identification`.
        """
        self._estimate.system.refuse_breaks(
            "identification", "`unidentified` lists what this sample does not identify."
        )
        return identification(self._estimate.system, self._estimate.solution_point)


class AppliedResults(LikelihoodResults):
    """A fit's parameters and standard errors, on other data. A test that needs estimates on those makes its own.

    Attributes
    ----------
    llf
        The log-likelihood of these data.
    """

    _title, _bands = "Estimates applied to other data", ("delta",)
    _estimate: AppliedEstimate

    def __init__(self, model: Model, estimate: AppliedEstimate) -> None:
        if estimate.spec.data.held_means:
            model = type(model)(estimate.spec.variant(estimate.system, estimate.spec.data.between(0, None)))
        super().__init__(model, estimate)
        self.llf = -estimate.fit.value

    @property
    def _source(self) -> Source:
        return source_of(self.model)

    def _criterion(self, value: float) -> tuple[str, float]:
        return "llf", -value

    def _search_in_words(self) -> str:
        return "none"

    def _facts(self) -> dict[str, Any]:
        return {"Likelihood": self._estimate.likelihood_in_words, "Log-likelihood": f"{self.llf:.4f}"}
