"""The container of a run file: a ZIP of known members, each with its checksum.

A member is looked up under a name from `MEMBERS`, so no name in the file ever becomes a path.
"""

import json
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

from pydantic import TypeAdapter

from engine.data.panel import CAUSES, INFO_FILE, TABLES
from engine.errors import RunoffError
from engine.workspace.run_files import FORMAT, Checksum, check_format, first_line

SUMMARY_TABLES = frozenset(
    {
        *("baseline", "by_age", "by_loan", "census", "covariance", "effects", "estimates", "hazards"),
        *("maturity", "network", "observed_hazard", "scaling", "sums"),
    }
)
"""A run's tables in which no row is of one loan. `by_loan` holds draws with errors clustered by loan."""
FOREST_TABLES = frozenset(f"{cause}_{part}" for cause in CAUSES for part in ("nodes", "steps"))
RUN_TABLES = SUMMARY_TABLES | FOREST_TABLES | {"holdout"}
MEMBERS = frozenset(
    {
        *(
            f"run/{name}"
            for name in ("run.json", "model.json", "spec.toml", "draws.parquet", "stats.parquet")
        ),
        *(f"run/{name}.parquet" for name in RUN_TABLES),
        f"data/{INFO_FILE}",
        *(f"data/{name}.parquet" for name in TABLES),
    }
)
_MANIFEST = "manifest.json"
_MOST_TEXT = 32 << 20
_MOST_GROWTH = 10  # Runoff compresses nothing, but the file may have been packed again on its way
_CHECKSUMS = TypeAdapter(dict[str, Checksum])
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, KeyError, TypeError, RuntimeError)


def pack(members: Mapping[str, Path], file: BinaryIO) -> None:
    if unknown := sorted(set(members) - MEMBERS):
        raise RunoffError(f"A run file has no place for {unknown[0]!r}.")
    checksums = {name: Checksum.of(path).model_dump() for name, path in members.items()}
    with zipfile.ZipFile(file, "w", strict_timestamps=False) as archive:
        archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, "members": checksums}, indent=2))
        for name, path in members.items():
            archive.write(path, name)


def unpack(file: BinaryIO, subject: str, folders: Mapping[str, Path]) -> None:
    """Into the empty folders that stand for "run" and "data"."""
    size = file.seek(0, 2)
    try:
        with zipfile.ZipFile(file) as archive:
            checksums = _read_manifest(archive, subject, size)
            needed, free = (
                sum(each.bytes for each in checksums.values()),
                shutil.disk_usage(folders["run"]).free,
            )
            if needed > free:
                raise RunoffError(f"{subject} needs {needed:,} bytes, and the workspace's disk has {free:,}.")
            for name in sorted(MEMBERS.intersection(checksums)):
                area, leaf = name.split("/")
                with archive.open(name) as source, (folders[area] / leaf).open("xb") as target:
                    shutil.copyfileobj(source, target)  # zipfile stops at the size that was declared
                if Checksum.of(folders[area] / leaf) != checksums[name]:
                    raise ValueError(f"{name} does not match its checksum.")
    except RunoffError:
        raise
    except _FAULTS as error:
        raise RunoffError(f"{subject} is damaged, or is not a run file: {first_line(error)}") from error


def _read_manifest(archive: zipfile.ZipFile, subject: str, size: int) -> dict[str, Checksum]:
    entries = [each for each in archive.infolist() if each.filename not in ("run/", "data/")]
    if _MANIFEST not in archive.namelist():
        raise ValueError(f"it has no {_MANIFEST}.")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in entries):
        raise ValueError("it is compressed in an unknown way.")
    if any(each.header_offset < 0 for each in entries):
        raise ValueError("its beginning is missing.")
    if archive.getinfo(_MANIFEST).file_size > _MOST_TEXT:
        raise ValueError(f"{_MANIFEST} is too large.")
    with archive.open(_MANIFEST) as source:
        manifest = json.loads(source.read(_MOST_TEXT))
    check_format(manifest["format"], subject)  # first, since a later format may have other members
    checksums = _CHECKSUMS.validate_python(manifest["members"])
    if strays := {each.filename for each in entries} - MEMBERS - {_MANIFEST}:
        raise ValueError(f"it holds {min(strays)!r:.100}, which is no part of a run file.")
    if sorted(each.filename for each in entries) != sorted([_MANIFEST, *checksums]):
        raise ValueError("its members are not those that its manifest lists.")
    for each in entries:
        if each.file_size > _MOST_TEXT and not each.filename.endswith(".parquet"):
            raise ValueError(f"{each.filename} is too large.")
        if each.filename in checksums and each.file_size != checksums[each.filename].bytes:
            raise ValueError(f"{each.filename} does not match its checksum.")
    if sum(each.file_size for each in entries) > _MOST_TEXT + _MOST_GROWTH * size:
        raise ValueError("it would unpack to far more than its own size.")
    return checksums
