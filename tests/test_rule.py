"""The rule of the conclusion, on evidence that is written by hand. Nothing here fits a model."""

import math
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nkdet import thresholds
from nkdet.analysis.determinacy.evidence import EquationEvidence, ErrorEvidence, Evidence
from nkdet.analysis.determinacy.rule import decide
from nkdet.analysis.regions import omissions
from nkdet.analysis.regions.evidence import FitEvidence, RegionEvidence, Widening, WiderEvidence
from nkdet.analysis.regions.rule import challenge, favour, is_within_reach

ALONE = "only one of 240 searches reached its best fit"
PASSED = EquationEvidence(pvalue=0.5, draws=60)


def with_sunspot(llf, **more):
    """One sunspot beside three shocks adds its variance and three loadings."""
    return FitEvidence(llf, extra=4, loadings=3, **more)


def regions(ratio, determinate=None, indeterminate=None, **more):
    """The determinate fit has a log-likelihood of zero. At 5% the critical values are -0.8 and 10.4."""
    fits = {0: FitEvidence(0.0, **(determinate or {})), 1: with_sunspot(ratio / 2, **(indeterminate or {}))}
    return RegionEvidence(fits, frozenset(fits), **more)


def evidence(found, *wider, equations=PASSED, **more):
    return Evidence(found, equations, wider=list(wider), **more)


def wider_model(name, determinate, indeterminate=None, kind=Widening.OMISSION, added=3, unsettled=None, **more):
    """With the log-likelihood of each region. `unsettled` is the degree whose search is not settled."""
    fits = {0: FitEvidence(determinate)}
    if indeterminate is not None:
        fits[1] = with_sunspot(indeterminate)
    if unsettled is not None:
        fits[unsettled] = replace(fits[unsettled], unsettled=ALONE)
    return WiderEvidence(name, kind, added, fits, **more)


def wider_bounds(determinate, indeterminate):
    return wider_model("wider bounds on rho", determinate, indeterminate, Widening.BOUNDS, added=0, moved=("rho",))


def every_parameter(determinate, indeterminate):
    return wider_model(omissions.OTHERS, determinate, indeterminate, Widening.EVERY_PARAMETER_BREAKS, added=10)


def free_sunspots(fits):
    return WiderEvidence(omissions.FREE_SUNSPOTS, Widening.FREE_SUNSPOTS, 0, {0: FitEvidence(0.0)} | fits)


def rejected(**more):
    return EquationEvidence(**{"pvalue": 0.01, "draws": 399, "by_equation": {"pi": 0.02, "y": 0.6}} | more)


def untestable(found, pvalue):
    errors = ErrorEvidence(pvalue, {"y": 0.4, "pi": pvalue})
    return evidence(found, equations=None, forecast_errors=errors, untestable="the model has latent series")


UNIQUE, MANY, NEITHER, NARROW = regions(-20), regions(30), regions(3), regions(-2)
ON_A_BOUND = {"binding": (("rho", 0.9),)}
DIVERGED = {"trouble": "diverged (phi = 1e+06)"}
TWO_SUNSPOTS = FitEvidence(0.0, extra=9, loadings=6)

