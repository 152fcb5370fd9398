"""Match the column names in a mapping with those in the files, whatever their letter case and spacing."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

from engine.data.importing.mapping import COLUMN_KEYS, Mapping
from engine.data.importing.tables import fold
from engine.errors import RunoffError, suggest


def finder(known: Iterable[str]) -> Callable[[str], str | None]:
    """A function from a name to the known name that it stands for."""
    exact = dict.fromkeys(known)
    folded = {fold(name): name for name in reversed(exact)}
    return lambda name: name if name in exact else folded.get(fold(name))


def numbered(pattern: str, names: Iterable[str]) -> dict[int, str]:
    """The columns that a pattern such as "BAL{n}" stands for, by their numbers."""
    before, after = map(re.escape, pattern.split("{n}"))
    matches = (re.fullmatch(rf"{before}(\d{{1,4}}){after}", name, re.IGNORECASE) for name in names)
    return dict(sorted((int(match[1]), match[0]) for match in matches if match))


def respell(mapping: Mapping, known: Collection[str], may_lack: Callable[[str], bool]) -> Mapping:
    """The mapping with every column spelt as the files spell it, and without those that they may lack."""
    find = finder([*known, *mapping.wide])

    def spelt(name: str, key: str) -> str | None:
        if (found := find(name)) or may_lack(name):
            return found
        hint = suggest(name, known)
        raise RunoffError(f"The mapping's {key!r} names the column {name!r}, which the files lack. {hint}")

    def respell_values(table: dict[str, Any], keys: Iterable[str]) -> None:
        for key in keys:
            if table.get(key) and isinstance(table[key], str):
                table[key] = spelt(table[key], key)

    values = mapping.to_dict()
    respell_values(values, COLUMN_KEYS)
    for key in ("flags", "event_dates", "columns"):
        values[key] = {new: each for name, each in values.get(key, {}).items() if (new := spelt(name, key))}
    values["filters"] = {
        spelt(name, "filters") or name: each for name, each in values.get("filters", {}).items()
    }
    for column in values["columns"].values():
        respell_values(column, ("otherwise", "initial"))
    if "covariates" in values:
        values["covariates"] = [new for name in values["covariates"] if (new := spelt(name, "covariates"))]
    for macro in values.get("macro", []):
        respell_values(macro, ("date", "region", "loan_region"))
        macro["columns"] = [spelt(name, "macro") or name for name in macro["columns"]]
    return Mapping.from_dict(values)
