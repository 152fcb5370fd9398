"""The manual's results on real loan files: python -m benchmarks.real_files FOLDER [PART...].

The files are not shipped. FOLDER holds a folder for each: auto, dcr, fannie-2017q1 and lending-club.
Every figure is read from the command's JSON, in a new workspace.
"""

import argparse
import json
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import engine
from benchmarks.measure import RUNOFF, measure
from engine.data.smm import observe_smm

MAPPINGS = Path(__file__).parents[1] / "docs" / "mappings.md"
ENDING_SPLITS: dict[str, list[list[str]]] = {"dcr": [[], ["--cutoff", "32"]], "lending-club": [[]]}
CURTAILMENT_CUTOFFS = {"fannie-2017q1": "2019-12", "auto": "2019-06"}
CURTAILMENT_METRICS = ["observed_smm", "predicted_smm", "mrae", "training_mrae", "auc_partial", "auc_full"]


class Book:
    """One real file, imported into a workspace of its own."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.name, self.home = source.name, Path(tempfile.mkdtemp(dir=scratch))
        mapping = ["--mapping", self._write(_wide_mapping())] if self.name == "auto" else []
        counts = self.ask("import", "book", str(source), *mapping)
        print(f"\n== {self.name}: {counts['loans']:,} loans")

    def ask(self, *arguments: str) -> dict[str, Any]:
        home = {"RUNOFF_HOME": str(self.home / "workspace")}
        return dict(json.loads(measure([*RUNOFF, *arguments, "--json"], home).output))

    def fit(self, model: str) -> str:
        fitted = self.ask("fit", "book", self._write(f'model = "{model}"'))
        least = pd.DataFrame(fitted["parameters"]).loc["ess_bulk"].astype(float).min()
        print(f"{model}: converged {fitted['converged']}, least bulk ESS {least:,.0f}")
        return str(fitted["run"])

    def compare(self, run: str, *options: str) -> dict[str, pd.DataFrame]:
        answer = self.ask("compare", run, "--challengers", *options)
        print(f"Measured on {answer.pop('measured_on')}.", *answer.pop("warnings"), sep="\n")
        return {name: pd.DataFrame(rows) for name, rows in answer.items() if isinstance(rows, list)}

    def _write(self, toml: str) -> str:
        path = self.home / "settings.toml"
        path.write_text(toml, encoding="utf-8")
        return str(path)


def _wide_mapping() -> str:
    examples = re.findall(r"```toml\n(.*?)```", MAPPINGS.read_text(encoding="utf-8"), re.DOTALL)
    return str(next(each for each in examples if "BAL{n}" in each))


def _league(metrics: pd.DataFrame, shown: list[str]) -> None:
    for cause, rows in metrics[metrics["metric"].isin(shown)].dropna(subset="value").groupby("cause"):
        table = rows.pivot_table("value", index="run", columns=["metric", "horizon"], sort=False)
        print(cause, table.round(5).to_string(), sep="\n")


def endings(folder: Path, scratch: Path) -> None:
    for name, splits in ENDING_SPLITS.items():
        book = Book(folder / name, scratch)
        run = book.fit("competing_risks")
        for options in splits:
            metrics = book.compare(run, *options)["metrics"]
            _league(metrics, ["c_index", "harrell_c", "integrated_brier"])
            clear = metrics[metrics["difference_lower"] * metrics["difference_upper"] > 0]
            clear = clear.loc[
                clear["metric"] == "integrated_brier", ["run", "cause", "horizon", "difference"]
            ]
            print("Integrated Brier scores that differ clearly from the first run's:", clear.to_string())


def behaviour(folder: Path, scratch: Path) -> None:
    for name in ("dcr", "auto"):
        book = Book(folder / name, scratch)
        tables = book.compare(book.fit("joint"), "--folds", "5")
        means = tables["dynamic"].groupby(["cause", "run"], sort=False)[["c_auc", "c_pe"]].mean()
        odds = tables["dynamic_odds"]
        print(
            means.round(5).to_string(),
            odds[odds["run"].str.startswith("Joint")].round(2).to_string(),
            sep="\n",
        )


def curtailments(folder: Path, scratch: Path) -> None:
    for name, cutoff in CURTAILMENT_CUTOFFS.items():
        book = Book(folder / name, scratch)
        census = observe_smm(engine.Workspace(book.home / "workspace").panel("book")).census()
        print(census.drop(columns="source").to_string(index=False))
        run = book.fit("curtailment")
        for options in ([], ["--cutoff", cutoff], ["--folds", "5"]):
            answer = book.ask("validate", run, *options)
            (figures,) = answer["metrics"].values()
            print(f"Measured on {answer['measured_on']}.")
            print({key: round(figures[key], 4) for key in CURTAILMENT_METRICS if key in figures})
            print(
                f"auc_partial from {figures['auc_partial_lower']:.2f} to {figures['auc_partial_upper']:.2f}"
            )
            print("Failed:", [each["check"] for each in answer["findings"] if each["passed"] is False])
        _league(book.compare(run)["metrics"], ["mrae", "log_score"])


PARTS = {part.__name__: part for part in (endings, behaviour, curtailments)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(PARTS)}; left out, all.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part](arguments.folder, Path(scratch))


if __name__ == "__main__":
    main()
