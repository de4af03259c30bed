"""Objects as JSON and arrays, and back. Only the kinds that were registered can be written or rebuilt."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import StorageError

Parts = dict[str, Any]

INLINE = 64
"""Arrays with up to this many entries are written out in the JSON."""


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


def register_record(name: str, record: Any, leave_out: Sequence[str] = ()) -> None:
    """A dataclass or a named tuple, whose parts are its fields without any leading underscore."""
    names = getattr(record, "_fields", None) or [field.name for field in dataclasses.fields(record)]
    fields = {field.lstrip("_"): field for field in names if field not in leave_out}

    def parts(thing: Any) -> Parts:
        return {part: getattr(thing, field) for part, field in fields.items()}

    def build(**given: Any) -> Any:
        return record(**{fields[part]: value for part, value in given.items()})

    register(record, Kind(name, parts, build))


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
        if isinstance(value, np.generic):
            value = value.item()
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
        if array.dtype.kind not in "biuf":
            return {"values": self(array.ravel().tolist()), "dtype": "object", "shape": list(array.shape)}
        if array.size <= INLINE:
            return {"values": self(array.ravel().tolist()), "dtype": array.dtype.name, "shape": list(array.shape)}
        np.save(stream := io.BytesIO(), np.ascontiguousarray(array), allow_pickle=False)
        self.arrays.append(stream.getvalue())
        return {"array": len(self.arrays) - 1}


class _Digester(Encoder):
    """Puts a digest in place of each object and long array, so that it does not matter which of them are shared."""

    def _object(self, kind: Kind, thing: Any) -> Any:
        parts = {name: self(part) for name, part in kind.parts(thing).items() if name not in kind.derived}
        return _digest(json.dumps([kind.name, parts]).encode())

    def _array(self, array: Array) -> Any:
        found = super()._array(array)
        return _digest(self.arrays.pop()) if self.arrays else found


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def fingerprint(value: Any) -> str:
    """A short text that differs if the value does."""
    return _digest(json.dumps(_Digester()(value)).encode())


class Decoder:
    """Call with an `Encoder`'s JSON for the value. `array` gives the bytes of a long array by its number."""

    def __init__(self, objects: Sequence[Parts], array: Callable[[int], bytes]) -> None:
        self._array, self._built = array, list[Any]()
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
            case {"tuple": items}:
                return tuple(map(self, items))
            case {"dict": items}:
                return {key: self(item) for key, item in items.items()}
            case {"pairs": items}:
                return {self(key): self(item) for key, item in items}
            case {"object": int(number)}:
                return self._built[number]
            case {"array": int(number)}:
                return np.lib.format.read_array(io.BytesIO(self._array(number)), allow_pickle=False)
            case {"values": items, "dtype": dtype, "shape": shape}:
                return np.fromiter(self(items), dtype=dtype).reshape(shape)
            case dict():
                raise ValueError(f"it holds an unknown kind of value, {list(value)}")
        return value
