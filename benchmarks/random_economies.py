"""The default `determinacy_test()` in economies drawn at random, none of which the rule was developed on.

Usage: random_economies.py [economies]

Each has one sample, and is fitted by its own model. Finished samples are kept in the file that the variable NKDET_KEEP
names, if it is set, so that a run can be resumed.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import kept_rows, show
from designs import BASE, base, discounting, forward_rule, garch, open_economy, simulate, variance_break

import nkdet
from nkdet import LREModel

SEED = 20270101
REGIONS = ["determinate", "indeterminate"]
LENGTHS = [80, 120, 200]
SAMPLERS = [simulate, simulate, garch, variance_break]
PERSISTENCE, SHOCK = (0.0, 0.95), (0.1, 1.0)
WITHOUT_SUNSPOTS = 0.25
"""The share of the indeterminate economies that have the minimum-state-variable solution, where that exists."""

Ranges = dict[str, tuple[float, float]]


def families() -> dict[str, tuple[LREModel, Ranges]]:
    """Each model, with the ranges over which its coefficients are uniform."""
    rule = {"rho": (0, 0.9), "phi_pi": (0.2, 3), "phi_y": (0, 1)}
    hybrid = {"gamma": (0.3, 0.95), "delta": (0.02, 1), "gf": (0.4, 0.95), "kappa": (0.01, 0.5)} | rule
    forward = {"s": (0.1, 2), "kappa": (0.02, 1)}
    habits = {"h": (0, 0.9), "s": (0.05, 1), "g": (0, 0.9), "kappa": (0.02, 0.5), "rho": (0, 0.9), "phi_pi": (0.2, 3)}
    cho_moreno = {"delta": (0.4, 0.9), "lambda": (0.01, 0.3), "mu": (0.4, 0.9), "phi": (0.02, 0.5)}
    cho_moreno |= {"rho": (0, 0.9), "beta": (0.2, 3), "gamma": (0, 1)}
    return {
        "the base model": (base(), hybrid),
        "a rule on expected inflation": (base(BASE.replace("phi_pi*pi", "phi_pi*F.pi")), hybrid),
        "no lags but the rule's": (discounting(0.99), forward | rule),
        "no lags at all": (forward_rule(), forward | {"phi_pi": (0.2, 8), "phi_y": (0, 1)}),
        "the open economy": (open_economy(), habits),
        "Cho-Moreno, with no bounds": (nkdet.models.cho_moreno(), cho_moreno),
    }


def draw_solution(model: LREModel, ranges: Ranges, truth: str, rng: np.random.Generator) -> tuple[Any, str]:
    """An equilibrium in one region, and its kind."""
    while True:
        values = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        for name in model.param_names:
            if name.startswith("ar."):
                values[name] = rng.uniform(*PERSISTENCE)
            elif name.startswith("sigma."):
                values[name] = np.exp(rng.uniform(*np.log(SHOCK)))
        solution = model.solve(values)
        if solution.status == truth:
            break
    if truth == "determinate":
        return solution, "determinate"
    if rng.random() < WITHOUT_SUNSPOTS and solution.degree == 1 and solution.selection == "msv":
        return solution, "minimum state variable"
    loadings = 0.5 * rng.standard_normal((solution.degree, len(model.shocks)))
    return solution.equilibrium(M=loadings, sunspot_cov=np.exp(2 * rng.uniform(*np.log(SHOCK)))), "sunspots"


def one(number: int, sample: int) -> dict[str, Any]:
    """The families take turns, and so do the regions."""
    warnings.simplefilter("ignore")
    rng, truth = np.random.default_rng([SEED, number, sample]), REGIONS[sample % 2]
    name, (model, ranges) = list(families().items())[number]
    solution, kind = draw_solution(model, ranges, truth, rng)
    data = SAMPLERS[rng.integers(len(SAMPLERS))](solution, rng, rng.choice(LENGTHS))
    row = {"number": number, "sample": sample, "model": name, "truth": truth, "kind": kind}
    try:
        test = model.with_data(data).determinacy_test(seed=int(rng.integers(1000, 10**6)), n_jobs=1)
        return row | {"word": test.conclusion, "favours": test.regions.favours, "failures": test.failures}
    except Exception as error:
        print(f"{name}, economy {sample}: {error!r}", file=sys.stderr, flush=True)
        return row | {"word": "failed", "favours": "", "failures": [repr(error)]}


def rates(found: pd.DataFrame) -> list[str]:
    other = found["truth"].map(dict(zip(REGIONS, REGIONS[::-1], strict=True)))
    shares = [
        found["word"] == found["truth"],
        found["word"] == other,
        found["word"] == "inconclusive",
        found["word"] == "misspecified",
        found["failures"].map(len) > 0,
        found["favours"] == other,
    ]
    return [str(len(found)), *(f"{100 * share.mean():.1f}" for share in shares)]


def main(economies: int = 1000) -> None:
    count = len(families())
    table = kept_rows(one, [(i % count, i // count) for i in range(economies)]).sort_values(["number", "sample"])
    groups = [("all", table), *table.groupby("kind"), *table.groupby("model", sort=False)]
    headers = ["economies", "count", "right", "wrong", "inconclusive", "misspecified"]
    show([[name, *rates(found)] for name, found in groups], [*headers, "with a failure", "regions alone wrong"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
