"""The subcommands that look after the workspace: delete, restore, trash, export, open and reproduce."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.cli.console import Json, RunId, say, say_json, say_table, warn, working
from engine.cli.jobs import refitting_in_turn
from engine.errors import RunoffError
from engine.words import count, listing

if TYPE_CHECKING:
    from engine.workspace.trash import Thing

app = typer.Typer()

DECLINED, DIFFERENT = 1, 3
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]
_MOST_SHOWN = 10
_VERDICTS = {
    "identical": "{} is reproduced exactly.",
    "equivalent": "{} is reproduced to within Monte Carlo error or rounding.",
    "different": "{} is NOT reproduced.",
}


@app.command()
def delete(
    what: Annotated[list[str], typer.Argument(help="Ids, such as run-7 or data-2, or data sets' names.")],
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Move data sets, runs or saved items to the trash.

    What depends on them goes too.
    """
    with working():
        from engine.workspace import deleting
        from engine.workspace.store import Workspace

        workspace = Workspace()
        planned = {plan.thing.id: plan for plan in (deleting.plan_deletion(workspace, each) for each in what)}
        carried = {thing.id for plan in planned.values() for thing in plan.carried}
        plans = [plan for plan in planned.values() if plan.thing.id not in carried]
        lines = []
        for plan in plans:
            lines.append(f"To the trash: the {plan.thing}.")
            for heading, named in plan.consequences().items():
                lines += [f"  {heading}:", *(f"    {each}" for each in named)]
    _ask(lines, "Delete?", yes)
    with working():
        for plan in plans:
            deleting.delete(workspace, plan)
    if as_json:
        say_json(
            {
                "deleted": [each.id for plan in plans for each in (plan.thing, *plan.carried)],
                "cancelled": list(dict.fromkeys(job.id for plan in plans for job in plan.jobs)),
            }
        )
        return
    for plan in plans:
        say(f"Moved {plan.thing.id} to the trash. `runoff restore {plan.thing.id}` undoes that.")


@app.command()
def restore(
    what: Annotated[str, typer.Argument(help="An id that `runoff trash` lists.")], as_json: Json = False
) -> None:
    """Take something out of the trash.

    What was deleted along with it comes back too.
    """
    with working():
        from engine.workspace import deleting
        from engine.workspace.store import Workspace

        restored, displaced = deleting.restore(Workspace(), what)
    warn(f"The {each} had the same name, and is now in the trash." for each in displaced)
    if as_json:
        say_json({"restored": _ids(restored), "deleted": _ids(displaced)})
    else:
        say(f"Restored {listing(_ids(restored))}.")


