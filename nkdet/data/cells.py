"""A file as rows of cells: its format, encoding, delimiter and sheet."""

from __future__ import annotations

import codecs
import csv
import importlib.util
import io
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from nkdet.data.dates import is_date, is_date_name, is_year_name
from nkdet.exceptions import DataError, DataWarning, warn

Rows = list[list[Any]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EAST_ASIAN = {"cp932": r"\d年|[ぁ-ー]{3}", "gb18030": r"\d{4}年", "cp949": r"\d{4}년"}
"""Encodings, each with what a file shows only if it is in that one: kana, or the sign for a year."""
_DELIMITERS = ("\t", ";", ",", "|", " ")


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty."""
    return not cell.strip() if isinstance(cell, str) else bool(pd.isna(cell))


def filled_right(row: list[Any]) -> list[Any]:
    """A merged cell stands over the empty ones to its right too."""
    filled = list(row)
    for j in range(1, len(row)):
        filled[j] = filled[j - 1] if is_blank(row[j]) else row[j]
    return filled


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be guessed."""
    if encoding is not None:
        try:
            return raw.decode(encoding).lstrip("\ufeff"), False
        except (LookupError, UnicodeError) as error:
            raise DataError(f"The file cannot be read with encoding={encoding!r}: {error}. Pass another.") from None
    declared = [name for mark, name in _MARKS if raw.startswith(mark)]
    if not declared and raw[:400].count(0) > len(raw[:400]) / 4:
        declared = ["utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"]
    try:
        return raw.decode((*declared, "utf-8")[0]).lstrip("\ufeff"), False
    except UnicodeError:
        for name, sign in _EAST_ASIAN.items():
            with suppress(UnicodeError):
                if re.search(sign, text := raw.decode(name)):
                    return text, False
        return raw.decode("cp1252", errors="replace"), True


def _split(text: str, delimiter: str) -> Rows:
    if delimiter == " ":
        # "1960 Q1" is one cell.
        text = re.sub(
            r"(?im)^\s*(\d{4}) ([qm]\d\d?)\b|^\s*(q\d) (\d{4})\b", lambda m: "".join(filter(None, m.groups())), text
        )
        text = "\n".join(line.strip() for line in text.replace("\t", " ").splitlines())
    try:
        return list(csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _delimiter(text: str) -> str:
    """The delimiter that gives the most rows of one width, a date in a cell of its own, and a header to match."""
    lines = text.splitlines()
    excerpt = "\n".join(lines[:200])

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in _split(excerpt, delimiter) if len(row) > 1]
        if not rows:
            return False, 0
        dated = any(is_date(cell) for row in rows[len(rows) // 2 :][:3] for cell in row)
        return dated, Counter(map(len, rows)).most_common(1)[0][1] if delimiter == " " else len(rows)

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    most = max(count for _, count in merits.values())
    # A tab or a semicolon on most rows is a delimiter, whereas commas may be decimal.
    likely = [delimiter for delimiter in _DELIMITERS if merits[delimiter][1] >= max(0.5 * most, 1)] or [","]
    return next((delimiter for delimiter in likely if merits[delimiter][0]), likely[0])


def text_rows(raw: bytes, encoding: str | None, sep: str | None) -> tuple[Rows, str]:
    """The cells of a delimited text file, and the delimiter."""
    text, guessed = decode(raw, encoding)
    if "\x00" in text or re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise DataError("The file is not CSV, TSV, Excel or Stata data: it is binary, or a web page. Save it as CSV.")
    text = text.rstrip("\x1a")
    if declared := re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() :]
    if sep is not None and len(sep) != 1:
        raise DataError(f"sep must be one character, such as ';', not {sep!r}.")
    sep = sep or _delimiter(text)
    if guessed and (word := re.search(r"\w*[^\x00-\x7f\xa0\u2013\u2014]+\w*", text)):
        warn(
            f"The file is not UTF-8, so it was read as Windows-1252, which gives '{word[0]}'. If that is wrong, pass "
            "`encoding`, as in encoding='cp1250'.",
            DataWarning,
        )
    return _split(text, sep), sep


def is_workbook(raw: bytes) -> bool:
    """Whether the bytes start like an Excel file, whatever the file is called."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_stata(raw: bytes, path: Path) -> bool:
    """Whether this is a Stata data file."""
    return raw.startswith(b"<stata_dta>") or (path.suffix.lower() == ".dta" and raw[1:3] in (b"\x01\x01", b"\x02\x01"))


def _excel_engine() -> str | None:
    """calamine, or in an environment without it whichever reader pandas finds."""
    return "calamine" if importlib.util.find_spec("python_calamine") else None


def several_sheets(names: Iterable[str]) -> DataError:
    """The error for a workbook whose sheets cannot be read side by side."""
    return DataError(f"The workbook has several sheets of data: {', '.join(names)}. Choose one with `sheet`.")


def workbook_sheets(raw: bytes, sheet: str | int | None) -> dict[str, Rows]:
    """The cells of the sheet named, or of those that hold dated rows. Several must begin with the same heading."""
    try:
        sheets = pd.read_excel(
            io.BytesIO(raw), sheet_name=None, header=None, dtype=object, keep_default_na=False, engine=_excel_engine()
        )
    except ImportError as error:
        raise DataError("Reading Excel files needs one more package: pip install python-calamine.") from error
    except Exception as error:
        raise DataError(f"The file is not a readable Excel workbook ({error}). Save it again, or as CSV.") from error
    tables = {name: frame.to_numpy().tolist() for name, frame in sheets.items()}
    if sheet is None:
        dated = [
            name
            for name, rows in tables.items()
            if sum(any(map(is_date, row[:4])) for row in rows[:200]) >= max(min(len(rows), 200) / 3, 2)
        ]
        if len(dated) > 1:
            first, *others = (tables[name][0][0] for name in dated)
            if not (is_date_name(first) or is_year_name(first)) or any(other != first for other in others):
                raise several_sheets(dated)
            return {name: tables[name] for name in dated}
        sheet = dated[0] if dated else 0
    name = list(tables)[sheet] if isinstance(sheet, int) and sheet < len(tables) else sheet
    if name not in tables:
        raise DataError(f"The workbook has no sheet {sheet!r}. Its sheets: {', '.join(tables)}.")
    return {str(name): tables[name]}


def stata_frame(raw: bytes) -> pd.DataFrame:
    """The variables of a Stata file, with its dates converted."""
    try:
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False, preserve_dtypes=False)
    except Exception as error:
        raise DataError(f"The file is not a readable Stata data set ({error}). Save it again, or as CSV.") from error
