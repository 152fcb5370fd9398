"""A table in any format, behind one face: its column names, its first rows and a way to the rest."""

import datetime
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any
from unicodedata import normalize

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.data.importing import limits
from engine.data.importing.delimited import Delimited, NotATableError, sniff
from engine.data.importing.unpack import FEATHER, OLD_EXCEL, PARQUET, ZIP, File, first_bytes
from engine.errors import RunoffError

HEAD_ROWS = 1_000
BATCH_ROWS = 2**17
_INDEX_NAME = re.compile(r"|unnamed: 0|__index_level_\d+__", re.IGNORECASE)
_FIGURE = re.compile(r"[\W\d_]*\d[\W\d_]*(e[+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]

    def records(self) -> Iterator[list[str]]:
        return iter(self.rows)


@dataclass(frozen=True)
class Typed:
    """A table that knows its columns' types."""

    batches: Callable[[], Iterator[pa.RecordBatch]]
    rows: int | None = None


@dataclass(frozen=True)
class Table:
    name: str
    body: Delimited | Sheet | Typed
    top: list[list[str]]
    """The first records as text, with any title and header."""
    columns: list[str]
    """A name for each position; a position named "" is not read."""
    skip: int
    """How many records come before the data."""
    incidental: bool = False
    whole: bool = True
    headed: bool = True
    by_position: bool = False
    """Whether a layout named the columns. Releases add fields at the end, so rows may differ in length."""

    @property
    def names(self) -> list[str]:
        return [name for name in self.columns if name]

    def head(self, name: str) -> list[str]:
        position = self.columns.index(name)
        rows = (row for row in self.top[self.skip :] if not self.is_no_data(row))
        return [row[position].strip() if position < len(row) else "" for row in rows]

    def is_no_data(self, record: list[str]) -> str | None:
        """Why a record below the header is not data, if it is not."""
        first = record[0].strip() if record else ""
        if first[:1].isdigit() and len(record) > 1 and record[1]:
            return None
        filled = [text for cell in record if (text := cell.strip("\ufeff\x1a \t\xa0"))]
        if not filled:
            return BLANK
        if self.headed and filled == [text for cell in self.top[self.skip - 1] if (text := cell.strip())]:
            return "Repeats the header"
        total = TOTAL.match(filled[0])
        room = len(self.names) - 1 if total and total.end() >= len(filled[0]) - 1 else len(self.columns) / 2
        if total and len(filled) <= room:
            return NOT_A_LOAN
        if len(filled) == 1 and (" " in filled[0] or not filled[0][0].isalnum()):
            return NOT_A_LOAN
        return None


BLANK = "Blank"
NOT_A_LOAN = "A total or a note, not a loan"
TOTAL = re.compile(r"(grand |sub-? ?)?(totals?|sum|summe|gesamt|average)\b", re.IGNORECASE)


def fold(name: str) -> str:
    """A column's name without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold()) or name


def open_tables(file: File, head_only: bool) -> list[Table]:
    """The tables of a file: one, or a sheet each."""
    mark = first_bytes(file.path)
    if mark.startswith((ZIP, OLD_EXCEL)):
        sheets = _sheets(file)
        return [
            _from_records(
                file.name if len(sheets) == 1 else f"{file.name}/{name}", sheet, file, len(sheets) > 1
            )
            for name, sheet in sheets.items()
        ]
    if mark.startswith((PARQUET, FEATHER)):
        read = _parquet_batches if mark.startswith(PARQUET) else _feather_batches
        most = 2 if head_only else None

        def batches() -> Iterator[pa.RecordBatch]:
            try:
                yield from islice(read(file.path), most)
            except (pa.ArrowException, OSError):
                raise RunoffError(f"{file.name!r} is cut off or damaged. Copy or save it again.") from None

        table = _from_batches(file.name, Typed(batches))
        if mark.startswith(PARQUET):
            table = replace(table, body=Typed(batches, pq.read_metadata(file.path).num_rows))
        whole = not head_only or sum(1 for _ in batches()) < 2
        return [replace(table, incidental=file.incidental, whole=whole)]
    return [_from_records(file.name, sniff(file.name, file.path), file, False)]


def frame_table(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    arrays = [_from_series(frame.iloc[:, position]) for position in range(frame.shape[1])]
    table = pa.table(arrays, names=[str(name) for name in frame.columns])
    return _from_batches("the DataFrame", Typed(lambda: iter(table.to_batches(BATCH_ROWS))))


def plain_array(array: pa.Array, field: pa.Field) -> pa.Array:
    """A typed column as float64, int64 or text."""
    kind, marks = array.type, field.metadata or {}
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "pandas.period":
            return _period_text(array.storage, kind.freq)
        return _cell_by_cell(array.to_pylist())
    if marks.get(b"ARROW:extension:name") == b"pandas.period":
        return _period_text(array, json.loads(marks[b"ARROW:extension:metadata"])["freq"])
    if pa.types.is_dictionary(kind):
        return plain_array(array.dictionary, pa.field("", kind.value_type)).take(array.indices)
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, 0.1 in single precision stays 0.1.
        exact = array if kind in (pa.float64(), pa.float16()) else array.cast(pa.string())
        numbers = exact.cast(pa.float64())
        return pc.if_else(pc.is_nan(numbers), None, numbers)
    if pa.types.is_boolean(kind) or (pa.types.is_integer(kind) and kind != pa.uint64()):
        return array.cast(pa.int64())
    if pa.types.is_duration(kind):
        # Arrow would give bare ticks, which read as a number of nanoseconds.
        return pa.array([None if span is None else str(span) for span in array.to_pylist()], pa.string())
    if pa.types.is_timestamp(kind):
        array = (pc.local_timestamp(array) if kind.tz else array).cast(pa.date32(), safe=False)
    try:
        return array.cast(pa.string())
    except pa.ArrowException:
        return _cell_by_cell(array.to_pylist())


def text_rows(batch: pa.RecordBatch) -> list[list[str]]:
    cells = [plain_array(*pair).to_pylist() for pair in zip(batch.columns, batch.schema, strict=True)]
    return [list(map(_cell_text, row)) for row in zip(*cells, strict=True)]


def _period_text(ordinals: pa.Array, frequency: str) -> pa.Array:
    coded = ordinals.dictionary_encode()
    periods = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=frequency)
    return pa.array(list(periods.astype(str)), pa.string()).take(coded.indices)


def _cell_by_cell(values: Sequence[Any]) -> pa.Array:
    return pa.array([_cell_text(value) or None for value in values], pa.string())


def _from_series(series: pd.Series) -> pa.Array:
    if isinstance(getattr(series.dtype, "categories", None), pd.IntervalIndex):
        series = series.cat.rename_categories(str)  # Arrow would spell the bands of `pd.cut` as records
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return _cell_by_cell(series.astype(object).where(series.notna(), None).tolist())


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        # A fourth decimal keeps 4.375 from being taken for a thousands separator.
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    return str(value)


def _sheets(file: File) -> dict[str, Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with file.path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names
        }
    except CalamineError as error:
        raise NotATableError(f"{file.name!r} is not a workbook that Runoff can open ({error}).") from None
    sheets = {
        name: Sheet([list(map(_cell_text, row)) for row in rows]) for name, rows in cells.items() if rows
    }
    if not sheets:
        raise NotATableError(f"{file.name!r} is empty.")
    return sheets


def _parquet_batches(path: Path) -> Iterator[pa.RecordBatch]:
    with pq.ParquetFile(path) as file:
        yield from file.iter_batches(BATCH_ROWS)


def _feather_batches(path: Path) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(str(path)) as file:
        reader = pa.ipc.open_file(file)
        yield from map(reader.get_batch, range(reader.num_record_batches))


def _from_batches(name: str, body: Typed) -> Table:
    first = next((batch.slice(0, HEAD_ROWS) for batch in body.batches() if batch.num_rows), None)
    if first is None:
        raise NotATableError(f"{name!r} has no rows.")
    columns = _column_names(name, first.schema.names)
    return Table(name, body, [first.schema.names, *text_rows(first)], columns, skip=1)


def _from_records(name: str, body: Delimited | Sheet, file: File, one_of_several: bool) -> Table:
    top = list(islice(body.records(), HEAD_ROWS))
    row, headed = _find_header(top)
    width = len(top[row]) if headed else max(map(len, top))
    header = top[row] if headed else [f"column {position + 1}" for position in range(width)]
    if headed and all(len(record) == width + 1 and record[-1] for record in top[row + 1 : row + 20] or [[]]):
        header = ["", *header]  # R's write.table gives its row names no heading.
    incidental = file.incidental or one_of_several
    return Table(name, body, top, _column_names(name, header), row + headed, incidental, file.whole, headed)


def _find_header(top: list[list[str]]) -> tuple[int, bool]:
    """The first record of the table proper, below any title, and whether it is a header."""
    filled = [[text for cell in record if (text := cell.strip())] for record in top[:50]]
    words = [sum(not _FIGURE.fullmatch(cell) for cell in cells) for cells in filled]
    counts = [0 if cells and cells[0].startswith("# ") else len(cells) for cells in filled]
    usual = sorted(count for count in counts if count > 1) or [max(counts)]
    full = next(row for row, count in enumerate(counts) if count >= usual[len(usual) // 2])
    row = max(range(full + 1), key=lambda row: (2 * counts[row] > counts[full], words[row]))
    shapes = [[bool(_FIGURE.fullmatch(cell.strip())) for cell in record] for record in top[row : row + 2]]
    return row, not (any(shapes[0]) and shapes[0] == shapes[-1])


def _column_names(table: str, header: Sequence[str]) -> list[str]:
    if len(header) > limits.COLUMNS:
        raise RunoffError(f"{table!r} has {len(header):,} columns, and the limit is {limits.COLUMNS:,}.")
    names: list[str] = []
    for position, cell in enumerate(header):
        name = normalize("NFC", " ".join(cell.replace("\ufeff", "").split()))
        if _INDEX_NAME.fullmatch(name) and (name or position == 0):
            names.append("")
            continue
        stem = name = name or f"column {position + 1}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{stem} ({copy})"
        names.append(name)
    return names
