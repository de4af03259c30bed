"""How often each step of Fanelli's test rejects a true null at 5%, with and without the bootstrap.

By the warp-speed method: one bootstrap draw for each sample (Giacomini, Politis and White, 2013).
"""

from __future__ import annotations

import warnings

import numpy as np
from common import show
from designs import designs
from joblib import Parallel, delayed

REPS, SEED, ALPHA = 500, 2026, 0.05


def one(number: int, sample: int) -> list[list[float]]:
    """For each step: the statistic, its asymptotic p-value and its draw."""
    warnings.simplefilter("ignore")
    model = designs()[number - 1].draw(np.random.default_rng([SEED, number, sample]))
    try:
        test = model.determinacy_test(bootstrap=1, n_starts=24, seed=sample, n_jobs=1)
    except ValueError:
        return [[np.nan] * 3] * 2
    steps = zip((test.j_test, test.lm_test), test.draws.iloc[0], strict=True)
    return [[step.stat, step.asymptotic_pvalue, draw] for step, draw in steps]


def main() -> None:
    rows = []
    for number in (1, 4):
        found = np.array(Parallel(-1)(delayed(one)(number, sample) for sample in range(REPS)))
        done = found[~np.isnan(found).any(axis=(1, 2))]
        for name, (stats, pvalues, draws) in zip(("J", "LM-CER"), done.transpose(1, 2, 0), strict=True):
            rates = np.mean(pvalues < ALPHA), np.mean(stats > np.quantile(draws, 1 - ALPHA))
            rows.append([designs()[number - 1].name, name, *(f"{rate:.1%}" for rate in rates), str(REPS - len(done))])
    show(rows, ["design", "test", "asymptotic", "bootstrap", "failed samples"])


if __name__ == "__main__":
    main()
