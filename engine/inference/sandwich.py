"""Give draws from a weighted likelihood the spread that the sample, not the weights, supports."""

import numpy as np

from engine.arrays import Floats


def rescale_to_sandwich(positions: Floats, covariance: Floats, score_covariance: Floats) -> Floats:
    """Map draws with covariance C, the inverse curvature, to covariance C J C about the same mean."""
    factor = np.linalg.cholesky(covariance)
    # In whitened coordinates the symmetric root moves each draw least, whatever the parameters' order.
    values, vectors = np.linalg.eigh(factor.T @ score_covariance @ factor)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    centre = positions.mean(axis=(0, 1))
    return centre + (positions - centre) @ (factor @ root @ np.linalg.inv(factor)).T
