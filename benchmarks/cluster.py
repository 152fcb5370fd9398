"""A fit in pieces, on simulated books: python -m benchmarks.cluster [streamed] [workers]

`streamed` fits a book that is larger than the memory allowed, beside a tenth of it held in memory.
`workers` fits that tenth on one worker and on two, each pinned to a core, and extrapolates from that.
The books have 12 fixed covariates and 3 that move. It needs Linux.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil
from distributed import Client

from benchmarks.books import BASELINES, true_theta
from benchmarks.loopback import loopback
from benchmarks.measure import RUNOFF, Measurement, describe_machine, measure

CAP_GB = 4
AIM = 1.7
FAR_ROWS, FAR_CORES = 3e9, 256
_SPEC = "holdout = 0\nstandardize = false\n"
_WRITE = """
import sys
from benchmarks.books import moving_book
loans, seed = int(sys.argv[1]), int(sys.argv[2])
book = moving_book(loans, 12, 3, seed=seed)
book["loan_id"] += seed * loans
book.to_parquet(sys.argv[3], index=False)
"""


class Bench:
    def __init__(self, folder: Path, loans: int) -> None:
        self.folder, self.loans, self.missed = folder, loans, list[str]()
        self.home = {"RUNOFF_HOME": str(folder / "home")}
        self.rows = self._import("tenth", 1)
        self.in_memory, self.reference = self._fit("In memory", "tenth", self.rows)

    def streamed(self) -> None:
        rows = self._import("whole", 10)
        fit, found = self._fit("Streamed", "whole", rows, cap=True)
        print(f"  A row costs {fit.seconds / rows / (self.in_memory.seconds / self.rows):.2f} times as much.")
        gaps = [
            abs(found[f"{cause}.theta[x{at}]"]["mean"] - true)
            for cause in BASELINES
            for at, true in enumerate(true_theta(cause, 15))
        ]
        print(f"  Every coefficient is within {max(gaps):.4f} of the truth.")
        self.missed += ["the memory cap"] * (fit.peak_gb > CAP_GB)

    def workers(self) -> None:
        seconds = {}
        for number in (1, 2):
            (folder := self.folder / f"dask-{number}").mkdir()
            with loopback(folder, number) as cluster:
                for core, worker in zip(sorted(os.sched_getaffinity(0)), cluster.workers, strict=False):
                    for thread in psutil.Process(worker.pid).threads():
                        os.sched_setaffinity(thread.id, {core})
                idle, before = _use(cluster.workers), _loopback_bytes()
                fit, found = self._fit(f"On {number} of the workers", "tenth", self.rows, cluster.address)
                sent, busy = _loopback_bytes() - before, _use(cluster.workers) - idle
                with Client(cluster.address, set_as_default=False) as client:
                    done = client.run(lambda dask_worker: dask_worker.state.executed_count)
            gap = max(
                abs(found[name]["mean"] - each["mean"]) / each["sd"] for name, each in self.reference.items()
            )
            print(f"  Every mean is within {gap:.1e} posterior sd of the fit in memory.")
            print(
                f"  The workers ran {sum(done.values())} tasks in {busy:.0f} core-seconds, "
                f"and {sent / 1e6:.0f} MB moved."
            )
            self.missed += ["the posterior"] * (gap > 0.02)
            seconds[number] = fit.seconds
            if number == 1:
                a_row, own = busy / self.rows, (fit.seconds - busy) / self.rows
        print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one (aim: {AIM}).")
        self.missed += ["the gain from a second worker"] * (seconds[1] / seconds[2] < AIM)
        print(
            f"A row costs workers {a_row * 1e6:.1f} core-microseconds ({own * 1e6:.1f} more passed on the "
            f"coordinator alone) and {sent / self.rows:.0f} bytes. An estimate for {FAR_ROWS:,.0f} rows: "
            f"{a_row * FAR_ROWS / 3600:.1f} core-hours, or {a_row * FAR_ROWS / FAR_CORES / 60:.1f} min on "
            f"{FAR_CORES} cores, and {sent / self.rows * FAR_ROWS / 1e9:.0f} GB moved."
        )

    def _import(self, name: str, files: int) -> int:
        paths = [self.folder / f"simulated-{seed}.parquet" for seed in range(files)]
        for seed, path in enumerate(paths):
            if not path.exists():
                measure([sys.executable, "-c", _WRITE, str(self.loans), str(seed), str(path)])
        made = measure([*RUNOFF, "import", name, *map(str, paths), "--json"], self.home)
        rows = int(json.loads(made.output)["rows"])
        print(f"Imported {rows:,} rows in {made.seconds:.0f} s and {made.peak_gb:.2f} GB.", flush=True)
        return rows

    def _fit(
        self, title: str, name: str, rows: int, scheduler: str = "", *, cap: bool = False
    ) -> tuple[Measurement, dict[str, Any]]:
        (spec := self.folder / "spec.toml").write_text(
            _SPEC + f'scheduler = "{scheduler}"\n' * bool(scheduler)
        )
        limit = {"RUNOFF_MEMORY_GB": str(CAP_GB)} if cap else {}
        fit = measure([*RUNOFF, "fit", name, str(spec), "--json"], self.home | limit)
        run = json.loads(fit.output)
        ess = min(each["ess_bulk"] for each in run["parameters"].values())
        print(
            f"{title}: {rows:,} rows, {fit.seconds:.1f} s, {fit.peak_gb:.2f} GB, least ESS {ess:,.0f}.",
            flush=True,
        )
        self.missed += [f"convergence ({title})"] * (not run["converged"])
        return fit, run["parameters"]


def _use(workers: list[Any]) -> float:
    return sum(sum(psutil.Process(worker.pid).cpu_times()[:2]) for worker in workers)


def _loopback_bytes() -> int:
    return psutil.net_io_counters(pernic=True)["lo"].bytes_sent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="Of streamed and workers; left out, both.")
    parser.add_argument("--loans", type=int, default=110_000, help="In a tenth of the book.")
    options = parser.parse_args()
    if stray := set(options.parts) - {"streamed", "workers"}:
        parser.error(f"there is no part {min(stray)!r}")
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options.loans)
        for part in options.parts or ("workers", "streamed"):
            getattr(bench, part)()
    if bench.missed:
        raise SystemExit(f"Missed: {'; '.join(bench.missed)}.")


if __name__ == "__main__":
    main()
