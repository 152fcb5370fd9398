"""A validation or a comparison in a few tables of words, for each subject that runs forecast."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from engine.reporting import curtailment_checks, metric_tables
from engine.validation.comparison import verdicts
from engine.validation.results import Subject, Validation

League = tuple[pd.DataFrame, pd.DataFrame, str]
"""A row a run in words, which of its cells are best, and the verdict."""


class Digest(NamedTuple):
    metrics: Callable[[Validation], list[pd.DataFrame]]
    leagues: Callable[[pd.DataFrame, str], list[League]]
    """From the table that `compare` gives, and the unit of time."""
    across_folds: tuple[str, ...]
    """The metrics to test across folds."""


def _ending_metrics(validation: Validation) -> list[pd.DataFrame]:
    info = validation.info
    return [metric_tables.metrics_table(validation.metrics, cause, info.unit) for cause in info.causes]


def _ending_leagues(table: pd.DataFrame, unit: str) -> list[League]:
    return [
        (*metric_tables.league_table(table, cause, "c_index", unit), verdict)
        for cause, verdict in verdicts(table, "c_index", unit).items()
    ]


def _curtailment_leagues(table: pd.DataFrame, unit: str) -> list[League]:
    return [
        (*curtailment_checks.league_table(table), " ".join(curtailment_checks.league_verdicts(table, unit)))
    ]


DIGESTS: dict[Subject, Digest] = {
    "endings": Digest(_ending_metrics, _ending_leagues, ("auc", "c_index", "brier")),
    "curtailments": Digest(
        lambda validation: [curtailment_checks.metrics_table(validation)],
        _curtailment_leagues,
        ("log_score", "outcome_brier", "rmse"),
    ),
}
