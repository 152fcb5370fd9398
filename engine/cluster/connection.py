"""Reach a Dask scheduler and its workers, or say at once why not."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit

from engine.cluster.address import check_allowed
from engine.errors import RunoffError
from engine.words import count

SECONDS_TO_ANSWER = 5


class Unavailable(RunoffError):
    """The cluster cannot do the work, which is no fault of the work's."""


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A `distributed.Client`. Dask's own configuration gives it any certificates."""
    _check_reachable(address)
    try:
        import distributed
    except ImportError:
        raise Unavailable(
            'A cluster needs Dask, which is not installed. In Runoff\'s folder, run pip install ".[cluster]".'
        ) from None
    try:
        client = distributed.Client(address, timeout=SECONDS_TO_ANSWER, set_as_default=False, name="runoff")
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        cause = str(error.__cause__ or error).splitlines()[:1] or ["it gave no answer"]
        raise Unavailable(
            f"What answers at {address} is not a Dask scheduler that lets this machine in. Check the "
            f"address, tcp:// against tls://, and the certificates. Dask says: {cause[0][:200]}"
        ) from None
    try:
        _check_workers(client, address)
        yield client
    finally:
        client.close(timeout=SECONDS_TO_ANSWER)


def describe_cluster(address: str) -> str:
    with connect(address) as client:
        threads = client.nthreads()
    return f"Ready: {count(len(threads), 'worker')} with {count(sum(threads.values()), 'thread')} in all."


def check_ready(address: str) -> None:
    with connect(address):
        pass


def _check_reachable(address: str) -> None:
    """Dask would keep trying until its time was up, and takes a while to import."""
    check_allowed(address)
    place = urlsplit(address)
    try:
        socket.create_connection((place.hostname, place.port or 0), SECONDS_TO_ANSWER).close()
    except OSError as error:
        raise Unavailable(
            f"The scheduler at {address} cannot be reached: {str(error.strerror or error).lower()}. "
            "Start it, correct the address, or leave the scheduler out to work on this machine."
        ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=SECONDS_TO_ANSWER)
    except TimeoutError:
        raise Unavailable(
            f"The scheduler at {address} has no worker. Start one with `dask worker {address}`."
        ) from None
    ours = metadata.version("runoff")
    for worker, theirs in client.run(metadata.version, "runoff", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # that one has just died
            has = f"Runoff {theirs}" if isinstance(theirs, str) else "no Runoff"
            raise Unavailable(f"The worker at {worker} has {has}. Install Runoff {ours} on every worker.")
