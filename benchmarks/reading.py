"""The CPU time of `read_data` on CSV files of 100 MB, as a ratio to that of `pandas.read_csv`."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import duration, show

import nkdet

MONTHS = pd.period_range("1950-01", periods=800, freq="M").astype(str)
REPEATS = 3


def numbers(width: int) -> Iterator[str]:
    """Rows of random numbers, without end."""
    rows = [
        ",".join(f"{x:.4f}" for x in row) for row in np.random.default_rng(0).normal(0, 10, (499_979 // width, width))
    ]
    while True:
        yield from rows


def files() -> Iterator[tuple[str, str, list[str], int]]:
    """Each layout's name, its header, what its rows start with, and how many numbers follow."""
    days = pd.period_range("1950-01-01", periods=25_500, freq="D").astype(str)
    yield "a column a series", "date," + ",".join(f"x{j}" for j in range(500)), list(days), 500
    rows = [f"M,C{i // 60},SERIES_{i % 60},INDEX,A,{month}" for i in range(3200) for month in MONTHS]
    yield "long", "FREQ,REF_AREA,MEASURE,UNIT,OBS_STATUS,TIME_PERIOD,OBS_VALUE", rows, 1
    yield "panel", "country,date,a,b,c,d", [f"C{i},{month}" for i in range(2780) for month in MONTHS], 4
    yield "periods across", "country,series," + ",".join(MONTHS), [f"C{i // 80},S{i % 80}" for i in range(16_000)], 800


def cpu_seconds(read: Callable[[Path], Any], path: Path) -> float:
    began = time.process_time()
    read(path)
    return time.process_time() - began


def main() -> None:
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        for name, header, starts, width in files():
            with path.open("w") as file:
                file.write(header + "\n")
                file.writelines(f"{start},{row}\n" for start, row in zip(starts, numbers(width), strict=False))
            times = [[cpu_seconds(read, path) for read in (pd.read_csv, nkdet.read_data)] for _ in range(REPEATS)]
            peer, own = np.median(times, axis=0)
            table.append([name, f"{path.stat().st_size / 1e6:.0f}", duration(peer), duration(own), f"{own / peer:.2f}"])
    show(table, ["layout", "MB", "pandas", "read_data", "ratio"])


if __name__ == "__main__":
    main()
