"""The joint model's NUTS against Stan on the reference panel: python -m benchmarks.joint_reference."""

import json
from pathlib import Path

import pandas as pd

import engine
from benchmarks.joint_tables import PAPER

REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
MOST_SHIFT, MOST_SPREAD = 0.2, 0.15


def main() -> None:
    panel = engine.read_panel(REFERENCE / "joint_panel.csv.gz")
    stan = pd.DataFrame(json.loads((REFERENCE / "joint.json").read_text())["parameters"]).T
    stan = stan.drop("baseline.sigma")  # Stan missed its upper tail
    runs = {
        method: engine.fit(
            panel, engine.Spec.from_dict(PAPER | {"model": "joint", "sampler": {"method": method}})
        )
        for method in ("laplace", "nuts")
    }
    for method, run in runs.items():
        summary = engine.summarize(run)
        shift = ((summary["mean"] - stan["mean"]) / stan["sd"]).abs().max()
        spread = (summary["sd"] / stan["sd"] - 1).abs().max()
        sigma = summary.loc["baseline.sigma"]
        print(
            f"{method}: means within {shift:.2f} sd, sds within {spread:.0%}; "
            f"sigma {sigma['mean']:.4f} ({sigma['sd']:.4f})."
        )
        print(run.info.convergence.verdict())
    if not (run.converged and shift < MOST_SHIFT and spread < MOST_SPREAD):
        raise SystemExit(f"NUTS is not within {MOST_SHIFT} sd and {MOST_SPREAD:.0%} of Stan.")


if __name__ == "__main__":
    main()
