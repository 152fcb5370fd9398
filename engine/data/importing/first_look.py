"""Inspect files by reading only their start."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from engine.data.importing.events import read_codes
from engine.data.importing.inspection import Code, Inspection, TablePreview
from engine.data.importing.mapping import Mapping
from engine.data.importing.pipeline import scratch_folder
from engine.data.importing.plan import (
    Draft,
    Plan,
    Remarks,
    arrange,
    column_names,
    draft,
    find_tables,
    holds_loans,
)
from engine.data.importing.sources import read_sources, stage_views
from engine.data.importing.staging import Database, open_database, stage
from engine.data.importing.tables import Table
from engine.errors import RunoffError

HEAD_BYTES = 2**25
PREVIEW_ROWS = 50


def inspect(paths: Sequence[Path], given: Mapping | None) -> Inspection:
    with scratch_folder(None) as scratch, open_database(scratch) as database:
        tables = find_tables(paths, scratch, Remarks(), HEAD_BYTES)
        plan, problem = None, None
        try:
            found = draft(tables, given)
        except RunoffError as error:
            found, problem = replace(_unaided(tables), mapping=given or Mapping()), str(error)
        codes = []
        try:
            if not problem:
                plan = arrange(found, Remarks())
                views = stage_views(database, plan, covariates=False)
                for view in filter(None, views):
                    codes += read_codes(view, found.mapping)[1] if found.mapping.event in view.columns else []
                read_sources(*views, found.mapping, Remarks())
        except RunoffError as error:
            problem = str(error)
        if not codes and problem:
            codes = _codes_alone(database, found)

    meanings = {each.code: each.meaning for each in codes if each.code and each.meaning}
    previews = [_preview(table, plan) for table in found.tables]
    loan_tables = [table for table in found.tables if holds_loans(table, found.mapping)] or found.tables
    return Inspection(
        source=found.source,
        built_in=found.layout is not None,
        columns=column_names(loan_tables),
        preview=next((each for each in previews if each.part == "history"), previews[0]).preview,
        tables=previews,
        mapping=found.mapping.model_copy(update={"codes": found.mapping.codes | meanings}),
        codes=codes,
        whole=all(table.whole for table in tables),
        problem=problem,
    )


def _unaided(tables: Sequence[Table]) -> Draft:
    try:
        return draft(tables, None)
    except RunoffError:
        return Draft(list(tables), Mapping(), None)


def _codes_alone(database: Database, found: Draft) -> list[Code]:
    """The event column's codes, which the analyst can explain before the rest of the mapping is right."""
    event = found.mapping.event
    if not event or not (tables := [table for table in found.tables if event in table.columns]):
        return []
    try:
        return read_codes(stage(database, tables, [event]), found.mapping)[1]
    except RunoffError:
        return []


def _preview(table: Table, plan: Plan | None) -> TablePreview:
    parts = {}
    if plan:
        series = [each for _, tables in plan.macro for each in tables]
        parts = {"history": plan.history, "loans": plan.loans, "macro": series}
    part = next((part for part, tables in parts.items() if any(each is table for each in tables)), "")
    top = replace(table, top=table.top[: table.skip + PREVIEW_ROWS])
    return TablePreview(
        table.name, part, table.names, pd.DataFrame({name: top.head(name) for name in table.names})
    )