# Each case has the evidence, the conclusion, and words that its reason or its advice must hold.
CASES = {
    # 1. The equations
    "one equation is false": (evidence(MANY, equations=rejected()), "misspecified", "the equation for pi (p = 0.020)"),
    "two are": (
        evidence(MANY, equations=rejected(by_equation={"y": 0.04, "pi": 0.02})),
        "misspecified",
        "the equations for pi (p = 0.020) and y (p = 0.040)",
    ),
    "none is alone": (
        evidence(MANY, equations=rejected(by_equation={"y": 0.2, "pi": 0.7})),
        "misspecified",
        "what they share. The nearest is the equation for y",
    ),
    "none can be tested alone": (
        evidence(MANY, equations=rejected(by_equation={"y": math.nan})),
        "misspecified",
        "Add `instruments`",
    ),
    "a bootstrap p-value at the level": (evidence(UNIQUE, equations=rejected(pvalue=0.05)), "misspecified", "0.050"),
    "the fit's own J passed": (
        evidence(MANY, equations=rejected(kernel_pvalue=0.217)),
        "misspecified",
        "own J test (p = 0.217) misses this",
    ),
    "false equations need no regions": (evidence(regions(30, DIVERGED), equations=rejected()), "misspecified", "pi"),
    "predictable errors": (untestable(MANY, 0.001), "misspecified", "above all those of pi"),
    "those of a fit that is not settled": (
        untestable(regions(30, None, {"unsettled": ALONE}), 0.001),
        "inconclusive",
        "is not settled",
    ),
    "unpredictable errors": (untestable(MANY, 0.3), "indeterminate", "could not be tested, because the model has"),
    # 2. The fits
    "the GMM fit failed": (
        evidence(UNIQUE, equations=rejected(trouble="the GMM fit diverged")),
        "inconclusive",
        "the GMM fit diverged. As they stand, they reject the equations.",
    ),
    "too close to call": (evidence(UNIQUE, equations=rejected(is_settled=False)), "inconclusive", "too close to call"),
    "the favoured fit diverged": (evidence(regions(-20, DIVERGED)), "inconclusive", "the determinate fit diverged"),
    "the other did": (evidence(regions(-20, None, DIVERGED)), "inconclusive", "the indeterminate fit diverged"),
    "indeterminacy trails on a search that is not settled": (
        evidence(regions(-12.2, None, {"unsettled": ALONE})),
        "inconclusive",
        f"the search of the indeterminate region is not settled ({ALONE})",
    ),
    "determinacy does": (evidence(regions(30, {"unsettled": ALONE})), "inconclusive", "Raise `region_starts`"),
    "the region that stands is not settled": (
        evidence(regions(30, None, {"unsettled": ALONE})),
        "indeterminate",
        "A better one would only strengthen the rejection.",
    ),
    "neither stands, and one is not settled": (
        evidence(regions(3, None, {"unsettled": ALONE})),
        "inconclusive",
        "cannot bear",
    ),
    "the favoured fit is not identified": (
        evidence(regions(-20, {"unidentified": ("kappa",)})),
        "inconclusive",
        "does not identify kappa",
    ),
    "the rejected one need not be": (evidence(regions(30, {"unidentified": ("kappa",)})), "indeterminate", "allow"),
    "a region has no fit": (
        evidence(RegionEvidence({0: FitEvidence(0.0)}, frozenset({0, 1}))),
        "inconclusive",
        "no indeterminate point with a likelihood",
    ),
    # 3. The regions
    "the bounds exclude indeterminacy": (
        evidence(RegionEvidence({0: FitEvidence(0.0)}, frozenset({0}))),
        "inconclusive",
        "so that indeterminacy is possible",
    ),
    "they exclude determinacy": (
        evidence(RegionEvidence({1: with_sunspot(0.0)}, frozenset({1}))),
        "inconclusive",
        "Determinacy is assumed away, not rejected",
    ),
    "neither is rejected": (evidence(NEITHER), "inconclusive", "`determinacy_probability`"),
    "neither, with breaks": (evidence(NEITHER, has_breaks=True), "inconclusive", "fit(method='bayes')"),
    "just short of rejecting determinacy": (evidence(regions(10.3)), "inconclusive", "neither"),
    "just past it": (evidence(regions(10.5)), "indeterminate", "reject determinacy (p = 0.048)"),
    "just short of rejecting indeterminacy": (evidence(regions(-0.7)), "inconclusive", "neither"),
    "just past that": (evidence(regions(-0.9)), "determinate", "They do not reject the equations."),
    "changing volatility explains the ratio": (evidence(regions(15, volatility=1.6)), "inconclusive", "neither"),
    "a second degree is not rejected": (
        evidence(RegionEvidence(UNIQUE.fits | {2: replace(TWO_SUNSPOTS, llf=3.0)}, frozenset({0, 1, 2}))),
        "inconclusive",
        "neither",
    ),
    "a second degree takes a share of the level": (
        evidence(RegionEvidence(regions(10.5).fits | {2: replace(TWO_SUNSPOTS, llf=5.3)}, frozenset({0, 1, 2}))),
        "inconclusive",
        "determinacy (p = 0.059)",
    ),
    "fixed parameters": (evidence(UNIQUE, fixed=("beta", "kappa")), "determinate", "other values of beta and kappa"),
    # 4. The wider models, after indeterminacy is rejected
    "the data do without an omission": (
        evidence(UNIQUE, wider_model(omissions.CORRELATED, 1, 2)),
        "determinate",
        "No omission",
    ),
    "a narrow rejection is tested all the same": (
        evidence(NARROW, wider_model(omissions.CORRELATED, 1, 2)),
        "inconclusive",
        "not in one with correlated shocks. If",
    ),
    "they call for one, and the rejection holds": (
        evidence(UNIQUE, wider_model(omissions.LAGS, 15, 5)),
        "determinate",
        "No omission",
    ),
    "only its indeterminate fit calls for it": (
        evidence(UNIQUE, wider_model(omissions.CORRELATED, 1, 12)),
        "inconclusive",
        "which the data call for",
    ),
    "they call for one of two": (
        evidence(NARROW, wider_model(omissions.LAGS, 1, 2), wider_model(omissions.NOISE, 15, 16)),
        "inconclusive",
        "They call for measurement error. The best fit is with measurement error.",
    ),
    "the user's sunspots were too few": (
        evidence(UNIQUE, free_sunspots({1: with_sunspot(-10), 2: replace(TWO_SUNSPOTS, llf=4.0)})),
        "inconclusive",
        "test the model without its sunspots",
    ),
    "other sunspots do no better": (evidence(UNIQUE, free_sunspots({1: with_sunspot(-9)})), "determinate", "allow"),
    "a bound held indeterminacy back": (
        evidence(regions(-20, **ON_A_BOUND), wider_bounds(0, 1)),
        "inconclusive",
        "but that rests on the bounds rho = 0.9, and fails with wider ones. Widen the bounds of rho",
    ),
    "it did not": (evidence(regions(-20, **ON_A_BOUND), wider_bounds(1, -8)), "determinate", "allow"),
    "an omission and a bound": (
        evidence(regions(-20, **ON_A_BOUND), wider_model(omissions.LAGS, 15, 16), wider_bounds(0, 1)),
        "inconclusive",
        "That also rests on the bounds rho = 0.9",
    ),
    "a wider search within reach is not settled": (
        evidence(UNIQUE, wider_model(omissions.LAGS, 15, 10, unsettled=1)),
        "inconclusive",
        "the search of the model with omitted lags is not settled",
    ),
    "one out of reach need not be": (
        evidence(UNIQUE, wider_model(omissions.LAGS, 30, 10, unsettled=1)),
        "determinate",
        "allow",
    ),
    "a wider model has no fit in the rejected region": (
        evidence(UNIQUE, wider_model(omissions.LAGS, 15)),
        "inconclusive",
        "is not settled",
    ),
    # 5. After determinacy is rejected
    "a wider determinate model fits better, however large": (
        evidence(MANY, wider_model(omissions.NOISE, 15.5, added=30)),
        "inconclusive",
        "which can pass for a sunspot",
    ),
    "an answer that is overturned needs no settled search": (
        evidence(MANY, wider_model(omissions.NOISE, 15, unsettled=0)),
        "inconclusive",
        "which can pass for a sunspot",
    ),
    "one that stands does": (
        evidence(MANY, wider_model(omissions.NOISE, 5, unsettled=0)),
        "inconclusive",
        "the search of the model with measurement error is not settled",
    ),
    "the data do without a break in every parameter": (
        evidence(MANY, every_parameter(18, 19)),
        "indeterminate",
        "active fiscal policy",
    ),
    "they call for it": (evidence(MANY, every_parameter(38, 40)), "inconclusive", "let more parameters change"),
    "and still reject determinacy": (evidence(MANY, every_parameter(25, 40)), "indeterminate", "allow"),
    "a bound held determinacy back": (
        evidence(regions(30, **ON_A_BOUND), wider_bounds(12, 15)),
        "inconclusive",
        "rests on the bounds rho = 0.9",
    ),
    "both regions gain from wider ones": (
        evidence(regions(30, **ON_A_BOUND), wider_bounds(12, 25)),
        "indeterminate",
        "allow",
    ),
}

