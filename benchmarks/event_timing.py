"""The bias of each event timing on loans recorded by the month: python -m benchmarks.event_timing.

Each simulated book is fitted with its exact times, and again with them rounded up to the month. The
difference between the posterior modes is the bias of the timing, with next to none of the noise of either.
"""

import argparse

import numpy as np
import pandas as pd

import engine
from benchmarks.books import fixed_book
from engine.inference.devices import choose_device
from engine.inference.mode import find_mode
from engine.models.competing_risks.density import CauseDensity
from engine.models.competing_risks.model import CompetingRisks
from engine.models.fitting import plan


def estimates(panel: engine.Panel, timing: str) -> pd.DataFrame:
    """Each parameter's `mode` and `sd`, and each cause's net chance by month 12 for a loan with x = 0."""
    model, training = plan(
        panel, engine.Spec.from_dict({"standardize": False, "holdout": 0, "event_timing": timing})
    )
    assert isinstance(model, CompetingRisks)
    tables = []
    for cause, density in model.densities(panel, training, choose_device("cpu")).items():
        assert isinstance(density, CauseDensity)
        mode = find_mode(density)
        values = density.constrain(np.vstack([mode.position, mode.position + 1e-3 * mode.factor.T]))
        found = dict(zip(density.parameters, values.T, strict=True))
        found[f"{cause} by month 12"] = -np.expm1(
            -model.cumulative_baseline(found, cause, np.array([12.0]))[0]
        )
        table = pd.DataFrame(found).T.to_numpy()
        sd = np.linalg.norm(table[:, 1:] - table[:, :1], axis=1) / 1e-3
        tables.append(pd.DataFrame({"mode": table[:, 0], "sd": sd}, index=list(found)))
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loans", type=int, default=100_000)
    parser.add_argument("--books", type=int, default=5)
    arguments, books = parser.parse_args(), []
    for seed in range(arguments.books):
        timed, monthly = (
            engine.read_panel(fixed_book(arguments.loans, 2, seed=seed, exact=each)) for each in (True, False)
        )
        exact = estimates(timed, "end")
        books.append(
            exact.assign(
                **{each: estimates(monthly, each)["mode"] - exact["mode"] for each in ("mid", "end")}
            )
        )
    by_name = pd.concat(books).groupby(level=0, sort=False)
    table, errors = by_name.mean(), by_name.sem()
    for timing in ("mid", "end"):
        table[f"{timing} in sds"] = table[timing] / table["sd"]
        table[f"{timing} error in sds"] = errors[timing] / table["sd"]
    print(f"The mean of {arguments.books} simulated books of {arguments.loans:,} loans")
    print(table.to_string(float_format="{:.5f}".format))


if __name__ == "__main__":
    main()
