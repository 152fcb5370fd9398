"""Fine and Gray's weighted partial likelihood, with Breslow's ties, in time linear in the loans.

A loan that ended another way at T stays in the risk set at t > T with the weight G(t-) / G(T-). G is the
Kaplan-Meier chance of being uncensored, with events leaving first. That weight is a product of a loan's
factor and a time's factor, so every risk-set sum is a running sum.
"""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Mask
from engine.models.challengers.coefficients import Estimate
from engine.models.challengers.incidence import from_here_on, ratio, tally, totals
from engine.models.ending import MOST_LOG_RISK

_MOST_STEPS = 40
_MOST_HALVINGS = 30
_TOLERANCE = 1e-9  # of the gain in log likelihood that a Newton step promises


class _Sums(NamedTuple):
    risk: Floats  # (loan,)
    lingering: Floats  # (time, 1 + term): over loans that ended another way at or before each time
    at_risk: Floats  # (time,)
    mean: Floats  # (time, term)


class Subdistribution:
    def __init__(self, x: Floats, time: Floats, event: Mask, censored: Mask, weight: Floats) -> None:
        self.times, self._at = np.unique(time, return_inverse=True)
        self._x, self._event, self._censored = x, event, censored
        self._moments = np.column_stack([np.ones(len(x)), x])
        self._weight = weight / weight[event].mean()  # so that a penalty weighs against real events
        self._events, leaving, everyone = (
            tally(self._at, self._weight * among) for among in (event, censored, 1)
        )
        self._followed = np.append(from_here_on(everyone)[1:], 0.0)
        self._censoring = ratio(leaving, self._followed + leaving)
        self._uncensored = np.append(1.0, np.cumprod(1 - self._censoring)[:-1])
        self._lingers = (~event & ~censored) / self._uncensored[self._at]

    def maximise(self, penalty: Floats) -> Estimate | None:
        """By Newton's method with step halving; None if it does not converge."""
        theta = np.zeros(len(penalty))
        sums = self._sums(theta)
        height = self._log_likelihood(theta, sums)
        for _ in range(_MOST_STEPS):
            mass = self._weight * sums.risk * self._exposure(ratio(self._events, sums.at_risk)[:, None])[:, 0]
            gradient = (self._weight * self._event - mass) @ self._x - penalty * theta
            curvature = (self._x.T * mass) @ self._x - (sums.mean.T * self._events) @ sums.mean
            try:
                covariance = np.linalg.inv(curvature + np.diag(penalty))
            except np.linalg.LinAlgError:
                return None
            step = covariance @ gradient
            if abs(step @ gradient) < _TOLERANCE:
                return Estimate(theta + step, covariance)
            for _ in range(_MOST_HALVINGS):
                trial = theta + step
                sums = self._sums(trial)
                reached = self._log_likelihood(trial, sums) - penalty @ trial**2 / 2
                if reached >= height - 1e-12 * abs(height):
                    break
                step /= 2
            else:
                return None
            theta, height = trial, reached
        return None

    def hazards(self, theta: Floats) -> Floats:
        """The baseline's jump at each of `times`."""
        return ratio(self._events, self._sums(theta).at_risk)

    def scores(self, theta: Floats) -> Floats:
        """(loan, term): each loan's weighted effect on the gradient, directly and through G."""
        sums, at = self._sums(theta), self._at
        jumps = ratio(self._events, sums.at_risk)[:, None] * np.insert(sums.mean, 0, 1.0, axis=1)
        exposure = self._exposure(jumps)
        direct = self._event[:, None] * (self._x - sums.mean[at])
        direct -= sums.risk[:, None] * (self._x * exposure[:, :1] - exposure[:, 1:])

        later = self._later(jumps)
        lean = sums.lingering[:, 1:] * later[:, :1] - sums.lingering[:, :1] * later[:, 1:]
        pull = ratio(lean, self._followed[:, None])
        expected = pull * self._censoring[:, None]
        before = np.cumsum(expected, axis=0) - expected
        through_censoring = self._censored[:, None] * (pull - expected)[at] - before[at]
        return self._weight[:, None] * (direct + through_censoring)

    def _sums(self, theta: Floats) -> _Sums:
        risk, size = np.exp(np.clip(self._x @ theta, -MOST_LOG_RISK, MOST_LOG_RISK)), len(self.times)
        mass = self._weight * risk
        lingering = np.cumsum(totals(self._at, mass * self._lingers, self._moments, size), axis=0)
        at_risk = from_here_on(totals(self._at, mass, self._moments, size))
        at_risk[1:] += self._uncensored[1:, None] * lingering[:-1]
        return _Sums(risk, lingering, at_risk[:, 0], ratio(at_risk[:, 1:], at_risk[:, :1]))

    def _log_likelihood(self, theta: Floats, sums: _Sums) -> float:
        return float((self._weight * self._event) @ (self._x @ theta) - self._events @ np.log(sums.at_risk))

    def _later(self, jumps: Floats) -> Floats:
        """At each time, the sum of the jumps after it, each times G just before the jump."""
        return np.vstack([from_here_on(self._uncensored[:, None] * jumps)[1:], np.zeros_like(jumps[:1])])

    def _exposure(self, jumps: Floats) -> Floats:
        """For each loan, the sum of the jumps, each times the loan's weight in that risk set."""
        return np.cumsum(jumps, axis=0)[self._at] + self._lingers[:, None] * self._later(jumps)[self._at]
