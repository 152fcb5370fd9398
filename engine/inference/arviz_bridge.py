"""The one module that imports ArviZ: Python 3.11 gets its version 0, and later Pythons its version 1."""

import warnings

import numpy as np
from scipy import special

from engine.arrays import Floats
from engine.startup import without_collection

with without_collection(), warnings.catch_warnings():
    warnings.simplefilter("ignore")  # version 0 announces version 1 once a day
    import arviz
    import xarray as xr


def chain_diagnostics(draws: Floats) -> dict[str, Floats]:
    """Rank-normalised split R-hat, ESS and MCSE for draws of shape (chain, draw, parameter).

    A single chain is judged by its two halves. A parameter that never moved gets NaN.
    """
    chains = _dataset(draws)
    if len(draws) == 1:
        halves = _dataset(draws[0, draws.shape[1] % 2 :].reshape(2, -1, draws.shape[2]))
    with np.errstate(all="ignore"):
        found = {
            "r_hat": arviz.rhat(halves if len(draws) == 1 else chains, method="rank"),
            "ess_bulk": arviz.ess(chains, method="bulk"),
            "ess_tail": arviz.ess(chains, method="tail", prob=(0.05, 0.95)),
            "mcse_mean": arviz.mcse(chains, method="mean"),
            "mcse_sd": arviz.mcse(chains, method="sd"),
        }
    moved = np.ptp(draws, axis=(0, 1)) > 0
    return {name: np.where(moved, result["value"].to_numpy(), np.nan) for name, result in found.items()}


def pareto_k(log_weights: Floats) -> float:
    """The shape of the upper tail of importance weights; above 0.7, a few of them dominate."""
    finite = log_weights[np.isfinite(log_weights)]
    if len(finite) < 25:  # the fit needs five weights in the tail
        return float("inf")
    return float(smoothed_log_weights(finite[None])[1][0])


def smoothed_log_weights(log_weights: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed, normalised log weights (set, draw), and each set's k.

    A set whose tail cannot be fitted is left unsmoothed, and its k is infinite.
    """
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller reports a high k in its own words
        if arviz.__version__.startswith("0."):
            smoothed, k = arviz.psislw(log_weights)
        else:
            smoothed, k = _smoothed_by_version_1(log_weights)
    return np.asarray(smoothed), np.where(np.isnan(k), np.inf, k)


def _smoothed_by_version_1(log_weights: Floats) -> tuple[Floats, Floats]:
    from arviz_stats.base import array_stats

    try:
        return array_stats.psislw(-log_weights)  # it expects log likelihoods, and negates them
    except ValueError:  # some set's tail is flat, or has under five weights
        if len(log_weights) == 1:
            return special.log_softmax(log_weights, axis=1), np.array([np.inf])
    smoothed, k = zip(*(_smoothed_by_version_1(each[None]) for each in log_weights), strict=True)
    return np.concatenate(smoothed), np.concatenate(k)


def _dataset(draws: Floats) -> xr.Dataset:
    return xr.Dataset({"value": (("chain", "draw", "parameter"), draws)})
