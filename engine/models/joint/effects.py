"""The random effects given the outcomes alone: Gaussian, in closed form, from a few sums a loan.

Effects are ordered as each outcome's intercept and then its slope. `xp` is NumPy or JAX's version of it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import Floats, Integers
from engine.models.joint.records import Observations


class Values(NamedTuple):
    """The parameters, with draws along the first axis of each."""

    beta: list[Floats]  # for each outcome, (draw, term)
    tau: Floats  # (draw, outcome)
    covariance: Floats  # (draw, effect, effect)
    association: Floats  # (draw, cause, outcome)
    gamma: list[Floats]  # for each cause, (draw, term)
    baseline: Floats  # (draw, cause, age)

    def mean(self) -> "Values":
        return self._apply(lambda part: part.mean(axis=0, keepdims=True))

    def among(self, draws: slice) -> "Values":
        return self._apply(lambda part: part[draws])

    def _apply(self, change: Any) -> "Values":
        return Values._make(
            list(map(change, part)) if isinstance(part, list) else change(part) for part in self
        )


class Sums(NamedTuple):
    lines: Floats
    """(loan, effect): each loan's own least-squares line."""
    residual: Floats
    """(loan, outcome): the sum of squares about it."""
    pattern: Integers
    """Loans that were observed at the same times share a row of `gram`."""
    gram: Floats
    """(pattern, effect, effect)."""
    covariates: list[Floats]
    """For each outcome, (loan, term): 1, and then its covariates."""


class Effects(NamedTuple):
    log_likelihood: Floats  # (draw, loan): of the outcomes, with the random effects integrated out
    fixed: Floats  # (draw, loan, effect): the line that the fixed effects give
    mean: Floats  # (draw, loan, effect)
    covariance: Floats  # (draw, pattern, effect, effect)


def sum_up(observed: Observations, loans: int, covariates: Sequence[Floats]) -> Sums:
    """For as many outcomes as `covariates` has entries."""
    outcomes = len(covariates)
    lines, residual = np.zeros((loans, outcomes, 2)), np.zeros((loans, outcomes))
    moments = np.zeros((loans, outcomes, 3))
    for outcome in range(outcomes):
        seen = ~np.isnan(observed.values[:, outcome])
        loan, time, y = observed.loan[seen], observed.time[seen], observed.values[seen, outcome]
        moments[:, outcome] = np.column_stack([np.bincount(loan, time**power, loans) for power in range(3)])
        size = np.maximum(moments[:, outcome, 0], 1)
        middle, level = moments[:, outcome, 1] / size, np.bincount(loan, y, loans) / size
        time, y = time - middle[loan], y - level[loan]
        slope = np.bincount(loan, time * y, loans) / np.maximum(np.bincount(loan, time**2, loans), 1e-300)
        lines[:, outcome] = np.column_stack([level - slope * middle, slope])
        residual[:, outcome] = np.bincount(loan, (y - slope[loan] * time) ** 2, loans)
    distinct, pattern = np.unique(moments.reshape(loans, -1), axis=0, return_inverse=True)
    gram = np.zeros((len(distinct), 2 * outcomes, 2 * outcomes))
    for outcome in range(outcomes):
        own = slice(2 * outcome, 2 * outcome + 2)
        gram[:, own, own] = distinct[:, 3 * outcome + np.array([[0, 1], [1, 2]])]
    return Sums(lines.reshape(loans, -1), residual, pattern.ravel(), gram, list(covariates))


def given_outcomes(values: Values, sums: Sums, xp: Any = np) -> Effects:
    draws, loans = len(values.tau), len(sums.lines)
    if not sums.covariates:
        nothing = xp.zeros((draws, loans, 0))
        return Effects(xp.zeros((draws, loans)), nothing, nothing, xp.zeros((draws, 1, 0, 0)))
    lines = []
    for beta, covariates in zip(values.beta, sums.covariates, strict=True):
        terms = covariates.shape[1]
        slope = beta[:, terms:].sum(axis=1, keepdims=True)  # 0 where the outcome has none
        lines += [beta[:, :terms] @ covariates.T, xp.broadcast_to(slope, (draws, loans))]
    fixed = xp.stack(lines, axis=-1)

    prior = xp.linalg.inv(values.covariance)
    information = xp.repeat(values.tau, 2, axis=1)[:, None, :, None] * sums.gram
    precision = prior[:, None] + information
    covariance = xp.linalg.inv(precision)
    gap = sums.lines - fixed
    mean = xp.einsum("dnij,dnj->dni", (covariance @ information)[:, sums.pattern], gap)
    # In this form nothing cancels, however closely loans keep to their lines.
    squares = values.tau @ sums.residual.T + xp.einsum("dni,dni->dn", mean @ prior, gap)
    counts = xp.diagonal(sums.gram, axis1=1, axis2=2)[:, ::2]
    volume = (xp.log(values.tau) - math.log(2 * math.pi)) @ counts.T
    volume = volume - xp.linalg.slogdet(precision)[1] - xp.linalg.slogdet(values.covariance)[1][:, None]
    return Effects((volume[:, sums.pattern] - squares) / 2, fixed, mean, covariance)


def loadings(values: Values, xp: Any = np) -> Floats:
    """(draw, 2 * cause, effect): from the effects to each cause's level and slope of the log odds."""
    draws, causes, outcomes = values.association.shape
    return xp.einsum("dcm,ij->dcimj", values.association, np.eye(2)).reshape(draws, 2 * causes, 2 * outcomes)


def seen_by_hazard(
    values: Values, effects: Effects, current_value: bool, xp: Any = np
) -> tuple[Floats, Floats]:
    """Those levels and slopes as mean + factor @ standard normals, in as few dimensions as they have.

    The mean is (draw, loan, 2 * cause), and the factor (draw, pattern, 2 * cause, dimension).
    """
    load = loadings(values, xp)
    across = xp.swapaxes(load, 1, 2)
    mean = (effects.mean + effects.fixed if current_value else effects.mean) @ across
    if load.shape[2] <= load.shape[1]:
        return mean, load[:, None] @ (
            xp.linalg.cholesky(effects.covariance) if load.shape[2] else effects.covariance
        )
    covariance = load[:, None] @ effects.covariance @ across[:, None]
    return mean, xp.linalg.cholesky(covariance + (1e-12 * covariance + 1e-30) * np.eye(load.shape[1]))
