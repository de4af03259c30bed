"""Each conclusion in words: its reason, and what to try next."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from nkdet.analysis.determinacy.equation_tests import forecast_error_test, holm
from nkdet.analysis.regions import omissions
from nkdet.analysis.regions.challenges import FREE_SUNSPOTS, WIDER_BOUNDS, Challenge
from nkdet.analysis.regions.results import RegionComparison
from nkdet.formula.system import System
from nkdet.report.hypothesis import HypothesisTest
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
    FREE_SUNSPOTS: "test the model without its sunspots, which are then chosen freely",
}


def listed(names: Sequence[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {last} ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def _with_pvalues(pvalues: pd.Series) -> str:
    return listed([f"{name} (p = {pvalue:.3f})" for name, pvalue in pvalues.sort_values(kind="stable").items()])


def false_equations(test: HypothesisTest, by_equation: pd.DataFrame, alpha: float) -> Words:
    """The equations are rejected. No region is named, since a false model's better fit says nothing of it."""
    reason, pvalues = (
        f"The data reject the model's equations (bootstrap p = {test.pvalue:.3f}).",
        by_equation["pvalue_holm"],
    )
    if len(faulty := pvalues[pvalues <= alpha]):
        plural = "s" * (len(faulty) > 1)
        return f"{reason} At fault: the equation{plural} for {_with_pvalues(faulty)}.", _REPAIRS
    if pvalues.isna().all():
        return f"{reason} No equation has enough moments to be tested alone.", f"Add `instruments`. {_REPAIRS}"
    reason += " None is rejected alone, so the fault is spread over several or lies in what they share."
    if pvalues.min() < SUSPECT:
        reason += f" The nearest is the equation for {_with_pvalues(pvalues[[by_equation['pvalue'].idxmin()]])}."
    return reason, _REPAIRS


def predictable(test: HypothesisTest, surprises: pd.DataFrame, alpha: float) -> Words:
    """The stand-in for J rejects."""
    pvalues = holm(pd.Series({name: forecast_error_test(surprises[[name]]).pvalue for name in surprises}))
    where = f", above all those of {_with_pvalues(faulty)}" if len(faulty := pvalues[pvalues <= alpha]) else ""
    return f"Even the best fit leaves forecast errors that are predictable (p = {test.pvalue:.3f}){where}.", _REPAIRS


def failed_fits(failures: list[str], rejected: bool) -> Words:
    """A search failed."""
    return (
        f"The fits cannot bear a conclusion, because {' and '.join(failures)}."
        + " As they stand, they reject the equations." * rejected,
        "Set `bounds`, or move parameters to `fixed`.",
    )


def too_close(test: HypothesisTest) -> Words:
    """The bootstrap could not place the p-value."""
    return (
        f"The test of the equations is too close to call (p = {test.pvalue:.3f} from {test.bootstrap:,} replications).",
        "Treat the model as doubtful. `by_equation` shows its weakest equation, and `repairs()` what fits better.",
    )


def after_no_region(comparison: RegionComparison, system: System) -> str:
    """What to do if the data favour neither region."""
    if comparison.assumed_away:
        return f"Widen `bounds`, or free a fixed parameter, so that {comparison.assumed_away} is possible."
    bayes = "fit(method='bayes') with sunspots" if system.has_breaks else "`determinacy_probability`"
    return f"Use a longer sample, move parameters that you know to `fixed`, or bring priors to {bayes}."


def overturned(favoured: str, lost: list[Challenge], binding: list[tuple[str, float]], alpha: float) -> Words:
    """The other region is not rejected in some wider models."""
    rejected = "indeterminacy" if favoured == DETERMINATE else "determinacy"
    reason, advice = f"The data reject {rejected} in the model as written", []
    if names := [one.name for one in lost if one.name in _MENDS]:
        reason += f", but not in one with {listed(names, 'or')}"
        if favoured != DETERMINATE:
            reason += ", which can pass for a sunspot"
        elif called := [one.name for one in lost if one.name != FREE_SUNSPOTS and one.pvalue_needed < alpha]:
            reason += ", which the data call for" if called == names else f". They call for {listed(called)}"
        best = max((one for one in lost if one.name in names), key=lambda one: one.llf - one.added).name
        which = f"The best fit is with {best}. If that is" if len(names) > 1 else "If that is"
        advice.append(f"{which} plausible, {_MENDS[best]}, and test again.")
    for one in lost:
        if one.name.startswith(WIDER_BOUNDS):
            moved = one.name.removeprefix(WIDER_BOUNDS).split(", ")
            ends = listed([f"{name} = {bound:g}" for name, bound in binding if name in moved])
            reason += (
                f"{'. That also' if names else ', but that'} rests on the bounds {ends}, and fails with wider ones"
            )
            advice.append(f"Widen the bounds of {listed(moved)}, or report `regions` as resting on them.")
    return f"{reason}.", " ".join(advice)


def earned(comparison: RegionComparison, equations_tested: bool, system: System) -> Words:
    """A region stands."""
    tested = " They do not reject the equations." * equations_tested
    parameters = system.parameters
    fixed = [name for i, name in enumerate(parameters.names) if i not in parameters.free]
    reason = f"{comparison.reason}{tested} No omission in `omissions` overturns that. {UNSEEN[comparison.favours]}"
    advice = "Try other instruments with `sensitivity()`." if equations_tested else "Try other samples."
    if fixed:
        known = listed(fixed if len(fixed) <= NAMED else [*fixed[:NAMED], "the rest"])
        advice = f"Try other values of {known} with `sensitivity(fixed=...)`."
    if comparison.favours == DETERMINATE:
        advice += " Put any assumed weight, such as a discount factor, in `fixed` to vary it."
    return reason, advice
