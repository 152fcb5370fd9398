"""Data that stay with Dask's workers, and tasks that outlive the loss of any of them."""

import contextlib
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, Generic, TypeVar

import cloudpickle
from distributed import KilledWorker

from engine.cluster.connection import Unavailable
from engine.threads import on_one_thread

Part = TypeVar("Part")
Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_FOR_A_WORKER = 120
_MOST_LOSSES = 4  # in a row, of one task
_AHEAD = 4  # tasks a thread
_SECONDS_BETWEEN_LOOKS = 2


class OnWorkers(Generic[Part]):
    """`Parts`. A part whose worker dies is sent again from here, so the workers need share no disk."""

    def __init__(
        self,
        client: Any,
        sources: Callable[[], Any],
        arrange: Callable[[Any], Part],
        tick: Callable[[int], None],
    ) -> None:
        self._client, self._sources, self._arrange = client, sources, arrange
        self._sent: list[Any] = []
        self._parts: list[Any] = []
        for position, source in enumerate(sources()):
            self._sent.append(None)
            self._parts.append(None)
            self._send(position, source)
            tick(position + 1)

    def __len__(self) -> int:
        return len(self._parts)

    def map(self, work: Callable[[Part], Result]) -> Iterator[Result]:
        packed = _Packed(work)

        def submit(position: int) -> Any:
            return self._client.submit(_apply, packed, self._parts[position], pure=False)

        return _in_order(self._client, submit, len(self), self._mend)

    def _send(self, position: int, source: Any) -> None:
        sent = self._sent[position] = _scatter(self._client, _Packed(source), turn=position)
        self._parts[position] = self._client.submit(_unpack_into, self._arrange, sent, pure=False)

    def _mend(self) -> None:
        lost = {
            position
            for position, part in enumerate(self._parts)
            if part.status not in ("finished", "error") and self._sent[position].status != "finished"
        } | {position for position, part in enumerate(self._parts) if part.cancelled()}
        for position, source in zip(range(max(lost, default=-1) + 1), self._sources(), strict=False):
            if position in lost:
                self._send(position, source)


def map_on(client: Any, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`work`, with all that it refers to, travels to each worker once."""
    packed = _Packed(work)
    sent = [_scatter(client, packed)]

    def mend() -> None:
        if sent[0].status != "finished":
            sent[0] = _scatter(client, packed)

    def submit(position: int) -> Any:
        return client.submit(_apply, sent[0], _Packed(items[position]), pure=False)

    return _in_order(client, submit, len(items), mend)


class _Packed:
    """A value that Dask moves about as bytes, and neither searches for tasks nor measures."""

    def __init__(self, value: Any) -> None:
        self._bytes = cloudpickle.dumps(value)

    def __getstate__(self) -> dict[str, Any]:
        return {"_bytes": self._bytes}

    def __sizeof__(self) -> int:
        return len(self._bytes)

    def fresh(self) -> Any:
        return pickle.loads(self._bytes)

    def shared(self) -> Any:
        if not hasattr(self, "_value"):
            self._value = self.fresh()
        return self._value


def _unpack_into(arrange: Callable[[Any], Part], source: _Packed) -> Part:
    with on_one_thread():
        return arrange(source.fresh())


def _apply(work: _Packed, item: Any) -> Any:
    with on_one_thread():  # the worker has a thread of its own for each core
        return work.shared()(item.fresh() if isinstance(item, _Packed) else item)


def _scatter(client: Any, value: _Packed, turn: int | None = None) -> Any:
    """To all workers, or to the one whose turn it is, in proportion to their threads."""
    for _ in range(_MOST_LOSSES):
        seats = _seats(client)
        where = {"broadcast": True} if turn is None else {"workers": [seats[turn % len(seats)]]}
        with contextlib.suppress(OSError, TimeoutError):  # that worker has just died
            return client.scatter(value, hash=False, timeout=_SECONDS_BETWEEN_LOOKS, **where)
    raise Unavailable("The cluster's workers cannot be sent their data. Look at their logs.")


def _in_order(
    client: Any, submit: Callable[[int], Any], size: int, mend: Callable[[], None]
) -> Iterator[Any]:
    """Only a few tasks are ahead at a time, since each result waits in a worker's memory."""
    ahead, pending, done, losses = _AHEAD * len(_seats(client)), deque[Any](), 0, 0
    while done < size:
        try:
            pending += map(submit, range(done + len(pending), min(done + ahead, size)))
            result = _await(pending[0], partial(_seats, client))
        except KilledWorker:
            losses = _MOST_LOSSES
        except CancelledError:
            losses += 1
        else:
            pending.popleft()
            done, losses = done + 1, 0
            yield result
            continue
        if losses >= _MOST_LOSSES:
            raise Unavailable(
                "The cluster's workers keep dying at this work, most likely for lack of memory. "
                "Give them more, or start more of them."
            )
        _seats(client)
        mend()
        pending.clear()


def _await(future: Any, look: Callable[[], object]) -> Any:
    while True:
        try:
            return future.result(timeout=_SECONDS_BETWEEN_LOOKS)
        except TimeoutError:
            if future.status == "error":
                raise
            look()


def _seats(client: Any) -> list[str]:
    """Each worker's address, once for each of its threads. If there is none, it waits for one."""
    deadline = time.monotonic() + _SECONDS_FOR_A_WORKER
    while True:
        try:
            threads = client.nthreads() if client.status == "running" else None
        except (OSError, RuntimeError):
            threads = None
        if threads is None:
            raise Unavailable("The connection to the scheduler was lost. Start it, and launch this again.")
        if threads:
            return [
                worker
                for turn in range(max(threads.values()))
                for worker in sorted(threads)
                if turn < threads[worker]
            ]
        if time.monotonic() > deadline:
            raise Unavailable("The cluster has lost all its workers. Start one, and launch this again.")
        time.sleep(0.2)
