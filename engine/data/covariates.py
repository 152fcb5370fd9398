"""How one column becomes terms of a regression: scaling, gaps and levels, learnt on the training loans."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from engine.arrays import Floats
from engine.data.panel import Column
from engine.errors import RunoffError
from engine.words import amount, count, listing

MISSING_LEVEL = "(missing)"
POOLED_LEVEL = "(rare levels)"
MOST_LEVELS = 50
_FEWEST_LOANS = 10


class Term(NamedTuple):
    """One column of a design matrix."""

    name: str
    label: str
    effect: str
    """What its hazard ratio is of, as in "Credit score, per 50 points"."""
    step: float = 1.0
    """The change in the term that `effect` speaks of."""
    spread: float = 1.0
    """Its standard deviation if it is continuous, and 1 for an indicator."""


class NumberCovariate(BaseModel, frozen=True):
    kind: Literal["number"] = "number"
    column: Column
    indicator: bool
    centre: float
    scale: float
    sd: float
    median: float
    """Stands in for a missing value."""
    low: float
    high: float
    missing_share: float
    flags_missing: bool
    """Whether a missing value also gets an indicator, so that it can carry a risk of its own."""

    @property
    def typical(self) -> float:
        return self.median

    @property
    def step(self) -> float:
        """In the column's own units."""
        return 1.0 if self.indicator else self.column.step or _round_step(self.sd)

    def terms(self) -> list[Term]:
        name, label, unit = self.column.name, self.column.label, self.column.unit
        if self.indicator:
            terms = [Term(name, label, label)]
        elif self.column.log_of:
            terms = [
                Term(
                    name,
                    label,
                    f"{self.column.log_of}, per doubling",
                    math.log(2) / self.scale,
                    self.sd / self.scale,
                )
            ]
        else:
            per = unit.removesuffix("s") if self.step == 1 and unit else f"{amount(self.step)} {unit}".strip()
            terms = [Term(name, label, f"{label}, per {per}", self.step / self.scale, self.sd / self.scale)]
        if self.flags_missing:
            terms.append(Term(f"{name}={MISSING_LEVEL}", f"{label}: missing", f"{label}: missing"))
        return terms

    def encode(self, values: pd.Series) -> Floats:
        numbers = self._numbers(values)
        missing = np.isnan(numbers)
        scaled = (np.where(missing, self.median, numbers) - self.centre) / self.scale
        return np.column_stack([scaled, missing]) if self.flags_missing else scaled[:, None]

    def cautions(self, values: pd.Series) -> list[str]:
        """Where these values are unlike any that the model was fitted on."""
        numbers, label, found = self._numbers(values), self.column.log_of or self.column.label, []
        low, median, high = (
            amount(math.exp(value) if self.column.log_of else value)
            for value in (self.low, self.median, self.high)
        )
        if outside := int(((numbers < self.low) | (numbers > self.high)).sum()):
            found.append(
                f"{label} is outside the range that the model was fitted on "
                f"({low} to {high}){_for_loans(outside, values)}."
            )
        if not self.flags_missing and (missing := int(np.isnan(numbers).sum())):
            found.append(
                f"{label} is missing{_for_loans(missing, values)}, so its median, {median}, stands in."
            )
        return found

    def _numbers(self, values: pd.Series) -> Floats:
        try:
            numbers = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise RunoffError(f"{self.column.name!r} must hold numbers: {error}.") from None
        if np.isinf(numbers).any():
            raise RunoffError(f"{self.column.name!r} holds an infinite value.")
        return numbers


class CategoryCovariate(BaseModel, frozen=True):
    kind: Literal["category"] = "category"
    column: Column
    reference: str
    """The commonest level, with which the others are compared."""
    levels: list[str]
    """Those with a term of their own."""
    rare: list[str]
    pools_rare: bool
    """Whether the rare levels share a term; if even together too few, they count as the reference."""

    @property
    def typical(self) -> str:
        return self.reference

    @property
    def known(self) -> list[str]:
        return sorted([self.reference, *self.levels, *self.rare])

    def terms(self) -> list[Term]:
        name, label = self.column.name, self.column.label
        return [
            Term(f"{name}={level}", f"{label}: {level}", f"{label}: {level} against {self.reference}")
            for level in self.levels + [POOLED_LEVEL] * self.pools_rare
        ]

    def encode(self, values: pd.Series) -> Floats:
        codes, names = _levels(values)
        table = np.zeros((len(names), len(self.levels) + self.pools_rare))
        for row, name in enumerate(names):
            if name in self.levels:
                table[row, self.levels.index(name)] = 1
            elif self.pools_rare and name != self.reference:
                table[row, -1] = 1
        return table[codes]

    def cautions(self, values: pd.Series) -> list[str]:
        codes, names = _levels(values)
        known = set(self.known)
        unseen = [code for code in np.unique(codes) if names[code] not in known]
        if not unseen:
            return []
        shown = listing([repr(names[code]) for code in unseen[:5]] + ["others"] * (len(unseen) > 5))
        fallback = "one of the rare levels" if self.pools_rare else repr(self.reference)
        return [
            f"{self.column.label} is {shown}{_for_loans(int(np.isin(codes, unseen).sum()), values)}, "
            f"which the fit never saw, so it is treated as {fallback}."
        ]


