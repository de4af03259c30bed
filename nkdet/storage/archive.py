"""The saved file: a zip of one JSON document and the long arrays."""

from __future__ import annotations

import contextlib
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from nkdet._version import __version__
from nkdet.exceptions import StorageError, held_warnings
from nkdet.storage.codec import Decoder, Encoder

FORMAT = 1
DOCUMENT = "nkdet.json"
PathLike = str | os.PathLike[str]


class Saveable:
    """A model or a result."""

    def save(self, path: PathLike) -> None:
        """Write this to a file that `nkdet.load` opens, in this release or any later one.

        The file holds the formula, the data and the numbers. One that exists is replaced whole or not at all.
        """
        save(self, path)


def read_path(path: Any, option: str = "path") -> Path:
    """A file's path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise StorageError(f"`{option}` must be the path of a file, such as 'fit.nkdet', not {path!r:.60}.")
    if (found := Path(path).expanduser()).is_dir():
        raise StorageError(f"'{path}' is a folder. Give the path of a file.")
    return found


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A new file, which takes the place of `path` once it is whole and on the disk."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise StorageError(f"The folder '{path.parent}' does not exist. Create it, or choose another path.")
    if target.exists() and not target.is_file():
        raise StorageError(f"'{path}' is not an ordinary file. Choose another path.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise StorageError(f"'{path}' could not be written ({error.strerror}), and is as it was.") from error
    finally:
        draft.unlink(missing_ok=True)


def save(thing: Any, path: PathLike) -> None:
    """Write a model, a result, or a list or dict of them, to a file that `load` opens. Frames may be among them.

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
    with replacing(target) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            # An entry without a date makes the same object give the same bytes.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def load(path: PathLike) -> Any:
    """Open what `save` wrote. Nothing in the file is run, and nothing is estimated again.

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
    with open(read_path(path), "rb") as stream:
        if stream.read(2) != b"PK":
            raise _not_ours(path)
        try:
            with zipfile.ZipFile(stream) as archive, held_warnings():
                if DOCUMENT not in archive.namelist():
                    raise _not_ours(path)
                document = json.loads(archive.read(DOCUMENT))
                if document["format"] > FORMAT:
                    raise StorageError(
                        f"'{path}' is in format {document['format']}, from nkdet {document.get('nkdet')}. This is "
                        f"nkdet {__version__}, which reads up to format {FORMAT}. Upgrade nkdet to open it."
                    )
                decoder = Decoder(document["objects"], lambda number: archive.read(f"arrays/{number}.npy"))
                return decoder(document["root"])
        except StorageError:
            raise
        except Exception as error:
            raise StorageError(
                f"'{path}' is damaged or incomplete ({type(error).__name__}: {error}). Copy it again from its source, "
                "or restore it from a backup."
            ) from error


def _not_ours(path: PathLike) -> StorageError:
    return StorageError(
        f"'{path}' is not a file that nkdet's `save` wrote, or it is damaged. For data use nkdet.read_data, and to "
        "resume from a checkpoint repeat the call that made it."
    )
