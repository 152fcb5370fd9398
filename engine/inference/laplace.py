"""Nested Laplace approximation, for a posterior in which groups of coordinates share an unknown scale.

Given the scales, the posterior is nearly Gaussian; with them it is a funnel. So, as INLA does, the density is
expanded to second order at points along each scale, and the Gaussians are mixed by their marginal
likelihoods. Unlike INLA, it then draws from that mixture and weighs each draw against the exact posterior,
which both corrects the approximation and measures it.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from engine.arrays import Floats, Integers
from engine.errors import RunoffError
from engine.inference.passes import Passes
from engine.inference.priors import Prior
from engine.inference.target import Derivatives, Tick
from engine.threads import in_parallel

_LOG_SCALES = np.arange(-12.0, 3.01, 0.125)
_CELL = _LOG_SCALES[1] - _LOG_SCALES[0]
_CELLS_APART = 5  # between the points of the grid at which the density is expanded
_TRIAL, _SKEW_PAIRS = 100, 24
_NEGLIGIBLE = 9.0  # a fall in the log marginal past which the grid stops
_LONGEST_STEP = 4.0  # in any coordinate; a leap can land where rounding makes the density look huge
_BATCH = 256  # draws weighed between entries in the journal; each costs a pass of its own
_SAME_POINT = 0.5  # a squared distance, in standard deviations, within which an expansion is used again


class SmoothedTarget(Protocol):
    """A log density that leaves out one part: each group of coordinates is Normal(0, its scale)."""

    groups: list[slice]
    scale_priors: list[Prior]

    def derivatives(self, position: Floats) -> Derivatives: ...

    def gradient(self, position: Floats) -> Floats: ...

    def log_densities(self, positions: Floats, tick: Tick) -> Floats: ...


class Gaussian(NamedTuple):
    mean: Floats
    root: Floats
    """The lower Cholesky factor of the precision."""
    log_marginal: float
    """Of the log scales, up to a constant."""

    def offsets(self, whitened: Floats) -> Floats:
        return linalg.solve_triangular(self.root, whitened.T, lower=True, trans="T", check_finite=False).T

    def covariance(self) -> Floats:
        return linalg.cho_solve((self.root, True), np.eye(len(self.mean)))


@dataclass(frozen=True)
class Centre:
    """The likeliest scales, and the mode given them, with the target's derivatives there."""

    position: Floats
    log_scales: Floats
    derivatives: Derivatives
    settled: bool

    def gaussian(self, target: SmoothedTarget) -> Gaussian:
        return _condition(target, self.position, self.derivatives, self.log_scales)


class Sample(NamedTuple):
    positions: Floats  # (draw, dimension)
    log_scales: Floats  # (draw, group)
    log_densities: Floats
    log_weights: Floats


def find_centre(target: SmoothedTarget, position: Floats, log_scales: Floats, most_steps: int) -> Centre:
    """Newton's method, with the scales moved to their best whenever the expansion can be trusted."""
    passes = Passes(target, "centre", position)
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
        here, moves = passes.derivatives(position), 0
        if not all(np.isfinite(part).all() for part in here):
            raise RunoffError(
                "The model cannot be evaluated at its starting point. "
                "Look for extreme values among the covariates and outcomes."
            )
        for _ in range(most_steps):
            if moves < 3 and _distance(_condition(target, position, here, log_scales), position) < 10:
                log_scales, moves = _best_scales(target, position, here, log_scales), moves + 1
            best = _condition(target, position, here, log_scales)
            if _distance(best, position) < 1e-3:
                return Centre(position, log_scales, here, True)
            level = here.value + _log_smoothing(target, position, log_scales)
            stride = np.abs(np.delete(best.mean - position, np.r_[tuple(target.groups)])).max()
            for length in 0.5 ** np.arange(30) / max(stride / _LONGEST_STEP, 1):
                trial = position + length * (best.mean - position)
                value = passes.log_densities(trial[None], lambda done: None)[0]
                if value + _log_smoothing(target, trial, log_scales) > level:
                    break
            else:
                return Centre(position, log_scales, here, _distance(best, position) < 1)
            position, here = trial, passes.derivatives(trial)
    return Centre(position, log_scales, here, False)


