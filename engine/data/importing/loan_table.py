"""A table of numbers with a row a loan and no history, such as someone's forecasts."""

from collections.abc import Callable
from pathlib import Path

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


def read_loan_table(source: str | Path | pd.DataFrame, wanted: Callable[[str], object]) -> pd.DataFrame:
    """The columns whose names are `wanted`, indexed by `loan_id` as a panel spells it."""
    with scratch_folder(None) as scratch, open_database(scratch) as database:
        remarks = Remarks()
        tables = (
            [frame_table(source)]
            if isinstance(source, pd.DataFrame)
            else find_tables([Path(source)], scratch, remarks)
        )
        if (key := finder(column_names(tables))("loan_id")) is None:
            raise RunoffError(f"{tables[0].name!r} has no 'loan_id' column.")
        names = [name for name in column_names(tables) if wanted(name)]
        view = stage(database, tables, [key, *names])
        mapping = Mapping(columns=dict.fromkeys(names, ColumnSettings(kind="number")))
        readers = Columns(view, mapping, remarks).readers(names)
        cells = [id_sql(view, key), *(reader.sql for reader in readers.values())]
        found = database.connection.sql(f"SELECT {', '.join(cells)} FROM {view.name}").to_arrow_table()
    numbers = {
        name: Converter(reader)(found.column(at))
        for at, (name, reader) in enumerate(readers.items(), start=1)
    }
    table = pd.DataFrame(numbers, index=pd.Index(found.column(0).to_pylist(), name="loan_id"))
    if table.index.has_duplicates:
        raise RunoffError(
            f"{tables[0].name!r} has loan {table.index[table.index.duplicated()][0]!r} more than once."
        )
    return table
