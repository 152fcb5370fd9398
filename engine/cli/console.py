"""Results go to standard output; progress, warnings and errors go to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table

from engine.disk import explaining_full
from engine.errors import RunoffError
from engine.progress import Progress

BAD_INPUT = 2
Out = Annotated[Path, typer.Option(help="The file to write: .csv, .csv.gz, .parquet or .xlsx.")]
RunId = Annotated[str, typer.Argument(help="The run's id, such as run-1.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def _console(*, stderr: bool = False) -> Console:
    # No markup: names from the user's files are full of square brackets.
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = 200
    return console


@contextmanager
def working() -> Iterator[Progress]:
    """Show progress, keep libraries off standard output, and turn bad input into one message and exit 2."""
    console = _console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    try:
        with (
            explaining_full(),
            redirect_stdout(sys.stderr),
            bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar,
        ):
            task = bar.add_task("Starting", total=1)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)
    except (RunoffError, OSError) as error:
        console.print(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _console(stderr=True).print(f"Warning: {warning}")


def note(text: str) -> None:
    _console(stderr=True).print(text)


def say(text: str) -> None:
    _console().print(text)


def say_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="left" if position < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    _console().print(table, soft_wrap=False)
