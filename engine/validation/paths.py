"""The test loans period by period, with the hazards that a run gives each period."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask, expand
from engine.data.panel import Cause, Panel
from engine.data.starts import Starts
from engine.forecast.periods import Period, ending_model, forecaster, last_ages
from engine.models.behaviour import with_pasts
from engine.models.ending import HazardModel
from engine.models.run import Run

_CELLS = 4_000_000


@dataclass(frozen=True)
class Paths:
    """A row a period at risk, loan by loan."""

    loan: Integers
    """Positions among the test loans."""
    start: Floats
    stop: Floats
    outcome: np.ndarray
    """How the loan ended, in its last period; else empty."""
    values: pd.DataFrame
    """The covariates as known when the period began."""
    hazards: Mapping[Cause, Floats]
    """(period, draw), integrated over the period."""
    closing: Mask
    """Whether a payoff in the period would be maturity."""
    exact: bool

    def chances(self, cause: Cause) -> Floats:
        """(period, draw): the events to expect of a loan that begins the period."""
        hazard = self.hazards[cause] * ~(self.closing[:, None] & (cause == "prepay"))
        if self.exact:  # its last period is cut at the event, so the hazard itself is the expectation
            return hazard
        total = np.maximum(np.sum(list(self.hazards.values()), axis=0), 1e-300)
        return hazard * -np.expm1(-total) / total


def follow(run: Run, panel: Panel, tested: Starts, draws: int) -> Iterator[Paths]:
    """Some loans at a time, in bounded memory.

    A hazard model sees each period's own covariates, which were known when it began. A model that gives
    incidence directly, or forecasts behaviour, has only what was known at the start.
    """
    model, walk = ending_model(run), forecaster(run, draws)
    owner, row_start, row_stop = (panel.rows[name].to_numpy() for name in ("loan", "start", "stop"))
    columns = {name: panel.values(name) for name in run.info.covariates}
    past_rows = np.searchsorted(owner, tested.loan, "right")
    batch = (np.cumsum(np.ceil(tested.time)) * max(draws, 20) // _CELLS).astype(int)
    for loans in np.split(np.arange(len(tested)), np.flatnonzero(np.diff(batch)) + 1):
        of_row, nth = expand(past_rows[loans] - tested.row[loans])
        row = tested.row[loans][of_row] + nth
        begins, ends = np.maximum(row_start[row], tested.age[loans][of_row]), row_stop[row]
        piece, nth = expand((np.ceil(ends) - np.floor(begins)).astype(int) * (ends > begins))
        whole = np.floor(begins)[piece] + nth
        start, stop = np.maximum(whole, begins[piece]), np.minimum(whole + 1, ends[piece])
        within = of_row[piece]
        loan = loans[within]
        values = pd.DataFrame(
            {
                name: each.take(row if panel.info.column(name).moving else owner[row]).array
                for name, each in columns.items()
            },
            index=pd.RangeIndex(len(row)),
        )
        hazards = {}
        if isinstance(model, HazardModel):
            parameters = model.draws(run.posterior, run.tables, draws)
            ages, index = np.unique(np.concatenate([start, stop]), return_inverse=True)
            for cause in model.causes:
                baseline = model.cumulative_baseline(parameters, cause, ages)
                rise = baseline[index[len(start) :]] - baseline[index[: len(start)]]
                hazards[cause] = model.relative_risk(parameters, cause, values)[piece] * rise
        else:
            age, step = tested.age[loans], np.ceil(stop - tested.age[loan] - 1e-9).astype(int)
            first = values.iloc[np.searchsorted(of_row, np.arange(len(loans)))]
            first = with_pasts(model, first, panel, tested.loan[loans], age)
            periods = list(walk(first, age, *last_ages(age, tested.term[loans], int(step.max()))))
            for cause in model.causes:
                table = np.hstack(
                    [
                        *(
                            _mean_hazard(period, before, cause)
                            for before, period in zip([None, *periods], periods, strict=False)
                        ),
                        np.zeros((len(loans), 1)),
                    ]
                )
                hazards[cause] = (table[within, np.minimum(step - 1, len(periods))] * (stop - start))[:, None]
        outcome = np.where(np.append(loan[1:] != loan[:-1], True), tested.outcome[loan], "")
        yield Paths(
            loan,
            start,
            stop,
            outcome,
            values.iloc[piece],
            hazards,
            stop >= tested.term[loan] - 1,
            panel.info.exact_times,
        )


def _mean_hazard(period: Period, before: Period | None, cause: Cause) -> Floats:
    """(loan, 1), over the draws in which the loan is still open, so that the frail ones leave first."""
    hazard = period.hazards[cause]
    if hazard.shape[1] == 1:
        return hazard
    total = np.maximum(np.sum(list(period.hazards.values()), axis=0), 1e-300)
    weights = np.ones_like(hazard) if before is None else before.chances["open"] + 1e-300
    leaving = weights * -np.expm1(-total) / weights.sum(axis=1, keepdims=True)
    overall = np.clip(leaving.sum(axis=1, keepdims=True), 1e-300, 1 - 1e-12)
    return -np.log1p(-overall) * (leaving * hazard / total).sum(axis=1, keepdims=True) / overall
