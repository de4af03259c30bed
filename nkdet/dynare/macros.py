"""Expressions of Dynare's macro language. Its values are booleans, floats, strings, tuples and lists."""

from __future__ import annotations

import itertools
import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

_TOKEN = re.compile(r'\s*((?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?|"[^"]*"|\w+|&&|\|\||[=!<>]=|\S)')
LONGEST, MOST_STEPS = 100_000, 1_000_000
"""The items in one value, and the items and calls that one expression may go through."""

Names = Mapping[str, Any]
Lazy = Callable[[Names], Any]


class MacroError(Exception):
    """An expression cannot be read or evaluated."""


class Function(NamedTuple):
    """What `@#define f(x) = ...` defines."""

    arguments: list[str]
    body: str


def _limited(value: Any) -> Any:
    """A value, unless it is too large once every nested list is counted."""
    pending, count = [value], 0
    while pending:
        if isinstance(item := pending.pop(), list | tuple | str):
            count += len(item)
            pending += () if isinstance(item, str) else item
        if count > LONGEST:
            raise MacroError(f"the result has more than {LONGEST:,} items")
    return value


def _same(a: Any, b: Any) -> bool:
    """Values of different types are never equal, so true is not 1."""
    if isinstance(a, list | tuple) and type(a) is type(b):
        return len(a) == len(b) and all(map(_same, a, b))
    return type(a) is type(b) and bool(a == b)


def _has(item: Any, items: Any) -> bool:
    return any(_same(item, other) for other in _listed(items))


def _key(value: Any) -> Any:
    """Equal for values that are the same, and hashable."""
    return type(value), tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _among(items: Any, others: Any, wanted: bool) -> list[Any]:
    keys = set(map(_key, _listed(others)))
    return [item for item in _listed(items) if (_key(item) in keys) == wanted]


def _union(a: Any, b: Any) -> Any:
    return _listed(a) + list({_key(item): item for item in _among(b, a, False)}.values())


def _listed(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise MacroError(f"'{show(value)}' is not a list")
    return value


def holds(value: Any) -> bool:
    """A value as a condition."""
    if not isinstance(value, bool | float):
        raise MacroError("a condition must be true, false or a number")
    return bool(value)


def _range(first: float, step: float, last: float) -> list[float]:
    if step and (last - first) / step > LONGEST:
        raise MacroError(f"the range has more than {LONGEST:,} items")
    values: list[float] = []
    while step and (first <= last if step > 0 else first >= last) and len(values) <= LONGEST:
        values.append(float(first))
        first += step
    return values


def _product(a: Any, b: Any) -> Any:
    if not isinstance(a, list):
        return float(a) * float(b)
    if len(a) * len(b) > LONGEST:
        raise MacroError(f"the result has more than {LONGEST:,} items")
    return [
        tuple(itertools.chain(*(x if isinstance(x, tuple) else [x] for x in pair))) for pair in itertools.product(a, b)
    ]


def _power(a: Any, b: Any) -> Any:
    if not isinstance(a, list):
        return math.pow(a, b)
    result = a
    for _ in range(int(min(b, 20)) - 1):
        result = _limited(_product(result, a))
    return result


_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "==": (3, _same),
    "!=": (3, lambda a, b: not _same(a, b)),
    "<": (4, operator.lt),
    ">": (4, operator.gt),
    "<=": (4, operator.le),
    ">=": (4, operator.ge),
    "in": (5, _has),
    "|": (7, _union),
    "&": (8, lambda a, b: _among(b, a, True)),
    "+": (9, operator.add),
    "-": (9, lambda a, b: _among(a, b, False) if isinstance(a, list) else a - b),
    "*": (10, _product),
    "/": (10, operator.truediv),
    "^": (12, _power),
}
_STRENGTH = {"||": 1, "&&": 2, ":": 6} | {symbol: strength for symbol, (strength, _) in _BINARY.items()}
_UNARY = 11

