"""What was seen of each loan, and the weights that make up for what was not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Estimate:
    """A statistic with each loan's influence: its derivative by the log of that loan's weight.

    Influences give the standard error (the infinitesimal jackknife), and subtract loan by loan for a
    paired difference.
    """

    value: float
    influence: Floats

    @property
    def se(self) -> float:
        return float(np.sqrt(self.influence @ self.influence))


@dataclass(frozen=True)
class FollowUp:
    """A row a loan. A loan censored at t survived t, so events leave the risk set before censorings do."""

    time: Floats
    outcome: np.ndarray
    """One of `OUTCOMES`, as text. All but "censored" are known outcomes."""
    weight: Floats

    def __len__(self) -> int:
        return len(self.time)

    def among(self, loans: Mask | Integers) -> "FollowUp":
        return FollowUp(self.time[loans], self.outcome[loans], self.weight[loans])

    def only(self, cause: str) -> "FollowUp":
        """As a single-event method sees it: every other ending is censoring."""
        return FollowUp(self.time, np.where(self.ended_in(cause), cause, "censored"), self.weight)

    def ended_in(self, outcome: str) -> Mask:
        if outcome not in self._masks:
            self._masks[outcome] = self.outcome == outcome
        return self._masks[outcome]

    @cached_property
    def times(self) -> Floats:
        return np.unique(self.time)

    @cached_property
    def rank(self) -> Integers:
        """Each loan's position in `times`."""
        return np.searchsorted(self.times, self.time)

    def inverse_chance(self, passed: Integers) -> Floats:
        """One over the Kaplan-Meier chance of escaping censoring at the first `passed` of `times`."""
        chance = np.append(1.0, np.cumprod(1 - self._censoring[0]))
        return np.divide(1, chance, out=np.zeros_like(chance), where=chance > 0)[passed]

    def censoring_influence(self, effect: Floats, passed: Integers) -> Floats:
        """Each loan's influence through the censoring weights.

        `effect` is the statistic's derivative by the log of each `inverse_chance(passed)` that it uses.
        """
        rate, remaining = self._censoring
        later = np.cumsum(np.bincount(passed, effect, len(rate) + 1)[::-1])[::-1][1:]
        slope = np.divide(later, remaining, out=np.zeros_like(later), where=remaining > 0)
        before = np.append(0.0, np.cumsum(slope * rate))[self.rank]
        return self.weight * (self.ended_in("censored") * (slope * (1 - rate))[self.rank] - before)

    def at(self, horizon: float) -> "Known":
        passed = np.minimum(self.rank, np.searchsorted(self.times, horizon))
        lost = self.ended_in("censored") & (self.time < horizon)
        return Known(self, horizon, self.weight * self.inverse_chance(passed) * ~lost, passed)

    @cached_property
    def _masks(self) -> dict[str, Mask]:
        return {}

    @cached_property
    def _censoring(self) -> tuple[Floats, Floats]:
        """At each time, the hazard of being censored, and the weight still followed afterwards."""
        size = len(self.times)
        censored = np.bincount(self.rank, self.weight * self.ended_in("censored"), size)
        remaining = np.append(np.cumsum(np.bincount(self.rank, self.weight, size)[:0:-1])[::-1], 0.0)
        return censored / np.maximum(censored + remaining, 1e-300), remaining


@dataclass(frozen=True)
class Known:
    """The loans whose state at a horizon h is known, weighted to stand for all.

    With G(t) the chance of not being censored at or before t, a loan that ended at T <= h weighs
    1 / G(T-), any other seen through h weighs 1 / G(h-), and one censored before h weighs nothing.
    """

    follow_up: FollowUp
    horizon: float
    weight: Floats
    passed: Integers

    def cases(self, cause: str) -> Mask:
        return self.follow_up.ended_in(cause) & (self.follow_up.time <= self.horizon)

    def estimate(self, value: float, effect: Floats) -> Estimate:
        """`effect` is the statistic's derivative by the log of each of these weights."""
        return Estimate(value, effect + self.follow_up.censoring_influence(effect, self.passed))

    def mean(self, values: Floats | Mask) -> Estimate:
        share = self.weight / self.weight.sum()
        value = float(share @ values)
        return self.estimate(value, share * (values - value))
