"""Keeping the finished tasks of a long call, so that the same call can go on from them.

A call runs its tasks in stages, in an order that its arguments fix. The file has a line that identifies the call, and
then a line for each batch of results. Lines are only added, and each starts with its checksum. The file is locked while
the call runs. Some network disks have no locks, so each line also carries the tag of its call.
"""

from __future__ import annotations

import base64
import contextlib
import functools
import inspect
import json
import os
import time
import zlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import numpy as np

from nkdet._locks import try_lock
from nkdet._version import __version__
from nkdet.exceptions import DataWarning, StorageError, warn
from nkdet.storage.archive import cannot_write, check_writable, read_path
from nkdet.storage.codec import Decoder, Encoder
from nkdet.storage.fingerprints import fingerprint, fingerprints

Function = TypeVar("Function", bound=Callable[..., Any])

WRITE_EVERY = 0.5
"""The seconds of finished work that may wait to be written."""

_ACTIVE: ContextVar[Checkpoint | None] = ContextVar("checkpoint", default=None)


def _line(record: dict[str, Any]) -> bytes:
    text = json.dumps(record).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record(line: bytes) -> Any:
    """What a line holds, or None if it is damaged or was cut off."""
    is_whole = line.endswith(b"\n") and line[:9] == b"%08x " % zlib.crc32(line[9:-1])
    return json.loads(line[9:]) if is_whole else None


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    """The file, to read and add to, and for this call alone. If it was made here and stays empty, it is removed."""
    with contextlib.ExitStack() as stack:
        try:
            check_writable(path)
            is_new, stream = not path.exists(), stack.enter_context(open(path, "a+b"))
        except OSError as error:
            raise cannot_write(path, error) from error
        if not (try_lock(stream) and path.exists() and os.path.samestat(path.stat(), os.fstat(stream.fileno()))):
            raise StorageError(
                f"The checkpoint '{path}' is in use by another run. Give each job a path of its own, or wait for that "
                "one to end."
            )
        try:
            yield stream
        finally:
            with contextlib.suppress(OSError):
                if is_new and not path.stat().st_size:
                    path.resolve().unlink()


class Checkpoint:
    """The file of one `call`. `arguments` holds the fingerprint of each, and `entropy` stands in for seed=None."""

    def __init__(self, path: Path, stream: IO[bytes], call: str, arguments: dict[str, str]) -> None:
        self.path, self._stream, self._stages = path, stream, 0
        self._header: dict[str, Any] = {"checkpoint": call, "nkdet": __version__, "arguments": arguments}
        self._kept: dict[int, dict[int, Any]] = {}
        self._is_new = stream.seek(0, os.SEEK_END) == 0
        self.entropy = np.random.SeedSequence().entropy if self._is_new else self._own_header()["entropy"]
        self._header["entropy"] = self.entropy
        self._tag = fingerprint([call, sorted(arguments.items()), self.entropy])
        if not self._is_new:
            self._read()

    def _own_header(self) -> dict[str, Any]:
        """The first line, unless it is that of another call."""
        self._stream.seek(0)
        header = _record(self._stream.readline(1 << 20))
        if not isinstance(header, dict) or "checkpoint" not in header:
            raise StorageError(f"'{self.path}' exists and is not a checkpoint. Choose another path, or delete it.")
        self._check(header)
        return header

    def _read(self) -> None:
        damaged = 0
        for line in self._stream:
            if (record := _record(line)) is None:
                damaged += line.endswith(b"\n") and not line.endswith(b" cut off\n")
                if not line.endswith(b"\n"):
                    self._append(b" cut off\n")
                    break
            elif record.get("call") == self._tag:
                arrays = [base64.b64decode(text) for text in record["arrays"]]
                results = Decoder(record["objects"], arrays.__getitem__)(record["results"])
                self._kept.setdefault(record["stage"], {}).update(enumerate(results, record["first"]))
        if damaged:
            warn(f"Part of the checkpoint '{self.path}' is damaged. That work is done again.", DataWarning)

    def _check(self, header: dict[str, Any]) -> None:
        ours, theirs = self._header["arguments"], header["arguments"]
        if header["checkpoint"] != self._header["checkpoint"]:
            difference = f"it is from {header['checkpoint']}"
        elif header["nkdet"] != __version__:
            difference = f"it is from nkdet {header['nkdet']}"
        elif names := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            words = ["the model, its data or its fit" if name == "self" else f"`{name}`" for name in names]
            difference = f"it differs in {', and '.join(words)}"
        else:
            return
        raise StorageError(
            f"The checkpoint '{self.path}' belongs to another call: {difference}. Repeat that call, choose another "
            "path, or delete the file to start afresh."
        )

    def _append(self, content: bytes) -> None:
        # Going past the stream's buffer leaves nothing in it to fail again when it is closed.
        while content:
            content = content[os.write(self._stream.fileno(), content) :]
        os.fsync(self._stream.fileno())

    def write(self, stage: int, first: int, results: list[Any]) -> None:
        """Add the results of the tasks from number `first` on."""
        encoder = Encoder()
        record = {"call": self._tag, "stage": stage, "first": first, "results": encoder(results)}
        record["objects"] = encoder.objects
        line = _line(record | {"arrays": [base64.b64encode(array).decode() for array in encoder.arrays]})
        try:
            self._append(line)
        except OSError as error:
            warn(f"The checkpoint '{self.path}' could not be written ({error.strerror}). The run goes on.", DataWarning)

    def next_stage(self) -> Stage:
        """The stage that the call has come to. The file is begun only now, when the arguments have proved valid."""
        if self._is_new:
            try:
                self._append(_line(self._header))
            except OSError as error:
                raise cannot_write(self.path, error) from error
            self._is_new = False
            self._own_header()
        number, self._stages = self._stages, self._stages + 1
        return Stage(self, number, self._kept.pop(number, {}))


