"""Build the bundled US quarterly data from the FRED extract in Debian's `gretl-data` package.

    apt-get install gretl-data
    python datasets/build_us_quarterly.py [folder that holds fedstl.idx and fedstl.bin]

The index has two lines a series (name and description; frequency, range and length). The binary file
holds the series one after another, in the index's order, as little-endian float32.
"""

from __future__ import annotations

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

SERIES = ["gdpc1", "gdp", "gdppot", "cpiaucsl", "cnp16ov", "fedfunds", "compnfb", "ppiaco", "prs85006173"]
PUBLISHERS = {
    "gdpc1": "U.S. Bureau of Economic Analysis",
    "gdp": "U.S. Bureau of Economic Analysis",
    "gdppot": "U.S. Congressional Budget Office",
    "fedfunds": "Board of Governors of the Federal Reserve System",
}
TARGET = Path(__file__).resolve().parents[1] / "nkdet" / "datasets"


def read_database(folder: Path) -> dict[str, tuple[str, pd.Series]]:
    """The description and the values of each wanted series."""
    lines = [line for line in (folder / "fedstl.idx").read_text("latin-1").splitlines() if line[:1] != "#"]
    numbers = np.fromfile(folder / "fedstl.bin", dtype="<f4")
    found, offset = {}, 0
    for heading, extent in zip(lines[::2], lines[1::2], strict=True):
        name, description = heading.split(maxsplit=1)
        frequency, first, *_, length = extent.split()
        if name in SERIES:
            start = first.replace(".", "Q" if frequency == "Q" else "-")
            values = numbers[offset : offset + int(length)].astype(float)
            index = pd.period_range(start, periods=int(length), freq=frequency)
            found[name] = (description, pd.Series(values, index=index))
        offset += int(length)
    if offset != len(numbers):
        raise SystemExit("The index and the binary file do not have the same length.")
    return found


def quarterly(series: pd.Series) -> pd.Series:
    """Monthly series are averaged over whole quarters."""
    if series.index.freqstr != "M":
        return series
    groups = series.groupby(series.index.asfreq("Q"))
    return groups.mean()[groups.count() == 3]


def main() -> None:
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "/usr/share/gretl/db")
    database = read_database(folder)
    frame = pd.DataFrame({name: quarterly(database[name][1]) for name in SERIES})
    frame = frame.loc[database["gdpc1"][1].index]
    frame.to_csv(TARGET / "us_quarterly.csv", index_label="quarter", float_format="%.12g")
    query = ["dpkg-query", "-W", "-f", "${Version}", "gretl-data"]
    provenance = {
        "source": "FRED, Federal Reserve Bank of St. Louis, as extracted in gretl's fedstl database",
        "package": "Debian gretl-data " + subprocess.run(query, capture_output=True, text=True).stdout,
        "vintage": f"late 2022: the last quarter of GDP is {frame.index[-1]}",
        "licence": "public domain (works of the U.S. government)",
        "sha256 of fedstl.bin": hashlib.sha256((folder / "fedstl.bin").read_bytes()).hexdigest(),
        "series": {
            name: {
                "description and units": database[name][0],
                "publisher": PUBLISHERS.get(name, "U.S. Bureau of Labor Statistics"),
                "aggregation": "mean of three months" if database[name][1].index.freqstr == "M" else "none",
            }
            for name in SERIES
        },
    }
    (TARGET / "us_quarterly.json").write_text(json.dumps(provenance, indent=2) + "\n")


if __name__ == "__main__":
    main()
