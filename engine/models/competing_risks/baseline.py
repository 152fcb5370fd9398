"""What a baseline hazard provides: to forecasts at any age, and to the samplers on the exposure's knots."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from pydantic import BaseModel

from engine.arrays import Floats
from engine.inference.priors import Prior


class BaselineParameter(NamedTuple):
    name: str
    """Without the cause."""
    label: str
    family: str


class Tabulated(ABC):
    """A baseline on a fixed set of knots from age 0, in the unconstrained coordinates that are sampled."""

    event_weight: Floats
    """At each knot after 0."""

    @abstractmethod
    def start(self, rate: float) -> Floats:
        """Near a constant hazard of this rate."""

    @abstractmethod
    def constrain(self, positions: Floats) -> Floats:
        """(..., coordinate) to (..., parameter)."""

    @abstractmethod
    def unconstrain(self, values: Floats) -> Floats: ...

    @abstractmethod
    def log_jacobian(self, positions: Floats) -> Floats: ...

    @abstractmethod
    def tables(self, values: Floats) -> tuple[Floats, Floats]:
        """From (parameter, draw): the cumulative hazard (knot, draw), and the events' log hazard (draw,)."""

    @abstractmethod
    def slopes(self, position: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazard at each knot and the log hazard at each after 0.

        The first column is the value, and the others are its derivatives.
        """

    @abstractmethod
    def curvature(self, position: Floats, risk: Floats) -> Floats:
        """The Hessian of the events' log hazard less `risk` (knot,) times the cumulative hazard."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """What the NumPyro model reads."""


class Baseline(BaseModel, ABC, frozen=True):
    @abstractmethod
    def parameters(self) -> list[BaselineParameter]: ...

    @abstractmethod
    def usual_priors(self, periods_per_year: int, *, paper: bool) -> list[Prior]: ...

    @abstractmethod
    def cumulative_hazard(self, ages: Floats, values: Floats) -> Floats:
        """(age, draw), from the parameters' values (parameter, draw)."""

    @abstractmethod
    def log_hazard(self, ages: Floats, values: Floats) -> Floats:
        """(age, draw)."""

    @abstractmethod
    def tabulate(self, knots: Floats, event_weight: Floats, log_pivot: float) -> Tabulated:
        """`log_pivot` is the log of a typical event age, which may shape the coordinates."""
