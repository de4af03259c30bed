"""A system with its data: all that an estimator needs to know of a model."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet._kernels.drivers import drive_exact
from nkdet._kernels.jit import needs_compiling
from nkdet._typing import Array
from nkdet.data.panel import Panel, Sample
from nkdet.data.periods import EVERY_COLUMN, locate
from nkdet.estimators.dates import calendar, check_dates
from nkdet.exceptions import DataError, EstimationError, NkdetError, suggest
from nkdet.formula.exog import Law
from nkdet.formula.system import System
from nkdet.likelihood.centred import exact_likelihood
from nkdet.likelihood.choice import Likelihood, LikelihoodChoice, choose_likelihood, loglike
from nkdet.likelihood.kalman_likelihood import ExactLikelihood, count_shocks, too_few_shocks
from nkdet.likelihood.restricted_var import ConditionalLikelihood, obstacle
from nkdet.solution.solver import NONE_FREE
from nkdet.storage.codec import Parts, stored


@stored("extras", "priors spare_priors skipped likelihood cautions")
@dataclass(frozen=True)
class Extras:
    """What a Dynare file or a ready-made model brings besides its equations.

    `spare_priors` wait for parameters that the system lacks, such as a sunspot's. `likelihood` is the default one.
    `cautions` are for a user who gives the model other data.
    """

    priors: dict[str, Any] = field(default_factory=dict)
    spare_priors: dict[str, Any] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    likelihood: LikelihoodChoice = LikelihoodChoice()
    cautions: tuple[str, ...] = ()


@stored("specification", derived="later")
class Specification:
    """The equations, the data if there are any, and the criteria that follow from the two.

    `panel` holds all the rows given, and `data` those in which the exogenous columns have values.
    """

    def __init__(self, system: System, panel: Panel | None, extras: Extras | None = None) -> None:
        self.system, self.panel, self.extras = system, panel, extras or Extras()
        self._likelihoods: dict[LikelihoodChoice, tuple[Likelihood, Sample]] = {}
        self._data = panel
        if panel is None:
            return
        for name in system.observed:
            if name not in panel.columns:
                raise DataError(
                    f"The data have no column '{name}'.{suggest(name, panel.columns)} Add it, or declare it `latent`."
                )
        for name in system.exog:
            if name not in panel.columns:
                raise DataError(
                    f"`exog` names '{name}', which is not a column of the data.{suggest(name, panel.columns)}"
                )
        if idle := [name for name in panel.omitted if name != EVERY_COLUMN and name in system.exog]:
            raise DataError(
                f"`omit` names '{idle[0]}', which is exogenous and so needs its values. Leave out whole periods."
            )
        if system.exog:
            self._data = panel.where_present(system.exog)
        if system.observed:
            self.system = self._measured(system)
            if system.has_breaks:
                check_dates(system, self.data.sample(system.observed, system.declaration.demean, ragged=True))

    def _measured(self, system: System) -> System:
        """The system with the sizes of the data's columns, and agents' forecasts of the exogenous ones."""
        demean = system.declaration.demean
        series = self.data.sample(system.observed, demean, ragged=True)
        exog = self.data.over(series.index, system.exog, demean)
        counted = exog.values if exog.omitted is None else np.where(exog.omitted, np.nan, exog.values)
        sizes = np.nanstd(np.hstack([series.values, counted]), axis=0).tolist()
        measured = dict(zip((*system.observed, *system.exog), sizes, strict=True))
        laws = {
            name: Law.fit(values, persistence, demean)
            for (name, persistence), values in zip(system.declaration.exog.items(), counted.T, strict=True)
        }
        return system if (measured, laws) == (system.measured, system.laws) else system.for_data(measured, laws)

    def variant(self, system: System, panel: Panel | None = None) -> Specification:
        """The same with another system, and other data if given."""
        if system is self.system and panel is None:
            return self
        return Specification(system, panel or self.panel, self.extras)

    def within(self, panel: Panel) -> Specification:
        """The same on some of its rows, less any dummy that does not change in those."""
        system, idle = self.system, []
        for name in system.exog:
            values = panel.column(name)[~panel.left_out([name])[:, 0]].dropna()
            if values.nunique() == 1 and (system.declaration.demean or not values.any()):
                idle.append(name)
        return self.variant(system.without_columns(idle) if idle else system, panel)

    def regime_at(self, at: Any) -> int:
        """The regime of a period, or with None the last."""
        timeline = self.system.timeline
        if at is not None and not self.system.has_breaks and self.panel is not None:
            locate(self.panel.index, at, "at")
        if at is None or not self.system.has_breaks:
            return len(timeline) - 1
        return int(timeline.regimes(locate(calendar(timeline.freq, timeline.starts[0], 1), at, "at"), 1)[0])

    @property
    def priors(self) -> dict[str, Any]:
        """The default priors."""
        return self.extras.priors

    def with_extras(self, **changes: Any) -> Specification:
        """The same with other `Extras`."""
        other = copy.copy(self)
        other.extras = replace(self.extras, **changes)
        return other

    def with_sunspots(self, system: System) -> Specification:
        """`variant` for other sunspots or fixed values, with the priors of the parameters that are then free."""
        before, after, spare = self.system.parameters, system.parameters, self.extras.spare_priors
        free = {name for name, i in after.position.items() if i in after.free}
        # A prior in use wins over a spare one, since the user may have replaced it.
        every = self.priors | {name: prior for name, prior in spare.items() if name not in self.priors}
        # A prior on a Cholesky factor that the model does not have yet stays with it.
        lost = [name for name in every if name not in free and (name in before.position or name in spare)]
        kept = {name: prior for name, prior in every.items() if name not in lost}
        return self.variant(system).with_extras(priors=kept, spare_priors={name: every[name] for name in lost})

    @property
    def data(self) -> Panel:
        """The data, or an error if there are none."""
        if self._data is None:
            raise DataError("The model has no data. Add some with model.with_data(data).")
        return self._data

    def sample(self, columns: Sequence[str], ragged: bool = False) -> Sample:
        """Some columns, demeaned if the model asks for it."""
        self.system.check_constants()
        return self.data.sample(columns, self.system.declaration.demean, ragged)

    def exog(self, index: pd.Index) -> Sample:
        """The exogenous columns over some periods, demeaned if the model asks for it."""
        return self.data.over(index, self.system.exog, self.system.declaration.demean)

    def likelihood(self, choice: LikelihoodChoice) -> tuple[Likelihood, Sample]:
        """The likelihood of the data, and the sample of the observed series that it covers."""
        choice = choice.over(self.extras.likelihood)
        if choice not in self._likelihoods:
            self._likelihoods[choice] = self._new_likelihood(choice)
        return self._likelihoods[choice]

    @property
    def conditional(self) -> ConditionalLikelihood:
        """The conditional likelihood."""
        likelihood, _ = self.likelihood(choose_likelihood("conditional"))
        assert isinstance(likelihood, ConditionalLikelihood)
        return likelihood

    def compile_exact_ahead(self) -> None:
        """On a first run, have another core compile the exact likelihood, which is the slowest kernel to compile."""
        if needs_compiling(drive_exact):
            with suppress(NkdetError):
                sample = self.sample(self.system.observed, True)
                likelihood = ExactLikelihood(self.system, self._with_exog(sample), first=sample.first)
                likelihood.objective(self.system.parameters.values, NONE_FREE, "any").compile_ahead()

    def _with_exog(self, sample: Sample) -> Array:
        return np.hstack([sample.values, self.exog(sample.index).values])

    def _new_likelihood(self, choice: LikelihoodChoice) -> tuple[Likelihood, Sample]:
        system, kind = self.system, choice.kind
        system.require_complete()
        reason, shocks = obstacle(system), count_shocks(system)
        if kind == "conditional" and reason:
            raise EstimationError(
                f"The conditional likelihood needs a finite VAR in the data, but {reason}. Use likelihood='exact'."
            )
        if kind == "conditional" or (kind is None and not reason and not self.data.has_gaps(system.observed)):
            if len(system.observed) > shocks:
                raise too_few_shocks(system.observed, shocks)
            sample = self.sample(system.observed).require_complete()
            return ConditionalLikelihood(system, self._with_exog(sample), sample.first), sample
        sample = self.sample(system.observed, ragged=True)
        exact = exact_likelihood(system, self._with_exog(sample), choice.filter, sample.first)
        # What counts is what is observed together. A few periods may even have more series than there are shocks.
        seen = np.isfinite(sample.values)
        fullest = seen[np.argmax(seen.sum(axis=1))]
        if fullest.sum() > shocks and (seen.all() or loglike(exact, system.parameters.values) == -np.inf):
            raise too_few_shocks(np.array(system.observed)[fullest], shocks)
        return exact, sample

    def __parts__(self) -> Parts:
        """Of the rows after the sample, only the exogenous columns are stored."""
        later = (
            self.panel.beyond(self.system.exog) if self.panel and self.system.exog and len(self.panel.later) else None
        )
        return {"system": self.system, "data": self.panel, "extras": self.extras, "later": later}

    @classmethod
    def __from_parts__(
        cls, system: System, data: Panel | None, extras: Extras, later: pd.DataFrame | None = None
    ) -> Specification:
        if data is not None and later is not None:
            data.later = later.combine_first(data.later) if len(data.later) else later
        return cls(system, data, extras)
