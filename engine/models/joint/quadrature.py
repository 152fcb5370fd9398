"""Rules for an expectation over independent standard normals."""

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats

_LEAST_WEIGHT = 1e-9  # the far corners of a product rule are many, and count for nothing


class Rule(NamedTuple):
    nodes: Floats  # (node, dimension)
    weights: Floats


@cache
def rules(dimension: int) -> tuple[Rule, ...]:
    """From coarse to fine, for 0, 2 or 4 dimensions, the most curved first. Each is checked against the
    next."""
    if dimension == 0:
        return (Rule(np.zeros((1, 0)), np.ones(1)),) * 2
    if dimension == 2:
        return tuple(map(gauss_hermite, ((2, 2), (3, 3), (5, 4), (9, 5), (15, 9), (25, 15))))
    finer = ((5, 4, 3, 2), (7, 5, 4, 3), (11, 8, 5, 4))
    return (axis_rule(4), _fifth_degree(), *map(gauss_hermite, finer))


def gauss_hermite(points: tuple[int, ...]) -> Rule:
    """The product rule with so many points along each axis."""
    axes = [np.polynomial.hermite_e.hermegauss(size) for size in points]
    nodes = np.array(list(itertools.product(*(nodes for nodes, _ in axes))))
    weights = np.prod(list(itertools.product(*(weights / weights.sum() for _, weights in axes))), axis=1)
    kept = weights > _LEAST_WEIGHT
    return Rule(nodes[kept], weights[kept] / weights[kept].sum())


def axis_rule(dimension: int) -> Rule:
    """Two points on each axis: exact for cubics."""
    axes = np.sqrt(dimension) * np.eye(dimension)
    return Rule(np.vstack([axes, -axes]), np.full(2 * dimension, 1 / (2 * dimension)))


def _fifth_degree() -> Rule:
    """In four dimensions, the centre and the 24 points (±√3, ±√3, 0, 0) are exact for quintics."""
    corners = [signs for signs in itertools.product((-1, 0, 1), repeat=4) if np.abs(signs).sum() == 2]
    return Rule(np.sqrt(3) * np.array([(0, 0, 0, 0), *corners]), np.array([1 / 3, *[1 / 36] * 24]))
