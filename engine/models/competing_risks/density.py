"""One cause's posterior, as the samplers see it.

The coordinates are (level, log sigma, scaled theta). `level` is z at a typical event age: the data fix it
almost independently of sigma, whereas mu and sigma lie along a curved ridge when events are few.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from engine.arrays import Floats
from engine.data.panel import OUTCOME_NOUNS, Cause
from engine.inference.target import Derivatives, Tick
from engine.models.competing_risks import batched, lognormal
from engine.models.competing_risks.exposure import Exposure
from engine.models.competing_risks.priors import CausePriors
from engine.threads import in_parallel

_BATCH = 256
_MOST_TABLE_CELLS = 4_000_000  # exact event times make a knot of every loan
_CHUNK_INTERVALS = 16_384


class CauseDensity:
    """A `Target`. `slabs` is the exposure as `batched.place` put it on the device."""

    def __init__(
        self,
        cause: Cause,
        parameters: list[str],
        exposure: Exposure,
        slabs: dict[str, Any],
        priors: CausePriors,
        spreads: Floats,
        *,
        weighted: bool,
    ) -> None:
        self.name: str = cause
        self.label, self.parameters, self.size = OUTCOME_NOUNS[cause], parameters, exposure.weight.size
        self.exposure, self._slabs, self._priors, self._spreads = exposure, slabs, priors, spreads
        self._events, self._weighted = exposure.events[cause], weighted
        # An event carries one event's information, whatever the unit of the weights.
        self._unit = float(self._events.weight.mean())
        self._log_ages = np.log(exposure.knots[1:])
        self._event_weight = (
            np.bincount(self._events.knot - 1, self._events.weight, len(self._log_ages)) / self._unit
        )
        self._event_x = self._events.weight @ self._events.x / self._unit
        self._log_pivot = float(np.average(self._log_ages, weights=self._event_weight))

    def start(self) -> Floats:
        """No effects, and the level of a constant hazard."""
        exposure = self.exposure
        time = exposure.weight.sum(axis=1) @ (exposure.knots[exposure.stop] - exposure.knots[exposure.start])
        cumulative = self._events.weight.sum() / time * np.exp(self._log_pivot)
        return np.concatenate([[-special.ndtri_exp(-cumulative), 0.0], np.zeros(len(self._spreads))])

    def constrain(self, positions: Floats) -> Floats:
        mu, sigma, theta = self._unpack(positions, np)
        return np.concatenate([mu[..., None], sigma[..., None], theta], axis=-1)

    def log_densities(self, positions: Floats, tick: Tick) -> Floats:
        size = int(np.clip(_MOST_TABLE_CELLS // len(self._log_ages), 8, _BATCH))
        # Repeating points to fill the last batch saves compiling for a second shape.
        batches = np.resize(positions, (-(-len(positions) // size), size, positions.shape[1]))
        results = [self._log_density_batch(batches[0])]  # alone, so that it is compiled once
        for result in in_parallel(self._log_density_batch, batches[1:]):
            results.append(result)
            tick(len(results) / len(batches))
        return np.concatenate(results)[: len(positions)]

    def traceable(self) -> tuple[Callable[[Any, Any], Any], Any]:
        from numpyro.infer.util import log_density

        from engine.models.competing_risks.definition import cause_model

        def at(position: Any, data: dict[str, Any]) -> Any:
            mu, sigma, theta = self._unpack(position, jnp)
            values = {"mu": mu, "sigma": sigma} | {
                f"theta[{index}]": theta[index] for index in range(len(theta))
            }
            return log_density(cause_model, (data, self._priors), {}, values)[0] + self._log_jacobian(
                position
            )

        statistics = {
            "log_ages": self._log_ages,
            "event_weight": self._event_weight,
            "event_x": self._event_x,
        }
        statistics = jax.device_put(statistics, self._slabs["x"].device)
        return at, self._slabs | statistics | {"weight": self._slabs["weight"] / self._unit}

    def derivatives(self, position: Floats) -> Derivatives:
        exposure, theta = self.exposure, position[2:] / self._spreads
        span, log_hazard = self._baseline(position)
        risk = exposure.risk(theta) / self._unit
        block_risk = risk.sum(axis=1)

        terms = len(theta)
        block_x, curvature = np.empty((len(risk), terms)), np.zeros((terms, terms))
        blocks = _CHUNK_INTERVALS // risk.shape[1]
        for first in range(0, len(risk), blocks):
            chunk = slice(first, first + blocks)
            x, flat = exposure.x[chunk], (risk[chunk].size, terms)
            block_x[chunk] = (risk[chunk, None, :] @ x)[:, 0]
            curvature += (x * (risk[chunk] * span[chunk, :1])[..., None]).reshape(flat).T @ x.reshape(flat)

        baseline = self._event_weight @ log_hazard - block_risk @ span
        value = baseline[0] + self._event_x @ theta
        cross = -span[:, 1:3].T @ block_x
        hessian = np.block([[baseline[[3, 4, 4, 5]].reshape(2, 2), cross], [cross.T, -curvature]])

        scale, prior = self._coordinate_scale(), self._prior_derivatives(position)
        return Derivatives(
            value + prior.value,
            self.gradient(position),
            hessian / np.outer(scale, scale) + prior.hessian,
        )

    def gradient(self, position: Floats) -> Floats:
        span, log_hazard = self._baseline(position)
        risk = self.exposure.risk(position[2:] / self._spreads) / self._unit
        baseline = self._event_weight @ log_hazard[:, 1:3] - risk.sum(axis=1) @ span[:, 1:3]
        theta = self._event_x - np.tensordot(risk * span[:, :1], self.exposure.x)
        return np.concatenate([baseline, theta / self._spreads]) + self._prior_derivatives(position).gradient

    def score_covariance(self, position: Floats) -> Floats | None:
        """The sum over loans of each one's weighted score squared, plus the prior's own curvature."""
        if not self._weighted:
            return None
        exposure, events = self.exposure, self._events
        span, log_hazard = self._baseline(position)
        risk, loans = exposure.risk(position[2:] / self._spreads), int(exposure.loan.max()) + 1
        scores = np.empty((loans, len(position)))
        for index in range(len(position)):
            slope = span[:, [1 + index]] if index < 2 else span[:, :1] * exposure.x[:, :, index - 2]
            scores[:, index] = -np.bincount(exposure.loan.ravel(), (risk * slope).ravel(), loans)
        scores[events.loan] += events.weight[:, None] * np.hstack(
            [log_hazard[events.knot - 1, 1:3], events.x]
        )
        scores /= self._unit * self._coordinate_scale()
        values, vectors = np.linalg.eigh(-self._prior_derivatives(position).hessian)
        return scores.T @ scores + (vectors * np.maximum(values, 0)) @ vectors.T

    def _unpack(self, positions: Any, arrays: Any) -> tuple[Any, Any, Any]:
        sigma = arrays.exp(positions[..., 1])
        return self._log_pivot - sigma * positions[..., 0], sigma, positions[..., 2:] / self._spreads

    def _coordinate_scale(self) -> Floats:
        return np.concatenate([[1.0, 1.0], self._spreads])

    def _log_jacobian(self, positions: Any) -> Any:
        return 2 * positions[..., 1] - np.log(self._spreads).sum()

    def _log_prior(self, positions: Floats) -> Floats:
        priors, values = self._priors, self.constrain(positions).T
        densities = [
            prior.log_density(x)
            for prior, x in zip([priors.mu, priors.sigma, *priors.theta], values, strict=True)
        ]
        return np.sum(densities, axis=0) + self._log_jacobian(positions)

    def _log_density_batch(self, positions: Floats) -> Floats:
        with np.errstate(all="ignore"):  # a proposal far out may overflow, and is then rejected
            mu, sigma, theta = self._unpack(positions, np)
            cumulative = lognormal.cumulative_hazard(self.exposure.knots, mu, sigma)
            log_hazard = lognormal.log_hazard(self.exposure.knots[1:], mu, sigma, cumulative[1:])
            expected = np.asarray(batched.expected_events(self._slabs, theta.T, cumulative)) / self._unit
            return (
                self._event_weight @ log_hazard
                + theta @ self._event_x
                - expected
                + self._log_prior(positions)
            )

    def _baseline(self, position: Floats) -> tuple[Floats, Floats]:
        """The cumulative baseline across each block, and the log baseline hazard at each knot after 0.

        Each has six columns: the value, its derivatives by level and by log sigma, and the three second ones.
        """
        offset = (self._log_ages - self._log_pivot) / np.exp(position[1])
        cumulative, log_hazard = (
            np.column_stack(
                [value, slope, -offset * slope, bend, -offset * bend, offset * (offset * bend + slope)]
            )
            for value, slope, bend in lognormal.curves(position[0] + offset)
        )
        log_hazard[:, 0] -= position[1] + self._log_ages
        log_hazard[:, 2] -= 1
        cumulative = np.vstack([np.zeros(6), cumulative])
        return cumulative[self.exposure.stop] - cumulative[self.exposure.start], log_hazard

    def _prior_derivatives(self, position: Floats, step: float = 1e-4) -> Derivatives:
        """By central differences, which serve any family. Only the first two coordinates interact."""
        steps = step * np.eye(len(position))
        both = steps[0] + steps[1]
        value, up_both, down_both = self._log_prior(position + np.array([0 * both, both, -both]))
        up, down = self._log_prior(position + steps), self._log_prior(position - steps)
        hessian = np.diag((up + down - 2 * value) / step**2)
        along_both = (up_both + down_both - 2 * value) / step**2
        hessian[0, 1] = hessian[1, 0] = (along_both - hessian[0, 0] - hessian[1, 1]) / 2
        return Derivatives(float(value), (up - down) / (2 * step), hessian)
