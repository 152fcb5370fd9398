"""Opening a run file. It may be anyone's, so it is checked in a draft, and its run is written afresh."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from engine.data.holdout import held_out
from engine.data.panel import INFO_FILE, Panel, PanelInfo
from engine.errors import RunoffError
from engine.forecast.choosing import new_loan
from engine.forecast.loan import predict_loan
from engine.inference.posterior import Posterior
from engine.models.base import BayesianModel
from engine.models.registry import model_class
from engine.models.run import Run, RunInfo, summarize
from engine.progress import Progress, silent
from engine.workspace import run_archive
from engine.workspace.foreign_tables import check_forests, check_panel, check_table
from engine.workspace.run_files import first_line, write_run
from engine.workspace.store import StoredData, Workspace, check_name

_MOST_RUN_BYTES = 2 << 30
_MOST_AGE = 100_000
_LONGEST_STEM = 55  # of a name, which leaves room for what is added to it
_LONGEST_AUTHOR = 254
_SUFFIX = re.compile(r" \((opened|without loans)( \d+)?\)$")


class Opened(NamedTuple):
    run: str
    data: str
    has_loans: bool
    notes: list[str]

    def describe(self) -> str:
        bare = "It came without its loans, so it can forecast a new application, a tape or another data set."
        return " ".join([f"Opened the run as {self.run}.", *[bare] * (not self.has_loans), *self.notes])


def open_run(workspace: Workspace, file: str | Path, *, progress: Progress = silent) -> str:
    """Store the run in a file that `export_run` wrote, and return its id in this workspace."""
    return open_path(workspace, Path(file), progress).run


def open_path(workspace: Workspace, path: Path, progress: Progress = silent) -> Opened:
    try:
        file = path.open("rb")
    except OSError as error:
        raise RunoffError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
    with file:
        return open_run_file(workspace, file, path.name, progress)


def open_run_file(workspace: Workspace, file: BinaryIO, name: str, progress: Progress = silent) -> Opened:
    subject = f"The file {name!r}"
    with workspace.draft() as unpacked, workspace.draft() as data_draft, workspace.draft() as run_draft:
        progress("Checking the file", 0.0)
        run_archive.unpack(file, subject, {"run": unpacked, "data": data_draft})
        try:
            panel, (run, notes) = _read_panel(data_draft), _read_run(unpacked)
            _try_out(run, panel)
        except (MemoryError, pa.ArrowMemoryError):
            raise RunoffError(f"{subject} needs more memory than is free.") from None
        except Exception as error:  # whatever fails on a stranger's tables is a fault of the file
            raise RunoffError(f"{subject} cannot be opened: {first_line(error)}") from error

        progress("Looking for its loans in the workspace", 0.6)
        data = _same_loans(workspace, run, panel) or _same_description(workspace, panel.info)
        if data and data.info.has_loans:
            notes.append(f"Its loans are already here, as {data.name!r} ({data.id}).")
            run = _with_holdout(run, workspace.panel(data.id))
        if data and (earlier := _same_run(workspace, run, data)):
            return Opened(earlier, data.id, data.info.has_loans, ["It was already here."])
        progress("Storing the run", 0.9)
        data = data or _store_data(workspace, data_draft, run.info.data.name, panel.info)
        record = run.info.data.model_copy(update={"id": data.id, "name": data.name})
        info = run.info.model_copy(update={"data": record, "opened_by": workspace.author})
        write_run(replace(run, info=info), run_draft)
        return Opened(workspace.publish(run_draft, "runs", "run"), data.id, data.info.has_loans, notes)


def _read_panel(folder: Path) -> Panel:
    from engine.data.importing import Mapping

    info = PanelInfo.model_validate_json(_text(folder / INFO_FILE))
    Mapping.from_toml(info.mapping)
    check_panel(folder, info)
    return Panel.open(folder)


def _read_run(folder: Path) -> tuple[Run, list[str]]:
    record = json.loads(_text(folder / "run.json"))
    # Otherwise validating the run would send this workspace's loans to an address of the sender's choosing.
    notes = ["The scheduler that its spec named was dropped."] * bool(record["spec"].pop("scheduler", None))
    info = RunInfo.model_validate(record)
    info.created.astimezone()  # as every listing will
    info = info.model_copy(update={"author": _printable(info.author, _LONGEST_AUTHOR)})
    model = model_class(info.spec.model).model_validate_json(_text(folder / "model.json"))
    allowed = _MOST_RUN_BYTES
    for path in folder.glob("*.parquet"):
        allowed -= check_table(path, allowed)
    paths = {name: folder / f"{name}.parquet" for name in sorted(run_archive.RUN_TABLES)}
    tables = {name: _read_table(path) for name, path in paths.items() if path.exists()}
    check_forests(tables)
    posterior = Posterior({}, {})
    if isinstance(model, BayesianModel):
        shape = (info.convergence.chains, info.convergence.draws)
        posterior = Posterior(
            *(_read_chains(folder / f"{name}.parquet", shape) for name in ("draws", "stats"))
        )
        if set(posterior.draws) != {each.name for each in model.parameters()}:
            raise ValueError("its draws are not of its model's parameters.")
        posterior.to_datatree()  # which refuses a name that cannot be stored
    return Run(info, model, posterior, tables), notes


def _printable(text: str, longest: int) -> str:
    return "".join(filter(str.isprintable, text))[:longest].strip()


def _text(path: Path) -> bytes:
    if not path.exists():
        raise ValueError(f"it lacks {path.name}.")
    return path.read_bytes()


def _read_table(path: Path) -> pd.DataFrame:
    """By its columns alone: pandas would build whatever the file's metadata describe."""
    with pq.ParquetFile(path) as file:
        return file.read().replace_schema_metadata().to_pandas()


