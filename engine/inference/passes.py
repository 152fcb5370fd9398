"""A target's passes over the data, by way of the journal."""

from functools import partial
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.inference.journal import Section
from engine.inference.target import Derivatives, Tick


class Passes:
    """It stands in for the target, of whose methods only those that are called need exist.

    `given` are the arrays on which the target depends, other than the data.
    """

    def __init__(self, target: Any, name: str, *given: Any, batch: int = 1024) -> None:
        self._target, self._section, self._batch = target, Section(name, *given), batch

    def derivatives(self, position: Floats) -> Derivatives:
        value, gradient, hessian = self._section.recall(
            ["derivatives", position], lambda: self._target.derivatives(position)
        )
        return Derivatives(float(value), gradient, hessian)

    def gradient(self, position: Floats) -> Floats:
        return self._section.recall(["gradient", position], lambda: [self._target.gradient(position)])[0]

    def gradients(self, positions: Floats) -> Floats:
        """(point, dimension), in one pass if the target can."""
        if not hasattr(self._target, "gradients"):
            return np.array([self.gradient(position) for position in positions])
        return self._section.recall(["gradients", positions], lambda: [self._target.gradients(positions)])[0]

    def score_covariance(self, position: Floats) -> Floats | None:
        def work() -> list[Floats]:
            return [] if (found := self._target.score_covariance(position)) is None else [found]

        return next(iter(self._section.recall(["score covariance", position], work)), None)

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        """The batches are the same with a journal and without, since they decide how the sums round."""
        batches, found = np.array_split(positions, -(-len(positions) // self._batch)), list[Floats]()

        def work(batch: Floats) -> list[Floats]:
            return [self._target.log_densities(batch, lambda done: tick((len(found) + done) / len(batches)))]

        for batch in batches:
            found += self._section.recall(["log densities", batch], partial(work, batch))
            tick(len(found) / len(batches))
        return np.concatenate(found)
