"""The size and power of the tests beside `determinacy_share`, and its speed.

Usage: share.py sizes [samples] | share.py cost

A rule is estimated alone, on forecasts that were made before the decision. It is classified in a model of trend
inflation, and in the studies of size its response to inflation lies exactly on that model's boundary.
"""

from __future__ import annotations

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import duration, seconds, show
from joblib import Parallel, delayed
from scipy import signal

import nkdet
from nkdet import LREModel

SEED, LEVEL, BURN, LENGTHS = 30, 0.05, 100, (40, 100)
RULE = "R = c + rho*L.R + (1 - rho)*(phi_pi*{pi} + phi_y*y + phi_g*g)"


class Design(NamedTuple):
    """`persistence` is that of the forecasts. With a `lead`, the rule has next period's inflation, and instruments."""

    rho: float = 0.7
    persistence: float = 0.8
    trend: float = 4.0
    shocks: str = "normal"
    lead: bool = False
    method: str = "cugmm"
    shift: float = 0.0


DESIGNS = {
    "a rule on forecasts": Design(),
    "smoothing of 0.9, forecasts with a persistence of 0.95": Design(rho=0.9, persistence=0.95),
    "no trend inflation": Design(trend=0.0),
    "GARCH shocks": Design(shocks="garch"),
    "a fall in volatility": Design(shocks="fall"),
    "next quarter's inflation, with instruments": Design(lead=True),
    "and smoothing of 0.9, a persistence of 0.95": Design(rho=0.9, persistence=0.95, lead=True),
    "by ML": Design(method="ml"),
    "by ML, smoothing of 0.9 and GARCH shocks": Design(rho=0.9, shocks="garch", method="ml"),
    "power: the response is 0.3 higher": Design(shift=0.3),
    "power: it is 0.3 lower": Design(shift=-0.3),
}


def economy(design: Design) -> LREModel:
    return nkdet.models.trend_inflation(params={"trend": design.trend, "rho": design.rho, "phi_y": 0.1, "phi_g": 0.2})


def shocks_of(kind: str, count: int, rng: np.random.Generator) -> np.ndarray:
    shocks = rng.standard_normal(count)
    if kind == "fall":
        shocks[: BURN + (count - BURN) // 3] *= 3
    if kind == "garch":
        variance = 1.0
        for t in range(count):
            shocks[t] *= np.sqrt(variance)
            variance = 0.05 + 0.2 * shocks[t] ** 2 + 0.75 * variance
    return 0.5 * shocks


def sample(design: Design, phi_pi: float, nobs: int, rng: np.random.Generator) -> pd.DataFrame:
    count = BURN + nobs + 1
    pi, y, g = signal.lfilter([1], [1, -design.persistence], rng.standard_normal((3, count)))
    expected = design.persistence * pi if design.lead else pi
    target = phi_pi * expected + 0.1 * y + 0.2 * g
    rate = signal.lfilter([1], [1, -design.rho], (1 - design.rho) * target + shocks_of(design.shocks, count, rng))
    return pd.DataFrame({"R": rate, "pi": pi, "y": y, "g": g})[BURN:]


def fitted(design: Design, data: pd.DataFrame) -> nkdet.Results:
    options = {"params": {"c": 0, "rho": 0.5, "phi_pi": 1.5, "phi_y": 0, "phi_g": 0}, "demean": False}
    if design.lead:
        return LREModel.from_formula(RULE.format(pi="F.pi"), data, exog=["y", "g"], **options).fit(
            instruments="L.R + pi + L.pi", n_starts=3
        )
    rule = LREModel.from_formula(RULE.format(pi="pi"), data, exog=["pi", "y", "g"], **options)
    return rule.fit(design.method, n_starts=3)


def rejections(number: int, nobs: int, samples: int) -> list[str]:
    """Of each null, and how often the share alone would say the same by being under the level."""
    warnings.simplefilter("ignore")
    design, rows = list(DESIGNS.values())[number], []
    model = economy(design)
    boundary = model.determinacy_map({"phi_pi": [0.2, 4.0]}).boundary["phi_pi"].iloc[0]
    for i in range(samples):
        data = sample(design, boundary + design.shift, nobs, np.random.default_rng([SEED, number, nobs, i]))
        found = fitted(design, data).determinacy_share(model, draws=400)
        pvalues = np.array([found.pvalue_determinacy, found.pvalue_indeterminacy])
        rows.append([*(pvalues < LEVEL), found.share < LEVEL, found.share > 1 - LEVEL, bool(found.failures)])
    return [f"{100 * share:.1f}" for share in np.mean(rows, axis=0)]


def sizes(samples: int = 200) -> None:
    cells = [(number, nobs) for number in range(len(DESIGNS)) for nobs in LENGTHS]
    found = Parallel(-1)(delayed(rejections)(*cell, samples) for cell in cells)
    rows = [[list(DESIGNS)[number], nobs, *row] for (number, nobs), row in zip(cells, found, strict=True)]
    tests = ["rejects determinacy", "rejects indeterminacy"]
    show(rows, ["design", "T", *tests, "share under 5%", "share over 95%", "marked not safe"])


def cost() -> None:
    """On the boundary, where half of the draws take the slower path. The peer is a loop over `solve`."""
    design = Design()
    model = economy(design)
    boundary = model.determinacy_map({"phi_pi": [0.2, 4.0]}).boundary["phi_pi"].iloc[0]
    fit = fitted(design, sample(design, boundary, 100, np.random.default_rng(SEED)))
    names = ["rho", "phi_pi", "phi_y", "phi_g"]
    draws = np.random.default_rng(SEED).multivariate_normal(fit.params[names], fit.cov_params().loc[names, names], 500)
    ours = seconds(lambda: fit.determinacy_share(model), repeats=3)
    loop = 20 * seconds(lambda: [model.solve(dict(zip(names, x, strict=True))).status for x in draws], repeats=3)
    share = f"{fit.determinacy_share(model).share:.2f}"
    show([[share, duration(ours), duration(loop), f"{loop / ours:.0f}"]], ["share", "10,000 draws", "a loop", "ratio"])


if __name__ == "__main__":
    {"sizes": sizes, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
