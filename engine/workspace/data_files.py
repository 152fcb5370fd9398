"""Whether a stored data set's files are whole."""

import contextlib
import json
import os
from collections.abc import Collection
from pathlib import Path

from engine.data.panel import PanelInfo
from engine.errors import RunoffError

_PARQUET_MARK = b"PAR1"


def tables_needed(info: PanelInfo) -> dict[str, int]:
    """Each with its number of rows."""
    if not info.has_loans:
        return {}
    needed = {"loans": info.loans, "rows": info.rows}
    for column in info.columns:
        needed |= {"moving": info.rows, "latest": info.loans} if column.moving else {"fixed": info.loans}
    return needed


def check_tables(folder: Path, info: PanelInfo) -> None:
    """Quick enough for every listing: it finds a file that is lost or cut short. Raises `ValueError`."""
    for name in tables_needed(info):
        with contextlib.suppress(OSError), (folder / f"{name}.parquet").open("rb") as file:
            file.seek(-len(_PARQUET_MARK), os.SEEK_END)
            if file.read() == _PARQUET_MARK:
                continue
        raise ValueError(f"{name}.parquet is missing or cut short.")


def stored_name(folder: Path) -> str | None:
    """Also of a data set whose other files are damaged."""
    try:
        name = json.loads((folder / "dataset.json").read_bytes())["name"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return name if isinstance(name, str) else None


def check_name_is_whole(area: Path, found: str, wanted: str, whole: Collection[str]) -> None:
    """A name must not fall back on an earlier data set because the one that it had passed to is damaged."""
    if wanted.strip() == found:
        return
    for folder in area.glob("data-*"):
        number = folder.name.removeprefix("data-")
        later = number.isdecimal() and int(number) > int(found.removeprefix("data-"))
        if later and folder.name not in whole and stored_name(folder) == wanted.strip():
            raise RunoffError(
                f"The data set {wanted!r} ({folder.name}) is damaged. Import it again, or ask for the "
                f"earlier one of that name as {found}."
            )
