"""One cause's log likelihood and its derivatives. Each is a sum over loans, so parts of a book add up.

The coordinates are the baseline's own, and then theta for one standard deviation of each term.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from engine.arrays import Floats
from engine.data.panel import Cause
from engine.inference.target import Derivatives, Tick
from engine.models.competing_risks import blocked
from engine.models.competing_risks.baseline import Baseline
from engine.models.competing_risks.exposure import Exposure, padded
from engine.threads import in_parallel

Result = TypeVar("Result")

_BATCH = 1024
_MOST_TABLE_CELLS = 4_000_000  # exact event times make a knot of every loan
_CHUNK_INTERVALS = 8192
_FEWEST_FOR_THREADS = 300_000  # intervals


class Totals(NamedTuple):
    """What must be known of the whole book before any part's likelihood can be found."""

    intervals: int
    time: float
    events: int
    event_weight: float
    squared_weight: float
    log_ages: float
    """Of the events, summed by weight."""
    oldest: float

    @classmethod
    def of(cls, exposure: Exposure, cause: Cause) -> "Totals":
        knots, weight = exposure.knots, exposure.events[cause].weight
        return cls(
            intervals=exposure.weight.size,
            time=float(exposure.weight.sum(axis=1) @ (knots[exposure.stop] - knots[exposure.start])),
            events=len(weight),
            event_weight=float(weight.sum()),
            squared_weight=float(weight @ weight),
            log_ages=float(weight @ np.log(knots[exposure.events[cause].knot])),
            oldest=float(knots[-1]),
        )

    @classmethod
    def joined(cls, parts: Iterable["Totals"]) -> "Totals":
        *summed, oldest = zip(*parts, strict=True)
        return cls._make([*map(sum, summed), max(oldest)])


@dataclass(frozen=True)
class Form:
    """All that a likelihood needs besides its loans."""

    cause: Cause
    baseline: Baseline
    spreads: Floats
    totals: Totals

    @property
    def unit(self) -> float:
        """An event carries one event's information, whatever the unit of the weights."""
        return self.totals.event_weight / self.totals.events

    @property
    def log_pivot(self) -> float:
        return self.totals.log_ages / self.totals.event_weight


