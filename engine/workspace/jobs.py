"""Background jobs. A job is a process plus a folder, so it outlives the page and server that began it."""

import contextlib
import os
import shutil
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import psutil
from pydantic import BaseModel, Field

from engine import atomic, disk, scratch
from engine.errors import RunoffError
from engine.locks import Lock, is_held
from engine.models.memory import check_memory
from engine.models.premises import settled_spec
from engine.models.spec import Spec
from engine.progress import Progress
from engine.validation.spec import ValidationSpec
from engine.workspace import owners, queue
from engine.workspace.checkpoints import DAYS_KEPT
from engine.workspace.needs import need_of
from engine.workspace.run_files import Checksum
from engine.workspace.status import Reporter, Status
from engine.workspace.store import DRAFTS, Workspace
from engine.workspace.trash import data_of

_REQUEST, _STATUS, _RESERVE = "request.json", "status.json", "reserve.json"
_RESULT = "result.json"
_RECORDS = {"import": "dataset.json", "fit": "run.json", "demo": "run.json", "report": "pack.json"}
"""By the kind of job, the file that tells its result from every other."""
_RESERVED_BYTES = 4096
_SECONDS_TO_STOP = 10
_DISK_FULL = Status(state="failed", error=disk.FULL, disk_full=True)


class Cancelled(BaseException):
    """Not an error, so that no handler takes it for a fault in one step and goes on to the next."""


class Request(BaseModel, frozen=True):
    kind: Literal["import", "fit", "demo", "validate", "challengers", "loo", "project", "report", "command"]
    """A "command" is work on `runs` that only the command line can do."""
    title: str
    data: str = ""
    """The name to import under, or the id of the data set to fit."""
    files: list[Path] = []
    mapping: str | None = None
    """As TOML."""
    spec: Spec | None = None
    runs: list[str] = []
    validation: ValidationSpec = ValidationSpec()
    details: str = ""
    """For a projection or a report, its settings as JSON."""
    author: str = ""
    in_terminal: bool = False
    created: float = Field(default_factory=time.time)

    def repeats(self, other: "Request") -> bool:
        """Whether it is the same work for the same author."""
        apart = {"title", "in_terminal", "created"}
        return self.model_dump(exclude=apart) == other.model_dump(exclude=apart)


class _Result(BaseModel, frozen=True):
    """What a job is about to store."""

    record: str
    """Its path within the workspace."""
    checksum: Checksum
    ending: Status


@dataclass(frozen=True)
class Job:
    folder: Path

    @property
    def id(self) -> str:
        return self.folder.name

    @cached_property
    def request(self) -> Request:
        return Request.model_validate_json((self.folder / _REQUEST).read_bytes())

    @property
    def dismissed(self) -> bool:
        return not (self.folder / _REQUEST).exists()

    def status(self) -> Status:
        # Look at the process first: it may finish, and write so, between the two reads.
        alive, status = owners.is_alive(self.folder), Status()
        with contextlib.suppress(OSError, ValueError):
            status = Status.model_validate_json((self.folder / _STATUS).read_bytes())
        if not status.under_way:
            return status
        if not alive and (ending := self._ending_if_stored()):
            return ending
        if (self.folder / owners.CANCELLED).exists():
            return status.model_copy(update={"state": "cancelled"})
        if not alive:
            return status.model_copy(update={"state": "interrupted"})
        return Status(state="waiting", place=place) if (place := queue.place(self.folder)) else status

    def seconds_since_news(self) -> float:
        with contextlib.suppress(OSError):
            return time.time() - self.folder.stat().st_mtime
        return 0.0

    def progress(self) -> Progress:
        def report(status: Status) -> None:
            if (self.folder / owners.CANCELLED).exists():
                raise Cancelled
            with contextlib.suppress(OSError):  # the work itself may still find room
                atomic.write_text(self.folder / _STATUS, status.model_dump_json(), durable=False)

        return Reporter(report)

    def expect(self, draft: Path, destination: Path) -> None:
        """Note where its result is going. If it is killed once that is there, it has still finished."""
        record = _RECORDS.get(self.request.kind)
        if record is None or not (draft / record).exists():  # a step on the way, such as the demo's data
            return
        made = {
            "dataset.json": {"data": destination.name},
            "run.json": {"data": data_of(draft), "run": destination.name},
        }
        result = _Result(
            record=f"{destination.parent.name}/{destination.name}/{record}",
            checksum=Checksum.of(draft / record),
            ending=Status(state="finished", done=1).model_copy(update=made.get(record)),
        )
        with contextlib.suppress(OSError):  # the rename that follows needs no room
            atomic.write_text(self.folder / _RESULT, result.model_dump_json())

    def _ending_if_stored(self) -> Status | None:
        with contextlib.suppress(OSError, ValueError):
            result = _Result.model_validate_json((self.folder / _RESULT).read_bytes())
            # Had it been killed a moment sooner, the number could have gone to another's work.
            if Checksum.of(self.folder.parents[1] / result.record) == result.checksum:
                return result.ending
        return None

    def end(self, status: Status) -> None:
        """On a full disk, the ending goes in a file that was set aside at the start and says so already."""
        text = status.model_dump_json()
        try:
            atomic.write_text(self.folder / _STATUS, text)
        except OSError:
            content = text.encode().ljust(_RESERVED_BYTES)
            # Some file systems need room even to overwrite.
            with contextlib.suppress(OSError), (self.folder / _RESERVE).open("r+b", buffering=0) as file:
                file.write(content if len(content) == _RESERVED_BYTES else b"")
            (self.folder / _RESERVE).replace(self.folder / _STATUS)

    def cancel(self) -> None:
        """Stop it at once. Results are stored whole or not at all, so there is nothing to wind down."""
        if not self.status().under_way:
            return
        with contextlib.suppress(OSError):  # on a full disk it is still stopped, and shows as interrupted
            (self.folder / owners.CANCELLED).touch()
        processes = owners.processes(self.folder)
        if not processes or psutil.Process() in processes:
            return  # it stops itself when it next reports
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        give_up = time.monotonic() + _SECONDS_TO_STOP
        while owners.is_alive(self.folder) and time.monotonic() < give_up:
            time.sleep(0.01)
        scratch.sweep(self.folder.parents[1] / DRAFTS)

    def dismiss(self) -> None:
        """Forget a job that has ended. What it made stays."""
        state = self.status().state
        # One that is cancelled and not yet dead still holds its turn.
        if state in ("finished", "failed") or not owners.is_alive(self.folder):
            self.unlist()
            shutil.rmtree(self.folder, ignore_errors=True)

    def unlist(self) -> None:
        """The first step of removing it, after which nobody finds half of it."""
        with contextlib.suppress(OSError):
            (self.folder / _REQUEST).unlink()


