"""Folders for work under way, which are removed even if their maker is killed."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from engine.locks import Lock, holding

_LOCK = ".lock"


@contextlib.contextmanager
def held_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, which holds only such. It is removed afterwards, unless it was moved."""
    sweep(parent)
    folder = parent / uuid.uuid4().hex[:12]
    with holding(folder.with_suffix(_LOCK), remove=True):
        folder.mkdir(mode=0o700)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def sweep(parent: Path) -> None:
    """Remove those whose makers have died."""
    for name in {path.name.removesuffix(_LOCK) for path in parent.glob("*")}:
        lock = Lock(parent / (name + _LOCK))
        with contextlib.suppress(OSError):
            if lock.take():
                shutil.rmtree(parent / name, ignore_errors=True)
                lock.release(remove=True)
