"""Each conclusion in words: its reason, and what to try next."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from nkdet.analysis.determinacy.evidence import EquationEvidence, ErrorEvidence, Evidence
from nkdet.analysis.regions import omissions
from nkdet.analysis.regions.evidence import Widening
from nkdet.analysis.regions.rule import Challenge, Favour, after_failures
from nkdet.solution.roots import DETERMINATE, INDETERMINATE

Words = tuple[str, str]
NAMED = 6
SUSPECT = 0.25
"""An equation with a larger adjusted p-value is not worth naming."""

UNSEEN = {
    DETERMINATE: "One fault cannot be detected: a false weight on expectations, as from a false discount factor or an "
    "omitted cost channel or trend inflation, can make an indeterminate economy look determinate.",
    INDETERMINATE: "One fault cannot be detected: an omitted equation, such as the government's budget under active "
    "fiscal policy, may select one equilibrium, whose shocks then look like sunspots.",
}

_REPAIRS = (
    "`repairs()` shows which single changes to the model pass. Make one that has an economic reason, and test again."
)
_MENDS = {
    omissions.LAGS: "add lags",
    omissions.NOISE: "give `measurement_error`",
    omissions.AUTOCORRELATED: "use errors='ar1'",
    omissions.CORRELATED: "use error_cov='full'",
    omissions.FREE_COVARIANCE: "free the shocks' variances and use error_cov='full'",
    omissions.SHIFT: "split the sample where the means shift",
    omissions.TREND: "detrend the series",
    omissions.VOLATILITY: "add 'sigma.*' to the breaks",
    omissions.OTHERS: "let more parameters change, or test each regime's sample on its own",
    omissions.FREE_SUNSPOTS: "test the model without its sunspots, which are then chosen freely",
}


def listed(names: Sequence[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {last} ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def _with_pvalues(pvalues: Mapping[str, float], limit: float) -> list[str]:
    """Those up to a limit, smallest first."""
    names = sorted((name for name, pvalue in pvalues.items() if pvalue <= limit), key=lambda name: pvalues[name])
    return [f"{name} (p = {pvalues[name]:.3f})" for name in names]


def false_equations(equations: EquationEvidence, alpha: float) -> Words:
    """The equations are rejected. No region is named, since a false model's better fit says nothing of it."""
    reason = f"The data reject the model's equations (bootstrap p = {equations.pvalue:.3f})."
    advice = _REPAIRS
    if faulty := _with_pvalues(equations.by_equation, alpha):
        reason += f" At fault: the {'equations' if len(faulty) > 1 else 'equation'} for {listed(faulty)}."
    elif all(math.isnan(pvalue) for pvalue in equations.by_equation.values()):
        reason += " No equation has enough moments to be tested alone."
        advice = f"Add `instruments`. {_REPAIRS}"
    else:
        reason += " None is rejected alone, so the fault is spread over several or lies in what they share."
        if suspects := _with_pvalues(equations.by_equation, SUSPECT):
            reason += f" The nearest is the equation for {suspects[0]}."
    if equations.kernel_pvalue > alpha:
        reason += (
            f" The GMM fit's own J test (p = {equations.kernel_pvalue:.3f}) misses this, because in a short sample its"
            " kernel weights seldom reject any model. This test has moving-average weights and a bootstrap."
        )
    return reason, advice


def predictable(errors: ErrorEvidence, alpha: float) -> Words:
    """The stand-in for J rejects."""
    reason = f"Even the best fit leaves forecast errors that are predictable (p = {errors.pvalue:.3f})"
    if faulty := _with_pvalues(errors.by_series, alpha):
        reason += f", above all those of {listed(faulty)}"
    return f"{reason}.", _REPAIRS


def failed_fits(failures: list[str], equations: EquationEvidence | None, alpha: float) -> Words:
    """A search failed."""
    reason = f"The fits cannot bear a conclusion, because {' and '.join(failures)}."
    if equations and equations.pvalue <= alpha:
        reason += " As they stand, they reject the equations."
    return reason, after_failures(failures, "region_starts")


def too_close(equations: EquationEvidence) -> Words:
    """The bootstrap could not place the p-value."""
    return (
        f"The test of the equations is too close to call (p = {equations.pvalue:.3f} from {equations.draws:,} "
        "replications).",
        "Treat the model as doubtful. `by_equation` shows its weakest equation, and `repairs()` what fits better.",
    )


def after_no_region(evidence: Evidence) -> str:
    """What to do if the data favour neither region."""
    if excluded := evidence.regions.assumed_away:
        return f"Widen `bounds`, or free a fixed parameter, so that {excluded} is possible."
    bayes = "fit(method='bayes') with sunspots" if evidence.has_breaks else "`determinacy_probability`"
    return f"Use a longer sample, move parameters that you know to `fixed`, or bring priors to {bayes}."


def overturned(favoured: str, evidence: Evidence, challenges: list[Challenge], alpha: float) -> Words:
    """The other region is not rejected in some wider models."""
    wider = {one.name: one for one in evidence.wider or ()}
    lost = [one for one in challenges if one.settled and not one.survived]
    omitted = [one for one in lost if wider[one.name].kind is not Widening.BOUNDS]
    rejected = "indeterminacy" if favoured == DETERMINATE else "determinacy"
    reason, advice = f"The data reject {rejected} in the model as written", []
    if omitted:
        names = [one.name for one in omitted]
        called_for = [one.name for one in omitted if one.pvalue_needed < alpha]
        reason += f", but not in one with {listed(names, 'or')}"
        if favoured != DETERMINATE:
            reason += ", which can pass for a sunspot"
        elif called_for == names:
            reason += ", which the data call for"
        elif called_for:
            reason += f". They call for {listed(called_for)}"
        best = max(omitted, key=lambda one: one.llf - one.added).name
        which = f"The best fit is with {best}. If that is" if len(names) > 1 else "If that is"
        advice.append(f"{which} plausible, {_MENDS[best]}, and test again.")
    for one in lost:
        if moved := wider[one.name].moved:
            ends = listed([f"{name} = {bound:g}" for name, bound in evidence.regions.binding if name in moved])
            reason += ". That also" if omitted else ", but that"
            reason += f" rests on the bounds {ends}, and fails with wider ones"
            advice.append(f"Widen the bounds of {listed(moved)}, or report `regions` as resting on them.")
    return f"{reason}.", " ".join(advice)


def earned(favoured: Favour, evidence: Evidence) -> Words:
    """A region stands."""
    reason, advice = favoured.reason, "Try other samples."
    if evidence.equations:
        reason += " They do not reject the equations."
        advice = "Try other instruments with `sensitivity()`."
    reason += f" No omission in `omissions` overturns that. {UNSEEN[favoured.word]}"
    if fixed := evidence.fixed:
        known = listed(fixed if len(fixed) <= NAMED else [*fixed[:NAMED], "the rest"])
        advice = f"Try other values of {known} with `sensitivity(fixed=...)`."
    if favoured.word == DETERMINATE:
        advice += " Put any assumed weight, such as a discount factor, in `fixed` to vary it."
    return reason, advice
