"""The posterior of some of the model's parts, as the samplers take it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.inference.devices import choose_device
from engine.inference.settings import Device
from engine.inference.target import Tick
from engine.models.curtailment.likelihood import Likelihood
from engine.models.curtailment.priors import Priors
from engine.models.curtailment.whitening import (
    Point,
    solve_lower,
    unwhiten,
    whiten,
    whitened_score_covariance,
)

_CELLS = 2**20


class CurtailmentDensity:
    def __init__(
        self,
        name: str,
        label: str,
        likelihood: Likelihood,
        parameters: list[str],
        priors: Priors,
        *,
        weighted: bool = False,
        device: Device = "cpu",
    ) -> None:
        self.name, self.label, self.parameters, self.size = name, label, parameters, likelihood.size
        self.likelihood, self._weighted, self._device = likelihood, weighted, device
        self._priors = Priors(
            own={name: prior for name, prior in priors.own.items() if name in parameters},
            groups=priors.groups,
        )
        self.dimension = len(parameters) + len(priors.groups)
        self._whitening = whiten(likelihood, parameters, self._priors, label)

    def points(self, positions: Floats) -> Point:
        """Each field has the positions along its first axis. They are NaN where tau overflows."""
        at_once = max(_CELLS // len(self.parameters) ** (2 if self._priors.groups else 1), 1)
        if len(positions) <= at_once:
            try:
                with np.errstate(all="ignore"):
                    return unwhiten(self._whitening, positions, np, solve_lower)
            except np.linalg.LinAlgError:
                if len(positions) == 1:
                    shapes = (1, len(self.parameters)), (1, len(self._priors.groups)), (1,)
                    return Point(*(np.full(shape, np.nan) for shape in shapes))
        halves = map(self.points, np.array_split(positions, 2))
        return Point(*map(np.concatenate, zip(*halves, strict=True)))

    def constrain(self, positions: Floats) -> Floats:
        return self.points(positions.reshape(-1, self.dimension)).coefficients.reshape(
            *positions.shape[:-1], -1
        )

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        points = self.points(positions)
        return self.likelihood.totals(points.coefficients, tick) + self._log_priors(points)

    def without_prior(self, positions: Floats, log_densities: Floats) -> Floats:
        priors = self._log_priors(self.points(positions.reshape(-1, self.dimension)))
        return log_densities - priors.reshape(log_densities.shape)

    def _log_priors(self, points: Point) -> Floats:
        """With the Jacobian, and with each group's centre integrated out."""
        coefficients, tau, total = points.coefficients, points.tau, points.log_jacobian.copy()
        by_name = dict(zip(self.parameters, coefficients.T, strict=True))
        for name, prior in self._priors.own.items():
            total += prior.log_density(by_name[name])
        for group, spread in zip(self._priors.groups, tau.T, strict=True):
            members, (location, scale) = np.array([by_name[n] for n in group.members]), group.centre.arguments
            size, mean = len(members), members.mean(axis=0)
            between = spread**2 + size * scale**2
            squares = ((members - mean) ** 2).sum(axis=0) / spread**2 + size * (
                mean - location
            ) ** 2 / between
            total += group.tau.log_density(spread) - (size - 1) * np.log(spread)
            total -= (squares + np.log(between) + size * np.log(2 * np.pi)) / 2
        return total

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        device = choose_device(self._device)
        import jax
        import jax.numpy as jnp
        from numpyro.infer.util import log_density

        from engine.models.curtailment import definition

        priors, groups = self._priors, self._priors.groups
        order = np.array([self.parameters.index(name) for name in definition.site_order(priors)])
        location, scale = np.array([group.centre.arguments for group in groups]).reshape(-1, 2).T
        sizes = np.array([len(group.members) for group in groups], dtype=int)

        def solve(factors: Any, values: Any, transposed: bool) -> Any:
            return jax.scipy.linalg.solve_triangular(factors[0], values[0], int(transposed), lower=True)[None]

        def density(position: Any, data: Any) -> Any:
            rows, whitening = data
            coefficients, tau, log_jacobian = (
                each[0] for each in unwhiten(whitening, position[None], jnp, solve)
            )
            # A centre is Gaussian given the rest, so its peak times its width integrates it out.
            variance = 1 / (1 / scale**2 + sizes / tau**2)
            centre = variance * (location / scale**2 + whitening.membership @ coefficients / tau**2)
            grouped, own = jnp.split(coefficients[order], [sizes.sum()])
            sites = (
                {"grouped": grouped}
                | definition.site_values("own", list(priors.own.values()), own)
                | definition.site_values("centre", [group.centre for group in groups], centre)
                | definition.site_values("tau", [group.tau for group in groups], tau)
            )
            joint, _ = log_density(definition.curtailment_model, (rows, self.parameters, priors), {}, sites)
            return joint + log_jacobian + jnp.log(2 * np.pi * variance).sum() / 2

        rows = {
            part: {"x": x, "y": factor.y, "weight": factor.weight}
            for factor in self.likelihood.factors
            for part, x in zip(factor.parts, factor.x, strict=True)
        }
        return density, jax.device_put((rows, self._whitening), device)

    def score_covariance(self, position: Floats) -> Floats | None:
        if not self._weighted:
            return None
        return whitened_score_covariance(
            self._whitening, self.likelihood.score_covariance(self.constrain(position))
        )
