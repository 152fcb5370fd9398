"""The training loans' time at risk, arranged so that the likelihood is cheap to evaluate.

A run of rows with unchanged covariates becomes one interval. Intervals with the same two ends share their
baseline term, so they are sorted into blocks, padded with intervals of no weight.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Integers, Mask
from engine.data.design import Design, RowEncoder
from engine.data.panel import CAUSES, Cause, Panel

SLAB = 512
"""Intervals that a batched pass takes at a time, to stay in the processor's cache."""
_TABLE_ROWS = 128


@dataclass(frozen=True)
class Events:
    """The loans that ended in one cause."""

    loan: Integers  # (event,)
    knot: Integers  # (event,)
    weight: Floats  # (event,)
    x: Floats  # (event, term)


@dataclass(frozen=True)
class Exposure:
    knots: Floats
    """Every age at which an interval starts or stops, rising from 0."""
    start: Integers  # (block,), into knots
    stop: Integers  # (block,), into knots
    x: Floats  # (block, interval, term)
    weight: Floats  # (block, interval)
    loan: Integers  # (block, interval)
    events: dict[Cause, Events]

    def __sizeof__(self) -> int:
        """By which a cluster's worker knows when to spill to disk, and what is costly to move."""
        return self.x.nbytes + self.weight.nbytes + self.loan.nbytes

    def risk(self, theta: Floats) -> Floats:
        """(block, interval): each interval's weight times its relative risk."""
        linear = self.x.reshape(self.weight.size, len(theta)) @ theta
        return self.weight * np.exp(linear).reshape(self.weight.shape)

    def by_knot(self, block_risk: Floats) -> Floats:
        """(knot,): the risk that leaves at each knot, less that which enters."""
        leaving, entering = (np.bincount(end, block_risk, len(self.knots)) for end in (self.stop, self.start))
        return np.subtract(leaving, entering, dtype=float)


def padded(table: Floats, fill: float = 0.0) -> Floats:
    """A table by knot, made up to a round length, so that books of like size share compiled code."""
    return np.concatenate([table, np.full((-len(table) % _TABLE_ROWS, *table.shape[1:]), fill)])


def build_exposures(
    panel: Panel, designs: Mapping[Cause, Design], training: Mask, *, mid_period: bool
) -> dict[Cause, Exposure]:
    """Causes with the same design share one."""
    built: dict[Cause, Exposure] = {}
    for cause, design in designs.items():
        twin = next((built[other] for other in built if designs[other] == design), None)
        built[cause] = twin or build_exposure(panel, design, training, mid_period=mid_period)
    return built


def build_exposure(panel: Panel, design: Design, training: Mask, *, mid_period: bool) -> Exposure:
    """With `mid_period`, a default or prepayment happens half a period before its row's end."""
    encoder = RowEncoder(panel, design)
    loan, start, stop = (panel.rows[name].to_numpy() for name in ("loan", "start", "stop"))
    first, last = encoder.unchanged_runs(training)
    loan, start, stop = loan[first], start[first], stop[last]
    final = np.diff(loan, append=-1) != 0

    ended = {cause: final & (panel.loans["outcome"] == cause).to_numpy()[loan] for cause in CAUSES}
    if mid_period:
        stop = stop - 0.5 * np.any(list(ended.values()), axis=0)
    knots = np.union1d(np.append(np.unique(start), 0.0), np.unique(stop))
    start, stop = np.searchsorted(knots, start), np.searchsorted(knots, stop)
    weight = panel.loans["weight"].to_numpy()[loan]

    members, real = _blocks(start * len(knots) + stop)
    return Exposure(
        knots=knots,
        start=start[members[:, 0]],
        stop=stop[members[:, 0]],
        x=encoder.encode(first[members.ravel()]).reshape(*members.shape, encoder.width),
        weight=weight[members] * real,
        loan=loan[members],
        events={
            cause: Events(loan[hit], stop[hit], weight[hit], encoder.encode(first[hit]))
            for cause, hit in ended.items()
        },
    )


def _blocks(keys: Integers) -> tuple[Integers, Mask]:
    """Intervals, by position, in blocks that share a key, and which of them are not padding."""
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.append(True, np.diff(keys[order]) != 0))
    sizes = np.diff(firsts, append=len(keys))
    # Wide blocks waste work on padding, and narrow ones on baseline look-ups, which cost about two intervals.
    width = min(
        (2**power for power in range(8)), key=lambda width: int((-(-sizes // width)).sum()) * (width + 2)
    )
    room = -(-sizes // width) * width
    slots = np.arange(len(keys)) + np.repeat(np.cumsum(room) - room - firsts, sizes)
    real = np.zeros(-(-int(room.sum()) // SLAB) * SLAB, dtype=bool)
    real[slots] = True
    # Padding repeats the interval before it, so it can overflow only where a real one does.
    return order[np.cumsum(real) - 1].reshape(-1, width), real.reshape(-1, width)
