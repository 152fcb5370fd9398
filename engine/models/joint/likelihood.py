"""Each loan's likelihood with its random effects integrated out.

Given its outcomes, the effects are Gaussian, and the hazard sees only a level and a slope for each cause. A
small quadrature rule, centred and scaled for each loan, takes the expectation over those.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Integers, Mask
from engine.models.joint.effects import Sums, Values, given_outcomes, seen_by_hazard
from engine.models.joint.hazard import MOST_LOG_ODDS, Course, find_peaks, side_by_side
from engine.models.joint.quadrature import Rule, rules
from engine.threads import in_parallel

_CELLS = 120_000
_MOST_LOANS = 2000
_MOST_ERROR = 0.02  # in one loan's log likelihood


@dataclass(frozen=True)
class Book:
    """The loans of a fit. All but `sums` and `weight` have a row a period at risk."""

    sums: Sums
    weight: Floats
    loan: Integers
    place: Integers
    """The period's term of the baseline."""
    time: Floats
    event: Integers
    x: list[Floats]
    """For each cause, (period, term)."""
    current_value: bool

    def offsets(self, values: Values) -> Floats:
        """(draw, cause, period): the log odds, but for the random effects."""
        risks = np.stack([gamma @ x.T for gamma, x in zip(values.gamma, self.x, strict=True)], axis=1)
        return values.baseline.take(self.place, axis=2) + risks

    def odds(self, values: Values) -> Floats:
        """(cause, draw, period): their exponentials, and then a 0 that stands for no period."""
        odds = np.zeros((len(self.x), len(values.tau), len(self.loan) + 1))
        np.exp(self.offsets(values).transpose(1, 0, 2), out=odds[:, :, :-1])
        return odds


class Lines(NamedTuple):
    """What the outcomes contribute, with draws along the first axis: see `seen_by_hazard`."""

    log_likelihood: Floats
    mean: Floats
    factor: Floats


def lines_of(book: Book, values: Values) -> Lines:
    effects = given_outcomes(values, book.sums)
    return Lines(effects.log_likelihood, *seen_by_hazard(values, effects, book.current_value))


class Block:
    """Loans of about one length, under one rule."""

    def __init__(self, book: Book, loans: Integers, rule: Rule, mode: Floats, spread: Floats) -> None:
        self.loans, self.pattern = loans, book.sums.pattern[loans]
        self.periods, self.real = side_by_side(book.loan, loans)
        self.time = book.time[self.periods] * self.real
        self.nodes = mode[:, None] + rule.nodes @ spread.transpose(0, 2, 1)
        moved = ((rule.nodes**2).sum(axis=1) - (self.nodes**2).sum(axis=2)) / 2
        self.log_weights = np.log(rule.weights) + moved + np.linalg.slogdet(spread)[1][:, None]
        self.ended = _ended(book, self.periods, self.real)
        # The fast pass keeps loans along its last axis, which is the long one, and has a row for each time.
        self._nodes, self._log_weights = self.nodes.T.copy(), self.log_weights.T.copy()
        self._by_time = np.full((int(self.time.max()) + 1, len(loans)), -1)
        self._by_time[self.time[self.real].astype(int), np.nonzero(self.real)[0]] = self.periods[self.real]
        self._events = np.nonzero(self.ended)

    def course(self, offsets: Floats, mean: Floats, factor: Floats) -> Course:
        offset = np.where(self.real, offsets[:, self.periods], -np.inf)
        return Course(offset, self.time, mean[self.loans], factor[self.pattern], self.ended)

    def integrate(self, odds: Floats, mean: Floats, factor: Floats) -> Floats:
        """(draw, loan): the log expected likelihood. `odds` is from `Book.odds`.

        A line's exponential grows by the same factor each period, and the periods' chances are multiplied
        before their logarithm is taken, so a cell costs four multiplications or sums and nothing slower.
        """
        lines = np.einsum("dnvj,jkn->vdkn", factor[:, self.pattern], self._nodes, order="C")
        lines += mean[:, self.loans].transpose(2, 0, 1)[:, :, None]
        found = np.tile(self._log_weights, (len(mean), 1, 1))
        cause, loan, period = self._events
        at_event = (
            lines[2 * cause, :, :, loan]
            + lines[2 * cause + 1, :, :, loan] * self.time[loan, period, None, None]
        )
        at_event += np.log(odds[cause, :, self.periods[loan, period]])[..., None]
        found[:, :, loan] += at_event.transpose(1, 2, 0)

        level, growth = np.exp(lines[::2]), np.exp(lines[1::2])
        product, cells = np.ones_like(found), np.empty_like(level)
        steep = np.abs(lines[::2]).max() + np.abs(lines[1::2]).max() * len(self._by_time) > MOST_LOG_ODDS
        for time, periods in enumerate(self._by_time):
            if steep:  # the running product would overflow
                level = np.exp(np.minimum(lines[::2] + lines[1::2] * time, MOST_LOG_ODDS))
            np.multiply(level, odds.take(periods, axis=2)[:, :, None], out=cells)
            total = cells[0]
            for other in cells[1:]:
                total += other
            total += 1
            product *= total
            level *= growth
        found -= np.log(product)
        top = found.max(axis=1)
        return top + np.log(np.exp(found - top[:, None]).sum(axis=1))


