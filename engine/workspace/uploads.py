"""Uploaded files wait on disk, not in the server's memory, until they are imported."""

import re
import shutil
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from engine.errors import RunoffError
from engine.workspace.store import Workspace

_SECONDS_KEPT = 24 * 3600


def spool(workspace: Workspace, files: Iterable[tuple[str, BinaryIO]]) -> list[Path]:
    """Write (name, content) pairs to a new folder, under names made safe for any file system."""
    uploads = workspace.area("uploads")
    for abandoned in uploads.iterdir():
        if time.time() - abandoned.stat().st_mtime > _SECONDS_KEPT:
            shutil.rmtree(abandoned, ignore_errors=True)
    folder, paths = Path(tempfile.mkdtemp(dir=uploads)), []
    for position, (name, content) in enumerate(files):
        # A folder each, since two files may share a name.
        path = folder / str(position) / (re.sub(r"[^\w.\- ]", "_", name)[-100:].strip(". ") or "upload")
        path.parent.mkdir()
        with path.open("wb") as file:
            shutil.copyfileobj(content, file)
        paths.append(path)
    return paths


def discard(workspace: Workspace, paths: Sequence[Path]) -> None:
    """Remove those of `paths` that `spool` made. The user's own files are left alone."""
    for path in paths:
        if path.parent.parent.parent == workspace.folder / "uploads":
            shutil.rmtree(path.parent.parent, ignore_errors=True)


def local_path(text: str) -> Path:
    """A path as the user typed it, checked."""
    try:
        path = Path(text).expanduser().resolve()
        if path.exists():
            return path
    except (OSError, ValueError, RuntimeError):
        pass
    raise RunoffError(f"There is no file or folder at {text!r} on the machine that runs Runoff.")
