"""What loans owe and when: their balances, rates and amortisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from engine.arrays import Floats, Integers, Mask
from engine.data.interest import are_percentages
from engine.data.panel import Column
from engine.errors import RunoffError, suggest
from engine.forecast.links import roles
from engine.forecast.scenario import LONGEST_HORIZON, Stress
from engine.settings_file import SettingsFile
from engine.words import amount, count

SEVERITY = 0.35
INTEREST_ONLY = "interest_only"
_YES, _NO = {"1", "1.0", "y", "yes", "t", "true"}, {"0", "0.0", "n", "no", "f", "false", "nan", "none", ""}
_MASKED_UNTIL = 6  # the agencies hide a loan's first balances


class ProjectionSpec(SettingsFile):
    """What a projection assumes; docs/portfolio.md describes the keys. Every one has a default."""

    noun: ClassVar[str] = "projection"

    horizon: Annotated[int, Field(ge=1, le=LONGEST_HORIZON)] | None = None
    """Left out, until the last loan matures."""
    severity: Annotated[float, Field(ge=0, le=1)] = SEVERITY
    """The share of a defaulted balance that is lost."""
    discount_rate: Annotated[float, Field(ge=0, le=100)] | None = None
    """In percent a year; left out, each loan's own rate."""
    amortization: Literal["level", "interest_only"] = "level"
    balance_column: str | None = None
    rate_column: str | None = None
    interest_only_column: str | None = None
    """Left out, these three are found by their roles, and the last by the name "interest_only"."""
    draws: Annotated[int, Field(ge=40, le=4000)] | None = None
    """Left out, from 200 for a large book to 1,000 for a small one."""
    seed: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True)
class Contracts:
    """A value a loan."""

    balance: Floats
    """1 for every loan unless `has_balances`."""
    rate: Floats
    """As a fraction, a period."""
    interest_only: Mask
    has_balances: bool
    rate_column: str | None
    rate_scale: float
    """From that column's unit to `rate`'s."""
    warnings: list[str]

    def schedule(
        self, among: Integers, loans: pd.DataFrame, ages: Floats, maturity: Floats, stress: Stress
    ) -> tuple[Floats, Floats]:
        """The scheduled balances (period + 1, loan) and the rates (period, loan) of these loans.

        The payment is level over the remaining term, and is worked out afresh if the scenario moves the rate.
        """
        rates = np.tile(self.rate[among], (ages.shape[1] - 1, 1))
        if self.rate_column and stress.moves(self.rate_column):
            for step in range(1, len(rates) + 1):
                if step == 1 or stress.shifts_in(step):
                    rise = stress.values(loans, step)[self.rate_column] - loans[self.rate_column]
                    rates[step - 1 :] = self.rate[among] + self.rate_scale * np.nan_to_num(
                        rise.to_numpy(float)
                    )
        left = maturity - ages.T
        kept = _share_owed(rates, left[:-1], left[1:], self.interest_only[among])
        return self.balance[among] * np.vstack([np.ones(len(among)), np.cumprod(kept, axis=0)]), rates


def discounted(balances: Floats, rates: Floats | float, ages: Floats) -> Floats:
    """(period, loan): each period's opening balance, discounted from that period's end to the start."""
    return balances[:-1] * np.exp(-np.cumsum(np.diff(ages).T * np.log1p(rates), axis=0))


def contract_columns(columns: Sequence[Column], spec: ProjectionSpec) -> dict[str, str]:
    """By role, the columns that `contracts` reads."""
    named, kinds = roles(columns), {each.name: each.kind for each in columns}
    found = {role: named.get(role) for role in ("balance", "original_balance", "rate", "original_rate")}
    found[INTEREST_ONLY] = INTEREST_ONLY if INTEREST_ONLY in kinds else None
    chosen = {
        "balance": spec.balance_column,
        "rate": spec.rate_column,
        INTEREST_ONLY: spec.interest_only_column,
    }
    for role, name in chosen.items():
        if name is not None and name not in kinds:
            raise RunoffError(f"The loans have no column {name!r}. {suggest(name, kinds)}")
        if name is not None and role != INTEREST_ONLY and kinds[name] != "number":
            raise RunoffError(f"The column {name!r} does not hold numbers, so it cannot be the {role}.")
    return {role: name for role, usual in found.items() if (name := chosen.get(role) or usual)}


