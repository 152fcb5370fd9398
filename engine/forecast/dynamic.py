"""Dynamic prediction: a loan's future as it looked after so many periods of its record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, band
from engine.cluster.spread import spread
from engine.data.panel import Cause, Panel
from engine.data.past import PAST, Past, Shift
from engine.data.starts import Starts
from engine.errors import RunoffError, suggest
from engine.forecast.loan import Loan
from engine.forecast.periods import FORECAST_DRAWS, block_size, cautions, forecaster, last_ages
from engine.models.behaviour import Approximation, BehaviourModel, starting_values
from engine.models.run import Run
from engine.progress import Progress, silent
from engine.words import count

_LOANS_AT_ONCE = 500


@dataclass(frozen=True)
class BehaviourForecast:
    """One loan, as known at `age`."""

    age: float
    history: pd.DataFrame
    """Each outcome by age: what was known then."""
    later: pd.DataFrame
    """The same for what was observed afterwards, which the forecast has not seen."""
    trajectories: pd.DataFrame
    """`outcome`, `age`, and the `mean`, `lower` and `upper` of the line under it."""
    chances: pd.DataFrame
    """`outcome` ("open", a cause, or "matured" if the term is near), `age`, `mean`, `lower` and `upper`."""


def behaviour_model(run: Run) -> BehaviourModel:
    if not isinstance(run.model, BehaviourModel):
        raise RunoffError(f"A {run.model.title.lower()} run does not forecast from a loan's behaviour.")
    return run.model


def starts_after(panel: Panel, loans: Integers, periods: int) -> Starts:
    """Those of the loans that were still at risk so many periods after their first rows, from then."""
    facts, owner, start = panel.loans, panel.rows["loan"].to_numpy(), panel.rows["start"].to_numpy()
    entry, left = facts["entry"].to_numpy(), facts["exit"].to_numpy()
    loans = loans[entry[loans] + periods < left[loans]]
    age, width = entry[loans] + periods, left.max() + 1
    return Starts(
        loan=loans,
        row=np.searchsorted(owner * width + start, loans * width + age, "right") - 1,
        age=age,
        time=left[loans] - age,
        outcome=facts["outcome"].iloc[loans].to_numpy(dtype=str),
        term=facts["term"].to_numpy()[loans],
        weight=facts["weight"].to_numpy()[loans],
    )


def dynamic_chances(
    run: Run,
    loans: pd.DataFrame,
    age: Floats,
    term: Floats,
    periods: int,
    approximation: Approximation = "laplace",
) -> dict[str, Floats]:
    """The chance of each fitted cause, and of being "open", by the end of each period: (loan, period).

    They are at the posterior mean, with the random effects integrated out as `approximation` says.
    """
    model = behaviour_model(run)
    if approximation not in get_args(Approximation):
        raise RunoffError(
            f"There is no approximation called {approximation!r}. "
            f"{suggest(approximation, get_args(Approximation))}"
        )
    draws, ages = (
        model.draws(run.posterior, run.tables, FORECAST_DRAWS),
        age[:, None] + np.arange(1, periods + 1),
    )
    maturity = last_ages(age, term, periods)[0][:, None]
    each = {cause: np.zeros(ages.shape) for cause in model.causes}

    def forecast(block: Integers) -> dict[Cause, Floats]:
        return model.period_chances(draws, loans.iloc[block], age[block], periods, approximation)

    blocks = _blocks(len(age), _LOANS_AT_ONCE)
    for block, found in zip(blocks, spread(forecast, blocks, run.spec.scheduler), strict=True):
        for cause, chances in found.items():
            each[cause][block] = chances
    still_open = np.cumprod(np.maximum(1 - sum(each.values()), 0) * (ages < maturity), axis=1)
    begins = np.hstack([np.ones((len(age), 1)), still_open[:, :-1]])
    counted = {"prepay": ages < maturity - 1, "default": True}  # a payoff as the term closes is maturity
    return {cause: np.cumsum(begins * chance * counted[cause], axis=1) for cause, chance in each.items()} | {
        "open": still_open
    }


def predict_dynamic(
    run: Run,
    panel: Panel,
    known_for: int,
    horizon: int = 12,
    *,
    approximation: Approximation = "laplace",
    progress: Progress = silent,
) -> pd.DataFrame:
    """Each loan's chances over the next `horizon` periods, as they looked `known_for` periods after its first
    row.

    A row for each loan that was still at risk then, in the fit or not: `loan_id`, `age`, and the chances of
    each fitted cause and of being `open`. These are by the ratio of Laplace approximations, or by
    "empirical_bayes". Each has a `_lower` and an `_upper` (95%), which carry the uncertainty of both the
    parameters and the loan's random effects.
    """
    model = behaviour_model(run)
    if not 0 <= known_for < np.inf or known_for != int(known_for):
        raise RunoffError(f"known_for is {known_for}, and must be a whole number, 0 or more.")
    if panel.info.unit != run.info.data.unit:
        raise RunoffError(
            f"The run counts age in {run.info.data.unit}s, and this data set in {panel.info.unit}s."
        )
    at = starts_after(panel, np.arange(panel.info.loans), known_for)
    if not len(at):
        raise RunoffError(
            f"No loan is still at risk {count(known_for, panel.info.unit)} after its first row."
        )
    loans, (maturity, last) = starting_values(model, panel, at), last_ages(at.age, at.term, horizon)
    means, walk = dynamic_chances(run, loans, at.age, at.term, horizon, approximation), forecaster(run)

    def bands(block: Integers) -> Floats:
        for period in walk(loans.iloc[block], at.age[block], maturity[block], last[block]):
            chances = period.chances
        return np.array([band(chances[name])[1:] for name in means])

    ends, blocks = [], _blocks(len(at), block_size(run))
    for found in spread(bands, blocks, run.spec.scheduler):
        ends.append(found)
        progress("Forecasting loans", len(ends) / len(blocks))
    table = pd.DataFrame({"loan_id": panel.loans["loan_id"].to_numpy()[at.loan], "age": at.age})
    for name, (lower, upper) in zip(means, np.concatenate(ends, axis=2), strict=True):
        table[name], table[f"{name}_lower"], table[f"{name}_upper"] = means[name][:, -1], lower, upper
    table.attrs["warnings"] = run.convergence_warnings + cautions(run, loans, at.age, at.term, last)
    return table


def periods_known(past: Past) -> int:
    """The longest record to forecast this loan from: to now if it is open, else to its last period."""
    facts = past.panel.loans.iloc[past.loan]
    return max(int(facts["exit"] - facts["entry"]) - (not facts["open"]), 0)


def forecast_behaviour(
    run: Run,
    loan: Loan,
    known_for: int,
    horizon: int,
    shifts: Sequence[Shift] = (),
    approximation: Approximation = "laplace",
) -> BehaviourForecast:
    """A loan of a panel, as it looked `known_for` periods after its first row."""
    model = behaviour_model(run)
    if loan.past is None or not 0 <= known_for <= periods_known(loan.past):
        longest = 0 if loan.past is None else periods_known(loan.past)
        raise RunoffError(
            f"The loan's record runs for {count(longest, run.info.data.unit)}, not {known_for}."
        )
    panel, position = loan.past.panel, loan.past.loan
    entry = float(panel.loans["entry"].iloc[position])
    age, term = np.array([entry + known_for]), np.array([loan.term], dtype=float)
    if len(then := starts_after(panel, np.array([position]), known_for)):
        values = starting_values(model, panel, then)
    else:
        values = panel.latest(run.info.covariates).iloc[[position]]
    values = values.assign(**{PAST: [Past(panel, position, age[0], tuple(shifts))]})
    whole = values.assign(**{PAST: [replace(loan.past, age=np.inf, shifts=())]})
    later = model.observed(whole, np.array([np.inf])).droplevel("loan")

    maturity, last = last_ages(age, term, horizon)
    periods = list(forecaster(run)(values, age, maturity, last))
    ages = np.concatenate([period.age for period in periods])
    means = dynamic_chances(run, values, age, term, len(periods), approximation)
    if last[0] >= maturity[0] - 1:
        means["matured"] = np.maximum(1 - sum(means.values()), 0)
    chances = [
        pd.DataFrame(
            {
                "outcome": name,
                "age": ages,
                **band(np.vstack([each.chances[name] for each in periods]))._asdict(),
            }
        ).assign(mean=mean[0])
        for name, mean in means.items()
    ]
    span, draws = np.arange(entry, last[0] + 1), model.draws(run.posterior, run.tables, FORECAST_DRAWS)
    lines = [
        pd.DataFrame({"outcome": name, "age": span, **band(line[0])._asdict()})
        for name, line in model.trajectories(draws, values, age, span[None]).items()
    ]
    return BehaviourForecast(
        age=float(age[0]),
        history=model.observed(values, age).droplevel("loan"),
        later=later[later.index > age[0]],
        trajectories=pd.concat(lines, ignore_index=True) if lines else chances[0].iloc[:0],
        chances=pd.concat(chances, ignore_index=True),
    )


def _blocks(loans: int, size: int) -> list[Integers]:
    return [np.arange(first, min(first + size, loans)) for first in range(0, loans, size)]
