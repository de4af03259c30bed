"""The model that users write, solve and fit."""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from nkdet.analysis.methods import Procedures
from nkdet.analysis.regions.partitions import in_lubik_schorfheide_form
from nkdet.analysis.source import Source, source_of
from nkdet.data.panel import Panel
from nkdet.data.periods import span
from nkdet.dynare.trend import with_trend
from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate, estimate_anderson_rubin
from nkdet.estimators.anderson_rubin.results import AndersonRubinResults
from nkdet.estimators.anderson_rubin.statistic import AROptions
from nkdet.estimators.applied import AppliedEstimate
from nkdet.estimators.bayes.bayes_estimate import BayesEstimate, estimate_bayes
from nkdet.estimators.bayes.mode import ModeEstimate, ModeOptions, estimate_mode
from nkdet.estimators.bayes.results import BayesResults, ModeResults
from nkdet.estimators.bayes.sampling import BayesOptions
from nkdet.estimators.dates import read_breaks
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, estimate_gmm
from nkdet.estimators.gmm.results import GMMResults
from nkdet.estimators.likelihood_results import AppliedResults
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.ml.ml_estimate import MLEstimate, estimate_ml
from nkdet.estimators.ml.results import MLResults
from nkdet.estimators.results import Results
from nkdet.estimators.specification import Extras, Specification
from nkdet.exceptions import (
    DataError,
    DataWarning,
    EstimationError,
    check_choice,
    check_count,
    read_options,
    warn,
)
from nkdet.formula import declaration as declared
from nkdet.formula.parse import parse_equations
from nkdet.formula.system import AS_A_PARTITION, System
from nkdet.formula.timeline import breaks_in_words
from nkdet.likelihood.choice import choose_likelihood
from nkdet.model.criteria import Criteria, Values, gmm_options
from nkdet.model.solving import Solving
from nkdet.model.studies import Studies
from nkdet.optimize.minimize import compile_search_ahead
from nkdet.replications.parallel import Seed
from nkdet.report.reportable import Reportable
from nkdet.report.summary import Summary
from nkdet.solution.sunspots import with_sunspots
from nkdet.storage.archive import PathLike
from nkdet.storage.checkpoint import resumable
from nkdet.storage.codec import Parts, stored

Window = tuple[Any, Any] | None

_RESULTS: dict[type[Estimate], Any] = {
    GMMEstimate: GMMResults,
    AREstimate: AndersonRubinResults,
    MLEstimate: MLResults,
    BayesEstimate: BayesResults,
    ModeEstimate: ModeResults,
    AppliedEstimate: AppliedResults,
}


