"""Plain tables with no history: a tape of loans, someone's forecasts, a scenario's paths."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from engine.data.importing.columns import Columns, Converter
from engine.data.importing.mapping import ColumnSettings, Mapping
from engine.data.importing.names import finder
from engine.data.importing.pipeline import scratch_folder
from engine.data.importing.plan import Remarks, column_names, find_tables
from engine.data.importing.sources import id_sql
from engine.data.importing.staging import open_database, stage
from engine.data.importing.tables import frame_table
from engine.errors import RunoffError

Source: TypeAlias = str | Path | pd.DataFrame
Plan = Callable[[str, list[str]], tuple[Mapping, list[str]]]
"""From a table's name and its columns' names, to the mapping that reads it and the columns to read."""


class PlainTable(NamedTuple):
    name: str
    values: pd.DataFrame
    """Numbers, categories, and dates as months. Indexed by the mapping's id as a panel spells it, if any."""
    dates: set[str]
    warnings: list[str]


def read_plain_table(source: Source, plan: Plan) -> PlainTable:
    with scratch_folder(None) as scratch, open_database(scratch) as database:
        remarks = Remarks()
        tables = (
            [frame_table(source)]
            if isinstance(source, pd.DataFrame)
            else find_tables([Path(source)], scratch, remarks)
        )
        mapping, names = plan(tables[0].name, list(column_names(tables)))
        view = stage(database, tables, [*mapping.named("id"), *names])
        readers = Columns(view, mapping, remarks).readers(names)
        cells = [
            id_sql(view, mapping.id) if mapping.id else "place",
            *(each.sql for each in readers.values()),
        ]
        query = f"SELECT {', '.join(cells)} FROM {view.name} ORDER BY place"
        found = database.connection.sql(query).to_arrow_table()
    columns = {}
    for at, (name, reader) in enumerate(readers.items(), start=1):
        columns[name] = values = Converter(reader)(found.column(at))
        if reader.kind == "category":
            columns[name] = pd.Categorical.from_codes(
                np.nan_to_num(values, nan=-1).astype(int), reader.levels
            )
    index = pd.Index(found.column(0).to_pylist(), name="loan_id") if mapping.id else pd.RangeIndex(len(found))
    if (twice := index[index.duplicated() & index.notna()]).size:
        raise RunoffError(
            f"{tables[0].name!r} has loan {twice[0]!r} more than once, and should have a row a loan."
        )
    dates = {name for name, reader in readers.items() if reader.kind == "date"}
    return PlainTable(tables[0].name, pd.DataFrame(columns, index=index), dates, remarks.warnings)


def read_loan_table(source: Source, wanted: Callable[[str], object]) -> pd.DataFrame:
    """The columns of numbers whose names are `wanted`, indexed by `loan_id`."""

    def plan(table: str, names: list[str]) -> tuple[Mapping, list[str]]:
        if (key := finder(names)("loan_id")) is None:
            raise RunoffError(f"{table!r} has no 'loan_id' column.")
        return _as_numbers([name for name in names if wanted(name)], key)

    return read_plain_table(source, plan).values


def read_numbers(source: Source) -> pd.DataFrame:
    """A table that holds nothing else."""
    return read_plain_table(source, lambda _, names: _as_numbers(names)).values


def _as_numbers(names: list[str], key: str | None = None) -> tuple[Mapping, list[str]]:
    return Mapping(id=key, columns=dict.fromkeys(names, ColumnSettings(kind="number"))), names
