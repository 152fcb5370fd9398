"""The sums behind a projection: every loan, in every period, under every draw.

Each draw is carried forward twice. Its expected sums weigh every loan by its chances, and so differ between
draws only as the parameters do. Its realised sums are of one simulated fate for each loan.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from engine.arrays import Floats, Integers
from engine.cluster.spread import spread
from engine.forecast.holdings import Book
from engine.forecast.periods import advance, period_ends
from engine.forecast.rates import Rater, Rates
from engine.forecast.scenario import Stress
from engine.forecast.schedule import Contracts, discounted
from engine.models.curtailing import Curtailments
from engine.progress import Progress

ENDINGS = ("default", "prepay", "matured")
GROUPS = (*ENDINGS, "open", "curtailed")
LOANS, OPENING, CLOSING, INTEREST = range(4)
"""What is summed over a group: its loans, their balances before and after the period's scheduled principal,
and the interest due. Defaults pay none, so in that place they have their balances discounted to the start."""
DISCOUNTED = INTEREST
LOAN_FIGURES = ("default_year", "loss_year", "default", "loss", "prepay")
"""Each loan's chances and its discounted defaulted balance, within a year and over the whole projection."""

_CELLS = 64_000
_BLOCKS_A_TASK = 8


class Sums(NamedTuple):
    """Each is (group, period, what is summed, draw). A model with no posterior has one expected draw."""

    expected: Floats
    realised: Floats


