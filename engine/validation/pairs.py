"""Count concordant pairs of loans in n log n time."""

from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, Integers

TIED = 1e-8
"""Scores this close count as tied, and a tie as half concordant, as in scikit-survival."""


class Side(NamedTuple):
    level: Integers
    score: Floats
    weight: Floats


class PairSums(NamedTuple):
    """For each loan of one side, the weight of the pairs that it is in."""

    concordant: Floats
    comparable: Floats


def count_pairs(cases: Side, others: Side) -> tuple[PairSums, PairSums]:
    """A case and another loan are comparable if the other's level is higher, and concordant if its score is
    lower."""
    mirrored = [Side(-side.level, -side.score, side.weight) for side in (others, cases)]
    return _sums(cases, others), _sums(*mirrored)


def _sums(cases: Side, others: Side) -> PairSums:
    if not len(cases.level) or not len(others.level):
        return PairSums(np.zeros(len(cases.level)), np.zeros(len(cases.level)))
    lowest = min(cases.level.min(), others.level.min())
    order = np.argsort(others.score)
    case_order = np.argsort(cases.score)  # sorted queries read memory in order
    level, score, weight = others.level[order] - lowest, others.score[order], others.weight[order]
    floor, asked = cases.level[case_order] - lowest, cases.score[case_order]
    cuts = np.stack(
        [np.searchsorted(score, asked - TIED, "left"), np.searchsorted(score, asked + TIED, "right")]
    )
    concordant = np.empty(len(asked))
    concordant[case_order] = _weight_above(level, weight, floor, cuts).mean(axis=0)
    by_level = np.bincount(level, weight, floor.max() + 1)
    above = np.append(np.cumsum(by_level[:0:-1])[::-1], 0.0)
    return PairSums(cases.weight * concordant, cases.weight * above[cases.level - lowest])


def _weight_above(level: Integers, weight: Floats, floor: Integers, cuts: Integers) -> Floats:
    """For each cut, the weight of the points before it whose level is above its query's `floor`.

    This is a wavelet matrix: points are split by each bit of their level, highest first, and every query
    follows the points that agree with its floor so far, collecting those that are found to exceed it.
    """
    total, first = np.zeros(cuts.shape), np.zeros(len(floor), dtype=np.intp)
    for bit in reversed(range(int(max(level.max(), floor.max())).bit_length())):
        high, follows_high = (level >> bit & 1).astype(bool), (floor >> bit & 1).astype(bool)
        high_weight, lows = np.append(0.0, np.cumsum(weight * high)), np.append(0, np.cumsum(~high))
        total += (high_weight[cuts] - high_weight[first]) * ~follows_high
        first, cuts = (np.where(follows_high, lows[-1] + at - (low := lows[at]), low) for at in (first, cuts))
        order = np.concatenate([np.flatnonzero(~high), np.flatnonzero(high)])
        level, weight = level[order], weight[order]
    return total
