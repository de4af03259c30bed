"""Series in MATLAB files, as Dynare reads them. A script is parsed, and never run."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import DataError, DataWarning, warn

_STATEMENT = re.compile(r"(?:\[[^\]]*\]|\{[^}]*\}|\([^)]*\)|[^;,\n])+")
_SLICE = re.compile(r"(\w+)\s*\(\s*([\w: ]+?)\s*(?:,\s*([\w: ]+?)\s*)?\)")
_RESHAPE = re.compile(r"reshape\s*\(\s*(\w+'?|\[[^\]]*\]'?)\s*,(.*)\)", re.DOTALL)
_IGNORED = re.compile(r"(clear|clc|close|format)\b.*|(NAMES|TEX|OPS|TAGS)__\b.*", re.DOTALL)


def is_mat(raw: bytes) -> bool:
    """Whether the bytes start like a MAT-file."""
    return raw.startswith(b"MATLAB ")


def _frame(found: dict[str, Array | str], wanted: Sequence[str] | None) -> pd.DataFrame:
    """The vectors as columns. A variable that is text stands for why it could not be read."""
    first = found.pop("INIT__", None)
    vectors = {
        k: v.ravel() for k, v in found.items() if not isinstance(v, str) and v.size == max(v.shape, default=0) > 1
    }
    for name in wanted or ():
        if name not in vectors:
            why = found.get(name) if isinstance(found.get(name), str) else "it is not a vector of the file"
            raise DataError(f"'{name}' cannot be read: {why}. Write it as {name} = [1.2; 3.4; ...];")
    vectors = {name: vectors[name] for name in wanted} if wanted else vectors
    if not vectors:
        raise DataError("The file has no series. Each must be a vector, in a variable of its own.")
    length = Counter(map(len, vectors.values())).most_common(1)[0][0]
    odd = [name for name, vector in vectors.items() if len(vector) != length]
    if odd and wanted:
        raise DataError(f"'{odd[0]}' has {len(vectors[odd[0]])} values, and other series have {length}.")
    unread = [name for name, value in found.items() if isinstance(value, str)]
    if not wanted and (odd or unread):
        warn(f"Left out, as not being vectors of {length} plain numbers: {', '.join(odd + unread)}.", DataWarning)
    frame = pd.DataFrame({name: vector for name, vector in vectors.items() if name not in odd}, dtype=float)
    frame.attrs["start"] = first if isinstance(first, str) and re.fullmatch(r"\d{4}(Y|[QM]\d+)", first) else None
    return frame


def mat_frame(raw: bytes, wanted: Sequence[str] | None) -> pd.DataFrame:
    """The series of a MAT-file. `attrs["start"]` is the first period, if the file has one."""
    from scipy.io import loadmat

    try:
        contents = loadmat(io.BytesIO(raw))
    except Exception as error:
        raise DataError(f"The MAT-file cannot be read ({error}). Save it again with the option -v7.") from error
    found: dict[str, Array | str] = {
        name: value for name, value in contents.items() if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    }
    if "INIT__" in contents:
        found["INIT__"] = str(np.ravel(contents["INIT__"])[0])
    return _frame(found, wanted)


def _places(text: str, length: int) -> slice:
    ends = [length if end.strip() == "end" else int(end) for end in ("1:end" if text == ":" else text).split(":")]
    if len(ends) > 2 or not 1 <= ends[0] <= ends[-1] <= length:
        raise ValueError
    return slice(ends[0] - 1, ends[-1])


def _value(text: str, known: dict[str, Array | str]) -> Array:
    """Numbers in brackets, a variable, a part of one, or one reshaped. Anything else is a ValueError or a KeyError."""
    if text.endswith("'"):
        return _value(text[:-1].strip(), known).T
    if reshaped := _RESHAPE.fullmatch(text):
        sizes = re.sub(r"[][,]", " ", re.sub(r"\[\s*\]", "-1", reshaped[2])).split()
        rows_wanted, columns = map(int, sizes)
        return _value(reshaped[1], known).reshape((rows_wanted, columns), order="F")
    if text.startswith("[") and text.endswith("]"):
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text[1:-1])]
        return np.array([row for row in rows if row], dtype=float, ndmin=2)
    part = _SLICE.fullmatch(text)
    if not (part or text in known):
        return np.array([[float(text)]])
    if isinstance(whole := known[part[1] if part else text], str):
        raise ValueError
    if part is None:
        return whole
    if part[3] is None:
        entries = whole.ravel("F")[_places(part[2], whole.size)]
        is_row = part[2] != ":" and (whole.shape[1] > 1 or whole.size == 1)
        return entries[None] if is_row else entries[:, None]
    return whole[_places(part[2], whole.shape[0]), _places(part[3], whole.shape[1])]


def script_frame(text: str, wanted: Sequence[str] | None) -> pd.DataFrame:
    """The same from a script of assignments."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", re.sub(r"\r\n?", "\n", text))
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"[%#].*", "", text))
    found: dict[str, Array | str] = {}
    for statement in filter(None, map(str.strip, _STATEMENT.findall(text))):
        if _IGNORED.fullmatch(statement):
            continue
        shown = " ".join(statement.split())[:50]
        if not (assigned := re.fullmatch(r"(\w+)\s*(\(.*?\))?\s*=(?!=)\s*(.+)", statement, re.DOTALL)):
            raise DataError(f"The file has MATLAB code, '{shown}', which is not run. Save its series in a .mat file.")
        name, part, right = assigned.groups()
        try:
            found[name] = right.strip("'") if name == "INIT__" else _value("" if part else right, found)
        except (ValueError, KeyError):
            found[name] = f"it comes from MATLAB code, '{shown}', which is not run"
    return _frame(found, wanted)
