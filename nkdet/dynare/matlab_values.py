"""The values of MATLAB code, and arithmetic on them.

A scalar is a float, a bool, or a `Symbol` where it follows the parameters. A matrix is a 2-D array of those as objects.
A string is a str, a list of names a tuple, and a structure a dict. None is ever changed in place. Where code that is
not followed may have set a value or an entry, it is the error to raise if it turns out to be needed.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nkdet._typing import Array
from nkdet.dynare.macros import LONGEST, MOST_STEPS
from nkdet.exceptions import FormulaError
from nkdet.formula.calculus import FUNCTIONS, argument_counts, call
from nkdet.formula.graph import Graph
from nkdet.formula.tokens import MAX_LENGTH

ALL = slice(None)
"""A colon as an index."""

SUM, PRODUCT, POWER, ATOM = range(4)
_ARITHMETIC: dict[str, tuple[int, Callable[[float, float], float]]] = {
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
    "^": (POWER, math.pow),
}
_TESTS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": lambda a, b: bool(a and b),
    "|": lambda a, b: bool(a or b),
}
_NOT_FINITE = (
    "The arithmetic here has no finite value: a division by zero, an overflow, or the log or root of a negative number."
)


class NotFollowed(Exception):
    """Code is beyond what is read. The message says why."""


class Unknown(Exception):
    """An expression uses a value that is itself an error."""


@dataclass(frozen=True)
class Symbol:
    """An expression in the parameters, in Dynare's language. `strength` is that of its last operation."""

    text: str
    strength: int = ATOM

    def __post_init__(self) -> None:
        if len(self.text) > MAX_LENGTH:
            raise NotFollowed(f"The expression grows to more than {MAX_LENGTH:,} characters.")


class Budget:
    """The work that all of a file's MATLAB code may ask for, counted in entries of matrices and in turns of loops."""

    def __init__(self) -> None:
        self._spent = 0

    def spend(self, steps: int) -> None:
        """Refuse once it is used up."""
        self._spent += steps
        if self._spent > MOST_STEPS:
            raise NotFollowed(f"The MATLAB code takes more than {MOST_STEPS:,} steps.")

    def allow(self, *shape: int) -> None:
        """Count a matrix before it is made."""
        if max(math.prod(shape), *shape) > LONGEST:
            raise NotFollowed(f"The result has more than {LONGEST:,} entries.")
        if math.prod(shape) > 1:
            self.spend(math.prod(shape))


def known(value: Any) -> Any:
    """A value that cannot be done without."""
    if isinstance(value, FormulaError):
        raise Unknown(value)
    return value


def number(value: Any) -> float:
    """A scalar that does not depend on the parameters."""
    if isinstance(known(value), Symbol):
        raise NotFollowed("It needs a fixed number, and this one depends on the parameters.")
    if not isinstance(value, float | bool):
        raise NotFollowed("It needs a single number.")
    return float(value)


def whole(value: Any) -> int:
    """A count, or a place in a matrix."""
    if not (found := number(value)).is_integer():
        raise NotFollowed("It needs a whole number.")
    return int(found)


def matrix(value: Any) -> Array:
    """A scalar or a matrix as a matrix."""
    if isinstance(value, np.ndarray):
        return value
    if not isinstance(value, float | bool | Symbol | FormulaError):
        raise NotFollowed("It needs numbers.")
    return np.full((1, 1), value, dtype=object)


def plain(array: Array) -> Any:
    """A matrix of one entry as a scalar."""
    return array[0, 0] if array.shape == (1, 1) else array.astype(object, copy=False)


def column(entries: Sequence[Any]) -> Any:
    """A column of scalars."""
    return plain(np.array(entries, dtype=object).reshape(-1, 1))


def floats(value: Any) -> Array:
    """A matrix of fixed numbers."""
    return np.array([number(entry) for entry in matrix(value).flat]).reshape(matrix(value).shape)


def written(value: Any, least: int = SUM) -> str:
    """A scalar in Dynare's language, in brackets if its last operation is weaker than `least`."""
    if isinstance(value, Symbol):
        return value.text if value.strength >= least else f"({value.text})"
    return repr(found) if (found := _finite(float, number(value))) >= 0 else f"({found!r})"


