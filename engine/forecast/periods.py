"""Carry loans forward a period at a time, under every posterior draw."""

from bisect import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats
from engine.data.panel import Cause
from engine.errors import RunoffError
from engine.forecast.rates import UNSTRESSED, Rates, rater
from engine.forecast.scenario import LONGEST_HORIZON, Stress
from engine.models.base import BayesianModel
from engine.models.behaviour import BehaviourModel
from engine.models.curtailing import CurtailmentModel, Curtailments
from engine.models.ending import EndingModel
from engine.models.run import Run
from engine.words import amount, count, listing

FORECAST_DRAWS = 1000
_CELLS = 64_000
NOTHING_FORESEEN = (
    "this model foresees no default or prepayment, so any figure that looks further is too low. A "
    "competing-risks run carries its baselines on"
)
_HELD_STILL = "which a forecast holds still"
FATES = ("prepay", "default", "matured", "open")
# x / (1 - exp(-x)) is 1 + x / 2 and then these times x^2, x^4, x^6 and x^8. The series up to each term is
# right to 2e-14 as far as its reach.
_SERIES, _REACHES = (1 / 12, -1 / 720, 1 / 30240, -1 / 1209600), (0.0019, 0.029, 0.11, 0.25)


class Period(NamedTuple):
    """Every array but `age` is (loan, draw)."""

    age: Floats
    """(loan,): at the period's end."""
    hazards: Mapping[Cause, Floats]
    """Each cause's hazard, integrated over the period."""
    chances: Mapping[str, Floats]
    """Of each of `FATES` by the period's end. They sum to one."""
    curtailments: Curtailments | None = None


Forecaster = Callable[[pd.DataFrame, Floats, Floats, Floats], Iterator[Period]]
"""From loans' covariates, and their ages now, at maturity and where the forecast stops."""


def ending_model(run: Run) -> EndingModel:
    if not isinstance(run.model, EndingModel):
        raise RunoffError(f"A {run.model.title.lower()} run does not forecast how loans end.")
    return run.model


def forecaster(run: Run, most_draws: int = FORECAST_DRAWS, stress: Stress = UNSTRESSED) -> Forecaster:
    rates = rater(run, most_draws, stress)

    def forecast(loans: pd.DataFrame, age: Floats, maturity: Floats, last: Floats) -> Iterator[Period]:
        ages = period_ends(age, last)
        return walk(rates(loans, ages, maturity), ages)

    return forecast


