"""Whether a column of yearly interest rates holds percentages or fractions."""

import numpy as np

from engine.arrays import Floats

_MOST_FRACTION = 0.5


def are_percentages(rates: Floats) -> bool:
    """By the median of those above zero, so that a stray value cannot rescale the rest."""
    positive = rates[rates > 0]
    return bool(len(positive) and np.median(positive) > _MOST_FRACTION)
