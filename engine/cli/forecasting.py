"""The subcommands that forecast a book."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from engine.cli.console import Json, Out, RunId, say, say_json, say_table, warn, working
from engine.errors import RunoffError
from engine.words import count

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()

Data = Annotated[str | None, typer.Option(help="Another data set to forecast.")]
Tape = Annotated[Path | None, typer.Option(help="A file with a row a loan, to forecast instead.")]
FillMissing = Annotated[
    bool, typer.Option("--fill-missing", help="Give a covariate that the tape lacks its typical value.")
]
_SCENARIO = "A scenario's file, or the name of a saved or ready-made one."


@app.command()
def predict(
    run: RunId,
    out: Out,
    horizon: Annotated[
        int | None, typer.Option(help="Periods ahead, in the data set's unit.  [default: 12]")
    ] = None,
    lifetime: Annotated[bool, typer.Option("--lifetime", help="Until each loan matures.")] = False,
    data: Data = None,
    tape: Tape = None,
    fill_missing: FillMissing = False,
    scenario: Annotated[str | None, typer.Option(help=_SCENARIO)] = None,
    from_origination: Annotated[
        bool, typer.Option("--from-origination", help="Every loan, from age 0.")
    ] = False,
    all_outcomes: Annotated[
        bool, typer.Option("--all-outcomes", help="Add the chances of maturing and of staying open.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write each open loan's chances of default and prepayment.

    Each comes with its 95% credible interval.
    """
    with working() as progress:
        from engine.forecast import book
        from engine.reporting.table_files import check_destination, write_table
        from engine.workspace.projections import find_scenario
        from engine.workspace.store import Workspace

        if lifetime and horizon is not None:
            raise RunoffError("Give --horizon or --lifetime, not both.")
        check_destination(out)
        workspace = Workspace()
        fitted = workspace.run(run)
        panel = workspace.panel(data or fitted.info.data.id)
        periods = None if lifetime else 12 if horizon is None else horizon
        chosen = find_scenario(workspace, scenario, [fitted], panel.info.columns) if scenario else None
        table = book.predict(
            fitted,
            panel,
            periods,
            from_origination=from_origination,
            scenario=chosen,
            tape=tape,
            fill_missing=fill_missing,
            progress=progress,
        )
        write_table(table if all_outcomes else table.filter(regex="^(?!matured|open)"), out)
    warnings = [*table.attrs["warnings"], *fitted.model.warnings]
    warn(warnings)
    if as_json:
        say_json({"loans": len(table), "out": str(out), "warnings": warnings})
    else:
        span = "their lifetime" if periods is None else count(periods, panel.info.unit)
        loans = count(len(table), "simulated loan" if panel.info.simulated and not tape else "loan")
        if chosen:
            say(f"{chosen.name}: {chosen.describe(panel.info.columns, panel.info.unit)}.")
        say(f"Wrote the chances of {loans} over {span} to {out}.")


@app.command()
def project(
    run: RunId,
    out: Out,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="<str>", help=f"{_SCENARIO} Repeat it for several; the base always comes first."
        ),
    ] = None,
    weight: Annotated[
        list[float] | None,
        typer.Option(metavar="<float>", help="A probability for each --scenario. The base takes the rest."),
    ] = None,
    curtailment: Annotated[str | None, typer.Option(help="A run that adds partial curtailments.")] = None,
    data: Data = None,
    tape: Tape = None,
    fill_missing: FillMissing = False,
    horizon: Annotated[int | None, typer.Option(help="Periods ahead.  [default: until all mature]")] = None,
    severity: Annotated[
        float | None, typer.Option(help="The share of a defaulted balance that is lost.  [default: 0.35]")
    ] = None,
    discount_rate: Annotated[
        float | None, typer.Option(help="In percent a year.  [default: each loan's own rate]")
    ] = None,
    spec: Annotated[Path | None, typer.Option(help="A file of these and the other assumptions.")] = None,
    loans_out: Annotated[
        Path | None, typer.Option(help="Also write each loan's chances and expected loss to this file.")
    ] = None,
    intervals: Annotated[bool, typer.Option("--intervals", help="Add each column's 95% intervals.")] = False,
    as_json: Json = False,
) -> None:
    """Write the book's cash flows, losses and speeds.

    The file has a row for each scenario and period.
    """
    with working() as progress:
        import pandas as pd

        from engine.forecast.projection import load_book, project_book, weighted_totals
        from engine.forecast.rates import stress_for
        from engine.forecast.scenario import with_base
        from engine.forecast.schedule import ProjectionSpec
        from engine.progress import portion
        from engine.reporting import portfolio_tables as tables
        from engine.reporting.table_files import check_destination, write_table
        from engine.workspace.projections import Order, find_scenario
        from engine.workspace.store import Workspace

        for destination in filter(None, (out, loans_out)):
            check_destination(destination)
        if loans_out and loans_out.resolve() == out.resolve():
            raise RunoffError("--loans-out and --out name the same file. Give each its own.")
        flags = {"horizon": horizon, "severity": severity, "discount_rate": discount_rate}
        given = ProjectionSpec.read(spec).model_dump() if spec else {}
        assumed = ProjectionSpec.from_dict(
            given | {key: flag for key, flag in flags.items() if flag is not None}
        )
        workspace, order = Workspace(), Order(run=run, curtailment=curtailment, data=data)
        runs, panel = order.runs(workspace), order.panel(workspace)
        named = [find_scenario(workspace, each, runs, panel.info.columns) for each in scenario or []]
        scenarios, weights = with_base(named, weight or None)
        for each in scenarios:  # refuse before the work is done
            stress_for(runs, panel.info.columns, each)
        book, size = load_book(runs, panel, tape, fill_missing), len(scenarios)
        made = [
            project_book(
                runs, book, each, assumed, portion(progress, at / size, (at + 1) / size, f"{each.name}: ")
            )
            for at, each in enumerate(scenarios)
        ]
        flows = {each.name: each.cash_flows(intervals=intervals) for each in made}
        write_table(pd.concat(flows, names=["scenario"]).reset_index(level=0), out)
        if loans_out:
            by_loan = {each.name: each.loans for each in made}
            write_table(pd.concat(by_loan, names=["scenario"]).reset_index(level=0), loans_out)
    sources = [*(each.warnings for each in made), *(each.model.warnings for each in runs)]
    warnings = list(dict.fromkeys(warning for source in sources for warning in source))
    warn(warnings)
    if as_json:
        result: dict[str, Any] = {
            "loans": len(book),
            "balance": made[0].info.balance,
            "out": str(out),
            "warnings": warnings,
        }
        result["changes"] = {each.name: each.info.changes for each in made}
        result["scenarios"] = {each.name: _as_json(each.totals) for each in made}
        say_json(result | ({"weighted": _as_json(weighted_totals(made, weights))} if weights else {}))
        return
    table = tables.totals_table(made[0])
    if size > 1:
        table = tables.scenario_table(made, tables.scenario_numbers(made, weights))
    say(made[0].basis)
    for projection in made[1:]:
        say(f"{projection.name}: {projection.info.changes}.")
    say_table([table.index.name, *table.columns], table.itertuples())
    say(f"{tables.UNCERTAINTY}\nWrote the cash flows to {out}.")


def _as_json(totals: "pd.DataFrame") -> dict[str, Any]:
    return dict(totals.astype(object).where(totals.notna(), None).to_dict("index"))
