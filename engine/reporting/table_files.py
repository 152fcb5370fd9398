"""Tables as files, in which text stays text."""

import re
from pathlib import Path

import pandas as pd

from engine import atomic
from engine.errors import RunoffError

_FORMULA = re.compile(r"(?![+-]?[\d.]+$)\s*[=+\-@]")


def to_csv(table: pd.DataFrame) -> bytes:
    return _defused(table).to_csv(index=False, lineterminator="\n").encode()


def check_destination(path: Path) -> None:
    """Refuse before the work is done, not after."""
    if not path.name.lower().endswith((".csv", ".csv.gz", ".parquet")):
        raise RunoffError(
            f"Cannot tell what to write to {str(path)!r}. End its name in .csv, .csv.gz or .parquet."
        )
    if path.is_dir():
        raise RunoffError(f"Cannot write {str(path)!r}: it is a folder.")
    if not path.parent.is_dir():
        raise RunoffError(f"Cannot write {str(path)!r}: there is no folder {str(path.parent)!r}.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    check_destination(path)
    with atomic.replacing(path) as file:
        if path.suffix.lower() == ".parquet":
            table.to_parquet(file, index=False)
        else:
            compression = (
                {"method": "gzip", "compresslevel": 3, "mtime": 0, "filename": ""}
                if path.suffix.lower() == ".gz"
                else None
            )
            _defused(table).to_csv(file, index=False, lineterminator="\n", compression=compression)


def _defused(table: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet runs text that starts with =, +, - or @ as a formula, unless an apostrophe leads it."""

    def defuse(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    safe = table.copy(deep=False)
    for name in table.select_dtypes(["object", "string", "category"]):
        safe[name] = table[name].map(defuse)
    return safe.rename(columns=defuse)
