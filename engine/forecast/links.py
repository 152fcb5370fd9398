"""Derived covariates follow their sources: a new rate moves the incentive, and house prices the current LTV.

They move by the change in the source, so it does not matter whether the importer or the file's author derived
them. Values are arrays with one for each loan, or plain numbers.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.importing.derived import INDICATORS
from engine.data.importing.words import code_key
from engine.data.panel import Column

MARKET_RATE, HOUSE_PRICES = "market_rate", "house_prices"
_KNOWN_BY_NAME = (MARKET_RATE, HOUSE_PRICES, "rate_incentive", "current_ltv", "share_repaid")
_SOURCES = {
    "rate": ("original_rate",),
    "balance": ("original_balance",),
    "payment": ("original_balance",),
    "rate_incentive": ("original_rate", "rate", MARKET_RATE),
    "current_ltv": ("ltv", HOUSE_PRICES, "balance"),
    "share_repaid": ("balance",),
}


def roles(columns: Sequence[Column]) -> dict[str, str]:
    """The number column that has each role. The two markets have a name even where no column holds them."""
    numbers = [column for column in columns if column.kind == "number"]
    named = {each.name: each.name for each in numbers if each.name in _KNOWN_BY_NAME and not each.role}
    markets = {MARKET_RATE: MARKET_RATE, HOUSE_PRICES: HOUSE_PRICES}
    return markets | named | {each.role: each.name for each in numbers if each.role}


def sources_of(columns: Sequence[Column], names: Collection[str]) -> list[str]:
    """All that can move these columns, with the two markets whether or not a column holds them."""
    named, found = roles(columns), []
    for role, sources in _SOURCES.items():
        if named.get(role) in names:
            found += [named[source] for source in sources if source in named]
    for column in columns:
        if column.name in names and (column.log_of or column.name in INDICATORS):
            found += column.sources
    return [name for name in dict.fromkeys(found) if name not in names]


def follow(
    columns: Sequence[Column], before: Mapping[str, Any], changes: Mapping[str, Any]
) -> dict[str, Any]:
    """The changes, with the new values of all that follows from them. A value that is given stands."""
    named, after = roles(columns), dict(changes)

    def ends(role: str) -> tuple[Floats, Floats]:
        name = named.get(role, "")
        return _numbers(before.get(name)), _numbers(after.get(name, before.get(name)))

    def rise(role: str) -> Floats:
        old, new = ends(role)
        return np.nan_to_num(new - old)

    def ratio(role: str) -> Floats:
        old, new = ends(role)
        usable = (old > 0) & (new > 0)
        return np.where(usable, new, 1) / np.where(usable, old, 1)

    def move(role: str, times: Any = 1.0, plus: Any = 0.0) -> None:
        name = named.get(role, "")
        if name in before and name not in changes and np.any((times != 1) | (plus != 0)):
            after[name] = _numbers(before[name]) * times + plus

    move("rate", plus=rise("original_rate"))
    move("balance", ratio("original_balance"))
    move("payment", ratio("original_balance"))
    own_rate = np.where(np.isnan(ends("rate")[0]), rise("original_rate"), rise("rate"))
    move("rate_incentive", plus=own_rate - rise(MARKET_RATE))
    owed: Floats | float = 1.0
    if named.get("balance") in changes:
        owed = ratio("balance") / ratio("original_balance")
    move("current_ltv", ratio("ltv") * owed / ratio(HOUSE_PRICES))
    move("share_repaid", owed, 100 * (1 - owed))
    for column in columns:
        wanted = column.name in before and column.name not in changes
        if wanted and (value := _from_source(column, changes)) is not None:
            after[column.name] = value
    return after


def derive(columns: Sequence[Column], values: Mapping[str, Any], *, new: bool) -> dict[str, Any]:
    """The columns that `values` lack and that follow from them. `new` loans are all at their origination."""
    named = roles(columns)
    given = {role: _numbers(values[name]) for role, name in named.items() if name in values}
    found = {}
    if new:
        starts = {"rate": "original_rate", "balance": "original_balance", "current_ltv": "ltv"}
        found = {role: given[start] for role, start in starts.items() if start in given}
    given = found | given
    if MARKET_RATE in given and (rate := given.get("rate", given.get("original_rate"))) is not None:
        found["rate_incentive"] = rate - given[MARKET_RATE]
    if "balance" in given and "original_balance" in given:
        found["share_repaid"] = 100 * (1 - given["balance"] / _positive(given["original_balance"]))
    derived = {named[role]: value for role, value in found.items() if role in named}
    derived |= {each.name: value for each in columns if (value := _from_source(each, values)) is not None}
    return {name: value for name, value in derived.items() if name not in values}


def _from_source(column: Column, values: Mapping[str, Any]) -> Floats | None:
    """A logarithm or an indicator, if the one column that it is made from is among the values."""
    if len(column.sources) != 1 or column.sources[0] not in values:
        return None
    source = values[column.sources[0]]
    if column.log_of:
        return np.log(_positive(_numbers(source)))
    if column.name not in INDICATORS:
        return None
    _, yes, no = INDICATORS[column.name]
    codes, levels = pd.factorize(np.atleast_1d(np.asarray(source, dtype=object)))
    ones, zeros = set(map(code_key, yes)), None if no is None else set(map(code_key, no))
    keys = [code_key(str(level)) for level in levels]
    flags = [1 if key in ones else 0 if zeros is None or key in zeros else np.nan for key in keys]
    return np.array([*flags, np.nan])[codes].reshape(np.shape(source))


def _numbers(values: Any) -> Floats:
    return np.asarray(np.nan if values is None else values, dtype=float)


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)
