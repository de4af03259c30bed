"""A Dynare file as statements that know their lines."""

from __future__ import annotations

import re
from dataclasses import dataclass

from nkdet.dynare.expansion import Line, error_at
from nkdet.exceptions import FormulaError

STRING = r"""(?<![\w)\]}'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
"""One of MATLAB's. After a name or a bracket, a quote transposes instead."""

_MARKS = re.compile(rf"{STRING}|(?P<dots>\.\.\..*\n)|(?P<mark>[][(){{}};,\n])")
_TO_SEMICOLON = re.compile(r"""(?:'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$|[^;])*+""")


@dataclass(frozen=True)
class Statement:
    """Text up to a semicolon. `lines` holds the place in the file of each of its lines."""

    text: str
    lines: tuple[str, ...]

    @property
    def place(self) -> str:
        """Where the statement starts."""
        return self.lines[0]

    def error(self, message: str, position: int = 0) -> FormulaError:
        """An error at a position in the text."""
        return error_at(self.lines[min(self.text.count("\n", 0, position), len(self.lines) - 1)], message)


def pieces(line: Statement) -> list[Statement]:
    """The statements in a line of MATLAB, with continued lines joined."""
    text, found, start, depth = line.text + "\n", [], 0, 0
    for mark in _MARKS.finditer(text):
        sign = mark["mark"] or " "
        depth = max(depth + (sign in "([{") - (sign in ")]}"), 0)
        if (sign in ";,\n" and not depth) or mark.end() == len(text):
            piece = _MARKS.sub(lambda one: " " if one["dots"] else one[0], text[start : mark.start()]).strip()
            found += [Statement(piece, line.lines[:1])] if piece else []
            start = mark.end()
    return found


class SourceText:
    """The expanded text, read a statement or a line at a time."""

    def __init__(self, lines: list[Line]) -> None:
        self._numbers, self._text = [line.place for line in lines], "\n".join(line.text for line in lines)
        self._position = self._row = 0
        self._brackets_close = True

    def _advance(self, to: int) -> Statement:
        text = self._text[self._position : to]
        rows = text.count("\n")
        statement = Statement(text.rstrip(), tuple(self._numbers[self._row : self._row + rows + 1]))
        self._position, self._row = to, self._row + rows
        return statement

    def has(self, pattern: str) -> bool:
        """Whether a statement anywhere starts like this."""
        return re.search(rf"(?:^|;)\s*{pattern}", self._text, re.IGNORECASE | re.MULTILINE) is not None

    def peek(self) -> str | None:
        """The rest of the next line that is not blank, or None at the end."""
        while self._position < len(self._text) and (
            self._text[self._position].isspace() or self._text[self._position] == ";"
        ):
            self._advance(self._position + 1)
        end = self._text.find("\n", self._position)
        return self._text[self._position : len(self._text) if end < 0 else end] or None

    def line(self) -> Statement:
        """Take the rest of the line, as Dynare does with MATLAB code, and the next after dots or within a matrix."""
        self.peek()
        depth, first = 0, None
        for mark in _MARKS.finditer(self._text, self._position):
            depth += (mark["mark"] == "[") - (mark["mark"] == "]")
            if mark["mark"] == "\n":
                first = first or mark.start()
                if depth <= 0 or not self._brackets_close:
                    return self._advance(mark.start())
        self._brackets_close = depth <= 0
        return self._advance(first if first and depth > 0 else len(self._text))

    def statement(self) -> Statement:
        """Take the text up to the next semicolon."""
        self.peek()
        found = _TO_SEMICOLON.match(self._text, self._position)
        assert found is not None
        statement = self._advance(found.end())
        if self._position == len(self._text):
            raise statement.error("a semicolon is missing at the end of this statement.")
        return statement

    def block(self, opening: Statement) -> list[Statement]:
        """Take the statements up to `end;`."""
        found: list[Statement] = []
        while self.peek() is not None:
            if (statement := self.statement()).text.lower() == "end":
                return found
            if re.search(r"\send$", statement.text, re.IGNORECASE):
                raise statement.error("a semicolon is missing before `end`.", len(statement.text) - 4)
            found.append(statement)
        raise opening.error("this block has no `end;`.")
