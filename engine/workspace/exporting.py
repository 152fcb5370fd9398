"""A run as one file, to open in another workspace."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from engine import atomic
from engine.data.panel import INFO_FILE, TABLES
from engine.reporting.table_files import check_destination
from engine.validation.splits import training_loans
from engine.workspace import run_archive
from engine.workspace.store import Workspace
from engine.workspace.without_loans import bare_info, bare_run

ENDING = ".runoff"


def export_run(workspace: Workspace, run: str, out: str | Path, *, with_loans: bool = False) -> None:
    """Write a stored run to a .runoff file, which `open_run` reads. It holds no loan unless `with_loans`."""
    check_destination(Path(out), [ENDING])
    with atomic.replacing(Path(out)) as file:
        write_run_file(workspace, run, file, with_loans=with_loans)


def write_run_file(workspace: Workspace, run_id: str, file: BinaryIO, *, with_loans: bool) -> None:
    run = workspace.run(run_id)
    data = workspace.find_data(run.info.data.id)
    panel, folder = workspace.panel(data.id), workspace.folder / "datasets" / data.id
    if with_loans:
        training_loans(run, panel)  # refuse here a file that would be refused when it is opened
    run, info = (run, panel.info) if with_loans else (bare_run(run), bare_info(panel))
    spec = run.spec.model_copy(update={"scheduler": None})
    record = run.info.model_copy(
        update={"spec": spec, "data": run.info.data.model_copy(update={"id": ""}), "opened_by": None}
    )
    texts = {
        "run/run.json": json.dumps(record.model_dump(mode="json"), indent=2),
        "run/model.json": run.model.model_dump_json(indent=2),
        "run/spec.toml": spec.to_toml(),
        f"data/{INFO_FILE}": info.model_dump_json(indent=2),
    }
    # The draws go as Parquet, since NetCDF is HDF5, which can point at other files and load plug-ins.
    arrays = {"draws": run.posterior.draws, "stats": run.posterior.stats}
    with workspace.draft() as draft:
        members = {name: draft / name.partition("/")[2] for name in texts}
        for name, text in texts.items():
            members[name].write_bytes(text.encode())
        for name in [*run.tables, *(name for name, values in arrays.items() if values)]:
            path = members[f"run/{name}.parquet"] = draft / f"{name}.parquet"
            if name in arrays:
                _write_chains(arrays[name], path)
            else:
                run.tables[name].to_parquet(path, index=False)
        stored = [folder / f"{name}.parquet" for name in TABLES if with_loans]
        run_archive.pack(members | {f"data/{path.name}": path for path in stored if path.exists()}, file)


def _write_chains(arrays: Mapping[str, np.ndarray], path: Path) -> None:
    """A column each, with the chains end to end."""
    table = pa.table({name: values.ravel() for name, values in arrays.items()})
    pq.write_table(table, path, compression="zstd", use_dictionary=False, write_statistics=False)
