"""Carry loans forward a period at a time, under every posterior draw."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import Cause
from engine.errors import RunoffError
from engine.models.base import HazardModel, ParameterDraws
from engine.models.run import Run
from engine.words import amount, count, listing

FORECAST_DRAWS = 1000
LONGEST_HORIZON = 1200
FATES = ("prepay", "default", "matured", "open")


class Period(NamedTuple):
    """Every array but `age` is (loan, draw)."""

    age: Floats
    """(loan,): at the period's end."""
    hazards: Mapping[Cause, Floats]
    """Each cause's hazard, integrated over the period."""
    chances: dict[str, Floats]
    """Of each of `FATES` by the period's end. They sum to one."""


def hazard_model(run: Run) -> HazardModel:
    if not isinstance(run.model, HazardModel):
        raise RunoffError(f"A {run.model.title.lower()} run does not forecast how loans end.")
    return run.model


def last_ages(age: Floats, term: Floats, horizon: int | None) -> tuple[Floats, Floats]:
    """The age at which each loan matures (inf if unknown), and the age at which its forecast stops.

    A loan still open at or past its term is given one more period.
    """
    if horizon is not None and (horizon != int(horizon) or not 1 <= horizon <= LONGEST_HORIZON):
        raise RunoffError(
            f"The horizon is {horizon}, and must be a whole number from 1 to {LONGEST_HORIZON:,}."
        )
    maturity = np.where(np.isnan(term), np.inf, np.where(term > age, term, age + 1))
    if horizon is None and (endless := int((maturity - age > LONGEST_HORIZON).sum())):
        raise RunoffError(
            f"A lifetime forecast needs each loan's term, and {count(endless, 'loan')} here "
            f"{'has' if endless == 1 else 'have'} none, or one over {LONGEST_HORIZON:,} periods away. "
            "Give a horizon."
        )
    return maturity, np.minimum(maturity, age + (horizon or np.inf))


def walk(
    model: HazardModel,
    draws: ParameterDraws,
    risks: Mapping[Cause, Floats],
    age: Floats,
    maturity: Floats,
    last: Floats,
) -> Iterator[Period]:
    """Periods from `age` to `last`, given that each loan is open at `age`. `risks` are (loan, draw).

    Those who leave in a period are shared among the causes in proportion to their hazards in it. A payoff
    in the last two periods of the term is maturity, as it is in the data.
    """
    ages = np.minimum(age[:, None] + np.arange(np.ceil((last - age).max() - 1e-9) + 1), last[:, None])
    distinct, index = np.unique(ages, return_inverse=True)
    index = index.reshape(ages.shape)
    baselines = {cause: model.cumulative_baseline(draws, cause, distinct) for cause in risks}
    nothing = np.zeros_like(next(iter(risks.values())))
    chances = dict.fromkeys(FATES, nothing) | {"open": nothing + 1}
    for step in range(1, ages.shape[1]):
        stop, start = index[:, step], index[:, step - 1]
        hazards = {
            cause: risk * (baselines[cause][stop] - baselines[cause][start]) for cause, risk in risks.items()
        }
        total = sum(hazards.values(), nothing)
        leaving = -chances["open"] * np.expm1(-total)
        per_hazard = leaving / np.maximum(total, 1e-300)
        chances = chances | {"open": chances["open"] - leaving}
        for cause, hazard in hazards.items():
            flow = per_hazard * hazard
            if cause == "prepay" and (closing := ages[:, step] >= maturity - 1).any():
                chances["matured"] = chances["matured"] + flow * closing[:, None]
                flow = flow * ~closing[:, None]
            chances[cause] = chances[cause] + flow
        if (due := ages[:, step] >= maturity).any():
            chances["matured"] = chances["matured"] + chances["open"] * due[:, None]
            chances["open"] = chances["open"] * ~due[:, None]
        yield Period(ages[:, step], hazards, chances)


def cautions(run: Run, loans: pd.DataFrame, age: Floats, last: Floats) -> list[str]:
    """Where this forecast goes beyond what the run can vouch for."""
    model, unit = hazard_model(run), run.info.data.unit
    found = [caution for each in model.covariates() for caution in each.cautions(loans[each.column.name])]
    behavioural = [each.column.label for each in model.covariates() if each.column.behavioural]
    if behavioural and (last - age > 1).any():
        found.append(
            f"The run uses the borrower's behaviour ({listing(behavioural)}), "
            "which this forecast holds still. Nearly "
            "every default follows a change in it, "
            f"so beyond one {unit} the risk of a current loan is far too low. "
            "A longer forecast needs a joint model of behaviour and survival, or a run without these columns."
        )
    if (last > np.ceil(model.oldest_age)).any():
        found.append(
            f"The fit saw no loan older than {amount(model.oldest_age)} {unit}s. "
            "Past that age the forecast rests on the shape of the baseline alone."
        )
    return found
