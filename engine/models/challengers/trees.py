"""scikit-survival's trees as two plain tables, and their hazards from those tables alone.

``nodes``    a row a node, tree after tree
    root                 whether a tree begins here
    feature, threshold   a loan goes left if its feature is at most the threshold
    left, right          rows of the children; a leaf points to itself
    followed             at a leaf, the last period in which any of its loans was at risk
    steps                at a leaf, its number of rows in ``steps``
``steps``    the leaves' Nelson-Aalen hazards that are not zero, in the order of ``nodes``
    period, hazard
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats, Integers
from engine.models.challengers.incidence import from_here_on, ratio

MOST_BINS = 32
_LOANS_AT_A_TIME = 256


def bin_edges(x: Floats) -> list[Floats]:
    """For each feature, where it may be split. The log-rank search is far too slow on every value."""
    edges = []
    for column in x.T:
        values = np.unique(column)
        below = np.arange(len(values) - 1)
        if len(values) > MOST_BINS:
            cuts = np.quantile(column, np.arange(1, MOST_BINS) / MOST_BINS, method="lower")
            below = np.unique(np.minimum(np.searchsorted(values, cuts), len(values) - 2))
        edges.append((values[below] + values[below + 1]) / 2)
    return edges


def binned(x: Floats, edges: Sequence[Floats]) -> Floats:
    codes = [np.searchsorted(cuts, column) for cuts, column in zip(edges, x.T, strict=True)]
    return np.column_stack(codes).astype(np.float32)


def flatten(
    tree: Any, codes: Floats, period: Integers, edges: Sequence[Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes and steps of a `SurvivalTree` that was grown on these binned loans."""
    grown = tree.tree_
    own, leaf = np.arange(grown.node_count), grown.children_left < 0
    threshold = np.zeros(len(own))
    threshold[~leaf] = [
        edges[feature][int(code)]
        for feature, code in zip(grown.feature[~leaf], grown.threshold[~leaf], strict=True)
    ]
    followed = np.zeros(len(own), dtype=np.int32)
    np.maximum.at(followed, tree.apply(codes), period)
    hazards = np.diff(grown.value[:, :, 0], axis=1, prepend=0.0) * leaf[:, None]
    owner, time = np.nonzero(hazards > 0)
    nodes = {
        "root": own == 0,
        "feature": np.where(leaf, 0, grown.feature).astype(np.int32),
        "threshold": threshold,
        "left": np.where(leaf, own, grown.children_left).astype(np.int32),
        "right": np.where(leaf, own, grown.children_right).astype(np.int32),
        "followed": followed,
        "steps": np.bincount(owner, minlength=len(own)).astype(np.int32),
    }
    steps = {"period": tree.unique_times_[time].astype(np.int32), "hazard": hazards[owner, time].astype("f4")}
    return pd.DataFrame(nodes), pd.DataFrame(steps)


def join(trees: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    nodes, steps = (pd.concat(tables, ignore_index=True) for tables in zip(*trees, strict=True))
    offset = np.maximum.accumulate(np.where(nodes["root"], nodes.index, 0)).astype(np.int32)
    return nodes.assign(left=nodes["left"] + offset, right=nodes["right"] + offset), steps


def forest_hazard(nodes: pd.DataFrame, steps: pd.DataFrame, x: Floats, periods: int) -> Floats:
    """(loan, period): the mean hazard of a loan's leaves, among those that still had a loan at risk.

    scikit-survival counts a leaf whose loans have all left as a hazard of zero, which drags late hazards down.
    Until a leaf empties, the two agree.
    """
    followed, sizes = nodes["followed"].to_numpy(), nodes["steps"].to_numpy()
    firsts, when, hazard = np.cumsum(sizes) - sizes, steps["period"].to_numpy(), steps["hazard"].to_numpy()
    found, width = np.empty((len(x), periods)), periods + 2
    for first in range(0, len(x), _LOANS_AT_A_TIME):
        leaves = _leaves(nodes, x[first : first + _LOANS_AT_A_TIME])
        loans, trees = leaves.shape
        leaf, row = leaves.ravel(), np.repeat(np.arange(loans) * width, trees)
        size = sizes[leaf]
        step = np.arange(size.sum()) + np.repeat(firsts[leaf] - (np.cumsum(size) - size), size)
        cell = np.repeat(row, size) + np.minimum(when[step], width - 1)
        total = np.bincount(cell, hazard[step], loans * width).reshape(loans, width)
        last = np.bincount(row + np.minimum(followed[leaf], width - 1), minlength=loans * width)
        watching = from_here_on(last.reshape(loans, width).T.astype(float)).T
        found[first : first + loans] = ratio(total, watching)[:, 1:-1]
    return found


def _leaves(nodes: pd.DataFrame, x: Floats) -> Integers:
    """(loan, tree)."""
    feature, threshold, left, right = (
        nodes[name].to_numpy() for name in ("feature", "threshold", "left", "right")
    )
    roots = np.flatnonzero(nodes["root"].to_numpy())
    node, values = np.tile(roots, len(x)), x.ravel()
    going = np.arange(len(node))
    while len(going := going[left[node[going]] != node[going]]):
        here = node[going]
        value = values[going // len(roots) * x.shape[1] + feature[here]]
        node[going] = np.where(value <= threshold[here], left[here], right[here])
    return node.reshape(len(x), len(roots))
