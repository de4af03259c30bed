"""The papers' models, ready to fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from nkdet import datasets, priors
from nkdet.exceptions import check_choice, check_count
from nkdet.formula.declaration import read_bounds, read_params, read_values
from nkdet.model.lre_model import LREModel, Window, with_priors

__all__ = [
    "castelnuovo_fanelli",
    "cho_moreno",
    "clarida_gali_gertler",
    "dufour_khalaf_kichian",
    "fanelli",
    "farmer_khramov_nicolo",
    "lubik_schorfheide",
    "trend_inflation",
]


def _build(formula: str, data: pd.DataFrame, sample: Window, own: dict[str, Any], options: dict[str, Any]) -> LREModel:
    params, fixed = read_params(options.get("params")), read_values("fixed", options.get("fixed"))
    merged = {
        "params": {name: value for name, value in own["params"].items() if name not in fixed} | params,
        "fixed": {name: value for name, value in own.get("fixed", {}).items() if name not in params} | fixed,
        "bounds": own.get("bounds", {}) | read_bounds(options.get("bounds")),
    }
    return LREModel.from_formula(**{"formula": formula, "data": data, "sample": sample} | own | options | merged)


def _or_bundled(data: pd.DataFrame | None, name: str) -> pd.DataFrame:
    return datasets.load(name) if data is None else data


def castelnuovo_fanelli(data: pd.DataFrame | None = None, *, sample: Window = None, **options: Any) -> LREModel:
    """Castelnuovo and Fanelli's (2011) model, in the gap `y` and quarterly `pi` and `R`.

        y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)
        pi = beta/(1 + beta*alpha)*F.pi + alpha/(1 + beta*alpha)*L.pi + kappa*y
        R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)

    The disturbances are AR(1). Their samples are 1954Q3-1979Q2 and 1985Q1-2008Q3.

    Parameters
    ----------
    data, sample
        As in `LREModel.from_formula`. By default the bundled series, and all their periods.
    **options
        Any other option of `LREModel.from_formula` replaces the model's own, except that `params`, `fixed` and `bounds`
        add to its own.

    Returns
    -------
    LREModel
        The model on those data.

    Examples
    --------
    >>> nkdet.models.castelnuovo_fanelli(sample=("1985Q1", "2008Q3"))
    <LREModel: series y, pi, R; 10 free parameters; 1985Q1 - 2008Q3>
    """
    formula = """
    y  = gamma*F.y + (1 - gamma)*L.y - delta*(R - F.pi)
    pi = beta/(1 + beta*alpha)*F.pi + alpha/(1 + beta*alpha)*L.pi + kappa*y
    R  = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*y)
    """
    own = {
        "params": {"gamma": 0.5, "rho": 0.6, "phi_y": 0.2, "phi_pi": 1.5},
        "fixed": {"beta": 0.99, "delta": 0.125, "kappa": 0.05, "alpha": 0.05},
        "bounds": {"gamma": (0.01, 0.99), "rho": (0.01, 0.99), "phi_y": (0.05, 2), "phi_pi": (0.5, 5.5)},
        "errors": "ar1",
    }
    return _build(formula, _or_bundled(data, "castelnuovo_fanelli"), sample, own, options)


def fanelli(
    data: pd.DataFrame | None = None, *, sample: Window = None, common_ar: bool = False, **options: Any
) -> LREModel:
    """Fanelli's (2010) model at his Table 1, in the gap `y` and annual `pi` and `R`, on Lubik and Schorfheide's series.

        y  = w_f*F.y + (1 - w_f)*L.y - delta*(R - F.pi)
        pi = g_f*F.pi + (1 - g_f)*L.pi + slope*y
        R  = l_i*L.R + (1 - l_i)*(l_pi*pi + l_y*y)

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.
    common_ar
        Give the three AR(1) disturbances one persistence, `rho`, as in his Monte Carlo study.

    Returns
    -------
    LREModel
        The model on those data.
    """
    formula = """
    y  = w_f*F.y + (1 - w_f)*L.y - delta*(R - F.pi)
    pi = g_f*F.pi + (1 - g_f)*L.pi + slope*y
    R  = l_i*L.R + (1 - l_i)*(l_pi*pi + l_y*y)
    """
    persistence = ["rho"] if common_ar else ["ar.y", "ar.pi", "ar.R"]
    values = {"slope": 0.05, "delta": 0.5, "w_f": 0.25, "g_f": 0.57, "l_i": 0.75, "l_y": 0.15, "l_pi": 1.5}
    # Without upper bounds the GMM estimates of a badly misspecified rule run off to infinity.
    bounds = {"l_i": (0, 0.99), "l_y": (0, 10), "l_pi": (0, 10), "w_f": (0, 1), "g_f": (0, 1)}
    own = {
        "params": values | dict.fromkeys(persistence, 0.25),
        "bounds": bounds | dict.fromkeys(persistence, (-0.99, 0.99)),
        "errors": "ar1",
    }
    if common_ar:
        formula += "ar.y := rho; ar.pi := rho; ar.R := rho\n"
    return _build(formula, _or_bundled(data, "lubik_schorfheide"), sample, own, options)


def cho_moreno(
    data: pd.DataFrame | None = None, *, sample: Window = None, lagged_gap: bool = False, **options: Any
) -> LREModel:
    """Cho and Moreno's (2005) model at their estimates, in annual `pi`, the gap `y` and `R`.

        pi = delta*F.pi + (1 - delta)*L.pi + lambda*y
        y  = mu*F.y + (1 - mu)*L.y - phi*(R - F.pi)
        R  = rho*L.R + (1 - rho)*(beta*F.pi + gamma*y)

    Their sample is 1980Q4-2000Q1.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.
    lagged_gap
        Use `lambda*(y + L.y)`, from which their tables come. By default the Phillips curve is as they print it.

    Returns
    -------
    LREModel
        The model on those data.
    """
    formula = f"""
    pi = delta*F.pi + (1 - delta)*L.pi + lambda*{"(y + L.y)" if lagged_gap else "y"}
    y  = mu*F.y + (1 - mu)*L.y - phi*(R - F.pi)
    R  = rho*L.R + (1 - rho)*(beta*F.pi + gamma*y)
    """
    values = {"delta": 0.5586, "lambda": 0.0011, "mu": 0.4859, "phi": 0.0045, "rho": 0.8458}
    own = {"params": values | {"beta": 1.6409, "gamma": 0.6038}}
    return _build(formula, _or_bundled(data, "cho_moreno"), sample, own, options)


def dufour_khalaf_kichian(data: pd.DataFrame | None = None, *, sample: Window = None, **options: Any) -> LREModel:
    """Dufour, Khalaf and Kichian's (2009) model near Linde's estimates, in annual `pi`, the gap `y` and `R`.

        pi = omega_f*F.pi + (1 - omega_f)*L.pi + gamma*y
        y  = beta_f*F.y + (1 - beta_f)*(b1*L.y + b2*L2.y + b3*L3.y + b4*L4.y) - beta_r*(R - F.pi)
        R  = (1 - rho1 - rho2 - rho3)*(gamma_pi*pi + gamma_y*y) + rho1*L.R + rho2*L2.R + rho3*L3.R

    They fit it by `fit(method="anderson_rubin", concentrate=["b1", "b2", "b3", "b4"])`.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.

    Returns
    -------
    LREModel
        The model on those data.
    """
    formula = """
    pi = omega_f*F.pi + (1 - omega_f)*L.pi + gamma*y
    y  = beta_f*F.y + (1 - beta_f)*(b1*L.y + b2*L2.y + b3*L3.y + b4*L4.y) - beta_r*(R - F.pi)
    R  = (1 - rho1 - rho2 - rho3)*(gamma_pi*pi + gamma_y*y) + rho1*L.R + rho2*L2.R + rho3*L3.R
    """
    values = {"omega_f": 0.3, "gamma": 0.05, "beta_f": 0.43, "beta_r": 0.09, "gamma_pi": 1.05, "gamma_y": 1.0}
    own = {"params": values | {"rho1": 1.05, "rho2": -0.5, "rho3": 0.3, "b1": 1.0, "b2": 0.0, "b3": 0.0, "b4": 0.0}}
    return _build(formula, _or_bundled(data, "dufour_khalaf_kichian"), sample, own, options)


def clarida_gali_gertler(data: pd.DataFrame | None = None, *, sample: Window = None, **options: Any) -> LREModel:
    """Clarida, Gali and Gertler's (2000) forward-looking rule, in annual `R` and `pi` and the CBO gap `y`.

        R = rho1*L.R + rho2*L2.R + (1 - rho1 - rho2)*(alpha + beta*F.pi + gamma*F.y)

    It is a lone equation, which they fit by two-step GMM: `fit("gmm", instruments=4)`. Their samples are 1960Q1-1979Q2
    and 1979Q3-1996Q4.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.

    Returns
    -------
    LREModel
        The model on those data.
    """
    formula = """
    R = rho1*L.R + rho2*L2.R + (1 - rho)*(alpha + beta*F.pi + gamma*F.y)
    rho := rho1 + rho2
    """
    own = {"params": {"beta": 1.5, "gamma": 0.5, "rho1": 0.8, "rho2": 0.0, "alpha": 1.0}, "demean": False}
    return _build(formula, datasets.load("cho_moreno", gap="cbo") if data is None else data, sample, own, options)


_SMALL_NEW_KEYNESIAN = """
y    = F.y - (r - F.p)/tau_inv + g
p    = beta*F.p + kappa*(y - z)
r    = rho_R*L.r + (1 - rho_R)*(psi1*p + psi2*(y - z)) + e_R
g    = rho_g*L.g + e_g
z    = rho_z*L.z + e_z
pi   = pi_star + 4*p
R    = pi_star + r_star + 4*r
beta := (1 + r_star/100)^(-1/4)
"""
_ITS_OPTIONS = {"shocks": ["e_R", "e_g", "e_z"], "latent": ["p", "r", "g", "z"], "demean": False}


def _structural_priors(kappa_sd: float) -> dict[str, Any]:
    gamma, beta = priors.gamma, priors.beta
    return {
        "psi1": gamma(1.1, 0.5),
        "psi2": gamma(0.25, 0.15),
        "rho_R": beta(0.5, 0.2),
        "pi_star": gamma(4, 2),
        "r_star": gamma(2, 1),
        "kappa": gamma(0.5, kappa_sd),
        "tau_inv": gamma(2, 0.5),
        "rho_g": beta(0.7, 0.1),
        "rho_z": beta(0.7, 0.1),
    }


def lubik_schorfheide(data: pd.DataFrame | None = None, *, sample: Window = None, **options: Any) -> LREModel:
    """Lubik and Schorfheide's (2004) model with its `priors`, in the gap `y` and annual `pi` and `R`.

        y  = F.y - (r - F.p)/tau_inv + g
        p  = beta*F.p + kappa*(y - z)
        r  = rho_R*L.r + (1 - rho_R)*(psi1*p + psi2*(y - z)) + e_R
        pi = pi_star + 4*p
        R  = pi_star + r_star + 4*r

    `g` and `z` are AR(1), and `beta := (1 + r_star/100)^(-1/4)`. It starts at the priors' means. Their samples are
    1960Q1-1979Q2 and 1982Q4-1997Q4. `with_sunspots(form="lubik_schorfheide", centre="psi1")` then has their Prior 1,
    and with each `M.<shock>` fixed at 0 their Prior 2.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.

    Returns
    -------
    LREModel
        The model on those data.
    """

    def spread(scale: float) -> Any:
        """The inverse gamma with four degrees of freedom."""
        return priors.inv_gamma1(1.2533 * scale, 0.6551 * scale)

    chosen = _structural_priors(0.2) | {"corr.e_g.e_z": priors.normal(0, 0.4)}
    chosen |= {"sigma.e_R": spread(0.25), "sigma.e_g": spread(0.3), "sigma.e_z": spread(0.8)}
    of_sunspots = {f"M.{shock}": priors.normal(0, 1) for shock in ("e_R", "e_g", "e_z")} | {
        "sigma.sunspot": spread(0.2)
    }
    own = _ITS_OPTIONS | {"params": {name: round(float(prior.mean()), 4) for name, prior in chosen.items()}}
    model = _build(_SMALL_NEW_KEYNESIAN, _or_bundled(data, "lubik_schorfheide"), sample, own, options)
    return with_priors(model, chosen | of_sunspots)


def farmer_khramov_nicolo(data: pd.DataFrame | None = None, *, sample: Window = None, **options: Any) -> LREModel:
    """The equations of `lubik_schorfheide` with Farmer, Khramov and Nicolò's (2013) values and `priors`.

    The values are indeterminate. The priors are on the Cholesky factor of the shocks, and cover `with_sunspots(["y"])`
    and `with_sunspots(["p"])`.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.

    Returns
    -------
    LREModel
        The model on those data.
    """
    normal, inv_gamma = priors.normal, priors.inv_gamma
    chosen = _structural_priors(0.35) | {
        "chol.e_R.e_R": inv_gamma(0.2, 0.15),
        "chol.e_g.e_g": inv_gamma(0.3, 0.2),
        "chol.e_z.e_z": inv_gamma(1, 0.3),
        "chol.e_g.e_R": normal(0, 0.1),
        "chol.e_z.e_R": normal(0, 0.1),
        "chol.e_z.e_g": normal(0.15, 0.1),
    }
    values = [0.77, 0.17, 0.60, 4.28, 1.13, 0.77, 1.45, 0.68, 0.82, 0.23, 0.27, 1.11, 0.0, 0.0, 0.15]
    own = _ITS_OPTIONS | {"params": dict(zip(chosen, values, strict=True)), "error_cov": "cholesky"}
    last_rows = {
        "eta_y": [normal(0, 0.2), normal(0.3, 0.2), normal(0, 0.2), normal(0.1, 0.2)],
        "eta_p": [normal(0, 0.2), normal(0, 0.2), normal(-2, 0.5), normal(0.3, 0.2)],
    }
    for sunspot, row in last_rows.items():
        chosen |= zip((f"chol.{sunspot}.{shock}" for shock in ("e_R", "e_g", "e_z", sunspot)), row, strict=True)
    model = _build(_SMALL_NEW_KEYNESIAN, _or_bundled(data, "lubik_schorfheide"), sample, own, options)
    return with_priors(model, chosen)


_CALVO = """
# Households have external habits. `demand` moves the weight that they put on the present.
(F.output - h*output)/(output - h*L.output) = beta*rate/F.infl*exp(-demand/100)

