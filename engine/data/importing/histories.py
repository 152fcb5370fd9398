"""Cut a batch of rows into histories: ages, intervals at risk, and how each loan ends."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.data.importing import limits
from engine.data.importing.as_of import given_month, latest_month
from engine.data.importing.batches import Batch, Ledger, drop_repeats
from engine.data.importing.mapping import DATE_KEYS, END_KEYS, LATENESS_KEYS, MEANINGS, ORIGIN_KEYS
from engine.data.importing.sources import PERIOD, Sources
from engine.data.panel import OUTCOMES
from engine.errors import RunoffError

NONE, PREPAY, DEFAULT, MATURED, CENSORED = range(len(MEANINGS))
_OUTCOME_OF = np.array([OUTCOMES.index("censored" if each == "none" else each) for each in MEANINGS])

AFTER_END = "Comes after the loan's first event"
NO_EXPOSURE = "Adds no time at risk (at age 0 or less, or of no length)"
NO_TIME = "Has no age or date"
_START, _STOP, _EVENT = "\0start", "\0stop", "\0event"
_ORIGIN = "\0origin"
_OLDEST_MONTHS = 12 * 50


@dataclass(frozen=True)
class Histories:
    batch: Batch
    """Each loan's rows up to its first event, in order. Those not at risk still say what was known."""
    at_risk: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    age: np.ndarray
    """`stop` before an event at age 0 or less is moved to period 1."""
    loans: dict[str, np.ndarray]
    """The columns of the panel's ``loans``, with the outcome as its position in `OUTCOMES`."""