def _finite(function: Callable[..., float], *arguments: float) -> float:
    try:
        if math.isfinite(result := function(*arguments)):
            return result + 0.0
    except (ArithmeticError, ValueError):
        pass
    raise NotFollowed(_NOT_FINITE)


def operate(sign: str, a: Any, b: Any) -> Any:
    """An operation on two scalars."""
    if not (isinstance(a, Symbol) or isinstance(b, Symbol)) or sign in "&|":
        a, b = number(a), number(b)
        return _TESTS[sign](a, b) if sign in _TESTS else _finite(_ARITHMETIC[sign][1], a, b)
    if sign in _TESTS:
        return Symbol(f"({written(a)} {sign} {written(b)})")
    strength = _ARITHMETIC[sign][0]
    return Symbol(f"{written(a, strength + (sign == '^'))}{sign}{written(b, strength + 1)}", strength)


def apply(name: str, *arguments: Any) -> Any:
    """One of the formula language's functions, of scalars."""
    if len(arguments) not in (counts := argument_counts(name)):
        raise NotFollowed(f"'{name}' takes {' or '.join(map(str, sorted(counts)))} arguments.")
    if any(isinstance(argument, Symbol) for argument in arguments):
        return Symbol(f"{name}({', '.join(map(written, arguments))})")

    def folded(*numbers: float) -> float:
        graph = Graph()
        return float(graph.nodes[call(graph, FUNCTIONS[name], map(graph.constant, numbers))][1])

    return _finite(folded, *map(number, arguments))


