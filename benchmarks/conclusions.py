"""How often the default `determinacy_test()` reaches each conclusion, in economies whose determinacy is known.

Usage: conclusions.py [samples a design] [design numbers]

Finished samples are kept in the file that the variable NKDET_KEEP names, if it is set, so that a run can be resumed.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import kept_rows
from designs import designs

WORDS = ["determinate", "indeterminate", "inconclusive", "misspecified"]
SEED, LEVEL = 2026, 0.05
SOUND = (1, 4, 9)
"""The true models in which `by_equation` is read in every sample, and not only after a rejection."""


def one(number: int, sample: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    row = {"number": number, "sample": sample, "word": "failed", "verdict": "failed", "favours": "", "named": []}
    try:
        test = designs()[number - 1].draw(np.random.default_rng([SEED, number, sample])).determinacy_test(n_jobs=1)
        row |= {"word": test.conclusion, "verdict": test.verdict, "favours": test.regions.favours}
        if number in SOUND or test.conclusion == "misspecified":
            row["named"] = list(test.by_equation.index[test.by_equation["pvalue_holm"] <= LEVEL])
    except Exception as error:
        print(f"Design {number}, sample {sample}: {error!r}", file=sys.stderr, flush=True)
    return row


def cell(seen: pd.Series) -> str:
    return f"{100 * seen.mean():.0f}"


def main(reps: int = 100, *numbers: int) -> None:
    warnings.simplefilter("ignore")
    table = kept_rows(one, [(number, i) for i in range(reps) for number in numbers or range(1, len(designs()) + 1)])
    print(f"Percent of {reps} samples.")
    print("| design | truth |", " | ".join(WORDS), "| regions alone wrong | verdict wrong | failed |")
    for number, found in table.groupby("number"):
        design = designs()[number - 1]
        wrong = {"determinate", "indeterminate"} - {design.truth}
        cells = [*(found["word"] == word for word in WORDS), found["favours"].isin(wrong), found["verdict"].isin(wrong)]
        cells.append(found["word"] == "failed")
        print(f"| {number}. {design.name} | {design.truth} |", " | ".join(map(cell, cells)), "|")
    print("\n| design | samples | names the equation at fault | names a sound one |")
    for number, found in table.groupby("number"):
        if (fault := designs()[number - 1].fault) or number in SOUND:
            named = found.loc[(found["word"] == "misspecified") | (fault is None), "named"]
            right = cell(named.map(lambda names, fault=fault: fault in names)) if fault else ""
            others = cell(named.map(lambda names, fault=fault: bool(set(names) - {fault})))
            print(f"| {number} | {len(named)} | {right} | {others} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