MENDS = {
    omissions.LAGS: "add lags",
    omissions.NOISE: "give `measurement_error`",
    omissions.AUTOCORRELATED: "errors='ar1'",
    omissions.CORRELATED: "error_cov='full'",
    omissions.FREE_COVARIANCE: "free the shocks' variances",
    omissions.SHIFT: "split the sample",
    omissions.TREND: "detrend",
    omissions.VOLATILITY: "add 'sigma.*' to the breaks",
}


@pytest.mark.parametrize("name", CASES)
def test_a_case(name):
    found, word, words = CASES[name]
    decision = decide(found, 0.05)
    assert decision.word == word
    assert words in f"{decision.reason} {decision.advice}"
    if word != "misspecified":
        assert bool(decision.failures) == ("cannot bear" in decision.reason or "not settled" in decision.reason)
        assert all(failure in decision.reason for failure in decision.failures)


@pytest.mark.parametrize("name", MENDS)
def test_each_omission_can_overturn_either_region(name):
    for found, fits in ((UNIQUE, (15, 16)), (MANY, (13,))):
        decision = decide(evidence(found, wider_model(name, *fits)), 0.05)
        assert decision.word == "inconclusive" and f"not in one with {name}" in decision.reason
        assert MENDS[name] in decision.advice
    assert decide(evidence(UNIQUE, wider_model(name, 15, 5)), 0.05).word == "determinate"
    assert decide(evidence(MANY, wider_model(name, 2)), 0.05).word == "indeterminate"


