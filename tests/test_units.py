"""Multiplying a series by any factor rescales the estimates, and changes no z-value, statistic or flag."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import nkdet
from nkdet import LREModel

DATA = nkdet.datasets.load("cho_moreno").loc["1960":][["y", "pi", "R"]]
POWERS = st.tuples(*[st.floats(-6, 6)] * 3)
CLOSE = {"rtol": 2e-4, "atol": 2e-4}


def var(factors, **options):
    """From default starts."""
    formula = "y ~ L(1/2).y + L.R; pi ~ L.pi + y; R ~ L.R + pi + L.y"
    return LREModel.from_formula(formula, DATA * factors, demean=False, **options)


def forward_looking(factors, **options):
    """From starts in the data's units."""
    y, pi, r = factors
    formula = "y = 0.2*F.y + a*L.y + b*L2.y - c*L.R; pi = 0.3*F.pi + d*L.pi + k*y; R = r*L.R + f*pi + g*y"
    starts = {
        "a": 0.4,
        "b": 0,
        "c": 0.01 * y / r,
        "d": 0.4,
        "k": 0.01 * pi / y,
        "r": 0.8,
        "f": 0.3 * r / pi,
        "g": 0.1 * r / y,
    }
    return LREModel.from_formula(formula, DATA * factors, params=starts, **options)


FITS = {
    "var ml": (var, {}, {"method": "ml", "n_starts": 1}),
    "var exact": (var, {}, {"method": "ml", "likelihood": "exact", "n_starts": 1}),
    "var two-step": (var, {}, {"method": "gmm", "n_starts": 1}),
    "ml": (forward_looking, {"error_cov": "full"}, {"method": "ml", "n_starts": 1, "cov_type": "robust"}),
    "exact": (forward_looking, {"error_cov": "full"}, {"method": "ml", "likelihood": "exact", "n_starts": 1}),
    "noise": (var, {"measurement_error": ["pi"]}, {"method": "ml", "n_starts": 1}),
    "cugmm": (forward_looking, {}, {"method": "cugmm", "n_starts": 2}),
    "ma": (forward_looking, {}, {"method": "cugmm", "weight": "ma", "n_starts": 2}),
    "anderson_rubin": (forward_looking, {}, {"method": "anderson_rubin", "instruments": 2, "n_starts": 1}),
}


@cache
def outcome(name, powers):
    factors, (build, declared, options) = 10.0 ** np.array(powers), FITS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = build(factors, **declared).fit(**options)
        numbers = [results.tvalues, [results.solution.spectral_radius], np.abs(results.solution.eigenvalues)]
        if options["method"] == "ml":
            numbers += [[results.llf + results.nobs * np.log(factors).sum()], (results.forecast(2) / factors).stack()]
            numbers += [results.fevd(3).iloc[-1], results.reduced_form()["z"].fillna(0)]
            numbers += [[results.identification().rank]]
        else:
            numbers += [[results.j_test.stat]]
        if name in ("ml", "var ml"):
            numbers += [[results.lr_test().stat, results.lm_test("ac").stat]]
    flags = results.converged, results.on_bounds, results.unidentified, results.solution.status, len(caught)
    return np.concatenate(numbers), flags


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=8)
@example((6.0, -6.0, 0.0))
@example((-6.0, -6.0, 6.0))
@given(POWERS)
def test_fits(name, powers):
    (numbers, flags), (expected, expected_flags) = outcome(name, powers), outcome(name, (0.0, 0.0, 0.0))
    assert flags == expected_flags
    assert_allclose(numbers, expected, **CLOSE)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
@settings(max_examples=4)
@example((6.0, -6.0, 0.0))
@given(POWERS)
def test_procedures(powers):
    @cache
    def statistics(powers):
        factors = 10.0 ** np.array(powers)
        model = forward_looking(factors)
        test, boot = model.determinacy_test(n_starts=2), model.fit("ml", n_starts=1).bootstrap_lr(5, n_starts=1)
        interval = var(factors).fit("anderson_rubin", equations="pi", instruments="L.pi + L.y", n_starts=1)
        sets = [interval.projection("pi.y", method=how).conf_int() for how in ("search", "closed_form")]
        return [
            test.j_test.stat,
            test.lm_test.stat,
            *boot.null_draws,
            *boot.alternative_draws,
            *np.ravel(sets) * factors[0] / factors[1],
            nkdet.var_break_test(model.data, 1).stat,
            *nkdet.var_evidence(model.data).filter(regex="p-value|root", axis=0)["VAR(3)"],
        ]

    assert_allclose(statistics(powers), statistics((0.0, 0.0, 0.0)), **CLOSE)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_start_meant_for_other_units_still_gets_there(factor):
    def fit(factors):
        model = LREModel.from_formula("y = {a=0.5}*L.y; pi = {b=0.5}*L.pi", DATA * factors, params={"sigma.y": 1})
        return model.fit("ml", likelihood="exact", n_starts=1)

    assert_allclose(fit([factor, 1, 1]).params / [1, 1, factor, 1], fit([1, 1, 1]).params, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The model has a unit root")
@pytest.mark.parametrize("factors", [(1e6, 1e-6), (1e-6, 1e6), (1e-6, 1e-6)])
def test_a_common_trend_and_a_sunspot(factors):
    def fit(y, r):
        formula = "y = trend + u; R = b*trend + 1.5*F.gap; gap = 1.5*F.gap + v; D.trend = w"
        model = LREModel.from_formula(
            formula,
            DATA[["y", "R"]] * [y, r],
            params={"b": 0.5 * r / y},
            shocks=["u", "v", "w"],
            latent=["trend", "gap"],
        ).with_sunspots(
            ["gap"], fixed={f"corr.{shock}.eta_gap": 0 for shock in "uvw"} | {"sigma.u": 0.3 * y, "sigma.v": 0.1 * r}
        )
        results = model.fit("ml", n_starts=1)
        return [
            *results.tvalues,
            *results.smoothed_states["trend"][::40] / y,
            results.solution.degree,
            results.converged,
        ]

    assert_allclose(fit(*factors), fit(1, 1), **CLOSE)
