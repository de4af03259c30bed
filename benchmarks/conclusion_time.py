"""The time of a three-equation conclusion on one core, in this checkout and in the last release, in one run."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import peers
from common import show
from startup import ROOT, row, run

TIMED = """
import json, time, warnings, numpy as np
from designs import designs
from real_cells import standard_cells
warnings.simplefilter("ignore")
groups = {
    f"{number}. {design.name}": [design.draw(np.random.default_rng([7, number, i])) for i in range(8)]
    for number, design in enumerate(designs(), start=1)
    if number in (1, 4, 7, 9, 10)
}
groups["six models on US data, 1985Q1-2007Q4"] = [one for name, one in standard_cells().items() if "2007" in name]
times = {}
for name, models in groups.items():
    models[0].determinacy_test(n_jobs=1).conclusion
    began = time.perf_counter()
    words = [model.determinacy_test(n_jobs=1).conclusion for model in models]
    times[name] = (time.perf_counter() - began) / len(models)
print(json.dumps(times))
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        packages = ROOT, peers.checkout(peers.LAST_RELEASE)
        now, before = (json.loads(run(TIMED, one, Path(scratch, one.name))[1]) for one in packages)
    show([row(name, now[name], before[name]) for name in now], ["a conclusion", "now", peers.LAST_RELEASE, "ratio"])


if __name__ == "__main__":
    main()
