"""Projections and back-tests of stored runs, kept in the workspace so that each is computed once."""

import contextlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from engine import server_paths
from engine.data.panel import Column, Panel
from engine.errors import RunoffError, suggest
from engine.forecast.backtest import Backtest, backtest
from engine.forecast.projection import (
    YEARS_WITH_NO_TERM,
    Projection,
    ProjectionInfo,
    draws_for,
    load_book,
    project_book,
)
from engine.forecast.rates import ready_made_for, stress_for
from engine.forecast.scenario import BASE, Scenario, scenario_from_table, with_base
from engine.forecast.schedule import ProjectionSpec
from engine.models.ending import DirectModel, HazardModel
from engine.models.registry import model_class
from engine.models.run import Run
from engine.progress import Progress, portion, silent
from engine.settings_file import Settings
from engine.workspace.cache import cache_folder, read_tables, write_tables
from engine.workspace.jobs import Request, Status
from engine.workspace.percent_cells import refuse_percent_cells
from engine.workspace.saved import SCENARIOS
from engine.workspace.store import StoredRun, Workspace

_QUICK_CELLS = 600_000_000  # loans times periods times draws
_SLOWER = 8  # a model that is worked out afresh in every period, against a table of hazards
_BYTES_A_LOAN = 20


class Order(Settings):
    """What to project. It is a job's `details`."""

    run: str
    curtailment: str | None = None
    data: str | None = None
    """The data set whose open loans are projected, or whose columns the tape has; left out, the run's."""
    tape: Path | None = None
    fill_missing: bool = False
    spec: ProjectionSpec = ProjectionSpec()
    scenarios: list[Scenario] = Field(default_factory=lambda: [BASE])
    backtest: str | None = None
    """An as-of date, to make a back-test instead."""
    refit: bool = True

    def runs(self, workspace: Workspace) -> list[Run]:
        return [workspace.run(each) for each in (self.run, self.curtailment) if each]

    def panel(self, workspace: Workspace) -> Panel:
        return workspace.panel(self.data or workspace.find_run(self.run).info.data.id)

    def folders(self, workspace: Workspace) -> list[Path]:
        """One for each scenario, or the one for a back-test. It exists once that is made."""
        run = workspace.find_run(self.run)
        if self.backtest:
            return [cache_folder(workspace, run, f"backtest {self.backtest} {self.refit}")]
        try:
            tape = self.tape and (self.tape.stat().st_mtime_ns, self.tape.stat().st_size)
        except OSError:
            raise RunoffError("The tape is no longer there. Upload it again.") from None
        others = (
            self.curtailment and workspace.find_run(self.curtailment).info.created,
            self.data and workspace.find_data(self.data).created,
            tape,
            self.model_dump_json(include={"tape", "fill_missing", "spec"}),
        )
        return [
            cache_folder(workspace, run, f"project {others} {each.model_dump_json()}")
            for each in self.scenarios
        ]

    def lacking(self, workspace: Workspace) -> int:
        return sum(not folder.exists() for folder in self.folders(workspace))


def is_quick(workspace: Workspace, order: Order, panel: Panel) -> bool:
    """Whether what is lacking takes only seconds, so that a page can wait for it."""
    if order.backtest and order.refit:
        return not order.lacking(workspace)
    if order.tape and not order.backtest and not panel.info.has_loans:
        loans = pd.DataFrame({"term": [np.nan], "exit": [0.0]})  # so the longest horizon is assumed
    else:
        loans = panel.loans if order.backtest else panel.loans[panel.loans["open"]]
    longest = order.spec.horizon or YEARS_WITH_NO_TERM * panel.info.periods_per_year
    if order.backtest:  # it stops where the data do
        longest = (loans["exit"] - loans["entry"]).max()
    periods = (loans["term"] - loans["exit"]).fillna(longest).clip(1, longest)
    size = order.tape.stat().st_size // _BYTES_A_LOAN if order.tape else len(loans)
    tabled = issubclass(model_class(workspace.find_run(order.run).info.spec.model), HazardModel | DirectModel)
    cells = size * np.nan_to_num(periods.mean(), nan=longest) * draws_for(size, order.spec)
    return bool(
        cells * (1 if tabled and not order.curtailment else _SLOWER) * order.lacking(workspace)
        <= _QUICK_CELLS
    )


