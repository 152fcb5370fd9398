"""How a posterior would move if its prior or likelihood were raised to a power, from the draws in hand.

After Kallioinen, Paananen, Bürkner and Vehtari (2024). Draws weighted by component ** (power - 1) stand for
the other posterior, so nothing is fitted again. It is a local check: it cannot speak of a wholly different
prior.
"""

import math

import numpy as np

from engine.arrays import INTERVAL, Floats

_LEAST_EFFECTIVE = 0.1  # as a share of the draws


def sensitivity(values: Floats, log_component: Floats) -> float:
    """The cumulative Jensen-Shannon distance that the posterior moves, for each doubling of the power.

    The paper differences between the powers 0.99 and 1.01; this is the limit. The distance weighs the lower
    tail more, so it is taken for the values and for their negatives, and the larger counts.
    """
    order = np.argsort(values)
    widths, below = np.diff(values[order]), np.arange(1, len(values)) / len(values)
    if not widths.any():
        return 0.0
    drift = np.cumsum(log_component[order] - log_component.mean())[:-1] / len(values)
    worst = max((widths @ (drift**2 / share)) / (widths @ share) for share in (below, 1 - below))
    return math.sqrt(math.log(2) * worst / 8)


def chance_sensitivity(values: Floats, log_component: Floats) -> float:
    """What Monte Carlo error alone gives: the mean `sensitivity` with the component out of step."""
    shifts = np.arange(1, 6) * len(values) // 6
    return float(np.mean([sensitivity(values, np.roll(log_component, shift)) for shift in shifts]))


def shift(values: Floats, log_component: Floats) -> float:
    """How far the mean moves for a doubling of the power, in standard deviations, at its present rate."""
    if not np.ptp(values):
        return 0.0
    return float(
        math.log(2)
        * np.mean((values - values.mean()) * (log_component - log_component.mean()))
        / values.std()
    )


def rescaled(values: Floats, log_component: Floats, power: float) -> tuple[float, float, float]:
    """The mean and the 95% interval at another power; NaN where too few draws carry the weight."""
    log_weights = (power - 1) * log_component
    weights = np.exp(log_weights - log_weights.max())
    if weights.sum() ** 2 < _LEAST_EFFECTIVE * len(values) * (weights @ weights):
        return math.nan, math.nan, math.nan
    lower, upper = np.quantile(values, INTERVAL, weights=weights, method="inverted_cdf")
    return float(np.average(values, weights=weights)), float(lower), float(upper)
