"""Writes that a crash cannot leave half done: build aside, flush to disk, then rename."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_REPLACE_TRIES = 20


@contextmanager
def replacing(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is written.

    Without `durable`, readers still never see half a file, but a power cut may lose it.
    """
    draft = path.with_name(f".runoff-{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        for tries_left in reversed(range(_REPLACE_TRIES)):
            try:
                draft.replace(path)
                break
            except PermissionError:  # Windows refuses while a reader has the file open
                if not tries_left:
                    raise
                time.sleep(0.02)
        if durable:
            _flush_names(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, durable: bool = True) -> None:
    with replacing(path, durable=durable) as file:
        file.write(text.encode())


def publish(draft: Path, destination: Path) -> None:
    """Move a finished folder into place. Raises `OSError` if the destination is taken."""
    for path in draft.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    _flush_names(draft)
    draft.rename(destination)
    _flush_names(destination.parent)


def _flush_names(folder: Path) -> None:
    # Windows cannot, nor can some network file systems. The work is in place all the same.
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
