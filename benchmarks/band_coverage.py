"""How often a projection's 95% band holds the number of defaults that then happen, over simulated books.

python -m benchmarks.band_coverage [--books 400]

Each book is simulated and fitted afresh. Its open loans are projected, and their futures drawn from the true
parameters as latent times, by code that the projection does not share.
"""

import argparse

import numpy as np
import pandas as pd
from scipy import special

import engine
from benchmarks.books import BASELINES, fixed_book, true_theta
from engine.arrays import Integers, wilson_interval

LOANS, COVARIATES, HORIZON = 1800, 2, 120
DRAWS = 200  # the fewest that a projection takes by default
_FUTURES = 40  # only the first is scored; their mean is the book's true expectation


def future_defaults(loans: pd.DataFrame, random: np.random.Generator) -> Integers:
    x, age, times = loans.filter(regex=r"^x\d").to_numpy(), loans["duration"].to_numpy(), {}
    for cause, (mu, sigma) in BASELINES.items():
        spent = random.standard_exponential((_FUTURES, len(age))) / np.exp(x @ true_theta(cause, COVARIATES))
        log_survival = special.log_ndtr((mu - np.log(age)) / sigma) - spent
        times[cause] = np.exp(mu - sigma * special.ndtri_exp(log_survival))
    return np.sum((times["default"] < times["prepay"]) & (times["default"] <= age + HORIZON), axis=1)


def one_book(seed: int) -> dict[str, float]:
    book = fixed_book(LOANS, COVARIATES, seed=seed)
    panel = engine.read_panel(book)
    run = engine.fit(panel, engine.Spec(holdout=0, sampler=engine.Sampler(seed=seed)))
    spec = engine.ProjectionSpec(horizon=HORIZON, draws=DRAWS, seed=seed)
    band = engine.project(run, panel, spec=spec).totals.loc["defaulted_loans"]
    futures = future_defaults(book[book["event"] == "none"], np.random.default_rng([1, seed]))
    found = {"expected": futures.mean(), "converged": run.converged}
    for name, kind in (
        ("Both together", "total_"),
        ("Chance variation alone", "chance_"),
        ("Parameters alone", ""),
    ):
        found[name] = band[f"{kind}lower"] <= futures[0] <= band[f"{kind}upper"]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=400)
    books = pd.DataFrame([one_book(seed) for seed in range(parser.parse_args().books)])
    expected, converged = books.pop("expected"), books.pop("converged")
    print(f"{len(books)} simulated books of {LOANS:,} loans, over {HORIZON} months")
    print(f"Fits that converged: {converged.sum()}")
    print(f"Defaults to expect: {expected.min():.0f} to {expected.max():.0f} (aim: 50 or more)")
    for name, share in books.mean().items():
        lower, upper = wilson_interval(np.array(share), np.array(len(books)))
        print(f"{name}: covers {share:.2%} ({lower:.1%} to {upper:.1%})")
    print("Aim: 92% to 98%, for both together.")


if __name__ == "__main__":
    main()
