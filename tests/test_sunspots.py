import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import L1, TABLE_1, TABLE_3, fanelli, lubik_schorfheide, output_partition
from numpy.testing import assert_allclose

from nkdet import LREModel, SolutionError, SolutionWarning

DEGREE_2 = LREModel.from_formula(
    "a = 1.5*F.a + 0.3*F.b + 0.05*L.a; b = 1.8*F.b - 0.4*F.a + 0.2*c; c = 0.4*F.c + 0.3*a + 0.2*L.c",
    errors="ar1",
    params={"ar.a": 0.3, "ar.b": -0.2, "sigma.c": 0.5},
)


def degree_2_residuals(p):
    return {
        "a": p["a"] - 1.5 * p["F1.a"] - 0.3 * p["F1.b"] - 0.05 * p["a"].shift(),
        "b": p["b"] - 1.8 * p["F1.b"] + 0.4 * p["F1.a"] - 0.2 * p["c"],
        "c": p["c"] - 0.4 * p["F1.c"] - 0.3 * p["a"] - 0.2 * p["c"].shift(),
    }


def fanelli_residuals(p):
    v = TABLE_1 | TABLE_3
    return {
        "y": p["y"] - v["w_f"] * p["F1.y"] - (1 - v["w_f"]) * p["y"].shift() + v["delta"] * (p["R"] - p["F1.pi"]),
        "pi": p["pi"] - v["g_f"] * p["F1.pi"] - (1 - v["g_f"]) * p["pi"].shift() - v["slope"] * p["y"],
        "R": p["R"] - v["l_i"] * p["R"].shift() - (1 - v["l_i"]) * (v["l_pi"] * p["pi"] + v["l_y"] * p["y"]),
    }


@given(st.booleans(), st.booleans(), st.sampled_from([None, 0.5]), st.integers(0, 2**31))
def test_paths_satisfy_the_equations_under_rational_expectations(wide, by_kappa, sunspot_cov, seed):
    base, residuals = (DEGREE_2.solve(), degree_2_residuals) if wide else (fanelli().solve(TABLE_3), fanelli_residuals)
    choice = np.random.default_rng(seed).uniform(-1, 1, (base.degree, base.degree if by_kappa else 3))
    solution = base.equilibrium(**{"kappa" if by_kappa else "M": choice}, sunspot_cov=sunspot_cov)
    assert len(solution.shocks) == 3 + (base.degree if sunspot_cov else 0)
    path = solution.simulate(60, seed=seed, details=True)
    for name, w in residuals(path).items():
        assert_allclose((w - base.params[f"ar.{name}"] * w.shift())[2:], path[f"shock.{name}"][2:], atol=1e-8)
        surprise = path.filter(like="shock.").to_numpy() @ solution.impact.loc[name].to_numpy()
        assert_allclose((path[name] - path[f"F1.{name}"].shift())[1:], surprise[1:], atol=1e-8)
    assert np.abs(solution.irf(3000).iloc[-1]).max() < 1e-8


@pytest.mark.parametrize("base", [fanelli().solve(TABLE_3), DEGREE_2.solve()], ids=["degree 1", "degree 2"])
def test_kappa_one_is_the_minimal_solution(base):
    assert_allclose(base.equilibrium(kappa=1).simulate(50, seed=0), base.simulate(50, seed=0), atol=1e-9)
    assert np.abs(base.equilibrium(kappa=0.5).irf(5).to_numpy() - base.irf(5).to_numpy()).max() > 0.1


def test_kappa_gives_fanellis_varma():
    model, kappa = fanelli(), -0.5
    base = model.solve(TABLE_3)
    g0, gf, _, _, r = model._system.stacked.at(base.params.to_numpy())[:5]
    first, second = base.coefs
    theta_inverse = np.linalg.inv(g0 + r @ gf - gf @ first)
    values, p = np.linalg.eig(theta_inverse @ gf)
    unstable = np.abs(values) > 1
    n, m = (
        p @ np.diag(d) @ np.linalg.inv(p)
        for d in (unstable / np.where(unstable, values, 1), np.where(unstable, kappa, 1))
    )
    impact = np.linalg.solve(np.eye(3) - m @ theta_inverse @ r @ gf, m @ theta_inverse)
    path = base.equilibrium(kappa=kappa).simulate(30, seed=0, details=True)
    x, u = path[base.series].to_numpy(), path.filter(like="shock.").to_numpy()[2:]
    y = x[2:] - x[1:-1] @ first.T - x[:-2] @ second.T
    assert_allclose(y[1:] - y[:-1] @ n.T, u[1:] @ impact.T - u[:-1] @ (n @ np.linalg.solve(m, impact)).T, atol=1e-9)


