"""Economies whose determinacy is known, for the studies of size and power."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import nkdet
from nkdet import LREModel

BURN = 300
BASE = """
y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)
pi = gf*F.pi + (0.99 - gf)*L.pi + kappa*y
R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)
"""
VALUES = {"gamma": 0.6, "delta": 0.15, "gf": 0.65, "kappa": 0.1, "rho": 0.7, "phi_pi": 1.8, "phi_y": 0.4}
VALUES |= {"ar.y": 0.5, "ar.pi": 0.4, "ar.R": 0.2, "sigma.y": 0.3, "sigma.pi": 0.3, "sigma.R": 0.3}
BOUNDS = {"gamma": (0.01, 0.99), "gf": (0.01, 0.99), "delta": (0.001, 2), "kappa": (0.001, 2), "rho": (0, 0.99)}
BOUNDS |= {"phi_pi": (0, 6), "phi_y": (0, 3)}
DISCOUNTING_BOUNDS = {"s": (0.01, 3), "kappa": (0.005, 2), "rho": (0, 0.98), "phi_pi": (0, 5), "phi_y": (0, 2)}


def base(formula: str = BASE, **options: Any) -> LREModel:
    params = {name: value for name, value in VALUES.items() if name not in options.get("fixed", {})}
    return LREModel.from_formula(formula, **{"params": params, "bounds": BOUNDS, "errors": "ar1"} | options)


def correlated(strength: float, phi_pi: float) -> Any:
    correlations = {"corr.y.pi": -0.5 * strength, "corr.y.R": 0.3 * strength, "corr.pi.R": 0.3 * strength}
    return base(error_cov="full").solve({"phi_pi": phi_pi} | correlations)


def spilling(phi_pi: float) -> Any:
    """The base economy with disturbances that feed each other."""
    own = {name: value for name, value in VALUES.items() if not name.startswith("ar.")}
    own |= {"ar.y.y": 0.5, "ar.pi.pi": 0.4, "ar.R.R": 0.2, "ar.y.pi": -0.2, "ar.pi.y": -0.1, "ar.R.pi": 0.2}
    return base(params=own, errors="var1").solve({"phi_pi": phi_pi})


def simulate(solution: Any, rng: np.random.Generator, nobs: int, sizes: Any = 1.0) -> pd.DataFrame:
    """A sample whose shocks are multiplied by `sizes`, a row a period from the start of the burn-in."""
    space = solution.state_space
    shocks = rng.standard_normal((BURN + nobs, len(space.root))) * sizes
    return pd.DataFrame(space.path(shocks @ space.root.T)[0][BURN:], columns=solution.series)


def garch(solution: Any, rng: np.random.Generator, nobs: int) -> pd.DataFrame:
    space = solution.state_space
    shocks, variance = rng.standard_normal((BURN + nobs, len(space.root))), np.ones(len(space.root))
    for row in shocks:
        row *= np.sqrt(variance)
        variance = 0.05 + 0.2 * row**2 + 0.75 * variance
    return pd.DataFrame(space.path(shocks @ space.root.T)[0][BURN:], columns=solution.series)


def variance_break(solution: Any, rng: np.random.Generator, nobs: int) -> pd.DataFrame:
    return simulate(solution, rng, nobs, np.where(np.arange(BURN + nobs) < BURN + nobs // 3, 3.0, 1.0)[:, None])


def noisy_inflation(solution: Any, rng: np.random.Generator, nobs: int) -> pd.DataFrame:
    data = simulate(solution, rng, nobs)
    return data.assign(pi=data["pi"] + 0.5 * data["pi"].std() * rng.standard_normal(nobs))


@dataclass(frozen=True)
class Design:
    """The model that is fitted, and the economy that makes its data. `fault` is the equation that lacks a term."""

    truth: str
    name: str
    model: LREModel
    solution: Any
    sampler: Callable[[Any, np.random.Generator, int], pd.DataFrame] = simulate
    nobs: int = 120
    fault: str | None = None

    def draw(self, rng: np.random.Generator) -> LREModel:
        return self.model.with_data(self.sampler(self.solution, rng, self.nobs))


def readme_model(sample: tuple[str, str]) -> LREModel:
    return nkdet.models.castelnuovo_fanelli(sample=sample)


def fitted_var(data: pd.DataFrame, order: int) -> Any:
    """The unrestricted VAR of some data, as fitted results."""
    lags = " + ".join(f"L(1/{order}).{name}" for name in data)
    return LREModel.from_formula([f"{name} ~ {lags}" for name in data], data, error_cov="full").fit("ml", n_starts=3)


def lubik_schorfheide(values: list[float], factor: list[list[float]]) -> Any:
    """Their economy's solution. A fourth row of the Cholesky `factor` makes output's forecast error a sunspot."""
    shocks = ["e_R", "e_g", "e_z", "eta_y"][: len(factor)]
    spreads = {f"chol.{a}.{b}": factor[i][j] for i, a in enumerate(shocks) for j, b in enumerate(shocks[: i + 1])}
    model = LREModel.from_formula(
        """
        y  = F.y - (R - F.pi)/tau_inv + g
        pi = 0.997*F.pi + kappa*(y - z)
        R  = rho*L.R + (1 - rho)*(psi1*pi + psi2*(y - z)) + e_R
        g  = rho_g*L.g + e_g
        z  = rho_z*L.z + e_z
        """,
        params=dict(zip(["psi1", "psi2", "rho", "kappa", "tau_inv", "rho_g", "rho_z"], values, strict=True)),
        shocks=shocks[:3],
        latent=["g", "z"],
        error_cov="cholesky",
    )
    return (model.with_sunspots(["y"]) if len(factor) > 3 else model).solve(spreads)


def observed_lubik_schorfheide() -> LREModel:
    return LREModel.from_formula(
        """
        y  = F.y - (R - F.pi)/tau_inv
        pi = 0.997*F.pi + kappa*y
        R  = rho*L.R + (1 - rho)*(psi1*pi + psi2*(pi - 0.997*F.pi)/kappa)
        """,
        params={"tau_inv": 2, "kappa": 0.5, "rho": 0.5, "psi1": 1.1, "psi2": 0.25, "ar.y": 0.7, "ar.pi": 0.7},
        fixed={"ar.R": 0},
        bounds={"tau_inv": (0.1, 10), "kappa": (0.01, 3), "rho": (0, 0.99), "psi1": (0, 6), "psi2": (0, 3)},
        errors="ar1",
    )


def forward_rule() -> LREModel:
    """A rule on expected inflation, which is indeterminate when it reacts too weakly and when too strongly."""
    return LREModel.from_formula(
        "y = F.y - s*(R - F.pi); pi = 0.99*F.pi + kappa*y; R = phi_pi*F.pi + phi_y*y",
        params={"s": 1.0, "kappa": 0.8, "phi_pi": 2.5, "phi_y": 0.1, "ar.y": 0.7, "ar.pi": 0.5, "ar.R": 0.2},
        bounds={"s": (0.05, 3), "kappa": (0.01, 2), "phi_pi": (0, 15), "phi_y": (0, 1)},
        errors="ar1",
    )


def discounting(beta: float) -> LREModel:
    """A passive rule, which gives determinacy if firms discount the future heavily enough."""
    return LREModel.from_formula(
        "y = F.y - s*(R - F.pi); pi = beta*F.pi + kappa*y; R = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)",
        params={
            "s": 0.5,
            "kappa": 0.1,
            "rho": 0.6,
            "phi_pi": 0.8,
            "phi_y": 0.5,
            "ar.y": 0.7,
            "ar.pi": 0.6,
            "ar.R": 0.3,
        },
        fixed={"beta": beta},
        bounds=DISCOUNTING_BOUNDS,
        errors="ar1",
    )


def open_economy() -> LREModel:
    """Four series, with habits, indexation and an exchange rate."""
    return LREModel.from_formula(
        """
        y  = (F.y + h*L.y)/(1 + h) - s*(R - F.pi) + 0.05*q
        pi = (0.99*F.pi + g*L.pi)/(1 + 0.99*g) + kappa*y + 0.02*q
        q  = 0.8*F.q - (R - F.pi)
        R  = rho*L.R + (1 - rho)*(phi_pi*pi + 0.2*y)
        """,
        params={"h": 0.5, "s": 0.3, "g": 0.3, "kappa": 0.15, "rho": 0.6, "phi_pi": 2.0, "ar.y": 0.5, "ar.q": 0.7},
        fixed={"ar.pi": 0, "ar.R": 0},
        bounds={"h": (0, 0.95), "s": (0.01, 2), "g": (0, 1), "kappa": (0.01, 1), "rho": (0, 0.95), "phi_pi": (0, 5)},
        errors="ar1",
    )


def sunspots(model: LREModel, values: dict[str, float], variance: float) -> Any:
    return model.solve(values).equilibrium(M=[0.0] * len(model.shocks), sunspot_cov=variance)


@functools.cache
def designs() -> list[Design]:
    model, ls, strong, small = base(), observed_lubik_schorfheide(), forward_rule(), open_economy()
    truth, forward = model.solve(), base(BASE.replace("phi_pi*pi", "phi_pi*F.pi"))
    early, late = readme_model(("1954Q3", "1979Q2")), readme_model(("1985Q1", "2008Q2"))
    after = lubik_schorfheide([2.19, 0.3, 0.84, 0.58, 1.86, 0.83, 0.85], [[0.18], [0, 0.18], [0, 0.2304, 0.597]])
    before = lubik_schorfheide(
        [0.77, 0.17, 0.6, 0.77, 1.45, 0.68, 0.82], [[0.23], [0, 0.27], [0, 0.15, 1.11], [-0.14, 0.37, 0.04, 0.1]]
    )
    flat = model.solve({"kappa": 0.005, "ar.y": 0, "ar.pi": 0, "ar.R": 0})
    held = base(fixed={"sigma.y": 0.2, "sigma.pi": 0.4})
    calibrated = base(fixed={"delta": 0.4, "kappa": 0.25})
    pushed = BASE.replace("kappa*y", "kappa*y + {b=0.5}*oil")
    driven, with_exog = base(pushed + "oil = 0.7*L.oil"), base(pushed, exog=["oil"])
    growth = base(BASE.replace("phi_y*y)", "phi_y*y) + 0.5*(y - L.y)")).solve()
    fiscal = base(BASE + "b = (L.b + L.R - pi)/0.99", fixed={"ar.b": 0})

    def lagged(before: str, name: str, weight: float) -> Any:
        return base(BASE.replace(before, f"+ {weight}*(L.{name} - L2.{name}) {before}")).solve()

    unique, many = "determinate", "indeterminate"
    return [
        Design(unique, "base", model, truth),
        Design(unique, "the rule responds to F.pi", forward, forward.solve()),
        Design(unique, "GARCH shocks", model, truth, garch),
        Design(unique, "shocks three times as large at first", model, truth, variance_break),
        Design(unique, "persistence 0.97 and 0.95", model, model.solve({"ar.y": 0.97, "ar.pi": 0.95})),
        Design(unique, "flat Phillips curve, iid shocks", model, flat),
        Design(unique, "phi_pi = 1.15", model, model.solve({"phi_pi": 1.15})),
        Design(unique, "Lubik-Schorfheide after 1982", ls, after),
        Design(many, "phi_pi = 0.8, with sunspots", model, sunspots(model, {"phi_pi": 0.8}, 0.09)),
        Design(many, "Lubik-Schorfheide before 1979", ls, before),
        Design(many, "phi_pi = 0.7, minimum state variable", model, model.solve({"phi_pi": 0.7})),
        Design(unique, "a lag omitted from the IS curve", model, lagged("- delta*", "y", 0.2), fault="y"),
        Design(unique, "noise in inflation omitted", late, late.fit("ml").solution, noisy_inflation, 100),
        Design("neither", "an unrestricted VAR(2)", early, fitted_var(early.data, 2).solution, nobs=100),
        Design(unique, "open economy", small, small.solve()),
        Design(many, "open economy, phi_pi = 0.6", small, sunspots(small, {"phi_pi": 0.6}, 0.5)),
        Design(unique, "forward rule, phi_pi = 2.5", strong, strong.solve()),
        Design(many, "forward rule too strong, phi_pi = 9", strong, sunspots(strong, {"phi_pi": 9}, 0.25)),
        Design(many, "phi_pi = 0.7, correlated shocks", model, correlated(1, 0.7)),
        Design(many, "phi_pi = 0.9, correlated shocks", model, correlated(1, 0.9)),
        Design(many, "phi_pi = 0.7, half those correlations", model, correlated(0.5, 0.7)),
        Design(unique, "base, correlated shocks", model, correlated(1, 1.8)),
        Design(many, "phi_pi = 0.9, variances falsely fixed", held, model.solve({"phi_pi": 0.9})),
        Design(many, "phi_pi = 0.7, shocks that feed each other", model, spilling(0.7)),
        Design(unique, "base, shocks that feed each other", model, spilling(1.8)),
        Design(many, "phi_pi = 0.7, slopes falsely calibrated", calibrated, model.solve({"phi_pi": 0.7})),
        Design(many, "phi_pi = 0.7, an exogenous column", with_exog, driven.solve({"phi_pi": 0.7})),
        Design(unique, "a lag omitted from the Phillips curve", model, lagged("+ kappa*", "pi", 0.2), fault="pi"),
        Design(unique, "a lag omitted from the rule", model, lagged("+ (1 - rho)*", "R", -0.3), fault="R"),
        Design(many, "phi_pi = 0.8, discount factor falsely 0.8", discounting(0.8), discounting(0.99).solve()),
        Design(unique, "the Phillips curve lacks a large lag", model, lagged("+ kappa*", "pi", -0.5), fault="pi"),
        Design(unique, "the rule lacks output growth", model, growth, fault="R"),
        Design(unique, "phi_pi = 0.8, active fiscal policy omitted", model, fiscal.solve({"phi_pi": 0.8})),
    ]
