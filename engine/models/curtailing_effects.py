"""What each covariate does to curtailments, averaged over a sample of the periods that were fitted."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.arrays import Floats, band
from engine.data.covariates import Covariate
from engine.models.base import ParameterDraws

if TYPE_CHECKING:
    from engine.models.curtailing import CurtailmentModel

QUANTITIES = {
    "any": "Chance of any curtailment",
    "full": "Chance of a full payoff",
    "size": "Size of a partial one",
    "smm": "Expected SMM",
}
_MOST_AGES, _ROWS_AN_AGE = 40, 100
_EFFECT_COLUMNS = ["label", "quantity", "before", "change", "change_lower", "change_upper"]


def average_effects(
    model: "CurtailmentModel", draws: ParameterDraws, loans: pd.DataFrame, age: Floats, periods_per_year: int
) -> pd.DataFrame:
    """A row a change (`label`) and `quantity`: its mean `before`, and the `change` with a 95% interval."""
    as_seen = _averages(model, draws, loans, age)
    contrasts = {"Loan age, per year": (as_seen, _averages(model, draws, loans, age + periods_per_year))}
    for covariate in model.covariates():
        for label, *ends in _contrasts(covariate, loans[covariate.column.name]):
            before, after = (
                as_seen
                if end is None
                else _averages(model, draws, loans.assign(**{covariate.column.name: end}), age)
                for end in ends
            )
            contrasts[label] = (before, after)
    rows = [
        (label, quantity, before[quantity].mean(), *map(float, band(after[quantity] - before[quantity])))
        for label, (before, after) in contrasts.items()
        if any((after[quantity] != before[quantity]).any() for quantity in before)
        for quantity in before
    ]
    return pd.DataFrame(rows, columns=_EFFECT_COLUMNS)


def by_age(model: "CurtailmentModel", draws: ParameterDraws, loans: pd.DataFrame) -> pd.DataFrame:
    """Each `quantity` as it would be if the same loans were all of one `age`."""
    loans = loans.iloc[:_ROWS_AN_AGE]
    rows = [
        (age, quantity, *map(float, band(values)))
        for age in np.unique(np.linspace(model.youngest_age, model.oldest_age, _MOST_AGES).round())
        for quantity, values in _averages(model, draws, loans, np.full(len(loans), age)).items()
    ]
    return pd.DataFrame(rows, columns=["age", "quantity", "mean", "lower", "upper"])


def _averages(
    model: "CurtailmentModel", draws: ParameterDraws, loans: pd.DataFrame, age: Floats
) -> dict[str, Floats]:
    """Those of `QUANTITIES` that the model has, each (draw,)."""
    outlook, found = model.curtailments(draws, loans, age), {}
    if model.has_distribution:
        found["any"] = (outlook.partial + outlook.full).mean(axis=0)
        if outlook.full.any():
            found["full"] = outlook.full.mean(axis=0)
        if outlook.partial.any():
            found["size"] = outlook.size.mean(axis=0)
    return found | {"smm": outlook.smm.mean(axis=0)}


def _contrasts(covariate: Covariate, values: pd.Series) -> Iterator[tuple[str, object, object]]:
    """Each change in words, with the column before it (None for as seen) and after it."""
    terms = covariate.terms()
    if covariate.kind == "category":
        for term, level in zip(terms, [*covariate.levels, *covariate.rare[:1]], strict=False):
            yield term.effect, covariate.reference, level
    elif covariate.indicator:
        yield terms[0].effect, 0.0, 1.0
    else:
        yield terms[0].effect, None, values + (math.log(2) if covariate.column.log_of else covariate.step)
