"""scikit-survival's trees as two plain tables, and their hazards from those tables alone.

``nodes``    a row a node, tree after tree
    root                 whether a tree begins here
    feature, threshold   a loan goes left if its feature is at most the threshold
    left, right          rows of the children; a leaf points to itself
    steps                at a leaf, its number of rows in ``steps``
``steps``    a row for each leaf and each period in which any of its loans left, in the order of ``nodes``
    period
    leaving, ending      the shares of the leaf's weight that left in any way, and by the forest's cause
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from engine.arrays import Floats, Integers, Mask
from engine.models.challengers.incidence import from_here_on, ratio

MOST_BINS = 32
_LOANS_AT_A_TIME = 2048
_TREES_AT_A_TIME = 15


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
    tree: Any, codes: Floats, period: Integers, event: Mask, weight: Floats, edges: Sequence[Floats]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes and steps of a `SurvivalTree` whose leaves are filled with these binned loans."""
    grown = tree.tree_
    own, leaf = np.arange(grown.node_count), grown.children_left < 0
    threshold = np.zeros(len(own))
    threshold[~leaf] = [
        edges[feature][int(code)]
        for feature, code in zip(grown.feature[~leaf], grown.threshold[~leaf], strict=True)
    ]
    home, width = tree.apply(codes), int(period.max()) + 1
    share = weight / np.bincount(home, weight)[home]
    cells, cell = np.unique(home * width + period, return_inverse=True)
    nodes = {
        "root": own == 0,
        "feature": np.where(leaf, 0, grown.feature).astype(np.int32),
        "threshold": threshold,
        "left": np.where(leaf, own, grown.children_left).astype(np.int32),
        "right": np.where(leaf, own, grown.children_right).astype(np.int32),
        "steps": np.bincount(cells // width, minlength=len(own)).astype(np.int32),
    }
    steps = {
        "period": (cells % width).astype(np.int32),
        "leaving": np.bincount(cell, share).astype(np.float32),
        "ending": np.bincount(cell, share * event).astype(np.float32),
    }
    return pd.DataFrame(nodes), pd.DataFrame(steps)


def join(trees: Sequence[tuple[pd.DataFrame, pd.DataFrame]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    nodes, steps = (pd.concat(tables, ignore_index=True) for tables in zip(*trees, strict=True))
    offset = np.maximum.accumulate(np.where(nodes["root"], nodes.index, 0)).astype(np.int32)
    return nodes.assign(left=nodes["left"] + offset, right=nodes["right"] + offset), steps


def forest_hazard(nodes: pd.DataFrame, steps: pd.DataFrame, x: Floats, periods: int) -> Floats:
    """(loan, period): the events over the loans at risk in a loan's leaves, each leaf weighing the same.

    For one tree, filled with the loans that grew it, this is scikit-survival's own hazard. Its forest
    averages the trees' hazards instead, which forgets that risky leaves empty first, and so runs high.
    """
    period, firsts = steps["period"].to_numpy(), np.append(0, np.cumsum(nodes["steps"].to_numpy()))
    width = int(period.max()) + 1
    shares = [
        sparse.csr_array((steps[name].to_numpy(), period, firsts), shape=(len(nodes), width))
        for name in ("leaving", "ending")
    ]
    found = np.zeros((len(x), periods))
    for first in range(0, len(x), _LOANS_AT_A_TIME):
        leaves = _leaves(nodes, x[first : first + _LOANS_AT_A_TIME])
        leaving, ending = np.zeros((2, len(leaves), width))
        for tree in range(0, leaves.shape[1], _TREES_AT_A_TIME):
            some = leaves[:, tree : tree + _TREES_AT_A_TIME]
            used, home = np.unique(some.ravel(), return_inverse=True)
            rows = np.arange(len(some) + 1) * some.shape[1]
            homes = sparse.csr_array((np.ones(some.size, dtype=np.float32), home, rows))
            for total, table in zip((leaving, ending), shares, strict=True):
                total += homes @ table[used].toarray()
        hazard = ratio(ending, from_here_on(leaving.T).T)[:, 1 : periods + 1]
        found[first : first + len(leaves), : hazard.shape[1]] = hazard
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