def start_job(workspace: Workspace, request: Request) -> Job:
    """If the very same work is under way for the same author, as after a double click, that is the job."""
    job, lock = _enter(workspace, request.model_copy(update={"in_terminal": False}))
    if lock is None:
        return job
    detached: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        detached = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    with _withdrawing_on_error(job, lock), (job.folder / "log.txt").open("wb") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "engine.workspace.waiter", str(workspace.folder), job.id],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=_environment(),
            **detached,
        )
    owners.claim(job.folder, process.pid)

    def reap() -> None:
        while process.poll() is None and not is_held(job.folder / owners.WORKER_LOCK):
            time.sleep(0.02)
        lock.release()
        process.wait()

    threading.Thread(target=reap, daemon=True).start()
    return job


@contextlib.contextmanager
def own_job(workspace: Workspace, request: Request) -> Iterator[Job]:
    """A job that this process carries out, once it has waited for its turn. Only a kill leaves it listed."""
    job, lock = _enter(workspace, request.model_copy(update={"in_terminal": True}))
    assert lock
    earlier, workspace.before_publishing = workspace.before_publishing, job.expect
    try:
        yield job
    except Cancelled:
        raise RunoffError(f"{request.title} was cancelled.") from None
    finally:
        workspace.before_publishing = earlier
        _withdraw(job, lock)


def list_jobs(workspace: Workspace) -> list[Job]:
    """Oldest first."""
    found = {}
    for path in (workspace.folder / "jobs").glob("*"):
        with contextlib.suppress(OSError, ValueError):  # one being made, or being dismissed elsewhere
            job = Job(path)
            found[job] = job.request.created
    return sorted(found, key=found.__getitem__)


def statuses(workspace: Workspace) -> dict[Job, Status]:
    """Oldest first. One that is dismissed while it is being read would otherwise seem interrupted."""
    found = {job: job.status() for job in list_jobs(workspace)}
    return {job: status for job, status in found.items() if not job.dismissed}


def _enter(workspace: Workspace, request: Request) -> tuple[Job, Lock | None]:
    """A new job with a place in the queue and the lock that keeps it alive; or its twin, with none."""
    scratch.sweep(workspace.folder / DRAFTS)  # what a killed import left may be what fills the disk
    with disk.explaining_full():
        area, need = workspace.area("jobs"), need_of(workspace, request)
        if request.kind == "fit" and need.memory > queue.memory_when_idle(area):  # waiting would not help
            panel = workspace.panel(request.data)
            check_memory(panel, settled_spec(panel, request.spec))
        with queue.in_order(area):
            _forget_old(area)
            twins = {job: each for job, each in statuses(workspace).items() if job.request.repeats(request)}
            for twin, status in twins.items():
                if status.under_way and not request.in_terminal:
                    return twin, None
            job = Job(area / uuid.uuid4().hex[:12])
            lock = Lock(job.folder / owners.LAUNCHER_LOCK)
            with _withdrawing_on_error(job, lock):
                job.folder.mkdir()
                lock.take(seconds=float("inf"))
                (job.folder / owners.WORKER_LOCK).touch()
                (job.folder / _RESERVE).write_bytes(
                    _DISK_FULL.model_dump_json().encode().ljust(_RESERVED_BYTES)
                )
                if request.in_terminal:
                    owners.claim(job.folder, os.getpid())
                queue.join(job.folder, need)
                atomic.write_text(job.folder / _REQUEST, request.model_dump_json())
            for twin, status in twins.items():
                if status.cut_short:
                    twin.dismiss()
    return job, lock


@contextlib.contextmanager
def _withdrawing_on_error(job: Job, lock: Lock) -> Iterator[None]:
    try:
        with disk.explaining_full():
            yield
    except BaseException:
        _withdraw(job, lock)
        raise


def _withdraw(job: Job, lock: Lock) -> None:
    job.unlist()
    lock.release()
    shutil.rmtree(job.folder, ignore_errors=True)


def _forget_old(area: Path) -> None:
    """Those that nobody came back to, and those whose launcher was killed while making them."""
    for job in map(Job, filter(Path.is_dir, area.iterdir())):
        if job.dismissed or job.seconds_since_news() > DAYS_KEPT * 24 * 3600:
            job.dismiss()


def _environment() -> dict[str, str]:
    """Lets the worker find this very engine, also in a checkout that was never installed."""
    root = str(Path(__file__).resolve().parents[2])
    if not (Path(root) / "pyproject.toml").exists():
        return dict(os.environ)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))}
