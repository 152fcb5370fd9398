"""Carry loans forward a period at a time, under every posterior draw."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import Cause
from engine.errors import RunoffError
from engine.models.base import BayesianModel, DirectModel, EndingModel, HazardModel, ParameterDraws, Tables
from engine.models.run import Run
from engine.words import amount, count, listing

FORECAST_DRAWS = 1000
LONGEST_HORIZON = 1200
_CELLS = 64_000
FATES = ("prepay", "default", "matured", "open")


class Period(NamedTuple):
    """Every array but `age` is (loan, draw)."""

    age: Floats
    """(loan,): at the period's end."""
    hazards: Mapping[Cause, Floats]
    """Each cause's hazard, integrated over the period."""
    chances: Mapping[str, Floats]
    """Of each of `FATES` by the period's end. They sum to one."""


Forecaster = Callable[[pd.DataFrame, Floats, Floats, Floats], Iterator[Period]]
"""From loans' covariates, and their ages now, at maturity and where the forecast stops."""


def ending_model(run: Run) -> EndingModel:
    if not isinstance(run.model, EndingModel):
        raise RunoffError(f"A {run.model.title.lower()} run does not forecast how loans end.")
    return run.model


def forecaster(run: Run, most_draws: int = FORECAST_DRAWS) -> Forecaster:
    model = ending_model(run)
    if isinstance(model, DirectModel):
        return partial(_walk_incidence, model, run.tables)
    assert isinstance(model, HazardModel)
    return partial(walk, model, model.draws(run.posterior, run.tables, most_draws))


def block_size(run: Run, most_draws: int = FORECAST_DRAWS) -> int:
    """Loans to forecast at a time, so that their draws stay in the processor's cache."""
    return max(_CELLS // most_draws, 1) if isinstance(run.model, BayesianModel) else 2048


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
    loans: pd.DataFrame | None,
    age: Floats,
    maturity: Floats,
    last: Floats,
) -> Iterator[Period]:
    """Periods from `age` to `last`, given that each loan is open at `age`.

    Those who leave in a period are shared among the causes in proportion to their hazards in it. A payoff
    in the last two periods of the term is maturity, as it is in the data.
    """
    ages, risks = (
        _ages(age, last),
        {cause: model.relative_risk(draws, cause, loans) for cause in model.causes},
    )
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


def _walk_incidence(
    model: DirectModel, tables: Tables, loans: pd.DataFrame, age: Floats, maturity: Floats, last: Floats
) -> Iterator[Period]:
    """The same periods from a model that gives incidence itself, as a single draw."""
    ages, term = _ages(age, last), np.where(np.isinf(maturity), np.nan, maturity)
    incidence = model.incidence(tables, loans, age, term, ages.shape[1] - 1)
    chances = dict.fromkeys(FATES, np.zeros((len(age), 1))) | {"open": np.ones((len(age), 1))}
    for step in range(1, ages.shape[1]):
        going, due = (ages[:, [step]] > ages[:, [step - 1]]), ages[:, [step]] >= maturity[:, None]
        ended = {fate: np.where(going, incidence[fate][:, [step - 1]], chances[fate]) for fate in FATES[:-1]}
        still_open = np.maximum(1 - sum(ended.values()), 0)
        flows = {
            cause: (ended[cause] - chances[cause]) / np.maximum(chances["open"], 1e-300)
            for cause in model.causes
        }
        leaving = np.clip(sum(flows.values()), 1e-300, 1 - 1e-12)
        chances = ended | {"matured": ended["matured"] + still_open * due, "open": still_open * ~due}
        yield Period(
            ages[:, step],
            {cause: -np.log1p(-leaving) * flow / leaving for cause, flow in flows.items()},
            chances,
        )


def _ages(age: Floats, last: Floats) -> Floats:
    """(loan, period + 1): the ends of the periods, which stand still once a loan has reached its last."""
    return np.minimum(age[:, None] + np.arange(np.ceil((last - age).max() - 1e-9) + 1), last[:, None])


def cautions(run: Run, loans: pd.DataFrame, age: Floats, term: Floats, last: Floats) -> list[str]:
    """Where this forecast goes beyond what the run can vouch for."""
    model, unit = ending_model(run), run.info.data.unit
    found = covariate_cautions(run, loans)
    if overdue := int((age >= term).sum()):
        which = (
            "The loan is" if len(age) == 1 else f"{count(overdue, 'loan')} {'is' if overdue == 1 else 'are'}"
        )
        found.append(f"{which} at or past the end of the term, and so forecast for one more {unit} only.")
    found += behaviour_cautions(run) * bool((last - age > 1).any())
    if (last > np.ceil(model.oldest_age)).any():
        found.append(
            f"The fit saw no loan older than {amount(model.oldest_age)} {unit}s. "
            + (
                "Past that age the forecast rests on the shape of the baseline alone."
                if isinstance(model, BayesianModel)
                else "Past that age this model foresees no default or prepayment."
            )
        )
    return found


def covariate_cautions(run: Run, loans: pd.DataFrame) -> list[str]:
    return [caution for each in run.model.covariates() for caution in each.cautions(loans[each.column.name])]


def behaviour_cautions(run: Run) -> list[str]:
    """For any forecast of more than one period."""
    behavioural = [each.column.label for each in run.model.covariates() if each.column.behavioural]
    if not behavioural:
        return []
    return [
        f"The run uses the borrower's behaviour ({listing(behavioural)}), which a forecast holds still. "
        f"Nearly every default follows a change in it, so beyond one {run.info.data.unit} the risk of a "
        "current loan is far too low. A longer forecast needs a joint model of behaviour and survival, or "
        "a run without these columns."
    ]