def projections_of(workspace: Workspace, order: Order, progress: Progress = silent) -> list[Projection]:
    """One for each of the order's scenarios."""
    folders = order.folders(workspace)
    stored = [read_tables(folder) for folder in folders]
    lacking = [position for position, tables in enumerate(stored) if not tables]
    if lacking:
        progress("Reading the loans", 0.0)
        runs = order.runs(workspace)
        book = load_book(runs, order.panel(workspace), order.tape, order.fill_missing)
    for done, position in enumerate(lacking):
        scenario = order.scenarios[position]
        part = portion(progress, done / len(lacking), (done + 1) / len(lacking), f"{scenario.name}: ")
        made = project_book(runs, book, scenario, order.spec, part)
        stored[position] = {**made.tables, "info": pd.DataFrame({"json": [made.info.model_dump_json()]})}
        write_tables(workspace, folders[position], stored[position])
    return [
        Projection(ProjectionInfo.model_validate_json(each.pop("info")["json"][0]), each) for each in stored
    ]


def backtest_of(workspace: Workspace, order: Order, progress: Progress = silent) -> Backtest:
    assert order.backtest
    (folder,) = order.folders(workspace)
    if tables := read_tables(folder):
        basis, *warnings = tables["words"]["text"]
        return Backtest(tables["table"], basis, not order.refit, warnings)
    run = workspace.run(order.run)
    made = backtest(
        run, workspace.panel(run.info.data.id), order.backtest, refit=order.refit, progress=progress
    )
    write_tables(
        workspace,
        folder,
        {"table": made.table, "words": pd.DataFrame({"text": [made.basis, *made.warnings]})},
    )
    return made


def carry_out(workspace: Workspace, request: Request, progress: Progress) -> Status:
    order = Order.model_validate_json(request.details)
    (backtest_of if order.backtest else projections_of)(workspace, order, progress)
    return Status(state="finished", done=1)


def saved_scenarios(workspace: Workspace, runs: Sequence[Run], columns: Sequence[Column]) -> list[Scenario]:
    """Those that these runs can follow, oldest first."""
    found = []
    for _, scenario in reversed(SCENARIOS.listing(workspace).entries):
        with contextlib.suppress(RunoffError):
            stress_for(runs, columns, scenario)
            found.append(scenario)
    return found


def scenarios_for(
    workspace: Workspace, runs: Sequence[Run], columns: Sequence[Column]
) -> dict[str, Scenario]:
    """By name: the saved ones that fit, and then the ready-made ones whose names those have not taken."""
    saved = {each.name: each for each in saved_scenarios(workspace, runs, columns)}
    return saved | {each.name: each for each in ready_made_for(runs, columns) if each.name not in saved}


def outlook_order(
    workspace: Workspace,
    run: StoredRun,
    scenarios: Sequence[Scenario | str] | None = None,
    curtailment: str | None = None,
) -> Order:
    """The base, and then these scenarios, or those of these names; left out, all of `scenarios_for`."""
    order = Order(run=run.id, curtailment=curtailment)
    known = scenarios_for(
        workspace, order.runs(workspace), workspace.find_data(run.info.data.id).info.columns
    )
    chosen = [
        _named(each, known) if isinstance(each, str) else each
        for each in (known if scenarios is None else scenarios)
    ]
    return order.model_copy(update={"scenarios": with_base(chosen, None)[0]})


def read_scenario(path: Path) -> Scenario:
    """A TOML file, or a table of paths. Unless it has a name, it takes the file's."""
    from engine.data.importing.loan_table import read_numbers  # DuckDB is slow to load

    name = path.name.partition(".")[0][:80].strip() or "Scenario"
    if path.suffix.lower() != ".toml":
        table = read_numbers(path)
        refuse_percent_cells(path, table)
        return scenario_from_table(name, table)
    scenario = Scenario.read(path)
    return scenario if "name" in scenario.model_fields_set else scenario.model_copy(update={"name": name})


def find_scenario(
    workspace: Workspace, wanted: str, runs: Sequence[Run], columns: Sequence[Column]
) -> Scenario:
    """By a file's path, or by the name of a saved or a ready-made one."""
    if not server_paths.limited() and os.path.isfile(wanted):  # noqa: PTH113 (Path raises on a long name)
        return read_scenario(Path(wanted))
    # One that is saved but does not fit is refused later, with the reason.
    saved = {each.item.name: each.item for each in SCENARIOS.listing(workspace).entries}
    return _named(wanted, saved | scenarios_for(workspace, runs, columns))


def _named(name: str, known: dict[str, Scenario]) -> Scenario:
    if name not in known and name != BASE.name:
        raise RunoffError(f"There is no scenario {name!r} for this run. {suggest(name, known)}")
    return known.get(name, BASE)
