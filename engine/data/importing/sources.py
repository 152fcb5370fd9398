"""Stage a plan's tables and settle how every column of them is read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from engine.data.importing.columns import Columns, Reader
from engine.data.importing.events import read_codes, read_flag
from engine.data.importing.mapping import COLUMN_KEYS, Mapping
from engine.data.importing.names import numbered
from engine.data.importing.plan import Plan, Remarks, column_names
from engine.data.importing.smm_column import as_fractions
from engine.data.importing.staging import Database, View, stage
from engine.data.importing.tables import Table
from engine.progress import Progress, portion, silent
from engine.words import count

PERIOD = "\0period"
"""The column that numbers the periods of a wide history."""
ROW_NUMBER = "\0row"


@dataclass(frozen=True)
class Source:
    view: View
    loan_id: str
    """The SQL of a row's loan id, which is null if it has none."""
    readers: dict[str, Reader]


@dataclass(frozen=True)
class Sources:
    mapping: Mapping
    """The plan's, with the meaning of every code that occurs."""
    history: Source
    loans: Source | None

    @property
    def readers(self) -> dict[str, Reader]:
        return (self.loans.readers if self.loans else {}) | self.history.readers


def needed_columns(mapping: Mapping) -> set[str]:
    """The columns that the histories, or other columns, are made from."""
    helpers = [name for each in mapping.columns.values() for name in (each.otherwise, each.initial)]
    helpers += [each.loan_region or each.region for each in mapping.macro or []]
    named = [*mapping.named(*COLUMN_KEYS), *mapping.filters]
    return {*named, *(name for name in helpers if isinstance(name, str))}


def stage_views(
    database: Database, plan: Plan, *, covariates: bool = True, progress: Progress = silent
) -> tuple[View, View | None]:
    """The view of the history, and that of the loans if they have a table of their own."""
    mapping, needed = plan.mapping, needed_columns(plan.mapping)
    spread = {name: numbered(pattern, column_names(plan.history)) for name, pattern in mapping.wide.items()}
    members = {member for each in spread.values() for member in each.values()}

    def staged(tables: Sequence[Table], progress: Progress, without: Sequence[str] = ()) -> View:
        names = [
            name
            for name in column_names(tables)
            if name in needed | members or (covariates and mapping.column(name).keep is not False)
        ]
        view = stage(
            database, tables, [name for name in names if name == mapping.id or name not in without], progress
        )
        return view if mapping.id else _with_row_numbers(view)

    split = 0.9 if plan.loans else 1
    history = staged(plan.history, portion(progress, 0, split))
    if spread:
        gone = (members - needed) | set(spread)
        columns = {name: alias for name, alias in history.columns.items() if name not in gone}
        return _stacked(history, mapping.id or ROW_NUMBER, spread), replace(history, columns=columns)
    return history, staged(
        plan.loans, portion(progress, split, 1), without=list(history.columns)
    ) if plan.loans else None


def read_sources(
    history: View, loans: View | None, mapping: Mapping, remarks: Remarks, progress: Progress = silent
) -> Sources:
    sources = []
    codes = dict(mapping.codes)
    split = 0.8 if loans else 1
    for view in filter(None, (history, loans)):
        part = portion(progress, 0, split) if view is history else portion(progress, split, 1)
        key = mapping.id or ROW_NUMBER
        special = (key, mapping.event, *mapping.flags)
        readers = Columns(view, mapping, remarks).readers(
            [name for name in view.columns if name not in special], part
        )
        if (smm := mapping.with_role("smm")) in readers:
            readers[smm] = as_fractions(view, readers[smm], remarks)
        readers |= {name: read_flag(view, name, mapping) for name in mapping.flags if name in view.columns}
        if mapping.event and mapping.event in view.columns:
            readers[mapping.event], found, fault = read_codes(view, mapping)
            if fault:
                raise fault
            going_on = {each.code: each.rows for each in found if each.meaning == "none"}
            if "" in going_on and len(going_on) > 1:
                remarks.warnings.append(
                    f"{mapping.event!r} is blank on {count(going_on[''], 'row')}, which is read as no event."
                )
            codes |= {each.code: each.meaning for each in found if each.code and each.meaning}
        sources.append(Source(view, id_sql(view, key), readers))
    return Sources(mapping.model_copy(update={"codes": codes}), sources[0], sources[1] if loans else None)


def id_sql(view: View, name: str) -> str:
    """Ids are text, less what a re-save adds to numbers: spaces, thousands separators and a final ".0"."""
    text = view.text(name)
    bare = f"trim({text}, ' ' || chr(160) || chr(9))"
    grouped = rf"regexp_full_match({bare}, '[1-9]\d{{0,2}}([,.\p{{Z}}]\d{{3}})+')"
    tidied = (
        f"CASE WHEN {bare} IN ('', 'NA', 'N/A', '#N/A', 'NaN', 'nan', 'NULL', 'null') THEN NULL "
        rf"WHEN {grouped} THEN regexp_replace({bare}, '\D', '', 'g') "
        rf"ELSE regexp_replace({bare}, '^(\d+)[.,]0+$', '\1') END"
    )
    # Most ids need no tidying, and the test for that is much quicker than the tidying.
    marks = " OR ".join(f"contains({text}, '{mark}')" for mark in " .,\t")
    odd = f"{marks} OR strlen({text}) < 5 OR strlen({text}) <> length({text})"
    return f"CASE WHEN {odd} THEN {tidied} ELSE {text} END"


def _with_row_numbers(view: View) -> View:
    name = view.database.new_name()
    view.database.ask(f"CREATE VIEW {name} AS SELECT *, row_number() OVER () AS numbered FROM {view.name}")
    columns = view.columns | {ROW_NUMBER: "numbered"}
    return replace(view, name=name, columns=columns, typed=view.typed | {ROW_NUMBER})


def _stacked(view: View, key: str, spread: dict[str, dict[int, str]]) -> View:
    """A wide table's histories, with a row a period."""
    periods = sorted({period for members in spread.values() for period in members})
    columns = {key: view.columns[key], PERIOD: "period"}
    typed = ({key} & view.typed) | {PERIOD}
    selects = [view.columns[key], "place", f"unnest({periods}) AS period"]
    for number, (name, members) in enumerate(spread.items()):
        if set(members.values()) <= view.typed:
            typed.add(name)
        cell = view.columns.__getitem__ if name in typed else view.text
        cells = [cell(members[period]) if period in members else "NULL" for period in periods]
        columns[name] = f"w{number}"
        selects.append(f"unnest([{', '.join(cells)}]) AS w{number}")
    stacked = view.database.new_name()
    view.database.ask(f"CREATE VIEW {stacked} AS SELECT {', '.join(selects)} FROM {view.name}")
    return replace(view, name=stacked, columns=columns, typed=typed)