def _read_chains(path: Path, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    columns = _read_table(path).items() if path.exists() else []
    arrays = {name: column.to_numpy().reshape(shape) for name, column in columns}
    if any(values.dtype.kind not in "biuf" for values in arrays.values()):
        raise ValueError("its draws are not numbers.")
    return arrays


def _try_out(run: Run, panel: Panel) -> None:
    """A run whose parts do not fit together is refused now, and not met as a fault on some page."""
    if not np.isfinite(run.info.seconds) or not 0 <= getattr(run.model, "oldest_age", 0) <= _MOST_AGE:
        raise ValueError("its record is out of range.")
    if panel.info.has_loans and not (_fits(run, panel) and "loan_id" in run.tables.get("holdout", ())):
        raise ValueError("its loans are not those that its run was fitted on.")
    summarize(run)
    predict_loan(run, new_loan(run, panel), 1)


def _fits(run: Run, panel: Panel) -> bool:
    data, columns = run.info.data, run.model.columns()
    return (
        (panel.info.unit, panel.info.loans) == (data.unit, data.training_loans + data.holdout_loans)
        and set(columns) <= {each.name for each in panel.info.columns}
        and panel.fingerprint(columns) == data.fingerprint
    )


def _same_loans(workspace: Workspace, run: Run, theirs: Panel) -> StoredData | None:
    """By fingerprint, never by id or name. Loans that the file brings must be the same in all else too."""
    for data in workspace.datasets().entries:
        if data.info.has_loans and data.info.rows == theirs.info.rows:
            with suppress(RunoffError):  # a damaged one is no match
                ours = workspace.panel(data.id)
                if _fits(run, ours) and (not theirs.info.has_loans or _alike(ours, theirs)):
                    return data
    return None


def _alike(ours: Panel, theirs: Panel) -> bool:
    names = [each.name for each in ours.info.columns]
    return (
        ours.info.columns == theirs.info.columns
        and ours.loans.astype(object).equals(theirs.loans.astype(object))
        and ours.latest(names).astype(object).equals(theirs.latest(names).astype(object))
        and ours.fingerprint(names) == theirs.fingerprint(names)
    )


def _same_description(workspace: Workspace, info: PanelInfo) -> StoredData | None:
    """Runs that came without the same loans share a data set, so that one can add curtailments to another."""
    alike = (each for each in workspace.datasets().entries if each.info == info and not info.has_loans)
    return next(alike, None)


def _with_holdout(run: Run, panel: Panel) -> Run:
    if "holdout" in run.tables:
        return run
    out = held_out(panel, run.spec.holdout, run.spec.holdout_seed)
    holdout = panel.loans.loc[out, ["loan_id"]].reset_index(drop=True)
    return replace(run, tables=run.tables | {"holdout": holdout})


def _same_run(workspace: Workspace, run: Run, data: StoredData) -> str | None:
    def essence(info: RunInfo) -> object:
        return info.created, info.convergence, info.data.fingerprint, info.spec.model

    for each in workspace.runs().entries:
        if each.info.data.id == data.id and essence(each.info) == essence(run.info):
            with suppress(RunoffError):  # a damaged one is worth having again
                workspace.run(each.id)
                return each.id
    return None


def _store_data(workspace: Workspace, draft: Path, name: str, info: PanelInfo) -> StoredData:
    """Under a name of its own: one in use would pass to it, and scripts would then fit a stranger's loans."""
    taken = {each.name for each in workspace.datasets().entries}
    stem = _printable(_SUFFIX.sub("", name), _LONGEST_STEM) or "Loans"
    mark = "opened" if info.has_loans else "without loans"
    names = (f"{stem} ({mark}{f' {number}' * (number > 1)})" for number in count(1))
    name, created = check_name(next(each for each in names if each not in taken)), datetime.now(UTC)
    record = {"name": name, "created": created.isoformat()}
    (draft / "dataset.json").write_text(json.dumps(record), encoding="utf-8")
    return StoredData(workspace.publish(draft, "datasets", "data"), name, created, info)
