"""How often the default `determinacy_test()` reaches each conclusion, in economies whose determinacy is known.

Usage: conclusions.py [samples a design] [design numbers]
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from designs import designs
from joblib import Parallel, delayed

import nkdet

WORDS = ["determinate", "indeterminate", "inconclusive", "misspecified"]
SEED = 2026


def one(number: int, sample: int) -> tuple[str, str]:
    warnings.simplefilter("ignore")
    try:
        test = designs()[number - 1].draw(np.random.default_rng([SEED, number, sample])).determinacy_test()
        return test.conclusion, test.verdict
    except nkdet.NkdetError:
        return "failed", "failed"


def cell(seen: pd.Series) -> str:
    share = seen.mean()
    return f"{100 * share:.1f} ({100 * np.sqrt(share * (1 - share) / len(seen)):.1f})" if share else "0"


def main(reps: int = 300, *numbers: int) -> None:
    warnings.simplefilter("ignore")
    print(f"Percent of {reps} samples, with Monte Carlo errors.")
    print("| truth | design |", " | ".join(WORDS), "| verdict wrong | failed |")
    for number in numbers or range(1, len(designs()) + 1):
        design = designs()[number - 1]
        found = pd.DataFrame(Parallel(-1)(delayed(one)(number, i) for i in range(reps)), columns=["word", "verdict"])
        wrong = found["verdict"].isin({"determinate", "indeterminate"} - {design.truth})
        cells = [*(cell(found["word"] == word) for word in WORDS), cell(wrong), cell(found["word"] == "failed")]
        print(f"| {design.truth} | {number}. {design.name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
