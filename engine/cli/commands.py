"""The subcommands. Each imports what it needs when it runs, so that `--help` answers at once."""

import math
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from engine.cli import assessing
from engine.cli.console import Json, say, say_json, say_table, warn, working
from engine.errors import RunoffError
from engine.words import count, duration

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Out = Annotated[Path, typer.Option(help="The file to write: .csv, .csv.gz or .parquet.")]


@app.callback(invoke_without_command=True)
def dashboard(
    context: typer.Context,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Left out, the first free one from 8501.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Bayesian models of how loans end. With no command, opens the dashboard.

    The workspace is the folder in RUNOFF_HOME, else your data directory.
    """
    if version:
        say(f"runoff {metadata.version('runoff')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        from engine.cli.launcher import choose_port, serve

        with working():
            port = choose_port(port)
        serve(port, browser=not no_browser)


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
        data = workspace.import_files(
            name, files, Mapping.read(mapping) if mapping else None, progress=progress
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
    name: Annotated[str, typer.Argument(help="The data set.")],
    spec: Annotated[Path | None, typer.Argument(help="A spec file; left out, every default holds.")] = None,
    as_json: Json = False,
) -> None:
    """Fit a model to a data set and store the run."""
    with working() as progress:
        from engine.models.run import summarize
        from engine.workspace.store import Workspace

        workspace = Workspace()
        run_id = workspace.fit(name, spec, progress=progress)
        run = workspace.run(run_id)
    warn(run.warnings)
    summary = summarize(run)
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
def predict(
    run: Annotated[str, typer.Argument(help="The run's id, such as run-1.")],
    out: Out,
    horizon: Annotated[
        int | None, typer.Option(help="Periods ahead, in the data set's unit.  [default: 12]")
    ] = None,
    lifetime: Annotated[bool, typer.Option("--lifetime", help="Until each loan matures.")] = False,
    data: Annotated[str | None, typer.Option(help="Another data set to forecast.")] = None,
    from_origination: Annotated[
        bool, typer.Option("--from-origination", help="Every loan, from age 0.")
    ] = False,
    all_outcomes: Annotated[
        bool, typer.Option("--all-outcomes", help="Add the chances of maturing and of staying open.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write each open loan's chances of default and prepayment, with 95% credible intervals."""
    with working() as progress:
        from engine.forecast import book
        from engine.reporting.table_files import check_destination, write_table
        from engine.workspace.store import Workspace

        if lifetime and horizon is not None:
            raise RunoffError("Give --horizon or --lifetime, not both.")
        check_destination(out)
        workspace = Workspace()
        fitted = workspace.run(run)
        panel = workspace.panel(data or fitted.info.data.id)
        periods = None if lifetime else 12 if horizon is None else horizon
        table = book.predict(fitted, panel, periods, from_origination=from_origination, progress=progress)
        write_table(table if all_outcomes else table.filter(regex="^(loan_id|default|prepay)"), out)
    warn(table.attrs["warnings"])
    if as_json:
        say_json({"loans": len(table), "out": str(out), "warnings": table.attrs["warnings"]})
    else:
        span = "their lifetime" if periods is None else count(periods, panel.info.unit)
        say(
            "Wrote the chances of "
            f"{count(len(table), 'simulated loan' if panel.info.simulated else 'loan')} over {span} to {out}."
        )


@app.command()
def simulate(
    out: Out = Path("simulated_book.csv"),
    loans: Annotated[int, typer.Option(help="How many mortgages.")] = 20_000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same book.")] = 0,
    as_json: Json = False,
) -> None:
    """Write a simulated mortgage book, which `runoff import` reads with no mapping."""
    with working() as progress:
        from engine.data.simulate import simulate_book
        from engine.reporting.table_files import check_destination, write_table

        check_destination(out)
        table = simulate_book(loans, seed=seed, progress=progress)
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
            }
            for run in stored
        ]
        say_json({"runs": listed})
    elif not stored:
        say("The workspace has no run yet. `runoff fit` makes one.")
    else:
        rows = [
            (
                run.id,
                run.info.data.name + " (simulated)" * run.info.data.simulated,
                run.info.spec.model,
                f"{run.info.created.astimezone():%Y-%m-%d %H:%M}",
                "yes" if run.info.convergence.converged else "NO",
                duration(run.info.seconds),
            )
            for run in stored
        ]
        say_table(["Run", "Data set", "Model", "Fitted", "Converged", "Took"], rows, text_columns=5)


app.add_typer(assessing.app)
