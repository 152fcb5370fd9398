"""From a period's hazards to cumulative incidence, and the sums that estimate hazards."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from engine.arrays import Floats, Integers
from engine.data.observed import ENDINGS


def accumulate(hazards: Mapping[str, Floats]) -> dict[str, Floats]:
    """The cumulative incidence of each of `ENDINGS`, (loan, period).

    A hazard is the chance of ending that way in a period, if open at its start. Where they sum to more than
    one they are scaled down together, and an ending that is left out never happens.
    """
    total = np.sum(list(hazards.values()), axis=0)
    staying = np.cumprod(np.maximum(1 - total, 0), axis=1)
    exposed = np.hstack([np.ones((len(total), 1)), staying[:, :-1]]) / np.maximum(total, 1)
    return {ending: np.cumsum(exposed * hazards.get(ending, 0.0), axis=1) for ending in ENDINGS}


def totals(group: Integers, weight: Floats, values: Floats, size: int) -> Floats:
    """(group, column): the weighted sum of the rows of `values` in each of `size` groups."""
    members = sparse.csc_array((weight, group, np.arange(len(group) + 1)), shape=(size, len(group)))
    return members @ values


def tally(group: Integers, weight: Floats, size: int = 0) -> Floats:
    """The weight in each of at least `size` groups."""
    return np.bincount(group, weight, size).astype(float)


def from_here_on(values: Floats) -> Floats:
    """Along the first axis, the sum of each entry and all later ones."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def ratio(above: Floats, below: Floats) -> Floats:
    """Zero where nothing is at risk."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
