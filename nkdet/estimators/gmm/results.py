"""The results of GMM."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd

from nkdet.estimators.gmm import gmm_estimate
from nkdet.estimators.gmm.first_stage import first_stage, weak_terms
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate
from nkdet.estimators.results import Model, Results
from nkdet.report.hypothesis import HypothesisTest

_STEPS = {None: "Continuously updated", 1: "One-step", 2: "Two-step", "iterate": "Iterated"}


class GMMResults(Results):
    """A model estimated by GMM. Its `solution` takes the shocks' variances from the shocks that it implies.

    Attributes
    ----------
    j_test
        Hansen's test of the overidentifying restrictions.
    instruments
        Their names.
    lags
        The lags of the weighting matrix.

    Notes
    -----
    In the notation of `LREModel`, the residual

        h_t = (Γ0 + R Γf) X_t − Γf X_{t+1} − (Γb + R Γ0) X_{t-1} + R Γb X_{t-2}

    is a moving average of order q, the longest lead. It is orthogonal to past instruments Z_t whether or not the model
    is determinate (Fanelli, 2010). With g the mean of h_t ⊗ Z_t and S its long-run covariance,

        J = min T g(θ)′ S⁻¹ g(θ),    against χ²(moments − parameters)

    (Hansen, 1982). "gmm" holds S fixed in each step, and "cugmm" moves it with θ (Hansen, Heaton and Yaron, 1996). By
    default S has uncentred Bartlett weights (Newey and West, 1987) over max(q, ⌊T^(1/3) / 3⌋) lags. `weight="ma"`
    assumes homoskedasticity, and sums the Kronecker products of the autocovariances of h_t and Z_t from lag −q to q.
    """

    _estimate: GMMEstimate

    def __init__(self, model: Model, estimate: GMMEstimate) -> None:
        super().__init__(model, estimate)
        self.instruments, self.lags = estimate.design.labels, estimate.problem.lags
        self._title = f"{_STEPS[estimate.options.steps]} GMM"

    @property
    def resid(self) -> pd.DataFrame:
        """Each equation's residual, with realised values for expectations and any autocorrelation taken out."""
        return self._estimate.resid

    @cached_property
    def j_test(self) -> HypothesisTest:
        """Hansen's test of the overidentifying restrictions."""
        return gmm_estimate.j_test(self._estimate)

    @cached_property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength: a row for each endogenous term on the right of each `equation`.

        `partial.rsquared` and the classical F test are for the instruments that the equation excludes. Shea's R-squared
        counts only what they do not also predict of the equation's other endogenous terms. It is 0 if there are more
        of those than excluded instruments, so that only restrictions on the coefficients can identify them.
        `effective_f` is Montiel Olea and Pflueger's F, which allows for what the fit's weights do. Below
        `effective_f.critical` the instruments are weak. With several such terms they can be weak above it too.
        """
        return first_stage(self._estimate)

    def _advice(self) -> list[str]:
        if not (weak := weak_terms(self.first_stage)):
            return []
        return [
            f"The instruments are weak for {', '.join(weak)} (see `first_stage`), so Wald intervals may mislead. "
            "summary(robust=True) has intervals that allow for that."
        ]

    def _criterion(self, value: float) -> tuple[str, float]:
        return "criterion" if self._estimate.options.steps == 1 else "J", value

    def _facts(self) -> dict[str, Any]:
        j_test = self.j_test.brief if self.j_test.df else "none: exactly identified"
        return self._estimate.moment_facts | {"J test": j_test}
