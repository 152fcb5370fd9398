"""From an analyst's files to a `Panel`. docs/data.md says what is read, and docs/mappings.md how to steer it.

The steps, a module each: unpack, open tables, recognise a layout or guess, plan, stage in Parquet, settle how
each column reads, stream whole loans, cut histories, lag and derive, select, look for leaks, write. They are
imported on first use, since DuckDB is slow to load.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from engine.data.importing.inspection import Code, Inspection, TablePreview
from engine.data.importing.mapping import MEANINGS, ColumnSettings, Filter, Macro, Mapping, Meaning, Sample
from engine.data.panel import Panel
from engine.progress import Progress, silent

__all__ = [
    "MEANINGS",
    "Code",
    "ColumnSettings",
    "Filter",
    "Inspection",
    "Macro",
    "Mapping",
    "Meaning",
    "Sample",
    "TablePreview",
    "import_files",
    "inspect_files",
    "read_panel",
]


def inspect_files(paths: Sequence[Path], mapping: Mapping | None = None) -> Inspection:
    """Look at the start of the files. This raises only if they cannot be opened as tables."""
    from engine.data.importing.first_look import inspect

    return inspect(paths, mapping)


def import_files(
    paths: Sequence[Path], folder: Path, mapping: Mapping | None = None, progress: Progress = silent
) -> Panel:
    """Write the panel into `folder`, which exists and is empty, and is left empty if the import fails."""
    from engine.data.importing.pipeline import run

    run(paths, folder, mapping, progress)
    return Panel.open(folder)


def read_panel(
    source: str | Path | Sequence[str | Path] | pd.DataFrame, mapping: Mapping | str | Path | None = None
) -> Panel:
    """Read files, a folder or a DataFrame into a panel in memory. `mapping` may be a TOML file's path."""
    from engine.data.importing.pipeline import run, scratch_folder

    if isinstance(mapping, str | os.PathLike):
        mapping = Mapping.read(mapping)
    if isinstance(source, str | os.PathLike):
        source = [source]
    with scratch_folder(None) as folder:
        run(
            source if isinstance(source, pd.DataFrame) else [Path(each) for each in source],
            folder,
            mapping,
            silent,
        )
        return Panel.open(folder, in_memory=True)
