"""What is usual in a data set: worked out from its loans, or as recorded if it came without them."""

from typing import Any

import numpy as np
import pandas as pd

from engine.data.interest import are_percentages
from engine.data.norms import BookNorms, ColumnNorms, Norms
from engine.data.panel import Panel
from engine.forecast.scenario import LONGEST_HORIZON

_MOST_VALUES = 200_000
_DIGITS = 4


def book_norms(panel: Panel) -> BookNorms:
    if panel.info.norms:
        return panel.info.norms.book
    loans = panel.loans
    terms = loans["term"][loans["term"].between(1, LONGEST_HORIZON)]
    return BookNorms(
        last_period=_known(np.ceil(loans["origination"] + loans["exit"]).max()),
        commonest_term=round(terms.mode()[0]) if len(terms) else None,
        usual_terms=_usual(loans["term"]),
    )


def column_norms(panel: Panel, name: str) -> ColumnNorms:
    if panel.info.norms:
        return panel.info.norms.columns[name]
    loans, values = panel.loans, panel.latest([name])[name]
    seen, began = (loans["origination"] + loans["exit"]).fillna(0), loans["origination"].fillna(0)
    return ColumnNorms(
        median=_median(values),
        current=_median(values[seen == seen.max()]),
        recent=_median(values[began >= began.quantile(0.95)]),
        usual=_usual(values[values > 0]),
        percentages=are_percentages(values.to_numpy()),
    )


def spread_of(panel: Panel, name: str) -> pd.Series:
    """Enough of a number column's values to show its range."""
    if panel.info.norms:
        return pd.Series(panel.info.norms.deciles[name], dtype=float)
    values = panel.values(name)
    return values.iloc[:: max(-(-len(values) // _MOST_VALUES), 1)]


def norms_of(panel: Panel) -> Norms:
    """Rounded, so that a column of account numbers gives none of them away."""
    names = [column.name for column in panel.info.columns if column.kind == "number"]
    spreads = {name: spread_of(panel, name).dropna() for name in names}
    return Norms(
        book=book_norms(panel),
        columns={name: ColumnNorms(**_rounded(dict(column_norms(panel, name)))) for name in names},
        deciles={
            name: _rounded(values.quantile(np.linspace(0, 1, 11), interpolation="lower").dropna().tolist())
            for name, values in spreads.items()
        },
    )


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value


def _known(value: float) -> float | None:
    return None if pd.isna(value) else float(value)


def _median(values: pd.Series) -> float | None:
    return float(values.median()) if values.notna().any() else None


def _usual(values: pd.Series) -> tuple[float, float] | None:
    return (float(values.quantile(0.01)), float(values.quantile(0.99))) if values.notna().any() else None
