"""Priors that learn how far to pull the coefficients towards zero: ridge, and the regularised horseshoe.

For one standard deviation of its term, a coefficient is Normal(0, tau) under ridge. Under the horseshoe of
Piironen and Vehtari (2017) tau is multiplied by a half-Cauchy of the coefficient's own, and the product is
capped softly by a slab, whose width is fixed here.

Sampled as written, either is a funnel; and the usual remedy, to sample theta over its scale, fails for the
coefficients that the data fix. So the parameters are whitened given the scales, by the likelihood's curvature
plus the prior's precision. That is only a change of coordinates, so the posterior stays exact.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import linalg

from engine.arrays import Floats
from engine.inference.mode import find_mode
from engine.inference.priors import Prior
from engine.inference.target import Derivatives, Tick
from engine.models.competing_risks.priors import SLAB_SD, CausePriors

if TYPE_CHECKING:
    from engine.models.competing_risks.density import CauseDensity

_LOCAL = Prior("HalfCauchy", (1,))
_LOG_LOCAL_SD = 1.5
_LOG_TAUS = np.linspace(-9, 2, 111)
_LEAST_CURVATURE = 1e-3


class Whitening(NamedTuple):
    """A Gaussian, exp(shift'x - x'Hx / 2), for all but the shrinkage; and where the log scales lie."""

    curvature: Floats
    shift: Floats
    centre: Floats
    spread: Floats


def local_scales(priors: CausePriors) -> int:
    return len(priors.shrunk) * (priors.shrinkage == "horseshoe")


def prior_sds(priors: CausePriors, scales: Any) -> Any:
    """From tau times each coefficient's own scale."""
    return scales / (1 + (scales / SLAB_SD) ** 2) ** 0.5 if local_scales(priors) else scales


def draw_shrunk(priors: CausePriors, tau: Floats, random: np.random.Generator) -> Floats:
    """(coefficient, draw) from the prior, for one standard deviation of each term."""
    shape = (len(priors.shrunk), len(tau))
    local = _LOCAL.quantile(random.random(shape)) if local_scales(priors) else np.ones(shape)
    return random.normal(0, prior_sds(priors, tau * local))


def whitened(
    position: Any, by: Whitening, priors: CausePriors, arrays: Any, solving: Any
) -> tuple[Any, Any, Any]:
    """In NumPy or JAX: the coordinates of a `CauseDensity`, the log scales, and the log Jacobian."""
    size = len(by.shift)
    log_scales = by.centre + by.spread * position[size:]
    precision = _sds(priors, log_scales, arrays) ** -2.0 @ _shrunk_axes(priors)
    root = arrays.linalg.cholesky(by.curvature + arrays.diag(precision))
    halfway = solving.solve_triangular(root, by.shift, lower=True, check_finite=False) + position[:size]
    inner = solving.solve_triangular(root.T, halfway, lower=False, check_finite=False)
    return inner, log_scales, arrays.log(by.spread).sum() - arrays.log(arrays.diag(root)).sum()


def _sds(priors: CausePriors, log_scales: Any, arrays: Any) -> Any:
    local = log_scales[..., 1:] if local_scales(priors) else np.zeros(len(priors.shrunk))
    return prior_sds(priors, arrays.exp(log_scales[..., :1] + local))


def _shrunk_axes(priors: CausePriors) -> Floats:
    """(shrunk coefficient, coordinate)."""
    first = len(priors.baseline)
    return np.eye(first + len(priors.theta))[first + np.array(priors.shrunk)]


