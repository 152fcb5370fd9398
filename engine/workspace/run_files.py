"""A run as a folder of JSON, TOML, NetCDF and Parquet. Nothing is pickled, so opening one runs no code."""

import hashlib
import json
import re
import shutil
import tempfile
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import BaseModel, StringConstraints, TypeAdapter

from engine import atomic
from engine.errors import RunoffError
from engine.inference.posterior import Posterior
from engine.models.base import BayesianModel
from engine.models.registry import model_class
from engine.models.run import Run, RunInfo

FORMAT = 1
UPGRADE = "Upgrade Runoff to open it."
_FAULTS = (OSError, ValueError, KeyError, TypeError)


class Checksum(BaseModel, frozen=True):
    bytes: int
    sha256: str

    @classmethod
    def of(cls, path: Path) -> "Checksum":
        with path.open("rb") as file:
            return cls(sha256=hashlib.file_digest(file, "sha256").hexdigest(), bytes=file.tell())


_FileName = Annotated[str, StringConstraints(pattern=r"^\w+\.(json|nc|parquet)$")]
_FILES = TypeAdapter(dict[_FileName, Checksum])


def check_format(found: object, subject: str) -> None:
    if type(found) is not int or found < 1:
        raise RunoffError(f"{subject} is damaged: {found!r:.40} is not the number of a format.")
    if found != FORMAT:
        raise RunoffError(
            f"{subject} is from a newer version: it is in format {found}, and this Runoff reads format "
            f"{FORMAT}. {UPGRADE}"
        )


def is_from_newer(folder: Path) -> bool:
    """Of a stored thing that cannot be read. A later release may add a key or a model within one format."""
    for path in folder.glob("*.json"):
        with suppress(*_FAULTS):
            record = json.loads(path.read_bytes())
            if record["format"] > FORMAT:
                return True
            if _release(record["versions"]["runoff"]) > _release(metadata.version("runoff")):
                return True
    return False


def first_line(error: BaseException) -> str:
    """Libraries' messages run to many lines, or to none."""
    return re.split(r"[\r\n]", str(error).strip())[0][:300] or type(error).__name__


def made_by(info: RunInfo) -> str:
    """A run file can claim any author, so a run that came in one says so."""
    if info.opened_by is None:
        return info.author
    opened = "a file" + f" that {info.opened_by} opened" * bool(info.opened_by)
    return f"{info.author}, according to {opened}" if info.author else f"From {opened}"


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
    info, files = _read_record(folder)
    try:
        for name, checksum in files.items():
            if Checksum.of(folder / name) != checksum:
                raise ValueError(f"{name} has changed since it was written.")
        model = model_class(info.spec.model).model_validate_json((folder / "model.json").read_bytes())
        paths = [folder / name for name in files if name.endswith(".parquet")]
        tables = {path.stem: pd.read_parquet(path) for path in paths}
        sampled = isinstance(model, BayesianModel)
        return Run(
            info, model, Posterior.read(folder / "posterior.nc") if sampled else Posterior({}, {}), tables
        )
    except _FAULTS as error:
        raise _unreadable(folder, error) from error


def write_run(run: Run, folder: Path) -> None:
    written = ["model.json"]
    (folder / "model.json").write_text(run.model.model_dump_json(indent=2), encoding="utf-8")
    (folder / "spec.toml").write_text(run.spec.to_toml(), encoding="utf-8")  # for people; it is never read
    if isinstance(run.model, BayesianModel):
        written.append("posterior.nc")
        run.posterior.write(folder / "posterior.nc")
    for name, table in run.tables.items():
        written.append(f"{name}.parquet")
        table.to_parquet(folder / f"{name}.parquet", index=False)
    files = {name: Checksum.of(folder / name).model_dump() for name in written}
    record = {"format": FORMAT} | run.info.model_dump(mode="json") | {"files": files}
    (folder / "run.json").write_text(json.dumps(record, indent=2), encoding="utf-8")


def read_run_info(folder: Path) -> RunInfo:
    """It is read for every run on every page, so the other files are checked by their sizes alone."""
    return _read_record(folder)[0]


def _read_record(folder: Path) -> tuple[RunInfo, dict[str, Checksum]]:
    subject = f"The run in {str(folder)!r}"
    try:
        record = json.loads((folder / "run.json").read_bytes())
        check_format(record["format"], subject)
        info, files = RunInfo.model_validate(record), _FILES.validate_python(record["files"])
        for name, checksum in files.items():
            if (size := (folder / name).stat().st_size) != checksum.bytes:
                raise ValueError(f"{name} has {size:,} bytes, and was written with {checksum.bytes:,}.")
    except RunoffError:
        raise
    except _FAULTS as error:
        raise _unreadable(folder, error) from error
    try:
        model_class(info.spec.model)
    except RunoffError as error:  # a later version may have written one that this one lacks
        if is_from_newer(folder):
            raise _unreadable(folder, error) from None
        raise RunoffError(f"{subject} cannot be opened. {error}") from None
    return info, files


def _unreadable(folder: Path, error: Exception) -> RunoffError:
    if is_from_newer(folder):
        return RunoffError(f"The run in {str(folder)!r} is from a newer version. {UPGRADE}")
    return RunoffError(f"The run in {str(folder)!r} is missing or damaged: {first_line(error)}")


def _release(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
