"""Tables that were computed from a run and can be made again, kept so that each is computed once."""

import contextlib
import hashlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import pandas as pd

from engine import atomic
from engine.workspace.store import StoredRun, Workspace

_AREA = "assessments"


def cache_folder(workspace: Workspace, run: StoredRun, what: str) -> Path:
    """It exists once the tables are written."""
    # A later version may measure more, or better, so it starts afresh.
    digest = hashlib.sha256(f"{run.info.created} {what} {metadata.version('runoff')}".encode()).hexdigest()
    return workspace.folder / _AREA / f"{run.id}-{digest[:16]}"


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    try:
        return {path.stem: pd.read_parquet(path) for path in folder.glob("*.parquet")}
    except (OSError, ValueError):
        # Damaged, so make it again. It goes in one step, or another reader could find some of its tables.
        with contextlib.suppress(OSError), Workspace(folder.parents[1]).draft() as draft:
            folder.rename(draft / folder.name)
        return {}


def write_tables(workspace: Workspace, folder: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    with workspace.draft() as draft:
        for name, table in tables.items():
            table.to_parquet(draft / f"{name}.parquet", index=False)
        try:
            atomic.publish(draft, workspace.area(_AREA) / folder.name)
        except OSError:
            if not folder.exists():  # else another process has just made the same
                raise