class ShrunkDensity:
    """A `Whitened` target. The log scales follow the other coordinates, and tau the other parameters."""

    def __init__(self, inner: "CauseDensity") -> None:
        self.name, self.label, self.size, self.parameters = (
            inner.name,
            inner.label,
            inner.size,
            inner.parameters,
        )
        self.likelihood, self.only_batches = inner.likelihood, inner.only_batches
        self._inner, self._priors = inner, inner.priors
        self._axes = _shrunk_axes(inner.priors)
        self.dimension = self._axes.shape[1] + 1 + local_scales(inner.priors)
        log_tau = -1.0
        for _ in range(3):
            curvature, shift = self._gaussian_at(log_tau)
            log_tau, spread = self._log_tau_given(curvature, shift)
        own = np.ones(local_scales(inner.priors))
        self._whitening = Whitening(
            curvature, shift, np.append(log_tau, 0 * own), np.append(spread, _LOG_LOCAL_SD * own)
        )

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        inner, log_scales, log_jacobian = self._unpack(positions)
        return self._inner.log_densities(inner, tick) + self._log_hierarchy(inner, log_scales) + log_jacobian

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        log_density, data = self._inner.traceable()
        return log_density, data | {"whitening": self._whitening}

    def constrain(self, positions: Floats) -> Floats:
        inner, log_scales, _ = self._unpack(positions)
        return np.concatenate([self._inner.constrain(inner), np.exp(log_scales[..., :1])], axis=-1)

    def without_prior(self, positions: Floats, log_densities: Floats) -> Floats:
        inner, log_scales, log_jacobian = self._unpack(positions)
        rest = log_densities - self._log_hierarchy(inner, log_scales) - log_jacobian
        return self._inner.without_prior(inner, rest)

    def score_covariance(self, position: Floats) -> None:
        """Weighted loans are refused."""

    def _unpack(self, positions: Floats) -> tuple[Floats, Floats, Floats]:
        each = [
            whitened(position, self._whitening, self._priors, np, linalg)
            for position in positions.reshape(-1, self.dimension)
        ]
        inner, log_scales, log_jacobian = (
            np.reshape(part, (*positions.shape[:-1], -1)) for part in zip(*each, strict=True)
        )
        return inner, log_scales, log_jacobian[..., 0]

    def _log_hierarchy(self, inner: Floats, log_scales: Floats) -> Floats:
        """The density of the shrunk theta and of the log scales."""
        assert self._priors.tau
        sds, scales = _sds(self._priors, log_scales, np), np.exp(log_scales)
        theta = Prior("Normal", (0, 1)).log_density(inner @ self._axes.T / sds) - np.log(sds)
        return (
            theta.sum(axis=-1)
            + np.log(self._inner.spreads[self._priors.shrunk]).sum()
            + self._priors.tau.log_density(scales[..., 0])
            + _LOCAL.log_density(scales[..., 1:]).sum(axis=-1)
            + log_scales.sum(axis=-1)
        )

    def _gaussian_at(self, log_tau: float) -> tuple[Floats, Floats]:
        """The curvature and shift of all but the shrinkage, at the mode under a ridge of this width."""
        position = find_mode(_Ridged(self._inner, np.exp(-2 * log_tau) * self._axes.sum(axis=0))).position
        _, gradient, hessian = self._inner.derivatives(position)
        values, vectors = np.linalg.eigh(-hessian)
        curvature = (vectors * np.maximum(values, _LEAST_CURVATURE)) @ vectors.T
        return curvature, gradient + curvature @ position

    def _log_tau_given(self, curvature: Floats, shift: Floats) -> tuple[float, float]:
        """Its mean and standard deviation under ridge, were that Gaussian exact."""
        assert self._priors.tau
        log_weights = self._priors.tau.log_density(np.exp(_LOG_TAUS)) + (1 - len(self._axes)) * _LOG_TAUS
        for at, log_tau in enumerate(_LOG_TAUS):
            root = np.linalg.cholesky(curvature + np.diag(np.exp(-2 * log_tau) * self._axes.sum(axis=0)))
            halfway = linalg.solve_triangular(root, shift, lower=True)
            log_weights[at] += halfway @ halfway / 2 - np.log(np.diag(root)).sum()
        weights = np.exp(log_weights - log_weights.max())
        mean = float(np.average(_LOG_TAUS, weights=weights))
        return mean, max(float(np.average((_LOG_TAUS - mean) ** 2, weights=weights)) ** 0.5, 0.03)


class _Ridged:
    """`Smooth`: the density with a fixed precision added on each coordinate."""

    def __init__(self, inner: "CauseDensity", precision: Floats) -> None:
        self.label, self.start, self._inner, self._precision = inner.label, inner.start, inner, precision

    def derivatives(self, position: Floats) -> Derivatives:
        value, gradient, hessian = self._inner.derivatives(position)
        pull = self._precision * position
        return Derivatives(
            value - float(pull @ position) / 2, gradient - pull, hessian - np.diag(self._precision)
        )

    def gradient(self, position: Floats) -> Floats:
        return self._inner.gradient(position) - self._precision * position
