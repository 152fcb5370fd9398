"""The costly part of the likelihood for many parameter values at once, in one pass over the data.

This is the pass for a CPU, which needs no JAX and so starts at once; `batched` has it for other devices.

Each interval's risk at the draws' mean is found in float64. What is left for each draw is exp(x'offset),
close to 1, and for that float32 is enough, and several times as fast.
"""

import numpy as np

from engine.arrays import Floats
from engine.inference.target import Tick
from engine.models.competing_risks.exposure import SLAB, Exposure
from engine.threads import in_parallel

_TILE_CELLS = 131_072  # intervals by draws, to stay in the processor's cache
_CHUNK_CELLS = 16_000_000  # the same for one thread's turn
_MOST_BLOCK_CELLS = 1_000_000
_LEAST_CELLS_TO_ROUND = 2_000_000
_MOST_LOG_OFFSET = 30.0  # far inside float32's range, so that nothing overflows that float64 would hold


def expected_events(exposure: Exposure, theta: Floats, cumulative: Floats, tick: Tick) -> Floats:
    """The summed cumulative hazard (draw,), from `theta` (term, draw) and the baseline (knot, draw).

    It runs a thread a core, so the caller should hold BLAS to one.
    """
    (blocks, width), draws = exposure.weight.shape, theta.shape[1]
    intervals = min(_CHUNK_CELLS, _MOST_BLOCK_CELLS * width) // draws
    size = max(min(intervals, exposure.weight.size // 4) // SLAB, 1) * SLAB // width
    may_round, centre = exposure.weight.size * draws >= _LEAST_CELLS_TO_ROUND, theta.mean(axis=1)
    offsets = theta - centre[:, None]
    reach = np.abs(offsets).max(axis=1)

    def add_chunk(first: int) -> Floats:
        chunk = slice(first, first + size)
        x, weight = exposure.x[chunk], exposure.weight[chunk]
        with np.errstate(all="ignore"):  # a proposal far out may overflow, and is then rejected
            at_centre = x @ centre
            if may_round and (np.abs(x) @ reach + np.abs(at_centre)).max() < _MOST_LOG_OFFSET:
                rounded = (each.astype(np.float32) for each in (x, weight * np.exp(at_centre), offsets))
                risk = _block_risk(*rounded)
            else:
                risk = _block_risk(x, weight, theta)
            return np.einsum(
                "bd,bd->d", risk, cumulative[exposure.stop[chunk]] - cumulative[exposure.start[chunk]]
            )

    total, firsts = np.zeros(draws), range(0, blocks, size)
    for done, part in enumerate(in_parallel(add_chunk, firsts), start=1):
        total += part
        tick(done / len(firsts))
    return total


def _block_risk(x: np.ndarray, weight: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """(block, draw): the sum over each block's intervals of weight times exp(x'theta)."""
    (blocks, width, terms), draws = x.shape, theta.shape[1]
    step = max(_TILE_CELLS // (width * draws), 1)
    tile, risk = np.empty((step * width, draws), x.dtype), np.empty((blocks, 1, draws), x.dtype)
    for first in range(0, blocks, step):
        some = slice(first, first + step)
        relative = tile[: weight[some].size]
        np.matmul(x[some].reshape(len(relative), terms), theta, out=relative)
        np.exp(relative, out=relative)
        np.matmul(weight[some, None], relative.reshape(-1, width, draws), out=risk[some])
    return risk[:, 0]
