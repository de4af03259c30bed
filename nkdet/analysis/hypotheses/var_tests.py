"""Tests of the determinate reduced form against the unrestricted VAR."""

from __future__ import annotations

from dataclasses import dataclass

from nkdet._typing import Array
from nkdet.analysis.source import Source
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.exceptions import check_choice, check_count
from nkdet.likelihood.restricted_var import ConditionalLikelihood
from nkdet.likelihood.restrictions import lm_statistic, lr_statistic, restrictions
from nkdet.optimize.multistart import Fit
from nkdet.report.hypothesis import HypothesisTest
from nkdet.storage.codec import stored


def second_step(estimate: MLEstimate, step: SecondStep) -> HypothesisTest:
    """A test of the determinate reduced form, at a conditional ML estimate."""
    order = estimate.system.var_order
    null = f"the determinate solution's restrictions on the coefficients of the VAR({order}) hold"
    if step.kind == "ac":
        null = f"the residuals of the VAR({order}) are not autocorrelated up to lag {step.lags}"
    df = step.df(estimate.conditional, estimate.theta)
    return HypothesisTest.chi2(step.name, null, step.statistic(estimate.conditional, estimate.fit), df)


def lm_test(source: Source, kind: str, lags: int) -> HypothesisTest:
    """LM-CER, with the covariance of the shocks unrestricted, or LM-AC."""
    check_choice("kind", kind, ("cer", "ac"))
    system = source.system if kind == "ac" else source.system.unrestricted
    return second_step(source.restricted_var("The LM test (lm_test)", system), SecondStep(kind, lags))


def lr_test(estimate: MLEstimate) -> HypothesisTest:
    """The likelihood ratio of a conditional ML estimate against the unrestricted VAR."""
    system = estimate.system
    null = f"the model's restrictions on the VAR({system.var_order}), its covariance included, hold"
    df = restrictions(estimate.conditional, True, estimate.theta)
    return HypothesisTest.chi2("LR test", null, lr_statistic(estimate.conditional, estimate.fit), df)


@stored("second_step", "kind lags")
@dataclass(frozen=True)
class SecondStep:
    """The test of the determinate reduced form: "cer", "lr", or "ac" with `lags`."""

    kind: str = "cer"
    lags: int = 1

    def __post_init__(self) -> None:
        check_choice("second_step", self.kind, ("cer", "ac", "lr"))
        check_count("ac_lags", self.lags)

    @property
    def name(self) -> str:
        """The test's name in a table."""
        return {"cer": "LM-CER", "ac": "LM-AC", "lr": "LR"}[self.kind]

    def df(self, likelihood: ConditionalLikelihood, theta: Array | None = None) -> int:
        """The degrees of freedom, for a system whose shock covariance is unrestricted."""
        return self.lags * likelihood.n**2 if self.kind == "ac" else restrictions(likelihood, False, theta)

    def statistic(self, likelihood: ConditionalLikelihood, fit: Fit | None) -> float:
        """The statistic. "ac" needs no fit."""
        if self.kind == "ac" or fit is None:
            return likelihood.var.autocorrelation_statistic(self.lags)
        return (lm_statistic if self.kind == "cer" else lr_statistic)(likelihood, fit)
