"""The process behind a job: python -m engine.workspace.worker WORKSPACE JOB."""

import sys
import time
import traceback
from collections.abc import Callable

from engine.errors import RunoffError
from engine.progress import Progress, portion
from engine.workspace import assessments, uploads
from engine.workspace.jobs import Job, Request, Status
from engine.workspace.store import Workspace

DEMO_NAME = "Demo book"


class Reporter:
    """A `Progress` that passes on a status a few times a second, with the end foreseen from the pace."""

    def __init__(self, report: Callable[[Status], None], clock: Callable[[], float] = time.time) -> None:
        self._report, self._clock = report, clock
        self._last, self._reported_at = Status(), 0.0
        self._since = (clock(), 0.0)

    def __call__(self, stage: str, done: float) -> None:
        now, new_stage = self._clock(), stage != self._last.stage
        expected_end = self._last.expected_end if done >= self._last.done else None
        if new_stage or done <= self._since[1]:  # stages differ in pace, so each is timed afresh
            self._since = (now, done)
        elif now - self._since[0] >= 0.5:
            expected_end = now + (1 - done) * (now - self._since[0]) / (done - self._since[1])
        self._last = Status(stage=stage, done=done, expected_end=expected_end)
        if new_stage or now - self._reported_at >= 0.25:
            self._report(self._last)
            self._reported_at = now


def carry_out(workspace: Workspace, request: Request, progress: Progress) -> Status:
    if request.kind == "import":
        from engine.data.importing import Mapping

        mapping = None if request.mapping is None else Mapping.from_toml(request.mapping)
        data = workspace.import_files(request.data, request.files, mapping, progress=progress)
        uploads.discard(workspace, request.files)
        return Status(state="finished", done=1, data=data)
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
    workspace = Workspace(folder)
    job = Job(workspace.area("jobs") / job_id)
    try:
        job.report(carry_out(workspace, job.request, Reporter(job.report)))
    except (RunoffError, OSError) as error:
        job.report(Status(state="failed", error=str(error)))
    except Exception as error:
        traceback.print_exc()
        message = (
            f"Runoff met an unexpected {type(error).__name__}. The details are in {job.folder / 'log.txt'}."
        )
        job.report(Status(state="failed", error=message))


if __name__ == "__main__":
    main(*sys.argv[1:])
