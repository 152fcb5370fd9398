"""From files to a plan: the complete mapping, and the part that each table plays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any

from engine.data.importing import dates
from engine.data.importing.delimited import Delimited, NotATableError
from engine.data.importing.derived import DERIVED_NAMES, derivable
from engine.data.importing.guess import guess, guess_macro, under_one_id
from engine.data.importing.layouts import Layout, recognise
from engine.data.importing.mapping import (
    CLOCK_KEYS,
    COLUMN_KEYS,
    DEFAULT_MONTHS_LATE,
    END_KEYS,
    EVENT_KEYS,
    LATENESS_KEYS,
    ORIGIN_KEYS,
    ColumnSettings,
    Macro,
    Mapping,
)
from engine.data.importing.names import finder, numbered, respell
from engine.data.importing.tables import Table, open_tables
from engine.data.importing.unpack import Unpacker
from engine.data.importing.words import code_key, some_of
from engine.errors import RunoffError
from engine.progress import Progress, silent


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Draft:
    """Tables with the best mapping for them, which may not yet be enough."""

    tables: list[Table]
    mapping: Mapping
    layout: Layout | None
    lacking: str | None = None
    doubts: Sequence[str] = ()
    """What the analyst should confirm about the mapping."""

    @property
    def source(self) -> str:
        if self.layout:
            return self.layout.signs.source
        if self.mapping.wide:
            return "Wide table, a row a loan"
        if self.mapping.named("duration", *END_KEYS):
            return "Table with a row a loan"
        if self.mapping.stop:
            return "Table with a row an interval"
        return "Table with a row a loan-period" if self.mapping.named("age", "date") else "Table"


@dataclass(frozen=True)
class Plan:
    mapping: Mapping
    history: list[Table]
    """The tables that say when rows end. With wide histories, the tables that hold them."""
    loans: list[Table]
    """The tables of a row a loan that are joined to them."""
    macro: list[tuple[Macro, list[Table]]]


def column_names(tables: Sequence[Table]) -> list[str]:
    return list(dict.fromkeys(name for table in tables for name in table.names))


def find_tables(
    paths: Sequence[Path],
    scratch: Path,
    remarks: Remarks,
    head_bytes: int | None = None,
    progress: Progress = silent,
) -> list[Table]:
    tables: list[Table] = []
    faults: list[NotATableError] = []
    for file in Unpacker(scratch, head_bytes, progress).files(paths):
        try:
            opened = open_tables(file, head_only=head_bytes is not None)
        except NotATableError as error:
            if not file.incidental:
                raise
            faults.append(error)
            remarks.warnings.append(f"{file.name!r} holds no table and was passed over.")
        else:
            # The first rows of a thousand files would fill the memory.
            tables += [replace(each, top=each.top[:100]) if len(tables) > 20 else each for each in opened]
    if not tables:
        raise faults[0]
    if legacy := [each.name for each in tables if isinstance(each.body, Delimited) and each.body.legacy]:
        remarks.warnings.append(
            f"{legacy[0]!r} is not UTF-8, so it is read as Windows-1252. If its text looks wrong, save "
            "it as UTF-8."
        )
    return _told_apart(tables)


def draft(tables: Sequence[Table], given: Mapping | None) -> Draft:
    given = given or Mapping()
    found = recognise(tables, given.layout)
    tables = found.tables if found else tables
    layout = found.layout if found else None
    names = column_names(tables)
    # A saved mapping lists every column, and next month's file may lack one that nothing uses.
    idle = [] if layout else _idle_columns(given, finder(names))
    given = respell(given, [*names, *derivable(names)], layout.declares if layout else idle.__contains__)
    doubts = [f"The files lack {some_of(idle)}, which the mapping lists but does not use."] if idle else []
    tables = tables if layout else under_one_id(tables, given)
    base = layout.mapping_for(names, derivable(names)) if layout else guess(tables, given, doubts)
    mapping = given.over(base)

    ids = (cell for table in tables for cell in _head(table, mapping.id or ""))
    if mapping.id and layout and mapping.end_date and not any(map(code_key, ids)):
        mapping = mapping.model_copy(update={"id": ""})  # Published extracts often blank their ids.
    loan_tables = [table for table in tables if holds_loans(table, mapping)]
    others = [table for table in tables if not holds_loans(table, mapping)]
    if mapping.macro is None and loan_tables and others:
        mapping = mapping.over(guess_macro(others, loan_tables, mapping.with_role("state")))
    lacking = found.lacking if found else None
    return Draft(list(tables), _completed(mapping, loan_tables), layout, lacking, doubts)


def arrange(draft: Draft, remarks: Remarks) -> Plan:
    """Raise the first thing that keeps the draft from being imported."""
    if draft.lacking:
        raise RunoffError(draft.lacking)
    mapping = draft.mapping
    if all(len(table.top) <= table.skip for table in draft.tables):
        raise NotATableError(f"{draft.tables[0].name!r} has a header but no rows.")
    _check_enough(draft)
    _check_distinct(mapping)
    remarks.warnings += draft.doubts
    tables = [table for table in draft.tables if holds_loans(table, mapping)]
    clock = mapping.named("date", "age", "stop", "duration", *END_KEYS)[:1]
    history = [table for table in tables if mapping.wide or set(clock) <= set(table.columns)]
    if not history:
        raise RunoffError(f"No file has both the id column {mapping.id!r} and the column {clock[0]!r}.")
    loans = [table for table in tables if not any(table is each for each in history)]
    _check_alike(history, mapping, remarks)
    _check_alike(loans, mapping, remarks)
    shared = [name for name in column_names(loans) if name != mapping.id and name in column_names(history)]
    if shared and not draft.layout:
        remarks.warnings.append(
            f"Both {loans[0].name!r} and {history[0].name!r} have {some_of(shared)}. Only the latter's is "
            "read; rename a column to keep both."
        )
    for name, pattern in mapping.wide.items():
        if not numbered(pattern, column_names(history)):
            raise RunoffError(f"No column fits the mapping's wide.{name} = {pattern!r}.")

    others = [table for table in draft.tables if not holds_loans(table, mapping)]
    macro = [(each, _series_tables(each, others)) for each in mapping.macro or []]
    for table in others:
        if any(table is each for _, found in macro for each in found):
            continue
        lacks = f"has no column {(mapping.id or clock[0])!r} and is no table of series by date"
        if not table.incidental:
            raise RunoffError(
                f"{table.name!r} {lacks}. Leave it out, or describe it under 'macro' in the mapping."
            )
        remarks.warnings.append(f"{table.name!r} {lacks}, so it was passed over.")
    return Plan(mapping, history, loans, macro)


def _idle_columns(mapping: Mapping, find: Callable[[str], str | None]) -> list[str]:
    """The columns that the files lack, and of which the mapping says only their kind."""
    used = {*mapping.named(*COLUMN_KEYS), *(mapping.covariates or []), *mapping.filters, *mapping.wide}
    used |= {str(name) for each in mapping.columns.values() for name in (each.initial, each.otherwise)}
    used |= {*DERIVED_NAMES, *(name for each in mapping.macro or [] for name in each.columns)}
    bare = (name for name, each in mapping.columns.items() if each == ColumnSettings(kind=each.kind))
    return [name for name in bare if name not in used and not find(name)]


def _told_apart(tables: Sequence[Table]) -> list[Table]:
    """The tables with distinct names, and one spelling for a column that several of them have."""
    first_spelling: dict[str, str] = {}
    result: list[Table] = []
    for table in tables:
        earlier = finder(first_spelling)
        columns = [name and (earlier(name) or name) for name in table.columns]
        if len(set(columns)) < len(set(table.columns)):
            columns = table.columns
        first_spelling |= dict.fromkeys(columns, "")
        copies = sum(each.name.partition(" #")[0] == table.name for each in result)
        result.append(
            replace(table, name=f"{table.name} #{copies + 1}" if copies else table.name, columns=columns)
        )
    return result


def _head(table: Table, name: str) -> list[str]:
    return table.head(name) if name in table.columns else []


def holds_loans(table: Table, mapping: Mapping) -> bool:
    marks = mapping.named("id", "event", "duration", *END_KEYS, "flags")
    return not marks or marks[0] in table.columns


def _completed(mapping: Mapping, tables: Sequence[Table]) -> Mapping:
    """The mapping with what follows from its own keys, and with the unit."""
    implied: dict[str, Any] = {"unit": "month"}
    clock = mapping.named(*CLOCK_KEYS)
    days = [cell for table in tables for cell in _head(table, mapping.date or "")[:5]]
    if any("quarter" in name.casefold() for name in clock) or any(map(dates.is_quarter, days)):
        implied["unit"] = "quarter"
    for name in mapping.named(*LATENESS_KEYS):
        settings = {"kind": "number", "period_end": True, "initial": 0, "behavioural": True}
        implied["columns"] = {name: settings | ({"role": "months_late"} if mapping.months_late else {})}
        implied["default_months_late"] = DEFAULT_MONTHS_LATE
    return mapping.over(Mapping.from_dict(implied))


def _check_enough(draft: Draft) -> None:
    mapping, table = draft.mapping, draft.tables[0]
    shown = some_of(column_names(draft.tables), 15)
    columns = f"The columns are {shown}." if table.headed else "The file seems to have no header row."

    def lacks(what: str, fix: str) -> RunoffError:
        return RunoffError(f"Runoff cannot tell {what} in {table.name!r}. In a mapping, {fix}. {columns}")

    if not mapping.named(*CLOCK_KEYS) and not mapping.wide:
        if draft.layout and (needed := draft.layout.mapping.named(*CLOCK_KEYS)):
            raise lacks(
                f"when loans end, with no column {needed[0]!r},", "name an 'end_date' or a 'duration'"
            )
        raise lacks(
            "how old the loans are", "name the 'age', 'date', 'duration', or 'start' and 'stop' column"
        )
    if not mapping.id and (
        mapping.named("age", "date") or (len(draft.tables) > 1 and not mapping.named(*CLOCK_KEYS))
    ):
        raise lacks("which loan a row belongs to", "name the 'id' column")
    if not (mapping.named(*EVENT_KEYS, *LATENESS_KEYS) or mapping.with_role("smm")):
        raise lacks(
            "how loans end",
            "name the 'event' column, or a column for each event under 'flags' or 'event_dates'",
        )
    by_date = mapping.named(*END_KEYS) or (mapping.date and not mapping.named("age", "stop", "duration"))
    if by_date and not mapping.named(*ORIGIN_KEYS):
        raise lacks(
            "when loans began", "name the 'origination' or 'first_payment' column, or the 'age' column"
        )
    dated = mapping.named("date", *ORIGIN_KEYS)
    if not dated and (mapping.maturity or mapping.macro):
        what = "a maturity date" if mapping.maturity else "a macro series"
        raise lacks(f"the calendar dates that {what} needs", "name the 'date' or the 'origination' column")
    if mapping.event_dates and mapping.date:
        raise RunoffError("'event_dates' is for a table with a row a loan, so give no 'date' beside it.")
    if mapping.wide and mapping.named("age", "date"):
        raise RunoffError("With 'wide' histories, give 'start' and 'duration' in place of 'age' or 'date'.")


def _check_distinct(mapping: Mapping) -> None:
    uses = [(key, name) for key in COLUMN_KEYS for name in mapping.named(key)]
    for (key, name), (other_key, other) in combinations(uses, 2):
        if name == other and {key, other_key} & {"id", "event", "flags", "fold"}:
            raise RunoffError(f"The mapping names the column {name!r} as both {key!r} and {other_key!r}.")


def _check_alike(tables: Sequence[Table], mapping: Mapping, remarks: Remarks) -> None:
    """Tables that go one below the other may differ in their covariates only."""
    names = column_names(tables)
    needed = mapping.named(*CLOCK_KEYS, "start", "event", "flags", *LATENESS_KEYS, "weight")
    for table in tables:
        lacking = [name for name in names if name not in table.columns]
        if vital := [name for name in lacking if name in needed]:
            raise RunoffError(f"{table.name!r} lacks the column {vital[0]!r}, which the other files have.")
        if lacking and not table.by_position:
            remarks.warnings.append(
                f"{table.name!r} lacks {some_of(lacking, 3)}, so its rows have missing values there."
            )


def _series_tables(macro: Macro, tables: Sequence[Table]) -> list[Table]:
    needed = {macro.date, *macro.columns, *([macro.region] if macro.region else [])}
    if found := [table for table in tables if needed <= set(table.columns)]:
        return found
    raise RunoffError(
        f"The mapping joins a macro table with the columns {', '.join(map(repr, sorted(needed)))}, "
        "and no such table is among the files. Add it, or take 'macro' out of the mapping."
    )