Covariate = Annotated[NumberCovariate | CategoryCovariate, Field(discriminator="kind")]


class UnusableColumn(Exception):
    """Its message is a clause to follow the column's name."""


def learn_covariate(column: Column, values: pd.Series, loans: int, *, standardize: bool) -> Covariate:
    """From the training part: `values` has one for each of its `loans`, or for each of their rows."""
    # A level is rare under 1% of loans, within bounds that suit both tiny and huge books.
    values_a_loan = len(values) / loans
    common = float(np.clip(loans / 100, _FEWEST_LOANS, 200)) * values_a_loan
    if column.kind == "number":
        return _learn_number(column, values.to_numpy(), common, standardize)
    return _learn_category(column, values, common, _FEWEST_LOANS * values_a_loan)


def widened(covariate: Covariate, values: pd.Series) -> Covariate:
    """Its terms stay as they are, but it knows these values too, and raises no caution over them."""
    if isinstance(covariate, NumberCovariate):
        return covariate.model_copy(update={"low": float(values.min()), "high": float(values.max())})
    codes, names = _levels(values)
    unseen = {names[code] for code in codes} - set(covariate.known)
    return covariate.model_copy(update={"rare": sorted([*covariate.rare, *unseen])})


def _learn_number(column: Column, numbers: Floats, common: float, standardize: bool) -> NumberCovariate:
    seen = numbers[~np.isnan(numbers)]
    if not len(seen):
        raise UnusableColumn("is empty for every loan in the fit")
    low, high = float(seen.min()), float(seen.max())
    if np.isinf([low, high]).any():
        raise UnusableColumn("holds an infinite value")
    if high - low <= 1e-12 * max(abs(low), abs(high)):
        raise UnusableColumn(f"is constant ({amount(low)} for every loan in the fit)")
    indicator = bool(((seen == 0) | (seen == 1)).all())
    scaled, sd = standardize and not indicator, float(seen.std())
    return NumberCovariate(
        column=column,
        indicator=indicator,
        centre=float(seen.mean()) if scaled else 0.0,
        scale=sd if scaled else 1.0,
        sd=sd,
        median=float(np.quantile(seen, 0.5, method="lower")),
        low=low,
        high=high,
        missing_share=1 - len(seen) / len(numbers),
        flags_missing=len(numbers) - len(seen) >= common,
    )


def _learn_category(column: Column, values: pd.Series, common: float, fewest: float) -> CategoryCovariate:
    codes, names = _levels(values)
    sizes = pd.Series(np.bincount(codes, minlength=len(names)), index=names).groupby(level=0).sum()
    sizes = sizes[sizes > 0].sort_values(ascending=False, kind="stable")
    reference, others = sizes.index[0], sizes.iloc[1:]
    if others.empty:
        raise UnusableColumn(f"is constant ({reference!r} for every loan in the fit)")
    levels = others[(others >= common) & (others.index != POOLED_LEVEL)].iloc[: MOST_LEVELS - 1]
    rare = others.drop(levels.index)
    pools_rare = bool(rare.sum() >= fewest)
    if sizes.iloc[0] < fewest or (levels.empty and not pools_rare):
        raise UnusableColumn(f"has no two levels with {_FEWEST_LOANS} loans each to compare")
    return CategoryCovariate(
        column=column,
        reference=reference,
        levels=sorted(levels.index),
        rare=sorted(rare.index),
        pools_rare=pools_rare,
    )


def _levels(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each value's position in a list of level names, of which the last stands for missing."""
    categorical = values.astype("category").cat
    # A code such as 36 may arrive as text in one file and as a number in the next.
    names = [f"{level:.15g}" if isinstance(level, float) else str(level) for level in categorical.categories]
    codes = categorical.codes.to_numpy().astype(np.int32)
    return np.where(codes < 0, len(names), codes), [*names, MISSING_LEVEL]


def _round_step(sd: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(sd))
    return min((multiple * power for multiple in (1, 2, 5, 10)), key=lambda step: abs(math.log(step / sd)))


def _for_loans(number: int, values: pd.Series) -> str:
    return f" for {count(number, 'loan')}" if len(values) > 1 else ""
