"""Turning dates, however they are written, into periods."""

from __future__ import annotations

import calendar
import datetime
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.date_words import MONTHS, in_english
from nkdet.data.decisions import KeepDays, are_irregular
from nkdet.data.numbers import is_number
from nkdet.exceptions import DataError, DataWarning, warn

_MONTHS = {name: number for number, name in enumerate(MONTHS, 1)}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR = r"(?P<y>1[6-9]\d\d|2[01]\d\d)"
_SHORT = r"(?P<y>(?:1[6-9]|2[01])?\d\d)"
_NAME = rf"(?P<b>{'|'.join(_MONTHS)})[a-z]*\.?"
_TIME = r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_GAP = r"[-:/._ ]{0,3}"
_ISO = re.compile(rf"{_YEAR}[-/.](?P<n>\d\d?)[-/.](?P<d>\d\d?){_TIME}")
"""The commonest form in a long file, so it is tried first."""
_PATTERNS = [
    (kind, re.compile(pattern))
    for kind, pattern in [
        ("quarter", rf"{_YEAR}{_GAP}[qt] ?0?(?P<n>[1-4])"),
        ("quarter", rf"[qt](?P<n>[1-4]){_GAP}'?{_SHORT}"),
        ("quarter", rf"(?P<n>[1-4])[qt]{_GAP}{_SHORT}"),
        ("quarter", rf"{_YEAR}{_GAP}(?P<n>i{{1,3}}|iv)"),
        ("month", rf"{_YEAR}{_GAP}m(?P<n>0?[1-9]|1[0-2])"),
        ("month", rf"{_NAME}{_GAP}{_SHORT}"),
        ("month", rf"{_YEAR}{_GAP}{_NAME}"),
        ("month", rf"(?P<n>0?[1-9]|1[0-2])[-/]{_YEAR}"),
        ("part", rf"{_YEAR}[-:/ ](?P<n>0?[1-9]|1[0-2])"),
        ("day", rf"{_YEAR}(?P<n>0[1-9]|1[0-2])(?P<d>[0-3]\d)"),
        ("day", rf"(?P<d>\d\d?){_GAP}{_NAME}{_GAP}{_SHORT}{_TIME}"),
        ("day", rf"{_NAME} ?(?P<d>\d\d?),? {_YEAR}{_TIME}"),
        ("either", rf"(?P<n>\d\d?)[-/.] ?(?P<d>\d\d?)[-/.] ?{_SHORT}{_TIME}"),
        ("year", rf"{_YEAR}(?P<f>[.,]\d*)?"),
        ("part", rf"{_YEAR}(?P<n>0[1-9]|1[0-2])"),
        ("part", rf"{_YEAR}(?P<n>[1-4])"),
    ]
]
_DATE_NAMES = re.compile(
    r"(?:observation|obs|sas|time)?[_ ]?(?:dates?|period|quarter|qtr|month|time|datum|fecha)[_ ]?[qm]?"
    r"|obs|qdate|yq|ref_date|年月日?|日付|日期|时间"
)
_YEAR_NAMES = ("year", "yr", "jahr", "année", "año", "年")
_QUARTER_NAMES = ("quarter", "qtr", "q", "period", "quartal", "trimestre")


def _match(value: Any) -> tuple[str, dict[str, Any]] | None:
    if isinstance(value, datetime.date):
        return None if value is pd.NaT else ("day", {"y": str(value.year), "n": value.month, "d": value.day})
    return _match_text(str(value))


@functools.lru_cache(maxsize=2**16)
def _match_text(value: str) -> tuple[str, dict[str, Any]] | None:
    """Reading a file looks at each date several times."""
    text = " ".join(value.lower().split()).removesuffix(".0")
    if found := _ISO.fullmatch(text):
        return "day", found.groupdict()
    for kind, pattern in _PATTERNS:
        if found := pattern.fullmatch(text):
            return kind, found.groupdict()
    if (english := in_english(text)) != text:
        return _match_text(english)
    return _match(day) if (day := _from_serial(value)) else None


def _from_serial(value: Any) -> datetime.date | None:
    """The date behind one of Excel's day counts, if it starts or ends a month."""
    text = str(value).strip().removesuffix(".0")
    if not re.fullmatch(r"[0-9]{5}", text):
        return None
    day = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
    return day if day.day in (1, calendar.monthrange(day.year, day.month)[1]) else None


def is_date(value: Any) -> bool:
    """Whether a cell is written like a date."""
    return _match(value) is not None


def is_day(value: Any) -> bool:
    """Whether a cell is written like a day, and not a month, a quarter, a year or one of Excel's day counts."""
    found = _match(value)
    return found is not None and found[0] in ("day", "either") and not _from_serial(value)


