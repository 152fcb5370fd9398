"""The lognormal baseline hazard, in terms of z = (log t - mu) / sigma."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from engine.arrays import Floats

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Curve(NamedTuple):
    """A function of z with its first two derivatives."""

    value: Floats
    slope: Floats
    bend: Floats


def cumulative_hazard(ages: Floats, mu: Floats, sigma: Floats) -> Floats:
    """(age, draw). `log_ndtr` keeps both tails, where 1 - Phi would round to 0 or to 1."""
    with np.errstate(divide="ignore"):  # at age 0, z is -inf and the result 0
        return -special.log_ndtr((mu - np.log(ages)[:, None]) / sigma)


def log_hazard(ages: Floats, mu: Floats, sigma: Floats, cumulative: Floats) -> Floats:
    """(age, draw), given the cumulative hazard at the same ages, which is the costly part."""
    log_ages = np.log(ages)[:, None]
    return _normal_log_hazard((log_ages - mu) / sigma, cumulative) - log_ages - np.log(sigma)


def _normal_log_hazard(z: Floats, cumulative: Floats) -> Floats:
    return cumulative - 0.5 * z**2 - LOG_ROOT_TWO_PI


def curves(z: Floats) -> tuple[Curve, Curve]:
    """The standard normal's cumulative hazard and its log hazard, for Newton's method."""
    cumulative = -special.log_ndtr(-z)
    logged = _normal_log_hazard(z, cumulative)
    hazard = np.exp(logged)
    rise = hazard * (hazard - z)
    return Curve(cumulative, hazard, rise), Curve(logged, hazard - z, rise - 1)
