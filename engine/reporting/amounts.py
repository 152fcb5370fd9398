"""Forecasts' numbers in words, with their intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd


def money(value: float) -> str:
    """In the data's own currency, which a file does not name. The suffixes are those of Plotly's axes."""
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M")):
        if abs(value) >= size * 0.9995:
            return f"{value / size:,.{2 if abs(value) < 100 * size else 1}f}{suffix}"
    return f"{value:z,.{0 if abs(value) >= 100 or abs(value) < 0.005 else 2}f}"


def loan_count(value: float) -> str:
    return f"{value:z,.{0 if abs(value) >= 100 or abs(value - round(value)) < 1e-9 else 1}f}"


def years(value: float) -> str:
    return f"{value:z.2f}"


def signed(form: Callable[[float], str]) -> Callable[[float], str]:
    def write(value: float) -> str:
        size = form(abs(value))
        return size if size == form(0) else ("+" if value > 0 else "−") + size

    return write


def span(lower: float, upper: float, form: Callable[[float], str]) -> str:
    return "" if math.isnan(lower) else f"{form(lower)} to {form(upper)}"


def with_span(row: pd.Series, form: Callable[[float], str], name: str = "") -> str:
    """From `mean`, `lower` and `upper`, or from `name` with its `_lower` and `_upper`."""
    mean, lower, upper = row[[name, f"{name}_lower", f"{name}_upper"] if name else ["mean", "lower", "upper"]]
    unbroken = span(lower, upper, form).replace(
        " ", "\N{NO-BREAK SPACE}"
    )  # a narrow cell breaks at the bracket
    return form(mean) + f" ({unbroken})" * bool(unbroken)


def in_sentence(label: str) -> str:
    """A label without its leading capital, unless that begins an abbreviation or a column's own name."""
    first = label.partition(" ")[0].replace("-", "")
    return label[0].lower() + label[1:] if first.isalpha() and first[1:].islower() else label


class Figure(NamedTuple):
    label: str
    form: Callable[[float], str]
    needs: str = ""
    """The hazard without which it is always zero."""