class Cutter:
    """Cuts batch after batch, and keeps a tally of what the analyst should be told."""

    def __init__(self, sources: Sources, ledger: Ledger) -> None:
        self.tally: Counter[str] = Counter()
        self._sources = sources
        self._mapping = mapping = sources.mapping
        self._readers = sources.readers
        self._ledger = ledger
        self._months = 3 if mapping.unit == "quarter" else 1
        self._fault = sources.history.view.database.fault
        # The rows of a wide history are cells of the file, so they are not listed as rejected rows.
        self._row_ledger = None if mapping.wide else ledger
        calendar = [self._readers[name] for name in mapping.named(*DATE_KEYS)]
        # An empty column passes for dates, whatever the others hold.
        kinds = {each.kind: each.name for each in calendar if each.lookup != {}}
        if len(kinds) > 1:
            raise RunoffError(
                f"The column {kinds['date']!r} holds dates and {kinds['number']!r} holds plain numbers. "
                "Write both as dates, or both as period numbers."
            )
        self.dated = "number" not in kinds and bool(calendar)
        self.assumed_as_of = ""
        """When the data are taken to have been cut, if open loans need that and nothing says."""
        for name in mapping.named("start", "stop"):
            if self._readers[name].kind == "date" and not (self.dated and mapping.named(*ORIGIN_KEYS)):
                raise RunoffError(
                    f"The column {name!r} holds dates, so the mapping needs an 'origination' date."
                )

    def __call__(self, batch: Batch) -> Histories | None:
        batch = self._in_order(self._with_substitutes(batch))
        if len(batch.loan):
            batch = self._with_intervals(batch)
        if not len(batch.loan):
            return None
        event = self._events(batch)
        batch = replace(batch, by_row=batch.by_row | {_EVENT: event})
        ended = np.cumsum(event != NONE) - (event != NONE)
        batch = self._without(batch, ended > ended[batch.first_rows()][batch.loan], AFTER_END)
        return self._histories(batch)

    def _without(self, batch: Batch, mask: np.ndarray, reason: str) -> Batch:
        return batch.without(mask, reason, self._row_ledger) if self._row_ledger else batch.take(~mask)

    def _with_substitutes(self, batch: Batch) -> Batch:
        for name, settings in self._mapping.columns.items():
            if settings.otherwise in self._readers and name in self._readers:
                if {self._readers[each].kind for each in (name, settings.otherwise)} not in (
                    {"number"},
                    {"date"},
                ):
                    raise RunoffError(
                        f"For 'otherwise', {name!r} and {settings.otherwise!r} must both be numbers or dates."
                    )
                own = batch.rows(name)
                values = np.where(np.isnan(own), batch.rows(settings.otherwise), own)
                if name in batch.by_row:
                    batch.by_row[name] = values
                else:
                    batch.by_loan[name] = values[batch.first_rows()]
        return batch

    def _in_order(self, batch: Batch) -> Batch:
        mapping = self._mapping
        clock = [PERIOD] if mapping.wide else mapping.named("stop", "date", "age", "start")
        if mapping.duration and mapping.date:
            clock = mapping.named("start")
        key = batch.rows(clock[0]) if clock else np.zeros(len(batch.loan))
        if np.isnan(key).any():
            batch, key = batch.without(np.isnan(key), NO_TIME, self._ledger), key[~np.isnan(key)]
        if clock and clock[0] == mapping.date:
            key = self._periods(batch, clock[0])
        same_loan = np.diff(batch.loan, prepend=-1) == 0
        if (same_loan[1:] & (np.diff(key) < 0)).any():
            order = np.lexsort((key, batch.loan))
            batch, key = batch.take(order), key[order]
        repeats = same_loan & (np.diff(key, prepend=np.nan) == 0)
        if mapping.start and mapping.stop and not mapping.wide:
            repeats &= np.diff(batch.rows(mapping.start), prepend=np.nan) == 0
        return drop_repeats(batch, repeats, self._sources.history, self._row_ledger)

    def _periods(self, batch: Batch, name: str, months_earlier: int = 0) -> np.ndarray:
        values = batch.rows(name) - months_earlier
        return values // self._months if self._readers[name].kind == "date" and self._months > 1 else values

    def _origins(self, batch: Batch) -> np.ndarray:
        mapping = self._mapping
        if mapping.date and (age := mapping.named("age", "stop", "duration")):
            entry = batch.rows(mapping.start) if mapping.duration and mapping.start else 0
            origins = self._periods(batch, mapping.date) - np.ceil(batch.rows(age[0]) + entry)
            tally = "ages out of step"
        elif origin := mapping.named(*ORIGIN_KEYS):
            origins = self._periods(batch, origin[0], months_earlier=bool(mapping.first_payment))
            tally = "origination changes"
        else:
            return np.full(len(batch.ids), np.nan)
        first = batch.first_known(origins)
        self.tally[tally] += len(np.unique(batch.loan[np.abs(origins - first[batch.loan]) > 0]))
        return first

    def _with_intervals(self, batch: Batch) -> Batch:
        mapping = self._mapping
        origins = self._origins(batch)
        origin = origins[batch.loan]

        def ages(name: str) -> np.ndarray:
            dated = self._readers[name].kind == "date" or name in mapping.named(*DATE_KEYS)
            return self._periods(batch, name) - origin if dated else batch.rows(name)

        start = ages(mapping.start) if mapping.start else np.zeros(len(origin))
        clock = next(iter(mapping.named("stop", "duration", *END_KEYS, "date", "age")), PERIOD)
        if clock == PERIOD:
            stop = np.full(len(origin), np.inf)
        elif mapping.named(*END_KEYS):
            stop = self._end_periods(batch, origin) - origin
        else:
            stop = ages(clock) + (start if mapping.duration else 0)
        if not mapping.named("date", "age") or mapping.named("stop", "duration"):
            self._refuse(batch, stop < start, clock, "ends the row before it starts. Correct it.")
        self._refuse(
            batch,
            np.isfinite(stop) & (stop > limits.AGE),
            clock,
            f"gives an age above the limit of {limits.AGE:,} {mapping.unit}s. Ages count "
            f"{mapping.unit}s, not days.",
        )

        batch = replace(
            batch,
            by_row=batch.by_row | {_START: start, _STOP: stop},
            by_loan=batch.by_loan | {_ORIGIN: origins},
        )
        untimed = np.isnan(start + stop)
        if mapping.wide:
            self._ledger.reject(NO_TIME, np.unique(batch.place[untimed]))
            return self._period_by_period(batch.take(~untimed))
        batch = batch.without(untimed, NO_TIME, self._ledger)
        start, stop = batch.by_row[_START], batch.by_row[_STOP]
        before = np.where(np.diff(batch.loan, prepend=-1) == 0, np.roll(stop, 1), -np.inf)
        if mapping.start:
            overlap = start < before - 1e-9
            self._refuse(
                batch,
                overlap,
                mapping.start,
                "starts the row before the loan's previous row stops. Correct it.",
            )
        elif clock in mapping.named("date", "age"):
            start = stop - 1
            steps = (stop - before)[np.isfinite(before)]
            self.tally.update({"steps": len(steps), "gaps": int((steps > 1).sum())})
        batch.by_row[_START] = np.maximum(start, before)
        return batch

    def _end_periods(self, batch: Batch, origin: np.ndarray) -> np.ndarray:
        """When each loan ends. An open one often has no end date, or that of its maturity."""
        mapping = self._mapping
        for name in mapping.named(*END_KEYS):
            early = self._periods(batch, name) < origin
            self._refuse(batch, early, name, "ends the row before it starts. Correct it.")
        end = self._dated_events(batch)[0]
        if mapping.end_date:
            end = np.where(np.isnan(end), self._periods(batch, mapping.end_date), end)
        ended = self._coded_events(batch) != NONE
        name = mapping.named(*END_KEYS)[0]
        self._refuse(batch, np.isnan(end) & ended, name, "is no date, though the loan has ended. Fill it in.")

        as_of = np.full(len(end), np.nan)
        months = self._months if self.dated else 1
        if mapping.as_of:
            as_of[:] = given_month(mapping.as_of, name, dated=self.dated) // months
        elif mapping.as_of_date:
            as_of = self._periods(batch, mapping.as_of_date)
        self.tally["after as-of"] += int(((ended & (end > as_of)) | (origin > as_of)).sum())
        end = np.where(ended, end, np.fmin(end, np.maximum(as_of, origin)))
        if (blank := np.isnan(end) & ~np.isnan(origin)).any():
            self.assumed_as_of = self._readers[mapping.named(*ORIGIN_KEYS)[0]].text(self._latest_month)
            end[blank] = self._latest_month // months
        return end

    @cached_property
    def _latest_month(self) -> float:
        return latest_month(self._sources)

    def _dated_events(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The period and the meaning of each row's earliest event date. On a tie, a default comes first."""
        end, event = np.full(len(batch.loan), np.nan), np.full(len(batch.loan), NONE)
        order = (DEFAULT, MATURED, PREPAY, CENSORED, NONE)
        columns = {name: MEANINGS.index(meaning) for name, meaning in self._mapping.event_dates.items()}
        for name in sorted(columns, key=lambda name: order.index(columns[name])):
            periods = self._periods(batch, name)
            earlier = ~np.isnan(periods) & ~(periods >= end)
            end[earlier], event[earlier] = periods[earlier], columns[name]
        return end, event

    def _period_by_period(self, batch: Batch) -> Batch:
        """Give the nth period of a wide history the interval that is n after the loan's start."""
        if not len(batch.loan):
            return batch
        period, entry, end = batch.by_row[PERIOD], batch.by_row[_START], batch.by_row[_STOP]
        if np.isinf(end).any():
            filled = np.zeros(len(period), bool)
            for name in set(self._mapping.wide) & set(batch.by_row):
                cells = batch.by_row[name]
                filled |= ~np.isnan(cells)
            end = entry + np.maximum.reduceat(period * filled, batch.first_rows())[batch.loan]
        first = np.diff(batch.loan, prepend=-1) != 0
        start = np.where(first, entry, entry + np.roll(period, 1))
        stop = np.minimum(entry + period, end)
        stop[batch.last_rows()] = end[batch.last_rows()]
        batch = replace(batch, by_row=batch.by_row | {_START: start, _STOP: stop})
        return batch.take(first | (start < end))

    def _coded_events(self, batch: Batch) -> np.ndarray:
        """What each row's code and flags say. A loan's own outcome is said on its last row."""
        mapping = self._mapping
        event = np.full(len(batch.loan), NONE)
        for name in mapping.named("event", "flags"):
            cells = np.nan_to_num(batch.rows(name)).astype(int)
            said = cells * MEANINGS.index(mapping.flags[name]) if name in mapping.flags else cells
            if name in batch.by_loan or mapping.column(name).fixed:
                said = np.where(np.diff(batch.loan, append=-1) != 0, said, NONE)
            low, high = np.minimum(event, said), np.maximum(event, said)
            clash = ((low == PREPAY) & (high == DEFAULT)) | ((low == DEFAULT) & (high == MATURED))
            self._refuse(batch, clash, name, "marks a row as both a default and a payoff. Correct it.")
            event = np.where((low != NONE) & (high == CENSORED), low, high)
        dated = self._dated_events(batch)[1] if mapping.event_dates else NONE
        return np.where(dated != NONE, dated, event)

    def _events(self, batch: Batch) -> np.ndarray:
        mapping = self._mapping
        event = self._coded_events(batch)
        first, last = batch.first_rows(), batch.last_rows()
        if mapping.event_dates and mapping.event:
            still_open = batch.rows(mapping.event) == NONE
            self.tally["dated yet open"] += int((still_open & (event == PREPAY)).sum())
        long_and_ended = (last > first) & (event[last] != NONE)
        throughout = np.minimum.reduceat(event, first) == event[last]
        self.tally["ended"] += int(long_and_ended.sum())
        self.tally["ended throughout"] += int((long_and_ended & throughout).sum())
        if mapping.default_months_late and (late := mapping.named(*LATENESS_KEYS)):
            bar = mapping.default_months_late * (30 if mapping.days_late else 1)
            event = np.where(batch.rows(late[0]) >= bar, DEFAULT, event)
        return event

    def _histories(self, batch: Batch) -> Histories:
        mapping = self._mapping
        first, last = batch.first_rows(), batch.last_rows()
        age, origin = batch.by_row[_STOP], batch.by_loan[_ORIGIN]
        start, stop = np.maximum(batch.by_row[_START], 0), np.maximum(age, 0)
        ending = batch.by_row[_EVENT][last]

        term = np.full(len(first), np.nan)
        if mapping.term:
            term = batch.first_known(batch.rows(mapping.term))
        elif mapping.maturity:
            term = batch.first_known(self._periods(batch, mapping.maturity)) - origin
        term = np.where(term > 0, term, np.nan)
        ending = np.where((ending == PREPAY) & (age[last] >= term - 1), MATURED, ending)
        self.tally["reached term"] += int((age[last] >= term - 1).sum())
        self.tally["past term"] += int((age[last] > term + 3).sum())

        self.tally["very old"] += int((age[last] * self._months > _OLDEST_MONTHS).sum())

        # An event needs an interval to happen in.
        bare = ~np.logical_or.reduceat(stop > start, first) & (ending != NONE) & (ending != CENSORED)
        stop[last[bare]] += 1
        self.tally["events moved"] += int(bare.sum())
        at_risk = stop > start
        if self._row_ledger:
            self._row_ledger.reject(NO_EXPOSURE, batch.place[~at_risk], batch.ids.take(batch.loan[~at_risk]))

        weight = batch.first_known(batch.rows(mapping.weight)) if mapping.weight else np.ones(len(first))
        if mapping.weight:
            self._refuse(
                batch, ~(weight > 0)[batch.loan], mapping.weight, "is not a weight above 0. Correct it."
            )
            changes = np.abs(batch.rows(mapping.weight) - weight[batch.loan]) > 0
            self.tally["weight changes"] += len(np.unique(batch.loan[changes]))
        loans = {
            "entry": np.minimum(np.minimum.reduceat(np.where(at_risk, start, np.inf), first), stop[last]),
            "outcome": _OUTCOME_OF[ending],
            "open": ending == NONE,
            "term": term,
            "origination": origin,
            "weight": weight,
            "fold": batch.first_known(batch.rows(mapping.fold))
            if mapping.fold
            else np.full(len(first), np.nan),
        }
        loans["exit"] = np.maximum(np.maximum.reduceat(np.where(at_risk, stop, 0), first), loans["entry"])
        return Histories(batch, at_risk, start, stop, age, loans)

    def _refuse(self, batch: Batch, wrong: np.ndarray, name: str, what: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            value = self._readers[name].text(batch.rows(name)[row])
            raise self._fault(batch.place[row], name, f"{repr(value) if value else 'a blank'} {what}")
