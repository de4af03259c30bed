"""Whether `compare_regions` finds each region's maximum on real data, whatever the seed.

Usage: search.py [seeds] | search.py reference [seed]

The first form compares the default call with `best_known.json`, which has the best log-likelihood ever found in each
region of each cell. The second runs a long search of every cell, and adds whatever is better to that file. It then
replays its searches in random orders, to show what other rules for stopping would miss.

Finished runs are kept in the file that the variable NKDET_KEEP names, if it is set.
"""

from __future__ import annotations

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import kept_rows, show
from joblib import Parallel, delayed
from real_cells import cells, standard_cells

from nkdet import thresholds
from nkdet.analysis.regions.compare_regions import fit_regions
from nkdet.analysis.source import source_of
from nkdet.optimize.hopping import ROUND, End, Pool, Tally
from nkdet.thresholds import Effort

BEST_KNOWN = Path(__file__).with_name("best_known.json")
REGIONS = ["determinate", "indeterminate"]
FIRST_SEED, LATER_REGIME = 11, "2000Q1"
LONG_SEARCH, REPLAYS = Effort(least_rounds=20, agreeing=8, most_rounds=30), 20
RULES = {
    "the rule": (thresholds.FULL_SEARCH, True),
    "without `RIVALS`": (thresholds.FULL_SEARCH, False),
    "with 2 searches that agree": (thresholds.FULL_SEARCH._replace(agreeing=2), True),
    "with 1 round for each rival": (thresholds.FULL_SEARCH._replace(least_rounds=1), True),
    "with 10 rounds at most": (thresholds.FULL_SEARCH._replace(most_rounds=10), True),
    "2 searches that agree, and nothing else": (Effort(1, 2, 30), False),
}
"""Each is an effort, and whether it counts the rivals."""


def key(name: str, parameters: Any) -> str:
    """A fit that estimates the means has another likelihood than one that does not."""
    return f"{name}, means estimated" if any(one.startswith("offset.") for one in parameters) else name


def default_run(number: int, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    name, model = list(cells().items())[number]
    began = time.process_time()
    found = model.compare_regions(seed=seed, n_jobs=1, at=LATER_REGIME if "break" in name else None)
    return {
        "number": number,
        "sample": seed,
        "name": name,
        "key": key(name, found.determinate.params.index),
        "determinate": found.determinate.llf,
        "indeterminate": max(fit.llf for fit in found.by_degree.values()),
        "favours": found.favours,
        "failures": found.failures,
        "seconds": time.process_time() - began,
    }


def measured(runs: pd.DataFrame) -> list[str]:
    by_cell = runs.groupby("name")
    is_quiet = runs["failures"].map(len) == 0
    unexplained = runs[is_quiet].groupby("name")["favours"].nunique() > 1
    return [
        f"{by_cell.ngroups} x {len(runs) // by_cell.ngroups}",
        f"{(runs['miss'] <= 0.25).mean():.1%}",
        str(((runs["miss"] > 1) & is_quiet).sum()),
        str((by_cell["favours"].nunique() > 1).sum()),
        str(unexplained.sum()),
        f"{(~is_quiet).mean():.0%}",
        f"{runs['seconds'].median():.1f} s, {runs['seconds'].max():.0f} s",
    ]


def default_runs(seeds: int = 5) -> None:
    wanted = [(number, FIRST_SEED + seed) for seed in range(seeds) for number in range(len(cells()))]
    runs = kept_rows(default_run, wanted)
    known = pd.DataFrame.from_dict(json.loads(BEST_KNOWN.read_text()), orient="index")
    best = pd.concat([known, runs.set_index("key")[REGIONS]]).groupby(level=0).max()
    runs["miss"] = (best.loc[runs["key"]].to_numpy() - runs[REGIONS].to_numpy()).max(axis=1)
    is_standard = runs["name"].isin(standard_cells())
    parts = {"six models on US data": runs[is_standard], "the others": runs[~is_standard], "all": runs}
    headers = ["cells", "x seeds", "within 0.25", "silent misses over 1", "favours differs", "with no failure"]
    show([[name, *measured(part)] for name, part in parts.items()], [*headers, "a failure", "median, most"])
    odd = runs[(runs["miss"] > 0.25) | (runs["failures"].map(len) > 0)].sort_values(["name", "sample"])
    for run in odd.itertuples():
        print(f"{run.name}, seed {run.sample}: misses by {run.miss:.2f}. {' and '.join(run.failures)}")
    improve({name: row.to_dict() for name, row in best.iterrows()})


def improve(found: dict[str, dict[str, float]]) -> None:
    known = json.loads(BEST_KNOWN.read_text())
    for name, llfs in found.items():
        known[name] = {one: round(max(llfs[one], known.get(name, llfs)[one]), 2) for one in REGIONS}
    lines = [f"{json.dumps(name)}: {json.dumps(llfs)}" for name, llfs in sorted(known.items())]
    BEST_KNOWN.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def replayed(ends: list[End], rng: np.random.Generator) -> dict[str, tuple[float, int]]:
    """By rule, what a search misses and the rounds that it takes, if its ends are drawn from these."""
    least = min(end.optimum.value for end in ends)
    independent = [end for end in ends if end.parent >= least + thresholds.AGREE]
    pool, found = Pool(terrain=None), {}
    while len(found) < len(RULES):
        pool.ends += [independent[i] for i in rng.integers(len(independent), size=ROUND)]
        pool.turns += ROUND
        tally = Tally.of([pool])
        for name, (effort, counts_rivals) in RULES.items():
            own = tally if counts_rivals else tally._replace(rivals=1)
            if name not in found and own.is_over(ROUND, effort):
                found[name] = pool.least - least, pool.turns // ROUND
    return found


def long_run(name: str, seed: int) -> tuple[str, dict[str, float], list[dict[str, Any]]]:
    warnings.simplefilter("ignore")
    thresholds.FULL_SEARCH = LONG_SEARCH
    regions = list(fit_regions(source_of(cells()[name]), n_starts=ROUND, seed=seed, n_jobs=1).values())[-1]
    llfs = {degree: -fit.fit.value for degree, fit in regions.fits.items()}
    degree, rng, rows = max(llfs.keys() - {0}, key=llfs.__getitem__), np.random.default_rng(seed), []
    for _ in range(REPLAYS):
        both = []
        for own in (0, degree):
            pools = [pool for pattern, pool in regions.search.pools.items() if len(pattern[regions.era]) == own]
            both.append(replayed([end for pool in pools for end in pool.ends], rng))
        for rule in RULES:
            misses, rounds = zip(*(one[rule] for one in both), strict=True)
            rows.append({"rule": rule, "miss": max(misses), "rounds": sum(rounds)})
    return key(name, regions.best.names), {"determinate": llfs[0], "indeterminate": llfs[degree]}, rows


def reference(seed: int = 100) -> None:
    found = Parallel(-1)(delayed(long_run)(name, seed) for name in cells())
    improve({name: llfs for name, llfs, _ in found})
    replays = pd.DataFrame([row for *_, rows in found for row in rows])
    rows = [
        [rule, *(f"{(own['miss'] > gap).mean():.1%}" for gap in (0.25, 1, thresholds.REACH))]
        + [f"{own['rounds'].mean():.1f}"]
        for rule, own in replays.groupby("rule", sort=False)
    ]
    show(rows, ["stopping", "misses over 0.25", "over 1", "over REACH", "rounds in both regions"])


if __name__ == "__main__":
    if sys.argv[1:2] == ["reference"]:
        reference(*map(int, sys.argv[2:]))
    else:
        default_runs(*map(int, sys.argv[1:]))
