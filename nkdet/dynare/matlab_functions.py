"""The MATLAB functions that are read: those of arithmetic, of small matrices, and of lists of names."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from nkdet.dynare.matlab_values import (
    Budget,
    NotFollowed,
    apply,
    column,
    each,
    floats,
    joined,
    matrix,
    number,
    operate,
    plain,
    solved,
    total,
    whole,
)
from nkdet.formula.calculus import FUNCTIONS


def text_of(value: Any) -> str:
    """A value that must be a string."""
    if not isinstance(value, str):
        raise NotFollowed("It needs a string.")
    return value


def shape_of(value: Any) -> tuple[int, ...]:
    """A list of names is a column."""
    if isinstance(value, str | tuple):
        return (1, len(value)) if isinstance(value, str) else (len(value), 1)
    return tuple(matrix(value).shape)


def _shape(budget: Budget, sizes: tuple[Any, ...]) -> tuple[int, int]:
    counts = [max(whole(entry), 0) for size in sizes for entry in matrix(size).flat] or [1]
    rows, columns = counts * 2 if len(counts) == 1 else counts
    budget.allow(rows, columns)
    return rows, columns


def _filled(entry: float, budget: Budget, *sizes: Any) -> Any:
    return plain(np.full(_shape(budget, sizes), entry, dtype=object))


def _size(budget: Budget, value: Any, axis: Any = None) -> Any:
    sizes = [float(n) for n in shape_of(value)]
    return joined(budget, [sizes]) if axis is None else {1: sizes[0], 2: sizes[1]}[whole(axis)]


def _diag(budget: Budget, value: Any) -> Any:
    if 1 not in (array := matrix(value)).shape:
        return column(list(array.diagonal()))
    result = np.full(_shape(budget, (float(array.size),)), 0.0, dtype=object)
    np.fill_diagonal(result, array.ravel())
    return plain(result)


def _down_columns(function: Callable[[list[Any]], Any], budget: Budget, value: Any) -> Any:
    if not (array := matrix(value)).size:
        raise NotFollowed("The matrix is empty.")
    budget.spend(array.size)
    return joined(budget, [[function(list(entries)) for entries in (array if len(array) == 1 else array.T)]])


def _entrywise(name: str, budget: Budget, *arguments: Any) -> Any:
    if name in ("max", "min") and len(arguments) == 1:
        return _down_columns(partial(reduce, partial(apply, name)), budget, arguments[0])
    return each(budget, partial(apply, name), *arguments)


def _reshape(budget: Budget, value: Any, *sizes: Any) -> Any:
    counts = [count for size in sizes for count in [max(whole(entry), 0) for entry in matrix(size).flat] or [-1]]
    rows, columns = counts
    return plain(matrix(value).reshape((rows, columns), order="F"))


def _find(budget: Budget, value: Any) -> Any:
    budget.spend(matrix(value).size)
    places = np.flatnonzero(floats(value).ravel("F")) + 1.0
    return plain(places[None] if len(matrix(value)) == 1 else places[:, None])


def _strcmp(budget: Budget, a: Any, b: Any) -> Any:
    names, name = (a, b) if isinstance(a, tuple) else (b, a)
    budget.spend(len(names) // 100)
    return column([one == text_of(name) for one in (names if isinstance(names, tuple) else [text_of(names)])])


def _strmatch(budget: Budget, name: Any, names: Any, how: Any) -> Any:
    if text_of(how) != "exact":
        raise NotFollowed("'strmatch' is read only with 'exact'.")
    return column([i + 1.0 for i, same in enumerate(matrix(_strcmp(budget, name, names)).flat) if same])


def _sprintf(budget: Budget, form: Any, *arguments: Any) -> Any:
    first, *rest = re.split(r"%([diusg])", text_of(form))
    if re.search(r"[%\\]", "".join([first, *rest[1::2]])):
        raise NotFollowed("'sprintf' is read only with whole numbers and strings.")
    parts = [first]
    for kind, after, argument in zip(rest[::2], rest[1::2], arguments, strict=True):
        parts += [text_of(argument) if kind == "s" else _digits(budget, argument), after]
    return joined(budget, [parts])


def _digits(budget: Budget, value: Any) -> str:
    """Any other number would be rounded."""
    if abs(count := whole(value)) >= 10**6:
        raise NotFollowed("It needs a whole number of at most six digits.")
    return str(count)


def _isfield(budget: Budget, structure: Any, name: Any) -> bool:
    if not isinstance(structure, dict) or "param_names" in structure:
        raise NotFollowed("'isfield' is read only for a structure whose fields are all known.")
    return text_of(name) in structure


BUILT_IN: dict[str, Callable[..., Any]] = {
    **{name: partial(_entrywise, name) for name in FUNCTIONS},
    "ln": partial(_entrywise, "log"),
    "pi": lambda budget: math.pi,
    "true": lambda budget: True,
    "false": lambda budget: False,
    "zeros": partial(_filled, 0.0),
    "ones": partial(_filled, 1.0),
    "nan": partial(_filled, math.nan),
    "inf": partial(_filled, math.inf),
    "eye": lambda budget, *sizes: plain(np.eye(*_shape(budget, sizes))),
    "diag": _diag,
    "inv": lambda budget, value: solved(budget, value),
    "reshape": _reshape,
    "sum": partial(_down_columns, total),
    "mean": partial(_down_columns, lambda entries: operate("/", total(entries), float(len(entries)))),
    "size": _size,
    "length": lambda budget, value: float(max(shape_of(value)) if min(shape_of(value)) else 0),
    "numel": lambda budget, value: float(math.prod(shape_of(value))),
    "isempty": lambda budget, value: not min(shape_of(value)),
    "isnan": lambda budget, value: each(budget, lambda entry: math.isnan(number(entry)), value),
    "find": _find,
    "isfield": _isfield,
    "fieldnames": lambda budget, structure: tuple(dict.keys(structure)),
    "strcmp": _strcmp,
    "strmatch": _strmatch,
    "strcat": lambda budget, *parts: joined(budget, [[text_of(part).rstrip() for part in parts]]),
    "sprintf": _sprintf,
    "int2str": _digits,
    "num2str": _digits,
    "deblank": lambda budget, text: text_of(text).rstrip(),
    "strtrim": lambda budget, text: text_of(text).strip(),
    "char": lambda budget, text: text_of(text),
    "cellstr": lambda budget, names: names if isinstance(names, tuple) else (text_of(names),),
}
"""Each takes the budget, and then MATLAB's arguments."""


def function_name(name: str, is_called: bool) -> str | None:
    """The key in BUILT_IN, if any. Dynare's functions may be in any case, but `PI` or `Sum` is someone's variable."""
    if name in ("NaN", "Inf") or (is_called and name.lower() in (*FUNCTIONS, "ln")):
        return name.lower()
    return name if name in BUILT_IN else None


def call_function(budget: Budget, name: str, arguments: list[Any]) -> Any:
    """The value of one of BUILT_IN."""
    try:
        return BUILT_IN[name](budget, *arguments)
    except (KeyError, TypeError, ValueError):
        raise NotFollowed(f"'{name}' is not read with these arguments.") from None
