"""Each model's peak memory beside what Runoff foresaw: python -m benchmarks.fit_memory [MODEL...] [--loans N]

The book is the simulated demo, with the default covariates.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import RUNOFF, describe_machine, measure
from engine.models.memory import fit_memory
from engine.models.registry import MODELS
from engine.models.spec import Spec
from engine.workspace.store import Workspace

_MAKE = (
    "import engine, sys; engine.Workspace().add_panel('book', engine.read_panel(engine.simulate_book(%d)))"
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--loans", type=int, default=20_000)
    options = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        home = {"RUNOFF_HOME": folder}
        measure([sys.executable, "-c", _MAKE % options.loans], home)
        panel, file = Workspace(folder).panel("book"), Path(folder) / "spec.toml"
        print(f"{panel.info.loans:,} simulated loans in {panel.info.rows:,} rows.")
        for model in options.models:
            spec = Spec.from_dict({"model": model, "holdout": 0})
            file.write_text(spec.to_toml())
            fit, foreseen = measure([*RUNOFF, "fit", "book", str(file)], home), fit_memory(panel, spec) / 1e9
            print(
                f"{model}: {fit.peak_gb:.2f} GB in {fit.seconds:.0f} s; foreseen {foreseen:.2f} GB, "
                f"{foreseen / fit.peak_gb:.2f} times as much.",
                flush=True,
            )


if __name__ == "__main__":
    main()
