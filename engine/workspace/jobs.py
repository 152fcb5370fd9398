"""Background jobs. A job is a process plus a folder, so it outlives the page and server that began it."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import psutil
from pydantic import BaseModel, Field

from engine import atomic
from engine.models.spec import Spec
from engine.validation.spec import ValidationSpec
from engine.workspace.store import Workspace

_SECONDS_TO_START = 10


class Request(BaseModel, frozen=True):
    kind: Literal["import", "fit", "demo", "validate", "challengers", "loo"]
    title: str
    data: str = ""
    """The name to import under, or the id of the data set to fit."""
    files: list[Path] = []
    mapping: str | None = None
    """As TOML."""
    spec: Spec | None = None
    runs: list[str] = []
    validation: ValidationSpec = ValidationSpec()
    created: float = Field(default_factory=time.time)


class Status(BaseModel, frozen=True):
    state: Literal["running", "finished", "failed", "cancelled", "interrupted"] = "running"
    stage: str = "Starting"
    done: float = 0.0
    expected_end: float | None = None
    """By `time.time`, once the pace is known."""
    error: str = ""
    notes: list[str] = []
    """What a finished job had to leave out."""
    data: str | None = None
    run: str | None = None


class _Owner(BaseModel, frozen=True):
    """A process id alone could have passed to another program since."""

    pid: int
    began: float


@dataclass(frozen=True)
class Job:
    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @property
    def request(self) -> Request:
        return Request.model_validate_json((self.folder / "request.json").read_bytes())

    def status(self) -> Status:
        # Look at the process first: it may finish, and write so, between the two reads.
        starting = (
            not (self.folder / "owner.json").exists()
            and time.time() - self.request.created < _SECONDS_TO_START
        )
        alive = starting or self._process() is not None
        status = Status()
        with contextlib.suppress(OSError, ValueError):
            status = Status.model_validate_json((self.folder / "status.json").read_bytes())
        if status.state != "running":
            return status
        if (self.folder / "cancelled").exists():
            return status.model_copy(update={"state": "cancelled"})
        return status if alive else status.model_copy(update={"state": "interrupted"})

    def report(self, status: Status) -> None:
        atomic.write_text(
            self.folder / "status.json", status.model_dump_json(), durable=status.state != "running"
        )

    def cancel(self) -> None:
        """Stop it at once. Results are stored whole or not at all, so there is nothing to wind down."""
        (self.folder / "cancelled").touch()
        if process := self._process():
            with contextlib.suppress(psutil.Error):
                # On Windows a virtual environment's python is a launcher, and the worker its child.
                for each in [*process.children(recursive=True), process]:
                    each.kill()

    def dismiss(self) -> None:
        """Forget a job that has ended. What it made stays."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def _process(self) -> psutil.Process | None:
        try:
            owner = _Owner.model_validate_json((self.folder / "owner.json").read_bytes())
            process = psutil.Process(owner.pid)
            same = abs(process.create_time() - owner.began) < 5  # the clock may have been adjusted
            return process if same and process.status() != psutil.STATUS_ZOMBIE else None
        except (OSError, ValueError, psutil.Error):
            return None


def start_job(workspace: Workspace, request: Request) -> Job:
    job = Job(workspace.area("jobs") / uuid.uuid4().hex[:12])
    job.folder.mkdir()
    atomic.write_text(job.folder / "request.json", request.model_dump_json())
    detached: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        detached = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    with (job.folder / "log.txt").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "engine.workspace.worker", str(workspace.folder), job.id],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=_environment(),
            **detached,
        )
    owner = _Owner(pid=process.pid, began=psutil.Process(process.pid).create_time())
    atomic.write_text(job.folder / "owner.json", owner.model_dump_json())
    threading.Thread(target=process.wait, daemon=True).start()  # reaps it
    return job


def list_jobs(workspace: Workspace) -> list[Job]:
    """Oldest first."""
    found = {}
    for path in workspace.area("jobs").iterdir():
        with contextlib.suppress(OSError, ValueError):  # one being made, or being dismissed elsewhere
            found[Job(path)] = Job(path).request.created
    return sorted(found, key=found.__getitem__)


def _environment() -> dict[str, str]:
    """Lets the worker find this very engine, also in a checkout that was never installed."""
    root = str(Path(__file__).resolve().parents[2])
    if not (Path(root) / "pyproject.toml").exists():
        return dict(os.environ)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))}
