"""One loan's curves and chances, and how they change if the loan is different."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, band
from engine.data.panel import CAUSES
from engine.errors import RunoffError, suggest
from engine.forecast.periods import FATES, Period, cautions, forecaster, last_ages, walk
from engine.models.base import HazardModel, ParameterDraws
from engine.models.run import Run


@dataclass(frozen=True)
class Loan:
    """A loan as it stands: its covariates in their own units (None if missing), its age and its term."""

    values: Mapping[str, Any]
    age: float = 0
    term: float | None = None
    term_column: str | None = None
    """The covariate, if any, that is the term itself: changing it also moves the maturity."""

    def changed(self, changes: Mapping[str, Any]) -> "Loan":
        if stray := next((name for name in changes if name not in self.values), None):
            raise RunoffError(f"The loan has no {stray!r} to change. {suggest(stray, self.values)}")
        return replace(
            self, values={**self.values, **changes}, term=changes.get(self.term_column or "", self.term)
        )


@dataclass(frozen=True)
class LoanForecast:
    """`curves` has a row for each `quantity`, `outcome` and `age`, with `mean`, `lower` and `upper` (95%).

    chance        of having ended in default, prepayment or maturity by that age, or of being still open:
                  the cumulative incidences and overall survival, which sum to one
    hazard        of each cause, integrated over the period that ends at that age
    net_survival  of each cause, were it the only one
    density       the fall in that net survival over the period
    """

    curves: pd.DataFrame
    warnings: list[str]
    draws: dict[tuple[str, str], Floats] = field(repr=False)
    """By quantity and outcome; each (age, draw)."""

    def chances(self, periods: int | None = None) -> pd.DataFrame:
        """A row an outcome, so many periods ahead, or at the forecast's end."""
        return _summarise(self._chance_draws(periods))

    def change_from(self, base: "LoanForecast", periods: int | None = None) -> pd.DataFrame:
        """These chances less those of another loan under the same run, taken draw by draw."""
        ours, theirs = self._chance_draws(periods), base._chance_draws(periods)
        return _summarise({outcome: ours[outcome] - theirs[outcome] for outcome in ours})

    def _chance_draws(self, periods: int | None) -> dict[str, Floats]:
        chances = {
            outcome: draws for (quantity, outcome), draws in self.draws.items() if quantity == "chance"
        }
        length = len(chances["open"])
        if periods is not None and (periods < 1 or (periods > length and chances["open"][-1].any())):
            raise RunoffError(f"The forecast covers periods 1 to {length}, not {periods}.")
        return {outcome: draws[min(periods or length, length) - 1] for outcome, draws in chances.items()}


def predict_loan(run: Run, loan: Loan, horizon: int | None = None) -> LoanForecast:
    """Forecast `horizon` periods, or until maturity, given that the loan is open at its age.

    Its covariates are held as they are.
    """
    if not (math.isfinite(loan.age) and loan.age >= 0):
        raise RunoffError(f"The loan's age is {loan.age}, and must be 0 or more.")
    if loan.term is not None and not loan.term > 0:
        raise RunoffError(f"The loan's term is {loan.term}, and must be above 0.")
    values, age = pd.DataFrame([dict(loan.values)], index=[0]), np.array([float(loan.age)])
    term = np.array([loan.term], dtype=float)
    maturity, last = last_ages(age, term, horizon)
    forecast = _gather(list(forecaster(run)(values, age, maturity, last)))
    warnings = ([] if run.converged else [run.info.convergence.verdict()]) + cautions(
        run, values, age, term, last
    )
    return replace(forecast, warnings=warnings)


def average_loan(model: HazardModel, draws: ParameterDraws) -> LoanForecast:
    """The forecast of the average training loan, over the ages seen and with no maturity."""
    return _gather(
        list(walk(model, draws, None, np.zeros(1), np.full(1, np.inf), np.ceil([model.oldest_age])))
    )


def _gather(periods: list[Period]) -> LoanForecast:
    causes = list(periods[0].hazards)
    fates = [fate for fate in FATES if fate in causes or fate not in CAUSES]
    found = {("chance", fate): np.concatenate([period.chances[fate] for period in periods]) for fate in fates}
    for cause in causes:
        hazard = np.concatenate([period.hazards[cause] for period in periods])
        net_survival = np.exp(-np.cumsum(hazard, axis=0))
        before = np.vstack([np.ones_like(hazard[:1]), net_survival[:-1]])
        found |= {
            ("hazard", cause): hazard,
            ("net_survival", cause): net_survival,
            ("density", cause): -before * np.expm1(-hazard),
        }
    ages = np.concatenate([period.age for period in periods])
    tables = [
        pd.DataFrame({"quantity": quantity, "outcome": outcome, "age": ages, **band(values)._asdict()})
        for (quantity, outcome), values in found.items()
    ]
    return LoanForecast(pd.concat(tables, ignore_index=True), [], found)


def _summarise(draws: dict[str, Floats]) -> pd.DataFrame:
    return pd.DataFrame(
        band(np.array(list(draws.values())))._asdict(), index=pd.Index(list(draws), name="outcome")
    )
