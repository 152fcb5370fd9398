"""The subcommands. Each imports what it needs when it runs, so that `--help` answers at once."""

import math
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from engine.cli import assessing, forecasting, jobs, packs, upkeep
from engine.cli.console import Json, Out, say, say_json, say_table, warn, working
from engine.words import count, duration

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def dashboard(
    context: typer.Context,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Left out, the first free one from 8501.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    shared: Annotated[
        Path | None, typer.Option(help="Serve a team, with the sign-in that this file sets up.")
    ] = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Bayesian models of how loans end. With no command, opens the dashboard.

    The workspace is the folder in RUNOFF_HOME, else your data directory.
    """
    if version:
        say(f"runoff {metadata.version('runoff')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        from engine.cli.launcher import prepare, serve

        with working():
            port = prepare(port, shared)
        serve(port, shared, browser=not no_browser)
    elif shared:
        raise typer.BadParameter("it goes with no command", param_hint="--shared")


@app.command("import")
def import_(
    name: Annotated[str, typer.Argument(help="What to call the data set.")],
    files: Annotated[list[Path], typer.Argument(help="Files or folders.")],
    mapping: Annotated[
        Path | None, typer.Option(help="A mapping file; left out, the columns are recognised.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Read loan files into a data set."""
    with working() as progress:
        from engine.data.importing import Mapping
        from engine.workspace.store import Workspace

        workspace = Workspace()
        earlier = [each.id for each in workspace.datasets().entries if each.name == name.strip()]
        data = jobs.import_in_turn(
            workspace, name, files, Mapping.read(mapping) if mapping else None, progress
        )
        info = workspace.find_data(data).info
    warnings = info.warnings + [each.describe() for each in info.exclusions]
    if earlier:
        warnings.append(
            f"{name!r} now names this import. The earlier one is kept, as {earlier[0]}, for its runs."
        )
    warn(warnings)
    if as_json:
        say_json({"loans": info.loans, "rows": info.rows, **info.outcomes, "warnings": warnings})
        return
    say(f"Imported {name!r} ({info.source}): {count(info.loans, 'loan')} in {count(info.rows, 'row')}.")
    say_table(["Outcome", "Loans"], [(outcome, f"{loans:,}") for outcome, loans in info.outcomes.items()])
    for note in info.notes:
        say(note)


@app.command()
def fit(
    name: Annotated[str, typer.Argument(help="The data set's name or id.")],
    spec: Annotated[Path | None, typer.Argument(help="A spec file; left out, every default holds.")] = None,
    as_json: Json = False,
) -> None:
    """Fit a model to a data set and store the run."""
    with working() as progress:
        from engine.models.run import summarize, summarize_briefly
        from engine.workspace.store import Workspace

        workspace = Workspace()
        run_id = jobs.fit_in_turn(workspace, name, spec, progress)
        run = workspace.run(run_id)
    warn(run.warnings)
    summary = summarize(run) if as_json else summarize_briefly(run)
    if as_json:
        parameters = {
            parameter: {figure: value if math.isfinite(value) else None for figure, value in row.items()}
            for parameter, row in summary[["mean", "sd", "ess_bulk", "r_hat"]].iterrows()
        }
        say_json(
            {"run": run_id, "converged": run.converged, "seconds": run.info.seconds, "parameters": parameters}
        )
        return
    if len(summary):
        say_table(
            ["Parameter", "Mean", "SD", "2.5%", "97.5%", "ESS", "R-hat"],
            [
                (
                    row.Index,
                    *(f"{value:.4g}" for value in (row.mean, row.sd, row.lower, row.upper)),
                    f"{row.ess_bulk:,.0f}".replace("nan", ""),
                    f"{row.r_hat:.3f}".replace("nan", ""),
                )
                for row in summary.itertuples()
            ],
        )
    data = "simulated data" if run.info.data.simulated else repr(run.info.data.name)
    say(
        f"Stored {run_id}, fitted on {data} in {duration(run.info.seconds)}. {run.info.convergence.verdict()}"
    )


@app.command()
def simulate(
    out: Out = Path("simulated_book.csv"),
    loans: Annotated[int, typer.Option(help="How many mortgages.")] = 20_000,
    model: Annotated[
        str, typer.Option(help="The model to draw from: competing_risks, curtailment or joint.")
    ] = "competing_risks",
    seed: Annotated[int, typer.Option(help="The same seed gives the same book.")] = 0,
    as_json: Json = False,
) -> None:
    """Write a simulated mortgage book.

    `runoff import` reads it with no mapping.
    """
    with working() as progress:
        from engine.data.simulate import simulate_book
        from engine.reporting.table_files import check_destination, write_table

        check_destination(out)
        table = simulate_book(loans, model=model, seed=seed, progress=progress)
        progress("Writing the file", 1.0)
        write_table(table, out)
    if as_json:
        say_json({"loans": loans, "rows": len(table), "out": str(out), "simulated": True})
    else:
        say(f"Wrote {count(loans, 'simulated loan')} in {count(len(table), 'row')} to {out}.")


@app.command()
def runs(as_json: Json = False) -> None:
    """List the workspace's runs, newest first."""
    with working():
        from engine.workspace.run_files import made_by
        from engine.workspace.store import Workspace

        stored, faults = Workspace().runs()
    warn(faults)
    if as_json:
        listed = [
            {
                "run": run.id,
                "data": run.info.data.name,
                "model": run.info.spec.model,
                "created": run.info.created.isoformat(),
                "converged": run.info.convergence.converged,
                "simulated": run.info.data.simulated,
                "seconds": run.info.seconds,
                "author": run.info.author,
                "opened": run.info.opened_by is not None,
            }
            for run in stored
        ]
        say_json({"runs": listed})
    elif not stored:
        say("The workspace has no run yet. `runoff fit` makes one.")
    else:
        authored = any(made_by(run.info) for run in stored)
        rows = [
            (
                run.id,
                run.info.data.name + " (simulated)" * run.info.data.simulated,
                run.info.spec.model,
                *[made_by(run.info)] * authored,
                f"{run.info.created.astimezone():%Y-%m-%d %H:%M}",
                "yes" if run.info.convergence.converged else "NO",
                duration(run.info.seconds),
            )
            for run in stored
        ]
        headings = ["Run", "Data set", "Model", *["By"] * authored, "Fitted", "Converged", "Took"]
        say_table(headings, rows, text_columns=len(headings) - 1)


@app.command()
def datasets(as_json: Json = False) -> None:
    """List the workspace's data sets, newest first."""
    with working():
        from engine.workspace.store import Workspace

        stored, faults = Workspace().datasets()
    warn(faults)
    if as_json:
        listed = [
            {
                "data": each.id,
                "name": each.name,
                "created": each.created.isoformat(),
                "loans": each.info.loans,
                "rows": each.info.rows,
                "simulated": each.info.simulated,
                "has_loans": each.info.has_loans,
            }
            for each in stored
        ]
        say_json({"datasets": listed})
    elif not stored:
        say("The workspace has no data set yet. `runoff import` makes one.")
    else:
        rows = [
            (
                each.id,
                each.name + " (simulated)" * each.info.simulated,
                f"{each.created.astimezone():%Y-%m-%d %H:%M}",
                f"{each.info.loans:,}",
                f"{each.info.rows:,}",
            )
            for each in stored
        ]
        say_table(["Data set", "Name", "Imported", "Loans", "Rows"], rows, text_columns=3)


app.add_typer(forecasting.app)
app.add_typer(assessing.app)
app.add_typer(packs.app)
app.add_typer(jobs.app)
app.add_typer(upkeep.app)