class Mixture:
    """Each scale has a grid of its own, with the others at the centre, and their effects are added."""

    def __init__(self, target: SmoothedTarget, centre: Centre, tick: Tick) -> None:
        self._target, self._centre = target, centre
        self._passes = Passes(target, "mixture", centre.position, batch=_BATCH)
        self._shift: Floats = np.zeros(len(centre.position))
        self._grids = []
        for group in range(len(target.groups)):
            self._grids.append(self._explore(group))
            tick((group + 1) / len(target.groups))
        self._cells = [self._weigh_cells(group) for group in range(len(target.groups))]

    @property
    def points(self) -> int:
        return sum(map(len, self._grids))

    def follow_skew(self, random: np.random.Generator) -> None:
        """If a trial shows uneven weights, move the Gaussians to where the gradient is zero on average, and
        not just at the mode. A second trial, with the same random numbers, must show that it helped."""
        seed = int(random.integers(2**63))

        def evenness() -> float:
            weights = special.softmax(
                self.sample(_TRIAL, np.random.default_rng(seed), lambda done: None).log_weights
            )
            return float(np.exp(special.entr(weights).sum()) / _TRIAL)

        if (before := evenness()) < 0.8:
            self._shift = self._skew(random)
            if not evenness() > before:
                self._shift = np.zeros_like(self._shift)

    def _skew(self, random: np.random.Generator) -> Floats:
        gaussian = self._centre.gaussian(self._target)
        offsets = gaussian.offsets(random.standard_normal((_SKEW_PAIRS, len(gaussian.mean))))

        def unexplained(offset: Floats) -> Floats:
            with np.errstate(all="ignore"):
                sides = [self._passes.gradient(gaussian.mean + side * offset) for side in (1, -1)]
            left = np.mean(sides, axis=0) - self._centre.derivatives.gradient
            return linalg.solve_triangular(gaussian.root, left, lower=True, check_finite=False)

        found = np.array(list(in_parallel(unexplained, offsets)))
        # A pair that hit a wall would otherwise outweigh all the rest.
        found = np.nan_to_num(found, posinf=0, neginf=0)
        sizes = np.linalg.norm(found, axis=1, keepdims=True)
        return gaussian.root @ (found * np.minimum(1, 2 * np.median(sizes) / np.maximum(sizes, 1e-300))).mean(
            axis=0
        )

    def sample(self, size: int, random: np.random.Generator, tick: Tick) -> Sample:
        dimension = len(self._centre.position)
        log_scales, log_proposal = np.empty((size, len(self._cells))), np.zeros(size)
        for group, (values, log_shares) in enumerate(self._cells):
            cell = random.choice(len(values), size, p=np.exp(log_shares))
            log_scales[:, group] = values[cell] + _CELL * (random.random(size) - 0.5)
            log_proposal += log_shares[cell]
        # Tails heavier than a Gaussian's keep the weights bounded.
        df, whitened = 20 + 8 * dimension, random.standard_normal((size, dimension))
        whitened *= np.sqrt(df / random.chisquare(df, (size, 1)))
        log_proposal -= (df + dimension) / 2 * np.log1p((whitened**2).sum(axis=1) / df)
        positions = np.empty((size, dimension))

        def place(draws: Integers) -> None:
            for draw in draws:
                gaussian = self._given(log_scales[draw], self._shift)
                positions[draw] = gaussian.mean + gaussian.offsets(whitened[draw])
                log_proposal[draw] += np.log(np.diag(gaussian.root)).sum()

        list(in_parallel(place, np.array_split(np.arange(size), 16)))
        log_density = self._passes.log_densities(positions, tick)
        log_density += _log_smoothing(self._target, positions, log_scales)
        log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
        return Sample(positions, log_scales, log_density, log_density - log_proposal)

    def _explore(self, group: int) -> dict[float, Derivatives]:
        """Expansions by log scale, each restated about the centre, out to where the marginal is
        negligible."""
        target, centre = self._target, self._centre
        grid = {float(centre.log_scales[group]): centre.derivatives}
        highest = centre.gaussian(target).log_marginal
        for side in (1, -1):
            log_scales, position, here = centre.log_scales.copy(), centre.position, centre.derivatives
            while _LOG_SCALES[0] < log_scales[group] < _LOG_SCALES[-1]:
                log_scales[group] += side * _CELLS_APART * _CELL
                gaussian = _condition(target, position, here, log_scales)
                step = gaussian.mean - position
                if (
                    gaussian.log_marginal > highest - _NEGLIGIBLE
                    and -step @ here.hessian @ step > _SAME_POINT
                ):
                    with np.errstate(all="ignore"):
                        moved = self._passes.derivatives(gaussian.mean)
                    if not moved.value > _restated(here, step).value - _NEGLIGIBLE:
                        grid[float(log_scales[group])] = _restated(here, centre.position - position)
                        break  # the step left the region where any expansion holds
                    position, here = gaussian.mean, moved
                    gaussian = _condition(target, position, here, log_scales)
                grid[float(log_scales[group])] = _restated(here, centre.position - position)
                highest = max(highest, gaussian.log_marginal)
                if gaussian.log_marginal < highest - _NEGLIGIBLE:
                    break
        return dict(sorted(grid.items()))

    def _weigh_cells(self, group: int) -> tuple[Floats, Floats]:
        values = np.arange(min(self._grids[group]), max(self._grids[group]) + _CELL / 2, _CELL)
        others = np.arange(len(self._grids)) != group
        marginal = np.array(
            [
                self._given(np.where(others, self._centre.log_scales, value), 0).log_marginal
                for value in values
            ]
        )
        # A little flatter than the marginal, since it is itself approximate.
        return values, special.log_softmax(0.85 * marginal)

    def _given(self, log_scales: Floats, shift: Floats | int) -> Gaussian:
        centre = self._centre.derivatives
        terms = [(1.0 - len(self._grids), centre)]
        for grid, log_scale in zip(self._grids, log_scales, strict=True):
            place, points = float(np.interp(log_scale, list(grid), np.arange(len(grid)))), list(grid.values())
            below = min(int(place), len(grid) - 2)
            terms += [(below + 1 - place, points[below]), (place - below, points[below + 1])]
        value, gradient, hessian = (
            np.sum([share * np.asarray(each[part]) for share, each in terms if share], axis=0)
            for part in range(3)
        )
        blend = Derivatives(value, gradient + shift, hessian)
        return _condition(self._target, self._centre.position, blend, log_scales)


