"""Splitting a formula into statements of tokens, and pointing at a token in an error."""

from __future__ import annotations

import re
from typing import NamedTuple

from nkdet.exceptions import FormulaError

MAX_LENGTH = 200_000
MAX_NESTING = 50
MAX_ORDER = 200

_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|\#[^\n]*|\ufeff)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<quoted>`[^`\n]+`)
      | (?P<symbol>\*\*|:=|[<>=!]=|[-\u2212+*/^(){}=~,.:;<>\n])""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", "\u2212": "-"}
_CONTINUES = frozenset(["+", "-", "*", "/", "^", "=", "~", ":=", ","])


class Token(NamedTuple):
    """`kind` is "number", "name", "quoted", "end", or the symbol itself."""

    kind: str
    text: str
    source: str
    start: int
    stop: int

    def error(self, message: str) -> FormulaError:
        """An error that shows the token's line with a mark under the token."""
        first = self.source.rfind("\n", 0, self.start) + 1
        line = self.source[first:].split("\n", 1)[0].replace("\t", " ").rstrip()
        column = self.start - first
        cut = min(column, max(len(line) - len(line.lstrip()), column - 70))
        number = self.source.count("\n", 0, self.start) + 1
        mark = " " * (column - cut) + "^" * min(max(self.stop - self.start, 1), 40)
        place = f"At line {number}, column {column + 1}:"
        error = FormulaError(f"{message}\n{place}\n    {line[cut : column + 70]}\n    {mark}")
        error.source = self.source
        return error


def statements(source: str) -> list[list[Token]]:
    """The statements of `source`, each closed by an "end" token."""
    check_length(len(source))
    found: list[list[Token]] = []
    current: list[Token] = []
    brackets: list[Token] = []

    def close() -> None:
        if brackets:
            raise brackets[-1].error("This bracket is never closed.")
        if current:
            found.append([*current, Token("end", "", source, current[-1].stop, current[-1].stop)])
            current.clear()

    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position]
            raise Token("", character, source, position, position + 1).error(
                f"Unexpected character {character!r}. A column whose name is not an identifier goes between "
                "backticks, as in `real gdp`."
            )
        position, kind, text = match.end(), str(match.lastgroup), match.group()
        if kind == "symbol":
            kind = _SPELLINGS.get(text, text)
        token = Token(kind, text.strip("`"), source, match.start(), position)
        if kind == "skip" or (kind == "\n" and (brackets or (current and current[-1].kind in _CONTINUES))):
            continue
        if kind in (";", "\n"):
            close()
            continue
        if kind in ("(", "{"):
            brackets.append(token)
            if len(brackets) > MAX_NESTING:
                raise token.error(f"Brackets nest deeper than the limit of {MAX_NESTING}.")
        elif kind in (")", "}") and (not brackets or brackets.pop().kind + kind not in ("()", "{}")):
            raise token.error("This bracket closes nothing.")
        current.append(token)
    close()
    return found


def check_length(length: int) -> None:
    """Refuse a formula too long to be a model."""
    if length > MAX_LENGTH:
        raise FormulaError(f"The formula has {length:,} characters; the limit is {MAX_LENGTH:,}.")
