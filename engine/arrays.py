"""Array types and the one credible interval that Runoff reports."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

INTERVAL = (0.025, 0.975)
Z = NormalDist().inv_cdf(INTERVAL[1])


class Band(NamedTuple):
    mean: Floats
    lower: Floats
    upper: Floats


def band(draws: Floats, axis: int = -1) -> Band:
    """The mean and the 95% equal-tailed interval over the axis that holds the draws.

    A single draw is a point estimate, which has no interval.
    """
    lower, upper = np.quantile(draws, INTERVAL, axis=axis) * (1 if draws.shape[axis] > 1 else np.nan)
    return Band(draws.mean(axis=axis), lower, upper)


def wilson_interval(share: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a share of so many trials."""
    centre, reach = (
        share + Z**2 / (2 * size),
        Z * np.sqrt(np.abs(share * (1 - share)) / size + Z**2 / (4 * size**2)),
    )
    lower, upper = (np.clip((centre + sign * reach) / (1 + Z**2 / size), 0, 1) for sign in (-1, 1))
    return lower, upper


def expand(sizes: Integers) -> tuple[Integers, Integers]:
    """For items that each have so many parts: every part's item, and its position within it."""
    item = np.repeat(np.arange(len(sizes)), sizes)
    return item, np.arange(len(item)) - (np.cumsum(sizes) - sizes)[item]
