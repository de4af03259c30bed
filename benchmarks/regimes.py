"""The size and power of the tests for a break, the conclusion by regime, and what a second regime costs.

Usage: regimes.py cost | breaks [samples] | search [samples] | conclusions [samples] [economies' numbers, from 0]

`conclusions` keeps finished samples in the file that the variable NKDET_KEEP names, if it is set.
"""

from __future__ import annotations

import sys
import timeit
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import kept_rows, show
from designs import BURN, base, designs, garch, simulate, variance_break
from joblib import Parallel, delayed

from nkdet import LREModel
from nkdet.analysis.source import source_of
from nkdet.likelihood.choice import choose_likelihood

SEED, LEVEL, NOBS, STARTS = 2027, 0.05, 120, 5
SUNSPOT = {"sigma.eta_pi": 0.4, "corr.y.eta_pi": 0.2, "corr.pi.eta_pi": 0.5, "corr.R.eta_pi": -0.3}
Sampler = Callable[[np.random.Generator], pd.DataFrame]


def changing(values: dict[str, float], row: int = NOBS // 2, nobs: int = NOBS, sunspots: bool = False) -> Sampler:
    """The base economy, in which a name that ends in `.new` is the value from the `row` on."""
    model = base().with_sunspots(["pi"], params=SUNSPOT) if sunspots else base()
    names = [name.removesuffix(".new") for name in values if name.endswith(".new")]
    model = model.with_breaks({row: names}, params={name.replace(".new", f".{row}"): v for name, v in values.items()})
    return lambda rng: model.simulate(nobs, seed=rng, burn=BURN)


def with_sizes(solution: Any, sizes: Callable[[np.random.Generator], Any]) -> Sampler:
    return lambda rng: simulate(solution, rng, NOBS, sizes(rng))


def economies() -> dict[str, tuple[LREModel, Sampler]]:
    model, truth, early = base(), base().solve(), (np.arange(BURN + NOBS) < BURN + NOBS // 2)[:, None]
    persistent, small, forward = (designs()[number - 1] for number in (5, 15, 2))
    return {
        "no break": (model, lambda rng: simulate(truth, rng, NOBS)),
        "persistence 0.97 and 0.95": (model, lambda rng: simulate(persistent.solution, rng, NOBS)),
        "a rule on expected inflation": (forward.model, lambda rng: simulate(forward.solution, rng, NOBS)),
        "t(5) shocks": (model, with_sizes(truth, lambda rng: np.sqrt(3 / rng.chisquare(5, (BURN + NOBS, 3))))),
        "GARCH shocks": (model, lambda rng: garch(truth, rng, NOBS)),
        "shocks three times as large at first": (model, lambda rng: variance_break(truth, rng, NOBS)),
        "policy shocks 1.5 times as large at first": (model, with_sizes(truth, lambda _: 1 + early * [0, 0, 0.5])),
        "open economy, GARCH shocks": (small.model, lambda rng: garch(small.solution, rng, NOBS)),
        "power: phi_pi goes from 1.2 to 2.4": (model, changing({"phi_pi": 1.2, "phi_pi.new": 2.4})),
        "power: and the shocks halve": (
            model,
            changing({"phi_pi": 1.2, "phi_pi.new": 2.4} | {f"sigma.{name}.new": 0.15 for name in ("y", "pi", "R")}),
        ),
    }


def draw(name: str, sample: int) -> LREModel:
    warnings.simplefilter("ignore")
    model, sampler = (every := economies())[name]
    return model.with_data(sampler(np.random.default_rng([SEED, list(every).index(name), sample])))


def known_date(name: str, sample: int) -> list[bool]:
    model, found = draw(name, sample), []
    narrow = model.fit("ml", n_starts=STARTS)
    for names in (["phi_pi"], ["phi_pi", "rho", "ar.y"], ["sigma.*"]):
        wider = model.with_breaks({NOBS // 2: names})
        start = {one: narrow.params[one.removesuffix(f".{NOBS // 2}")] for one in wider.param_names}
        test = wider.fit("ml", start=start, n_starts=STARTS).compare_lr_test(narrow)
        found += [test.pvalue <= LEVEL, test.asymptotic_pvalue <= LEVEL]
    return found


def unknown_date(name: str, sample: int) -> list[bool]:
    found = draw(name, sample).find_break(["phi_pi"], n_starts=STARTS)
    return [found.pvalue <= LEVEL, NOBS // 2 in found.dates]


def percentages(task: Callable[[str, int], list[Any]], names: list[str], reps: int) -> list[list[str]]:
    rows = []
    for name in names:
        found = Parallel(-1)(delayed(task)(name, sample) for sample in range(reps))
        rows.append([name, *(f"{100 * share:.0f}" for share in np.mean(found, axis=0))])
        print(rows[-1], file=sys.stderr, flush=True)
    return rows


def breaks(reps: int = 300) -> None:
    tested = [f"{what}{how}" for what in ("phi_pi", "three coefficients", "sigma.*") for how in ("", ", chi-squared")]
    show(percentages(known_date, list(economies()), reps), ["economy", *tested])


def search(reps: int = 200) -> None:
    names = [name for name in economies() if not name.startswith(("a rule", "open"))]
    show(percentages(unknown_date, names, reps), ["economy", "rejects", "mid-sample is in `dates`"])


HALVED = {f"sigma.{name}.new": 0.15 for name in ("y", "pi", "R")}
REGIMES = {
    "sunspots, then phi_pi = 1.8": ({"phi_pi": 0.8, "phi_pi.new": 1.8}, True),
    "no change, determinate": ({"phi_pi.new": 1.8}, False),
    "no change, sunspots": ({"phi_pi": 0.8, "phi_pi.new": 0.8}, True),
    "minimum state variable, then phi_pi = 1.8": ({"phi_pi": 0.7, "phi_pi.new": 1.8}, False),
    "determinate, and the shocks halve unmodelled": (HALVED, False),
    "determinate, and persistence falls unmodelled": (
        {"ar.y": 0.9, "ar.pi": 0.8, "ar.y.new": 0.5, "ar.pi.new": 0.4},
        False,
    ),
}


def by_regime(number: int, sample: int) -> dict[str, Any]:
    """Each regime's conclusion, pooled and on its own sample."""
    warnings.simplefilter("ignore")
    values, sunspots = list(REGIMES.values())[number]
    data = changing(values, 80, 180, sunspots)(np.random.default_rng([SEED, number, sample]))
    pooled = base().with_data(data).with_breaks({80: ["phi_pi"]}).determinacy_test(n_jobs=1).by_regime
    apart = [base().with_data(rows).determinacy_test(n_jobs=1).conclusion for rows in (data[:80], data[80:])]
    return {"number": number, "sample": sample, "pooled": list(pooled), "apart": apart}


def conclusions(reps: int = 100, *numbers: int) -> None:
    rows, wanted = [], [(number, sample) for sample in range(reps) for number in numbers or range(len(REGIMES))]
    for number, found in kept_rows(by_regime, wanted).groupby("number"):
        name, (values, _) = list(REGIMES.items())[number]
        for regime, phi in enumerate(("phi_pi", "phi_pi.new")):
            words = ("determinate", "indeterminate")[:: 1 if values.get(phi, 1.8) > 1 else -1]
            shares = [(found[how].str[regime] == word).mean() for how in ("pooled", "apart") for word in words]
            rows.append([name, len(found), regime + 1, *(f"{100 * share:.0f}" for share in shares)])
    show(rows, ["economy", "samples", "regime", "pooled: right", "wrong", "apart: right", "wrong"])


def seconds(model: LREModel, likelihood: str = "exact") -> float:
    """For the likelihood and its gradient, as a search gets them."""
    spec = source_of(model).spec
    theta, free = spec.system.parameters.values, spec.system.parameters.free
    objective, grad = (
        spec.likelihood(choose_likelihood(likelihood))[0].objective(theta, free, "any"),
        np.zeros(len(free)),
    )
    assert np.isfinite(objective(x := theta[free], grad))
    return min(timeit.repeat(lambda: objective(x, grad), number=200, repeat=9)) / 200


def cost() -> None:
    warnings.simplefilter("ignore")
    model, change = base().with_data(base().solve().simulate(180, seed=0)), {80: ["phi_pi", "sigma.*"]}
    sunspots = model.with_sunspots(["pi"], params={"phi_pi": 0.8})
    pairs = {
        "two regimes, exact": (model.with_breaks(change), model, "exact"),
        "two regimes, conditional": (model.with_breaks(change), model, "conditional"),
        "sunspots, then determinate": (sunspots.with_breaks(change, params={"phi_pi.80": 1.8}), sunspots, "exact"),
    }
    for name, trend in (
        ("a unit root", "tau = ONE*L.tau + u"),
        ("an I(2) trend", "tau = ONE*L.tau + L.g + u; g = ONE*L.g + v"),
    ):
        options = {"latent": ["tau", "c", "g"][: 2 + ("g" in trend)], "shocks": ["e", "u", "v"][: 2 + ("g" in trend)]}
        formula, data = f"y = tau + c; c = {{r=0.7}}*L.c + e; {trend}", model.data[["y"]].cumsum()
        one, other = (LREModel.from_formula(formula.replace("ONE", root), data, **options) for root in ("1", "0.9"))
        pairs[name] = (one, other, "exact")
    rows = [
        [name, f"{1e6 * seconds(one, kind):.0f}", f"{seconds(one, kind) / seconds(other, kind):.1f}"]
        for name, (one, other, kind) in pairs.items()
    ]
    show(rows, ["likelihood and gradient", "microseconds", "against one stationary regime"])


if __name__ == "__main__":
    {"cost": cost, "breaks": breaks, "search": search, "conclusions": conclusions}[sys.argv[1]](*map(int, sys.argv[2:]))
