"""Where a procedure gets the estimates that it needs."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from nkdet._typing import Array
from nkdet.estimators.anderson_rubin.ar_estimate import AREstimate
from nkdet.estimators.estimate import Estimate
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, Inversion, estimate_gmm
from nkdet.estimators.gmm.null_distribution import NullDistribution
from nkdet.estimators.gmm.problem import GMMOptions
from nkdet.estimators.ml.maximum import MLOptions
from nkdet.estimators.ml.ml_estimate import MLEstimate, estimate_ml
from nkdet.estimators.specification import Specification
from nkdet.exceptions import EstimationError, check_count, read_options
from nkdet.formula.carry import carry_over
from nkdet.formula.system import System
from nkdet.likelihood.restrictions import require_var
from nkdet.replications.parallel import Seed, Streams
from nkdet.storage.codec import Parts, stored


@stored("source")
@dataclass(frozen=True)
class Source:
    """A model or a fit, as a procedure sees it.

    A fit's `own` estimate is reused where it is the one needed, and is otherwise the start of a new one.
    `publish` turns an estimate into the results that users hold.
    """

    spec: Specification
    own: Estimate | None
    publish: Callable[[Estimate], Any]

    @property
    def system(self) -> System:
        """The equations and parameters."""
        return self.spec.system

    @property
    def theta(self) -> Array:
        """The estimates, or a model's start values."""
        return self.system.parameters.values if self.own is None else self.own.theta

    def with_system(self, system: System) -> Source:
        """The model with a variant of its system, and no fit."""
        holder = cast(Any, self.publish).__self__
        return source_of(type(getattr(holder, "model", holder))(self.spec.variant(system)))

    def gmm(self, seed: Seed, options: Mapping[str, Any], *, updated: bool = False) -> GMMEstimate:
        """GMM with these options, continuously updated if `updated`."""
        chosen = dict(options)
        if isinstance(self.own, GMMEstimate):
            if not options and (self.own.method == "cugmm" or not updated):
                return self.own
            chosen = dataclasses.asdict(self.own.options) | ({"steps": None} if updated else {}) | chosen
        if (n_starts := chosen.pop("n_starts", None)) is not None:
            check_count("n_starts", n_starts)
        if updated and chosen.get("steps") is not None:
            raise EstimationError("This procedure needs the continuously updated criterion. Drop `steps`.")
        return estimate_gmm(
            self.spec, self.theta, read_options(GMMOptions, chosen, "GMM"), n_starts=n_starts, seed=seed
        )

    def ml(
        self,
        system: System,
        *,
        conditional: bool,
        seed: Seed = 0,
        others: Sequence[Estimate] = (),
        region: str | None = None,
        n_starts: int | None = None,
    ) -> MLEstimate:
        """ML of `system`, a variant of the model's, which also starts from `others` and the start values."""
        if isinstance(self.own, MLEstimate):
            suits = self.own.likelihood.name == "conditional" or not conditional
            if suits and _same_parameters(system, self.system) and region is None and n_starts is None:
                return self.own
            region = self.own.options.region if region is None else region
        options = MLOptions("conditional" if conditional else None, "any" if region is None else region)
        first, *rest = (
            carry_over(self.system, self.system.parameters.values, system, system.parameters.values)
            if estimate is None
            else carry_over(estimate.system, estimate.theta, system, system.parameters.values)
            for estimate in dict.fromkeys([self.own, *others, None])
        )
        spec = self.spec.variant(system)
        return estimate_ml(spec, first, options, n_starts=n_starts, seed=seed, others=[] if n_starts == 1 else rest)

    def restricted_var(self, procedure: str, system: System) -> MLEstimate:
        """The conditional ML estimate of `system`, for a procedure that compares it with an unrestricted VAR."""
        require_var(system, procedure)
        return self.ml(system, conditional=True)

    def inversion(self, seed: Seed, options: Mapping[str, Any]) -> Inversion:
        """The identification-robust test: Anderson-Rubin after that fit, and otherwise S."""
        if isinstance(self.own, AREstimate):
            if options:
                raise EstimationError(f"Pass {', '.join(options)} to fit(method='anderson_rubin') instead.")
            return Inversion(self.own, "Anderson-Rubin", self.own.problem.criterion, self.own.reference)
        options = dict(options)
        check_count("bootstrap", draws := options.pop("bootstrap", 0), 0)
        gmm = self.gmm(seed, options, updated=True)
        reference = NullDistribution(gmm.problem.n_moments).corrected(
            gmm.problem, gmm.theta, draws, Streams(Streams(seed)(1, 1))
        )
        return Inversion(gmm, "Stock-Wright S", gmm.problem.criterion, reference)

    def __parts__(self) -> Parts:
        """The model or the fit whose method was called."""
        return {"of": cast(Any, self.publish).__self__}

    @classmethod
    def __from_parts__(cls, of: Any) -> Source:
        return source_of(of)


def source_of(holder: Any) -> Source:
    """What lies behind a model or a fit."""
    source: Source = holder._source  # noqa: SLF001
    return source


def source_of_model(model: Any) -> Source:
    """The same for what a user passed as `model`, which may be anything."""
    if not hasattr(model, "_source"):
        raise EstimationError(f"`model` must be an LREModel or its results, not a {type(model).__name__}.")
    return source_of(model)


def _same_parameters(first: System, second: System) -> bool:
    a, b = first.parameters, second.parameters
    return a.names == b.names and np.array_equal(a.free, b.free)
