"""How often the break tests and Anderson-Rubin reject at 5%, and how often a 90% S-set covers the truth.

Usage: sizes.py [samples] [var | model | anderson_rubin | s_set]. To save time each bootstrap has 19 or 99 draws, with
which a p-value of at most 0.05 is still a 5% test.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from designs import BASE, VALUES, base, designs, simulate, variance_break
from joblib import Parallel, delayed

import nkdet

SEED, ALPHA = 2026, 0.05
LONG_LEADS = BASE.replace("phi_pi*pi", "phi_pi*(F.pi + F2.pi + F3.pi + F4.pi)/4")


def var_break(order: int, own_residuals: bool, shift: float, rng: np.random.Generator) -> dict[str, float]:
    """On samples from the VAR fitted to Cho and Moreno's data. In the second half each own lag falls by `shift`."""
    data = nkdet.datasets.load("cho_moreno")
    values, n = data.to_numpy().copy(), data.shape[1]
    lags = np.hstack([values[order - lag : -lag] for lag in range(1, order + 1)] + [np.ones((len(values) - order, 1))])
    slopes = np.linalg.lstsq(lags, values[order:], rcond=None)[0]
    resid, means = values[order:] - lags @ slopes, values.mean(axis=0)
    if own_residuals:
        shocks = resid * rng.choice([-1, 1], (len(resid), 1))
    else:
        shocks = rng.multivariate_normal(np.zeros(n), np.cov(resid.T), len(resid))
    for t in range(order, len(values)):
        values[t] = np.r_[values[t - order : t][::-1].ravel(), 1] @ slopes + shocks[t - order]
        values[t] -= shift * (t > len(values) / 2) * (values[t - 1] - means)
    test = nkdet.var_break_test(pd.DataFrame(values, columns=data.columns), order, bootstrap=19, seed=rng, n_jobs=1)
    return {"asymptotic": test.asymptotic_pvalue, "bootstrap": test.pvalue}


def model_break(phis: tuple[float, float], late_size: float, rng: np.random.Generator) -> dict[str, float]:
    model = base()
    halves = [
        simulate(model.solve({"phi_pi": phi}), rng, 100, size) for phi, size in zip(phis, (1, late_size), strict=True)
    ]
    data = pd.concat(halves, ignore_index=True)
    if phis[0] == phis[1]:
        sizes = np.r_[np.ones(400), np.full(100, late_size)][:, None]
        data = simulate(model.solve({"phi_pi": phis[0]}), rng, 200, sizes)
    test = model.with_data(data).break_test(100, bootstrap=19, n_starts=24, seed=rng, n_jobs=1)
    steps = {"D": test.d_test, "O": test.o_test}
    return {f"{name} asymptotic": one.asymptotic_pvalue for name, one in steps.items()} | {
        f"{name} bootstrap": one.pvalue for name, one in steps.items()
    }


def anderson_rubin(
    formula: str, sampler: Callable, truth: dict[str, float], options: dict, rng: np.random.Generator
) -> dict[str, float]:
    model = base(formula)
    test = partial(model.with_data(sampler(model.solve(truth), rng, 150)).anderson_rubin_test, seed=rng, **options)
    null = {name: value for name, value in truth.items() if name != "phi_pi"}
    plain, hac = test(VALUES | null, bootstrap=99), test(VALUES | null, cov_type="hac", bootstrap=99)
    return {
        "the paper's": plain.asymptotic_pvalue,
        "the paper's, bootstrap": plain.pvalue,
        "hac, asymptotic": hac.asymptotic_pvalue,
        "hac": hac.pvalue,
    }


def s_set(number: int, rng: np.random.Generator) -> dict[str, float]:
    """Halved p-values, so that 5% stands for a 90% set that misses the truth."""
    design = designs()[number - 1]
    model, truth = design.draw(rng), {name: [design.solution.params[name]] for name in ("phi_pi", "phi_y")}
    choices = {
        "default": {},
        "weight='ma'": {"weight": "ma"},
        "weight='ma', bootstrap": {"weight": "ma", "bootstrap": 99},
    }
    found = {}
    for label, options in choices.items():
        fit = model.fit(n_starts=12, weight=options.get("weight", "hac"))
        one = fit.robust_confidence_set(truth, n_starts=3, seed=rng, n_jobs=1, bootstrap=options.get("bootstrap", 0))
        found[label] = one.table["pvalue"].iloc[0] / 2
    return found


ALONE, FOUR, PERSISTENT = {"equations": ["R"]}, {"instruments": 4}, {"ar.y": 0.95, "ar.pi": 0.9}
STUDIES = {
    "var": {
        "VAR(1), Gaussian": partial(var_break, 1, False, 0),
        "VAR(3), Gaussian": partial(var_break, 3, False, 0),
        "VAR(1), own residuals": partial(var_break, 1, True, 0),
        "VAR(3), own residuals": partial(var_break, 3, True, 0),
        "power: VAR(1), own lags fall by 0.3": partial(var_break, 1, False, 0.3),
    },
    "model": {
        "no break": partial(model_break, (1.8, 1.8), 1),
        "the shocks halve": partial(model_break, (1.8, 1.8), 0.5),
        "power: phi_pi from 1.2 to 2.4": partial(model_break, (1.2, 2.4), 1),
    },
    "anderson_rubin": {
        "one lead": partial(anderson_rubin, BASE, simulate, {}, {}),
        "one lead, a variance break": partial(anderson_rubin, BASE, variance_break, {}, {}),
        "one lead, persistent": partial(anderson_rubin, BASE, simulate, PERSISTENT, {}),
        "four leads, the rule alone": partial(anderson_rubin, LONG_LEADS, simulate, {}, ALONE),
        "four leads, instruments=4": partial(anderson_rubin, LONG_LEADS, simulate, {}, FOUR),
        "power: one lead, phi_pi is 3": partial(anderson_rubin, BASE, simulate, {"phi_pi": 3.0}, {}),
    },
    "s_set": {"base": partial(s_set, 1), "a variance break": partial(s_set, 4), "persistent": partial(s_set, 5)},
}


def one(study: Callable, sample: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    return study(np.random.default_rng([SEED, sample]))


def main(reps: str = "500", *names: str) -> None:
    for name in names or STUDIES:
        for label, study in STUDIES[name].items():
            pvalues = pd.DataFrame(Parallel(-1)(delayed(one)(study, sample) for sample in range(int(reps))))
            print(name, "|", label, "|", (100 * (pvalues <= ALPHA).mean()).round(1).to_dict(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
