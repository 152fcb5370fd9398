"""Describe a panel's columns, and split its loans into segments by one of them."""

import numpy as np
import pandas as pd

from engine.data.covariates import MISSING_LEVEL
from engine.data.panel import Column, Panel
from engine.words import amount

MOST_SEGMENTS = 8
_OTHERS = "(all others)"


def describe_columns(panel: Panel) -> pd.DataFrame:
    """A row a column: what it is, how much of it is missing, and its values in brief."""
    rows = []
    for column in panel.info.columns:
        values = panel.values(column.name)
        seen = values.dropna()
        if seen.empty:
            summary = ""
        elif column.kind == "number":
            summary = f"{amount(seen.min())} to {amount(seen.max())}, median {amount(seen.median())}"
        else:
            sizes = _level_sizes(seen)
            summary = f"{len(sizes):,} levels: {', '.join(sizes.index[:4])}{', …' if len(sizes) > 4 else ''}"
        changes = "Moves, lagged" if column.lagged else "Moves" if column.moving else "Fixed"
        rows.append(
            (column.name, column.label, changes, 1 - len(seen) / max(len(values), 1), summary, _use(column))
        )
    return pd.DataFrame(rows, columns=["column", "label", "changes", "missing", "values", "use"])


def distribution(panel: Panel, name: str, most: int = 40) -> pd.DataFrame:
    """`value` and its `share` of the values present. A bin of numbers is given by its middle and `width`."""
    values = panel.values(name).dropna()
    if panel.info.column(name).kind == "category":
        sizes = _level_sizes(values)
        if len(sizes) > most:
            sizes = pd.concat([sizes[: most - 1], pd.Series({_OTHERS: sizes[most - 1 :].sum()})])
    elif values.nunique() <= most:
        sizes = values.value_counts().sort_index()
    else:
        # A few wild values would squeeze the rest into one bin, so the end bins take them in.
        low, high = values.quantile([0.001, 0.999])
        edges = np.linspace(low, high if high > low else low + 1, most + 1)
        if (values == values.round()).all():  # else some bins would hold one more whole number than others
            width = np.ceil((high - low + 1) / most)
            edges = np.arange(np.floor(low), high + width + 1, width) - 0.5
        counts, _ = np.histogram(values.clip(low, high), edges)
        return pd.DataFrame(
            {"value": (edges[1:] + edges[:-1]) / 2, "width": np.diff(edges), "share": counts / len(values)}
        )
    return pd.DataFrame({"value": sizes.index, "share": sizes.to_numpy() / max(len(values), 1)})


def segments(panel: Panel, name: str) -> pd.Series:
    """Each loan's segment, by the value that it was first seen with: a level, or a quartile band."""
    values = panel.earliest([name])[name]
    if panel.info.column(name).kind == "category":
        order = list(_level_sizes(values).index)
        if len(order) > MOST_SEGMENTS - 1:
            order = [*order[: MOST_SEGMENTS - 2], _OTHERS]
        labels = values.astype(object).where(values.isin(order) | values.isna(), _OTHERS)
        return _ordered(labels, order)
    if values.nunique() < MOST_SEGMENTS:
        return _banded(values, values)
    return _banded(values, pd.qcut(values, 4, labels=False, duplicates="drop"))


def vintages(panel: Panel) -> pd.Series:
    """Each loan's year of origination, with neighbouring years joined where there are many."""
    origination, info = panel.loans["origination"], panel.info
    year = origination // info.periods_per_year
    groups = (
        year
        if year.nunique() <= MOST_SEGMENTS
        else pd.qcut(year, MOST_SEGMENTS, labels=False, duplicates="drop")
    )
    if info.calendar == "dates":
        return _banded(year, groups, plain=True)
    return _banded(origination, groups, plain=True)


def _use(column: Column) -> str:
    if column.leak:
        return f"Left out: it {column.leak}"
    if column.behavioural:
        return "On request: it follows the borrower's behaviour"
    return "Default covariate" if column.default else "On request"


def _level_sizes(values: pd.Series) -> pd.Series:
    sizes = values.value_counts()
    sizes.index = sizes.index.astype(str)
    return sizes[sizes > 0].sort_index().sort_values(ascending=False, kind="stable")


def _banded(values: pd.Series, groups: pd.Series, *, plain: bool = False) -> pd.Series:
    """Name each group by the range of its values."""
    spell = "{:.0f}".format if plain else amount
    ranges = values.groupby(groups).agg(["min", "max"])
    names = {
        group: spell(low) if low == high else f"{spell(low)} to {spell(high)}"
        for group, low, high in ranges.itertuples()
    }
    return _ordered(groups.map(names).astype(object), list(names.values()))


def _ordered(labels: pd.Series, order: list[str]) -> pd.Series:
    kind = pd.CategoricalDtype(list(dict.fromkeys([*order, MISSING_LEVEL])))
    return labels.where(labels.notna(), MISSING_LEVEL).astype(kind).cat.remove_unused_categories()
