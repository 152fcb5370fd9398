"""The multinomial logit hazard of some loans, and the mode of each one's random effects under it."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Integers, Mask

MOST_LOG_ODDS = 300.0


class Course(NamedTuple):
    """Loans' periods side by side. Log odds are offset + level + slope * time."""

    offset: Floats
    """(cause, loan, period); minus infinity where a loan has no such period."""
    time: Floats
    """(loan, period)."""
    mean: Floats
    """(loan, 2 * cause): the levels and slopes are mean + factor @ standard normals."""
    factor: Floats
    """(loan, 2 * cause, dimension)."""
    ended: Floats | None = None
    """(cause, loan, period): 1 where the loan ended. Left out, none did."""

    def log_odds(self, normals: Floats) -> Floats:
        """From (loan, node, dimension) to (cause, loan, node, period)."""
        lines = (self.mean[:, None] + normals @ self.factor.transpose(0, 2, 1)).transpose(2, 0, 1)[..., None]
        return self.offset[:, :, None] + lines[::2] + lines[1::2] * self.time[:, None]

    def evaluate(self, normals: Floats) -> tuple[Floats, Floats]:
        """The log likelihoods (loan, node), and each period's chances (cause, loan, node, period)."""
        log_odds = self.log_odds(normals)
        chances, log_staying = from_log_odds(log_odds)
        log_likelihood = log_staying.sum(axis=2)
        if self.ended is not None:
            cause, loan, period = np.nonzero(self.ended)
            log_likelihood[loan] += np.minimum(log_odds[cause, loan, :, period], MOST_LOG_ODDS)
        return log_likelihood, chances

    def among(self, loans: Integers | Mask) -> "Course":
        ended = None if self.ended is None else self.ended[:, loans]
        return Course(self.offset[:, loans], self.time[loans], self.mean[loans], self.factor[loans], ended)


class Peak(NamedTuple):
    mode: Floats  # (loan, dimension)
    precision: Floats  # (loan, dimension, dimension)
    height: Floats  # (loan,)

    @property
    def log_integral(self) -> Floats:
        """Laplace's approximation to the expected likelihood."""
        return self.height - np.linalg.slogdet(self.precision)[1] / 2

    @property
    def axes(self) -> Floats:
        """A factor of the covariance along its principal axes, first those that the hazard bends most."""
        values, vectors = np.linalg.eigh(self.precision)
        return (vectors / np.sqrt(values)[:, None])[:, :, ::-1]

    @property
    def spread(self) -> Floats:
        """A factor of the covariance that changes smoothly with it."""
        return np.linalg.cholesky(np.linalg.inv(self.precision))


def from_log_odds(log_odds: Floats) -> tuple[Floats, Floats]:
    """Each cause's chance, along the first axis, and the log chance that none happens."""
    odds = np.exp(np.minimum(log_odds, MOST_LOG_ODDS))
    total = odds.sum(axis=0)
    odds /= 1 + total
    return odds, -np.log1p(total)


def find_peaks(course: Course, start: Floats | None = None) -> Peak:
    """Newton's method for all loans at once. Each one's log density is concave, so short steps are safe."""
    loans, _, dimension = course.factor.shape
    mode = np.zeros((loans, dimension)) if start is None else start.copy()
    height, gradient, precision = _expand(course, mode)
    length, moving = np.ones(loans), np.arange(loans if dimension else 0)
    for _ in range(200):
        step = np.linalg.solve(precision[moving], gradient[moving, :, None])[..., 0]
        unsettled = ((step * gradient[moving]).sum(axis=1) > 1e-12) & (length[moving] > 1e-9)
        moving, step = moving[unsettled], step[unsettled]
        if not len(moving):
            break
        trial = mode[moving] + length[moving, None] * step
        found = _expand(course if len(moving) == loans else course.among(moving), trial)
        better = found[0] > height[moving]
        for kept, new in zip((mode, height, gradient, precision), (trial, *found), strict=True):
            kept[moving[better]] = new[better]
        length[moving] = np.where(better, 1, length[moving] / 4)
    return Peak(mode, precision, height)


def _expand(course: Course, normals: Floats) -> tuple[Floats, Floats, Floats]:
    """The log density of the normals, up to a constant, with its gradient and negative Hessian."""
    log_likelihood, chances = course.evaluate(normals[:, None])
    chances, causes = chances[:, :, 0], len(chances)
    powers = np.stack([np.ones_like(course.time), course.time, course.time**2], axis=2)
    residual = -chances if course.ended is None else course.ended - chances
    score = (residual.transpose(1, 0, 2) @ powers[..., :2]).reshape(len(normals), 1, 2 * causes)
    information = np.block(
        [
            [
                ((chances[one] * ((one == other) - chances[other]))[:, None] @ powers)[:, 0, [[0, 1], [1, 2]]]
                for other in range(causes)
            ]
            for one in range(causes)
        ]
    )
    return (
        log_likelihood[:, 0] - (normals**2).sum(axis=1) / 2,
        (score @ course.factor)[:, 0] - normals,
        course.factor.transpose(0, 2, 1) @ information @ course.factor + np.eye(normals.shape[1]),
    )


def side_by_side(loan: Integers, loans: Integers) -> tuple[Integers, Mask]:
    """For periods sorted by `loan`: those of the chosen `loans` as (loan, period), and which are real."""
    first, after = np.searchsorted(loan, loans), np.searchsorted(loan, loans, "right")
    index = first[:, None] + np.arange((after - first).max(initial=0))
    real = index < after[:, None]
    return np.where(real, index, 0), real
