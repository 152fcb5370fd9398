"""What a model hands to the samplers, and what they hand back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats

Tick = Callable[[float], None]
"""Called with the share of the present request that is done."""


class Derivatives(NamedTuple):
    value: float
    gradient: Floats  # (dimension,)
    hessian: Floats  # (dimension, dimension)


@runtime_checkable
class Smooth(Protocol):
    """A log density whose mode can be found. It may also have `gradients`, for many points in one pass."""

    label: str
    """Its name in a sentence."""

    def start(self) -> Floats:
        """A point of finite density from which to look for the mode."""

    def derivatives(self, position: Floats) -> Derivatives: ...

    def gradient(self, position: Floats) -> Floats:
        """The same as in `derivatives`, for less work."""


class Density(Protocol):
    """One independent block of a posterior, as a log density on unconstrained coordinates.

    One whose attribute `only_batches` is true cannot be traced, so `auto` never hands it to NUTS.
    """

    name: str
    label: str
    parameters: list[str]
    size: int
    """Rows that one evaluation of the density reads."""

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        """(points, dimension) to (points,)."""

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        """The log density as a JAX function of (position, data), and that data."""

    def constrain(self, positions: Floats) -> Floats:
        """(..., dimension) to the values of `parameters`."""

    def score_covariance(self, position: Floats) -> Floats | None:
        """Where units carry sampling weights, the covariance of the gradient over samples; else None."""


class Target(Smooth, Density, Protocol):
    """A block that the samplers centre and scale by its mode."""


class Whitened(Density, Protocol):
    """A block that has found its own coordinates, in which it is close to a standard normal."""

    dimension: int


def landmark(target: Density, position: Floats) -> Floats:
    """Numbers that change if the target's coordinates do, by which a journal tells one set from another."""
    with np.errstate(all="ignore"):
        return target.constrain(position[None] + np.sin(1 + np.arange(len(position))) / 8)


@runtime_checkable
class Separable(Protocol):
    """A block that can tell its likelihood from its prior."""

    def without_prior(self, positions: Floats, log_densities: Floats) -> Floats:
        """The log likelihoods at positions (..., dimension) whose log densities are known."""


class Move(NamedTuple):
    """A step of a Gibbs sweep, which updates the parameters from `first` up to `past`."""

    name: str
    first: int
    past: int
    reads_data: bool = False
    """Whether it changes the summary of the data."""
    of_scale: bool = False
    """Whether it is of one standard deviation, whose square is proposed."""


class Conditionals(Protocol):
    """JAX functions of the parameters' own values. Those that are equal share compiled code."""

    def summarise(self, values: Any, data: Any) -> Any:
        """The costly pass over the data."""

    def log_density(self, values: Any, summary: Any, data: Any) -> Any: ...


class Sweep(NamedTuple):
    moves: tuple[Move, ...]
    conditionals: Conditionals
    data: Any
    summary_size: int
    """The cost of `log_density`, in rows of the data."""


@runtime_checkable
class Blocked(Protocol):
    """A `Target` whose parameters can be updated a few at a time."""

    size: int

    def sweep(self) -> Sweep: ...

    def constrain(self, positions: Floats) -> Floats: ...

    def unconstrain(self, values: Floats) -> Floats: ...

    def log_jacobian(self, positions: Floats) -> Floats:
        """Of `constrain`."""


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
