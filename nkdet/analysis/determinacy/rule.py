"""The rule of the conclusion: one function from the evidence and a level to an answer. Nothing here fits.

Its constants are in `nkdet/thresholds.py`, and its steps are those of "The algorithm" in the manual's methods.
"""

from __future__ import annotations

from typing import NamedTuple

from nkdet.analysis.determinacy import reasons
from nkdet.analysis.determinacy.evidence import Evidence
from nkdet.analysis.regions.rule import INCONCLUSIVE, NOT_SETTLED, Challenge, challenge, favour

MISSPECIFIED = "misspecified"


class Decision(NamedTuple):
    """The conclusion, why, and what to do next; and what is wrong with the fits, whether or not that decided it."""

    word: str
    reason: str
    advice: str
    failures: list[str]


def decide(evidence: Evidence, alpha: float) -> Decision:
    """One of "determinate", "indeterminate", "inconclusive" and "misspecified". Every test is at the level `alpha`."""
    equations, errors, regions = evidence.equations, evidence.forecast_errors, evidence.regions
    favoured = favour(regions, alpha)
    failures = list(favoured.failures)
    if equations and equations.trouble:
        failures.append(equations.trouble)

    def answer(word: str, words: reasons.Words) -> Decision:
        reason, advice = words
        if equations is None:
            reason += f" The equations themselves could not be tested, because {evidence.untestable}."
        return Decision(word, reason, advice, failures)

    # 1. The equations. Their test does not rest on the fits in the regions, so it stands if those failed.
    if equations and equations.are_rejected(alpha):
        return answer(MISSPECIFIED, reasons.false_equations(equations, alpha))

    # Its stand-in needs the best fit. One that ran off along a ridge has still reached the likelihood's height.
    if errors and errors.pvalue < alpha:
        if any(fit.unsettled for fit in regions.fits.values()):
            return answer(INCONCLUSIVE, reasons.failed_fits(failures, equations, alpha))
        return answer(MISSPECIFIED, reasons.predictable(errors, alpha))

    # 2. The fits must have found their optima, and the test of the equations must have an answer.
    if favoured.obstacles or (equations and equations.trouble):
        return answer(INCONCLUSIVE, reasons.failed_fits(failures, equations, alpha))
    if equations and not equations.is_settled:
        return answer(INCONCLUSIVE, reasons.too_close(equations))

    # 3. Exactly one region must be rejected.
    if favoured.word == INCONCLUSIVE:
        return answer(INCONCLUSIVE, (favoured.reason, reasons.after_no_region(evidence)))

    # 4. It must stay rejected in every wider model, on a fit that is settled.
    if evidence.wider is None:
        raise ValueError("A region is rejected at this level, so the evidence must include the wider models.")
    challenges: list[Challenge] = [challenge(regions, wider, alpha) for wider in evidence.wider]
    if any(one.settled and not one.survived for one in challenges):
        return answer(INCONCLUSIVE, reasons.overturned(favoured.word, evidence, challenges, alpha))
    if unsettled := [one.name for one in challenges if not one.settled]:
        failures += [f"the search of the model with {name} {NOT_SETTLED}" for name in unsettled]
        return answer(INCONCLUSIVE, reasons.failed_fits(failures, equations, alpha))
    return answer(favoured.word, reasons.earned(favoured, evidence))
