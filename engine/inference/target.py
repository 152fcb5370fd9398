"""What a model hands to the samplers, and what they hand back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats

Tick = Callable[[float], None]
"""Called with the share of the present request that is done."""


class Derivatives(NamedTuple):
    value: float
    gradient: Floats  # (dimension,)
    hessian: Floats  # (dimension, dimension)


class Target(Protocol):
    """One independent block of a posterior, as a log density on unconstrained coordinates."""

    name: str
    label: str
    """The block's name in a sentence."""
    parameters: list[str]
    size: int
    """Rows that one evaluation of the density reads."""

    def start(self) -> Floats:
        """A point of finite density from which to look for the mode."""

    def derivatives(self, position: Floats) -> Derivatives: ...

    def gradient(self, position: Floats) -> Floats:
        """The same as in `derivatives`, for less work."""

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        """(points, dimension) to (points,)."""

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        """The log density as a JAX function of (position, data), and that data."""

    def constrain(self, positions: Floats) -> Floats:
        """(..., dimension) to the values of `parameters`."""

    def score_covariance(self, position: Floats) -> Floats | None:
        """Where units carry sampling weights, the covariance of the gradient over samples; else None."""


@dataclass(frozen=True)
class Draws:
    positions: Floats  # (chain, draw, dimension)
    stats: dict[str, NDArray[Any]]  # each (chain, draw)

    def __len__(self) -> int:
        return self.positions.shape[1]

    def followed_by(self, later: "Draws") -> "Draws":
        stats = {
            name: np.concatenate([values, later.stats[name]], axis=1) for name, values in self.stats.items()
        }
        return Draws(np.concatenate([self.positions, later.positions], axis=1), stats)

    def kept(self, skip: int, thin: int) -> "Draws":
        """Every `thin`th draw after the first `skip`. A draw diverged if any step that led to it did."""
        keep = slice(skip + thin - 1, None, thin)
        stats = {name: values[:, keep] for name, values in self.stats.items()}
        if "diverging" in stats:
            steps = self.stats["diverging"][:, skip:]
            stats["diverging"] = steps.reshape(len(steps), -1, thin).max(axis=2)
        return Draws(self.positions[:, keep], stats)


class Chains(Protocol):
    """Markov chains that go on from where they stopped."""

    def advance(self, steps: int, tick: Tick) -> Draws: ...
