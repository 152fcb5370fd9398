"""A real Dask scheduler and workers, as processes on this machine that listen on loopback alone."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from distributed import Client

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_TO_START = 120


class Loopback:
    def __init__(self, folder: Path) -> None:
        self._folder, self.workers = folder, list[subprocess.Popen[bytes]]()
        self._file = folder / "scheduler.json"
        own = ["--port", "0", "--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._start("scheduler", own)

    @property
    def address(self) -> str:
        deadline = time.monotonic() + _SECONDS_TO_START
        while True:
            try:
                return str(json.loads(self._file.read_text())["address"])
            except (OSError, ValueError):
                if time.monotonic() > deadline or self.scheduler.poll() is not None:
                    raise
                time.sleep(0.05)

    def add_workers(self, number: int, memory_gb: float = 0) -> None:
        """Each has one thread, and no nanny to bring it back if it is killed."""
        own = ["--nthreads", "1", "--no-nanny", "--memory-limit", str(int(memory_gb * 1e9))]
        own += ["--local-directory", str(self._folder), "--dashboard-address", "127.0.0.1:0"]
        self.workers = [each for each in self.workers if each.poll() is None]
        self.workers += [self._start("worker", own) for _ in range(number)]
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=_SECONDS_TO_START)

    def _start(self, role: str, own: Sequence[str]) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        with (self._folder / f"{role}.log").open("ab") as log:
            return subprocess.Popen(
                [*command, "--scheduler-file", str(self._file), *own],
                stdout=log,
                stderr=log,
                env=os.environ | _ONE_THREAD,
            )


@contextmanager
def loopback(folder: Path, workers: int, memory_gb: float = 0) -> Iterator[Loopback]:
    cluster = Loopback(folder)
    try:
        cluster.add_workers(workers, memory_gb)
        yield cluster
    finally:
        for process in [*cluster.workers, cluster.scheduler]:
            process.kill()
            process.wait()