def each(budget: Budget, function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of scalars, entry by entry."""
    if not any(isinstance(argument, np.ndarray) for argument in arguments):
        return function(*arguments)
    arrays = [matrix(argument) for argument in arguments]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise NotFollowed("The sizes of its matrices do not agree.") from None
    budget.allow(*shape)
    entries = [function(*scalars) for scalars in np.broadcast(*arrays)]
    return plain(np.array(entries, dtype=object).reshape(shape))


def total(entries: Sequence[Any]) -> Any:
    """The sum of scalars."""
    result = 0.0
    for entry in entries:
        result = operate("+", result, entry)
    return result


def _product(budget: Budget, a: Array, b: Array) -> Any:
    if a.shape[1] != b.shape[0]:
        raise NotFollowed("The sizes of its matrices do not agree.")
    budget.allow(a.shape[0], b.shape[1])
    budget.spend(a.size * b.shape[1])
    entries = [total([operate("*", *pair) for pair in zip(row, other, strict=True)]) for row in a for other in b.T]
    return plain(np.array(entries, dtype=object).reshape(a.shape[0], b.shape[1]))


def solved(budget: Budget, square: Any, right: Any = None) -> Any:
    """`square \\ right`, or the inverse."""
    a = floats(square)
    b = np.eye(min(a.shape)) if right is None else floats(right)
    if not 0 < a.shape[0] == a.shape[1] == b.shape[0]:
        raise NotFollowed("The matrix to invert is not square, or the sizes do not agree.")
    budget.spend(a.size + b.size)
    if not (np.isfinite(a).all() and np.isfinite(b).all() and np.linalg.cond(a) < 1 / np.finfo(float).eps):
        raise NotFollowed("The matrix to invert is singular, or not finite.")
    return plain(np.linalg.solve(a, b))


def binary(budget: Budget, sign: str, a: Any, b: Any) -> Any:
    """An operation as MATLAB writes it, where * / \\ and ^ are those of matrices."""
    first, second = isinstance(a, np.ndarray), isinstance(b, np.ndarray)
    if sign == "*" and first and second:
        return _product(budget, a, b)
    if sign == "\\":
        return solved(budget, a, b) if first else binary(budget, "./", b, a)
    if sign == "/" and second:
        return plain(matrix(solved(budget, b.T, matrix(a).T)).T)
    if sign == "^" and (first or second):
        if second or number(b) != -1:
            raise NotFollowed("Of the powers of a matrix, only its inverse is read.")
        return solved(budget, a)
    return each(budget, lambda x, y: operate(sign.lstrip("."), x, y), a, b)


def _is_mask(array: Array) -> bool:
    return bool(array.size) and all(isinstance(entry, bool) for entry in array.flat)


def _of_one_kind(array: Array) -> Any:
    """True and false count as numbers beside any number."""
    if not _is_mask(array):
        array = np.frompyfunc(lambda entry: float(entry) if isinstance(entry, bool) else entry, 1, 1)(array)
    return plain(array)


def joined(budget: Budget, rows: list[list[Any]]) -> Any:
    """What square brackets make of their rows."""
    if len(rows) == 1 and all(isinstance(part, str) for part in rows[0]):
        budget.allow(sum(map(len, rows[0])) // 100)
        return "".join(rows[0])
    blocks = [[matrix(part) for part in row if matrix(part).shape != (0, 0)] for row in rows]
    budget.allow(sum(part.size for row in blocks for part in row))
    try:
        stacked = [np.hstack(row) for row in blocks if row]
        return _of_one_kind(np.vstack(stacked)) if stacked else np.empty((0, 0), dtype=object)
    except ValueError:
        raise NotFollowed("The sizes of its matrices do not agree.") from None


def _places(index: Any, length: int) -> Array:
    """Counted from 0, in the shape of the index."""
    if index is ALL:
        return np.arange(length)[:, None]
    if _is_mask(array := matrix(index)):
        found = np.flatnonzero(array.ravel("F").astype(bool))
        return found[None] if array.shape[0] == 1 else found[:, None]
    places = [whole(entry) - 1 for entry in array.flat]
    if not all(0 <= place < LONGEST for place in places):
        raise NotFollowed("An index is out of range.")
    return np.array(places, dtype=int).reshape(array.shape)


def _grid(array: Array, indices: list[Any]) -> list[Array]:
    if len(indices) not in (1, 2):
        raise NotFollowed("A matrix takes one index or two.")
    lengths = array.shape if len(indices) == 2 else (array.size,)
    return [_places(index, length) for index, length in zip(indices, lengths, strict=True)]


def part(budget: Budget, value: Any, indices: list[Any]) -> Any:
    """`value(indices)`. One name of a list is a string, whichever brackets ask for it."""
    array = np.array(value, dtype=object).reshape(-1, 1) if isinstance(value, tuple) else matrix(value)
    places = _grid(array, indices)
    budget.allow(*(one.size for one in places))
    try:
        if len(places) == 2:
            found = array[np.ix_(*(one.ravel("F") for one in places))]
        else:
            found = array.ravel("F")[places[0]]
            if indices[0] is not ALL and array.size > 1 and 1 in array.shape and 1 in found.shape:
                found = found.reshape((1, -1) if array.shape[0] == 1 else (-1, 1))
    except IndexError:
        raise NotFollowed("An index is out of range.") from None
    return tuple(found.flat) if isinstance(value, tuple) and found.size != 1 else plain(found)


def with_part(budget: Budget, value: Any, indices: list[Any], new: Any) -> Any:
    """`value` after `value(indices) = new`. It grows with zeros if it must."""
    array, entries = matrix(value), matrix(new)
    places = [one.ravel("F") for one in _grid(array, indices)]
    ends = [int(one.max(initial=-1)) + 1 for one in places]
    if len(places) == 2:
        shape = (max(array.shape[0], ends[0]), max(array.shape[1], ends[1]))
        fits = [n for n in entries.shape if n != 1] == [len(one) for one in places if len(one) != 1]
    else:
        shape = array.shape if ends[0] <= array.size else (1, ends[0]) if array.shape[0] <= 1 else (ends[0], 1)
        fits = entries.size == len(places[0])
    if (
        not (fits or entries.size == 1)
        or shape[1] < array.shape[1]
        or (not array.size and any(i is ALL for i in indices))
    ):
        raise NotFollowed("The sizes of its two sides do not agree.")
    budget.allow(*(one.size for one in places))
    if shape != array.shape and math.prod(shape) > LONGEST:
        budget.allow(*shape)
    budget.spend(math.prod(shape) // 100)
    was_mask = _is_mask(array)
    result = np.full(shape, False if was_mask or not array.size else 0.0, dtype=object)
    result[: array.shape[0], : array.shape[1]] = array
    if len(places) == 2:
        sizes = (len(places[0]), len(places[1])) if entries.size > 1 else entries.shape
        result[np.ix_(*places)] = entries.reshape(sizes) if entries.size else 0.0
    else:
        result[np.unravel_index(places[0], shape, order="F")] = entries.ravel("F")
    if was_mask or not array.size or _is_mask(entries):
        budget.spend(result.size)
        return _of_one_kind(result)
    return plain(result)