def contracts(
    values: pd.DataFrame,
    columns: Sequence[Column],
    age: Floats,
    term: Floats,
    spec: ProjectionSpec,
    year: int,
) -> Contracts:
    """Whatever has to stand in for a missing value is named in the warnings. A `year` has so many periods."""
    by_name = {each.name: each for each in columns}
    named = {role: name for role, name in contract_columns(columns, spec).items() if name in values}
    warnings: list[str] = []

    def numbers(role: str) -> Floats:
        if role not in named:
            return np.full(len(values), np.nan)
        return values[named[role]].to_numpy(dtype=float, na_value=np.nan)

    def warn(among: Mask, fault: str) -> None:
        if among.any():
            subject = count(int(among.sum()), "loan") if len(among) > 1 else "the loan"
            warnings.append(f"For {subject}, {fault}.")

    interest_only = np.full(len(values), spec.amortization == INTEREST_ONLY)
    if INTEREST_ONLY in named:
        interest_only |= _flags(values[named[INTEREST_ONLY]])

    rate, rate_column, scale = np.zeros(len(values)), None, 1 / (100 * year)
    quoted = np.full(len(values), np.nan)
    for role in ("original_rate", "rate"):
        if (given := numbers(role))[~np.isnan(given)].size:
            rate_column, scale = named[role], _rate_scale(by_name[named[role]], given, warnings) / year
            quoted = np.where(np.isnan(given), quoted, given * scale)
    if rate_column:
        rate = np.where(np.isnan(quoted), np.nanmedian(quoted), quoted)

    balance, original = numbers("balance"), numbers("original_balance")
    unknown = np.isnan(balance) | ((balance == 0) & (age <= _MASKED_UNTIL) & (original > 0))
    # A balance that is look-ahead is as of the data's end, not of origination.
    if "balance" in named and by_name[named["balance"]].leak:
        unknown |= (age == 0) & (original > 0)
    life = np.where(np.isnan(term), np.inf, term)
    scheduled = original * _share_owed(rate, life, np.maximum(life - age, 1), interest_only)
    balance = np.where(unknown, scheduled, balance)
    if np.isnan(balance).all():
        return Contracts(np.ones(len(values)), rate, interest_only, False, rate_column, scale, [])

    warn(unknown & (age > 0) & ~np.isnan(balance), "the balance is missing, so the scheduled one stands in")
    warn(
        ~(balance > 0), "the balance is zero, negative or unknown, which adds to the counts and to no amount"
    )
    warn(np.isnan(term), "the term is unknown, so no principal is scheduled")
    if rate_column:
        warn(
            np.isnan(quoted),
            f"the rate is missing, so the median, {amount(100 * year * np.median(rate))}%, stands in",
        )
    else:
        warnings.append("No column gives the rate, so there is no interest, and principal is repaid evenly.")
    return Contracts(
        np.where(balance > 0, balance, 0), rate, interest_only, True, rate_column, scale, warnings
    )


def _rate_scale(column: Column, rates: Floats, warnings: list[str]) -> float:
    """What turns the column into a fraction a year."""
    if not column.unit.startswith("percent") and (rates > 0).any() and not are_percentages(rates):
        typical = float(np.median(rates[rates > 0]))
        warnings.append(
            f"{column.label} is read as a fraction: {amount(typical)} is {amount(100 * typical)}%."
        )
        if strays := int((rates > 1).sum()):
            warnings.append(f"{column.label} is then above 100% for {count(strays, 'loan')}.")
        return 1.0
    if (rates <= -100).any():
        raise RunoffError(
            f"{column.name!r} holds {amount(float(np.nanmin(rates)))}, which cannot be a rate in percent."
        )
    return 0.01


def _flags(values: pd.Series) -> Mask:
    codes, levels = pd.factorize(values.astype(object))
    words = [str(level).strip().casefold() for level in levels]
    if stray := next((word for word in words if word not in _YES | _NO), None):
        raise RunoffError(f"{values.name!r} should say whether a loan is interest-only, but holds {stray!r}.")
    return np.array([*(word in _YES for word in words), False])[codes]


def _share_owed(rate: Floats, before: Floats, after: Floats, interest_only: Mask) -> Floats:
    """Of the balance with `before` payments left, the share that is owed with `after` left."""
    growth, endless = np.log1p(np.where(rate == 0, 1e-200, rate)), np.isinf(before)
    annuity_before, annuity_after = (
        np.expm1(-growth * np.where(endless, 1, left)) for left in (before, after)
    )
    level = np.divide(annuity_after, annuity_before, out=np.zeros_like(annuity_before), where=before > 0)
    return np.where(interest_only, after > 0, level)
