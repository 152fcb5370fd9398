"""The likelihood of a book that is in parts, on disk or on a cluster's workers.

The parts return sums, which add up to the whole book's, so the posterior is the one that it would have in
memory.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from engine.arrays import Floats, Mask
from engine.cluster.parts import Parts, kept
from engine.data.design import Design
from engine.data.panel import Cause, Panel
from engine.data.pieces import pieces
from engine.inference.target import Derivatives, Tick
from engine.models.competing_risks.exposure import Exposure, build_exposures
from engine.models.competing_risks.likelihood import Form, Likelihood, Totals
from engine.progress import Progress

Exposures = Mapping[Cause, Exposure]

_FEWEST_PARTS = 16
_FEWEST_ROWS = 2000
_MOST_CELLS = 8_000_000


def in_parts(
    panel: Panel,
    designs: Mapping[Cause, Design],
    training: Mask,
    scheduler: str | None,
    progress: Progress,
    *,
    mid_period: bool,
) -> AbstractContextManager[Parts[Exposures]]:
    """The cuts do not depend on the workers, so neither do the draws."""
    names = list(dict.fromkeys(name for design in designs.values() for name in design.names))
    terms = max(len(design.terms()) for design in designs.values())
    rows_each = min(max(-(-panel.info.rows // _FEWEST_PARTS), _FEWEST_ROWS), _MOST_CELLS // (terms + 4))
    stage = "Sending the loans to the workers" if scheduler else "Arranging the loans on disk"
    return kept(
        partial(pieces, panel, names, training, rows_each),
        partial(_arrange, dict(designs), mid_period),
        scheduler,
        lambda done: progress(stage, min(done * rows_each / panel.info.rows, 1.0)),
    )


def totals_in(parts: Parts[Exposures], cause: Cause) -> Totals:
    return Totals.joined(parts.map(partial(_of_exposure, cause, partial(Totals.of, cause=cause))))


class SummedLikelihood:
    """As a `Likelihood`, with one pass over the parts for each call."""

    def __init__(self, form: Form, parts: Parts[Exposures]) -> None:
        self.form, self._parts = form, parts

    def total(self, work: Callable[[Exposure], Floats]) -> Floats:
        return _sum(self._parts.map(partial(_of_exposure, self.form.cause, work)))

    def values(self, positions: Floats, tick: Tick) -> Floats:
        total = np.zeros(len(positions))
        for done, values in enumerate(self._each("values", positions), start=1):
            with np.errstate(invalid="ignore"):
                total += values
            tick(done / len(self._parts))
        return total

    def derivatives(self, position: Floats) -> Derivatives:
        return Derivatives._make(map(sum, zip(*self._each("derivatives", position), strict=True)))

    def gradients(self, positions: Floats) -> Floats:
        return _sum(self._each("gradients", positions))

    def score_products(self, position: Floats) -> Floats:
        return _sum(self._each("score_products", position))

    def _each(self, method: str, positions: Floats) -> Iterator[Any]:
        return self._parts.map(partial(_of_likelihood, self.form, methodcaller(method, positions)))


def _arrange(designs: Mapping[Cause, Design], mid_period: bool, piece: Panel) -> Exposures:
    return build_exposures(piece, designs, np.ones(piece.info.loans, dtype=bool), mid_period=mid_period)


def _of_exposure(cause: Cause, work: Callable[[Exposure], Any], part: Exposures) -> Any:
    return work(part[cause])


def _of_likelihood(form: Form, work: Callable[[Likelihood], Any], part: Exposures) -> Any:
    with np.errstate(all="ignore"):  # a trial step may overflow, and the caller then rejects it
        return work(Likelihood(form, part[form.cause]))


def _sum(terms: Iterator[Floats]) -> Floats:
    return sum(terms, start=next(terms))
