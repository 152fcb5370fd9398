"""A Cox model's risk sets under Efron's ties: the baseline and the scores, which lifelines does not give.

With moving covariates, its baseline leaves weights out of the risk sets, and it has no robust errors.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from engine.arrays import Floats, Integers, Mask
from engine.models.challengers.incidence import tally, totals
from engine.models.ending import MOST_LOG_RISK


@dataclass(frozen=True)
class Intervals:
    """Spans of age (start, stop] over which a loan is at risk of one cause with unchanged covariates."""

    loan: Integers
    start: Floats
    stop: Floats
    event: Mask
    weight: Floats
    x: Floats  # (interval, term)

    def event_ages(self) -> Floats:
        return np.unique(self.stop[self.event])

    def grouped(self, most: int) -> Self:
        """With each event moved up to the next of at most `most` ages, which hold equal shares of them."""
        ages = self.stop[self.event]
        grid = np.unique(np.quantile(ages, np.arange(1, most + 1) / most, method="higher"))
        stop = self.stop.copy()
        stop[self.event] = grid[np.searchsorted(grid, ages)]
        return replace(self, stop=stop)


class RiskSets:
    """Of d events at one age, the j-th (from 0) sees the risk set less j / d of all d."""

    def __init__(self, intervals: Intervals, theta: Floats) -> None:
        self._intervals, self.ages = intervals, intervals.event_ages()
        event, size = intervals.event, len(self.ages)
        self._first, self._past = (
            np.searchsorted(self.ages, end, side="right") for end in (intervals.start, intervals.stop)
        )
        self._risk = np.exp(np.clip(intervals.x @ theta, -MOST_LOG_RISK, MOST_LOG_RISK))
        self._at = self._past[event] - 1
        mass = intervals.weight * self._risk

        # Column 0 sums the risks, and the others the risks times each term.
        moments = np.column_stack([np.ones(len(mass)), intervals.x])
        changes = totals(self._first, mass, moments, size + 1) - totals(self._past, mass, moments, size + 1)
        at_risk, ending = np.cumsum(changes, axis=0)[:-1], totals(self._at, mass[event], moments[event], size)
        at_risk[:, 0] = np.maximum(at_risk[:, 0], ending[:, 0])  # rounding in the running sum

        self._ties = np.bincount(self._at, minlength=size)
        self._age = np.repeat(np.arange(size), self._ties)
        rank = np.arange(len(self._age)) - (np.cumsum(self._ties) - self._ties)[self._age]
        self._gone = rank / self._ties[self._age]
        seen = at_risk[self._age] - self._gone[:, None] * ending[self._age]
        mean_weight = np.bincount(self._at, intervals.weight[event], size) / self._ties
        self._weight = mean_weight[self._age]
        self._jump, self._mean = self._weight / seen[:, 0], seen[:, 1:] / seen[:, :1]

    def hazards(self) -> Floats:
        """The baseline's jump at each of `ages`."""
        return tally(self._age, self._jump)

    def gradient(self) -> Floats:
        """Of the log partial likelihood: the sum of the `scores`, for far less memory."""
        intervals = self._intervals
        return (intervals.weight * intervals.event) @ intervals.x - self._weight @ self._mean

    def scores(self) -> Floats:
        """(loan, term): each loan's weighted share of the gradient of the log partial likelihood."""
        x, event, size = self._intervals.x, self._intervals.event, len(self.ages)
        moments = np.column_stack([np.ones(len(self._mean)), self._mean])
        running = np.cumsum(totals(self._age + 1, self._jump, moments, size + 1), axis=0)
        exposure = running[self._past] - running[self._first]
        exposure[event] -= totals(self._age, self._jump * self._gone, moments, size)[self._at]
        residuals = self._risk[:, None] * (exposure[:, 1:] - x * exposure[:, :1])
        residuals[event] += (
            x[event] - totals(self._age, 1 / self._ties[self._age], self._mean, size)[self._at]
        )
        loans, loan = np.unique(self._intervals.loan, return_inverse=True)
        return totals(loan, self._intervals.weight, residuals, len(loans))
