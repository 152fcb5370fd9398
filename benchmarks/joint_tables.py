"""The joint-model paper's Tables 1 and 2, on simulated loans: python -m benchmarks.joint_tables
[1|2|coverage]."""

import sys

import pandas as pd

import engine
from engine.data.simulate_joint import TRUTH
from engine.reporting.dynamic_charts import fold_table
from engine.validation.dynamic import by_fold, having_dynamics, pairwise_odds

PAPER = {"covariates": ["z"], "outcomes": ["y1", "y2"], "standardize": False, "holdout": 0, "priors": "paper"}
MODELS = {
    "Cox": {"model": "cox_last"},
    "Cox_Lag": {"model": "cox_lag"},
    "JM1": {"model": "joint", "correlation": "by_outcome"},
    "JM2": {"model": "joint"},
}
BOOKS = 40
TABLE_2_LOANS = 2400  # about as many as the paper's bank gave


def recover(loans: int, seed: int) -> tuple[engine.Run, pd.DataFrame]:
    panel = engine.read_panel(engine.simulate_book(loans, model="joint", seed=seed))
    run = engine.fit(panel, engine.Spec.from_dict(PAPER | {"model": "joint", "association": "current_value"}))
    summary = engine.summarize(run).loc[list(TRUTH)]
    return run, summary.assign(covered=pd.Series(TRUTH).between(summary["lower"], summary["upper"]))


def coverage() -> None:
    """One book's misses go together, since its random effects are one draw, so this counts over many."""
    covered = pd.concat([recover(500, seed)[1]["covered"] for seed in range(BOOKS)], axis=1)
    print(f"Over {BOOKS} books of 500 loans, {covered.mean(axis=None):.1%} of the intervals hold the truth.")
    print(covered.mean(axis=1).to_string())


def table_1() -> None:
    columns = {"true": pd.Series(TRUTH)}
    for loans in (500, 1000, 1500):
        run, summary = recover(loans, seed=loans)
        covered = summary["covered"]
        columns[f"{loans:,} loans"] = (
            summary["mean"].map("{:.2f}".format)
            + summary["sd"].map(" ({:.2f})".format)
            + covered.map({True: "", False: " *"})
        )
        print(
            f"{loans:,} loans: {covered.sum()} of {len(covered)} intervals hold "
            f"the truth. {run.info.convergence.verdict()}"
        )
    print("Posterior mean (sd). A star marks a 95% interval that misses.")
    print(pd.DataFrame(columns).to_string())


def table_2() -> None:
    panel = engine.read_panel(engine.simulate_book(TABLE_2_LOANS, model="joint", seed=0))
    folds = engine.ValidationSpec(split="folds", folds=10, horizons=[12])
    validations = {
        name: engine.validate(engine.fit(panel, engine.Spec.from_dict(PAPER | keys)), panel, folds)
        for name, keys in MODELS.items()
    }
    table = fold_table(validations, "prepay")
    print(table.note, table.text.to_string(), sep="\n")
    print(pairwise_odds(by_fold(having_dynamics(validations))).round(2).to_string())
    print(
        *(warning for each in validations.values() for warning in each.warnings if "converged" in warning),
        sep="\n",
    )


if __name__ == "__main__":
    for number in sys.argv[1:] or ("1", "2", "coverage"):
        {"1": table_1, "2": table_2, "coverage": coverage}[number]()
