"""Draws as wide as they should be when the loan, and not the period, is the independent unit.

With C the posterior's covariance, H the likelihood's curvature and J the covariance of its gradient over
loans, the sandwich is C + C (J - H) C: the prior's share is kept, and the data's is corrected.
"""

import numpy as np

from engine.arrays import Floats
from engine.models.curtailment.likelihood import Likelihood


def widen_by_loan(draws: Floats, likelihood: Likelihood) -> Floats:
    """(draw, coefficient), stretched about their mean. No direction is made narrower than it was."""
    centre = draws.mean(axis=0)
    axes, spreads, directions = np.linalg.svd(draws - centre, full_matrices=False)
    factor = directions.T * spreads / np.sqrt(len(draws) - 1)
    excess = likelihood.score_covariance(centre) + likelihood.derivatives(centre).hessian
    values, vectors = np.linalg.eigh(factor.T @ excess @ factor)
    stretch = (vectors * np.sqrt(1 + np.maximum(values, 0))) @ vectors.T
    return centre + np.sqrt(len(draws) - 1) * axes @ stretch @ factor.T
