"""DeepHit's two losses, and Adam with early stopping. This module imports JAX, so it is imported late."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from engine.arrays import Floats, Integers
from engine.models.challengers.network import WIDTH, Weights, log_chances
from engine.progress import Progress

RANKING_WEIGHT = 0.1
RANKING_SCALE = 0.25
_BATCH = 128
_STEPS_A_ROUND = 25
_MOST_ROUNDS = 160
_PATIENCE = 12  # rounds
_RATE = 2e-3
_DECAY = 0.3
_DROPOUT = 0.3
_AVERAGING = 0.97


class Loans(NamedTuple):
    x: Any  # (loan, feature)
    period: Any
    """In which it ended, from 1; or the last that it survived."""
    ending: Any
    """The number of its branch; -1 if it was censored."""
    weight: Any

    def take(self, rows: Any) -> "Loans":
        return Loans(*(column[rows] for column in self))


class _Adam(NamedTuple):
    steps: Any
    weights: Any
    mean: Any
    square: Any
    averaged: Any
    """A moving average of the weights, which is steadier than the last step, and is what is kept."""


def likelihood_loss(logs: Any, loans: Loans, periods: int) -> Any:
    """Minus the mean log chance of what was seen: its own cell, or for a censored loan all later cells."""
    cell = np.arange(logs.shape[1], dtype=np.int32)
    period = np.where(cell == cell[-1], periods + 1, cell % periods + 1).astype(np.int32)
    ending, last = loans.ending[:, None], loans.period[:, None]
    possible = jnp.where(ending < 0, period > last, cell == ending * periods + last - 1)
    return -jnp.average(jax.nn.logsumexp(logs, axis=1, where=possible), weights=loans.weight)


def ranking_loss(logs: Any, loans: Loans, periods: int) -> Any:
    """The mean over pairs of exp(-(F_i - F_j) / scale), where i ended and j outlasted it, and 0 otherwise.

    F is the cumulative incidence of i's ending by i's period. A loan censored in that period outlasted it.
    """
    cell = np.arange(logs.shape[1], dtype=np.int32)
    first, last = loans.ending[:, None] * periods, loans.period[:, None]
    incidence = ((cell >= first) & (cell < first + last)).astype(logs.dtype) @ jnp.exp(logs).T  # (i, j)
    comparable = (loans.ending[:, None] >= 0) & (loans.period + (loans.ending < 0) > last)
    misses = jnp.exp((incidence - jnp.diagonal(incidence)[:, None]) / RANKING_SCALE)
    share = loans.weight / loans.weight.sum()
    return share @ (comparable * misses) @ share


def train(
    weights: Weights,
    offset: Floats,
    loans: Loans,
    watched: Integers,
    random: np.random.Generator,
    device: Any,
    progress: Progress,
) -> tuple[dict[str, Floats], int]:
    """The weights that best fit the `watched` loans, which are not trained on, and the steps they took."""

    def place(tree: Any) -> Any:
        narrow = jax.tree.map(lambda each: each.astype("f4" if each.dtype.kind == "f" else "i4"), tree)
        return jax.device_put(narrow, device)

    taught = np.setdiff1d(np.arange(len(loans.x)), watched)
    weights, offset, check = place((weights, offset, loans.take(watched)))
    zeros = place({name: np.zeros(matrix.shape) for name, matrix in weights.items()})
    state = _Adam(place(np.zeros(())), weights, zeros, zeros, weights)
    best, least, best_round = weights, float(_check(weights, offset, check)), 0
    for number in range(1, _MOST_ROUNDS + 1):
        batches = loans.take(random.choice(taught, (_STEPS_A_ROUND, _BATCH)))
        kept = random.random((_STEPS_A_ROUND, len(offset) + 1, _BATCH, WIDTH), dtype=np.float32) >= _DROPOUT
        state = _round(state, offset, place(batches), jax.device_put(kept, device))
        if (loss := float(_check(state.averaged, offset, check))) < least:
            best, least, best_round = state.averaged, loss, number
        progress("Training the network", number / _MOST_ROUNDS)
        if number - best_round >= _PATIENCE:
            break
    return {name: np.asarray(matrix) for name, matrix in best.items()}, best_round * _STEPS_A_ROUND


@jax.jit
def _check(weights: Any, offset: Any, loans: Loans) -> Any:
    return likelihood_loss(log_chances(weights | {"offset": offset}, loans.x, jnp), loans, offset.shape[1])


@jax.jit
def _round(state: _Adam, offset: Any, batches: Loans, kept: Any) -> _Adam:
    periods = offset.shape[1]

    def loss(weights: Any, loans: Loans, keep: Any) -> Any:
        dropout = keep.astype(jnp.float32) / (1 - _DROPOUT)
        logs = log_chances(weights | {"offset": offset}, loans.x, jnp, dropout)
        return likelihood_loss(logs, loans, periods) + RANKING_WEIGHT * ranking_loss(logs, loans, periods)

    def step(state: _Adam, batch: tuple[Loans, Any]) -> tuple[_Adam, None]:
        return _adam(state, jax.grad(loss)(state.weights, *batch)), None

    return jax.lax.scan(step, state, (batches, kept))[0]


def _adam(state: _Adam, gradient: Any) -> _Adam:
    """One step, with the weight decay kept apart from the gradient's moments."""

    def blend(old: Any, new: Any, memory: float) -> Any:
        return jax.tree.map(lambda a, b: memory * a + (1 - memory) * b, old, new)

    def move(weight: Any, first: Any, second: Any) -> Any:
        direction = first / (1 - 0.9**steps) / (jnp.sqrt(second / (1 - 0.999**steps)) + 1e-8)
        return weight - _RATE * (direction + _DECAY * weight)

    steps = state.steps + 1
    mean, square = (
        blend(state.mean, gradient, 0.9),
        blend(state.square, jax.tree.map(jnp.square, gradient), 0.999),
    )
    weights = jax.tree.map(move, state.weights, mean, square)
    return _Adam(steps, weights, mean, square, blend(state.averaged, weights, _AVERAGING))