_TYPES = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(math, name)
        for name in ["exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "cbrt"]
    },
    **{name: getattr(math, name) for name in ["floor", "ceil", "trunc", "erf", "erfc", "gamma", "lgamma"]},
    **{f"is{name}": (lambda x, kind=kind: type(x) is kind) for name, kind in _TYPES.items()},
    "ln": math.log,
    "length": len,
    "isempty": lambda x: not len(x),
    "sum": sum,
    "max": max,
    "min": min,
    "mod": math.fmod,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normcdf": lambda x, mean=0, sd=1: math.erfc((mean - x) / sd / math.sqrt(2)) / 2,
    "normpdf": lambda x, mean=0, sd=1: math.exp(-(((x - mean) / sd) ** 2) / 2) / sd / math.sqrt(2 * math.pi),
}


def _only(value: Any) -> Any:
    (item,) = value if isinstance(value, list | tuple) else [value]
    return item


def _to_bool(value: Any) -> bool:
    return (
        value.lower() == "true" or (value.lower() != "false" and bool(float(value)))
        if isinstance(value, str)
        else bool(value)
    )


_CASTS: dict[str, Callable[[Any], Any]] = {
    "bool": lambda x: _to_bool(_only(x)),
    "real": lambda x: float(_only(x)),
    "string": lambda x: show(x),
    "tuple": lambda x: tuple(x) if isinstance(x, list | tuple) else (x,),
    "array": lambda x: list(x) if isinstance(x, list | tuple) else [x],
}


def show(value: Any) -> str:
    """A value as @{...} writes it."""
    if isinstance(value, list | tuple):
        return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(show, value)))
    return (
        str(value).lower() if isinstance(value, bool) else f"{value:.15g}" if isinstance(value, float) else str(value)
    )


def as_value(value: Any) -> Any:
    """A Python value as one of the language."""
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(map(as_value, value))
    return value if isinstance(value, bool | str) else float(value)


def _index(value: Any, places: list[Any]) -> Any:
    flat = [place for entry in places for place in (entry if isinstance(entry, list) else [entry])]
    if not all(place == int(place) and 1 <= place <= len(value) for place in flat):
        raise MacroError("an index is out of range")
    items = [value[int(place) - 1] for place in flat]
    return "".join(items) if isinstance(value, str) else items[0] if len(items) == 1 else items


