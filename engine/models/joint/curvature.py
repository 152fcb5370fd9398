"""The gradient and Hessian of the hazard's part of the likelihood, by Louis's identity.

Under each loan's posterior over its nodes, the gradient is the mean of the score, and the Hessian is the mean
of the Hessian plus the covariance of the score. Coordinates are first those that the lines depend on, and
then each cause's coefficients and baseline terms.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from engine.arrays import Floats
from engine.models.joint.likelihood import Block, Book, Lines


class Slopes(NamedTuple):
    """Of `Lines`, by each of the coordinates that they depend on, along the last axis."""

    mean: Floats
    factor: Floats


class BlockDerivatives(NamedTuple):
    values: Floats  # (loan,)
    scores: Floats  # (loan, coordinate)
    hessian: Floats | None
    """Weighted, and without the part that comes of the lines' own curvature."""
    by_mean: Floats  # (loan, 2 * cause): the derivatives that this part needs
    by_factor: Floats  # (loan, 2 * cause, dimension)


def differentiate(
    book: Book, block: Block, offsets: Floats, lines: Lines, slopes: Slopes, ages: int, *, second: bool
) -> BlockDerivatives:
    log_likelihood, chances = block.course(offsets, lines.mean, lines.factor).evaluate(block.nodes)
    log_likelihood += block.log_weights
    values = special.logsumexp(log_likelihood, axis=1)
    share = np.exp(log_likelihood - values[:, None])
    causes, loans, nodes, periods = chances.shape
    residual = block.ended[:, :, None] - chances
    powers = np.stack([np.ones_like(block.time), block.time, block.time**2], axis=2)
    by_line = (residual @ powers[..., :2]).transpose(1, 2, 0, 3).reshape(loans, nodes, 2 * causes)
    by_mean = np.einsum("nk,nkv->nv", share, by_line)
    by_factor = (by_line * share[..., None]).transpose(0, 2, 1) @ block.nodes
    of_mean, of_factor = slopes.mean[block.loans], slopes.factor[block.pattern]

    x, place = [each[block.periods] for each in book.x], book.place[block.periods]

    def by_hazard(cause: int, weights: Floats) -> Floats:
        """From (loan, any, period) to (loan, any, coefficient or baseline term)."""
        by_age = np.zeros((loans, ages + 1, weights.shape[1]))
        by_age[np.arange(loans)[:, None], np.where(block.real, place, ages)] = weights.transpose(0, 2, 1)
        return np.concatenate([weights @ x[cause], by_age[:, :ages].transpose(0, 2, 1)], axis=2)

    scores = np.hstack(
        [
            np.einsum("nv,nvs->ns", by_mean, of_mean) + np.einsum("nvd,nvds->ns", by_factor, of_factor),
            *(by_hazard(cause, share[:, None] @ residual[cause])[:, 0] for cause in range(causes)),
        ]
    )
    if not second:
        return BlockDerivatives(values, scores, None, by_mean, by_factor)

    share *= book.weight[block.loans, None]
    jacobian = (of_mean[:, :, None] + block.nodes[:, None] @ of_factor).transpose(1, 0, 2, 3)
    width = jacobian.shape[-1]  # it is (2 * cause, loan, node, coordinate)
    hessian = np.zeros((scores.shape[1],) * 2)
    if nodes > 1:
        by_node = [np.einsum("nkv,vnks->nks", by_line, jacobian), *map(by_hazard, range(causes), residual)]
        centred = (np.concatenate(by_node, axis=2) - scores[:, None]) * np.sqrt(share)[..., None]
        centred = centred.reshape(loans * nodes, -1)
        hessian += centred.T @ centred

    cells = loans * periods
    at_age = sparse.csr_array((np.ones(cells), place.ravel(), np.arange(cells + 1)), shape=(cells, ages))
    flat = [each.reshape(cells, -1) for each in x]
    edges = np.cumsum([width, *(each.shape[1] + ages for each in flat)])
    for one in range(causes):
        for other in range(causes):
            weights = share[..., None] * chances[one] * ((one == other) - chances[other])
            level, slope = jacobian[2 * other], jacobian[2 * other + 1]
            moments = (weights @ powers).transpose(2, 0, 1)[..., None]
            for power in range(2):
                pulled = (moments[power] * level + moments[power + 1] * slope).reshape(loans * nodes, width)
                hessian[:width, :width] -= jacobian[2 * one + power].reshape(loans * nodes, width).T @ pulled
            across, total = weights.transpose(0, 2, 1), weights.sum(axis=1).reshape(cells, 1)
            mixed = (across @ level + block.time[..., None] * (across @ slope)).reshape(cells, width)
            right = np.hstack([mixed, total * flat[other]])
            found = np.vstack([flat[one].T @ right, at_age.T @ right])
            with_ages = np.vstack([(at_age.T @ (total * flat[one])).T, np.diag(at_age.T @ total[:, 0])])
            own = slice(edges[one], edges[one + 1])
            hessian[own, :width] -= found[:, :width]
            hessian[:width, own] -= found[:, :width].T
            hessian[own, edges[other] : edges[other + 1]] -= np.hstack([found[:, width:], with_ages])
    return BlockDerivatives(values, scores, hessian, by_mean, by_factor)
