"""Writing a scenario: typed as shocks, edited in a table, or uploaded."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import streamlit as st

from dashboard.widgets.pickers import pick
from dashboard.widgets.portfolio.setup import Setup
from dashboard.widgets.text import UNDO, escape, show_warnings
from engine.data.panel import OUTCOME_NOUNS
from engine.errors import RunoffError
from engine.forecast.rates import covariates_of, follows_paths, hazards_of, stress_for
from engine.forecast.scenario import BASE, LONGEST_HORIZON, Move, Scenario, drivers, scenario_from_table
from engine.workspace import uploads
from engine.workspace.projections import read_scenario
from engine.workspace.saved import SCENARIOS, save_scenario
from engine.workspace.store import Workspace

_HOW = {"add": "Changes by", "percent": "Changes by (%)", "set": "Goes to"}


def show_editor(setup: Setup, known: Mapping[str, Scenario], compare: Callable[[str], None]) -> None:
    """`compare` is told the name of one that has just been saved."""
    workspace = Workspace()
    with st.container(horizontal=True):
        start = known.get(
            pick("Start from", {"": "Nothing"} | {name: name for name in known}, "start", width=300), BASE
        )
        file = st.file_uploader(
            "Or upload one",
            help="A scenario file (TOML), or a table with a column 'period' and one for each path. A column "
            "named after a covariate holds its levels; end the name in ':add' or ':percent' for changes.",
        )
    try:
        if file is not None:
            (path,) = uploads.spool(workspace, [(file.name, file)])
            try:
                start = read_scenario(path)
            finally:
                uploads.discard(workspace, [path])
        start = stress_for(setup.runs, setup.columns, start).scenario
        scenario = _fields(setup, start, f"scenario:{setup.stored_run.id}:{start.model_dump_json()}")
        words = stress_for(setup.runs, setup.columns, scenario).scenario.describe(
            setup.columns, setup.data.info.unit
        )
    except RunoffError as error:
        st.error(escape(error), icon=":material/error:")
        return
    st.caption(escape(f"{words}. Each path then stays at its last value."))
    saved, faults = SCENARIOS.listing(workspace)
    same_name = next((each for each in saved if each.item.name == scenario.name), None)

    def save() -> None:
        save_scenario(workspace, scenario)
        compare(scenario.name)

    with st.container(horizontal=True):
        idle = not (scenario.moves or scenario.multipliers or scenario.severity is not None)
        st.button(
            "Replace and compare" if same_name else "Save and compare",
            type="primary",
            disabled=idle,
            on_click=save,
        )
        st.download_button(
            "Scenario file",
            scenario.to_toml(),
            "scenario.toml",
            icon=":material/download:",
            on_click="ignore",
        )
        if same_name:
            st.button(
                escape(f"Delete {scenario.name!r}"),
                type="tertiary",
                help=UNDO,
                on_click=SCENARIOS.delete,
                args=(workspace, same_name.id),
            )
    show_warnings(faults, border=False)


def _fields(setup: Setup, start: Scenario, key: str) -> Scenario:
    movable, own = (
        drivers(setup.columns, covariates_of(setup.runs)),
        {move.column: move for move in start.moves},
    )
    if len(own) < len(start.moves):
        raise RunoffError("This scenario moves one column twice. Give each column one path.")
    with st.container(horizontal=True):
        name = st.text_input(
            "Name", "My scenario" if start == BASE else start.name, 80, key=f"{key}:name", width=300
        )
        columns = st.multiselect(
            "What moves", movable, list(own), format_func=lambda each: movable[each][0], key=f"{key}:columns"
        )
    if name.strip() == BASE.name:
        raise RunoffError(
            f"{BASE.name!r} is the name of the scenario in which nothing changes. Choose another."
        )
    paths = follows_paths(setup.runs[0])
    if columns and not paths:
        st.caption(
            "This model reads a loan's covariates once, at the start, so it can take a shock but not a path."
        )
    tabled = (
        bool(columns)
        and paths
        and st.toggle(
            "Edit the paths in a table",
            any(len(move.values) > 1 for move in start.moves),
            key=f"{key}:tabled",
        )
    )
    moves, unit = [], setup.data.info.unit
    for column in columns:
        (label, ways), was = movable[column], own.get(column)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            how = st.selectbox(
                escape(label),
                ways,
                ways.index(was.how) if was else 0,
                _HOW.__getitem__,
                key=f"{key}:{column}:how",
                width=300,
            )
            path: dict[str, Any] = {"periods": [1], "values": [0.0]}
            if was:
                path = {"periods": was.knots, "values": was.values}
            if not tabled:
                size = st.number_input(
                    escape(f"Amount for {label}"),
                    value=path["values"][-1],
                    step=0.25,
                    format="%.10g",
                    key=f"{key}:{column}:size",
                    width=260,
                )
                by = st.number_input(
                    f"Reached by {unit}",
                    1,
                    LONGEST_HORIZON,
                    path["periods"][-1],
                    disabled=not paths,
                    key=f"{key}:{column}:by",
                    width=160,
                )
                path = {"periods": [by], "values": [size]}
        moves.append({"column": column, "how": how, **path})
    if tabled:
        moves = [
            each.model_dump() for each in _table(moves, movable, setup.data.info.periods_per_year, unit, key)
        ]
    with st.container(horizontal=True):
        multipliers = {
            hazard: st.number_input(
                f"{OUTCOME_NOUNS.get(hazard, hazard).capitalize()} multiplier",
                0.0,
                1000.0,
                dict[str, float](start.multipliers.items()).get(hazard, 1.0),
                0.25,
                "%.10g",
                f"{key}:times:{hazard}",
                width=180,
            )
            for hazard in hazards_of(setup.runs)
        }
        own_severity = None if start.severity is None else 100 * start.severity
        severity = st.number_input(
            "Its own loss severity (%)",
            0.0,
            100.0,
            own_severity,
            5.0,
            "%.10g",
            f"{key}:severity",
            placeholder="As assumed",
            width=200,
        )
    return Scenario.from_dict(
        {
            "name": name,
            "moves": moves,
            "multipliers": {hazard: times for hazard, times in multipliers.items() if times != 1},
            "severity": None if severity is None else round(severity / 100, 10),
        }
    )


def _table(
    moves: list[dict[str, Any]], movable: Mapping[str, tuple[str, Any]], year: int, unit: str, key: str
) -> list[Move]:
    paths = {
        f"{each['column']}:{each['how']}": pd.Series(each["values"], each["periods"], float) for each in moves
    }
    table = pd.DataFrame(paths)
    if len(table) == 1:
        table = table.reindex(sorted({*table.index, year, 2 * year, 3 * year}))
    config = {
        "period": st.column_config.NumberColumn(
            f"{unit.capitalize()} ahead", min_value=1, max_value=LONGEST_HORIZON, step=1
        )
    }
    for heading, move in zip(paths, moves, strict=True):
        config[heading] = st.column_config.NumberColumn(
            f"{movable[move['column']][0]}: {_HOW[move['how']].lower()}"
        )
    edited = st.data_editor(
        table.sort_index().rename_axis("period").reset_index(),
        num_rows="dynamic",
        placeholder="",
        column_config=config,
        hide_index=True,
        key=f"{key}:{list(paths)}",
    )
    st.caption("A path runs straight between the values given, and across blank cells.")
    return scenario_from_table("Paths", edited.dropna(how="all")).moves
