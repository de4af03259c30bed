"""Lubik and Schorfheide's form: the kernels against the QZ decomposition, and its continuity at the boundary."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import castelnuovo_fanelli, lubik_schorfheide
from numpy.testing import assert_allclose

from nkdet import EstimationError, LREModel

FORM = {"form": "lubik_schorfheide"}
M = {"M.e_R": 0.4, "M.e_g": -0.7, "M.e_z": 0.2, "sigma.sunspot": 0.3}


@pytest.fixture(scope="module")
def model():
    centred = lubik_schorfheide().with_sunspots(centre="psi1", params=M, **FORM)
    return centred.with_data(centred.solve().simulate(60, seed=0)[["x", "infl", "ffr"]])


def test_without_a_centre_m_is_that_of_equilibrium():
    own = lubik_schorfheide().with_sunspots(params=M, **FORM).solve()
    chosen = lubik_schorfheide().solve().equilibrium(M=[0.4, -0.7, 0.2], sunspot_cov=0.09)
    assert own.selection == "lubik_schorfheide" and own.shocks == chosen.shocks
    assert_allclose(own.irf(5), chosen.irf(5), atol=1e-10)


@given(psi1=st.floats(0.05, 0.98), psi2=st.floats(0, 0.5), rho=st.floats(0, 0.9))
def test_the_centre_is_their_regression_on_the_boundary(model, psi1, psi2, rho):
    plain, at = lubik_schorfheide(), {"psi1": psi1, "psi2": psi2, "rho_R": rho}
    boundary = 1 - psi2 * (1 - (1 + 1.13 / 100) ** -0.25) / 0.77

    def impact(solution):
        space, rows = solution.state_space, [solution.series.index(name) for name in ("x", "pi", "R")]
        return np.vstack([space.impact[rows], (space.design @ space.selection)[rows[:2]]])

    b1, b2 = np.split(impact(plain.solve(at).equilibrium(sunspot_cov=1)), [3], axis=1)
    centre = np.linalg.lstsq(b2, impact(plain.solve(at | {"psi1": boundary + 1e-5})) - b1)[0]
    solution = model.solve(at)
    assert_allclose(solution.to_lubik_schorfheide()["M"], centre + [0.4, -0.7, 0.2], rtol=1e-3, atol=1e-3)
    assert model.loglike(at) == pytest.approx(solution.loglike(model.data), rel=1e-8)


@pytest.mark.parametrize(
    ("formula", "inside", "outside"),
    [
        ("y = F.y - (psi*p - F.p); p = 0.9*F.p + 0.3*y", 1.0001, 0.9999),
        # A rule that responds too strongly to expected inflation: the root passes through -1, at 1 + 2(1.9)/0.3.
        ("y = F.y - (psi - 1)*F.p; p = 0.9*F.p + 0.3*y", 13.666, 13.667),
    ],
)
def test_m_of_zero_is_continuous_at_either_kind_of_boundary(formula, inside, outside):
    plain = LREModel.from_formula(formula, params={"psi": outside, "ar.y": 0.5, "ar.p": 0.3}, errors="ar1")
    unique, centred = plain.solve({"psi": inside}), plain.with_sunspots(centre="psi", **FORM).solve()
    assert (unique.status, centred.status) == ("determinate", "indeterminate")
    assert_allclose(centred.irf(6).drop(columns="sunspot", level=0), unique.irf(6), atol=3e-3)


def test_two_degrees_and_the_gradient():
    plain = LREModel.from_formula("x = a*F.x + 0.2*y; y = 2*F.y + 0.1*L.x", params={"a": 1.7})
    model = plain.with_sunspots(params={"M.sunspot2.x": 0.5, "M.sunspot1.y": -0.3}, **FORM)
    model = model.with_data(model.solve().simulate(40, seed=0))
    assert model.loglike() == pytest.approx(model.solve().loglike(model.data - model.data.mean()))
    for name, slope in model.score().items():
        above, below = (model.loglike({name: model.start_params[name] + step}) for step in (1e-5, -1e-5))
        assert slope == pytest.approx((above - below) / 2e-5, rel=1e-5, abs=1e-6)


def test_the_centred_gradient_and_scores(model):
    score = model.score()
    assert_allclose(model.score_obs().sum(), score, atol=1e-7)
    for name in ("psi1", "rho_R", "tau_inv", "M.e_g", "sigma.sunspot"):
        above, below = (model.loglike({name: model.start_params[name] + step}) for step in (1e-6, -1e-6))
        assert score[name] == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning", "ignore::nkdet.IdentificationWarning")
def test_both_forms_have_one_maximum():
    partition = castelnuovo_fanelli().with_sunspots(["pi"], params={"phi_pi": 0.7}).fit("ml", n_starts=1)
    shared = partition.params.drop(partition.params.filter(like="eta_").index)
    fit = castelnuovo_fanelli().with_sunspots(centre="phi_pi", params=shared, **FORM).fit("ml", n_starts=4)
    assert fit.llf >= partition.llf - 1e-3
    assert fit.llf == pytest.approx(partition.model.loglike(fit.solution.to_partition(["pi"])), abs=1e-5)
    assert list(fit.shocks)[-1] == "sunspot"
    assert_allclose(
        fit.historical_decomposition().T.groupby("series").sum().T[["y", "pi", "R"]], fit.model.data, atol=1e-6
    )


def test_refusals(model):
    for call, message in [
        (lambda: lubik_schorfheide().with_sunspots(centre="pi_star", **FORM), "cannot centre M"),
        (lambda: lubik_schorfheide().with_sunspots(["x"], centre="psi1"), "form='lubik_schorfheide'"),
        (model.to_dynare, "as a partition"),
    ]:
        with pytest.raises(EstimationError, match=message):
            call()
