"""The size of `robust_test`, and the length and cost of `robust_conf_int`.

Usage: weak_identification.py sizes [samples] | lengths [samples] | cost

`sizes` keeps finished samples in the file that the variable NKDET_KEEP names, if it is set.
"""

from __future__ import annotations

import functools
import sys
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from common import kept_rows, seconds, show
from designs import BASE, base, garch, open_economy, simulate, variance_break
from joblib import Parallel, delayed

from nkdet import LREModel
from nkdet.analysis.robust.inversion import NULL_STARTS, under_null
from nkdet.analysis.robust.statistics import Tests
from nkdet.analysis.source import source_of
from nkdet.replications.parallel import Streams

SEED, NOBS, LEVEL = 2028, 120, 0.05
HYBRID = "pi = {forward=0.6}*F.pi + (0.99 - forward)*L.pi + {kappa=0.05}*x"
PURE = "pi = {forward=0.6}*F.pi + {kappa=0.3}*x"
RULE = "R = {rho=0.7}*L.R + (1 - rho)*({phi_pi=1.8}*F.pi + {phi_y=0.4}*y)"


class Design(NamedTuple):
    """A model or one equation, the economy that makes its data, and a true null."""

    model: LREModel | str
    solution: Any
    sampler: Any
    null: dict[str, float]
    instruments: int | None = None


def curve(formula: str, first: float, second: float) -> Any:
    """With a forcing variable whose second lag is what identifies the pure curve."""
    return LREModel.from_formula(f"{formula}; x = {first}*L.x + {second}*L2.x", fixed={"corr.pi.x": 0.7}).solve()


def designs() -> dict[str, Design]:
    model, small, phi = base(), open_economy(), {"phi_pi": 1.8}
    flat = model.solve({"kappa": 0.005, "ar.y": 0, "ar.pi": 0, "ar.R": 0})
    forward = base(BASE.replace("phi_pi*pi", "phi_pi*F.pi")).solve({"ar.R": 0})
    return {
        "base economy": Design(model, model.solve(), simulate, phi),
        "and a fall in volatility": Design(model, model.solve(), variance_break, phi),
        "persistence 0.97 and 0.95": Design(model, model.solve({"ar.y": 0.97, "ar.pi": 0.95}), simulate, phi),
        "weak: a flat Phillips curve, iid shocks": Design(model, flat, simulate, phi),
        "open economy, GARCH, habits": Design(small, small.solve(), garch, {"h": 0.5}),
        "a rule alone, four lags, GARCH": Design(RULE, forward, garch, phi, 4),
        "a hybrid curve alone, strong": Design(HYBRID, curve(HYBRID, 1.485, -0.65), simulate, {"forward": 0.6}, 3),
        "a pure curve, weak, GARCH": Design(PURE, curve(PURE, 0.85, -0.1), garch, {"forward": 0.6}, 3),
        "not identified, a fall in volatility": Design(PURE, curve(PURE, 0.8, 0), variance_break, {"forward": 0.6}, 3),
    }


def draw(number: int, sample: int) -> tuple[Design, LREModel]:
    warnings.simplefilter("ignore")
    design = list(designs().values())[number]
    data = design.sampler(design.solution, np.random.default_rng([SEED, number, sample]), NOBS)
    is_text = isinstance(design.model, str)
    return design, LREModel.from_formula(design.model, data) if is_text else design.model.with_data(data)


def pvalues(number: int, sample: int) -> dict[str, float]:
    """As `robust_test` gives them, but from one bootstrap and one search."""
    design, model = draw(number, sample)
    fit, (name, value), streams = model.fit(instruments=design.instruments), *design.null.items(), Streams(sample)
    test = Tests(source_of(fit), "clr", streams, {}).of([name])
    found = under_null(test.restriction, np.array([value]), source_of(fit).own.optima, NULL_STARTS, streams)
    row = {statistic: replace(test, statistic=statistic)(found).pvalue for statistic in ("clr", "k", "s")}
    row["clr, no bootstrap"] = test(found).asymptotic_pvalue
    row["Wald"] = float(abs(fit.params[name] - value) < 1.96 * fit.bse[name] or np.isnan(fit.bse[name]))
    parametric = model.fit(instruments=design.instruments, weight="ma", n_starts=30)
    row["clr, ma"] = parametric.robust_test(design.null, bootstrap=199, seed=sample).pvalue
    if not isinstance(design.model, str):
        row["lm"] = model.fit("ml", n_starts=12).robust_test(design.null).pvalue
    return {"number": number, "sample": sample} | row


def sizes(reps: int = 200) -> None:
    found = kept_rows(pvalues, [(number, sample) for sample in range(reps) for number in range(len(designs()))])
    columns = ["clr, ma", "clr", "k", "s", "clr, no bootstrap", "lm", "Wald"]
    rows = [
        [name, *(f"{100 * (own[one] <= LEVEL).mean():.1f}" if own[one].notna().any() else "" for one in columns)]
        for name, (_, own) in zip(designs(), found.groupby("number"), strict=True)
    ]
    show(rows, ["rejections of a true null, %", *columns])


def intervals(sample: int) -> list[list[float]]:
    """For phi_pi: the span of each set, its length, and how many of its ends have the level as their p-value."""
    model, rows = draw(0, sample)[1], []
    gmm, parametric, ml = model.fit(), model.fit(weight="ma"), model.fit("ml")
    for fit, statistic in ((parametric, "clr"), (parametric, "s"), (gmm, "clr"), (gmm, "s"), (ml, "lm")):
        options = {} if fit is ml else {"bootstrap": 199}
        pieces = fit.robust_conf_int("phi_pi", statistic=statistic, **options).loc["phi_pi", "pieces"]
        ends = [end for piece in pieces for end in piece if 0 < end < 6] if not rows else []
        exact = [abs(fit.robust_test({"phi_pi": end}, **options).pvalue - LEVEL) < 1e-3 for end in ends]
        rows.append([np.ptp(pieces) if pieces else 0, sum(high - low for low, high in pieces), len(ends), sum(exact)])
    return rows


def lengths(reps: int = 60) -> None:
    found = np.array(Parallel(-1)(delayed(intervals)(sample) for sample in range(reps)))
    names = ["clr, ma", "s, ma", "clr", "s", "lm"]
    rows = [[name, *np.median(found[:, j, :2], axis=0).round(2)] for j, name in enumerate(names)]
    show(rows, ["95% sets for phi_pi in (0, 6)", "median span", "median length"])
    print(
        f"\nThe p-value is within 0.001 of the level at {found[:, 0, 3].sum():.0f} of {found[:, 0, 2].sum():.0f} ends."
    )


def cost() -> None:
    rows = []
    for sample in range(5):
        fit = (model := draw(0, sample)[1]).fit()
        times = [seconds(functools.partial(fit.robust_conf_int, bootstrap=draws, n_jobs=1), 3) for draws in (0, 499)]
        rows.append([sample, *(f"{time / seconds(model.fit, 5):.0f}" for time in times)])
    show(rows, ["sample", "ten intervals over the fit", "with the bootstrap"])


if __name__ == "__main__":
    {"sizes": sizes, "lengths": lengths, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
