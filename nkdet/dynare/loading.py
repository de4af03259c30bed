"""The files that MATLAB's `load` names: MAT-files, and tables of numbers in text."""

from __future__ import annotations

import io
import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nkdet.dynare.expansion import MAX_CHARACTERS
from nkdet.dynare.macros import LONGEST
from nkdet.dynare.matlab_values import Budget, NotFollowed, plain
from nkdet.dynare.source_text import Statement

_HEADER, _COMPRESSED, _DEEPEST = 128, 15, 5


def _inflated_size(raw: bytes) -> int:
    """That of a MAT-file, counted no further than just past the limit."""
    position, size, order = _HEADER, 0, "<" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while position + 8 <= len(raw) and size <= MAX_CHARACTERS:
        kind, length = map(int, np.frombuffer(raw, f"{order}u4", 2, position))
        body, position = raw[position + 8 : position + 8 + length], position + 8 + length
        size += len(zlib.decompressobj().decompress(body, MAX_CHARACTERS + 1) if kind == _COMPRESSED else body)
    return size


def _converted(stored: Any, typed: Any, unread: Any, depth: int = 0) -> Any:
    """`typed` has MATLAB's class, since integers have another arithmetic. `stored` shows if a number is complex."""
    if type(stored) is not np.ndarray or stored.size > LONGEST:
        return unread
    if stored.dtype.names and stored.size == 1 and depth < _DEEPEST:
        return {k: _converted(stored.flat[0][k], typed.flat[0][k], unread, depth + 1) for k in stored.dtype.names}
    if stored.dtype.kind == "U" and stored.size == 1:
        return str(stored.flat[0])
    is_real = stored.dtype.kind in "biuf" and typed.dtype.name in ("float64", "bool")
    return plain(typed.astype(object)) if is_real and stored.ndim == 2 else unread


def _mat_variables(raw: bytes, name: str, at: Statement) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        if is_small := _inflated_size(raw) <= MAX_CHARACTERS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                stored, typed = (loadmat(io.BytesIO(raw), mat_dtype=flag) for flag in (False, True))
    except Exception as error:
        raise NotFollowed(f"{name} cannot be read ({error}). Save it again with the option -v7.") from None
    if not is_small:
        raise NotFollowed(f"{name} holds more than {MAX_CHARACTERS:,} bytes.")
    what = f"is not a real matrix of at most {LONGEST:,} doubles, a string or a structure of those"
    return {
        key: _converted(value, typed[key], at.error(f"'{key}' in {name}, or a part of it, {what}."))
        for key, value in stored.items()
        if not key.startswith("__")
    }


def _table(raw: bytes, name: str, budget: Budget) -> Any:
    rows = [re.sub("[,;]", " ", line.partition("%")[0]).split() for line in raw.decode("latin-1").splitlines()]
    budget.allow(sum(map(len, rows)))
    try:
        return plain(np.array([row for row in rows if row], dtype=float, ndmin=2))
    except ValueError:
        raise NotFollowed(
            f"{name} is neither a MAT-file nor a table of numbers. Save it with the option -v7."
        ) from None


def load(name: str, folder: Path, allowed: Sequence[Path], budget: Budget, at: Statement) -> Any:
    """The variables of a MAT-file by name, or the matrix in a text file. It must lie in an `allowed` folder tree."""
    name = name.replace("\\", "/") + ("" if Path(name).suffix else ".mat")
    try:
        path = (folder / name).resolve()
        if not any(path.is_relative_to(one.resolve()) for one in allowed):
            raise NotFollowed(f"{name} is outside the file's own folder. Name its folder in `include_dirs`.")
        if not path.is_file():
            raise NotFollowed(f"{name} is not beside the file.")
        if (size := path.stat().st_size) > MAX_CHARACTERS:
            raise NotFollowed(f"{name} holds more than {MAX_CHARACTERS:,} bytes.")
        budget.spend(10_000 + size // 100)
        raw = path.read_bytes()
    except (OSError, ValueError) as error:
        raise NotFollowed(f"{name} cannot be opened ({error}).") from None
    return _mat_variables(raw, name, at) if raw.startswith(b"MATLAB ") else _table(raw, name, budget)
