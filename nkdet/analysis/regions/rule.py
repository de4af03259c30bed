"""Which region the evidence favours at a level, and whether it still does in a wider model. Nothing here fits."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special

from nkdet import thresholds
from nkdet.analysis.regions.evidence import RegionEvidence, Widening, WiderEvidence
from nkdet.analysis.regions.pvalues import determinacy_pvalue, indeterminacy_pvalue, omission_pvalue
from nkdet.solution.roots import DETERMINATE, INDETERMINATE

INCONCLUSIVE = "inconclusive"
NOT_SETTLED = "is not settled"


class Favour(NamedTuple):
    """The region that the data favour, or "inconclusive"; why; and what is wrong with the fits.

    The `obstacles` are those of the `failures` that could change the answer, and so withhold it.
    """

    word: str
    reason: str
    failures: list[str]
    obstacles: list[str]


class Challenge(NamedTuple):
    """The test of the rejected region as a null, in a model with `added` more parameters.

    `llf` is that of the wider determinate fit, and `stat` the ratio for indeterminacy. `pvalue_needed` tests whether
    the data do without the addition. Where that spares the second test, `stat` and `pvalue` are NaN. The rejection has
    `survived` only if the rejected region's fit is also `settled`.
    """

    name: str
    added: int
    llf: float
    stat: float
    pvalue: float
    pvalue_needed: float
    survived: bool
    settled: bool


def left_standing(regions: RegionEvidence, alpha: float) -> str:
    """The region that remains if exactly one is rejected."""
    if regions.pvalue_determinacy < alpha <= regions.pvalue_indeterminacy:
        return INDETERMINATE
    if regions.pvalue_indeterminacy < alpha <= regions.pvalue_determinacy:
        return DETERMINATE
    return INCONCLUSIVE


def favour(regions: RegionEvidence, alpha: float) -> Favour:
    """The comparison of the regions, which takes the model for granted."""
    word, unsettled = left_standing(regions, alpha), _unsettled(regions)

    # A better fit in the region that stands would only strengthen the rejection of the other.
    standing = {DETERMINATE: [0], INDETERMINATE: regions.degrees}.get(word, [])
    harmless = [failure for degree, failure in unsettled.items() if degree in standing]
    obstacles = _faults(regions, word) + [failure for degree, failure in unsettled.items() if degree not in standing]
    failures = obstacles + harmless

    if regions.assumed_away:
        reason = (
            f"{regions.assumed_away.capitalize()} is assumed away, not rejected: no such point was found inside the "
            "bounds, given the equations and the fixed values."
        )
        return Favour(INCONCLUSIVE, reason, failures, obstacles)
    if obstacles:
        reason = f"The fits cannot bear a conclusion, because {' and '.join(failures)}. "
        reason += after_failures(failures, "n_starts")
        return Favour(INCONCLUSIVE, reason, failures, obstacles)

    determinacy = f"determinacy ({_shown(regions.pvalue_determinacy)})"
    indeterminacy = f"indeterminacy ({_shown(regions.pvalue_indeterminacy)})"
    if word == DETERMINATE:
        reason = f"The data reject {indeterminacy}, and allow {determinacy}."
    elif word == INDETERMINATE:
        reason = f"The data reject {determinacy}, and allow {indeterminacy}."
    elif regions.pvalue_determinacy < alpha:
        reason = f"The data reject both {determinacy} and {indeterminacy}."
    else:
        reason = f"The data reject neither {determinacy} nor {indeterminacy}."
    if harmless:
        reason += f" The {word} fit may not be the best, since {' and '.join(harmless)}."
        reason += " A better one would only strengthen the rejection."
    return Favour(word, reason, failures, [])


def after_failures(failures: list[str], option: str) -> str:
    """What to do about them. The `option` makes the search longer, which mends only one that is not settled."""
    if any(NOT_SETTLED in failure for failure in failures):
        return f"Raise `{option}`, set `bounds`, or move parameters to `fixed`."
    return "Set `bounds`, or move parameters to `fixed`."


def _shown(pvalue: float) -> str:
    return f"p = {pvalue:.3f}" if pvalue >= 0.001 else "p < 0.001"


def region_in_words(degree: int) -> str:
    """As in "the search of the determinate region"."""
    if degree > 1:
        return f"the indeterminate region of degree {degree}"
    return f"the {INDETERMINATE if degree else DETERMINATE} region"


def _unsettled(regions: RegionEvidence) -> dict[int, str]:
    """By degree, the searches that may have missed their maximum."""
    return {
        degree: f"the search of {region_in_words(degree)} {NOT_SETTLED} ({fit.unsettled})"
        for degree, fit in sorted(regions.fits.items())
        if fit.unsettled
    }


def _faults(regions: RegionEvidence, standing: str) -> list[str]:
    """A fit is missing or has diverged, or that of the `standing` region is not identified."""
    if regions.assumed_away:
        return []
    if not regions.is_complete:
        return [f"no {INDETERMINATE if 0 in regions.fits else DETERMINATE} point with a likelihood was found"]
    assert regions.degree is not None
    compared = {DETERMINATE: regions.fits[0], INDETERMINATE: regions.fits[regions.degree]}
    found = [f"the {name} fit {fit.trouble}" for name, fit in compared.items() if fit.trouble]
    if standing in compared and compared[standing].unidentified:
        found.append(f"the {standing} fit does not identify {', '.join(compared[standing].unidentified)}")
    return found


def challenge(regions: RegionEvidence, wider: WiderEvidence, alpha: float) -> Challenge:
    """Give the region that was rejected another chance."""
    llfs = _llfs(regions, wider)
    needed, ratio, pvalue = _tested_again(regions, wider, llfs, alpha)
    is_spared, is_rejected = math.isnan(pvalue), pvalue < alpha

    # A missed optimum could undo a rejection. It could not undo a failure to reject.
    fits = [wider.fits[degree] for degree in _rejected_degrees(regions, alpha) if degree in wider.fits]
    is_doubtful = is_rejected and any(fit.unsettled for fit in fits) and is_within_reach(regions, wider, alpha)
    is_settled = bool(fits) and not is_doubtful
    survived = (is_spared or is_rejected) and is_settled
    return Challenge(wider.name, wider.added, llfs[0], ratio, pvalue, needed, survived, is_settled)


def is_within_reach(regions: RegionEvidence, wider: WiderEvidence, alpha: float) -> bool:
    """Whether the rejected region is tested again, and would stand if its fit were better by `REACH`."""
    llfs = _llfs(regions, wider)
    if math.isnan(_tested_again(regions, wider, llfs, alpha)[2]):
        return False
    for degree in _rejected_degrees(regions, alpha):
        llfs[degree] += thresholds.REACH
    return _tested_again(regions, wider, llfs, alpha)[2] >= alpha


def _rejected_degrees(regions: RegionEvidence, alpha: float) -> list[int]:
    return regions.degrees if left_standing(regions, alpha) == DETERMINATE else [0]


def _llfs(regions: RegionEvidence, wider: WiderEvidence) -> dict[int, float]:
    """By degree. A wider model does no worse than the one inside it."""
    llfs = {degree: fit.llf for degree, fit in regions.fits.items()}
    for degree, fit in wider.fits.items():
        llfs[degree] = max(fit.llf, llfs.get(degree, -math.inf))
    return llfs


def _tested_again(
    regions: RegionEvidence, wider: WiderEvidence, llfs: dict[int, float], alpha: float
) -> tuple[float, float, float]:
    """The p-value of doing without the addition; and the rejected region's ratio and p-value, unless spared."""
    if left_standing(regions, alpha) == DETERMINATE:
        return _indeterminacy_again(regions, wider, llfs, alpha)
    return _determinacy_again(regions, wider, llfs, alpha)