def block_size(run: Run, most_draws: int = FORECAST_DRAWS) -> int:
    """Loans to forecast at a time, so that their draws stay in the processor's cache."""
    return max(_CELLS // most_draws, 1) if isinstance(run.model, BayesianModel) else 2048


def last_ages(age: Floats, term: Floats, horizon: int | None) -> tuple[Floats, Floats]:
    """The age at which each loan matures (inf if unknown), and the age at which its forecast stops.

    A loan still open at or past its term is given one more period.
    """
    if horizon is not None and (not 1 <= horizon <= LONGEST_HORIZON or horizon != int(horizon)):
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


def period_ends(age: Floats, last: Floats) -> Floats:
    """(loan, period + 1): the ends of the periods, which stand still once a loan has reached its last."""
    return np.minimum(age[:, None] + np.arange(np.ceil((last - age).max() - 1e-9) + 1), last[:, None])


def walk(rates: Iterable[Rates], ages: Floats) -> Iterator[Period]:
    """Given that each loan is open at its first age."""
    for step, period in enumerate(rates, start=1):
        if step == 1:
            nothing = np.zeros_like(next(iter(period.hazards.values())))
            chances = dict.fromkeys(FATES, nothing) | {"open": nothing + 1}
        flows = advance(
            chances["open"], period, {cause: each.copy() for cause, each in period.hazards.items()}
        )
        still_open = np.maximum(flows.pop("open"), 0)
        chances = (
            chances | {fate: chances[fate] + flow for fate, flow in flows.items()} | {"open": still_open}
        )
        yield Period(ages[:, step], period.hazards, chances, period.curtailments)


def advance(still_open: Floats, rates: Rates, hazards: Mapping[Cause, Floats]) -> dict[str, Floats]:
    """The chance of each way of ending in this period, and of being "open" after it.

    Those who leave are shared among the causes in proportion to their hazards. This is the innermost loop of
    a projection, so it works in place: `hazards` are those of `rates`, or copies, and are overwritten.
    """
    first, *others = hazards.values()
    per_hazard = _hazard_per_chance(first + others[0] if others else first.copy())
    np.divide(still_open, per_hazard, out=per_hazard)
    flows: dict[str, Floats] = {
        cause: np.multiply(each, per_hazard, out=each) for cause, each in hazards.items()
    }
    left = np.subtract(still_open, first, out=per_hazard)
    for flow in others:
        left -= flow
    if "prepay" in flows and rates.closing.any():
        flows["matured"] = flows["prepay"] * rates.closing[:, None]
        flows["prepay"] -= flows["matured"]
    if rates.maturing.any():
        due = left * rates.maturing[:, None]
        flows["matured"] = flows.get("matured", 0) + due
        left -= due
    return flows | {"open": left}


def _hazard_per_chance(total: Floats) -> Floats:
    """x / (1 - exp(-x)), overwriting x. On most processors the series is several times quicker than expm1."""
    terms = bisect(_REACHES, total.max()) + 1
    if terms > len(_SERIES):
        np.maximum(total, 1e-300, out=total)
        return total / -np.expm1(-total)
    square = total * total
    result = square * _SERIES[terms - 1]
    for coefficient in reversed(_SERIES[: terms - 1]):
        result += coefficient
        result *= square
    total *= 0.5
    result += total
    result += 1
    return result


def cautions(run: Run, loans: pd.DataFrame, age: Floats, term: Floats, last: Floats) -> list[str]:
    """Where this forecast goes beyond what the run can vouch for."""
    model, unit = run.model, run.info.data.unit
    assert isinstance(model, EndingModel | CurtailmentModel)
    found = covariate_cautions(run, loans)
    if overdue := int((age >= term).sum()):
        which = (
            "The loan is" if len(age) == 1 else f"{count(overdue, 'loan')} {'is' if overdue == 1 else 'are'}"
        )
        found.append(f"{which} at or past the end of the term, and so forecast for one more {unit} only.")
    found += behaviour_cautions(run) * bool((last - age > 1).any())
    if isinstance(model, BehaviourModel):
        found += model.cautions(loans, age, last)
    elif (last > np.ceil(model.oldest_age)).any():
        beyond = NOTHING_FORESEEN
        if isinstance(model, CurtailmentModel):
            beyond = "the curve stays level"
        elif isinstance(model, BayesianModel):
            beyond = "the forecast rests on the shape of the baseline alone"
        found.append(
            f"The fit saw no loan older than {amount(model.oldest_age)} {unit}s. Past that age {beyond}."
        )
    if isinstance(model, CurtailmentModel) and not model.has_distribution:
        found.append(
            "This model forecasts only expected SMM. Its split into partial and full is the training book's."
        )
    return found


def is_grave(caution: str) -> bool:
    """Whether it says that the figures are too low to use, so that it must stand beside them."""
    return NOTHING_FORESEEN in caution or _HELD_STILL in caution


def covariate_cautions(run: Run, loans: pd.DataFrame) -> list[str]:
    return [caution for each in run.model.covariates() for caution in each.cautions(loans[each.column.name])]


def behaviour_cautions(run: Run) -> list[str]:
    """For any forecast of more than one period."""
    behavioural = [each.column.label for each in run.model.covariates() if each.column.behavioural]
    if not behavioural:
        return []
    return [
        f"The run uses the borrower's behaviour ({listing(behavioural)}), {_HELD_STILL}. "
        f"Nearly every default follows a change in it, so beyond one {run.info.data.unit} the risk of a "
        "current loan is far too low. A longer forecast needs a joint model of behaviour and survival, or "
        "a run without these columns."
    ]
