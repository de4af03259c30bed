"""The conclusion of six small models on four samples of US data.

Usage: real_conclusions.py [seeds]

Finished runs are kept in the file that the variable NKDET_KEEP names, if it is set.
"""

from __future__ import annotations

import sys
import warnings
from typing import Any

from common import kept_rows, show
from real_cells import SAMPLES, standard_cells


def one(number: int, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    name, model = list(standard_cells().items())[number]
    test = model.determinacy_test(seed=seed, n_jobs=1)
    return {"number": number, "sample": seed, "name": name, "word": test.conclusion, "reason": test.reason}


def main(seeds: int = 1) -> None:
    wanted = [(number, seed) for seed in range(seeds) for number in range(len(standard_cells()))]
    runs = kept_rows(one, wanted).sort_values(["number", "sample"]).drop_duplicates(["number", "word"])
    by_model: dict[str, list[str]] = {}
    for name, found in runs.groupby("name", sort=False):
        for run in found.itertuples():
            print(f"{name}, seed {run.sample}: {run.word}. {run.reason}")
        by_model.setdefault(name.rpartition(",")[0], []).append(" or ".join(found["word"]))
    show([[name, *words] for name, words in by_model.items()], ["model", *("-".join(one) for one in SAMPLES)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
