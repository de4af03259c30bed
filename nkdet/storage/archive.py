"""The saved file: a zip of one JSON document and the long arrays."""

from __future__ import annotations

import contextlib
import json
import numbers
import os
import shutil
import stat
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from nkdet._version import __version__
from nkdet.exceptions import StorageError, held_warnings
from nkdet.storage.codec import Decoder, Encoder
from nkdet.storage.foreign import register_foreign
from nkdet.storage.migrations import FORMAT, migrate

register_foreign()

DOCUMENT = "nkdet.json"
PathLike = str | os.PathLike[str]

ALWAYS_OPENED, MOST_INFLATION = 100_000_000, 50
"""A file may inflate to this many bytes, or to this many times its size. `save` never writes one that goes beyond."""


class Saveable:
    """A model or a result."""

    def save(self, path: PathLike) -> None:
        """Write this to a file that `nkdet.load` opens, in this release or any later one.

        The file holds the formula, the data and the numbers. One that exists is replaced whole or not at all.

        Parameters
        ----------
        path
            The file, such as "fit.nkdet".
        """
        save(self, path)


def read_path(path: Any, option: str = "path") -> Path:
    """A file's path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise StorageError(f"`{option}` must be the path of a file, such as 'fit.nkdet', not {path!r:.60}.")
    if os.path.isdir(found := Path(path).expanduser()):
        raise StorageError(f"'{path}' is a folder. Give the path of a file.")
    return found


def check_writable(path: Path) -> None:
    """Refuse a path whose folder is missing, or at which there is something that must not be replaced."""
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        if not os.path.isdir(path.resolve().parent):
            raise StorageError(
                f"The folder '{path.parent}' does not exist. Create it, or choose another path."
            ) from None
        return
    if not stat.S_ISREG(mode):
        raise StorageError(f"'{path}' is not an ordinary file. Choose another path.")
    if not (mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH) and os.access(path, os.W_OK)):
        raise StorageError(f"'{path}' is read-only. Make it writable, or choose another path.")


def cannot_write(path: Path, error: OSError) -> StorageError:
    """The error for a write that the system refused."""
    mend = " Choose a folder that you may write to." if isinstance(error, PermissionError) else ""
    return StorageError(f"'{path}' could not be written ({error.strerror}), and is as it was.{mend}")


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file, which takes the place of `path` once it is whole and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        check_writable(path)
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _most_bytes(size: int) -> int:
    return max(ALWAYS_OPENED, MOST_INFLATION * size)


def save(thing: Any, path: PathLike) -> None:
    """Write to a file that `load` opens.

    Parameters
    ----------
    thing
        A model, a result, or a list or dict of them. Frames may be among them.
    path
        The file. One that exists is replaced whole or not at all.

    Examples
    --------
    >>> nkdet.save({"GMM": model.fit(), "ML": model.fit("ml")}, "fits.nkdet")
    >>> nkdet.compare(nkdet.load("fits.nkdet")).params.shape
    (10, 2)
    """
    target, encoder = read_path(path), Encoder()
    root = encoder(thing)
    objects = ",\n".join(json.dumps(entry, allow_nan=False) for entry in encoder.objects)
    head = json.dumps({"format": FORMAT, "nkdet": __version__, "root": root})
    members = {DOCUMENT: f'{head[:-1]}, "objects": [\n{objects}\n]}}\n'.encode()}
    members |= {f"arrays/{number}.npy": array for number, array in enumerate(encoder.arrays)}
    with _replacing(target) as stream:
        for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
            stream.truncate(stream.seek(0))
            with zipfile.ZipFile(stream, "w") as archive:
                for name, content in members.items():
                    # An entry without a date makes the same object give the same bytes.
                    archive.writestr(zipfile.ZipInfo(name), content, method)
            if sum(map(len, members.values())) <= _most_bytes(stream.tell()):
                break


def load(path: PathLike, *, max_bytes: float | None = None) -> Any:
    """Open what `save` wrote, in this release or an earlier one. Nothing in the file is run or estimated again.

    Parameters
    ----------
    path
        The file.
    max_bytes
        The size to which the file may inflate. By default 100 MB, or 50 times the file's own size if that is more.

    Returns
    -------
    object
        The model or the result, which can do all that the one saved could.

    Examples
    --------
    >>> model.fit("ml").save("fit.nkdet")
    >>> nkdet.load("fit.nkdet").forecast(4).shape
    (4, 3)
    """
    if max_bytes is not None and not (isinstance(max_bytes, numbers.Real) and max_bytes > 0):
        raise StorageError(f"max_bytes must be a positive number, such as 2e9, not {max_bytes!r}.")
    with open(read_path(path), "rb") as stream:
        if stream.read(2) != b"PK":
            raise _not_ours(path)
        try:
            with zipfile.ZipFile(stream) as archive, held_warnings():
                if DOCUMENT not in archive.namelist():
                    raise _not_ours(path)
                size = sum(member.file_size for member in archive.infolist())
                if size > (limit := max_bytes or _most_bytes(os.fstat(stream.fileno()).st_size)):
                    raise StorageError(
                        f"'{path}' would inflate to {size / 1e6:,.1f} MB, beyond the limit of {limit / 1e6:,.1f} MB, "
                        f"so it may be damaged or made to do harm. If you trust it, pass max_bytes={size}."
                    )
                return _contents(archive, path)
        except StorageError:
            raise
        except MemoryError:
            raise StorageError(
                f"There is not enough free memory to open '{path}'. Free some, or use a larger machine."
            ) from None
        except Exception as error:
            raise StorageError(
                f"'{path}' is damaged or incomplete ({type(error).__name__}: {error}). Copy it again from its source, "
                "or restore it from a backup."
            ) from error


def _contents(archive: zipfile.ZipFile, path: PathLike) -> Any:
    def read(name: str) -> bytes:
        """No more than the size that the member declares is ever inflated."""
        if (member := archive.getinfo(name)).compress_type not in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
            raise ValueError("it is compressed in another way than nkdet's")
        with archive.open(member) as content:
            return content.read(member.file_size + 1)

    document = json.loads(read(DOCUMENT))
    if document["format"] > FORMAT:
        raise StorageError(
            f"'{path}' is in format {document['format']}, from nkdet {document.get('nkdet')}. This is "
            f"nkdet {__version__}, which reads up to format {FORMAT}. Upgrade nkdet to open it."
        )
    migrate(document["objects"], document["format"])
    return Decoder(document["objects"], lambda number: read(f"arrays/{number}.npy"))(document["root"])


def _not_ours(path: PathLike) -> StorageError:
    return StorageError(
        f"'{path}' is not a file that nkdet's `save` wrote, or it is damaged. For data use nkdet.read_data, and to "
        "resume from a checkpoint repeat the call that made it."
    )
