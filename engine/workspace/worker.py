"""Carry out a job whose turn has come: python -m engine.workspace.worker WORKSPACE JOB."""

import contextlib
import logging
import sys
import traceback
from pathlib import Path

from engine.disk import DiskFull, explaining_full
from engine.errors import RunoffError
from engine.progress import Progress, portion
from engine.workspace import assessments, uploads
from engine.workspace.jobs import Cancelled, Job, Request
from engine.workspace.status import Status
from engine.workspace.store import Workspace

DEMO_NAME = "Demo book"


class _Warnings(logging.Handler):
    """Nobody reads a job's log, so what a command would have printed goes to its page."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.seen: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.seen[record.getMessage().removeprefix("Warning: ")] = None


def carry_out(workspace: Workspace, request: Request, progress: Progress) -> Status:
    if request.kind == "import":
        from engine.data.importing import Mapping

        mapping = None if request.mapping is None else Mapping.from_toml(request.mapping)
        data = workspace.import_files(request.data, request.files, mapping, progress=progress)
        uploads.discard(workspace, request.files, done=request)
        return Status(state="finished", done=1, data=data)
    if request.kind == "project":
        from engine.workspace import projections

        return projections.carry_out(workspace, request, progress)
    if request.kind == "report":
        from engine.workspace import packs

        return packs.carry_out(workspace, request, progress)
    if request.runs:
        return Status(state="finished", done=1, notes=_assess(workspace, request, progress))
    data = request.data
    if request.kind == "demo":
        data, progress = _demo_data(workspace, portion(progress, 0, 0.15)), portion(progress, 0.15, 1)
    return Status(
        state="finished", done=1, data=data, run=workspace.fit(data, request.spec, progress=progress)
    )


def _assess(workspace: Workspace, request: Request, progress: Progress) -> list[str]:
    runs, notes = [workspace.find_run(run) for run in request.runs], []
    if request.kind == "loo":
        for position, run in enumerate(runs):
            assessments.loo_of(
                workspace, run, portion(progress, position / len(runs), (position + 1) / len(runs))
            )
        return []
    if request.kind == "challengers":
        notes += assessments.fit_challengers(workspace, runs[0], portion(progress, 0, 0.7))
        runs += assessments.challengers_of(workspace, runs[0]).values()
        progress = portion(progress, 0.7, 1)
    return notes + assessments.validate_all(workspace, runs, request.validation, progress)[1]


def _demo_data(workspace: Workspace, progress: Progress) -> str:
    from engine.data.importing import read_panel
    from engine.data.simulate import simulate_book

    for stored in workspace.datasets().entries:
        if stored.name == DEMO_NAME and stored.info.simulated:
            return stored.id
    book = simulate_book(progress=portion(progress, 0, 0.3))
    progress("Reading the simulated book", 0.3)
    return workspace.add_panel(DEMO_NAME, read_panel(book))


def main(folder: str, job_id: str) -> None:
    job = Job(Path(folder) / "jobs" / job_id)
    with contextlib.suppress(Cancelled):
        logging.getLogger("runoff").addHandler(warnings := _Warnings(logging.WARNING))
        status = _outcome(folder, job)
        job.end(status.model_copy(update={"notes": [*status.notes, *warnings.seen]}))


def _outcome(folder: str, job: Job) -> Status:
    try:
        with explaining_full():
            workspace = Workspace(folder, author=job.request.author)
            workspace.before_publishing = job.expect
            return carry_out(workspace, job.request, job.progress())
    except (RunoffError, OSError) as error:
        return Status(state="failed", error=str(error), disk_full=isinstance(error, DiskFull))
    except MemoryError:
        return Status(state="failed", error="It ran out of memory. Free some, or use fewer loans or columns.")
    except Exception as error:
        with contextlib.suppress(OSError):
            traceback.print_exc()
        message = (
            f"Runoff met an unexpected {type(error).__name__}. The details are in {job.folder / 'log.txt'}."
        )
        return Status(state="failed", error=message)


if __name__ == "__main__":
    main(*sys.argv[1:])
