"""The panel: every loan's history in the one shape that all models read.

Five tables keep Runoff's own columns apart from the user's, so no name can collide:

``loans``   a row a loan
    loan_id      text, unique
    entry, exit  float64 ages: where its first interval starts and its last one stops (equal if it has none)
    outcome      one of `OUTCOMES`; an event happens in the loan's last interval
    open         bool: still on the book where the data end (censored, and not by a sale or the like)
    term         float64 age at maturity; NaN if unknown
    origination  float64 calendar period of age 0, so the row at age t lies in origination + t; NaN if unknown
    weight       float64, 1 unless the data set is weighted
    fold         text; null unless the file assigns folds
``rows``    a row an interval at risk, sorted by loan and then age, with no overlap
    loan         int32 position in ``loans``
    start, stop  float64 ages, 0 <= start < stop
``fixed``   a row a loan, in the order of ``loans``: the columns that never change within a loan
``moving``  a row an interval, in the order of ``rows``: the others, as known when the interval began
``latest``  a row a loan, in the order of ``loans``: the moving columns as known at ``exit``

A user's column is float64 (missing is null or NaN) or text. A table with no column is not stored.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from engine.arrays import Integers
from engine.data.norms import Norms
from engine.errors import RunoffError, suggest
from engine.words import count

Cause = Literal["prepay", "default"]
CAUSES: tuple[Cause, ...] = ("prepay", "default")
OUTCOMES = ("default", "prepay", "matured", "censored")
OUTCOME_NOUNS = {"default": "default", "prepay": "prepayment", "matured": "maturity", "censored": "censored"}
TABLES = ("loans", "rows", "fixed", "moving", "latest", "rejected")
INFO_FILE = "panel.json"
_BATCH_ROWS = 131_072

Role = Literal[
    "balance",
    "original_balance",
    "rate",
    "original_rate",
    "payment",
    "ltv",
    "score",
    "state",
    "occupancy",
    "property_type",
    "months_late",
    "modified",
    "smm",
    "market_rate",
    "house_prices",
    "rate_incentive",
    "current_ltv",
]


class Column(BaseModel, frozen=True):
    """One of the user's columns, and how to speak of it."""

    name: str
    label: str
    kind: Literal["number", "category"]
    moving: bool = False
    unit: str = ""
    """Follows an amount, as in "per 50 points"."""
    step: float | None = None
    """The change that a hazard ratio is quoted for; left out, a round number near one standard deviation."""
    log_of: str | None = None
    """If it is the natural log of an amount, that amount's label. Pages then speak of the amount itself."""
    default: bool = True
    """Whether it is a covariate when the spec names none."""
    lagged: bool = False
    behavioural: bool = False
    leak: str | None = None
    """Why it seems to be known only after the event, as a clause: "is filled only on loans that default"."""
    role: Role | None = None
    """What it holds, for the work that needs a balance, a rate or the like."""
    sources: list[str] = []
    """The columns that it is derived from, if the importer made it."""


class Exclusion(BaseModel, frozen=True):
    """Rows of the file that are not in the panel, for one reason."""

    reason: str
    rows: int

    def describe(self) -> str:
        return f"Left out {count(self.rows, 'row')}: {self.reason}"


class PanelInfo(BaseModel, frozen=True):
    """What is known of a panel without reading its tables."""

    source: str
    """The kind of file in words, such as "Fannie Mae single file"."""
    files: list[str] = []
    unit: Literal["month", "quarter"] = "month"
    calendar: Literal["dates", "numbers"] | None = None
    """With "dates", a calendar period counts units since the year 0: 12 * year + month - 1 for months."""
    exact_times: bool = False
    """Whether any age is fractional, so that event times are exact and not known only to the period."""
    weighted: bool = False
    simulated: bool = False
    loans: int
    rows: int
    outcomes: dict[str, int]
    """Loans by each of `OUTCOMES`."""
    columns: list[Column] = []
    exclusions: list[Exclusion] = []
    warnings: list[str] = []
    """What the analyst should look into."""
    notes: list[str] = []
    """What the importer did as a matter of course."""
    mapping: str = ""
    """The mapping that read the files, as TOML."""
    norms: Norms | None = None
    """Only where a run came without its loans. The panel then has no tables."""

    @property
    def has_loans(self) -> bool:
        return self.norms is None

    def need_loans(self) -> None:
        if not self.has_loans:
            raise RunoffError(
                "This needs the data set's loans, and its run came without them. The run can still forecast "
                "a new application, a tape or another data set. For the rest, import the loans and open the "
                "run's file again."
            )

    @property
    def periods_per_year(self) -> int:
        return 12 if self.unit == "month" else 4

    def column(self, name: str) -> Column:
        for column in self.columns:
            if column.name == name:
                return column
        hint = suggest(name, (column.name for column in self.columns))
        raise RunoffError(f"The data set has no column {name!r}. {hint}")