def _indeterminacy_again(
    regions: RegionEvidence, wider: WiderEvidence, llfs: dict[int, float], alpha: float
) -> tuple[float, float, float]:
    needed = math.nan
    if wider.added:
        # The data call for the addition if, in either region, it significantly improves on the determinate fit.
        assert regions.degree is not None
        gains = {degree: 2 * (llf - regions.fits[0].llf) / regions.volatility for degree, llf in llfs.items()}
        with_sunspots = determinacy_pvalue(gains[regions.degree], wider.added + regions.fits[regions.degree].extra)
        needed = min(float(special.chdtrc(wider.added, gains[0])), with_sunspots)

        # If they do not, only a narrow rejection is tested again. An omission too small to detect could explain it.
        if needed >= alpha and regions.pvalue_indeterminacy <= alpha / thresholds.DECISIVE:
            return needed, math.nan, math.nan

    # Indeterminacy is rejected only if every degree is.
    tests = []
    for degree, fit in (regions.fits | wider.fits).items():
        if degree > 0:
            ratio = 2 * (llfs[degree] - llfs[0])
            tests.append((indeterminacy_pvalue(ratio / regions.volatility, fit.loadings), ratio))
    pvalue, ratio = max(tests)
    return needed, ratio, pvalue


def _determinacy_again(
    regions: RegionEvidence, wider: WiderEvidence, llfs: dict[int, float], alpha: float
) -> tuple[float, float, float]:
    degree, needed = regions.degree, math.nan
    assert degree is not None
    with_sunspots = regions.fits[degree]

    if wider.kind is Widening.OMISSION:
        # The wider determinate model is the null, against the sunspots of the model as written.
        ratio = 2 * (with_sunspots.llf - llfs[0])
        pvalue = omission_pvalue(ratio / regions.volatility, with_sunspots.extra, wider.added)
        # A model that fits better than its alternative is not rejected, however many parameters that takes.
        return needed, ratio, pvalue if ratio > 0 else 1.0

    if wider.kind is Widening.EVERY_PARAMETER_BREAKS:
        # With so many more parameters a determinate fit could mimic any sunspot, so the data must call for them.
        gain = 2 * (max(llfs.values()) - with_sunspots.llf) / regions.volatility
        needed = float(special.chdtrc(wider.added, gain))
        if needed >= alpha:
            return needed, math.nan, math.nan

    # Both regions are in the wider model.
    ratio = 2 * (llfs[degree] - llfs[0])
    return needed, ratio, min(regions.pvalue_against(degree, ratio), 1.0)
