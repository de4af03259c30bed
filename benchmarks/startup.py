"""This checkout against the last release, in one run: the first run, warm speeds, and two counts of the layout.

Each task runs in processes of its own, which take turns, and the best of their times is shown.
"""

from __future__ import annotations

import collections
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import peers
from common import TESTS, duration, show

ROOT = TESTS.parent
QUICKSTART = (ROOT / "vignettes" / "quickstart.py").read_text()
WARM = """
import json, timeit, numpy as np, smets_wouters
from common import models, sunspot_models
from designs import base
cm, cf, sw = models.cho_moreno(), models.castelnuovo_fanelli(), smets_wouters.model()
ml, gmm, sunspot = cm.fit("ml"), cf.fit(), sunspot_models()["Castelnuovo-Fanelli"]
at, grid = sw.start_params.to_dict(), {"phi_y": np.linspace(0.05, 2, 10), "phi_pi": np.linspace(0.5, 5.5, 10)}
short = [base().with_data(base().solve().simulate(120, seed=i)) for i in range(5)]
tasks = {
    "ML, one start": (lambda: cm.fit("ml", n_starts=1), 300),
    "CU-GMM, one start": (lambda: cf.fit(n_starts=1), 300),
    "ML with a sunspot, one start": (lambda: sunspot.fit("ml", n_starts=1), 50),
    "Smets-Wouters likelihood": (lambda: sw.loglike(at), 300),
    "its gradient": (lambda: sw.score(at), 200),
    "100 bootstrap replications": (lambda: ml.bootstrap_lr(100, power=False, n_jobs=1), 4),
    "S-set on 100 points": (lambda: gmm.robust_confidence_set(grid, n_jobs=1), 4),
    "compare_regions": (lambda: cf.compare_regions(), 4),
    "the conclusion, misspecified": (lambda: cf.determinacy_test(n_jobs=1).conclusion, 2),
    "on five determinate samples": (lambda: [one.determinacy_test(n_jobs=1).conclusion for one in short], 1),
}
print(json.dumps({name: min(timeit.repeat(task, number=1, repeat=n)) for name, (task, n) in tasks.items()}))
"""


def run(code: str, package: Path, cache: Path) -> tuple[float, str]:
    """The time of a whole process, and what it printed."""
    paths = os.pathsep.join(map(str, (package, ROOT / "benchmarks")))
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": paths}
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-P", "-c", code], env=variables, check=True, capture_output=True, text=True)
    return time.perf_counter() - began, done.stdout


def row(task: str, now: float, before: float) -> list[str]:
    return [task, duration(now), duration(before), f"{now / before:.2f}"]


def layout(package: Path) -> list[Any]:
    names = [path.name for path in (package / "nkdet").rglob("*.py") if path.name not in ("__init__.py", "results.py")]
    shared = sum(count for count in collections.Counter(names).values() if count > 1)
    check = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=SLF", "--ignore-noqa", "--no-cache"]
    found = subprocess.run([*check, "--output-format=json", package / "nkdet"], capture_output=True, text=True)
    return [f"{shared} of {len(names)}", len(json.loads(found.stdout))]


def main() -> None:
    packages = ROOT, peers.checkout(peers.LAST_RELEASE)
    with tempfile.TemporaryDirectory() as scratch:

        def both(code: str, rounds: int) -> list[tuple[tuple[float, str], ...]]:
            turns = [[run(code, one, Path(scratch, one.name)) for one in packages] for _ in range(rounds)]
            return list(zip(*turns, strict=True))

        processes = {
            "`import nkdet`": ("import nkdet", 5),
            "the quickstart, from an empty cache": (QUICKSTART, 1),
            "the quickstart, later runs": (QUICKSTART, 3),
        }
        rows = [row(name, *(min(runs)[0] for runs in both(*task))) for name, task in processes.items()]
        warm = [[json.loads(printed) for _, printed in runs] for runs in both(WARM, 3)]
        rows += [row(name, *(min(times[name] for times in runs) for runs in warm)) for name in warm[0][0]]
        rows.append(
            ["`python -m nkdet`, from an empty cache"]
            + [duration(run("import nkdet.__main__ as m; m.main()", ROOT, Path(scratch, "all"))[0])]
        )
    show(rows, ["task", "now", peers.LAST_RELEASE, "ratio"])
    counts = ["modules that share a file name", "reads of another object's private attributes"]
    show(list(zip(counts, *map(layout, packages), strict=True)), ["count", "now", peers.LAST_RELEASE])


if __name__ == "__main__":
    main()