def _smoothing_precision(target: SmoothedTarget, log_scales: Floats, dimension: int) -> Floats:
    precision = np.zeros(dimension)
    for group, log_scale in zip(target.groups, log_scales, strict=True):
        precision[group] = np.exp(-2 * log_scale)
    return precision


def _log_smoothing(target: SmoothedTarget, positions: Floats, log_scales: Floats) -> Floats:
    """The part that the target leaves out, with the priors of the log scales."""
    total = np.zeros(positions.shape[:-1])
    for group, prior, log_scale in zip(target.groups, target.scale_priors, log_scales.T, strict=True):
        values, scale = positions[..., group], np.exp(log_scale)
        total += prior.log_density(scale) + (1 - values.shape[-1]) * log_scale
        total -= (values**2).sum(axis=-1) / (2 * scale**2)
    return total


def _condition(target: SmoothedTarget, position: Floats, here: Derivatives, log_scales: Floats) -> Gaussian:
    """The Gaussian that an expansion about `position` implies, given the scales."""
    smoothing = _smoothing_precision(target, log_scales, len(position))
    precision = -here.hessian
    precision[np.diag_indices_from(precision)] += smoothing
    root = _root(precision)
    # Measured from where the groups are zero, so that tiny scales lose no digits.
    origin = np.where(smoothing > 0, 0.0, position)
    there = _restated(here, origin - position)
    step = linalg.cho_solve((root, True), there.gradient, check_finite=False)
    peak = there.value + there.gradient @ step / 2 + _log_smoothing(target, origin, log_scales)
    return Gaussian(origin + step, root, float(peak - np.log(np.diag(root)).sum()))


def _root(precision: Floats) -> Floats:
    """Directions of the wrong curvature are flipped, so that steps go uphill."""
    try:
        return np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        scale = np.sqrt(np.maximum(np.abs(np.diag(precision)), 1e-12))
        values, vectors = np.linalg.eigh(precision / np.outer(scale, scale))
        mended = (vectors * np.maximum(np.abs(values), 1e-8)) @ vectors.T
        return scale[:, None] * np.linalg.cholesky(mended)


def _restated(here: Derivatives, step: Floats) -> Derivatives:
    """The same quadratic, about another point."""
    bend = here.hessian @ step
    return Derivatives(
        float(here.value + (here.gradient + bend / 2) @ step), here.gradient + bend, here.hessian
    )


def _distance(gaussian: Gaussian, position: Floats) -> float:
    return float(((gaussian.root.T @ (gaussian.mean - position)) ** 2).sum())


def _best_scales(target: SmoothedTarget, position: Floats, here: Derivatives, log_scales: Floats) -> Floats:
    log_scales = log_scales.copy()
    for group in range(len(log_scales)):
        # Within a factor of seven, since the expansion says little of scales far from its own.
        near = [value for value in _LOG_SCALES[2:-2:2] if abs(value - log_scales[group]) <= 2]
        trials = [np.where(np.arange(len(log_scales)) == group, value, log_scales) for value in near]
        log_scales = max(trials, key=lambda trial: _condition(target, position, here, trial).log_marginal)
    return log_scales
