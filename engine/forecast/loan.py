"""One loan's curves and chances, and how they change if the loan is different."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Floats, band
from engine.data.panel import Column
from engine.data.past import PAST, Past
from engine.errors import RunoffError, suggest
from engine.forecast.figures import CURTAILMENT_KINDS, Figures, running_figures
from engine.forecast.links import follow
from engine.forecast.periods import FATES, FORECAST_DRAWS, Period, cautions, last_ages, period_ends, walk
from engine.forecast.rates import UNSTRESSED, hazard_rates, rater
from engine.forecast.schedule import SEVERITY, Contracts, ProjectionSpec, contracts, discounted
from engine.models.base import ParameterDraws
from engine.models.ending import HazardModel
from engine.models.run import Run

_CELLS = 48_000


@dataclass(frozen=True)
class Loan:
    """A loan as it stands: its covariates in their own units (None if missing), its age and its term."""

    values: Mapping[str, Any]
    age: float = 0
    term: float | None = None
    _: KW_ONLY
    term_column: str | None = None
    """The covariate, if any, that is the term itself: changing it also moves the maturity."""
    past: Past | None = field(default=None, repr=False)
    """Its record so far, which only a model of behaviour reads."""
    columns: Sequence[Column] = field(default=(), repr=False)
    """Those of its data set, which say what is its balance and its rate, and what follows from what."""

    def changed(self, changes: Mapping[str, Any]) -> "Loan":
        """Derived covariates follow, unless they too are given: a new rate moves the incentive."""
        if stray := next((name for name in changes if name not in self.values), None):
            raise RunoffError(f"The loan has no {stray!r} to change. {suggest(stray, self.values)}")
        try:
            followers = follow(self.columns, self.values, changes)
        except (TypeError, ValueError) as error:
            raise RunoffError(f"A change to the loan is not a number: {error}.") from None
        moved = {
            name: None if np.isnan(value) else float(value)
            for name, value in followers.items()
            if name not in changes
        }
        term = changes.get(self.term_column or "", self.term)
        return replace(self, values={**self.values, **moved, **changes}, term=term)


@dataclass(frozen=True)
class LoanForecast:
    """`curves` has a row for each `quantity`, `outcome` and `age`, with `mean`, `lower` and `upper` (95%).

    chance        of having ended in default, prepayment or maturity by that age, or of being still open:
                  the cumulative incidences and overall survival, which sum to one
    hazard        of each cause, integrated over the period that ends at that age
    net_survival  of each cause, were it the only one
    density       the fall in that net survival over the period
    curtailment   under a model of those, for the period that ends at that age: the chances of "none",
                  "partial" and "full", the "size" of a partial one, and the expected "smm" and "cpr"
    """

    ages: Floats = field(repr=False)
    draws: dict[tuple[str, str], Floats] = field(repr=False)
    """By quantity and outcome; each (age, draw)."""
    running: Figures = field(default_factory=dict, repr=False)
    """Each (age, draw)."""
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def curves(self) -> pd.DataFrame:
        causes = [outcome for quantity, outcome in self.draws if quantity == "hazard"]
        keys = [
            *self.draws,
            *((quantity, cause) for cause in causes for quantity in ("net_survival", "density")),
        ]
        return pd.concat([self.curve(*key) for key in keys], ignore_index=True)

    def curve(self, quantity: str, outcome: str, periods: int | None = None) -> pd.DataFrame:
        """Some rows of `curves`, without the cost of the rest."""
        from_hazard = quantity in ("net_survival", "density")
        values = self.draws["hazard" if from_hazard else quantity, outcome][:periods]
        if from_hazard:
            net_survival = np.exp(-np.cumsum(values, axis=0))
            before = np.vstack([np.ones_like(values[:1]), net_survival[:-1]])
            values = net_survival if quantity == "net_survival" else -before * np.expm1(-values)
        ends = band(np.sort(values))._asdict()  # sorting is vectorised, and quicker than selecting alone
        return pd.DataFrame({"quantity": quantity, "outcome": outcome, "age": self.ages[:periods], **ends})

    def chances(self, horizon: int | None = None) -> pd.DataFrame:
        """A row an outcome, `horizon` periods ahead, or at the forecast's end."""
        return self.figures(horizon).filter(FATES, axis=0)

    def figures(self, horizon: int | None = None) -> pd.DataFrame:
        """The chances; the expected `life` in years; and the expected `loss`, also as `loss_share` of the
        balance. Under a model of curtailments, their mean chances a period, `smm` and `cpr`."""
        return _summarise(self._figure_draws(horizon))

    def change_from(self, base: "LoanForecast", horizon: int | None = None) -> pd.DataFrame:
        """These figures less those of another loan under the same run, taken draw by draw."""
        ours, theirs = self._figure_draws(horizon), base._figure_draws(horizon)
        return _summarise({name: ours[name] - theirs[name] for name in ours if name in theirs})

    def _figure_draws(self, horizon: int | None) -> Figures:
        length = len(self.ages)
        if horizon is not None and (horizon < 1 or (horizon > length and self.running["open"][-1].any())):
            raise RunoffError(f"The forecast covers periods 1 to {length}, not {horizon}.")
        return {name: draws[min(horizon or length, length) - 1] for name, draws in self.running.items()}


