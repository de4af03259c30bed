"""The regions of the Smets-Wouters model on their data, with the rule's response to inflation allowed down to 0.01.

Usage: medium_scale.py FOLDER [regions] [probability]

FOLDER is Smets_Wouters_2007 from Johannes Pfeifer's DSGE_mod collection, which has the model file and the data.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import nkdet

SAMPLES = [("1966Q1", "1979Q2"), ("1984Q1", "2004Q4")]
SEEDS = 3


def models(folder: Path) -> list[nkdet.LREModel]:
    text = (folder / "Smets_Wouters_2007.mod").read_text().replace("crpi,1.7985,1.0,3", "crpi,1.7985,0.01,3")
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(folder / "usmodel_data.mat", scratch)
        Path(scratch, "model.mod").write_text(text)
        model = nkdet.LREModel.from_dynare(Path(scratch, "model.mod"), load_data=True)
    data = model.data.set_axis(pd.period_range(end="2004Q4", periods=len(model.data), freq="Q"))
    return [model.with_data(data, sample=sample) for sample in SAMPLES]


def main(folder: str, *parts: str) -> None:
    warnings.simplefilter("ignore")
    both = models(Path(folder))
    for seed in range(SEEDS) if "regions" in parts or not parts else ():
        for sample, model in zip(SAMPLES, both, strict=True):
            began, found = time.perf_counter(), model.compare_regions(seed=seed)
            spent = time.perf_counter() - began
            print(
                f"{sample}, seed {seed}: {spent:.0f} s, LR = {found.stat:.1f}, {found.favours}",
                found.failures,
                flush=True,
            )
    if "probability" in parts or not parts:
        began, priors = time.perf_counter(), both[0].priors | {"sigma.eta_pinf": nkdet.priors.uniform(0, 1)}
        print(both[0].determinacy_probability(priors, ["pinf"]).summary())
        print(f"{time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
