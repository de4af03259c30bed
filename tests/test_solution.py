import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import CF, CM_NAMES, TABLE_3, castelnuovo_fanelli, fanelli
from numpy.testing import assert_allclose
from scipy import linalg

import nkdet
from nkdet import LREModel, SolutionError, SolutionWarning
from nkdet._kernels.pool import new_pool
from nkdet._kernels.solve import SOLVED, policy
from nkdet._kernels.stein import sylvester
from nkdet.solution.roots import minimal_solvent, split
from nkdet.solution.solver import Solver

CM_AS_ESTIMATED = nkdet.models.cho_moreno(lagged_gap=True)


@pytest.mark.parametrize(
    ("changes", "radius", "status"),
    [({}, 0.9081, "determinate"), ({"l_pi": 1.03}, 0.9933, "determinate"), (TABLE_3, 1.0509, "indeterminate")],
)
def test_fanelli_spectral_radii(changes, radius, status):
    solution = fanelli().solve(changes)
    assert solution.spectral_radius == pytest.approx(radius, abs=5e-5)
    assert (solution.status, solution.degree) == (status, status == "indeterminate")
    assert solution.selection == ("msv" if solution.degree else "unique")
    if solution.degree:
        assert 1 / abs(solution.eigenvalues[-1]) == pytest.approx(0.286, abs=5e-4)


def test_cho_moreno_roots_and_reduced_form():
    solution = CM_AS_ESTIMATED.solve()
    assert_allclose(solution.eigenvalues, [0.7844, 0.8987 - 0.0345j, 0.8987 + 0.0345j, 1.0148, 1.0984], atol=8e-5)
    assert_allclose(
        solution.coefs, [[[0.782, 0.056, -0.011], [-0.002, 0.961, -0.031], [0.154, 0.114, 0.838]]], atol=1e-3
    )
    assert_allclose(
        solution.impact, [[1.772, 0.106, -0.013], [-0.004, 1.870, -0.037], [0.350, 0.221, 0.991]], atol=1e-3
    )
    third = CM_AS_ESTIMATED.solve(
        dict(zip(CM_NAMES, [0.5681, -0.0002, 0.4801, 0.0065, 0.8767, 2.1506, 1.0079], strict=True))
    )
    assert third.status == "indeterminate"
    assert abs(third.eigenvalues[3]) == pytest.approx(0.9965, abs=5e-5)


def test_castelnuovo_fanelli_footnote_3():
    values = {
        "beta": 0.99,
        "kappa": 0.085,
        "delta": 0.4,
        "gamma": 0.25,
        "alpha": 0.05,
        "rho": 0.95,
        "phi_y": 2,
        "phi_pi": 0.77,
    }
    solution = LREModel.from_formula(
        CF, params=values | {f"ar.{n}": 0.9 for n in ("y", "pi", "R")}, errors="ar1"
    ).solve()
    assert solution.status == "indeterminate"
    assert solution.spectral_radius == pytest.approx(1.0004, abs=5e-5)


def test_closed_forms():
    solution = LREModel.from_formula("y = 0.5*F2.y", errors="ar1", params={"ar.y": 0.8, "sigma.y": 2}).solve()
    assert_allclose(solution.irf(3)["y", "y"], 2 * 1.470588 * 0.8 ** np.arange(4), rtol=1e-6)
    assert_allclose(solution.moments().loc["y", ["std", "acf1", "acf2"]], [2 * 1.470588 / 0.6, 0.8, 0.64], rtol=1e-6)
    assert LREModel.from_formula("y = 1 + 0.5*F.y + e", shocks=["e"]).solve().mean["y"] == pytest.approx(2)
    assert_allclose(
        LREModel.from_formula("y = e + 0.5*L2.e + F.e", shocks=["e"]).solve().irf(3)["e", "y"], [1, 0, 0.5, 0]
    )


@pytest.mark.parametrize("formula", ["k = 2*L.k; y = 2*F.y", "y = 1.5*L.y"])
def test_no_stable_solution(formula):
    solution = LREModel.from_formula(formula).solve()
    assert (solution.status, solution.selection) == ("no_stable_solution", "none")
    assert "no stable solution" in str(solution.summary())
    with pytest.raises(SolutionError, match="no stable solution"):
        solution.irf(4)


def test_a_split_pair_has_sunspot_solutions_but_no_minimal_one():
    solution = LREModel.from_formula("y = F.y + 0.5*L.y").solve()
    assert (solution.status, solution.selection) == ("indeterminate", "none")
    with pytest.raises(SolutionError, match="complex pair"):
        _ = solution.coefs
    y = solution.equilibrium(M=0.3).irf(8)["y", "y"].to_numpy()
    assert_allclose(y[1:-1], y[2:] + 0.5 * y[:-2], atol=1e-12)


def test_an_exogenous_block_keeps_its_root():
    latent = LREModel.from_formula("y = 2*F.y + g; g = 0.9*L.g + e", shocks=["e"], latent=["g"])
    assert_allclose(latent.solve().irf(4)["e", "y"], 0.9 ** np.arange(5) / (1 - 1.8))
    implied = LREModel.from_formula("y = 2*F.y", errors="ar1", fixed={"ar.y": 0.9})
    data = implied.solve().simulate(50, seed=0)
    assert latent.with_data(data).loglike() == pytest.approx(implied.with_data(data).loglike(likelihood="exact"))


