"""The built-in layouts. Each is a TOML file in this folder: a mapping, and a ``[recognise]`` table."""

import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cache
from pathlib import Path

from pydantic import Field

from engine.data.importing.mapping import NO_LAYOUT, ColumnSettings, Mapping
from engine.data.importing.names import respell
from engine.data.importing.tables import Table, Typed, fold
from engine.data.importing.words import tidy
from engine.errors import RunoffError, suggest
from engine.settings_file import Settings

AFTERWARDS = "is known only afterwards"
_ROWS_TRIED = 60


class Roaming(Settings):
    """A field that moves between releases. It is at the first of `positions` where most cells fit."""

    positions: tuple[int, ...]
    pattern: str


class Positions(Settings):
    """A file whose columns are known by position, counted from 1."""

    name: str
    widths: tuple[int, int]
    fields: dict[int, str]
    patterns: dict[int, str]
    """What the cells of some fields look like. The first field's pattern tells data from a header."""
    roaming: dict[str, Roaming] = Field(default_factory=dict)


class Signs(Settings):
    source: str
    columns: tuple[str, ...] = ()
    """The names that a table must have, for a layout known by its header; "a|b" asks for either."""
    files: tuple[Positions, ...] = ()
    afterwards: tuple[str, ...] = ()
    """Columns, with * as a wild card, that are outcomes or are filled in after origination."""
    drop: tuple[str, ...] = ()


@dataclass(frozen=True)
class Layout:
    name: str
    signs: Signs
    mapping: Mapping

    def mapping_for(self, names: Sequence[str], derived: Sequence[str]) -> Mapping:
        """The layout's mapping for files with just these columns."""
        mapping = respell(self.mapping, [*names, *derived], lambda name: True)
        columns = dict(mapping.columns)
        for name in names:
            plain = re.sub(r"\W+", "_", name.casefold())
            if any(fnmatch(plain, pattern) for pattern in self.signs.drop):
                columns[name] = ColumnSettings(keep=False)
            elif any(fnmatch(plain, pattern) for pattern in self.signs.afterwards):
                columns[name] = mapping.column(name).model_copy(update={"leak": AFTERWARDS})
        # A layout's flags stand in for its event column in the cuts that lack it.
        flags = {} if mapping.event else mapping.flags
        return mapping.model_copy(update={"layout": self.name, "columns": columns, "flags": flags})

    def declares(self, name: str) -> bool:
        """Whether the layout knows of a column, which other files of its kind may well lack."""
        known = [
            *self.mapping.columns,
            *(self.mapping.covariates or []),
            *self.mapping.named("id", "fold", "term"),
        ]
        patterns = [*self.signs.afterwards, *self.signs.drop]
        return fold(name) in map(fold, known) or any(fnmatch(name.casefold(), each) for each in patterns)

    def read_as(self, table: Table) -> tuple[str, Table] | None:
        """Which of the layout's files this table is, and the table with its columns named."""
        if self.signs.columns:
            names = set(map(fold, table.names))
            fits = all(names.intersection(map(fold, each.split("|"))) for each in self.signs.columns)
            return ("", table) if fits else None
        for file in self.signs.files:
            # A re-save may put an index before the first field, or lose a first field that is always blank.
            for shift in (0, 1, -1):
                if named := _by_position(table, file, shift):
                    return file.name, named
        return None


@dataclass(frozen=True)
class Recognition:
    layout: Layout
    tables: list[Table]
    lacking: str | None
    """Half of a pair: a message that names the other half."""


@cache
def layouts() -> dict[str, Layout]:
    files = {path.stem: path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.toml"))}
    found = {}
    for name, text in files.items():
        values = tomllib.loads(text)
        found[name] = Layout(name, Signs.model_validate(values.pop("recognise")), Mapping.from_dict(values))
    return found


def recognise(tables: Sequence[Table], wanted: str | None) -> Recognition | None:
    if wanted in (NO_LAYOUT, ""):
        return None
    if wanted and wanted not in layouts():
        raise RunoffError(f"There is no layout {wanted!r}. {suggest(wanted, [*layouts(), NO_LAYOUT])}")
    found = []
    for layout in [layouts()[wanted]] if wanted else layouts().values():
        reads = [layout.read_as(table) for table in tables]
        if parts := {read[0]: read[1] for read in reads if read}:
            named = [read[1] if read else table for read, table in zip(reads, tables, strict=True)]
            found.append(Recognition(layout, named, _lacking(layout, parts)))
    if len(found) > 1:
        first, second = (each.layout.signs.source for each in found[:2])
        raise RunoffError(f"The files are of two kinds: {first} and {second}. Import each kind by itself.")
    if wanted and not found:
        source = layouts()[wanted].signs.source
        raise RunoffError(
            f"The mapping is for the layout {wanted!r} ({source}), and {tables[0].name!r} does not have it. "
            "Use another mapping, or none."
        )
    return found[0] if found else None


def _lacking(layout: Layout, parts: dict[str, Table]) -> str | None:
    for file in layout.signs.files:
        if file.name not in parts:
            name, table = next(iter(parts.items()))
            return (
                f"{table.name!r} is the {name} file of a {layout.signs.source}, and the {file.name} file is "
                "missing. Give both files together."
            )
    return None


def _numbers_its_columns(record: list[str]) -> bool:
    """Whether a record is a header such as 0, 1, 2, which pandas gives a file that had none."""
    cells = [cell.strip() for cell in record[1:9]]
    return any(cells == [str(first + step) for step in range(8)] for first in range(3))


def _by_position(table: Table, file: Positions, shift: int) -> Table | None:
    if min(file.fields) + shift < 1:
        return None
    records = table.top[:_ROWS_TRIED]
    widths = Counter(len(record) for record in records if len(record) > 2)
    if not widths or not file.widths[0] <= widths.most_common(1)[0][0] - shift <= file.widths[1]:
        return None

    def fits(record: list[str], position: int, pattern: str | None = None) -> bool:
        cell = tidy(record[position + shift - 1]) if position + shift <= len(record) else ""
        cell = "" if cell.lower() in ("na", "nan") else cell
        return bool(re.fullmatch(pattern or file.patterns[position], cell, re.IGNORECASE))

    key = next(iter(file.patterns))
    data = [
        row for row, record in enumerate(records) if fits(record, key) and not _numbers_its_columns(record)
    ]
    good = sum(all(fits(records[row], position) for position in file.patterns) for row in data)
    if not data or good < 0.7 * len(data) or sum(len(record) > 2 for record in records[: data[0]]) > 10:
        return None
    fields = dict(file.fields)
    for name, field in file.roaming.items():
        for position in field.positions:
            if 2 * sum(fits(records[row], position, field.pattern) for row in data) > len(data):
                fields[position] = name
                break
    width = max(len(records[row]) for row in data)
    columns = [fields.get(position + 1 - shift, "") for position in range(width)]
    skip = 1 if isinstance(table.body, Typed) else data[0]
    if isinstance(table.body, Typed) and data[0] == 0:
        raise RunoffError(
            f"The column names of {table.name!r} are a row of data. Read the file with no header."
        )
    return replace(table, columns=columns, skip=skip, headed=skip > 0, by_position=True)