# A firm that resets its price weighs discounted marginal cost, `top`, against marginal revenue, `bottom`.
top    = (output*exp(-tech/100))^(1 + eta)*spread^eta + theta*beta*F.infl^eps*F.top
bottom = output/(output - h*L.output) + theta*beta*F.infl^(eps - 1)*F.bottom
reset  = eps/(eps - 1)*top/bottom
infl^(eps - 1) = (1 - (1 - theta)*reset^(1 - eps))/theta

# The dispersion of prices, and the output that flexible prices would give.
spread = (1 - theta)*reset^(-eps) + theta*infl^eps*L.spread
natural^eta*(natural - h*L.natural) = (eps - 1)/eps*exp((1 + eta)*tech/100)

log(rate*beta/gross) = SMOOTHING*(phi_pi*INFLATION
    + phi_y*log(output/steady_state(output)*steady_state(natural)/natural) + phi_g*log(output/L.output)) + policy/100

demand = rho_demand*L.demand + e_demand
tech   = rho_tech*L.tech + e_tech
policy = rho_policy*L.policy + e_policy
y  = y_bar + 100*log(output/steady_state(output))
pi = 100*log(infl)
R  = 100*log(rate)
gross := (1 + trend/100)^(1/4)
beta  := (1 + r_star/100)^(-1/4)
"""
_CALVO_AT_REST = {
    "infl": "gross",
    "rate": "gross/beta",
    "reset": "((1 - theta*gross^(eps - 1))/(1 - theta))^(1/(1 - eps))",
    "spread": "(1 - theta)*reset^(-eps)/(1 - theta*gross^eps)",
    "bottom": "1/((1 - h)*(1 - theta*beta*gross^(eps - 1)))",
    "top": "(eps - 1)/eps*reset*bottom",
    "output": "(top*(1 - theta*beta*gross^eps)/spread^eta)^(1/(1 + eta))",
    "natural": "((eps - 1)/(eps*(1 - h)))^(1/(1 + eta))",
}
_SMOOTHING = {
    1: "rho*log(L.rate*beta/gross) + (1 - rho)",
    2: "rho*log(L.rate*beta/gross) + rho2*log(L2.rate*beta/gross) + (1 - rho - rho2)",
}


def _calvo_priors(lags: int) -> dict[str, Any]:
    gamma, beta = priors.gamma, priors.beta
    rule = {"phi_pi": gamma(1.3, 0.6), "phi_y": gamma(0.125, 0.1), "phi_g": gamma(0.125, 0.1), "rho": beta(0.7, 0.1)}
    if lags == 2:
        rule["rho2"] = priors.normal(0, 0.1)
    return rule | {
        "trend": gamma(4, 1.5),
        "r_star": gamma(2, 1),
        "y_bar": priors.normal(0, 1),
        "h": beta(0.6, 0.1),
        "theta": beta(0.6, 0.1),
        "rho_demand": beta(0.6, 0.2),
        "rho_tech": beta(0.6, 0.2),
        "rho_policy": beta(0.3, 0.15),
        "sigma.e_demand": priors.inv_gamma1(0.6, 0.4),
        "sigma.e_tech": priors.inv_gamma1(1.2, 0.8),
        "sigma.e_policy": priors.inv_gamma1(0.25, 0.15),
    }


def trend_inflation(
    data: pd.DataFrame | None = None,
    *,
    sample: Window = None,
    horizons: Sequence[int] = (0,),
    lags: int = 1,
    **options: Any,
) -> LREModel:
    """A Calvo model with trend inflation and habits, with `priors`, in detrended output `y` and quarterly `pi` and `R`.

    Firms keep their price with probability `theta`, and do not index it. So `trend`, the annual rate of inflation in
    the steady state, spreads prices out, and determinacy takes more than the Taylor principle. In deviations from the
    steady state, the rule is

        R = rho*L.R + (1 - rho)*(phi_pi*pi + phi_y*(y - natural) + phi_g*(y - L.y)) + policy

    The equations are nonlinear, and `formula` shows them. The data are not demeaned: their means identify `trend`, the
    real rate `r_star` and `y_bar`. It starts at the priors' means. They also cover
    `with_sunspots(form="lubik_schorfheide", centre="phi_pi")` and `with_sunspots(["infl"])`.

    Parameters
    ----------
    data, sample, **options
        As in `castelnuovo_fanelli`.
    horizons
        The rule responds to the mean of expected inflation so many quarters ahead. By default it is today's.
    lags
        With 2, the rule has a second lag of the rate, whose coefficient is `rho2`.

    Returns
    -------
    LREModel
        The model on those data.

    Notes
    -----
    With `h` and `phi_g` at 0, the determinacy region is that of Ascari and Sbordone's (2014) model with log utility,
    constant returns and no indexation. The habits and the rule follow Hirose, Kurozumi and Van Zandweghe (2020), but
    this is not their model. Its labour is not specific to a firm, no firm sets its price by a rule of thumb, technology
    is stationary, and output is observed detrended and not as growth. The priors are nkdet's own.
    """
    check_choice("lags", lags, _SMOOTHING)
    horizons = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    check_count("The number of `horizons`", len(horizons))
    for ahead in horizons:
        check_count("Each of `horizons`", ahead, 0)
    rates = [f"log(F{ahead}.infl/gross)" if ahead else "log(infl/gross)" for ahead in horizons]
    inflation = rates[0] if len(rates) == 1 else f"({' + '.join(rates)})/{len(rates)}"
    formula = _CALVO.replace("SMOOTHING", _SMOOTHING[lags]).replace("INFLATION", inflation)

    chosen, processes = _calvo_priors(lags), ["demand", "tech", "policy"]
    shocks = [f"e_{name}" for name in processes]
    observed = {"y": "y_bar", "pi": "100*log(gross)", "R": "100*log(gross/beta)"}
    own = {
        "params": {name: round(float(prior.mean()), 4) for name, prior in chosen.items()},
        "fixed": {"eps": 10, "eta": 1},
        "shocks": shocks,
        "latent": [*_CALVO_AT_REST, *processes],
        "linearize": dict.fromkeys(_CALVO_AT_REST, "log"),
        "steady_state": _CALVO_AT_REST | dict.fromkeys(processes, "0") | observed,
        "demean": False,
    }
    # `infl` is in logs and not in percent, so its forecast error is a hundredth of that of `pi`.
    of_sunspots = {"sigma.sunspot": priors.inv_gamma1(0.6, 0.4), "sigma.eta_infl": priors.inv_gamma1(0.003, 0.002)}
    for shock in shocks:
        of_sunspots |= {f"M.{shock}": priors.normal(0, 1), f"corr.{shock}.eta_infl": priors.uniform(-1, 1)}
    model = _build(formula, _or_bundled(data, "us_macro"), sample, own, options)
    return with_priors(model, chosen | of_sunspots)