class Stage:
    """`finished` has the results of the first tasks, as far as they were kept. `keep` takes each further one."""

    def __init__(self, checkpoint: Checkpoint, number: int, kept: dict[int, Any]) -> None:
        self._checkpoint, self._number = checkpoint, number
        self.finished: list[Any] = []
        while len(self.finished) in kept:
            self.finished.append(kept[len(self.finished)])
        self._waiting: list[Any] = []
        self._written, self._last_write = len(self.finished), time.monotonic()

    def keep(self, result: Any, at_once: bool) -> None:
        """Add a result, and write if it is time to."""
        self._waiting.append(result)
        if at_once or time.monotonic() - self._last_write >= WRITE_EVERY:
            self.flush()

    def flush(self) -> None:
        """Write the results that wait."""
        if self._waiting:
            self._checkpoint.write(self._number, self._written, self._waiting)
        self._written += len(self._waiting)
        self._waiting, self._last_write = [], time.monotonic()


def active() -> Checkpoint | None:
    """That of the call in progress, if it has one."""
    return _ACTIVE.get()


@contextlib.contextmanager
def using(checkpoint: Checkpoint | None) -> Iterator[None]:
    """Make a checkpoint the active one, or none."""
    token = _ACTIVE.set(checkpoint)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def resumable(function: Function) -> Function:
    """Give effect to a function's `checkpoint` option. Every argument but `n_jobs` identifies the call."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def resuming(*args: Any, **keywords: Any) -> Any:
        if keywords.get("checkpoint") is None:
            return function(*args, **keywords)
        bound = signature.bind(*args, **keywords)
        bound.apply_defaults()
        given = dict(bound.arguments)
        given |= given.pop("options", {})
        path = read_path(given.pop("checkpoint"), "checkpoint")
        given.pop("n_jobs", None)
        if isinstance(given.get("seed"), np.random.Generator):
            given["seed"] = given["seed"].bit_generator.state
        with _locked(path) as stream:
            checkpoint = Checkpoint(path, stream, function.__name__, fingerprints(given))
            if given.get("seed", 0) is None:
                keywords["seed"] = checkpoint.entropy
            with using(checkpoint):
                return function(*args, **keywords)

    return cast(Function, resuming)
