"""Objects as JSON and arrays, and back. Only the kinds that were declared can be written or rebuilt."""

from __future__ import annotations

import dataclasses
import io
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import StorageError

Parts = dict[str, Any]
Class = TypeVar("Class", bound=type)

INLINE = 64
"""Arrays of real numbers with up to this many entries are written out in the JSON."""


class Kind(NamedTuple):
    """How to take an object apart, and to `build` it from those parts as keywords.

    `derived` parts follow from the others, so they do not count in a fingerprint.
    """

    name: str
    parts: Callable[[Any], Parts]
    build: Callable[..., Any]
    derived: tuple[str, ...] = ()


_BY_NAME: dict[str, Kind] = {}
_BY_CLASS: dict[type, Kind] = {}
_BY_TEST: list[tuple[Callable[[Any], bool], Kind]] = []


def register(applies: type | Callable[[Any], bool], kind: Kind) -> None:
    """Use `kind` for a class and its subclasses, or for whatever passes a test."""
    _BY_NAME[kind.name] = kind
    if isinstance(applies, type):
        _BY_CLASS[applies] = kind
    else:
        _BY_TEST.append((applies, kind))


def stored(
    kind: str, parts: str | None = None, *, leave_out: str = "", derived: str = "", **renamed: str
) -> Callable[[Class], Class]:
    """Declare how a class is saved. The names of the `kind` and of its parts belong to the file format.

    A dataclass or a named tuple lists its `parts`, with `part="field"` for a field that has another name, and any
    fields to `leave_out`. Another class has a method `__parts__` and a class method `__from_parts__`.
    """

    def declare(cls: Any) -> Any:
        if parts is None:
            register(cls, Kind(kind, lambda thing: thing.__parts__(), cls.__from_parts__, tuple(derived.split())))
            return cls
        fields = {part: part for part in parts.split()} | renamed
        own = getattr(cls, "_fields", None) or [field.name for field in dataclasses.fields(cls)]
        if odd := set(own) ^ {*fields.values(), *leave_out.split()}:
            raise TypeError(f"The fields of {cls.__name__} and its stored parts differ in {sorted(odd)}.")

        def take_apart(thing: Any) -> Parts:
            return {part: getattr(thing, field) for part, field in fields.items()}

        def build(**given: Any) -> Any:
            return cls(**{fields[part]: value for part, value in given.items()})

        register(cls, Kind(kind, take_apart, build, tuple(derived.split())))
        return cls

    return declare


def kind_names() -> list[str]:
    """Every kind that can be stored."""
    return list(_BY_NAME)


def _kind_of(thing: Any) -> Kind | None:
    for parent in type(thing).__mro__:
        if parent in _BY_CLASS:
            return _BY_CLASS[parent]
    return next((kind for applies, kind in _BY_TEST if applies(thing)), None)


class Encoder:
    """Call with a value for its JSON. Objects go in `objects`, each once and after its parts, and long `arrays` too."""

    def __init__(self) -> None:
        self.objects: list[Parts] = []
        self.arrays: list[bytes] = []
        # The object is kept with its JSON, so that no other can take its id.
        self._seen: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.datetime64 | np.timedelta64):
            return {"scalar": self._array(np.array([value]))}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, complex):
            return {"complex": self([value.real, value.imag])}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray):
            return self._array(value)
        if (kind := _kind_of(value)) is not None:
            if id(value) not in self._seen:
                self._seen[id(value)] = (value, self._object(kind, value))
            return self._seen[id(value)][1]
        if isinstance(value, list | range):
            return [self(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": [self(item) for item in value]}
        if isinstance(value, Mapping):
            if all(isinstance(key, str) for key in value):
                return {"dict": {key: self(item) for key, item in value.items()}}
            return {"pairs": [[self(key), self(item)] for key, item in value.items()]}
        raise StorageError(
            f"A {type(value).__name__} cannot be stored. A file holds nkdet's models and results, pandas and NumPy "
            "data, and lists and dicts of those."
        )

    def _object(self, kind: Kind, thing: Any) -> Any:
        parts = {name: self(part) for name, part in kind.parts(thing).items()}
        self.objects.append({"kind": kind.name, "parts": parts})
        return {"object": len(self.objects) - 1}

    def _array(self, array: Array) -> Any:
        if array.dtype.kind not in "biufcmMU":
            return {"values": self(array.ravel().tolist()), "dtype": "object", "shape": list(array.shape)}
        if array.size <= INLINE and array.dtype.kind in "biuf":
            return {"values": self(array.ravel().tolist()), "dtype": array.dtype.name, "shape": list(array.shape)}
        np.save(stream := io.BytesIO(), np.ascontiguousarray(array), allow_pickle=False)
        self.arrays.append(stream.getvalue())
        return {"array": len(self.arrays) - 1}


class Decoder:
    """Call with an `Encoder`'s JSON for the value. `array` gives the bytes of a long array by its number."""

    def __init__(self, objects: Sequence[Parts], array: Callable[[int], bytes]) -> None:
        self._array, self._built, self._read = array, list[Any](), set[int]()
        for entry in objects:
            if entry["kind"] not in _BY_NAME:
                raise ValueError(f"it holds an unknown kind of object, {entry['kind']!r}")
            parts = {name: self(part) for name, part in entry["parts"].items()}
            self._built.append(_BY_NAME[entry["kind"]].build(**parts))

    def __call__(self, value: Any) -> Any:
        match value:
            case list():
                return [self(item) for item in value]
            case {"float": text}:
                return float(text)
            case {"complex": pair}:
                return complex(*self(pair))
            case {"scalar": array}:
                return self(array)[0]
            case {"tuple": items}:
                return tuple(map(self, items))
            case {"dict": items}:
                return {key: self(item) for key, item in items.items()}
            case {"pairs": items}:
                return {self(key): self(item) for key, item in items}
            case {"object": int(number)}:
                return self._built[number]
            case {"array": int(number)}:
                return self._long_array(number)
            case {"values": items, "dtype": dtype, "shape": shape} if np.dtype(dtype).kind in "biufO":
                return np.fromiter(self(items), dtype=dtype).reshape(shape)
            case dict():
                raise ValueError(f"it holds an unknown kind of value, {list(value)}")
        return value

    def _long_array(self, number: int) -> Array:
        """No array takes more memory than its bytes in the file, whose total was checked."""
        if number in self._read:
            raise ValueError("it uses one array twice")
        self._read.add(number)
        stream = io.BytesIO(content := self._array(number))
        first = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(
            stream
        )
        if math.prod(shape) * dtype.itemsize > len(content):
            raise ValueError("an array is shorter than it says")
        return np.asarray(np.lib.format.read_array(io.BytesIO(content), allow_pickle=False))
