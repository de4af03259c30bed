"""Castelnuovo and Fanelli's Tables 1 and 2 on the bundled data."""

from __future__ import annotations

import numpy as np
import pandas as pd
from common import beside, columns, interval, options, save, say, show

import nkdet
from nkdet import LREModel

SAMPLES = {"1954Q3-1979Q2": ("1954Q3", "1979Q2"), "1985Q1-2008Q3": ("1985Q1", "2008Q3")}
BENATI_SURICO = {"gamma": 0.74, "rho": 0.59, "ar.y": 0.80, "ar.pi": 0.42, "ar.R": 0.40}
TABLE_1 = {
    "1954Q3-1979Q2": columns(
        [0.50, 0.43, 0.06, 0.93, 0.06, 0.67, 0.67],
        [0.03, 0.01, 0.04, 0.12, 0.15, 0.11, 0.07],
        [0.73, 0.60, 0.14, 1.34, 0.85, 0.82, 0.71],
        [0.02, 0.05, 0.51, 0.75, 0.02, 0.11, 0.01],
    ),
    "1985Q1-2008Q3": columns(
        [0.35, 0.87, 0.27, 2.98, 0.16, 0.70, 0.60],
        [0.08, 0.04, 0.11, 1.32, 1.22, 0.12, 0.08],
        [0.73, 0.63, 0.28, 4.67, 0.92, 0.94, 0.83],
        [0.01, 0.04, 0.41, 0.97, 0.01, 0.03, 0.01],
    ),
}
TESTS = columns([12.70, 0.31, 45.30, 0.00, "indeterminate"], [17.66, 0.09, 20.50, 0.04, "determinate"])
TABLE_2 = columns(
    ["[0.05, 2.00]", "[0.00, 0.13]", "[0.50, 5.50]", "[0.48, 0.85]", "6.00%", "6.28%", "-", "-"],
    ["[0.15, 0.95]", "[0.09, 0.45]", "[1.50, 5.50]", "[0.80, 5.20]", "0.00%", "0.00%", "-", "-"],
)


def model(sample: tuple[str, str]) -> LREModel:
    stationary = dict.fromkeys(["ar.y", "ar.pi", "ar.R"], (-0.99, 0.99))
    return nkdet.models.castelnuovo_fanelli(sample=sample, bounds=stationary)


def other_p_values(draws: int) -> pd.DataFrame:
    """Beyond the paper: the verdicts under the other weighting, and with bootstrapped p-values."""
    rows = {}
    for label, sample in SAMPLES.items():
        for weight in ("hac", "ma"):
            for name, bootstrap in (("asymptotic", 0), ("bootstrap", draws)) if draws else [("asymptotic", 0)]:
                test = model(sample).determinacy_test(weight=weight, bootstrap=bootstrap)
                rows[label, weight, name] = test.j_test.stat, test.j_test.pvalue, test.lm_test.pvalue, test.verdict
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), ["J", "J p-value", "LM p-value", "verdict"])


def main() -> None:
    chosen = options(__doc__)
    grid = {
        "phi_y": np.linspace(0.05, 2, 6 if chosen.quick else 40),
        "phi_pi": np.linspace(0.5, 5.5, 11 if chosen.quick else 101),
    }
    tests, sets = {}, {}
    for label, sample in SAMPLES.items():
        test = model(sample).determinacy_test(**({"n_starts": 4} if chosen.quick else {}))
        print(f"\nnkdet's own conclusion, {label}: {test.conclusion}. {test.reason}")
        show(
            f"Other choices, {label}",
            test.sensitivity(),
            note="""Each row changes one choice. The conclusion is nkdet's and the verdict is the paper's rule. A
            result that changes from row to row is fragile.""",
        )
        gmm, ml, j, lm = test.gmm, test.ml, test.j_test, test.lm_test
        estimates = pd.DataFrame({"CU-GMM": gmm.params, "its s.e.": gmm.bse, "ML": ml.params, "its s.e. ": ml.bse})
        show(
            f"Table 1, {label}",
            beside(estimates.loc[gmm.params.index], TABLE_1[label]),
            2,
            note="""CU-GMM uses the equations alone, and holds under either kind of equilibrium. ML also imposes the
            determinate solution. An estimate on a bound has no standard error.""",
        )
        tests[label] = {
            "J": j.stat,
            "J p-value": j.pvalue,
            "LM-CER": lm.stat,
            "LM p-value": lm.pvalue,
            "verdict": test.verdict,
        }

        own = gmm.indeterminacy_indicator(grid)
        calibrated = gmm.indeterminacy_indicator(own.confidence_set, at=BENATI_SURICO)
        intervals = {"robust": own.confidence_set.conf_int(), "Wald": gmm.conf_int(0.10)}
        sets[label] = {
            f"{name}, {kind}": interval(ends.loc[name]) for name in grid for kind, ends in intervals.items()
        } | {
            "indicator, own estimates": f"{own.value:.2%}",
            "indicator, Benati-Surico": f"{calibrated.value:.2%}",
            "p-value of determinacy": f"{own.pvalue_determinacy:.3f}",
            "p-value of indeterminacy": f"{own.pvalue_indeterminacy:.3f}",
        }
        save(own.plot(), chosen.output, f"castelnuovo_fanelli_{sample[0][:4]}")
    show(
        "Table 1, tests",
        beside(tests, TESTS),
        2,
        note="""J tests the equations, and LM-CER the determinate solution's restrictions, each at 2.5%. The verdict
        is indeterminate if only the second rejects.""",
    )
    show(
        "Table 2: 90% intervals, and the indicator of indeterminacy",
        beside(sets, TABLE_2),
        note="""The robust intervals hold however weak the identification, and the Wald ones do not. The indicator is
        the share of the robust set that is indeterminate, with the other parameters at our estimates or at
        Benati and Surico's.""",
    )
    show(
        "Beyond the paper: other weights, and the bootstrap",
        other_p_values(0 if chosen.quick else 999),
        note="""The paper's p-values are asymptotic. These show how far its verdicts depend on that, and on the
        weights of J.""",
    )
    say("""Differences. The data are a 2022 vintage. The paper's weighting matrix, V0 + V1 + V1', is not positive
        definite on the first sample, so these use Bartlett weights with one lag. The paper's ML is a grid search
        with rho of at least 0.6, and ours is not. Both verdicts are the paper's.""")
    say("""In the second sample the lowest GMM criterion lies in a corner of the bounds, far from the paper's
        estimate. With the other parameters re-estimated from several starts, the robust set is then far larger
        than the paper's, so its indicator of 0% does not reproduce. The grid of phi_pi starts at 0.5, as the
        paper's Table 2 implies, not at the 0.05 of its text.""")


if __name__ == "__main__":
    main()
