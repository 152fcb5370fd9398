"""Where unfinished fits keep their journals, and which fit may take up which."""

import contextlib
import hashlib
import json
import time
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from engine.inference.journal import Journal, keeping
from engine.locks import Lock
from engine.models.premises import library_versions
from engine.models.spec import Spec

AREA = "checkpoints"
RESUMING = "Picking up where it stopped"
"""The stage of a fit while it replays its journal."""
DAYS_KEPT = 14


def fit_key(data_id: str, data_record: str, spec: Spec) -> str:
    """`data_record` tells the data set from any other that has had its id."""
    # A cluster that is started again may have another address, and gives the same sums.
    settings = spec.model_dump(mode="json") | {"scheduler": bool(spec.scheduler)}
    whole = json.dumps([data_record, settings, library_versions(), _source_digest()])
    return f"{data_id}-{hashlib.sha256(whole.encode()).hexdigest()[:24]}"


@contextlib.contextmanager
def checkpoint(area: Path, key: str) -> Iterator[Journal]:
    """The journal that such a fit left, else a new one. It is removed if the block ends well."""
    _remove(area, "*", older_than=time.time() - DAYS_KEPT * 24 * 3600)
    path, lock = _claim(area, key)
    try:
        with keeping(path) as journal:
            yield journal
        path.unlink(missing_ok=True)
    finally:
        lock.release(remove=True)


def forget_data(workspace_folder: Path, data_id: str) -> None:
    _remove(workspace_folder / AREA, f"{data_id}-*", older_than=float("inf"))


def _claim(area: Path, key: str) -> tuple[Path, Lock]:
    """The longest that is free. The same fit may be under way twice, and each then needs its own."""
    sizes = {}
    for path in area.glob(f"{key}-*.journal"):
        with contextlib.suppress(FileNotFoundError):
            sizes[path] = path.stat().st_size
    for path in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if (lock := Lock(path.with_suffix(".lock"))).take(seconds=0.1):
            return path, lock
    lock = Lock(area / f"{key}-{uuid.uuid4().hex[:8]}.lock")
    lock.take(seconds=float("inf"))
    return lock.path.with_suffix(".journal"), lock


def _remove(area: Path, pattern: str, *, older_than: float) -> None:
    for journal in {path.with_suffix(".journal") for path in area.glob(pattern)}:
        lock = Lock(journal.with_suffix(".lock"))
        with contextlib.suppress(OSError):
            if (not journal.exists() or journal.stat().st_mtime < older_than) and lock.take():
                try:
                    # Its fit may have written it, and died, since the look.
                    if journal.stat().st_mtime < older_than:
                        journal.unlink()
                finally:
                    lock.release(remove=True)


@cache
def _source_digest() -> str:
    """A checkout's code can change while its version stays the same."""
    digest, engine = hashlib.sha256(), Path(__file__).parents[1]
    for pattern in ("data/*.py", "inference/*.py", "models/**/*.py"):
        for path in sorted(engine.glob(pattern)):
            digest.update(path.read_bytes())
    return digest.hexdigest()
