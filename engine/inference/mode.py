"""The posterior mode by Newton's method, and the Gaussian that matches the posterior there."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats
from engine.errors import RunoffError
from engine.inference.passes import Passes
from engine.inference.target import Derivatives, Smooth


@dataclass(frozen=True)
class Mode:
    position: Floats  # (dimension,)
    covariance: Floats  # the inverse of the negative Hessian

    @property
    def factor(self) -> Floats:
        """Takes whitened coordinates to offsets from the mode."""
        return np.linalg.cholesky(self.covariance)


def find_mode(target: Smooth, *, tolerance: float = 1e-6, most_steps: int = 300) -> Mode:
    """Climb until a full step would gain less than `tolerance` in log density.

    Stopping short is no error: the mode only centres the samplers, which are exact wherever it is.
    """
    position, passes = target.start(), Passes(target, f"mode of {target.label}")
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
        here = passes.derivatives(position)
        if not _finite(here):
            raise RunoffError(
                f"The {target.label} model cannot be evaluated at its starting point. "
                "Look for extreme covariate values, and for priors far from any plausible value."
            )
        for _ in range(most_steps):
            step = _inverse_curvature(here.hessian) @ here.gradient
            gain = float(here.gradient @ step)
            if gain / 2 < tolerance:
                break
            for length in 0.5 ** np.arange(40):
                there = passes.derivatives(position + length * step)
                if _finite(there) and there.value >= here.value + 1e-4 * length * gain:
                    break
            else:
                break
            position, here = position + length * step, there
    return Mode(position, _inverse_curvature(here.hessian))


def approximate_mean(target: Smooth, mode: Mode) -> Floats:
    """The mode, moved along the posterior's skew: the next term of Laplace's expansion of the mean.

    The gradients one standard deviation either side of the mode cancel for a Gaussian, and what is left of
    their sum is the third derivative that the term needs.
    """
    factor = mode.factor
    with np.errstate(all="ignore"):
        around = np.array([mode.position + side * axis for axis in factor.T for side in (1, -1)])
        skew = Passes(target, f"mean of {target.label}").gradients(around).sum(axis=0)
        shift = factor.T @ skew / 2
    # The expansion means nothing once it leaves the neighbourhood of the mode.
    return mode.position + factor @ shift if (np.abs(shift) < 2).all() else mode.position


def _finite(derivatives: Derivatives) -> bool:
    return all(np.isfinite(part).all() for part in derivatives)


def _inverse_curvature(hessian: Floats) -> Floats:
    """The inverse of -hessian, with directions of the wrong curvature flipped so that steps go uphill."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-12))
    scales = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(-hessian / scales)
    return (vectors / np.maximum(np.abs(values), 1e-10)) @ vectors.T / scales