@app.command()
def trash(
    empty: Annotated[bool, typer.Option("--empty", help="Erase it all for good, to free the disk.")] = False,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """List what has been deleted and can be restored."""
    with working():
        from engine.workspace import deleting
        from engine.workspace.store import Workspace
        from engine.workspace.trash import condemned, in_trash, megabytes

        workspace = Workspace()
        held = in_trash(workspace)
    things = [thing for each in held for thing in (each.thing, *each.carried)]
    if empty:
        _ask([f"To erase for good: the {each}." for each in things], "Erase?", yes or not things)
        with working():
            deleting.empty_trash(workspace, held)
        if as_json:
            say_json({"erased": _ids(things)})
        else:
            say(f"Erased {count(len(things), 'item')}. The trash is empty.")
        return
    warn(["An emptying was interrupted. `runoff trash --empty` finishes it."] * bool(condemned(workspace)))
    if as_json:
        listed = [
            {
                "id": each.thing.id,
                "name": each.thing.name,
                "deleted": each.note.deleted.isoformat(),
                "by": each.note.by,
                "with": _ids(each.carried),
                "bytes": each.bytes,
            }
            for each in held
        ]
        say_json({"trash": listed})
    elif not held:
        say("The trash is empty.")
    else:
        rows = [
            (
                each.thing.id,
                each.thing.name,
                ", ".join(_ids(each.carried)),
                f"{each.note.deleted.astimezone():%Y-%m-%d %H:%M} {each.note.by}".strip(),
                megabytes(each.bytes),
            )
            for each in held
        ]
        say_table(["Id", "Name", "With", "Deleted", "Size"], rows, text_columns=4)


@app.command()
def export(
    run: RunId,
    out: Annotated[Path, typer.Option(help="The file to write: .runoff.")],
    with_loans: Annotated[
        bool, typer.Option("--with-loans/--without-loans", help="Whether it holds the run's whole data set.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write a run as one file, for `runoff open` elsewhere."""
    with working() as progress:
        from engine.workspace.exporting import export_run
        from engine.workspace.store import Workspace

        progress("Writing the file", 0.0)
        export_run(Workspace(), run, out, with_loans=with_loans)
    if as_json:
        say_json({"out": str(out), "with_loans": with_loans, "bytes": out.stat().st_size})
    else:
        say(f"Wrote {run}, {'with' if with_loans else 'without'} its loans, to {out}.")


@app.command("open")
def open_(
    file: Annotated[Path, typer.Argument(help="A file that `runoff export` wrote.")], as_json: Json = False
) -> None:
    """Store the run in a run file. The file runs no code, and writes nowhere else."""
    with working() as progress:
        from engine.workspace.opening import open_path
        from engine.workspace.store import Workspace

        opened = open_path(Workspace(), file, progress)
    if as_json:
        say_json(
            {"run": opened.run, "data": opened.data, "has_loans": opened.has_loans, "notes": opened.notes}
        )
    else:
        say(opened.describe())


@app.command()
def reproduce(
    run: RunId,
    data: Annotated[str | None, typer.Option(help="The data set to refit; left out, the run's own.")] = None,
    no_scheduler: Annotated[
        bool, typer.Option("--no-scheduler", help="Refit on this machine, though the spec names a cluster.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Refit a run and report any difference. Exits 3 if there is a real one. Nothing is stored."""
    with working() as progress:
        from engine.cluster.connection import Unavailable
        from engine.workspace import reproducing
        from engine.workspace.store import Workspace

        workspace = Workspace()
        stored = workspace.run(run)
        panel = workspace.panel(data or stored.info.data.id)
        if not panel.info.has_loans:
            raise RunoffError(
                f"{run} came without its loans, which a refit needs. Import them, and give --data."
            )
        try:
            with refitting_in_turn(workspace, run, progress) as progress:
                found = reproducing.reproduce(
                    stored, panel, use_scheduler=not no_scheduler, progress=progress
                )
        except Unavailable as error:
            raise RunoffError(f"{error} With --no-scheduler, it is refitted on this machine.") from None
    if as_json:
        say_json(
            {
                "run": run,
                "verdict": found.verdict,
                "differences": found.differences,
                "notes": found.notes,
                "same_data": found.same_data,
                "versions": {name: {"then": old, "now": new} for name, (old, new) in found.versions.items()},
                "parameters": json.loads(found.parameters.to_json(orient="index", double_precision=15)),
            }
        )
    else:
        say(_VERDICTS[found.verdict].format(run))
        for line in found.differences + found.notes:
            say(line)
        moved = found.parameters.sort_values("shift", key=abs, ascending=False).query("shift != 0")
        if len(moved):
            rows = [(name, *(f"{each:.4g}" for each in row)) for name, row in moved[:_MOST_SHOWN].iterrows()]
            say_table(["Parameter", "Stored", "Refitted", "Shift in SD", "Allowed", "SD ratio"], rows)
    if found.verdict == "different":
        raise typer.Exit(DIFFERENT)


def _ask(lines: list[str], question: str, yes: bool) -> None:
    """On standard error, which leaves standard output to `--json`."""
    for line in lines:
        typer.echo(line, err=True)
    if yes:
        return
    typer.echo(f"{question} [y/N] ", err=True, nl=False)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer:
        with working():
            raise RunoffError("There was no answer, so nothing was changed. In a script, give --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        typer.echo("Nothing was changed.", err=True)
        raise typer.Exit(DECLINED)


def _ids(things: Iterable["Thing"]) -> list[str]:
    return [each.id for each in things]
