"""Numbers as they are written in files."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from nkdet.exceptions import DataError

MISSING = frozenset(
    [
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "\u2026",
        ":",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "nd",
        "n.d.",
        "null",
        "none",
        "<na>",
        "\\n",
    ]
    + ["#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#value!", "#div/0!", "#num!", "#ref!", "-(x)"]
)
_PATTERNS = {
    point: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)(?:[ed][+-]?\d+)?"
        r"|[+-]?inf(?:inity)?"
    )
    for point, group in ((".", ","), (",", "."))
}
_PLAIN = {0x2212: "-", 0x2019: "'"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
"""The minus sign, the apostrophe and full-width characters, in ASCII."""


def _tidy(cell: str) -> str:
    text = " ".join(cell.split()).translate(_PLAIN).lower().removeprefix("'")
    text = re.sub(r"(?<=\d) ?\([cepr]\)$", "", text)
    text = re.sub(r'^="(.*)"$', r"\1", text)
    text = re.sub(r"^([+-]?)[$\u20ac\u00a3] ?| ?[%\u20ac]$", lambda found: found[1] or "", text)
    return re.sub(
        r"^\((.*)\)$|^([\d.,]+)-$|^\u2013(.+)", lambda found: "-" + "".join(filter(None, found.groups())), text
    )


def is_missing(cell: Any) -> bool:
    """Whether a cell is empty or holds a mark for a missing value, Stata's .a to .z among them."""
    if not isinstance(cell, str):
        return bool(pd.isna(cell))
    text = cell.strip().lower()
    return text in MISSING or (len(text) == 2 and text[0] == "." and text[1].isalpha()) or set(text) in ({"-"}, {"."})


def read_number(cell: Any, decimal: str) -> float | None:
    """A cell's value: NaN if it is missing, None if it is not a number with this decimal mark."""
    if is_missing(cell):
        return math.nan
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, numbers.Real) else None
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = _tidy(cell)
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(
        re.sub(r"[ ']", "", text).replace("," if decimal == "." else ".", "").replace(",", ".").replace("d", "e")
    )


def is_number(cell: Any) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    return not is_missing(cell) and any(read_number(cell, decimal) is not None for decimal in ".,")


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str:
    """The decimal mark that the cells show. "1,234" shows none: it could be a thousand or one."""
    doubtful = None
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and not is_missing(cell):
            point, comma = read_number(cell, "."), read_number(cell, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
            if point != comma and ("," in cell or delimiter == ";"):
                doubtful = cell
    if doubtful is not None:
        raise DataError(
            f"Numbers such as '{doubtful.strip()}' are ambiguous: the mark could be decimal or separate thousands. "
            "Pass decimal=',' or decimal='.'."
        )
    return "."
