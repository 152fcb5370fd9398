"""Simulated tables of SMM with a known truth, and one fit that tests share."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import engine

TRUTH = {
    "boundary": {"Intercept": 0.9, "x": -0.6, "flag": 0.4},
    "full": {"Intercept": -2.0, "x": 0.5, "flag": 0.0},
    "mean": {"Intercept": -1.2, "x": 0.3, "flag": -0.3},
    "precision": {"Intercept": 1.8, "x": 0.0, "flag": 0.3},
}
BRIEF = engine.Sampler(draws=100, chains=2, method="independence")
"""For tests that need no converged posterior."""


def smm_table(loans=300, months=8, seed=0):
    """Independent months. `noise` and `region` have no effect, and a payoff ends nothing."""
    random = np.random.default_rng(seed)
    fixed = {
        "loan_id": [f"L{number:05}" for number in range(loans)],
        "flag": random.integers(2, size=loans),
        "noise": random.normal(50, 10, loans),
        "region": random.choice(["north", "south"], loans, p=[0.7, 0.3]),
    }
    table = pd.DataFrame(fixed).merge(pd.DataFrame({"age": range(1, months + 1)}), how="cross")
    table["x"] = random.normal(size=len(table))
    coefficients = {f"{part}[{term}]": value for part in TRUTH for term, value in TRUTH[part].items()}
    boundary, full, mean, precision = (each[:, 0] for each in by_hand(coefficients, table))
    at_an_end, paid_off = random.random((2, len(table))) < [boundary, full]
    return table.assign(
        smm=np.where(at_an_end, paid_off, random.beta(mean * precision, (1 - mean) * precision))
    )


def by_hand(coefficients, table):
    """The four parameters, each (row, draw), from coefficients of the unscaled columns."""
    columns = table.assign(Intercept=1.0)
    linear = {
        part: sum(
            np.outer(columns[name[len(part) + 1 : -1]], values)
            for name, values in coefficients.items()
            if name.startswith(f"{part}[")
        )
        for part in TRUTH
    }
    return (
        expit(linear["boundary"]),
        expit(linear["full"]),
        expit(linear["mean"]),
        np.exp(linear["precision"]),
    )


def log_densities_by_hand(coefficients, table):
    """(row, draw), by SciPy."""
    from scipy import stats

    boundary, full, mean, precision = by_hand(coefficients, table)
    y = table[["smm"]].to_numpy()
    at_an_end = (y == 0) | (y == 1)
    size = stats.beta.logpdf(np.where(at_an_end, 0.5, y), mean * precision, (1 - mean) * precision)
    return stats.bernoulli.logpmf(at_an_end, boundary) + np.where(
        at_an_end, stats.bernoulli.logpmf(y == 1, full), size
    )


def spec_of(**keys):
    return engine.Spec(**{"model": "curtailment", "covariates": ["x", "flag"], "standardize": False} | keys)


@cache
def shared_fit():
    """The table, its panel and the true model fitted to four fifths of its loans."""
    table = smm_table(600)
    panel = engine.read_panel(table)
    return table, panel, engine.fit(panel, spec_of())


def held_out(table, run):
    return table["loan_id"].isin(run.tables["holdout"]["loan_id"])
