"""Simulated books and small tables that tests share."""

from pathlib import Path

import pandas as pd

from benchmarks.books import fixed_book

REFERENCE = Path(__file__).parent / "reference"


def book_with_defaults(defaults, *, loans=700, covariates=4, seed=0):
    book = fixed_book(loans, covariates, seed=seed)
    assert (book["event"] == "default").sum() >= defaults
    return book.drop(book.index[book["event"] == "default"][defaults:])


def awkward_history():
    """Late entry, a gap, an unchanged run of rows, a moving covariate, a first-month event and maturity."""
    rows = [
        ("a", 1, "none", 0.5, 1.0), ("a", 2, "none", 0.5, 1.0), ("a", 3, "prepay", 0.5, 2.0),
        ("b", 4, "none", -1.0, 0.0), ("b", 5, "none", -1.0, 0.0), ("b", 8, "none", -1.0, 0.0),
        ("b", 9, "default", -1.0, 0.0),
        ("c", 1, "default", 2.0, -1.0),
        ("d", 2, "none", 0.1, 0.3), ("d", 3, "none", 0.1, -0.3), ("d", 4, "matured", 0.1, -0.3),
        ("e", 3, "none", -0.4, 0.7), ("e", 4, "none", -0.4, 0.9),
        ("f", 1, "none", 1.2, 0.2), ("f", 2, "prepay", 1.2, 0.2),
    ]  # fmt: skip
    return pd.DataFrame(rows, columns=["loan_id", "age", "event", "score", "spread"])
