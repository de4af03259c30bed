"""The model of Smets and Wouters (2007), written from its log-linear equations, on simulated data.

It has 36 estimated parameters, with start values and priors close to theirs.
"""

from __future__ import annotations

from nkdet import LREModel, priors

STEADY_STATE = """
gamma := 1 + trend/100
beta := 1/(1 + impatience/100)
discount := beta*gamma^(1 - sigma_c)
rental := gamma^sigma_c/beta - (1 - delta)
wage := (alpha^alpha*(1 - alpha)^(1 - alpha)/(Phi*rental^alpha))^(1/(1 - alpha))
k_y := Phi*((1 - alpha)/alpha*rental/wage)^(alpha - 1)
i_y := (gamma - 1 + delta)*k_y
c_y := 1 - g_y - i_y
wl_c := (1 - alpha)/alpha*rental*k_y/(c_y*markup_w)
h := habit/gamma
c3 := (1 - h)/((1 + h)*sigma_c)
i2 := 1/((1 + discount)*gamma^2*adjustment)
q1 := (1 - delta)/(rental + 1 - delta)
k1 := (1 - delta)/gamma
slope_p := (1 - discount*xi_p)*(1 - xi_p)/(xi_p*((Phi - 1)*kimball + 1))
slope_w := (1 - discount*xi_w)*(1 - xi_w)/(xi_w*((markup_w - 1)*kimball + 1))
"""
# Written once for the economy, and once with @ as "_flex" for its twin with flexible prices and wages.
REAL_SIDE = """
y@ = c_y*c@ + i_y*i@ + rental*k_y*z@ + g
c@ = (h*L.c@ + F.c@ + (sigma_c - 1)*wl_c/sigma_c*(l@ - F.l@))/(1 + h) - c3*REAL_RATE + b
i@ = (L.i@ + discount*F.i@)/(1 + discount) + i2*q@ + mu
q@ = q1*F.q@ + (1 - q1)*F.rk@ - REAL_RATE + b/c3
l@ = (y@/Phi - alpha*ks@ - a)/(1 - alpha)
ks@ = L.k@ + z@
z@ = (1 - psi)/psi*rk@
k@ = k1*L.k@ + (1 - k1)*(i@ + mu/((1 + discount)*i2))
rk@ = w@ + l@ - ks@
"""
THE_REST = """
real_flex = real_flex + a - alpha*rk_flex - (1 - alpha)*w_flex
w_flex = sigma_l*l_flex + (c_flex - h*L.c_flex)/(1 - h)
markup = alpha*(ks - l) + a - w
pi = (iota_p*L.pi + discount*F.pi - slope_p*markup)/(1 + discount*iota_p) + cost_p
w = (L.w + discount*(F.w + F.pi) - (1 + discount*iota_w)*pi + iota_w*L.pi
     - slope_w*(w - sigma_l*l - (c - h*L.c)/(1 - h)))/(1 + discount) + cost_w
r = rho*L.r + (1 - rho)*(r_pi*pi + r_y*(y - y_flex)) + r_dy*D.(y - y_flex) + m
a = rho_a*L.a + e_a
b = rho_b*L.b + e_b
g = rho_g*L.g + e_g + rho_ga*e_a
mu = rho_mu*L.mu + e_mu
m = rho_m*L.m + e_m
cost_p = rho_p*L.cost_p + e_p - ma_p*L.e_p
cost_w = rho_w*L.cost_w + e_w - ma_w*L.e_w
dy = trend + D.y
dc = trend + D.c
di = trend + D.i
dw = trend + D.w
hours = l_bar + l
inflation = pi_bar + pi
funds = 100*((1 + pi_bar/100)*gamma^sigma_c/beta - 1) + r
"""
OBSERVED = ["dy", "dc", "di", "dw", "hours", "inflation", "funds"]
FIXED = {"delta": 0.025, "g_y": 0.18, "markup_w": 1.5, "kimball": 10}
SHOCKS = {"e_a": 0.45, "e_b": 0.24, "e_g": 0.52, "e_mu": 0.45, "e_m": 0.24, "e_p": 0.14, "e_w": 0.24}
PERSISTENCE = {"rho_a": 0.95, "rho_b": 0.18, "rho_g": 0.97, "rho_mu": 0.71, "rho_m": 0.12, "rho_p": 0.9, "rho_w": 0.97}
ESTIMATED = {
    "adjustment": (5.48, priors.normal(4, 1.5)),
    "sigma_c": (1.39, priors.normal(1.5, 0.37)),
    "habit": (0.71, priors.beta(0.7, 0.1)),
    "xi_w": (0.73, priors.beta(0.5, 0.1)),
    "sigma_l": (1.92, priors.normal(2, 0.75)),
    "xi_p": (0.65, priors.beta(0.5, 0.1)),
    "iota_w": (0.59, priors.beta(0.5, 0.15)),
    "iota_p": (0.22, priors.beta(0.5, 0.15)),
    "psi": (0.54, priors.beta(0.5, 0.15)),
    "Phi": (1.61, priors.normal(1.25, 0.12)),
    "r_pi": (2.03, priors.normal(1.5, 0.25)),
    "rho": (0.81, priors.beta(0.75, 0.1)),
    "r_y": (0.08, priors.normal(0.12, 0.05)),
    "r_dy": (0.22, priors.normal(0.12, 0.05)),
    "pi_bar": (0.81, priors.gamma(0.62, 0.1)),
    "impatience": (0.16, priors.gamma(0.25, 0.1)),
    "l_bar": (-0.1, priors.normal(0, 2)),
    "trend": (0.43, priors.normal(0.4, 0.1)),
    "alpha": (0.19, priors.normal(0.3, 0.05)),
    "rho_ga": (0.52, priors.beta(0.5, 0.2)),
    "ma_p": (0.74, priors.beta(0.5, 0.2)),
    "ma_w": (0.88, priors.beta(0.5, 0.2)),
    **{name: (value, priors.beta(0.5, 0.2)) for name, value in PERSISTENCE.items()},
    **{f"sigma.{name}": (value, priors.inv_gamma1(0.1, 2)) for name, value in SHOCKS.items()},
}
PRIORS = {name: prior for name, (_, prior) in ESTIMATED.items()}


def model(nobs: int = 230) -> LREModel:
    """With data simulated at its start values."""
    sticky = REAL_SIDE.replace("@", "").replace("REAL_RATE", "(r - F.pi)")
    flexible = REAL_SIDE.replace("@", "_flex").replace("REAL_RATE", "real_flex")
    equations = sticky + flexible + THE_REST
    series = [line.split()[0] for line in equations.splitlines() if " = " in line]
    without_data = LREModel.from_formula(
        STEADY_STATE + equations,
        params={name: value for name, (value, _) in ESTIMATED.items()},
        fixed=FIXED,
        shocks=list(SHOCKS),
        latent=[name for name in series if name not in OBSERVED],
        demean=False,
    )
    return without_data.with_data(without_data.solve().simulate(nobs, seed=0)[OBSERVED])
