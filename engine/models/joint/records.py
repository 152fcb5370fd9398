"""Loans' records as arrays: the periods that they were at risk, and the behaviour that was observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers, Mask, expand
from engine.data.design import Design
from engine.data.panel import Cause, Panel
from engine.data.past import PAST, Past
from engine.errors import RunoffError
from engine.models.joint.outcomes import Outcome

NO_EVENT = -1
_READ: WeakKeyDictionary[Panel, dict[str | tuple[str, ...], Any]] = WeakKeyDictionary()


class Periods(NamedTuple):
    """A row a period at risk, loan by loan and in order of age."""

    loan: Integers
    age: Floats
    """At its end."""
    event: Integers
    """The position of the cause that ended the loan in it."""
    row: Integers
    """Of the panel."""


class Observations(NamedTuple):
    """Loan by loan and in order of time."""

    loan: Integers
    time: Floats
    """Since the loan's first row."""
    values: Floats
    """(observation, outcome), on the scale that is fitted; NaN where missing."""


@dataclass(frozen=True)
class Records:
    panel: Panel | None
    entry: Floats
    """Each loan's age at its first row, from which its random slopes run."""
    periods: Periods
    observed: Observations

    @property
    def time(self) -> Floats:
        """At the start of each period."""
        return self.periods.age - 1 - self.entry[self.periods.loan]

    def keeping(self, periods: Mask) -> "Records":
        return replace(self, periods=Periods._make(each[periods] for each in self.periods))

    def encode(self, design: Design, loans: pd.DataFrame) -> Floats:
        """(period, term): moving covariates as the panel has them, and fixed ones as `loans` does."""
        blocks: list[Floats] = [np.empty((len(self.periods.loan), 0))]
        for covariate in design.covariates:
            name = covariate.column.name
            if self.panel is not None and self.panel.info.column(name).moving:
                blocks.append(covariate.encode(_remembered(self.panel, name).take(self.periods.row)))
            else:
                blocks.append(covariate.encode(loans[name])[self.periods.loan])
        return np.hstack(blocks)

    def last_observed(self, loan: Integers, time: Floats, missing: Floats) -> Floats:
        """(query, outcome): the latest values by each time, and `missing` where there is none yet."""
        observed, found = self.observed, np.tile(missing, (len(loan), 1))
        width = max(observed.time.max(initial=0), time.max(initial=0)) + 1
        for outcome, values in enumerate(observed.values.T):
            if len(seen := np.flatnonzero(~np.isnan(values))):
                clock = observed.loan[seen] * width + observed.time[seen]
                at = np.searchsorted(clock, loan * width + time, "right") - 1
                known = (at >= 0) & (observed.loan[seen[at]] == loan)
                found[known, outcome] = values[seen[at[known]]]
        return found


def whole_records(
    panel: Panel, loans: Integers, outcomes: Sequence[Outcome], causes: Sequence[Cause]
) -> Records:
    """For a fit: every row of these loans, and how each ended."""
    records = _read(panel, loans, np.full(len(loans), np.inf), outcomes, so_far=False)
    ended = pd.Index(causes).get_indexer(panel.loans["outcome"].to_numpy()[loans])
    loan = records.periods.loan
    last = np.flatnonzero(np.diff(loan, append=-1))
    records.periods.event[last] = ended[loan[last]]
    return records


