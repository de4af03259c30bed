"""How often the default searches miss the best optimum that a far larger search finds, on 500 samples.

A miss is a criterion more than 0.01 above the best of 400 starts and of the other searches. The bootstrap's
refits have no public entry point, so this script reaches into the package for them.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from common import models, show
from joblib import Parallel, delayed

from nkdet.analysis.bootstrap import refits
from nkdet.analysis.determinacy.fanelli import J_REFIT_STARTS, JBootstrap
from nkdet.estimators.gmm.gmm_search import GMM_STARTS, fit_gmm, refit_gmm
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.estimators.ml.maximum import Effort, fit_ml
from nkdet.estimators.ml.resample import Resampler
from nkdet.estimators.results import estimate_of
from nkdet.likelihood.restricted_var import ConditionalLikelihood

SAMPLES, MORE, LARGE, TOLERANCE = 500, 24, 400, 0.01


def ml_sample(results: Any, refit: Any, number: int) -> list[float]:
    """The criterion from one start, both refits, the default search and the large one."""
    warnings.simplefilter("ignore")
    fit, rng = estimate_of(results), np.random.default_rng([3, number])
    values = Resampler.build(fit.likelihood, fit.theta).draw(rng)
    likelihood, model = (
        ConditionalLikelihood(fit.system, values),
        results.model.with_data(results.model.data * 0 + values),
    )
    one, large = (
        fit_ml(likelihood, fit.theta, "any", Effort(n_starts=count, rng=np.random.default_rng([2, number])))
        for count in (1, LARGE)
    )
    refits = [search(likelihood, rng).value for search in (refit, replace(refit, n_starts=MORE))]
    return [one.value, *refits, -model.fit("ml").llf, large.value]


def gmm_sample(fit: Any, number: int) -> list[float]:
    """The same for CU-GMM, on the samples of the J bootstrap."""
    warnings.simplefilter("ignore")
    rng, sampler = (np.random.default_rng([3, number]), JBootstrap.build(fit.problem, fit.theta, 1))
    problem = GMMProblem(fit.design, fit.options, *sampler.sieve.draw(rng))
    one, large = (fit_gmm(problem, fit.theta, count, np.random.default_rng([2, number])) for count in (1, LARGE))
    refits = [refit_gmm(problem, fit.theta, n, rng)[1].value for n in (J_REFIT_STARTS, MORE)]
    default = fit_gmm(problem, fit.system.parameters.values, GMM_STARTS, np.random.default_rng(0))
    return [one.value, *refits, default.value, large.value]


def main() -> None:
    cm, cf = models.cho_moreno().fit("ml"), models.castelnuovo_fanelli().determinacy_test()
    cases = {
        "Cho-Moreno, ML": (ml_sample, cm, estimate_of(cm).refitter(refits.REFIT_STARTS, 1000)),
        "Castelnuovo-Fanelli, ML": (ml_sample, cf.ml, estimate_of(cf.ml).refitter(refits.REFIT_STARTS, 1000)),
        "Castelnuovo-Fanelli, CU-GMM": (gmm_sample, estimate_of(cf.gmm)),
    }
    rows = []
    for name, (task, *arguments) in cases.items():
        values = np.array(Parallel(-1)(delayed(task)(*arguments, number) for number in range(SAMPLES)))
        missed = np.mean(values > values.min(axis=1, keepdims=True) + TOLERANCE, axis=0)
        rows.append([name, *(f"{share:.1%}" for share in missed[:-1])])
    show(rows, ["share of samples missed", "one start", "bootstrap refit", f"refit, {MORE} starts", "default search"])


if __name__ == "__main__":
    main()
