"""A system with its data: all that an estimator needs to know of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nkdet.data.panel import Panel, Sample
from nkdet.estimation.anderson_rubin import AROptions, ARProblem
from nkdet.estimation.conditional import ConditionalLikelihood, obstacle
from nkdet.estimation.exact import ExactLikelihood, check_shock_count
from nkdet.estimation.gmm import GMMOptions, GMMProblem
from nkdet.estimation.ml import Likelihood
from nkdet.exceptions import DataError, EstimationError, suggest
from nkdet.formula.system import System


class Specification:
    """The equations, the data if there are any, and the criteria that follow from the two.

    `priors` and `skipped` come from a Dynare file.
    """

    def __init__(
        self, system: System, panel: Panel | None, priors: Mapping[str, Any] | None = None, skipped: Sequence[str] = ()
    ) -> None:
        self.system, self.panel = system, panel
        self.priors, self.skipped = dict(priors or {}), list(skipped)
        self._likelihoods: dict[str | None, tuple[Likelihood, Sample]] = {}
        if panel is None:
            return
        for name in system.observed:
            if name not in panel.columns:
                raise DataError(
                    f"The data have no column '{name}'.{suggest(name, panel.columns)} Add it, or declare it `latent`."
                )
        if system.observed:
            panel.sample(system.observed, system.declaration.demean, ragged=True)

    def variant(self, system: System, panel: Panel | None = None) -> Specification:
        """The same with another system, and other data if given."""
        if system is self.system and panel is None:
            return self
        return Specification(system, panel or self.panel, self.priors, self.skipped)

    @property
    def data(self) -> Panel:
        """The data, or an error if there are none."""
        if self.panel is None:
            raise DataError("The model has no data. Add some with model.with_data(data).")
        return self.panel

    def sample(self, columns: Sequence[str], ragged: bool = False) -> Sample:
        """Some columns, demeaned if the model asks for it."""
        self.system.check_constants()
        return self.data.sample(columns, self.system.declaration.demean, ragged)

    def gmm_problem(self, options: GMMOptions) -> tuple[GMMProblem, Sample]:
        """The moment conditions on the data."""
        design = options.design(self.system, self.data.columns)
        sample = self.sample(design.columns).require_complete()
        return GMMProblem(design, options, sample.values), sample

    def ar_problem(self, options: AROptions) -> tuple[ARProblem, Sample]:
        """The Anderson-Rubin statistic on the data."""
        design = options.design(self.system, self.data.columns)
        sample = self.sample(design.columns).require_complete()
        return ARProblem(design, options, sample.values), sample

    def likelihood(self, kind: str | None) -> tuple[Likelihood, Sample]:
        """The likelihood of the data: by default the conditional one, wherever it applies."""
        if kind not in self._likelihoods:
            self._likelihoods[kind] = self._new_likelihood(kind)
        return self._likelihoods[kind]

    def _new_likelihood(self, kind: str | None) -> tuple[Likelihood, Sample]:
        system = self.system
        system.require_complete()
        check_shock_count(system)
        reason = obstacle(system)
        if kind == "conditional" and reason:
            raise EstimationError(
                f"The conditional likelihood needs a finite VAR in the data, but {reason}. Use likelihood='exact'."
            )
        if kind == "conditional" or (kind is None and not reason and not self.data.has_gaps(system.observed)):
            sample = self.sample(system.observed).require_complete()
            return ConditionalLikelihood(system, sample.values), sample
        sample = self.sample(system.observed, ragged=True)
        return ExactLikelihood(system, sample.values), sample