class Panel:
    """Loan histories, in memory or in a folder from which columns are read as they are needed."""

    def __init__(self, info: PanelInfo, tables: Mapping[str, pa.Table | Path]) -> None:
        self.info = info
        self._tables = tables

    def __repr__(self) -> str:
        return f"<Panel: {self.info.loans:,} loans, {self.info.rows:,} rows, {self.info.source}>"

    @classmethod
    def open(cls, folder: Path, *, in_memory: bool = False) -> Self:
        info = PanelInfo.model_validate_json((folder / INFO_FILE).read_bytes())
        paths = {name: path for name in TABLES if (path := folder / f"{name}.parquet").exists()}
        return cls(info, {name: _read(path) if in_memory else path for name, path in paths.items()})

    def write(self, folder: Path) -> None:
        """Write into an existing, empty folder."""
        for name, table in self._tables.items():
            pq.write_table(_read(table), folder / f"{name}.parquet", compression="zstd")
        (folder / INFO_FILE).write_text(self.info.model_dump_json(indent=2), encoding="utf-8")

    @cached_property
    def loans(self) -> pd.DataFrame:
        return _read(self._table("loans")).to_pandas()

    @cached_property
    def rows(self) -> pd.DataFrame:
        return _read(self._table("rows")).to_pandas()

    def values(self, name: str) -> pd.Series:
        """A column with a value a loan if it is fixed, and a value a row if it moves."""
        return self._series("moving" if self.info.column(name).moving else "fixed", name)

    def at_rows(self, rows: Integers, names: Sequence[str]) -> pd.DataFrame:
        """The named columns as they were known when each of these rows began."""
        loans = self.rows["loan"].to_numpy()[rows]
        columns = {
            name: self.values(name)
            .take(rows if self.info.column(name).moving else loans)
            .reset_index(drop=True)
            for name in names
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))

    def latest(self, names: Sequence[str]) -> pd.DataFrame:
        """A row a loan: the named columns as last known."""
        tables = {name: "latest" if self.info.column(name).moving else "fixed" for name in names}
        columns = {name: self._series(table, name) for name, table in tables.items()}
        return pd.DataFrame(columns, index=self.loans.index)

    def earliest(self, names: Sequence[str]) -> pd.DataFrame:
        """A row a loan: the named columns as known when the loan was first seen."""
        frame = self.latest(names)
        for name in names:
            if self.info.column(name).moving:
                seen, first_row = np.unique(self.rows["loan"].to_numpy(), return_index=True)
                values = frame[name].astype(object)
                values.iloc[seen] = self.values(name).iloc[first_row].astype(object).to_numpy()
                frame[name] = values.astype(
                    "float64" if self.info.column(name).kind == "number" else "category"
                )
        return frame

    def rejected(self) -> pd.DataFrame:
        """The file's rows that were left out, each with its reason."""
        return _read(self._tables["rejected"]).to_pandas() if "rejected" in self._tables else pd.DataFrame()

    def fingerprint(self, names: Sequence[str]) -> str:
        """A SHA-256 of the histories and the named columns, the same however they are stored."""
        digest = hashlib.sha256()
        columns = [("loans", name) for name in ("loan_id", "outcome", "weight")]
        columns += [("rows", name) for name in ("loan", "start", "stop")]
        texts = {("loans", "loan_id"), ("loans", "outcome")}
        for column in map(self.info.column, sorted(names)):
            columns.append(("moving" if column.moving else "fixed", column.name))
            texts |= {columns[-1]} if column.kind == "category" else set()
        for table, name in columns:
            for position, (values,) in enumerate(each.columns for each in self.batches(table, [name])):
                if (table, name) in texts:
                    words = values.cast(pa.string()).fill_null("").to_numpy(zero_copy_only=False)
                    digest.update(("\0" * bool(position) + "\0".join(words)).encode())
                else:
                    numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
                    digest.update(np.where(np.isnan(numbers), np.inf, numbers).astype("<f8").data)
        return digest.hexdigest()

    def batches(self, table: str, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """Some columns of one of the tables, with only a little of them in memory at a time."""
        if isinstance(source := self._table(table), Path):
            with _reading(source) as file:
                yield from (each.select(columns) for each in file.iter_batches(_BATCH_ROWS, columns=columns))
        else:
            yield from filter(len, source.select(columns).to_batches(_BATCH_ROWS))

    def tables(self) -> dict[str, pa.Table]:
        return {name: _read(table) for name, table in self._tables.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to another machine as Parquet, without the rows that were left out."""
        files = {name: _as_parquet(table) for name, table in self._tables.items() if name != "rejected"}
        return _from_parquet, (self.info, files)

    def _table(self, name: str) -> pa.Table | Path:
        self.info.need_loans()
        if name not in self._tables:
            raise RunoffError(f"The data set is damaged: it lacks {name}.parquet.")
        return self._tables[name]

    def _series(self, table: str, name: str) -> pd.Series:
        values = _read(self._table(table), [name]).column(0)
        if self.info.column(name).kind == "number":
            return values.cast(pa.float64()).to_pandas().rename(name)
        return values.cast(pa.string()).dictionary_encode().to_pandas().rename(name)


def _read(table: pa.Table | Path, columns: list[str] | None = None) -> pa.Table:
    if not isinstance(table, Path):
        return table if columns is None else table.select(columns)
    with _reading(table) as file:
        # A dot in a name selects nested fields too, so select again by the exact names.
        found = file.read(columns=columns)
        return found if columns is None else found.select(columns)


@contextmanager
def _reading(path: Path) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            yield file
    except (OSError, ValueError, KeyError) as error:
        raise RunoffError(f"The data set's file {str(path)!r} is missing or damaged.") from error


def _as_parquet(table: pa.Table | Path) -> bytes:
    if isinstance(table, Path):
        return table.read_bytes()
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="lz4", write_statistics=False)
    return bytes(sink.getvalue())


def _from_parquet(info: PanelInfo, files: Mapping[str, bytes]) -> Panel:
    return Panel(info, {name: pq.ParquetFile(pa.BufferReader(file)).read() for name, file in files.items()})
