"""Array types and the one credible interval that Runoff reports."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

INTERVAL = (0.025, 0.975)


class Band(NamedTuple):
    mean: Floats
    lower: Floats
    upper: Floats


def band(draws: Floats, axis: int = -1) -> Band:
    """The mean and the 95% equal-tailed interval over the axis that holds the draws."""
    lower, upper = np.quantile(draws, INTERVAL, axis=axis)
    return Band(draws.mean(axis=axis), lower, upper)
