"""Fanelli's Tables 1 to 8: the Monte Carlo study of the joint test, and its use on US data."""

from __future__ import annotations

import functools
from typing import Any

import pandas as pd
from common import beside, columns, options, say, show

import nkdet
from nkdet import LREModel

MODEL = nkdet.models.fanelli(common_ar=True)
TABLE_1 = MODEL.start_params.filter(regex="^(?!sigma)").to_dict()
TABLE_2, TABLE_3 = {"l_pi": 1.03}, {"l_y": 0.10, "l_pi": 0.80}
# His equation (41): the equations with the disturbances' persistence taken out, and a third lag of each series.
EXTRA_LAG = LREModel.from_formula(
    """
    y  = w_f*F.y + (1 - w_f)*L.y - delta*(R - F.pi) + mu*L3.y +
         rho*(L.y - w_f*y - (1 - w_f)*L2.y + delta*(L.R - pi))
    pi = g_f*F.pi + (1 - g_f)*L.pi + slope*y + mu*L3.pi + rho*(L.pi - g_f*pi - (1 - g_f)*L2.pi - slope*L.y)
    R  = l_i*L.R + (1 - l_i)*(l_pi*pi + l_y*y) + mu*L3.R + rho*L.(R - l_i*L.R - (1 - l_i)*(l_pi*pi + l_y*y))
    """,
    params=TABLE_1 | {"mu": 0.0},
)
RATES = ["LM-CER", "LM-AC", "J", "J then LM-CER", "J then LM-AC"]
# For each table: the radius; the ML means and s.d.; the GMM means and s.d.; the rejection rates.
PUBLISHED = {
    1: (
        0.91,
        [0.052, 0.513, 0.243, 0.572, 0.751, 0.200, 1.432, 0.238],
        [0.011, 0.071, 0.043, 0.033, 0.040, 0.125, 0.345, 0.060],
        [0.055, 0.491, 0.256, 0.565, 0.749, 0.158, 1.524, 0.247],
        [0.012, 0.068, 0.040, 0.070, 0.041, 0.138, 0.379, 0.085],
        [0.050, 0.055, 0.010, 0.030, 0.033],
    ),
    2: (
        0.99,
        [0.052, 0.508, 0.246, 0.574, 0.742, 0.208, 0.896, 0.241],
        [0.009, 0.059, 0.036, 0.030, 0.038, 0.120, 0.331, 0.059],
        [0.055, 0.493, 0.255, 0.567, 0.744, 0.201, 0.921, 0.245],
        [0.010, 0.057, 0.034, 0.066, 0.037, 0.111, 0.315, 0.080],
        [0.086, 0.052, 0.010, 0.049, 0.033],
    ),
    3: (
        1.0509,
        [0.050, 0.477, 0.245, 0.556, 0.786, 0.264, 0.639, 0.484],
        [0.010, 0.058, 0.030, 0.030, 0.061, 0.238, 0.328, 0.109],
        [0.052, 0.489, 0.256, 0.584, 0.746, 0.127, 0.738, 0.274],
        [0.014, 0.052, 0.029, 0.057, 0.037, 0.074, 0.147, 0.088],
        [0.940, 1.000, 0.051, 0.920, 0.999],
    ),
}
TABLE_4 = {
    (150, -0.5): (0.940, 1.000, 0.920, 0.999),
    (150, 0.5): (0.858, 0.384, 0.817, 0.267),
    (150, -0.8): (0.954, 1.000, 0.944, 1.000),
    (150, 0.8): (0.861, 0.583, 0.804, 0.458),
    (150, 0.99): (0.139, 0.055, 0.106, 0.030),
    (150, -15): (0.975, 0.367, 0.971, 0.257),
    (150, 15): (0.970, 0.122, 0.969, 0.065),
    (70, -0.5): (0.777, 0.852, 0.719, 0.788),
    (70, 0.5): (0.677, 0.150, 0.602, 0.083),
    (70, -0.8): (0.861, 0.947, 0.820, 0.916),
    (70, 0.8): (0.452, 0.236, 0.337, 0.139),
    (70, 0.99): (None, None, None, None),
    (70, -15): (0.931, 0.157, 0.912, 0.085),
    (70, 15): (0.934, 0.066, 0.909, 0.031),
}
TABLE_5 = {
    (150, -0.5): (1.000, 1.000, 1.000, 1.000),
    (150, -0.4): (0.990, 1.000, 0.994, 0.983),
    (150, -0.3): (0.789, 1.000, 0.962, 0.723),
    (150, -0.2): (0.260, 0.762, 0.621, 0.200),
    (150, -0.1): (0.070, 0.122, 0.092, 0.053),
    (70, -0.5): (0.970, 1.000, 0.989, 0.954),
    (70, -0.4): (0.786, 0.988, 0.739, 0.710),
    (70, -0.3): (0.414, 0.857, 0.590, 0.326),
    (70, -0.2): (0.147, 0.367, 0.226, 0.109),
    (70, -0.1): (0.058, 0.110, 0.078, 0.044),
}
PERIODS = {
    "1960Q1-1979Q2": ("1960Q1", "1979Q2"),
    "1979Q3-1997Q4": ("1979Q3", "1997Q4"),
    "1960Q1-1997Q4": ("1960Q1", "1997Q4"),
}
# For each period: the GMM estimates and errors, the ML estimates and errors; then J, LM-CER and the radius.
TABLE_6 = [
    columns(
        [0.761, 0.954, 0.795, 1.504, 0.619, 0.888, 0.494, 0.178],
        [0.138, 0.374, 0.077, 0.473, 0.329, 0.105, 0.216, 0.136],
        [0.629, -0.270, 0.831, 1.838, 0.498, 0.892, 0.931, 0.102],
        [0.264, 0.177, 0.082, 0.807, 0.288, 0.146, 0.171, 0.139],
    ),
    columns(
        [0.631, 1.145, 0.899, 1.545, 0.960, 0.997, 0.520, -0.047],
        [0.153, 0.498, 0.029, 0.565, 0.315, 0.061, 0.334, 0.067],
        [0.805, -0.092, 0.931, 1.388, 0.491, 0.974, 0.585, -0.115],
        [0.147, 0.271, 0.059, 1.010, 0.497, 0.083, 0.148, 0.077],
    ),
    columns(
        [0.694, 0.887, 0.879, 1.778, 0.737, 0.965, 0.424, 0.052],
        [0.126, 0.330, 0.041, 0.522, 0.386, 0.073, 0.205, 0.095],
        [0.508, -0.109, 0.906, 1.711, 0.000, 0.874, 0.833, -0.077],
        [0.182, 0.231, 0.049, 0.813, 0.334, 0.083, 0.175, 0.086],
    ),
]
TABLE_6_TESTS = columns(
    [12.59, 0.182, 30.60, 0.0, 0.973, "indeterminate"],
    [60.58, 0.0, 39.70, 0.0, 1.003, "misspecified"],
    [40.27, 0.0, 63.73, 0.0, "-", "misspecified"],
)
TABLE_8 = [
    columns(
        [7.97, 8.23, 8.62, 0.87, 1.21, 0.66, 1.61, 0.02, 14.24, 0.03, 0.91, None, None],
        [7.77, 8.14, 8.70, 0.86, 1.16, 0.60, 1.04, 0.43, 13.26, 0.04, 0.91, 33.49, 0.0],
    ),
    columns(
        [8.58, 8.84, 9.24, 0.61, 1.67, 1.07, 1.96, 0.00, 25.00, 0.00, 0.86, None, None],
        [8.35, 8.73, 9.31, 0.58, 1.48, 1.01, 1.96, 0.00, 25.82, 0.00, 0.88, 30.32, 0.0],
    ),
]


