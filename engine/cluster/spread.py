"""Independent pieces of work, on a run's cluster if it has one and on this machine's cores if not."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from engine.cluster.address import is_allowed
from engine.cluster.connection import Unavailable, connect
from engine.threads import in_parallel

Item = TypeVar("Item")
Result = TypeVar("Result")
_SECONDS_WITHOUT = 60
_failed_at: dict[str, float] = {}


def spread(work: Callable[[Item], Result], items: Iterable[Item], scheduler: str | None) -> Iterator[Result]:
    """Results in the order of `items`. `work` must return all that it does, since it may run elsewhere."""
    items, done = list(items), 0
    for result in as_far_as_workers_get(work, items, scheduler):
        done += 1
        yield result
    yield from in_parallel(work, items[done:])


def as_far_as_workers_get(
    work: Callable[[Item], Result], items: list[Item], scheduler: str | None
) -> Iterator[Result]:
    """The caller does the rest. A stored run outlives its cluster, and must stay of use without it."""
    if not scheduler or not worth_trying(scheduler) or len(items) < 2:
        return
    try:
        with connect(scheduler) as client:
            from engine.cluster.on_workers import map_on

            yield from map_on(client, work, items)
    except Unavailable as error:
        do_without(scheduler, error)


def worth_trying(scheduler: str) -> bool:
    """One piece of work asks many times, and a cluster that is down takes seconds to say so."""
    failed_at = _failed_at.get(scheduler, -float("inf"))
    return is_allowed(scheduler) and time.monotonic() - failed_at > _SECONDS_WITHOUT


def do_without(scheduler: str, error: Unavailable) -> None:
    _failed_at[scheduler] = time.monotonic()
    cause = str(error).partition(". ")[0]
    logging.getLogger("runoff").warning("Warning: %s. The work goes on, on this machine.", cause)
