"""The likelihood in NumPy, in three factors: boundary or not, 1 or 0, and the size of what lies between."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from engine.arrays import Floats, Integers
from engine.inference.target import Derivatives, Tick
from engine.models.curtailing import beta_log_density
from engine.threads import in_parallel

_CELLS = 2**15  # rows times draws: the working arrays stay in a core's cache
_DRAWS_A_PASS = 64
_CHUNK_ROWS = 50_000
MOST_LOG_PRECISION = 30.0
"""Past this, the beta's normalising constant is lost to rounding."""


class Factor(ABC):
    """Rows whose log likelihood depends on one linear predictor for each of `parts`."""

    def __init__(self, x: dict[str, Floats], y: Floats, weight: Floats, loan: Integers) -> None:
        self.parts, self.x, self.y, self.weight, self.loan = list(x), list(x.values()), y, weight, loan
        self._edges = np.cumsum([each.shape[1] for each in self.x])
        self.dimension = int(self._edges[-1])

    @abstractmethod
    def start(self) -> Floats:
        """Coefficients near those of a model with only intercepts."""

    @abstractmethod
    def _log_likelihoods(self, rows: slice, predictors: list[Floats]) -> Floats:
        """(row, draw)."""

    @abstractmethod
    def _slopes(self, rows: slice, predictors: list[Floats]) -> list[Floats]: ...

    @abstractmethod
    def _curvatures(self, rows: slice, predictors: list[Floats]) -> list[list[Floats]]: ...

    def pointwise(self, rows: slice, coefficients: Floats) -> Floats:
        """(row, draw), unweighted, from (coefficient, draw)."""
        return self._log_likelihoods(rows, self._predictors(rows, coefficients))

    def totals(self, coefficients: Floats, tick: Tick) -> Floats:
        """(draw, coefficient) to (draw,), in passes over the rows that each serve many draws."""

        def one_pass(first: int) -> Floats:
            some = np.ascontiguousarray(coefficients[first : first + _DRAWS_A_PASS].T)
            total = np.zeros(some.shape[1])
            with np.errstate(all="ignore"):  # a wild proposal has no density, and is rejected
                for rows in self._chunks(_CELLS // some.shape[1]):
                    total += self.weight[rows] @ self.pointwise(rows, some)
            return total

        firsts, found = range(0, len(coefficients), _DRAWS_A_PASS), []
        for total in in_parallel(one_pass, firsts):
            found.append(total)
            tick(len(found) / len(firsts))
        return np.concatenate(found)

    def gradient(self, coefficients: Floats) -> Floats:
        total = np.zeros(self.dimension)
        for rows in self._chunks(_CHUNK_ROWS):
            slopes = self._slopes(rows, self._predictors(rows, coefficients))
            total += np.concatenate(
                [(self.weight[rows] * slope) @ x[rows] for slope, x in zip(slopes, self.x, strict=True)]
            )
        return total

    def derivatives(self, coefficients: Floats) -> Derivatives:
        value, hessian = 0.0, np.zeros((self.dimension, self.dimension))
        for rows in self._chunks(_CHUNK_ROWS):
            weight, x = self.weight[rows], [each[rows] for each in self.x]
            value += float(weight @ self.pointwise(rows, coefficients[:, None])[:, 0])
            curvatures = self._curvatures(rows, self._predictors(rows, coefficients))
            hessian += np.block(
                [
                    [(left.T * (weight * each)) @ right for each, right in zip(line, x, strict=True)]
                    for line, left in zip(curvatures, x, strict=True)
                ]
            )
        return Derivatives(value, self.gradient(coefficients), hessian)

    def loan_scores(self, coefficients: Floats, loans: int) -> Floats:
        """Each loan's share of the gradient, (loan, coefficient)."""
        slopes = self._slopes(slice(None), self._predictors(slice(None), coefficients))
        return np.column_stack(
            [
                np.bincount(self.loan, self.weight * slope * column, loans)
                for slope, x in zip(slopes, self.x, strict=True)
                for column in x.T
            ]
        )

    def _predictors(self, rows: slice, coefficients: Floats) -> list[Floats]:
        return [
            x[rows] @ own for x, own in zip(self.x, np.split(coefficients, self._edges[:-1]), strict=True)
        ]

    def _chunks(self, size: int) -> Iterator[slice]:
        return (slice(first, first + size) for first in range(0, len(self.y), size))

    def _with_intercepts(self, *intercepts: float) -> Floats:
        coefficients = np.zeros(self.dimension)
        coefficients[[0, *self._edges[:-1]]] = intercepts
        return coefficients


class Logistic(Factor):
    """`y` is 0 or 1; the fractional logit lets it lie between."""

    def start(self) -> Floats:
        return self._with_intercepts(special.logit(np.average(self.y, weights=self.weight)))

    def _log_likelihoods(self, rows: slice, predictors: list[Floats]) -> Floats:
        (logit,) = predictors
        return self.y[rows, None] * logit - np.maximum(logit, 0) - np.log(1 + np.exp(-np.abs(logit)))

    def _slopes(self, rows: slice, predictors: list[Floats]) -> list[Floats]:
        return [self.y[rows] - special.expit(predictors[0])]

    def _curvatures(self, rows: slice, predictors: list[Floats]) -> list[list[Floats]]:
        return [[-special.expit(predictors[0]) * special.expit(-predictors[0])]]


class Beta(Factor):
    """The predictors are the logit of the mean and the log of the precision."""

    def start(self) -> Floats:
        return self._with_intercepts(special.logit(np.average(self.y, weights=self.weight)), 1.0)

    def _log_likelihoods(self, rows: slice, predictors: list[Floats]) -> Floats:
        found = beta_log_density(self.y[rows, None], *_shapes(*predictors))
        return np.where(predictors[1] > MOST_LOG_PRECISION, -np.inf, found)

    def _slopes(self, rows: slice, predictors: list[Floats]) -> list[Floats]:
        a, b = _shapes(*predictors)
        whole, y = special.digamma(a + b), self.y[rows]
        by_a, by_b = whole - special.digamma(a) + np.log(y), whole - special.digamma(b) + np.log1p(-y)
        return [a * b / (a + b) * (by_a - by_b), a * by_a + b * by_b]

    def _curvatures(self, rows: slice, predictors: list[Floats]) -> list[list[Floats]]:
        (a, b), (by_mean, by_precision) = _shapes(*predictors), self._slopes(rows, predictors)
        of_a, of_b, of_sum = (special.zeta(2, each) for each in (a, b, a + b))  # the trigamma function
        shift = a * b / (a + b)
        mixed = by_mean - shift * (a * of_a - b * of_b)
        return [
            [by_mean * (b - a) / (a + b) - shift**2 * (of_a + of_b), mixed],
            [mixed, by_precision + (a + b) ** 2 * of_sum - a**2 * of_a - b**2 * of_b],
        ]


class Likelihood:
    """Several factors as one, with their coefficients end to end."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        self.size = sum(len(factor.y) for factor in factors)

    def start(self) -> Floats:
        return np.concatenate([factor.start() for factor in self.factors])

    def totals(self, coefficients: Floats, tick: Tick) -> Floats:
        total, done = np.zeros(len(coefficients)), 0.0
        work = [len(each.y) * len(each.parts) ** 3 for each in self.factors]  # gamma functions are slow
        for (factor, own), share in zip(
            self._shared_out(coefficients), np.divide(work, sum(work)), strict=True
        ):
            total += factor.totals(own, lambda part, done=done, share=share: tick(done + share * part))  # type: ignore[misc]
            done += share
        return total

    def gradient(self, coefficients: Floats) -> Floats:
        return np.concatenate([factor.gradient(own) for factor, own in self._shared_out(coefficients)])

    def derivatives(self, coefficients: Floats) -> Derivatives:
        values, gradients, hessians = zip(
            *(factor.derivatives(own) for factor, own in self._shared_out(coefficients)), strict=True
        )
        return Derivatives(sum(values), np.concatenate(gradients), linalg.block_diag(*hessians))

    def score_covariance(self, coefficients: Floats) -> Floats:
        """The covariance of the gradient over samples of loans."""
        loans = 1 + max(int(factor.loan.max()) for factor in self.factors)
        scores = np.hstack([each.loan_scores(own, loans) for each, own in self._shared_out(coefficients)])
        return scores.T @ scores

    def _shared_out(self, coefficients: Floats) -> Iterator[tuple[Factor, Floats]]:
        edges = np.cumsum([factor.dimension for factor in self.factors])[:-1]
        return zip(self.factors, np.split(coefficients, edges, axis=-1), strict=True)


@dataclass
class Penalised:
    """The likelihood under a Gaussian prior."""

    label: str
    likelihood: Likelihood
    mean: Floats
    precision: Floats
    first: Floats

    def start(self) -> Floats:
        return self.first

    def gradient(self, position: Floats) -> Floats:
        return self.likelihood.gradient(position) - self.precision @ (position - self.mean)

    def derivatives(self, position: Floats) -> Derivatives:
        (value, gradient, hessian), offset = self.likelihood.derivatives(position), position - self.mean
        pull = self.precision @ offset
        return Derivatives(value - float(offset @ pull) / 2, gradient - pull, hessian - self.precision)


def _shapes(mean_logit: Floats, log_precision: Floats) -> tuple[Floats, Floats]:
    odds = np.exp(mean_logit)
    b = np.exp(log_precision) / (1 + odds)
    return b * odds, b