def solution(table: int, value: float | None = None) -> Any:
    """The process behind a table. `value` is kappa in Tables 3 and 4, and mu in Table 5."""
    if table == 5:
        return EXTRA_LAG.solve({"mu": value})
    return MODEL.solve(TABLE_3).equilibrium(kappa=value) if table >= 3 else MODEL.solve(TABLE_2 if table == 2 else None)


def monte_carlo(reps: int, **effort: Any) -> None:
    @functools.cache
    def study(table: int, value: float | None, nobs: int, weight: str = "ma") -> Any:
        truth = solution(table, value)
        return None if truth.selection == "none" else MODEL.monte_carlo(truth, nobs, reps=reps, weight=weight, **effort)

    def rates(found: Any, names: list[str]) -> pd.Series:
        return pd.Series(index=names, dtype=float) if found is None else found.rejection_rates.loc[names, "frequency"]

    for table, (radius, *estimates, rejections) in PUBLISHED.items():
        kappa = -0.5 if table == 3 else None
        found = study(table, kappa, 150)
        ours = found.estimates[["ML mean", "ML std", "GMM mean", "GMM std"]]
        show(
            f"Table {table}: spectral radius {found.solution.spectral_radius:.4f} (paper {radius})",
            beside(ours, columns(*estimates)),
            note="""The mean and spread of the estimates over the samples. A radius below 1 is determinate: well
            inside in Table 1, and barely in Table 2. Table 3 is indeterminate, where only GMM is consistent.""",
        )
        bartlett = study(table, kappa, 150, "hac").rejection_rates.loc[RATES, "frequency"]
        rejected = found.rejection_rates.loc[RATES].assign(**{"paper": rejections, "with Bartlett weights": bartlett})
        show(
            f"Table {table}: rejections at 5%, in {reps} samples of 150 ({found.n_failed} failed)",
            rejected,
            note="""Under determinacy every rate should be near 0.05. Under indeterminacy that of J should be, and the
            others near 1.""",
        )
    meanings = {
        3: "The share of samples rejected. kappa picks the equilibrium, and at 1 it looks like a determinate one.",
        5: "The share of samples rejected. The model lacks the data's third lag, of size mu, so J should reject.",
    }
    for title, table, published, names in (
        ("Table 4: power against indeterminacy, by T and kappa", 3, TABLE_4, ["LM-CER", "LM-AC", *RATES[3:]]),
        ("Table 5: power against an omitted lag, by T and mu", 5, TABLE_5, ["J", "LM-CER", *RATES[3:]]),
    ):
        ours = pd.DataFrame({(nobs, value): rates(study(table, value, nobs), names) for nobs, value in published}).T
        failed = [str(found.n_failed) if (found := study(table, value, nobs)) else "-" for nobs, value in published]
        both = beside(ours, list(published.values()))
        both["failed", "ours"] = failed
        show(title, both, note=meanings[table])
    designs = {
        "Table 1": (1, None),
        "Table 2": (2, None),
        "kappa = 0.99": (3, 0.99),
        "mu = -0.5": (5, -0.5),
        "mu = -0.1": (5, -0.1),
    }
    above = {
        name: (found := study(*design, 150)) and found.radius_above_one.loc["GMM", "frequency"]
        for name, design in designs.items()
    }
    show(
        "Table 7: how often the radius at the GMM estimate exceeds 1",
        beside({"frequency": above}, [0.11, 0.59, 0.63, 0.74, 0.51]),
        note="""Only the third design is indeterminate, so the point estimate alone often gives the wrong region.""",
    )


