"""Fanelli's joint test of the specification and of determinacy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet.core.ml import MLEstimate
from nkdet.core.moments import GMMEstimate
from nkdet.core.source import Source
from nkdet.exceptions import (
    ConvergenceWarning,
    check_count,
    warn,
)
from nkdet.inference import parallel
from nkdet.inference.bootstrap import bootstrap_pvalue
from nkdet.inference.determinacy import (
    GMM_STARTS,
    ML_STARTS,
    JBootstrap,
    JointReplication,
    LMBootstrap,
    SecondStep,
    overidentification,
    read_levels,
    verdict,
)
from nkdet.inference.parallel import Seed, Streams
from nkdet.inference.resample import Resampler
from nkdet.inference.restrictions import require_var
from nkdet.procedures import hypotheses
from nkdet.procedures.replications import successful
from nkdet.results.determinacy import DeterminacyTest
from nkdet.results.hypothesis import HypothesisTest
from nkdet.solution.roots import INDETERMINATE
from nkdet.solution.status import classify, spectral_radius

LARGE_OFFSET = 4.0
"""Below this `offset_statistic`, the second step keeps its size in simulations of Fanelli's model."""

FRAGILE = 2.5
"""A p-value within this factor of its level makes the verdict fragile."""


def determinacy_test(
    source: Source,
    alpha: float | tuple[float, float],
    *,
    second_step: str,
    ac_lags: int,
    bootstrap: int,
    region: str | None,
    seed: Seed,
    n_jobs: int | None,
    options: Mapping[str, Any],
) -> DeterminacyTest:
    """J at the GMM estimate, then the second step at the ML estimate."""
    levels, step, streams = read_levels(alpha), SecondStep(second_step, ac_lags), Streams(seed)
    check_count("bootstrap", bootstrap, 0)
    if bootstrap and 1 / (bootstrap + 1) >= min(levels):
        warn(
            f"With bootstrap={bootstrap} no p-value can fall below {min(levels):g}, so the test cannot "
            "reject. Use 999.",
            ConvergenceWarning,
        )
    require_var(source.system, "The determinacy test")
    system = source.system.unrestricted
    step.df(source.spec.variant(system).conditional)
    gmm = source.gmm(streams.root, options)
    overidentification(gmm.problem)
    ml = source.ml(
        system, conditional=True, seed=streams.root, others=[gmm], region=region, n_starts=options.get("n_starts")
    )

    tests, notes = [hypotheses.j_test(gmm), hypotheses.second_step(ml, step)], []
    facts = gmm.sample_facts | {"Observations": f"{len(gmm.periods)} for GMM, {len(ml.periods)} for ML"}
    facts |= gmm.moment_facts
    draws = np.zeros((0, 2))
    if bootstrap:
        first = JBootstrap.build(gmm.problem, gmm.theta, GMM_STARTS)
        second = LMBootstrap(
            ml.system, step, Resampler.build(ml.conditional, ml.theta), ml.refitter(ML_STARTS, bootstrap)
        )
        draws = parallel.table(JointReplication(first, second, streams), bootstrap, 2, n_jobs, "bootstrap")
        for i, test in enumerate(tests):
            kept, failures = successful(draws[:, i], f"of the {test.name}")
            tests[i] = replace(test, pvalue=float(bootstrap_pvalue(test.stat, kept)), bootstrap=len(kept))
            notes += failures
        facts["Bootstrap"] = f"{bootstrap} replications of each step; {np.isnan(draws).sum()} failed"
    j_test, lm_test = tests
    found = verdict(j_test.pvalue, lm_test.pvalue, levels)
    return DeterminacyTest(
        verdict=found,
        j_test=j_test,
        lm_test=lm_test,
        gmm=source.publish(gmm),
        ml=source.publish(ml),
        levels=levels,
        draws=pd.DataFrame(draws, columns=["j_stat", "lm_stat"]),
        n_failed=int(np.isnan(draws).sum()),
        _facts=facts,
        _coefficients=ml.system.parameters.labels(ml.system.parameters.coefficients),
        _gmm_radius=spectral_radius(gmm.system, gmm.theta),
        _notes=notes + _caveats(found, tests, levels, gmm=gmm, ml=ml, step=step),
    )


def _caveats(
    found: str,
    tests: list[HypothesisTest],
    levels: tuple[float, float],
    *,
    gmm: GMMEstimate,
    ml: MLEstimate,
    step: SecondStep,
) -> list[str]:
    (j_test, lm_test), notes = tests, []
    if classify(ml.system, ml.theta) == INDETERMINATE:
        notes.append(
            "The ML estimate lies in the indeterminacy region (spectral radius above 1), so what was fitted is a "
            "minimum-state-variable solution, which the second step cannot tell from a unique one."
        )
    elif found == "determinate":
        notes.append("The test has no power against a minimum-state-variable equilibrium of an indeterminate model.")
    for test, level in zip([j_test] if found == "misspecified" else tests, levels, strict=False):
        if level / FRAGILE < test.pvalue < FRAGILE * level:
            notes.append(
                f"The verdict is fragile: the p-value of the {test.name}, {test.pvalue:.3f}, is close to its "
                f"level, {level:g}."
            )
    if found != "misspecified" and not j_test.bootstrap and gmm.options.weight == "hac":
        notes.append(
            "With kernel weights, J rejects too rarely in short samples, so misspecification can pass for "
            "indeterminacy. Compare weight='ma', or use bootstrap=999."
        )
    sensitive_to_demeaning = step.kind != "ac" and ml.conditional.var.offset_statistic > LARGE_OFFSET
    if sensitive_to_demeaning and found == "indeterminate" and not lm_test.bootstrap:
        notes.append(
            "Demeaning has left a mean in the VAR's residuals, as it does when the shocks differ greatly in size. "
            f"The {lm_test.name} test can then reject too often. Use bootstrap=999, or second_step='ac'."
        )
    return [*notes, "Both steps assume well-identified parameters. `indeterminacy_indicator` does not."]
