"""Reading names, orders and time-series operators from a statement."""

from __future__ import annotations

import re
from collections.abc import Container, Iterator
from contextlib import contextmanager

from nkdet.exceptions import FormulaError
from nkdet.formula.tokens import MAX_NESTING, MAX_ORDER, Token

_OPERATORS = re.compile(r"(?:[LFDlfd][0-9]*)+")
_NAMES = ("name", "quoted")

LAGGED_LEAD = (
    "A lag or difference of a lead is ambiguous: it could mean an expectation formed in an earlier period. "
    "Write the lead or lag you mean, or give the expectation an equation and a latent name, and lag that."
)


class Cursor:
    """A position in a statement whose meaningful names are `known`."""

    def __init__(self, tokens: list[Token], known: Container[str]) -> None:
        self.tokens, self.known = tokens, known
        self.position = self.depth = 0

    def peek(self, ahead: int = 0) -> Token:
        """The next token, or a later one."""
        try:
            return self.tokens[self.position + ahead]
        except IndexError:
            return self.tokens[-1]

    def take(self) -> Token:
        """Step over the next token."""
        self.position += 1
        return self.peek(-1)

    def accept(self, *kinds: str) -> Token | None:
        """Step over the next token if it is of one of these kinds."""
        return self.take() if self.peek().kind in kinds else None

    def expect(self, kind: str) -> Token:
        """Step over the next token, which must be of this kind."""
        if self.peek().kind != kind:
            raise self.unexpected("the end of the equation" if kind == "end" else f"'{kind}'")
        return self.take()

    def unexpected(self, wanted: str) -> FormulaError:
        """The syntax error at the next token."""
        token = self.peek()
        found = "the end of the equation" if token.kind == "end" else f"'{token.text}'"
        hint = " Is an operator such as * missing?" if token.kind in (*_NAMES, "number", "(", "{") else ""
        return token.error(f"Syntax error: expected {wanted} but found {found}.{hint}")

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one level of recursion against the limit."""
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            raise self.peek().error(f"The expression nests deeper than the limit of {MAX_NESTING}.")
        yield
        self.depth -= 1

    def _dotted(self) -> tuple[str, int]:
        parts, count = [self.peek().text], 1
        while self.peek(count).kind == "." and self.peek(count + 1).kind in _NAMES:
            parts.append(self.peek(count + 1).text)
            count += 2
        return ".".join(parts), count

    def name(self) -> Token:
        """Read a name, which may hold dots or be quoted."""
        first = self.peek()
        if first.kind not in _NAMES:
            raise self.unexpected("a name")
        text, count = self._dotted()
        self.position += count
        return Token(first.kind, text, first.source, first.start, self.peek(-1).stop)

    def order(self) -> int:
        """Read a signed whole number of periods."""
        sign = self.accept("+", "-")
        token = self.peek()
        if token.kind != "number" or not token.text.isdigit():
            raise token.error("A lead or lag order must be a whole number, such as 2.")
        return (-1 if sign and sign.kind == "-" else 1) * _order(self.take().text, token)

    def orders(self) -> list[int]:
        """Read orders up to a closing bracket: `2`, `1/4`, `1:4` or `1 2 4`."""
        found = [self.order()]
        while not self.accept(")"):
            if self.accept("/", ":"):
                last = self.order()
                step = 1 if last >= found[-1] else -1
                found += range(found[-1] + step, last + step, step)
            else:
                self.accept(",")
                found.append(self.order())
        return found

    def operators(self) -> list[tuple[str, list[int]]]:
        """Read one Stata operator such as `L2.`, `LD.` or `L(1/4).` as (letter, orders); none gives []."""
        token = self.peek()
        if token.kind != "name" or not _OPERATORS.fullmatch(token.text):
            return []
        pieces = re.findall(r"([LFD])([0-9]*)", token.text.upper())
        if self.peek(1).kind == "." and self._dotted()[0] not in self.known:
            self.position += 2
            return [(letter, [_order(digits or "1", token)]) for letter, digits in pieces]
        if self.peek(1).kind == "(" and len(token.text) == 1:
            close = 2
            while self.peek(close).kind not in (")", "end"):
                close += 1
            if self.peek(close + 1).kind == ".":
                self.position += 2
                orders = self.orders()
                self.expect(".")
                return [(token.text.upper(), orders)]
        return []

    def function(self, names: Container[str]) -> Token | None:
        """Read a function name and its opening bracket. `log(-1)` is a lag if `log` is a known name."""
        token = self.peek()
        if token.kind != "name" or token.text not in names or self.peek(1).kind != "(":
            return None
        if token.text in self.known and self.at_timing(1):
            return None
        self.position += 2
        return token

    def at_timing(self, ahead: int = 0) -> bool:
        """Whether a Dynare timing such as `(+1)` comes next."""
        kinds = [self.peek(ahead + i).kind for i in range(4)]
        return kinds[:3] == ["(", "number", ")"] or (
            kinds[1] in ("+", "-") and kinds[::2] + kinds[3:] == ["(", "number", ")"]
        )

    def timing(self) -> int:
        """Read a Dynare timing if there is one."""
        if not self.at_timing():
            return 0
        self.take()
        offset = self.order()
        self.take()
        return offset


def _order(digits: str, token: Token) -> int:
    return check_offset(int(digits) if len(digits) < 10 else 10**10, token)


def check_offset(offset: int, token: Token) -> int:
    """Refuse a lead or lag past the limit."""
    if abs(offset) > MAX_ORDER:
        raise token.error(f"This lead or lag is beyond the limit of {MAX_ORDER} periods.")
    return offset
