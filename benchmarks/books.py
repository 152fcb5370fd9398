"""Simulated books with known parameters, for benchmarks and tests."""

import numpy as np
import pandas as pd
from scipy import special

from engine.arrays import Floats

BASELINES = {"prepay": (4.0, 1.0), "default": (6.3, 1.4)}


def true_theta(cause: str, covariates: int) -> Floats:
    return 0.4 * np.cos(
        np.arange(covariates) * (1.0 if cause == "prepay" else 2.3) + (cause == "default") * np.pi
    )


def fixed_book(loans: int, covariates: int, *, seed: int = 0, exact: bool = False) -> pd.DataFrame:
    """A row a loan, with correlated normal covariates x0, x1, ..., of which every fourth is an indicator
    instead.

    Durations are recorded by the month, unless `exact`.
    """
    random = np.random.default_rng(seed)
    x = _fixed_covariates(loans, covariates, random)
    times = {"none": random.integers(12, 145, loans).astype(float)}
    for cause, (mu, sigma) in BASELINES.items():
        cumulative = random.standard_exponential(loans) / np.exp(x @ true_theta(cause, covariates))
        times[cause] = np.exp(mu - sigma * special.ndtri_exp(-cumulative))
    ends = pd.DataFrame(times)
    duration = ends.min(axis=1)
    leading = {
        "loan_id": np.arange(1, loans + 1),
        "duration": duration if exact else np.ceil(duration).astype(int),
        "event": ends.idxmin(axis=1),
    }
    return pd.DataFrame(leading | {f"x{column}": x[:, column].round(4) for column in range(covariates)})


def moving_book(loans: int, fixed: int, moving: int, *, seed: int = 0) -> pd.DataFrame:
    """A row a loan-month, about 50 a loan. The last covariates wander, each loan's its own way."""
    random = np.random.default_rng(seed)
    x = np.hstack([_fixed_covariates(loans, fixed, random), random.standard_normal((loans, moving))]).round(4)
    followed, loan, months = random.integers(37, 145, loans), np.arange(loans), []
    for age in range(1, 145):
        x[:, fixed:] = (0.98 * x[:, fixed:] + 0.2 * random.standard_normal((len(x), moving))).round(4)
        prepay, default = (
            -np.diff(special.log_ndtr((mu - np.log([age - 1 + 1e-12, age])) / sigma))
            * np.exp(x @ true_theta(cause, fixed + moving))
            for cause, (mu, sigma) in BASELINES.items()
        )
        ends = random.standard_exponential(len(x)) < prepay + default
        event = ends * (1 + (random.random(len(x)) * (prepay + default) < default))
        months.append(
            pd.DataFrame(x, copy=True).add_prefix("x").assign(loan_id=loan + 1, age=age, event=event)
        )
        stays = ~ends & (followed[loan] > age)
        x, loan = x[stays], loan[stays]
    book = pd.concat(months).sort_values(["loan_id", "age"], ignore_index=True)
    return book.assign(event=pd.Categorical.from_codes(book["event"], ["none", *BASELINES]))


def _fixed_covariates(loans: int, covariates: int, random: np.random.Generator) -> Floats:
    x = 0.9 * random.standard_normal((loans, covariates)) + np.sqrt(0.19) * random.standard_normal((loans, 1))
    x[:, 3::4] = x[:, 3::4] > 0.6
    return x
