"""Dates in other languages, and the names of quarters and months, in the spelling that `dates` reads."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import Any

MONTHS = {
    "jan": "january januar jänner janvier janv enero ene gennaio gen janeiro",
    "feb": "february februar février févr fév febrero febbraio fevereiro fev",
    "mar": "march märz mär mrz mars marzo março",
    "apr": "april avril avr abril abr aprile",
    "may": "mai mayo maggio mag maio",
    "jun": "june juni juin junio giugno giu junho",
    "jul": "july juli juillet juil julio luglio lug julho",
    "aug": "august août agosto ago",
    "sep": "september sept septembre septiembre settembre set setembro",
    "oct": "october oktober okt octobre octubre ottobre ott outubro out",
    "nov": "november novembre noviembre novembro",
    "dec": "december dezember dez décembre déc diciembre dic dicembre dezembro",
}
_MONTH_OF = {word: month for month, words in MONTHS.items() for word in (month, *words.split())}
_QUARTER = re.compile(
    r"(?:q|t|qtr\.?|quarter) ?0?([1-4])|([1-4])(?:st|nd|rd|th|\.)? ?(?:q|t|qtr|quart\w+|trim\w*|vj)\.?"
)
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_IN_CHARACTERS: list[tuple[str, Any]] = [
    (rf"({'|'.join(_ERAS)}) ?(\d\d?|元)", lambda found: str(_ERAS[found[1]] + int(found[2].replace("元", "1")))),
    (r"第?([一二三四])(?=季)", lambda found: str("一二三四".index(found[1]) + 1)),
    (r"第?([1-4]) ?(?:四半期|季度?|분기)", r"q\1"),
    (r"(?<!\d)0?(?:1\D0?3|4\D0?6|7\D0?9|10\D12)月期?", lambda found: f"q{int(re.findall('[0-9]+', found[0])[1]) // 3}"),
    (r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]", r"\1-\2-\3"),
    (r"(\d\d?) ?[月월][份末]?", r"m\1"),
    (r"(\d{4}) ?[年년](?!度) ?", r"\1 "),
]
"""Japanese, Chinese and Korean. A fiscal year, 年度, is left as it is, and so is no date."""


def in_english(text: str) -> str:
    """Lower-case text with its words for years, quarters, months and days translated."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        for pattern, english in _IN_CHARACTERS:
            text = re.sub(pattern, english, text)
    return re.sub(r"[^\W\d_]{3,}", lambda found: _MONTH_OF.get(found[0], found[0]), text).strip()


@functools.lru_cache(maxsize=2**12)
def part_of_year(cell: str) -> str:
    """A quarter or a month as a date would have it after its year: q1, iv, jan or m01. Empty for anything else."""
    text = in_english(cell.strip().lower())
    if found := _QUARTER.fullmatch(text):
        return f"q{found[1] or found[2]}"
    text = text.removesuffix(".")
    for month, words in MONTHS.items():
        if text == month or (len(text) > 3 and words.split()[0].startswith(text)):
            return month
    return text if re.fullmatch(r"i{1,3}|iv|m\d\d?", text) else ""
