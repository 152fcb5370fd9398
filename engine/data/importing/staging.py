"""Copy the columns that are needed into Parquet, and show them to DuckDB as one view.

A user's names never enter SQL: columns are known there by position, as c0, c1 and so on.
"""

import glob
import re
from array import array
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from engine.data.importing.delimited import Delimited, NotATableError
from engine.data.importing.tables import BLANK, TOTAL, Table, Typed, plain_array
from engine.errors import RunoffError
from engine.progress import Progress, portion, silent

MEMORY_LIMIT = "700MB"
READING = "Reading the files"
ROW_BITS = 40
"""A row's place is one integer: its table's number, shifted by this, plus its row."""


def literal(text: str) -> str:
    return "'" + text.replace("\0", "").replace("'", "''") + "'"


def _path(path: Path) -> str:
    return literal(glob.escape(path.as_posix()))


@dataclass
class Database:
    connection: duckdb.DuckDBPyConnection
    scratch: Path
    files: list[str] = field(default_factory=list)
    skipped: list[tuple[int, str]] = field(default_factory=list)
    """The places of records that are not data, each with the reason."""
    short_rows: "array[int]" = field(default_factory=lambda: array("q"))
    """The places of rows with fewer cells than their header."""
    _numbers: Iterator[int] = field(default_factory=count)

    def ask(self, sql: str) -> list[tuple[Any, ...]]:
        return self.connection.execute(sql).fetchall()

    def ask_with_progress(self, sql: str, progress: Progress) -> list[tuple[Any, ...]]:
        """The query runs on another thread, so that `progress` is called on the caller's and may stop it."""
        with ThreadPoolExecutor(1) as pool:
            answer, done = pool.submit(self.ask, sql), 0.0
            try:
                while not wait([answer], timeout=0.2).done:
                    done = max(done, min(self.connection.query_progress() / 100, 1))
                    progress(READING, done)
            except BaseException:
                self.connection.interrupt()
                raise
            return answer.result()

    def new_name(self) -> str:
        return f"t{next(self._numbers)}"

    def where(self, place: int) -> str:
        return f"{self.files[place >> ROW_BITS]!r}, row {place % 2**ROW_BITS}"

    def fault(self, place: int, column: str, what: str) -> RunoffError:
        return RunoffError(f"{self.where(int(place))}, column {column!r}: {what}")


@dataclass(frozen=True)
class View:
    """Staged tables, one below the other, with the column ``place``."""

    database: Database
    name: str
    columns: dict[str, str]
    """The user's names, and each one's name in SQL."""
    typed: set[str]
    """The columns that are numbers already; the others are text."""
    delimiters: set[str]

    def text(self, name: str) -> str:
        return f"CAST({self.columns[name]} AS VARCHAR)" if name in self.typed else self.columns[name]

    def ask(self, select: str, rest: str = "") -> list[tuple[Any, ...]]:
        return self.database.ask(f"SELECT {select} FROM {self.name} {rest}")


@contextmanager
def open_database(scratch: Path) -> Iterator[Database]:
    settings: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "memory_limit": MEMORY_LIMIT,
        "temp_directory": str(scratch / "spill"),
    }
    connection = duckdb.connect(config=settings)
    try:
        # Each thread holds its own buffers, and all must fit within the memory limit.
        threads = connection.execute("SELECT current_setting('threads')").fetchall()[0][0]
        connection.execute(f"SET threads = {min(threads, 4)}; SET enable_progress_bar = true")
        connection.execute("SET enable_progress_bar_print = false")
        connection.execute("SET enable_external_file_cache = false")
        yield Database(connection, scratch)
    finally:
        connection.close()


def stage(
    database: Database, tables: Sequence[Table], names: Sequence[str], progress: Progress = silent
) -> View:
    columns = {name: f"c{number}" for number, name in enumerate(names)}
    parts = []
    for number, table in enumerate(tables):
        part = _never_back(portion(progress, number / len(tables), (number + 1) / len(tables)))
        part(READING, 0)
        if table.name not in database.files:
            database.files.append(table.name)
        base = database.files.index(table.name) << ROW_BITS
        wanted = {columns[name]: table.columns.index(name) for name in names if name in table.columns}
        target = database.scratch / f"{database.new_name()}.parquet"
        if isinstance(table.body, Typed):
            _write(target, _typed_batches(table.body, wanted), table.body.rows, part)
            row = "file_row_number + 1"
        elif _copy_tidy_text(database, table, wanted, target, part):
            row = f"file_row_number + {table.skip + 1}"
        else:
            lines = table.body.count_lines() if isinstance(table.body, Delimited) else len(table.body.rows)
            _write(target, _record_batches(database, table, wanted, base), lines, part)
            row = "line"
        if not target.exists() or not pq.read_metadata(target).num_rows:
            if len(tables) > 1:
                continue
            raise NotATableError(f"{table.name!r} has a header but no rows.")
        parts.append((target, pq.read_schema(target), f"{base} + {row}"))
    if not parts:
        raise NotATableError(f"{tables[0].name!r} and the other files have headers but no rows.")

    texts = {each.name for _, schema, _ in parts for each in schema if each.type == pa.string()}
    selects = []
    for target, schema, place in parts:
        cells = [
            f"CAST({alias if alias in schema.names else 'NULL'} AS VARCHAR) AS {alias}"
            if alias in texts
            else f"{alias if alias in schema.names else 'NULL'} AS {alias}"
            for alias in columns.values()
        ]
        source = f"read_parquet({_path(target)}, hive_partitioning = false)"
        selects.append(f"SELECT {', '.join(cells)}, CAST({place} AS BIGINT) AS place FROM {source}")
    view = database.new_name()
    database.ask(f"CREATE VIEW {view} AS {' UNION ALL '.join(selects)}")
    delimiters = {table.body.delimiter for table in tables if isinstance(table.body, Delimited)}
    return View(database, view, columns, {name for name in names if columns[name] not in texts}, delimiters)