class _Parser:
    """Turns tokens into a function of the names, so that `&&`, `||` and loops evaluate only what they need."""

    def __init__(self, text: str, steps: Iterator[int] | None = None) -> None:
        self.tokens, self.steps = [*_TOKEN.findall(text), "", "", ""][::-1], steps or itertools.count()

    def accept(self, token: str) -> bool:
        return self.tokens[-1] == token and self.tokens.pop() == token

    def expect(self, wanted: str) -> None:
        if not self.accept(wanted):
            raise MacroError(
                f"'{self.tokens[-1]}' is not expected here" if self.tokens[-1] else f"'{wanted}' is missing"
            )

    def count(self) -> None:
        if next(self.steps) > MOST_STEPS:
            raise MacroError("it takes too long to evaluate")

    def items(self, closing: str, first: Lazy | None = None) -> Callable[[Names], list[Any]]:
        parts = [first] if first else [] if self.tokens[-1] == closing else [self.expression()]
        while self.accept(",") and self.tokens[-1] != closing:
            parts.append(self.expression())
        self.expect(closing)
        return lambda names: _limited([part(names) for part in parts])

    def loop(self) -> Callable[[Names], list[dict[str, Any]]]:
        """`x in list when condition`, or with a tuple of names. It gives the names' values in each turn."""
        variables = []
        if bracketed := self.accept("("):
            while not self.accept(")"):
                variables.append(self.tokens.pop())
                self.accept(",")
        else:
            variables.append(self.tokens.pop())
        self.expect("in")
        source, condition = self.expression(_STRENGTH["in"]), self.expression() if self.accept("when") else None

        def turns(names: Names) -> list[dict[str, Any]]:
            found = []
            for item in _listed(source(names)):
                self.count()
                own = dict(zip(variables, item if bracketed else [item], strict=True))
                if condition is None or holds(condition(ChainMap(own, dict(names)))):
                    found.append(own)
            return found

        return turns

    def bracket(self) -> Lazy:
        before = list(self.tokens)
        first = None if self.tokens[-1] == "]" else self.expression()
        if first is None or self.tokens[-1] not in ("for", "when"):
            return self.items("]", first)
        if not self.accept("for"):
            self.tokens = list(before)
            first, self.tokens = self.primary(), before
        turns, item = self.loop(), first
        self.expect("]")
        return lambda names: _limited([item(ChainMap(own, dict(names))) for own in turns(names)])

    def call(self, name: str) -> Lazy:
        if name == "defined":
            asked = self.tokens.pop()
            self.expect(")")
            return lambda names: asked in names
        arguments = self.items(")")

        def result(names: Names) -> Any:
            self.count()
            if isinstance(own := names.get(name), Function):
                inside = dict(zip(own.arguments, arguments(names), strict=True))
                return _Parser(own.body, self.steps).whole()(ChainMap(inside, dict(names)))
            if name not in _FUNCTIONS:
                raise MacroError(f"the function '{name}' is not defined")
            return as_value(_FUNCTIONS[name](*arguments(names)))

        return result

    def primary(self) -> Lazy:
        token = self.tokens.pop()
        if token == "(" and self.tokens[-1] in _CASTS and self.tokens[-2] == ")":
            cast, _, operand = _CASTS[self.tokens.pop()], self.tokens.pop(), self.expression(_UNARY)
            return lambda names: cast(operand(names))
        if token in ("-", "+", "!"):
            operand, sign = self.expression(_UNARY), -1.0 if token == "-" else 1.0
            return lambda names: not holds(operand(names)) if token == "!" else sign * operand(names)
        if token == "(":
            if self.accept(")"):
                return lambda names: ()
            inner = self.expression()
            if self.accept(")"):
                return inner
            items = self.items(")", inner)
            return lambda names: tuple(items(names))
        if token == "[":
            return self.bracket()
        if token[:1] == '"':
            return lambda names: token[1:-1]
        if re.match(r"[\d.]", token) or token.lower() in ("true", "false"):
            value = token.lower() == "true" if token.isalpha() else float(token.lower().replace("d", "e"))
            return lambda names: value
        if not re.match(r"\w", token):
            raise MacroError(f"'{token}' is not expected here" if token else "it ends too soon")
        return self.call(token) if self.accept("(") else lambda names: _named(token, names)

    def joined(self, left: Lazy, symbol: str) -> Lazy:
        right = self.expression(_STRENGTH[symbol])
        if symbol == "&&":
            return lambda names: holds(left(names)) and holds(right(names))
        if symbol == "||":
            return lambda names: holds(left(names)) or holds(right(names))
        if symbol != ":":
            return lambda names: _limited(_BINARY[symbol][1](left(names), right(names)))
        if self.accept(":"):
            last = self.expression(_STRENGTH[symbol])
            return lambda names: _range(left(names), right(names), last(names))
        return lambda names: _range(left(names), 1.0, right(names))

    def indexed(self, whole: Lazy) -> Lazy:
        places = self.items("]")
        return lambda names: _index(whole(names), places(names))

    def expression(self, least: int = 0) -> Lazy:
        value = self.primary()
        while self.accept("["):
            value = self.indexed(value)
        while _STRENGTH.get(self.tokens[-1], 0) > least:
            value = self.joined(value, self.tokens.pop())
        return value

    def whole(self, is_loop: bool = False) -> Lazy:
        value = self.loop() if is_loop else self.expression()
        self.expect("")
        return value


def _named(name: str, names: Names) -> Any:
    if name not in names:
        raise MacroError(f"'{name}' is not defined")
    return names[name]


def evaluate_macro(text: str, names: Names, is_loop: bool = False) -> Any:
    """The value of an expression. For the head of a loop, the values of its names in each turn."""
    try:
        return _Parser(text).whole(is_loop)(names)
    except (ArithmeticError, IndexError, RecursionError, TypeError, ValueError):
        raise MacroError("its parts do not fit together") from None
