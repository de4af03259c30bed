"""The models of `nkdet.models` as the tests vary them. Here an option replaces the model's own, and does not add."""

from pathlib import Path

import numpy as np

import nkdet
from nkdet import LREModel

CF = nkdet.models.castelnuovo_fanelli().formula
CF_START = {"gamma": 0.5, "rho": 0.6, "phi_y": 0.2, "phi_pi": 1.5}
CF_FIXED = {"beta": 0.99, "delta": 0.125, "kappa": 0.05, "alpha": 0.05}
CF_BOUNDS = {"gamma": (0.01, 0.99), "rho": (0.01, 0.99), "phi_y": (0.05, 2), "phi_pi": (0.5, 5.5)}
EARLY, LATE = ("1954Q3", "1979Q2"), ("1985Q1", "2008Q3")


def castelnuovo_fanelli(sample=EARLY, data=None, formula=CF, **options):
    data = nkdet.datasets.load("castelnuovo_fanelli") if data is None else data
    bounds = CF_BOUNDS | {f"ar.{name}": (-0.99, 0.99) for name in ("y", "pi", "R")}
    defaults = {"params": CF_START, "fixed": CF_FIXED, "bounds": bounds, "errors": "ar1", "sample": sample}
    return LREModel.from_formula(formula, data, **defaults | options)


CM_NAMES = ["delta", "lambda", "mu", "phi", "rho", "beta", "gamma"]
CM_PAPER = nkdet.models.cho_moreno().start_params[CM_NAMES].to_dict()


def cho_moreno(**options):
    return nkdet.models.cho_moreno(**{"sample": ("1980Q4", "2000Q1")} | options)


FANELLI = nkdet.models.fanelli().formula
TABLE_1 = nkdet.models.fanelli().start_params.filter(regex="^(?!sigma)").to_dict()
TABLE_3 = {"l_y": 0.1, "l_pi": 0.8}


def fanelli(**options):
    return LREModel.from_formula(FANELLI, **{"params": TABLE_1, "errors": "ar1"} | options)


# In the names under which the stored Dynare output was made.
LS = """
x  = F.x - (R - F.pi)/tau_inv + g
pi = beta*F.pi + kappa*(x - z)
R  = rho_R*L.R + (1 - rho_R)*(psi1*pi + psi2*(x - z)) + e_R
g  = rho_g*L.g + e_g
z  = rho_z*L.z + e_z
infl = pi_star + 4*pi
ffr = pi_star + r_star + 4*R
beta := (1 + r_star/100)^(-1/4)
"""
LS_VALUES = {"psi1": 0.77, "psi2": 0.17, "rho_R": 0.6, "pi_star": 4.28, "r_star": 1.13, "kappa": 0.77}
LS_VALUES |= {"tau_inv": 1.45, "rho_g": 0.68, "rho_z": 0.82}
L1 = np.array([[0.23, 0, 0, 0], [0, 0.27, 0, 0], [0, 0.15, 1.11, 0], [-0.14, 0.37, 0.04, 0.10]])


def cholesky_values(factor, shocks):
    return {f"chol.{a}.{b}": factor[i, j] for i, a in enumerate(shocks) for j, b in enumerate(shocks[: i + 1])}


def lubik_schorfheide(**options):
    """The model of Farmer, Khramov and Nicolò's section 6, before any sunspot is chosen."""
    shocks = ["e_R", "e_g", "e_z"]
    defaults = {"params": LS_VALUES | cholesky_values(L1, shocks), "error_cov": "cholesky", "demean": False}
    return LREModel.from_formula(LS, shocks=shocks, latent=["pi", "R", "g", "z"], **defaults | options)


def output_partition():
    return lubik_schorfheide().with_sunspots(["x"], params=cholesky_values(L1, ["e_R", "e_g", "e_z", "eta_x"]))


DKK_START = {"omega_f": 0.5, "gamma": 0.05, "beta_f": 0.4, "beta_r": 0.09, "gamma_pi": 1.0, "gamma_y": 1.0}
DKK_START |= {"rho1": 1.0, "rho2": -0.5, "rho3": 0.3, "b1": 1.0, "b2": 0.0, "b3": 0.0, "b4": 0.0}
DKK_OPTIONS = {"external": "L(2/3).wage + L(2/3).commodity", "concentrate": ["b1", "b2", "b3", "b4"]}


def dufour_khalaf_kichian():
    return nkdet.models.dufour_khalaf_kichian(params=DKK_START)


def exported_models():
    """Models whose `to_dynare` text has been run in Dynare."""
    odd_names = LREModel.from_formula(
        "`real gdp` = λ*F2.`real gdp` - (a - 2)^2/-8*L.π + 1; π ~ L(1/2).π + lead(`real gdp`); end = -exp(-a)*D.π",
        params={"λ": 0.3, "a": 1.2, "π.L1.π": 0.4, "π.L2.π": -0.2, "π.F1.real gdp": 0.1, "π.Intercept": 0.5},
        fixed={"ar.π.end": 0.2, "ar.real gdp.real gdp": 0.5, "corr.π.end": -0.4},
        errors="var1",
        demean=False,
    )
    return {
        "castelnuovo_fanelli": castelnuovo_fanelli(params=CF_START | {"ar.y": 0.3, "ar.R": 0.5}),
        "odd_names": odd_names,
        "output_partition": output_partition(),
        "inflation_partition": lubik_schorfheide().with_sunspots(["pi"], params={"chol.eta_pi.e_z": -2.0}),
        "long_sunspots": LREModel.from_formula(
            "y = 3*F2.y + 0.5*F.y", errors="ar1", params={"ar.y": 0.4}
        ).with_sunspots(["y", "F1.y"]),
        "hybrid": LREModel.from_dynare(Path(__file__).parent / "reference" / "hybrid.mod"),
    }
