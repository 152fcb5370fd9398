"""A simulated book with a row a loan and known parameters, for benchmarks and tests."""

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
    """Correlated normal covariates x0, x1, ..., of which every fourth is an indicator instead.

    Durations are recorded by the month, unless `exact`.
    """
    random = np.random.default_rng(seed)
    x = 0.9 * random.standard_normal((loans, covariates)) + np.sqrt(0.19) * random.standard_normal((loans, 1))
    x[:, 3::4] = x[:, 3::4] > 0.6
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
