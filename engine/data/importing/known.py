"""What was known of each loan at each moment: when each of its intervals began, and at its exit."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.data.importing.histories import Histories
from engine.data.importing.mapping import ColumnSettings


@dataclass
class Known:
    """Arrays over moments hold a value for each interval, and then one for each loan's exit."""

    histories: Histories
    loan: np.ndarray
    """Each interval's loan."""
    start: np.ndarray
    stop: np.ndarray
    row: np.ndarray
    """Each interval's row of the batch."""
    by_moment: dict[str, np.ndarray] = field(default_factory=dict)
    by_loan: dict[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        batch = self.histories.batch
        loans = np.arange(len(batch.ids))
        self.moment_loan = np.concatenate([self.loan, loans])
        self.moment_age = np.concatenate([self.start, self.histories.loans["exit"]])
        self.first_moment = len(self.loan) + loans
        firsts = np.flatnonzero(np.diff(self.loan, prepend=-1))
        self.first_moment[self.loan[firsts]] = firsts
        self._own = np.concatenate([self.row, batch.last_rows()])
        self._opening = np.flatnonzero(self.row == batch.first_rows()[self.loan])
        self._before = np.concatenate([self.row - 1, batch.last_rows()])

    @classmethod
    def of(cls, histories: Histories, *, period_by_period: bool) -> "Known":
        row = np.flatnonzero(histories.at_risk)
        start, stop = histories.start[row], histories.stop[row]
        if period_by_period:
            pieces = (np.ceil(stop) - np.floor(start)).astype(int)
            nth = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            row, start, stop = (np.repeat(each, pieces) for each in (row, start, stop))
            edge = np.floor(start) + nth
            start, stop = np.maximum(start, edge), np.minimum(stop, edge + 1)
        return cls(histories, histories.batch.loan[row], start, stop, row)

    @cached_property
    def year_starts(self) -> np.ndarray:
        """For each row of the batch, the loan's first row within the 12 periods that end with it."""
        age = self.histories.age
        clock = self.histories.batch.loan * (np.ptp(age) + 13) + age
        return np.searchsorted(clock, clock - 12, side="right")

    def moments(self, name: str) -> np.ndarray:
        return self.by_moment[name] if name in self.by_moment else self.by_loan[name][self.moment_loan]

    def first(self, name: str) -> np.ndarray:
        """For each loan, the value when it is first seen."""
        return self.by_loan[name] if name in self.by_loan else self.by_moment[name][self.first_moment]

    def add(self, name: str, settings: ColumnSettings) -> None:
        """Take one of the batch's columns."""
        batch = self.histories.batch
        if name in batch.by_loan:
            self.by_loan[name] = batch.by_loan[name]
        elif settings.fixed:
            self.by_loan[name] = batch.by_row[name][batch.first_rows()]
        else:
            self.by_moment[name] = self.timed(batch.by_row[name], settings)

    def timed(self, by_row: np.ndarray, settings: ColumnSettings) -> np.ndarray:
        """Rows' values at each moment. Those of a period's end are known only when the next begins."""
        if not settings.period_end:
            return by_row[self._own]
        values = by_row[self._before]
        rows = self.row[self._opening]
        if isinstance(settings.initial, str) and settings.initial:
            initial = self.histories.batch.rows(settings.initial)[rows]
        else:
            initial = np.full(len(rows), np.nan if settings.initial in (None, "") else settings.initial)
        values[self._opening] = np.where(np.isnan(initial), by_row[rows], initial)
        return values
