"""Checks on Parquet from someone else, made before anything reads it whole. Each raises `ValueError`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.data.panel import CAUSES, OUTCOMES, TABLES, PanelInfo
from engine.machine import memory_at_hand
from engine.workspace.data_files import tables_needed

_ALWAYS_ALLOWED = 256 << 20
_MOST_GROWTH = 1000  # a panel's columns hardly change from month to month, so they compress very well
_MOST_PERIOD = 10_000
_PLAIN = (
    *(pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null),
    *(pa.types.is_string, pa.types.is_large_string),
)
_OWN_COLUMNS = {
    "loans": ["loan_id", "entry", "exit", "outcome", "open", "term", "origination", "weight", "fold"],
    "rows": ["loan", "start", "stop"],
}


def check_table(path: Path, most_bytes: float = float("inf")) -> int:
    """Plain numbers and text, all within the file, of a size in memory that suits its size on disk.

    Returns that size in memory.
    """
    allowed = min(most_bytes, _ALWAYS_ALLOWED + _MOST_GROWTH * path.stat().st_size)
    too_large = ValueError(f"{path.name} would take far more memory than such a table needs.")
    with pq.ParquetFile(path) as file:
        metadata, schema = file.metadata, file.schema_arrow
    for field in schema:
        kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
        if not any(is_plain(kind) for is_plain in _PLAIN):
            raise ValueError(f"{path.name} has a column that is neither numbers nor text.")
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    if any(chunk.file_path for chunk in chunks):
        raise ValueError(f"{path.name} refers to another file.")
    if sum(group.num_rows for group in groups) != metadata.num_rows:
        raise ValueError(f"{path.name} miscounts its rows.")
    size = 8 * metadata.num_rows * max(len(schema), 1)
    if max(size, sum(chunk.total_uncompressed_size for chunk in chunks)) > allowed:
        raise too_large
    # As dictionaries, so that a long text that is repeated is measured without being copied.
    with pq.ParquetFile(path, read_dictionary=schema.names) as file:
        for batch in file.iter_batches():
            batch.validate(full=True)
            for column in batch.columns:
                if pa.types.is_dictionary(column.type) and not pa.types.is_primitive(column.type.value_type):
                    size += pc.sum(pc.binary_length(column.dictionary).take(column.indices)).as_py() or 0
            if size > allowed:
                raise too_large
    return int(size)


def check_panel(folder: Path, info: PanelInfo) -> None:
    """The tables are those that `info` describes, and each row is of one of the loans."""
    needed, size = tables_needed(info), 0
    for name in TABLES:
        path = folder / f"{name}.parquet"
        if name in needed and not path.exists():
            raise ValueError(f"it lacks the table {name!r}.")
        if path.exists() and not info.has_loans:
            raise ValueError("it says that it has no loans, and has some.")
        if path.exists():
            size += check_table(path)
    if size > memory_at_hand():
        raise MemoryError
    for name, rows in needed.items():
        columns = [each.name for each in info.columns if each.moving == (name != "fixed")]
        with pq.ParquetFile(folder / f"{name}.parquet") as file:
            if file.metadata.num_rows != rows or {*_OWN_COLUMNS.get(name, columns)} - {
                *file.schema_arrow.names
            }:
                raise ValueError(f"the table {name!r} is not as the data set describes it.")
    if set(info.outcomes) != set(OUTCOMES) or sum(info.outcomes.values()) != info.loans or info.loans < 1:
        raise ValueError("its loans are miscounted.")
    if info.norms:
        numbers = {each.name for each in info.columns if each.kind == "number"}
        if not numbers == set(info.norms.columns) == set(info.norms.deciles):
            raise ValueError("its columns are not all described.")
        return
    with pq.ParquetFile(folder / "rows.parquet") as file:
        for batch in file.iter_batches(columns=["loan"]):
            if not _within(batch.column(0).to_numpy(zero_copy_only=False), 0, info.loans):
                raise ValueError("it has rows that are of no loan.")


def check_forests(tables: Mapping[str, pd.DataFrame]) -> None:
    """Compiled code follows these indices unchecked, and a loop among the nodes would never end."""
    for cause in CAUSES:
        if {f"{cause}_nodes", f"{cause}_steps"} & tables.keys():
            nodes, steps = tables[f"{cause}_nodes"], tables[f"{cause}_steps"]
            own = np.arange(len(nodes))
            first_child = own + (nodes["left"].to_numpy() != own)
            if not (
                all(_within(nodes[side].to_numpy(), first_child, len(nodes)) for side in ("left", "right"))
                and _within(nodes["steps"].to_numpy(), 0, len(steps) + 1)
                and nodes["steps"].sum() == len(steps)
                and _within(steps["period"].to_numpy(), 0, _MOST_PERIOD)
            ):
                raise ValueError("its trees are malformed.")


def _within(values: np.ndarray, least: int | np.ndarray, end: int) -> bool:
    return bool(values.dtype.kind == "i" and ((values >= least) & (values < end)).all())
