"""Cho and Moreno's Tables 1 to 5, equation (7) and three figures on the bundled data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from common import beside, columns, interval, options, save, say, show

import nkdet
from nkdet import LREModel

NAMES = ["delta", "lambda", "mu", "phi", "rho", "beta", "gamma", "sigma.pi", "sigma.y", "sigma.R"]
ESTIMATES = {
    "linear": [0.5586, 0.0011, 0.4859, 0.0045, 0.8458, 1.6409, 0.6038, 0.4585, 0.3734, 0.7327],
    "quadratic": [0.5585, 0.0011, 0.4810, 0.0054, 0.8419, 1.6413, 0.6126, 0.4588, 0.3766, 0.7305],
    "cbo": [0.5681, -0.0002, 0.4801, 0.0065, 0.8767, 2.1506, 1.0079, 0.4661, 0.3570, 0.7281],
}
ERRORS = columns(
    [0.0168, 0.0011, 0.0339, 0.0051, 0.0519, 0.7725, 0.4145, 0.0396, 0.0326, 0.0555],
    [0.0173, 0.0011, 0.0358, 0.0056, 0.0415, 0.4487, 0.3163, 0.0389, 0.0341, 0.0588],
    [0.0248, 0.0014, 0.0376, 0.0057, 0.0404, 0.5058, 0.4648, 0.0429, 0.0330, 0.0586],
)
SMALL_SAMPLE = columns(
    [0.5256, -0.0010, 0.4195, -0.0055, 0.7441, 0.1267, -0.2086, 0.3809, 0.3096, 0.6239],
    [0.5915, 0.0032, 0.5523, 0.0146, 0.9475, 3.1551, 1.4161, 0.5361, 0.4372, 0.8416],
    [0.5764, 0.0028, 0.4826, 0.0140, 0.8148, 1.9027, 0.6214, 0.4635, 0.3841, 0.7105],
    [0.5239, -0.0034, 0.2386, -0.0065, 0.6629, 0.3983, -0.3402, 0.3956, 0.2996, 0.5399],
    [0.6565, 0.0131, 0.5728, 0.0760, 0.9211, 5.0267, 1.7680, 0.5344, 0.5553, 0.8818],
)
EQUATION_7 = [0.782, 0.056, -0.011, 1.772, 0.106, -0.013, -0.002, 0.961, -0.031, -0.004, 1.870, -0.037]
EQUATION_7 += [0.154, 0.114, 0.838, 0.350, 0.221, 0.991]
AUTOCORRELATIONS = [
    [-0.3213, 0.3555, 0.1138],
    [-0.1596, 0.3798, -0.3057],
    [0.1894, 0.1860, 0.2251],
    [0.1356, -0.0029, 0.2055],
]
LJUNG_BOX = [
    [5.6600, 10.1481, 0.9574],
    [8.6191, 22.1299, 8.1270],
    [11.6441, 24.4316, 11.8207],
    [13.0648, 24.4745, 15.0232],
]
DISTURBANCES: dict[str, dict[str, Any]] = {
    "uncorrelated": {},
    "autocorrelated": {"errors": "var1", "fixed": dict.fromkeys(["ar.pi.R", "ar.y.pi", "ar.R.y", "ar.R.R"], 0.0)},
    "cross-correlated": {"error_cov": "full"},
}
TABLE_4 = columns(
    [33.23, 5, 0.000, 0.000, 6.83, 5.94, 4.54, 12.43, 15.48, 22.61, 0.230, 0.155, 0.052, 0.956, 0.914, 0.731],
    [20.60, 9, 0.015, 0.039, 9.88, 9.03, 4.89, 16.26, 19.83, 25.37, 0.141, 0.089, 0.031, 0.794, 0.644, 0.378],
    [11.99, 2, 0.002, 0.006, 2.58, 1.83, 2.45, 5.87, 7.50, 16.98, 0.162, 0.095, 0.025, 0.956, 0.914, 0.731],
)
ROOTS = columns(
    ["0.7845", "0.8986-0.0348i", "0.8986+0.0348i", "1.0148", "1.0987"],
    ["0.7837", "0.8973-0.0385i", "0.8973+0.0385i", "1.0148", "1.1192"],
    ["0.7608", "0.9110-0.0593i", "0.9110+0.0593i", "0.9970", "1.1419"],
)


def model(gap: str = "linear", **settings: Any) -> LREModel:
    """Their equation (1) prints lambda*y, but their solution and roots come from lambda*(y + L.y)."""
    return nkdet.models.cho_moreno(
        nkdet.datasets.load("cho_moreno", gap=gap),
        lagged_gap=True,
        params=dict(zip(NAMES, ESTIMATES["linear"], strict=True)),
        bounds=dict.fromkeys(["delta", "mu", "rho"], (0.01, 0.99)),
        sample=("1980Q4", "2000Q1"),
        **settings,
    )


def break_dates(draws: int) -> None:
    tests = {
        f"VAR({lags})": nkdet.var_break_test(nkdet.datasets.load("cho_moreno"), lags, bootstrap=draws)
        for lags in (1, 2, 3)
    }
    rows = {name: (test.stat, str(test.date), "{}-{}".format(*test.conf_int(0.10))) for name, test in tests.items()}
    ours = pd.DataFrame(rows, index=["sup-Wald", "date", "90% interval"]).T
    show(
        "Table 1: the break date",
        beside(ours, [(value, "1980Q4", "1980Q3-1981Q1") for value in (72.02, 103.33, 116.86)]),
        2,
        note="""The largest Wald statistic for a break in all the VAR's coefficients, over the dates. The sample below
        starts at that break.""",
    )
    print("Bootstrap p-values:", ", ".join(f"{name} {test.pvalue:.3f}" for name, test in tests.items()))


def residuals(fit: Any) -> None:
    found = fit.diagnostics(lags=4)
    show(
        "Table 3A: autocorrelations of the shocks",
        beside(found.autocorrelations, AUTOCORRELATIONS),
        note="""The model takes the shocks to be unpredictable, so each entry should be within about 0.22 of zero.""",
    )
    pairs = {f"{a}, {b}": found.correlations.loc[a, b] for a, b in (("pi", "y"), ("pi", "R"), ("y", "R"))}
    show(
        "Table 3B: cross-correlations",
        beside({"correlation": pairs}, [0.0736, -0.2306, 0.3027]),
        note="""It also takes them to be uncorrelated with each other.""",
    )
    show(
        "Table 3C: Ljung-Box statistics",
        beside(found.ljung_box.xs("stat", axis=1, level=1), LJUNG_BOX),
        note="""The statistic in row k tests the first k autocorrelations together, against chi-squared with k degrees
        of freedom.""",
    )
    published = [(3.6277, 0.1630), (5.0576, 0.0798), (55.57, 0.0)]
    show(
        "Table 3D: Jarque-Bera tests",
        beside(found.jarque_bera[["stat", "pvalue"]], published),
        note="""A small p-value rejects normality. The bootstrap below resamples the shocks, and does not assume it.""",
    )


def size_and_power(test: Any) -> dict[str, float]:
    row = {
        "LR": test.stat,
        "df": test.df,
        "asymptotic p-value": test.asymptotic_pvalue,
        "bootstrap p-value": test.pvalue,
    }
    row |= test.null_draws.agg(["mean", "median", "std"]).to_dict()
    return row | {
        f"{by_level.name} at {level:.0%}": value
        for by_level in (test.critical_values, test.size, test.power)
        for level, value in by_level.items()
    }


def roots(solutions: dict[str, Any]) -> pd.DataFrame:
    def text(root: complex) -> str:
        return f"{root.real:.4f}" + (f"{root.imag:+.4f}i" if root.imag else "")

    return beside({gap: [text(root) for root in solution.eigenvalues] for gap, solution in solutions.items()}, ROOTS)


def sensitivity(fit: Any, betas: list[float]) -> Any:
    figure = None
    for beta in betas:
        responses = fit.model.solve(fit.params.to_dict() | {"beta": beta}).irf(40)
        figure = responses.plot(figure, labels={"pi": r"$\pi$"}, label=rf"$\beta$ = {beta:.2f}")
    return figure


def main() -> None:
    chosen = options(__doc__)
    break_dates(19 if chosen.quick else 499)
    fits = {gap: model(gap).fit("ml") for gap in ESTIMATES}
    linear = fits["linear"]
    show(
        "Table 2, columns 1-3: estimates, by output gap",
        beside({gap: fit.params for gap, fit in fits.items()}, columns(*ESTIMATES.values())),
        4,
        note="""delta and mu weigh expectations in the Phillips and IS curves, and beta and gamma are the rule's
        responses to inflation and the gap.""",
    )
    show(
        "Table 2, columns 1-3: standard errors",
        beside({gap: fit.bse for gap, fit in fits.items()}, ERRORS),
        4,
        note="""These are asymptotic, from the Hessian. The next table shows how far they mislead in 78 quarters.""",
    )
    tests = {
        name: model(**settings).bootstrap_lr(20 if chosen.quick else 1000) for name, settings in DISTURBANCES.items()
    }
    base = tests["uncorrelated"]
    parts = [linear.conf_int().add_prefix("asymptotic "), base.param_draws.mean().rename("mean"), base.conf_int()]
    show(
        "Table 2, columns 4-6: 95% intervals and bootstrap means",
        beside(pd.concat(parts, axis=1), SMALL_SAMPLE),
        4,
        note="""The first two pairs of columns are the asymptotic interval. The others are the mean and the central
        95% of the estimates in samples drawn from the fitted model.""",
    )

    solution = model().solve()
    at_theirs = np.hstack([solution.coefs[0], solution.impact]).ravel()
    table = linear.reduced_form()[["coef", "std err"]].assign(
        **{"paper": EQUATION_7, "ours at their estimates": at_theirs}
    )
    show(
        "Equation (7): the reduced form, with delta-method errors",
        table,
        note="""Each series on its lags and on the shocks. The last column solves our model at the paper's estimates,
        so it checks the solution apart from the data.""",
    )
    residuals(linear)
    show(
        "Table 4: the likelihood ratio test",
        beside({name: size_and_power(test) for name, test in tests.items()}, TABLE_4),
        note="""The model against an unrestricted VAR, for three kinds of disturbance. Size is how often the
        asymptotic test rejects the true model, and power how often the bootstrap test rejects samples from
        the VAR.""",
    )
    say("Replications that failed: " + ", ".join(f"{test.n_failed} ({name})" for name, test in tests.items()))
    show(
        "Table 5: roots at our estimates",
        roots({gap: fit.solution for gap, fit in fits.items()}),
        note="""The equilibrium is unique if exactly three of the five roots are inside the unit circle. With four
        inside, it is indeterminate.""",
    )
    show(
        "Table 5: roots at their estimates",
        roots({gap: model().solve(dict(zip(NAMES, values, strict=True))) for gap, values in ESTIMATES.items()}),
        note="""The same at the published estimates, which checks the roots apart from the data.""",
    )

    low, high = base.conf_int().loc["beta"]
    save(linear.plot_fit(), chosen.output, "cho_moreno_figure_1")
    save(sensitivity(linear, [linear.params["beta"], low, high]), chosen.output, "cho_moreno_figure_2")
    for name in ("uncorrelated", "autocorrelated"):
        save(tests[name].plot(), chosen.output, f"cho_moreno_figure_3_{name}")
    say(f"""Differences. The data are a 2022 vintage, in which inflation has been revised to be much smoother: its
        shock is smaller, and the model is rejected less strongly. At the paper's own estimates the reduced form and
        roots agree to rounding. The break date is the same, and our interval for it is a quarter wider each way. The
        weights delta, mu and rho are kept between 0.01 and 0.99. As in the paper, the asymptotic test rejects too
        often and beta's small-sample interval, {interval((low, high))}, takes in 1. The paper's power in its third
        panel repeats that of its first.""")


if __name__ == "__main__":
    main()