def _never_back(progress: Progress) -> Progress:
    """A file that DuckDB gives up on is read again from its start."""
    furthest = 0.0

    def onwards(stage: str, done: float) -> None:
        nonlocal furthest
        furthest = max(furthest, done)
        progress(stage, furthest)

    return onwards


def _copy_tidy_text(
    database: Database, table: Table, wanted: dict[str, int], target: Path, progress: Progress
) -> bool:
    """Let DuckDB read a text file in which every line is a full row of data; say whether it was one."""
    body = table.body
    if not isinstance(body, Delimited) or body.encoding != "utf-8-sig" or body.delimiter == " ":
        return False
    fields = ", ".join(f"f{position}: 'VARCHAR'" for position in range(len(table.columns)))
    source = (
        f"read_csv({_path(body.path)}, columns = {{{fields}}}, delim = {literal(body.delimiter)}, "
        f"skip = {table.skip}, header = false, auto_detect = false, quote = '\"', escape = '\"', "
        "strict_mode = true, compression = 'none', hive_partitioning = false, buffer_size = 8388608)"
    )
    # Cheap signs of a total, a note, a blank row or a repeated header; `Table.is_no_data` has the last word.
    lead = "coalesce(f0, f1, f2)" if len(table.columns) > 2 else "coalesce(f0, f1)"
    heading = next((cell.strip() for cell in table.top[table.skip - 1] if cell), "") if table.headed else ""
    pattern = rf"(?i)^[\s\x{{feff}}]*({TOTAL.pattern}|{re.escape(heading)}\s*$|$)"
    others = ", ".join(f"f{position}" for position in {1, *wanted.values()} if position)
    odd = f"coalesce(regexp_matches({lead}, {literal(pattern)}), true) OR coalesce({others}) IS NULL"
    cells = ", ".join(f"f{position} AS {alias}" for alias, position in wanted.items())
    try:
        copy = (
            f"COPY (SELECT {cells} FROM {source} WHERE NOT ({odd})) TO {literal(str(target))} "
            "(FORMAT parquet)"
        )
        rows = database.ask_with_progress(copy, progress)[0][0]
    except (duckdb.InvalidInputException, duckdb.ConversionException):
        rows = -1
    if rows > 0 and rows + table.skip == body.count_lines():
        return True
    target.unlink(missing_ok=True)
    return False


def _typed_batches(body: Typed, wanted: dict[str, int]) -> Iterator[pa.RecordBatch]:
    for batch in body.batches():
        arrays = [plain_array(batch.column(position), batch.field(position)) for position in wanted.values()]
        yield pa.record_batch(arrays, names=list(wanted))


def _record_batches(
    database: Database, table: Table, wanted: dict[str, int], base: int
) -> Iterator[pa.RecordBatch]:
    records = _data_records(database, table, base)
    while batch := list(islice(records, max(2**20 // len(table.columns), 100))):
        arrays = [
            pa.array([record[at] or None for _, record in batch], pa.string()) for at in wanted.values()
        ]
        yield pa.record_batch([*arrays, pa.array([row for row, _ in batch])], names=[*wanted, "line"])


def _data_records(database: Database, table: Table, base: int) -> Iterator[tuple[int, list[str]]]:
    assert not isinstance(table.body, Typed)
    width = len(table.columns)
    short = None
    for row, record in enumerate(islice(table.body.records(), table.skip, None), start=table.skip + 1):
        short = None
        if reason := table.is_no_data(record):
            if reason != BLANK:
                database.skipped.append((base + row, reason))
            continue
        if len(record) > width and any(cell.strip() for cell in record[width:]) and not table.by_position:
            raise RunoffError(
                f"{table.name!r}, row {row}: there are {len(record)} cells, and other rows have {width}. "
                "A value that holds the delimiter needs quotation marks around it."
            )
        if len(record) < width:
            short = (row, len(record))
            database.short_rows.append(base + row)
            record = record + [""] * (width - len(record))
        yield row, record
    if short and isinstance(table.body, Delimited) and table.body.ends_mid_line():
        raise RunoffError(
            f"{table.name!r} seems to be cut off: its last row, {short[0]}, has {short[1]} of {width} cells. "
            "Download or copy it again."
        )


def _write(target: Path, batches: Iterator[pa.RecordBatch], rows: int | None, progress: Progress) -> None:
    if (first := next(batches, None)) is None:
        return
    texts = [each.name for each in first.schema if each.type == pa.string()]
    with pq.ParquetWriter(target, first.schema, use_dictionary=texts, write_statistics=False) as writer:
        done = 0
        for batch in chain([first], batches):
            writer.write_batch(batch)
            done += batch.num_rows
            progress(READING, min(done / rows, 1) if rows else 0)
