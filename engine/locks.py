"""Locks on files. The system lets go of one when its process dies, so a held lock proves a living holder.

A process id proves less: it passes to other programs, and means nothing in another container.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_PAUSE = 0.01


class Lock:
    """Held by one at a time, whether they are processes or threads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: int | None = None

    def take(self, *, seconds: float = 0.0) -> bool:
        """Whether it came free within that time."""
        give_up = time.monotonic() + seconds
        while True:
            file = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600)
            try:
                # Its last holder may have removed it since it was opened.
                with contextlib.suppress(FileNotFoundError):
                    if _try(file, shared=False) and os.path.samestat(os.fstat(file), self.path.stat()):
                        self._file = file
                        return True
            finally:
                if self._file != file:
                    os.close(file)
            if time.monotonic() >= give_up:
                return False
            time.sleep(_PAUSE)

    def release(self, *, remove: bool = False) -> None:
        if self._file is None:
            return
        file, self._file = self._file, None
        if sys.platform == "win32":  # it removes no file that is open
            os.close(file)
        if remove:
            with contextlib.suppress(OSError):
                self.path.unlink()
        if sys.platform != "win32":
            os.close(file)


@contextlib.contextmanager
def holding(path: Path, *, remove: bool = False) -> Iterator[None]:
    """Wait for the lock as long as it takes."""
    lock = Lock(path)
    lock.take(seconds=float("inf"))
    try:
        yield
    finally:
        lock.release(remove=remove)


def is_held(path: Path) -> bool:
    try:
        file = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try(file, shared=True)
    finally:
        os.close(file)


if sys.platform == "win32":
    import msvcrt

    def _try(file: int, *, shared: bool) -> bool:
        try:
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
            if shared:  # Windows has no such lock, so a look at it is kept brief
                msvcrt.locking(file, msvcrt.LK_UNLCK, 1)
        except PermissionError:
            return False
        return True

else:
    import fcntl

    def _try(file: int, *, shared: bool) -> bool:
        try:
            fcntl.flock(file, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True