def test_unit_roots_and_degenerate_models():
    with pytest.warns(SolutionWarning, match="unit root"):
        solution = LREModel.from_formula("y = L.y").solve()
    assert solution.unit_root
    with pytest.raises(SolutionError, match="unit root"):
        solution.moments()
    with pytest.raises(SolutionError, match="follows from the others"):
        LREModel.from_formula("y = x; x = y").solve()
    with pytest.raises(SolutionError, match="division by zero"):
        LREModel.from_formula("y = L.y/{a=0}").solve()


def test_long_lags_add_no_false_roots():
    roots = LREModel.from_formula("y = 0.5*L12.y + 0.1*L9.x + 0.1*F6.x; x = 0.5*L.x").solve().eigenvalues
    assert_allclose(np.abs(roots), [0.5] + [0.5 ** (1 / 12)] * 12)


@settings(max_examples=200)
@given(st.integers(1, 12), st.booleans(), st.integers(0, 2**31))
def test_doubling_agrees_with_qz(n, singular, seed):
    rng = np.random.default_rng(seed)
    g0, gf, gb = rng.standard_normal((3, n, n)) * rng.uniform(0.1, 0.7) / np.sqrt(n)
    g0 += np.eye(n)
    gf *= rng.random(n) < 0.7
    if singular and n > 1 and gf.any():
        g0[0] = 0
    left, right = np.block([[np.zeros((n, n)), np.eye(n)], [-gb, g0]]), linalg.block_diag(np.eye(n), gf)
    moduli = np.sort(np.abs(linalg.eigvals(left, right)))
    terms = [(-g0, ""), (gf, "F."), (gb, "L.")]
    formula = [" + ".join(f"{part[i, j]!s}*{when}x{j}" for part, when in terms for j in range(n)) for i in range(n)]
    system = LREModel.from_formula({f"e{i}": f"{side} = 0" for i, side in enumerate(formula)})._system
    solver, order = Solver(system, system.parameters.values, region="unchecked"), [int(x[1:]) for x in system.series]
    outcome, omega = policy(solver.plan, solver.work, solver.region, False), np.zeros((n, n))
    omega[np.ix_(order, order)] = solver.work.omega
    if moduli[n] - moduli[n - 1] < 1e-9:
        assert outcome != SOLVED
        return
    cut = min(0.5 * (moduli[n - 1] + moduli[n]), moduli[n - 1] + 1)
    z = linalg.ordqz(left, right, sort=lambda a, b: np.abs(a) < cut * np.abs(b))[5]
    assert outcome == SOLVED
    assert_allclose(omega, z[n:, :n] @ np.linalg.inv(z[:n, :n]), atol=1e-8)
    if moduli[n - 1] < 1:
        assert_allclose(minimal_solvent(split(g0, gf, gb, np.flatnonzero(gf.any(axis=0)))), omega, atol=1e-8)


@given(st.integers(1, 5), st.integers(1, 4), st.floats(0.1, 2), st.booleans(), st.integers(0, 2**31))
def test_sylvester_solves_whether_or_not_the_series_converges(n, k, size, diagonal, seed):
    rng = np.random.default_rng(seed)
    a, b, c = size * rng.standard_normal((n, n)), rng.standard_normal((k, k)), rng.standard_normal((n, k))
    b = np.diag(np.diag(b)) if diagonal else b
    x = c.copy()
    assert sylvester(new_pool(), a, b, x)
    assert_allclose(x - a @ x @ b, c, atol=1e-7)


def test_the_minimal_solution_is_the_forward_limit():
    model = fanelli(params={k: v for k, v in fanelli().start_params.items() if "." not in k}, errors="iid")
    g0, gf, gb = model._system.stacked.at(model._system.parameters.vector(TABLE_3))[:3]
    omega = np.zeros((3, 3))
    for _ in range(2000):
        omega = np.linalg.solve(g0 - gf @ omega, gb)
    assert_allclose(model.solve(TABLE_3).coefs[0], omega, atol=1e-10)


def test_simulation_follows_the_var_form_and_its_moments():
    solution = pickle.loads(pickle.dumps(fanelli(error_cov="full").solve({"corr.y.pi": 0.5})))
    path = solution.simulate(60_000, seed=3, details=True)
    x, shocks = path[solution.series].to_numpy(), path.filter(like="shock.").to_numpy()
    first, second = solution.coefs
    assert_allclose(x[2:], x[1:-1] @ first.T + x[:-2] @ second.T + shocks[2:] @ solution.impact.to_numpy().T, atol=1e-9)
    assert_allclose(x.std(axis=0), solution.moments()["std"], rtol=0.03)
    assert solution.simulate(5, seed=3).equals(solution.simulate(5, seed=3))
    assert_allclose(solution.fevd(400).iloc[-1], solution.fevd(None).iloc[0], atol=1e-9)


def test_the_map_shows_the_taylor_principle():
    model = LREModel.from_formula("y = F.y - (R - F.pi); pi = 0.99*F.pi + 0.1*y; R = a*pi + b*y", params=["a", "b"])
    found = model.determinacy_map({"a": np.linspace(0.503, 1.5, 15), "b": (0, 2)})
    table = found.table
    assert ((table["status"] == "determinate") == (table["a"] + 0.1 * table["b"] > 1)).all()
    assert ((table["status"] == "determinate") == (table["spectral_radius"] < 1)).all()
    assert found.plot().axes[0].get_xlabel() == "a"


@pytest.mark.parametrize("tiny", [1e-17, 1e-60, 1e-300])
def test_a_coefficient_of_rounding_size_solves_as_zero_does(tiny):
    model, point = castelnuovo_fanelli(), {"rho": 0.6}
    assert_allclose(model.solve(point | {"phi_y": tiny}).impact, model.solve(point | {"phi_y": 0}).impact, atol=1e-10)
