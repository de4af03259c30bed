"""Parsing one statement of MATLAB, or one of Dynare's expressions in numbers. Nothing is ever handed to Python."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nkdet.dynare.matlab_functions import call_function, function_name, shape_of, text_of
from nkdet.dynare.matlab_values import (
    ALL,
    Budget,
    NotFollowed,
    binary,
    joined,
    known,
    matrix,
    number,
    part,
    plain,
    with_part,
)
from nkdet.dynare.source_text import STRING
from nkdet.formula.tokens import MAX_NESTING

_TOKEN = re.compile(
    rf"""([^\S\n]*)(?:(?P<string>{STRING})
      | (?P<number>(?:[0-9]+(?:\.(?![*/^']))?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
      | (?P<name>[A-Za-z_]\w*) | (?P<sign>\.[*/^']|[<>=~!]=|&&|\|\||\n|\S))""",
    re.VERBOSE,
)
_SPELLINGS = {"~=": "!=", "~": "!", ".'": "'"}
_LEVELS = ("||", "&&", "|", "&", "== !=", "< > <= >=", ":", "+ -", "* / \\ .* ./")
DYNARE = {sign: level for level, signs in enumerate(_LEVELS, 1) for sign in signs.split()}
MATLAB = DYNARE | dict.fromkeys(("==", "!="), DYNARE["<"])
"""How strongly each operator binds."""

Functions = Mapping[str, Callable[..., Any]]


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool


class Expression:
    """Recursive descent that evaluates as it goes. `lookup` gives a variable's value, or None if there is none.

    `functions` are those that need more than their arguments.
    """

    def __init__(
        self, text: str, lookup: Callable[[str], Any], budget: Budget, functions: Functions, strengths: dict[str, int]
    ) -> None:
        self._lookup, self._budget, self._functions, self._strengths = lookup, budget, functions, strengths
        self._tokens = [_Token("end", "", False)] * 2
        for found in reversed(list(_TOKEN.finditer(text.strip()))):
            kind, word = str(found.lastgroup), found[0][len(found[1]) :]
            self._tokens.append(_Token(_SPELLINGS.get(word, word) if kind == "sign" else kind, word, bool(found[1])))
        self._brackets: list[str] = []
        self._ends: list[int] = []

    def _accept(self, *kinds: str) -> str | None:
        return self._tokens.pop().kind if self._tokens[-1].kind in kinds else None

    def _expect(self, kind: str) -> str:
        if (token := self._tokens[-1]).kind != kind:
            raise NotFollowed(f"'{token.text}' is not expected here." if token.text else "It ends too soon.")
        return self._tokens.pop().text

    def _is_apart(self) -> bool:
        """Whether a space ends an entry here, as in [a (b)] and [a -b]."""
        return self._tokens[-1].spaced and self._brackets[-1:] == ["["]

    def _open(self, bracket: str) -> None:
        self._brackets.append(bracket)
        if len(self._brackets) > MAX_NESTING:
            raise NotFollowed(f"Brackets nest deeper than the limit of {MAX_NESTING}.")

    def _close(self, bracket: str) -> None:
        self._expect(bracket)
        self._brackets.pop()

    def value(self) -> Any:
        """That of the whole text."""
        value = self._binary(0)
        self._expect("end")
        return value

    def _binary(self, least: int) -> Any:
        value = self._signed(False)
        while self._strengths.get(sign := self._tokens[-1].kind, 0) > least:
            if sign in "+-" and self._is_apart() and not self._tokens[-2].spaced:
                break
            self._tokens.pop()
            other = self._binary(self._strengths[sign])
            if sign == ":":
                last = self._binary(self._strengths[sign]) if self._accept(":") else None
                value = self._range(value, 1.0, other) if last is None else self._range(value, other, last)
            else:
                value = binary(self._budget, sign[0] if sign in ("&&", "||") else sign, value, other)
        return value

    def _range(self, *ends: Any) -> Any:
        first, step, last = map(number, ends)
        if not (step and math.isfinite(span := (last - first) / step)):
            raise NotFollowed("The range has no end.")
        count = max(math.floor(span + 1e-12) + 1, 0)
        self._budget.allow(count)
        return plain(first + step * np.arange(count)[None])

    def _signed(self, in_exponent: bool) -> Any:
        signs = []
        while sign := self._accept("+", "-", "!"):
            signs.append(sign)
        value = self._primary()
        while not in_exponent and (sign := self._accept("^", ".^", "'")):
            value = plain(matrix(value).T) if sign == "'" else binary(self._budget, sign, value, self._signed(True))
        for sign in reversed(signs):
            value = binary(self._budget, "==" if sign == "!" else sign, 0.0, value)
        return value

    def _primary(self) -> Any:
        token = self._tokens[-1]
        if self._accept("number"):
            return float(token.text.lower().replace("d", "e"))
        if self._accept("string"):
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if self._accept("("):
            return self._bracketed()
        if self._accept("["):
            return self._matrix()
        name = self._expect("name")
        if name == "end" and self._ends:
            return float(self._ends[-1])
        is_called = self._tokens[-1].kind == "(" and not self._is_apart()
        if (value := self._lookup(name)) is None:
            value = self._call(name, is_called)
        while not self._is_apart() and (bracket := self._accept("(", "{", ".")):
            if bracket != ".":
                value = part(self._budget, value, self._indices(known(value), bracket))
            elif not isinstance(known(value), dict) or (value := value.get(self._field())) is None:
                raise NotFollowed(f"'{name}' has no such field, or not one that is read.")
        return known(value)

    def _bracketed(self) -> Any:
        self._open("(")
        value = self._binary(0)
        self._close(")")
        return value

    def _field(self) -> str:
        return text_of(self._bracketed()) if self._accept("(") else self._expect("name")

    def _call(self, name: str, is_called: bool) -> Any:
        if (key := name if name in self._functions else function_name(name, is_called)) is None:
            raise NotFollowed(f"'{name}' has no value here, or is a function that is not supported.")
        arguments: list[Any] = []
        if is_called:
            self._open(self._expect("("))
            while self._tokens[-1].kind != ")" and (not arguments or self._expect(",")):
                arguments.append(self._binary(0))
            self._close(")")
        if key not in self._functions:
            return call_function(self._budget, key, arguments)
        if len(arguments) != 1:
            raise NotFollowed(f"'{name}' is read only with one argument.")
        return self._functions[key](arguments[0])

    def _matrix(self) -> Any:
        self._open("[")
        rows: list[list[Any]] = [[]]
        while self._tokens[-1].kind != "]":
            if self._accept(";", "\n"):
                rows.append([])
            elif not self._accept(","):
                rows[-1].append(self._binary(0))
                if self._tokens[-1].kind not in (",", ";", "\n", "]") and not self._tokens[-1].spaced:
                    self._expect("]")
        self._close("]")
        return joined(self._budget, [row for row in rows if row])

    def _has_second_index(self) -> bool:
        depth = 0
        for token in reversed(self._tokens):
            depth += (token.kind in ("(", "[", "{")) - (token.kind in (")", "]", "}"))
            if depth < 0 or (depth == 0 and token.kind == ","):
                return depth == 0
        return False

    def _indices(self, value: Any, bracket: str) -> list[Any]:
        if bracket == "{" and not isinstance(value, tuple):
            raise NotFollowed("Cells are not read, except for lists of names.")
        self._open(bracket)
        shape, indices = shape_of(value), list[Any]()
        for length in shape if self._has_second_index() else (math.prod(shape),):
            if indices:
                self._expect(",")
            self._ends.append(length)
            indices.append(ALL if self._accept(":") else self._binary(0))
            self._ends.pop()
        self._close(")" if bracket == "(" else "}")
        return indices

    def assigned(self, new: Any) -> Any:
        """Read the text as the left side of an assignment, and give the value that its variable has afterwards."""
        value = self._within(self._lookup(self._expect("name")), new, 0)
        self._expect("end")
        return value

    def _within(self, old: Any, new: Any, depth: int) -> Any:
        if self._accept("("):
            old = np.empty((0, 0), dtype=object) if old is None else known(old)
            return with_part(self._budget, old, self._indices(old, "("), new)
        if not self._accept("."):
            return new
        fields, name = {} if old is None else known(old), self._field()
        if not isinstance(fields, dict) or depth > MAX_NESTING:
            raise NotFollowed("Only a structure has fields.")
        self._budget.spend(len(fields) // 100)
        return fields | {name: self._within(fields.get(name), new, depth + 1)}
