"""Pointwise bands around a table that is a function of the estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.analysis.bootstrap.bootstrap_lr import bootstrap_estimates
from nkdet.estimators.likelihood_estimate import LikelihoodEstimate
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import EstimationError, check_count, check_level, check_memory
from nkdet.optimize.covariance import differences, small_steps
from nkdet.replications.parallel import Seed
from nkdet.report.intervals import normal_critical
from nkdet.report.output import Output
from nkdet.report.reportable import percent


@dataclass(frozen=True, kw_only=True)
class Bands:
    """1 - alpha bands of the `kind` "delta", "bootstrap" or "posterior", the last from those draws. Or None."""

    kind: str | None
    posterior: pd.DataFrame | None
    alpha: float
    reps: int
    seed: Seed
    n_jobs: int | None

    def __post_init__(self) -> None:
        check_level(self.alpha)

    def around(
        self,
        frame: Output,
        estimate: LikelihoodEstimate,
        function: Callable[[Array], Array | None],
        noun: str,
        proviso: str,
    ) -> Any:
        """The frame with bands. It is a `noun`, which the function gives at any estimates that have the `proviso`."""
        if self.kind == "delta":
            check_memory("The table's length", len(frame), 40 * frame.shape[1] * (len(estimate.names) + 4))
            steps = small_steps(estimate.point, estimate.system.units.parameters[estimate.fit.free])
            errors = estimate.covariance.errors(differences(function, estimate.point, steps)).reshape(frame.shape)
            half, notes = normal_critical(self.alpha) * errors, estimate.failures
            lower, upper = frame.to_numpy() - half, frame.to_numpy() + half
        else:
            check_count("reps", self.reps, 2, bytes_each=200 + 24 * frame.size)
            draws, notes = self._draws(estimate, noun)
            paths = np.array([path for x in draws if (path := function(x)) is not None])
            if len(paths) < 2:
                raise EstimationError(
                    f"There is no band, as hardly any draw has {proviso}. Raise `reps`, or pass bands=None."
                )
            if len(paths) < len(draws):
                notes.append(f"The band is from the {len(paths)} of {len(draws)} draws that have {proviso}.")
            lower, upper = np.quantile(paths, [self.alpha / 2, 1 - self.alpha / 2], axis=0)
            errors = paths.std(axis=0, ddof=1)
        parts = {"lower": lower, "upper": upper, "bse": errors}
        labelled = {name: pd.DataFrame(part, index=frame.index, columns=frame.columns) for name, part in parts.items()}
        band = f"{percent(1 - self.alpha)} {'delta-method' if self.kind == 'delta' else self.kind} band"
        return frame.described(frame.title, notes=[*frame.notes, *notes], band=band, **labelled)

    def _draws(self, estimate: LikelihoodEstimate, noun: str) -> tuple[Array, list[str]]:
        if self.posterior is None:
            assert isinstance(estimate, MLEstimate)
            return bootstrap_estimates(estimate, self.reps, self.seed, self.n_jobs)
        rows = np.unique(np.linspace(0, len(self.posterior) - 1, min(self.reps, len(self.posterior))).astype(int))
        return self.posterior.to_numpy()[rows], [f"The line is the {noun} at the posterior mean."]
