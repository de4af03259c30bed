"""The results of maximum likelihood."""

from __future__ import annotations

import math
from typing import Any, cast

from nkdet.analysis.breaks.likelihood_ratio import compare_lr_test
from nkdet.analysis.hypotheses.var_tests import lm_test, lr_test
from nkdet.estimators.likelihood_results import LikelihoodResults
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.estimators.results import Model, estimate_of
from nkdet.exceptions import EstimationError
from nkdet.report.hypothesis import HypothesisTest


class MLResults(LikelihoodResults):
    """A model estimated by Gaussian maximum likelihood.

    Attributes
    ----------
    llf, aic, bic
        The log-likelihood and the information criteria.

    Notes
    -----
    The estimates maximise the log L of `LREModel.loglike`. With m free parameters,

        AIC = −2 log L + 2 m,    BIC = −2 log L + m log T
    """

    _title = "Maximum likelihood"
    _bands = ("delta", "bootstrap")
    _estimate: MLEstimate

    def __init__(self, model: Model, estimate: MLEstimate) -> None:
        super().__init__(model, estimate)
        self.cov_type, self.llf = estimate.options.cov_type, -estimate.fit.value
        self.aic = -2 * self.llf + 2 * len(self.params)
        self.bic = -2 * self.llf + math.log(self.nobs) * len(self.params)

    def lm_test(self, kind: str = "cer", *, lags: int = 1) -> HypothesisTest:
        """Test the reduced form against an unrestricted VAR.

        Parameters
        ----------
        kind
            "cer" tests the cross-equation restrictions on the coefficients. It is valid only with the covariance of the
            shocks unrestricted, so a model that restricts it is first refitted. "ac" tests the VAR's residuals for
            autocorrelation.
        lags
            The longest lag that "ac" tests.

        Returns
        -------
        HypothesisTest
            With `stat`, `df` and `pvalue`.

        Notes
        -----
        For residuals U with Σ = U′U / T, and regressors Z,

            LM = tr(Σ⁻¹ U′Z (Z′Z)⁻¹ Z′U)

        In LM-CER (Fanelli, 2010), U is from the restricted VAR(p) and Z holds the VAR's regressors. Without a constant
        it is χ²(n² p − m), for m identified coefficients. In LM-AC (Breusch, 1978; Godfrey, 1978), U is from the
        unrestricted VAR and its lags join Z. It is χ²(n² lags).
        """
        return lm_test(self._source, kind, lags)

    def lr_test(self) -> HypothesisTest:
        """The likelihood ratio against the unrestricted VAR, counting restrictions on the covariance too.

        Returns
        -------
        HypothesisTest
            With `stat`, `df` and `pvalue`.

        Notes
        -----
        As in Cho and Moreno (2005), with the conditional likelihood of each,

            LR = 2 (log L_VAR − log L_model),    against χ²(the VAR's parameters − the model's identified ones)
        """
        return lr_test(self._source.restricted_var("The LR test (lr_test)", self._estimate.system))

    def compare_lr_test(self, restricted: MLResults) -> HypothesisTest:
        """The likelihood ratio against the ML fit of a narrower model to the same data, such as one without a break.

        The p-value is from chi-squared, unless the errors show changing volatility, or demeaning could pass for a
        break. It is then made larger, and `asymptotic_pvalue` keeps the plain one.

        Parameters
        ----------
        restricted
            The narrower fit, by the same kind of likelihood. The statistic is 2 (`llf` − `restricted.llf`).

        Returns
        -------
        HypothesisTest
            With `stat`, `df` and `pvalue`.

        Examples
        --------
        >>> model.with_breaks({"1970Q1": ["sigma.*"]}).fit("ml").compare_lr_test(model.fit("ml")).df
        3
        """
        if not isinstance(restricted, MLResults):
            raise EstimationError("`restricted` must be the result of fit(method='ml') on the narrower model.")
        return compare_lr_test(self._estimate, cast(MLEstimate, estimate_of(restricted)))

    def _criterion(self, value: float) -> tuple[str, float]:
        return "llf", -value

    def _facts(self) -> dict[str, Any]:
        estimate = self._estimate
        likelihood = estimate.likelihood_in_words
        if estimate.options.region == "determinate":
            likelihood += ", determinate region only"
        errors = {"hessian": "inverse Hessian", "opg": "outer product of the scores", "robust": "robust (sandwich)"}
        return {
            "Likelihood": likelihood,
            "Log-likelihood": f"{self.llf:.4f} (AIC {self.aic:.3f}, BIC {self.bic:.3f})",
            "Standard errors": errors[self.cov_type],
        }
