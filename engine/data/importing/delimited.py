"""Delimited text as people save it: its encoding, its delimiter and its records."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from engine.data.importing.unpack import CHUNK_BYTES, first_bytes
from engine.errors import RunoffError

# A comma comes last: on a tie it is more likely a decimal mark than the delimiter.
DELIMITERS = "\t|;,"
RARE_DELIMITERS = "^~ "
TOP_BYTES = 2**19
_FALLBACK = "runoff_windows_1252"


class NotATableError(RunoffError):
    """A file that holds no table, which in a folder or an archive may be passed over."""


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


@dataclass(frozen=True)
class Delimited:
    name: str
    path: Path
    encoding: str
    delimiter: str
    legacy: bool
    """Whether its start has bytes that are not UTF-8."""

    def records(self) -> Iterator[list[str]]:
        """Every record, blank ones too, so that the nth is row n of a spreadsheet."""
        with self.path.open(encoding=self.encoding, errors=_FALLBACK, newline="") as stream:
            reader = csv.reader(stream, delimiter=self.delimiter, skipinitialspace=True)
            row = line = 0
            try:
                for row, record in enumerate(reader, start=1):
                    if reader.line_num > line + 1 and self._swallowed_rows(record):
                        raise self._open_quote(row)
                    line = reader.line_num
                    yield record
            except csv.Error:
                raise self._open_quote(row + 1) from None

    def count_lines(self) -> int:
        """The lines of a UTF-8 file, but for blank ones at its end."""
        count, tail = 0, b""
        with self.path.open("rb") as stream:
            while chunk := stream.read(CHUNK_BYTES):
                count += chunk.count(b"\n")
                tail = tail[-256:] + chunk[-256:]
        return count + 1 - tail[len(tail.rstrip(b"\r\n")) :].count(b"\n")

    def ends_mid_line(self) -> bool:
        with self.path.open("rb") as stream:
            stream.seek(max(self.path.stat().st_size - 4, 0))
            return not stream.read().rstrip(b"\0").endswith((b"\n", b"\r"))

    def _swallowed_rows(self, record: list[str]) -> bool:
        """Whether a cell of several lines holds what looks like the file's next rows."""
        return any(
            line.count(self.delimiter) >= max(len(record) - 1, 2)
            for cell in record
            for line in cell.splitlines()[1:]
        )

    def _open_quote(self, row: int) -> RunoffError:
        return RunoffError(f"{self.name!r}, row {row}: a quotation mark is never closed. Close or remove it.")


def sniff(name: str, path: Path) -> Delimited:
    top = first_bytes(path, TOP_BYTES)
    encoding = _encoding(top)
    text = top.decode(encoding, _FALLBACK)
    if not text.strip():
        raise NotATableError(f"{name!r} is empty.")
    controls = sum(character < "\t" or "\r" < character < " " for character in text[:4096].rstrip("\x1a"))
    if controls > 2 or text.lstrip().startswith(("%PDF", "<", "{", "[{", "[\n")):
        raise _no_table(name)
    for choices in (DELIMITERS, RARE_DELIMITERS):
        scores = {delimiter: _regularity(text, delimiter) for delimiter in choices}
        best = max(scores, key=lambda delimiter: scores[delimiter])
        if scores[best] >= (0.3 if choices == DELIMITERS else 0.9):
            legacy = (
                encoding == "utf-8-sig" and text[:-4] != top.decode(encoding, "replace")[: len(text[:-4])]
            )
            return Delimited(name, path, encoding, best, legacy)
    raise _no_table(name)


def _no_table(name: str) -> NotATableError:
    return NotATableError(
        f"{name!r} is not a table. Runoff reads CSV and other delimited text, Parquet, Feather and Excel, "
        "also in zip and gzip."
    )


def _encoding(top: bytes) -> str:
    if top.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if top.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high, low = top[offset:200:2], top[1 - offset : 200 : 2]
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return "utf-8-sig"


def _regularity(text: str, delimiter: str) -> float:
    """The share of the first records that split into the same number of cells, two or more."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    widths = []
    try:
        for record in islice(reader, 100):
            if any(record):
                widths.append(len(record))
    except csv.Error:
        pass
    tally = Counter(width for width in widths if width > 1)
    if not tally:
        return 0
    width, count = tally.most_common(1)[0]
    # Rows that lack their last, blank cells still speak for the delimiter; so do many cells.
    return (count + tally.total()) / (2 * len(widths)) - (0.25 if width == 2 else 0)