@stored("model")
class LREModel(Solving, Criteria, Studies, Procedures, Reportable):
    """A linear rational expectations model, with or without data. Build one with `from_formula` or `from_dynare`.

    A model never changes: methods such as `with_data` return a new one.

    Notes
    -----
    Longer leads and lags are stacked into the form

        Γ0 X_t = Γf E_t X_{t+1} + Γb X_{t-1} + ω_t,    ω_t = R ω_{t-1} + u_t

    with disturbances ω_t and shocks u_t. Throughout, θ holds the parameters, n counts the series and T the
    observations.
    """

    def __init__(self, spec: Specification, *misplaced: Any, **misnamed: Any) -> None:
        if not isinstance(spec, Specification):
            raise TypeError("Build a model with LREModel.from_formula(formula, data) or LREModel.from_dynare(path).")
        self._spec, self._system = spec, spec.system

    @classmethod
    def from_formula(
        cls,
        formula: declared.FormulaLike,
        data: pd.DataFrame | None = None,
        *,
        params: Values | Sequence[str] | None = None,
        fixed: Values | None = None,
        bounds: Mapping[str, declared.Bound] | None = None,
        errors: str = "iid",
        error_cov: str = "diagonal",
        shocks: Sequence[str] | None = None,
        latent: Sequence[str] | None = None,
        measurement_error: Sequence[str] | None = None,
        sample: Window = None,
        omit: Any = None,
        demean: bool | Literal["estimate"] = True,
        exog: Sequence[str] | Mapping[str, float | None] | None = None,
        linearize: str | Mapping[str, str] | None = None,
        steady_state: Mapping[str, str | float] | pd.Series | None = None,
    ) -> LREModel:
        """Write a model as equations over the columns of `data`.

        Parameters
        ----------
        formula
            One equation a line, a list of equations, or a dict from name to equation. `F.x`, `lead(x)` and
            `x(+1)` are expectations, and `L.x`, `lag(x)` and `x(-1)` lags.
        data
            Indexed by date or row number. Without data, the left-hand names are the series, and the model can be
            solved and simulated.
        params
            The free parameters: a mapping to start values, or a list of names. Those of the disturbances need no
            mention.
        fixed
            Calibrated values.
        bounds
            Names mapped to (low, high), either of which may be None.
        errors
            Each equation's disturbance: "iid", "ar1" (parameters `ar.y`) or "var1" (`ar.y.pi`).
        error_cov
            "diagonal" (`sigma.y`), "full" (also `corr.y.pi`) or "cholesky" (`chol.pi.y`). Under "diagonal", a
            correlation named in `params` or `fixed` is free or fixed on its own.
        shocks
            The names of explicit shocks. Without it, disturbances are implied, as `errors` describes.
        latent
            Series that are not in the data.
        measurement_error
            Observed series measured with an independent error, whose standard deviation is `me.y`.
        sample
            The first and last period, inclusive: by default all the data. Leads and lags come from inside it.
        omit
            Periods to leave out, as a list of dates or of windows (first, last); or a mapping from series to such
            lists. They are missing values to the exact likelihood. GMM and the conditional one drop every row that
            touches them.
        demean
            Subtract each series' mean over the sample. Use False for a model with constants. With "estimate", each true
            mean's distance from that is a parameter, `offset.y`, which is better for very persistent series.
        exog
            Columns that are taken as given and need no equation, such as dummies. Agents see their current and past
            values, and forecast each by the AR(1) that fits it in the sample. A mapping sets that persistence
            instead: 0 for a blip, 1 for a change that is expected to last.
        linearize
            For nonlinear equations, which are taken to first order around their steady state. Under "log" the series,
            and so the data, are the logs of what the equations name. Under "level" they are the same. A mapping chooses
            series by series, and leaves the others in levels.
        steady_state
            Each entry is an expression in the parameters and earlier entries, or a number from which to search. A
            series without one is searched for too.

        Returns
        -------
        LREModel
            The model, ready to `solve` or `fit`.

        Examples
        --------
        >>> data = nkdet.datasets.load("cho_moreno")
        >>> curve = LREModel.from_formula("pi = w*F.pi + (1 - w)*L.pi + k*y", data, params={"w": 0.5, "k": 0.01})
        >>> curve.param_names
        ['w', 'k', 'sigma.pi']
        """
        declaration = declared.Declaration(
            formula=declared.read_formula(formula),
            params=declared.read_params(params),
            fixed=declared.read_values("fixed", fixed),
            bounds=declared.read_bounds(bounds),
            errors=errors,
            error_cov=error_cov,
            shocks=None if shocks is None else declared.read_names("shocks", shocks),
            latent=declared.read_names("latent", latent),
            measurement_error=declared.read_names("measurement_error", measurement_error),
            demean=bool(demean),
            offsets=isinstance(demean, str) and demean == "estimate",
            exog=declared.read_exog(exog),
            linearize=declared.read_linearize(linearize),
            steady_state=declared.read_steady_state(steady_state),
        )
        panel = _panel(data, sample, omit)
        equations = parse_equations(declaration, panel.columns if panel else None)
        return cls(Specification(System(declaration, equations), panel))

    @classmethod
    def from_dynare(
        cls,
        path: str | os.PathLike[str],
        data: pd.DataFrame | None = None,
        *,
        sample: Window = None,
        omit: Any = None,
        demean: bool | None = None,
        defines: Mapping[str, Any] | None = None,
        params: Values | None = None,
        include_dirs: Sequence[str | os.PathLike[str]] | str | os.PathLike[str] = (),
        load_data: bool = False,
    ) -> LREModel:
        """Read a Dynare file, to first order. Its MATLAB is parsed, never run, and `skipped` lists what is not applied.

        Parameters
        ----------
        path
            The .mod file.
        data, sample, omit, demean
            As in `from_formula`. As in Dynare, the data are demeaned only if `prefilter` asks for it, and under
            `loglinear` their logs are taken unless `logdata` says that they are logs.
        defines
            Macro variables, like Dynare's -D.
        params
            Values in place of the file's own, as for parameters that its MATLAB code sets.
        include_dirs
            Folders that `@#include` and `load` may read from, besides the file's own and those below it.
        load_data
            Read the `datafile` of the `estimation` command, with its `first_obs` and `nobs`.

        Returns
        -------
        LREModel
            The model, with the file's `priors`, and with its likelihood's options as defaults.
        """
        from nkdet.dynare.reader import Request, read_model

        folders = [include_dirs] if isinstance(include_dirs, str | os.PathLike) else include_dirs
        supplied = declared.read_values("params", params)
        found = read_model(path, Request(data, demean, defines or {}, supplied, folders, load_data, sample))
        likelihood = choose_likelihood(None) if found.filter is None else choose_likelihood("exact", *found.filter)
        extras = Extras(priors=found.priors, skipped=found.skipped, likelihood=likelihood, cautions=found.cautions)
        return cls(Specification(found.system, _panel(found.data, sample, omit), extras))

    def to_dynare(self, params: Values | None = None, *, priors: Mapping[str, Any] | None = None) -> str:
        """The model as the text of a Dynare file.

        Breaks in standard deviations become a `heteroskedastic_shocks` block. Other breaks are refused.

        Parameters
        ----------
        params
            The calibration, as in `solve`.
        priors
            Names mapped to priors: by default the model's own.

        Returns
        -------
        str
            What to put in a .mod file.
        """
        from nkdet.dynare.writer import write_model

        parameters = self._system.parameters
        theta, start = parameters.calibrated(params), parameters.point(params)
        options, index = self._spec.extras.likelihood.filter, self.data.index if self._spec.panel else None
        if self._spec.panel and self._spec.panel.omitted:
            warn(
                "The file does not say which periods are left out. Give Dynare `model.data`, which has NaN there.",
                DataWarning,
            )
        return write_model(self._system, theta, start, self.priors if priors is None else priors, options, index)

    @property
    def _source(self) -> Source:
        return Source(self._spec, None, self._publish)

    def _publish(self, estimate: Estimate) -> Results:
        """An estimate of this model, or of a variant of it, as users hold it."""
        model = self if estimate.spec is self._spec else LREModel(estimate.spec)
        results: Results = _RESULTS[type(estimate)](model, estimate)
        return results

    @property
    def priors(self) -> dict[str, Any]:
        """The priors of a Dynare file or a ready-made model, which `fit(method="bayes")` uses by default."""
        return self._spec.priors

    @priors.setter
    def priors(self, priors: dict[str, Any]) -> None:
        self._spec = self._spec.with_extras(priors=priors)

    @property
    def skipped(self) -> list[str]:
        """The commands of a Dynare file that were not run, each with its line number."""
        return self._spec.extras.skipped

    @skipped.setter
    def skipped(self, skipped: list[str]) -> None:
        self._spec = self._spec.with_extras(skipped=skipped)

    @property
    def formula(self) -> str | dict[str, str]:
        """The equations as they were written: text, or a dict if they were given names."""
        pieces = self._system.declaration.formula
        if any(name is not None for name, _ in pieces):
            return {str(name): text for name, text in pieces}
        return textwrap.dedent("\n".join(text for _, text in pieces))

    @property
    def series(self) -> list[str]:
        """The names of the series, latent ones included."""
        return list(self._system.series)

    @property
    def shocks(self) -> list[str]:
        """The names of the shocks. An equation's own disturbance has the equation's name."""
        return list(self._system.shocks)

    @property
    def param_names(self) -> list[str]:
        """The names of the free parameters."""
        return self._system.parameters.labels(self._system.parameters.free)

    @property
    def start_params(self) -> pd.Series:
        """The start values of the free parameters."""
        return pd.Series(self._system.parameters.values[self._system.parameters.free], index=self.param_names)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the observed series and the exogenous columns over the sample. Values left out are NaN."""
        panel = self._spec.data
        frame = panel.sample(self._system.observed, False, ragged=True).frame()
        return frame.assign(**{name: panel.column(name) for name in self._system.exog})

    def with_data(self, data: pd.DataFrame, *, sample: Window = None, omit: Any = None) -> LREModel:
        """The same model on other data.

        Parameters
        ----------
        data, sample, omit
            As in `from_formula`. By default all the data are used, whatever this model's sample.

        Returns
        -------
        LREModel
            A new model.
        """
        for caution in self._spec.extras.cautions:
            warn(caution, DataWarning)
        panel = with_trend(self._system.exog, self._spec.panel, Panel(data, sample, omit=omit))
        return LREModel(self._spec.variant(self._system, panel))

    def with_breaks(
        self,
        breaks: Mapping[Any, Sequence[str] | str],
        *,
        params: Values | None = None,
        fixed: Values | None = None,
        bounds: Mapping[str, declared.Bound] | None = None,
    ) -> LREModel:
        """The model with parameters that change at a date, or for a window. Agents do not foresee a change.

        Each change adds a parameter, such as `phi_pi.1979Q3`, and the plain name is the value before any. A new one
        takes its start, bounds and prior from the plain one. With sunspots, any regime may be indeterminate.

        Parameters
        ----------
        breaks
            The first period of the new values, or a window (first, last) after which the earlier ones return, mapped
            to the parameters that change. "sigma.*" is every standard deviation, and "*" every free parameter.
        params, fixed, bounds
            For the new parameters, or to override the model's own.

        Returns
        -------
        LREModel
            A new model, with any breaks that this one has too.

        Examples
        --------
        >>> model.with_breaks({"1970Q1": ["phi_pi"]}).fit("ml").regimes[["start", "end"]].astype(str).values.tolist()
        [['1954Q3', '1969Q4'], ['1970Q1', '1979Q2']]
        """
        added = read_breaks(breaks, self._spec.panel.index if self._spec.panel else None)
        more = (
            declared.read_values("params", params),
            declared.read_values("fixed", fixed),
            declared.read_bounds(bounds),
        )
        return LREModel(self._spec.variant(self._system.with_breaks(added, *more)))

    def with_sunspots(
        self,
        sunspots: Sequence[str] | str | None = None,
        *,
        form: str = "partition",
        centre: str | None = None,
        degree: int | None = None,
        params: Values | None = None,
        fixed: Values | None = None,
        bounds: Mapping[str, declared.Bound] | None = None,
    ) -> LREModel:
        """The model with sunspots, which select one of its equilibria under indeterminacy.

        Parameters
        ----------
        sunspots
            The forecast errors that become shocks (Farmer, Khramov and Nicolò), as many as the degree of
            indeterminacy. That of `pi` becomes `eta_pi`, with `sigma.eta_pi` and free correlations
            `corr.<shock>.eta_pi`. `F1.pi` names the revision of a longer forecast.
        form
            "partition", as above, or "lubik_schorfheide", which needs no `sunspots`. It has the parameters `M.<shock>`,
            and `sigma.sunspot` for a sunspot that is independent of the other shocks.
        centre
            In that form, the parameter that is moved to the boundary of determinacy to centre M. Then M = 0 keeps the
            impact of the shocks continuous there. Without it, M = 0 makes the forecast errors as small as can be.
        degree
            In that form, the degree of indeterminacy: by default that at the start values, or else the least. Above 1
            the parameters are `M.sunspot1.<shock>`, `sigma.sunspot1` and so on.
        params, fixed, bounds
            These add to the model's own, or override them.

        Returns
        -------
        LREModel
            A new model, which has a solution only where this one is indeterminate.

        Notes
        -----
        In Sims's (2002) form, with fundamental shocks z_t and forecast errors η_t, the unstable roots require

            Ψ2 z_t + Π2 η_t = 0

        Farmer, Khramov and Nicolò (2013) make some errors, η_f, into shocks, which leaves the others to be

            η_n = −Π2n⁻¹ (Ψ2 z_t + Π2f η_f)

        The form of Lubik and Schorfheide (2004) is in `Solution.equilibrium`. Both span the same equilibria.

        Examples
        --------
        >>> model.with_sunspots(form="lubik_schorfheide", centre="phi_pi").param_names[-4:]
        ['M.y', 'M.pi', 'M.R', 'sigma.sunspot']
        """
        check_choice("form", form, (declared.PARTITION, declared.LUBIK_SCHORFHEIDE))
        names = declared.read_names("sunspots", sunspots)
        more = (
            declared.read_values("params", params),
            declared.read_values("fixed", fixed),
            declared.read_bounds(bounds),
        )
        if form == declared.LUBIK_SCHORFHEIDE:
            self._system.refuse_breaks("Lubik and Schorfheide's form", AS_A_PARTITION)
            if degree is not None:
                check_count("degree", degree)
            system = in_lubik_schorfheide_form(self._system, names, degree, centre, more)
        elif sunspots is None or centre is not None or degree is not None:
            raise EstimationError(
                "Name the forecast errors that become shocks, as in with_sunspots(['pi']), or pass "
                "form='lubik_schorfheide', to which `centre` and `degree` belong."
            )
        else:
            system = with_sunspots(self._system, names, params=more[0], fixed=more[1], bounds=more[2])
        return LREModel(self._spec.with_sunspots(system))

    @overload
    def fit(self, method: Literal["cugmm", "gmm"] = ..., **options: Any) -> GMMResults: ...
    @overload
    def fit(self, method: Literal["ml"], **options: Any) -> MLResults: ...
    @overload
    def fit(self, method: Literal["anderson_rubin"], **options: Any) -> AndersonRubinResults: ...
    @overload
    def fit(self, method: Literal["bayes"], **options: Any) -> BayesResults: ...
    @overload
    def fit(self, method: Literal["mode"], **options: Any) -> ModeResults: ...
    @resumable
    def fit(
        self,
        method: str = "cugmm",
        *,
        start: Values | None = None,
        start_params: Values | Sequence[float] | None = None,
        n_starts: int | None = None,
        seed: Seed = 0,
        checkpoint: PathLike | None = None,
        **options: Any,
    ) -> Results:
        """Estimate the free parameters.

        Parameters
        ----------
        method
            "cugmm" (continuously updated) or "gmm", "ml", "anderson_rubin", "mode" (the posterior's peak) or "bayes".
            The class of each one's results has its equations and sources.
        start, start_params
            Start values in place of the model's. The second, statsmodels' name, may also be an array in the order of
            `param_names`.
        n_starts
            The number of searches. By default many, because the criteria have several optima; 1 searches from
            the start alone.
        seed
            Seeds the other starts, and the sampler. None draws afresh on each call.
        checkpoint
            A file in which the sampler of "bayes" keeps its work, and from which the same call resumes.
        **options
            For "cugmm" and "gmm": `instruments`, a formula, a list of terms or a number of lags of every series, by
            default the order of the solution's VAR and at least 2; `weight`, "hac" (the default) or "ma"; `kernel`,
            "bartlett" (the default), "parzen", "qs" or "truncated", with its `lags`; and `center`, True to demean the
            moments in the weights. "gmm" also has `steps`: 1, 2 (the default) or "iterate".

            For "ml": `region`, "any" (the default) or "determinate"; `cov_type`, "hessian" (the default), "opg" or
            "robust"; and the options of `loglike`.

            For "anderson_rubin": `instruments`, by default the model's predetermined terms, and `external` ones to add;
            `concentrate`, parameters whose terms are left unrestricted; the `equations` to test, by default all;
            `cov_type`, "nonrobust" (the default), "robust", or "hac" with `kernel` and `lags`; and `bootstrap`, by
            default 0 draws for "nonrobust" and else 499.

            For "mode": `priors`, by default the model's; `region`, by default "determinate"; and the options of
            `loglike`, with the exact likelihood as the default.

            For "bayes": those, `n_jobs` and `sampler`. "metropolis" (the default) and "hmc" keep `draws` (20,000 and
            1,000) from each of `chains` (4) after `burn` (as many as `draws`, or 500 if that is more or under "hmc").
            "smc", the one for several modes, makes `runs` (6) with `particles` (25 a parameter and at least 400,
            tripled if the runs disagree).

        Returns
        -------
        Results
            With `params`, `bse`, `conf_int()`, `failures` and `summary()`, and what the method adds.

        Examples
        --------
        >>> results = model.fit(method="cugmm")
        >>> print(results.j_test.brief)
        14.2982, chi2(11), p = 0.2169
        """
        check_choice("method", method, ("cugmm", "gmm", "ml", "anderson_rubin", "bayes", "mode"))
        if start_params is not None:
            start = _by_name(start_params, start, self.param_names)
        if n_starts is not None:
            check_count("n_starts", n_starts)
        if checkpoint is not None and method != "bayes":
            raise EstimationError("`checkpoint` belongs to method='bayes'. Keep another fit with results.save(path).")
        compile_search_ahead()
        spec, what = self._spec, f"fit(method={method!r})"
        search: dict[str, Any] = {"n_starts": n_starts, "seed": seed}
        if method == "bayes":
            return self._publish(estimate_bayes(spec, start, read_options(BayesOptions, options, what), **search))
        if method == "mode":
            return self._publish(estimate_mode(spec, start, read_options(ModeOptions, options, what), **search))
        theta = self._system.parameters.start(start)
        if method == "ml":
            return self._publish(estimate_ml(spec, theta, read_options(MLOptions, options, what), **search))
        if method == "anderson_rubin":
            return self._publish(estimate_anderson_rubin(spec, theta, read_options(AROptions, options, what), **search))
        return self._publish(estimate_gmm(spec, theta, gmm_options(method, options), **search))

    def summary(self) -> Summary:
        """The series, the shocks and the parameters.

        Returns
        -------
        Summary
            To print, or to export.
        """
        system, parameters = self._system, self._system.parameters
        facts = {
            "Equations": ", ".join(system.equations.names),
            "Observed series": ", ".join(system.observed),
            "Latent series": ", ".join(system.declaration.latent),
            "Exogenous": ", ".join(system.exog),
            "Linearised": system.linearisation,
            "Shocks": f"{', '.join(system.shocks)} ({system.declaration.errors})",
            "Breaks": breaks_in_words(system.declaration.breaks),
            "Data": span(self._spec.panel.index) if self._spec.panel else "none",
        }
        table = pd.DataFrame(
            {"value": parameters.values, "lower": parameters.lower, "upper": parameters.upper},
            index=list(parameters.names),
        )
        table.loc[parameters.unset, "value"] = math.nan
        table["free"] = table.index.isin(self.param_names)
        notes = [f"Skipped, not run: {'; '.join(self.skipped)}."] if self.skipped else []
        return Summary(
            "Linear rational expectations model", {k: v for k, v in facts.items() if v}, {"Parameters": table}, notes
        )

    def __repr__(self) -> str:
        data = span(self._spec.panel.index) if self._spec.panel else "no data"
        skipped = f", {len(self.skipped)} commands skipped" if self.skipped else ""
        return f"<LREModel: series {', '.join(self.series)}; {len(self.param_names)} free parameters; {data}{skipped}>"

    def __parts__(self) -> Parts:
        return {"specification": self._spec}

    @classmethod
    def __from_parts__(cls, specification: Specification) -> LREModel:
        return cls(specification)


def with_priors(model: LREModel, priors: Mapping[str, Any]) -> LREModel:
    """The model with the priors of its free parameters, and with the others kept for when it has sunspots."""
    spec = source_of(model).spec.with_extras(spare_priors=dict(priors))
    return LREModel(spec.with_sunspots(spec.system))


def _by_name(start_params: Any, start: Values | None, names: list[str]) -> Values:
    if start is not None:
        raise EstimationError("`start` and `start_params` are two names for the start values. Give only one.")
    if isinstance(start_params, Mapping) or (
        isinstance(start_params, pd.Series) and start_params.index.dtype.kind != "i"
    ):
        return start_params
    if np.shape(start_params) != (len(names),):
        raise EstimationError(
            f"`start_params` must have a value for each of {', '.join(names)}, in that order, or map names to values."
        )
    return dict(zip(names, start_params, strict=True))


def _panel(data: pd.DataFrame | None, sample: Window, omit: Any) -> Panel | None:
    for option, given in (("sample", sample), ("omit", omit)):
        if data is None and given is not None:
            raise DataError(f"`{option}` was given without data. Pass `data`, or give it later to with_data.")
    return None if data is None else Panel(data, sample, omit=omit)
