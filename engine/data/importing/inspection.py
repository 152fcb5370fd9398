"""What a first look at some files shows."""

from dataclasses import dataclass

import pandas as pd

from engine.data.importing.mapping import Mapping, Meaning


@dataclass(frozen=True)
class Code:
    """One of the event column's values, however it is spelt."""

    code: str
    """As a key of the mapping's ``codes``; "" for a blank cell."""
    meaning: Meaning | None
    """None while nothing says what it means."""
    rows: int


@dataclass(frozen=True)
class TablePreview:
    name: str
    part: str
    """What the table is taken for: "history", "loans", "macro", or "" if that is not known."""
    columns: list[str]
    preview: pd.DataFrame
    """Its first rows, as text."""


@dataclass(frozen=True)
class Inspection:
    source: str
    """The kind of file in words."""
    built_in: bool
    columns: list[str]
    """Those of the tables that hold loans."""
    preview: pd.DataFrame
    """The first rows of the main table, as text."""
    tables: list[TablePreview]
    mapping: Mapping
    """The mapping given, completed by the layout or the guess."""
    codes: list[Code]
    whole: bool
    """False if only the start of a large file was read, so that it may hold other codes."""
    problem: str | None
    """Why the mapping is not yet enough to import the files."""