def test_a_failure_is_listed_even_where_it_decides_nothing():
    decision = decide(evidence(regions(30, DIVERGED), equations=rejected()), 0.05)
    assert decision.word == "misspecified" and decision.failures == ["the determinate fit diverged (phi = 1e+06)"]


def test_the_level_is_the_rules_only_other_input():
    found = evidence(regions(12), equations=rejected(pvalue=0.08))
    assert [decide(found, alpha).word for alpha in (0.01, 0.05, 0.1)] == [
        "inconclusive",
        "indeterminate",
        "misspecified",
    ]
    assert "reject both" in favour(regions(4), 0.9).reason
    with pytest.raises(ValueError, match="must include the wider models"):
        decide(replace(found, wider=None), 0.05)


def test_a_wider_model_is_searched_on_only_if_that_could_change_its_test():
    assert is_within_reach(UNIQUE, wider_model(omissions.LAGS, 15, 15 - thresholds.REACH), 0.05)
    assert not is_within_reach(UNIQUE, wider_model(omissions.LAGS, 15, 14 - thresholds.REACH), 0.05)
    assert not is_within_reach(UNIQUE, wider_model(omissions.LAGS, 1, 0), 0.05)


def test_a_wider_fit_is_never_taken_to_be_worse_than_the_one_inside_it():
    assert challenge(MANY, wider_model(omissions.NOISE, -7), 0.05).stat == 30


@settings(max_examples=200)
@given(ratio=st.floats(-40, 40), gains=st.tuples(st.floats(0, 30), st.floats(0, 30)), unsettled=st.integers(0, 3))
def test_all_else_can_only_withhold_the_region_that_the_ratio_favours(ratio, gains, unsettled):
    doubts = [{"unsettled": ALONE} if degree == unsettled else None for degree in (0, 1)]
    wider = wider_model(omissions.LAGS, gains[0], ratio / 2 + gains[1])
    word = decide(evidence(regions(ratio, *doubts), wider), 0.05).word
    assert word in (favour(regions(ratio), 0.05).word, "inconclusive")
    assert (word, unsettled) not in (("determinate", 1), ("indeterminate", 0))


def test_the_manual_shows_every_threshold_with_its_value(monkeypatch):
    monkeypatch.undo()
    text = (Path(__file__).parents[1] / "docs" / "methods.md").read_text("utf-8")
    shown = dict(re.findall(r"^\| `([A-Z_]+)` \| ([^|]+) \|", text, re.MULTILINE))
    values = {name: value for name, value in vars(thresholds).items() if name.isupper()}
    assert shown.keys() == values.keys()
    for name, value in values.items():
        numbers = [float(number) for number in shown[name].split(", ")]
        assert numbers == (list(value) if isinstance(value, tuple) else [value])
