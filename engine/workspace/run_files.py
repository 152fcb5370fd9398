"""A run as a folder of JSON, TOML, NetCDF and Parquet. Nothing is pickled, so opening one runs no code."""

import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from engine import atomic
from engine.errors import RunoffError
from engine.inference.posterior import Posterior
from engine.models.base import BayesianModel
from engine.models.registry import model_class
from engine.models.run import Run, RunInfo

FORMAT = 1
_FAULTS = (OSError, ValueError, KeyError, TypeError)


def check_format(found: object, subject: str) -> None:
    if found != FORMAT:
        raise RunoffError(
            f"{subject} is in format {found}, and this Runoff reads format {FORMAT}. "
            "Upgrade Runoff to open it."
        )


def save_run(run: Run, folder: str | Path) -> None:
    """Write a run to a new folder, whole or not at all."""
    folder = Path(folder)
    if folder.exists():
        raise RunoffError(
            f"{str(folder)!r} already exists. Choose a new folder, so that nothing is overwritten."
        )
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".runoff-", dir=folder.parent))
    try:
        write_run(run, draft)
        atomic.publish(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def load_run(folder: str | Path) -> Run:
    """Read a run that `save_run` wrote, or one in a workspace's `runs` folder."""
    folder = Path(folder)
    info = read_run_info(folder)
    kind = model_class(info.spec.model)
    try:
        model = kind.model_validate_json((folder / "model.json").read_bytes())
        tables = {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
        sampled = isinstance(model, BayesianModel)
        return Run(
            info, model, Posterior.read(folder / "posterior.nc") if sampled else Posterior({}, {}), tables
        )
    except _FAULTS as error:
        raise _unreadable(folder, error) from error


def write_run(run: Run, folder: Path) -> None:
    record = {"format": FORMAT} | run.info.model_dump(mode="json")
    (folder / "run.json").write_text(json.dumps(record, indent=2), encoding="utf-8")
    (folder / "model.json").write_text(run.model.model_dump_json(indent=2), encoding="utf-8")
    (folder / "spec.toml").write_text(run.spec.to_toml(), encoding="utf-8")
    if isinstance(run.model, BayesianModel):
        run.posterior.write(folder / "posterior.nc")
    for name, table in run.tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)


def read_run_info(folder: Path) -> RunInfo:
    try:
        record = json.loads((folder / "run.json").read_bytes())
        check_format(record["format"], f"The run in {str(folder)!r}")
        info = RunInfo.model_validate(record)
        model_class(info.spec.model)  # a later version may have written one that this one lacks
        return info
    except RunoffError:
        raise
    except _FAULTS as error:
        raise _unreadable(folder, error) from error


def _unreadable(folder: Path, error: Exception) -> RunoffError:
    return RunoffError(f"The run in {str(folder)!r} is missing or damaged: {str(error).splitlines()[0]}")
