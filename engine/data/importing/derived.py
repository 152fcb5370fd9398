"""Covariates made from the columns that have a role. Each uses only what was known at its moment."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from engine.data.importing.balance_ratio import balance_ratio
from engine.data.importing.mapping import TERM_KEYS, ColumnSettings, Mapping
from engine.data.importing.names import finder
from engine.data.importing.words import code_key
from engine.data.panel import Column, Role
from engine.data.past import BALANCE_RATIO
from engine.errors import RunoffError

if TYPE_CHECKING:
    from engine.data.importing.columns import Reader
    from engine.data.importing.known import Known
    from engine.data.importing.macro import Series

# From Nolo's "Chart: Judicial v. Nonjudicial Foreclosures", by the process that each state mostly uses:
# nolo.com/legal-encyclopedia/chart-judicial-v-nonjudicial-foreclosures.html
JUDICIAL_STATES = "CT DE DC FL HI IL IN IA KS KY LA ME NJ NM NY ND OH OK PA SC VT WI"
OTHER_STATES = "AL AK AZ AR CA CO GA ID MD MA MI MN MS MO MT NE NV NH NC OR RI SD TN TX UT VA WA WV WY"
_OWNER = {"p", "owner", "owner occupied", "primary", "primary residence", "principal", "principal residence"}
_SINGLE_FAMILY = {"sf", "sfr", "single family"}
INDICATORS: dict[str, tuple[Role, Collection[str], Collection[str] | None]] = {
    "owner_occupied": ("occupancy", _OWNER, None),
    "single_family": ("property_type", _SINGLE_FAMILY, None),
    "judicial_state": ("state", JUDICIAL_STATES.split(), OTHER_STATES.split()),
}
"""The role that each is read from, the levels that give 1, and those that give 0 (None: all others)."""

_DESCRIPTIONS: dict[str, dict[str, Any]] = {
    "log_balance": {"label": "Log of original balance", "log_of": "Original balance"},
    "owner_occupied": {"label": "Owner-occupied"},
    "single_family": {"label": "Single-family"},
    "judicial_state": {"label": "Judicial-foreclosure state"},
    "share_repaid": {"label": "Share of balance repaid", "unit": "points", "step": 10, "behavioural": True},
    BALANCE_RATIO: {"label": "Cumulative balance ratio", "step": 1, "behavioural": True},
    "months_current": {"label": "Months current in the past 12", "step": 1, "behavioural": True},
    "months_30_late": {"label": "Months 30 days late in the past 12", "step": 1, "behavioural": True},
    "months_60_late": {"label": "Months 60 days late in the past 12", "step": 1, "behavioural": True},
    "rate_incentive": {"label": "Rate incentive", "unit": "percentage points", "step": 1, "default": True},
    "current_ltv": {"label": "Current loan-to-value", "unit": "points", "step": 10, "default": True},
}
DERIVED_NAMES = tuple(_DESCRIPTIONS)

Make = Callable[["Known"], np.ndarray]


@dataclass(frozen=True)
class Derived:
    column: Column
    make: Make
    """Gives a value a moment if the column is `moving`, and else a value a loan."""


def derivable(names: Iterable[str]) -> list[str]:
    """The derived columns that the files do not hold themselves, in any letter case or spacing."""
    find = finder(names)
    return [name for name in DERIVED_NAMES if not find(name)]


def derivations(mapping: Mapping, readers: "dict[str, Reader]", series: "dict[str, Series]") -> list[Derived]:
    found, lacking = [], derivable([*readers, *series])
    for name, moving, sources, make in _recipes(mapping, readers, series):
        if name in lacking and mapping.column(name).keep is not False:
            values = {"default": False} | _DESCRIPTIONS[name]
            column = Column(name=name, kind="number", moving=moving, lagged=moving, sources=sources, **values)
            found.append(Derived(column, make))
    return found


def _recipes(
    mapping: Mapping, readers: "dict[str, Reader]", series: "dict[str, Series]"
) -> Iterator[tuple[str, bool, list[str], Make]]:
    def holding(kind: str) -> dict[str, str]:
        kinds = {name: reader.kind for name, reader in readers.items()} | dict.fromkeys(series, "number")
        return {
            each.role: name for name, each in mapping.columns.items() if each.role and kinds.get(name) == kind
        }

    numbers, categories = holding("number"), holding("category")
    original, balance = numbers.get("original_balance"), numbers.get("balance")
    if balance and mapping.column(balance).leak:
        balance = None
    if original:
        yield "log_balance", False, [original], lambda known: np.log(_positive(known.first(original)))

    for name, (role, yes, no) in INDICATORS.items():
        if (source := categories.get(role)) and (make := _indicator(readers[source], yes, no)):
            yield name, False, [source], make

    def share_left(known: "Known") -> np.ndarray:
        if not (original and balance):
            return np.ones(len(known.moment_loan))
        batch, amount = known.histories.batch, _positive(known.first(original))
        # While a balance is masked, the last one known stands.
        rows = batch.rows(balance)
        latest = np.maximum.accumulate(np.where(np.isnan(rows), -1, np.arange(len(rows))))
        carried = np.where(latest >= batch.first_rows()[batch.loan], rows[latest], amount[batch.loan])
        return known.timed(carried, mapping.column(balance)) / amount[known.moment_loan]

    if original and balance:
        yield "share_repaid", True, [balance, original], lambda known: 100 * (1 - share_left(known))

    if mapping.unit == "month" and (late := mapping.months_late or mapping.days_late):
        for months, name in enumerate(("months_current", "months_30_late", "months_60_late")):
            yield name, True, [late], _months_in_past_year(late, months, 30 if mapping.days_late else 1)

    rates = [numbers[role] for role in ("rate", "original_rate") if role in numbers]
    if rates and balance and mapping.named(*TERM_KEYS) and not mapping.column(balance).fixed:
        year, period_end = 4 if mapping.unit == "quarter" else 12, bool(mapping.column(balance).period_end)
        if mapping.wide or mapping.named("age", "date", "stop"):  # else a loan has one balance
            make = partial(
                balance_ratio, balance=balance, rates=rates, periods_per_year=year, period_end=period_end
            )
            yield BALANCE_RATIO, True, [balance, rates[0]], make

    if rates and (market := numbers.get("market_rate")):
        yield "rate_incentive", True, [rates[0], market], _incentive(rates, market)

    if (ltv := numbers.get("ltv")) and (prices := numbers.get("house_prices")) in series:
        index = series[prices]

        def current_ltv(known: "Known") -> np.ndarray:
            at_origination = index.at(known, np.zeros(len(known.moment_loan)))
            growth = _positive(known.moments(index.name)) / _positive(at_origination)
            return known.first(ltv)[known.moment_loan] * share_left(known) / growth

        yield (
            "current_ltv",
            True,
            [ltv, index.name, *([balance, original] if original and balance else [])],
            current_ltv,
        )


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)


def _indicator(reader: "Reader", yes: Collection[str], no: Collection[str] | None) -> Make | None:
    """1 for the levels in `yes`, and 0 for those in `no` or, without it, for all others."""
    ones, zeros = set(map(code_key, yes)), set(map(code_key, reader.levels if no is None else no))
    keys = [code_key(level) for level in reader.levels]
    if not ones.intersection(keys) and (no is None or not zeros.intersection(keys)):
        return None
    values = np.array([*(1 if key in ones else 0 if key in zeros else np.nan for key in keys), np.nan])
    return lambda known: values[np.nan_to_num(known.first(reader.name), nan=-1).astype(int)]


def _months_in_past_year(name: str, months_late: int, per_month: int) -> Make:
    def make(known: "Known") -> np.ndarray:
        late = known.histories.batch.rows(name)
        hits = (late >= months_late * per_month) & (late < (months_late + 1) * per_month)
        totals = np.concatenate([[0.0], np.cumsum(hits)])
        return known.timed(totals[1:] - totals[known.year_starts], ColumnSettings(period_end=True, initial=0))

    return make


def _incentive(rates: list[str], market: str) -> Make:
    def make(known: "Known") -> np.ndarray:
        rate, offered = known.moments(rates[0]), known.moments(market)
        rate = np.where(np.isnan(rate), known.moments(rates[-1]), rate)
        both = (rate > 0) & (offered > 0)
        if both.any() and not 1 / 30 < np.median(rate[both] / offered[both]) < 30:
            raise RunoffError(
                f"One of {rates[0]!r} and {market!r} seems to be a fraction and the other a percentage. "
                "Give the fraction scale = 100 in the mapping."
            )
        return rate - offered

    return make
