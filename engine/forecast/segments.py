"""A book's risk by segment of every column, and how concentrated it is."""

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.data.covariates import MISSING_LEVEL
from engine.data.panel import Column
from engine.forecast.flows import LOAN_FIGURES
from engine.forecast.holdings import Book
from engine.words import amount

_MOST_LEVELS = 30
_BANDS = 5
_OTHERS = "(all others)"
_LOSSES = ("loss_year", "loss")


class Segments:
    """Sums each loan's figures into its segment of every column, draw by draw."""

    def __init__(self, book: Book, balance: Floats) -> None:
        self._book, self._balance = book, balance
        year, age = book.info.periods_per_year, Column(name="", label="Loan age (years)", kind="number")
        found = [(age, pd.Series(np.floor(book.age / year)))]
        found += [(column, book.values[column.name]) for column in book.columns if not column.log_of]
        self._cuts = [(column, *_cut(column, values, balance * book.weight)) for column, values in found]
        self._sums: list[Floats] = []

    def add(self, loans: Integers, figures: Floats) -> None:
        """`figures` is (loan, figure, draw)."""
        flat = figures.reshape(len(loans), -1)
        self._sums = self._sums or [np.zeros((len(names), flat.shape[1])) for _, _, names in self._cuts]
        for sums, (_, codes, names) in zip(self._sums, self._cuts, strict=True):
            sums += ((codes[loans] == np.arange(len(names))[:, None]) * self._book.weight[loans]) @ flat

    def table(self, severity: float) -> pd.DataFrame:
        """A row a segment of each `column`. Chances are means over its loans, and losses are sums."""
        tables, weight = [], self._book.weight
        for sums, (column, codes, names) in zip(self._sums, self._cuts, strict=True):
            loans = np.bincount(codes, weight, len(names))
            table = {"column": column.name, "label": column.label, "segment": names, "loans": loans}
            table["balance"] = np.bincount(codes, weight * self._balance, len(names))
            by_figure = sums.reshape(len(names), len(LOAN_FIGURES), -1).transpose(1, 0, 2)
            for name, draws in zip(LOAN_FIGURES, by_figure, strict=True):
                scaled = draws * severity if name in _LOSSES else draws / np.maximum(loans, 1e-300)[:, None]
                table |= dict(zip((name, f"{name}_lower", f"{name}_upper"), band(scaled), strict=True))
            tables.append(pd.DataFrame(table)[loans > 0])
        return pd.concat(tables, ignore_index=True)


def _cut(column: Column, values: pd.Series, size: Floats) -> tuple[Integers, list[str]]:
    """Each loan's segment, and their names: the largest levels, or bands with equally many loans."""
    if column.kind == "category":
        codes, levels = pd.factorize(values.astype(object).where(values.notna(), MISSING_LEVEL))
        order = np.argsort(-np.bincount(codes, size), kind="stable")
        names = [str(level) for level in levels[order[:_MOST_LEVELS]]] + [_OTHERS]
        return np.minimum(np.argsort(order), len(names) - 1)[codes].astype(np.int8), names
    numbers = values.to_numpy(dtype=float, na_value=np.nan)
    seen = np.sort(numbers[~np.isnan(numbers)])
    lows = np.unique(seen)
    if len(lows) > 2 * _BANDS:
        lows = np.unique(seen[np.arange(_BANDS) * len(seen) // _BANDS])
    highs = seen[np.append(np.searchsorted(seen, lows[1:]), len(seen))[: len(lows)] - 1]
    names = [
        amount(low) + f" to {amount(high)}" * bool(high > low) for low, high in zip(lows, highs, strict=True)
    ]
    if lows.tolist() == [0, 1] and column.name:
        names = ["No", "Yes"]
    codes = np.where(np.isnan(numbers), len(lows), np.searchsorted(lows, numbers, side="right") - 1)
    return codes.astype(np.int8), [*names, MISSING_LEVEL]


def concentration(loans: pd.DataFrame, figure: str) -> pd.DataFrame:
    """With the loans in order of what they add to `figure`: the share of it that each share of them makes."""
    ordered = loans.sort_values(figure, ascending=False)
    weight = ordered["weight"].to_numpy()
    of_loans, of_figure = (np.append(0, np.cumsum(each)) for each in (weight, weight * ordered[figure]))
    shares = np.linspace(0, 1, 201)
    made = np.interp(shares * of_loans[-1], of_loans, of_figure) / max(of_figure[-1], 1e-300)
    return pd.DataFrame({"share_of_loans": shares, "share": made})


def effective_number(sizes: pd.Series, weight: pd.Series | float = 1.0) -> float:
    """The number of equal parts that would be as concentrated: one over the Herfindahl index."""
    return float((weight * sizes).sum() ** 2 / max((weight * sizes**2).sum(), 1e-300))
