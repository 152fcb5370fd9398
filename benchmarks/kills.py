"""Kill `runoff fit` again and again, at seeded moments, for every model and sampler.

Each fit must end with the very draws of one that was left alone. It also times what checkpoints cost.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import engine
from benchmarks.books import fixed_book
from benchmarks.measure import RUNOFF, describe_machine, measure
from engine.inference.journal import keeping
from engine.workspace.jobs import statuses

# Each book with its share of the loans.
BOOKS: dict[str, tuple[Callable[[int], pd.DataFrame], float]] = {
    "competing_risks": (partial(fixed_book, covariates=4), 1.0),
    "curtailment": (partial(engine.simulate_book, model="curtailment"), 0.02),
    "joint": (partial(engine.simulate_book, model="joint"), 0.02),
}
FITS = [
    ("competing_risks", "independence", 10_000),
    ("competing_risks", "nuts", 500),
    ("competing_risks", "gibbs", 500),
    ("curtailment", "independence", 10_000),
    ("curtailment", "nuts", 200),
    ("joint", "laplace", 2000),
    ("joint", "nuts", 100),
]


def study(
    workspace: engine.Workspace, model: str, sampler: engine.Sampler, kills: int, seed: int
) -> tuple[object, ...]:
    (spec := workspace.folder / "spec.toml").write_text(engine.Spec(model=model, sampler=sampler).to_toml())
    command, home = [*RUNOFF, "fit", model, str(spec), "--json"], {"RUNOFF_HOME": str(workspace.folder)}
    unbroken, random = measure(command, home), np.random.default_rng(seed)
    expected, landed = workspace.run(json.loads(unbroken.output)["run"]).posterior, 0
    stored = workspace.runs()
    # By the job's own progress, so that the kills fall all through the fit however fast it is.
    for share in np.sort(random.uniform(0, 0.9, kills)):
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, env=os.environ | home, stdout=quiet, stderr=quiet) as process:
            while process.poll() is None and not any(
                status.under_way and status.done >= share for status in statuses(workspace).values()
            ):
                time.sleep(0.02)
            time.sleep(random.uniform(0, 0.05))
            process.kill()
        if workspace.runs() == stored:
            assert [status.state for status in statuses(workspace).values()] == ["interrupted"]
            landed += 1
        stored = workspace.runs()
        assert not stored.faults
    kept = sum(path.stat().st_size for path in workspace.folder.glob("checkpoints/*"))
    last = measure(command, home)
    np.testing.assert_equal(vars(workspace.run(json.loads(last.output)["run"]).posterior), vars(expected))
    return (
        model,
        sampler.method,
        landed,
        f"{unbroken.seconds:.1f}",
        f"{last.seconds:.1f}",
        f"{kept / 1e6:.1f}",
    )


def time_journal(panel: engine.Panel, folder: Path, repeats: int = 7) -> None:
    seconds: dict[bool, list[float]] = {False: [], True: []}
    for repeat in range(repeats):
        seconds[False].append(engine.fit(panel).info.seconds)
        with keeping(folder / f"timed-{repeat}.journal"):
            seconds[True].append(engine.fit(panel).info.seconds)
    without, kept = map(statistics.median, seconds.values())
    print(f"A default fit, imports apart: {without:.3f} s without a journal and {kept:.3f} s with one")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=20_000)
    parser.add_argument("--kills", type=int, default=8)
    parser.add_argument("--only", help="A model or a method.")
    options = parser.parse_args()
    print(f"{describe_machine()}; simulated loans")
    with tempfile.TemporaryDirectory() as folder:
        workspace = engine.Workspace(folder)
        for model, (book, share) in BOOKS.items():
            workspace.add_panel(model, engine.read_panel(book(max(int(share * options.loans), 40))))
        time_journal(workspace.panel("competing_risks"), Path(folder))
        print("| Model | Sampler | Kills | Left alone, s | After the last kill, s | Checkpoint, MB |")
        for seed, (model, method, draws) in enumerate(FITS):
            if options.only in (None, model, method):
                sampler = engine.Sampler.model_validate({"method": method, "draws": draws})
                row = study(workspace, model, sampler, options.kills, seed)
                print(f"| {' | '.join(map(str, row))} |", flush=True)
    print("Every fit ended with the draws of the one that was left alone.")


if __name__ == "__main__":
    main()
