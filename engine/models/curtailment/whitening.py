"""Coordinates in which the posterior is all but a standard normal, funnel and all.

Take the exact prior times a Gaussian expansion of the likelihood. Given each group's tau, the coefficients
are then Gaussian, with the centres integrated out, and are whitened by that Gaussian's Cholesky factor. Each
log tau is a smooth, rising function of one coordinate, fitted to its quantiles. The map is one to one and the
samplers use the exact density with its Jacobian, so a poor expansion costs time and never accuracy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from engine.arrays import Floats
from engine.inference.mode import approximate_mean, find_mode
from engine.models.curtailment.likelihood import Likelihood, Penalised
from engine.models.curtailment.priors import Priors

_KNOTS = np.arange(-4.0, 4.5)
_SCORES = np.linspace(-4.5, 4.5, 91)
_LOG_TAU = np.linspace(-22, 16, 1901)
_SWEEPS = 3


class Whitening(NamedTuple):
    """Arrays only, so that JAX can take it as an argument. Coefficients are `mean + basis @ rotated`."""

    mean: Floats
    """Of the prior."""
    basis: Floats
    """Orthonormal, and such that the prior's covariance is diagonal for any tau."""
    variance: Floats
    """The part of that diagonal which owes nothing to tau."""
    membership: Floats
    """(group, coefficient), 0 or 1; the same for the rotated ones."""
    information: Floats
    pull: Floats
    """The expansion is `pull @ rotated - rotated @ information @ rotated / 2`."""
    tau_curves: Floats
    """(group, shape): log tau as a sum of `_shapes`."""


class Point(NamedTuple):
    coefficients: Any
    tau: Any
    log_jacobian: Any


def unwhiten(whitening: Whitening, positions: Any, xp: Any, solve: Callable[[Any, Any, bool], Any]) -> Point:
    """(position, coordinate): one coordinate a coefficient and then one a group; in NumPy or JAX.

    `solve` is as `solve_lower`.
    """
    size = len(whitening.mean)
    # With no group, one factor serves every position.
    shapes, slopes = _shapes(positions[: None if len(whitening.tau_curves) else 1, size:], xp)
    log_tau = (whitening.tau_curves * shapes).sum(axis=-1)
    scale, factor = _given_tau(whitening, xp.exp(log_tau), xp)
    shifted = solve(factor, scale * whitening.pull, False) + positions[:, :size]
    rotated = scale * solve(factor, shifted, True)
    by_tau = log_tau + xp.log((whitening.tau_curves * slopes).sum(axis=-1))
    log_jacobian = xp.log(scale / xp.diagonal(factor, axis1=1, axis2=2)).sum(axis=1) + by_tau.sum(axis=1)
    every = xp.ones(len(positions))
    return Point(
        whitening.mean + rotated @ whitening.basis.T, every[:, None] * xp.exp(log_tau), every * log_jacobian
    )


def solve_lower(factors: Floats, values: Floats, transposed: bool) -> Floats:
    """Triangular systems (system, row, column) for `values` (system, row). SciPy would loop over systems."""
    if transposed:
        return solve_lower(factors.swapaxes(1, 2)[:, ::-1, ::-1], values[:, ::-1], False)[:, ::-1]
    found = np.empty(values.shape)
    for row in range(values.shape[1]):
        known = (factors[:, row, :row] * found[:, :row]).sum(axis=1)
        found[:, row] = (values[:, row] - known) / factors[:, row, row]
    return found


def whitened_score_covariance(whitening: Whitening, scores: Floats) -> Floats:
    """From that of the coefficients. The prior's curvature is added, and the taus are left as they are."""
    groups = len(whitening.tau_curves)
    log_tau = (whitening.tau_curves * _shapes(np.zeros(groups), np)[0]).sum(axis=1)
    scale, factor = _given_tau(whitening, np.exp(log_tau), np)
    scaled, inverse = whitening.basis * scale, np.linalg.inv(factor)
    return linalg.block_diag(
        inverse @ (scaled.T @ scores @ scaled + np.eye(len(scale))) @ inverse.T, np.eye(groups)
    )