@dataclass(frozen=True)
class Ledger:
    """A book with all that is needed to carry it forward."""

    book: Book
    loans: pd.DataFrame
    """Those of the book's columns that the models and the scenario read."""
    rates: Rater
    contracts: Contracts
    stress: Stress
    maturity: Floats
    last: Floats
    discount_rate: float | None
    """As a fraction, a period; None for each loan's own."""
    draws: int
    seed: int
    scheduler: str | None = None

    def sums(self, collect: Callable[[Integers, Floats], None], progress: Progress) -> Sums:
        """`collect` is given some loans at a time, with their `LOAN_FIGURES` as (loan, figure, draw)."""
        left = self.last - self.book.age
        order = np.lexsort((self.book.age, -left))  # alike loans finish together, and the longest start first
        blocks = np.array_split(order, -(-len(order) * self.draws // _CELLS))
        size = int(np.clip(len(blocks) // 8, 1, _BLOCKS_A_TASK))
        tasks = [blocks[first : first + size] for first in range(0, len(blocks), size)]
        total, done = None, 0.0
        with threadpool_limits(1, "blas"):
            for sums, figures in spread(self._task, tasks, self.scheduler):
                total = _add(total, sums)
                for block, values in figures:
                    collect(block, values)
                    done += left[block].sum()
                progress("Projecting the loans", min(done / left.sum(), 1.0))
        assert total is not None
        return total

    def _task(self, blocks: Sequence[Integers]) -> tuple[Sums, list[tuple[Integers, Floats]]]:
        total, figures = None, []
        for block in blocks:
            total, values = self._block(block, total)
            figures.append((block, values))
        assert total is not None
        return total, figures

    def _block(self, block: Integers, sums: Sums | None) -> tuple[Sums, Floats]:
        """Adds to the sums of earlier blocks, which are at least as long."""
        ages, loans = period_ends(self.book.age[block], self.last[block]), self.loans.iloc[block]
        weights, exposure = self._weights(block, loans, ages)
        fates = _Fates(len(block), self.draws, np.random.default_rng([self.seed, int(block[0])]))
        for step, rates in enumerate(self._as_wide(self.rates(loans, ages, self.maturity[block]))):
            if step == 0:
                still_open, factor = np.ones_like(next(iter(rates.hazards.values()))), None
                default_year, loss_year, default, loss, matured = np.zeros((5, *still_open.shape))
                shape = (len(GROUPS), len(exposure), 4)
                sums = sums or Sums(np.zeros((*shape, still_open.shape[1])), np.zeros((*shape, self.draws)))
            assert sums is not None
            flows = advance(still_open, rates, rates.hazards)
            fates.settle(step, flows)
            still_open = flows["open"]
            for group, flow in flows.items():
                _tally(sums.expected[GROUPS.index(group), step], weights[group][step], flow, factor)
            _tally(sums.realised[GROUPS.index("open"), step], weights["open"][step], fates.open, fates.factor)
            if "matured" in flows:
                matured = matured + flows["matured"]
            if "default" in flows:
                flow = flows["default"]
                default += flow
                flow *= exposure[step][:, None] if factor is None else exposure[step][:, None] * factor
                loss += flow
            if step < self.book.info.periods_per_year:
                default_year, loss_year = default.copy(), loss.copy()
            if (outlook := rates.curtailments) is not None:
                chance = outlook.partial / (1 - outlook.full)  # given no payoff, which is counted already
                factor = np.ones_like(still_open) if factor is None else factor
                paid, owed = factor * chance * outlook.size, weights["open"][step, CLOSING]
                sums.expected[-1, step, CLOSING] += owed @ (still_open * paid)
                sums.realised[-1, step, CLOSING] += owed @ fates.curtail(chance, outlook)
                factor -= paid
        assert sums is not None
        fates.tally_endings(sums.realised, weights)
        prepay = np.maximum(1 - default - matured - still_open, 0) * ("prepay" in flows)
        return sums, np.stack([default_year, loss_year, default, loss, prepay], axis=1)

    def _weights(
        self, block: Integers, loans: pd.DataFrame, ages: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        """What each loan adds to each group, as (period, what is summed, loan), and its `discounted`."""
        balances, rates = self.contracts.schedule(block, loans, ages, self.maturity[block], self.stress)
        lengths, opening = np.diff(ages).T, balances[:-1]
        exposure = discounted(balances, rates if self.discount_rate is None else self.discount_rate, ages)
        paying = np.stack([np.ones_like(opening), opening, balances[1:], opening * rates * lengths], axis=1)
        paying *= self.book.weight[block]
        defaulting = paying.copy()
        defaulting[:, DISCOUNTED] = exposure * self.book.weight[block]
        return dict.fromkeys(GROUPS, paying) | {"default": defaulting}, exposure

    @staticmethod
    def _as_wide(periods: Iterator[Rates]) -> Iterator[Rates]:
        """Repeats a point estimate of the hazards for each draw of the curtailments."""
        for rates in periods:
            width = 1 if rates.curtailments is None else rates.curtailments.size.shape[1]
            for cause, hazard in rates.hazards.items():
                if hazard.shape[1] < width:
                    rates.hazards[cause] = np.repeat(hazard, width, axis=1)
            yield rates


class _Fates:
    """A simulated future for each loan and draw: it ends once its chance of being open is below its lot."""

    def __init__(self, loans: int, draws: int, random: np.random.Generator) -> None:
        self._random, self._lot = random, 1 - random.random((loans, draws))
        self._ended: list[tuple[int, Integers, Integers]] = []
        self.open = np.ones((loans, draws))
        self.factor: Floats | None = None
        """The share of its scheduled balance that curtailments have left."""

    def settle(self, step: int, flows: dict[str, Floats]) -> None:
        cells = np.flatnonzero(flows["open"] < self._lot)
        if not len(cells):
            return
        places = cells if flows["open"].shape[1] > 1 else cells // self._lot.shape[1]
        # Where the lot lies within the period's fall picks the ending, among those that have a chance.
        above = self._lot.take(cells) - flows["open"].take(places)
        ending = np.zeros(len(cells), dtype=int)
        for position, name in enumerate(ENDINGS):
            if name in flows:
                flow = flows[name].take(places)
                ending[(above > 0) & (flow > 0)] = position
                above -= flow
        self._ended.append((step, cells, ending))
        self._lot.put(cells, -np.inf)
        self.open.put(cells, 0)

    def curtail(self, chance: Floats, outlook: Curtailments) -> Floats:
        """What each loan pays, as a share of its scheduled balance. A partial one's size is beta."""
        self.factor = np.ones_like(self.open) if self.factor is None else self.factor
        cells = np.flatnonzero(self._random.random(self.open.shape) < chance * self.open)
        places = cells if chance.shape[1] > 1 else cells // self.open.shape[1]
        mean = np.clip(outlook.size.take(places), 1e-12, 1 - 1e-12)
        variance = np.maximum(outlook.size_variance.take(places), 1e-30)
        precision = np.maximum(mean * (1 - mean) / variance - 1, 1e-6)
        paid = np.zeros_like(self.open)
        paid.put(cells, self._random.beta(mean * precision, (1 - mean) * precision) * self.factor.take(cells))
        self.factor -= paid
        return paid

    def tally_endings(self, sums: Floats, weights: dict[str, Floats]) -> None:
        if not self._ended:
            return
        steps, found, endings = zip(*self._ended, strict=True)
        cells, ending = np.concatenate(found), np.concatenate(endings)
        step = np.repeat(steps, [len(each) for each in found])
        loan, draw = np.divmod(cells, self.open.shape[1])
        for position, name in enumerate(ENDINGS):
            these = ending == position
            added = weights[name][step[these], :, loan[these]]
            if self.factor is not None:
                added[:, OPENING:] *= self.factor.take(cells[these])[:, None]
            places = (step[these, None] * 4 + np.arange(4)) * self.open.shape[1] + draw[these, None]
            np.add.at(sums[position].reshape(-1), places.ravel(), added.ravel())


def _tally(sums: Floats, weights: Floats, shares: Floats, factor: Floats | None) -> None:
    if factor is None:
        sums += weights @ shares
    else:
        sums[LOANS] += weights[LOANS] @ shares
        sums[OPENING:] += weights[OPENING:] @ (shares * factor)


def _add(total: Sums | None, sums: Sums) -> Sums:
    """The first is the longest."""
    for whole, part in zip(total or (), sums, strict=False):
        whole[:, : part.shape[1]] += part
    return total or sums
