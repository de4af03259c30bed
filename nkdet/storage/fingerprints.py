"""Short texts that tell one call from another, and that ignore what cannot change its result."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from nkdet._typing import Array
from nkdet.storage.codec import Encoder, Kind
from nkdet.storage.foreign import is_distribution

UNORDERED = ("start", "start_params", "params", "at")
"""The arguments that map names to values in an order that means nothing. That of a `grid` does mean something."""


class _Digester(Encoder):
    """Puts a digest in place of each object and long array, so that it does not matter which of them are shared.

    Of a model's data only the columns that are `mentioned` count, or all for None. `words` gathers the text met.
    """

    def __init__(self, mentioned: str | None) -> None:
        super().__init__()
        self._mentioned, self.words = mentioned, set[str]()

    def __call__(self, value: Any) -> Any:
        if isinstance(value, str):
            self.words.add(value)
        elif isinstance(value, Mapping):
            self.words.update(map(str, value))
            if all(map(is_distribution, value.values())):
                value = _sorted(value)
        return super().__call__(value)

    def _object(self, kind: Kind, thing: Any) -> Any:
        parts = {name: part for name, part in kind.parts(thing).items() if name not in kind.derived}
        if kind.name == "data" and (text := self._mentioned) is not None:
            used = [name for name in parts["columns"] if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)]
            parts["columns"] = {name: parts["columns"][name] for name in sorted(used)}
        return _digest(json.dumps([kind.name, {name: self(part) for name, part in parts.items()}]).encode())

    def _array(self, array: Array) -> Any:
        found = super()._array(array)
        return _digest(self.arrays.pop()) if self.arrays else found


def _sorted(mapping: Any) -> dict[Any, Any]:
    return dict(sorted(mapping.items(), key=lambda item: str(item[0])))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


def fingerprint(value: Any, mentioned: str | None = None) -> str:
    """A short text that differs if the value does. With `mentioned`, only the columns named in that text count."""
    return _digest(json.dumps(_Digester(mentioned)(value)).encode())


def fingerprints(arguments: Mapping[str, Any]) -> dict[str, str]:
    """One for each argument of a call. A column can be used only by name: in the formula, or as an instrument."""
    given = {
        name: _sorted(value) if name in UNORDERED and hasattr(value, "items") else value
        for name, value in arguments.items()
    }
    (reader := _Digester(""))(list(given.values()))
    return {name: fingerprint(value, "\n".join(reader.words)) for name, value in given.items()}
