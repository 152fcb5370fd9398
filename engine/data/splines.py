"""Natural cubic splines: cubic between their knots, and straight beyond the first and the last."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Floats

FEWEST_KNOTS, MOST_KNOTS = 3, 10
_CLOSEST = 0.01  # of the distance between the outer knots


def natural_spline(x: Floats, knots: Sequence[float] | Floats, values: Floats) -> Floats:
    """(point, spline): the splines that take `values`, (knot, spline), at the knots."""
    from scipy.interpolate import CubicSpline  # slow to import, and most runs have no spline

    spline, inside = CubicSpline(knots, values, bc_type="natural"), np.clip(x, knots[0], knots[-1])
    found: Floats = spline(inside)
    beyond = np.flatnonzero(x != inside)
    excess = (x - inside)[beyond]
    found[beyond] += excess[:, None] * spline([knots[0], knots[-1]], 1)[(excess > 0).astype(int)]
    return found


def place_knots(values: Floats, number: int, *, margin: float) -> Floats:
    """At evenly spaced quantiles from `margin` to 1 - `margin`. There are fewer where values are tied.

    If ties leave too few for a spline, each distinct value counts once.
    """
    for among in (values, np.unique(values)):
        wanted = np.quantile(among, np.linspace(margin, 1 - margin, number), method="nearest")
        closest, knots = _CLOSEST * np.ptp(wanted), [wanted[0]]
        for knot in wanted[1:-1]:
            if min(knot - knots[-1], wanted[-1] - knot) > closest:
                knots.append(knot)
        if len(knots) + 1 >= FEWEST_KNOTS:
            break
    return np.unique([*knots, wanted[-1]])
