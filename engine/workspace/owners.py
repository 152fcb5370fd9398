"""Whether a job is alive, and which process carries it out."""

import contextlib
import json
from pathlib import Path

import psutil

from engine import atomic
from engine.locks import is_held

LAUNCHER_LOCK, WORKER_LOCK = "launcher.lock", "worker.lock"
"""The launcher holds one until the worker has the other, so a job is alive before its process has loaded."""
CANCELLED = "cancelled"


def is_alive(job: Path) -> bool:
    return is_held(job / LAUNCHER_LOCK) or is_held(job / WORKER_LOCK)


def claim(job: Path, pid: int) -> None:
    """Without the record a job is still cancelled, though only when it next reports."""
    with contextlib.suppress(OSError, psutil.Error):
        owner = {"pid": pid, "began": psutil.Process(pid).create_time()}
        atomic.write_text(job / "owner.json", json.dumps(owner), durable=False)


def processes(job: Path) -> list[psutil.Process]:
    """The worker last, after its children. On Windows it may be a mere launcher of the first of them."""
    with contextlib.suppress(OSError, ValueError, KeyError, psutil.Error):
        owner = json.loads((job / "owner.json").read_bytes())
        process = psutil.Process(owner["pid"])
        # Its id may have passed to another program. The clock may have been adjusted.
        if abs(process.create_time() - owner["began"]) < 5:
            return [*process.children(recursive=True), process]
    return []
