"""Determinacy under trend inflation: a nonlinear Calvo model, its map of the regions, and US data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from common import options, save, say, show

import nkdet
from nkdet import LREModel

# Log utility and no indexation. Each firm resets its price with probability 1 - theta a quarter.
EQUATIONS = """
1/y    = beta*F.d/d*R/(F.y*F.infl)
top    = exp(cost)*y^(1 + eta)*spread^eta + theta*beta*F.infl^eps*F.top      # discounted marginal cost
bottom = 1 + theta*beta*F.infl^(eps - 1)*F.bottom                            # discounted marginal revenue
reset  = eps/(eps - 1)*top/bottom
infl^(eps - 1) = (1 - (1 - theta)*reset^(1 - eps))/theta
spread = (1 - theta)*reset^(-eps) + theta*infl^eps*L.spread                  # the dispersion of prices
R/steady_state(R) = (L.R/steady_state(R))^rho*((infl/gross)^phi_pi*(y/steady_state(y))^phi_y)^(1 - rho)*exp(e_R/100)
log(d) = rho_d*log(L.d) + e_d/100
cost   = rho_cost*L.cost + e_cost/100
gap       = 100*log(y/steady_state(y))
inflation = 100*log(infl)
rate      = 100*log(R)
gross := (1 + trend/100)^(1/4)
"""
OBSERVED, LOGS = ["gap", "inflation", "rate"], ["y", "top", "bottom", "reset", "infl", "spread", "R", "d"]
SAMPLES = {"1960-1979": ("1960Q1", "1979Q2"), "1985-2008": ("1985Q1", "2008Q2")}


def calvo(trend: float, data: pd.DataFrame | None = None) -> LREModel:
    """The model at an annual rate of trend inflation, in percent. The rest of its steady state is searched for."""
    start = {"phi_pi": 2.0, "phi_y": 0.05, "rho": 0.6, "rho_d": 0.8, "rho_cost": 0.8}
    return LREModel.from_formula(
        EQUATIONS,
        data,
        params=start | {"sigma.e_R": 0.2, "sigma.e_d": 2.0, "sigma.e_cost": 2.0},
        fixed={"trend": trend, "beta": 0.99, "theta": 0.75, "eps": 10, "eta": 1},
        bounds={"phi_pi": (0, 6), "phi_y": (0, 1)} | dict.fromkeys(["rho", "rho_d", "rho_cost"], (0, 0.99)),
        shocks=["e_R", "e_d", "e_cost"],
        latent=[*LOGS, "cost"],
        linearize=dict.fromkeys(LOGS, "log"),
        steady_state={"infl": "gross", "R": "gross/beta", "d": "1", "cost": "0", "top": 4, "bottom": 4},
    )


def main() -> None:
    chosen = options(__doc__)
    model, trends = calvo(0.0), [0, 2, 4, 6, 8]
    steady = pd.DataFrame({f"{trend}%": model.steady_state({"trend": trend}) for trend in trends})
    show("The steady state by trend inflation", steady.loc[["y", "reset", "spread", "inflation", "rate"]])
    say("""Firms that reset their price set it above the average, since inflation will erode it. Prices spread out, and
        output falls.""")

    points = 13 if chosen.quick else 121
    grid = {"trend": np.linspace(0, 8, points), "phi_pi": np.linspace(0, 6, points)}
    regions = model.determinacy_map(grid, {"phi_y": 0.125})
    unique = regions.table[regions.table["status"] == "determinate"]
    least = unique.groupby("trend")["phi_pi"].min().iloc[:: (points - 1) // 4]
    show("The least response to inflation that gives determinacy", least.to_frame().T, 2)
    say("""With a response to output of 0.125 a quarter. At zero trend inflation this is the Taylor principle, and it
        rises steeply with the trend.""")
    save(regions.plot(), chosen.output, "trend_inflation_map")

    us, rows = nkdet.datasets.load("castelnuovo_fanelli").set_axis(OBSERVED, axis=1), {}
    for label, (first, last) in SAMPLES.items():
        data = us.loc[first:last]
        for trend in [4 * data["inflation"].mean()] if chosen.quick else [0.0, 4 * data["inflation"].mean()]:
            found = calvo(trend, data).compare_regions(n_starts=1 if chosen.quick else 8)
            rows[label, f"trend {trend:.1f}%"] = {
                "LR": found.stat,
                "p, determinacy": found.pvalue_determinacy,
                "p, indeterminacy": found.pvalue_indeterminacy,
                "favours": found.favours,
                "phi_pi, determinate": found.determinate.params["phi_pi"],
                "phi_pi, indeterminate": found.indeterminate.params["phi_pi"],
            }
    show("US data: the best fit in each region", pd.DataFrame.from_dict(rows, orient="index"))
    say("""The data are demeaned, and the trend is zero or the sample's mean inflation. LR is positive where the
        indeterminate fit is the better one. The comparison takes the equations to be right, and these have neither
        habits nor indexation, so missing dynamics can pass for a sunspot: `determinacy_test` checks for that.""")
    say("""Differences. This is no paper's model, and there is no published figure to set beside it.""")


if __name__ == "__main__":
    main()