def is_date_name(label: Any) -> bool:
    """Whether a column's name says that it holds dates."""
    return _DATE_NAMES.fullmatch(str(label).strip().lower()) is not None


def is_year_name(label: Any) -> bool:
    """Whether a column's name says that it holds years."""
    return str(label).strip().lower() in _YEAR_NAMES


def distinct_cells(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's place among a column's different cells, and those cells in the order in which they appear."""
    places, cells = pd.factorize(column, use_na_sentinel=False)
    return places, cells.tolist()


def are_plain_numbers(headings: Sequence[Any], cells: Sequence[Any]) -> bool:
    """Whether cells such as 1817.3 only look like years: few do, or they move too far from row to row."""
    if any(is_date_name(heading) or is_year_name(heading) for heading in headings):
        return False
    dates = sum(map(is_date, cells))
    years = [int(found[1]["y"]) for cell in cells if (found := _match(cell)) and found[0] == "year"]
    if sum(map(is_number, cells)) > 2 * dates:
        return True
    return len(years) > max(2, dates / 2) and bool(np.median(np.abs(np.diff(years))) > 1)


def _periods(years: Any, parts: Any, per_year: int) -> pd.PeriodIndex:
    ordinals = (np.asarray(years, dtype=np.int64) - 1970) * per_year + np.asarray(parts, dtype=np.int64) - 1
    return pd.PeriodIndex.from_ordinals(ordinals, freq={1: "Y", 4: "Q", 12: "M"}[per_year])


def _from_months(years: Any, months: Any) -> pd.PeriodIndex:
    """Monthly stamps three or twelve months apart are quarters or years."""
    years, months = np.asarray(years), np.asarray(months)
    step = int(np.gcd.reduce(np.diff(np.unique(years * 12 + months)), initial=0))
    per_year = 12 if step == 0 or step % 3 else 1 if step % 12 == 0 else 4
    return _periods(years, (months - 1) * per_year // 12 + 1, per_year)


def _share_months(days: pd.DatetimeIndex | pd.PeriodIndex) -> bool:
    return (days.year * 12 + days.month).nunique() < 0.75 * len(days)


def from_timestamps(stamps: pd.DatetimeIndex) -> pd.PeriodIndex:
    """The years, quarters, months or days that timestamps stand for, at whichever end of the period."""
    stamps = stamps.tz_localize(None)
    distinct = stamps.normalize().unique()
    if _share_months(distinct):
        return stamps.to_period("D")
    return _from_months(stamps.year, stamps.month)


def _from_days(years: list[int], months: list[int], days: list[int], keep_days: KeepDays) -> pd.PeriodIndex | str:
    """Periods, or the first date that does not exist."""
    month = (np.array(years) - 1970) * 12 + np.array(months) - 1
    stamps = month.astype("datetime64[M]").astype("datetime64[D]") + (np.array(days) - 1)
    wrong = (stamps.astype("datetime64[M]").astype(np.int64) != month) | (month % 12 + 1 != months)
    if wrong.any():
        row = int(np.argmax(wrong))
        return f"day {days[row]} of month {months[row]} of {years[row]}"
    exact = pd.PeriodIndex.from_ordinals(stamps.astype(np.int64), freq="D")
    if keep_days == "always" or (keep_days and are_irregular(exact)):
        return exact
    return from_timestamps(pd.DatetimeIndex(stamps.astype("datetime64[s]")))


def _is_calendar(periods: pd.PeriodIndex) -> bool:
    """Whether periods come as a series would, not as a few days at the start of each January."""
    if periods.freqstr != "D" or not _share_months(periods.unique()):
        return True
    return bool(np.diff(np.unique(periods.asi8)).max(initial=0) < 200)


def _from_either(
    years: list[int], a: list[int], b: list[int], dayfirst: bool | None, keep_days: KeepDays, example: Any
) -> Any:
    readings = {False: _from_days(years, a, b, keep_days), True: _from_days(years, b, a, keep_days)}
    if dayfirst is not None:
        return readings[dayfirst]
    valid = [periods for periods in readings.values() if not isinstance(periods, str)]
    likely = [periods for periods in valid if _is_calendar(periods)] or valid
    if len(likely) == 2 and not likely[0].equals(likely[1]):
        raise DataError(
            f"Dates such as '{example}' are ambiguous: the day or the month could come first. Pass "
            "dayfirst=True (European) or dayfirst=False (US) to nkdet.read_data."
        )
    return likely[0] if likely else readings[False]


def _from_fractions(years: list[int], fractions: list[float]) -> pd.PeriodIndex | str:
    share = np.array(fractions)
    if not share.any():
        return _periods(years, 1, 1)
    # Decimal years (1960.25), then year.quarter (1960.2), year.month (1960.02) and decimal months.
    for scale, first, per_year, tolerance in ((4, 0, 4, 1e-6), (10, 1, 4, 1e-3), (100, 1, 12, 1e-2), (12, 0, 12, 0.07)):
        parts = np.rint(share * scale)
        if np.abs(parts - share * scale).max() < tolerance and first <= parts.min() and parts.max() < per_year + first:
            return _periods(years, parts + 1 - first, per_year)
    return "a fraction of a year that is neither a quarter nor a month"


def _full_year(text: str) -> int:
    if len(text) == 4:
        return int(text)
    latest = datetime.date.today().year + 10
    return latest - (latest - int(text)) % 100


def parse_dates(
    values: Sequence[Any] | pd.Series, where: str, dayfirst: bool | None = None, keep_days: KeepDays = False
) -> pd.PeriodIndex:
    """The periods that cells stand for. `where` names their place in an error.

    With `keep_days`, irregular days stay days even if few of them share a month.
    """
    places, distinct = distinct_cells(values if isinstance(values, pd.Series) else pd.Series(values, dtype=object))
    if len(distinct) < len(values) and all(map(is_date, distinct)):
        return parse_dates(distinct, where, dayfirst, keep_days)[places]
    values = list(values)
    if all(map(_from_serial, values)):
        values = list(map(_from_serial, values))
    matches = []
    for row, value in enumerate(values):
        if (found := _match(value)) is None:
            raise DataError(
                f"{where} has {value!r} in data row {row + 1}, which is not a date. Write dates like 1960Q1, "
                "1960-01 or 1960-01-01, or remove the row."
            )
        matches.append(found)
    kinds = {kind for kind, _ in matches}
    if len(kinds) != 1:
        other = next((v for v, (kind, _) in zip(values, matches, strict=True) if kind != matches[0][0]), None)
        raise DataError(f"{where} mixes date formats: {values[0]!r} and {other!r}. Write them all one way.")
    kind, fields = kinds.pop(), [groups for _, groups in matches]
    years = [_full_year(f["y"]) for f in fields]
    parts = [_MONTHS.get(f.get("b", "")) or _ROMAN.get(f.get("n", "")) or int(f.get("n", 1)) for f in fields]
    days = [int(f.get("d", 1)) for f in fields]
    if kind == "part" and len(set(years)) > 1 and all(n == (y + 1) % 100 for y, n in zip(years, parts, strict=True)):
        raise DataError(f"{where} has fiscal years, such as {values[0]!r}. Write each as the year in which it starts.")
    if kind == "year":
        result = _from_fractions(years, [float("0" + (f["f"] or "").replace(",", ".")) for f in fields])
    elif kind == "quarter" or (kind == "part" and max(parts) <= 4 and _counts_quarters(years, parts, values[0])):
        result = _periods(years, parts, 4)
    elif kind in ("month", "part"):
        result = _from_months(years, parts)
    elif kind == "day":
        result = _from_days(years, parts, days, keep_days)
    else:
        result = _from_either(years, parts, days, dayfirst, keep_days, values[-1])
    if isinstance(result, str):
        raise DataError(f"{where} has a date that does not exist: {result}. Correct it, or check `dayfirst`.")
    if kind != "quarter" and result.freqstr[0] == "Q" and len(set(years)) > 2 and set(result.quarter) == {1, 2}:
        raise DataError(f"{where} seems to count half-years, as in {values[-1]!r}. Use months, quarters or years.")
    if any(len(f["y"]) == 2 for f in fields):
        warn(f"{where} has two-digit years, which were read as {min(years)} to {max(years)}.", DataWarning)
    return result


def _counts_quarters(years: list[int], parts: list[int], example: Any) -> bool:
    """Whether 1960:1 to 1960:4 are quarters, as against a few months, or one month of each year."""
    padded = re.search(r"([-/ ]|^\d{4})0\d(\.0)?$", str(example).strip()) is not None
    follow = np.all(np.diff(np.unique(4 * np.array(years) + parts)) == 1)
    return not padded or (len(set(years)) > 1 and (len(set(parts)) == 4 or bool(follow)))


def _from_two_columns(
    frame: pd.DataFrame, names: dict[str, Any], repeated: bool
) -> tuple[pd.PeriodIndex, list[Any]] | None:
    """Periods from a column of years and one of quarters or months. They may be `repeated`, as in a long table."""
    year = next((names[name] for name in _YEAR_NAMES if name in names), None)
    if year is None:
        return None
    for name in (*_QUARTER_NAMES, "month", "mon", "月"):
        if name in names:
            letter = "q" if name in _QUARTER_NAMES else "m"
            (rows, years), (columns, parts) = distinct_cells(frame[year]), distinct_cells(frame[names[name]])
            years, parts = ([str(cell).strip().removesuffix(".0") for cell in own] for own in (years, parts))
            parts = [letter + part if part[:1].isdigit() and part.isascii() else part for part in parts]
            places, pairs = pd.factorize(rows * len(parts) + columns)
            written = [f"{years[pair // len(parts)]} {parts[pair % len(parts)]}" for pair in pairs]
            cells = pd.Series(np.array(written, dtype=object)[places], dtype=object)
            if _mostly_dates(pd.Series(written, dtype=object) if repeated else cells):
                where = f"The pair of columns '{year}' and '{names[name]}'"
                periods = (
                    parse_dates(written, where)[places] if all(map(is_date, written)) else parse_dates(cells, where)
                )
                return periods, [year, names[name]]
    return None


def _mostly_dates(cells: pd.Series) -> bool:
    """Whether cells date the rows, give or take faults worth an error."""
    if not any(map(is_date, cells.iloc[:5])):
        return False
    dates = {str(cell) for cell in cells.unique().tolist() if is_date(cell)}
    return len(dates) >= max(0.45 * len(cells), min(2, len(cells)))


def find_dates(
    frame: pd.DataFrame, dayfirst: bool | None = None, in_file: bool = False, keep_days: KeepDays = False
) -> tuple[pd.PeriodIndex, list[Any]] | None:
    """The periods that a frame's columns give its rows, and those columns; None if it has no dates.

    Numbers count as dates only under a heading such as `date` or `year`, or `in_file` in the first
    column, because 1960.25 could be anything.
    """
    frame = frame.loc[:, ~frame.columns.duplicated()]
    names = {str(label).strip().lower(): label for label in frame.columns}
    named = [label for label in frame.columns if is_date_name(label)]
    others = [label for label, dtype in frame.dtypes.items() if label not in named and dtype.kind not in "biufc"]

    def first_of(labels: list[Any], numbers: bool) -> tuple[pd.PeriodIndex, list[Any]] | None:
        for label in labels:
            cells = frame[label]
            if (
                _mostly_dates(cells)
                and (numbers or _match_kind(cells) != "year")
                and not are_plain_numbers([label], cells.iloc[:50].tolist())
            ):
                return parse_dates(cells, f"The column '{label}'", dayfirst, keep_days), [label]
        return None

    years = [names[name] for name in ("year", "yr") if name in names and frame[names[name]].is_unique]
    return (
        first_of(named, True)
        or _from_two_columns(frame, names, in_file)
        or first_of([label for label in others if not _all_digits(frame[label])], False)
        or first_of(list(frame.columns[:1]) if in_file else [], True)
        or first_of(years, True)
    )


def date_columns(frame: pd.DataFrame) -> list[Any]:
    """The columns of a file that hold dates, though perhaps repeated or of several frequencies; the likeliest first."""
    found = []
    for j, (label, cells) in enumerate(zip(frame.columns, frame.iloc[:20].to_numpy(object).T.tolist(), strict=True)):
        is_named = is_date_name(label) or is_year_name(label)
        if all(map(is_date, cells)) and (is_named or len(set(cells)) > 1 or len(frame) > 20):
            distinct = frame[label].unique().tolist()
            is_written = len(distinct) > 1 and any(
                _match_kind([cell]) != "year" and not is_number(cell) for cell in cells
            )
            if (
                is_named or is_written or (j == 0 and len(distinct) > 1 and not are_plain_numbers([label], cells))
            ) and all(map(is_date, distinct)):
                found.append((not is_named, j, label))
    return [label for *_, label in sorted(found)]


def by_frequency(column: pd.Series) -> list[np.ndarray]:
    """Which cells are years, which quarters and which months, if there are several kinds. Else all of them."""
    kinds = {cell: (_match(cell) or [""])[0].replace("part", "month") for cell in column.unique().tolist()}
    found = set(kinds.values())
    if len(found) == 1 or not found <= {"year", "quarter", "month"}:
        return [np.ones(len(column), dtype=bool)]
    return [(column.map(kinds) == kind).to_numpy(dtype=bool) for kind in sorted(found)]


def _match_kind(cells: Iterable[Any]) -> str:
    return next(found[0] for cell in cells if (found := _match(cell)))


def _all_digits(column: pd.Series) -> bool:
    return all(str(cell).strip().isdigit() for cell in column.iloc[:5])
