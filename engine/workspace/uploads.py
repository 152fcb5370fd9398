"""Uploaded files wait on disk, not in the server's memory, until they are imported."""

import contextlib
import re
import shutil
import time
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from engine import server_paths
from engine.disk import explaining_full
from engine.workspace.jobs import Request, statuses
from engine.workspace.store import Workspace

_SECONDS_KEPT = 24 * 3600


def spool(workspace: Workspace, files: Iterable[tuple[str, BinaryIO]]) -> list[Path]:
    """Write (name, content) pairs to a new folder, under names made safe for any file system."""
    _remove_unused(workspace, filter(_is_abandoned, (workspace.folder / "uploads").glob("*")))
    folder, paths = workspace.folder / "uploads" / uuid.uuid4().hex[:16], []
    try:
        with explaining_full():
            workspace.area("uploads")
            folder.mkdir(mode=0o700)
            for position, (name, content) in enumerate(files):
                safe = re.sub(r"[^\w.\- ]", "_", name)[-100:].strip(". ") or "upload"
                path = folder / str(position) / safe  # a folder each, since two files may share a name
                path.parent.mkdir()
                with path.open("wb") as file:
                    shutil.copyfileobj(content, file)
                paths.append(path)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return paths


def discard(workspace: Workspace, paths: Sequence[Path], *, done: Request | None = None) -> None:
    """Remove those of `paths` that `spool` made, unless a job other than the one that is `done` needs them.

    The user's own files are left alone.
    """
    ours = [path.parent.parent for path in paths if path.parent.parent.parent == workspace.folder / "uploads"]
    _remove_unused(workspace, ours, done)


def local_path(text: str) -> Path:
    """A path as the user typed it, checked."""
    return server_paths.typed_path(text)


def _is_abandoned(folder: Path) -> bool:
    with contextlib.suppress(OSError):  # another tab has just removed it
        return time.time() - folder.stat().st_mtime > _SECONDS_KEPT
    return False


def _remove_unused(workspace: Workspace, folders: Iterable[Path], done: Request | None = None) -> None:
    if not (folders := set(folders)):
        return
    wanted = " ".join(
        job.request.model_dump_json(include={"files", "details"})
        for job, status in statuses(workspace).items()
        if (status.under_way or status.cut_short) and job.request != done
    )
    for folder in folders:
        if folder.name not in wanted:
            shutil.rmtree(folder, ignore_errors=True)