def us_model(sample: tuple[str, str]) -> LREModel:
    return LREModel.from_formula(
        nkdet.models.fanelli().formula.replace(
            "g_f*F.pi + (1 - g_f)*L.pi", "(beta*F.pi + index*L.pi)/(1 + beta*index)"
        ),
        nkdet.datasets.load("lubik_schorfheide"),
        params={"w_f": 0.7, "index": 0.5, "l_i": 0.8, "l_y": 1.0, "l_pi": 1.0},
        fixed={"beta": 0.99, "delta": 0.125, "slope": 0.05},
        bounds={"l_i": (0, 0.99), "l_y": (0, 10), "l_pi": (0, 10), "w_f": (0, 1), "index": (-0.9, 3)},
        errors="ar1",
        sample=sample,
    )


def us_data(draws: int) -> None:
    tests = {}
    for (label, sample), published in zip(PERIODS.items(), TABLE_6, strict=True):
        test = us_model(sample).determinacy_test(weight="ma")
        gmm, ml, j, lm = test.gmm, test.ml, test.j_test, test.lm_test
        ours = pd.DataFrame({"GMM": gmm.params, "its s.e.": gmm.bse, "ML": ml.params, "its s.e. ": ml.bse}).loc[
            gmm.params.index
        ]
        show(
            f"Table 6, {label}",
            beside(ours, published),
            note="""GMM uses the equations alone, and ML also imposes the determinate solution. l_pi is the rule's
            response to inflation.""",
        )
        tests[label] = {"J": j.stat, "J p-value": j.pvalue, "LM-CER": lm.stat, "LM p-value": lm.pvalue}
        tests[label] |= {"radius at GMM": gmm.solution.spectral_radius, "verdict": test.verdict}
    show(
        "Table 6: tests",
        beside(tests, TABLE_6_TESTS),
        note="""The verdict is misspecified if J rejects at 2.5%, and indeterminate if only LM-CER does.""",
    )
    found = gmm.break_test("1979Q3", bootstrap=draws)
    breaks = pd.DataFrame(
        {test.name: (test.stat, test.asymptotic_pvalue) for test in (found.d_test, found.o_test)},
        index=["statistic", "p-value"],
    )
    show(
        "Table 6: a break in 1979Q3",
        beside(breaks, columns([5.75, 0.76], [34.52, 0.01])),
        note="""D tests that the parameters are the same before and after, and O that the equations hold in both
        periods. These p-values are asymptotic.""",
    )
    print(f"Bootstrap p-values: D {found.d_test.pvalue:.3f}, O {found.o_test.pvalue:.3f}")
    for (label, sample), published in zip(PERIODS.items(), TABLE_8, strict=False):
        show(
            f"Table 8, {label}",
            beside(nkdet.var_evidence(us_model(sample).data), published),
            2,
            note="""A determinate model implies a VAR(2). Data that need a third lag point to indeterminacy, or to
            dynamics that the model lacks.""",
        )


def main() -> None:
    chosen = options(__doc__)
    monte_carlo(**({"reps": 2, "n_starts": 3} if chosen.quick else {"reps": 1000}))
    us_data(19 if chosen.quick else 999)
    say("""Differences. J is continuously updated with weight='ma', where the paper approximates the moving average
        by a long autoregression, and every fit here is the best of several starts. LM-CER has more power against
        indeterminacy than the paper reports. Table 5 follows his equation (41) literally; a dash marks a mu that
        then has no stable solution, and the others are far easier to detect than in the paper, so his design must
        have differed. Table 6 has his verdicts but not his estimates: the data are a 2022 vintage, and the criteria
        have several optima. His p-value for J = 12.59 is that of 9 degrees of freedom, where 18 moments less 8
        parameters leave 10. His text gives the root 1.059, where Table 3's 1.0509 is right.""")


if __name__ == "__main__":
    main()