class Likelihood:
    """Of loans in memory. `slabs` is the exposure as `batched.place` put it on a device, if it did."""

    def __init__(self, form: Form, exposure: Exposure, slabs: dict[str, Any] | None = None) -> None:
        self.form, self.exposure, self.slabs = form, exposure, slabs
        events = self._events = exposure.events[form.cause]
        weight = np.bincount(events.knot - 1, events.weight, len(exposure.knots) - 1)
        self.baseline = form.baseline.tabulate(exposure.knots, weight / form.unit, form.log_pivot)
        self.event_x = events.weight @ events.x / form.unit
        self._first = len(form.baseline.parameters())  # of the coefficients, among the coordinates
        self._scale = np.append(np.ones(self._first), form.spreads)

    def total(self, work: Callable[[Exposure], Floats]) -> Floats:
        """Any other sum over the loans."""
        return work(self.exposure)

    def values(self, positions: Floats, tick: Tick = lambda done: None) -> Floats:
        """(point,)."""
        most = int(np.clip(_MOST_TABLE_CELLS // len(self.exposure.knots), 8, _BATCH))
        count = -(-len(positions) // most)
        # Repeating points to fill the last batch saves a device from compiling for a second shape.
        batches = np.resize(positions, (count, -(-len(positions) // count), positions.shape[1]))
        results: list[Floats] = []

        def in_turn(batch: Floats) -> Floats:
            return self._batch(batch, lambda done: tick((len(results) + done) / count))

        # The pass fills the cores by itself. A long table of the baseline does not, so then the batches do.
        side_by_side = partial(self._batch, tick=lambda done: None)
        for result in map(in_turn, batches) if most == _BATCH else in_parallel(side_by_side, batches):
            results.append(result)
            tick(len(results) / count)
        return np.concatenate(results)[: len(positions)]

    def derivatives(self, position: Floats) -> Derivatives:
        exposure, theta = self.exposure, (position / self._scale)[self._first :]
        span, log_hazard = self._slopes(position)

        def of_chunk(chunk: slice) -> tuple[Floats, Floats, Floats]:
            x, weight = exposure.x[chunk], exposure.weight[chunk]
            flat = x.reshape(weight.size, len(theta))
            risk = weight * np.exp(flat @ theta).reshape(weight.shape) / self.form.unit
            curvature = (flat * (risk * span[chunk, :1]).reshape(-1, 1)).T @ flat
            return risk.sum(axis=1), span[chunk].T @ (risk[:, None, :] @ x)[:, 0], curvature

        risks, moments, curvatures = zip(*self._by_chunk(of_chunk), strict=True)
        block_risk, moment = np.concatenate(risks), np.sum(moments, axis=0)
        baseline = self.baseline.event_weight @ log_hazard - block_risk @ span
        own = self.baseline.curvature(position[: self._first], exposure.by_knot(block_risk))
        hessian = np.block([[own, -moment[1:]], [-moment[1:].T, -np.sum(curvatures, axis=0)]])
        return Derivatives(
            baseline[0] + self.event_x @ theta,
            np.append(baseline[1:], self.event_x - moment[0]) / self._scale,
            hessian / np.outer(self._scale, self._scale),
        )

    def gradients(self, positions: Floats) -> Floats:
        """(point, coordinate), with as many points to a pass as their tables allow."""
        most = max(_MOST_TABLE_CELLS // (len(self.exposure.knots) * (1 + self._first)), 1)
        return np.vstack(
            [self._gradients(positions[at : at + most]) for at in range(0, len(positions), most)]
        )

    def score_products(self, position: Floats) -> Floats:
        """The sum over loans of each one's weighted score, squared."""
        exposure, events, first = self.exposure, self._events, self._first
        span, log_hazard = self._slopes(position)
        risk, loans = exposure.risk((position / self._scale)[first:]), int(exposure.loan.max()) + 1
        scores = np.empty((loans, len(position)))
        for index in range(len(position)):
            slope = span[:, [1 + index]] if index < first else span[:, :1] * exposure.x[:, :, index - first]
            scores[:, index] = -np.bincount(exposure.loan.ravel(), (risk * slope).ravel(), loans)
        scores[events.loan] += events.weight[:, None] * np.hstack([log_hazard[events.knot - 1, 1:], events.x])
        scores /= self.form.unit * self._scale
        return scores.T @ scores

    def _batch(self, positions: Floats, tick: Tick) -> Floats:
        with np.errstate(all="ignore"):  # a proposal far out may overflow, and is then rejected
            theta = (positions / self._scale)[:, self._first :].T
            cumulative, log_hazard = self.baseline.tables(
                self.baseline.constrain(positions[:, : self._first]).T
            )
            if self.slabs is None:
                expected = blocked.expected_events(self.exposure, theta, cumulative, tick)
            else:
                from engine.models.competing_risks import batched

                expected = np.asarray(batched.expected_events(self.slabs, theta, padded(cumulative)))
            return log_hazard + self.event_x @ theta - expected / self.form.unit

    def _gradients(self, positions: Floats) -> Floats:
        exposure, theta = self.exposure, (positions / self._scale)[:, self._first :].T
        cumulative, log_hazard = zip(*map(self.baseline.slopes, positions[:, : self._first]), strict=True)
        table = np.stack(cumulative, axis=1)  # (knot, point, value and slopes)

        def of_chunk(chunk: slice) -> Floats:
            weight = exposure.weight[chunk]
            x = exposure.x[chunk].reshape(weight.size, len(theta))
            risk = np.exp(x @ theta).reshape(*weight.shape, -1) * weight[..., None]
            span = table[exposure.stop[chunk]] - table[exposure.start[chunk]]
            baseline = np.einsum("bp,bpk->pk", risk.sum(axis=1), span[..., 1:])
            risk *= span[:, None, :, 0]
            return np.hstack([baseline, risk.reshape(len(x), -1).T @ x])

        of_events = [np.append(self.baseline.event_weight @ each[:, 1:], self.event_x) for each in log_hazard]
        return (np.array(of_events) - sum(self._by_chunk(of_chunk)) / self.form.unit) / self._scale

    def _by_chunk(self, work: Callable[[slice], Result]) -> Iterator[Result]:
        blocks, width = self.exposure.weight.shape
        size, many = _CHUNK_INTERVALS // width, blocks * width >= _FEWEST_FOR_THREADS

        def quietly(first: int) -> Result:
            with np.errstate(all="ignore"):  # a trial step may overflow, and is then halved
                return work(slice(first, first + size))

        with threadpool_limits(1, "blas") if many else nullcontext():
            yield from (in_parallel if many else map)(quietly, range(0, blocks, size))

    def _slopes(self, position: Floats) -> tuple[Floats, Floats]:
        """As `Tabulated.slopes`, with the cumulative baseline taken across each block."""
        cumulative, log_hazard = self.baseline.slopes(position[: self._first])
        return cumulative[self.exposure.stop] - cumulative[self.exposure.start], log_hazard
