"""The lognormal baseline hazard, in terms of z = (log t - mu) / sigma."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import special

from engine.arrays import Floats
from engine.inference.priors import Prior
from engine.models.competing_risks.baseline import Baseline, BaselineParameter, Tabulated
from engine.models.competing_risks.exposure import padded

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Lognormal(Baseline, frozen=True):
    kind: Literal["lognormal"] = "lognormal"

    def parameters(self) -> list[BaselineParameter]:
        return [
            BaselineParameter("mu", "Baseline timing (mu)", "mu"),
            BaselineParameter("sigma", "Baseline spread (sigma)", "sigma"),
        ]

    def usual_priors(self, periods_per_year: int, *, paper: bool) -> list[Prior]:
        if paper:
            return [Prior("Normal", (0, 10)), Prior("Exponential", (100,))]
        # Alone, a cause would end half of all loans by ten years, give or take a factor of fifty.
        return [
            Prior("Normal", (round(math.log(10 * periods_per_year), 1), 2)),
            Prior("LogNormal", (0.2, 0.5)),
        ]

    def cumulative_hazard(self, ages: Floats, values: Floats) -> Floats:
        return cumulative_hazard(ages, values[0], values[1])

    def log_hazard(self, ages: Floats, values: Floats) -> Floats:
        return _log_hazard(ages, values[0], values[1], self.cumulative_hazard(ages, values))

    def tabulate(self, knots: Floats, event_weight: Floats, log_pivot: float) -> Tabulated:
        return _TabulatedLognormal(knots, event_weight, log_pivot)


class _TabulatedLognormal(Tabulated):
    """The coordinates are (level, log sigma).

    `level` is z at a typical event age: the data fix it almost independently of sigma, whereas mu and sigma
    lie along a curved ridge when events are few.
    """

    def __init__(self, knots: Floats, event_weight: Floats, log_pivot: float) -> None:
        self._knots, self._log_ages, self.event_weight = knots, np.log(knots[1:]), event_weight
        self._log_pivot = log_pivot

    def start(self, rate: float) -> Floats:
        return np.array([-special.ndtri_exp(-rate * np.exp(self._log_pivot)), 0.0])

    def constrain(self, positions: Floats) -> Floats:
        sigma = np.exp(positions[..., 1])
        return np.stack([self._log_pivot - sigma * positions[..., 0], sigma], axis=-1)

    def unconstrain(self, values: Floats) -> Floats:
        return np.stack(
            [(self._log_pivot - values[..., 0]) / values[..., 1], np.log(values[..., 1])], axis=-1
        )

    def log_jacobian(self, positions: Floats) -> Floats:
        return 2 * positions[..., 1]

    def tables(self, values: Floats) -> tuple[Floats, Floats]:
        cumulative = cumulative_hazard(self._knots, values[0], values[1])
        return cumulative, self.event_weight @ _log_hazard(
            self._knots[1:], values[0], values[1], cumulative[1:]
        )

    def slopes(self, position: Floats) -> tuple[Floats, Floats]:
        cumulative, log_hazard = self._derivatives(position)
        return cumulative[:, :3], log_hazard[:, :3]

    def curvature(self, position: Floats, risk: Floats) -> Floats:
        cumulative, log_hazard = self._derivatives(position)
        return (self.event_weight @ log_hazard - risk @ cumulative)[[3, 4, 4, 5]].reshape(2, 2)

    def arrays(self) -> dict[str, Any]:
        return {
            "log_ages": padded(self._log_ages, self._log_pivot),
            "event_weight": padded(self.event_weight),
            "log_pivot": np.array(self._log_pivot),
        }

    def _derivatives(self, position: Floats) -> tuple[Floats, Floats]:
        """As `slopes`, with the three second derivatives as well."""
        offset = (self._log_ages - self._log_pivot) / np.exp(position[1])
        cumulative, log_hazard = (
            np.column_stack(
                [value, slope, -offset * slope, bend, -offset * bend, offset * (offset * bend + slope)]
            )
            for value, slope, bend in _curves(position[0] + offset)
        )
        log_hazard[:, 0] -= position[1] + self._log_ages
        log_hazard[:, 2] -= 1
        return np.vstack([np.zeros(6), cumulative]), log_hazard


class _Curve(NamedTuple):
    """A function of z with its first two derivatives."""

    value: Floats
    slope: Floats
    bend: Floats


def cumulative_hazard(ages: Floats, mu: Floats, sigma: Floats) -> Floats:
    """(age, draw). `log_ndtr` keeps both tails, where 1 - Phi would round to 0 or to 1."""
    with np.errstate(divide="ignore"):  # at age 0, z is -inf and the result 0
        return -special.log_ndtr((mu - np.log(ages)[:, None]) / sigma)


def _log_hazard(ages: Floats, mu: Floats, sigma: Floats, cumulative: Floats) -> Floats:
    """(age, draw), given the cumulative hazard at the same ages, which is the costly part."""
    log_ages = np.log(ages)[:, None]
    return _normal_log_hazard((log_ages - mu) / sigma, cumulative) - log_ages - np.log(sigma)


def _normal_log_hazard(z: Floats, cumulative: Floats) -> Floats:
    return cumulative - 0.5 * z**2 - LOG_ROOT_TWO_PI


def _curves(z: Floats) -> tuple[_Curve, _Curve]:
    """The standard normal's cumulative hazard and its log hazard, for Newton's method."""
    cumulative = -special.log_ndtr(-z)
    logged = _normal_log_hazard(z, cumulative)
    hazard = np.exp(logged)
    rise = hazard * (hazard - z)
    return _Curve(cumulative, hazard, rise), _Curve(logged, hazard - z, rise - 1)
