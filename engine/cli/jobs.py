"""Commands that take their turn among the workspace's jobs, and the one that lists those."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.cli.console import Json, note, say, say_json, say_table, working
from engine.errors import RunoffError
from engine.progress import Progress
from engine.words import duration

if TYPE_CHECKING:
    from engine.data.importing import Mapping
    from engine.workspace.jobs import Request
    from engine.workspace.status import Status
    from engine.workspace.store import Workspace

app = typer.Typer()


@app.command()
def jobs(
    cancel: Annotated[str | None, typer.Option(help="Stop the job with this id, whoever began it.")] = None,
    as_json: Json = False,
) -> None:
    """List the workspace's jobs, oldest first."""
    with working():
        from engine.workspace.jobs import statuses
        from engine.workspace.store import Workspace

        workspace = Workspace()
        if cancel is not None:
            under_way = {job.id: job for job, status in statuses(workspace).items() if status.under_way}
            if cancel not in under_way:
                raise RunoffError(f"No job {cancel!r} is waiting or running. `runoff jobs` lists them.")
            under_way[cancel].cancel()
        found = statuses(workspace)
    if as_json:
        listed = [
            {"job": job.id, "title": job.request.title, "author": job.request.author}
            | status.model_dump(include={"state", "place", "done", "error"})
            for job, status in found.items()
        ]
        say_json({"jobs": listed})
    elif not found:
        say("The workspace has no job.")
    else:
        rows = [
            (
                job.id,
                job.request.title,
                job.request.author or ("command line" if job.request.in_terminal else "dashboard"),
                _describe(status),
                f"{duration(time.time() - job.request.created)} ago",
            )
            for job, status in found.items()
        ]
        say_table(["Job", "Work", "From", "State", "Launched"], rows, text_columns=4)


def import_in_turn(
    workspace: "Workspace", name: str, files: Sequence[Path], mapping: "Mapping | None", progress: Progress
) -> str:
    from engine.workspace.jobs import Request
    from engine.workspace.store import check_name

    request = Request(
        kind="import",
        title=f"The import of {check_name(name)}",
        data=name,
        files=[file.absolute() for file in files],
        mapping=mapping.to_toml() if mapping else None,
    )
    with _in_turn(workspace, request, progress) as progress:
        return workspace.import_files(name, files, mapping, progress=progress)


def fit_in_turn(workspace: "Workspace", name: str, spec_file: Path | None, progress: Progress) -> str:
    from engine.models.premises import settled_spec
    from engine.workspace.jobs import Request

    data = workspace.find_data(name)  # the name may pass to another import while this waits
    spec = settled_spec(workspace.panel(data.id), spec_file)
    request = Request(kind="fit", title=f"The fit of {data.name}", data=data.id, spec=spec)
    with _in_turn(workspace, request, progress) as progress:
        return workspace.fit(data.id, spec, progress=progress)


@contextmanager
def refitting_in_turn(workspace: "Workspace", run_id: str, progress: Progress) -> Iterator[Progress]:
    from engine.workspace.jobs import Request

    request = Request(kind="command", title=f"The refit of {run_id}", runs=[workspace.find_run(run_id).id])
    with _in_turn(workspace, request, progress) as progress:
        yield progress


@contextmanager
def _in_turn(workspace: "Workspace", request: "Request", progress: Progress) -> Iterator[Progress]:
    from engine.workspace import queue
    from engine.workspace.checkpoints import RESUMING
    from engine.workspace.jobs import Cancelled, own_job
    from engine.workspace.status import ordinal

    said: set[str] = set()

    def note_once(text: str) -> None:  # a log has no progress bar
        if text not in said:
            said.add(text)
            note(text)

    def waiting() -> None:
        progress("Waiting its turn", 0.0)
        if place := queue.place(job.folder):
            note_once(f"Waiting its turn, {ordinal(place)} in line. `runoff jobs` lists the others.")

    def working_on(stage: str, done: float) -> None:
        if stage == RESUMING:
            note_once("Resuming an interrupted fit from its last checkpoint.")
        progress(stage, done)
        report(stage, done)

    with own_job(workspace, request) as job:
        if not queue.wait_for_turn(job.folder, waiting):
            raise Cancelled
        report = job.progress()
        yield working_on


def _describe(status: "Status") -> str:
    from engine.workspace.status import ordinal

    if status.state == "waiting":
        return f"waiting, {ordinal(status.place)} in line"
    if status.state == "running":
        return f"running, {status.done:.0%}: {status.stage}"
    return f"failed: {status.error}" if status.state == "failed" else status.state