def whiten(likelihood: Likelihood, names: list[str], priors: Priors, label: str) -> Whitening:
    whitening, tau, position = _prior_alone(names, priors), np.ones(len(priors.groups)), likelihood.start()
    # The expansion belongs at the posterior, which depends on tau: so a hierarchy goes round again.
    for final in [False] * bool(priors.groups) + [True]:
        precision = whitening.basis / (whitening.variance + tau**2 @ whitening.membership) @ whitening.basis.T
        penalised = Penalised(label, likelihood, whitening.mean, precision, position)
        mode = find_mode(penalised, tolerance=1e-3)
        position = approximate_mean(penalised, mode) if final else mode.position
        values, vectors = np.linalg.eigh(-likelihood.derivatives(position).hessian)
        information = (vectors * np.maximum(values, 0)) @ vectors.T
        pull = (information + precision) @ (position - whitening.mean)
        whitening = whitening._replace(
            information=whitening.basis.T @ information @ whitening.basis, pull=pull @ whitening.basis
        )
        curves = whitening.tau_curves.copy()
        for group in list(range(len(tau))) * _SWEEPS:
            quantiles = _log_tau_quantiles(whitening, priors, tau, group)
            curves[group], tau[group] = _rising_fit(quantiles), np.exp(np.interp(0, _SCORES, quantiles))
        whitening = whitening._replace(tau_curves=curves)
    return whitening


def _prior_alone(names: list[str], priors: Priors) -> Whitening:
    """A Student-t is stood in for by the normal of its location and scale."""
    size, groups = len(names), len(priors.groups)
    mean, variance, basis, membership = np.zeros(size), np.zeros(size), np.eye(size), np.zeros((groups, size))
    for name, prior in priors.own.items():
        mean[names.index(name)], variance[names.index(name)] = prior.arguments[-2], prior.arguments[-1] ** 2
    for index, group in enumerate(priors.groups):
        at = [names.index(name) for name in group.members]
        mean[at], membership[index, at] = group.centre.arguments[0], 1
        basis[np.ix_(at, at)] = linalg.helmert(len(at), full=True).T  # the first axis is their mean
        variance[at[0]] = len(at) * group.centre.arguments[1] ** 2
    curves = np.zeros((groups, _shapes(_SCORES, np)[0].shape[1]))
    return Whitening(mean, basis, variance, membership, np.zeros((size, size)), np.zeros(size), curves)


def _given_tau(whitening: Whitening, tau: Any, xp: Any) -> tuple[Any, Any]:
    """The prior's scales, and the posterior precision's factor in their units: sound as tau vanishes."""
    scale = xp.sqrt(whitening.variance + tau**2 @ whitening.membership)
    information = scale[..., :, None] * whitening.information * scale[..., None, :]
    return scale, xp.linalg.cholesky(xp.eye(len(whitening.mean)) + information)


def _log_tau_quantiles(whitening: Whitening, priors: Priors, tau: Floats, group: int) -> Floats:
    """At `_SCORES`, under the expansion and with the other groups' tau held."""
    own, information = whitening.membership[group] == 1, whitening.information
    scale = np.sqrt(whitening.variance + tau**2 @ whitening.membership)[~own]
    across = information[np.ix_(own, ~own)] * scale
    others = np.eye(len(scale)) + scale[:, None] * information[np.ix_(~own, ~own)] * scale
    passed_on = np.linalg.solve(others, across.T).T
    left = information[np.ix_(own, own)] - passed_on @ across.T
    pull = whitening.pull[own] - passed_on @ (scale * whitening.pull[~own])

    grid = np.exp(_LOG_TAU)
    scales = np.sqrt(whitening.variance[own] + grid[:, None] ** 2)
    precision, pulls = np.eye(own.sum()) + scales[:, :, None] * left * scales[:, None], scales * pull
    fit = (pulls * np.linalg.solve(precision, pulls[:, :, None])[:, :, 0]).sum(axis=1)
    log_density = (
        (fit - np.linalg.slogdet(precision)[1]) / 2 + priors.groups[group].tau.log_density(grid) + _LOG_TAU
    )
    density = np.exp(log_density - log_density.max())
    return np.interp(special.ndtr(_SCORES), (np.cumsum(density) - density / 2) / density.sum(), _LOG_TAU)


def _shapes(score: Any, xp: Any) -> tuple[Any, Any]:
    """A constant, a line, two tails and a row of steps, each (..., shape), and their slopes."""
    u = score[..., None]
    steps, one = xp.tanh(u - _KNOTS), xp.ones_like(u)
    tails = [-xp.logaddexp(0, -u - 3), xp.logaddexp(0, u - 3)]
    tail_slopes = [(1 + xp.tanh((side * u - 3) / 2)) / 2 for side in (-1, 1)]
    shapes, slopes = [one, u, *tails, steps], [0 * one, one, *tail_slopes, 1 - steps**2]
    return xp.concatenate(shapes, axis=-1), xp.concatenate(slopes, axis=-1)


def _rising_fit(quantiles: Floats) -> Floats:
    shapes, weight = _shapes(_SCORES, np)[0], np.exp(-(_SCORES**2) / 8)
    least = np.zeros(shapes.shape[1])
    least[:2] = -np.inf, 0.2 * np.diff(quantiles).min() / np.diff(_SCORES)[0] + 1e-6
    return optimize.lsq_linear(shapes * weight[:, None], quantiles * weight, (least, np.inf), method="bvls").x
