"""Find the plain files behind the paths given: in folders, archives and compressed files."""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from engine import server_paths
from engine.data.importing import limits
from engine.errors import RunoffError
from engine.progress import Progress, silent

CHUNK_BYTES = 2**22
ZIP, PARQUET, FEATHER, OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"ARROW1", b"\xd0\xcf\x11\xe0"
_DECOMPRESSORS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_EMPTY_ZIP = b"PK\x05\x06"
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, UnicodeDecodeError)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@dataclass(frozen=True)
class File:
    name: str
    """As the analyst knows it, such as "loans.zip/2020.csv"."""
    path: Path
    incidental: bool
    """Whether it came in a folder or an archive, where a file that holds no loans is no mistake."""
    whole: bool = True


class Unpacker:
    """Unpacks into `scratch`. With `head_bytes`, a text file is cut at the last line within that size."""

    def __init__(self, scratch: Path, head_bytes: int | None = None, progress: Progress = silent) -> None:
        self._progress = progress
        self._done = 0.0
        self._scratch = scratch
        self._head_bytes = head_bytes
        self._written = 0
        self._made = 0

    def files(self, paths: Sequence[Path]) -> list[File]:
        given = {file.path: file for path in paths for file in _listed(Path(path))}
        if not given:
            raise RunoffError("No file was given. Name at least one loan file.")
        self._check_count(len(given))
        if self._head_bytes:
            self._head_bytes = max(self._head_bytes // len(given), 2**19)
        found: list[File] = []
        for number, file in enumerate(given.values()):
            self._done = number / len(given)
            found += self._opened(file, depth=0)
        self._check_count(len(found))
        return found

    def _opened(self, file: File, depth: int) -> Iterator[File]:
        if depth > limits.ARCHIVE_DEPTH:
            raise RunoffError(f"{file.name!r} is packed more than {limits.ARCHIVE_DEPTH} deep. Unpack it.")
        try:
            mark, size = first_bytes(file.path), file.path.stat().st_size
            opener = next((how for sign, how in _DECOMPRESSORS.items() if mark.startswith(sign)), None)
            if opener:
                with opener(file.path) as stream:
                    inner = self._copy(stream, file.name, file.incidental, size)
                yield from self._opened(inner, depth + 1)
            elif mark.startswith((ZIP, _EMPTY_ZIP)):
                yield from self._members(file, depth)
            elif self._head_bytes and size > self._head_bytes and file.whole and _may_be_text(mark):
                with file.path.open("rb") as stream:
                    yield self._copy(stream, file.name, file.incidental, size)
            else:
                yield file
        except _DAMAGE:
            raise RunoffError(f"{file.name!r} is cut off or damaged. Download or copy it again.") from None
        except OSError as error:
            raise RunoffError(f"Cannot read {file.name!r}: {error.strerror or error}.") from None

    def _members(self, file: File, depth: int) -> Iterator[File]:
        with zipfile.ZipFile(file.path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            self._check_size(file.name, size, file.path.stat().st_size)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                _check_workbook(file.name, archive, size)
                yield file
                return
            members = [
                member
                for member in sorted(archive.infolist(), key=lambda member: member.filename)
                if not member.is_dir() and not _is_clutter(PurePosixPath(member.filename).parts)
            ]
            if not members:
                raise RunoffError(f"The archive {file.name!r} holds no files.")
            self._check_count(len(members))
            for member in members:
                name = f"{file.name}/{member.filename}"
                if member.flag_bits & 1:
                    raise RunoffError(f"{name!r} is protected by a password. Unpack it first.")
                try:
                    stream = archive.open(member)
                except NotImplementedError:
                    raise RunoffError(
                        f"{name!r} is packed in a way that Runoff cannot read. Unpack it."
                    ) from None
                with stream:
                    inner = self._copy(
                        stream, name, file.incidental or len(members) > 1, member.compress_size
                    )
                yield from self._opened(inner, depth + 1)

    def _copy(self, stream: IO[bytes], name: str, incidental: bool, packed: int) -> File:
        # Scratch files are numbered, so a member's name never becomes a path.
        self._made += 1
        target = self._scratch / f"unpacked{self._made}"
        chunk = stream.read(self._head_bytes or CHUNK_BYTES)
        if self._head_bytes and _may_be_text(chunk) and len(chunk) == self._head_bytes:
            target.write_bytes(_whole_lines(chunk))
            return File(name, target, incidental, whole=False)
        size = 0
        with target.open("wb") as output:
            while chunk:
                size += len(chunk)
                self._check_size(name, size, packed)
                output.write(chunk)
                # A compressed stream does not say how long it is, so the words move and the share waits.
                self._progress(f"Unpacking the files ({(self._written + size) / 1e6:,.0f} MB)", self._done)
                chunk = stream.read(CHUNK_BYTES)
        self._written += size
        return File(name, target, incidental)

    def _check_size(self, name: str, size: int, packed: int) -> None:
        if self._written + size > limits.UNPACKED_BYTES:
            most = limits.UNPACKED_BYTES / 1e9
            raise RunoffError(
                f"With {name!r} the files unpack to more than {most:g} GB. Import fewer at once."
            )
        if size > max(limits.SMALL_BYTES, limits.PACKING_RATIO * packed):
            raise RunoffError(
                f"{name!r} unpacks to more than {limits.PACKING_RATIO} times its size, which no "
                "loan file does."
            )
        if shutil.disk_usage(self._scratch).free < 4 * CHUNK_BYTES:
            raise RunoffError(f"The disk is too full to unpack {name!r}. Free some space.")

    @staticmethod
    def _check_count(count: int) -> None:
        if count > limits.FILES:
            raise RunoffError(
                f"There are {count:,} files, and the limit is {limits.FILES:,}. Import fewer at once."
            )


def _check_workbook(name: str, archive: zipfile.ZipFile, size: int) -> None:
    if size > limits.WORKBOOK_BYTES:
        raise RunoffError(
            f"{name!r} unpacks to more than {limits.WORKBOOK_BYTES / 1e9:g} GB. Save it as CSV."
        )
    for member in archive.infolist():
        if member.filename.startswith("xl/worksheets/") and not member.flag_bits & 1:
            with archive.open(member) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            columns = (
                sum((letter - 64) * 26**power for power, letter in enumerate(corner[1][::-1]))
                if corner
                else 0
            )
            if corner and columns * int(corner[2]) > limits.SHEET_CELLS:
                raise RunoffError(
                    f"A sheet of {name!r} reaches the cell {(corner[1] + corner[2]).decode()}, past the "
                    f"limit of {limits.SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
                )


def first_bytes(path: Path, count: int = 8) -> bytes:
    with path.open("rb") as stream:
        return stream.read(count)


def _listed(path: Path) -> list[File]:
    server_paths.check_readable(path)
    if path.is_file():
        return [File(path.name, path.resolve(), incidental=False)]
    if not path.is_dir():
        raise RunoffError(f"There is no file or folder {str(path)!r}.")
    files = []
    for each in path.rglob("*"):
        name = each.relative_to(path)
        if _is_clutter(name.parts):
            continue
        server_paths.check_entry(each, name.as_posix())
        if each.is_file():
            files.append(File(name.as_posix(), each.resolve(), incidental=True))
            if len(files) > limits.FILES:
                raise RunoffError(
                    f"The folder {str(path)!r} holds more than {limits.FILES:,} files, the limit."
                )
    if not files:
        raise RunoffError(f"The folder {str(path)!r} holds no files.")
    return sorted(files, key=lambda file: file.name)


def _is_clutter(parts: Sequence[str]) -> bool:
    """Whether a file is one that systems and editors leave about, or a mapping kept beside the data."""
    hidden = any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)
    return hidden or not parts or parts[-1].lower().endswith((".toml", "thumbs.db", "desktop.ini"))


def _may_be_text(mark: bytes) -> bool:
    return not mark.startswith((ZIP, PARQUET, FEATHER, OLD_EXCEL, *_DECOMPRESSORS))


def _whole_lines(chunk: bytes) -> bytes:
    end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
    little_endian_utf16 = b"\n\0" in chunk[: 2**16] and end % 2
    return chunk[:end] + (b"\0" if little_endian_utf16 else b"")
