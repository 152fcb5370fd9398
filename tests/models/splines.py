"""Natural cubic splines by truncated powers, which is not how Runoff makes them."""

import numpy as np


def truncated_powers(x, knots):
    """1, x, and one column for each knot but two."""
    x = np.atleast_1d(x)
    cubes = [
        (np.maximum(x - knot, 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knot)
        for knot in knots[:-1]
    ]
    return np.column_stack([np.ones(len(x)), x, *(cube - cubes[-1] for cube in cubes[:-1])])


def cubic_through(knots, values):
    weights = np.linalg.solve(truncated_powers(knots, knots), values)
    return lambda x: truncated_powers(x, knots) @ weights
