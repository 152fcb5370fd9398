"""The blocked likelihood pass, beside a bare matrix product and exponential of the same shape."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import engine
from engine.models.competing_risks import blocked
from engine.models.competing_risks.exposure import build_exposure
from engine.models.competing_risks.model import CompetingRisks
from engine.threads import in_parallel

DRAWS = 1024
_TILES = (32, 64, 128, 256, 512)


def pass_and_limit(panel: engine.Panel) -> tuple[float, float]:
    """Seconds for each. The limit is in float32 on every core, at the best of several sizes of tile."""
    training = np.ones(panel.info.loans, dtype=bool)
    design = CompetingRisks.plan(panel, engine.Spec(), training).designs["prepay"]
    exposure = build_exposure(panel, design, training, mid_period=True)
    theta = np.random.default_rng(0).normal(0.1, 0.005, (exposure.x.shape[2], DRAWS))
    cumulative = np.outer(exposure.knots, np.full(DRAWS, 0.01))
    x, rounded = exposure.x.reshape(-1, len(theta)).astype(np.float32), theta.astype(np.float32)

    def bare(rows: np.ndarray, size: int) -> None:
        tile = np.empty((size, DRAWS), np.float32)
        for first in range(0, len(rows) - size + 1, size):
            np.exp(np.matmul(rows[first : first + size], rounded, out=tile), out=tile)

    def limit(rows: np.ndarray, size: int) -> float:
        return _seconds(lambda: list(in_parallel(lambda part: bare(part, size), np.array_split(rows, 16))))

    best = min(_TILES, key=lambda size: limit(x[: len(x) // 16], size))
    return _seconds(lambda: blocked.expected_events(exposure, theta, cumulative, lambda done: None)), limit(
        x, best
    )


@threadpool_limits.wrap(1)
def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