def predict_loan(
    run: Run, loan: Loan, horizon: int | None = None, *, severity: float = SEVERITY
) -> LoanForecast:
    """Forecast `horizon` periods, or until maturity, given that the loan is open at its age.

    Its covariates are held as they are. A default loses `severity` of the scheduled balance, which is
    discounted at the loan's own rate.
    """
    table = _Table.of(run, [loan], horizon, severity)
    periods, figures = zip(*table.carried_forward(run, FORECAST_DRAWS), strict=True)
    running = {name: np.concatenate([each[name] for each in figures]) for name in figures[0]}
    age, last = table.ages[:, 0], table.ages[:, -1]
    warnings = run.convergence_warnings + cautions(run, table.values, age, table.term, last)
    if table.contracts.has_balances and "loss_share" in running:
        running["loss"] = running["loss_share"] * table.contracts.balance
    return LoanForecast(table.ages[0, 1:], _curves(periods, running, _year(run)), running, warnings)


def contract_warnings(run: Run, loan: Loan) -> list[str]:
    """What had to stand in for the loan's balance, rate or term, where its loss is given as an amount."""
    return _Table.of(run, [loan], 1, SEVERITY).contracts.warnings


def figure_draws(
    run: Run, loans: Sequence[Loan], figure: str, horizon: int | None, severity: float, most_draws: int
) -> Floats:
    """One figure at the horizon for many variants of a loan, as (loan, draw)."""
    size, found = _CELLS // most_draws, []
    for first in range(0, len(loans), size):
        table = _Table.of(run, loans[first : first + size], horizon, severity)
        for _, figures in table.carried_forward(run, most_draws):  # noqa: B007 (only the last is wanted)
            pass
        if figure not in figures:
            raise RunoffError(f"This run gives no figure {figure!r}. {suggest(figure, figures)}")
        found.append(figures[figure])
    return np.concatenate(found)


def average_loan(model: HazardModel, draws: ParameterDraws) -> LoanForecast:
    """The forecast of the average training loan, over the ages seen and with no maturity."""
    ages = period_ends(np.zeros(1), np.ceil([model.oldest_age]))
    periods = list(walk(hazard_rates(model, draws, UNSTRESSED, None, ages, np.full(1, np.inf)), ages))
    fates = (*model.causes, "matured", "open")
    chances = {fate: np.concatenate([period.chances[fate] for period in periods]) for fate in fates}
    return LoanForecast(ages[0, 1:], _curves(periods, chances, 1), chances)


class _Table(NamedTuple):
    """Loans as the arrays that forecasts take."""

    values: pd.DataFrame
    ages: Floats
    term: Floats
    maturity: Floats
    contracts: Contracts
    severity: float

    @classmethod
    def of(cls, run: Run, loans: Sequence[Loan], horizon: int | None, severity: float) -> "_Table":
        for loan in loans:
            if not (math.isfinite(loan.age) and loan.age >= 0):
                raise RunoffError(f"The loan's age is {loan.age}, and must be 0 or more.")
            if loan.term is not None and not loan.term > 0:
                raise RunoffError(f"The loan's term is {loan.term}, and must be above 0.")
        values = pd.DataFrame([{**loan.values, PAST: loan.past} for loan in loans])
        age, term = (
            np.array([getattr(loan, name) for loan in loans], dtype=float) for name in ("age", "term")
        )
        maturity, last = last_ages(age, term, horizon)
        spec = ProjectionSpec.from_dict({"severity": severity})
        columns = loans[0].columns or [covariate.column for covariate in run.model.covariates()]
        terms = contracts(values, columns, age, term, spec, _year(run))
        return cls(values, period_ends(age, last), term, maturity, terms, severity)

    def carried_forward(self, run: Run, most_draws: int) -> Iterator[tuple[Period, Figures]]:
        each = np.arange(len(self.values))
        unit = replace(self.contracts, balance=np.ones(len(each)))
        balances, rates = unit.schedule(each, self.values, self.ages, self.maturity, UNSTRESSED)
        at_stake = self.severity * discounted(balances, rates, self.ages)
        periods = walk(rater(run, most_draws)(self.values, self.ages, self.maturity), self.ages)
        return running_figures(periods, self.ages, balances, at_stake, _year(run))


def _year(run: Run) -> int:
    return 12 if run.info.data.unit == "month" else 4


def _curves(periods: Sequence[Period], running: Figures, year: int) -> dict[tuple[str, str], Floats]:
    """Of one loan, each (age, draw)."""
    found = {("chance", fate): running[fate] for fate in FATES if fate in running}
    if periods[0].curtailments is None:
        for cause in periods[0].hazards:
            found["hazard", cause] = np.concatenate([period.hazards[cause] for period in periods])
        return found
    for name in (*CURTAILMENT_KINDS, "size", "smm"):
        found["curtailment", name] = np.concatenate(
            [getattr(period.curtailments, name) for period in periods]
        )
    return found | {("curtailment", "cpr"): 1 - (1 - found["curtailment", "smm"]) ** year}


def _summarise(draws: Figures) -> pd.DataFrame:
    return pd.DataFrame(
        band(np.array(list(draws.values())))._asdict(), index=pd.Index(list(draws), name="outcome")
    )
