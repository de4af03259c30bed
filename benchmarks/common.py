"""What the benchmarks share. They use the same models as the tests."""

from __future__ import annotations

import json
import os
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from tabulate import tabulate

import nkdet

TESTS = Path(__file__).resolve().parents[1] / "tests"
sys.path.insert(0, str(TESTS))
warnings.simplefilter("ignore", nkdet.ConvergenceWarning)
warnings.simplefilter("ignore", nkdet.IdentificationWarning)

import models  # noqa: E402
import oracles  # noqa: E402

__all__ = ["TESTS", "duration", "fanelli_design", "models", "oracles", "seconds", "show", "sunspot_models"]


def seconds(task: Callable[[], Any], repeats: int = 21, warm: bool = True) -> float:
    """The median time of a task, after one call to warm it up."""
    if warm:
        task()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def duration(value: float) -> str:
    """Seconds in a unit that suits them."""
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms" if value >= 1e-3 else f"{1e6 * value:.3g} µs"


def show(rows: list[Any], headers: list[str]) -> None:
    """Print a Markdown table."""
    print("\n" + tabulate(rows, headers, tablefmt="github", disable_numparse=True), flush=True)


def sunspot_models() -> dict[str, nkdet.LREModel]:
    """Two three-equation models with a sunspot. The second is not identified, so its fit computes standard errors."""
    fkn = models.output_partition()
    return {
        "Castelnuovo-Fanelli": models.castelnuovo_fanelli().with_sunspots(["pi"], params={"phi_pi": 0.7}),
        "Farmer-Khramov-Nicolò": fkn.with_data(fkn.solve().simulate(200, seed=0)[["x", "infl", "ffr"]]),
    }


def fanelli_design() -> nkdet.LREModel:
    """The model of Fanelli's Table 1, with one persistence for all three disturbances."""
    return nkdet.LREModel.from_formula(
        models.FANELLI + "ar.y := rho; ar.pi := rho; ar.R := rho",
        params={name: value for name, value in models.TABLE_1.items() if "." not in name} | {"rho": 0.25},
        bounds={"l_i": (0, 0.99), "l_y": (0, None), "l_pi": (0, None), "rho": (-0.99, 0.99)},
        errors="ar1",
    )


def kept_rows(task: Callable[[int, int], dict[str, Any]], wanted: list[tuple[int, int]]) -> pd.DataFrame:
    """The task's row for each (number, sample), on all cores. Those in the file that NKDET_KEEP names are reused."""
    path = Path(os.environ.get("NKDET_KEEP", os.devnull))
    found = [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []
    done = {(row["number"], row["sample"]) for row in found}
    with path.open("a") as kept:
        for row in Parallel(-1, return_as="generator_unordered")(
            delayed(task)(*key) for key in wanted if key not in done
        ):
            found.append(row)
            print(json.dumps(row), file=kept, flush=True)
    return pd.DataFrame([row for row in found if (row["number"], row["sample"]) in set(wanted)])