def test_equation_56():
    solution = output_partition().solve()
    assert (solution.status, solution.degree, solution.selection) == ("indeterminate", 1, "sunspot")
    assert_allclose(solution.to_partition(["pi"]).filter(like="chol.eta_pi"), [-0.048, 0.065, -2.135, 0.240], atol=5e-4)
    assert_allclose(solution.to_partition(["x"]).filter(like="chol.eta_x"), L1[3])


def equivalent_forms(model, chosen, partitions, nobs):
    """The same data and likelihood under each partition, and in Lubik and Schorfheide's form."""
    data = chosen.simulate(nobs, seed=5)
    general = model.solve().equilibrium(**chosen.to_lubik_schorfheide())
    assert_allclose(general.simulate(nobs, seed=5), data, atol=1e-8)
    for partition in partitions:
        other, values = model.with_sunspots(partition).with_data(data), chosen.to_partition(partition)
        assert_allclose(other.solve(values).simulate(nobs, seed=5), data, atol=1e-8)
        assert_allclose(other.solve(values).to_lubik_schorfheide()["M"], chosen.to_lubik_schorfheide()["M"], atol=1e-8)
        assert other.loglike(values) == pytest.approx(general.loglike(other.data), abs=1e-8)


def test_theorems_1_and_2():
    equivalent_forms(lubik_schorfheide(), output_partition().solve(), [["x"], ["pi"]], 200)


def test_theorems_1_and_2_at_degree_2():
    model = LREModel.from_formula(
        DEGREE_2._system.declaration.formula[0][1], errors="ar1", params=DEGREE_2.start_params, demean=False
    )
    chosen = model.solve().equilibrium(M=[[0.3, -1, 0.2], [0.5, 0.1, 0]], sunspot_cov=[[1, 0.3], [0.3, 0.5]])
    equivalent_forms(model, chosen, [["a", "b"], ["c", "a"], ["b", "c"]], 100)


def test_one_series_can_carry_two_sunspots():
    model = LREModel.from_formula("y = 3*F2.y + 0.5*F.y", demean=False)
    equivalent_forms(model, model.solve().equilibrium(M=[[1], [0.5]], sunspot_cov=1), [["y", "F1.y"]], 50)


@pytest.mark.filterwarnings("ignore::nkdet.ConvergenceWarning")
@pytest.mark.parametrize("sunspot_cov", [0.5, None])
def test_both_partitions_reach_the_same_maximum(sunspot_cov):
    model = LREModel.from_formula("y = F.y - {a=0.5}*pi + F.pi; pi = 0.9*F.pi + 0.5*y", demean=False)
    truth = model.solve().equilibrium(M=[0.5, -0.3], sunspot_cov=sunspot_cov)
    model = model.with_data(truth.simulate(300, seed=1))
    first, second = (model.with_sunspots([name]).fit("ml", n_starts=4) for name in ("y", "pi"))
    assert first.converged and second.converged
    assert first.llf == pytest.approx(second.llf, abs=1e-6) and first.llf > truth.loglike(model.data)
    assert_allclose(first.solution.to_partition(["pi"])[second.params.index], second.params, atol=1e-3)
    assert first.bse["a"] == pytest.approx(second.bse["a"], rel=1e-3)
    assert ("singular at the estimate" in " ".join(first.failures)) == (sunspot_cov is None)


def test_bad_partitions_list_the_good_ones():
    separate = LREModel.from_formula("a = 2*F.a + b; b = 0.5*F.b")
    with pytest.raises(SolutionError, match=r"not regular.*Partitions that work: \['a'\]\."):
        separate.with_sunspots(["b"])
    with pytest.raises(SolutionError, match=r"degree of indeterminacy is 2.*\['a', 'b'\], \['a', 'c'\], \['b', 'c'\]"):
        DEGREE_2.with_sunspots(["a"])
    with pytest.raises(SolutionError, match="Choose among: x, pi"):
        lubik_schorfheide().with_sunspots(["R"])
    with pytest.raises(SolutionError, match="2 x 3 matrix"):
        DEGREE_2.solve().equilibrium(M=[1, 2])


def test_a_sunspot_model_at_determinate_values_says_so():
    model = output_partition()
    model = model.with_data(model.solve().simulate(50, seed=0))
    for call in (
        lambda: model.solve({"psi1": 2}),
        lambda: model.fit("ml", start={"psi1": 2}),
        lambda: fanelli().solve().equilibrium(kappa=0.5),
    ):
        with pytest.raises(SolutionError, match="is determinate at these"):
            call()
    with pytest.warns(SolutionWarning, match="is determinate"):
        assert model.loglike({"psi1": 2}) == -np.inf
