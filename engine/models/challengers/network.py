"""DeepHit's network, written once for NumPy, which predicts, and for JAX, which trains.

Shared layers feed a branch for each ending, which also sees the covariates themselves. One softmax covers
every ending and period, and a last cell for outlasting the follow-up.
"""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Floats

WIDTH = 64
KNOTS = 8

Weights = Mapping[str, Any]
"""Matrices by name. A layer's last row is its bias. "offset" is (ending, period), and is not trained."""


def initial_weights(features: int, endings: int, random: np.random.Generator) -> dict[str, Floats]:
    """The output layers start at zero, so training starts from the model with no covariates."""

    def layer(inputs: int) -> Floats:
        return np.vstack([random.normal(0, inputs**-0.5, (inputs, WIDTH)), np.zeros(WIDTH)])

    weights = {"shared": layer(features)}
    for ending in range(endings):
        weights[f"branch{ending}"] = layer(WIDTH + features)
        weights[f"level{ending}"] = np.zeros((WIDTH + features + 1, 1))
        weights[f"shape{ending}"] = np.zeros((WIDTH + features + 1, KNOTS))
    return weights


def log_chances(weights: Weights, x: Any, xp: ModuleType = np, dropout: Sequence[Any] | None = None) -> Any:
    """(loan, ending * period + 1). `dropout` multiplies the shared layer and then each branch.

    A branch gives its logits at a few knots in time, with straight lines between. A free output for each of
    hundreds of months would have too few events to learn from.
    """
    endings, periods = weights["offset"].shape

    def layer(name: str, *inputs: Any) -> Any:
        return xp.concatenate(inputs, axis=1) @ weights[name][:-1] + weights[name][-1]

    def hidden(number: int, values: Any) -> Any:
        return xp.maximum(values, 0) * (1 if dropout is None else dropout[number])

    shared, cells, lines = hidden(0, layer("shared", x)), [], _between_knots(periods)
    for ending in range(endings):
        branch = hidden(1 + ending, layer(f"branch{ending}", shared, x))
        at_knots = layer(f"level{ending}", branch, x) + layer(f"shape{ending}", branch, x)
        cells.append(at_knots @ lines + weights["offset"][ending])
    logits = xp.concatenate([*cells, xp.zeros_like(x[:, :1])], axis=1)
    logits = logits - logits.max(axis=1, keepdims=True)
    return logits - xp.log(xp.exp(logits).sum(axis=1, keepdims=True))


def to_table(weights: Weights) -> pd.DataFrame:
    """A row a weight, since a run file's tables may not be nested. Each matrix goes row after row."""
    tables = [
        pd.DataFrame({"matrix": name, "rows": len(matrix), "value": np.asarray(matrix, dtype=float).ravel()})
        for name, matrix in weights.items()
    ]
    return pd.concat(tables, ignore_index=True).astype({"matrix": "category"})


def from_table(table: pd.DataFrame) -> dict[str, Floats]:
    return {
        str(name): each["value"].to_numpy().reshape(each["rows"].iloc[0], -1)
        for name, each in table.groupby("matrix", observed=True, sort=False)
    }


def _between_knots(periods: int) -> Floats:
    """(knot, period). The knots are closer early on, where most loans are still at risk."""
    place = np.sqrt(np.linspace(0, 1, periods)) * (KNOTS - 1)
    return np.maximum(1 - np.abs(place - np.arange(KNOTS)[:, None]), 0).astype(np.float32)
