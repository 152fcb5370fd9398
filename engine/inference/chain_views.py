"""The statistics behind the plots by which chains are checked by eye."""

import numpy as np

from engine.arrays import Floats, Integers


def density(values: Floats, grid: Floats) -> Floats:
    """A Gaussian kernel estimate on an evenly spaced grid, with Silverman's bandwidth.

    Binning first makes the cost independent of the number of draws.
    """
    gap = grid[1] - grid[0]
    counts, _ = np.histogram(values, np.append(grid, grid[-1] + gap) - gap / 2)
    quartiles = np.quantile(values, [0.25, 0.75])
    bandwidth = 0.9 * min(float(values.std()), float(quartiles[1] - quartiles[0]) / 1.34) * values.size**-0.2
    kernel = np.exp(-0.5 * (np.arange(1 - len(grid), len(grid)) * gap / max(bandwidth, gap / 2)) ** 2)
    return np.convolve(counts, kernel / kernel.sum(), mode="valid") / (values.size * gap)


def grid_over(values: Floats, points: int = 160) -> Floats:
    """An even grid that covers all but the most extreme values, with a margin."""
    low, high = np.quantile(values, [0.0005, 0.9995])
    margin = 0.12 * (high - low) or 0.5
    return np.linspace(low - margin, high + margin, points)


def rank_counts(draws: Floats, bins: int) -> Integers:
    """(chain, draw) to (chain, bin): where each chain's draws rank among all. Ties share their mean rank."""
    ordered = np.sort(draws, axis=None)
    rank = (np.searchsorted(ordered, draws, "left") + np.searchsorted(ordered, draws, "right")) / 2
    return np.stack([np.histogram(chain, bins, (0, draws.size))[0] for chain in rank])


def autocorrelation(draws: Floats, lags: int) -> Floats:
    """(chain, draw) to (chain, lag), from lag 0. A chain that never moved is correlated 1 at every lag."""
    length = draws.shape[1]
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, : min(lags + 1, length)]
    moved = np.ptp(draws, axis=1, keepdims=True) > 0
    return np.divide(covariance, covariance[:, :1], out=np.ones_like(covariance), where=moved)


def energy_fraction(energy: Floats) -> Floats:
    """Each chain's Bayesian fraction of missing information; below 0.3, NUTS explores the tails poorly."""
    return (np.diff(energy, axis=1) ** 2).mean(axis=1) / energy.var(axis=1, ddof=1)


def relative_weights(log_weights: Floats) -> Floats:
    """Importance weights, scaled to average one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()
