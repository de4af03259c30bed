"""The data that a file's `estimation` command names."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from nkdet.data.cells import workbook_sheets
from nkdet.data.read import read_data
from nkdet.dynare.options import Options
from nkdet.exceptions import DataError

_EXTENSIONS = (".m", ".mat", ".csv", ".xls", ".xlsx")
ROW_OPTIONS = ("first_obs", "nobs", "last_obs")


def _cells(path: Path, options: Options) -> pd.DataFrame:
    """A range of a sheet, whose first row names the series."""
    if not (found := re.fullmatch(r"([A-Z]+)(\d+):([A-Z]+)(\d+)", options.word("xls_range").upper())):
        raise options["xls_range"].statement.error("xls_range must be like B2:D200.")
    left, right = (sum(26**i * (ord(c) - 64) for i, c in enumerate(reversed(found[j]))) for j in (1, 3))
    (sheet,) = workbook_sheets(path.read_bytes(), options.word("xls_sheet") or 0).values()
    rows = sheet[int(found[2]) - 1 : int(found[4])]
    header, *body = (row[left - 1 : right] for row in rows)
    return pd.DataFrame(body, columns=[str(name).strip() for name in header]).replace("", np.nan)


def load_datafile(folder: Path, options: Options | None, names: list[str]) -> pd.DataFrame:
    """The columns `names`, in the rows that the options choose."""
    if options is None or "datafile" not in options:
        raise DataError("load_data=True needs an `estimation` command with a `datafile`. Pass `data` instead.")
    name, statement = options.word("datafile"), options["datafile"].statement
    candidates = [name] if name.lower().endswith(_EXTENSIONS) else [name + extension for extension in _EXTENSIONS]
    found = [folder / one for one in candidates if (folder / one).is_file()]
    if len(found) != 1:
        problem = f"could be {' or '.join(path.name for path in found)}" if found else "is not beside the file"
        raise DataError(str(statement.error(f"the datafile '{name}' {problem}. Name it in full, or pass `data`.")))
    if "xls_range" in options:
        data = _cells(found[0], options)
    else:
        is_workbook = found[0].suffix.lower().startswith(".xls")
        data = read_data(found[0], sheet=options.word("xls_sheet") or 0 if is_workbook else None, columns=names or None)
    for option in ROW_OPTIONS:
        if option in options and not options[option].text.isdigit():
            raise options[option].statement.error(
                f"`{option}` must be one row number. Pass `data` and `sample` instead."
            )
    first = int(options.number("first_obs", 1)) - 1
    stop = first + int(options.number("nobs")) if "nobs" in options else int(options.number("last_obs", len(data)))
    if not 0 <= first < stop <= len(data):
        raise DataError(
            str(statement.error(f"rows {first + 1} to {stop} are asked for, but the data have {len(data)}."))
        )
    return data.iloc[first:stop]


def in_logs(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """What `loglinear` does to the data, unless `logdata` says that it has been done."""
    data = data.copy()
    for name in filter(data.__contains__, names):
        if ((column := pd.to_numeric(data[name], errors="coerce")) <= 0).any():
            raise DataError(
                f"Under `loglinear` Dynare takes the log of the data, but '{name}' is not positive throughout. If it "
                "is in logs already, add the option `logdata`."
            )
        data[name] = np.log(column).where(column.notna(), data[name])
    return data
