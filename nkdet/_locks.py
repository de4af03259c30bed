"""Locks between processes, which the system releases however a process ends."""

from __future__ import annotations

import errno
import sys
from typing import IO

_FAR = 2**31 - 2
"""Windows locks bytes against readers too, so the one locked lies beyond any content."""


def try_lock(stream: IO[bytes]) -> bool:
    """Lock an open file until it is closed. False if another holds it, and True where the disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            stream.seek(_FAR)
            msvcrt.locking(stream.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
