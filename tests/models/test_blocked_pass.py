"""The float32 pass over the data, against plain float64."""

import numpy as np
import pytest

from engine.models.competing_risks import blocked
from engine.models.competing_risks.exposure import Exposure

AGES = 144


def exposure_of(x, weight):
    start = np.arange(len(x)) % AGES
    return Exposure(np.arange(AGES + 1.0), start, start + 1, x, weight, np.zeros(weight.shape, int), {})


def both_ways(exposure, theta, cumulative):
    fast = blocked.expected_events(exposure, theta, cumulative, lambda done: None)
    spans = cumulative[exposure.stop] - cumulative[exposure.start]
    with np.errstate(over="ignore"):
        return fast, np.array(
            [exposure.risk(each).sum(axis=1) @ span for each, span in zip(theta.T, spans.T, strict=True)]
        )


def test_at_full_size_no_log_density_moves_by_a_hundredth():
    """5.5 million rows and 55,000 events, with draws four times as far apart as the posterior's."""
    random = np.random.default_rng(0)
    x = random.standard_normal((43_000, 128, 15), dtype=np.float32).astype(float)
    x += 1e-9 + np.linspace(0, 2, 15)  # off centre, and not exact in float32
    theta = 0.4 * np.cos(np.arange(15))[:, None] + random.normal(0, 4 / np.sqrt(55_000), (15, 12))
    exposure = exposure_of(x, np.ones(x.shape[:2]))
    rate = 55_000 / exposure.risk(theta[:, 0]).sum()
    fast, plain = both_ways(exposure, theta, np.outer(exposure.knots, np.full(12, rate)))
    assert 0 < np.abs(fast - plain).max() < 0.01


@pytest.mark.parametrize("width", [1, 8, 128])
@pytest.mark.parametrize(("spread", "tolerance"), [(0.1, 1e-6), (15, 1e-12)])
def test_draws_far_apart_are_not_rounded(width, spread, tolerance):
    random = np.random.default_rng(1)
    x = random.standard_normal((4608 // width, width, 3))
    exposure = exposure_of(x, random.integers(0, 3, x.shape[:2]).astype(float))
    cumulative = random.random((AGES + 1, 500)).cumsum(axis=0)
    np.testing.assert_allclose(
        *both_ways(exposure, random.normal(0, spread, (3, 500)), cumulative), rtol=tolerance
    )
