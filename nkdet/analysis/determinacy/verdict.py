"""Fanelli's joint test of the specification and of determinacy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.determinacy.fanelli import (
    J_REFIT_STARTS,
    LM_REFIT_STARTS,
    JBootstrap,
    JointReplication,
    LMBootstrap,
    overidentification,
    verdict,
    verdict_inside,
)
from nkdet.analysis.hypotheses.var_tests import SecondStep, second_step
from nkdet.analysis.source import Source
from nkdet.estimators.gmm.gmm_estimate import GMMEstimate, j_test
from nkdet.estimators.gmm.problem import GMMProblem
from nkdet.estimators.ml.ml_estimate import MLEstimate
from nkdet.estimators.ml.resample import Resampler
from nkdet.exceptions import SolutionError, held_warnings
from nkdet.optimize.hopping import ROUND
from nkdet.optimize.minimize import EDGE
from nkdet.replications import parallel
from nkdet.replications.draws import bootstrap_pvalue
from nkdet.replications.parallel import Streams
from nkdet.replications.tally import successful
from nkdet.report.hypothesis import HypothesisTest
from nkdet.solution.roots import INDETERMINATE
from nkdet.solution.status import classify
from nkdet.storage.codec import stored

LARGE_OFFSET = 4.0
"""Below this `offset_statistic`, the second step keeps its size in simulations of Fanelli's model."""

FRAGILE = 2.5
"""A p-value within this factor of its level makes the verdict fragile."""


@dataclass(frozen=True)
class Verdict:
    """Fanelli's test on one sample. `draws` has a column of bootstrap statistics for each step."""

    word: str
    j_test: HypothesisTest
    lm_test: HypothesisTest
    gmm: GMMEstimate
    ml: MLEstimate
    draws: Array
    notes: list[str]


@stored("joint_test", "levels step bootstrap region streams n_jobs options region_starts")
@dataclass(frozen=True, kw_only=True)
class JointTest:
    """The choices of the test. `options` are those of GMM."""

    levels: tuple[float, float]
    step: SecondStep
    bootstrap: int
    region: str | None
    streams: Streams
    n_jobs: int | None
    options: Mapping[str, Any]
    region_starts: int = ROUND

    def run(self, source: Source) -> Verdict:
        """J at the GMM estimate, then the second step at the ML estimate."""
        gmm = source.gmm(self.streams.root, self.options)
        overidentification(gmm.problem)
        free = self._at(gmm, self._ml(source, gmm, self.region))
        if free.word != "determinate" or classify(free.ml.system, free.ml.theta) != INDETERMINATE:
            return replace(free, notes=free.notes + _caveats(free, self.levels, self.step))
        note = (
            f"The free ML estimate is indeterminate, and the second step does not reject it ({free.lm_test.brief}), "
            "which says nothing for determinacy. "
        )
        try:
            with held_warnings():
                ml = self._ml(source, gmm, "determinate")
        except SolutionError:
            return replace(free, word="inconclusive", notes=[*free.notes, note + "No determinate fit was found."])
        inside = self._at(gmm, ml)
        word = verdict_inside(inside.lm_test.pvalue, self.levels[1], ml.fit.search.best.status == EDGE)
        inside = replace(inside, word=word)
        note += "So the verdict reads that step at the best fit inside the determinacy region."
        return replace(inside, notes=[*inside.notes, note, *_caveats(inside, self.levels, self.step)])

    def _ml(self, source: Source, gmm: GMMEstimate, region: str | None) -> MLEstimate:
        return source.ml(
            source.system.unrestricted,
            conditional=True,
            seed=self.streams.root,
            others=[gmm],
            region=region,
            n_starts=self.options.get("n_starts"),
        )

    def _at(self, gmm: GMMEstimate, ml: MLEstimate) -> Verdict:
        tests, notes = [j_test(gmm), second_step(ml, self.step)], []
        draws = np.zeros((0, 2))
        if self.bootstrap:
            first = JBootstrap.build(cast(GMMProblem, gmm.problem), gmm.theta, J_REFIT_STARTS)
            resampler = Resampler.build(ml.conditional, ml.theta, wild=True)
            second = LMBootstrap(ml.system, self.step, resampler, ml.refitter(LM_REFIT_STARTS, self.bootstrap))
            replication = JointReplication(first, second, self.streams)
            draws = parallel.table(replication, self.bootstrap, 2, self.n_jobs, "bootstrap")
            for i, test in enumerate(tests):
                kept, failures = successful(draws[:, i], f"of the {test.name}")
                tests[i] = replace(test, pvalue=float(bootstrap_pvalue(test.stat, kept)), bootstrap=len(kept))
                notes += failures
        j, lm = tests
        return Verdict(verdict(j.pvalue, lm.pvalue, self.levels), j, lm, gmm, ml, draws, notes)


def _caveats(found: Verdict, levels: tuple[float, float], step: SecondStep) -> list[str]:
    j_test, lm_test, gmm, ml = found.j_test, found.lm_test, found.gmm, found.ml
    notes = [] if gmm.powerless(0.05) else gmm.powerless(levels[0])
    if classify(ml.system, ml.theta) == INDETERMINATE:
        notes.append(
            "The ML estimate lies in the indeterminacy region (spectral radius above 1), so what was fitted is a "
            "minimum-state-variable solution, which the second step cannot tell from a unique one."
        )
    elif found.word == "determinate":
        notes.append("The verdict has no power against a minimum-state-variable equilibrium of an indeterminate model.")
    for test, level in zip([j_test] if found.word == "misspecified" else [j_test, lm_test], levels, strict=False):
        if level / FRAGILE < test.pvalue < FRAGILE * level:
            notes.append(
                f"The verdict is fragile: the p-value of the {test.name}, {test.pvalue:.3f}, is close to its "
                f"level, {level:g}."
            )
    if found.word != "misspecified" and not j_test.bootstrap and gmm.options.weight == "hac":
        notes.append(
            "With kernel weights, the verdict's J rejects too rarely in short samples, so misspecification can pass "
            "for indeterminacy. See `sensitivity()`."
        )
    sensitive_to_demeaning = step.kind != "ac" and ml.conditional.var.offset_statistic > LARGE_OFFSET
    if sensitive_to_demeaning and found.word == "indeterminate" and not lm_test.bootstrap:
        notes.append(
            "Demeaning has left a mean in the VAR's residuals, as it does when the shocks differ greatly in size. "
            f"The {lm_test.name} test can then reject too often. Use bootstrap=999, or second_step='ac'."
        )
    return [*notes, "The p-values assume well-identified parameters. `indeterminacy_indicator` does not."]