class Quadrature:
    """Every loan starts on the coarsest rule. Those that the next rule moves most go up to it, until the rest
    are moved too little to matter, at the given values."""

    def __init__(self, book: Book, values: Values, *, finest: int | None = None) -> None:
        self.book = book
        lines, offsets = lines_of(book, values), book.offsets(values)[0]
        self._at = (book.odds(values), lines.mean, lines.factor)
        loans, dimension = len(book.weight), lines.factor.shape[-1]
        self._lengths = np.bincount(book.loan, minlength=loans)
        self._mode, self._spread = np.zeros((loans, dimension)), np.tile(np.eye(dimension), (loans, 1, 1))
        self._rules = rules(dimension)[: None if finest is None else finest + 2]

        def adapt(block: Block) -> None:
            peak = find_peaks(block.course(offsets, lines.mean[0], lines.factor[0]))
            self._mode[block.loans], self._spread[block.loans] = peak.mode, peak.axes

        pending = np.flatnonzero(self._lengths)
        list(in_parallel(adapt, list(self._blocks(pending, 0))))
        # An error of this size in the whole log likelihood moves an estimate by about a tenth of its sd.
        self.allowed = 0.025 * np.sqrt(max((book.event >= 0).sum(), 1))
        self._values = np.full((len(self._rules), loans), np.nan)
        self._values[0], level = self._integrate(pending, 0), np.zeros(loans, dtype=int)
        self.error = np.zeros(loans)
        """Each loan's log likelihood under its rule, less that under the next."""
        doubtful, tolerance = pending, _MOST_ERROR
        while len(doubtful):
            for finer in np.unique(level[doubtful]) + 1:
                some = doubtful[level[doubtful] == finer - 1]
                self._values[finer, some] = self._integrate(some, finer)[some]
                self.error[some] = np.nan_to_num(
                    self._values[finer - 1, some] - self._values[finer, some], nan=1
                )
            while True:
                doubtful = np.flatnonzero((np.abs(self.error) > tolerance) & (level + 2 < len(self._rules)))
                if len(doubtful) or self.accurate or tolerance < self.allowed / loans:
                    break
                tolerance /= 2
            level[doubtful] += 1
        self.blocks = [
            block
            for each in np.unique(level)
            for block in self._blocks(pending[level[pending] == each], each)
        ]

    @property
    def accurate(self) -> bool:
        """Errors of opposite sign cancel in the estimates as in the sum, but that is only partly trusted."""
        return bool(abs(self.error.sum()) + np.abs(self.error).sum() / 4 <= self.allowed)

    def loan_log_likelihoods(self, values: Values) -> Floats:
        """(draw, loan)."""
        with np.errstate(all="ignore"):  # a draw far out may overflow, and then counts for nothing
            lines = lines_of(self.book, values)
            found, odds = lines.log_likelihood.copy(), self.book.odds(values)
            for block in self.blocks:
                found[:, block.loans] += block.integrate(odds, lines.mean, lines.factor)
        return found

    def _integrate(self, loans: Integers, level: int) -> Floats:
        found = np.zeros(len(self._lengths))

        def integrate(some: Integers) -> None:
            with np.errstate(all="ignore"):
                found[some] = self._block(some, level).integrate(*self._at)[0]

        list(in_parallel(integrate, list(self._split(loans, level))))
        return found

    def _blocks(self, loans: Integers, level: int) -> Iterator[Block]:
        return (self._block(some, level) for some in self._split(loans, level))

    def _block(self, loans: Integers, level: int) -> Block:
        return Block(self.book, loans, self._rules[level], self._mode[loans], self._spread[loans])

    def _split(self, loans: Integers, level: int) -> Iterator[Integers]:
        loans = loans[np.argsort(-self._lengths[loans], kind="stable")]
        lengths, nodes, first = self._lengths[loans], len(self._rules[level].weights), 0
        while first < len(loans):
            room = int(np.clip(_CELLS // (lengths[first] * nodes), 1, _MOST_LOANS))
            # Short loans go with long ones only while the padding costs less than another block would.
            padding = nodes * np.cumsum(lengths[first] - lengths[first : first + room])
            size = int(np.searchsorted(padding, _CELLS // 8, "right"))
            yield loans[first : first + size]
            first += size


def _ended(book: Book, periods: Integers, real: Mask) -> Floats:
    causes = np.arange(len(book.x))[:, None, None]
    return ((book.event[periods] == causes) & real).astype(float)