def records_so_far(loans: pd.DataFrame, age: Floats, outcomes: Sequence[Outcome]) -> Records:
    """For a forecast: what the loans' `PAST`s hold. A loan with none enters now."""
    pasts: list[Past | None] = list(loans[PAST]) if PAST in loans else [None] * len(loans)
    have = np.flatnonzero([isinstance(past, Past) for past in pasts])
    known = [past for past in pasts if isinstance(past, Past)]
    if not known:
        nothing = np.zeros(0, dtype=int)
        periods = Periods(nothing, np.zeros(0), nothing, nothing)
        return Records(None, age, periods, Observations(nothing, np.zeros(0), np.zeros((0, len(outcomes)))))
    panel = known[0].panel
    if any(past.panel is not panel for past in known):
        raise RunoffError("Loans that are forecast together must come from one data set.")
    until = np.minimum([past.age for past in known], age[have])
    records = _read(panel, np.array([past.loan for past in known]), until, outcomes, so_far=True)
    observed, names = records.observed, [each.column.name for each in outcomes]
    for position, past in enumerate(known):
        for shift in past.shifts:
            if shift.column not in names:
                raise RunoffError(f"The run does not model {shift.column!r}, so it cannot be shifted.")
            which, since = (
                names.index(shift.column),
                until[position] - records.entry[position] - shift.periods,
            )
            recent = (observed.loan == position) & (observed.time > since)
            observed.values[recent, which] += shift.amount / outcomes[which].scaling.scale
    entry = age.astype(float)
    entry[have] = records.entry
    return Records(
        panel,
        entry,
        records.periods._replace(loan=have[records.periods.loan]),
        observed._replace(loan=have[observed.loan]),
    )


def _read(
    panel: Panel, loans: Integers, until: Floats, outcomes: Sequence[Outcome], *, so_far: bool
) -> Records:
    """Nothing later than `until` is read. A loan asked for before its entry begins then, as first seen."""
    owner, start, stop = (panel.rows[name].to_numpy() for name in ("loan", "start", "stop"))
    first, after = (np.searchsorted(owner, loans.astype(owner.dtype), side) for side in ("left", "right"))
    loan, nth = expand(after - first)
    row = first[loan] + nth
    entered, left = (panel.loans[name].to_numpy()[loans] for name in ("entry", "exit"))
    begun = (start[row] <= until[loan]) | (nth == 0)
    loan, row = loan[begun], row[begun]

    lengths = np.floor(np.minimum(stop[row], until[loan])) - np.floor(start[row])
    piece, nth = expand(np.maximum(lengths, 0).astype(int))
    periods = Periods(
        loan[piece], np.floor(start[row])[piece] + nth + 1, np.full(len(piece), NO_EVENT), row[piece]
    )

    names = [each.column.name for each in outcomes]
    time, values = start[row] - entered[loan], np.column_stack([_numbers(panel, name)[row] for name in names])
    lagged = [each.name for each in panel.info.columns if each.lagged and each.name in names]
    # After a gap, a period-end column still holds what was measured before it.
    after_gap = (row > first[loan]) & (start[row] > stop[row - 1])
    values[np.ix_(after_gap, np.isin(names, lagged))] = np.nan
    # An open loan's period-end columns have one more value, measured as its last period ended.
    if (
        len(current := np.flatnonzero(so_far & (until >= left) & panel.loans["open"].to_numpy()[loans]))
        and lagged
    ):
        latest = (
            _remembered(panel, tuple(lagged))
            .iloc[loans[current]]
            .reindex(columns=names)
            .to_numpy(dtype=float)
        )
        order = np.argsort(np.concatenate([loan, current]), kind="stable")
        loan, time, values = (
            np.concatenate(pair)[order]
            for pair in ((loan, current), (time, (left - entered)[current]), (values, latest))
        )
    values = (values - [each.scaling.centre for each in outcomes]) / [each.scaling.scale for each in outcomes]
    return Records(panel, np.minimum(entered, until), periods, Observations(loan, time, values))


def _remembered(panel: Panel, key: str | tuple[str, ...]) -> Any:
    """A column's values, or some columns' latest. A forecast asks again for each block of loans."""
    read = _READ.setdefault(panel, {})
    if key not in read:
        read[key] = panel.values(key) if isinstance(key, str) else panel.latest(key)
    return read[key]


def _numbers(panel: Panel, name: str) -> Floats:
    """A row of the panel. A data set that lacks the column has observed nothing of it."""
    column = next((each for each in panel.info.columns if each.name == name), None)
    if column is None:
        return np.full(panel.info.rows, np.nan)
    if column.kind != "number":
        raise RunoffError(f"The outcome {name!r} must hold numbers, and here it holds text.")
    values = _remembered(panel, name).to_numpy()
    return values if column.moving else values[panel.rows["loan"].to_numpy()]
