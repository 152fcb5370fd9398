"""Spread array work over the cores. JAX and NumPy release the interpreter lock while they compute."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from engine.machine import cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # each holds working arrays, and memory bandwidth runs out before cores do
_ALONE = ContextVar("alone", default=False)


@cache
def threads() -> int:
    return min(cores(), _MOST_THREADS)


@contextmanager
def on_one_thread() -> Iterator[None]:
    """For work whose fellows already fill the other cores."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Results in the order of `items`. Work not yet begun is dropped on an error or on Ctrl-C."""
    items = list(items)
    if _ALONE.get() or len(items) < 2:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
