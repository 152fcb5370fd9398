"""Data in parts that are too many to hold here, so that work goes to them and only its results come back."""

import mmap
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, Generic, NamedTuple, Protocol, TypeVar

import platformdirs
from threadpoolctl import threadpool_limits

from engine.threads import in_parallel, on_one_thread

Source = TypeVar("Source")
Part = TypeVar("Part", covariant=True)
Result = TypeVar("Result")


class Parts(Protocol[Part]):
    def __len__(self) -> int: ...

    def map(self, work: Callable[[Part], Result]) -> Iterator[Result]:
        """In the parts' order, so that a sum of the results is the same wherever they were computed."""


Sources = Callable[[], Iterable[Source]]
"""Gives the same on every call, so that a part that is lost can be made again."""


@contextmanager
def kept(
    sources: Sources[Source],
    arrange: Callable[[Source], Part],
    scheduler: str | None,
    tick: Callable[[int], None],
) -> Iterator[Parts[Part]]:
    """Each source arranged into a part: on the scheduler's workers, or else on this machine's disk.

    `tick` is told how many are in place.
    """
    if scheduler:
        from engine.cluster.connection import connect
        from engine.cluster.on_workers import OnWorkers

        with connect(scheduler) as client:
            yield OnWorkers(client, sources, arrange, tick)
        return
    # Not the temporary folder, which is often in memory. The file has no name, so no crash leaves it behind.
    with tempfile.TemporaryFile(dir=platformdirs.user_cache_path("runoff", ensure_exists=True)) as file:
        yield _OnDisk(file, map(arrange, sources()), tick)


class _Place(NamedTuple):
    frame: bytes
    """The part less its arrays. It stays in memory, so nothing is ever unpickled from a file."""
    offset: int
    length: int
    arrays: list[slice]


class _OnDisk(Generic[Part]):
    def __init__(self, file: IO[bytes], parts: Iterable[Part], tick: Callable[[int], None]) -> None:
        self._file, self._places = file, list[_Place]()
        for part in parts:
            self._places.append(self._write(part))
            tick(len(self._places))
        file.flush()

    def __len__(self) -> int:
        return len(self._places)

    def map(self, work: Callable[[Part], Result]) -> Iterator[Result]:
        def on_part(place: _Place) -> Result:
            # The mapping goes with the part's last array, so a result must not be a view of one.
            view = memoryview(
                mmap.mmap(self._file.fileno(), place.length, access=mmap.ACCESS_READ, offset=place.offset)
            )
            with on_one_thread():
                return work(pickle.loads(place.frame, buffers=[view[each] for each in place.arrays]))

        with threadpool_limits(1, "blas"):
            yield from in_parallel(on_part, self._places)

    def _write(self, part: Any) -> _Place:
        buffers: list[pickle.PickleBuffer] = []
        frame = pickle.dumps(part, protocol=5, buffer_callback=buffers.append)
        offset, arrays = self._pad_to(mmap.ALLOCATIONGRANULARITY), []
        for buffer in buffers:
            first = self._pad_to(64) - offset
            arrays.append(slice(first, first + self._file.write(buffer.raw())))
        return _Place(frame, offset, self._file.tell() - offset, arrays)

    def _pad_to(self, multiple: int) -> int:
        self._file.write(bytes(-self._file.tell() % multiple))
        return self._file.tell()
