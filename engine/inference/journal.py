"""A journal of a fit's costly results, so that a fit which was cut short can be run again in little time.

A fit is a function of its data, spec and seed. So nothing is restored: the fit starts from the top, finds
each pass over the data already answered, takes the same turns, and goes on from where the answers end. An
answer is filed under a hash of its question, so a rerun that strays is slower, and never wrong.

The file is a row of records, each with a checksum. It holds plain arrays and nothing else.
"""

import hashlib
import io
import os
import struct
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

Arrays = list[NDArray[Any]]

_HEAD = struct.Struct("<16sdQ")  # the question's hash, the seconds that it took, the answer's length
_CHECK = struct.Struct("<I")
_SECONDS_TO_FLUSH = 5.0  # a killed process loses no record, and a power cut those of this long
_CURRENT: ContextVar["Journal | None"] = ContextVar("journal", default=None)


class Journal:
    """The file is made when there is first something to keep. One fit at a time may use it."""

    def __init__(self, path: Path) -> None:
        self._path, self._guard, self._flushed = path, threading.Lock(), time.monotonic()
        self._file: io.FileIO | None = None
        self._places: dict[bytes, tuple[int, int, float]] = {}
        self._opened: Counter[str] = Counter()
        self._end = 0
        if path.exists():
            self._read_places()
        self.replaying = bool(self._places)
        """Until the first question that it cannot answer."""
        self.seconds_saved = 0.0

    def name_section(self, name: str) -> str:
        self._opened[name] += 1
        return f"{name} {self._opened[name]}"

    def find(self, question: bytes) -> Arrays | None:
        with self._guard:
            if question not in self._places:
                self.replaying = False
                return None
            start, length, seconds = self._places.pop(question)
            self.seconds_saved += seconds
            with self._path.open("rb") as file:
                file.seek(start)
                content, arrays = io.BytesIO(file.read(length)), []
        while content.tell() < length:
            arrays.append(npy.read_array(content, allow_pickle=False))
        return arrays

    def keep(self, question: bytes, answer: Arrays, seconds: float) -> None:
        content = io.BytesIO()
        for array in answer:
            npy.write_array(content, array, allow_pickle=False)
        record = _HEAD.pack(question, seconds, content.tell()) + content.getvalue()
        left = memoryview(record + _CHECK.pack(zlib.crc32(record)))
        with self._guard:
            if self._file is None:
                self._file = self._path.open("ab", buffering=0)
                self._file.truncate(self._end)  # of a torn record
            while left:
                left = left[self._file.write(left) :]
            if time.monotonic() - self._flushed >= _SECONDS_TO_FLUSH:
                os.fsync(self._file.fileno())
                self._flushed = time.monotonic()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _read_places(self) -> None:
        """Up to the first record that is not whole."""
        size = self._path.stat().st_size
        with self._path.open("rb") as file:
            while len(head := file.read(_HEAD.size)) == _HEAD.size:
                (question, seconds, length), start = _HEAD.unpack(head), file.tell()
                if start + length + _CHECK.size > size:
                    return
                if _CHECK.pack(zlib.crc32(head + file.read(length))) != file.read(_CHECK.size):
                    return
                self._places[question], self._end = (start, length, seconds), file.tell()


@contextmanager
def keeping(path: Path) -> Iterator[Journal]:
    """Fits in this block, on this thread, read and extend the journal at `path`."""
    journal = Journal(path)
    token = _CURRENT.set(journal)
    try:
        yield journal
    finally:
        _CURRENT.reset(token)
        journal.close()


class Section:
    """The questions put to one function. It is known by its name, its turn among those of that name, and the
    arrays that it was `given`. Once made, it may be used from any thread."""

    def __init__(self, name: str, *given: Any) -> None:
        self._journal = _CURRENT.get()
        self._identity = _hash(self._journal.name_section(name).encode(), given) if self._journal else b""

    def recall(self, question: Sequence[Any], work: Callable[[], Sequence[Any]]) -> Arrays:
        """What `work` returns, as arrays. `question` is all the words, numbers and arrays that decide it."""
        if self._journal is None:
            return _plain(work())
        key = _hash(self._identity, question)
        if (answer := self._journal.find(key)) is None:
            began = time.perf_counter()
            answer = _plain(work())
            self._journal.keep(key, answer, time.perf_counter() - began)
        return answer


def _plain(values: Sequence[Any]) -> Arrays:
    """In one layout, whether computed or read back, since the layout decides how later sums round."""
    return [np.asarray(value, order="C") for value in values]


def _hash(start: bytes, values: Sequence[Any]) -> bytes:
    digest = hashlib.sha256(start)
    for array in _plain(values):
        digest.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return digest.digest()[:16]
