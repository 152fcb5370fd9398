"""A projection from a past date, against what then happened."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats, band
from engine.data.calendar import parse_period, period_name, period_text
from engine.data.panel import Panel
from engine.data.starts import Starts, cut_at, starts
from engine.errors import RunoffError
from engine.forecast.flows import ENDINGS, LOANS
from engine.forecast.holdings import Book, book_cautions
from engine.forecast.projection import open_ledger, predictive_interval
from engine.forecast.rates import hazards_of
from engine.forecast.scenario import BASE, LONGEST_HORIZON
from engine.forecast.schedule import ProjectionSpec
from engine.models.behaviour import starting_values
from engine.models.refitting import Order, refit_all
from engine.models.run import Run
from engine.progress import Progress, portion, silent
from engine.words import count


@dataclass(frozen=True)
class Backtest:
    """`table` has a row for each `outcome` and `period`: the `actual` number of loans that had ended that
    way, the `mean` projected, and its 95% intervals as a `Projection` names them."""

    table: pd.DataFrame
    basis: str
    """Which loans, and whether the model had seen what became of them."""
    in_sample: bool
    warnings: list[str]


def backtest_dates(panel: Panel) -> list[str]:
    """The periods, earliest first, at whose end some loan was open and seen later."""
    loans = panel.loans[panel.loans["exit"] > panel.loans["entry"]]
    first, last = (loans["origination"] + loans["entry"]).min(), (loans["origination"] + loans["exit"]).max()
    if panel.info.calendar is None or np.isnan(first):
        return []
    return [period_text(panel.info, period) for period in range(int(np.ceil(first)) + 1, int(np.ceil(last)))]


def backtest(
    run: Run, panel: Panel, as_of: str, *, refit: bool = True, progress: Progress = silent
) -> Backtest:
    """Project the loans open at the end of the period `as_of`, with their covariates held as they were then.

    With `refit`, the run's spec is fitted again to the data as they stood. Without, the test is in-sample.
    """
    cutoff = parse_period(panel.info, str(as_of))
    name, cohort = (
        period_name(panel.info, cutoff),
        starts(panel, np.ones(panel.info.loans, dtype=bool), cutoff),
    )
    if not len(cohort):
        raise RunoffError(f"No loan was open at the end of {name} and seen afterwards.")
    if refit:
        known = cut_at(panel, cutoff)
        training = np.asarray(known.loans["exit"] > known.loans["entry"])
        try:
            (run,) = refit_all(known, [Order(run.spec, training, "Refitting: ")], portion(progress, 0, 0.8))
        except RunoffError as error:
            raise RunoffError(f"The model cannot be fitted to the data up to {name}. {error}") from None
    ids = panel.loans["loan_id"].to_numpy()[cohort.loan]
    values = starting_values(run.model, panel, cohort)
    book = Book(panel.info, ids, values, cohort.age, cohort.term, cohort.weight, cutoff)
    # Past the point where hardly a loan is still watched, what happened is not known well enough.
    leaving = cohort.time[cohort.outcome == "censored"]
    horizon = int(
        min(np.ceil(np.quantile(leaving, 0.9) if len(leaving) else cohort.time.max()), LONGEST_HORIZON)
    )
    ledger = open_ledger([run], book, BASE, ProjectionSpec(horizon=horizon))
    sums = ledger.sums(lambda *_: None, portion(progress, 0.8 * refit, 1))
    periods = np.arange(1, sums.expected.shape[1] + 1)
    actual, tables = _ended_by(cohort, len(periods)), []
    for position, ending in enumerate(ENDINGS):
        if ending in hazards_of([run]):
            expected, realised = (each[position, :, LOANS].cumsum(axis=0) for each in sums)
            table = {
                "outcome": ending,
                "period": periods,
                "date": [period_text(panel.info, cutoff + each) for each in periods],
            }
            table |= {"actual": actual[ending], **band(expected)._asdict()}
            table["total_lower"], table["total_upper"] = predictive_interval(realised)
            tables.append(pd.DataFrame(table))
    warnings = book_cautions([run], book, ledger.last, ledger.stress) + run.model.warnings * refit
    if left := int((leaving < len(periods)).sum()):
        warnings.append(
            f"{count(left, 'loan')} left the data before the end. What happened allows for that, by the "
            "Aalen-Johansen estimate, so it need not be a whole number."
        )
    seen = (
        f"Out of time: the model was fitted again to the data up to {name}."
        if refit
        else "In-sample: the model was fitted on what came after, so this flatters it."
    )
    basis = f"{count(len(cohort), 'loan')} open at the end of {name}. {seen}"
    return Backtest(pd.concat(tables, ignore_index=True), basis, not refit, warnings)


def _ended_by(cohort: Starts, periods: int) -> dict[str, Floats]:
    """The plain counts if no loan is censored. A loan censored in a period survived it."""
    period = np.minimum(np.ceil(cohort.time - 1e-9).astype(int), periods + 1)

    def tally(weight: Floats) -> Floats:
        return np.bincount(period, weight, periods + 2)[1:].astype(float)

    at_risk = np.maximum(tally(cohort.weight)[::-1].cumsum()[::-1][:-1], 1e-300)
    shares = {ending: tally(cohort.weight * (cohort.outcome == ending))[:-1] / at_risk for ending in ENDINGS}
    staying = np.cumprod(1 - np.sum(list(shares.values()), axis=0))
    at_start = cohort.weight.sum() * np.append(1, staying[:-1])
    return {ending: np.cumsum(at_start * share) for ending, share in shares.items()}
